# SPDX-License-Identifier: Apache-2.0
"""Subscribe to every possible receiver, and keep the first that delivers an epoch."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from lqlc_ros.errors import SettingsError
from lqlc_ros.formats.drivers.receivers import MessageDecoder
from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import Item
from lqlc_ros.ros.base import message_type
from lqlc_ros.ros.discovery import Offer, Wanted, find_offers
from lqlc_ros.settings import Settings

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

QUEUE_DEPTH = 4000  # a minute of the largest subframe bursts


class Arrival(NamedTuple):
    """An item, its driver's stamp (zero if none), and the system time it reached us."""

    item: Item
    header_ns: int
    received_ns: int


class _Taken(NamedTuple):
    sent_ns: int
    received_ns: int
    kind: str
    message: Any


class Receiver:
    """One receiver's subscriptions and decoder. Two receivers share nothing.

    Attributes:
        heard_s: When a message last came, on the monotonic clock.
        mismatch: What is wrong with a type that differs from its driver's.
        early: Items that came before the first epoch.
    """

    def __init__(self, node: Any, kind: str, deliver: Callable[['Receiver'], None]) -> None:
        """Start with no subscription."""
        self.kind = kind
        self.decoder = UbxDecoder()
        self._decode = MessageDecoder(self.decoder).decode
        self.mismatch = ''
        self.heard_s: float | None = None
        self.early: deque[Arrival] = deque(maxlen=QUEUE_DEPTH)
        self.subscriptions: dict[str, Any] = {}
        self._node, self._deliver = node, deliver
        self._kinds: dict[str, str] = {}
        self._taken: list[_Taken] = []

    def follow(self, topics: dict[str, str]) -> None:
        """Subscribe reliably, unless a publisher only offers best effort.

        Raises:
            ImportError: The message package is missing.
            AttributeError: It lacks the type.
        """
        for topic in self.subscriptions.keys() - topics.keys():
            self._node.destroy_subscription(self.subscriptions.pop(topic))
        for topic, kind in topics.items():
            offered = {
                x.qos_profile.reliability for x in self._node.get_publishers_info_by_topic(topic)
            }
            lossy = ReliabilityPolicy.BEST_EFFORT in offered
            reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
            if current := self.subscriptions.get(topic):
                if not offered or current.qos_profile.reliability == reliability:
                    continue
                self._node.destroy_subscription(self.subscriptions.pop(topic))
            self._kinds[topic] = kind
            self.subscriptions[topic] = self._node.create_subscription(
                message_type(kind),
                topic,
                self._callback(kind),
                QoSProfile(depth=QUEUE_DEPTH, reliability=reliability),
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            )

    def _callback(self, kind: str) -> Callable[..., None]:
        def with_times(message: Any, info: Any) -> None:
            self._keep(kind, message, info)
            self._deliver(self)

        if hasattr(Subscription, 'CallbackType'):
            return with_times
        return lambda message: with_times(message, {})  # Humble passes no times to callbacks

    def _keep(self, kind: str, message: Any, info: Any) -> None:
        received_ns = info.get('received_timestamp') or time.time_ns()
        self._taken.append(_Taken(info.get('source_timestamp', 0), received_ns, kind, message))

    def drain(self) -> list[Arrival]:
        """Take all that waits, in the order in which it was published.

        The executor takes one message per topic in turn, which would let an epoch
        overtake the burst of subframes that was sent before it.
        """
        count = -1
        while count < len(self._taken) < 2 * QUEUE_DEPTH:
            count = len(self._taken)
            for topic, subscription in self.subscriptions.items():
                with subscription.handle:
                    for _ in range(QUEUE_DEPTH):
                        taken = subscription.handle.take_message(subscription.msg_type, False)
                        if taken is None:
                            break
                        self._keep(self._kinds[topic], *taken)
        batch, self._taken = self._taken, []
        if len(self.subscriptions) > 1:
            batch.sort(key=lambda taken: taken.sent_ns)
        if batch:
            self.heard_s = time.monotonic()
        arrivals = []
        for _, received_ns, kind, message in batch:
            try:
                items = self._decode(kind, message, 0)
            except AttributeError as error:
                self.mismatch = f"{kind} differs from the driver's type ({error})"
            else:
                arrivals += [Arrival(x, header_stamp_ns(message), received_ns) for x in items]
        return arrivals


class Inputs:
    """Finds the input, also when the driver starts later or restarts.

    Attributes:
        receivers: The candidates by measurement topic; only one once it has delivered.
        problems: What stands in the way, by topic.
        others: Further receivers that are not used.
    """

    def __init__(
        self, node: Any, settings: Settings, deliver: Callable[[list[Arrival]], None]
    ) -> None:
        """Subscribe to what is there.

        Raises:
            SettingsError: A topic parameter is not a topic name.
        """
        self._node, self._deliver = node, deliver
        try:
            topic, sfrbx_topic, stream = (
                name and node.resolve_topic_name(name)
                for name in (settings.input_topic, settings.input_sfrbx_topic, 'ubx_stream')
            )
        except (InvalidTopicNameException, RuntimeError, ValueError) as error:
            raise SettingsError(
                f'input.topic and input.sfrbx_topic must be topic names: {error}'
            ) from error
        if stream != node.resolve_topic_name('ubx_stream', only_expand=True):
            topic = topic or stream  # a remapping pins the input as well
        self.wanted = Wanted(settings.input_type, topic, sfrbx_topic, stream, node.get_namespace())
        self.receivers: dict[str, Receiver] = {}
        self.chosen: Receiver | None = None
        self.problems: dict[str, str] = {}
        self.others: list[str] = []
        self.discover()

    def discover(self) -> None:
        """Bring the subscriptions in line with the graph."""
        graph = dict(self._node.get_topic_names_and_types())
        offers, passed_over = find_offers(graph, self.wanted)
        self.problems = {}
        self.others = [] if self.chosen else passed_over
        for offer in offers:
            topic = next(iter(offer.topics))
            if not self.chosen or topic in self.receivers:
                self._follow(topic, offer)
            elif self._node.count_publishers(topic):
                self.others.append(topic)

    def _follow(self, topic: str, offer: Offer) -> None:
        if topic not in self.receivers:
            self.receivers[topic] = Receiver(self._node, offer.kind, self._on_message)
        try:
            self.receivers[topic].follow(offer.topics)
        except (ImportError, AttributeError):
            package = offer.topics[topic].partition('/')[0]
            self.problems[topic] = (
                f'{topic} needs the message package {package}, which is missing or too old. '
                f'Install it (ros-$ROS_DISTRO-{package.replace("_", "-")}), source its '
                'workspace and restart the node'
            )
        if mismatch := self.receivers[topic].mismatch:
            self.problems[topic] = f'{mismatch}. Publish the UBX bytes or the unmodified type'
        if self._node.count_publishers(topic) > 1:
            self.problems[topic] = (
                f'{topic} has several publishers. Give each receiver its own namespace'
            )

    def _on_message(self, receiver: Receiver) -> None:
        if self.chosen and receiver is not self.chosen:
            return
        arrivals = receiver.drain()
        if not self.chosen:
            if not any(isinstance(arrival.item, Epochs) for arrival in arrivals):
                receiver.early.extend(arrivals)
                return
            self.chosen, arrivals = receiver, [*receiver.early, *arrivals]
            receiver.early.clear()
            for topic, other in list(self.receivers.items()):
                if other is not receiver:
                    self.receivers.pop(topic).follow({})
            topics = ' and '.join(receiver.subscriptions)
            self._node.get_logger().info(f'using {topics} ({receiver.kind})')
        self._deliver(arrivals)
