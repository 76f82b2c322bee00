# SPDX-License-Identifier: Apache-2.0
"""The node's wheels, IMU, heading and static TF, as items for the engine."""

import struct
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from heapq import merge
from typing import Any, NamedTuple

from lqlc_ros.errors import SettingsError
from lqlc_ros.estimation.sources.heading.samples import HeadingSample
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import is_near
from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.formats.drivers.heading import HEADING_TYPES, IMU_TYPE
from lqlc_ros.formats.drivers.readings import ODOMETRY_TYPES, ImuReading, WheelReading
from lqlc_ros.formats.drivers.vehicle import TF_TYPE, VehicleDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import SensorItem
from lqlc_ros.messages.pacing import RateLimit
from lqlc_ros.ros.common.gate import Nap
from lqlc_ros.ros.common.subscriptions import Subscriptions, Taken, full_topic_name
from lqlc_ros.ros.common.typed_topic import TypedTopic
from lqlc_ros.ros.inputs.receiver import Arrival

_IMU_PAUSE_S = 0.1  # until then, its next sample will bring the wheels' along


class _Waiting(NamedTuple):
    taken: Taken
    topic: TypedTopic | None  # none for /tf_static

    @property
    def received_ns(self) -> int:
        return self.taken.received_ns


class VehicleInputs:
    """Decodes `odometry.topic`, `imu.topic`, `heading.topic` and /tf_static.

    Attributes:
        decoder: It holds the static transforms, and the state of the heading's messages.
        wheels: The topic, if it is named; likewise `heading`.
        imu: Likewise, with wheels or `imu.inertial`. It may be the same object as `heading`.
        pacer: The topic at whose samples the vehicle's pose is published.
        on_odometry: Called with each reading of the wheels and its stamp.
    """

    def __init__(self, node: Any, on_message: Callable[[], None]) -> None:
        """Start listening. `on_message` is called when a sample that may give a pose waits.

        Raises:
            SettingsError: A topic parameter is unusable.
        """
        self._node, settings = node, node.settings
        self.decoder = VehicleDecoder(settings)
        self.on_odometry: Callable[[WheelReading, int], None] = lambda _reading, _stamp_ns: None
        self.decoder.heading_is_imu = bool(settings.imu_topic) and (
            self._name('imu.topic') == self._name('heading.topic')
        )
        self.wheels: TypedTopic | None = None
        self.imu: TypedTopic | None = None
        self.heading: TypedTopic | None = None
        self._nap, self._passed_over = Nap(node, on_message), 0
        # A topic that never gives a pose can wait for the next `take`.
        if settings.odometry_topic:
            self.wheels = self._follow(
                'odometry.topic', ODOMETRY_TYPES, on_message, self._needs_wheels
            )
        if settings.inertial_topic:
            self.imu = self._follow('imu.topic', [IMU_TYPE], on_message, self._nap.is_over)
        elif settings.imu_topic and self.wheels:
            self.imu = self._follow('imu.topic', [IMU_TYPE], None, self._nap.is_over)
        if self.imu and self.decoder.heading_is_imu:
            self.heading = self.imu
        elif settings.heading_topic:
            on_heading = None if self.wheels else on_message
            self.heading = self._follow(
                'heading.topic', HEADING_TYPES, on_heading, self._nap.is_over
            )
        self._topics = list(dict.fromkeys(filter(None, (self.wheels, self.imu, self.heading))))
        self.pacer = self.imu if self.imu and settings.imu_inertial else self._topics[0]
        self._pose_rate, self._imu_ns = RateLimit(), 0
        self._static = Subscriptions(node, None, latched=True)
        with suppress(ImportError):
            self._static.follow({node.resolve_topic_name('/tf_static'): TF_TYPE})
        self._lacks_frames = False

    def _name(self, parameter: str) -> str:
        return full_topic_name(self._node, self._node.settings.value(parameter), parameter)

    def _follow(
        self,
        parameter: str,
        kinds: Collection[str],
        on_message: Callable[[], None] | None,
        only_if: Callable[[], bool],
    ) -> TypedTopic:
        name = self._name(parameter)
        if any(name == publisher.topic_name for publisher in self._node.publishers):
            raise SettingsError(
                f"{parameter} is this node's own output, {name}. Set it to the robot's topic"
            )
        # A heading has many types, and so is left to rclpy.
        raw = parameter == 'odometry.topic' or name != self._name('heading.topic')
        return TypedTopic(self._node, name, parameter, kinds, on_message, only_if=only_if, raw=raw)

    def _needs_wheels(self) -> bool:
        is_led = self.pacer is not self.wheels and self.pacer.is_flowing(_IMU_PAUSE_S)
        return self._nap.is_over() and not is_led

    def discover(self) -> None:
        """Bring the subscriptions in line with the graph."""
        for topic in self._topics:
            topic.discover()

    def take(self, others: Iterable[Arrival]) -> Iterator[Arrival]:
        """Yield the items in all that has come, among the receiver's in the order of arrival."""
        self.decoder.settings = self._node.settings
        # The wheels are taken first: in a burst they would otherwise run ahead of the gyro.
        batches = [[_Waiting(x, topic) for x in topic.take()] for topic in self._topics]
        batches.append([_Waiting(x, None) for x in self._static.drain()])
        streams: list[Iterable[_Waiting | Arrival]] = [*reversed(batches), others]
        for entry in merge(*streams, key=lambda x: x.received_ns):
            if isinstance(entry, Arrival):
                if self.heading and isinstance(entry.item, Epochs):
                    self.decoder.headings.set_time(entry.item)
                yield entry
                continue
            for item in self._decode(entry):
                if isinstance(item, Mounting):
                    self._lacks_frames = bool(item.missing)
                yield Arrival(item, header_ns=0, received_ns=entry.received_ns)

    def _decode(self, waiting: _Waiting) -> list[SensorItem]:
        decoder, clock = self.decoder, self._node.get_clock()
        topic, message = waiting.topic, waiting.taken.message
        if topic is None:
            return decoder.static_transforms(message)
        now_ns = clock.now().nanoseconds if clock.ros_time_is_active else waiting.received_ns
        items: list[SensorItem] = []
        try:
            if topic is self.wheels:
                reading = WheelReading.unpack(waiting.taken.kind, message)
                items = decoder.wheels(reading, now_ns)
                self.on_odometry(reading, reading.stamp_ns or now_ns)
            elif topic is self.heading:
                items = decoder.imu(message, now_ns) if topic is self.imu else []
                items += decoder.heading(waiting.taken.kind, message, now_ns)
            else:
                items = decoder.imu(ImuReading.unpack(message), now_ns)
        except (AttributeError, struct.error) as error:
            topic.note_mismatch(error)
        return items

    def paces(self, arrival: Arrival, rate_hz: float) -> bool:
        """Take each item in turn, and tell whether a pose is due. Others stand in for an IMU.

        Where most samples give none, they are left to wait until the next is nearly due.
        """
        item = arrival.item
        if isinstance(item, ImuSample):
            self._imu_ns = item.stamp_ns
        elif not isinstance(item, WheelSample | HeadingSample) or not self._leads(item):
            return False
        if not self._pose_rate.passes(item.stamp_ns, rate_hz):
            self._passed_over += 1
            return False
        if rate_hz and self._passed_over > 1:
            self._nap.start(arrival.received_ns, 1 / rate_hz)
        self._passed_over = 0
        return True

    def _leads(self, sample: WheelSample | HeadingSample) -> bool:
        if self._imu_ns and is_near(sample.stamp_ns, self._imu_ns):
            return False
        return isinstance(sample, WheelSample) or not self.wheels

    @property
    def is_flowing(self) -> bool:
        """Whether a topic that can give poses has been heard lately."""
        topics = filter(None, (self.pacer, self.wheels or self.heading))
        return any(x.is_flowing(self._node.settings.input_timeout_s) for x in topics)

    @property
    def needs_tf2_msgs(self) -> bool:
        """Whether a frame has no place, and /tf_static cannot be read."""
        return self._lacks_frames and not self._static.topics
