# SPDX-License-Identifier: Apache-2.0
"""Keep a receiver, or a replayed log, streaming until told to stop."""

import time
from contextlib import closing
from pathlib import Path

from lqlc_ros.formats.ubx.decoder import RawxHead
from lqlc_ros.formats.ubx.frames import ACK, NAK, RAWX, FrameScanner
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import ERROR, OK, WARN
from lqlc_ros.receiver.base_station import listen, rtcm_chunks
from lqlc_ros.receiver.configuration import (
    VALSET,
    configuration,
    interface_of,
    is_uart,
    nmea_must_go,
)
from lqlc_ros.receiver.load import BITS_PER_BYTE, LoadMeter
from lqlc_ros.receiver.outlet import Outlet
from lqlc_ros.receiver.ports import POLL_S, Port, open_port, remedy
from lqlc_ros.settings import SourceSettings

_RETRY_S = 0.5
_ACK_WAIT_S = 1.0  # u-blox answers within a second
_ATTEMPTS = 3
_LONGEST_PAUSE_S = 5.0  # a longer gap in a log is not sat out
_UNTIMED_PAUSE_S = 0.1
_FAST_LINK_BAUD = 460_800  # for USB and TCP


def replay(settings: SourceSettings, outlet: Outlet) -> None:
    """Send a log at the pace of its epochs.

    Raises:
        InputError: It cannot be read.
    """
    outlet.report(OK, f'replaying {settings.file} at {settings.rate:g} times real time')
    due_s, last_tow_s = time.monotonic(), None
    chunks_of = rtcm_chunks if settings.rtcm else timed_chunks
    while True:
        for chunk in chunks_of(Path(settings.file).expanduser()):
            pause_s = _UNTIMED_PAUSE_S
            if chunk.tow_s is not None:
                step_s = 0.0 if last_tow_s is None else (chunk.tow_s - last_tow_s) % WEEK_S
                pause_s, last_tow_s = step_s if step_s <= _LONGEST_PAUSE_S else 1.0, chunk.tow_s
            # After a stall, carry on at the same pace instead of bursting to catch up.
            due_s = max(due_s + pause_s / settings.rate, time.monotonic() - _UNTIMED_PAUSE_S)
            if outlet.stop.wait(max(due_s - time.monotonic(), 0.0)):
                return
            outlet.send(chunk.data)
        if not settings.loop:
            outlet.report(OK, f'reached the end of {settings.file}')
            return


def stream(settings: SourceSettings, outlet: Outlet) -> None:
    """Connect, configure and pass bytes on; after any failure, start over."""
    name = settings.tcp or settings.port
    while not outlet.stop.is_set():
        try:
            with closing(open_port(settings)) as port:
                if settings.rtcm:
                    listen(port, settings, outlet)
                else:
                    _Connection(port, settings, outlet).run()
        except OSError as error:
            reason = error.strerror or error
            outlet.report(ERROR, f'no connection to {name}: {reason}. {remedy(error)}; retrying')
        outlet.stop.wait(_RETRY_S)


class _Connection:
    """One open port to a receiver: configures it, passes bytes both ways and watches the load."""

    def __init__(self, port: Port, settings: SourceSettings, outlet: Outlet) -> None:
        self._port, self._settings, self._outlet = port, settings, outlet
        self._name = settings.tcp or settings.port
        self._scanner = FrameScanner()
        self._attempts_left = _ATTEMPTS * settings.configure
        self._answer_due_s: float | None = 0.0 if settings.configure else None
        self._complaint = ''
        self._heard_s = self._rawx_s = time.monotonic()
        self._meter = LoadMeter(settings, self._heard_s, is_uart=is_uart(settings))
        self._nmea_off, self._acknowledged = nmea_must_go(settings), False
        baud = settings.baud if is_uart(settings) else _FAST_LINK_BAUD
        self._bytes_per_s, self._line_free_s = baud / BITS_PER_BYTE, 0.0

    def run(self) -> None:
        """Return when told to stop, or when the line has been silent for too long."""
        timeout_s = self._settings.timeout_s + 1 / self._settings.measurement_rate_hz
        while not self._outlet.stop.is_set():
            now_s = time.monotonic()
            if self._answer_due_s is not None and now_s >= self._answer_due_s:
                self._configure(now_s)
            self._pass_corrections(now_s)
            if data := self._port.read():
                self._heard_s = now_s
                self._outlet.send(data)
                self._inspect(data, now_s)
            elif now_s - self._heard_s > timeout_s:
                self._outlet.report(
                    ERROR,
                    f'{self._name} is silent, with no data and no ACK. Check the power, the '
                    'wiring and the baud rate; reconnecting',
                )
                return
            if data and now_s - self._rawx_s > timeout_s and self._answer_due_s is None:
                self._lose_rawx(now_s)

    def _configure(self, now_s: float) -> None:
        if self._attempts_left:
            self._port.write(configuration(self._settings, nmea_off=self._nmea_off))
            self._attempts_left -= 1
            self._answer_due_s = now_s + _ACK_WAIT_S
        else:
            self._complain(
                'did not answer the configuration (no ACK). Check the baud rate and the wire to '
                'the receiver, or set configure to false'
            )

    def _pass_corrections(self, now_s: float) -> None:
        """Write no faster than the line carries: a write that blocks would stall the reading."""
        if self._outlet.corrections:
            start_s = max(self._line_free_s, now_s)
            room_bytes = (now_s + 2 * POLL_S - start_s) * self._bytes_per_s
            if data := self._outlet.corrections.take(room_bytes, now_s):
                self._line_free_s = start_s + len(data) / self._bytes_per_s
                self._port.write(data)

    def _complain(self, problem: str) -> None:
        self._answer_due_s, self._complaint = None, f'{self._name} {problem}'
        self._outlet.report(WARN, self._complaint)

    def _inspect(self, data: bytes, now_s: float) -> None:
        tows_s = []
        for kind, payload in self._scanner.feed(data):
            if kind == RAWX:
                tows_s.append(RawxHead.unpack(payload).rcv_tow)
                self._rawx_s = now_s
                if self._answer_due_s is None and not self._complaint:
                    self._outlet.report(OK, f'receiving raw data from {self._name}')
            elif (kind, payload) == (ACK, VALSET):
                self._answer_due_s, self._complaint, self._rawx_s = None, '', now_s
                self._acknowledged = True
                self._meter.restart(now_s)
                nmea = ', which turns its NMEA off to make room' * self._nmea_off
                self._outlet.report(OK, f'{self._name} acknowledged the configuration{nmea}')
            elif (kind, payload) == (NAK, VALSET):
                self._complain(
                    'refused the configuration (NAK). It needs generation 9 firmware with raw '
                    'output, and a rate it can reach; or set it up yourself and set configure to '
                    'false'
                )
        if self._meter.add(len(data), tows_s, now_s, rate_is_set=self._acknowledged):
            self._judge_load(now_s)

    def _judge_load(self, now_s: float) -> None:
        """Report the load, and turn NMEA off if the link is overloaded and the settings allow."""
        self._outlet.measured(self._meter.complaint, self._meter.values)
        may_go = self._acknowledged and not (self._nmea_off or self._settings.keep_nmea)
        if self._meter.complaint and may_go and interface_of(self._settings) != 'USB':
            self._nmea_off, self._attempts_left, self._answer_due_s = True, _ATTEMPTS, now_s

    def _lose_rawx(self, now_s: float) -> None:
        """Configure again: on a UART, a receiver can restart while the port stays open."""
        self._rawx_s = now_s
        self._outlet.report(
            ERROR,
            self._complaint
            or f'{self._name} sends no RXM-RAWX. Enable it, and check the baud rate and that the '
            f'interface parameter ({interface_of(self._settings)}) is the port in use. For a '
            "base station's corrections, set rtcm to true",
        )
        if self._settings.configure:
            self._attempts_left, self._answer_due_s = _ATTEMPTS, now_s
