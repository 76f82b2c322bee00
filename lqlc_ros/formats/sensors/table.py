# SPDX-License-Identifier: Apache-2.0
"""A table of one sensor's samples: a time, and the columns that the sensor's layout lists."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, dropwhile, islice
from typing import NamedTuple

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tables.headings import headed_table
from lqlc_ros.formats.tables.names import NO_VALUE, name_words
from lqlc_ros.formats.tables.rows import Line, Table, head_and_all, parse_rows
from lqlc_ros.formats.tables.spool import RowSpool
from lqlc_ros.formats.tables.times import LATEST_S, TimeColumns, parse_number
from lqlc_ros.formats.unused import note_unused, warn_skipped
from lqlc_ros.gnss.constants import Array

RATE_UNITS = {
    **dict.fromkeys(('radps', 'rads', 'radsec', 'rads1'), 1.0),
    **dict.fromkeys(('degps', 'degs', 'degsec', 'degs1', 'dps'), math.pi / 180),
}

_BLANKS = frozenset((*NO_VALUE, '-nan', 'inf', '-inf', '+inf', 'infinity', '-infinity'))
_MOST_LISTED_CHARACTERS = 300
_PROBED_LINES = 3
_LINES_AT_ONCE = 256
_SIGNS = str.maketrans({'\N{DEGREE SIGN}': ' deg', '\N{SUPERSCRIPT TWO}': '2'})


class Column(NamedTuple):
    """One quantity. Its names and units are written without spaces and punctuation."""

    title: str  # the usual spelling, for messages
    names: tuple[str, ...]
    units: Mapping[str, float]  # with the factor to SI; a column with no unit is refused
    is_required: bool = True
    limits: tuple[float, float] = (-math.inf, math.inf)  # in SI
    si_names: tuple[str, ...] = ()  # those that need no unit


class Layout(NamedTuple):
    """What a sensor's table holds."""

    subject: str  # as in "a CSV of odometry"
    columns: tuple[Column, ...]
    blank_row: str = ''  # what a row with only a time lacks; if empty, such a row is kept


def parse_table(lines: Iterable[str], name: str, layout: Layout) -> RowSpool:
    """Read rows of a time and the layout's columns in SI units, with NaN for an empty cell.

    The time is GPS time, or under one week if the table has no week number.

    Raises:
        InputError: A required column is missing or empty, or a row cannot be read.
    """
    head, numbered = head_and_all(lines, name)
    table = _recognise(head, name, layout)
    reader = _RowReader(table, name, layout)
    for _, line in head:
        with suppress(ValueError, IndexError):
            reader.time.survey([cell.strip() for cell in table.split(line)])
    rows = dropwhile(lambda row: row[0] <= table.last_heading, numbered)
    spool = RowSpool(chain.from_iterable(reader.blocks(rows)), 1 + len(layout.columns))
    n_rows, *counts = spool.counts.tolist()
    warn_skipped(name, 'row', reader.skipped)
    note_unused(name, 'columns', dict.fromkeys(reader.unused, n_rows))
    for column, count in zip(layout.columns, counts, strict=True):
        if column.is_required and not count:
            wanted = f'{"an" if column.title[0] == "a" else "a"} {column.title}'
            raise InputError(f'{name} has no row with a time and {wanted}. Check the file.')
    return spool


def _key(text: str) -> str:
    return ''.join(name_words(text.translate(_SIGNS)))


def _recognise(head: list[Line], name: str, layout: Layout) -> Table:
    """Find the row of names, or else what comes nearest to one, so that an error can list it."""
    if any('\0' in line for _, line in head[:_PROBED_LINES]):
        raise InputError(f'{name} holds binary data, not a table. Give a CSV of {layout.subject}.')
    required = [column for column in layout.columns if column.is_required]

    def named(names: list[str]) -> int:
        return sum(any(_key(x).startswith(column.names) for x in names) for column in required)

    def is_complete(names: list[str]) -> bool:
        return len(names) > len(required) and all(_find(x, names, ()) for x in required)

    tests: list[Callable[[list[str]], bool]] = [
        is_complete,
        lambda names: len(names) > len(required) == named(names),
        lambda names: len(names) > 1 and named(names) > 0,
        lambda names: len(names) > 1,
    ]
    for is_heading in tests:
        if table := headed_table(head, is_heading, name):
            return table
    return Table([head[0][1].strip()], head[0][0], str.split)


class _Place(NamedTuple):
    """A column's index in a row, and the factor from its unit to SI."""

    cell: int
    factor: float


def _find(column: Column, names: list[str], units: Sequence[str]) -> _Place | None:
    """Locate a column, whose unit may stand in a row of units."""
    factors = {name + unit: x for name in column.names for unit, x in column.units.items()}
    for cell, (name, unit) in enumerate(zip(names, [*units, *[''] * len(names)], strict=False)):
        for text in (name, f'{name} {unit}'):
            if factor := factors.get(_key(text)):
                return _Place(cell, factor)
        if _key(f'{name} {unit}') in column.si_names:
            return _Place(cell, 1.0)
    return None


class _RowReader:
    """Turns a table's lines into rows of a time and the layout's values."""

    def __init__(self, table: Table, name: str, layout: Layout) -> None:
        self._table, self._name, self._layout = table, name, layout
        self._places = [(x, _find(x, table.names, table.units)) for x in layout.columns]
        listed = ', '.join(x.strip() for x in table.names)[:_MOST_LISTED_CHARACTERS]
        if missing := [x.title for x, place in self._places if x.is_required and not place]:
            example = ','.join(x.title for x in layout.columns if x.is_required)
            raise InputError(
                f'{name} has no {" and no ".join(missing)} column. It has: {listed}. A table of '
                f'{layout.subject} needs a first row such as gps_tow_s,{example}.'
            )
        try:
            self.time = TimeColumns(table.names, table.units, name)
        except InputError as error:
            raise InputError(f'{error} It has: {listed}.') from None
        used = {*self.time.columns, *(place.cell for _, place in self._places if place)}
        self.unused = [x for n, x in enumerate(table.names) if n not in used and x.strip()]
        self.skipped: Counter[str] = Counter()

    def blocks(self, lines: Iterator[Line]) -> Iterator[Iterable[tuple[float, ...]]]:
        while block := list(islice(lines, _LINES_AT_ONCE)):
            yield self._read_plain(block) or parse_rows(block, self._table, self._name, self._read)

    def _read_plain(self, block: list[Line]) -> list[tuple[float, ...]]:
        """Read by columns, which is several times quicker; nothing if any row needs more care."""
        lines = [line for _, line in block]
        rows, text = list(map(self._table.split, lines)), ''.join(lines)
        is_whole = set(map(len, rows)) == {len(self._table.names)} and text.endswith('\n')
        if not is_whole or '#' in text or '%' in text:
            return []
        cells = list(zip(*rows, strict=True))
        try:
            columns = [list(map(self.time.read, rows))]
            for column, place in self._places:
                values = np.full(len(rows), math.nan)
                if place:
                    values = np.array([float(x) * place.factor for x in cells[place.cell]])
                    if not _is_within(values, *column.limits):
                        return []
                columns.append(values.tolist())
        except (ValueError, OverflowError):
            return []
        is_dated = _is_within(np.array(columns[0]), 0.0, LATEST_S)
        return list(zip(*columns, strict=True)) if is_dated else []

    def _read(self, cells: list[str], _is_last: bool) -> tuple[float, ...] | None:
        values = [_value(cells, column, place) for column, place in self._places]
        if self._layout.blank_row and all(map(math.isnan, values)):
            self.skipped[f'with no {self._layout.blank_row}'] += 1
        elif any(cells[index].lower() in _BLANKS for index in self.time.columns):
            self.skipped['with no time'] += 1
        elif 0 <= (time_s := self.time.read(cells)) <= LATEST_S:
            return time_s, *values
        else:
            raise ValueError('its date is before 1980 or far in the future')
        return None


def _is_within(values: Array, low: float, high: float) -> bool:
    return bool(np.isfinite(values).all() and low <= values.min() and values.max() <= high)


def _value(cells: list[str], column: Column, place: _Place | None) -> float:
    # Some programs leave out the empty cells at the end of a row.
    if not place or (place.cell >= len(cells) and not column.is_required):
        return math.nan
    if (text := cells[place.cell]).lower() in _BLANKS:
        return math.nan
    value, (low, high) = parse_number(text) * place.factor, column.limits
    if not low <= value <= high:
        raise ValueError(
            f'its {column.title} is {text[:40]}, and not from {low / place.factor:.3g} to '
            f'{high / place.factor:.3g}'
        )
    return value
