# SPDX-License-Identifier: Apache-2.0
"""Keep a receiver, or a replayed log, streaming until told to stop."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from threading import Event
from typing import NamedTuple

from lqlc_ros.formats.ubx.decoder import RAWX_HEAD
from lqlc_ros.formats.ubx.frames import ACK, NAK, RAWX, FrameScanner
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import ERROR, OK, WARN
from lqlc_ros.receiver.configuration import (
    VALSET,
    configuration,
    interface_of,
    is_uart,
    nmea_must_go,
)
from lqlc_ros.receiver.load import LoadMeter
from lqlc_ros.receiver.ports import Port, open_port, remedy
from lqlc_ros.settings import SourceSettings

_RETRY_S = 0.5
_ACK_WAIT_S = 1.0  # u-blox answers within a second
_ATTEMPTS = 3
_LONGEST_PAUSE_S = 5.0  # a longer gap in a log is not sat out
_UNTIMED_PAUSE_S = 0.1


class Outlet(NamedTuple):
    """Where bytes, changes of state and measures of the load go, and the signal to stop."""

    send: Callable[[bytes], None]
    report: Callable[[int, str], None]
    stop: Event
    measured: Callable[[str, Mapping[str, object]], None]


def replay(settings: SourceSettings, outlet: Outlet) -> None:
    """Send a log at the pace of its epochs.

    Raises:
        InputError: It cannot be read.
    """
    outlet.report(OK, f'replaying {settings.file} at {settings.rate:g} times real time')
    due_s, last_tow_s = time.monotonic(), None
    while True:
        for chunk in timed_chunks(Path(settings.file).expanduser()):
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
                _Connection(port, settings, outlet).run()
        except OSError as error:
            reason = error.strerror or error
            outlet.report(ERROR, f'no connection to {name}: {reason}. {remedy(error)}; retrying')
        outlet.stop.wait(_RETRY_S)


class _Connection:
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

    def run(self) -> None:
        """Return when told to stop, or when the line has been silent for too long."""
        timeout_s = self._settings.timeout_s + 1 / self._settings.measurement_rate_hz
        while not self._outlet.stop.is_set():
            now_s = time.monotonic()
            if self._answer_due_s is not None and now_s >= self._answer_due_s:
                self._configure(now_s)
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

    def _complain(self, problem: str) -> None:
        self._answer_due_s, self._complaint = None, f'{self._name} {problem}'
        self._outlet.report(WARN, self._complaint)

    def _inspect(self, data: bytes, now_s: float) -> None:
        tows_s = []
        for kind, payload in self._scanner.feed(data):
            if kind == RAWX:
                tows_s.append(RAWX_HEAD.unpack_from(payload)[0])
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
        """Make room, if NMEA is still on and may go."""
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
            f'interface parameter ({interface_of(self._settings)}) is the port in use',
        )
        if self._settings.configure:
            self._attempts_left, self._answer_due_s = _ATTEMPTS, now_s
