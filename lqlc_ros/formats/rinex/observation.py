# SPDX-License-Identifier: Apache-2.0
"""RINEX observations. Python finds the epochs; NumPy reads the numbers a block at a time."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.formats.rinex.codes import columns_of
from lqlc_ros.formats.rinex.header import TITLES, Header, Lines, labelled, parse_date
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.satellites import HIGHEST_PRN, PRN_SLOTS, SYSTEM_LETTERS
from lqlc_ros.gnss.time import BEIDOU_LAG_S, WEEK_S, leap_seconds, utc_to_gps_s

MAX_SATELLITES_PER_EPOCH = 255
MAX_OBSERVATION_TYPES = 200

_BLOCK_LINES, _BLOCK_EPOCHS = 4000, 128
_SAT_WIDTH, _FIELD, _NUMBER = 3, 16, 14
_DEFAULT_TIME_SYSTEM = {'R': 'GLO', 'C': 'BDT'}
_VERSION_2_EPOCH = re.compile(r'( [ \d]\d){6}\.\d{7}  \d')
_BARE_EVENT = re.compile(r' {28,31}[2-5] {0,2}(\d{1,3})')  # as convbin writes it, with no `>`
_SPACE, _ZERO, _POINT, _MINUS = b' 0.-'
_PLACE_VALUES = np.array([*10.0 ** np.arange(12, 2, -1), 0, 100, 10, 1])


def read_observations(header: Header, lines: Lines) -> Iterator[Epochs | list[tuple[str, str]]]:
    """Yield blocks of epochs, and the header lines of each event.

    A damaged epoch is skipped with a warning.

    Raises:
        InputError: The header does not say what the columns are.
    """
    block = _Block(header, lines)
    lost = False
    while (entry := block.next_line()) is not None:
        number, line = entry
        try:
            event = block.read_epoch(line) if line.strip() else []
            lost = False
        except (ValueError, IndexError, OverflowError):
            if not lost:
                header.warn(number, 'skipped an epoch that is cut or damaged')
            event, lost = [], True
        is_full = len(block.rows) >= _BLOCK_LINES or len(block.times) >= _BLOCK_EPOCHS
        if block.times and (event or is_full):
            yield block.flush()
        if event:
            block.read_types(event)
            yield event
    if block.times:
        yield block.flush()
    note_unused(header.name, 'observations', _grouped(block.unused))


class _Block:
    """Satellite lines in version 3's layout, collected until there are enough to parse."""

    def __init__(self, header: Header, lines: Lines) -> None:
        self._header = header
        self._lines = lines
        self._put_back: list[tuple[int, str]] = []
        self._types: dict[str, list[str]] = {}
        self.read_types(header.lines)
        if not self._types:
            raise InputError(
                f'{header.name}: the header lists no observation types. Convert the log again.'
            )
        stated = ''.join(header.find('TIME OF FIRST OBS'))[48:51].strip().upper()
        self._time_system = stated or _DEFAULT_TIME_SYSTEM.get(header.system, 'GPS')
        self.times: list[tuple[int, float, int, int]] = []
        self.rows: list[tuple[int, str]] = []
        self._counts: list[int] = []
        self.unused: Counter[tuple[str, str]] = Counter()  # by constellation and type

    def read_types(self, lines: list[tuple[str, str]]) -> None:
        """Take the column lists from header lines."""
        letters = ''
        for label, text in lines:
            if label == 'SYS / SCALE FACTOR' and text[2:6].strip() not in ('', '1'):
                raise InputError(
                    f'{self._header.name} uses SYS / SCALE FACTOR. Convert it without scaling.'
                )
            if label in ('SYS / # / OBS TYPES', '# / TYPES OF OBSERV'):
                if text[:6].strip():
                    letters = text[0].upper() if label[0] == 'S' else SYSTEM_LETTERS
                    self._types.update({letter: [] for letter in letters})
                for letter in letters:
                    self._types[letter] += text[6:].upper().split()
        if any(len(types) > MAX_OBSERVATION_TYPES for types in self._types.values()):
            raise InputError(
                f'{self._header.name} lists over {MAX_OBSERVATION_TYPES} observation types for '
                'one constellation. Convert it with fewer signals.'
            )

    def next_line(self) -> tuple[int, str] | None:
        """Give the next line and its number."""
        return self._put_back.pop(0) if self._put_back else next(self._lines, None)

    def _take(self, count: int, *, free_text: bool = False) -> list[tuple[int, str]]:
        """Take an epoch's lines. If the next epoch starts among them, leave them unread."""
        taken, self._put_back = self._put_back[:count], self._put_back[count:]
        taken += islice(self._lines, count - len(taken))
        if free_text:
            overrun = False
        elif self._header.version >= 3:
            overrun = '>' in [line[0] for _, line in taken]
        else:
            overrun = any(_VERSION_2_EPOCH.match(line) for _, line in taken)
        if overrun:
            self._put_back[:0] = taken
        if overrun or len(taken) < count:
            raise ValueError('too few lines')
        return taken

    def read_epoch(self, line: str) -> list[tuple[str, str]]:
        """Collect the epoch that this line opens; for an event, return its header lines."""
        modern = self._header.version >= 3
        if bare := _BARE_EVENT.fullmatch(line.rstrip()):
            return [labelled(text) for _, text in self._take(int(bare[1]), free_text=True)]
        if modern and line[0] != '>':
            raise ValueError('not an epoch')
        flag_at = 31 if modern else 28
        flag, count = int(line[flag_at].strip() or 0), int(line[flag_at + 1 : flag_at + 4])
        if 2 <= flag <= 5:
            return [labelled(text) for _, text in self._take(count, free_text=True)]
        minute_s, second_s = parse_date(line[1 : flag_at - 1])
        if count > MAX_SATELLITES_PER_EPOCH:
            raise InputError(
                f'{self._header.name} has an epoch of {count} satellites; the limit is '
                f'{MAX_SATELLITES_PER_EPOCH}. Convert the log again.'
            )
        rows = self._take(count) if modern else self._version_2_rows(line, count)
        if rows and _is_cut(rows[-1][1]):
            raise ValueError('cut inside a number')
        if flag < 2:
            self.times.append(self._time(minute_s, second_s))
            self.rows += rows
            self._counts.append(count)
        return []

    def _version_2_rows(self, line: str, count: int) -> list[tuple[int, str]]:
        listing = [line, *(text for _, text in self._take(max(count - 1, 0) // 12))]
        names = ''.join(text[32:68].rstrip('\n').ljust(36) for text in listing)
        span = max(-(-len(self._types.get('G', ())) // 5), 1)
        taken = self._take(count * span)
        rows = []
        for index in range(count):
            *full, (number, last) = taken[index * span : (index + 1) * span]
            name = names[3 * index].replace(' ', 'G') + names[3 * index + 1 : 3 * index + 3]
            rows.append((number, name + ''.join(t[:-1].ljust(80)[:80] for _, t in full) + last))
        return rows

    def _time(self, minute_s: int, second_s: float) -> tuple[int, float, int, int]:
        if self._time_system == 'BDT':
            minute_s += BEIDOU_LAG_S
        elif self._time_system in ('GLO', 'UTC'):
            minute_s = int(utc_to_gps_s(minute_s))
        week, whole_s = divmod(minute_s + int(second_s), WEEK_S)
        return week, whole_s + second_s % 1, leap_seconds(minute_s), 0

    def flush(self) -> Epochs:
        """Parse what has been collected."""
        width = _SAT_WIDTH + _FIELD * max(map(len, self._types.values()))
        text = ''.join([line[:width].ljust(width) for _, line in self.rows])
        cells = np.frombuffer(text.encode('ascii', 'replace'), np.uint8).reshape(-1, width)
        cells = np.maximum(cells, _SPACE)
        digits = np.maximum(cells[:, 1:_SAT_WIDTH].astype(int) - _ZERO, 0)
        prn = digits[:, 0] * 10 + digits[:, 1]
        records = blank_observations(len(cells))
        for system, letter in enumerate(SYSTEM_LETTERS):
            exists = (prn >= 1) & (prn <= HIGHEST_PRN[system])
            rows = np.flatnonzero((cells[:, 0] == ord(letter)) & exists)
            if len(rows) and letter in self._types:
                records['sat'][rows] = system * PRN_SLOTS + prn[rows]
                self._fill(records, cells, rows, system)
        kept = records['sat'] > 0
        self.unused.update((chr(letter), 'satellites') for letter in cells[~kept, 0].tolist())
        epoch_index = np.repeat(np.arange(len(self.times)), self._counts)
        header = np.array(self.times, HEADER)
        self.times, self.rows, self._counts = [], [], []
        return Epochs.from_rows(header, epoch_index[kept], records[kept])

    def _fill(self, records: Array, cells: Array, rows: Array, system: int) -> None:
        """Read a constellation, taking for each satellite and band the best code with a range."""
        letter = SYSTEM_LETTERS[system]
        types = self._types[letter]
        end = _SAT_WIDTH + _FIELD * len(types)
        fields = cells[rows, _SAT_WIDTH:end].reshape(len(rows), len(types), _FIELD)
        unread = fields[..., _NUMBER - 1] != _SPACE
        for band, code, columns in columns_of(system, tuple(types), self._header.version):
            (places,) = np.isnan(records['range_m'][rows, band]).nonzero()
            own, at = rows[places], (places[:, None], list(columns.values()))
            chosen, unread[at] = fields[at], False
            values = self._numbers(chosen[..., :_NUMBER], own)
            for index, quantity in enumerate(columns):
                if quantity == 'phase_cycles':
                    # Bit 0 is a slip and bit 1 an open half cycle; a blank has neither.
                    flags = chosen[:, index, _NUMBER]
                    records['lock_s'][own, band] = np.where(flags & 1, 0.0, np.inf)
                    is_open = (flags & 2 > 0) & ~np.isnan(values[:, index])
                    values[is_open, index] = np.nan
                    records['phase_sigma_cycles'][own, band] = np.where(is_open, np.inf, np.nan)
                records[quantity][own, band] = values[:, index]
            records['code'][own, band] = ord(code)
        for name, count in zip(types, unread.sum(axis=0).tolist(), strict=True):
            self.unused[letter, name] += count

    def _numbers(self, cells: Array, rows: Array) -> Array:
        """Read rows of F14.3 fields. Blank and zero both mean "not measured"."""
        # Characters first, as NumPy is slow along a short last axis.
        cells = np.ascontiguousarray(cells.transpose(2, 0, 1))
        digits = cells - np.uint8(_ZERO)
        is_digit, is_minus, has_point = digits < 10, cells == _MINUS, cells[10] == _POINT
        values = np.tensordot(_PLACE_VALUES, digits * is_digit, 1) / 1000
        values[is_minus.any(axis=0)] *= -1
        usual = is_digit | is_minus | (cells == _SPACE)
        usual[10] |= has_point
        for row, field in np.argwhere(~usual.all(axis=0) | (~has_point & (values != 0))):
            text = cells[:, row, field].tobytes().decode().strip()
            try:
                values[row, field] = float(text) if '.' in text else float('')
            except ValueError:
                values[row, field] = 0.0
                self._header.warn(self.rows[rows[row]][0], f'skipped {text!r}: not a number')
        values[values == 0] = np.nan
        return values


def _grouped(unused: Counter[tuple[str, str]]) -> dict[str, int]:
    """Put the types of one code together, as in `GPS C2W L2W`."""
    groups: dict[tuple[str, str], dict[str, int]] = {}
    for (letter, name), count in (+unused).items():
        groups.setdefault((letter, name[1:]), {})[name] = count
    return {
        ' '.join([TITLES.get(letter, repr(letter)), *counts]): max(counts.values())
        for (letter, _), counts in groups.items()
    }


def _is_cut(row: str) -> bool:
    """Tell whether a file's last line stops inside a number."""
    return not row.endswith('\n') and 0 < (len(row.rstrip()) - _SAT_WIDTH) % _FIELD < _NUMBER
