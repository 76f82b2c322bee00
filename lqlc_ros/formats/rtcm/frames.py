# SPDX-License-Identifier: Apache-2.0
"""RTCM 3 framing, for a byte stream that is cut anywhere and mixed with anything."""

import heapq
import re
from collections.abc import Iterator

from lqlc_ros.gnss.crc import ends_in_its_crc

PREAMBLE = b'\xd3'
MAX_PAYLOAD_BYTES = 1023
HEAD_BYTES = CRC_BYTES = 3

_START = re.compile(PREAMBLE + b'(?=[\x00-\x03].)', re.DOTALL)


def message_number(payload: bytes) -> int:
    """Give a payload's first 12 bits; zero for the empty frame that keeps a link alive."""
    return payload[0] << 4 | payload[1] >> 4 if len(payload) > 1 else 0


def holds_a_frame(data: bytes) -> bool:
    """Tell whether a whole RTCM 3 message lies in the data."""
    return any(map(message_number, FrameScanner().feed(data)))


class FrameScanner:
    """Find every frame, each as soon as its last byte has come.

    All possible starts are followed at once, and the first to end in a right CRC wins. So a false
    start delays nothing, and the cuts of the stream do not matter.

    Attributes:
        damaged: Frames dropped for their CRC, or because the next began inside them.
        was_cut: Whether the stream ended inside a frame.
    """

    def __init__(self) -> None:
        """Start anywhere in a stream."""
        self.damaged = 0
        self.was_cut = False
        self._data = b''
        # These count from the stream's first byte.
        self._data_start = self._searched = self._last_end = 0
        self._open: list[tuple[int, int]] = []  # a heap of ends and starts
        self._numbers: set[int] = set()

    def feed(self, chunk: bytes, *, last: bool = False) -> Iterator[bytes]:
        """Give the payload of each frame that this chunk completes."""
        data = self._data = self._data + chunk
        origin, payloads = self._data_start, []
        for match in _START.finditer(data, self._searched - origin):
            at = match.start()
            payloads += self._close(origin + at)
            if origin + at >= self._last_end:
                size = HEAD_BYTES + (data[at + 1] << 8 | data[at + 2]) + CRC_BYTES
                heapq.heappush(self._open, (origin + at + size, origin + at))
        end = origin + len(data)
        payloads += self._close(end)
        self._searched = max(self._searched, end - HEAD_BYTES + 1)
        if last:
            self.was_cut |= any(self._was_meant(start) for _, start in self._open)
            self._open, self._searched = [], end
        self._data_start = min((start for _, start in self._open), default=self._searched)
        self._data = data[self._data_start - origin :]
        return iter(payloads)

    def _close(self, limit: int) -> list[bytes]:
        """Check the starts whose frames end by here; those that are left overlap a good one."""
        while self._open and self._open[0][0] <= limit:
            end, start = heapq.heappop(self._open)
            frame = self._data[start - self._data_start : end - self._data_start]
            if ends_in_its_crc(int.from_bytes(frame, 'big')):
                self.damaged += sum(self._was_meant(x) for _, x in self._open if x < start)
                self._open, self._last_end = [], end
                self._numbers.add(message_number(payload := frame[HEAD_BYTES:-CRC_BYTES]))
                return [payload]
            self.damaged += self._was_meant(start)
        return []

    def _was_meant(self, start: int) -> bool:
        """Tell a spoilt frame from other bytes that happen to look like a start."""
        at = start - self._data_start + HEAD_BYTES
        number = message_number(self._data[at : at + 2])
        return start == self._last_end or (number > 0 and number in self._numbers)
