# SPDX-License-Identifier: Apache-2.0
"""Where an epoch lies on the odometry's clock."""

from lqlc_ros.gnss.time import WEEK_S, unix_ns
from lqlc_ros.settings import Settings

_MEMORY_NS = 20 * 10**9
# A stamp this far off the others was held up, unless the next ones are too.
_JITTER_NS, _STALLED_EPOCHS = 2 * 10**8, 3
_LONGEST_STALL_NS = 2 * 10**9


class EpochClock:
    """Follows the robot's clock against the receiver's.

    A stamp is taken when an epoch arrives, and jitters by more than the wheels may err. So the
    receiver's time spaces the epochs, and the stamps only give their mean offset.
    """

    def __init__(self) -> None:
        """Start with no epochs."""
        self._offset_ns = self._last_ns = self._count = self._stalled = 0

    def stamp_ns(
        self, header: tuple[int, float, int, int], settings: Settings, *, is_gps_time: bool
    ) -> int:
        """Take the next epoch's `HEADER` record."""
        week, tow_s, leap_s, stamp_ns = header
        time_ns = week * WEEK_S * 10**9 + round(tow_s * 1e9)
        if is_gps_time:
            return time_ns
        if settings.stamp_source == 'gnss' or not stamp_ns:
            return unix_ns(week, tow_s, leap_s)
        error_ns = stamp_ns - time_ns - self._offset_ns
        self._stalled = self._stalled + 1 if abs(error_ns) > _JITTER_NS else 0
        if self._stalled > _STALLED_EPOCHS or not -_JITTER_NS <= error_ns < _LONGEST_STALL_NS:
            self._count = self._stalled = 0
        if not self._stalled:
            self._count += 1
            epochs = min(self._count, _MEMORY_NS // max(time_ns - self._last_ns, 1) + 1)
            self._offset_ns += error_ns // epochs
        self._last_ns = time_ns
        return time_ns + self._offset_ns - round(settings.stamp_latency_s * 1e9)
