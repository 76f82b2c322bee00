# SPDX-License-Identifier: Apache-2.0
"""Measurements as arrays over epochs and satellites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.signals import BANDS
from lqlc_ros.gnss.time import WEEK_S

HEADER = np.dtype(
    [
        ('week', 'i8'),  # zero until the receiver knows the time
        ('tow_s', 'f8'),  # on the receiver's clock
        ('leap_s', 'i8'),
        ('stamp_ns', 'i8'),  # on the robot's clock; zero if unknown
    ]
)

# One record per satellite, with a value for each band. NaN means "not measured".
OBSERVATION = np.dtype(
    [
        ('sat', 'i8'),
        ('range_m', 'f8', BANDS),
        ('phase_cycles', 'f8', BANDS),
        ('doppler_hz', 'f8', BANDS),
        ('cn0_dbhz', 'f8', BANDS),
        ('lock_s', 'f8', BANDS),  # zero after a slip; infinite if only slips are reported
        ('code', 'f8', BANDS),  # `ord` of its letter in RINEX; phases of two codes do not match
        ('phase_sigma_cycles', 'f8', BANDS),  # the receiver's own; infinite for an open half cycle
        # 1 where a GLONASS phase counts cycles of channel 0, as its source did not know the channel
        ('on_channel_zero', 'f8'),
    ]
)
BY_BAND = tuple(name for name in OBSERVATION.names or () if OBSERVATION[name].shape)
_RAW = np.dtype((np.void, OBSERVATION.itemsize))  # copies as one piece


def blank_observations(*shape: int) -> Array:
    """Make records that hold no satellite."""
    # Filled as plain numbers, which is many times faster than field by field.
    numbers = np.full((*shape, OBSERVATION.itemsize // 8), np.nan)
    numbers[..., 0] = 0.0
    return numbers.view(OBSERVATION)[..., 0]


@dataclass(frozen=True)
class Epochs:
    """One epoch or a block of them.

    Attributes:
        header: `HEADER` records, shape (epochs,).
        observations: `OBSERVATION` records, shape (epochs, satellites), padded with blanks.
    """

    header: Array
    observations: Array

    def __len__(self) -> int:
        """Count the epochs."""
        return len(self.header)

    def __getitem__(self, rows: slice | Array) -> 'Epochs':
        """Take some of the epochs."""
        return Epochs(self.header[rows], self.observations[rows])

    @property
    def time_s(self) -> Array:
        """GPS time on the receiver's clock."""
        return self.header['week'] * WEEK_S + self.header['tow_s']

    @classmethod
    def from_rows(cls, header: Array, epoch_index: Array, rows: Array) -> 'Epochs':
        """Arrange a flat list of observations, whose `epoch_index` must not fall."""
        column = np.arange(len(rows)) - np.searchsorted(epoch_index, epoch_index)
        observations = blank_observations(len(header), int(column.max(initial=0)) + 1)
        observations.view(_RAW)[epoch_index, column] = rows.view(_RAW)
        return cls(header, observations)

    @classmethod
    def join(cls, blocks: Sequence['Epochs']) -> 'Epochs':
        """Put blocks end to end."""
        if len(blocks) == 1:
            return blocks[0]
        width = max(block.observations.shape[1] for block in blocks)
        count = sum(map(len, blocks))
        joined = cls(np.empty(count, HEADER), blank_observations(count, width))
        start = 0
        for block in blocks:
            length, used = block.observations.shape
            rows = slice(start, start + length)
            joined.header[rows] = block.header
            joined.observations.view(_RAW)[rows, :used] = block.observations.view(_RAW)
            start += length
        return joined
