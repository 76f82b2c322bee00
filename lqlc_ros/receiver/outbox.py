# SPDX-License-Identifier: Apache-2.0
"""Corrections on their way to a receiver."""

from collections import deque
from threading import Lock

from lqlc_ros.formats.rtcm.frames import (
    CRC_BYTES,
    HEAD_BYTES,
    MAX_PAYLOAD_BYTES,
    PREAMBLE,
    FrameScanner,
)

_LONGEST_FRAME_BYTES = HEAD_BYTES + MAX_PAYLOAD_BYTES + CRC_BYTES
_MOST_BYTES = 32_768
_MAX_WAIT_S = 3.0  # a receiver is better served by the next epoch than by an old one


class WholeFrames:
    """Cut a byte stream into its RTCM 3 frames, and drop whatever else it holds."""

    def __init__(self) -> None:
        """Start anywhere in a stream."""
        self._scanner, self._rest = FrameScanner(), b''

    def feed(self, chunk: bytes) -> list[tuple[bytes, bytes]]:
        """Give each frame that this chunk completes, and its payload."""
        data, end, frames = self._rest + chunk, 0, []
        for payload in self._scanner.feed(chunk):
            body = PREAMBLE + len(payload).to_bytes(2, 'big') + payload
            start = data.index(body, end)
            frames.append((data[start : start + len(body) + CRC_BYTES], payload))
            end = start + len(body)
        self._rest = data[max(end, len(data) - _LONGEST_FRAME_BYTES) :]
        return frames


class Outbox:
    """A bounded queue between two threads.

    It holds whole frames, so a configuration message never lands inside one, a new connection
    starts with one, and no command that is mixed into the corrections reaches the receiver.

    Attributes:
        passed: Frames taken for the receiver.
        dropped: Frames that waited too long or found no room.
    """

    def __init__(self) -> None:
        """Start empty."""
        self.passed = self.dropped = self._bytes = 0
        self._frames, self._lock = WholeFrames(), Lock()
        self._waiting: deque[tuple[float, bytes]] = deque()

    def put(self, chunk: bytes, now_s: float) -> None:
        """Queue the frames that this chunk completes."""
        frames = self._frames.feed(chunk)
        with self._lock:
            for frame, _ in frames:
                self._waiting.append((now_s, frame))
                self._bytes += len(frame)
            self._drop_oldest(now_s)

    def take(self, wanted_bytes: float, now_s: float) -> bytes:
        """Give the oldest frames, up to the one that reaches this size."""
        data = b''
        with self._lock:
            self._drop_oldest(now_s)
            while self._waiting and len(data) < wanted_bytes:
                data += self._waiting.popleft()[1]
                self.passed += 1
            self._bytes -= len(data)
        return data

    def _drop_oldest(self, now_s: float) -> None:
        waiting = self._waiting
        while waiting and (self._bytes > _MOST_BYTES or now_s - waiting[0][0] > _MAX_WAIT_S):
            self._bytes -= len(waiting.popleft()[1])
            self.dropped += 1
