# SPDX-License-Identifier: Apache-2.0
"""What wheels and a gyro report, in the vehicle's axes: forward, left and up."""

from typing import NamedTuple, TypeAlias

from lqlc_ros.estimation.sources.learnt import Estimates
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import Samples
from lqlc_ros.estimation.sources.wheels.status import Clocks, Flaw, OdometryState
from lqlc_ros.gnss.constants import Array


class WheelSample(NamedTuple):
    """The vehicle's motion at one instant. Any value may be NaN, and a variance zero."""

    stamp_ns: int  # on the robot's clock, like the epochs' stamps
    speed_mps: float  # negative in reverse
    yaw_rate_radps: float  # positive to the left
    left_mps: float = 0.0
    speed_variance: float | None = None  # none if the format has no place for one
    yaw_rate_variance: float | None = None
    is_gps_time: bool = False  # the stamp counts from the start of GPS time instead
    is_reset: bool = False  # the odometry's pose has just jumped


class GyroSample(NamedTuple):
    """An IMU's turn rate about the vehicle's upward axis, on the robot's clock."""

    stamp_ns: int
    yaw_rate_radps: float
    variance: float | None = None


OdometryItem: TypeAlias = WheelSample | GyroSample | Mounting


class Window(NamedTuple):
    """The samples from a little before the last epoch, as far as they had arrived."""

    is_gps_time: bool
    velocity_mps: Samples
    yaw_rate_radps: Samples
    is_gyro: bool  # the yaw rate is the IMU's
    lever_arm_m: tuple[float, ...]  # empty if nothing states it
    missing_frames: tuple[str, ...]
    stored: Estimates
    flaws: Flaw
    absence: OdometryState  # the cause, wherever there are no samples
    clocks: Clocks
    end_ns: int

    @property
    def stamps_ns(self) -> Array:
        """Those at which there are poses."""
        return self.velocity_mps.stamp_ns

    def reaches(self, stamp_ns: int) -> bool:
        """Tell whether both rates are known at a stamp."""
        return self.velocity_mps.reaches(stamp_ns) and self.yaw_rate_radps.reaches(stamp_ns)
