# SPDX-License-Identifier: Apache-2.0
"""An RTCM 3 byte stream to epochs, ephemerides and the station's own data."""

from collections import Counter
from collections.abc import Iterator, Sequence

from lqlc_ros.formats.rtcm import ephemerides, legacy, msm, msm_tables, stations
from lqlc_ros.formats.rtcm.assembler import EpochAssembler, unknown_channels
from lqlc_ros.formats.rtcm.clock import StreamClock, check_tag
from lqlc_ros.formats.rtcm.frames import FrameScanner, message_number
from lqlc_ros.formats.rtcm.measurements import NO_MEASUREMENTS, Body, MessageHeader
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, NavigationRecord
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.station import GlonassBiases, Station
from lqlc_ros.gnss.time import DAY_S
from lqlc_ros.navdata.message import DamagedError

RtcmItem = Epochs | NavigationRecord | Station | GlonassBiases


class RtcmDecoder:
    """Decode a byte stream.

    Until it is dated, by the caller or by its own messages, epochs have week zero, and the last
    ephemeris of each satellite waits.

    Attributes:
        counts: Messages by number.
        unused: Messages and signals that were left out, by name.
    """

    def __init__(self, near_time_s: float | None = None, *, is_rover: bool = False) -> None:
        """Start anywhere in a stream.

        Args:
            near_time_s: A GPS time within half a week of the stream's start.
            is_rover: Leave out 1001, 1003, 1009 and 1011. Their ranges are otherwise given as
                about 22 000 km, wrong by whole light-milliseconds, which only a base can mend.
        """
        self.scanner = FrameScanner()
        self.clock = StreamClock(near_time_s)
        self.counts: Counter[int] = Counter()
        self.unused: Counter[str] = Counter()
        self._is_rover = is_rover
        self._channels = unknown_channels()
        self._legacy = legacy.LegacyReader()
        self._assembler = EpochAssembler(self.clock, self._channels)
        self._observer: int | None = None
        self._station: Station | None = None
        self._undated: dict[tuple[int, int], ephemerides.RawEphemeris] = {}

    def set_time(self, time_s: float) -> None:
        """Take the rover's GPS time. Ephemerides that waited for it come with the next `feed`."""
        self.clock.set_time(time_s)

    def feed(self, chunk: bytes, stamp_ns: int = 0, *, last: bool = False) -> Iterator[RtcmItem]:
        """Yield what this chunk completes, in order."""
        yield from self._dated_ephemerides()
        for payload in self.scanner.feed(chunk, last=last):
            yield from self.decode(payload, stamp_ns)
        if last:
            yield from self._assembler.flush()

    def decode(self, payload: bytes, stamp_ns: int = 0) -> list[RtcmItem]:
        """Give what one frame's payload completes. A malformed one is only counted."""
        if not (number := message_number(payload)):
            return []
        self.counts[number] += 1
        try:
            return [*self._decode(number, payload, stamp_ns), *self._dated_ephemerides()]
        except DamagedError:
            self.scanner.damaged += 1
            return []

    def _decode(self, number: int, payload: bytes, stamp_ns: int) -> Sequence[RtcmItem]:
        if number in msm_tables.SYSTEMS:
            return self._observe(number, *msm.read_msm(number, payload), stamp_ns)
        if number in legacy.SYSTEMS:
            header, body = self._legacy.read(number, payload)
            if self._is_rover and number in legacy.AMBIGUOUS:
                body = Body(NO_MEASUREMENTS, {}, [f'message {number}'])
            return self._observe(number, header, body, stamp_ns)
        if number in (1005, 1006):
            return self._locate(stations.read_station(payload))
        if number == 1230:
            return [stations.read_biases(payload)]
        if number in ephemerides.TABLES:
            raw = ephemerides.RawEphemeris.read(number, payload)
            raw.tell_date(self.clock)
            self._undated[number, raw.sat] = raw
        elif number == 1013:
            self.clock.take_utc(*stations.read_date(payload))
        else:
            self.unused[f'message {number}'] += 1
            if number in msm_tables.EVERY_MSM:
                return self._assembler.end_message(number, more=msm.says_more(payload))
        return []

    def _observe(
        self, number: int, header: MessageHeader, body: Body, stamp_ns: int
    ) -> list[RtcmItem]:
        check_tag(header)
        items: list[RtcmItem] = []
        if header.station != self._observer:
            items += self._assembler.flush()
            if self._observer is not None:
                self._assembler = EpochAssembler(self.clock, self._channels, is_successor=True)
            self._observer = header.station
            if self._station is None or self._station.number != header.station:
                self._station = Station(header.station)
                items.append(self._station)
        for sat, channel in body.channels.items():
            self._channels[sat] = channel
        if body.unused:
            self.unused.update(body.unused)
        return [*items, *self._assembler.add(number, header, body.measurements, stamp_ns)]

    def _locate(self, station: Station) -> list[RtcmItem]:
        """Give the station, after any epoch that belongs to the place before."""
        last, self._station = self._station, station
        has_moved = last not in (station, Station(station.number))
        return [*(self._assembler.flush() if has_moved else ()), station]

    def _dated_ephemerides(self) -> list[NavigationRecord]:
        clock = self.clock
        if clock.now_s is None or not self._undated:
            return []
        records: list[NavigationRecord] = []
        for raw in self._undated.values():
            record = raw.dated(clock, clock.now_s)
            if not record.is_plausible():
                self.unused['implausible ephemerides'] += 1
            elif clock.is_exact and abs(record.toe_time_s - clock.now_s) > DAY_S:
                self.unused['ephemerides of another day'] += 1
            else:
                records.append(record)
                if isinstance(record, GlonassEphemeris):
                    self._channels[record.sat] = record.channel
                else:
                    clock.follow_ephemeris(record.toe_time_s)
        self._undated.clear()
        return records
