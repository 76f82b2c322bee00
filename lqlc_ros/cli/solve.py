# SPDX-License-Identifier: Apache-2.0
"""`lqlc solve`: compute a fix for every epoch of a recording."""

import logging
import sys
from argparse import Namespace
from contextlib import ExitStack

from lqlc_ros.cli.recording import Recording
from lqlc_ros.files.atomic import STANDARD_OUTPUT
from lqlc_ros.formats.tracks.writer import format_of, open_output

_log = logging.getLogger(__name__)


def run(arguments: Namespace) -> None:
    """Stream the recording through the engine into the outputs."""
    outputs = arguments.output or [STANDARD_OUTPUT]
    recording = Recording(arguments, outputs)
    filtered = bool(arguments.filtered or arguments.odometry or arguments.heading or arguments.imu)
    engine = recording.engine(recording.settings, filtered=filtered, smoothed=arguments.smoothed)
    for name in ('odometry.topic', 'heading.topic', 'imu.inertial'):
        if recording.settings.value(name) and not engine.filtered:
            _log.warning('per-epoch fixes do not use %s. Add --filtered or --smoothed', name)
    with ExitStack() as stack:
        sinks = [
            stack.enter_context(
                open_output(path, arguments.format or format_of(path), recording.settings)
            )
            for path in outputs
        ]
        for block in recording.watch(engine.solve(recording.items()), engine):
            for sink in sinks:
                sink(block)
        if any(path.is_file() for path in outputs):
            recording.require_fix(engine)  # an earlier result is not replaced by nothing
    recording.require_fix(engine)
    print(recording.summary(), file=sys.stderr)
