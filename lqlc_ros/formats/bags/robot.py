# SPDX-License-Identifier: Apache-2.0
"""A robot's odometry, IMU, heading and static TF topics in a bag."""

import logging
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.bags.topics import messages, named
from lqlc_ros.formats.drivers.heading import HEADING_TYPES, IMU_TYPE
from lqlc_ros.formats.drivers.readings import ODOMETRY_TYPES
from lqlc_ros.formats.drivers.vehicle import TF_TYPE, VehicleDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import SensorItem
from lqlc_ros.settings import Settings

_Decode = Callable[[Any, int], list[SensorItem]]

_TF_TYPES = TF_TYPE, 'tf/msg/tfMessage'
_WATCHED_NS = 10 * 10**9
# Of the right types, but they hold commands, or come from GNSS.
_NOT_WHEELS = re.compile(r'(^|/)lqlc/|cmd_vel|fix_velocity$')

_log = logging.getLogger(__name__)


class RobotTopics:
    """Decodes the topics that the settings name, in one bag after another."""

    def __init__(self, settings: Settings, *, static_tf: bool = False) -> None:
        """Start with no transforms. Those of one bag hold in the next, as splits lack them.

        Args:
            settings: They name the topics and the frames.
            static_tf: Read the transforms even if no sensor's topic is named.
        """
        self.settings, self._static_tf = settings, static_tf
        self._decoder = VehicleDecoder(settings)
        self._heading_topic: str | None = None

    def find_heading(self, bag: Bag, path: Path) -> str | None:
        """Look for `heading.topic`, or say why it is not there. This comes before `choose`."""
        wanted = self.settings.heading_topic
        self._heading_topic = _find(bag, path, 'heading', wanted, HEADING_TYPES) if wanted else None
        return self._heading_topic

    def choose(self, bag: Bag, path: Path, receiver: str) -> dict[str, list[_Decode]]:
        """List each topic's decoders of a message and its time, or say why there are none."""
        settings, decoder = self.settings, self._decoder
        decoders: dict[str, list[_Decode]] = {}
        is_imu = named(of_types(bag, [IMU_TYPE]), settings.imu_topic) == [self._heading_topic]
        decoder.heading_is_imu = bool(settings.imu_topic) and is_imu
        if not settings.odometry_topic:
            self._hint_at_odometry(bag, path)
        elif wheels := _find(bag, path, 'odometry', settings.odometry_topic, ODOMETRY_TYPES):
            decoders[wheels] = [decoder.wheels]
        wanted = settings.imu_topic if decoders else settings.inertial_topic
        if wanted and (imu := _find(bag, path, 'imu', wanted, [IMU_TYPE])):
            decoders[imu] = [decoder.imu]
        if heading := self._heading_topic:
            decoders.setdefault(heading, []).append(partial(decoder.heading, bag.topics[heading]))
        if decoders or self._static_tf:
            for topic in self._load_transforms(bag, next(iter(decoders), receiver)):
                decoders[topic] = [lambda message, _: decoder.static_transforms(message)]
        return decoders

    def first_items(self) -> list[SensorItem]:
        """Place the antenna at the start, where no sensor's message would do so."""
        return self._decoder.place_sensors() if self._static_tf else []

    def set_time(self, epochs: Epochs) -> None:
        """See `HeadingDecoder.set_time`."""
        if self._heading_topic:
            self._decoder.headings.set_time(epochs)

    def finish(self, path: Path) -> None:
        """Warn if the heading's topic has been of no use."""
        headings = self._decoder.headings
        if self._heading_topic and headings.fault and not headings.has_given_heading:
            _log.warning('%s: %s gives no heading: %s', path, self._heading_topic, headings.fault)

    def _load_transforms(self, bag: Bag, own_topic: str) -> list[str]:
        """Fill the tree for the robot that has this topic, and name the topics of static TF."""
        tree = self._decoder.tree
        with suppress(AttributeError):  # a foreign layout places nothing
            for link in _fixed_on_ros1_tf(bag, own_topic):
                tree.add_link(link)
        static = tf_topics(bag, own_topic, 'tf_static')
        # A recorder may get them late. Backward, so that each frame starts with its first place.
        for _, _, message in reversed(list(messages(bag, static))):
            with suppress(AttributeError):  # reported when the message is read in its turn
                tree.add(message)
        return static

    def _hint_at_odometry(self, bag: Bag, path: Path) -> None:
        settings = self.settings
        if settings.imu_topic and not (settings.imu_inertial or self._decoder.heading_is_imu):
            _log.warning(
                'imu.topic is not used without odometry.topic, which gives the speed, or '
                'imu.inertial, which uses all six axes'
            )
        if topics := wheel_topics(bag):
            choices = ' or '.join(topics)
            _log.info(
                '%s has odometry; the filter uses it with -p odometry.topic:=%s', path, choices
            )


def wheel_topics(bag: Bag) -> list[str]:
    """Give the topics that may hold the wheels' motion."""
    return [x for x in of_types(bag, ODOMETRY_TYPES) if not _NOT_WHEELS.search(x)]


def of_types(bag: Bag, kinds: Collection[str]) -> list[str]:
    """Give the topics that have one of these types."""
    return [topic for topic, kind in sorted(bag.topics.items()) if kind in kinds]


def _find(bag: Bag, path: Path, sensor: str, wanted: str, kinds: Collection[str]) -> str | None:
    """Give the one topic of these types that `wanted` names, or warn why there is none."""
    offered = of_types(bag, kinds)
    if len(found := named(offered, wanted)) == 1:
        return found[0]
    if found:
        problem = 'fits several topics'
    elif others := named(sorted(bag.topics), wanted):
        problem = f'has the type {bag.topics[others[0]]}'
    else:
        problem = 'is not in the bag'
    _log.warning(
        '%s: %s.topic is not used, as %s %s. Topics of type %s: %s',
        path,
        sensor,
        wanted,
        problem,
        ' or '.join(kind.rpartition('/')[2] for kind in kinds),
        ', '.join(offered) or f'none among {", ".join(sorted(bag.topics))}',
    )
    return None


def tf_topics(bag: Bag, own_topic: str, name: str) -> list[str]:
    """Give the `tf` or `tf_static` topics, without other robots', whose frames may share names."""
    found = [x for x in of_types(bag, _TF_TYPES) if x.rpartition('/')[2] == name]
    return [x for x in found if own_topic.startswith(x.removesuffix(name))] or found


def _fixed_on_ros1_tf(bag: Bag, own_topic: str) -> list[Any]:
    """Give the links that /tf repeats unchanged at first, which is how ROS 1 sent static ones."""
    seen: dict[str, list[Any]] = {}
    end_ns = 0
    for channel, time_ns, message in messages(bag, tf_topics(bag, own_topic, 'tf')):
        end_ns = end_ns or time_ns + _WATCHED_NS
        if time_ns > end_ns or not channel.is_ros1:
            break
        for link in message.transforms:
            seen.setdefault(link.child_frame_id, []).append(link)
    return [
        first
        for first, *later in seen.values()
        if later and all(x.transform == first.transform for x in later)
    ]
