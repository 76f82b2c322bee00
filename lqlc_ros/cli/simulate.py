# SPDX-License-Identifier: Apache-2.0
"""`lqlc simulate`."""

import sys
from argparse import Namespace

from lqlc_ros.files.atomic import STANDARD_OUTPUT, atomic_file, protect_inputs
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate


def run(arguments: Namespace) -> None:
    """Write the log, its truth and its base station's stream."""
    log_path = arguments.output
    truth_path = arguments.truth or log_path.parent / f'{log_path.stem}.truth.csv'
    base_path = arguments.base
    # Beside a pipe or a device there is no place for it.
    if not (log_path == STANDARD_OUTPUT or log_path.is_fifo() or log_path.is_char_device()):
        base_path = base_path or log_path.parent / f'{log_path.stem}.base.rtcm3'
    protect_inputs([log_path, truth_path, base_path], [])
    scenario = Scenario(
        seed=arguments.seed,
        duration_s=arguments.duration,
        rate_hz=arguments.rate,
        week=arguments.week,
        tow_s=arguments.tow,
        origin=arguments.origin,
        open_sky=arguments.open_sky,
    )
    with atomic_file(log_path, 'wb') as log, atomic_file(truth_path) as truth:
        truth.write(TRUTH_HEADER)
        for data, row in simulate(scenario):
            log.write(data)
            truth.write(row)
        if base_path:
            with atomic_file(base_path, 'wb') as base:
                base.writelines(simulate_base(scenario))
    base_text = f'; its base station: {base_path}' if base_path else ''
    print(f'Simulated drive: {log_path}; its truth: {truth_path}{base_text}', file=sys.stderr)
