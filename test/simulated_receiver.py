# SPDX-License-Identifier: Apache-2.0
"""A simulated receiver on a pseudo-terminal or loopback TCP. It parses with pyubx2."""

import os
import pty
import select
import socket
import threading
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
