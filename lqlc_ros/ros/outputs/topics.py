# SPDX-License-Identifier: Apache-2.0
"""The node's own topics. A message is only built while its topic has a subscriber."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from lqlc_ros.estimation.results import Solutions, VehiclePose
from lqlc_ros.messages.builder import TOPICS, MessageBuilder, measured_ns, utc_ns
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS, VehicleMessages
from lqlc_ros.messages.views import VIEW_TOPICS, Views
from lqlc_ros.ros.common.base import message_type
from lqlc_ros.ros.common.subscriptions import quiet_publisher
from lqlc_ros.ros.outputs.position_report import PositionReport

_DEPTH = 1000
_VIEW_DEPTH = 5  # each replaces the last, and a path is large


class Outputs:
    """Publishes epochs and poses."""

    def __init__(self, node: Any, builder: MessageBuilder) -> None:
        """Offer the topics that the builder's settings call for."""
        self._builder, settings = builder, builder.settings
        self._vehicle, self._views = VehicleMessages(message_type), Views(message_type, builder)
        self._report = PositionReport(node) if settings.corrections_topic else None
        kinds = {**TOPICS, **VEHICLE_TOPICS} if settings.has_vehicle_topic else TOPICS
        self._publishers = {
            topic: quiet_publisher(node, kind, f'~/{topic}', _DEPTH)
            for topic, kind in kinds.items()
        }
        for topic, kind in VIEW_TOPICS.items():
            with suppress(ImportError):  # whoever has a viewer has visualization_msgs
                self._publishers[topic] = quiet_publisher(node, kind, f'~/{topic}', _VIEW_DEPTH)
        self._pose_topics = [x for x in self._publishers if x not in TOPICS]

    def publish_epochs(self, solutions: Solutions) -> None:
        """Publish a block."""
        settings, wanted = self._builder.settings, self._wanted(self._publishers)
        for row, raw_ns in enumerate(solutions.header['stamp_ns'].tolist()):
            clock_ns = measured_ns(raw_ns, settings)
            stamp_ns = (
                utc_ns(solutions, row) if settings.stamp_source == 'gnss' else 0
            ) or clock_ns
            self._publish(self._builder.build(solutions, row, stamp_ns, wanted))
            # A block is a backlog, and a viewer only needs its end.
            is_last = row == len(solutions.header) - 1
            self._publish(self._views.of_epoch(solutions, row, stamp_ns, wanted if is_last else ()))
            if self._report:
                self._report.publish(solutions, row, clock_ns, settings.frame_id)

    def publish_pose(self, pose: VehiclePose) -> None:
        """Publish the vehicle at one sample of the IMU, the odometry or the heading."""
        builder, wanted = self._builder, self._wanted(self._pose_topics)
        self._publish(self._vehicle.build(pose, builder.datum, builder.settings, wanted))
        self._publish(self._views.of_pose(pose, wanted))

    def _wanted(self, topics: Iterable[str]) -> set[str]:
        return {topic for topic in topics if self._publishers[topic].get_subscription_count()}

    def _publish(self, messages: Iterable[tuple[str, Any]]) -> None:
        for topic, message in messages:
            self._publishers[topic].publish(message)
