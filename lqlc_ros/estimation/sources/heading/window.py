# SPDX-License-Identifier: Apache-2.0
"""The heading samples around an epoch, and the one that a step uses."""

import cmath
import math
from bisect import bisect_left
from typing import NamedTuple

from lqlc_ros.estimation.sources.heading.samples import HeadingState
from lqlc_ros.estimation.sources.heading.tuning import TUNING
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import Samples, is_near
from lqlc_ros.gnss.constants import Array


class Reading(NamedTuple):
    """One sample, as the vehicle's yaw."""

    stamp_ns: int
    yaw_rad: float  # NaN if the sensor had none
    sigma_rad: float
    age_s: float  # at the step's end; negative if it is later


def due_ns(end_ns: int, period_ns: int) -> int:
    """The stamp from which on a sample is the nearest to a step's end that is worth the wait."""
    return end_ns - max(period_ns // 2, period_ns - round(TUNING.latest_s * 1e9))


class Window(NamedTuple):
    """The samples from a little before the last epoch, as far as they had arrived."""

    is_gps_time: bool
    facing: Samples  # the sensor's axis, as a unit vector east + i north
    period_ns: int
    mounting: Mounting
    clock_offset_s: float  # see `Stream.clock_offset_s`
    end_ns: int

    @property
    def absence(self) -> HeadingState:
        """The cause, wherever there are no samples."""
        return HeadingState.OTHER_TIME if self.clock_offset_s else HeadingState.SILENT

    @property
    def stamps_ns(self) -> Array:
        """Those at which there are poses."""
        return self.facing.stamp_ns

    def reading(self, end_ns: int, offset_deg: float) -> Reading | None:
        """The sample for a step. Others add little, as their errors are much the same."""
        stamps_ns, due = self.facing.stamp_ns, due_ns(end_ns, self.period_ns)
        index = min(bisect_left(stamps_ns, due), len(stamps_ns) - 1)
        if index > 0 and stamps_ns[index] > due + self.period_ns + TUNING.latest_s * 1e9:
            index -= 1  # the step ends in a gap
        if index < 0 or not is_near(stamp_ns := int(stamps_ns[index]), end_ns):
            return None
        yaw_rad = cmath.phase(self.facing.value[index]) + math.radians(offset_deg)
        sigma_rad = math.sqrt(self.facing.variance[index]) or TUNING.unstated_sigma_rad
        return Reading(stamp_ns, yaw_rad, sigma_rad, (end_ns - stamp_ns) * 1e-9)
