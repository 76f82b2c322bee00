# SPDX-License-Identifier: Apache-2.0
"""Which of a file's observation types belong to which signal, in each RINEX version."""

from functools import cache
from typing import NamedTuple

from lqlc_ros.gnss.satellites import System
from lqlc_ros.gnss.signals import B1C_BAND, FIRST_BAND, PY_BAND, SECOND_BAND, STORED_SIGNALS, Signal

_QUANTITIES = {'range_m': 'C', 'phase_cycles': 'L', 'doppler_hz': 'D', 'cn0_dbhz': 'S'}
# Version 2.12 names the civil codes by letters, and leaves the digits to the P codes.
_VERSION_2_12 = {
    (System.GPS, FIRST_BAND): 'A 1 B',
    (System.GPS, SECOND_BAND): 'C',
    (System.GLONASS, FIRST_BAND): 'A',
    (System.GLONASS, SECOND_BAND): 'D',
    (System.QZSS, FIRST_BAND): 'A 1 B',
    (System.QZSS, SECOND_BAND): 'C',
}


class Columns(NamedTuple):
    """Where one code of one band stands in a file."""

    band: int
    letter: str  # of the code. Version 2 only tells the civil code from the P code
    by_quantity: dict[str, int]


@cache
def columns_of(system: int, types: tuple[str, ...], version: float) -> list[Columns]:
    """List each code that has a range, best first."""
    found = []
    for signal in (x for x in STORED_SIGNALS if x.system == system):
        is_py = (signal.system, signal.band) == (System.GPS, PY_BAND)
        for code in _codes(signal, types, version):
            kinds = 'P' if is_py and not code[1:] else 'CP'
            for range_type in (kind + code for kind in kinds if kind + code in types):
                wanted = {name: kind + code for name, kind in _QUANTITIES.items()}
                wanted['range_m'] = range_type
                columns = {name: types.index(x) for name, x in wanted.items() if x in types}
                found.append(Columns(signal.band, code[1:] or range_type[0], columns))
    return found


def _codes(signal: Signal, types: tuple[str, ...], version: float) -> list[str]:
    codes = signal.rinex_codes.split()
    if signal.system == System.BEIDOU:
        # Up to version 3.02, band 1 is B1I. B1C took that number later.
        one_is_b1i = version < 3.03 and not {'C2I', 'C2X', 'C1I', 'C2'} & set(types)
        if signal.band == B1C_BAND:
            return [code for code in codes if not (one_is_b1i and code == '1X')]
        if signal.band == FIRST_BAND and one_is_b1i:
            codes.append('1X')
    letters = _VERSION_2_12.get((signal.system, signal.band), '').split()
    return list(dict.fromkeys([*codes, *letters, *(code[0] for code in codes)]))
