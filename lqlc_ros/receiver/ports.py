# SPDX-License-Identifier: Apache-2.0
"""A serial port or a TCP connection, behind one small interface."""

import errno
import socket
from typing import Protocol

import serial

from lqlc_ros.settings import SourceSettings

POLL_S = 0.1
_CONNECT_S = 1.0
_READ_BYTES = 16_384


class Port(Protocol):
    """A two-way byte stream, whose methods raise OSError once the other end is gone."""

    def read(self) -> bytes:
        """Give what has arrived, waiting at most `POLL_S`."""

    def write(self, data: bytes) -> None:
        """Send everything."""

    def close(self) -> None:
        """Release the device or the socket."""


class _Serial:
    def __init__(self, device: str, baud: int) -> None:
        try:
            self._port = serial.Serial(
                device, baud, timeout=POLL_S, write_timeout=1, exclusive=True
            )
        except ValueError as error:
            raise OSError(errno.EINVAL, str(error)) from error

    def read(self) -> bytes:
        first = self._port.read(1)
        return first + self._port.read(self._port.in_waiting)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class _Tcp:
    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.create_connection(address, _CONNECT_S)
        self._socket.settimeout(POLL_S)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_READ_BYTES)
        except TimeoutError:
            return b''
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, 'the other end closed the connection')
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


def open_port(settings: SourceSettings) -> Port:
    """Open the serial port or the TCP connection that the settings name.

    Raises:
        OSError: That is not possible now.
    """
    return _Tcp(settings.address) if settings.tcp else _Serial(settings.port, settings.baud)


def remedy(error: OSError) -> str:
    """Suggest what to do about a failed connection."""
    return {
        errno.EACCES: 'Add your user to the dialout group',
        errno.ENOENT: 'Plug the receiver in, or look for its name in /dev/serial/by-id',
        errno.EBUSY: 'Stop the other program that has the port',
        errno.EAGAIN: 'Stop the other program that has the port',
        errno.ECONNREFUSED: 'Start the server, or check the address',
    }.get(error.errno or 0, 'Check the cable and the address')
