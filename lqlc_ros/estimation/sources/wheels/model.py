# SPDX-License-Identifier: Apache-2.0
"""The vehicle's blocks of the state, and the antenna's motion that the odometry implies."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import TURN
from lqlc_ros.estimation.sources.learnt import Names
from lqlc_ros.estimation.sources.wheels.preintegration import Preintegrated
from lqlc_ros.estimation.sources.wheels.samples import Window
from lqlc_ros.estimation.sources.wheels.tuning import TUNING
from lqlc_ros.gnss.constants import Array

# East and north of the forward axis, times the wheels' scale. Motion is linear in these two, so
# the filter needs no heading to start from.
FORWARD = 'forward'
GYRO = 'gyro'  # the yaw rate's error per second, per radian and per metre
GYRO_OFFSET, WHEEL_OFFSET = 'gyro_time_offset', 'wheel_time_offset'
LEVER_ARM, GRADE = 'lever_arm', 'grade'
SENSOR_ERRORS = GYRO, GYRO_OFFSET, WHEEL_OFFSET  # as in the Jacobians of `Preintegrated`
VEHICLE = FORWARD, *SENSOR_ERRORS, LEVER_ARM, GRADE
_FORWARD_AT, _ERRORS_AT, _LEVER_ARM_AT, _GRADE_AT = slice(2), slice(2, 7), slice(7, 9), 9


def stored_names(*, is_gyro: bool) -> Names:
    """What the blocks are called from one run to the next."""
    source = 'gyro' if is_gyro else 'wheel'
    return {
        GYRO: f'{source}_yaw_errors',
        GYRO_OFFSET: f'{source}_yaw_time_offset_s',
        WHEEL_OFFSET: 'wheel_time_offset_s',
        LEVER_ARM: 'lever_arm_m',
    }


def forget_heading(state: State) -> None:
    """Let the vehicle face any way."""
    state.add(FORWARD, np.zeros(2), 1.0)


def forget_gyro(state: State, window: Window) -> None:
    """Start the yaw rate's errors afresh."""
    sigma = TUNING.gyro_sigma if window.is_gyro else TUNING.wheel_yaw_sigma
    state.add(GYRO, np.zeros(3), np.array(sigma), np.array(TUNING.gyro_walk))
    state.add(GYRO_OFFSET, np.zeros(1), TUNING.time_offset_sigma_s, TUNING.time_offset_walk_s)


def follow_sensors(state: State, window: Window, last: Window | None) -> Names:
    """Add the blocks, in the order of `VEHICLE`, or renew those whose sensor has changed.

    Returns:
        Those that are new and may have stored values.
    """
    new = []
    if not last:
        forget_heading(state)
    if not last or last.is_gyro != window.is_gyro:
        forget_gyro(state, window)
        new += [GYRO, GYRO_OFFSET]
    if not last:
        state.add(WHEEL_OFFSET, np.zeros(1), TUNING.time_offset_sigma_s, TUNING.time_offset_walk_s)
        new += [WHEEL_OFFSET]
    if not last or last.lever_arm_m != window.lever_arm_m:
        arm_m = np.array(window.lever_arm_m[:2] or (0.0, 0.0))
        state.add(LEVER_ARM, arm_m, TUNING.lever_arm_sigma_m if window.lever_arm_m else 1.0)
        new += [LEVER_ARM]
    if not last:
        state.add(GRADE, np.zeros(1), TUNING.grade_sigma)
    return {block: stored_names(is_gyro=window.is_gyro)[block] for block in new}


def turn(state: State, motion: Preintegrated) -> None:
    """Move the heading and the grade on to the interval's end."""
    if TURN not in state:
        state.add(TURN, np.zeros(1), 0.0)
    turn_jacobian = {SENSOR_ERRORS: motion.turn_jacobian}
    state.move(TURN, np.array([motion.turn_rad]), turn_jacobian, motion.turn_variance)
    state.label(TURN, motion.twist.yaw_rate_radps)
    rotation = cmath.rect(1.0, motion.turn_rad)
    forward = planar(complex(*state[FORWARD]) * rotation * np.array([1, 1j]))
    jacobian = {FORWARD: planar(rotation * np.array([1, 1j])), TURN: forward[:, 1:]}
    stretch = forward[:, :1] * forward[:, 0] * (TUNING.scale_walk**2 * motion.distance_m)
    state.move(FORWARD, forward[:, 0], jacobian, stretch)
    kept = math.exp(-motion.distance_m / TUNING.grade_length_m)
    state.move(GRADE, state[GRADE] * kept, {GRADE: kept}, TUNING.grade_sigma**2 * (1 - kept**2))


def planar(vectors: Array) -> Array:
    """Complex numbers as the columns of a real matrix."""
    return np.array([vectors.real, vectors.imag])


def yaw_variance(state: State) -> float:
    """The heading's variance as an angle, which is infinite until it has a direction."""
    (east, north), (ee, en, _, nn) = state[FORWARD].flat, state.covariance_of(FORWARD).flat
    square = east**2 + north**2
    # The wheels' scale is near one, so a short vector is noise and must not seem certain.
    if not square > max(4 * (ee + nn), 0.5**2):
        return math.inf
    return abs(north**2 * ee - 2 * east * north * en + east**2 * nn) / square**2


def scale(state: State) -> tuple[float, float]:
    """The true speed over the wheels', and its variance. It needs a heading."""
    length = math.hypot(*state[FORWARD])
    return length, abs(state[FORWARD] @ state.covariance_of(FORWARD) @ state[FORWARD]) / length**2


def is_known(yaw_variance: float, *, was_known: bool) -> bool:
    """Tell whether a heading may be claimed. It must not come and go."""
    return yaw_variance < (TUNING.lost_heading_rad if was_known else TUNING.found_heading_rad) ** 2


class AntennaMotion(NamedTuple):
    """Six rows: the ENU displacement over the interval, and the velocity at its end."""

    values: Array
    jacobian: Array  # by `VEHICLE`
    variance: Array
    length_m: float  # of the level displacement as the wheels say, which needs no heading
    change_mps: float  # of the velocity, over the interval


def antenna_motion(state: State, motion: Preintegrated) -> AntennaMotion:
    """Model an interval, from a state that `turn` has moved to its end."""
    forward, arm_m = complex(*state[FORWARD]), complex(*state[LEVER_ARM])
    covariance, grade, twist = state.covariance_of(VEHICLE), state[GRADE][0], motion.twist
    # Vectors are in the vehicle's axes at the end.
    back, reach_m = cmath.rect(1.0, -motion.turn_rad), motion.path_m - arm_m
    moved_m = reach_m * back + arm_m
    end_mps = twist.velocity_mps + 1j * twist.yaw_rate_radps * arm_m
    change_mps = abs(end_mps - (motion.start_mps + 1j * motion.start_radps * arm_m) * back)

    body = np.zeros((2, len(covariance)), complex)
    body[0, _ERRORS_AT] = back * (motion.path_jacobian - 1j * reach_m * motion.turn_jacobian)
    body[1, _ERRORS_AT] = motion.velocity_jacobian + 1j * arm_m * motion.yaw_rate_jacobian
    body[:, _LEVER_ARM_AT] = np.outer([1 - back, 1j * twist.yaw_rate_radps], [1, 1j])
    # Until there is a heading these errors have no direction, and count as noise.
    vague = covariance[_FORWARD_AT, _FORWARD_AT].trace()
    unplaced = vague * (body @ covariance * body.conj()).sum(axis=1).real / 2
    level = forward * body
    if math.isinf(yaw_variance(state)):
        # A spin shows only the product of the heading and the lever arm, and must teach neither.
        by_arm = body[:, _LEVER_ARM_AT]
        swing = by_arm @ covariance[_LEVER_ARM_AT, _LEVER_ARM_AT] * by_arm.conj()
        unplaced += abs(forward) ** 2 * swing.sum(axis=1).real / 2
        level[:, _LEVER_ARM_AT] = 0.0
    level[:, _FORWARD_AT] = np.outer([moved_m, end_mps], [1, 1j])

    values, jacobian = np.zeros((2, 3)), np.zeros((2, 3, len(covariance)))
    jacobian[:, 0], jacobian[:, 1] = level.real, level.imag
    jacobian[:, 2, _GRADE_AT] = motion.forward_m, twist.velocity_mps.real
    values[:, :2] = jacobian[:, :2, _FORWARD_AT] @ state[FORWARD]
    values[:, 2] = grade * jacobian[:, 2, _GRADE_AT]

    moved_m2 = motion.path_variance + motion.turn_variance * abs(arm_m) ** 2 + TUNING.rest_walk_m**2
    velocity_variance = twist.speed_variance + (TUNING.path_walk_m * abs(end_mps) / 2) ** 2
    distance_m = motion.distance_m
    climb_m2 = TUNING.grade_sigma**2 * distance_m**3 / (distance_m + 3 / 2 * TUNING.grade_length_m)
    variance = np.array([[unplaced[0]] * 2 + [climb_m2], [unplaced[1]] * 2 + [0.0]])
    variance += [[moved_m2], [velocity_variance + (TUNING.still_mps / 2) ** 2]]
    rows = jacobian.reshape(values.size, -1)
    return AntennaMotion(values.ravel(), rows, variance.ravel(), abs(moved_m), change_mps)
