# SPDX-License-Identifier: Apache-2.0
"""Read the multiple signal messages, MSM4 to MSM7.

A message's masks fix where all its fields lie, and they seldom change. So the places are worked
out once for each set of masks, and every field of every signal is then fetched in one go.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lqlc_ros.formats.rtcm import msm_tables as tables
from lqlc_ros.formats.rtcm.bits import BitReader, width_of
from lqlc_ros.formats.rtcm.measurements import (
    CHANNEL_OFFSET,
    FINE_MSM,
    MSM,
    UNKNOWN_WEEKDAY,
    Body,
    Measurements,
    MessageHeader,
    sources_of,
)
from lqlc_ros.gnss.constants import LIGHT_MILLISECOND_M, Array
from lqlc_ros.gnss.satellites import SYSTEM_TITLES, System, sat_id
from lqlc_ros.gnss.signals import BANDS
from lqlc_ros.navdata.message import DamagedError

_MASKS_END = width_of(tables.HEAD) + tables.SATELLITE_BITS + tables.SIGNAL_BITS
_HEAD_BYTES = (_MASKS_END + tables.MAX_CELLS) // 8 + 1
_WINDOW = np.dtype('>u4')  # holds any field, wherever in its first byte that starts
_NO_VALUE = {'whole_ms': 255, 'cn0_dbhz': 0}  # of unsigned fields
_LAST_CHANNEL = 13  # with the offset; those above say that it is not known
# Reserved indicators count as no lock.
_LOCKS_S = {
    level: np.array(locks_s + locks_s[:1] * (1024 - len(locks_s))).T
    for level, locks_s in tables.LOCKS_S.items()
}


class _Layout(NamedTuple):
    """Where the signals that are used lie. The arrays of fields have a row for each name."""

    bits: int
    slot: Array
    source: Array
    unused: list[str]
    names: list[str]
    first_byte: Array
    shift: Array
    mask: Array
    sign_bit: Array
    no_value: Array
    scale: Array


def says_more(payload: bytes) -> bool:
    """Read the multiple message bit, of any MSM."""
    return bool(BitReader(payload).fields(tables.HEAD)['more'])


def read_msm(number: int, payload: bytes) -> tuple[MessageHeader, Body]:
    """Decode a message whose number is in `SYSTEMS`.

    Raises:
        DamagedError: It is shorter than its masks say, or they name too many signals.
    """
    system, level, reader = tables.SYSTEMS[number], number % 10, BitReader(payload[:_HEAD_BYTES])
    head = reader.fields(tables.HEAD)
    weekday, tag_ms = UNKNOWN_WEEKDAY, int(head['tag'])
    if system == System.GLONASS:
        weekday, tag_ms = divmod(tag_ms, 1 << tables.WEEKDAY_SHIFT)
    sat_mask, signal_mask = reader.take(tables.SATELLITE_BITS), reader.take(tables.SIGNAL_BITS)
    if (pairs := sat_mask.bit_count() * signal_mask.bit_count()) > tables.MAX_CELLS:
        raise DamagedError
    layout = _layout(system, level, sat_mask, signal_mask, reader.take(pairs))
    if 8 * len(payload) < layout.bits:
        raise DamagedError
    header = MessageHeader(int(head['station']), system, tag_ms, weekday, bool(head['more']))
    return header, _body(_fields(layout, payload), layout, system, level)


def _fields(layout: _Layout, payload: bytes) -> dict[str, Array]:
    windows: Array = np.ndarray(len(payload), _WINDOW, payload + bytes(3), strides=(1,))
    raw = windows[layout.first_byte] >> layout.shift & layout.mask
    values = ((raw ^ layout.sign_bit) - layout.sign_bit) * layout.scale
    values[raw == layout.no_value] = np.nan
    return dict(zip(layout.names, values, strict=True))


def _body(fields: dict[str, Array], layout: _Layout, system: System, level: int) -> Body:
    values = np.empty((6, len(layout.slot)))
    rough_ms = fields['whole_ms'] + fields['rough_ms']
    values[0] = (rough_ms + fields['range_ms']) * LIGHT_MILLISECOND_M
    values[1] = (rough_ms + fields['phase_ms']) * LIGHT_MILLISECOND_M
    values[1][fields['half_cycle'] > 0] += np.inf
    values[2] = fields['rough_mps'] + fields['rate_mps'] if 'rate_mps' in fields else np.nan
    values[3] = fields['cn0_dbhz']
    values[4:] = _LOCKS_S[level].take(fields['lock'].astype(int), axis=1)
    channels = {}
    if system == System.GLONASS and 'channel' in fields:
        sent = zip(layout.slot.tolist(), fields['channel'].tolist(), strict=True)
        channels = {
            slot // BANDS: int(x) - CHANNEL_OFFSET for slot, x in sent if x <= _LAST_CHANNEL
        }
    measurements = Measurements(layout.slot, layout.source, values)
    if not (has_range := values[0] > LIGHT_MILLISECOND_M).all():
        measurements = Measurements(*(part[..., has_range] for part in measurements))
    return Body(measurements, channels, layout.unused)


@lru_cache(maxsize=64)
def _layout(system: System, level: int, sat_mask: int, signal_mask: int, cell_mask: int) -> _Layout:
    sats = [sat_id(system, prn) for prn in _places(sat_mask, tables.SATELLITE_BITS)]
    pairs = list(product(range(len(sats)), _places(signal_mask, tables.SIGNAL_BITS)))
    cells = [pairs[place - 1] for place in _places(cell_mask, len(pairs))]
    used, unused = [], []
    for cell, (row, place) in enumerate(cells):
        code = tables.CODES[system].get(place, f'signal {place}')
        if sats[row] and (found := sources_of(system, code, FINE_MSM if level > 5 else MSM)):
            used += [(source, sats[row] * BANDS + band, row, cell) for band, source in found]
        else:
            unused.append(f'{SYSTEM_TITLES[system]} {code if sats[row] else "of unknown number"}')
    source, slot, sat_index, cell_index = np.array(sorted(used)[::-1], int).reshape(-1, 4).T

    # Each field comes for all satellites, or for all cells, before the next.
    by_sat, by_cell = tables.SATELLITE_FIELDS[level], tables.CELL_FIELDS[level]
    fields, bits, starts = by_sat + by_cell, _MASKS_END + len(pairs), []
    for field in fields:
        index, count = (sat_index, len(sats)) if field in by_sat else (cell_index, len(cells))
        starts.append(bits + index * field.width)
        bits += count * field.width
    first_byte, first_bit = np.divmod(starts, 8)
    width = np.array([[field.width] for field in fields])
    sign_bit = np.array([[bool(field.sign)] for field in fields]) << width - 1
    no_value = np.where(sign_bit, sign_bit, [[_NO_VALUE.get(field.name, -1)] for field in fields])
    return _Layout(
        bits, slot, source, unused, [field.name for field in fields], first_byte,
        8 * _WINDOW.itemsize - first_bit - width, (1 << width) - 1, sign_bit, no_value,
        np.array([[float(field.scale)] for field in fields]),
    )  # fmt: skip


def _places(mask: int, width: int) -> list[int]:
    """Number a mask's set bits from 1."""
    return [n for n, bit in enumerate(f'{mask:0{width}b}', 1) if bit == '1']
