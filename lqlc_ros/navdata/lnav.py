# SPDX-License-Identifier: Apache-2.0
"""GPS and QZSS LNAV (IS-GPS-200, section 20.3)."""

from functools import lru_cache

from lqlc_ros.gnss.ephemeris import KeplerEphemeris, Klobuchar, NavigationRecord
from lqlc_ros.gnss.health import judge, ura_m
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.time import WEEK_S, nearest
from lqlc_ros.navdata.message import (
    Assembler,
    Clock,
    DamagedError,
    Field,
    Subframe,
    UnsupportedError,
    angle,
    join,
    kepler,
    odd,
    signed,
    spare,
    unpack,
)

PREAMBLE = 0x8B
IONOSPHERE_PAGE = 56
HEAD_BITS, BODY_BITS = 48, 192

HEAD = (
    Field('preamble', 8),
    spare(16),
    Field('next_tow_s', 17, 6),
    Field('alert', 1),
    spare(1),
    Field('id', 3),
)
KLOBUCHAR = (
    *(signed(f'alpha{n}', 8, power) for n, power in enumerate((-30, -27, -24, -24))),
    *(signed(f'beta{n}', 8, power) for n, power in enumerate((11, 14, 16, 16))),
)
BODIES = {
    1: (
        Field('week', 10), spare(2), Field('ura', 4), Field('health', 6), spare(90),
        signed('group_delay_s', 8, -31), Field('clock_issue', 8), Field('toc_s', 16, 16),
        signed('af2_ps', 8, -55), signed('af1', 16, -43), signed('af0_s', 22, -31),
    ),
    2: (
        Field('issue', 8), signed('crs_m', 16, -5), angle('delta_n_radps', 16, -43),
        angle('m0_rad', 32, -31), signed('cuc_rad', 16, -29), Field('eccentricity', 32, 2**-33),
        signed('cus_rad', 16, -29), Field('sqrt_a', 32, 2**-19), Field('toe_s', 16, 16),
    ),
    3: (
        signed('cic_rad', 16, -29), angle('omega0_rad', 32, -31), signed('cis_rad', 16, -29),
        angle('i0_rad', 32, -31), signed('crc_m', 16, -5), angle('omega_rad', 32, -31),
        angle('omega_dot_radps', 24, -43), Field('third_issue', 8), angle('i_dot_radps', 14, -43),
    ),
    4: (spare(2), Field('page', 6), *KLOBUCHAR),
}  # fmt: skip

# Table 20-XIV: for each parity bit, the last word's bit (29 or 30) and the data bits it covers.
_PARITY_EQUATIONS = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = [
    1 << 60 - carried | sum(1 << 30 - bit for bit in bits) for carried, bits in _PARITY_EQUATIONS
]


@lru_cache(maxsize=4096)  # most words come again every 30 s
def parity(word: int) -> int:
    """Give a word's six parity bits as u-blox delivers them.

    The receiver puts the last word's two bits on top, and inverts the parity with the data.
    """
    bits = 0
    for mask in _PARITY_MASKS:
        bits = bits << 1 | odd(word & mask)
    return bits ^ 0x3F if word >> 30 & 1 else bits


def klobuchar(model: str, time_s: float, values: dict[str, float]) -> Klobuchar:
    """Gather the coefficients that `KLOBUCHAR` read."""
    terms = tuple(values[field.name] for field in KLOBUCHAR)
    return Klobuchar(model, time_s, terms[:4], terms[4:])


class LnavAssembler(Assembler):
    """Collects subframes 1 to 3 of one issue, and the ionosphere page."""

    _sent_tow_s = 0.0
    _alert = False  # every subframe has this flag: the satellite may err more than it says
    _last: KeplerEphemeris | None = None

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        words = subframe.words
        if len(words) == 10 and words[0] >> 24 == PREAMBLE:
            raise UnsupportedError  # CNAV, from firmware that leaves the signal id at zero
        if len(words) != 10 or any(parity(word) != word & 0x3F for word in words):
            raise DamagedError
        bits = join([word >> 6 & 0xFFFFFF for word in words], 24)
        head = unpack(HEAD, bits, HEAD_BITS + BODY_BITS)
        number, body = int(head['id']), bits & (1 << BODY_BITS) - 1
        if head['preamble'] != PREAMBLE or not 1 <= number <= 5 or head['next_tow_s'] >= WEEK_S:
            raise DamagedError
        self._alert = bool(head['alert'])
        if number > 3:
            page = unpack(BODIES[4][:2], body, BODY_BITS)['page']
            if (number, page, system_of(self.sat)) != (4, IONOSPHERE_PAGE, System.GPS):
                return self._alert
        if number == 1:
            self._sent_tow_s = head['next_tow_s']
        self.parts[number] = body
        return True

    def build(self, clock: Clock) -> list[NavigationRecord]:
        """See `Assembler.build`."""
        records: list[NavigationRecord] = []
        if 4 in self.parts:
            values = unpack(BODIES[4], self.parts.pop(4), BODY_BITS)
            records.append(klobuchar('gps', clock.time_s, values))
        if self._alert and self._last and self._last.healthy:
            self._last = self._last._replace(healthy=False)
            records.append(self._last)
        if len(self.parts) < 3:
            return records
        values = {}
        for number, body in self.parts.items():
            values.update(unpack(BODIES[number], body, BODY_BITS))
        if values['issue'] == values['third_issue'] == values['clock_issue']:
            self.parts.clear()
            sent_s = nearest(
                values['week'] * WEEK_S + self._sent_tow_s, 1024 * WEEK_S, clock.time_s
            )
            health = judge(system_of(self.sat), int(values['health']), ura_m(values['ura']))
            self._last = kepler(
                values,
                health._replace(healthy=health.healthy and not self._alert),
                sat=self.sat,
                toe_time_s=nearest(values['toe_s'], WEEK_S, sent_s),
                toc_time_s=nearest(values['toc_s'], WEEK_S, sent_s),
            )
            records.append(self._last)
        return records
