# SPDX-License-Identifier: Apache-2.0
"""UBX payloads to epochs, subframes and the receiver's own fixes."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.formats.ubx_frames import NAV_PVT, RAWX, SFRBX, FrameScanner
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.satellites import HIGHEST_PRN, PRN_SLOTS, SAT_SLOTS, UBLOX_SYSTEMS, System
from lqlc_ros.gnss.time import WEEK_S, leap_seconds
from lqlc_ros.navdata import Subframe

RAWX_HEAD = struct.Struct('<dHbBBB2x')  # time, week, leap seconds, count, status, version
RAWX_SIGNAL = np.dtype(
    [
        ('pr_mes', '<f8'), ('cp_mes', '<f8'), ('do_mes', '<f4'),
        ('gnss_id', 'u1'), ('sv_id', 'u1'), ('sig_id', 'u1'), ('freq_id', 'u1'),
        ('locktime', '<u2'), ('cno', 'u1'),
        ('pr_stdev', 'u1'), ('cp_stdev', 'u1'), ('do_stdev', 'u1'),
        ('trk_stat', 'u1'), ('reserved', 'u1'),
    ]
)  # fmt: skip
SFRBX_HEAD = struct.Struct('<7Bx')  # gnss, satellite, signal, channel + 7, words, tracker, version
RANGE_VALID, PHASE_VALID, HALF_CYCLE_RESOLVED = 1, 2, 4
MAX_WEEK = 7800

_PVT = struct.Struct('<I16xBB2xiii4xII')
PHASE_READY = PHASE_VALID | HALF_CYCLE_RESOLVED
_MAX_PHASE_STDEV = 5  # 0.02 cycles; noisier tracking slips without saying so
_UNKNOWN_SLOT = 255
# The signal ids of each constellation's first and second band.
_BAND_SIGNALS = {
    System.GPS: ((0,), (3, 4)),
    System.BEIDOU: ((0, 1), (2, 3)),
    System.GALILEO: ((0, 1), (5, 6)),
    System.GLONASS: ((0,), (2,)),
    System.QZSS: ((0,), (4, 5)),
}


def _lookup_tables() -> tuple[Array, Array]:
    sats, bands = np.zeros((256, 256), 'i2'), np.full((256, 256), -1, 'i1')
    for gnss_id, system in UBLOX_SYSTEMS.items():
        prn = np.arange(1, HIGHEST_PRN[system] + 1)
        sats[gnss_id, prn] = system * PRN_SLOTS + prn
        for band, signal_ids in enumerate(_BAND_SIGNALS[system]):
            bands[gnss_id, signal_ids] = band
    return sats, bands


_SATS, _BANDS = _lookup_tables()


class ReceiverFix(NamedTuple):
    """The receiver's own position, from NAV-PVT, which has no week number."""

    tow_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    horizontal_sigma_m: float
    vertical_sigma_m: float

    @classmethod
    def from_pvt(cls, tow_ms: int, lat: int, lon: int, *millimetres: int) -> 'ReceiverFix':
        """Scale NAV-PVT's integers."""
        return cls(tow_ms / 1e3, lat / 1e7, lon / 1e7, *(value / 1e3 for value in millimetres))


UbxItem = Epochs | Subframe | ReceiverFix


class UbxDecoder:
    """Decode a byte stream or single payloads.

    Attributes:
        counts: `rawx`, `sfrbx` and `pvt` messages, and signals dropped as
            `unknown_slot` or `unsupported_signal`.
    """

    def __init__(self) -> None:
        """Start anywhere in a stream."""
        self.scanner = FrameScanner()
        self.counts: Counter[str] = Counter()

    def feed(self, chunk: bytes, stamp_ns: int = 0, *, last: bool = False) -> Iterator[UbxItem]:
        """Yield what this chunk completes."""
        for kind, payload in self.scanner.feed(chunk, last=last):
            if (item := self.decode(kind, payload, stamp_ns)) is not None:
                yield item

    def decode(self, kind: bytes, payload: bytes, stamp_ns: int = 0) -> UbxItem | None:
        """Decode one payload whose length has been checked."""
        if kind == SFRBX:
            self.counts['sfrbx'] += 1
            gnss_id, sv_id, sig_id, freq_id, count, _, _ = SFRBX_HEAD.unpack_from(payload)
            words = struct.unpack_from(f'<{count}I', payload, SFRBX_HEAD.size)
            return Subframe(gnss_id, sv_id, sig_id, freq_id, words)
        if kind == RAWX:
            signals = np.frombuffer(payload, RAWX_SIGNAL, offset=RAWX_HEAD.size)
            return self.epoch(RAWX_HEAD.unpack_from(payload), signals, stamp_ns)
        if kind == NAV_PVT:
            self.counts['pvt'] += 1
            tow_ms, fix_type, flags, lon, lat, *millimetres = _PVT.unpack_from(payload)
            if flags & 1 and fix_type in (3, 4):
                return ReceiverFix.from_pvt(tow_ms, lat, lon, *millimetres)
        return None

    def epoch(self, head: tuple[Any, ...], signals: Array, stamp_ns: int) -> Epochs:
        """Make an epoch from `RAWX_HEAD` values and `RAWX_SIGNAL` records."""
        self.counts['rawx'] += 1
        tow_s, week, leap_s, _, status, version = head
        sat = _SATS[signals['gnss_id'], signals['sv_id']]
        band = _BANDS[signals['gnss_id'], signals['sig_id'] * (version > 0)]
        known = (sat > 0) & (band >= 0)
        if dropped := len(known) - int(np.count_nonzero(known)):
            slotless = int(np.count_nonzero(signals['sv_id'] == _UNKNOWN_SLOT))
            self.counts['unknown_slot'] += slotless
            self.counts['unsupported_signal'] += dropped - slotless
        # Of two signals on one band the later stays, so an invalid one must not be there.
        kept = known & (signals['trk_stat'] & RANGE_VALID > 0)
        present = np.zeros(SAT_SLOTS, bool)
        present[sat[known]] = True
        sats = present.nonzero()[0]
        signals, place = signals[kept], (sats.searchsorted(sat[kept]), band[kept])

        observations = blank_observations(1, max(len(sats), 1))
        row = observations[0]
        row['sat'][: len(sats)] = sats
        steady = (signals['trk_stat'] & PHASE_READY == PHASE_READY) & (
            signals['cp_stdev'] & 0xF <= _MAX_PHASE_STDEV
        )
        with np.errstate(invalid='ignore'):  # a damaged float may be a signalling NaN
            row['doppler_hz'][place] = signals['do_mes']
        row['range_m'][place] = signals['pr_mes']
        row['phase_cycles'][place] = np.where(steady, signals['cp_mes'], np.nan)
        row['cn0_dbhz'][place] = signals['cno']
        row['lock_s'][place] = signals['locktime'] / 1000
        header = epoch_header(week, tow_s, leap_s if status & 1 else None, stamp_ns)
        return Epochs(header, observations)


def epoch_header(week: int, tow_s: float, leap_s: int | None, stamp_ns: int) -> Array:
    """Make one `HEADER` record; an impossible time becomes "unknown"."""
    if not (-WEEK_S < tow_s < 2 * WEEK_S and week < MAX_WEEK):
        week, tow_s = 0, 0.0
    if leap_s is None:
        leap_s = leap_seconds(week * WEEK_S + tow_s)
    return np.array([(week, tow_s, leap_s, stamp_ns)], HEADER)
