# SPDX-License-Identifier: Apache-2.0
"""The observation messages from before MSM: 1001 to 1004 for GPS, 1009 to 1012 for GLONASS."""

from collections.abc import Iterator
from functools import cache
from math import isnan, nan

import numpy as np

from lqlc_ros.formats.rtcm.bits import NUMBER, STATION, BitReader, invalid, twos
from lqlc_ros.formats.rtcm.measurements import (
    AMBIGUOUS_LEGACY,
    CHANNEL_OFFSET,
    LEGACY,
    UNKNOWN_WEEKDAY,
    Body,
    Measurements,
    MessageHeader,
    lock_bounds_s,
    sources_of,
)
from lqlc_ros.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_MPS
from lqlc_ros.gnss.satellites import SYSTEM_TITLES, System, sat_id, system_of
from lqlc_ros.gnss.signals import BANDS, carriers_hz
from lqlc_ros.gnss.time import nearest
from lqlc_ros.navdata.message import Field, spare

SYSTEMS = {
    **dict.fromkeys(range(1001, 1005), System.GPS),
    **dict.fromkeys(range(1009, 1013), System.GLONASS),
}
AMBIGUOUS = frozenset({1001, 1003, 1009, 1011})  # these lack the range's whole milliseconds
_WITH_L2 = frozenset({1003, 1004, 1011, 1012})

_UNIT_M = {System.GPS: LIGHT_MILLISECOND_M, System.GLONASS: 2 * LIGHT_MILLISECOND_M}
_TYPICAL_RANGE_M = 2.2e7
_ROLLOVER_CYCLES = 1500  # by which a sender moves a phase that has drifted out of its field
_FIRST_SBAS_ID = 40
_LAST_CHANNEL = 20  # with the offset
_CODES = {
    System.GPS: (('1C', '1P'), ('2X', '2P', '2D', '2W')),
    System.GLONASS: (('1C', '1P'), ('2C', '2P', '2P', '2P')),  # the last two are reserved
}
_L2_RANGE, _PHASE = twos('l2_range_m', 14, 0.02), twos('phase_m', 20, 0.0005)
_LOCK, _CN0 = Field('lock', 7), Field('cn0_dbhz', 8, 0.25)


def _lock_s(indicator: int) -> float:
    """Add up steps that double after every 24 values."""
    return float(min(sum(2 ** (n // 24) for n in range(indicator)), 937))


_LOCKS_S = lock_bounds_s([_lock_s(indicator) for indicator in range(128)])


@cache
def tables(number: int) -> tuple[tuple[Field, ...], list[tuple[Field, ...]]]:
    """Give the fields of a message's head, and those of each band of a satellite."""
    glonass, whole = SYSTEMS[number] == System.GLONASS, number not in AMBIGUOUS
    tag = Field('tag', 27 if glonass else 30)
    first = (
        Field('prn', 6), Field('code', 1), *[Field('channel', 5)] * glonass,
        Field('range_m', 24 + glonass, 0.02), _PHASE, _LOCK,
        *[Field('units', 8 - glonass), _CN0] * whole,
    )  # fmt: skip
    second = (Field('code', 2), _L2_RANGE, _PHASE, _LOCK, *[_CN0] * whole)
    head = (NUMBER, STATION, tag, Field('more', 1), Field('count', 5), spare(4))
    return head, [first, second] if number in _WITH_L2 else [first]


class LegacyReader:
    """Decodes the messages, and undoes the rollovers of their phases."""

    def __init__(self) -> None:
        """Start with no phases."""
        self._last_lead_m: dict[int, float] = {}  # phase less range, by slot

    def read(self, number: int, payload: bytes) -> tuple[MessageHeader, Body]:
        """Decode a message whose number is in `SYSTEMS`.

        Raises:
            DamagedError: It is shorter than its count of satellites says.
        """
        system, reader = SYSTEMS[number], BitReader(payload)
        head_table, band_tables = tables(number)
        head = reader.fields(head_table)
        rows = [[reader.fields(x) for x in band_tables] for _ in range(int(head['count']))]
        channels: dict[int, int] = {}
        signals: list[tuple[float, ...]] = []
        unused = []
        for bands in rows:
            prn, channel = int(bands[0]['prn']), int(bands[0].get('channel', CHANNEL_OFFSET))
            if not (sat := sat_id(system, prn)) or channel > _LAST_CHANNEL:
                unknown = f'{SYSTEM_TITLES[system]} of unknown number'
                unused.append('SBAS L1' if prn >= _FIRST_SBAS_ID else unknown)
                continue
            if system == System.GLONASS:
                channels[sat] = channel - CHANNEL_OFFSET
            signals += self._signals(sat, channel - CHANNEL_OFFSET, bands)
        table = np.array(signals).reshape(-1, 8).T
        measurements = Measurements(table[0].astype(int), table[1].astype(int), table[2:])
        header = MessageHeader(
            int(head['station']), system, int(head['tag']), UNKNOWN_WEEKDAY, bool(head['more'])
        )
        return header, Body(measurements, channels, unused)

    def _signals(
        self, sat: int, channel: int, bands: list[dict[str, float]]
    ) -> Iterator[tuple[float, ...]]:
        """Yield the slot, the source and the values of each band that has a range."""
        first, system = bands[0], System(system_of(sat))
        if 'units' in first:
            kind, l1_m = LEGACY, first['range_m'] + first['units'] * _UNIT_M[system]
        else:
            kind = AMBIGUOUS_LEGACY
            l1_m = nearest(first['range_m'], _UNIT_M[system], _TYPICAL_RANGE_M)
        for band, values in enumerate(bands):
            found = sources_of(system, _CODES[system][band][int(values['code'])], kind)
            slot, offset_m = sat * BANDS + band, values.get('l2_range_m', 0)
            if not (found and l1_m) or offset_m == invalid(_L2_RANGE):
                continue
            lead_m = nan if values['phase_m'] == invalid(_PHASE) else values['phase_m']
            if not isnan(lead_m):
                rollover_m = _ROLLOVER_CYCLES * LIGHT_MPS / carriers_hz(sat, channel)[band]
                lead_m = nearest(lead_m, rollover_m, self._last_lead_m.get(slot, lead_m))
                self._last_lead_m[slot] = lead_m
            cn0_dbhz, lock_s = values.get('cn0_dbhz') or nan, _LOCKS_S[int(values['lock'])]
            measured = l1_m + offset_m, l1_m + lead_m, nan, cn0_dbhz, *lock_s
            yield from ((sat * BANDS + place, source, *measured) for place, source in found)
