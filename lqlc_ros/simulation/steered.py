# SPDX-License-Identifier: Apache-2.0
"""A made-up robot that goes where it is told, and what its sensors report on the way."""

import cmath
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate
from lqlc_ros.simulation.imu import Imu, imu_blocks
from lqlc_ros.simulation.motion import Motion
from lqlc_ros.simulation.odometry import RATE_HZ, Odometry, odometry_blocks
from lqlc_ros.simulation.routes import robot_motion

_MOST = np.array([2.0, 2.0])  # m/s and rad/s
_MOST_CHANGE = np.array([1.0, 2.0])  # of those, per second
_REMEMBERED_STEPS = 8  # the sensors look only a step or two back
_ENDLESS_S = 1e8
_RANDOM_STREAM = 9  # the sensors have lower ones


class SteeredRoute:
    """A differential drive that is laid out step by step. It knows only its last steps."""

    def __init__(self, yaw_rad: float = 0.0) -> None:
        """Stand at the origin."""
        self._steps, self._twist = 0, np.zeros(2)
        self._place_m, self._yaw_rad = 0j, yaw_rad
        self._history: deque[tuple[complex, ...]] = deque(
            [(0.0, 0j, yaw_rad, 0.0, 0.0)], _REMEMBERED_STEPS
        )

    def advance(self, speed_mps: float, rate_radps: float) -> None:
        """Take one step, and come as near to this motion as the motors can."""
        wanted = np.nan_to_num([speed_mps, rate_radps]).clip(-_MOST, _MOST)
        change = (wanted - self._twist).clip(-_MOST_CHANGE / RATE_HZ, _MOST_CHANGE / RATE_HZ)
        way_m, turn_rad = (self._twist + change / 2) / RATE_HZ
        self._place_m += cmath.rect(way_m, self._yaw_rad + turn_rad / 2)
        self._steps, self._twist = self._steps + 1, self._twist + change
        self._yaw_rad += turn_rad
        self._history.append((self._steps / RATE_HZ, self._place_m, self._yaw_rad, *self._twist))

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""
        time_s, *columns = zip(*self._history, strict=True)
        return robot_motion(*(np.interp(elapsed_s, time_s, x) for x in columns))


@dataclass(frozen=True)
class _SteeredScenario(Scenario):
    steered: SteeredRoute = field(default_factory=SteeredRoute)

    def route(self) -> SteeredRoute:
        return self.steered


class Step(NamedTuple):
    """What the robot reports at one time. The samples are blocks of one."""

    odometry: Odometry
    odom_pose: tuple[float, float, float]  # x, y and yaw, as its wheels add up from the start
    imu: Imu
    ubx: bytes  # empty between epochs
    rtcm: bytes


class SteeredRobot:
    """A robot with a receiver, wheels, an IMU and a base, advanced at the odometry's rate."""

    def __init__(self, seed: int, rate_hz: float, *, open_sky: bool) -> None:
        """Stand at the scenario's origin, facing any way."""
        yaw_rad = np.random.default_rng([seed, _RANDOM_STREAM]).uniform(-math.pi, math.pi)
        self._route, self._epoch_steps = SteeredRoute(yaw_rad), round(RATE_HZ / rate_hz)
        self.scenario = scenario = _SteeredScenario(
            seed=seed,
            duration_s=_ENDLESS_S,
            rate_hz=RATE_HZ / self._epoch_steps,
            open_sky=open_sky,
            second_band=True,
            robot=True,
            imu_rate_hz=RATE_HZ,
            steered=self._route,
        )
        self._wheels, self._imu = odometry_blocks(scenario, 1), imu_blocks(scenario, 1)
        self._epochs, self._base = simulate(scenario, 1), simulate_base(scenario)
        self._steps, self._odom_m, self._odom_rad = 0, 0j, 0.0

    def step(self, speed_mps: float, rate_radps: float) -> Step:
        """Take a command. The route is a step ahead, as a sample is a mean around its time."""
        self._route.advance(speed_mps, rate_radps)
        wheels = next(self._wheels)
        if not (wheels.speed_mps[0] or wheels.true_yaw_rate_radps[0]):
            wheels = wheels._replace(yaw_rate_radps=np.zeros(1))  # wheels at rest count nothing
        turn_rad = float(wheels.yaw_rate_radps[0]) / RATE_HZ
        self._odom_m += cmath.rect(wheels.speed_mps[0] / RATE_HZ, self._odom_rad + turn_rad / 2)
        self._odom_rad += turn_rad
        ubx = b'' if self._steps % self._epoch_steps else next(self._epochs)[0]
        rtcm = b'' if self._steps % RATE_HZ else next(self._base)
        self._steps += 1
        pose = self._odom_m.real, self._odom_m.imag, self._odom_rad
        return Step(wheels, pose, next(self._imu), ubx, rtcm)
