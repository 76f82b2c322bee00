# SPDX-License-Identifier: Apache-2.0
"""RTCM 3 bytes that arrive beside the rover's epochs, live or in a bag."""

from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.items import FromBase

MAX_HELD_BYTES = 1 << 22


class CorrectionStream:
    """Decodes a base's stream once the rover has told the week."""

    def __init__(self) -> None:
        """Start anywhere in the stream."""
        self.decoder = RtcmDecoder()
        self._held: bytearray | None = bytearray()

    def feed(self, chunk: bytes) -> list[FromBase]:
        """Give the items that these bytes complete."""
        if self._held is None:
            return [FromBase(item) for item in self.decoder.feed(chunk)]
        self._held += chunk
        del self._held[:-MAX_HELD_BYTES]
        return []

    def set_time(self, epochs: Epochs) -> list[FromBase]:
        """Take the rover's next epochs, and give any items that waited for a time."""
        times_s = epochs.time_s[epochs.header['week'] > 0]
        if not len(times_s):
            return []
        self.decoder.set_time(float(times_s[-1]))
        held, self._held = self._held, None
        return self.feed(bytes(held)) if held else []
