# SPDX-License-Identifier: Apache-2.0
"""One time line for the epochs and every sensor's samples.

Samples come late, and their stamps may be off. So an epoch waits until they have passed it, for
one fusion horizon at most. Files and topics go the same way.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import Instant
from lqlc_ros.estimation.sources.interface import Sensor
from lqlc_ros.estimation.sources.mounting import Learnt, Mounting
from lqlc_ros.estimation.sources.registry import SENSORS
from lqlc_ros.estimation.sources.stream import HORIZON_NS, LONGEST_GAP_NS, is_set_back
from lqlc_ros.gnss.time import WEEK_S, unix_ns
from lqlc_ros.settings import Settings

SAME_TIME_S = 0.01  # a receiver's time tags wander by less, and its epochs lie further apart
_CLOCK_MEMORY_NS = 20 * 10**9
# A stamp this far off the others was held up, unless the next ones are too.
_JITTER_NS, _STALLED_EPOCHS = 2 * 10**8, 3


class EpochClock:
    """Follows the robot's clock against the receiver's.

    A stamp is taken when an epoch arrives, and jitters by more than the sensors may err. So the
    receiver's time spaces the epochs, and the stamps only give their mean offset.
    """

    def __init__(self) -> None:
        """Start with no epochs."""
        self._offset_ns = self._last_ns = self._count = self._stalled = 0

    def instant(self, header: tuple[int, float, int, int], settings: Settings) -> Instant:
        """Take the next epoch's `HEADER` record."""
        week, tow_s, leap_s, stamp_ns = header
        time_ns = week * WEEK_S * 10**9 + round(tow_s * 1e9)
        if settings.stamp_source == 'gnss' or not stamp_ns:
            return Instant(time_ns, unix_ns(week, tow_s, leap_s))
        error_ns = stamp_ns - time_ns - self._offset_ns
        self._stalled = self._stalled + 1 if abs(error_ns) > _JITTER_NS else 0
        is_held_up = 0 < error_ns < LONGEST_GAP_NS and self._stalled <= _STALLED_EPOCHS
        if self._stalled and not is_held_up:
            self._count = self._stalled = 0
        if not self._stalled:
            self._count += 1
            epochs = min(self._count, _CLOCK_MEMORY_NS // max(time_ns - self._last_ns, 1) + 1)
            self._offset_ns += error_ns // epochs
        self._last_ns = time_ns
        return Instant(time_ns, time_ns + self._offset_ns - round(settings.stamp_latency_s * 1e9))


@dataclass
class Slot:
    """An epoch on the time line. It has its `windows`, by sensor, once it waits no longer."""

    start: Instant  # the last epoch's
    end: Instant
    settings: Settings
    windows: dict[str, Any] | None = None


class Timeline:
    """Holds the samples of each sensor that has sent any.

    Attributes:
        stored: What an earlier run has learnt about them.
    """

    def __init__(self) -> None:
        """Start empty."""
        self._sensors: dict[str, Sensor] = {}
        self._names = {kind: name for name, sensor in SENSORS.items() for kind in sensor.items}
        self._clock, self._mounting = EpochClock(), Mounting(None)
        self._waiting: deque[Slot] = deque()
        self._last: Instant | None = None
        self.stored: Learnt | None = None

    def add(self, item: Any) -> None:
        """Take a sample, or a `Mounting`."""
        if isinstance(item, Mounting):
            self._mounting = item
            return
        if (name := self._names[type(item)]) not in self._sensors:
            known = {**self._sensors, name: SENSORS[name]()}
            self._sensors = {x: known[x] for x in SENSORS if x in known}
        sensor, waiting = self._sensors[name], self._waiting
        # A clock that is set back clears the sensor, so the epochs must have theirs first.
        while waiting and is_set_back(item.stamp_ns, waiting[0].end.stamp_ns(sensor.is_gps_time)):
            self._close_oldest()
        sensor.add(item)
        self._pass(item.stamp_ns, sensor.is_gps_time)

    def add_epoch(self, header: tuple[int, float, int, int], settings: Settings) -> Slot | None:
        """Take an epoch's `HEADER` record. One with no time has no slot."""
        if not header[0]:
            return None
        end = self._clock.instant(header, settings)
        self._pass(end.gps_ns, is_gps_time=True)
        self._waiting.append(slot := Slot(min(self._last or end, end), end, settings))
        self._last = end
        return slot

    def _pass(self, stamp_ns: int, is_gps_time: bool) -> None:
        waiting = self._waiting
        while waiting and abs(stamp_ns - waiting[0].end.stamp_ns(is_gps_time)) > HORIZON_NS:
            self._close_oldest()

    def close(self, state: State | None = None) -> None:
        """End the wait of all epochs; or of those that have all that this state would use."""
        while self._waiting and not (state and self._awaits(self._waiting[0].end, state)):
            self._close_oldest()

    def _awaits(self, end: Instant, state: State) -> bool:
        return any(x.is_awaited(end.stamp_ns(x.is_gps_time), state) for x in self._sensors.values())

    def _close_oldest(self) -> None:
        slot = self._waiting.popleft()
        slot.windows = self.windows(slot.start, slot.end, slot.settings)
        for sensor in self._sensors.values():
            sensor.forget(slot.start.stamp_ns(sensor.is_gps_time))

    def mounting(self, settings: Settings) -> Mounting:
        """The one in force, with the stored values if they were learnt under the same."""
        mounting, stored = self._mounting.overruled_by(settings), self.stored
        if stored and stored.places == mounting.places:
            return mounting._replace(stored=stored.estimates)
        return mounting

    def windows(self, start: Instant, end: Instant, settings: Settings) -> dict[str, Any]:
        """Each sensor's samples for the time between two instants."""
        mounting, windows = self.mounting(settings), {}
        for name, sensor in self._sensors.items():
            start_ns, end_ns = (x.stamp_ns(sensor.is_gps_time) for x in (start, end))
            windows[name] = sensor.window(start_ns, end_ns, mounting, settings)
        return windows

    def newest(self, near: Instant) -> tuple[str, Instant] | None:
        """The first sensor that flows, and the stamp of its last sample on the clocks of `near`."""
        ahead_ns = {k: x.newest_ns - near.stamp_ns(x.is_gps_time) for k, x in self._sensors.items()}
        flowing = (k for k, x in ahead_ns.items() if x > -LONGEST_GAP_NS)
        return (name, near.after(ahead_ns[name])) if (name := next(flowing, '')) else None
