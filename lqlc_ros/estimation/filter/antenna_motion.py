# SPDX-License-Identifier: Apache-2.0
"""The antenna's motion that a leg of odometry implies, linearised in the vehicle's blocks."""

import cmath
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.filter.calibration import planar
from lqlc_ros.estimation.odometry.integration import Leg
from lqlc_ros.estimation.vehicle import (
    GRADE_AT,
    GYRO_AT,
    HEADING_AT,
    LEVER_ARM_AT,
    TIME_OFFSET_AT,
    Calibration,
)
from lqlc_ros.gnss.constants import Array

ROCKING_M, ROCKING_MPS = 0.005, 0.02  # of the antenna, even at rest
SWAY = 0.01  # of its speed, as the body rolls and pitches
SMOOTHING_SIGMA_S = 0.05  # the wheels' speed is an average, and so is a Doppler shift


class AntennaMotion(NamedTuple):
    """Six rows: the ENU displacement over a leg, and the velocity at its end."""

    values: Array
    partials: Array  # by the numbers of a `Calibration`
    variance: Array
    length_m: float  # of the level displacement, as the wheels say
    change_mps: float  # of the velocity, over the leg


def antenna_motion(leg: Leg, now: Calibration, span_s: float, dt_s: float) -> AntennaMotion:
    """Model a leg of `span_s` as the interval of `dt_s` that ends with it, and `now` holds at."""
    heading, arm_m, covariance = now.heading, now.lever_arm_m, now.covariance
    # Vectors are in the vehicle's axes at the end.
    back, rate_radps = cmath.rect(1.0, -leg.turn_rad[-1]), leg.yaw_rate_radps[-1]
    start_mps, end_mps = (leg.velocity_mps + 1j * leg.yaw_rate_radps * arm_m).tolist()
    start_mps, reach_m = start_mps * back, leg.path_m[-1] - arm_m
    step_m = reach_m * back + arm_m - start_mps * (span_s - dt_s)

    body = np.zeros((2, len(covariance)), complex)
    body[0, GYRO_AT] = back * (leg.path_partials[-1] - 1j * reach_m * leg.turn_partials[-1])
    body[:, LEVER_ARM_AT] = [[1 - back, 1j * (1 - back)], [1j * rate_radps, -rate_radps]]
    body[:, TIME_OFFSET_AT] = end_mps - start_mps, (end_mps - start_mps) / span_s
    # Until there is a heading these errors have no direction, and count as noise.
    vague = covariance[HEADING_AT, HEADING_AT].trace()
    unplaced = vague * (body @ covariance * body.conj()).sum(axis=1).real / 2
    level = heading * body
    level[:, HEADING_AT] = [[step_m, 1j * step_m], [end_mps, 1j * end_mps]]

    forward_m, forward_mps = leg.forward_m[-1], leg.velocity_mps[-1].real
    partials = np.zeros((6, len(covariance)))
    partials[0:2], partials[3:5] = planar(level[0]), planar(level[1])
    partials[[2, 5], GRADE_AT] = forward_m, forward_mps
    moved_m, moving_mps = heading * step_m, heading * end_mps
    values = [moved_m.real, moved_m.imag, now.grade * forward_m]
    values += [moving_mps.real, moving_mps.imag, now.grade * forward_mps]

    step_m2 = leg.path_m2[-1] + leg.turn_variance[-1] * abs(arm_m) ** 2 + ROCKING_M**2
    lag = (covariance[TIME_OFFSET_AT, TIME_OFFSET_AT] + SMOOTHING_SIGMA_S**2) / dt_s**2
    velocity_variance = leg.speed_variance[-1] + lag * abs(end_mps - start_mps) ** 2
    velocity_variance += ROCKING_MPS**2 + abs(SWAY * end_mps) ** 2
    variance = [step_m2 + unplaced[0]] * 2 + [step_m2 + leg.climb_m2[-1]]
    variance += [velocity_variance + unplaced[1]] * 2 + [velocity_variance]
    return AntennaMotion(
        np.array(values), partials, np.array(variance), abs(step_m), abs(end_mps - start_mps)
    )
