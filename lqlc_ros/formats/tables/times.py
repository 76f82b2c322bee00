# SPDX-License-Identifier: Apache-2.0
"""The usual ways to write a time. Whether it is UTC or GPS time is never guessed."""

import math
import re
from collections.abc import Sequence

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tables.names import name_key, unit_words
from lqlc_ros.gnss.time import GPS_EPOCH_UNIX_S, WEEK_S, calendar_s, utc_to_gps_s

_WEEK = ('gpsweek', 'week', 'wn', 'weeknumber', 'gpsweeknumber', 'gpsweeknum', 'wnc')
_TOW = (
    *('gpstow', 'tow', 'itow', 'sow', 'gpssow', 'timeofweek', 'secondsofweek', 'gpssecondsofweek'),
    *('gpsweekseconds', 'gpsweekmilliseconds', 'weekseconds'),
)
_GPS = (
    *('gpstime', 'gpst', 'timegps', 'timegpst', 'gpsseconds', 'gpsmillis', 'gpstimestamp'),
    'millissincegpsepoch',
)
_UTC = (
    *('utc', 'utctime', 'timeutc', 'utctimestamp', 'timestamputc', 'datetimeutc', 'utcdatetime'),
    *('unix', 'unixtime', 'unixtimemillis', 'unixtimestamp', 'timeunix', 'posixtime'),
)
_OPEN = ('headerstamp', 'timestamp', 'datetime', 'time', 'stamp', 'seconds', 'epoch', 't', 'date')
_DATE = re.compile(
    r'(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T\s]+(\d\d?):(\d\d):(\d\d?(?:[.,]\d+)?)'
    r'\s*(Z|UTC|[-+]\d\d:?(?:\d\d)?)?',
    re.IGNORECASE,
)

LATEST_S = 5e9


def parse_number(text: str) -> float:
    """Read a number, with a decimal point or comma.

    Raises:
        ValueError: It is not one.
    """
    try:
        value = float(text)
    except ValueError:
        value = _parse_typeset(text)
    if not math.isfinite(value):
        raise ValueError(f'{text[:40]!r} is not a plain number')
    return value


def _parse_typeset(text: str) -> float:
    try:
        return float(text.strip("'°").replace('\N{MINUS SIGN}', '-').replace(',', '.'))
    except ValueError:
        return math.nan


def unix_to_gps_s(seconds: float, scale: str) -> float:
    """Convert seconds since 1970, counted on the `utc` or the `gps` scale."""
    seconds -= GPS_EPOCH_UNIX_S
    return utc_to_gps_s(seconds) if scale == 'utc' else seconds


class TimeColumns:
    """Reads a row's time as GPS seconds.

    Attributes:
        scale_used: How the times were read, to tell the user.
        columns: The indices of the columns that hold the time.
    """

    def __init__(
        self,
        names: list[str],
        units: Sequence[str],
        source: str,
        *,
        scale: str | None = None,
        flag: str = '',
    ) -> None:
        """Find the time among a table's columns.

        Args:
            names: The columns' names.
            units: By column, if the heading has a row of them.
            source: The table's name, for errors.
            scale: `utc` or `gps`, if the user has said which.
            flag: The stem of the options with which the user can say so, if there are any.

        Raises:
            InputError: No column holds a time.
        """
        self._source, self._stated, self._flag = source, scale, flag
        self.scale_used = 'GPS time'
        keys = list(map(name_key, names))
        # A message's own time may be nested, as in `header.gps_week`.
        leaves = [name_key(name.rpartition('.')[2]) for name in names]
        keys = [x if x in _WEEK + _TOW + _GPS else key for key, x in zip(keys, leaves, strict=True)]
        self._week = next((keys.index(name) for name in _WEEK if name in keys), None)
        self._key = next((name for name in (*_TOW, *_GPS, *_UTC, *_OPEN) if name in keys), '')
        if not self._key:
            raise InputError(
                f'{source} has no time column. Name it gps_tow (with gps_week), gps_time, '
                'utc or unix_time.'
            )
        self._index = keys.index(self._key)
        self._date = keys.index('date') if 'date' in keys and self._key != 'date' else None
        self._named = 'gps' if self._key in _TOW + _GPS else 'utc' if self._key in _UTC else None
        words = unit_words(names, units)[self._index]
        self._in_ms = bool(words & {'ms', 'milliseconds'}) and self._key in _TOW
        self.columns = [x for x in (self._index, self._week, self._date) if x is not None]

    def survey(self, cells: list[str]) -> None:
        """Notice a time of week that is in milliseconds, whatever its name says.

        Raises:
            ValueError: The row has no such number.
        """
        if self._key in _TOW and ':' not in cells[self._index]:
            self._in_ms |= 2 * WEEK_S < parse_number(cells[self._index]) <= WEEK_S * 1e3
        if self._in_ms:
            self.scale_used = 'GPS time, as milliseconds of the week'

    def read(self, cells: list[str]) -> float:
        """Give the time; under one week if the table has no week number.

        Raises:
            ValueError: It is not a time.
            InputError: Nothing says whether it is UTC or GPS time.
        """
        text = cells[self._index]
        if ':' in text:
            dated = self._date is not None and not _DATE.match(text)
            return self._calendar(f'{cells[self._date or 0]} {text}' if dated else text)
        value = parse_number(text) / (1e3 if self._in_ms else 1)
        if self._week is not None and 0 <= value <= WEEK_S:
            week = parse_number(cells[self._week])
            if not 0 <= week * WEEK_S < LATEST_S or week % 1:
                raise ValueError(f'{week} is not a GPS week')
            return week * WEEK_S + value
        if 0 <= value <= WEEK_S and self._named == 'gps':
            return value
        while value > LATEST_S:  # milliseconds, microseconds or nanoseconds
            value /= 1000
        if value < GPS_EPOCH_UNIX_S or self._key in _TOW:
            raise ValueError(
                f'{text!r} is not an absolute time. If it is the GPS second of week, name the '
                'column gps_tow'
            )
        return value if self._named == 'gps' else unix_to_gps_s(value, self._scale())

    def _scale(self, marked: str | None = None) -> str:
        scale = self._stated or marked or self._named
        if scale is None:
            flags = f'Say which with {self._flag}-time utc or {self._flag}-time gps'
            raise InputError(
                f"{self._source}: the column '{self._key}' may be UTC or GPS time, which differ "
                f'by 18 s. {flags if self._flag else "Rename it utc or gps_time"}.'
            )
        self.scale_used = 'UTC' if scale == 'utc' else 'GPS time'
        return scale

    def _calendar(self, text: str) -> float:
        if not (match := _DATE.fullmatch(text)):
            raise ValueError(f'{text[:40]!r} is not a time like 2024-05-17 13:45:30.0')
        year, month, day, hour, minute = map(int, match.groups()[:5])
        seconds = calendar_s(year, month, day, hour, minute) + parse_number(match[6])
        zone = match[7] or ''
        if zone[1:3].isdigit():
            offset_s = int(zone[1:3]) * 3600 + int(zone[3:].lstrip(':') or 0) * 60
            seconds -= offset_s if zone[0] == '+' else -offset_s
        return utc_to_gps_s(seconds) if self._scale('utc' if zone else None) == 'utc' else seconds
