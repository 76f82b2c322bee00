# SPDX-License-Identifier: Apache-2.0
"""Galileo I/NAV, from E1-B or E5b-I, and F/NAV, from E5a-I (OS SIS ICD, sections 4 and 5.1)."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from lqlc_ros.gnss.crc import ends_in_its_crc
from lqlc_ros.gnss.ephemeris import Message, NavigationRecord
from lqlc_ros.gnss.health import galileo_accuracy_m, judge
from lqlc_ros.gnss.satellites import System, prn_of
from lqlc_ros.gnss.time import GALILEO_FIRST_WEEK, WEEK_S, nearest
from lqlc_ros.navdata.message import (
    Assembler,
    Clock,
    DamagedError,
    Field,
    Subframe,
    angle,
    crc_checked,
    join,
    kepler,
    signed,
    spare,
    unpack,
)

_ISSUE, _PRN, _ACCURACY = Field('issue', 10), Field('prn', 6), Field('accuracy', 8)
_TOE, _TIME = Field('toe_s', 14, 60), (Field('week', 12), Field('tow_s', 20))
_M0, _OMEGA0, _I0, _OMEGA = (angle(f'{x}_rad', 32, -31) for x in ('m0', 'omega0', 'i0', 'omega'))
_SHAPE = (Field('eccentricity', 32, 2**-33), Field('sqrt_a', 32, 2**-19))
_OMEGA_DOT, _I_DOT = angle('omega_dot_radps', 24, -43), angle('i_dot_radps', 14, -43)
_CORRECTIONS = (
    angle('delta_n_radps', 16, -43), signed('cuc_rad', 16, -29), signed('cus_rad', 16, -29),
    signed('crc_m', 16, -5), signed('crs_m', 16, -5),
)  # fmt: skip
_TILTS = (signed('cic_rad', 16, -29), signed('cis_rad', 16, -29))
_CLOCK = (
    Field('toc_s', 14, 60), signed('af0_s', 31, -34), signed('af1', 21, -46),
    signed('af2_ps', 6, -59),
)  # fmt: skip
_E5A_DELAY = signed('l5_delay_s', 10, -32)

_WORD_BITS = 122  # after the type
_WORDS = {
    1: (_ISSUE, _TOE, _M0, *_SHAPE),
    2: (_ISSUE, _OMEGA0, _I0, _OMEGA, _I_DOT),
    3: (_ISSUE, _OMEGA_DOT, *_CORRECTIONS, _ACCURACY),
    4: (_ISSUE, _PRN, *_TILTS, *_CLOCK),
    5: (
        spare(41), _E5A_DELAY, signed('group_delay_s', 10, -32), Field('e5b_status', 2),
        Field('e1_status', 2), Field('e5b_invalid', 1), Field('e1_invalid', 1), *_TIME,
    ),
}  # fmt: skip
_PAGE_BITS, _TYPE_BITS = 208, 6
_PAGES = {
    1: (
        _PRN, _ISSUE, *_CLOCK, _ACCURACY, spare(41), _E5A_DELAY, Field('e5a_status', 2), *_TIME,
        Field('e5a_invalid', 1),
    ),
    2: (_ISSUE, _M0, _OMEGA_DOT, *_SHAPE, _OMEGA0, _I_DOT),
    3: (_ISSUE, _I0, _OMEGA, *_CORRECTIONS, _TOE),
    4: (_ISSUE, *_TILTS),
}  # fmt: skip


class _GalileoAssembler(Assembler):
    """Collects parts 1 to 4 of one issue, and the part with the time."""

    _message: ClassVar[Message]
    _tables: ClassVar[Mapping[int, Sequence[Field]]]
    _width: ClassVar[int]
    _timed_part: ClassVar[int]

    def _keep(self, part: int) -> bool:
        kind = part >> self._width
        if kind in self._tables:
            self.parts[kind] = part
        return kind in self._tables and len(self.parts) == len(self._tables)

    def _values(self, kind: int) -> dict[str, float]:
        return unpack(self._tables[kind], self.parts[kind], self._width)

    def sent_time_s(self) -> float | None:
        """See `Assembler.sent_time_s`."""
        if self._timed_part not in self.parts:
            return None
        values = self._values(self._timed_part)
        return (values['week'] + GALILEO_FIRST_WEEK) * WEEK_S + values['tow_s']

    def build(self, clock: Clock) -> list[NavigationRecord]:  # noqa: ARG002
        """See `Assembler.build`."""
        sent_s = self.sent_time_s()
        if len(self.parts) < len(self._tables) or sent_s is None:
            return []
        parts = {kind: self._values(kind) for kind in self.parts}
        if len({parts[kind]['issue'] for kind in range(1, 5)}) > 1:
            return []
        self.parts.clear()
        values = {name: value for part in parts.values() for name, value in part.items()}
        if values['prn'] != prn_of(self.sat):
            return []
        values.setdefault('group_delay_s', values['l5_delay_s'])  # F/NAV's clock is E5a's
        word = sum(
            int(2 * values.get(f'{name}_status', 0) + values.get(f'{name}_invalid', 0)) << 3 * n
            for n, name in enumerate(('e1', 'e5a', 'e5b'))
        )
        accuracy_m = galileo_accuracy_m(values['accuracy'])
        ephemeris = kepler(
            values,
            judge(System.GALILEO, word, accuracy_m, fnav=self._message == Message.FNAV),
            sat=self.sat,
            message=self._message,
            toe_time_s=nearest(values['toe_s'], WEEK_S, sent_s),
            toc_time_s=nearest(values['toc_s'], WEEK_S, sent_s),
        )
        return [ephemeris]


class InavAssembler(_GalileoAssembler):
    """Collects I/NAV word types 1 to 5."""

    _message, _tables, _width, _timed_part = Message.MAIN, _WORDS, _WORD_BITS, 5

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        if len(subframe.words) not in (8, 9):
            raise DamagedError
        even, odd = join(subframe.words[:4], 32) >> 14, join(subframe.words[4:8], 32) >> 22
        if even >> 113 or not odd >> 105 or not ends_in_its_crc(even << 106 | odd):
            raise DamagedError
        is_alert = even >> 112 or odd >> 104 & 1
        return not is_alert and self._keep(even << 16 | odd >> 88 & 0xFFFF)


class FnavAssembler(_GalileoAssembler):
    """Collects F/NAV page types 1 to 4. Only F/NAV tells E5a's health."""

    _message, _tables, _width, _timed_part = Message.FNAV, _PAGES, _PAGE_BITS, 1

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        if len(subframe.words) not in (8, 9):
            raise DamagedError
        return self._keep(crc_checked(subframe.words, _TYPE_BITS + _PAGE_BITS))
