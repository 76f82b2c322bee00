# SPDX-License-Identifier: Apache-2.0
"""Advice that holds for every sensor on the time line."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from lqlc_ros.estimation.results import Solutions
from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS

PASSING_SHARE = 0.01  # a few epochs at the ends of a file, or in a bad street
# A stamp error that the filter has found, but that other users of the stamps still suffer.
_LARGE_OFFSET_S = 0.2
_LATE = (
    f"stamps are over {_LARGE_OFFSET_S:g} s off the epochs', which the filter allows for. Check "
    'the clocks, and stamp_latency_s'
)
_KNOWN_OFFSETS = {18: 'UTC and GPS time', 19: 'GPS time and TAI', 37: 'UTC and TAI'}


def late_stamps(offsets_s: Mapping[str, float]) -> list[str]:
    """Word each large time offset. The keys say whose it is, such as "IMU's"."""
    return [f'the {name} {_LATE}' for name, x in offsets_s.items() if abs(x) > _LARGE_OFFSET_S]


def is_about_late_stamps(text: str) -> bool:
    """Tell a text of `late_stamps` from the others."""
    return text.endswith(_LATE)


def other_clock(name: str, offset_s: float) -> str:
    """Name a time offset that is too large for the filter, and say whose it is."""
    # Whole seconds keep the text the same while the estimate moves, so the log does not repeat it.
    size_s = round(abs(offset_s), None if abs(offset_s) > LONGEST_GAP_NS * 1e-9 else 1)
    between = _KNOWN_OFFSETS.get(int(size_s))
    hint = f'That is the time offset between {between}. ' if between else ''
    return (
        f"the {name} stamps are on another clock than the epochs', about {size_s} s "
        f'{"late" if offset_s > 0 else "early"}, so it is left out. {hint}'
        "Check a table's time column; or use_sim_time, stamp_source, and that the computers "
        'share a time'
    )


def unplaced(frame: str) -> str:
    """Begin a text on a frame that nothing places; each sensor adds its own remedy."""
    return f'no static transform places {frame} on the vehicle'


def with_clock(faults: Counter[str], clocks: Counter[str]) -> Counter[str]:
    """Join a recording's counts. Until a wrong clock is found, it passes for other faults."""
    commonest = {text: clocks.total() for text, _ in clocks.most_common(1)}
    return Counter(commonest | {text: n for text, n in faults.items() if n > clocks.total()})


class SensorTally(ABC):
    """Counts the states and the faults in one sensor's reports over a recording."""

    def __init__(self, sensor: str, silent: IntEnum) -> None:
        """Start with no epochs. `sensor` is its key in `Solutions.sensors`."""
        self._sensor, self._silent, self._epochs = sensor, silent, 0
        self._states: Counter[Any] = Counter()
        self._flaws: Counter[str] = Counter()
        self._clocks: Counter[str] = Counter()  # each offset that was found

    def add(self, solutions: Solutions) -> None:
        """Take a block."""
        self._epochs += len(solutions.header)
        for report in filter(None, solutions.sensors.get(self._sensor, ())):
            self._states[report.state] += 1
            self._note(report)

    def counts(self) -> Counter[str]:
        """The number of epochs that had each fault."""
        states = self._states.copy()
        if states[self._silent] <= PASSING_SHARE * self._epochs:
            del states[self._silent]
        return with_clock(self._faults(states), self._clocks)

    def complaints(self) -> list[str]:
        """List each fault once, with its share of the epochs."""
        return [f'{text}; in {n} of {self._epochs} epochs' for text, n in self.counts().items()]

    @abstractmethod
    def summary(self) -> str:
        """Say how much the sensor was used, on a line of its own."""

    @abstractmethod
    def _note(self, report: Any) -> None:
        """Count a report's flaws and its clock, and keep what `_faults` and `summary` need."""

    @abstractmethod
    def _faults(self, states: Counter[Any]) -> Counter[str]:
        """Word the states that are faults, apart from another clock, and add the flaws."""
