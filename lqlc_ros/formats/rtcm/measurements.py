# SPDX-License-Identifier: Apache-2.0
"""What MSM and the legacy observation messages both come down to."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import PRN_SLOTS, SAT_SLOTS, System
from lqlc_ros.gnss.signals import BANDS, STORED_SIGNALS

CHANNEL_OFFSET = 7  # added to a GLONASS channel, so that its field needs no sign
UNKNOWN_WEEKDAY = 7

# Where a stream has a signal in several kinds of message, the first of these is taken.
FINE_MSM, MSM, LEGACY, AMBIGUOUS_LEGACY = range(4)
_RANKS = max(len(signal.rinex_codes.split()) for signal in STORED_SIGNALS)
SLOTS, SOURCES = SAT_SLOTS * BANDS, 4 * _RANKS


class MessageHeader(NamedTuple):
    """The start of an observation message.

    Attributes:
        tag_ms: In the constellation's own time: of the week, or for GLONASS of the day.
        weekday: GLONASS's day of the week, or `UNKNOWN_WEEKDAY`.
        more: Whether it says that more messages of this epoch follow.
    """

    station: int
    system: int
    tag_ms: int
    weekday: int
    more: bool


class Measurements(NamedTuple):
    """The signals of one message. Of several for one slot, the best comes last.

    Attributes:
        slot: The satellite and the band, as `sat * BANDS + band`.
        source: The kind of message and the code, as `sources_of` gives them. Less is better.
        values: Rows of range (m), phase (m), range rate (m/s), C/N0 (dB-Hz), and the least and
            the most that the lock time (s) can be. NaN means "not measured", and a phase is
            infinite while its half cycle is open.
    """

    slot: Array
    source: Array
    values: Array


NO_MEASUREMENTS = Measurements(np.empty(0, int), np.empty(0, int), np.empty((6, 0)))


class Body(NamedTuple):
    """The rest of an observation message.

    Attributes:
        channels: The frequency channel of each GLONASS satellite.
        unused: The name of each signal that was left out.
    """

    measurements: Measurements
    channels: dict[int, int]
    unused: Sequence[str]


@cache
def sources_of(system: int, code: str, kind: int) -> list[tuple[int, int]]:
    """Give the band and the source of each place that a RINEX code can fill."""
    own = ((x.band, x.rinex_codes.split()) for x in STORED_SIGNALS if x.system == system)
    return [(band, kind * _RANKS + codes.index(code)) for band, codes in own if code in codes]


def _letters() -> Array:
    table = np.zeros((len(System), PRN_SLOTS, BANDS, _RANKS), np.uint8)
    for signal in STORED_SIGNALS:
        for rank, code in enumerate(signal.rinex_codes.split()):
            table[signal.system, :, signal.band, rank] = ord(code[1])
    return table.reshape(SLOTS, _RANKS)


_LETTERS = _letters()


def code_of(slot: Array, source: Array) -> Array:
    """Give the `code` of an `OBSERVATION`."""
    return _LETTERS[slot, source % _RANKS]


def lock_bounds_s(least_s: list[float]) -> list[tuple[float, float]]:
    """Pair each indicator's lock time with the next one's."""
    return list(zip(least_s, [*least_s[1:], float('inf')], strict=True))
