# SPDX-License-Identifier: Apache-2.0
"""Drives with an IMU, real and simulated, their outages, and faults to put into them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from benchmarks import wheeled
from benchmarks.data_sets import DATA
from benchmarks.pairs import Drive, Errors, Run, edited, load_pair, run, simulated_pair, singly
from lqlc_ros import read
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.formats.truth import TruthOptions, read_truth
from lqlc_ros.gnss.epochs import Epochs, blank_observations
from lqlc_ros.gnss.frames import axes_at, to_enu
from lqlc_ros.gnss.time import WEEK_S, unix_ns
from lqlc_ros.simulation.drive import Scenario, true_pose
from lqlc_ros.simulation.imu import simulate_imu

FOLDERS = {
    'Tokyo': DATA / 'tokyo-tsukishima-2020-drive',
    'Riverside': DATA / 'riverside-2014-drive',
    'Walk': DATA / 'ubx-walk-4hz-rtk',
    'Stuttgart': DATA / 'stuttgart-2020-drive-phone',
}
_FILES = {'Walk': ('gnss_1730.ubx',) * 2, 'Stuttgart': ('rover.obs', 'rover.nav')}


class Carried(NamedTuple):
    drive: Drive
    time_s: np.ndarray  # GPS time of the samples
    samples: np.ndarray  # specific force and angular rate
    settings: tuple[tuple[str, object], ...] = ()

    @property
    def start_s(self) -> float:
        return next(x for x in self.drive.rover if isinstance(x, Epochs)).time_s[0]

    @property
    def elapsed_s(self) -> np.ndarray:
        """Of the samples, from the first epoch."""
        return self.time_s - self.start_s

    def set(self, **settings: object) -> 'Carried':
        return self._replace(settings=(*self.settings, *settings.items()))

    def with_rover(self, change: Callable[[float, np.ndarray], object]) -> 'Carried':
        return self._replace(drive=self.drive._replace(rover=edited(self.drive.rover, change)))

    def with_wheels(self, wheels: wheeled.Wheeled) -> 'Carried':
        rover = wheels._replace(drive=self.drive).items()
        return self._replace(drive=self.drive._replace(rover=rover))

    def only(self, kept: np.ndarray) -> 'Carried':
        return self._replace(time_s=self.time_s[kept], samples=self.samples[kept])

    def until(self, elapsed_s: float) -> 'Carried':
        return self.with_rover(lambda x, _: x < elapsed_s).only(self.elapsed_s < elapsed_s)

    def items(self) -> list:
        """Give the rover's items and the samples in the order of their stamps."""
        samples = [
            ImuSample(round(time_s * 1e6) * 1000, tuple(row[:3]), tuple(row[3:]), is_gps_time=True)
            for time_s, row in zip(self.time_s.tolist(), self.samples.tolist(), strict=True)
        ]
        items, sent = [], 0
        for item in self.drive.rover:
            if hasattr(item, 'stamp_ns') or isinstance(item, Epochs):
                time_s = item.time_s[0] if isinstance(item, Epochs) else item.stamp_ns * 1e-9
                due = max(self.time_s.searchsorted(time_s), sent)
                items += samples[sent:due]
                sent = due
            items.append(item)
        return items + samples[sent:]

    def run(self, **options: object) -> Run:
        options = dict(self.settings) | options
        return run(self.drive._replace(rover=self.items()), imu_inertial=True, **options)

    def without_imu(self, **options: object) -> Run:
        return run(self.drive, **options)


@cache
def real(name: str) -> Carried:
    folder = FOLDERS[name]
    if name in _FILES:
        rover, navigation = (folder / x for x in _FILES[name])
        epochs = singly(x for x in read(rover) if isinstance(x, Epochs))
        reference = Reference(read_truth(str(folder / 'truth.csv'), TruthOptions()))
        drive = Drive(epochs, [], list(navigation_in(read(navigation))), reference)
    else:
        drive = load_pair(name) if name == 'Riverside' else wheeled.rover_alone(name)
    table = np.loadtxt(folder / 'imu.csv', delimiter=',', skiprows=1)
    return Carried(drive, table[:, 0] * WEEK_S + table[:, 1], table[:, 2:8])


@cache
def simulated(scenario: Scenario, *, base: bool = False) -> Carried:
    drive, imu = simulated_pair(scenario), simulate_imu(scenario)
    samples = np.hstack([imu.force_mps2, imu.rate_radps])
    return Carried(drive if base else drive._replace(base=[]), imu.time_s, samples).set(
        antenna_position_m=tuple(scenario.lever_arm_m),
        imu_position_m=tuple(scenario.imu_position_m),
        imu_mounting_deg=tuple(scenario.imu_mounting_deg),
    )


class Outages(NamedTuple):
    """The last `length_s` of every `period_s` have no satellites."""

    length_s: float
    period_s: float

    def __call__(self, elapsed_s: float, seen: np.ndarray) -> None:
        if elapsed_s % self.period_s >= self.period_s - self.length_s:
            seen[:] = blank_observations(len(seen))

    def ends(self, errors: Errors) -> np.ndarray:
        """Give the row of each one's last epoch, if it has a truth in its last 2 s."""
        elapsed_s = errors.elapsed_s.round(1)
        rows = np.flatnonzero(elapsed_s % self.period_s >= self.period_s - 2)
        return np.array(list({elapsed_s[x] // self.period_s: x for x in rows}.values()), int)


def less_offset(errors: Errors, reference: Errors) -> Errors:
    """Take off a run's steady offset from the truth."""
    return errors._replace(error_m=errors.error_m - np.median(reference.error_m, axis=0))


def turned(carried: Carried, angles_deg: tuple = (130.0, -50.0, 75.0)) -> Carried:
    """Mount the IMU at another attitude, and say so."""
    to_base = Rotation.from_euler('xyz', angles_deg, degrees=True).as_matrix()
    samples = (carried.samples.reshape(-1, 3) @ to_base).reshape(-1, 6)
    return carried._replace(samples=samples).set(imu_mounting_deg=angles_deg)


def biased(carried: Carried) -> Carried:
    bias = np.array([0.2, -0.2, 0.2, *np.radians([1.0, -1.0, 1.0])])
    return carried._replace(samples=carried.samples + bias)


VARIANTS: dict[str, Callable[[Carried], Carried]] = {
    'turned': turned,
    'biased': biased,
    '0.2 s late': lambda x: x._replace(time_s=x.time_s + 0.2),
    '0.2 s early': lambda x: x._replace(time_s=x.time_s - 0.2),
}


def _columns(*factors: float) -> Callable[[Carried], Carried]:
    return lambda x: x._replace(samples=x.samples * factors)


def _without_gravity(carried: Carried) -> Carried:
    count = round(2 / np.median(np.diff(carried.time_s)))
    steady = uniform_filter1d(carried.samples[:, :3], count, axis=0)
    up = steady / np.linalg.norm(steady, axis=1, keepdims=True)
    return carried._replace(samples=carried.samples - np.hstack([9.8 * up, 0 * up]))


def _clipped(carried: Carried) -> Carried:
    most_radps = np.abs(carried.samples[:, 5]).max() * 0.6
    limits = np.array([np.inf] * 3 + [most_radps] * 3)
    return carried._replace(samples=carried.samples.clip(-limits, limits))


def _spoilt(values: tuple) -> Callable[[Carried], Carried]:
    def spoil(carried: Carried) -> Carried:
        samples, rng = carried.samples.copy(), np.random.default_rng(0)
        rows = rng.choice(len(samples), len(samples) // 300, replace=False)
        samples[rows, rng.integers(6, size=len(rows))] = rng.choice(values, len(rows))
        return carried._replace(samples=samples)

    return spoil


def _knocked(carried: Carried) -> Carried:
    after = carried.elapsed_s[:, None] > 0.55 * carried.elapsed_s[-1]
    moved = turned(carried, (15.0, -20.0, 40.0)).samples
    return carried._replace(samples=np.where(after, moved, carried.samples))


FAULTS: dict[str, Callable[[Carried], Carried]] = {
    'in g': _columns(*[1 / 9.80665] * 3, 1, 1, 1),
    'in degrees': _columns(1, 1, 1, *[np.degrees(1)] * 3),
    'gz mirrored': _columns(1, 1, 1, 1, 1, -1),
    'ax mirrored': _columns(-1, 1, 1, 1, 1, 1),
    'left-handed': _columns(1, -1, 1, 1, -1, 1),
    'gravity removed': _without_gravity,
    'saturated': _clipped,
    'wild samples': _spoilt((-35.0, 35.0)),
    'NaN': _spoilt((np.nan,)),
    'repeated samples': lambda x: x.only(np.sort(np.r_[: len(x.time_s), : len(x.time_s) : 7])),
    'batched stamps': lambda x: x._replace(time_s=np.ceil(x.time_s * 10 - 1e-4) / 10),
    'gaps': lambda x: x.only(x.elapsed_s % 10 < 9.6),
    'stops for a while': lambda x: x.only(np.abs(x.elapsed_s % 60 - 45) > 5),
    'stops for good': lambda x: x.only(x.elapsed_s < 0.55 * x.elapsed_s[-1]),
    'knocked': _knocked,
    '18 s early': lambda x: x._replace(time_s=x.time_s - 18),
    '2 s late': lambda x: x._replace(time_s=x.time_s + 2),
}


def attitude_errors(scenario: Scenario, result: Run, track: str = 'filtered') -> tuple:
    """Give a simulation's errors and sigmas of roll, pitch and heading, in degrees."""
    time_s = np.concatenate([x.header['week'] * WEEK_S + x.true_tow_s for x in result.blocks])
    base_m, attitude = true_pose(scenario, time_s)
    yaw, pitch, roll = Rotation.from_matrix(axes_at(base_m) @ attitude).as_euler('ZYX', True).T
    names = 'roll', 'pitch', 'heading'
    found, sigma = (
        np.column_stack([wheeled.column(result, x + end, track) for x in names])
        for end in ('_deg', '_sd_deg')
    )
    return (found - np.column_stack([roll, -pitch, 90 - yaw]) + 180) % 360 - 180, sigma


def pose_errors(scenario: Scenario, result: Run) -> tuple[list, np.ndarray]:
    """Give a simulation's poses, and their ENU errors."""
    poses = [x for block in result.blocks for each in block.poses if each for x in each()]
    start_ns = unix_ns(scenario.week, scenario.tow_s, result.blocks[0].header['leap_s'][0])
    elapsed_s = np.array([x.stamp_ns - start_ns for x in poses]) * 1e-9
    base_m, _ = true_pose(scenario, scenario.start_s + elapsed_s)
    return poses, to_enu(np.array([x.ecef_m for x in poses]), base_m)
