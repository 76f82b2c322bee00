# SPDX-License-Identifier: Apache-2.0
"""BeiDou D1 and, from the geostationary satellites, D2 (BDS-SIS-ICD-B1I, section 5)."""

from lqlc_ros.gnss.ephemeris import NavigationRecord
from lqlc_ros.gnss.health import judge, ura_m
from lqlc_ros.gnss.satellites import System, prn_of
from lqlc_ros.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S, WEEK_S, nearest
from lqlc_ros.navdata.lnav import KLOBUCHAR, klobuchar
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

PREAMBLE = 0x712
HEAD_BITS, BODY_BITS = 38, 186

HEAD = (Field('preamble', 11), spare(4), Field('id', 3), Field('sow_s', 20), Field('page', 4))
_START = (
    Field('health', 1), spare(5), Field('ura', 4), Field('week', 13), Field('toc_s', 17, 8),
    signed('group_delay_s', 10, 0, 1e-10), signed('second_delay_s', 10, 0, 1e-10), *KLOBUCHAR,
)  # fmt: skip
_AF0, _AF1, _AF2 = signed('af0_s', 24, -33), signed('af1', 22, -50), signed('af2_ps', 11, -66)
_MIDDLE = (
    Field('issue', 5), angle('delta_n_radps', 16, -43), signed('cuc_rad', 18, -31),
    angle('m0_rad', 32, -31),
)  # fmt: skip
_E, _SQRT_A = Field('eccentricity', 32, 2**-33), Field('sqrt_a', 32, 2**-19)
_CUS, _CIC, _CIS = (signed(name, 18, -31) for name in ('cus_rad', 'cic_rad', 'cis_rad'))
_RADIUS = (signed('crc_m', 18, -6), signed('crs_m', 18, -6))
_PLANE = (Field('toe_s', 17, 8), angle('i0_rad', 32, -31))
_OMEGA_DOT, _I_DOT = angle('omega_dot_radps', 24, -43), angle('i_dot_radps', 14, -43)
_OMEGAS = (angle('omega0_rad', 32, -31), angle('omega_rad', 32, -31))

# Fields run across subframes and pages, so each table covers its parts put end to end.
D1 = (
    *_START, _AF2, _AF0, _AF1, *_MIDDLE, _E, _CUS, *_RADIUS, _SQRT_A,
    *_PLANE, _CIC, _OMEGA_DOT, _CIS, _I_DOT, *_OMEGAS,
)  # fmt: skip
D2 = (
    *_START, _AF0, _AF1, _AF2, *_MIDDLE, _CUS, _E, _SQRT_A, _CIC, _CIS,
    *_PLANE, *_RADIUS, _OMEGA_DOT, *_OMEGAS, _I_DOT,
)  # fmt: skip
# Where each part's useful bits start in its body, and how many there are.
D1_SPANS = ((0, BODY_BITS),) * 3
D2_SPANS = ((4, 60), (4, 64), (42, 28), *((4, 64),) * 4, (4, 66), (4, 64), (4, 19))
_D1_PERIOD_S, _D2_PERIOD_S, _FRAME_S = 6, 3, 30
_D1_SIGNAL_IDS, _D2_SIGNAL_IDS = (2, 4), (1, 3, 10)
_USUAL_D1_PRNS = range(6, 59)


def _bch_remainder(data: int) -> int:
    bits = data << 4
    for shift in range(10, -1, -1):
        if bits >> shift + 4:
            bits ^= 0b10011 << shift
    return bits


# The code is linear, so the table is built from two small ones.
_LOW_REMAINDERS = [_bch_remainder(data) for data in range(64)]
_HIGH_REMAINDERS = [_bch_remainder(data << 6) for data in range(32)]
_BCH = [high ^ low for high in _HIGH_REMAINDERS for low in _LOW_REMAINDERS]


def with_parity(data: int, *, first: bool) -> int:
    """Append BCH(15,11) bits to a word's 22 data bits, or to the first word's 26."""
    if first:
        return data << 4 | _BCH[data & 0x7FF]
    return data << 8 | _BCH[data >> 11] << 4 | _BCH[data & 0x7FF]


class BeidouAssembler(Assembler):
    """Collects one frame's parts. They share no issue number, so their times must follow on."""

    def __init__(self, sat: int) -> None:
        """Start with no parts."""
        super().__init__(sat)
        self._is_d2 = prn_of(sat) not in _USUAL_D1_PRNS
        self._kept_d1_time = False
        self._frame_sow_s = -1.0

    @property
    def _spans(self) -> tuple[tuple[int, int], ...]:
        return D2_SPANS if self._is_d2 else D1_SPANS

    @property
    def _period_s(self) -> int:
        return _D2_PERIOD_S if self._is_d2 else _D1_PERIOD_S

    def _is_d2_frame(self, sig_id: int, keeps_d1_time: bool) -> bool:
        """Tell by the signal id, or, as early firmware has none, by the timing.

        PRNs get reassigned. A D2 subframe may keep D1's time by chance, but not two in a row.
        """
        if sig_id in _D1_SIGNAL_IDS + _D2_SIGNAL_IDS:
            return sig_id in _D2_SIGNAL_IDS
        return not keeps_d1_time or (self._is_d2 and not self._kept_d1_time)

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:  # noqa: ARG002
        """See `Assembler.add`."""
        words = [word & 0x3FFFFFFF for word in subframe.words]
        if len(words) != 10 or with_parity(words[0] >> 4, first=True) != words[0]:
            raise DamagedError
        bits = join([words[0] >> 4, *(word >> 8 for word in words[1:])], 22)
        head = unpack(HEAD, bits, HEAD_BITS + BODY_BITS)
        keeps_d1_time = head['sow_s'] % _FRAME_S == (head['id'] - 1) * _D1_PERIOD_S
        is_d2 = self._is_d2_frame(subframe.sig_id, keeps_d1_time)
        # Only the first five words of a D2 page are basic navigation data.
        checked = words[1:5] if is_d2 else words[1:]
        if head['preamble'] != PREAMBLE or head['sow_s'] >= WEEK_S:
            raise DamagedError
        if any(with_parity(word >> 8, first=False) != word for word in checked):
            raise DamagedError
        if is_d2 != self._is_d2:
            self.parts.clear()
        self._is_d2, self._kept_d1_time = is_d2, keeps_d1_time
        index = int(head['page'] if is_d2 else head['id']) - 1
        if (is_d2 and head['id'] != 1) or not 0 <= index < len(self._spans):
            return False
        frame_sow_s = head['sow_s'] - index * self._period_s
        if frame_sow_s != self._frame_sow_s:
            self.parts.clear()
            self._frame_sow_s = frame_sow_s
        start, width = self._spans[index]
        self.parts[index] = bits >> BODY_BITS - start - width & (1 << width) - 1
        return len(self.parts) == len(self._spans)

    def _values(self) -> dict[str, float]:
        bits = total = 0
        for index, (_, width) in enumerate(self._spans):
            bits = bits << width | self.parts[index]
            total += width
        return unpack(D2 if self._is_d2 else D1, bits, total)

    def _time_s(self, values: dict[str, float]) -> float:
        return (values['week'] + BEIDOU_FIRST_WEEK) * WEEK_S + self._frame_sow_s

    def sent_time_s(self) -> float | None:
        """See `Assembler.sent_time_s`."""
        if len(self.parts) < len(self._spans):
            return None
        return self._time_s(self._values()) + BEIDOU_LAG_S + len(self._spans) * self._period_s

    def build(self, clock: Clock) -> list[NavigationRecord]:  # noqa: ARG002
        """See `Assembler.build`."""
        if len(self.parts) < len(self._spans):
            return []
        values = self._values()
        self.parts.clear()
        # The two are equal by design, and differ if the data changed within the frame.
        if values['toe_s'] != values['toc_s']:
            return []
        sent_s = self._time_s(values)
        toe_s = nearest(values['toe_s'], WEEK_S, sent_s) + BEIDOU_LAG_S
        health = judge(System.BEIDOU, int(values['health']), ura_m(values['ura']))
        ephemeris = kepler(values, health, sat=self.sat, toe_time_s=toe_s, toc_time_s=toe_s)
        return [ephemeris, klobuchar('beidou', sent_s, values)] if health.healthy else [ephemeris]
