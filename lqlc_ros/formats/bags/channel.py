# SPDX-License-Identifier: Apache-2.0
"""A topic in a bag, and how to read its messages."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lqlc_ros.errors import InputError
from lqlc_ros.formats.bags.definitions import possible_types

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ['MAX_RECORD_BYTES', 'Channel', 'Record', 'deserializer', 'zstd']

MAX_RECORD_BYTES = 1 << 28
_ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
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
        if data[:4] == _ZSTD_MAGIC:
            data = zstd.ZstdDecompressor().decompress(data, _MAX_MESSAGE_BYTES)
            if len(data) == _MAX_MESSAGE_BYTES:
                raise InputError(
                    f'a message on {channel.topic} expands past {_MAX_MESSAGE_BYTES} bytes, '
                    'which no GNSS message does. Choose another topic with --topic.'
                )
        for store in stores[:-1]:
            with suppress(SerdeError):
                return store.deserialize_cdr(data, channel.kind)
        return stores[-1].deserialize_cdr(data, channel.kind)

    return read
