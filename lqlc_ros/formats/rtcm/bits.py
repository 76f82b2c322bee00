# SPDX-License-Identifier: Apache-2.0
"""Read and write a payload's fields in order, by the tables that both directions share."""

from collections.abc import Iterable, Mapping, Sequence

from lqlc_ros.navdata.message import DamagedError, Field, pack, spare, unpack

NUMBER = spare(12)
STATION = Field('station', 12)


def twos(name: str, width: int, scale: float = 1) -> Field:
    """Describe a two's complement field."""
    return Field(name, width, scale, 'twos')


def invalid(field: Field) -> float:
    """Give the value by which a signed field says that it has none."""
    return -(1 << field.width - 1) * field.scale


def width_of(table: Sequence[Field]) -> int:
    """Count a table's bits."""
    return sum(field.width for field in table)


class BitReader:
    """Reads a payload's fields in order, and raises `DamagedError` if it is too short."""

    def __init__(self, payload: bytes) -> None:
        """Start at the first bit."""
        self._bits, self._left = int.from_bytes(payload, 'big'), 8 * len(payload)

    def take(self, width: int) -> int:
        """Read an unsigned number."""
        self._left -= width
        if self._left < 0:
            raise DamagedError
        return self._bits >> self._left & (1 << width) - 1

    def fields(self, table: Sequence[Field]) -> dict[str, float]:
        """Read one of each field."""
        width = width_of(table)
        return unpack(table, self.take(width), width)


class BitWriter:
    """Builds a payload field by field."""

    def __init__(self) -> None:
        """Start empty."""
        self._bits = self._width = 0

    def put(self, bits: int, width: int) -> None:
        """Write an unsigned number."""
        self._bits, self._width = self._bits << width | bits, self._width + width

    def fields(self, table: Sequence[Field], values: Mapping[str, float]) -> None:
        """Write one of each field; missing ones are zero."""
        width = width_of(table)
        self.put(pack(table, values, width), width)

    def column(self, field: Field, values: Iterable[float]) -> None:
        """Write one field many times. A signed one says "invalid" for NaN or too much."""
        _, width, scale, sign = field
        half = 1 << width - 1
        for value in values:
            fits = not sign or abs(value / scale) < half - 0.5
            self.put(round(value / scale) & 2 * half - 1 if fits else half, width)

    def payload(self, number: int) -> bytes:
        """Give whole bytes, with the message number in the room that `NUMBER` left."""
        bits = self._bits | number << self._width - NUMBER.width
        return (bits << -self._width % 8).to_bytes(-(-self._width // 8), 'big')
