# SPDX-License-Identifier: Apache-2.0
"""A topic in a bag, and how to read its messages."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lqlc_ros.files.archives import packing
from lqlc_ros.formats.bags.chunks import expand
from lqlc_ros.formats.bags.definitions import possible_types

_MAX_MESSAGE_BYTES = 1 << 24


class Channel(NamedTuple):
    """A topic, its type and, if the bag embeds it in `.msg` form, the type's definition."""

    topic: str
    kind: str
    definition: str = ''
    is_ros1: bool = False


# A channel, the time of recording in nanoseconds, and the serialised message.
Record = tuple[Channel, int, bytes]


@cache
def deserializer(channel: Channel) -> Callable[[bytes], Any] | None:
    """Give the function that reads a channel's messages, or None if its layout is unknown."""
    if channel.definition:
        stores = [get_typestore(Stores.EMPTY)]
        stores[0].register(get_types_from_msg(channel.definition, channel.kind))
    elif not (stores := possible_types(channel.kind)):
        return None

    def read(data: bytes) -> Any:
        if channel.is_ros1:
            return stores[0].deserialize_ros1(data, channel.kind)
        if packing(bytes(data[:4])) == 'zstd':
            data = expand('zstd', data, _MAX_MESSAGE_BYTES)
        for store in stores[:-1]:
            with suppress(SerdeError):
                return store.deserialize_cdr(data, channel.kind)
        return stores[-1].deserialize_cdr(data, channel.kind)

    return read
