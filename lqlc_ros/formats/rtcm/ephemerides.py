# SPDX-License-Identifier: Apache-2.0
"""The ephemeris messages. Their scales are the broadcast ones, so records equal the subframes'."""

from typing import NamedTuple

from lqlc_ros.formats.rtcm.bits import NUMBER, BitReader
from lqlc_ros.formats.rtcm.clock import NEARBY_S, ROLLOVER_S, StreamClock
from lqlc_ros.formats.rtcm.measurements import CHANNEL_OFFSET
from lqlc_ros.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Message
from lqlc_ros.gnss.health import galileo_accuracy_m, judge, ura_m
from lqlc_ros.gnss.satellites import System, sat_id
from lqlc_ros.gnss.time import (
    BEIDOU_FIRST_WEEK,
    BEIDOU_LAG_S,
    DAY_S,
    GALILEO_FIRST_WEEK,
    WEEK_S,
    calendar_s,
    nearest,
)
from lqlc_ros.navdata.glonass import MOSCOW_OFFSET_S, axis_fields
from lqlc_ros.navdata.message import Field, angle, kepler, signed, spare

_FOUR_YEARS_S = 1461 * DAY_S
_GLONASS_EPOCH_S = calendar_s(1996, 1, 1)


def _orbit(toe: Field, width: int = 16, radius_power: int = -5, power: int = -29) -> list[Field]:
    """List the run of fields that all constellations share; BeiDou's corrections are finer."""
    cuc, cus, cic, cis = (signed(f'{x}_rad', width, power) for x in ('cuc', 'cus', 'cic', 'cis'))
    m0, omega0, i0, omega = (angle(f'{x}_rad', 32, -31) for x in ('m0', 'omega0', 'i0', 'omega'))
    return [
        signed('crs_m', width, radius_power), angle('delta_n_radps', 16, -43), m0, cuc,
        Field('eccentricity', 32, 2**-33), cus, Field('sqrt_a', 32, 2**-19), toe, cic, omega0, cis,
        i0, signed('crc_m', width, radius_power), omega, angle('omega_dot_radps', 24, -43),
    ]  # fmt: skip


def _axis(name: str) -> list[Field]:
    velocity, acceleration, position = axis_fields(name)
    return [velocity, position, acceleration]


_PRN, _URA, _I_DOT = Field('prn', 6), Field('ura', 4), angle('i_dot_radps', 14, -43)
_LNAV_CLOCK = (
    Field('toc_s', 16, 16), signed('af2_ps', 8, -55), signed('af1', 16, -43),
    signed('af0_s', 22, -31),
)  # fmt: skip
_LNAV_ORBIT, _LNAV_DELAY = _orbit(Field('toe_s', 16, 16)), signed('group_delay_s', 8, -31)
_GALILEO = (
    NUMBER, _PRN, Field('week', 12), Field('issue', 10), Field('accuracy', 8), _I_DOT,
    Field('toc_s', 14, 60), signed('af2_ps', 6, -59), signed('af1', 21, -46),
    signed('af0_s', 31, -34), *_orbit(Field('toe_s', 14, 60)), signed('l5_delay_s', 10, -32),
)  # fmt: skip
TABLES = {
    1019: (
        NUMBER, _PRN, Field('week', 10), _URA, spare(2), _I_DOT, Field('issue', 8), *_LNAV_CLOCK,
        spare(10), *_LNAV_ORBIT, _LNAV_DELAY, Field('health', 6), spare(2),
    ),
    1020: (
        NUMBER, _PRN, Field('channel', 5), spare(16), Field('failed', 1), spare(1),
        Field('tb_s', 7, 900), *_axis('x'), *_axis('y'), *_axis('z'), spare(1),
        Field('gamma', 11, 2**-40, 'magnitude'), spare(3),
        Field('tau_s', 22, 2**-30, 'magnitude'), spare(15), Field('day', 11), spare(2),
        Field('has_cycle', 1), spare(43), Field('cycle', 5), spare(30),
    ),
    1042: (
        NUMBER, _PRN, Field('week', 13), _URA, _I_DOT, Field('issue', 5), Field('toc_s', 17, 8),
        signed('af2_ps', 11, -66), signed('af1', 22, -50), signed('af0_s', 24, -33), spare(5),
        *_orbit(Field('toe_s', 17, 8), 18, -6, -31), signed('group_delay_s', 10, 0, 1e-10),
        signed('second_delay_s', 10, 0, 1e-10), Field('health', 1),
    ),
    1044: (
        NUMBER, Field('prn', 4), *_LNAV_CLOCK, Field('issue', 8), *_LNAV_ORBIT, _I_DOT, spare(2),
        Field('week', 10), _URA, Field('health', 6), _LNAV_DELAY, spare(11),
    ),
    # A signal's status and validity come in the order in which RINEX packs them.
    1045: (*_GALILEO, Field('e5a', 3), spare(7)),
    1046: (*_GALILEO, signed('group_delay_s', 10, -32), Field('e5b', 3), Field('e1', 3), spare(2)),
}  # fmt: skip
_SYSTEMS = {
    1019: System.GPS,
    1020: System.GLONASS,
    1042: System.BEIDOU,
    1044: System.QZSS,
    1045: System.GALILEO,
    1046: System.GALILEO,
}
_FIRST_WEEKS = {System.GALILEO: GALILEO_FIRST_WEEK, System.BEIDOU: BEIDOU_FIRST_WEEK}


class RawEphemeris(NamedTuple):
    """An ephemeris message that is not dated yet. `sat` is zero for an unknown satellite."""

    number: int
    sat: int
    values: dict[str, float]

    @classmethod
    def read(cls, number: int, payload: bytes) -> 'RawEphemeris':
        """Decode a message whose number is in `TABLES`.

        Raises:
            DamagedError: It is too short.
        """
        values = BitReader(payload).fields(TABLES[number])
        if number == 1020:
            values['channel'] -= CHANNEL_OFFSET
        return cls(number, sat_id(_SYSTEMS[number], int(values['prn'])), values)

    def tell_date(self, clock: StreamClock) -> None:
        """Pass on what the message says of the date, where that cannot be misread."""
        values, system = self.values, _SYSTEMS[self.number]
        if system == System.GLONASS:
            if values['has_cycle'] and values['cycle'] and values['day'] and self._is_mid_day():
                clock.take_date(self._glonass_s(clock) + (values['cycle'] - 1) * _FOUR_YEARS_S)
        elif not self._is_near_week_end() or 0 < values['toe_s'] <= (clock.tow_s or 0):
            take = clock.take_date if system in _FIRST_WEEKS else clock.take_ten_bit_date
            take(self._stated_s())

    def dated(self, clock: StreamClock, now_s: float) -> Ephemeris:
        """Make the ephemeris, with its times placed near `now_s`."""
        return self._glonass(clock, now_s) if self.number == 1020 else self._kepler(now_s)

    def _stated_s(self) -> float:
        first_week = _FIRST_WEEKS.get(_SYSTEMS[self.number], 0)
        return (self.values['week'] + first_week) * WEEK_S + self.values['toe_s']

    def _is_near_week_end(self) -> bool:
        """Tell whether the week may be wrong: some give that of toe, some that of sending."""
        return not NEARBY_S < self.values['toe_s'] < WEEK_S - NEARBY_S

    def _kepler(self, now_s: float) -> KeplerEphemeris:
        values, system = dict(self.values), _SYSTEMS[self.number]
        toe_s = nearest(self._stated_s(), ROLLOVER_S, now_s)
        if self._is_near_week_end() and abs(abs(toe_s - now_s) - WEEK_S) < DAY_S:
            toe_s = nearest(toe_s, WEEK_S, now_s)
        if system == System.GALILEO:
            values.setdefault('group_delay_s', values['l5_delay_s'])  # F/NAV's clock is E5a's
            word = sum(int(values.get(x, 0)) << 3 * n for n, x in enumerate(('e1', 'e5a', 'e5b')))
            accuracy_m = galileo_accuracy_m(values['accuracy'])
        else:
            word, accuracy_m = int(values['health']), ura_m(values['ura'])
        fnav, lag_s = self.number == 1045, BEIDOU_LAG_S * (system == System.BEIDOU)
        return kepler(
            values,
            judge(system, word, accuracy_m, fnav=fnav),
            sat=self.sat,
            message=Message.FNAV if fnav else Message.MAIN,
            toe_time_s=toe_s + lag_s,
            toc_time_s=nearest(values['toc_s'], WEEK_S, toe_s) + lag_s,
        )

    def _is_mid_day(self) -> bool:
        """Tell whether the day of sending, which the message gives, is surely that of toe."""
        return 3600 < self.values['tb_s'] < DAY_S - 3600

    def _glonass_s(self, clock: StreamClock) -> float:
        """Give toe as if in the first four-year cycle."""
        moscow_s = _GLONASS_EPOCH_S + (self.values['day'] - 1) * DAY_S + self.values['tb_s']
        return moscow_s - MOSCOW_OFFSET_S + clock.leap_s

    def _glonass(self, clock: StreamClock, now_s: float) -> GlonassEphemeris:
        values = dict(self.values)
        # The day, which not every sender gives, keeps a stale orbit from passing for today's.
        has_day = values['day'] and self._is_mid_day()
        values.update(
            sat=self.sat,
            toe_time_s=nearest(self._glonass_s(clock), _FOUR_YEARS_S if has_day else DAY_S, now_s),
            healthy=not values['failed'],  # Trimble sets the other flag, ln, for good satellites
        )
        return GlonassEphemeris._make(values[name] for name in GlonassEphemeris._fields)
