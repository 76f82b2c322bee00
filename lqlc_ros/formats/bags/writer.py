# SPDX-License-Identifier: Apache-2.0
"""Write ROS 2 bags: a UBX log in a driver's types, or solutions as the node's topics."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from lqlc_ros.errors import InputError, OutputError
from lqlc_ros.files.atomic import atomic_path
from lqlc_ros.formats.bags.definitions import known_types
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, DRIVERS, rawx_message, sfrbx_message
from lqlc_ros.formats.ubx.frames import RAWX, SFRBX
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.messages.parts import make_header

_STORAGES = {'mcap': StoragePlugin.MCAP, 'sqlite3': StoragePlugin.SQLITE3}
_SUFFIXES = {'.mcap': 'mcap', '.db3': 'sqlite3'}


def message_type(name: str) -> Any:
    """Look up a rosbags message class."""
    return known_types().types[name]


class BagWriter:
    """Adds messages to an open bag, in the order in which they are given."""

    def __init__(self, writer: Writer) -> None:
        """Wrap an open writer."""
        self._writer = writer
        self._connections: dict[str, Any] = {}
        self._last_ns = 0
        self.count = 0

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        """Add a message. Times are made to rise, as players sort by them."""
        kind, store = message.__msgtype__, known_types()
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=store)
        self._last_ns = max(time_ns, self._last_ns + 1)
        data = store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], self._last_ns, data)
        self.count += 1


@contextmanager
def open_bag(path: Path, storage: str = 'mcap') -> Iterator[BagWriter]:
    """Write a bag folder, or one storage file if the name ends in `.mcap` or `.db3`.

    Raises:
        OutputError: The folder exists.
    """
    single = path.suffix in _SUFFIXES
    if path.exists() and not (single and path.is_file()):
        raise OutputError(f'{path} exists, and a bag is not written over it. Choose a new name.')
    with atomic_path(path) as scratch:
        folder = scratch.with_suffix('') if single else scratch
        plugin = _STORAGES[_SUFFIXES.get(path.suffix, storage)]
        with Writer(folder, version=8, storage_plugin=plugin) as writer:
            yield BagWriter(writer)
        if single:
            next(folder.glob(f'*{path.suffix}')).rename(scratch)


def convert_log(log: Path, bag: BagWriter, package: str) -> None:
    """Write a UBX log as a driver would have published it, stamped in UTC.

    Raises:
        InputError: The log has no raw data.
    """
    start_ns = next((chunk.unix_ns for chunk in timed_chunks(log) if chunk.unix_ns), 10**9)
    time_ns = start_ns - 10**9 // 2
    raw = 0
    for chunk in timed_chunks(log):
        time_ns = chunk.unix_ns or time_ns
        frames = [(kind, payload) for kind, payload in chunk.frames if kind in (RAWX, SFRBX)]
        raw += len(frames)
        if package in DRIVERS:
            driver, header = DRIVERS[package], make_header(message_type, time_ns, 'ubx')
            for kind, payload in frames:
                build = rawx_message if kind == RAWX else sfrbx_message
                topic = driver.rawx_topic if kind == RAWX else driver.sfrbx_topic
                bag.write(topic, time_ns, build(driver, message_type, payload, header))
        else:
            layout = message_type('std_msgs/msg/MultiArrayLayout')(dim=[], data_offset=0)
            data = np.frombuffer(chunk.data, np.uint8)
            bag.write('/ubx_stream', time_ns, message_type(BYTES_TYPE)(layout=layout, data=data))
    if not raw:
        raise InputError(f'{log} has no RXM-RAWX or RXM-SFRBX. Enable both and record again.')
