# SPDX-License-Identifier: Apache-2.0
"""Turn lock time indicators into a lock time that starts again at every slip."""

from lqlc_ros.formats.rtcm.clock import DAY_MS
from lqlc_ros.formats.rtcm.measurements import Measurement

_SLACK_S = 1.0  # some senders count the lock in whole seconds


def _elapsed_s(earlier_ms: int, later_ms: int) -> float:
    return ((later_ms - earlier_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2) / 1000


class Locks:
    """Remembers one station's signals. Times are milliseconds of the day."""

    def __init__(self) -> None:
        """Start with none."""
        # By satellite and band, and for the first also by source: a time, what was so at that
        # time, and for how long it had been unbroken.
        self._signals: dict[object, tuple[int, float, float]] = {}
        self._choices: dict[object, tuple[int, object, float]] = {}

    def of_signal(self, measurement: Measurement, day_ms: int) -> float:
        """Give the least lock time; zero if the lock is younger than the last message implies."""
        key, (least_s, most_s) = measurement[:3], measurement.lock_s
        unbroken_s = float('inf')
        if last := self._signals.get(key):
            last_ms, last_least_s, unbroken_s = last
            step_s = _elapsed_s(last_ms, day_ms)
            slipped = least_s < last_least_s or most_s + _SLACK_S <= last_least_s + step_s
            unbroken_s = 0.0 if slipped or step_s < 0 else unbroken_s + step_s
        self._signals[key] = day_ms, least_s, unbroken_s
        return min(least_s, unbroken_s)

    def of_choice(self, measurement: Measurement, day_ms: int) -> float:
        """Give how long this code and kind of message has stood for its band.

        Another one's phase has another ambiguity.
        """
        key, unbroken_s = measurement[:2], float('inf')
        if last := self._choices.get(key):
            last_ms, source, unbroken_s = last
            step_s = _elapsed_s(last_ms, day_ms)
            unbroken_s = max(unbroken_s + step_s, 0.0) if source == measurement.source else 0.0
        self._choices[key] = day_ms, measurement.source, unbroken_s
        return unbroken_s
