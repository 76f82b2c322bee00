# SPDX-License-Identifier: Apache-2.0
"""Keep a busy topic from waking the executor, whose turn costs far more than taking a message."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup

_LONGEST_NAP_S = 0.05  # an epoch may be waiting for a sample


class Gate(CallbackGroup):  # type: ignore[misc]
    """A part of another callback group, which the executor only waits for while it is open."""

    def __init__(self, group: Any, is_open: Callable[[], bool]) -> None:
        """Share the group's lock, so that an executor with threads runs one callback at a time."""
        super().__init__()
        self._group, self._is_open = group, is_open

    def add_entity(self, entity: Any) -> None:
        """See `CallbackGroup.add_entity`."""
        super().add_entity(entity)
        self._group.add_entity(entity)

    def can_execute(self, entity: Any) -> bool:
        """See `CallbackGroup.can_execute`."""
        return self._is_open() and self._group.can_execute(entity)

    def beginning_execution(self, entity: Any) -> bool:
        """See `CallbackGroup.beginning_execution`."""
        return bool(self._group.beginning_execution(entity))

    def ending_execution(self, entity: Any) -> None:
        """See `CallbackGroup.ending_execution`."""
        self._group.ending_execution(entity)


class Nap:
    """A moment for which gates stay shut."""

    def __init__(self, node: Any, on_end: Callable[[], None]) -> None:
        """Start awake."""
        self._node, self._on_end, self._is_over = node, on_end, True
        self._timer = node.every(_LONGEST_NAP_S, self._end)
        self._timer.cancel()

    def is_over(self) -> bool:
        """Tell whether gates should be open."""
        return self._is_over

    def start(self, since_ns: int, length_s: float) -> None:
        """Nap from a system time on. Simulated time may run at any speed, and so allows none."""
        passed_ns = max(time.time_ns() - since_ns, 0)
        left_ns = round(min(length_s, _LONGEST_NAP_S) * 1e9) - passed_ns
        if left_ns > 0 and not self._node.get_clock().ros_time_is_active:
            self._is_over, self._timer.timer_period_ns = False, left_ns
            self._timer.reset()

    def _end(self) -> None:
        self._timer.cancel()
        self._is_over = True
        self._on_end()
