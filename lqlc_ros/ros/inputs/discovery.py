# SPDX-License-Identifier: Apache-2.0
"""Decide from the ROS graph which topics could be this node's receiver."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lqlc_ros.formats.drivers.receivers import GNSS_COMM, family, navigation_types
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, namespace_of, partner

_BYTE_TOPIC_NAMES = ('ubx_stream', 'raw_data_stream')


class Wanted(NamedTuple):
    """The `input.*` parameters with full topic names, and where the node lives."""

    kind: str
    topic: str
    sfrbx_topic: str
    own_stream: str
    namespace: str
    corrections_topic: str = ''  # a base's bytes may look like a rover's
    heading_topic: str = ''  # and so may those of a second antenna's receiver


class Offer(NamedTuple):
    """One receiver: its kind, and the type of each topic, measurements first."""

    kind: str
    topics: dict[str, str]


def _in_reach(topic: str, namespace: str) -> bool:
    """Accept our namespace, those under it and those above, but not another robot's."""
    ours, theirs = namespace.rstrip('/') + '/', namespace_of(topic) + '/'
    return ours.startswith(theirs) or theirs.startswith(ours)


def find_offers(
    graph: Mapping[str, Sequence[str]], wanted: Wanted
) -> tuple[list[Offer], list[str]]:
    """Give the receivers that may be used, and the measurement topics that may not."""

    def allowed(topic: str, kind: str) -> bool:
        placed = topic == wanted.topic if wanted.topic else _in_reach(topic, wanted.namespace)
        is_second = topic == wanted.heading_topic and topic not in (wanted.topic, wanted.own_stream)
        placed = placed and not is_second
        return placed and wanted.kind in ('auto', kind) and topic != wanted.corrections_topic

    def of_type(name: str) -> list[str]:
        return sorted(topic for topic, types in graph.items() if name in types)

    streams = [
        topic
        for topic in of_type(BYTES_TYPE)
        if topic == wanted.topic or topic.rpartition('/')[2] in _BYTE_TOPIC_NAMES
    ]
    # Our own stream is subscribed before it exists, so that a source can wait for us.
    if wanted.topic and wanted.kind == 'ubx_stream':
        streams.append(wanted.topic)
    offers = [
        Offer('ubx_stream', {topic: BYTES_TYPE})
        for topic in dict.fromkeys([wanted.own_stream, *streams])
        if allowed(topic, 'ubx_stream')
    ]
    passed_over = []
    kinds = {kind: family(kind) for types in graph.values() for kind in types if kind != BYTES_TYPE}
    for kind, name in sorted((kind, name) for kind, name in kinds.items() if name):
        alike = of_type(kind)
        for topic in alike:
            if not allowed(topic, name):
                passed_over.append(topic)
                continue
            topics = {topic: kind}
            for other in navigation_types(kind):
                pinned = wanted.sfrbx_topic if name != GNSS_COMM else ''
                if found := pinned or partner(topic, alike, of_type(other)):
                    topics[found] = other
            offers.append(Offer(name, topics))
    return offers, passed_over
