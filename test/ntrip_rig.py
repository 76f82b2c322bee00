# SPDX-License-Identifier: Apache-2.0
"""A caster on loopback, which the test works by hand."""

import socket
import time
from contextlib import ExitStack
from select import select


class Caster(ExitStack):
    def __init__(self, graph):
        super().__init__()
        self._graph = graph
        self._server = self.enter_context(socket.create_server(('127.0.0.1', 0)))
        self.port = self._server.getsockname()[1]
        self.requests, self.calls_s = [], []

    def read(self, connection):
        self._graph.wait(lambda: select([connection], [], [], 0)[0])
        return connection.recv(1000)

    def answer(self, reply=b'ICY 200 OK\r\n'):
        """Wait for the next call, and give its connection."""
        self._graph.wait(lambda: select([self._server], [], [], 0)[0])
        connection = self.enter_context(self._server.accept()[0])
        self.requests.append(self.read(connection))
        self.calls_s.append(time.monotonic())
        connection.sendall(reply)
        return connection
