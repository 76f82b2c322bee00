# SPDX-License-Identifier: Apache-2.0
"""`lqlc check` on every sound recording. --write puts the table in docs/check.md."""

import os
import subprocess
import sys

from benchmarks.carried import FOLDERS
from benchmarks.data_sets import DATA, SETS, DataSet
from benchmarks.pairs import ALL_PAIRS, PAIRS
from scripts.doc_tables import publish

_LOGS = (
    'ubx-hk-f9p-2024/*.ubx',
    'ubx-hk-f9p-2025/*.ubx',
    'ubx-japan-5gnss/*.ubx',
    'ubx-oxford-f9p/*.ubx',
    'ubx-walk-4hz-rtk/*.ubx',
    'ubx-misc/5hz_gps_glo_nmea.ubx',
)


def _rover(files: DataSet) -> list:
    return [files.observations, *(word for x in files.navigation for word in ('--nav', x))]


def _with_base(name: str) -> list:
    pair = ALL_PAIRS[name]
    placed = ['-p', f'corrections.base_ecef_m:={list(pair.base_ecef_m)}']
    return [*_rover(pair.rover), '--base', pair.base, *(placed if pair.base_ecef_m else ())]


def _calls() -> dict[str, list[list]]:
    tokyo, riverside, walk, stuttgart = FOLDERS.values()
    wheels = {
        x: [*_rover(SETS[x]), '--odometry', SETS[x].truth.with_name('odometry.csv')]
        for x in ('Berlin', 'Tokyo')
    }
    return {
        'A receiver alone': [
            *map(_rover, SETS.values()),
            *([path] for pattern in _LOGS for path in sorted(DATA.glob(pattern))),
        ],
        'With a base': [_with_base(x) for x in (*PAIRS, '22 km', '35 km', 'GSI')],
        'With wheels': list(wheels.values()),
        'With an IMU': [
            [*_rover(SETS['Tokyo']), '--imu', tokyo / 'imu.csv'],
            [*wheels['Tokyo'], '--imu', tokyo / 'imu.csv'],
            [*_with_base('Riverside'), '--imu', riverside / 'imu.csv'],
            [walk / 'gnss_1730.ubx', '--imu', walk / 'imu.csv'],
            [
                stuttgart / 'rover.obs',
                '--nav',
                stuttgart / 'rover.nav',
                '--imu',
                stuttgart / 'imu.csv',
            ],
        ],
    }


def _checked(call: list) -> tuple[bool, float]:
    """Print a call's faults. Tell whether it has any, and the processor time that it took."""
    before_s = sum(os.times()[2:4])
    command = [sys.executable, '-m', 'lqlc_ros', 'check', *call]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        faults = [x for x in result.stdout.splitlines() if 'FAULT' in x] or [result.stderr]
        print(call[0].relative_to(DATA), *faults, sep='\n', flush=True)
    return result.returncode != 0, sum(os.times()[2:4]) - before_s


def _row(name: str, calls: list[list]) -> list:
    faulty, times_s = zip(*map(_checked, calls), strict=True)
    return [name, len(calls), sum(faulty), f'{max(times_s):.0f} s']


if __name__ == '__main__':
    heading = ['', 'Recordings', 'With a fault named', 'Longest run']
    publish('check', [heading, *(_row(*group) for group in _calls().items())])
