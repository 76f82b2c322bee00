# SPDX-License-Identifier: Apache-2.0
"""The one message that turns raw output on, and whether the link can carry it."""

from pathlib import Path

from pyubx2 import SET_LAYER_RAM, TXN_NONE, UBXMessage

from lqlc_ros.settings import SourceSettings

VALSET = b'\x06\x8a'

# An F9P sends about 55 signals an epoch, and subframes at the satellites' own pace.
_BYTES_PER_EPOCH = 1900
_SUBFRAME_BYTES_PER_S = 700
_BITS_PER_BYTE = 10
_BAUD_RATES = (38_400, 57_600, 115_200, 230_400, 460_800, 921_600)


def interface_of(settings: SourceSettings) -> str:
    """Name the receiver's own port that we are connected to."""
    if settings.interface != 'auto':
        return settings.interface.upper()
    name = Path(settings.port).resolve().name if settings.port else ''
    return 'USB' if name.startswith('ttyACM') or 'usbmodem' in name else 'UART1'


def configuration(settings: SourceSettings) -> bytes:
    """Build a CFG-VALSET for RAM only, so that a power cycle restores the receiver."""
    interface = interface_of(settings)
    values = [
        (f'CFG_{interface}OUTPROT_UBX', 1),
        (f'CFG_MSGOUT_UBX_RXM_RAWX_{interface}', 1),
        (f'CFG_MSGOUT_UBX_RXM_SFRBX_{interface}', 1),
        (f'CFG_MSGOUT_UBX_NAV_PVT_{interface}', 1),
        ('CFG_RATE_MEAS', round(1000 / settings.measurement_rate_hz)),
        ('CFG_RATE_NAV', 1),
    ]
    return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, values).serialize())


def baud_complaint(settings: SourceSettings) -> str | None:
    """Warn if a UART is too slow for the measurement rate."""
    rate_hz = settings.measurement_rate_hz
    needed = (_BYTES_PER_EPOCH * rate_hz + _SUBFRAME_BYTES_PER_S) * _BITS_PER_BYTE
    if settings.tcp or interface_of(settings) == 'USB' or settings.baud >= needed:
        return None
    enough = next((baud for baud in _BAUD_RATES if baud >= needed), _BAUD_RATES[-1])
    return (
        f'{settings.baud} baud cannot carry raw data at {rate_hz:g} Hz. Set the receiver and '
        f'the baud parameter to {enough} or more, lower the rate, or use USB'
    )
