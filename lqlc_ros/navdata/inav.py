# SPDX-License-Identifier: Apache-2.0
"""Galileo I/NAV, from E1-B or E5b-I (OS SIS ICD, sections 4.3 and 5.1)."""

from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.time import GALILEO_FIRST_WEEK, WEEK_S, nearest
from lqlc_ros.navdata.message import (
    Assembler,
    Clock,
    DamagedError,
    Field,
    Subframe,
    angle,
    join,
    kepler,
    signed,
    spare,
    unpack,
)

WORD_BITS = 122  # after the type
_NO_ACCURACY_PREDICTION = 255
_ISSUE = Field('issue', 10)

WORDS = {
    1: (
        _ISSUE, Field('toe_s', 14, 60), angle('m0_rad', 32, -31),
        Field('eccentricity', 32, 2**-33), Field('sqrt_a', 32, 2**-19),
    ),
    2: (
        _ISSUE, angle('omega0_rad', 32, -31), angle('i0_rad', 32, -31),
        angle('omega_rad', 32, -31), angle('i_dot_radps', 14, -43),
    ),
    3: (
        _ISSUE, angle('omega_dot_radps', 24, -43), angle('delta_n_radps', 16, -43),
        signed('cuc_rad', 16, -29), signed('cus_rad', 16, -29), signed('crc_m', 16, -5),
        signed('crs_m', 16, -5), Field('accuracy', 8),
    ),
    4: (
        _ISSUE, Field('prn', 6), signed('cic_rad', 16, -29), signed('cis_rad', 16, -29),
        Field('toc_s', 14, 60), signed('af0_s', 31, -34), signed('af1', 21, -46),
        signed('af2_ps', 6, -59),
    ),
    5: (
        spare(51), signed('group_delay_s', 10, -32), spare(2), Field('health', 2), spare(1),
        Field('invalid', 1), Field('week', 12), Field('tow_s', 20),
    ),
}  # fmt: skip


def _crc_of_byte(byte: int) -> int:
    bits = byte << 16
    for _ in range(8):
        bits <<= 1
        if bits >> 24:
            bits ^= 0x1864CFB
    return bits


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc24q(data: bytes) -> int:
    """Give the CRC-24Q."""
    crc = 0
    for byte in data:
        crc = (crc & 0xFFFF) << 8 ^ _CRC_TABLE[crc >> 16 ^ byte]
    return crc


class InavAssembler(Assembler):
    """Word types 1 to 4 of one issue, and type 5."""

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        if len(subframe.words) not in (8, 9):
            raise DamagedError
        even, odd = join(subframe.words[:4], 32) >> 14, join(subframe.words[4:8], 32) >> 22
        covered = even << 82 | odd >> 24
        if even >> 113 or not odd >> 105 or crc24q(covered.to_bytes(25, 'big')) != odd & 0xFFFFFF:
            raise DamagedError
        is_alert = even >> 112 or odd >> 104 & 1
        word = even << 16 | odd >> 88 & 0xFFFF
        kind = word >> WORD_BITS
        if is_alert or kind not in WORDS:
            return False
        self.parts[kind] = word
        return len(self.parts) == len(WORDS)

    def sent_time_s(self) -> float | None:
        """See `Assembler.sent_time_s`."""
        if 5 not in self.parts:
            return None
        values = unpack(WORDS[5], self.parts[5], WORD_BITS)
        return (values['week'] + GALILEO_FIRST_WEEK) * WEEK_S + values['tow_s']

    def build(self, clock: Clock) -> list[NavigationRecord]:  # noqa: ARG002
        """See `Assembler.build`."""
        sent_s = self.sent_time_s()
        if len(self.parts) < len(WORDS) or sent_s is None:
            return []
        words = {kind: unpack(WORDS[kind], bits, WORD_BITS) for kind, bits in self.parts.items()}
        if len({words[kind]['issue'] for kind in range(1, 5)}) > 1:
            return []
        self.parts.clear()
        values = {name: value for word in words.values() for name, value in word.items()}
        if values['prn'] != self.sat % 64:
            return []
        flagged = values['health'] or values['invalid']
        ephemeris = kepler(
            values,
            sat=self.sat,
            toe_time_s=nearest(values['toe_s'], WEEK_S, sent_s),
            toc_time_s=nearest(values['toc_s'], WEEK_S, sent_s),
            healthy=not flagged and values['accuracy'] != _NO_ACCURACY_PREDICTION,
        )
        return [ephemeris]
