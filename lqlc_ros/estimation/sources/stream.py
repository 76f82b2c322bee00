# SPDX-License-Identifier: Apache-2.0
"""A sensor's samples in the order of their stamps."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array

# The fusion horizon: how long an epoch waits for late samples, and so the largest time offset.
HORIZON_NS = 600_000_000
# A sensor that has been quiet for this long is silent, and nothing is bridged.
LONGEST_GAP_NS = 2_000_000_000

_PLACEHOLDER = 100.0  # such a variance was never measured
_MOST_SAMPLES = 250_000  # the longest `odometry.max_coast_s`, at 400 Hz


class Samples(NamedTuple):
    """A piece of a `Stream`. A level vector is a complex number."""

    stamp_ns: Array
    value: Array
    variance: Array  # as stated, or zero

    def at(self, stamp_ns: int) -> complex:
        """The last value at or before a stamp, or else the first."""
        return self.value[max(bisect_right(self.stamp_ns, stamp_ns) - 1, 0)]

    def between(self, stamp_ns: int) -> complex:
        """Interpolate, and hold the ends; NaN where no sample is near."""
        if not self.reaches(stamp_ns):
            return complex(np.nan)
        return complex(np.interp(0, self.stamp_ns - stamp_ns, self.value))

    def reaches(self, stamp_ns: int) -> bool:
        """Tell whether there is a sample at a stamp, or not long before."""
        count = bisect_right(self.stamp_ns, stamp_ns)
        return bool(count and is_near(self.stamp_ns[count - 1], stamp_ns))


class RowStream:
    """Drops stragglers, and starts anew when its clock is set back."""

    def __init__(self, width: int) -> None:
        """Start empty, for samples of so many numbers."""
        self.newest_ns = self._forgotten_at_ns = 0
        self._width = width
        self._stamps_ns, self._rows = array('q'), array('d')

    def add_row(self, stamp_ns: int, row: Iterable[float]) -> None:
        """Take a sample."""
        if stamp_ns <= self.newest_ns:
            if not is_set_back(stamp_ns, self.newest_ns):
                return
            self._drop(len(self._stamps_ns))
        if len(self._stamps_ns) == 2 * _MOST_SAMPLES:
            self._drop(_MOST_SAMPLES)
        self.newest_ns = stamp_ns
        self._stamps_ns.append(stamp_ns)
        self._rows.extend(row)

    def rows_since(self, stamp_ns: int) -> tuple[Array, Array]:
        """Copy the stamps and the samples that a step from this stamp on may need."""
        first = self._first(stamp_ns)
        rows = np.array(self._rows[self._width * first :]).reshape(-1, self._width)
        return np.array(self._stamps_ns[first:], np.int64), rows

    def forget(self, stamp_ns: int) -> None:
        """Drop all others. A wild stamp does not cost the newest samples."""
        self._forgotten_at_ns = self.newest_ns
        self._drop(self._first(min(stamp_ns, self.newest_ns - LONGEST_GAP_NS)))

    def clock_offset_s(self, stamp_ns: int) -> float:
        """How far its newest sample is from a stamp, if it flows on another clock; else zero."""
        is_flowing = self.newest_ns != self._forgotten_at_ns
        is_elsewhere = is_flowing and not is_near(self.newest_ns, stamp_ns)
        return (self.newest_ns - stamp_ns) * 1e-9 if is_elsewhere else 0.0

    def is_behind(self, stamp_ns: int) -> bool:
        """Tell whether it flows, and has not come as far as a stamp."""
        return self.newest_ns < stamp_ns and is_near(self.newest_ns, stamp_ns)

    def _first(self, stamp_ns: int) -> int:
        # One horizon is for the time offset, and one for the noise to show.
        return max(bisect_left(self._stamps_ns, stamp_ns - 2 * HORIZON_NS) - 1, 0)

    def _drop(self, count: int) -> None:
        del self._stamps_ns[:count], self._rows[: self._width * count]


class Stream(RowStream):
    """A rate or a level vector, with the variance that is stated for it."""

    def __init__(self) -> None:
        """Start empty."""
        super().__init__(width=3)

    def add(self, stamp_ns: int, value: complex, variance: float | None) -> None:
        """Take a sample."""
        stated = variance if variance and 0 < variance < _PLACEHOLDER else 0.0
        self.add_row(stamp_ns, (value.real, value.imag, stated))

    def since(self, stamp_ns: int) -> Samples:
        """See `rows_since`."""
        stamps_ns, rows = self.rows_since(stamp_ns)
        return Samples(stamps_ns, rows[:, 0] + 1j * rows[:, 1], rows[:, 2])


def is_near(first_ns: int, second_ns: int) -> bool:
    """Tell whether a sample still speaks for another moment."""
    return abs(first_ns - second_ns) < LONGEST_GAP_NS


def is_set_back(stamp_ns: int, newest_ns: int) -> bool:
    """Tell a clock that was set from a straggler."""
    return newest_ns - stamp_ns > HORIZON_NS


def shifted_ns(stamp_ns: int, offset_s: float) -> int:
    """Add a sensor's time offset to a stamp, as far as the horizon allows."""
    return stamp_ns + round(min(HORIZON_NS, max(-HORIZON_NS, offset_s * 1e9)))
