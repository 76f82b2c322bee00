# SPDX-License-Identifier: Apache-2.0
"""Find one receiver's topics in a bag by their types, and decode them."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError

from lqlc_ros.errors import InputError
from lqlc_ros.files.streams import CHUNK_BYTES
from lqlc_ros.formats.bags.channel import Channel, deserializer, zstd
from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.drivers import gnss_comm
from lqlc_ros.formats.drivers.ublox import (
    BYTES_TYPE,
    DRIVERS,
    decode_message,
    header_stamp_ns,
    partner,
)
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX, FrameScanner
from lqlc_ros.items import Item

# Each type of measurement topic, and the types that go with it.
_COMPANIONS: dict[str, tuple[str, ...]] = {
    BYTES_TYPE: (),
    **{driver.rawx_type: (driver.sfrbx_type, driver.pvt_type) for driver in DRIVERS.values()},
    **{
        f'{package}/msg/{gnss_comm.MEASUREMENTS}': tuple(
            f'{package}/msg/{name}' for name in gnss_comm.NAVIGATION
        )
        for package in gnss_comm.PACKAGES
    },
}

_log = logging.getLogger(__name__)


def messages(bag: Bag, topics: Collection[str]) -> Iterator[tuple[Channel, int, Any]]:
    """Yield messages with their time of recording; damaged ones cost a warning."""
    damaged: Counter[str] = Counter()
    for channel, time_ns, data in bag.records(topics):
        try:
            read = deserializer(channel)
            message = read(data) if read else None
        except (SerdeError, TypesysError, zstd.ZstdError, KeyError, ValueError):
            damaged[channel.topic] += 1
            continue
        if message is not None:
            yield channel, time_ns, message
    for topic, count in damaged.items():
        _log.warning('%s: skipped %d messages that do not match their type', topic, count)


def read_bag(path: Path, topic: str | None, decoder: UbxDecoder) -> Iterator[Item]:
    """Yield one receiver's items.

    Raises:
        InputError: The bag holds no receiver, or several and `topic` names none of them.
    """
    comm = gnss_comm.GnssCommDecoder()
    with Bag(path) as bag:
        for channel, time_ns, message in messages(bag, _choose(bag, path, topic)):
            package, _, name = channel.kind.partition('/msg/')
            stamp_ns = header_stamp_ns(message) or time_ns
            try:
                items: Collection[Item] = (
                    comm.decode(name, message, stamp_ns)
                    if package in gnss_comm.PACKAGES
                    else decode_message(channel.kind, message, decoder, stamp_ns)
                )
            except AttributeError as error:
                raise InputError(
                    f'{path}: {channel.topic} has a {channel.kind} that differs from the '
                    f"driver's ({error}). Record the UBX bytes or the unmodified type."
                ) from error
            yield from items
        yield from decoder.feed(b'', last=True)


def _choose(bag: Bag, path: Path, wanted: str | None) -> list[str]:
    found = [
        topic
        for topic, kind in sorted(bag.topics.items())
        if kind in _COMPANIONS and (kind != BYTES_TYPE or _carries_raw_ubx(bag, topic))
    ]
    if not found:
        # Navigation data alone is of use to --nav.
        kinds = {kind for companions in _COMPANIONS.values() for kind in companions}
        if others := [topic for topic, kind in bag.topics.items() if kind in kinds]:
            return others
        listing = ', '.join(f'{topic} ({kind})' for topic, kind in sorted(bag.topics.items()))
        raise InputError(
            f"{path} has no raw GNSS measurements. Record the driver's RAWX and SFRBX topics, "
            f'or UBX bytes. Its topics are: {listing or "none"}.'
        )
    chosen = [topic for topic in found if not wanted or topic.strip('/') == wanted.strip('/')]
    if len(chosen) != 1:
        problem = f'no measurements on {wanted}' if wanted else 'more than one receiver'
        raise InputError(f'{path} has {problem}. Choose with --topic: {", ".join(found)}.')
    topic = chosen[0]
    rivals = [other for other in found if bag.topics[other] == bag.topics[topic]]
    for kind in _COMPANIONS[bag.topics[topic]]:
        candidates = [other for other, its_kind in bag.topics.items() if its_kind == kind]
        if len(rivals) == len(candidates) == 1:
            chosen += candidates
        elif companion := partner(topic, rivals, candidates):
            chosen.append(companion)
    return chosen


def _carries_raw_ubx(bag: Bag, topic: str) -> bool:
    """Tell UBX from other byte topics, such as RTCM corrections."""
    scanner, seen = FrameScanner(), 0
    for _, _, message in messages(bag, [topic]):
        if any(kind in (RAWX, SFRBX) for kind, _ in scanner.feed(bytes(message.data))):
            return True
        seen += len(message.data)
        if seen > 16 * CHUNK_BYTES:
            break
    return False
