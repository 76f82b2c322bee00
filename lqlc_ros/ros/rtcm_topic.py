# SPDX-License-Identifier: Apache-2.0
"""The bytes on `corrections.topic`, whichever type its publisher has chosen."""

import time
from collections.abc import Callable, Collection
from typing import Any

from lqlc_ros.formats.drivers.rtcm import RTCM_TYPES, rtcm_bytes
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.ros.subscriptions import Subscriptions, missing_package

_TYPE_NAMES = ', '.join(kind.replace('/msg', '') for kind in RTCM_TYPES)


def rtcm_topics(node: Any, rover_topics: Collection[str]) -> list[str]:
    """Find the published topics that look like RTCM, except the rover's own output."""

    def senders(topic: str) -> set[tuple[str, str]]:
        return {(x.node_namespace, x.node_name) for x in node.get_publishers_info_by_topic(topic)}

    def is_rtcm(topic: str, kind: str) -> bool:
        return 'rtcm' in topic.lower() if kind == BYTES_TYPE else kind in RTCM_TYPES

    drivers = {sender for topic in rover_topics for sender in senders(topic)}
    return sorted(
        topic
        for topic, kinds in node.get_topic_names_and_types()
        if any(is_rtcm(topic, kind) for kind in kinds) and senders(topic) - drivers
    )


class RtcmTopic:
    """Follows a publisher that starts later, or restarts with another type.

    Attributes:
        name: The topic's full name.
        publishers: How many there are.
        problem: Why it cannot be read, if so.
        heard_s: When bytes last came, on the monotonic clock.
    """

    def __init__(self, node: Any, name: str, on_message: Callable[[], None]) -> None:
        """Subscribe if there is a publisher. `on_message` is called when bytes wait."""
        self.name, self.publishers, self.problem = name, 0, ''
        self.heard_s: float | None = None
        self._node, self._subscriptions = node, Subscriptions(node, on_message)
        self._kind = self._mismatch = ''
        self._started_s = time.monotonic()
        self.discover()

    def discover(self) -> None:
        """Bring the subscription in line with the graph."""
        # The graph's list of types would include that of our own subscription.
        offered = [x.topic_type for x in self._node.get_publishers_info_by_topic(self.name)]
        self.publishers, self.problem = len(offered), self._mismatch
        usable = [kind for kind in (self._kind, *RTCM_TYPES) if kind in offered]
        if usable:
            self._kind = usable[0]
            try:
                self._subscriptions.follow({self.name: self._kind})
            except (ImportError, AttributeError):
                self.problem = missing_package(self.name, self._kind)
        elif offered:
            self.problem = (
                f'{self.name} has the type {offered[0]}. Set corrections.topic to a topic of one '
                f'of {_TYPE_NAMES}'
            )

    @property
    def silence_s(self) -> float:
        """The time since the last bytes, or since the start."""
        return time.monotonic() - (self.heard_s or self._started_s)

    def why_silent(self) -> str:
        """Name the cause of a silence, and its remedy."""
        if not self.publishers:
            return (
                f'nothing publishes {self.name}. Start the NTRIP client or ubx_source, or correct '
                'corrections.topic'
            )
        return (
            f"{self.name} is silent. Check the radio, or the NTRIP client's log and network; a "
            'network service sends nothing until it gets a position report'
        )

    def drain(self) -> bytes:
        """Take all that waits."""
        try:
            data = b''.join(rtcm_bytes(taken.message) for taken in self._subscriptions.drain())
        except (AttributeError, TypeError, ValueError) as error:
            self._mismatch = f'{self._kind} differs from the usual type ({error}). Publish bytes'
            return b''
        if data:
            self.heard_s, self._mismatch = time.monotonic(), ''
        return data
