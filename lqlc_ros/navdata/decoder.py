# SPDX-License-Identifier: Apache-2.0
"""Route subframes to their satellites' assemblers, and keep the time that dates them."""

from collections import Counter

from lqlc_ros.gnss.ephemeris import Klobuchar, NavigationRecord
from lqlc_ros.gnss.satellites import UBLOX_SYSTEMS, System, sat_id
from lqlc_ros.gnss.time import DAY_S, LATE_EPOCH_S, leap_seconds
from lqlc_ros.navdata.bcnav import B1cAssembler, B2aAssembler
from lqlc_ros.navdata.beidou import BeidouAssembler
from lqlc_ros.navdata.galileo import FnavAssembler, InavAssembler
from lqlc_ros.navdata.glonass import GlonassAssembler
from lqlc_ros.navdata.lnav import LnavAssembler
from lqlc_ros.navdata.message import Assembler, Clock, DamagedError, Subframe, UnsupportedError

# The format of each constellation's u-blox signal ids.
_FORMATS: dict[System, dict[int, type[Assembler]]] = {
    System.GPS: {0: LnavAssembler},
    System.QZSS: dict.fromkeys((0, 12), LnavAssembler),
    System.BEIDOU: {
        **dict.fromkeys((0, 1, 2, 3, 4, 10), BeidouAssembler),
        6: B1cAssembler,
        8: B2aAssembler,
    },
    System.GALILEO: {**dict.fromkeys((0, 1, 5), InavAssembler), 3: FnavAssembler},
    System.GLONASS: dict.fromkeys((0, 2), GlonassAssembler),
}
_MAX_GAP_S = 300.0  # after this an issue number may have been reused


class SubframeDecoder:
    """Turn subframes into navigation records.

    Attributes:
        counts: Subframes that were `good`, `damaged`, `unsupported` or `unknown_satellite`.
    """

    def __init__(self) -> None:
        """Start with no idea of the time."""
        self.counts: Counter[str] = Counter()
        self._assemblers: dict[tuple[int, type[Assembler]], Assembler] = {}
        self._clock: Clock | None = None
        self._has_epochs = False

    def set_time(self, time_s: float, leap_s: int) -> list[NavigationRecord]:
        """Take the time of an epoch, and give any records that only waited for it."""
        self._has_epochs = True
        if self._clock and not -LATE_EPOCH_S <= time_s - self._clock.time_s <= _MAX_GAP_S:
            self._assemblers.clear()
        return self._advance(Clock(time_s, leap_s))

    def decode(self, subframe: Subframe) -> list[NavigationRecord]:
        """Give the records that this subframe completes. Bad subframes are only counted."""
        system = UBLOX_SYSTEMS.get(subframe.gnss_id)
        if system is None or subframe.sig_id not in _FORMATS[system]:
            self.counts['unsupported'] += 1
            return []
        if not (sat := sat_id(system, subframe.sv_id)):
            self.counts['unknown_satellite'] += 1
            return []
        kind = _FORMATS[system][subframe.sig_id]
        if (sat, kind) not in self._assemblers:
            self._assemblers[sat, kind] = kind(sat)
        assembler = self._assemblers[sat, kind]
        try:
            ready = assembler.add(subframe, self._clock)
        except (DamagedError, UnsupportedError) as error:
            self.counts['damaged' if isinstance(error, DamagedError) else 'unsupported'] += 1
            return []
        self.counts['good'] += 1
        if not ready:
            return []
        records = []
        # A log with no RAWX takes its time from Galileo and BeiDou, which send the full week.
        if not self._has_epochs and (sent_s := assembler.sent_time_s()):
            records = self._advance(Clock(sent_s, leap_seconds(sent_s)))
        return records + (_build(assembler, self._clock) if self._clock else [])

    def _advance(self, clock: Clock) -> list[NavigationRecord]:
        waiting = self._assemblers.values() if self._clock is None else ()
        self._clock = clock
        return [record for assembler in waiting for record in _build(assembler, clock)]


def _build(assembler: Assembler, clock: Clock) -> list[NavigationRecord]:
    """Leave out what a wrong week number has dated, which would lie in wait in the cache."""
    return [
        record
        for record in assembler.build(clock)
        if isinstance(record, Klobuchar) or abs(record.toe_time_s - clock.time_s) < DAY_S
    ]
