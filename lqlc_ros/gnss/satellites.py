# SPDX-License-Identifier: Apache-2.0
"""Constellations, satellite numbers and carrier frequencies."""

from enum import IntEnum
from functools import cache
from typing import TypeVar

from lqlc_ros.gnss.constants import Array

SatT = TypeVar('SatT', int, Array)


class System(IntEnum):
    """A constellation. Its lower-case name is the one used in parameters."""

    GPS = 0
    BEIDOU = 1
    GALILEO = 2
    GLONASS = 3
    QZSS = 4


SYSTEM_NAMES = tuple(system.name.lower() for system in System)
SYSTEM_LETTERS = 'GCERJ'
HIGHEST_PRN = (32, 63, 36, 32, 10)
UBLOX_SYSTEMS = {
    0: System.GPS,
    2: System.GALILEO,
    3: System.BEIDOU,
    5: System.QZSS,
    6: System.GLONASS,
}

# A satellite is one small integer, so that it can index tables. Zero is "no satellite".
PRN_SLOTS = 64
SAT_SLOTS = PRN_SLOTS * len(System)

_FIRST_BAND_HZ = (1575.42e6, 1561.098e6, 1575.42e6, 1602e6, 1575.42e6)
_SECOND_BAND_HZ = (1227.6e6, 1207.14e6, 1207.14e6, 1246e6, 1227.6e6)
_GLONASS_CHANNEL_HZ = (562.5e3, 437.5e3)


def sat_id(system: int, prn: int) -> int:
    """Number a satellite; zero if the constellation has no such PRN."""
    return system * PRN_SLOTS + prn if 1 <= prn <= HIGHEST_PRN[system] else 0


def system_of(sat: SatT) -> SatT:
    """Give the `System` of one satellite or of many."""
    return sat // PRN_SLOTS


def prn_of(sat: SatT) -> SatT:
    """Give the number within the constellation."""
    return sat % PRN_SLOTS


@cache
def sat_name(sat: int) -> str:
    """Name a satellite as RINEX does, such as `G07`."""
    system, prn = divmod(sat, PRN_SLOTS)
    return f'{SYSTEM_LETTERS[system]}{prn:02d}'


def is_beidou_geo(sat: int) -> bool:
    """Tell whether a satellite sends D2 messages and needs the tilted orbit frame."""
    system, prn = divmod(sat, PRN_SLOTS)
    return system == System.BEIDOU and (prn <= 5 or prn >= 59)


def carriers_hz(sat: int, glonass_channel: int = 0) -> tuple[float, float]:
    """Give the frequencies of the two bands that an F9P tracks."""
    system = system_of(sat)
    return (
        _FIRST_BAND_HZ[system] + glonass_channel * _GLONASS_CHANNEL_HZ[0],
        _SECOND_BAND_HZ[system] + glonass_channel * _GLONASS_CHANNEL_HZ[1],
    )
