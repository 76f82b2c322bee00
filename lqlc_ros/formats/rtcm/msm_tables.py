# SPDX-License-Identifier: Apache-2.0
"""The fields and codes of the multiple signal messages, for reading and for writing."""

from lqlc_ros.formats.rtcm.bits import NUMBER, STATION, twos
from lqlc_ros.formats.rtcm.measurements import lock_bounds_s
from lqlc_ros.gnss.satellites import System
from lqlc_ros.navdata.message import Field, spare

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
    System.QZSS: '. 1C 1E . 1E 1Z 1B . 6S 6L 6X . . . 2S 2L 2X . . . . 5I 5Q 5X . . . . . 1S 1L 1X',
    System.BEIDOU: '. 2I 2Q 2X . . . 6I 6Q 6X . . . 7I 7Q 7X . . . . . 5D 5P 5X 7D . . . . '
    '1D 1P 1X',
}
CODES = {
    system: {place: code for place, code in enumerate(text.split(), 1) if code != '.'}
    for system, text in _CODES.items()
}


def _fine_lock_ms(indicator: int) -> int:
    doublings = max(indicator // 32 - 1, 0)
    return indicator - 32 * doublings << doublings


_COARSE_LOCKS_S = lock_bounds_s([0.0, *(2**n / 1000 for n in range(5, 20))])
_FINE_LOCKS_S = lock_bounds_s([_fine_lock_ms(indicator) / 1000 for indicator in range(705)])
LOCKS_S = {4: _COARSE_LOCKS_S, 5: _COARSE_LOCKS_S, 6: _FINE_LOCKS_S, 7: _FINE_LOCKS_S}
