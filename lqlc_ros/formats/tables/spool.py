# SPDX-License-Identifier: Apache-2.0
"""Keep a long table's rows on disk, and give back those near a time."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.time import WEEK_S

_BLOCK_ROWS = 4096
_IN_MEMORY_BYTES = 1 << 20


class RowSpool:
    """Rows of numbers, in any order. Each starts with a GPS time or a second of the week.

    Attributes:
        counts: The number of values in each column that are not NaN.
    """

    def __init__(self, rows: Iterable[tuple[float, ...]], width: int) -> None:
        """Read all of the rows.

        Raises:
            InputError: The folder for temporary files has no room.
        """
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._width, self.counts = width, np.zeros(width, int)
        ends_s, rows = [], iter(rows)
        while len(block := np.array(list(islice(rows, _BLOCK_ROWS)))):
            ends_s.append((block[:, 0].min(), block[:, 0].max()))
            self.counts += (~np.isnan(block)).sum(axis=0)
            try:
                self._file.write(block.tobytes())
                self._file.flush()
            except OSError as error:
                raise InputError(
                    f'Cannot keep a long table in a temporary file: {error.strerror}. Set TMPDIR '
                    'to a folder that has room.'
                ) from None
        self._first_s, self._last_s = np.reshape(ends_s, (-1, 2)).T

    def near(self, time_s: float, reach_s: float) -> Array:
        """Give the rows within reach of a time, dated, and in the table's order."""
        half_s = (self._last_s - self._first_s) / 2
        # Whole weeks are ignored, as a block may hold seconds of week.
        apart_s = (self._first_s + half_s - time_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
        blocks = self._dated(np.flatnonzero(abs(apart_s) <= half_s + reach_s).tolist(), time_s)
        found = [block[abs(block[:, 0] - time_s) <= reach_s] for block in blocks]
        return np.concatenate([np.empty((0, self._width)), *found])

    def span_s(self, near_s: float) -> Array:
        """Give the earliest and the latest time."""
        blocks = self._dated(range(len(self._first_s)), near_s)
        ends_s = np.array([(block[:, 0].min(), block[:, 0].max()) for block in blocks])
        return np.array([ends_s.min(), ends_s.max()])

    def _dated(self, numbers: Iterable[int], near_s: float) -> Iterator[Array]:
        """Yield blocks, with each second of week in the week that brings it nearest."""
        size = _BLOCK_ROWS * self._width * np.dtype(float).itemsize
        for number in numbers:
            self._file.seek(number * size)
            block = np.frombuffer(self._file.read(size)).reshape(-1, self._width).copy()
            times_s = block[:, 0]
            times_s += (times_s <= WEEK_S) * WEEK_S * np.round((near_s - times_s) / WEEK_S)
            yield block
