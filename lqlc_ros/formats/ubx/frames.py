# SPDX-License-Identifier: Apache-2.0
"""UBX framing, for a byte stream that is cut anywhere and mixed with anything."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, islice

import numpy as np

SYNC = b'\xb5\x62'
RAWX, SFRBX, NAV_PVT = b'\x02\x15', b'\x02\x13', b'\x01\x07'
NAV_RELPOSNED = b'\x01\x3c'
MON_RF, MON_HW, SEC_SIG, NAV_STATUS = b'\x0a\x38', b'\x0a\x09', b'\x27\x09', b'\x01\x03'
ACK, NAK = b'\x05\x01', b'\x05\x00'

# The payload length that each message's own first bytes imply. A damaged length field is
# thus seen at once, and the scanner never waits for more than one true frame: 8184 bytes.
_LENGTHS: dict[bytes, Callable[[bytes], tuple[int, ...]]] = {
    RAWX: lambda head: (16 + 32 * head[11],),
    SFRBX: lambda head: (8 + 4 * head[4],),
    NAV_PVT: lambda _: (84, 92),
    NAV_RELPOSNED: lambda _: (40, 64),
    MON_RF: lambda head: (4 + 24 * head[1],),
    MON_HW: lambda _: (60, 68),
    SEC_SIG: lambda head: (12,) if head[0] == 1 else (4 + 4 * head[3],),
    NAV_STATUS: lambda _: (16,),
    ACK: lambda _: (2,),
    NAK: lambda _: (2,),
}
_LONG_FRAME_BYTES = 200  # from here on NumPy's call overhead pays off
_HEAD_BYTES = {RAWX: 12, SFRBX: 5, MON_RF: 2, SEC_SIG: 4}
_OF_A_RECEIVER = RAWX, SFRBX, NAV_PVT, ACK, NAK


def checksum(body: bytes) -> bytes:
    """Give the Fletcher sum of class, id, length and payload."""
    if len(body) < _LONG_FRAME_BYTES:
        return bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))
    running = np.add.accumulate(np.frombuffer(body, np.uint8), dtype=np.uint8)
    return bytes((running[-1], np.add.reduce(running, dtype=np.uint8)))


def frame(kind: bytes, payload: bytes) -> bytes:
    """Make a UBX frame from a payload and its class and id."""
    body = kind + len(payload).to_bytes(2, 'little') + payload
    return SYNC + body + checksum(body)


def holds_a_frame(data: bytes, kind: bytes = b'') -> bool:
    """Tell whether a whole UBX message, of this kind or of any, lies in the data."""
    starts = re.finditer(re.escape(SYNC + kind), data)
    for match in islice(starts, 200):  # enough, unless the data is a flood of them
        start = match.start() + len(SYNC)
        end = start + 4 + int.from_bytes(data[start + 2 : start + 4], 'little')
        if end - start < 2000 and checksum(data[start:end]) == data[end : end + 2]:
            return True
    return False


class FrameScanner:
    """Find the messages that this package reads.

    Attributes:
        damaged: Frames dropped for their checksum or length.
        was_cut: Whether the stream ended inside a frame.
        offset: Where in the stream the last frame yielded ends.
    """

    def __init__(self, *, kinds: Iterable[bytes] = _OF_A_RECEIVER) -> None:
        """Start anywhere in a stream. Other kinds are passed over like any other bytes."""
        self._start = re.compile(SYNC + b'(' + b'|'.join(map(re.escape, kinds)) + b')')
        self.damaged = 0
        self.was_cut = False
        self.offset = self._fed = 0
        self._rest = b''

    def feed(self, chunk: bytes, *, last: bool = False) -> Iterator[tuple[bytes, bytes]]:
        """Yield the kind and payload of each frame that this chunk completes."""
        data = self._rest + chunk
        self._fed += len(chunk)
        position = 0
        while match := self._start.search(data, position):
            kind, start = match[1], match.start()
            head_end = start + 6 + _HEAD_BYTES.get(kind, 0)
            length = int.from_bytes(data[start + 4 : start + 6], 'little')
            end = start + 6 + length
            position = start + 2
            if head_end <= len(data) and length not in _LENGTHS[kind](data[start + 6 : head_end]):
                self.damaged += 1
            elif max(head_end, end + 2) > len(data):
                if not last:
                    self._rest = data[start:]
                    return
                self.was_cut = True
            elif checksum(data[start + 2 : end]) == data[end : end + 2]:
                position = end + 2
                self.offset = self._fed - len(data) + position
                yield kind, data[start + 6 : end]
            else:
                self.damaged += 1
        self._rest = data[max(position, len(data) - 3) :]
