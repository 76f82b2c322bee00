# SPDX-License-Identifier: Apache-2.0
"""How the made-up car and robot move. A complex number is east + i north of the start."""

from typing import TypeAlias

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.simulation.motion import UP, Motion

_SIDE_M = 250.0
_CORNER_M = 25.0
_MEAN_SPEED_MPS = 7.0
_SPEED_PERIOD_S = 50.0

LAP_M = 4 * (_SIDE_M + _CORNER_M)
ROBOT_LEVER_ARM_M = (0.48, 0.14, 0.0)  # forward, left and up, from its base to its antenna

Legs: TypeAlias = tuple[tuple[float, float, float], ...]  # seconds, m/s and rad/s

# The robot repeats these three minutes from wherever they leave it.
_ROBOT_LEGS = (
    (10, 0.0, 0.0),
    (25, 0.5, 0.0),
    (12, 0.5, 0.13),
    (10, 0.5, 0.0),
    (3, 0.0, 0.0),
    (12, -0.5, 0.0),
    (2, 0.0, 0.0),
    (10, 0.0, 0.6),
    (22, 0.5, 0.0),
    (12, 0.5, -0.15),
    (17, 0.5, 0.0),
    (25, 0.0, 0.0),
    (5, 0.0, -0.4),
    (8, -0.3, -0.1),
    (6, 0.5, 0.0),
    (1, 0.0, 0.0),
)
_RAMP_S = 1.0  # in which each leg reaches its speed and yaw rate
_STEPS_PER_S = 100


def _vectors(values: Array) -> Array:
    return np.stack([values.real, values.imag, np.zeros(len(values))], axis=-1)


def _middles(values: Array) -> Array:
    return 0.5 * (values[1:] + values[:-1])


def _running_sum(steps: Array) -> Array:
    return np.concatenate([[0], np.cumsum(steps)])


class CarRoute:
    """Round and round a city block, with the antenna at the base frame."""

    def __init__(self) -> None:
        """Lay out the lap."""
        self._along_m = np.linspace(0, LAP_M, 22_001)
        corner, into_m = np.divmod(self._along_m, _SIDE_M + _CORNER_M)
        self._yaw_rad = np.pi / 2 * (corner + np.maximum(into_m - _SIDE_M, 0) / _CORNER_M)
        self._place_m = _running_sum(np.exp(1j * _middles(self._yaw_rad)) * np.diff(self._along_m))

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""
        phase = 2 * np.pi * elapsed_s / _SPEED_PERIOD_S
        speed_mps = _MEAN_SPEED_MPS * (1 - 0.8 * np.cos(phase))
        along_m = _MEAN_SPEED_MPS * _SPEED_PERIOD_S * (phase - 0.8 * np.sin(phase)) / (2 * np.pi)
        along_m %= LAP_M
        yaw_rad = np.interp(along_m, self._along_m, self._yaw_rad)
        place_m = _vectors(np.interp(along_m, self._along_m, self._place_m))
        velocity_mps = _vectors(speed_mps * np.exp(1j * yaw_rad))
        is_turning = along_m % (_SIDE_M + _CORNER_M) > _SIDE_M
        return Motion(
            base_m=place_m,
            yaw_rad=yaw_rad,
            speed_mps=speed_mps,
            antenna_m=place_m,
            antenna_mps=velocity_mps,
            along_m=along_m,
            street=velocity_mps,
            rate_radps=np.outer(is_turning * speed_mps * np.pi / 2 / _CORNER_M, UP),
        )


class RobotRoute:
    """A differential drive that goes through its legs in a street that runs east."""

    def __init__(self, rng: np.random.Generator, legs: Legs = _ROBOT_LEGS) -> None:
        """Draw the first heading, and integrate one round."""
        self._first_yaw_rad = rng.uniform(-np.pi, np.pi)
        lengths_s, *targets = np.array(legs).T
        self._round_s = lengths_s.sum()
        self._time_s = np.arange(self._round_s * _STEPS_PER_S + 1) / _STEPS_PER_S
        starts_s = _running_sum(lengths_s)[:-1]
        knots_s = np.ravel([starts_s, starts_s + _RAMP_S], 'F')
        self._speed_mps, self._rate_radps = (
            np.interp(self._time_s, knots_s, np.ravel([np.roll(target, 1), target], 'F'))
            for target in targets
        )
        self._yaw_rad = _running_sum(_middles(self._rate_radps)) / _STEPS_PER_S
        steps_m = _middles(self._speed_mps) * np.exp(1j * _middles(self._yaw_rad)) / _STEPS_PER_S
        self._place_m = _running_sum(steps_m)

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""
        rounds, into_s = np.divmod(elapsed_s, self._round_s)
        place_m, yaw_rad, speed_mps, rate_radps = (
            np.interp(into_s, self._time_s, values)
            for values in (self._place_m, self._yaw_rad, self._speed_mps, self._rate_radps)
        )
        # Each round turns the next about one fixed point.
        pivot_m = self._place_m[-1] / (1 - np.exp(1j * self._yaw_rad[-1]))
        turned_rad = rounds * self._yaw_rad[-1]
        base_m = pivot_m + (place_m - pivot_m) * np.exp(1j * turned_rad)
        base_m *= np.exp(1j * self._first_yaw_rad)
        yaw_rad += self._first_yaw_rad + turned_rad
        return robot_motion(base_m, yaw_rad, speed_mps, rate_radps)


def robot_motion(base_m: Array, yaw_rad: Array, speed_mps: Array, rate_radps: Array) -> Motion:
    """Carry the antenna on a differential drive, in a street that runs east."""
    forward, arm_m = np.exp(1j * yaw_rad), complex(*ROBOT_LEVER_ARM_M[:2])
    return Motion(
        base_m=_vectors(base_m),
        yaw_rad=yaw_rad,
        speed_mps=speed_mps,
        antenna_m=_vectors(base_m + arm_m * forward),
        antenna_mps=_vectors((speed_mps + 1j * rate_radps * arm_m) * forward),
        along_m=(base_m.real + _SIDE_M / 4) % LAP_M,
        street=_vectors(np.ones(len(base_m))),
        rate_radps=np.outer(rate_radps, UP),
    )
