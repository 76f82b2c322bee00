# SPDX-License-Identifier: Apache-2.0
"""Whether a UART can carry the data: a budget beforehand, and a measurement while it runs."""

from lqlc_ros.settings import SourceSettings

# An F9P in open sky, with 70 signals; in a street it sends a third less.
_RAW_BYTES_PER_EPOCH = 2400  # RAWX and NAV-PVT
_NMEA_BYTES_PER_EPOCH = 2250  # the factory's sentences
_SUBFRAME_BYTES_PER_S = 1200  # at the satellites' own pace
BITS_PER_BYTE = 10
_BAUD_RATES = (38_400, 57_600, 115_200, 230_400, 460_800, 921_600)

_WINDOW_S, _WINDOW_EPOCHS = 5.0, 5
_FULL_LOAD = 0.97
_LEAST_DELIVERED = 0.9


def needed_baud(rate_hz: float, *, nmea: bool) -> float:
    """Estimate the baud rate that raw data needs at this rate, with or without NMEA."""
    per_epoch = _RAW_BYTES_PER_EPOCH + _NMEA_BYTES_PER_EPOCH * nmea
    return (per_epoch * rate_hz + _SUBFRAME_BYTES_PER_S) * BITS_PER_BYTE / _FULL_LOAD


def remedy(baud: float) -> str:
    """Say how to get at least this baud rate."""
    enough = next((rate for rate in _BAUD_RATES if rate >= baud), _BAUD_RATES[-1])
    return (
        f'Set the receiver and the baud parameter to {enough} or more, lower the rate, or use USB'
    )


class LoadMeter:
    """Measures a link's load and its missing epochs, a few seconds at a time.

    A receiver drops whole messages that do not fit, so epochs can be missing from a link that
    is not full.

    Attributes:
        values: The last window's figures.
        complaint: What was wrong in it, if anything.
    """

    def __init__(self, settings: SourceSettings, now_s: float, *, is_uart: bool) -> None:
        """Start the first window; `is_uart` says that `baud` limits the link."""
        self.values: dict[str, object] = {}
        self.complaint = ''
        self._settings, self._is_uart = settings, is_uart
        self.restart(now_s)

    def restart(self, now_s: float) -> None:
        """Begin a new window."""
        self._start_s, self._bytes = now_s, 0
        self._tows_s: list[float] = []

    def add(self, size: int, tows_s: list[float], now_s: float, *, rate_is_set: bool) -> bool:
        """Take some bytes and the times of their epochs, and tell whether a window has ended."""
        self._bytes += size
        self._tows_s += tows_s
        span_s, rate_hz = now_s - self._start_s, self._settings.measurement_rate_hz
        if span_s < max(_WINDOW_S, _WINDOW_EPOCHS / rate_hz):
            return False
        epochs, bytes_per_s = len(self._tows_s), self._bytes / span_s
        if not rate_is_set:
            steps_s = [b - a for a, b in zip(self._tows_s, self._tows_s[1:], strict=False) if b > a]
            rate_hz = 1 / min(steps_s) if steps_s else 0.0
        # One epoch may fall either side of the window's ends.
        missing = epochs + 1 < _LEAST_DELIVERED * rate_hz * span_s
        load = bytes_per_s * BITS_PER_BYTE / self._settings.baud * self._is_uart
        self.values = {'bytes_per_s': round(bytes_per_s), 'epochs_per_s': f'{epochs / span_s:.2f}'}
        if self._is_uart:
            self.values['load_percent'] = round(100 * load)
        self.complaint = ''
        if missing or load > _FULL_LOAD:
            self.complaint = self._describe(epochs / span_s, rate_hz, load)
        self.restart(now_s)
        return True

    def _describe(self, arriving_hz: float, rate_hz: float, load: float) -> str:
        arriving = f'{arriving_hz:.1f} of {rate_hz:.3g} epochs a second arrive'
        if not self._is_uart:
            return (
                f'epochs are missing ({arriving}). Lower the rate, or raise the baud rate of any '
                'UART on the way'
            )
        baud, needed = self._settings.baud, needed_baud(rate_hz, nmea=self._settings.keep_nmea)
        return (
            f'{baud} baud cannot carry all that the receiver sends ({arriving}, at a load of '
            f'{load:.0%}). {remedy(max(needed, baud + 1))}'
        )
