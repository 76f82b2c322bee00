# SPDX-License-Identifier: Apache-2.0
"""What a six-axis IMU on the made-up vehicle measures. It shares no physics with the filter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.geometry.rotations import from_euler
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, WGS84_A_M, WGS84_FLATTENING, Array
from lqlc_ros.gnss.frames import axes_at, enu_axes, from_llh, to_geodetic
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.motion import Route, from_vehicle, to_vehicle, turn_rad

IMU_HEADER = 'gps_week,gps_tow_s,ax_mps2,ay_mps2,az_mps2,gx_radps,gy_radps,gz_radps\n'

# A consumer MEMS unit. Each pair is the accelerometers' in m/s², and the gyros' in rad/s.
NOISE_DENSITIES = (0.0015, 1.7e-4)  # per root hertz
VIBRATION_DENSITIES = (0.01, 7e-4)  # likewise, and added to those while the vehicle moves
BIAS_WALKS = (3e-4, 2e-5)  # per root second
_BIASES = (0.04, np.radians(0.3))  # at the start, give or take a half
_MOST_SCALE_ERROR = 0.003

# WGS 84: Somigliana's formula, and the ratio of centrifugal force to gravitation.
_EQUATOR_GRAVITY_MPS2, _SOMIGLIANA, _CENTRIFUGAL_RATIO = 9.7803253359, 0.00193185265241, 0.003449787
_LEAST_MOTION = 1e-9  # m/s and rad/s
_BLOCK_SAMPLES = 20_000
_RANDOM_STREAM = 8  # the receivers, the route, the wheels and the ionosphere have lower ones


class Imu(NamedTuple):
    """Arrays over samples, in the IMU's own axes (REP 145): what was measured, then the truth."""

    time_s: Array  # the stamp, in GPS time
    force_mps2: Array
    rate_radps: Array
    elapsed_s: Array  # the stamp again, from the start
    force_bias_mps2: Array
    rate_bias_radps: Array


def simulate_imu(scenario: Scenario) -> Imu:
    """Simulate the whole scenario's samples."""
    return Imu._make(map(np.concatenate, zip(*imu_blocks(scenario), strict=True)))


def imu_samples(imu: Imu, start_ns: int | None = None) -> list[ImuSample]:
    """Stamp the samples in GPS time, or on a robot's clock that shows `start_ns` at the start."""
    zero_ns = round(imu.time_s[0] - imu.elapsed_s[0]) * 10**9 if start_ns is None else start_ns
    columns = imu.elapsed_s.tolist(), imu.force_mps2.tolist(), imu.rate_radps.tolist()
    return [
        ImuSample(zero_ns + round(elapsed_s * 1e9), tuple(force), tuple(rate), start_ns is None)
        for elapsed_s, force, rate in zip(*columns, strict=True)
    ]


def imu_rows(scenario: Scenario) -> Iterator[str]:
    """Yield the lines that follow `IMU_HEADER`."""
    layout = '%d,%.6f' + ',%.5f' * 3 + ',%.7f' * 3 + '\n'
    for block in imu_blocks(scenario):
        weeks, tow_s = np.divmod(np.round(scenario.tow_s + block.elapsed_s, 6), WEEK_S)
        table = np.column_stack([scenario.week + weeks, tow_s, block.force_mps2, block.rate_radps])
        yield from (layout % tuple(row) for row in table.tolist())


def imu_blocks(scenario: Scenario, size: int = _BLOCK_SAMPLES) -> Iterator[Imu]:
    """Yield the samples some minutes at a time, as a day's would fill the memory."""
    route, errors = scenario.route(), _Errors(scenario)
    count = round(scenario.duration_s * scenario.imu_rate_hz) + 1
    for first in range(0, count, size):
        elapsed_s = np.arange(first, min(first + size, count)) / scenario.imu_rate_hz
        values, is_moving = _felt(scenario, route, elapsed_s)
        biases = np.zeros(values.shape)
        if not scenario.imu_ideal:
            values, biases = errors.spoil(values, is_moving & scenario.imu_vibration)
        stamp_s = elapsed_s + scenario.imu_time_offset_s
        yield Imu(
            time_s=scenario.start_s + stamp_s,
            force_mps2=values[:, :3],
            rate_radps=values[:, 3:],
            elapsed_s=stamp_s,
            force_bias_mps2=biases[:, :3],
            rate_bias_radps=biases[:, 3:],
        )


def _felt(scenario: Scenario, route: Route, elapsed_s: Array) -> tuple[Array, Array]:
    """The true specific force and rate side by side, and whether the vehicle moves."""
    origin_m = from_llh(np.array(scenario.origin))
    axes, position_m = axes_at(origin_m), np.array(scenario.imu_position_m)
    # Derivatives are taken across each sample's own interval. That is the instant's value where
    # the motion is smooth, and loses nothing of a step, such as the car's yaw rate makes.
    half_s = 0.5 / scenario.imu_rate_hz
    edges_s = np.maximum(np.append(elapsed_s - half_s, elapsed_s[-1] + half_s), 0)
    edges, interval_s = route.at(edges_s), np.diff(edges_s)[:, None]
    edge_attitude = edges.attitude
    swing_mps = np.cross(edges.rate_radps, position_m - scenario.lever_arm_m)
    edge_mps = edges.antenna_mps + from_vehicle(edge_attitude, swing_mps)
    velocity_mps = (edge_mps[1:] + edge_mps[:-1]) / 2
    rate_radps = turn_rad(edge_attitude[:-1], edge_attitude[1:]) / interval_s

    motion = route.at(elapsed_s)
    attitude, earth_radps = motion.attitude, EARTH_RATE_RADPS * axes[:, 2]
    ecef_m = origin_m + (motion.base_m + attitude @ position_m) @ axes
    force_mps2 = np.diff(edge_mps, axis=0) / interval_s + 2 * np.cross(earth_radps, velocity_mps)
    force_mps2 = to_vehicle(attitude, force_mps2 - _gravity_mps2(ecef_m) @ axes.T)
    is_moving = np.abs(np.hstack([velocity_mps, rate_radps])).max(axis=1) > _LEAST_MOTION
    rate_radps += to_vehicle(attitude, earth_radps)
    mounting = from_euler(*np.radians(scenario.imu_mounting_deg))
    return np.hstack([force_mps2 @ mounting, rate_radps @ mounting]), is_moving


def _gravity_mps2(ecef_m: Array) -> Array:
    """Normal gravity in ECEF, which has the centrifugal force in it."""
    lat_rad, lon_rad, height_m = to_geodetic(ecef_m)
    sin2, height, flattening = np.sin(lat_rad) ** 2, height_m / WGS84_A_M, WGS84_FLATTENING
    size_mps2 = _EQUATOR_GRAVITY_MPS2 * (1 + _SOMIGLIANA * sin2)
    size_mps2 /= np.sqrt(1 - flattening * (2 - flattening) * sin2)
    lapse = 2 * (1 + flattening * (1 - 2 * sin2) + _CENTRIFUGAL_RATIO)
    size_mps2 *= 1 - lapse * height + 3 * height**2
    return -size_mps2[:, None] * enu_axes(lat_rad, lon_rad)[:, 2]


class _Errors:
    """The scale errors, biases and noise of one IMU's six axes."""

    def __init__(self, scenario: Scenario) -> None:
        rng = self._rng = np.random.default_rng([scenario.seed, _RANDOM_STREAM])
        self._root_hz = np.sqrt(scenario.imu_rate_hz)
        self._scales = 1 + rng.uniform(-_MOST_SCALE_ERROR, _MOST_SCALE_ERROR, 6)
        self._biases = np.repeat(_BIASES, 3) * rng.uniform(0.5, 1.5, 6) * rng.choice((-1, 1), 6)

    def spoil(self, values: Array, is_shaken: Array) -> tuple[Array, Array]:
        """Add the errors to the next true values, and return the biases too."""
        noise, steps = self._rng.normal(size=(len(values), 2, 6)).swapaxes(0, 1)
        biases = self._biases + np.cumsum(steps, axis=0) * np.repeat(BIAS_WALKS, 3) / self._root_hz
        self._biases = biases[-1]
        densities = np.hypot(NOISE_DENSITIES, np.outer(is_shaken, VIBRATION_DENSITIES))
        noise *= np.repeat(densities, 3, axis=1) * self._root_hz
        return self._scales * values + biases + noise, biases
