# SPDX-License-Identifier: Apache-2.0
"""Expand the compressed chunks and messages of a bag, within a limit."""

import bz2
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import lz4.frame
from rosbags.rosbag1 import reader as ros1
from rosbags.rosbag2 import storage_mcap

from lqlc_ros.errors import InputError
from lqlc_ros.files.archives import CHUNK_BYTES, MAX_EXPANSION, zstd_module

zstd = zstd_module()

MAX_RECORD_BYTES = 1 << 28
_BLANK_BYTES = 1 << 26  # a blank map or image shrinks to almost nothing
_OPENERS: dict[str, Callable[[io.BytesIO], Any]] = {
    'zstd': zstd.open,
    'lz4': lz4.frame.open,
    'bz2': bz2.open,
}


class ExpansionError(InputError):
    """Compressed data expands past its limit."""


def expand(method: str, data: bytes, limit: int = MAX_RECORD_BYTES) -> bytes:
    """Give what the data holds, up to any cut. An unknown method leaves it as it is.

    Raises:
        ExpansionError: That is more than `limit`, or out of all proportion.
    """
    if method not in _OPENERS:
        return data
    limit, pieces, size = min(limit, _BLANK_BYTES + MAX_EXPANSION * len(data)), [], 0
    with _OPENERS[method](io.BytesIO(data)) as packed, suppress(EOFError):
        while piece := packed.read1(CHUNK_BYTES):
            pieces.append(piece)
            if (size := size + len(piece)) > limit:
                raise ExpansionError(
                    f'{len(data)} bytes of {method} data expand past {limit >> 20} MiB. If the bag '
                    'is sound, convert it to one with no compression, or with fewer topics.'
                )
    return b''.join(pieces)


_BOUNDED: list[tuple[dict[str, Any], dict[str, Any]]] = [
    (
        storage_mcap.DECOMPRESSORS,
        {x: lambda data, _, x=x: expand(x, data) for x in ('zstd', 'lz4')},
    ),
    (ros1.decompressors, {x: partial(expand, x) for x in ('bz2', 'lz4')}),
]


@contextmanager
def bounded_chunks() -> Iterator[None]:
    """Have rosbags use `expand` for a moment. It sets no limit, and has no option for one."""
    before = [table.copy() for table, _ in _BOUNDED]
    for table, ours in _BOUNDED:
        table.update(ours)
    try:
        yield
    finally:
        for (table, _), theirs in zip(_BOUNDED, before, strict=True):
            table.update(theirs)
