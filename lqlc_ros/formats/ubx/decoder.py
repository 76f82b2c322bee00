# SPDX-License-Identifier: Apache-2.0
"""UBX payloads to epochs, subframes and the receiver's own fixes."""

import struct
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from lqlc_ros.formats.ubx.frames import NAV_PVT, RAWX, SFRBX, FrameScanner
from lqlc_ros.formats.ubx.phases import CYCLES_PER_STDEV, usable_phases
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.satellites import HIGHEST_PRN, PRN_SLOTS, SAT_SLOTS, SYSTEM_TITLES, UBLOX_SYSTEMS
from lqlc_ros.gnss.signals import signals_of
from lqlc_ros.gnss.time import checked_time
from lqlc_ros.items import ReceiverFix
from lqlc_ros.navdata import Subframe

RAWX_HEAD = struct.Struct('<dHbBBB2x')  # the fields of `RawxHead`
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
RANGE_VALID = 1  # a bit of `trkStat`
FIX_TYPES_3D = (3, 4)  # alone, and with dead reckoning

_PVT = struct.Struct('<I16xBB2xiii4xII')
_UNKNOWN_SLOT = 255
_IDS = ['gnss_id', 'sv_id', 'sig_id']
_BATCH_FRAMES = 1000  # the epochs among them are decoded together
_GNSS_NAMES = {
    **{gnss_id: SYSTEM_TITLES[system] for gnss_id, system in UBLOX_SYSTEMS.items()},
    1: 'SBAS',
    4: 'IMES',
    7: 'NavIC',
}
_UNUSED_NAMES = {
    (2, 8): 'E6',
    (2, 9): 'E6',
    (2, 10): 'E6',
    (5, 1): 'L1S',
    (1, 0): 'L1',
    (7, 0): 'L5',
}


def _lookup_tables() -> tuple[Array, Array, Array]:
    sats, bands = np.zeros((256, 256), 'i2'), np.full((256, 256), -1, 'i1')
    codes = np.zeros((256, 256), 'u1')
    for gnss_id, system in UBLOX_SYSTEMS.items():
        prn = np.arange(1, HIGHEST_PRN[system] + 1)
        sats[gnss_id, prn] = system * PRN_SLOTS + prn
        for signal in signals_of(system):
            for sig_id, letter in signal.ublox_codes.items():
                bands[gnss_id, sig_id], codes[gnss_id, sig_id] = signal.band, ord(letter)
    return sats, bands, codes


_SATS, _BANDS, _CODES = _lookup_tables()


UbxItem = Epochs | Subframe | ReceiverFix


class RawxHead(NamedTuple):
    """The start of an RXM-RAWX payload, under u-blox's names."""

    rcv_tow: float
    week: int
    leap_s: int
    num_meas: int
    rec_stat: int  # bit 0 says that `leap_s` is known
    version: int  # version 0 has no signal ids

    @classmethod
    def unpack(cls, payload: bytes) -> 'RawxHead':
        """Read it from a payload."""
        return cls._make(RAWX_HEAD.unpack_from(payload))

    def time(self) -> tuple[int, float, int]:
        """Give the week, the second of the week and the leap seconds, as `checked_time` does."""
        return checked_time(self.week, self.rcv_tow, self.leap_s if self.rec_stat & 1 else None)


class UbxDecoder:
    """Decode a byte stream, or a driver's copy of RAWX.

    Attributes:
        counts: `rawx`, `sfrbx` and `pvt` messages, and signals dropped as
            `unknown_slot` or `unsupported_signal`.
        unused: Those signals, by name.
    """

    def __init__(self) -> None:
        """Start anywhere in a stream."""
        self.scanner = FrameScanner()
        self.counts: Counter[str] = Counter()
        self.unused: Counter[str] = Counter()

    def feed(self, chunk: bytes, stamp_ns: int = 0, *, last: bool = False) -> Iterator[UbxItem]:
        """Yield what this chunk completes, in order."""
        found = self.scanner.feed(chunk, last=last)
        while frames := list(islice(found, _BATCH_FRAMES)):
            yield from self._decode(frames, stamp_ns)

    def _decode(self, frames: list[tuple[bytes, bytes]], stamp_ns: int) -> Iterator[UbxItem]:
        if payloads := [payload for kind, payload in frames if kind == RAWX]:
            heads = [RawxHead.unpack(payload) for payload in payloads]
            signals = b''.join(payload[RAWX_HEAD.size :] for payload in payloads)
            epochs = self.epochs(heads, np.frombuffer(signals, RAWX_SIGNAL), stamp_ns)
        row = 0
        for kind, payload in frames:
            if kind == SFRBX:
                self.counts['sfrbx'] += 1
                words = struct.unpack_from(f'<{payload[4]}I', payload, SFRBX_HEAD.size)
                yield Subframe(payload[0], payload[1], payload[2], payload[3], words)
            elif kind == RAWX:
                row += 1
                yield epochs[row - 1 : row]
            elif kind == NAV_PVT:
                self.counts['pvt'] += 1
                tow_ms, fix_type, flags, lon, lat, *millimetres = _PVT.unpack_from(payload)
                if flags & 1 and fix_type in FIX_TYPES_3D:
                    yield ReceiverFix.from_pvt(tow_ms, lat, lon, *millimetres)

    def epochs(self, heads: list[RawxHead], signals: Array, stamp_ns: int) -> Epochs:
        """Make epochs from the heads of RAWX messages and all their `RAWX_SIGNAL` records."""
        self.counts['rawx'] += len(heads)
        counts = [head.num_meas for head in heads]
        row = np.arange(len(heads)).repeat(counts)
        has_signal_id = np.array([head.version > 0 for head in heads])[row]
        sat = _SATS[signals['gnss_id'], signals['sv_id']]
        kind = signals['gnss_id'], signals['sig_id'] * has_signal_id
        band, code = _BANDS[kind], _CODES[kind]
        known = (sat > 0) & (band >= 0)
        if dropped := len(known) - int(np.count_nonzero(known)):
            slotless = int(np.count_nonzero(signals['sv_id'] == _UNKNOWN_SLOT))
            self.counts['unknown_slot'] += slotless
            self.counts['unsupported_signal'] += dropped - slotless
            self.unused.update(map(_unused_name, signals[~known][_IDS].tolist()))
        present = np.zeros((len(heads), SAT_SLOTS), int)
        present[row[known], sat[known]] = 1
        order = present.cumsum(axis=1)
        column = order[row, sat] - 1
        observations = blank_observations(len(heads), int(order[:, -1].max(initial=1)))
        observations['sat'][row[known], column[known]] = sat[known]

        # Of two signals on one band the later stays, so an invalid one must not be there.
        kept = (known & (signals['trk_stat'] & RANGE_VALID > 0)).nonzero()[0]
        signals, place = signals.take(kept), (row[kept], column[kept], band[kept])
        sigma_cycles = (signals['cp_stdev'] & 0xF) * CYCLES_PER_STDEV
        with np.errstate(invalid='ignore'):  # a damaged float may be a signalling NaN
            observations['doppler_hz'][place] = signals['do_mes']
            phases = usable_phases(sat[kept], signals['cp_mes'], sigma_cycles, signals['trk_stat'])
        observations['range_m'][place] = signals['pr_mes']
        observations['phase_cycles'][place], observations['phase_sigma_cycles'][place] = phases
        observations['code'][place] = code[kept]
        observations['cn0_dbhz'][place] = signals['cno']
        observations['lock_s'][place] = signals['locktime'] / 1000
        return Epochs(np.array([(*head.time(), stamp_ns) for head in heads], HEADER), observations)


@lru_cache(maxsize=256)
def _unused_name(ids: tuple[int, int, int]) -> str:
    gnss_id, sv_id, sig_id = ids
    system = _GNSS_NAMES.get(gnss_id, 'unknown constellation')
    if gnss_id in UBLOX_SYSTEMS and not _SATS[gnss_id, sv_id]:
        return f'{system} of unknown number'
    return f'{system} {_UNUSED_NAMES.get((gnss_id, sig_id), f"signal {sig_id}")}'
