# SPDX-License-Identifier: Apache-2.0
"""A bag as channels and records, whatever its storage, splitting, compression or damage."""

import logging
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import container, packing
from lqlc_ros.files.progress import note_progress
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.bags.channel import Channel, Record
from lqlc_ros.formats.bags.chunks import ExpansionError, bounded_chunks
from lqlc_ros.formats.bags.salvage import salvage_mcap, salvage_ros1, salvage_sqlite
from lqlc_ros.formats.recognise import bag_storage

_READERS: dict[str, Any] = {'mcap': McapReader, 'sqlite3': Sqlite3Reader, 'ros1': Ros1Reader}
_SALVAGERS = {'mcap': salvage_mcap, 'sqlite3': salvage_sqlite, 'ros1': salvage_ros1}

_log = logging.getLogger(__name__)


class Bag(ExitStack):
    """A bag file or folder; use it as a context manager.

    A folder's files are found by content, so a recording that was killed before it
    wrote `metadata.yaml` reads too.
    """

    def __init__(self, path: Path) -> None:
        """Open every file of the bag.

        Raises:
            InputError: There is no bag file at the path.
        """
        super().__init__()
        self._path = path
        files = sorted(path.iterdir(), key=_natural) if path.is_dir() else [path]
        self._parts = [
            _Part(*found, self)
            for file in files
            if container(file).is_file() and (found := self._unpack(file))
        ]
        if not self._parts:
            self.close()
            raise InputError(
                f'{path} holds no MCAP, sqlite3 or ROS 1 bag file. Name a bag or a log file.'
            )
        self.topics = {c.topic: c.kind for part in self._parts for c in part.counts}
        self.counts: Counter[str] = Counter()  # of messages, by topic
        for part in self._parts:
            for channel, count in part.counts.items():
                self.counts[channel.topic] += count

    def _unpack(self, file: Path) -> tuple[Path, Path, str] | None:
        """Give the file's name, where its plain content is, and its storage."""
        with container(file).open('rb') as stream:
            storage = bag_storage(head := stream.read(16))
        if storage:
            return file, file, storage
        if not packing(head):
            return None
        plain = Path(self.enter_context(tempfile.TemporaryDirectory())) / 'unpacked'
        with plain.open('wb') as target:
            target.writelines(read_chunks(file))
        with plain.open('rb') as stream:
            storage = bag_storage(stream.read(16))
        return (file, plain, storage) if storage else None

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield the records of some topics in the order of recording."""
        total = sum(self.counts[topic] for topic in topics) or 1
        records = (record for part in self._parts for record in part.records(topics))
        for count, record in enumerate(records):
            note_progress(self._path, count / total)
            yield record


def _natural(path: Path) -> list[str]:
    """Give a sort key that puts `bag_2` before `bag_10`."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r'(\d+)', path.name)]


class _Part:
    """One file of a bag. On damage rosbags raises many kinds of error, so all are caught."""

    def __init__(self, name: Path, path: Path, storage: str, stack: ExitStack) -> None:
        self._name, self._path, self._storage = name, path, storage
        self._reader = _READERS[storage](path)
        self._by_id: dict[int, Channel] = {}
        self.counts: Counter[Channel] = Counter()
        with _naming(name):
            self._open(stack)

    def _open(self, stack: ExitStack) -> None:
        try:
            with bounded_chunks():
                self._reader.open()
            stack.callback(self._reader.close)
            for item in self._reader.connections:
                embedded = item.msgdef.format == MessageDefinitionFormat.MSG
                definition = item.msgdef.data if embedded else ''
                if item.msgcount:
                    self._by_id[item.id] = Channel(
                        item.topic, item.msgtype, definition, self._storage == 'ros1'
                    )
                    self.counts[self._by_id[item.id]] += item.msgcount
        except ExpansionError:
            raise
        except Exception:  # noqa: BLE001
            self._give_up_index()
            self.counts = Counter(record[0] for record in _SALVAGERS[self._storage](self._path))

    def _give_up_index(self) -> None:
        _log.warning('%s is cut or damaged; using the messages before the damage', self._name)
        self._reader = None

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        with _naming(self._name):
            delivered = yield from self._indexed(topics)
            if self._reader is None:
                salvaged = _SALVAGERS[self._storage](self._path)
                yield from islice((r for r in salvaged if r[0].topic in topics), delivered, None)

    def _indexed(self, topics: Collection[str]) -> Generator[Record, None, int]:
        """Yield what rosbags can read, and count it."""
        known = self._reader.connections if self._reader else ()
        wanted, delivered = [c for c in known if c.topic in topics and c.msgcount], 0
        try:
            found = self._reader.messages(wanted) if wanted else iter(())
            while entry := _next_bounded(found):
                connection, time_ns, data = entry
                delivered += 1
                yield self._by_id[connection.id], time_ns, data
        except ExpansionError:
            raise
        except Exception:  # noqa: BLE001
            self._give_up_index()
        return delivered


def _next_bounded(messages: Iterator[Any]) -> Any:
    with bounded_chunks():
        return next(messages, None)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Add the file's name to an `ExpansionError`."""
    try:
        yield
    except ExpansionError as error:
        raise InputError(f'in a chunk of {path}, {error}') from error
