# SPDX-License-Identifier: Apache-2.0
"""Turn lock time indicators into a lock time that starts again at every slip."""

import numpy as np

from lqlc_ros.formats.rtcm.clock import DAY_MS
from lqlc_ros.formats.rtcm.measurements import SLOTS, SOURCES, Measurements
from lqlc_ros.gnss.constants import Array

_SLACK_MS = 1000  # some senders count the lock in whole seconds


class Locks:
    """Follows the lock time of each of one station's signals, to find its slips."""

    def __init__(self, *, has_slipped: bool) -> None:
        """Start with none; after another station's phases, all of this one's count as slipped."""
        self._has_slipped = has_slipped
        self._now_ms = DAY_MS  # runs on from day to day; zero in the tables is "never"
        # By slot and source: the last message's time and lock time, and the time of the last slip.
        self._signals = np.zeros((SLOTS * SOURCES, 3))
        # By slot: the source in use, counted from 1, and since when.
        self._chosen, self._chosen_ms = np.zeros(SLOTS, int), np.zeros(SLOTS)

    def _time_ms(self, day_ms: int) -> int:
        step_ms = (day_ms - self._now_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2
        self._now_ms = max(self._now_ms + step_ms, DAY_MS + day_ms)
        return self._now_ms

    def of_signals(self, measurements: Measurements, day_ms: int) -> Array:
        """Give the least lock times; zero where one is younger than the last message implies."""
        now_ms, key = self._time_ms(day_ms), measurements.source * SLOTS + measurements.slot
        least_ms, most_ms = 1000 * measurements.values[4:]
        held = self._signals.take(key, axis=0)
        last_ms, last_least_ms, slip_ms = held.T
        is_young = most_ms + (_SLACK_MS - now_ms) <= last_least_ms - last_ms
        slipped = (least_ms < last_least_ms) | (is_young & (last_ms > 0)) | (last_ms > now_ms)
        slip_ms[slipped] = now_ms
        last_ms[:], last_least_ms[:] = now_ms, least_ms
        self._signals[key] = held
        return np.minimum(measurements.values[4], (now_ms - slip_ms) / 1000)

    def of_choices(self, slot: Array, source: Array, day_ms: int) -> Array:
        """Give the seconds for which each band has come from the same code and kind of message.

        A change of either counts as a slip, as the new phase has a different ambiguity.
        """
        now_ms = self._time_ms(day_ms)
        if self._has_slipped:
            self._has_slipped, self._chosen_ms[:] = False, now_ms
        last, since_ms = self._chosen[slot], self._chosen_ms[slot]
        since_ms[((last != source + 1) & (last > 0)) | (since_ms > now_ms)] = now_ms
        self._chosen[slot], self._chosen_ms[slot] = source + 1, since_ms
        return (now_ms - since_ms) / 1000
