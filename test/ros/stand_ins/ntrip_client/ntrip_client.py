# SPDX-License-Identifier: Apache-2.0
"""What `ntrip_source` uses of ntrip_client, which PyPI lacks. The real one wins if installed."""

import socket
from base64 import b64encode
from select import select
from types import SimpleNamespace


class NTRIPClient:
    def __init__(self, host, port, mountpoint, username, password, **_):
        self.nmea_parser = SimpleNamespace()
        self._address, self._link = (host, port), socket.socket()
        self._lines = [f'GET /{mountpoint} HTTP/1.0']
        if username is not None:
            login = b64encode(f'{username}:{password}'.encode()).decode()
            self._lines.append(f'Authorization: Basic {login}')

    def connect(self):
        if self._link.connect_ex(self._address):
            return False
        self._link.sendall('\r\n'.join([*self._lines, '', '']).encode())
        return self._link.recv(1000).startswith(b'ICY 200')

    def reconnect(self):
        raise AssertionError('the real one would call again at once')

    def disconnect(self):
        self._link.close()

    def send_nmea(self, sentence):
        self._link.sendall(f'{sentence.strip()}\r\n'.encode())

    def recv_rtcm(self):
        if not select([self._link], [], [], 0)[0]:
            return []
        if not (data := self._link.recv(10_000)):
            self.reconnect()
        return [data]
