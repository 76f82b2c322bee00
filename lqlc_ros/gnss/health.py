# SPDX-License-Identifier: Apache-2.0
"""What the broadcast health and accuracy words mean, for every input format alike."""

from typing import NamedTuple

from lqlc_ros.gnss.ephemeris import Ephemeris, KeplerEphemeris
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import BANDS, FIRST_BAND, L5_BAND, signals_of

NO_ACCURACY_PREDICTION_M = -1.0
EVERY_BAND = (1 << BANDS) - 1

_WORST_ACCURACY_M = 6144.0  # URA index 15, "use at your own risk", is written as this or more
_NO_GALILEO_ACCURACY = 255.0  # some writers give the index in place of -1
_LAST_GALILEO_INDEX = 125  # those above are spare, or say that there is no prediction
_QZSS_L1_BIT = 0b100000
_QZSS_L1_CODES = 0b010001  # one is always set: that of the code, C/A or C/B, which is not sent
_GALILEO_E1_BITS, _GALILEO_E5A_BITS = (
    signals_of(System.GALILEO)[band].health_bits for band in (FIRST_BAND, L5_BAND)
)
_BEIDOU_CNAV_BITS = sum(signal.health_bits for signal in signals_of(System.BEIDOU))


class Health(NamedTuple):
    """Whether a satellite may be used, and the flags of its single signals."""

    healthy: bool
    signal_health: int  # packed as in RINEX


def ura_m(index: float) -> float:
    """Give the nominal accuracy of a GPS, QZSS or BeiDou URA index."""
    return 2.0 ** (1 + index / 2 if index < 6 else index - 2)


def galileo_accuracy_m(index: float) -> float:
    """Give as much of a SISA index as `judge` needs: whether it is a prediction."""
    return NO_ACCURACY_PREDICTION_M if index > _LAST_GALILEO_INDEX else 0.0


def judge(system: int, word: int, accuracy_m: float, *, fnav: bool = False) -> Health:
    """Interpret a health word that is packed as in RINEX, and the broadcast accuracy.

    A flag on the signal that carries the message takes the whole satellite out.
    """
    worst_m = _NO_GALILEO_ACCURACY if system == System.GALILEO else _WORST_ACCURACY_M
    usable = 0 <= accuracy_m < worst_m
    if system == System.GALILEO:
        return Health(usable and not word & (_GALILEO_E1_BITS | _GALILEO_E5A_BITS * fnav), word)
    if system == System.QZSS:
        l1_is_flagged = word & _QZSS_L1_BIT or word & _QZSS_L1_CODES == _QZSS_L1_CODES
        return Health(usable and not l1_is_flagged, word)
    return Health(usable and not word, 0)


def judge_beidou_cnav(status: int, integrity_flags: int) -> Health:
    """Interpret the health status and integrity flags of B-CNAV1 and B-CNAV2."""
    return Health(not status, _BEIDOU_CNAV_BITS if status else integrity_flags & _BEIDOU_CNAV_BITS)


def flagged_bands(ephemeris: Ephemeris) -> int:
    """Give a number in which bit n is set if band n must not be used."""
    if not ephemeris.healthy:
        return EVERY_BAND
    word = ephemeris.signal_health if isinstance(ephemeris, KeplerEphemeris) else 0
    signals = signals_of(system_of(ephemeris.sat)) if word else ()
    return sum(1 << signal.band for signal in signals if word & signal.health_bits)
