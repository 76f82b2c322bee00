# SPDX-License-Identifier: Apache-2.0
"""What a base station says of itself."""

from typing import NamedTuple


class Station(NamedTuple):
    """The base station whose observations follow, and its antenna's position.

    Attributes:
        number: RTCM's station ID.
        ecef_m: The antenna's position; empty until the station has sent it.
        is_approximate: The position is from a RINEX header, which promises no accuracy.
        antenna_height_m: The height above the marker, which the position includes.
        is_unsurveyed: It has sent zeros for its position.
    """

    number: int = 0
    ecef_m: tuple[float, ...] = ()
    is_approximate: bool = False
    antenna_height_m: float = 0.0
    is_unsurveyed: bool = False


class GlonassBiases(NamedTuple):
    """What to add to a station's GLONASS phases to align them with its ranges."""

    l1_m: float = 0.0
    l2_m: float = 0.0
