# SPDX-License-Identifier: Apache-2.0
"""What a bag holds beside the engine's items: spare topics, the receiver's monitors, and TF."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lqlc_ros.formats.bags.robot import of_types, tf_topics, wheel_topics
from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.bags.topics import measurement_topics, messages, named, rtcm_topics
from lqlc_ros.formats.drivers.heading import IMU_TYPE, RELPOSNED_TYPES
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, fields, header_stamp_ns, namespace_of
from lqlc_ros.formats.ubx.monitor import Monitor
from lqlc_ros.messages.frame_tree import Transform, frame_name
from lqlc_ros.settings import Settings

_WATCHED_NS = 20 * 10**9  # of /tf: every publisher has spoken by then
_OWN_OUTPUT = re.compile(r'(^|/)lqlc/')


def _of_mon_hw(message: Any) -> dict[str, int]:
    antenna, flags, indicator = fields(message, 'a_status flags jam_ind')
    return {'antenna': antenna, 'jamming': flags >> 2 & 3, 'indicator': indicator}


_MONITORS: dict[str, tuple[str, Callable[[Any], dict[str, int]]]] = {
    'ublox_msgs/msg/MonHW': ('MON-HW', _of_mon_hw),
    'ublox_msgs/msg/NavSTATUS': ('NAV-STATUS', lambda x: {'spoofing': x.flags2 >> 3 & 3}),
    'ublox_ubx_msgs/msg/UBXNavStatus': ('NAV-STATUS', lambda x: {'spoofing': x.spoof_det.state}),
    'ublox_ubx_msgs/msg/UBXSecSig': (
        'SEC-SIG',
        lambda x: {'jamming': x.jamming_state, 'spoofing': x.spoofing_state},
    ),
}


class Link(NamedTuple):
    """One transform on /tf or /tf_static."""

    parent: str
    child: str
    stamp_ns: int
    place: Transform | None
    is_static: bool


@dataclass
class Overview:
    """The topics and transforms found in all the bags of one recording.

    Attributes:
        offered: The topics that each `.topic` parameter could name.
        links: The static transforms, and the others of the first seconds.
        has_own_output: Whether the node ran, and was recorded.
    """

    offered: dict[str, list[str]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    has_own_output: bool = False


def survey(
    paths: Sequence[Path], settings: Settings, monitor: Monitor, most_epochs: float
) -> Overview:
    """Look through the bags, and count the receiver's reports in `monitor`."""
    overview = Overview()
    for path in paths:
        with Bag(path) as bag:
            receiver = _receiver(bag, settings)
            with suppress(AttributeError):  # a foreign layout reports nothing
                _read_monitors(bag, receiver, monitor, most_epochs)
            if overview.offered:
                continue
            overview.offered = {
                'corrections.topic': [x for x in rtcm_topics(bag) if x != receiver],
                'odometry.topic': wheel_topics(bag),
                'imu.topic': of_types(bag, [IMU_TYPE]),
                'heading.topic': of_types(bag, RELPOSNED_TYPES),
            }
            overview.has_own_output = any(map(_OWN_OUTPUT.search, bag.topics))
            wheels = named(sorted(bag.topics), settings.odometry_topic or receiver)
            with suppress(AttributeError):
                overview.links.extend(_links(bag, next(iter(wheels), receiver)))
    return overview


def _receiver(bag: Bag, settings: Settings) -> str:
    """Choose the rover's topic. A base and a second antenna may send raw data too."""
    raw = named(measurement_topics(bag), settings.input_topic)
    others = settings.corrections_topic, settings.heading_topic
    taken = {topic for name in others if name for topic in named(raw, name)}
    return next((topic for topic in raw if topic not in taken), raw[0] if raw else '')


def _read_monitors(bag: Bag, receiver: str, monitor: Monitor, most_epochs: float) -> None:
    if bag.topics.get(receiver) == BYTES_TYPE:
        monitor.scan((bytes(x.data) for _, _, x in messages(bag, [receiver])), most_epochs)
    topics = [x for x in of_types(bag, _MONITORS) if namespace_of(x) == namespace_of(receiver)]
    for count, (channel, _, message) in enumerate(messages(bag, topics)):
        if count >= most_epochs * len(topics):
            break
        name, decode = _MONITORS[channel.kind]
        monitor.add(name, decode(message))


def _links(bag: Bag, own_topic: str) -> Iterator[Link]:
    for name in ('tf_static', 'tf'):
        end_ns, is_static = 0, name == 'tf_static'
        for _, time_ns, message in messages(bag, tf_topics(bag, own_topic, name)):
            end_ns = end_ns or time_ns + _WATCHED_NS
            if time_ns > end_ns and not is_static:
                break
            for x in message.transforms:
                place = Transform.from_parts(x.transform.translation, x.transform.rotation)
                frames = frame_name(x.header.frame_id), frame_name(x.child_frame_id)
                yield Link(*frames, header_stamp_ns(x), place, is_static)
