# SPDX-License-Identifier: Apache-2.0
"""A UBX log as chunks of its own bytes, each ending with an epoch."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.ubx.decoder import RawxHead
from lqlc_ros.formats.ubx.frames import RAWX, FrameScanner
from lqlc_ros.gnss.time import unix_ns

MAX_CHUNK_BYTES = 16_384


class TimedChunk(NamedTuple):
    """Bytes, the frames they complete, and the time of their epoch, if they have one."""

    data: bytes
    frames: list[tuple[bytes, bytes]]
    tow_s: float | None
    unix_ns: int  # zero if the receiver did not know the time


def timed_chunks(path: Path) -> Iterator[TimedChunk]:
    """Yield every byte of the log, damage and other protocols included."""
    scanner = FrameScanner()
    held, start = b'', 0  # the bytes from stream offset `start` on
    frames: list[tuple[bytes, bytes]] = []
    for block in read_chunks(path):
        held += block
        taken = 0
        for kind, payload in scanner.feed(block):
            frames.append((kind, payload))
            end = scanner.offset - start
            if kind == RAWX or end - taken >= MAX_CHUNK_BYTES:
                yield TimedChunk(held[taken:end], frames, *_time_of(kind, payload))
                taken, frames = max(end, taken), []
        if len(held) - taken >= MAX_CHUNK_BYTES:
            yield TimedChunk(held[taken:], frames, None, 0)
            taken, frames = len(held), []
        held, start = held[taken:], start + taken
    frames += scanner.feed(b'', last=True)
    if held or frames:
        yield TimedChunk(held, frames, None, 0)


def _time_of(kind: bytes, payload: bytes) -> tuple[float | None, int]:
    if kind != RAWX:
        return None, 0
    week, tow_s, leap_s = RawxHead.unpack(payload).time()
    return tow_s, unix_ns(week, tow_s, leap_s) if week else 0
