# SPDX-License-Identifier: Apache-2.0
"""What is known of the motion without satellites: rest, and that wheels roll straight ahead."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import IMU_VELOCITY, POSITION, VELOCITY
from lqlc_ros.estimation.propagation.strapdown import EARTH_RADPS, FORCE, RATE, integral
from lqlc_ros.estimation.robust.linear import sigmas
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.gnss.epoch import Epoch, has_enough
from lqlc_ros.estimation.sources.inertial import model
from lqlc_ros.estimation.sources.inertial.model import AT, ATTITUDE, INERTIAL, SIZE
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.window import Reading
from lqlc_ros.geometry.gravity import gravity_mps2
from lqlc_ros.geometry.rotations import cross_matrix, from_euler, levelling
from lqlc_ros.gnss.constants import Array

MOVES_SIDEWAYS = 'moves_sideways'  # a label, which wheels that tell of such motion set


class Rows(NamedTuple):
    """Measurements of the IMU's blocks."""

    innovation: Array
    jacobian: Array  # by `INERTIAL`
    variance: Array

    def sigmas(self, state: State) -> float:
        """By how many the state misses them."""
        spread = self.jacobian @ state.covariance_of(INERTIAL) @ self.jacobian.T
        return sigmas(self.innovation, spread + np.diag(self.variance))

    def measurement(self, deweighting: float = 1.0) -> Measurement:
        """As the filter takes them."""
        scale = np.sqrt(self.variance / LOGISTIC_VARIANCE)
        return Measurement(
            self.innovation, {INERTIAL: self.jacobian}, scale, TWO_SIDED, deweighting
        )


def at_rest(state: State) -> Rows:
    """No velocity, and no angular rate but the Earth's."""
    reading: Reading = state.labels[ATTITUDE].reading
    span_s = max(-reading.time_s[0], 1e-3)
    mean_radps = integral(reading.time_s, reading.samples[:, RATE])[-1] / span_s
    bias_radps = mean_radps - EARTH_RADPS @ state[ATTITUDE] - state[model.BIAS][RATE]
    jacobian = np.zeros((6, SIZE))
    jacobian[:3, AT[IMU_VELOCITY]] = jacobian[3:, model.GYRO_BIAS_AT] = np.eye(3)
    rocked_rad = reading.rocking * TUNING.rocking[1] / 2
    rate_variance = (reading.density[RATE] ** 2 + rocked_rad**2 / TUNING.recent_s) / span_s
    variance = np.concatenate([np.full(3, TUNING.rest_sigma_mps**2), rate_variance])
    return Rows(np.concatenate([-state[IMU_VELOCITY], bias_radps]), jacobian, variance)


def _acceleration(own: State, main: State) -> Rows:
    """The last second's mean, which is zero at rest."""
    reading, attitude = own.labels[ATTITUDE].reading, own[ATTITUDE]
    force_mps2 = attitude @ model.corrected(own, reading.recent_mean)[FORCE]
    jacobian = np.zeros((3, SIZE))
    jacobian[:, AT[ATTITUDE]] = cross_matrix(-force_mps2)
    jacobian[:, AT[model.BIAS]][:, FORCE] = -attitude
    variance = (reading.density[FORCE].max() ** 2 + TUNING.rocking[0] ** 2) / TUNING.recent_s
    return Rows(-force_mps2 - gravity_mps2(main[POSITION]), jacobian, np.full(3, variance))


def holding_still(state: State) -> Measurement:
    """No velocity, for a filter that does not yet have the IMU's blocks."""
    scale = np.full(3, TUNING.rest_sigma_mps / math.sqrt(LOGISTIC_VARIANCE))
    return Measurement(-state[VELOCITY], {VELOCITY: np.eye(3)}, scale, TWO_SIDED)


class Standstill(NamedTuple):
    """Tells rest from smooth cruising, which feels the same to an IMU."""

    is_at_rest: bool = False
    moving_rocking: float = 0.1  # the usual `Reading.rocking` in motion
    top_speed_mps: float = 0.0  # lately

    def after(self, own: State, main: State, epoch: Epoch | None, dt_s: float) -> 'Standstill':
        """Judge a step. `own` has the IMU's blocks, and may be the `main` state."""
        rocking, speed_mps = own.labels[ATTITUDE].reading.rocking, math.hypot(*main[VELOCITY])
        top_mps = max(self.top_speed_mps * math.exp(-dt_s / TUNING.braking_memory_s), speed_mps)
        is_moving, is_sure = _is_moving_and_sure(main, epoch)
        if is_moving:
            # It follows a quartile, lest a few bends make cruising seem hushed.
            pull = 1 if rocking > self.moving_rocking else -3
            step = min(dt_s / TUNING.quartile_time_s, 0.2) * pull
            return Standstill(False, self.moving_rocking * math.exp(step), top_mps)
        has_stopped = own is main and (self.is_at_rest or speed_mps < top_mps / 2 or is_sure)
        is_hushed = has_stopped and rocking * TUNING.quieter_factor < self.moving_rocking
        is_quiet = is_hushed or (rocking < 1 and (is_sure or self.is_at_rest))
        return Standstill(bool(is_quiet and self._fits(own, main)), self.moving_rocking, top_mps)

    def _fits(self, own: State, main: State) -> bool:
        # While the yaw is sought, the IMU's velocity means little until it has been at rest.
        kept = slice(0 if own is main or self.is_at_rest else 3, None)
        still = Rows(*(x[kept] for x in at_rest(own)))
        # Steady braking is as quiet as rest.
        return max(still.sigmas(own), _acceleration(own, main).sigmas(own)) < TUNING.fault_sigmas


def _is_moving_and_sure(state: State, epoch: Epoch | None) -> tuple[bool, bool]:
    """Tell whether the predicted or the Doppler velocity shows motion, and whether one could."""
    covariance = state.covariance_of(VELOCITY)
    is_moving = sigmas(state[VELOCITY], covariance) > TUNING.fault_sigmas
    is_sure = covariance.trace() < 3 * TUNING.known_speed_mps**2
    if epoch and np.isfinite(epoch.velocity_mps[0]):
        covariance = epoch.velocity_covariance * epoch.reflection_factor**2
        is_moving |= sigmas(epoch.velocity_mps, covariance) > TUNING.fault_sigmas
        is_sure |= covariance[:2, :2].trace() < 2 * TUNING.known_speed_mps**2
    return is_moving, bool(is_sure)


class Rolling(NamedTuple):
    """Applies a wheeled vehicle's constraints, and finds its axes anew if they never hold."""

    missed_s: float = 0.0
    reversed_m: float = 0.0
    held_s: float = 0.0  # for how long they have held in motion

    def after(
        self, state: State, epoch: Epoch | None, dt_s: float
    ) -> tuple['Rolling', Measurement | None]:
        """Judge a step, and form its rows."""
        base = model.base_velocity(state)
        rows, reversed_m = _rolling(state, base), max(self.reversed_m - base.value[0] * dt_s, 0.0)
        deweighting = min(dt_s / TUNING.slip_time_s, 1.0)
        if not (epoch and has_enough(epoch.signals.sat)):
            return self, rows.measurement(deweighting)  # a miss is then more likely the IMU's
        is_miss = rows.sigmas(state) > TUNING.fault_sigmas or not _is_upright(state)
        missed_s = self.missed_s + dt_s if is_miss else max(self.missed_s - dt_s, 0.0)
        is_lost = (
            missed_s > min(self.held_s, TUNING.miss_memory_s) or reversed_m > TUNING.reversing_m
        )
        speed_sigmas = sigmas(state[IMU_VELOCITY], state.covariance_of(IMU_VELOCITY))
        has_direction = speed_sigmas * TUNING.misalignment_sigma_rad > 1
        if is_lost and has_direction:
            model.misalign(state, _travel_axes(state))
            return Rolling(), None
        measured = None if is_miss else rows.measurement(deweighting)
        held_s = self.held_s + dt_s * (has_direction and not is_miss)
        return Rolling(missed_s, reversed_m, held_s), measured


def is_misaligned(state: State) -> bool:
    """Tell whether the vehicle travels far from the axis that the mounting states."""
    return bool(state[model.MISALIGNMENT].trace() < 1 + 2 * math.cos(TUNING.misaligned_rad))


def _rolling(state: State, base: model.Linear) -> Rows:
    """No velocity sideways or upwards, at the base frame."""
    reading, kept = state.labels[ATTITUDE].reading, slice(1 + (MOVES_SIDEWAYS in state.labels), 3)
    across_mps2 = base.value[0] * (model.rate_radps(state) @ state[model.MISALIGNMENT])[2]
    variance = TUNING.slip_sigma_mps**2 + (TUNING.slip_per_acceleration_s * across_mps2) ** 2
    imu_m = state[model.IMU_POSITION]
    variance += reading.trend_variance[RATE].mean() * (imu_m @ imu_m)
    forward_mps = base.value[0]
    variance += (TUNING.slip_angle_rad * forward_mps) ** 2
    # Jolts turn the body and the velocity apart, and would seem to tell the speed. So sideways it
    # is the slip's angle that is measured, and upwards only what does not go with the speed.
    forward, _, upward = base.covariance(state)[0]
    sideways = base.value[1] * forward_mps / (forward_mps**2 + TUNING.crawl_mps**2)
    jacobian = base.jacobian - np.outer([0.0, sideways, upward / forward], base.jacobian[0])
    return Rows(-base.value[kept], jacobian[kept], np.full(3, variance)[kept])


def _is_upright(state: State) -> bool:
    x, y, z = state.labels[ATTITUDE].reading.recent_mean[FORCE] @ state[model.MISALIGNMENT]
    return bool(z > math.hypot(x, y))


def _travel_axes(state: State) -> Array:
    """The misalignment for which the vehicle is now driving straight ahead, and upright."""
    reading: Reading = state.labels[ATTITUDE].reading
    upright = state[model.MISALIGNMENT]
    if not _is_upright(state):
        upright = upright @ levelling(reading.recent_mean[FORCE] @ upright).T
    x, y, z = state[IMU_VELOCITY] @ state[ATTITUDE] @ upright
    return upright @ from_euler(0.0, math.atan2(-z, math.hypot(x, y)), math.atan2(y, x))
