# SPDX-License-Identifier: Apache-2.0
"""What an IMU adds, on four real recordings. --write puts the tables in docs/imu.md."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import carried, wheeled
from benchmarks.carried import Carried, Outages
from benchmarks.pairs import Errors, Run
from lqlc_ros.gnss.time import WEEK_S
from scripts.doc_tables import publish

# When each starts to move, in seconds from its first epoch.
MOVES_AT_S = {'Tokyo': 125.0, 'Riverside': 7.0, 'Walk': 11.0, 'Stuttgart': 260.0}
REAL_OUTAGE_END_S = 1106.0  # Stuttgart's first epoch after it
BRIDGES = Outages(4, 15)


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
    found_deg = [wheeled.column(result, x, track) for x in ('roll_deg', 'pitch_deg', 'heading_deg')]
    true_deg = [np.interp(time_s, truth_s, np.unwrap(truth[:, x], period=360)) for x in (6, 7, 5)]
    errors_deg = np.subtract(found_deg, true_deg).T
    is_scored = (time_s - time_s[0] >= MOVES_AT_S['Riverside'] + 20) & (time_s <= truth_s[-1])
    return (errors_deg[is_scored] + 180) % 360 - 180


def title(case: Case) -> str:
    outages = ', outages of {:g} s in {:g}'.format(*case.outages) if case.outages else ''
    return (
        case.recording
        + outages
        + {'free': '', 'wheeled': ', `wheeled`'}.get(case.vehicle, ', with wheel speed')
    )


def _accuracy_row(case: Case) -> list[str]:
    result = case.drive().run(smoothed=True)
    errors, alone = case.errors(result), '-' if case.outages else f'{alone_m(case):.2f}'
    figures = [f'{case.figure_m(case.errors(result, x)):.2f}' for x in ('filtered', 'smoothed')]
    honesty = f'{100 * errors.inside.mean():.1f} % / {100 * errors.exceeded_share:.1f} %'
    return [title(case), alone, *figures, honesty]


def _variants_row(case: Case) -> list[str]:
    after_s = MOVES_AT_S[case.recording] + 60
    runs = (case.drive(variant).run() for variant in ('', *carried.VARIANTS))
    return [title(case), *(f'{case.figure_m(case.errors(x), after_s):.2f}' for x in runs)]


def _faults_row(fault: str) -> list[str]:
    row = [fault]
    for case in WITH_SATELLITES:
        result = carried.FAULTS[fault](case.drive()).run()
        row.append(f'{case.figure_m(case.errors(result)) / alone_m(case):.2f}')
    return row


def _others() -> list[list[str]]:
    riverside, rows = carried.real('Riverside'), [['', 'Result']]
    errors_deg = riverside_attitude_deg(riverside.run())
    for name, values in zip(('roll', 'pitch', 'heading'), np.abs(errors_deg).T, strict=True):
        rms_deg = np.sqrt(np.mean(values**2))
        rows.append([f"Riverside's {name}", f'{rms_deg:.2f}° RMS, and {values.max():.2f}° at most'])
    bridges = riverside.with_rover(BRIDGES)
    own, alone = (100 * x.filtered.fixed_share for x in (bridges.run(), bridges.without_imu()))
    rows.append(
        ['Riverside, outages of 4 s in 15', f'{own:.0f} % fixed; {alone:.0f} % with no IMU']
    )
    for vehicle in ('free', 'wheeled'):
        errors = Case('Stuttgart', vehicle=vehicle).drive().run().filtered
        row = errors.elapsed_s.searchsorted(REAL_OUTAGE_END_S - 0.5)
        sigma_m = np.sqrt(errors.covariance_m2[row].trace())
        result = f'{errors.horizontal_m[row]:.0f} m off, with a sigma of {sigma_m:.0f} m'
        rows.append([f"The end of Stuttgart's real outage, `{vehicle}`", result])
    return rows


def main() -> None:
    cases = WITH_SATELLITES + IN_OUTAGES
    with ProcessPoolExecutor(2) as pool:
        heading = ['', 'No IMU', 'Filtered', 'Smoothed', 'Ellipse / level']
        publish('imu accuracy', [heading, *pool.map(_accuracy_row, cases)])
        publish('imu others', _others())
        heading = ['', 'As recorded', *(x.capitalize() for x in carried.VARIANTS)]
        publish('imu variants', [heading, *pool.map(_variants_row, cases)])
        publish('imu faults', [['', *carried.FOLDERS], *pool.map(_faults_row, carried.FAULTS)])


if __name__ == '__main__':
    main()
