# SPDX-License-Identifier: Apache-2.0
"""`lqlc simulate`."""

import logging
import sys
from argparse import Namespace

from lqlc_ros.files.atomic import STANDARD_OUTPUT, atomic_file, protect_inputs
from lqlc_ros.simulation.base import OFFSET_ENU_M, simulate_base
from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate
from lqlc_ros.simulation.odometry import ODOMETRY_HEADER, odometry_rows

_log = logging.getLogger(__name__)


def run(arguments: Namespace) -> None:
    """Write the log, its truth, its odometry and its base station's stream."""
    log_path = arguments.output
    truth_path = arguments.truth or log_path.parent / f'{log_path.stem}.truth.csv'
    base_path, odometry_path = arguments.base, arguments.odometry
    # Beside a pipe or a device there is no place for them.
    if not (log_path == STANDARD_OUTPUT or log_path.is_fifo() or log_path.is_char_device()):
        base_path = base_path or log_path.parent / f'{log_path.stem}.base.rtcm3'
        odometry_path = odometry_path or log_path.parent / f'{log_path.stem}.odometry.csv'
    protect_inputs([log_path, truth_path, base_path, odometry_path], [])
    scenario = Scenario(
        seed=arguments.seed,
        duration_s=arguments.duration,
        rate_hz=arguments.rate,
        week=arguments.week,
        tow_s=arguments.tow,
        origin=arguments.origin,
        open_sky=arguments.open_sky,
        tunnel=arguments.tunnel,
        robot=arguments.robot,
        second_band=arguments.second_band,
        active_ionosphere=arguments.active_ionosphere,
    )
    if scenario.tunnel and scenario.duration_s <= scenario.tunnel_s[0]:
        _log.warning(
            'the drive ends before the tunnel, which lasts from %g to %g s. Raise --duration',
            *scenario.tunnel_s,
        )
    with atomic_file(log_path, 'wb') as log, atomic_file(truth_path) as truth:
        truth.write(TRUTH_HEADER)
        for data, row in simulate(scenario):
            log.write(data)
            truth.write(row)
        if base_path:
            with atomic_file(base_path, 'wb') as base:
                base.writelines(simulate_base(scenario, arguments.base_offset or OFFSET_ENU_M))
        if odometry_path:
            with atomic_file(odometry_path) as odometry:
                odometry.write(ODOMETRY_HEADER)
                odometry.writelines(odometry_rows(scenario))
    parts = {'truth': truth_path, 'base station': base_path, 'odometry': odometry_path}
    if scenario.robot:
        parts['odometry.lever_arm_m'] = list(scenario.lever_arm_m)
    texts = (f'its {name}: {part}' for name, part in parts.items() if part)
    print(f'Simulated drive: {log_path}', *texts, sep='; ', file=sys.stderr)
