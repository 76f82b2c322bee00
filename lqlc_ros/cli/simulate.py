# SPDX-License-Identifier: Apache-2.0
"""`lqlc simulate`: write a simulated drive and its truth."""

import logging
import os
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from lqlc_ros.errors import OutputError
from lqlc_ros.files.atomic import STANDARD_OUTPUT, atomic_file, protect_inputs
from lqlc_ros.simulation.base import OFFSET_ENU_M, simulate_base
from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate
from lqlc_ros.simulation.imu import IMU_HEADER, imu_rows
from lqlc_ros.simulation.odometry import ODOMETRY_HEADER, odometry_rows

_log = logging.getLogger(__name__)


def run(arguments: Namespace) -> None:
    """Write the log, its truth, its odometry, its IMU and its base station's stream."""
    log_path, truth_path = arguments.output, arguments.truth
    base_path, odometry_path, imu_path = arguments.base, arguments.odometry, arguments.imu
    if arguments.drone and odometry_path:
        raise OutputError('a drone has no odometry. Leave --odometry out.')
    # A device's folder is no place for files, and only the truth is written beside a pipe.
    if not log_path.is_char_device():
        truth_path = truth_path or log_path.parent / f'{log_path.stem}.truth.csv'
    if not (log_path == STANDARD_OUTPUT or log_path.is_fifo() or log_path.is_char_device()):
        base_path = base_path or log_path.parent / f'{log_path.stem}.base.rtcm3'
        imu_path = imu_path or log_path.parent / f'{log_path.stem}.imu.csv'
        if not arguments.drone:
            odometry_path = odometry_path or log_path.parent / f'{log_path.stem}.odometry.csv'
    protect_inputs([log_path, truth_path, base_path, odometry_path, imu_path], [])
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
        drone=arguments.drone,
        slope=arguments.slope,
        imu_rate_hz=arguments.imu_rate,
    )
    if scenario.tunnel and scenario.duration_s <= scenario.tunnel_s[0]:
        _log.warning(
            'the drive ends before the tunnel, which lasts from %g to %g s. Raise --duration',
            *scenario.tunnel_s,
        )
    with atomic_file(log_path, 'wb') as log, atomic_file(truth_path or Path(os.devnull)) as truth:
        truth.write(TRUTH_HEADER)
        for data, row in simulate(scenario):
            log.write(data)
            truth.write(row)
        if base_path:
            with atomic_file(base_path, 'wb') as base:
                base.writelines(simulate_base(scenario, arguments.base_offset or OFFSET_ENU_M))
        for path, header, rows in (
            (odometry_path, ODOMETRY_HEADER, odometry_rows),
            (imu_path, IMU_HEADER, imu_rows),
        ):
            if path:
                with atomic_file(path) as table:
                    table.write(header)
                    table.writelines(rows(scenario))
    parts = {
        'truth': truth_path,
        'base station': base_path,
        'odometry': odometry_path,
        'IMU': imu_path,
        'antenna.position_m': any(scenario.lever_arm_m) and list(scenario.lever_arm_m),
    }
    texts = (f'its {name}: {part}' for name, part in parts.items() if part)
    print(f'Simulated drive: {log_path}', *texts, sep='; ', file=sys.stderr)
    if imu_path:
        print(f'Solve it with: {_imu_flags(scenario, imu_path)}', file=sys.stderr)


def _imu_flags(scenario: Scenario, imu_path: Path) -> str:
    places_m = {'antenna': scenario.lever_arm_m, 'imu': scenario.imu_position_m}
    flags = ['--imu', str(imu_path)]
    for name, place_m in places_m.items():
        flags += ['-p', f'{name}.position_m:={list(place_m)}'.replace(' ', '')]
    if not scenario.drone:
        flags += ['-p', 'vehicle.type:=wheeled']
    return shlex.join(flags)
