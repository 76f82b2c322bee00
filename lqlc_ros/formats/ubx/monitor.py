# SPDX-License-Identifier: Apache-2.0
"""What a u-blox receiver reports of its antenna, of jamming and of spoofing."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from lqlc_ros.formats.ubx.frames import (
    MON_HW,
    MON_RF,
    NAV_PVT,
    NAV_STATUS,
    RAWX,
    SEC_SIG,
    SFRBX,
    FrameScanner,
)

# In the states of jamming and spoofing, 0 is "unknown", 1 "none" and 3 "critical".
WARNING = 2
ANTENNA_OK, ANTENNA_SHORT, ANTENNA_OPEN = 2, 3, 4

_NAMES = {MON_RF: 'MON-RF', MON_HW: 'MON-HW', SEC_SIG: 'SEC-SIG', NAV_STATUS: 'NAV-STATUS'}
_BLOCK_BYTES = 24


def readings(kind: bytes, payload: bytes) -> dict[str, int]:
    """Give a message's `antenna`, `jamming`, `indicator` and `spoofing`, as far as it has them.

    Of several bands, the worst counts.
    """
    if kind == MON_RF:
        flags, antennas, indicators = (payload[x::_BLOCK_BYTES] for x in (5, 6, 20))
        return {
            'antenna': max(antennas, default=0),
            'jamming': max((x & 3 for x in flags), default=0),
            'indicator': max(indicators, default=0),
        }
    if kind == MON_HW:  # the lengths differ in a list of pins, which lies before the indicator
        return {'antenna': payload[20], 'jamming': payload[22] >> 2 & 3, 'indicator': payload[-15]}
    if kind == NAV_STATUS:
        return {'spoofing': payload[7] >> 3 & 3}
    if payload[0] == 1:
        return {'jamming': payload[4] >> 1 & 3, 'spoofing': payload[8] >> 1 & 7}
    return {'jamming': payload[1] >> 1 & 3, 'spoofing': payload[1] >> 4 & 7}


class Monitor:
    """Counts a receiver's reports, and the frames that reached us damaged.

    Attributes:
        values: By quantity and then by message, how often each value came.
        frames: The sound frames, by kind.
    """

    def __init__(self) -> None:
        """Start with nothing."""
        self.values: dict[str, dict[str, Counter[int]]] = defaultdict(lambda: defaultdict(Counter))
        self.frames: Counter[bytes] = Counter()
        self.damaged = 0

    def add(self, message_name: str, values: dict[str, int]) -> None:
        """Take one message's `readings`."""
        for quantity, value in values.items():
            self.values[quantity][message_name][value] += 1

    def scan(self, chunks: Iterable[bytes], most_epochs: float) -> None:
        """Read a byte stream, until so many RXM-RAWX have come in all."""
        scanner = FrameScanner(kinds=(RAWX, SFRBX, NAV_PVT, *_NAMES))
        for kind, payload in (x for chunk in chunks for x in scanner.feed(chunk)):
            if self.frames[RAWX] >= most_epochs:
                break
            self.frames[kind] += 1
            if kind in _NAMES:
                self.add(_NAMES[kind], readings(kind, payload))
        self.damaged += scanner.damaged
