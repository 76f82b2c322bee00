# SPDX-License-Identifier: Apache-2.0
"""GPS time. A name ending in `time_s` counts seconds from 1980-01-06 00:00 GPST.

Such a float resolves 0.2 microseconds, so epochs keep week and second of week apart
until they are differenced. Nothing here reads the host's clock.
"""

from bisect import bisect_right
from datetime import date

from lqlc_ros.gnss.constants import Array

DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH_UNIX_S = 315_964_800
BEIDOU_LAG_S = 14
BEIDOU_FIRST_WEEK = 1356
GALILEO_FIRST_WEEK = 1024
LATE_EPOCH_S = 2.0  # an epoch further back than this is a seek, not a straggler

_LAST_WEEK = 7800
_GPS_EPOCH_DAY = date(1980, 1, 6).toordinal()


def calendar_s(year: int, month: int, day: int, hour: int = 0, minute: int = 0) -> int:
    """Count seconds from 1980-01-06 to a calendar time, on that time's own scale."""
    if not (0 <= hour <= 24 and 0 <= minute < 60):
        raise ValueError(f'{hour}:{minute} is not a time of day')
    days = date(year, month, day).toordinal() - _GPS_EPOCH_DAY
    return days * DAY_S + hour * 3600 + minute * 60


def gps_date(time_s: float) -> date:
    """Give the day of a GPS time."""
    return date.fromordinal(_GPS_EPOCH_DAY + int(time_s // DAY_S))


_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1),
    (1991, 1), (1992, 7), (1993, 7), (1994, 7), (1996, 1), (1997, 7),
    (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC_S = [calendar_s(year, month, 1) for year, month in _LEAP_MONTHS]
_LEAPS_GPS_S = [utc_s + count for count, utc_s in enumerate(_LEAPS_UTC_S, 1)]


def leap_seconds(time_s: float) -> int:
    """Look up GPS time minus UTC, for when the receiver does not give it."""
    return bisect_right(_LEAPS_GPS_S, time_s)


def checked_time(week: int, tow_s: float, leap_s: int | None = None) -> tuple[int, float, int]:
    """Fill in missing leap seconds, and turn an impossible time into week zero, "unknown"."""
    if not (-WEEK_S < tow_s < 2 * WEEK_S and week < _LAST_WEEK):
        week, tow_s = 0, 0.0
    return week, tow_s, leap_seconds(week * WEEK_S + tow_s) if leap_s is None else leap_s


def utc_to_gps_s(utc_s: float) -> float:
    """Convert UTC, counted from 1980-01-06 without leap seconds, to GPS time."""
    return utc_s + bisect_right(_LEAPS_UTC_S, utc_s)


def unix_ns(week: int, tow_s: float, leap_s: int) -> int:
    """Convert a GPS time to UTC nanoseconds since 1970."""
    return (GPS_EPOCH_UNIX_S + week * WEEK_S - leap_s) * 10**9 + round(tow_s * 1e9)


def nearest(value: float, period: float, reference: float) -> float:
    """Unwrap a counter that rolls over to the turn closest to a reference."""
    return value + period * round((reference - value) / period)


def span_text(time_s: Array) -> str:
    """Describe the first and the last of some GPS times, by week and second."""
    ends = (divmod(float(end), WEEK_S) for end in (time_s.min(), time_s.max()))
    return ' to '.join(f'week {week:.0f} second {second:.0f}' for week, second in ends)
