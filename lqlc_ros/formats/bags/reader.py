# SPDX-License-Identifier: Apache-2.0
"""Find one receiver's topics in a bag by their types, and decode them."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import CHUNK_BYTES
from lqlc_ros.formats.bags.channel import Channel, deserializer, zstd
from lqlc_ros.formats.bags.storage import Bag
from lqlc_ros.formats.drivers.receivers import MessageDecoder, family, fix_types, navigation_types
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, header_stamp_ns, partner
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX, FrameScanner
from lqlc_ros.formats.unused import note_unused
from lqlc_ros.items import Item

_log = logging.getLogger(__name__)


def messages(bag: Bag, topics: Collection[str]) -> Iterator[tuple[Channel, int, Any]]:
    """Yield messages with their time of recording; damaged ones cost a warning."""
    damaged: Counter[Channel] = Counter()
    for channel, time_ns, data in bag.records(topics):
        message = None
        with suppress(SerdeError, TypesysError, zstd.ZstdError, KeyError, ValueError):
            message = read(data) if (read := deserializer(channel)) else None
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


def read_bag(path: Path, topic: str | None, decoder: UbxDecoder) -> Iterator[Item]:
    """Yield one receiver's items.

    Raises:
        InputError: The bag holds no receiver, or several and `topic` names none of them.
    """
    decode = MessageDecoder(decoder).decode
    with Bag(path) as bag:
        chosen = _choose(bag, path, topic)
        note_unused(path, 'topics', {k: n for k, n in bag.counts.items() if k not in chosen})
        for channel, time_ns, message in messages(bag, chosen):
            try:
                items = decode(channel.kind, message, header_stamp_ns(message) or time_ns)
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
        if family(kind) and (kind != BYTES_TYPE or _carries_raw_ubx(bag, topic))
    ]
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
    scanner, seen = FrameScanner(), 0
    for _, _, message in messages(bag, [topic]):
        if any(kind in (RAWX, SFRBX) for kind, _ in scanner.feed(bytes(message.data))):
            return True
        seen += len(message.data)
        if seen > 16 * CHUNK_BYTES:
            break
    return False
