# SPDX-License-Identifier: Apache-2.0
"""Tell RTCM 2, only so that it can be refused by name."""

import re
from itertools import islice

from lqlc_ros.navdata.lnav import parity
from lqlc_ros.navdata.message import join

# Each byte holds six bits, last first, and five make a word with GPS's parity. A message starts
# with a preamble, which like any word may be inverted. The byte before it holds the carried bits.
_START = re.compile(rb'(?=([\x40-\x7f])[\r\n]*([fY][\x40-\x7f]{19}))')
_MOST_TRIED = 2000


def holds_version_2(data: bytes) -> bool:
    """Tell whether four words in a row, from a preamble on, have the right parity."""
    for match in islice(_START.finditer(data), _MOST_TRIED):
        bits = join([int(f'{byte:08b}'[:1:-1], 2) for byte in match[1] + match[2]], 6)
        sent = [bits >> shift & 0xFFFFFFFF for shift in range(90, -1, -30)]
        words = [word ^ 0x3FFFFFFF * (word >> 30 & 1) for word in sent]
        if words[0] >> 22 & 0xFF == 0x66 and all(parity(word) == word & 0x3F for word in words):
            return True
    return False
