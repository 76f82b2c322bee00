# SPDX-License-Identifier: Apache-2.0
"""The vehicle's blocks of the state: heading and wheel scale, and the sensors' errors."""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from lqlc_ros.estimation.filter.state import State
from lqlc_ros.estimation.odometry.integration import GRADE_LENGTH_M, GRADE_SIGMA, Leg
from lqlc_ros.estimation.vehicle import HEADING_AT, Calibration, Window
from lqlc_ros.gnss.constants import Array

# East and north of the forward axis, times the wheels' scale. Motion is linear in these two, so
# the filter needs no heading to start from.
HEADING = 'heading'
GYRO, LEVER_ARM, GRADE, TIME_OFFSET = 'gyro', 'lever_arm', 'grade', 'time_offset'
BLOCKS = HEADING, GYRO, LEVER_ARM, GRADE, TIME_OFFSET  # in the order of `Calibration`

GYRO_SIGMA = np.array([0.03, 0.03, 0.0])  # an uncalibrated gyro's bias and scale
# The odometry's may be a calibrated gyro's, or come from a vague track width and unequal radii.
WHEEL_YAW_SIGMA = np.array([0.01, 0.1, 0.005])
GYRO_WALK = np.array([2e-5, 1e-4, 0.0])  # as it warms up
SCALE_WALK = 1e-4  # per root metre: tyres warm up, and the ground changes
STATED_LEVER_ARM_SIGMA_M, UNKNOWN_LEVER_ARM_SIGMA_M = 0.05, 1.0
TIME_OFFSET_SIGMA_S, TIME_OFFSET_WALK_S = 0.1, 5e-4


def forget_heading(state: State) -> None:
    """Let the vehicle face any way."""
    state.renew(HEADING, np.full(2, -1), np.zeros(2), 1.0)


def forget_gyro(state: State, window: Window) -> None:
    """Start the yaw rate's errors afresh."""
    state.renew(GYRO, np.full(3, -1), np.zeros(3), 0.0)
    state.covariance_of(GYRO)[:] = np.diag(GYRO_SIGMA if window.is_gyro else WHEEL_YAW_SIGMA) ** 2
    state.set_process(GYRO, GYRO_WALK)


def follow_sensors(state: State, window: Window, last: Window | None) -> None:
    """Add the blocks, or renew those whose sensor has changed."""
    if not last:
        forget_heading(state)
        state.add(GRADE, np.zeros(1), GRADE_SIGMA)
        state.add(TIME_OFFSET, np.zeros(1), TIME_OFFSET_SIGMA_S)
        state.set_process(TIME_OFFSET, TIME_OFFSET_WALK_S)
    if not last or last.is_gyro != window.is_gyro:
        forget_gyro(state, window)
    if not last or last.lever_arm_m != window.lever_arm_m:
        arm_m = np.array(window.lever_arm_m[:2] or (0.0, 0.0))
        sigma_m = STATED_LEVER_ARM_SIGMA_M if window.lever_arm_m else UNKNOWN_LEVER_ARM_SIGMA_M
        state.renew(LEVER_ARM, np.full(2, -1), arm_m, sigma_m)


def turn(state: State, leg: Leg) -> None:
    """Move the heading and the grade on to a leg's end."""
    rotation, distance_m = cmath.rect(1.0, leg.turn_rad[-1]), leg.distance_m[-1]
    heading = complex(*state[HEADING]) * rotation
    partials = {
        HEADING: planar(np.array([rotation, 1j * rotation])),
        GYRO: planar(1j * heading * leg.turn_partials[-1]),
    }
    variance = leg.turn_variance[-1]
    shocks = planar(
        heading * np.array([1j * math.sqrt(variance), SCALE_WALK * math.sqrt(distance_m)])
    )
    state.move(HEADING, np.array([heading.real, heading.imag]), partials, shocks @ shocks.T)
    kept = math.exp(-distance_m / GRADE_LENGTH_M)
    state.move(GRADE, state[GRADE] * kept, {GRADE: kept}, GRADE_SIGMA**2 * (1 - kept**2))


def planar(vectors: Array) -> Array:
    """Give complex numbers as the columns of a real matrix."""
    return np.array([vectors.real, vectors.imag])


def indices(blocks: Mapping[str, slice]) -> Array:
    """Tell where a `Calibration`'s numbers lie in the state."""
    return np.array([n for name in BLOCKS for n in range(blocks[name].start, blocks[name].stop)])


def calibration_in(blocks: Mapping[str, slice], mean: Array, covariance: Array) -> Calibration:
    """Read the vehicle's blocks."""
    at = indices(blocks)
    east, north, *gyro, forward_m, left_m, grade, offset_s = mean[at].tolist()
    return Calibration(
        complex(east, north), np.array(gyro), complex(forward_m, left_m), grade, offset_s,
        covariance.take(at, axis=0).take(at, axis=1),
    )  # fmt: skip


def yaw_sigma_rad(calibration: Calibration) -> float:
    """Give the heading's uncertainty as an angle, which is infinite until it has a direction."""
    (ee, en), (_, nn) = calibration.covariance[HEADING_AT, HEADING_AT].tolist()
    east, north = calibration.heading.real, calibration.heading.imag
    square = east * east + north * north
    # The wheels' scale is near one, so a short vector is noise and must not seem certain.
    if not square > (ee + nn) * 4 or square < 0.25:
        return math.inf
    return math.sqrt(abs(ee * north * north - 2 * en * east * north + nn * east * east)) / square
