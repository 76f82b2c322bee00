# SPDX-License-Identifier: Apache-2.0
"""Find a receiver's and a base station's topics in a bag, by type and content."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import CHUNK_BYTES
from lqlc_ros.formats.bags.channel import Channel, deserializer
from lqlc_ros.formats.bags.chunks import ExpansionError, zstd
from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.drivers.receivers import family, fix_types, navigation_types
from lqlc_ros.formats.drivers.rtcm import RTCM_TYPES
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, partner
from lqlc_ros.formats.rtcm import frames as rtcm
from lqlc_ros.formats.rtcm.reader import OBSERVATIONS
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX, FrameScanner

_log = logging.getLogger(__name__)


def messages(bag: Bag, topics: Collection[str]) -> Iterator[tuple[Channel, int, Any]]:
    """Yield messages with their time of recording; damaged ones cost a warning."""
    damaged: Counter[Channel] = Counter()
    for channel, time_ns, data in bag.records(topics):
        try:
            message = read(data) if (read := deserializer(channel)) else None
        except (SerdeError, TypesysError, zstd.ZstdError, KeyError, ValueError):
            message = None
        except ExpansionError as error:
            raise InputError(f'in a message on {channel.topic}, {error}') from error
        if message is None:
            damaged[channel] += 1
        else:
            yield channel, time_ns, message
    for (topic, kind, definition, _), count in damaged.items():
        if definition or count < bag.counts[topic]:
            _log.warning('%s: skipped %d messages that do not match their type', topic, count)
        else:
            _log.warning(
                '%s: skipped all %d messages, as the bag does not define %s and its layout is not '
                'one that lqlc knows. Record or convert it to MCAP, which holds the definitions',
                topic,
                count,
                kind,
            )


def rtcm_topics(bag: Bag) -> list[str]:
    """Give the topics that carry a base station."""
    return [
        topic
        for topic, kind in sorted(bag.topics.items())
        if kind in RTCM_TYPES and (kind != BYTES_TYPE or _carries_rtcm_observations(bag, topic))
    ]


def named(topics: list[str], name: str | None) -> list[str]:
    """Pick the topics that match a name, which may be relative to a namespace; all if no name."""
    if not name:
        return topics
    exact = [topic for topic in topics if topic.strip('/') == name.strip('/')]
    return exact or [topic for topic in topics if topic.endswith(f'/{name}')]


def choose_base(bag: Bag, path: Path, wanted: str | None) -> str | None:
    """Give the RTCM topic that `wanted` names, or say why there is none."""
    if not wanted:
        for topic, kind in bag.topics.items():
            if kind in RTCM_TYPES and kind != BYTES_TYPE:
                _log.info('%s has RTCM; use it with -p corrections.topic:=%s', path, topic)
        return None
    offered = rtcm_topics(bag)
    if len(found := named(offered, wanted)) == 1:
        return found[0]
    _log.warning(
        '%s: no corrections are used, as corrections.topic is %s and its RTCM topics are: %s',
        path,
        wanted,
        ', '.join(offered) or 'none',
    )
    return None


def measurement_topics(bag: Bag, base_topic: str | None = None) -> list[str]:
    """Give the topics that carry a receiver's raw data, except the base's."""
    return [
        topic
        for topic, kind in sorted(bag.topics.items())
        if topic != base_topic
        and family(kind)
        and (kind != BYTES_TYPE or _carries_raw_ubx(bag, topic))
    ]


def choose_receiver(
    bag: Bag,
    path: Path,
    wanted: str | None,
    base_topic: str | None,
    heading_topic: str | None = None,
) -> list[str]:
    """Give one receiver's topics, its measurements first."""
    found = measurement_topics(bag, base_topic)
    if not found:
        # Navigation data alone is of use to --nav.
        if others := [name for name, kind in bag.topics.items() if kind in navigation_types(kind)]:
            return others
        listing = ', '.join(f'{topic} ({kind})' for topic, kind in sorted(bag.topics.items()))
        raise InputError(
            f"{path} has no raw GNSS measurements. Record the driver's RAWX and SFRBX topics, "
            f'or UBX bytes. Its topics are: {listing or "none"}.'
        )
    chosen = [topic for topic in found if not wanted or topic.strip('/') == wanted.strip('/')]
    if len(chosen) > 1:  # the second antenna's receiver may send measurements too
        chosen = [topic for topic in chosen if topic != heading_topic]
    if len(chosen) != 1:
        problem = f'no measurements on {wanted}' if wanted else 'more than one receiver'
        raise InputError(f'{path} has {problem}. Choose with --topic: {", ".join(found)}.')
    topic = chosen[0]
    rivals = [other for other in found if bag.topics[other] == bag.topics[topic]]
    for kind in navigation_types(bag.topics[topic]) + fix_types(bag.topics[topic]):
        candidates = [other for other, its_kind in bag.topics.items() if its_kind == kind]
        if len(rivals) == len(candidates) == 1:
            chosen += candidates
        elif companion := partner(topic, rivals, candidates):
            chosen.append(companion)
    return chosen


def _carries_raw_ubx(bag: Bag, topic: str) -> bool:
    """Tell UBX from other byte topics, such as RTCM corrections."""
    scanner = FrameScanner()
    return any(
        kind in (RAWX, SFRBX) for x in _first_bytes(bag, topic) for kind, _ in scanner.feed(x)
    )


def _carries_rtcm_observations(bag: Bag, topic: str) -> bool:
    scanner = rtcm.FrameScanner()
    payloads = (payload for data in _first_bytes(bag, topic) for payload in scanner.feed(data))
    return not OBSERVATIONS.isdisjoint(map(rtcm.message_number, payloads))


def _first_bytes(bag: Bag, topic: str) -> Iterator[bytes]:
    seen = 0
    for _, _, message in messages(bag, [topic]):
        yield bytes(message.data)
        seen += len(message.data)
        if seen > 16 * CHUNK_BYTES:
            break
