# SPDX-License-Identifier: Apache-2.0
"""The usual column names, and rows to samples."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tracks.samples import Sample, TruthOptions
from lqlc_ros.formats.tracks.times import TimeColumns, parse_number

_UNITS = {'deg', 'degree', 'degrees', 'rad', 'm', 'meters', 'metres', 's', 'sec', 'ms', 'ns'}
_GEODETIC = (
    ('lat', 'latitude'),
    ('lon', 'lng', 'long', 'longitude'),
    (
        *('hell', 'ellipsoidalheight', 'ellipsoidheight', 'heightellipsoid', 'ellheight', 'hae'),
        *('height', 'h', 'hgt', 'altitude', 'alt'),
    ),
)
_ECEF = tuple((f'ecef{axis}', f'{axis}ecef', axis) for axis in 'xyz')
_HEADING = ('heading', 'azimuth')
_NO_VALUE = ('', 'nan', 'na', 'n/a', '#n/a', 'null', 'none', '-')
_EARTH_RADIUS_M = (6.3e6, 6.5e6)

_log = logging.getLogger(__name__)


def _key(name: str) -> str:
    """Reduce `Latitude (deg)`, `LatitudeDegrees` or `field.latitude` to `latitude`."""
    spaced = re.sub(r'(?<=[a-z])(?=[A-Z])', ' ', name.removeprefix('field.'))
    words = re.findall(r'[a-z0-9]+', spaced.lower())
    return ''.join(words[:-1] if len(words) > 1 and words[-1] in _UNITS else words)


def _find(keys: list[str], groups: Iterable[tuple[str, ...]]) -> list[int]:
    return [next((keys.index(name) for name in names if name in keys), -1) for names in groups]


def has_position(names: list[str]) -> bool:
    """Tell whether these could be the column names of a trajectory."""
    keys = list(map(_key, names))
    return min(_find(keys, _GEODETIC[:2])) >= 0 or min(_find(keys, _ECEF)) >= 0


class Columns:
    """Where a table keeps time, position and heading."""

    def __init__(self, names: list[str], source: str, options: TruthOptions) -> None:
        """Match the names.

        Raises:
            InputError: A needed column is missing.
        """
        keys = list(map(_key, names))
        self._source, self._names = source, names
        self.is_ecef = min(_find(keys, _GEODETIC[:2])) < 0
        self._place = _find(keys, _ECEF if self.is_ecef else _GEODETIC)
        if min(self._place) < 0:
            raise InputError(
                f'{source} lacks a latitude, longitude or height column among {names}. '
                "Name them lat, lon and height; the height is the ellipsoid's, not sea level's."
            )
        (self._heading,) = _find(keys, [_HEADING])
        self.time = TimeColumns(keys, source, options)

    def samples(
        self, rows: Iterable[tuple[int, str]], split: Callable[[str], list[str]]
    ) -> Iterator[Sample]:
        """Yield the rows that have a position.

        Raises:
            InputError: A row cannot be read.
        """
        for number, line in rows:
            if line.lstrip().startswith(('#', '%')):
                continue
            try:
                if sample := self._sample(split(line), is_last=not line.endswith('\n')):
                    yield sample
            except (ValueError, IndexError, OverflowError) as error:
                if not line.endswith('\n'):
                    _log.warning(
                        '%s is cut in line %d; using the rows before', self._source, number
                    )
                    return
                reason = error if isinstance(error, ValueError) else 'it has too few columns'
                raise InputError(
                    f'{self._source} line {number}: {reason}. Correct or remove that line.'
                ) from None

    def _sample(self, cells: list[str], *, is_last: bool) -> Sample | None:
        cells = [cell.strip() for cell in cells]
        if not any(cells) or cells == [name.strip() for name in self._names]:
            return None
        if any(cells[len(self._names) :]):
            raise ValueError('it has more cells than the heading, perhaps from decimal commas')
        if is_last and len(cells) < len(self._names) and len(cells) <= max(self._place) + 1:
            raise IndexError
        if all(cells[index].lower() in _NO_VALUE for index in self._place[:2]):
            return None
        x, y, z = (self._number(cells, index) for index in self._place)
        if self.is_ecef and not _EARTH_RADIUS_M[0] < math.hypot(x, y, z) < _EARTH_RADIUS_M[1]:
            raise ValueError('x, y and z are not ECEF metres')
        if not self.is_ecef and not (abs(x) <= 90 and abs(y) <= 360 and abs(z) < 1e5):
            raise ValueError(f'{x}, {y}, {z} is not latitude, longitude and height')
        headed = 0 <= self._heading < len(cells) and cells[self._heading].lower() not in _NO_VALUE
        heading_deg = self._number(cells, self._heading) if headed else math.nan
        return self.time.read(cells), x, y, z, heading_deg

    def _number(self, cells: list[str], index: int) -> float:
        value = parse_number(cells[index])
        return math.degrees(value) if 'rad' in self._names[index].lower() else value
