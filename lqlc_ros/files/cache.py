# SPDX-License-Identifier: Apache-2.0
"""Navigation data kept across restarts, as versioned JSON."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from zlib import crc32

from lqlc_ros.errors import InputError, OutputError
from lqlc_ros.files.atomic import atomic_file
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord

FORMAT = 'lqlc_ros navigation cache'
VERSION = 2  # version 1 lacks the fields that have defaults
MAX_CACHE_BYTES = 4 << 20

_KINDS: dict[str, Any] = {
    'kepler': KeplerEphemeris,
    'glonass': GlonassEphemeris,
    'klobuchar': Klobuchar,
}
# An issue is sent before it becomes the nearest, so the one before it is kept as well.
_KEPT_PER_SOURCE = 2


class NewerCacheError(InputError):
    """The cache was written by a later release, and must be left alone."""


def default_cache_path() -> Path:
    """Give the cache's place under `ROS_HOME`."""
    return Path(os.environ.get('ROS_HOME') or '~/.ros').expanduser() / 'lqlc' / 'navigation.json'


def load_cache(path: Path) -> list[NavigationRecord]:
    """Read the cache; there being none is no error.

    Raises:
        InputError: It is unreadable, damaged or from a later release.
    """
    try:
        with path.open('rb') as file:
            return parse_cache(file.read(MAX_CACHE_BYTES), path)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f'cannot read the cache {path}: {error.strerror}') from error


def parse_cache(data: bytes, name: object) -> list[NavigationRecord]:
    """Read the records in a cache's bytes. It raises as `load_cache` does."""
    try:
        document = json.loads(data)
        if document['format'] == FORMAT and document['version'] > VERSION:
            raise NewerCacheError(f'the cache {name} is from a later release of lqlc_ros')
        records = [_record(entry) for entry in document['records']]
        intact = document['crc32'] == digest(document['records'])
        if intact and all(record.is_plausible() for record in records):
            return records
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        pass
    raise InputError(f'the cache {name} is damaged')


def digest(content: object) -> int:
    """Compute a checksum of JSON content that does not depend on its layout."""
    return crc32(json.dumps(content, sort_keys=True).encode())


def _record(entry: dict[str, Any]) -> NavigationRecord:
    values = {key: tuple(x) if isinstance(x, list) else x for key, x in entry.items()}
    record: NavigationRecord = _KINDS[str(values.pop('kind'))](**values)
    return record


def _place(record: NavigationRecord) -> tuple[object, float]:
    """Give a record's source and time."""
    if isinstance(record, Klobuchar):
        return record.model, record.time_s
    return (record.sat, record.message), record.toe_time_s


def _newest(records: Iterable[NavigationRecord]) -> list[NavigationRecord]:
    by_source: dict[object, dict[float, NavigationRecord]] = {}
    for record in records:
        source, time_s = _place(record)
        by_source.setdefault(source, {})[time_s] = record
    return [
        by_time[time_s]
        for by_time in by_source.values()
        for time_s in sorted(by_time)[-_KEPT_PER_SOURCE:]
    ]


def save_cache(path: Path, records: Iterable[NavigationRecord]) -> None:
    """Write this run's newest records beside the newest already there.

    Replaying an old log therefore never displaces what the robot collected.

    Raises:
        OutputError: It cannot be written.
    """
    try:
        stored = load_cache(path)
    except NewerCacheError as error:
        raise OutputError(f'{error}, and is left as it is') from error
    except InputError:
        stored = []
    names = {kind: name for name, kind in _KINDS.items()}
    kept = {_place(record): record for record in (*_newest(stored), *_newest(records))}
    entries = [{'kind': names[type(record)], **record._asdict()} for record in kept.values()]
    document = {'format': FORMAT, 'version': VERSION, 'crc32': digest(entries), 'records': entries}
    with atomic_file(path) as file:
        file.write(json.dumps(document))
