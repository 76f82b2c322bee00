# SPDX-License-Identifier: Apache-2.0
"""`lqlc evaluate`: score the estimators and the receiver's own fix on one recording."""

import re
from argparse import Namespace
from collections import deque
from collections.abc import Collection, Sequence
from pathlib import Path

from lqlc_ros.cli.presentation import print_table, write_json
from lqlc_ros.cli.recording import Recording, apply_settings
from lqlc_ros.cli.truth import load_reference, load_track
from lqlc_ros.evaluation.attitude import attitude_rows
from lqlc_ros.evaluation.comparison import (
    FILTERED,
    MAIN,
    RECEIVER,
    SMOOTHED,
    Collector,
    standard_methods,
)
from lqlc_ros.evaluation.metrics import table_rows
from lqlc_ros.evaluation.outages import find_outages, outage_rows
from lqlc_ros.evaluation.steady import explain_steady_error
from lqlc_ros.evaluation.tracks import add_track
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.settings import PARAMETERS, Settings


def run(arguments: Namespace) -> None:
    """Solve the recording with each method and present the scores."""
    recording = Recording(arguments, [arguments.output, arguments.json])
    if arguments.output:  # slow to import, but a missing package must not cost a long run
        from lqlc_ros.evaluation.report import render_report  # noqa: PLC0415
    methods = standard_methods(recording.settings)
    for text in arguments.compare:
        methods[_label(text, methods)] = _further_method(recording.settings, text)
    reference = load_reference(arguments)
    tracks = {
        _track_label(text, arguments.track, methods): load_track(text, arguments)
        for text in arguments.track
    }
    engines = {
        label: recording.engine(settings, smoothed=label == MAIN)
        for label, settings in methods.items()
    }
    collector = Collector(engines)
    deque(recording.watch(collector.run(recording.items()), engines[MAIN]), maxlen=0)
    recording.require_fix(engines[MAIN])
    comparison = collector.finish(reference)
    comparison.truth_sigma_m = arguments.truth_sigma
    for label, track in tracks.items():
        add_track(comparison, label, track, reference)

    epochs = len(comparison.time_s)
    changed = {
        name: value
        for name, parameter in PARAMETERS.items()
        if (value := recording.settings.value(name)) != parameter.default
    }
    topic = f' ({arguments.topic})' if arguments.topic else ''
    facts = {
        'Input': ', '.join(map(str, arguments.inputs)) + topic,
        'Settings': ', '.join(f'{name}={value}' for name, value in changed.items()) or 'defaults',
        'Truth': reference.truth.description if reference else 'none',
        'Epochs': f'{epochs}, of which {comparison.matched} matched the truth'
        if reference
        else str(epochs),
    }
    if arguments.base:
        facts['Base'] = ', '.join(map(str, arguments.base))
    files = {'Odometry': arguments.odometry, 'Heading': arguments.heading, 'IMU': arguments.imu}
    facts.update({name: str(file) for name, file in files.items() if file})
    if reference and arguments.truth_sigma:
        facts['Truth'] += f', with a sigma of {arguments.truth_sigma:g} m'
    if tracks:
        facts['Tracks'] = '; '.join(track.description for track in tracks.values())
    if reference and any(reference.lever_arm_m):
        facts['Lever arm'] = '{:g} m forward, {:g} m left, {:g} m up'.format(*reference.lever_arm_m)
    if reference and any(reference.shift_m):
        facts['Truth shift'] = '{:g} m east, {:g} m north, {:g} m up'.format(*reference.shift_m)
    scores, outages = comparison.scores(), find_outages(comparison)
    advice = explain_steady_error(comparison, reference) if reference else ''
    if arguments.json:
        content = {
            'inputs': list(map(str, arguments.inputs)),
            'base': list(map(str, arguments.base)),
            **{name.lower(): facts.get(name) for name in files},
            'settings': changed,
            'truth': reference.truth.description if reference else None,
            'epochs': epochs,
            'matched': comparison.matched,
            'methods': scores,
            'outages': [outage._asdict() for outage in outages],
            'steady_error': advice or None,
        }
        write_json(arguments.json, 'evaluation', content)
    if arguments.output:
        with atomic_file(arguments.output) as file:
            file.write(render_report(comparison, facts, advice))
        facts['Report'] = str(arguments.output)
    print(*(f'{name}: {text}' for name, text in facts.items()), '', sep='\n')
    print_table(table_rows(scores))
    if reference:
        print('\nErrors are in metres.')
    for rows in filter(None, (attitude_rows(scores), outage_rows(outages))):
        print()
        print_table(rows)
    if advice:
        print(f'\n{advice}')


def _label(text: str, taken: Collection[str]) -> str:
    """Label a method by its argument, with ./ in front if another method has that label."""
    return f'./{text}' if text in (*taken, FILTERED, SMOOTHED, RECEIVER) else text


def _track_label(source: str, sources: Sequence[str], taken: Collection[str]) -> str:
    """Label a track by its file's name, or by its path where the name would be ambiguous."""
    name = Path(source).name
    alike = sum(Path(other).name == name for other in sources)
    return name if alike == 1 and _label(name, taken) == name else _label(source, taken)


def _further_method(base: Settings, text: str) -> Settings:
    """Apply one --compare argument, which is a list of assignments or a parameter file."""
    if ':=' in text:
        return apply_settings(base, [], re.split(r'\s+(?=[\w.]+:=)', text.strip()))
    return apply_settings(base, [Path(text)], [])
