# SPDX-License-Identifier: Apache-2.0
"""BeiDou B-CNAV1 and B-CNAV2 (BDS-SIS-ICD-B1C and -B2a, sections 6.2 and 7)."""

import math

from lqlc_ros.gnss.ephemeris import Message, NavigationRecord
from lqlc_ros.gnss.health import judge_beidou_cnav
from lqlc_ros.gnss.satellites import prn_of
from lqlc_ros.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S, nearest
from lqlc_ros.navdata.message import (
    Assembler,
    Clock,
    DamagedError,
    Field,
    Subframe,
    angle,
    crc_checked,
    kepler,
    signed,
    spare,
    unpack,
)

_REFERENCE_A_M = {1: 42_162_200.0, 2: 42_162_200.0, 3: 27_906_100.0}  # GEO, IGSO, MEO
_ORBIT_1 = (
    Field('toe_s', 11, 300), Field('orbit', 2), signed('delta_a_m', 26, -9),
    signed('a_dot_mps', 25, -21), angle('delta_n_radps', 17, -44),
    angle('n_dot_radps2', 23, -57), angle('m0_rad', 33, -32), Field('eccentricity', 33, 2**-34),
    angle('omega_rad', 33, -32),
)  # fmt: skip
_ORBIT_2 = (
    angle('omega0_rad', 33, -32), angle('i0_rad', 33, -32), angle('omega_dot_radps', 19, -44),
    angle('i_dot_radps', 15, -44), signed('cis_rad', 16, -30), signed('cic_rad', 16, -30),
    signed('crs_m', 24, -8), signed('crc_m', 24, -8), signed('cus_rad', 21, -30),
    signed('cuc_rad', 21, -30),
)  # fmt: skip
_CLOCK = (
    Field('toc_s', 11, 300), signed('af0_s', 25, -34), signed('af1', 22, -50),
    signed('af2_ps', 11, -66),
)  # fmt: skip
_B2A_DELAY, _B1C_DELAY = signed('l5_delay_s', 12, -34), signed('b1c_delay_s', 12, -34)
_WEEK, _STATUS, _ISSUE = Field('week', 13), Field('status', 2), Field('issue', 8)
_CLOCK_ISSUE = (spare(2), Field('clock_issue', 8))

# By the number of words in which u-blox delivers a subframe: its bits, and its fields.
_B1C_SUBFRAMES = {
    19: (576, (
        _WEEK, Field('sow_s', 8, 3600), *_CLOCK_ISSUE, _ISSUE, *_ORBIT_1, *_ORBIT_2, *_CLOCK,
        _B2A_DELAY, spare(12), _B1C_DELAY,
    )),
    9: (240, (spare(6), _STATUS, Field('b1c_flags', 3))),
}  # fmt: skip
_B1C_FIRST_SUBFRAME_WORDS = 3  # it holds only the PRN and the time

_B2A_BITS, _B2A_WORDS, _B2A_PERIOD_S = 264, 9, 3
_B2A_HEAD = (Field('prn', 6), Field('type', 6), Field('sow_s', 18, _B2A_PERIOD_S))
_FLAGS = (Field('b2a_flags', 3), spare(4), Field('b1c_flags', 3))
_B2A_TYPES = {
    10: (*_B2A_HEAD, _WEEK, *_FLAGS, _ISSUE, *_ORBIT_1),
    11: (*_B2A_HEAD, _STATUS, *_FLAGS, *_ORBIT_2),
    30: (*_B2A_HEAD, _STATUS, *_FLAGS, *_CLOCK, *_CLOCK_ISSUE, _B2A_DELAY, spare(86), _B1C_DELAY),
}


def _ephemerides(values: dict[str, float], sat: int, message: Message) -> list[NavigationRecord]:
    reference_a_m = _REFERENCE_A_M.get(int(values['orbit']))
    if not reference_a_m or values['issue'] != values['clock_issue']:
        return []
    sent_s = (values['week'] + BEIDOU_FIRST_WEEK) * WEEK_S + values['sow_s']
    flags = int(values.get('b2a_flags', 0)) << 3 | int(values['b1c_flags'])
    ephemeris = kepler(
        values,
        judge_beidou_cnav(int(values['status']), flags),
        sat=sat,
        message=message,
        toe_time_s=nearest(values['toe_s'], WEEK_S, sent_s) + BEIDOU_LAG_S,
        toc_time_s=nearest(values['toc_s'], WEEK_S, sent_s) + BEIDOU_LAG_S,
        sqrt_a=math.sqrt(reference_a_m + values['delta_a_m']),
        group_delay_s=values['b1c_delay_s'],
    )
    return [ephemeris]


class B1cAssembler(Assembler):
    """Collects subframe 2, which is a whole ephemeris, and subframe 3 for its health."""

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        count = len(subframe.words)
        if count == _B1C_FIRST_SUBFRAME_WORDS:
            return False
        if count not in _B1C_SUBFRAMES:
            raise DamagedError
        self.parts[count] = crc_checked(subframe.words, _B1C_SUBFRAMES[count][0])
        return len(self.parts) == len(_B1C_SUBFRAMES)

    def build(self, clock: Clock) -> list[NavigationRecord]:  # noqa: ARG002
        """See `Assembler.build`."""
        if len(self.parts) < len(_B1C_SUBFRAMES):
            return []
        values: dict[str, float] = {}
        for count, (width, table) in _B1C_SUBFRAMES.items():
            values.update(unpack(table, self.parts.pop(count), width))
        return _ephemerides(values, self.sat, Message.B_CNAV1)


class B2aAssembler(Assembler):
    """Collects types 10 and 11, which only their times tie together, and type 30."""

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        if len(subframe.words) != _B2A_WORDS:
            raise DamagedError
        bits = crc_checked(subframe.words, _B2A_BITS)
        head = unpack(_B2A_HEAD, bits, _B2A_BITS)
        if head['prn'] != prn_of(self.sat):
            raise DamagedError
        if head['type'] not in _B2A_TYPES:
            return False
        self.parts[int(head['type'])] = bits
        return len(self.parts) == len(_B2A_TYPES)

    def build(self, clock: Clock) -> list[NavigationRecord]:  # noqa: ARG002
        """See `Assembler.build`."""
        if len(self.parts) < len(_B2A_TYPES):
            return []
        first, second, third = (unpack(x, self.parts[n], _B2A_BITS) for n, x in _B2A_TYPES.items())
        if second['sow_s'] - first['sow_s'] != _B2A_PERIOD_S:
            return []
        self.parts.clear()
        return _ephemerides({**third, **second, **first}, self.sat, Message.B_CNAV2)
