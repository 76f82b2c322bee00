# SPDX-License-Identifier: Apache-2.0
"""The base's newest signals, with their arcs of unbroken phase and their smoothed ranges."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import CLOCK_OF_SAT, CLOCKS_PER_BAND
from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import blank_observations
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.signals import BANDS, NOMINAL_WAVELENGTHS_M

SAME_EPOCH_S = 0.03  # two receivers' clocks, or one's RTCM and UBX, differ by less


class BaseSignals(NamedTuple):
    """One row for each satellite. A smoothed range is the range plus both lags."""

    seen: Array  # `OBSERVATION` records
    week: Array
    tow_s: Array
    arc: Array  # by band: a number that changes when the phase may have slipped
    range_lag_m: Array  # the arc's mean range, less the newest
    phase_lag_cycles: Array  # its newest phase, less the mean

    @classmethod
    def blank(cls, *shape: int) -> 'BaseSignals':
        """Make rows that hold no satellite."""
        return cls(
            seen=blank_observations(*shape),
            week=np.zeros(shape, int),
            tow_s=np.zeros(shape),
            arc=np.zeros((*shape, BANDS), int),
            range_lag_m=np.zeros((*shape, BANDS)),
            phase_lag_cycles=np.zeros((*shape, BANDS)),
        )


class Tracker:
    """Keeps the newest measurement of each signal: its arc of unbroken phase, and smoothed range.

    This needs no ephemeris, so a correction can later be formed with the very one the rover uses.
    """

    def __init__(self) -> None:
        """Start with no satellites."""
        self._table = BaseSignals.blank(SAT_SLOTS)
        self._time_s = np.full(SAT_SLOTS, -np.inf)
        self._count = np.zeros((SAT_SLOTS, BANDS))
        self._epochs = 0

    def forget(self) -> None:
        """End every arc, as for another station."""
        self._time_s[:] = -np.inf

    def add(self, week: int, tow_s: float, time_s: float, seen: Array) -> BaseSignals:
        """Take an epoch, or a part of one. Return the newest epoch of each constellation."""
        table = self._table
        is_new = (seen['sat'] > 0) & (time_s - self._time_s[seen['sat']] > SAME_EPOCH_S)
        seen = seen.compress(is_new)
        sat = seen['sat']
        last, dt_s = table.seen.take(sat), (time_s - self._time_s[sat])[:, None]
        step_m = seen['range_m'] - last['range_m']
        step_cycles = seen['phase_cycles'] - last['phase_cycles']
        locked = (
            np.isfinite(step_cycles + dt_s)
            & (seen['lock_s'] >= dt_s)
            & ~(np.abs(seen['code'] - last['code']) > 0)
            & ((seen['on_channel_zero'] == 1) == (last['on_channel_zero'] == 1))[:, None]
        )
        apart_m = np.abs(step_m - step_cycles * NOMINAL_WAVELENGTHS_M[sat])
        steady = locked & (apart_m < TUNING.largest_multipath_m)
        self._epochs += 1
        self._count[sat] = count = self._count[sat] * steady + 1
        kept = np.minimum(1 - 1 / count, np.exp(-dt_s / TUNING.smoothing_s))
        table.range_lag_m[sat] = np.where(steady, kept * (table.range_lag_m[sat] - step_m), 0.0)
        lag_cycles = kept * (table.phase_lag_cycles[sat] + step_cycles)
        table.phase_lag_cycles[sat] = np.where(steady, lag_cycles, 0.0)
        table.arc[sat] = np.where(locked, table.arc[sat], self._epochs)
        table.seen.put(sat, seen)
        table.week[sat], table.tow_s[sat], self._time_s[sat] = week, tow_s, time_s

        # A radio may lose one constellation's message. Within one, all must share a clock.
        newest_s = np.full(CLOCKS_PER_BAND, -np.finfo(float).max)
        np.maximum.at(newest_s, CLOCK_OF_SAT, self._time_s)
        current = np.flatnonzero(self._time_s >= newest_s[CLOCK_OF_SAT])
        return BaseSignals._make(values.take(current, axis=0) for values in table)
