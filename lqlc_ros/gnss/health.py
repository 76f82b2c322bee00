# SPDX-License-Identifier: Apache-2.0
"""What the broadcast health words mean for a user of the first band."""

from lqlc_ros.gnss.satellites import System

_QZSS_L1_BITS = 0b110000  # the other bits are set for signals that a satellite does not send
_GALILEO_E1_BITS = 0b111


def lnav_is_healthy(system: int, health: int) -> bool:
    """Judge a GPS, QZSS or BeiDou health word."""
    return not (health & _QZSS_L1_BITS if system == System.QZSS else health)


def galileo_is_healthy(health: int) -> bool:
    """Judge Galileo's validity and health bits, packed as in RINEX.

    An F/NAV record has only E5a's bits, 3 to 5, so those count too.
    """
    return not health & (_GALILEO_E1_BITS | _GALILEO_E1_BITS << 3)
