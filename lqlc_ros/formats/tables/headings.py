# SPDX-License-Identifier: Apache-2.0
"""Find a text table's column names and how its rows are split."""

import csv
import re
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from lqlc_ros.errors import InputError
from lqlc_ros.formats.tables.names import NO_VALUE
from lqlc_ros.formats.tables.rows import Line, Table

DELIMITERS = (',', ';', '\t', '|', ' ')
_UNIT = re.compile(r'\([^)]*\)|\[[^]]*\]|\S+')
_NAME = re.compile(r'\S+(?:\s+[(\[][^)\]]*[)\]])?')  # with its unit

# From a row and the column names, a splitter for cells that hold spaces, if the row has such.
_SpacedCells: TypeAlias = Callable[[str, list[str]], Callable[[str], list[str]] | None]


def headed_table(
    head: list[Line],
    is_heading: Callable[[list[str]], bool],
    name: str,
    *,
    flag: str = '',
    spaced: _SpacedCells | None = None,
) -> Table | None:
    """Find the first line that some delimiter splits into a heading, and describe that table."""
    for index, (_, line) in enumerate(head):
        for delimiter in DELIMITERS:
            if is_heading(names := split_cells(delimiter, line.lstrip('#% '))):
                return _from_heading(names, delimiter, head[index:], name, flag, spaced)
    return None


def _from_heading(
    names: list[str],
    delimiter: str,
    head: list[Line],
    name: str,
    flag: str,
    spaced: _SpacedCells | None,
) -> Table:
    """Take the heading in `head`'s first line, and a row of units if one follows."""
    (number, line), *rest = head
    units: list[str] = []
    if rest and not re.search(r'(?<![\w^])\d', text := rest[0][1]):
        cells = _UNIT.findall(text) if delimiter == ' ' else split_cells(delimiter, text)
        if any(cell.strip().lower() not in NO_VALUE for cell in cells):
            number, units, rest = rest[0][0], cells, rest[1:]
    split: Callable[[str], list[str]] = partial(split_cells, delimiter)
    row = next((text for _, text in rest if not text.lstrip().startswith(('#', '%'))), '')
    if delimiter == ' ' and row:
        names = _NAME.findall(line.lstrip('#% '))
        said_dms = any('dms' in unit.lower().replace(' ', '') for unit in units)
        if spaced and (said_dms or len(row.split()) > len(names)):
            split = spaced(row, names) or split
        if len(split(row)) < len(names) and row.endswith('\n'):
            remedy = f', or give them with {flag}-columns' if flag else ''
            raise InputError(
                f'{name} has {len(names)} words in its heading but {len(split(row))} columns. '
                f'Take the spaces out of the names{remedy}.'
            )
    return Table(names, number, split, units)


def split_cells(delimiter: str, line: str) -> list[str]:
    """Split a line into cells. A space stands for any run of white space."""
    if delimiter == ' ':
        return line.split()
    if '"' not in line and ' ' not in line:  # as most rows are, which need no CSV reader
        return line.rstrip('\r\n').split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
