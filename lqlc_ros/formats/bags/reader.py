# SPDX-License-Identifier: Apache-2.0
"""Decode the topics of a receiver, a base station and a robot in a bag."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.formats.bags.robot import RobotTopics
from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.bags.topics import (
    choose_base,
    choose_receiver,
    measurement_topics,
    messages,
    named,
    rtcm_topics,
)
from lqlc_ros.formats.corrections import CorrectionStream
from lqlc_ros.formats.drivers.receivers import MessageDecoder
from lqlc_ros.formats.drivers.rtcm import rtcm_bytes
from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import Item


def read_bag(
    path: Path,
    topic: str | None,
    decoder: UbxDecoder,
    corrections_topic: str | None = None,
    robot: RobotTopics | None = None,
) -> Iterator[Item]:
    """Yield one receiver's items, and those of a base station and a robot as they were recorded.

    Raises:
        InputError: The bag holds no receiver, or several and `topic` names none of them.
    """
    decode = MessageDecoder(decoder).decode
    by_arrival = robot is not None and robot.settings.stamp_source == 'arrival'
    with Bag(path) as bag:
        base_topic = choose_base(bag, path, corrections_topic)
        corrections = CorrectionStream() if base_topic else None
        heading_topic = robot.find_heading(bag, path) if robot else None
        of_receiver = choose_receiver(bag, path, topic, base_topic, heading_topic)
        of_robot = robot.choose(bag, path, of_receiver[0]) if robot else {}
        chosen = {*of_receiver, *of_robot, *filter(None, [base_topic])}
        note_unused(path, 'topics', {k: n for k, n in bag.counts.items() if k not in chosen})
        yield from robot.first_items() if robot else ()
        for channel, time_ns, message in messages(bag, chosen):
            try:
                if corrections and channel.topic == base_topic:
                    yield from corrections.feed(rtcm_bytes(message))
                    continue
                # One byte topic may hold both, and its epochs tell its headings' week.
                if channel.topic in of_receiver:
                    stamp_ns = time_ns if by_arrival else header_stamp_ns(message) or time_ns
                    yield from _sharing_time(
                        decode(channel.kind, message, stamp_ns), corrections, robot
                    )
                for decode_robot in of_robot.get(channel.topic, ()):
                    yield from decode_robot(message, time_ns)
            except AttributeError as error:
                raise InputError(
                    f'{path}: {channel.topic} has a {channel.kind} that differs from the '
                    f"driver's ({error}). Record the UBX bytes or the unmodified type."
                ) from error
        yield from decoder.feed(b'', last=True)
    if robot:
        robot.finish(path)


def has_measurements(path: Path) -> bool:
    """Tell whether a bag holds any receiver's raw data."""
    with Bag(path) as bag:
        return bool(measurement_topics(bag))


def _sharing_time(
    items: Iterable[Item], corrections: CorrectionStream | None, robot: RobotTopics | None
) -> Iterator[Item]:
    """Pass the receiver's items on, and tell each epoch's time to the inputs that have no week."""
    for item in items:
        if isinstance(item, Epochs):
            yield from corrections.set_time(item) if corrections else ()
            if robot:
                robot.set_time(item)
        yield item


def read_base_bag(path: Path, topic: str | None, near_time_s: float) -> Iterator[Item]:
    """Yield a base station's items, from its RTCM or else from its receiver's topics.

    Raises:
        InputError: The bag holds no base, or several and `topic` names none of them.
    """
    with Bag(path) as bag:
        found = named(rtcm_topics(bag), topic)
        if len(found) > 1:
            raise InputError(
                f'{path} has more than one base. Choose with -p corrections.topic:=NAME: '
                f'{", ".join(found)}.'
            )
        decoder = RtcmDecoder(near_time_s)
        for _, _, message in messages(bag, found) if found else ():
            yield from decoder.feed(rtcm_bytes(message))
        yield from decoder.feed(b'', last=True)
    if not found:
        yield from read_bag(path, topic, UbxDecoder())
