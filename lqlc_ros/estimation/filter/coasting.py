# SPDX-License-Identifier: Apache-2.0
"""How long the filter may claim a position without a fix."""

import math
from typing import NamedTuple

from lqlc_ros.settings import Settings

_CLOCK_SLACK_S = 1e-2


class Coasting(NamedTuple):
    """The time since the last per-epoch fix; NaN if there has been none."""

    total_s: float = math.nan
    unaided_s: float = math.nan  # the part that odometry did not cover

    def after(self, dt_s: float, *, is_aided: bool) -> 'Coasting':
        """Add an epoch that has no fix."""
        if not dt_s > 0:
            return Coasting()
        return Coasting(self.total_s + dt_s, self.unaided_s + dt_s * (not is_aided))

    def left_s(self, settings: Settings) -> tuple[float, float]:
        """Tell how much longer it may go on with odometry, and without."""
        return (
            settings.odometry_max_coast_s + _CLOCK_SLACK_S - self.total_s,
            settings.filter_max_coast_s + _CLOCK_SLACK_S - self.unaided_s,
        )

    def is_too_long(self, settings: Settings) -> bool:
        """Tell whether no position may be claimed."""
        aided_s, unaided_s = self.left_s(settings)
        return unaided_s < 0 or (aided_s < 0 and self.total_s > self.unaided_s)
