# SPDX-License-Identifier: Apache-2.0
"""The loosely coupled filter of pyins on Tokyo, as a peer for the IMU. --write updates docs/imu.md.

It is given every advantage: our filtered fixes and velocities, the attitude, mounting and time
offset that our filter finds, and the best of several noise settings for each figure.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from typing import NamedTuple

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np
import pandas as pd
import pyins
from scipy.spatial.transform import Rotation

from benchmarks import carried, pairs, wheeled
from benchmarks.carried import Outages
from benchmarks.inertial import Case, title
from lqlc_ros.estimation.results import Outcome
from lqlc_ros.gnss.frames import from_llh
from scripts.doc_tables import publish

CASES = [
    Case('Tokyo'),
    Case('Tokyo', Outages(30, 90)),
    Case('Tokyo', Outages(30, 90), 'wheeled'),
]
START_S = 140.0  # pyins needs an attitude, and by now the car has shown its own
FIX_EVERY = 5  # epochs, as a filtered fix says nothing new within a second
SLIP_SIGMA_MPS = 0.1
_LLA, _VELOCITY, _ANGLES = ['lat', 'lon', 'alt'], ['VN', 'VE', 'VD'], ['roll', 'pitch', 'heading']


class Noise(NamedTuple):
    position_m: float
    velocity_mps: float
    accel_density: float
    gyro_density: float


NOISES = [
    Noise(*sigmas, *densities)
    for sigmas in ((1.0, 0.1), (0.3, 1.0))
    for densities in product((0.01, 0.05), (2e-4, 1e-3))
]


class Rolling(pyins.measurements.BodyVelocity):
    """No velocity sideways or downwards, and any forwards."""

    def compute_matrices(self, *arguments: object) -> tuple | None:
        found = super().compute_matrices(*arguments)
        return found and (found[0][1:], found[1][1:], found[2][1:, 1:])


def _track(result: pairs.Run, start_s: float) -> pd.DataFrame:
    """A run's filtered track in the terms of pyins, at the epochs that have satellites."""
    east, north, up = wheeled.column(result, 'velocity_mps').T
    angles_deg = [wheeled.column(result, f'{name}_deg') for name in _ANGLES]
    table = np.column_stack([wheeled.column(result, 'llh'), north, east, -up, *angles_deg])
    time_s = wheeled.epoch_times_s(result) - start_s
    track = pd.DataFrame(table, time_s, [*_LLA, *_VELOCITY, *_ANGLES])
    return track[wheeled.column(result, 'outcome') == Outcome.FIX]


@cache
def _start_and_increments() -> tuple[pd.Series, pd.DataFrame]:
    drive = carried.real('Tokyo')
    ours = drive.set(vehicle_type='wheeled').run()
    found = wheeled.reports(ours, 'imu')[-1].calibration
    to_base = Rotation.from_euler('xyz', found.mounting_deg, degrees=True).as_matrix()
    samples = drive.samples.reshape(-1, 3) @ to_base.T * [1, -1, -1]  # forward, right and down
    columns = [f'{sensor}_{axis}' for sensor in ('accel', 'gyro') for axis in 'xyz']
    imu = pd.DataFrame(samples.reshape(-1, 6), drive.elapsed_s - found.time_offset_s, columns)
    start = _track(ours, drive.start_s).loc[START_S:].iloc[0]
    return start, pyins.strapdown.compute_increments_from_imu(imu.loc[start.name :], 'rate')


def _trajectory(fixes: pd.DataFrame, vehicle: str, noise: Noise) -> pd.DataFrame:
    start, increments = _start_and_increments()
    measurements = [
        pyins.measurements.Position(fixes, noise.position_m),
        pyins.measurements.NedVelocity(fixes, noise.velocity_mps),
    ]
    if vehicle == 'wheeled':
        seconds = np.arange(0.5, increments.index[-1])
        measurements.append(Rolling(pd.DataFrame(0.0, seconds, ['VX', 'VY', 'VZ']), SLIP_SIGMA_MPS))
    model = pyins.inertial_sensor.EstimationModel
    return pyins.filters.run_feedback_filter(
        start,
        position_sd=1.0,
        velocity_sd=0.3,
        level_sd=2.0,
        azimuth_sd=3.0,
        increments=increments,
        gyro_model=model(0.005, noise.gyro_density, 2e-5, scale_misal_sd=np.eye(3) * 0.01),
        accel_model=model(0.3, noise.accel_density, 3e-3),
        measurements=measurements,
        time_step=1.0,
    ).trajectory


def _row(case: Case) -> list[str]:
    drive = case.drive()
    alone = drive.without_imu(**{'filter_max_coast_s': 60.0} if case.outages else {})
    fixes, time_s = _track(alone, drive.start_s)[::FIX_EVERY], wheeled.epoch_times_s(alone)

    def peer_m(noise: Noise) -> float:
        found = _trajectory(fixes, case.vehicle, noise)
        llh = [np.interp(time_s - drive.start_s, found.index, found[x]) for x in _LLA]
        errors = pairs.scored_positions(drive.drive, time_s, from_llh(np.column_stack(llh)))
        return case.figure_m(errors, START_S)

    ours_m = [case.figure_m(x.filtered, START_S) for x in (alone, drive.run())]
    return [title(case), *(f'{x:.2f}' for x in (*ours_m, min(map(peer_m, NOISES))))]


if __name__ == '__main__':
    with ProcessPoolExecutor(2) as pool:
        publish('imu peer', [['', 'No IMU', 'Filtered', 'pyins'], *pool.map(_row, CASES)])
