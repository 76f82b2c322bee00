# SPDX-License-Identifier: Apache-2.0
"""What is reported of the odometry."""

from enum import IntEnum, IntFlag, auto
from typing import NamedTuple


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
        return self >= OdometryState.DISAGREES or self == OdometryState.OTHER_TIME


class Flaw(IntFlag):
    """What was lately wrong with the samples, without making them useless."""

    RESET = auto()
    NOT_FINITE = auto()
    ZERO_COVARIANCE = auto()
    SILENT_GYRO = auto()


class Calibration(NamedTuple):
    """The sensors' errors. A time offset is the stamps less the epochs', for one instant."""

    wheel_scale: float  # NaN until there is a heading
    gyro_bias_radps: float
    lever_arm_m: complex
    time_offset_s: float  # of the speed
    time_offset_sigma_s: float
    gyro_time_offset_s: float  # of the yaw rate, wherever it comes from
    gyro_time_offset_sigma_s: float


class Clocks(NamedTuple):
    """Time offsets that are too large for the filter; zero where there is none."""

    speed_s: float = 0.0
    yaw_rate_s: float = 0.0


class OdometryReport(NamedTuple):
    """The odometry at one epoch."""

    state: OdometryState
    has_heading: bool
    flaws: Flaw
    missing_frames: tuple[str, ...]
    calibration: Calibration | None
    clocks: Clocks = Clocks()
