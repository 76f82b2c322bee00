# SPDX-License-Identifier: Apache-2.0
"""Constellations and satellite numbers."""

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
SYSTEM_TITLES = ('GPS', 'BeiDou', 'Galileo', 'GLONASS', 'QZSS')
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
