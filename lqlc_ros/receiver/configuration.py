# SPDX-License-Identifier: Apache-2.0
"""The one message that turns raw output on, and whether the link can carry it."""

import math
from pathlib import Path

from pyubx2 import SET_LAYER_RAM, TXN_NONE, UBXMessage

from lqlc_ros.receiver.load import needed_baud, remedy
from lqlc_ros.settings import SourceSettings

VALSET = b'\x06\x8a'

_UBLOX_USB_VENDOR = '1546'


def interface_of(settings: SourceSettings) -> str:
    """Name the receiver's own port that we are connected to."""
    if settings.interface != 'auto':
        return settings.interface.upper()
    name = Path(settings.port).resolve().name if settings.port else ''
    is_usb = name.startswith('ttyACM') or 'usbmodem' in name
    return 'USB' if is_usb and not _is_a_bridge(name) else 'UART1'


def _is_a_bridge(name: str) -> bool:
    """Tell a USB-to-UART chip that shows up as a ttyACM too."""
    try:
        vendor = Path('/sys/class/tty', name, 'device/../idVendor').read_text().strip()
    except OSError:
        return False
    return vendor != _UBLOX_USB_VENDOR


def is_uart(settings: SourceSettings) -> bool:
    """Tell whether `baud` limits the link. What lies behind a TCP server is not known."""
    return not settings.tcp and interface_of(settings) != 'USB'


def nmea_must_go(settings: SourceSettings) -> bool:
    """Tell whether the UART has no room for the factory's NMEA, and `keep_nmea` is off."""
    crowded = settings.baud < needed_baud(settings.measurement_rate_hz, nmea=True)
    return is_uart(settings) and crowded and not settings.keep_nmea


def configuration(settings: SourceSettings, *, nmea_off: bool) -> bytes:
    """Build a CFG-VALSET for RAM only, so that a power cycle restores the receiver."""
    interface = interface_of(settings)
    values = [
        (f'CFG_{interface}OUTPROT_UBX', 1),
        (f'CFG_MSGOUT_UBX_RXM_RAWX_{interface}', 1),
        (f'CFG_MSGOUT_UBX_RXM_SFRBX_{interface}', 1),
        (f'CFG_MSGOUT_UBX_NAV_PVT_{interface}', 1),
        # About once a second, for `lqlc check`. It came with CFG-VALSET, so no receiver refuses it.
        (f'CFG_MSGOUT_UBX_MON_RF_{interface}', math.ceil(settings.measurement_rate_hz)),
        ('CFG_RATE_MEAS', round(1000 / settings.measurement_rate_hz)),
        ('CFG_RATE_NAV', 1),
        *[(f'CFG_{interface}OUTPROT_NMEA', 0)] * nmea_off,
    ]
    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, values).serialize())


def baud_complaint(settings: SourceSettings) -> str | None:
    """Give a warning if a UART is too slow for the measurement rate; else None."""
    rate_hz = settings.measurement_rate_hz
    needed = needed_baud(rate_hz, nmea=settings.keep_nmea)
    if not (is_uart(settings) and settings.configure) or settings.baud >= needed:
        return None
    what = 'raw data and NMEA' if settings.keep_nmea else 'raw data'
    return f'{settings.baud} baud cannot carry {what} at {rate_hz:g} Hz. {remedy(needed)}'
