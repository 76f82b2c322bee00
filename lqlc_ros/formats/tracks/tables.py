# SPDX-License-Identifier: Apache-2.0
"""Find a text table's column names and how its rows are split."""

import csv
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tracks.columns import has_position
from lqlc_ros.formats.tracks.samples import TruthOptions

_DELIMITERS = (',', ';', '\t', '|', ' ')
_URBANNAV_HEADING_FIELD = 18


class Table(NamedTuple):
    """Column names, the number of the last line before the data, and a row splitter."""

    names: list[str]
    last_heading: int
    split: Callable[[str], list[str]]


def recognise_table(head: list[tuple[int, str]], name: str, options: TruthOptions) -> Table:
    """Look through the first lines for a heading.

    Raises:
        InputError: There is none.
    """
    for index, (number, line) in enumerate(head):
        words = line.lower().replace(',', ' ').split()
        if words[:3] == ['utctime', 'week', 'gpstime']:
            units = next((n for n, text in head[index:] if '(sec)' in text.lower()), number)
            return Table(['gps_week', 'gps_tow', 'lat', 'lon', 'h', 'heading'], units, _urbannav)
        if words[:1] == ['%'] and len(words) > 2 and words[2].startswith(('latitude(', 'x-ecef')):
            return _rtklib_table(words, number, [text for _, text in head], name)
    if options.columns:
        for delimiter in _DELIMITERS:
            if head and len(_split(delimiter, head[-1][1])) >= len(options.columns):
                rows = (n for n, line in head if re.match(r'\W*\d', line))
                first = next(rows, 0)
                return Table(list(options.columns), first - 1, partial(_split, delimiter))
    for number, line in head:
        for delimiter in _DELIMITERS:
            if has_position(names := _split(delimiter, line.lstrip('#% '))):
                return Table(names, number, partial(_split, delimiter))
    raise InputError(
        f'{name} has no heading with latitude and longitude (or ECEF x, y, z) columns. Add one, '
        f'or name the columns in order, as in {options.flag}-columns gps_tow,-,lat,lon,height.'
    )


def _split(delimiter: str, line: str) -> list[str]:
    if delimiter == ' ':
        return line.split()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _from_dms(parts: list[str]) -> str:
    degrees, minutes, seconds = (abs(float(part)) for part in parts)
    return ('-' if parts[0].startswith('-') else '') + repr(degrees + minutes / 60 + seconds / 3600)


def _urbannav(line: str) -> list[str]:
    cells = line.split()
    place = _from_dms(cells[3:6]), _from_dms(cells[6:9]), cells[9]
    return [*cells[1:3], *place, cells[_URBANNAV_HEADING_FIELD]]


def _rtklib_table(words: list[str], number: int, head: list[str], name: str) -> Table:
    if any('/geodetic' in line for line in head if line.startswith('%')):
        raise InputError(f'{name} has heights above the geoid. Write it with ellipsoidal heights.')
    if words[1] not in ('gpst', 'utc'):
        raise InputError(f'{name} has times in {words[1].upper()}. Write it in GPST or UTC.')
    in_dms = "d'" in words[2]

    def split(line: str) -> list[str]:
        cells = line.replace(',', ' ').split()
        if in_dms:
            return [*cells[:2], _from_dms(cells[2:5]), _from_dms(cells[5:8]), cells[8]]
        return cells[:5]

    dated = any(re.match(r'\s*\d{4}/', line) for line in head)
    if not dated and words[1] == 'utc':
        raise InputError(f'{name} has weeks and seconds in UTC. Write it in GPST, or with dates.')
    times = ['date', words[1]] if dated else ['gps_week', 'gps_tow']
    place = ['ecef_x', 'ecef_y', 'ecef_z'] if words[2].startswith('x') else ['lat', 'lon', 'h']
    return Table(times + place, number, split)
