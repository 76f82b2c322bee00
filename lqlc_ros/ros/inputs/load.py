# SPDX-License-Identifier: Apache-2.0
"""Tell a computer that is too slow for its data, and what the node then leaves undone."""

import math
from collections.abc import Iterable
from enum import IntEnum

from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import Item
from lqlc_ros.ros.inputs.receiver import Arrival

SHED_POSE_RATE_HZ = 20.0  # Nav2's controllers run at this rate

_PACING = Epochs | ImuSample | WheelSample  # other items may wait for one of these
_MEMORY_S = 1.0  # long enough that a single hiccup does not count
_HEAVY_LOAD = 0.5  # of the data's own time; DDS and the executor take much of the rest
_PATIENCE = 0.05  # of `input.max_lag_s`; by default 0.1 s
_RECOVERY_NS = 3 * 10**9  # with under half of that wait, after which all work resumes
_LONGEST_SKIP_S = 1.0  # the filter bridges this with its phases unbroken


class Shed(IntEnum):
    """What is left undone. Each step includes those before it."""

    NOTHING = 0
    SEARCHES = 1  # and the poses beyond `SHED_POSE_RATE_HZ`
    EPOCHS = 2


class Load:
    """Compares the time that the work takes with the time that its data span.

    A backlog alone proves nothing, as a bag may be played faster than any robot drives.
    """

    def __init__(self) -> None:
        """Start idle."""
        self.shed = Shed.NOTHING
        self._busy_s, self._turn_ns, self._strained_ns = 0.0, 0, 0
        self._spans_s: dict[type, float] = {}  # by input, since each has its own clock
        self._times_s: dict[type, float] = {}
        self._solved_s = -math.inf

    @property
    def share(self) -> float:
        """The recent seconds of work for each second of data."""
        return self._busy_s / self._span_s

    @property
    def _span_s(self) -> float:
        return max([*self._spans_s.values(), _MEMORY_S / 4])

    def advance(self, item: Item) -> None:
        """Take each item as it is worked on."""
        if isinstance(item, _PACING):
            kind = type(item)
            time_s = float(item.time_s[0]) if isinstance(item, Epochs) else item.stamp_ns * 1e-9
            step_s, self._times_s[kind] = time_s - self._times_s.get(kind, time_s), time_s
            self._spans_s[kind] = self._spans_s.get(kind, 0.0) + min(max(step_s, 0.0), _MEMORY_S)

    def spend(self, busy_s: float) -> None:
        """Take the length of a turn of work."""
        self._busy_s += busy_s

    def judge(self, backlog: Iterable[Arrival], now_ns: int, max_lag_s: float) -> None:
        """Begin a turn, and shed one step more or less."""
        oldest_ns = next((x.received_ns for x in backlog if isinstance(x.item, _PACING)), now_ns)
        lateness = (now_ns - oldest_ns) * 1e-9 / (_PATIENCE * max_lag_s)
        is_heavy = self.share > _HEAVY_LOAD
        if is_heavy or lateness > 0.5:
            self._strained_ns = now_ns
        if is_heavy and lateness > 1:
            self.shed = Shed.EPOCHS if self.shed else Shed.SEARCHES
        elif self.shed:
            is_over = abs(now_ns - self._strained_ns) > _RECOVERY_NS
            self.shed = Shed.NOTHING if is_over else Shed.SEARCHES
        kept = math.exp(-abs(now_ns - self._turn_ns) * 1e-9 / _MEMORY_S)
        self._spans_s = {kind: span_s * kept for kind, span_s in self._spans_s.items()}
        self._busy_s, self._turn_ns = self._busy_s * kept, now_ns

    def judge_again(self, now_ns: int, max_lag_s: float) -> None:
        """In the middle of a turn, begin to shed if the turn itself is too long."""
        lasted_s = (now_ns - self._turn_ns) * 1e-9
        is_heavy = self._busy_s + lasted_s > _HEAVY_LOAD * self._span_s
        if is_heavy and lasted_s > _PATIENCE * max_lag_s:
            self.shed, self._strained_ns = max(self.shed, Shed.SEARCHES), now_ns

    def pose_rate_hz(self, wanted_hz: float) -> float:
        """The limit on the poses' rate. Zero stands for none, as in `pose_rate_hz`."""
        return min(wanted_hz or math.inf, SHED_POSE_RATE_HZ) if self.shed else wanted_hz

    def admits(self, epoch: Epochs) -> bool:
        """Tell whether to solve an epoch."""
        time_s = float(epoch.time_s[0])
        if self.shed == Shed.EPOCHS and 0 < time_s - self._solved_s < _LONGEST_SKIP_S:
            return False
        self._solved_s = time_s
        return True
