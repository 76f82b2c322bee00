# SPDX-License-Identifier: Apache-2.0
"""`lqlc check`: name what is wrong with the set-up behind a recording."""

import math
import shutil
import sys
from argparse import Namespace
from itertools import chain
from pathlib import Path

import numpy as np

from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import fault
from lqlc_ros.check.report import Report, count_faults, judge, parameter_file, report_text
from lqlc_ros.check.stretch import start_of
from lqlc_ros.cli.progress import duration_text
from lqlc_ros.cli.recording import Recording
from lqlc_ros.errors import InputError
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.inputs import bag_root, lacks_raw_data
from lqlc_ros.formats.ubx.frames import RAWX
from lqlc_ros.formats.ubx.monitor import Monitor
from lqlc_ros.settings import Settings


def run(arguments: Namespace) -> int:
    """Print the report. The exit status is 1 if it has a fault, and otherwise 0."""
    try:
        report = _examine(arguments)
    except InputError as error:
        inputs = [bag_root(x) for x in arguments.inputs if x.is_file() or x.is_dir()]
        # A receiver that sends the wrong messages is a fault of the set-up, not of the call.
        if not any(str(error).startswith(f'{x} ') and lacks_raw_data(x) for x in inputs):
            raise
        report = {'receiver': [fault(str(error))]}
    if arguments.output:
        with atomic_file(arguments.output) as file:
            file.write(parameter_file(report))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    print(report_text(report, width), end='')
    return int(count_faults(report) > 0)


def _examine(arguments: Namespace) -> Report:
    recording = Recording(arguments, [arguments.output])
    engine = recording.engine(recording.settings, filtered=True)
    evidence, items = Evidence(recording.settings), recording.items()
    start, is_cut = start_of(items)
    engine.load(start)  # so that the first half minute has fixes too
    examined = chain(start, items) if arguments.whole else start
    for block in recording.counted(engine.solve(evidence.watch(examined))):
        evidence.add(block)
    if not evidence.epochs:
        reason = recording.files.why_no_epochs(has_subframes=bool(engine.decoder.counts))
        if not recording.files.logs:
            raise InputError(reason)
        return {'receiver': [fault(reason)]}
    is_cut = is_cut and not arguments.whole
    stretch = f'{duration_text(round(evidence.span_s))}, {evidence.epochs} epochs'
    print(
        f'Examined the first {stretch}. Add --whole for the rest.\n'
        if is_cut
        else f'Examined the whole recording: {stretch}.\n'
    )
    most_epochs = evidence.epochs if is_cut else math.inf
    context = _context(arguments, recording, most_epochs, recording.why_no_fix(engine))
    with np.errstate(all='ignore'):  # a figure that is missing is NaN
        return judge(evidence, context)


def _context(
    arguments: Namespace, recording: Recording, most_epochs: float, why_no_fix: str
) -> Context:
    files, settings = recording.files, recording.settings
    logs, bags = ([x for x in files.logs if files.kinds[x] == kind] for kind in ('ubx', 'bag'))
    monitor, overview = Monitor(), None
    monitor.scan((chunk for path in logs for chunk in read_chunks(path)), most_epochs)
    if bags:
        from lqlc_ros.formats.bags.overview import survey  # noqa: PLC0415 - an optional package

        chosen = settings.updated({'input.topic': arguments.topic or settings.input_topic})
        overview = survey(list(map(bag_root, bags)), chosen, monitor, most_epochs)
    return Context(
        asked=_asked(arguments, settings, bags),
        is_live=bool(bags or monitor.frames[RAWX]),
        is_one_piece=len(files.logs) == 1,
        has_navigation_files=bool(files.navigation),
        why_no_fix=why_no_fix,
        monitor=monitor,
        bag=overview,
    )


def _asked(arguments: Namespace, settings: Settings, bags: list[Path]) -> frozenset[str]:
    """Name the inputs that the call asks for. A topic counts only if there is a bag to hold it."""
    topics = {
        'corrections': settings.corrections_topic,
        'odometry': settings.odometry_topic,
        'gyro': not (settings.imu_inertial or arguments.odometry)
        and settings.odometry_topic
        and settings.imu_topic,
        'imu': settings.inertial_topic,
        'heading': settings.heading_topic,
    }
    files = {x: getattr(arguments, x) for x in ('odometry', 'imu', 'heading')}
    given = [*files.items(), ('corrections', arguments.base), *(topics.items() if bags else ())]
    return frozenset(name for name, value in given if value)
