# SPDX-License-Identifier: Apache-2.0
"""What observation and navigation files share: numbered lines, the header and dates."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass

from lqlc_ros.errors import InputError
from lqlc_ros.gnss.satellites import SYSTEM_LETTERS, SYSTEM_TITLES
from lqlc_ros.gnss.time import calendar_s

Lines = Iterator[tuple[int, str]]

TITLES = {**dict(zip(SYSTEM_LETTERS, SYSTEM_TITLES, strict=True)), 'S': 'SBAS', 'I': 'NavIC'}
MAX_HEADER_LINES = 10_000
_MAX_WARNINGS = 5
_FORTRAN_NUMBER = re.compile(r'([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:E|(?=[+-]))([+-]?0?\d{1,2}))?')

_log = logging.getLogger(__name__)


@dataclass
class Header:
    """A file's name, version, type letter, system letter and labelled header lines."""

    name: str
    version: float
    kind: str
    system: str
    lines: list[tuple[str, str]]
    damaged: int = 0

    def find(self, label: str) -> list[str]:
        """Give the content of each line with this label."""
        return [content for found, content in self.lines if found == label]

    def warn(self, number: int, problem: str) -> None:
        """Report damage, but not so often that it hides everything else."""
        self.damaged += 1
        if self.damaged <= _MAX_WARNINGS:
            last = ' (further damage is not listed)' if self.damaged == _MAX_WARNINGS else ''
            _log.warning('%s line %d: %s%s', self.name, number, problem, last)


def labelled(line: str) -> tuple[str, str]:
    """Split a header line into label and content."""
    return line[60:].strip().upper(), line[:60]


def fortran_numbers(text: str, count: int, width: int = 0) -> list[float]:
    """Read some numbers in any way that Fortran writes them; none if the text holds other things.

    Args:
        text: Such as `1.5 .25 -3 +4. 1.5D+01`.
        count: How many there must be.
        width: The width of their fixed fields, in which a blank is zero. Numbers that do not
            keep to the fields are read too.
    """
    text = text.upper().replace('D', 'E').replace('Q', 'E')
    free = re.sub(r'(?<=[\d.])(?=-\d*\.)|,', ' ', text).split()  # a sign may fill the gap
    fixed = [text[n * width : (n + 1) * width].strip() or '0' for n in range(count)]
    for fields in [free, fixed] if width and not text[count * width :].strip() else [free]:
        matches = [_FORTRAN_NUMBER.fullmatch(field) for field in fields]
        if len(matches) == count and all(matches):
            return [float(f'{x[1]}E{x[2] or 0}') for x in matches if x]
    return []


def read_header(lines: Lines, name: str) -> Header:
    """Consume the header.

    Raises:
        InputError: It is incomplete or of an unknown version.
    """
    found = []
    for number, line in lines:
        if line.strip().upper().endswith('END OF HEADER') or number > MAX_HEADER_LINES:
            break
        found.append(labelled(line))
    else:
        number = MAX_HEADER_LINES + 1
    if number > MAX_HEADER_LINES:
        raise InputError(f'{name}: the RINEX header has no END OF HEADER. Get a whole copy.')
    first = next((text for label, text in found if label == 'RINEX VERSION / TYPE'), '')
    try:
        (version,) = fortran_numbers(first[:9], 1)
    except ValueError:
        raise InputError(
            f'{name}: the RINEX VERSION / TYPE line is not in its fixed columns. '
            'Use the file as its converter wrote it.'
        ) from None
    if not 2 <= version < 5:
        raise InputError(f'{name} is RINEX {version:g}. Convert it to version 2, 3 or 4.')
    return Header(name, version, first[20].upper(), first[40].upper(), found)


def parse_date(text: str) -> tuple[int, float]:
    """Read `year month day hour minute second` as `calendar_s` of the minute, and the second.

    Raises:
        ValueError: It is not a date.
    """
    *parts, second = text.split()
    year, month, day, hour, minute = map(int, parts)
    if year < 100:
        year += 2000 if year < 80 else 1900
    if not (0 <= float(second) <= 61 and 1980 <= year < 2130):
        raise ValueError(text)
    return calendar_s(year, month, day, hour, minute), float(second)
