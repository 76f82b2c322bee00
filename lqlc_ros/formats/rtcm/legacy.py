# SPDX-License-Identifier: Apache-2.0
"""The observation messages from before MSM: 1001 to 1004 for GPS, 1009 to 1012 for GLONASS."""

from functools import cache
from math import isnan, nan

from lqlc_ros.formats.rtcm.bits import NUMBER, STATION, BitReader, invalid, twos
from lqlc_ros.formats.rtcm.measurements import (
    AMBIGUOUS_LEGACY,
    CHANNEL_OFFSET,
    LEGACY,
    LIGHT_MILLISECOND_M,
    Body,
    Heading,
    Measurement,
    band_and_rank,
    lock_bounds_s,
)
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.satellites import SYSTEM_TITLES, System, sat_id
from lqlc_ros.gnss.signals import carriers_hz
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
    System.GLONASS: (('1C', '1P'), ('2C', '2P', 'L2 of unknown code', 'L2 of unknown code')),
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
        self._last_lead_m: dict[tuple[int, int], float] = {}  # phase less range

    def read(self, number: int, payload: bytes) -> tuple[Heading, Body]:
        """Decode a message whose number is in `SYSTEMS`.

        Raises:
            DamagedError: It is shorter than its count of satellites says.
        """
        system, reader = SYSTEMS[number], BitReader(payload)
        head_table, band_tables = tables(number)
        head = reader.fields(head_table)
        rows = [[reader.fields(x) for x in band_tables] for _ in range(int(head['count']))]
        body = Body([], {}, [])
        for bands in rows:
            self._add(body, system, bands)
        return Heading(int(head['station']), system, int(head['tag']), 7, bool(head['more'])), body

    def _add(self, body: Body, system: System, bands: list[dict[str, float]]) -> None:
        first, title = bands[0], SYSTEM_TITLES[system]
        channel = int(first.get('channel', CHANNEL_OFFSET))
        if not (sat := sat_id(system, int(first['prn']))) or channel > _LAST_CHANNEL:
            is_sbas = first['prn'] >= _FIRST_SBAS_ID
            body.unused.append('SBAS L1' if is_sbas else f'{title} of unknown number')
            return
        channel -= CHANNEL_OFFSET
        if system == System.GLONASS:
            body.channels[sat] = channel
        if 'units' in first:
            kind, l1_m = LEGACY, first['range_m'] + first['units'] * _UNIT_M[system]
        else:
            kind = AMBIGUOUS_LEGACY
            l1_m = nearest(first['range_m'], _UNIT_M[system], _TYPICAL_RANGE_M)
        for band, values in enumerate(bands):
            code, offset_m = _CODES[system][band][int(values['code'])], values.get('l2_range_m', 0)
            if offset_m == invalid(_L2_RANGE) or not l1_m:
                continue
            if not (found := band_and_rank(system, code)):
                body.unused.append(f'{title} {code}')
                continue
            lead_m = nan if values['phase_m'] == invalid(_PHASE) else values['phase_m']
            if not isnan(lead_m):
                rollover_m = _ROLLOVER_CYCLES * LIGHT_MPS / carriers_hz(sat, channel)[band]
                lead_m = nearest(lead_m, rollover_m, self._last_lead_m.get((sat, band), lead_m))
                self._last_lead_m[sat, band] = lead_m
            body.measurements.append(
                Measurement(
                    sat, band, (kind, found[1]), l1_m + offset_m, l1_m + lead_m, nan,
                    values.get('cn0_dbhz') or nan, _LOCKS_S[int(values['lock'])],
                )
            )  # fmt: skip
