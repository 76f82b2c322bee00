# SPDX-License-Identifier: Apache-2.0
"""`lqlc simulate`."""

import sys
from argparse import Namespace

from lqlc_ros.files.atomic import atomic_file, protect_inputs
from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate


def run(arguments: Namespace) -> None:
    """Write the log and its truth."""
    truth_path = arguments.truth or arguments.output.parent / f'{arguments.output.stem}.truth.csv'
    protect_inputs([arguments.output, truth_path], [])
    scenario = Scenario(
        seed=arguments.seed,
        duration_s=arguments.duration,
        rate_hz=arguments.rate,
        week=arguments.week,
        tow_s=arguments.tow,
        origin=arguments.origin,
        open_sky=arguments.open_sky,
    )
    with atomic_file(arguments.output, 'wb') as log, atomic_file(truth_path) as truth:
        truth.write(TRUTH_HEADER)
        for data, row in simulate(scenario):
            log.write(data)
            truth.write(row)
    print(f'Simulated drive: {arguments.output}; its truth: {truth_path}', file=sys.stderr)
