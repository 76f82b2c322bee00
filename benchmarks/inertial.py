# SPDX-License-Identifier: Apache-2.0
"""What an IMU adds, on four real recordings and in simulation. It prints docs/imu.md's tables."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import carried, wheeled
from benchmarks.carried import Carried, Outages
from benchmarks.pairs import Errors, Run
from lqlc_ros.gnss.time import WEEK_S

# When each starts to move, in seconds from its first epoch.
MOVES_AT_S = {'Tokyo': 125.0, 'Riverside': 7.0, 'Walk': 11.0, 'Stuttgart': 260.0}
REAL_OUTAGE_END_S = 1106.0  # Stuttgart's first epoch after it


class Case(NamedTuple):
    recording: str
    outages: Outages | None = None
    vehicle: str = 'free'  # or 'wheeled', or 'wheel speed'

    def drive(self, variant: str = '') -> Carried:
        drive = carried.real(self.recording)
        drive = carried.VARIANTS[variant](drive) if variant else drive
        drive = drive.with_rover(self.outages) if self.outages else drive
        if self.vehicle == 'wheel speed':
            return drive.with_wheels(wheeled.real(self.recording))
        return drive.set(vehicle_type=self.vehicle)

    def errors(self, result: Run, track: str = 'filtered') -> Errors:
        errors = getattr(result, track)
        return carried.less_offset(errors, _alone('Walk')) if self.recording == 'Walk' else errors

    def figure_m(self, errors: Errors, after_s: float = 0.0) -> float:
        """Give the RMS at the outages' ends, or else where satellites alone give a position."""
        if self.outages:
            rows = self.outages.ends(errors)
        else:
            known_s = _alone(self.recording).elapsed_s.round(1)
            rows = np.flatnonzero(np.isin(errors.elapsed_s.round(1), known_s))
        rows = rows[errors.elapsed_s[rows] >= after_s]
        return float(np.sqrt(np.mean(errors.horizontal_m[rows] ** 2)))


WITH_SATELLITES = [Case(name) for name in carried.FOLDERS]
IN_OUTAGES = [
    Case('Tokyo', Outages(10, 90)),
    Case('Tokyo', Outages(30, 90)),
    Case('Tokyo', Outages(30, 90), 'wheeled'),
    Case('Tokyo', Outages(30, 90), 'wheel speed'),
    Case('Riverside', Outages(10, 30)),
    Case('Walk', Outages(10, 30)),
    Case('Stuttgart', Outages(30, 90), 'wheeled'),
]


@cache
def _alone(recording: str) -> Errors:
    return carried.real(recording).without_imu().filtered


def alone_m(case: Case) -> float:
    return case.figure_m(case.errors(carried.real(case.recording).without_imu()))


def riverside_attitude_deg(result: Run, track: str = 'filtered') -> np.ndarray:
    """Give the errors of roll, pitch and heading from 20 s after the car starts to move."""
    truth = np.loadtxt(carried.FOLDERS['Riverside'] / 'truth.csv', delimiter=',', skiprows=1)
    time_s, truth_s = wheeled.epoch_times_s(result), truth[:, 0] * WEEK_S + truth[:, 1]
    errors_deg = np.column_stack([
        wheeled.column(result, name, track) - np.interp(time_s, truth_s, np.unwrap(x, period=360))
        for name, x in (('roll_deg', truth[:, 6]), ('pitch_deg', truth[:, 7]), ('heading_deg', truth[:, 5]))
    ])  # fmt: skip
    is_scored = (time_s - time_s[0] >= MOVES_AT_S['Riverside'] + 20) & (time_s <= truth_s[-1])
    return (errors_deg[is_scored] + 180) % 360 - 180


def _title(case: Case) -> str:
    outages = '{:g} s of {:g}'.format(*case.outages) if case.outages else 'none'
    return f'| {case.recording} | {outages} | {case.vehicle} |'


def _row(case: Case) -> str:
    result = case.drive().run(smoothed=True)
    errors, alone = case.errors(result), '' if case.outages else f'{alone_m(case):.2f}'
    figures_m = (case.figure_m(case.errors(result, x)) for x in ('filtered', 'smoothed'))
    return '{} {} | {:.2f} | {:.2f} | {:.1%} | {:.1%} |'.format(
        _title(case), alone, *figures_m, errors.inside.mean(), errors.exceeded_share
    )


def _variants_row(case: Case) -> str:
    after_s = MOVES_AT_S[case.recording] + 60
    runs = (case.drive(variant).run() for variant in ('', *carried.VARIANTS))
    return _title(case) + ''.join(f' {case.figure_m(case.errors(x), after_s):.3g} |' for x in runs)


def _faults_row(fault: str) -> str:
    cells = []
    for case in (Case('Riverside'), Case('Walk'), Case('Stuttgart')):
        result = carried.FAULTS[fault](case.drive()).run()
        cells.append(f'{case.figure_m(case.errors(result)) / alone_m(case):.2f}')
    return f'| {fault} | {" | ".join(cells)} |'


def _print_accuracy(pool: ProcessPoolExecutor) -> None:
    print('| Recording | Outages | Vehicle | No IMU | Filter | Smoother | In ellipse | Over HPL |')
    print(*pool.map(_row, WITH_SATELLITES + IN_OUTAGES), sep='\n')
    errors_deg = riverside_attitude_deg(carried.real('Riverside').run())
    rms_deg, most_deg = np.sqrt(np.mean(errors_deg**2, axis=0)), np.abs(errors_deg).max(axis=0)
    print('Riverside roll, pitch, heading: RMS', rms_deg.round(2), 'largest', most_deg.round(2))
    for vehicle in ('free', 'wheeled'):
        errors = Case('Stuttgart', vehicle=vehicle).drive().run().filtered
        row = errors.elapsed_s.searchsorted(REAL_OUTAGE_END_S - 0.5)
        print(
            f"Stuttgart's real outage, {vehicle}: {errors.horizontal_m[row]:.0f} m,",
            f'protection level {errors.hpl_m[row]:.0f} m, in the ellipse: {errors.inside[row]}',
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('tables', nargs='*', default=['accuracy', 'variants', 'faults'])
    tables = parser.parse_args().tables
    with ProcessPoolExecutor(2) as pool:
        if 'accuracy' in tables:
            _print_accuracy(pool)
        if 'variants' in tables:
            print(
                '| Recording | Outages | Vehicle | As recorded |', ' | '.join(carried.VARIANTS), '|'
            )
            print(*pool.map(_variants_row, WITH_SATELLITES + IN_OUTAGES), sep='\n')
        if 'faults' in tables:
            print('| Fault | Riverside | Walk | Stuttgart |')
            print(*pool.map(_faults_row, carried.FAULTS), sep='\n')


if __name__ == '__main__':
    main()
