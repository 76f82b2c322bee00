# SPDX-License-Identifier: Apache-2.0
"""What the message formats share: the subframe, field tables and the assembler's contract."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lqlc_ros.gnss.crc import CRC_BITS, ends_in_its_crc
from lqlc_ros.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from lqlc_ros.gnss.health import Health


class Subframe(NamedTuple):
    """One RXM-SFRBX message, with u-blox's numbering."""

    gnss_id: int
    sv_id: int
    sig_id: int
    freq_id: int
    words: Sequence[int]


class Clock(NamedTuple):
    """The approximate GPS time, which places truncated week numbers and times of day."""

    time_s: float
    leap_s: int


class Field(NamedTuple):
    """A bit field. One with no name is skipped."""

    name: str
    width: int
    scale: float = 1
    sign: str = ''  # 'twos' complement, sign and 'magnitude', or unsigned


def signed(name: str, width: int, power: int, unit: float = 1.0) -> Field:
    """Describe a two's complement field in steps of `unit` times two to the `power`."""
    return Field(name, width, unit * 2.0**power, 'twos')


def angle(name: str, width: int, power: int) -> Field:
    """Describe a signed field in semicircles, to be read as radians."""
    return signed(name, width, power, math.pi)


def spare(width: int) -> Field:
    """Describe bits that are not needed."""
    return Field('', width)


def unpack(table: Sequence[Field], bits: int, width: int) -> dict[str, float]:
    """Read fields in order from the top of a `width`-bit number."""
    values = {}
    for name, size, scale, sign in table:
        width -= size
        if name:
            raw = bits >> width & (1 << size) - 1
            if sign and raw >> size - 1:
                raw = raw - (1 << size) if sign == 'twos' else (1 << size - 1) - raw
            values[name] = raw * scale
    return values


def pack(table: Sequence[Field], values: Mapping[str, float], width: int) -> int:
    """Do the reverse of `unpack`; missing fields are zero."""
    bits = 0
    for name, size, scale, sign in table:
        width -= size
        raw = round(values.get(name, 0) / scale)
        if sign == 'magnitude' and raw < 0:
            raw = (1 << size - 1) - raw
        bits |= (raw & (1 << size) - 1) << width
    return bits


def join(parts: Sequence[int], width: int) -> int:
    """Put numbers of `width` bits each end to end."""
    bits = 0
    for part in parts:
        bits = bits << width | part
    return bits


def odd(bits: int) -> int:
    """Give 1 if an odd number of bits are set."""
    return bits.bit_count() & 1


def crc_checked(words: Sequence[int], width: int) -> int:
    """Give the first `width` bits of some 32-bit words, if their CRC-24Q follows them.

    Raises:
        DamagedError: It does not.
    """
    bits, crc = divmod(join(words, 32) >> 32 * len(words) - width - CRC_BITS, 1 << CRC_BITS)
    if not bits or not ends_in_its_crc(bits << CRC_BITS | crc):
        raise DamagedError
    return bits


def kepler(values: Mapping[str, float], health: Health, **others: float) -> KeplerEphemeris:
    """Make an ephemeris from the fields that share its attributes' names."""
    merged = {**KeplerEphemeris._field_defaults, **values, **health._asdict(), **others}
    return KeplerEphemeris._make(merged[name] for name in KeplerEphemeris._fields)


class DamagedError(Exception):
    """A message failed its parity, CRC or framing check."""


class UnsupportedError(Exception):
    """A message is of a kind that this package does not decode."""


class Assembler(ABC):
    """Collects one satellite's message parts."""

    def __init__(self, sat: int) -> None:
        """Start with no parts."""
        self.sat = sat
        self.parts: dict[int, int] = {}

    @abstractmethod
    def add(self, subframe: Subframe, clock: Clock | None) -> bool:
        """Check and keep a part; tell whether `build` is worth calling.

        Raises:
            DamagedError: It failed a check, and nothing was changed.
            UnsupportedError: It belongs to another message format.
        """

    @abstractmethod
    def build(self, clock: Clock) -> list[NavigationRecord]:
        """Give the navigation records that the parts held so far complete."""

    def sent_time_s(self) -> float | None:
        """Give the time of the last part, if the message states it in full."""
        return None
