# SPDX-License-Identifier: Apache-2.0
"""Read a bag file from its start, for when a cut has taken the index that rosbags needs."""

import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO

from lqlc_ros.formats.bags.channel import Channel, Record
from lqlc_ros.formats.bags.chunks import MAX_RECORD_BYTES, expand, zstd

_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'
_DAMAGE = (
    EOFError, KeyError, OSError, RuntimeError, ValueError, struct.error, zstd.ZstdError,
)  # fmt: skip


def _sized(file: IO[bytes], width: int = 4, *, whole: bool = True) -> bytes:
    """Read a length and that many bytes; unless `whole`, as many as are left."""
    head = file.read(width)
    size = int.from_bytes(head, 'little')
    data = file.read(min(size, MAX_RECORD_BYTES))
    if len(head) < width or (whole and len(data) < size):
        raise EOFError
    return data


def _inflate(method: bytes, data: bytes) -> IO[bytes]:
    return io.BytesIO(expand(method.decode(), data))


def salvage_mcap(path: Path) -> Iterator[Record]:
    """Yield the messages of an MCAP file up to the damage."""
    schemas: dict[bytes, tuple[str, str]] = {}
    channels: dict[bytes, Channel] = {}

    def walk(file: IO[bytes], *, is_chunk: bool = True) -> Iterator[Record]:
        while opcode := file.read(1):
            body = io.BytesIO(_sized(file, 8, whole=opcode[0] != _MCAP_CHUNK))
            if opcode[0] == _MCAP_SCHEMA:
                key, name, encoding, text = body.read(2), *(_sized(body) for _ in range(3))
                schemas[key] = name.decode(), text.decode() if encoding == b'ros2msg' else ''
            elif opcode[0] == _MCAP_CHANNEL:
                key, schema = body.read(2), body.read(2)
                channels[key] = Channel(_sized(body).decode(), *schemas.get(schema, ('', '')))
            elif opcode[0] == _MCAP_MESSAGE:
                key, time_ns = struct.unpack('<2s4xQ8x', body.read(22))
                yield channels[key], time_ns, body.read()
            elif opcode[0] == _MCAP_CHUNK and not is_chunk:
                body.seek(28)
                yield from walk(_inflate(_sized(body), _sized(body, 8, whole=False)))

    with path.open('rb') as file, suppress(*_DAMAGE):
        file.seek(8)
        yield from walk(file, is_chunk=False)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    file, found = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = _sized(file).partition(b'=')
        found[name] = value
    return found


def salvage_ros1(path: Path) -> Iterator[Record]:
    """Yield the messages of a ROS 1 bag up to the damage."""
    channels: dict[bytes, Channel] = {}

    def walk(file: IO[bytes], *, is_chunk: bool = True) -> Iterator[Record]:
        while file.read(1):
            file.seek(-1, io.SEEK_CUR)
            head = _ros1_fields(_sized(file))
            body = _sized(file, whole=head[b'op'] != _ROS1_CHUNK)
            if head[b'op'] == _ROS1_CONNECTION:
                about = _ros1_fields(body)
                kind = about[b'type'].decode().replace('/', '/msg/')
                definition = about[b'message_definition'].decode()
                channels[head[b'conn']] = Channel(head[b'topic'].decode(), kind, definition, True)
            elif head[b'op'] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack('<II', head[b'time'])
                yield channels[head[b'conn']], seconds * 10**9 + nanoseconds, body
            elif head[b'op'] == _ROS1_CHUNK and not is_chunk:
                # The chunk that a recorder was killed in still has a length of zero.
                body = body or file.read(MAX_RECORD_BYTES)
                yield from walk(_inflate(head[b'compression'], body))

    with path.open('rb') as file, suppress(*_DAMAGE):
        file.readline()
        yield from walk(file, is_chunk=False)


def salvage_sqlite(path: Path) -> Iterator[Record]:
    """Yield the messages of an sqlite3 bag up to the damage."""
    uri = f'{path.resolve().as_uri()}?immutable=1'
    with closing(sqlite3.connect(uri, uri=True)) as database, suppress(sqlite3.Error, KeyError):
        database.execute('PRAGMA writable_schema = ON')  # accept a file shorter than it claims
        topics = database.execute('SELECT id, name, type FROM topics')
        channels = {key: Channel(name, kind) for key, name, kind in topics}
        rows = database.execute('SELECT topic_id, timestamp, data FROM messages ORDER BY id')
        for key, time_ns, data in rows:
            yield channels[key], time_ns, data
