# SPDX-License-Identifier: Apache-2.0
"""Gather the observation messages of one station into epochs."""

from dataclasses import dataclass, field

import numpy as np

from lqlc_ros.formats.rtcm.clock import StreamClock
from lqlc_ros.formats.rtcm.locks import Locks
from lqlc_ros.formats.rtcm.measurements import SLOTS, SOURCES, Measurements, MessageHeader, code_of
from lqlc_ros.gnss.constants import LIGHT_MPS, Array
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.satellites import PRN_SLOTS, SAT_SLOTS, System, system_of
from lqlc_ros.gnss.signals import BANDS, STORED_SIGNALS

RECENT_EPOCHS = 3  # that a late message can still join

_Ending = tuple[int, bool]  # a message's number, and whether it says that more follow


def _carrier_tables() -> Array:
    """Give the cycles in a metre by slot, on channel 0, and what each channel adds."""
    tables = np.zeros((2, len(System), PRN_SLOTS, BANDS))
    for signal in STORED_SIGNALS:
        tables[:, signal.system, :, signal.band] = [[signal.carrier_hz], [signal.channel_hz]]
    return tables.reshape(2, SLOTS) / LIGHT_MPS


_CYCLES_PER_M, _CHANNEL_CYCLES_PER_M = _carrier_tables()


def unknown_channels() -> Array:
    """Make a table of channels by satellite: NaN for GLONASS, and zero for the others."""
    return np.where(system_of(np.arange(SAT_SLOTS)) == System.GLONASS, np.nan, 0.0)


@dataclass
class _Epoch:
    """The signals gathered so far for one time tag."""

    day_ms: int
    first_header: MessageHeader
    tow_ms: int | None = None
    stamp_ns: int = 0
    has_news: bool = False
    was_given: bool = False
    # By slot: the best source so far, and its range, phase, range rate, C/N0 and lock time.
    source: Array = field(default_factory=lambda: np.full(SLOTS, SOURCES, np.int8))
    values: Array = field(default_factory=lambda: np.empty((SLOTS, 5)))


class EpochAssembler:
    """Gives each epoch when its last message has come, and again, whole, if more of it comes.

    It learns which messages are wrong about being the last, so that this happens only at first.
    """

    def __init__(self, clock: StreamClock, channels: Array, *, is_successor: bool = False) -> None:
        """Share the stream's clock and its table of channels with any earlier station."""
        self._clock, self._channels = clock, channels
        self._locks = Locks(has_slipped=is_successor)
        self._recent: dict[int, _Epoch] = {}
        self._current: _Epoch | None = None
        self._last: _Ending = (0, False)
        self._last_unfinished: _Ending | None = None
        self._misleading: set[_Ending] = set()

    def add(
        self, number: int, header: MessageHeader, measurements: Measurements, stamp_ns: int
    ) -> list[Epochs]:
        """Take a message, and give the epochs that it completes."""
        epoch = self._current
        is_open = epoch is not None and epoch.has_news
        day_ms, tow_ms = self._clock.read_tag(
            header, epoch.day_ms if epoch and self._last[1] else None
        )
        done = []
        if epoch is None or epoch.day_ms != day_ms:
            if is_open:
                self._learn(was_last=True)
                done = self.flush()
            epoch = self._current = self._recent.get(day_ms) or _Epoch(day_ms, header)
            self._recent[day_ms] = epoch
            if len(self._recent) > RECENT_EPOCHS:
                del self._recent[next(iter(self._recent))]
        if self._merge(epoch, measurements):
            if epoch.was_given and not is_open:
                self._learn(was_last=False)
            epoch.has_news = True
        epoch.tow_ms = tow_ms if epoch.tow_ms is None else epoch.tow_ms
        epoch.stamp_ns = stamp_ns
        return done + self.end_message(number, more=header.more)

    def _merge(self, epoch: _Epoch, measurements: Measurements) -> bool:
        """Enter the signals that are better than those held; tell whether there were any."""
        slot, source, values = measurements
        values[4] = self._locks.of_signals(measurements, epoch.day_ms)
        if not (better := source < epoch.source[slot]).all():
            slot, source, values = (part[..., better] for part in measurements)
        epoch.source[slot], epoch.values[slot] = source, values[:5].T
        return len(slot) > 0

    def end_message(self, number: int, *, more: bool) -> list[Epochs]:
        """Give the epoch if this message, whose content may be of no use, is its last."""
        self._last = number, more
        if more != (self._last in self._misleading):
            return []
        self._last_unfinished = None
        return self.flush()

    def _learn(self, *, was_last: bool) -> None:
        """Note what the previous message turned out to be."""
        says_last = not self._last[1]
        if says_last == was_last:
            self._misleading.discard(self._last)
        elif says_last or self._last == self._last_unfinished:  # once may be a lost frame
            self._misleading.add(self._last)
        self._last_unfinished = self._last if was_last else None

    def flush(self) -> list[Epochs]:
        """Give the epoch that waits for more messages, if any."""
        epoch, clock = self._current, self._clock
        if epoch is None or not epoch.has_news:
            return []
        epoch.has_news, epoch.was_given = False, True
        tow_ms = epoch.tow_ms
        if tow_ms is None:
            tow_ms = clock.glonass_tow_ms(epoch.day_ms, epoch.first_header)
        week = 0 if tow_ms is None else clock.week_of(tow_ms / 1000)
        tow_s = (epoch.day_ms if tow_ms is None else tow_ms) / 1000
        header = np.array([(week, tow_s, clock.leap_s, epoch.stamp_ns)], HEADER)
        return [Epochs(header, self._observations(epoch)[None])]

    def _observations(self, epoch: _Epoch) -> Array:
        slot = np.flatnonzero(epoch.source < SOURCES)
        sat, band = np.divmod(slot, BANDS)
        sats = np.flatnonzero(np.bincount(sat))
        place, channel = (sats.searchsorted(sat), band), self._channels[sat]
        range_m, phase_m, rate_mps, cn0_dbhz, lock_s = epoch.values.take(slot, axis=0).T
        # NaN for an unknown channel: a phase can be mended later, but Doppler would be 2 m/s off.
        per_m = _CYCLES_PER_M[slot] + channel * _CHANNEL_CYCLES_PER_M[slot]
        chosen_s = self._locks.of_choices(slot, epoch.source[slot], epoch.day_ms)
        rows = blank_observations(len(sats))
        rows['sat'] = sats
        rows['range_m'][place] = range_m
        cycles = phase_m * np.where(np.isnan(per_m), _CYCLES_PER_M[slot], per_m)
        rows['phase_cycles'][place] = np.where(np.isinf(cycles), np.nan, cycles)
        rows['phase_sigma_cycles'][place] = np.where(np.isinf(cycles), np.inf, np.nan)
        rows['code'][place] = code_of(slot, epoch.source[slot])
        rows['doppler_hz'][place] = -rate_mps * per_m
        rows['cn0_dbhz'][place] = cn0_dbhz
        rows['lock_s'][place] = np.minimum(lock_s, chosen_s)
        rows['on_channel_zero'][np.isnan(self._channels[sats])] = 1.0
        return rows
