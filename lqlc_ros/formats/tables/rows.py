# SPDX-License-Identifier: Apache-2.0
"""Go through the rows of a text table, and word what is wrong with one."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, TypeAlias, TypeVar

from lqlc_ros.errors import InputError

Line: TypeAlias = tuple[int, str]  # with its number

_HEAD_LINES = 100
_Value = TypeVar('_Value')

_log = logging.getLogger(__name__)


class Table(NamedTuple):
    """Column names, the number of the last line before the data, and a row splitter.

    Attributes:
        units: By column, if the heading has a row of them.
        is_whole: Whether every column is named, so that a further cell is an error.
    """

    names: list[str]
    last_heading: int
    split: Callable[[str], list[str]]
    units: Sequence[str] = ()
    is_whole: bool = True


def head_and_all(lines: Iterable[str], name: str) -> tuple[list[Line], Iterator[Line]]:
    """Give the lines in which to look for a heading, and all lines; none of them blank.

    Raises:
        InputError: There are none.
    """
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    if not (head := list(islice(numbered, _HEAD_LINES))):
        raise InputError(f'{name} is empty. Check the file.')
    return head, chain(head, numbered)


def parse_rows(
    rows: Iterable[Line], table: Table, name: str, parse: Callable[[list[str], bool], _Value | None]
) -> Iterator[_Value]:
    """Yield each row's value, which `parse` makes from its cells and whether it lacks a newline.

    Raises:
        InputError: `parse` cannot read a row, other than a last one that was cut.
    """
    heading = [title.strip() for title in table.names]
    for number, line in rows:
        if line.lstrip().startswith(('#', '%')):
            continue
        try:
            cells = [cell.strip() for cell in table.split(line)]
            if table.is_whole and any(cells[len(heading) :]):
                raise ValueError('it has more cells than the heading, perhaps from decimal commas')
            if any(cells) and cells != heading and (value := parse(cells, line[-1] != '\n')):
                yield value
        except (ValueError, IndexError, OverflowError) as error:
            if not line.endswith('\n'):
                _log.warning('%s is cut in line %d; using the rows before', name, number)
                return
            reason = error if isinstance(error, ValueError) else 'it has too few columns'
            raise InputError(
                f'{name} line {number}: {reason}. Correct or remove that line.'
            ) from None
