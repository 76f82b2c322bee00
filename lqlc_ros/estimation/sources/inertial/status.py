# SPDX-License-Identifier: Apache-2.0
"""What is reported of the IMU."""

from enum import IntEnum, IntFlag, auto
from typing import NamedTuple


class ImuState(IntEnum):
    """How the IMU stood at an epoch. The first two give roll and pitch."""

    IN_USE = 0  # it carries the position
    SEEKING_HEADING = 1
    SILENT = 2
    OTHER_TIME = 3
    IN_G = 4
    NO_GRAVITY = 5
    IN_DEGREES = 6
    MIRRORED = 7
    DISAGREES = 8

    @property
    def is_used(self) -> bool:
        """Whether the filter takes it."""
        return self <= ImuState.SEEKING_HEADING


class ImuFlaw(IntFlag):
    """What was lately wrong with the samples or the vehicle, without making the IMU useless."""

    NOT_FINITE = auto()
    WILD = auto()
    SATURATED = auto()
    BATCHED = auto()  # several samples share a stamp, or nearly
    GAPS = auto()
    MISALIGNED = auto()  # a wheeled vehicle does not travel along the axis that is stated


class ImuCalibration(NamedTuple):
    """The IMU's errors, in its own axes. A time offset is its stamps less the epochs'."""

    gyro_bias_radps: tuple[float, ...]
    accel_bias_mps2: tuple[float, ...]
    gyro_noise_density: float  # in rad/s per root hertz, as it is in use
    accel_noise_density: float  # in m/s² per root hertz
    time_offset_s: float
    time_offset_sigma_s: float
    mounting_deg: tuple[float, ...]  # as `imu.mounting_deg`; empty unless the vehicle is wheeled


class ImuReport(NamedTuple):
    """The IMU at one epoch."""

    state: ImuState
    flaws: ImuFlaw
    missing_frames: tuple[str, ...]
    calibration: ImuCalibration | None = None
    is_at_rest: bool = False
    clock_offset_s: float = 0.0  # with `OTHER_TIME`
    mirrored: tuple[str, ...] = ()  # with `MIRRORED`: the columns to negate, from 'ax' to 'gz'
