# SPDX-License-Identifier: Apache-2.0
"""GLONASS L1OF and L2OF strings (GLONASS ICD 5.1, sections 4.4 and 4.7)."""

from lqlc_ros.gnss.ephemeris import GlonassEphemeris, NavigationRecord
from lqlc_ros.gnss.satellites import prn_of
from lqlc_ros.gnss.time import DAY_S, nearest
from lqlc_ros.navdata.message import (
    Assembler,
    Clock,
    DamagedError,
    Field,
    Subframe,
    join,
    odd,
    spare,
    unpack,
)

BODY_BITS = 80  # after the idle bit and the string number
MOSCOW_OFFSET_S = 3 * 3600
_FRAME_S = 30
_MAX_CLOCK_ERROR_S = 600


def axis_fields(name: str) -> tuple[Field, ...]:
    """Give the velocity, acceleration and position along one axis."""
    return (
        Field(f'v{name}_mps', 24, 1e3 * 2**-20, 'magnitude'),
        Field(f'a{name}_mps2', 5, 1e3 * 2**-30, 'magnitude'),
        Field(f'{name}_m', 27, 1e3 * 2**-11, 'magnitude'),
    )


STRINGS = {
    1: (spare(4), Field('hour', 5), Field('minute', 6), Field('second', 1, 30), *axis_fields('x')),
    2: (Field('failed', 1), spare(3), Field('tb_s', 7, 900), spare(5), *axis_fields('y')),
    3: (
        spare(1),
        Field('gamma', 11, 2**-40, 'magnitude'),
        spare(3),
        Field('ln', 1),
        *axis_fields('z'),
    ),
    4: (Field('tau_s', 22, 2**-30, 'magnitude'), spare(43), Field('slot', 5)),
}

# Data bits 9 to 85 take, in order, the Hamming positions that are not powers of two.
_POSITIONS = [position for position in range(1, 85) if position & position - 1]
_CHECK_MASKS = [
    1 << check | sum(1 << 8 + n for n, position in enumerate(_POSITIONS) if position >> check & 1)
    for check in range(7)
]


class GlonassAssembler(Assembler):
    """Collects strings 1 to 4 of one frame."""

    _frame_tag = -1
    _first_time_s: float | None = None
    _channel = 0

    def add(self, subframe: Subframe, clock: Clock | None) -> bool:
        """See `Assembler.add`."""
        if len(subframe.words) != 4:
            raise DamagedError
        bits = join(subframe.words[:3], 32) >> 11
        if odd(bits) or any(odd(bits & mask) for mask in _CHECK_MASKS):
            raise DamagedError
        number = bits >> BODY_BITS
        if number not in STRINGS:
            return False
        now_s = clock.time_s if clock else None
        # The tag repeats on some receivers, so the time and a changed string also end a frame.
        late = now_s and self._first_time_s and abs(now_s - self._first_time_s) > _FRAME_S / 2
        if subframe.words[3] != self._frame_tag or late or self.parts.get(number, bits) != bits:
            self.parts.clear()
        if not self.parts:
            self._frame_tag, self._first_time_s = subframe.words[3], now_s
        self._channel = subframe.freq_id - 7
        self.parts[number] = bits
        return len(self.parts) == len(STRINGS)

    def build(self, clock: Clock) -> list[NavigationRecord]:
        """See `Assembler.build`."""
        if len(self.parts) < len(STRINGS):
            return []
        values: dict[str, float] = {}
        for number, bits in self.parts.items():
            values.update(unpack(STRINGS[number], bits, BODY_BITS))
        self.parts.clear()
        to_gps_s = clock.leap_s - MOSCOW_OFFSET_S
        frame_s = values['hour'] * 3600 + values['minute'] * 60 + values['second'] + to_gps_s
        # The strings hold no date, so they are only believed at the time of day they state.
        timely = abs(nearest(frame_s, DAY_S, clock.time_s) - clock.time_s) < _MAX_CLOCK_ERROR_S
        if not timely or values['slot'] != prn_of(self.sat):
            return []
        values.update(
            sat=self.sat,
            toe_time_s=nearest(values['tb_s'] + to_gps_s, DAY_S, clock.time_s),
            healthy=not (values['failed'] or values['ln']),
            channel=self._channel,
        )
        return [GlonassEphemeris._make(values[name] for name in GlonassEphemeris._fields)]
