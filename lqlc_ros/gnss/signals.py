# SPDX-License-Identifier: Apache-2.0
"""The signals that are used: names in each format, carriers, group delays and health bits."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import KeplerEphemeris
from lqlc_ros.gnss.satellites import PRN_SLOTS, System, system_of

# A satellite has one place for each of its signals. The first two are an L1/L2 F9P's.
FIRST_BAND, SECOND_BAND, L5_BAND, B3I_BAND, B1C_BAND = range(5)
BANDS = 5
# GPS has no B3I. Its P(Y) code on L2 is kept there, for a base and a rover that both have it.
PY_BAND, PY_CODES = B3I_BAND, '2W 2P 2D 2Y'
L1_BANDS = (FIRST_BAND, B1C_BAND)
# Best first: least ionosphere, and a group delay that every navigation message gives.
BAND_PREFERENCE = (FIRST_BAND, B1C_BAND, B3I_BAND, SECOND_BAND, L5_BAND)

L2_HZ, _E5B_HZ, _L5_HZ = 1227.6e6, 1207.14e6, 1176.45e6


class Signal(NamedTuple):
    """One carrier of one constellation, on which the best code that is there is taken.

    Attributes:
        ublox_codes: The code's letter for each `sigId` of RXM-RAWX.
        rinex_codes: RINEX's names for its codes, best first.
        group_delay_s: Gives its delay against the broadcast clock, from an ephemeris.
        health_bits: The bits of `KeplerEphemeris.signal_health` that forbid it.
        channel_hz: What each GLONASS channel number adds to the carrier.
        delay_sigma_m: The error of `group_delay_s` where the ephemeris has no `l5_delay_s`.
    """

    system: System
    band: int
    name: str
    carrier_hz: float
    ublox_codes: Mapping[int, str]
    rinex_codes: str
    group_delay_s: Callable[[KeplerEphemeris], float] = lambda eph: eph.group_delay_s
    health_bits: int = 0
    channel_hz: float = 0.0
    delay_sigma_m: float = 0.0


def _scaled(carrier_hz: float) -> Callable[[KeplerEphemeris], float]:
    """Give the delay that goes with an ionosphere-free clock, as it grows like the ionosphere."""
    return lambda eph: eph.group_delay_s * (L1_HZ / carrier_hz) ** 2


def _e5a_delay_s(eph: KeplerEphemeris) -> float:
    bgd_s = eph.group_delay_s if eph.l5_delay_s is None else eph.l5_delay_s
    return eph.group_delay_s + bgd_s * ((L1_HZ / _L5_HZ) ** 2 - 1)


def _b2a_delay_s(eph: KeplerEphemeris) -> float:
    return eph.l5_delay_s or 0.0


def _b1c_delay_s(eph: KeplerEphemeris) -> float:
    # B1I is 14 MHz away, in the same filter, and its delay is mostly within a metre.
    return eph.group_delay_s if eph.b1c_delay_s is None else eph.b1c_delay_s


_G, _C, _E, _R, _J = System
SIGNALS = (
    Signal(_G, FIRST_BAND, 'L1', L1_HZ, {0: 'C'}, '1C 1W 1P 1L 1X 1S 1Y'),
    Signal(_G, SECOND_BAND, 'L2', L2_HZ, {3: 'L', 4: 'S'}, '2L 2X 2S 2W 2P 2C 2D 2Y',
           _scaled(L2_HZ)),
    # Its own message calls it unhealthy while it is pre-operational. L1's health is taken.
    Signal(_G, L5_BAND, 'L5', _L5_HZ, {6: 'I', 7: 'Q'}, '5Q 5X 5I', _scaled(_L5_HZ),
           delay_sigma_m=2.5),
    Signal(_C, FIRST_BAND, 'B1I', 1561.098e6, {0: 'I', 1: 'I'}, '2I 2X 2Q 1I 1Q'),
    Signal(_C, SECOND_BAND, 'B2I', _E5B_HZ, {2: 'I', 3: 'I'}, '7I 7X 7Q',
           lambda eph: eph.second_delay_s),
    Signal(_C, L5_BAND, 'B2a', _L5_HZ, {7: 'P', 8: 'D'}, '5P 5X 5D 5Q', _b2a_delay_s, 0o60,
           delay_sigma_m=8.0),
    Signal(_C, B3I_BAND, 'B3I', 1268.52e6, {4: 'I', 10: 'I'}, '6I 6X 6Q', lambda _: 0.0),
    Signal(_C, B1C_BAND, 'B1C', L1_HZ, {5: 'P', 6: 'D'}, '1P 1X 1D', _b1c_delay_s, 0o06),
    Signal(_E, FIRST_BAND, 'E1', L1_HZ, {0: 'C', 1: 'B'}, '1C 1X 1B', health_bits=0o007),
    Signal(_E, SECOND_BAND, 'E5b', _E5B_HZ, {5: 'I', 6: 'Q'}, '7Q 7X 7I', _scaled(_E5B_HZ), 0o700),
    Signal(_E, L5_BAND, 'E5a', _L5_HZ, {3: 'I', 4: 'Q'}, '5Q 5X 5I', _e5a_delay_s, 0o070),
    Signal(_R, FIRST_BAND, 'L1', 1602e6, {0: 'C'}, '1C 1P', channel_hz=562.5e3),
    Signal(_R, SECOND_BAND, 'L2', 1246e6, {2: 'C'}, '2C 2P', channel_hz=437.5e3),
    # A satellite sends C/A or C/B, with the same message and the same delay.
    Signal(_J, FIRST_BAND, 'L1', L1_HZ, {0: 'C', 12: 'E'}, '1C 1E 1L 1X 1S'),
    Signal(_J, SECOND_BAND, 'L2', L2_HZ, {4: 'S', 5: 'L'}, '2L 2X 2S', _scaled(L2_HZ), 0b1000),
    Signal(_J, L5_BAND, 'L5', _L5_HZ, {8: 'I', 9: 'Q'}, '5Q 5X 5I', _scaled(_L5_HZ), 0b0100),
)  # fmt: skip
# What readers fill: the signals, and the code that is kept aside.
STORED_SIGNALS = (*SIGNALS, Signal(_G, PY_BAND, 'L2', L2_HZ, {}, PY_CODES))


@cache
def signals_of(system: int) -> tuple[Signal, ...]:
    """Give a constellation's signals; each stands at the index of its band."""
    return tuple(signal for signal in SIGNALS if signal.system == system)


def carriers_hz(sat: int, glonass_channel: int = 0) -> list[float]:
    """Give a satellite's frequencies, by band."""
    return [x.carrier_hz + glonass_channel * x.channel_hz for x in signals_of(system_of(sat))]


def _nominal_wavelengths_m() -> Array:
    table = np.full((len(System), BANDS), np.nan)
    for signal in SIGNALS:
        table[signal.system, signal.band] = LIGHT_MPS / signal.carrier_hz
    return table.repeat(PRN_SLOTS, axis=0)


# By satellite and band; GLONASS's are those of channel 0.
NOMINAL_WAVELENGTHS_M = _nominal_wavelengths_m()
HAS_SIGNAL = ~np.isnan(NOMINAL_WAVELENGTHS_M)
