# SPDX-License-Identifier: Apache-2.0
"""Subscriptions that follow their publishers' reliability, and can be emptied at any time."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from lqlc_ros.errors import SettingsError
from lqlc_ros.ros.common.base import message_type
from lqlc_ros.ros.common.gate import Gate

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

QUEUE_DEPTH = 4000  # a minute of the largest subframe bursts


class Taken(NamedTuple):
    """A message, its type's name, and the system times at which it left and arrived."""

    sent_ns: int
    received_ns: int
    kind: str
    message: Any


def full_topic_name(node: Any, name: str, parameter: str) -> str:
    """Resolve the topic in a parameter; an empty one stays empty.

    Raises:
        SettingsError: It is not a topic name.
    """
    try:
        return name and str(node.resolve_topic_name(name))
    except (InvalidTopicNameException, RuntimeError, ValueError) as error:
        raise SettingsError(f'{parameter} must be a topic name: {error}') from error


def missing_package(topic: str, kind: str) -> str:
    """Word the complaint about a type that cannot be imported."""
    package = kind.partition('/')[0]
    return (
        f'{topic} needs the message package {package}, which is missing or too old. '
        f'Install it (ros-$ROS_DISTRO-{package.replace("_", "-")}), source its '
        'workspace and restart the node'
    )


def quiet_publisher(node: Any, kind: str, topic: str, depth: int) -> Any:
    """Create a publisher with no event handlers, each of which costs the executor every turn.

    Raises:
        ImportError: The message package is missing.
    """
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(message_type(kind), topic, depth, event_callbacks=events)


class Subscriptions:
    """The topics of one sender.

    Attributes:
        topics: The subscriptions by topic.
    """

    def __init__(
        self,
        node: Any,
        on_message: Callable[[], None] | None,
        *,
        only_if: Callable[[], bool] = lambda: True,
        latched: bool = False,
        raw: bool = False,
    ) -> None:
        """Start with none.

        Args:
            node: The node that subscribes.
            on_message: Called when there is something to `drain`. Without it, messages wait.
            only_if: Messages also wait while this is false.
            latched: Ask for what was published earlier.
            raw: Take each message as its serialised bytes.
        """
        self.topics: dict[str, Any] = {}
        self._node, self._on_message, self._raw = node, on_message, raw
        self._gate = Gate(node.default_callback_group, only_if if on_message else lambda: False)
        self._durability = (
            DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        )
        self._kinds: dict[str, str] = {}
        self._taken: list[Taken] = []

    def follow(self, topics: Mapping[str, str]) -> None:
        """Subscribe with these types: reliably, unless a publisher only offers best effort.

        Raises:
            ImportError: The message package is missing.
            AttributeError: It lacks the type.
        """
        for topic in [x for x in self.topics if topics.get(x) != self._kinds[x]]:
            self._node.destroy_subscription(self.topics.pop(topic))
        for topic, kind in topics.items():
            offered = {
                x.qos_profile.reliability for x in self._node.get_publishers_info_by_topic(topic)
            }
            lossy = ReliabilityPolicy.BEST_EFFORT in offered
            reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
            if current := self.topics.get(topic):
                if not offered or current.qos_profile.reliability == reliability:
                    continue
                self._node.destroy_subscription(self.topics.pop(topic))
            self._kinds[topic] = kind
            self.topics[topic] = self._node.create_subscription(
                message_type(kind),
                topic,
                self._callback(kind),
                QoSProfile(depth=QUEUE_DEPTH, reliability=reliability, durability=self._durability),
                callback_group=self._gate,
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
                raw=self._raw,
            )

    def _callback(self, kind: str) -> Callable[..., None]:
        def with_times(message: Any, info: Any) -> None:
            self._keep(kind, message, info)
            if self._on_message:
                self._on_message()

        if hasattr(Subscription, 'CallbackType'):
            return with_times
        return lambda message: with_times(message, {})  # Humble passes no times to callbacks

    def _keep(self, kind: str, message: Any, info: Any) -> None:
        received_ns = info.get('received_timestamp') or time.time_ns()
        self._taken.append(Taken(info.get('source_timestamp', 0), received_ns, kind, message))

    def drain(self) -> list[Taken]:
        """Take all that waits, in the order in which it was published.

        The executor takes one message per topic in turn, which would let an epoch
        overtake the burst of subframes that was sent before it.
        """
        count = -1
        while count < len(self._taken) < 2 * QUEUE_DEPTH:
            count = len(self._taken)
            for topic, subscription in self.topics.items():
                with subscription.handle:
                    for _ in range(QUEUE_DEPTH):
                        taken = subscription.handle.take_message(subscription.msg_type, self._raw)
                        if taken is None:
                            break
                        self._keep(self._kinds[topic], *taken)
            if len(self.topics) == 1:
                break
        batch, self._taken = self._taken, []
        if len(self.topics) > 1:
            batch.sort(key=lambda taken: taken.sent_ns)
        return batch
