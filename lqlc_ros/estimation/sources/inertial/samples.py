# SPDX-License-Identifier: Apache-2.0
"""What a six-axis IMU reports."""

from typing import NamedTuple


class ImuSample(NamedTuple):
    """Specific force and angular rate at one instant, in the IMU's own axes (REP 145)."""

    stamp_ns: int  # on the robot's clock, like the epochs' stamps; several may share one
    force_mps2: tuple[float, float, float]  # at rest it points up; NaN where there is no value
    rate_radps: tuple[float, float, float]
    is_gps_time: bool = False  # the stamp counts from the start of GPS time instead
