# SPDX-License-Identifier: Apache-2.0
"""A base station's RTCM 3, from a radio, a server or a file. Nothing is ever sent to it."""

import time
from collections.abc import Iterator
from pathlib import Path

from lqlc_ros.errors import InputError
from lqlc_ros.files.streams import read_chunks
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.rtcm.frames import FrameScanner, holds_a_frame
from lqlc_ros.formats.ubx.replay import MAX_CHUNK_BYTES, TimedChunk
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.messages.parts import ERROR, OK
from lqlc_ros.receiver.outbox import WholeFrames
from lqlc_ros.receiver.outlet import Outlet
from lqlc_ros.receiver.ports import Port
from lqlc_ros.settings import SourceSettings

_SLOWEST_BASE_S = 30.0  # between epochs
_PATIENCE_BYTES = 8192  # without a frame; a base may mix in NMEA or UBX


def listen(port: Port, settings: SourceSettings, outlet: Outlet) -> None:
    """Pass bytes on. Return when told to stop, or when the line has been silent for too long."""
    name, scanner = settings.tcp or settings.port, FrameScanner()
    heard_s, other_bytes = time.monotonic(), 0
    while not outlet.stop.is_set():
        if data := port.read():
            heard_s = time.monotonic()
            outlet.send(data)
            if list(scanner.feed(data)):
                other_bytes = 0
                outlet.report(OK, f'receiving RTCM 3 from {name}')
            elif (other_bytes := other_bytes + len(data)) > _PATIENCE_BYTES:
                outlet.report(
                    ERROR,
                    f"{name} sends data but no RTCM 3. Check the baud rate, and the base's "
                    'output messages',
                )
        elif time.monotonic() - heard_s > _SLOWEST_BASE_S + settings.timeout_s:
            outlet.report(
                ERROR,
                f'{name} is silent. Check the base station and the radio; an NTRIP caster needs '
                'ntrip.launch.xml instead; reconnecting',
            )
            return


def check_rtcm_file(path: Path) -> None:
    """Make sure that a file has something to replay.

    Raises:
        InputError: It cannot be read, or holds no RTCM 3.
    """
    if path.is_file() and any(map(holds_a_frame, read_chunks(path))):
        return
    raise InputError(f"{path} is not a file of RTCM 3. Give a base's stream, or set rtcm to false.")


def rtcm_chunks(path: Path) -> Iterator[TimedChunk]:
    """Yield a file's RTCM 3 frames, in chunks that each end with an epoch."""
    frames, decoder, held = WholeFrames(), RtcmDecoder(), b''
    for block in read_chunks(path):
        for frame, payload in frames.feed(block):
            held += frame
            epochs = [item for item in decoder.decode(payload) if isinstance(item, Epochs)]
            if epochs or len(held) >= MAX_CHUNK_BYTES:
                tow_s = float(epochs[-1].header['tow_s'][-1]) if epochs else None
                yield TimedChunk(held, [], tow_s, 0)
                held = b''
    if held:
        yield TimedChunk(held, [], None, 0)
