# SPDX-License-Identifier: Apache-2.0
"""A sensor's file, played beside the rover's epochs as if its samples had arrived live."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.formats.recognise import is_bag
from lqlc_ros.formats.tables.spool import RowSpool
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import DAY_S, LATE_EPOCH_S, span_text
from lqlc_ros.items import Item, SensorItem

_RELOAD_S = 300.0
_REACH_S = _RELOAD_S + 620.0  # over the longest `odometry.max_coast_s`
_ROWS_AT_ONCE = 4096  # as Python's numbers, which take several times the room

_log = logging.getLogger(__name__)


class Playback(NamedTuple):
    """How a sensor's rows become items."""

    sample: Callable[..., SensorItem]  # from a stamp in GPS nanoseconds and a row's values
    replaces: tuple[type, ...]  # the items from other inputs that give way to the file's
    longest_fill_s: float = 0.0  # an empty cell is interpolated in a gap up to this long
    keeps_every_row: bool = False  # as it is; if not, the first value at each time counts


def sensor_file(path: str | PathLike[str], *, formats: str, parameter: str) -> Path:
    """Check that a sensor's path is not a bag, whose topics are named by `parameter` instead.

    Raises:
        InputError: The path is a bag or a folder.
    """
    file = Path(path)
    if (file.is_file() or file.is_dir()) and is_bag(file):  # a pipe can be read only once
        raise InputError(
            f'{file} is a bag or a folder. Give {formats}; a topic in the bag that holds the '
            f'receiver is read with -p {parameter}:=NAME.'
        )
    return file


def interleave(
    items: Iterable[Item], rows: RowSpool, name: str, playback: Playback
) -> Iterator[Item]:
    """Yield the items, with the samples among them in the order of their stamps."""
    player, first_s, last_s = _Player(rows, playback), math.inf, -math.inf
    robot_clock_s = math.nan  # what turns a stamp of the robot's into GPS time
    for item in items:
        if isinstance(item, Epochs):
            for row, time_s in enumerate(item.time_s.tolist()):
                if item.header['week'][row] > 0:
                    first_s, last_s = min(first_s, time_s), max(last_s, time_s)
                    robot_clock_s = time_s - item.header['stamp_ns'][row] * 1e-9
                    yield from player.before_epoch(time_s)
                yield item[row : row + 1]
        elif not isinstance(item, playback.replaces):
            if isinstance(item, SensorItem) and (stamp_ns := getattr(item, 'stamp_ns', 0)):
                clock_s = 0.0 if getattr(item, 'is_gps_time', False) else robot_clock_s
                if stamp_ns * 1e-9 + clock_s < player.last_s + LATE_EPOCH_S:
                    yield from player.until(stamp_ns * 1e-9 + clock_s)
            yield item
    if first_s > last_s:
        return
    yield from player.until(player.last_s + LATE_EPOCH_S)  # the last epoch may wait for these
    span_s = rows.span_s(player.last_s)
    if not (span_s[0] <= last_s and first_s <= span_s[1]):
        _log.warning(
            '%s is not used, as it covers %s and the recording %s. Check that it is the right '
            'file, and the name of its time column',
            name,
            span_text(span_s),
            span_text(np.array([first_s, last_s])),
        )


class _Player:
    """Hands out the samples in time order, and holds only those near the newest epoch."""

    def __init__(self, rows: RowSpool, playback: Playback) -> None:
        self._rows, self._playback = rows, playback
        self._times_s = self._values = np.empty(0)
        self._loaded_at_s = self._sent_until_s = -math.inf
        self.last_s = math.nan

    def before_epoch(self, time_s: float) -> Iterator[SensorItem]:
        if abs(time_s - self._loaded_at_s) > _RELOAD_S:
            self._load(time_s)
        # Neither one wild time tag nor a seek may spoil the epochs after it.
        if time_s < self.last_s - LATE_EPOCH_S or time_s > self.last_s + DAY_S:
            self._sent_until_s = time_s - LATE_EPOCH_S
        self.last_s = time_s
        yield from self.until(time_s)

    def until(self, time_s: float) -> Iterator[SensorItem]:
        stop = self._count_until(time_s)
        for start in range(self._count_until(self._sent_until_s), stop, _ROWS_AT_ONCE):
            rows = slice(start, min(start + _ROWS_AT_ONCE, stop))
            pairs = zip(self._times_s[rows].tolist(), self._values[rows].tolist(), strict=True)
            for sample_s, values in pairs:
                self._sent_until_s = sample_s
                # A float of GPS time holds whole microseconds, and no more.
                yield self._playback.sample(round(sample_s * 1e6) * 1000, *values)

    def _count_until(self, time_s: float) -> int:
        return int(self._times_s.searchsorted(time_s, 'right'))

    def _load(self, near_s: float) -> None:
        self._values, self._loaded_at_s = np.empty(0), near_s  # makes room first
        rows = self._rows.near(near_s, _REACH_S)
        if self._playback.keeps_every_row:
            rows = rows[np.argsort(rows[:, 0], kind='stable')]
            self._times_s, self._values = rows[:, 0].copy(), rows[:, 1:]
            return
        times_s, *columns = rows.T
        self._times_s, fill_s = np.unique(times_s), self._playback.longest_fill_s
        self._values = np.column_stack(
            [_filled(times_s, x, self._times_s, fill_s) for x in columns]
        )


def _filled(times_s: Array, values: Array, wanted_s: Array, longest_s: float) -> Array:
    """Pick the first value at each time, and interpolate across gaps up to `longest_s`.

    That also serves a table in which the wheels and the gyro have rows of their own.
    """
    if not (known := ~np.isnan(values)).any():
        return np.full(len(wanted_s), np.nan)
    known_s, first = np.unique(times_s[known], return_index=True)
    padded_s = np.concatenate([[-np.inf], known_s, [np.inf]])
    before_s = padded_s[padded_s.searchsorted(wanted_s, 'right') - 1]
    gap_s = padded_s[padded_s.searchsorted(wanted_s)] - before_s
    filled = np.interp(wanted_s, known_s, values[known][first])
    return np.where(gap_s <= longest_s, filled, np.nan)
