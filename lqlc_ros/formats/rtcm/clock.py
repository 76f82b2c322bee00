# SPDX-License-Identifier: Apache-2.0
"""Date a stream whose time tags hold no week. The host's clock is never asked."""

from lqlc_ros.formats.rtcm.measurements import UNKNOWN_WEEKDAY, MessageHeader
from lqlc_ros.gnss.satellites import System
from lqlc_ros.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, leap_seconds, nearest
from lqlc_ros.navdata.glonass import MOSCOW_OFFSET_S
from lqlc_ros.navdata.message import DamagedError

DAY_MS, WEEK_MS = 1000 * DAY_S, 1000 * WEEK_S
ROLLOVER_S = 1024 * WEEK_S
NEARBY_S = 4 * 3600  # how far an ephemeris in use, or the next epoch, may be from the present

_TAG_RANGE_MS = 1 << 30
_FIRST_TIME_S, _LAST_TIME_S = 1200 * WEEK_S, 7000 * WEEK_S  # RTCM 3 dates from 2004
_LATEST_LEAP_S = leap_seconds(_LAST_TIME_S)
_MAX_NEW_LEAPS = 3


def check_tag(header: MessageHeader) -> None:
    """Raise `DamagedError` if a time tag is out of range."""
    limit_ms = DAY_MS + 1000 if header.system == System.GLONASS else WEEK_MS
    # Some let BeiDou's go negative in the 14 s by which its week starts later.
    lead_ms = 1000 * BEIDOU_LAG_S * (header.system == System.BEIDOU)
    if limit_ms < header.tag_ms < _TAG_RANGE_MS - lead_ms:
        raise DamagedError


class StreamClock:
    """Turns time tags into GPS time, by a time that it was told or found in the stream.

    Attributes:
        now_s: GPS time, or None while the stream is undated.
        is_exact: Whether `now_s` is an epoch's time. If not, it may be days off.
        is_settled: Whether the week was told, or a date has agreed with the time tags.
        tow_s: The last epoch's second of the week.
    """

    def __init__(self, near_time_s: float | None) -> None:
        """Start within half a week of the stream, or undated."""
        self.now_s = near_time_s
        self.is_exact = False
        self.is_settled = near_time_s is not None
        self.tow_s: float | None = None
        self._stated_leap_s = 0
        self._shown_leap_s: int | None = None
        self._day_ms: dict[bool, set[int]] = {False: set(), True: set()}  # by "is GLONASS"

    def set_time(self, time_s: float) -> None:
        """Take the rover's time."""
        self.now_s, self.is_exact, self.is_settled = time_s, True, True

    @property
    def leap_s(self) -> int:
        """GPS time less UTC. A station may know of a leap that is newer than our table."""
        if self.now_s is None:
            return self._shown_leap_s or _LATEST_LEAP_S
        leap_s = leap_seconds(self.now_s)
        is_news = leap_s == _LATEST_LEAP_S and 0 < self._stated_leap_s - leap_s <= _MAX_NEW_LEAPS
        return self._stated_leap_s if is_news else leap_s

    def read_tag(self, header: MessageHeader, open_day_ms: int | None) -> tuple[int, int | None]:
        """Give the millisecond of the GPS day, and that of the week unless the tag is GLONASS's.

        Args:
            header: The start of an observation message.
            open_day_ms: The time of the epoch that waits for more messages.
        """
        tag_ms, is_glonass = header.tag_ms, header.system == System.GLONASS
        # Receivers from before the standard covered BeiDou tag it in GPS time.
        if header.system == System.BEIDOU and tag_ms % DAY_MS != open_day_ms:
            tag_ms = (tag_ms + 1000 * BEIDOU_LAG_S) % _TAG_RANGE_MS
        tag_ms -= 1000 * MOSCOW_OFFSET_S * is_glonass
        if not self.is_settled:
            self._watch_leap(tag_ms % DAY_MS, is_glonass, more=header.more)
        if is_glonass:
            return (tag_ms + 1000 * self.leap_s) % DAY_MS, None
        return tag_ms % DAY_MS, tag_ms % WEEK_MS

    def _watch_leap(self, day_ms: int, is_glonass: bool, *, more: bool) -> None:
        """Compare GLONASS's tag, which follows UTC, with the others of its epoch."""
        if len(self._day_ms[is_glonass]) < 2:
            self._day_ms[is_glonass].add(day_ms)
        if more:
            return
        gps_ms, utc_ms = self._day_ms.values()
        if len(gps_ms) == len(utc_ms) == 1:
            leap_s, rest_ms = divmod((min(gps_ms) - min(utc_ms)) % DAY_MS, 1000)
            if not rest_ms and 0 < leap_s <= _LATEST_LEAP_S + _MAX_NEW_LEAPS:
                self._shown_leap_s = leap_s
        gps_ms.clear()
        utc_ms.clear()

    def glonass_tow_ms(self, day_ms: int, header: MessageHeader) -> int | None:
        """Find the day of an epoch that has only GLONASS. Some senders' weekday is wrong."""
        reference_s = self.now_s if self.is_exact else self.tow_s
        if reference_s is None and header.weekday < UNKNOWN_WEEKDAY:
            reference_s = header.weekday * DAY_S + header.tag_ms / 1000 - MOSCOW_OFFSET_S
        if reference_s is None and (reference_s := self.now_s) is None:
            return None
        return round(nearest(day_ms, DAY_MS, 1000 * reference_s)) % WEEK_MS

    def week_of(self, tow_s: float) -> int:
        """Give an epoch's week, or zero, and move on with the stream."""
        last_tow_s, self.tow_s = self.tow_s, tow_s
        if self.now_s is None:
            return 0
        week = round((self.now_s - tow_s) / WEEK_S)
        if not self.is_exact:
            self.take_date(self.now_s)  # one that came before the tags can now be checked
        # It takes two epochs that agree to move the present, so one wild tag does not.
        if last_tow_s is not None and 0 < abs(nearest(tow_s - last_tow_s, WEEK_S, 0)) < NEARBY_S:
            self.now_s, self.is_exact = week * WEEK_S + tow_s, True
        return max(week, 0)

    def take_date(self, time_s: float) -> None:
        """Take a time that the stream states in full, if the week is still open."""
        if self.is_settled or not _FIRST_TIME_S < time_s < _LAST_TIME_S:
            return
        if self.tow_s is None:
            self.now_s = self.now_s or time_s
        elif abs((now_s := nearest(self.tow_s, WEEK_S, time_s)) - time_s) < NEARBY_S:
            self.set_time(now_s)

    def take_utc(self, utc_s: float, leap_s: int) -> None:
        """Take the UTC and the leap seconds of message 1013."""
        self._stated_leap_s = leap_s
        self.take_date(utc_s + leap_seconds(utc_s))

    def take_ten_bit_date(self, time_s: float) -> None:
        """Take a time whose week is modulo 1024, if the leap seconds tell the rollovers."""
        for turn in range(1, 4):
            candidate_s = time_s + turn * ROLLOVER_S
            if leap_seconds(candidate_s) == self._shown_leap_s:
                self.take_date(candidate_s)
                return

    def follow_ephemeris(self, toe_time_s: float) -> None:
        """Advance the time to a later ephemeris's toe, for a stream that has no epochs."""
        if self.now_s is not None and not self.is_exact and 0 < toe_time_s - self.now_s < DAY_S:
            self.now_s = toe_time_s
