# SPDX-License-Identifier: Apache-2.0
"""What a second antenna or a compass reports, and what is reported of it."""

from enum import IntEnum
from math import nan
from typing import NamedTuple


class HeadingSample(NamedTuple):
    """The direction of the sensor's own axis at one instant, before `heading.offset_deg`."""

    stamp_ns: int  # on the robot's clock, like the epochs' stamps
    yaw_rad: float  # anticlockwise from true east; NaN if the sensor says that it has none
    variance: float | None = None  # none, or zero, if the sensor states none
    is_gps_time: bool = False  # the stamp counts from the start of GPS time instead


class HeadingState(IntEnum):
    """How the sensor stood at an epoch."""

    IN_USE = 0
    SILENT = 1
    OTHER_TIME = 2
    INVALID = 3
    WRONG_OFFSET = 4
    MIRRORED = 5
    DISTURBED = 6


class HeadingReport(NamedTuple):
    """The sensor at one epoch. What the filter does not know is NaN."""

    state: HeadingState
    missing_frames: tuple[str, ...]
    shown_offset_deg: float = nan  # the `heading.offset_deg` with which the motion would agree
    time_offset_s: float = nan  # its stamps less the epochs', for one instant; only a gyro shows it
    time_offset_sigma_s: float = nan
    clock_offset_s: float = 0.0  # a time offset that is too large for the filter, or zero
