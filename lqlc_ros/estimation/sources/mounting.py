# SPDX-License-Identifier: Apache-2.0
"""Where the sensors are on the vehicle, and what is known of them there."""

from collections.abc import Mapping
from typing import NamedTuple

from lqlc_ros.estimation.sources.learnt import Estimate, Estimates
from lqlc_ros.settings import Settings


class Mounting(NamedTuple):
    """What static TF says of the sensors. It holds until the next one."""

    lever_arm_m: tuple[float, ...] | None  # from the base frame to the antenna
    missing: tuple[str, ...] = ()  # frames that neither TF nor a parameter places
    imu_position_m: tuple[float, ...] | None = None  # in the base frame
    imu_attitude_deg: tuple[float, ...] | None = None  # there, as `imu.mounting_deg`
    stored: Mapping[str, Estimate] = {}  # by an earlier run that had the same places

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        """All that it states, with nothing for what it does not."""
        return self.lever_arm_m or (), self.imu_position_m or (), self.imu_attitude_deg or ()

    def overruled_by(self, settings: Settings) -> 'Mounting':
        """Take the parameters' values, where they have any."""
        return Mounting(
            lever_arm_m=settings.lever_arm_m or self.lever_arm_m,
            missing=self.missing,
            imu_position_m=settings.imu_position_m or self.imu_position_m,
            imu_attitude_deg=settings.imu_mounting_deg or self.imu_attitude_deg,
        )


class Learnt(NamedTuple):
    """What a run has found out about the vehicle."""

    places: tuple[tuple[float, ...], ...]  # as `Mounting.places`; it holds only with these
    estimates: Estimates
    yaw_rad: float  # where the vehicle last faced, which is as good a guess as any
