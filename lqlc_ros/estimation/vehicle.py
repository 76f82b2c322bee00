# SPDX-License-Identifier: Apache-2.0
"""What the filter is told of the vehicle, and what it finds.

A horizontal vector is a complex number: forward + i left, or east + i north.
"""

import math
from enum import IntEnum, IntFlag, auto
from typing import NamedTuple

from lqlc_ros.gnss.constants import Array

# The filter's own sigmas at which a heading is found, and lost again.
KNOWN_HEADING_RAD, LOST_HEADING_RAD = math.radians(7), math.radians(20)
# The heading is that of travel. No measurement shows how far off it a vehicle points.
CRAB_SIGMA_RAD = math.radians(0.5)


class OdometryState(IntEnum):
    """How the odometry stood at an epoch. The first two are used."""

    IN_USE = 0
    SEEKING_HEADING = 1
    SILENT = 2
    OTHER_TIME = 3
    NOT_FINITE = 4
    SLIPPING = 5
    CARRIED = 6
    DISAGREES = 7
    WRONG_SIGN = 8
    IN_DEGREES = 9
    WRONG_TURNS = 10
    NO_TURNS = 11

    @property
    def is_used(self) -> bool:
        """Whether the filter takes it."""
        return self <= OdometryState.SEEKING_HEADING

    @property
    def spoils_gyro(self) -> bool:
        """Whether the yaw rate's calibration may have taken up the fault."""
        return self >= OdometryState.DISAGREES


class Flaw(IntFlag):
    """What was lately wrong with the samples, without making them useless."""

    RESET = auto()
    NOT_FINITE = auto()
    ZERO_COVARIANCE = auto()
    SILENT_GYRO = auto()


class Samples(NamedTuple):
    """A rate over time. Stamps rise."""

    stamp_ns: Array
    rate: Array
    variance: Array  # as stated, or zero


class Window(NamedTuple):
    """The samples that had arrived with an epoch, from a little before the last one."""

    epoch_ns: int  # on the samples' clock
    is_gps_time: bool
    velocity_mps: Samples
    yaw_rate_radps: Samples
    is_gyro: bool  # the yaw rate is the IMU's
    lever_arm_m: tuple[float, ...]  # empty if nothing states it
    missing_frames: tuple[str, ...]
    flaws: Flaw
    fault: OdometryState  # `IN_USE` if none is known yet


class Calibration(NamedTuple):
    """The vehicle's part of the filter's state."""

    heading: complex  # times the wheels' scale; zero if nothing is known
    gyro: Array  # the yaw rate's error per second, per radian and per metre
    lever_arm_m: complex
    grade: float
    time_offset_s: float  # the odometry's stamps less the epochs', for one instant
    covariance: Array  # of these nine numbers, in this order
    yaw_rad2_per_m: float = 0.0  # noise beyond a gyro's


# Where they lie in `Calibration.covariance`.
HEADING_AT, GYRO_AT, LEVER_ARM_AT, GRADE_AT, TIME_OFFSET_AT = (
    slice(2),
    slice(2, 5),
    slice(5, 7),
    7,
    8,
)


class Anchor(NamedTuple):
    """A filtered position, from which the vehicle is carried forward."""

    epoch_ns: int  # its window's
    stamp_ns: int  # with the time offset
    ecef_m: Array
    axes: Array
    covariance_m2: Array
    velocity_mps: Array
    velocity_covariance: Array
    calibration: Calibration
    is_trusted: bool  # the odometry
    has_heading: bool
    yaw_rad: float  # without a heading, a guess from when there was one; or NaN
    aided_s: float  # how much longer a position may be claimed with odometry
    unaided_s: float  # and without
    largest_sigma_m: float  # that the alert limit allows


class OdometryReport(NamedTuple):
    """The odometry at one epoch."""

    state: OdometryState
    has_heading: bool
    window: Window | None
    calibration: Calibration | None
    previous: Anchor | None  # the last epoch's
