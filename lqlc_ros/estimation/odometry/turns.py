# SPDX-License-Identifier: Apache-2.0
"""Whether the yaw rate turns the way that the satellites see the vehicle turn.

The check stands outside the filter, so that no wrong state can sway it and every hypothesis
shares what it has found. It dead-reckons with each common mistake undone, and counts which
version misses the Doppler velocity. On a straight none does, and the verdict stands.
"""

import math

import numpy as np

from lqlc_ros.estimation.odometry.integration import Rate
from lqlc_ros.estimation.vehicle import OdometryState, Window
from lqlc_ros.gnss.constants import Array

_GAINS = np.array([1.0, -1.0, 0.0, math.pi / 180, -math.pi / 180])
_VERDICTS = (
    OdometryState.IN_USE,
    OdometryState.WRONG_SIGN,
    OdometryState.WRONG_TURNS,
    OdometryState.IN_DEGREES,
    OdometryState.IN_DEGREES,
)
MEMORY_S = 5.0  # of the heading that each version has found
TOLERANCE = 0.15  # of the speed, for what bias, scale and stamps do in that time
UNKNOWN_SWAY_MPS = 0.25  # of an antenna whose lever arm nobody has stated
MISS_SIGMAS = 2.0
VERDICT_S = 1.5  # of misses that another version does not have
SHOWN_TURN_RAD = 0.2  # within `MEMORY_S`: more than a bias, so the yaw rate is not dead

_MOST_MISSES_S = 3 * VERDICT_S  # so that a mended gyro is soon believed
_LEAST_WEIGHT = 1e-9


class TurnCheck:
    """Compares the epochs' own velocities with the odometry."""

    def __init__(self) -> None:
        """Believe the yaw rate."""
        self._heading = np.zeros(len(_GAINS), complex)  # weighted sums
        self._misses_s = np.zeros(len(_GAINS))
        self._last_ns = 0
        self._is_gyro = False
        self._turn_rad = self._unseen_s = 0.0  # of no account once it has shown a turn

    def judge(self, window: Window, velocity_mps: Array, covariance: Array) -> Window:
        """Take an epoch's ENU velocity, which may be NaN, and name any fault in its window."""
        dt_s, self._last_ns = (window.epoch_ns - self._last_ns) * 1e-9, window.epoch_ns
        if window.is_gyro != self._is_gyro:
            self._is_gyro = window.is_gyro
            self._misses_s[:] = self._turn_rad = self._unseen_s = 0.0
        if window.fault or not 0 < dt_s < MEMORY_S:
            self._heading[:] = 0.0
        else:
            self._follow(window, dt_s, velocity_mps, covariance)
        best = int(self._misses_s.argmin())
        if window.fault:
            return window
        if self._misses_s[0] - self._misses_s[best] >= VERDICT_S:
            return window._replace(fault=_VERDICTS[best])
        if self._unseen_s >= VERDICT_S and abs(self._turn_rad) < SHOWN_TURN_RAD:
            return window._replace(fault=OdometryState.NO_TURNS)
        return window

    def _follow(self, window: Window, dt_s: float, velocity_mps: Array, covariance: Array) -> None:
        wheels, gyro = (
            Rate.of(x, window.epoch_ns, 0.0) for x in (window.velocity_mps, window.yaw_rate_radps)
        )
        count = min(math.ceil(dt_s / max(gyro.period_s, 0.01)), 500)
        turn_rad = gyro.at((np.arange(count) + 0.5) * (-dt_s / count)).sum() * dt_s / count
        self._heading *= np.exp(1j * turn_rad * _GAINS - dt_s / MEMORY_S)
        if abs(self._turn_rad) < SHOWN_TURN_RAD:
            self._turn_rad = self._turn_rad * math.exp(-dt_s / MEMORY_S) + turn_rad
        seen_mps, now_s = complex(*velocity_mps[:2].tolist()), np.zeros(1)
        variance = (covariance[0, 0] + covariance[1, 1]) / 2 + abs(TOLERANCE * seen_mps) ** 2
        if not variance > 0:
            return
        rate_radps = gyro.around(now_s)
        arm_m = complex(*window.lever_arm_m[:2])
        if not window.lever_arm_m:
            variance += min(abs(rate_radps[0]), UNKNOWN_SWAY_MPS) ** 2
        own_mps = wheels.around(now_s) + 1j * arm_m * rate_radps * _GAINS
        share, weight = min(dt_s, 1.0), np.abs(self._heading)
        # The heading is itself only as good as the velocities that gave it.
        spread = variance + np.abs(own_mps).min() ** 2 / (weight.max() + _LEAST_WEIGHT)
        miss_mps = np.abs(seen_mps - self._heading / (weight + _LEAST_WEIGHT) * own_mps)
        is_miss = miss_mps**2 > MISS_SIGMAS**2 * spread
        self._misses_s += share * is_miss
        if is_miss[0] and 2 * abs(abs(seen_mps) - abs(own_mps[0])) < miss_mps[0]:
            self._unseen_s += share
        self._misses_s = np.minimum(self._misses_s - self._misses_s.min(), _MOST_MISSES_S)
        self._heading += (
            share / variance * seen_mps * own_mps.conj() * _plausible(own_mps, seen_mps)
        )


def _plausible(own_mps: Array, seen_mps: complex) -> Array:
    """Scale down a version whose antenna would be faster than the one seen."""
    return np.minimum(abs(seen_mps) / (np.abs(own_mps) + _LEAST_WEIGHT), 1.0)
