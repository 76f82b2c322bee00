# SPDX-License-Identifier: Apache-2.0
"""What the wheels and the gyro of the made-up car, robot or mower measure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import axes_at, from_llh
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.motion import turn_rad

ODOMETRY_HEADER = 'gps_week,gps_tow_s,speed_mps,yaw_rate_radps\n'
RATE_HZ = 50
SPEED_NOISE_MPS, YAW_RATE_NOISE_RADPS = 0.01, 0.002

_SCALE_ERROR, _GYRO_BIAS_RADPS = 0.02, np.radians(0.2)
_LEAST_TURN_RADPS = 1e-9
_BLOCK_SAMPLES = 100_000
_RANDOM_STREAM = 4  # the receivers have 0 to 2, and the robot's route 3


class Odometry(NamedTuple):
    """Arrays over samples: what was measured, then the truth of the base frame."""

    time_s: Array  # GPS time
    elapsed_s: Array
    speed_mps: Array
    yaw_rate_radps: Array
    true_speed_mps: Array
    true_yaw_rate_radps: Array
    base_ecef_m: Array
    yaw_rad: Array  # anticlockwise from east


def simulate_odometry(scenario: Scenario) -> Odometry:
    """Simulate the whole scenario's samples."""
    return Odometry._make(map(np.concatenate, zip(*odometry_blocks(scenario), strict=True)))


def wheel_samples(odometry: Odometry, start_ns: int | None = None) -> list[WheelSample]:
    """Stamp the samples in GPS time, or on a robot's clock that shows `start_ns` at the start."""
    is_gps_time = start_ns is None
    if start_ns is None:
        start_ns = round(odometry.time_s[0] - odometry.elapsed_s[0]) * 10**9
    columns = odometry.elapsed_s, odometry.speed_mps, odometry.yaw_rate_radps
    return [
        WheelSample(start_ns + round(elapsed_s * 1e9), speed, rate, is_gps_time=is_gps_time)
        for elapsed_s, speed, rate in np.column_stack(columns).tolist()
    ]


def odometry_rows(scenario: Scenario) -> Iterator[str]:
    """Yield the lines that follow `ODOMETRY_HEADER`."""
    for block in odometry_blocks(scenario):
        columns = *np.divmod(block.time_s, WEEK_S), block.speed_mps, block.yaw_rate_radps
        for week, tow_s, speed_mps, rate_radps in np.column_stack(columns).tolist():
            yield f'{week:.0f},{tow_s:.2f},{speed_mps:.4f},{rate_radps:.6f}\n'


def odometry_blocks(scenario: Scenario, size: int = _BLOCK_SAMPLES) -> Iterator[Odometry]:
    """Yield the samples some minutes at a time, as a day's would fill the memory."""
    if scenario.drone:
        raise ValueError('A drone has no odometry.')
    rng, route = np.random.default_rng([scenario.seed, _RANDOM_STREAM]), scenario.route()
    sizes = rng.uniform(0.75, 1.25, 2) * rng.choice((-1, 1), 2)
    scale, bias_radps = 1 + sizes[0] * _SCALE_ERROR, sizes[1] * _GYRO_BIAS_RADPS
    origin_m = from_llh(np.array(scenario.origin))
    count = round(scenario.duration_s * RATE_HZ) + 1
    for first in range(0, count, size):
        elapsed_s = np.arange(first, min(first + size, count)) / RATE_HZ
        motion = route.at(elapsed_s)
        # The mean over each sample's interval: point samples would lose part of each corner,
        # where the car's yaw rate steps.
        before, after = (route.at(np.maximum(elapsed_s + x / RATE_HZ, 0)) for x in (-0.5, 0.5))
        rate_radps = turn_rad(before.attitude, after.attitude)[:, 2] * RATE_HZ
        is_moving = (motion.speed_mps != 0) | (np.abs(rate_radps) > _LEAST_TURN_RADPS)
        noise = rng.normal(0, (SPEED_NOISE_MPS, YAW_RATE_NOISE_RADPS), (len(elapsed_s), 2))
        yield Odometry(
            time_s=scenario.start_s + elapsed_s,
            elapsed_s=elapsed_s,
            speed_mps=np.where(is_moving, scale * motion.speed_mps + noise[:, 0], 0.0),
            yaw_rate_radps=rate_radps + bias_radps + noise[:, 1],
            true_speed_mps=motion.speed_mps,
            true_yaw_rate_radps=rate_radps,
            base_ecef_m=origin_m + motion.base_m @ axes_at(origin_m),
            yaw_rad=motion.yaw_rad,
        )
