# SPDX-License-Identifier: Apache-2.0
"""A simulated receiver on a pseudo-terminal or loopback TCP. It parses with pyubx2."""

import os
import pty
import select
import socket
import threading
import time
import tty
from contextlib import suppress

from pyubx2 import GET, SET, UBXMessage, UBXReader


class SimulatedReceiver:
    """Sends NMEA until it is configured, then epochs. `answer` is ack, nak, none or mute."""

    def __init__(self, transport, folder, chunks, answer='ack'):
        self.answer, self.configured, self.commands = answer, False, []
        self._chunks, self._link = iter(chunks), folder / 'ttyGNSS'
        self._tcp_port = 0 if transport == 'tcp' else None
        self.plug_in()
        self.parameters = (
            {'tcp': f'127.0.0.1:{self._tcp_port}'}
            if transport == 'tcp'
            else {'port': str(self._link)}
        )

    def plug_in(self):
        self.configured, self._stop = False, threading.Event()
        if self._tcp_port is None:
            master, slave = pty.openpty()
            tty.setraw(slave)
            self._link.symlink_to(os.ttyname(slave))
            self._thread = threading.Thread(
                target=self._serve_terminal, args=(master, slave), daemon=True
            )
        else:
            server = socket.create_server(('127.0.0.1', self._tcp_port))
            self._tcp_port = server.getsockname()[1]
            self._thread = threading.Thread(target=self._serve_tcp, args=[server], daemon=True)
        self._thread.start()

    def unplug(self):
        self._link.unlink(missing_ok=True)
        self._stop.set()
        self._thread.join()

    def _serve_terminal(self, master, slave):
        os.set_blocking(master, False)
        self._talk(master)
        os.close(master)
        os.close(slave)

    def _serve_tcp(self, server):
        with server:
            while not self._stop.is_set():
                if select.select([server], [], [], 0.05)[0]:
                    with server.accept()[0] as connection, suppress(ConnectionError):
                        self._talk(connection.fileno())

    def _talk(self, descriptor):
        while not self._stop.wait(0.03):
            reply = b''
            if select.select([descriptor], [], [], 0)[0]:
                if not (command := os.read(descriptor, 4096)):
                    return
                self.commands.append(UBXReader.parse(command, msgmode=SET))
                self.configured = self.answer == 'ack'
                if self.answer in ('ack', 'nak'):
                    reply = UBXMessage(
                        'ACK', f'ACK-{self.answer.upper()}', GET, clsID=6, msgID=0x8A
                    ).serialize()
            if self.answer != 'mute':
                with suppress(BlockingIOError):
                    os.write(
                        descriptor,
                        reply
                        + b'$GNTXT,,*00\r\n'
                        + (next(self._chunks, b'') if self.configured else b''),
                    )


def epochs_of(log):
    """Split a real log at its epochs into NMEA, subframes and RAWX."""
    epochs, nmea, subframes = [], [], []
    with log.open('rb') as file:
        for raw, _ in UBXReader(file, parsing=False, quitonerror=0):
            if raw[0] != 0xB5:
                nmea.append(raw)
            elif raw[2:4] == b'\x02\x13':
                subframes.append(raw)
            elif raw[2:4] == b'\x02\x15':
                epochs.append((nmea, subframes, raw))
                nmea, subframes = [], []
    return epochs


class FactoryF9p:
    """A simulated F9P as it leaves the factory, sending a real 1 Hz log's messages.

    Like the real one, it queues messages in a transmit buffer and drops those that do not fit.
    It is a `Port` that keeps its own time, `now_s`, so that a minute passes at once.
    """

    BUFFER_BYTES, STEPS_PER_S = 5000, 40

    def __init__(self, log, interface, baud, other_bytes=0):
        self.now_s, self.sent, self.dropped = 0.0, 0, 0
        self.values = {'RATE_MEAS': 1000, f'{interface}OUTPROT_NMEA': 1}
        self._epochs, self._interface, self._other = epochs_of(log), interface, bytes(other_bytes)
        self._bytes_per_s = 1e6 if interface == 'USB' else baud / 10
        self._queue, self._due_s, self._steps = b'', 0.0, 0

    def _is_on(self, message):
        return self.values.get(f'MSGOUT_UBX_{message}_{self._interface}', 0)

    def _offer(self, message):
        fits = len(self._queue) + len(message) <= self.BUFFER_BYTES or self._interface == 'USB'
        self._queue += message * fits
        return fits

    def write(self, data):
        command = vars(UBXReader.parse(data, msgmode=SET))
        self.values.update({k[4:]: v for k, v in command.items() if k.startswith('CFG_')})
        self._offer(UBXMessage('ACK', 'ACK-ACK', GET, clsID=6, msgID=0x8A).serialize())

    def read(self):
        self._steps += 1
        self.now_s = self._steps / self.STEPS_PER_S
        nmea, subframes, rawx = self._epochs[int(self.now_s) % len(self._epochs)]
        if self.now_s >= self._due_s:
            self._due_s += self.values['RATE_MEAS'] / 1000
            for sentence in nmea * self.values[f'{self._interface}OUTPROT_NMEA']:
                self._offer(sentence)
            self._offer(self._other)
            if self._is_on('NAV_PVT'):
                self._offer(UBXMessage('NAV', 'NAV-PVT', GET).serialize())
            if self._is_on('RXM_RAWX'):
                self.sent += 1
                self.dropped += not self._offer(rawx)
        if self._is_on('RXM_SFRBX'):  # they come at the satellites' pace, through the second
            own = subframes[self._steps % self.STEPS_PER_S :: self.STEPS_PER_S]
            self.dropped += sum(not self._offer(subframe) for subframe in own)
        size = round(self._bytes_per_s / self.STEPS_PER_S)
        data, self._queue = self._queue[:size], self._queue[size:]
        return data

    def close(self):
        pass


class Terminal:
    """Puts a `FactoryF9p` behind a pseudo-terminal, in real time."""

    def __init__(self, receiver, link):
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        link.symlink_to(os.ttyname(self._slave))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=[receiver], daemon=True)
        self._thread.start()

    def _serve(self, receiver):
        select.select([self._master], [], [], 60)  # the log starts once somebody listens
        start_s = time.monotonic()
        while not self._stop.wait(max(start_s + receiver.now_s - time.monotonic(), 0)):
            with suppress(BlockingIOError):
                receiver.write(os.read(self._master, 4096))
            with suppress(BlockingIOError):
                os.write(self._master, receiver.read())

    def close(self):
        self._stop.set()
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)
