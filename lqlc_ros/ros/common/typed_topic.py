# SPDX-License-Identifier: Apache-2.0
"""A topic that a parameter names, in whichever of several types its publisher has chosen."""

import time
from collections.abc import Callable, Collection
from typing import Any

from lqlc_ros.ros.common.subscriptions import Subscriptions, Taken, missing_package


class TypedTopic:
    """Follows a publisher that starts later, or restarts with another type.

    Attributes:
        name: The topic's full name.
        parameter: The parameter that names it.
        kind: The type subscribed to; empty until there is one.
        publishers: How many there are.
        problem: Why it cannot be read, if so.
        heard_s: When data last came, on the monotonic clock.
    """

    def __init__(
        self,
        node: Any,
        name: str,
        parameter: str,
        kinds: Collection[str],
        on_message: Callable[[], None] | None,
        **options: Any,
    ) -> None:
        """Subscribe if there is a publisher. See `Subscriptions` for the last two arguments."""
        self.name, self.parameter, self.publishers = name, parameter, 0
        self.kind = self.problem = self._mismatch = ''
        self.heard_s: float | None = None
        self._node, self._kinds = node, kinds
        self._subscriptions = Subscriptions(node, on_message, **options)
        self._started_s = time.monotonic()
        self.discover()

    def discover(self) -> None:
        """Bring the subscription in line with the graph."""
        # The graph's list of types would include that of our own subscription.
        offered = [x.topic_type for x in self._node.get_publishers_info_by_topic(self.name)]
        self.publishers, self.problem = len(offered), self._mismatch
        usable = [kind for kind in (self.kind, *self._kinds) if kind in offered]
        if usable:
            if self.kind != usable[0]:
                self.kind, self.problem, self._mismatch = usable[0], '', ''
            try:
                self._subscriptions.follow({self.name: self.kind})
            except (ImportError, AttributeError):
                self.problem = missing_package(self.name, self.kind)
        elif offered:
            names = ', '.join(kind.replace('/msg', '') for kind in self._kinds)
            self.problem = (
                f'{self.name} has the type {offered[0]}. Set {self.parameter} to a topic of '
                f'{"one of " * (len(self._kinds) > 1)}{names}'
            )

    @property
    def silence_s(self) -> float:
        """The time since the last data, or since the start."""
        return time.monotonic() - (self.heard_s or self._started_s)

    def is_flowing(self, timeout_s: float) -> bool:
        """Tell whether data has come within this time."""
        return bool(self.heard_s) and self.silence_s <= timeout_s

    def note_mismatch(self, error: Exception) -> None:
        """Keep as the `problem` that a message lacked one of its type's fields."""
        self.problem = self._mismatch = (
            f"{self.name} has a {self.kind} that differs from the driver's ({error}). Publish "
            'the unmodified type'
        )

    def take(self) -> list[Taken]:
        """Take all messages that wait."""
        if batch := self._subscriptions.drain():
            self.heard_s = time.monotonic()
        return batch
