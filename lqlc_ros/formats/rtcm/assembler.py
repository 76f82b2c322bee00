# SPDX-License-Identifier: Apache-2.0
"""Gather the observation messages of one station into epochs."""

from dataclasses import dataclass, field
from functools import cache
from math import nan

import numpy as np

from lqlc_ros.formats.rtcm.clock import StreamClock
from lqlc_ros.formats.rtcm.locks import Locks
from lqlc_ros.formats.rtcm.measurements import Heading, Measurement
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import carriers_hz

RECENT_EPOCHS = 3  # that a late message can still join

_QUANTITIES = ('range_m', 'phase_cycles', 'doppler_hz', 'cn0_dbhz', 'lock_s')
_Ending = tuple[int, bool]  # a message's number, and whether it says that more follow


@dataclass
class _Epoch:
    day_ms: int
    heading: Heading
    tow_ms: int | None = None
    stamp_ns: int = 0
    has_news: bool = False
    best: dict[tuple[int, int], tuple[Measurement, float]] = field(default_factory=dict)


class EpochAssembler:
    """Gives each epoch when its last message has come, and again, whole, if more of it comes.

    It learns which messages are wrong about being the last, so that this happens only at first.
    """

    def __init__(self, clock: StreamClock, channels: dict[int, int]) -> None:
        """Share the stream's clock and its GLONASS channels by satellite."""
        self._clock, self._channels = clock, channels
        self._locks = Locks()
        self._recent: dict[int, _Epoch] = {}
        self._current: _Epoch | None = None
        self._last: _Ending = (0, False)
        self._last_unfinished: _Ending | None = None
        self._misleading: set[_Ending] = set()

    def add(
        self, number: int, heading: Heading, measurements: list[Measurement], stamp_ns: int
    ) -> list[Epochs]:
        """Take a message, and give the epochs that it completes."""
        epoch = self._current
        is_open = epoch is not None and epoch.has_news
        day_ms, tow_ms = self._clock.read_tag(
            heading, epoch.day_ms if epoch and self._last[1] else None
        )
        done = []
        if epoch is None or epoch.day_ms != day_ms:
            if is_open:
                self._learn(was_last=True)
                done = self.flush()
            epoch = self._current = self._recent.setdefault(day_ms, _Epoch(day_ms, heading))
            if len(self._recent) > RECENT_EPOCHS:
                del self._recent[next(iter(self._recent))]
        was_given = bool(epoch.best) and not epoch.has_news
        for measurement in measurements:
            lock_s = self._locks.of_signal(measurement, day_ms)
            held = epoch.best.get(key := measurement[:2])
            if held is None or measurement.source < held[0].source:
                epoch.best[key], epoch.has_news = (measurement, lock_s), True
        if was_given and epoch.has_news and not is_open:
            self._learn(was_last=False)
        epoch.tow_ms = tow_ms if epoch.tow_ms is None else epoch.tow_ms
        epoch.stamp_ns = stamp_ns
        return done + self.end_message(number, more=heading.more)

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
        epoch.has_news = False
        tow_ms = epoch.tow_ms
        if tow_ms is None:
            tow_ms = clock.glonass_tow_ms(epoch.day_ms, epoch.heading)
        week = 0 if tow_ms is None else clock.week_of(tow_ms / 1000)
        tow_s = (epoch.day_ms if tow_ms is None else tow_ms) / 1000
        header = np.array([(week, tow_s, clock.leap_s, epoch.stamp_ns)], HEADER)

        sats = sorted({sat for sat, _ in epoch.best})
        rows = {sat: row for row, sat in enumerate(sats)}
        table = np.array([self._values(*held, epoch.day_ms) for held in epoch.best.values()])
        place = np.array([rows[x] for x, _ in epoch.best]), np.array([x for _, x in epoch.best])
        observations = blank_observations(len(sats))
        observations['sat'] = sats
        for name, column in zip(_QUANTITIES, table.T, strict=True):
            observations[name][place] = column
        observations['on_channel_zero'] = [1.0 if self._lacks_channel(x) else nan for x in sats]
        return [Epochs(header, observations[None])]

    def _lacks_channel(self, sat: int) -> bool:
        return system_of(sat) == System.GLONASS and sat not in self._channels

    def _values(self, measurement: Measurement, lock_s: float, day_ms: int) -> tuple[float, ...]:
        sat, band, _, range_m, phase_m, rate_mps, cn0_dbhz, _ = measurement
        phase_per_m, doppler_per_m = _cycles_per_m(sat, band, self._channels.get(sat))
        lock_s = min(lock_s, self._locks.of_choice(measurement, day_ms))
        return range_m, phase_m * phase_per_m, -rate_mps * doppler_per_m, cn0_dbhz, lock_s


@cache
def _cycles_per_m(sat: int, band: int, channel: int | None) -> tuple[float, float]:
    """Give the scales of phase and Doppler. On a wrong channel, Doppler would be 2 m/s off."""
    per_m = carriers_hz(sat, channel or 0)[band] / LIGHT_MPS
    return per_m, nan if channel is None and system_of(sat) == System.GLONASS else per_m
