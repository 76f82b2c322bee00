# SPDX-License-Identifier: Apache-2.0
"""What a base station says of itself."""

from typing import NamedTuple


class Station(NamedTuple):
    """Whose observations follow, and where its antenna is.

    Attributes:
        number: RTCM's station ID.
        ecef_m: Empty until it is told.
        is_approximate: From a RINEX header, which promises no accuracy.
    """

    number: int = 0
    ecef_m: tuple[float, ...] = ()
    is_approximate: bool = False


class GlonassBiases(NamedTuple):
    """What to add to a station's GLONASS phases to align them with its ranges."""

    l1_m: float = 0.0
    l2_m: float = 0.0
