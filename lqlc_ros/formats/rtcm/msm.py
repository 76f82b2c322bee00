# SPDX-License-Identifier: Apache-2.0
"""Multiple signal messages, MSM4 to MSM7."""

from functools import cache
from itertools import product
from math import nan

from lqlc_ros.formats.rtcm.bits import NUMBER, STATION, BitReader, twos
from lqlc_ros.formats.rtcm.measurements import (
    CHANNEL_OFFSET,
    FINE_MSM,
    LIGHT_MILLISECOND_M,
    MSM,
    Body,
    Heading,
    Measurement,
    band_and_rank,
    lock_bounds_s,
)
from lqlc_ros.gnss.satellites import SYSTEM_TITLES, System, sat_id
from lqlc_ros.navdata.message import DamagedError, Field, spare

# A message's number is one of these plus its level, 1 to 7.
FIRST_NUMBERS = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
}
EVERY_MSM = frozenset(first + level for first in range(1070, 1140, 10) for level in range(1, 8))
SYSTEMS = {first + n: system for system, first in FIRST_NUMBERS.items() for n in range(4, 8)}
SATELLITE_BITS, SIGNAL_BITS, MAX_CELLS = 64, 32, 64
WEEKDAY_SHIFT = 27  # GLONASS's tag starts with the day
NO_RANGE_MS = 255

HEAD = (NUMBER, STATION, Field('tag', 30), Field('more', 1), spare(18))
_WHOLE, _ROUGH = Field('whole_ms', 8), Field('rough_ms', 10, 2**-10)
_WITH_RATE = (_WHOLE, Field('channel', 4), _ROUGH, twos('rough_mps', 14))
SATELLITE_FIELDS = {4: (_WHOLE, _ROUGH), 5: _WITH_RATE, 6: (_WHOLE, _ROUGH), 7: _WITH_RATE}
_COARSE = (
    twos('range_ms', 15, 2**-24), twos('phase_ms', 22, 2**-29), Field('lock', 4),
    Field('half_cycle', 1), Field('cn0_dbhz', 6),
)  # fmt: skip
_FINE = (
    twos('range_ms', 20, 2**-29), twos('phase_ms', 24, 2**-31), Field('lock', 10),
    Field('half_cycle', 1), Field('cn0_dbhz', 10, 2**-4),
)  # fmt: skip
_RATE = twos('rate_mps', 15, 1e-4)
CELL_FIELDS = {4: _COARSE, 5: (*_COARSE, _RATE), 6: _FINE, 7: (*_FINE, _RATE)}

# The RINEX code of each place in the signal mask, from 1 on.
_CODES = {
    System.GPS: '. 1C 1P 1W . . . 2C 2P 2W . . . . 2S 2L 2X . . . . 5I 5Q 5X . . . . . 1S 1L 1X',
    System.GLONASS: '. 1C 1P . . . . 2C 2P',
    System.GALILEO: '. 1C 1A 1B 1X 1Z . 6C 6A 6B 6X 6Z . 7I 7Q 7X . 8I 8Q 8X . 5I 5Q 5X',
    System.QZSS: '. 1C . . 1E 1Z 1B . 6S 6L 6X . . . 2S 2L 2X . . . . 5I 5Q 5X . . . . . 1S 1L 1X',
    System.BEIDOU: '. 2I 2Q 2X . . . 6I 6Q 6X . . . 7I 7Q 7X . . . . . 5D 5P 5X 7D . . . . '
    '1D 1P 1X',
}
CODES = {
    system: {place: code for place, code in enumerate(text.split(), 1) if code != '.'}
    for system, text in _CODES.items()
}
_LAST_CHANNEL = 13  # with the offset; those above say that it is not known


def _fine_lock_ms(indicator: int) -> int:
    doublings = max(indicator // 32 - 1, 0)
    return indicator - 32 * doublings << doublings


_COARSE_LOCKS_S = lock_bounds_s([0.0, *(2**n / 1000 for n in range(5, 20))])
_FINE_LOCKS_S = lock_bounds_s([_fine_lock_ms(indicator) / 1000 for indicator in range(705)])
LOCKS_S = {4: _COARSE_LOCKS_S, 5: _COARSE_LOCKS_S, 6: _FINE_LOCKS_S, 7: _FINE_LOCKS_S}


def says_more(payload: bytes) -> bool:
    """Read the multiple message bit, of any MSM."""
    return bool(BitReader(payload).fields(HEAD)['more'])


def read_msm(number: int, payload: bytes) -> tuple[Heading, Body]:
    """Decode a message whose number is in `SYSTEMS`.

    Raises:
        DamagedError: It is shorter than its masks say.
    """
    system, level, reader = SYSTEMS[number], number % 10, BitReader(payload)
    head = reader.fields(HEAD)
    weekday, tag_ms = 7, int(head['tag'])
    if system == System.GLONASS:
        weekday, tag_ms = divmod(tag_ms, 1 << WEEKDAY_SHIFT)
    heading = Heading(int(head['station']), system, tag_ms, weekday, bool(head['more']))
    return heading, _read_body(reader, system, level)


def _read_body(reader: BitReader, system: System, level: int) -> Body:
    sats = [sat_id(system, prn) for prn in _places(reader, SATELLITE_BITS)]
    signals = [_signal(system, place, level) for place in _places(reader, SIGNAL_BITS)]
    if len(sats) * len(signals) > MAX_CELLS:
        raise DamagedError
    pairs = list(product(range(len(sats)), signals))
    cells = [pairs[place - 1] for place in _places(reader, len(pairs))]
    by_sat = {field.name: reader.column(field, len(sats)) for field in SATELLITE_FIELDS[level]}
    columns = [reader.column(field, len(cells)) for field in CELL_FIELDS[level]]
    if 'rough_mps' not in by_sat:
        by_sat['rough_mps'] = [nan] * len(sats)
        columns.append([nan] * len(cells))
    rough_ms = [
        whole + part if 0 < whole < NO_RANGE_MS else nan
        for whole, part in zip(by_sat['whole_ms'], by_sat['rough_ms'], strict=True)
    ]

    body, locks_s, rough_mps = Body([], {}, []), LOCKS_S[level], by_sat['rough_mps']
    for (row, signal), range_ms, phase_ms, lock, half_cycle, cn0_dbhz, rate_mps in zip(
        cells, *columns, strict=True
    ):
        range_m = (rough_ms[row] + range_ms) * LIGHT_MILLISECOND_M
        if not sats[row]:
            body.unused.append(f'{SYSTEM_TITLES[system]} of unknown number')
        elif isinstance(signal, str):
            body.unused.append(signal)
        elif range_m > 0:
            phase_m = nan if half_cycle else (rough_ms[row] + phase_ms) * LIGHT_MILLISECOND_M
            lock_s = locks_s[int(lock) if lock < len(locks_s) else 0]
            values = range_m, phase_m, rough_mps[row] + rate_mps, cn0_dbhz or nan, lock_s
            body.measurements.append(Measurement(sats[row], signal[0], signal[1], *values))
    if system == System.GLONASS:
        for sat, channel in zip(sats, by_sat.get('channel', ()), strict=False):
            if channel <= _LAST_CHANNEL:
                body.channels[sat] = int(channel) - CHANNEL_OFFSET
    return body


def _places(reader: BitReader, width: int) -> list[int]:
    """Read a mask, and number its set bits from 1."""
    return [n for n, bit in enumerate(f'{reader.take(width):0{width}b}', 1) if bit == '1']


@cache
def _signal(system: System, place: int, level: int) -> tuple[int, tuple[int, int]] | str:
    """Give the band and the source, or the name of a signal that is not used."""
    code = CODES[system].get(place, f'signal {place}')
    if found := band_and_rank(system, code):
        return found[0], (FINE_MSM if level > 5 else MSM, found[1])
    return f'{SYSTEM_TITLES[system]} {code}'
