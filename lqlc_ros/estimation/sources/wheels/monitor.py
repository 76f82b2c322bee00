# SPDX-License-Identifier: Apache-2.0
"""Whether the satellites bear the odometry out, and how noisy its turns are.

Odometry is so precise that, once fused, it would outvote the Doppler shifts that show it wrong.
So on any suspicion it steps aside, and the filter's motion from satellites alone decides.
A false alarm then costs a moment of GNSS alone.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.robust import linear
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE
from lqlc_ros.estimation.sources.gnss.epoch import Epoch, has_enough
from lqlc_ros.estimation.sources.wheels.preintegration import Preintegrated
from lqlc_ros.estimation.sources.wheels.status import OdometryState
from lqlc_ros.estimation.sources.wheels.tuning import TUNING
from lqlc_ros.gnss.constants import Array

# The versions of the yaw rate that `TurnCheck` tries, and what it means if one fits best.
_GAINS = np.array([1.0, -1.0, 0.0, math.pi / 180, -math.pi / 180])
_VERDICTS = (
    OdometryState.IN_USE,
    OdometryState.WRONG_SIGN,
    OdometryState.WRONG_TURNS,
    OdometryState.IN_DEGREES,
    OdometryState.IN_DEGREES,
)


class Level(NamedTuple):
    """A level vector of the antenna's motion."""

    mean: Array
    covariance: Array

    def sigmas_from(self, mean: Array, covariance: Array) -> float:
        """The Mahalanobis distance from another."""
        return linear.sigmas(mean - self.mean, covariance + self.covariance)


class Agreement:
    """Decides when the odometry is used.

    Attributes:
        fault: `IN_USE` if there is none.
    """

    def __init__(self) -> None:
        """Believe the odometry."""
        self.fault = OdometryState.IN_USE
        self._aside_s = self._against_s = 0.0
        self._was_rejected = False
        self._misses, self._samples = 0j, 1.0  # fading sums

    @property
    def _summed_sigmas(self) -> float:
        return abs(self._misses) / math.sqrt(self._samples)

    @property
    def has_lasted(self) -> bool:
        """Whether the fault is no mere moment's."""
        return self._against_s >= TUNING.lasting_s

    def admits(self, epoch: Epoch, expected_mps: Level, *, has_jumped: bool) -> bool:
        """Tell whether an epoch may use the odometry."""
        kept, new = math.exp(-epoch.dt_s / TUNING.memory_s), min(epoch.dt_s, 1.0)
        self._misses, self._samples = self._misses * kept, self._samples * kept**2 + new
        seen_mps, sigmas = epoch.velocity_mps[:2], 0.0
        if not math.isnan(seen_mps[0]):
            sigmas = expected_mps.sigmas_from(seen_mps, epoch.velocity_covariance[:2, :2])
            # Capped, so that the sum soon forgets a gross miss.
            size = new * min(sigmas, TUNING.fault_sigmas) / epoch.reflection_factor
            self._misses += cmath.rect(size, math.atan2(*(seen_mps - expected_mps.mean)))
        was_rejected, self._was_rejected = self._was_rejected or has_jumped, False
        if not has_enough(epoch.signals.sat):
            return not self.has_lasted  # nothing could decide
        if was_rejected or max(sigmas, self._summed_sigmas) > TUNING.miss_sigmas:
            self._aside_s = max(self._aside_s, TUNING.lasting_s / 2)
        return self._aside_s <= 0

    def note_fused(self, residual: Array) -> None:
        """Take the level displacement's residual in scales; phases may have outvoted it."""
        sigmas = math.hypot(*residual) / math.sqrt(len(residual) * LOGISTIC_VARIANCE)
        self._was_rejected = sigmas > TUNING.miss_sigmas
        self.fault, self._aside_s, self._against_s = OdometryState.IN_USE, 0.0, 0.0

    def judge(self, epoch: Epoch, expected_m: Level, length_m: float, seen_m: Level) -> None:
        """Take the filter's displacement at an epoch that did without the odometry."""
        covariance = seen_m.covariance * epoch.reflection_factor
        miss_m, surplus_m = seen_m.mean - expected_m.mean, math.hypot(*seen_m.mean) - length_m
        sigma_m = math.sqrt(abs(covariance.trace() / 2)) + TUNING.rest_walk_m
        allowed_m = TUNING.fault_sigmas * sigma_m + TUNING.scale_tolerance * length_m
        is_other_speed = abs(surplus_m) > allowed_m
        sigmas = max(expected_m.sigmas_from(seen_m.mean, covariance), self._summed_sigmas)
        if not (is_other_speed or sigmas > TUNING.fault_sigmas):
            self._aside_s -= epoch.dt_s
            if self._aside_s <= 0:
                self._against_s = 0.0
            return
        if is_other_speed or 2 * surplus_m**2 > miss_m @ miss_m:
            self.fault = OdometryState.CARRIED if surplus_m > 0 else OdometryState.SLIPPING
        elif not self.fault:
            self.fault = OdometryState.DISAGREES
        self._against_s += min(epoch.dt_s, TUNING.lasting_s / 2)  # one epoch never makes it last
        self._aside_s = TUNING.lasting_s / 2
        if self.has_lasted:
            self._aside_s, self._misses = TUNING.memory_s, 0j


class Scrub:
    """Learns how much the yaw rate errs beyond a gyro's. Wheels scrub, and seldom say so.

    Attributes:
        rad2_per_m: The variance that the heading gains.
    """

    def __init__(self) -> None:
        """Expect a gyro."""
        self.rad2_per_m = 0.0
        self._corrected_rad = self._expected_rad2 = self._way_m = 0.0  # fading sums

    def follow(self, epoch: Epoch, change_rad: float, expected_rad2: float, way_m: float) -> None:
        """Take an update's correction of the heading. They all go one way while it lags."""
        kept = math.exp(-epoch.dt_s / TUNING.memory_s)
        self._corrected_rad = self._corrected_rad * kept + change_rad / epoch.reflection_factor
        self._expected_rad2 = self._expected_rad2 * kept**2 + max(expected_rad2, 0.0)
        self._way_m = self._way_m * kept + way_m
        excess_rad2 = self._corrected_rad**2 - TUNING.explained_sigmas**2 * self._expected_rad2
        self.rad2_per_m *= math.exp(-way_m / TUNING.scrub_length_m)
        self.rad2_per_m = max(self.rad2_per_m, excess_rad2 / (self._way_m + 1.0))


class TurnCheck:
    """Checks that the yaw rate turns the way that the satellites see the vehicle turn.

    It does not read the filter's state, so that no wrong state can sway it. It dead-reckons with
    each common mistake undone, and counts which version misses the Doppler velocity. On a
    straight none does, and the verdict stands.
    """

    def __init__(self) -> None:
        """Believe the yaw rate."""
        self._heading = np.zeros(len(_GAINS), complex)  # weighted sums
        self._misses_s = np.zeros(len(_GAINS))
        self._turn_rad = self._unseen_s = 0.0

    @property
    def fault(self) -> OdometryState:
        """The verdict; `IN_USE` if there is no fault."""
        best = self._misses_s.argmin()
        if self._misses_s[0] - self._misses_s[best] >= TUNING.lasting_s:
            return _VERDICTS[best]
        return OdometryState.NO_TURNS if self._unseen_s >= TUNING.lasting_s else _VERDICTS[0]

    def interrupt(self) -> None:
        """Forget the headings, as samples are missing."""
        self._heading = np.zeros(len(_GAINS), complex)

    def turn(self, turn_rad: float, dt_s: float) -> None:
        """Take a step's turn, as the yaw rate tells it with no calibration."""
        kept = math.exp(-dt_s / TUNING.memory_s)
        self._heading = self._heading * np.exp(1j * turn_rad * _GAINS) * kept
        self._turn_rad = self._turn_rad * kept + turn_rad
        if abs(self._turn_rad) > TUNING.shown_turn_rad:
            self._unseen_s = -math.inf  # that is more than a bias, so the yaw rate is not dead

    def compare(self, epoch: Epoch, motion: Preintegrated, arm_m: tuple[float, ...]) -> None:
        """Take an epoch, and the odometry's uncalibrated rates at it."""
        velocity_mps, rate_radps = motion.twist.velocity_mps, motion.raw_rate_radps
        seen_mps = complex(*epoch.velocity_mps[:2])
        variance = epoch.velocity_covariance[:2, :2].trace() / 2
        variance += abs(TUNING.scale_tolerance * seen_mps) ** 2
        if not variance > 0:
            return
        if not arm_m:
            variance += min(abs(rate_radps), TUNING.sway_mps) ** 2
        own_mps = velocity_mps + 1j * complex(*arm_m[:2]) * rate_radps * _GAINS
        new_s, weight, speed_mps = min(epoch.dt_s, 1.0), abs(self._heading) + 1e-9, abs(own_mps)
        # The heading is itself only as good as the velocities that gave it.
        spread = variance + speed_mps.min() ** 2 / weight.max()
        miss_mps = np.abs(seen_mps - self._heading / weight * own_mps)
        is_miss = miss_mps**2 > TUNING.turn_miss_sigmas**2 * spread
        if is_miss[0] and 2 * abs(abs(seen_mps) - speed_mps[0]) < miss_mps[0]:
            self._unseen_s += new_s
        misses_s = self._misses_s + new_s * is_miss
        # Capped, so that a mended gyro is soon believed.
        self._misses_s = np.minimum(misses_s - misses_s.min(), TUNING.memory_s)
        # A version whose antenna would be faster than the one seen counts for less.
        plausible = np.minimum(abs(seen_mps) / (speed_mps + 1e-9), 1.0)
        self._heading = self._heading + new_s / variance * seen_mps * own_mps.conj() * plausible
