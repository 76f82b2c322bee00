# SPDX-License-Identifier: Apache-2.0
"""CRC-24Q, which RTCM and the modern navigation messages share.

Each of its bits is the parity of a fixed set of the message's bits. That is many times faster than
a table by bytes, and a false start of a frame fails within two bits on average.
"""

from functools import cache

CRC_BITS = 24
_POLYNOMIAL = 0x1864CFB
_LONGEST_BITS = 8 * 1029  # an RTCM frame


@cache
def _masks() -> list[int]:
    """Give, for each bit of a remainder, the powers of x that set it."""
    remainder, top_bits = 1, []
    for _ in range(_LONGEST_BITS):
        top = remainder >> CRC_BITS - 1
        top_bits.append('01'[top])
        remainder = remainder << 1 ^ _POLYNOMIAL * top
    carries = int(''.join(reversed(top_bits)), 2) << 1
    masks = [carries | 1]
    for bit in range(1, CRC_BITS):
        masks.append(masks[-1] << 1 ^ carries * (_POLYNOMIAL >> bit & 1))
    return masks


def crc24q(data: bytes) -> int:
    """Give the CRC of some bytes."""
    bits = int.from_bytes(data, 'big') << CRC_BITS
    return sum(((bits & mask).bit_count() & 1) << bit for bit, mask in enumerate(_masks()))


def ends_in_its_crc(bits: int) -> bool:
    """Tell whether the last bits are the CRC of those before."""
    return not any((bits & mask).bit_count() & 1 for mask in _masks())
