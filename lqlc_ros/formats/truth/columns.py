# SPDX-License-Identifier: Apache-2.0
"""The usual column names, and rows to samples."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tables.names import NO_VALUE, name_key, unit_words
from lqlc_ros.formats.tables.rows import Line, Table, parse_rows
from lqlc_ros.formats.tables.times import TimeColumns, parse_number
from lqlc_ros.formats.truth.samples import Sample, TruthOptions, is_near_zero

_ELLIPSOIDAL = (
    *('hell', 'ellipsoidalheight', 'ellipsoidheight', 'heightellipsoid', 'ellheight', 'hae'),
    *('heightabovewgs84ellipsoid', 'heightaboveellipsoid', 'altitudeellipsoid', 'altellipsoid'),
)
_SEA_LEVEL = ('hmsl', 'heightmsl', 'altitudemsl', 'altmsl', 'mslheight', 'orthometricheight')
_GEODETIC = (
    ('lat', 'latitude'),
    ('lon', 'lng', 'long', 'longitude'),
    (*_ELLIPSOIDAL, 'height', 'h', 'hgt', 'altitude', 'alt', *_SEA_LEVEL),
)
_ECEF = tuple((f'ecef{axis}', f'{axis}ecef', axis) for axis in 'xyz')
_HEADING = ('heading', 'azimuth')
_TILT = ('roll',), ('pitch',)
_UNDULATION = ('undulation', 'geoidundulation', 'geoidseparation', 'geoidsep', 'geoidheight')
_STATUS = ('statusstatus',)  # NavSatFix's, in which -1 is "no fix"
_EARTH_RADIUS_M = (6.3e6, 6.5e6)
_SURVEYED_ROWS = 50
_FOOT_M = 0.3048
_DMS = re.compile(r"""([-+]?)(\d+)[°:\s]+(\d+)[':\s]+([\d.,]+)"?\s*([NSEW]?)""")


def _key(name: str) -> str:
    """Reduce `Latitude (deg)`, `LatitudeDegrees` or `field.latitude` to `latitude`."""
    key = name_key(name)
    bare = re.sub('(deg|degrees|m|meters|metres)$', '', key)  # as in LATDEG
    return bare if any(bare in names for names in _GEODETIC) else key


def _find(keys: list[str], groups: Iterable[tuple[str, ...]]) -> list[int]:
    return [next((keys.index(name) for name in names if name in keys), -1) for names in groups]


def position_columns(names: list[str]) -> list[int]:
    """Give the columns of the three coordinates; -1 for one that is missing."""
    keys = list(map(_key, names))
    geodetic, ecef = _find(keys, _GEODETIC), _find(keys, _ECEF)
    return geodetic if min(geodetic[:2]) >= 0 or min(ecef) < 0 else ecef


def has_position(names: list[str]) -> bool:
    """Tell whether these could be the column names of a trajectory."""
    return min(position_columns(names)[:2]) >= 0


class Columns:
    """Where a table keeps time, position and attitude.

    Attributes:
        skipped: Rows that were not used, by the reason.
    """

    def __init__(
        self, names: list[str], units: Sequence[str], source: str, options: TruthOptions
    ) -> None:
        """Match the names.

        Raises:
            InputError: A needed column is missing.
        """
        keys = list(map(_key, names))
        self._source, self._names = source, names
        self._units = unit_words(names, units)
        self.is_ecef = min(_find(keys, _GEODETIC[:2])) < 0
        self._place = position_columns(names)
        self._heading, self._undulation, self._status = _find(
            keys, [_HEADING, _UNDULATION, _STATUS]
        )
        self._tilt = _find(keys, _TILT)
        height = keys[self._place[2]]
        if min(self._place) < 0 or (height in _SEA_LEVEL and self._undulation < 0):
            raise InputError(
                f'{source} lacks a latitude, longitude or height column among {names}. '
                "Name them lat, lon and height; the height is the ellipsoid's, not sea level's, "
                'unless there is an undulation column to add.'
            )
        if self.is_ecef or height in _ELLIPSOIDAL:
            self._undulation = -1
        self.time = TimeColumns(names, units, source, scale=options.time_scale, flag=options.flag)
        self.skipped: Counter[str] = Counter()
        self._passes_zero = False

    @property
    def reading(self) -> str:
        """How the table was read, to tell the user."""
        added = f", heights plus '{self._names[self._undulation]}'" * (self._undulation >= 0)
        return f'times in {self.time.scale_used}{added}'

    @property
    def unused(self) -> list[str]:
        """The names of the columns that are not read."""
        used = {*self._place, self._heading, self._undulation, self._status, *self._tilt}
        used.update(self.time.columns)
        return [x for n, x in enumerate(self._names) if n not in used and x.strip() not in NO_VALUE]

    def samples(self, rows: Sequence[Line], table: Table) -> Iterator[Sample]:
        """Yield the rows that have a time and a position.

        Raises:
            InputError: A row cannot be read.
        """
        self._survey([line for _, line in rows[:: len(rows) // _SURVEYED_ROWS + 1]], table.split)
        return parse_rows(rows, table, self._source, self._sample)

    def _survey(self, lines: list[str], split: Callable[[str], list[str]]) -> None:
        """Learn from some rows what a single one cannot tell."""
        for line in lines:
            with suppress(ValueError, IndexError):
                cells = [cell.strip() for cell in split(line)]
                self.time.survey(cells)
                self._passes_zero |= is_near_zero(
                    *(self._number(cells, x) for x in self._place[:2])
                )

    def _sample(self, cells: list[str], is_last: bool) -> Sample | None:
        if is_last and len(cells) < len(self._names) and len(cells) <= max(self._place) + 1:
            raise IndexError
        if reason := self._reason_to_skip(cells):
            self.skipped[reason] += 1
            return None
        x, y, z = (self._number(cells, index) for index in self._place)
        z += self._number(cells, self._undulation) if self._undulation >= 0 else 0.0
        if self.is_ecef and not _EARTH_RADIUS_M[0] < math.hypot(x, y, z) < _EARTH_RADIUS_M[1]:
            raise ValueError('x, y and z are not ECEF metres')
        if not self.is_ecef and not (abs(x) <= 90 and abs(y) <= 360 and abs(z) < 1e5):
            raise ValueError(f'{x}, {y}, {z} is not latitude, longitude and height')
        headed = 0 <= self._heading < len(cells) and cells[self._heading].lower() not in NO_VALUE
        heading_deg = self._number(cells, self._heading) if headed else math.nan
        roll_deg, pitch_deg = (self._optional(cells, index) for index in self._tilt)
        return Sample(self.time.read(cells), (x, y, z), heading_deg, roll_deg, pitch_deg)

    def _optional(self, cells: list[str], index: int) -> float:
        """Read a number, or NaN, so that a bad roll or pitch does not cost the row its position."""
        with suppress(ValueError, IndexError):
            return self._number(cells, index) if index >= 0 else math.nan
        return math.nan

    def _reason_to_skip(self, cells: list[str]) -> str:
        needed = [*self._place, *[self._undulation] * (self._undulation >= 0)]
        if any(cells[index].lower() in NO_VALUE for index in needed):
            return 'with no position'
        if self._status >= 0 and cells[self._status] == '-1':
            return 'with no fix'
        if not (self._passes_zero or any(self._number(cells, x) for x in self._place[:2])):
            return 'with zeros for a position'
        if any(cells[index].lower() in NO_VALUE for index in self.time.columns):
            return 'with no time'
        return ''

    def _number(self, cells: list[str], index: int) -> float:
        if match := _DMS.fullmatch(cells[index]):
            value = int(match[2]) + int(match[3]) / 60 + parse_number(match[4]) / 3600
            return -value if match[1] == '-' or match[5] in ('S', 'W') else value
        value, units = parse_number(cells[index]), self._units[index]
        if units & {'rad', 'radians'}:
            return math.degrees(value)
        return value * _FOOT_M if units & {'ft', 'feet'} else value
