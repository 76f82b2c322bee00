# SPDX-License-Identifier: Apache-2.0
"""Which message types make up one receiver, in a bag or live, and one decoder for them all."""

from collections.abc import Sequence
from typing import Any

from lqlc_ros.formats.drivers import gnss_comm
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, DRIVERS, decode_message
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.items import Item

GNSS_COMM = 'gnss_comm'


def family(kind: str) -> str | None:
    """Give the `input.type` of a measurement type; None for any other type.

    Every port of gnss_comm to ROS 2 has named its package differently.
    """
    package, _, name = kind.partition('/msg/')
    if name == gnss_comm.MEASUREMENTS:
        return GNSS_COMM
    if package in DRIVERS and kind == DRIVERS[package].rawx_type:
        return package
    return 'ubx_stream' if kind == BYTES_TYPE else None


def navigation_types(kind: str) -> list[str]:
    """Give the types with navigation data from the package of this type."""
    package, _, name = kind.partition('/msg/')
    if name in gnss_comm.NAMES:
        return [f'{package}/msg/{x}' for x in gnss_comm.NAVIGATION]
    return [DRIVERS[package].sfrbx_type] if package in DRIVERS else []


def fix_types(kind: str) -> list[str]:
    """Give the type, if any, with the receiver's own fix from the package of this type."""
    package, _, name = kind.partition('/msg/')
    if name in gnss_comm.NAMES:
        return [f'{package}/msg/{gnss_comm.FIX}']
    return [DRIVERS[package].pvt_type] if package in DRIVERS else []


class MessageDecoder:
    """Decode one receiver's messages."""

    def __init__(self, ubx: UbxDecoder) -> None:
        """Start anywhere in a stream. `ubx` holds the counts, whatever the driver."""
        self._ubx = ubx
        self._comm = gnss_comm.GnssCommDecoder(ubx.unused)

    def decode(self, kind: str, message: Any, stamp_ns: int) -> Sequence[Item]:
        """Give the items in a message of the named type.

        Raises:
            AttributeError: The type differs from the driver's.
        """
        name = kind.rpartition('/')[2]
        if name in gnss_comm.NAMES:
            return self._comm.decode(name, message, stamp_ns)
        return decode_message(kind, message, self._ubx, stamp_ns)
