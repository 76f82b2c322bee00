# SPDX-License-Identifier: Apache-2.0
"""`map` → `odom` on /tf (REP 105), from the vehicle's pose and the robot's `odom` → base."""

import struct
import time
from collections import deque
from contextlib import suppress
from math import inf
from typing import Any

from lqlc_ros.errors import SettingsError
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.formats.drivers.readings import WheelReading, unpack_links
from lqlc_ros.formats.drivers.vehicle import TF_TYPE
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.frame_tree import FrameTree, Transform, frame_name, from_yaw, yaw_of
from lqlc_ros.messages.moving_frames import Chain, History
from lqlc_ros.messages.parts import make_header, make_tf
from lqlc_ros.messages.vehicle import place_in_map
from lqlc_ros.ros.common.base import message_type
from lqlc_ros.ros.common.subscriptions import Subscriptions, missing_package, quiet_publisher
from lqlc_ros.settings import Settings

_PATIENCE_NS = 2 * 10**9  # how far /tf may lag behind the odometry
_DEPTH = 1000  # all that waited for /tf go at once, and an IMU gives 400 a second
_REMEMBERED = 2000  # poses that wait, and stamps of our own that may still come back
_OTHER_PUBLISHER_MEMORY_S = 5.0


def check_tf_settings(settings: Settings) -> None:
    """Refuse a `publish_tf` that could never be met.

    Raises:
        SettingsError: It lacks a sensor, the filter or a frame.
    """
    if not settings.publish_tf:
        return
    if not settings.has_vehicle_topic:
        raise SettingsError(
            'publish_tf needs odometry.topic or heading.topic, or imu.topic with imu.inertial. '
            "Set one to the robot's topic"
        )
    if not settings.filter_enabled:
        raise SettingsError('publish_tf needs the filter. Leave filter.enabled true')
    frames = settings.map_frame_id, settings.odom_frame_id, settings.base_frame_id
    world, *others = map(frame_name, frames)
    if not (world and all(others)) or world in others:
        raise SettingsError(
            'publish_tf needs three different frames, or the base frame in place of odom. Correct '
            'map_frame_id, odom_frame_id or base_frame_id, which are '
            f'{", ".join(map(repr, frames))}'
        )
    if settings.tf_ahead_s and len(set(others)) == 1:
        raise SettingsError(
            'tf_ahead_s would make the pose itself late, as odom_frame_id is the base frame. '
            'Set it to 0'
        )


def odom_in_map(base_in_map: Transform, base_in_odom: Transform, *, has_tilt: bool) -> Transform:
    """Match the poses. Without a tilt of our own, `odom` stays level and the odometry's holds."""
    if not has_tilt:
        base_in_odom = base_in_odom._replace(rotation=from_yaw(yaw_of(base_in_odom.rotation)))
    return base_in_map.compose(base_in_odom.inverse())


class MapTransform:
    """Each pose waits until /tf has reached its stamp, and is then sent with that stamp.

    A lookup of the base in the map thus gives the pose exactly. `tf_ahead_s` gives that up for
    lookups that never wait, as with amcl: they then get the correction of a moment ago.
    """

    def __init__(self, node: Any, tree: FrameTree) -> None:
        """Take the static transforms, which may still grow.

        Raises:
            SettingsError: tf2_msgs is not installed.
        """
        try:
            self._publisher = quiet_publisher(node, TF_TYPE, '/tf', _DEPTH)
        except ImportError as error:
            raise SettingsError(missing_package('publish_tf', TF_TYPE)) from error
        self._node, self._tree = node, tree
        self._odom = frame_name(node.settings.odom_frame_id)
        self._base = frame_name(node.settings.base_frame_id)
        self._on_tf, self._on_topic = Chain(tree, self._base, self._odom), History()
        self._waiting: deque[tuple[int, Transform, bool]] = deque(maxlen=_REMEMBERED)
        self._sent_ns: deque[int] = deque(maxlen=_REMEMBERED)
        other = 'odometry' if node.settings.odometry_topic else 'heading'
        self._sensor = 'IMU' if node.settings.inertial_topic else other
        self._sensor_ns: int | None = None
        self._other_publisher_s = -inf
        self._name = node.resolve_topic_name('/tf')
        self._subscriptions = Subscriptions(
            node, self._work, only_if=lambda: bool(self._waiting), raw=True
        )
        self.discover()

    def discover(self) -> None:
        """Follow the publishers' reliability and the static transforms, and empty the queue."""
        self._subscriptions.follow({self._name: TF_TYPE})
        self._on_tf.trace()
        self._work()

    def note_odometry(self, reading: WheelReading, stamp_ns: int) -> None:
        """Keep an odometry message's own pose, for a robot that puts none on /tf."""
        self._sensor_ns = stamp_ns
        if self._on_tf.newest_ns is not None or not reading.pose:
            return
        parent = self._tree.lookup(reading.pose_frame or self._odom, self._odom)
        base = self._tree.lookup(self._base, reading.frame or self._base)
        if parent and base:
            self._on_topic.add(self._odom, stamp_ns, parent.compose(reading.pose).compose(base))

    def add(self, pose: VehiclePose, datum: Datum) -> None:
        """Take a pose. A yaw that is only a guess counts, so that the robot can drive off."""
        if self._sensor != 'odometry':  # a heading's own stamps may be in GPS time
            self._sensor_ns = pose.stamp_ns
        if datum.llh:
            if self._waiting and pose.stamp_ns < self._waiting[-1][0]:
                self._waiting.clear()
            has_tilt = pose.attitude_covariance is not None or datum.is_flat
            self._waiting.append((pose.stamp_ns, place_in_map(pose, datum), has_tilt))
            self._work()

    def _work(self) -> None:
        self._read_tf()
        newest_ns, waiting = self._on_tf.newest_ns, self._waiting
        # The two may have different origins, so once /tf has spoken the topic's pose is no use.
        source = self._on_topic if newest_ns is None else self._on_tf
        if newest_ns is None and self._on_topic.stamps_ns:
            newest_ns = self._on_topic.stamps_ns[-1]  # an IMU's poses lie between its messages
        while waiting:
            stamp_ns, base_in_map, has_tilt = waiting[0]
            if newest_ns is not None and max(newest_ns, waiting[-1][0] - _PATIENCE_NS) < stamp_ns:
                break
            waiting.popleft()
            sent_ns = stamp_ns + round(self._node.settings.tf_ahead_s * 1e9)
            is_repeat = self._sent_ns and sent_ns == self._sent_ns[-1]  # tf2 would complain
            if not is_repeat and (base_in_odom := source.at(stamp_ns)):
                header = make_header(message_type, sent_ns, self._node.settings.map_frame_id)
                place = odom_in_map(base_in_map, base_in_odom, has_tilt=has_tilt)
                self._publisher.publish(make_tf(message_type, header, self._odom, place))
                self._sent_ns.append(sent_ns)

    def _read_tf(self) -> None:
        if self._on_tf.newest_ns is None:
            self._on_tf.trace()  # a static link may have just come, and shows which others matter
        for taken in self._subscriptions.drain():
            with suppress(struct.error):  # `problem` names a link that never comes
                for stamp_ns, parent, child, numbers in unpack_links(taken.message):
                    if frame_name(child) != self._odom:
                        self._on_tf.add(stamp_ns, parent, child, numbers)
                    elif stamp_ns not in reversed(self._sent_ns):
                        self._other_publisher_s = time.monotonic()

    @property
    def source(self) -> str:
        """Where `odom` → base comes from."""
        if self._odom == self._base:
            return 'not needed'
        if self._on_tf.newest_ns is not None:
            return self._name
        return 'the odometry' if self._on_topic.stamps_ns else ''

    def problem(self) -> str:
        """Say what is wrong, given that the sensor's messages arrive."""
        self._read_tf()
        link, newest_ns = f'{self._odom} -> {self._base}', self._on_tf.newest_ns
        if not self.source:
            has_wheels = bool(self._node.settings.odometry_topic)
            places = self._name + ' or in the odometry' * has_wheels
            direct = f'. With no odometry at all, set odom_frame_id to {self._base}'
            return (
                f'no transform {link} on {places}, so there is none from the map. Have the base '
                'driver publish it, or correct odom_frame_id and base_frame_id'
            ) + direct * (not has_wheels)
        lag = 0 if newest_ns is None or self._sensor_ns is None else self._sensor_ns - newest_ns
        if _PATIENCE_NS < abs(lag) < inf:
            return (
                f'the transform {link} has stopped, or is on another clock than the {self._sensor} '
                f'({lag / 1e9:.0f} s behind). Check its publisher, and use_sim_time'
            )
        if time.monotonic() - self._other_publisher_s < _OTHER_PUBLISHER_MEMORY_S:
            return (
                f'another node also publishes a transform to {self._odom}. Turn that off in amcl, '
                'SLAM or the EKF, or set publish_tf false'
            )
        return ''
