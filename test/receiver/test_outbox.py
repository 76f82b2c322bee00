# SPDX-License-Identifier: Apache-2.0
"""Corrections on their way to a receiver, and a base's file on its way to a topic."""

from threading import Event
from types import SimpleNamespace

import pytest
from pyrtcm import calc_crc24q
from simulated_receiver import FactoryF9p

from lqlc_ros.errors import SettingsError
from lqlc_ros.receiver import link
from lqlc_ros.receiver.base_station import rtcm_chunks
from lqlc_ros.receiver.configuration import configuration
from lqlc_ros.receiver.outbox import Outbox
from lqlc_ros.settings import SourceSettings


def rtcm_frame(size, fill):
    body = b'\xd3' + size.to_bytes(2, 'big') + bytes([fill]) * size
    return body + calc_crc24q(body).to_bytes(3, 'big')


@pytest.mark.parametrize('cut', [1, 7, 1030, 10_000])
def test_only_whole_intact_frames_are_passed_on(cut):
    frames = [rtcm_frame(*x) for x in ((1023, 0xD3), (0, 0), (19, 1), (19, 1), (1023, 2))]
    command = configuration(SourceSettings(port='tty'), nmea_off=True)
    between = command + rtcm_frame(40, 3)[:-1] + b'$GNTXT\r\n'
    data, outbox = between.join(frames) + frames[0][:500], Outbox()
    for at in range(0, len(data), cut):
        outbox.put(data[at : at + cut], 0.0)
    assert [outbox.take(1, 0.0) for _ in range(6)] == [*frames, b'']


def test_the_oldest_frames_go_when_they_pile_up_or_wait_too_long():
    outbox, frames = Outbox(), [rtcm_frame(994, n) for n in range(100)]
    outbox.put(b''.join(frames), 0.0)
    assert outbox.take(1500, 1.0) == b''.join(frames[68:70])
    outbox.put(frames[0], 9.0)
    assert (outbox.take(1e6, 10.0), outbox.passed, outbox.dropped) == (frames[0], 3, 98)


@pytest.mark.parametrize(('frames_per_s', 'fits'), [(3, True), (10, False)])
def test_a_uart_is_written_no_faster_than_it_carries(
    five_systems_log, monkeypatch, frames_per_s, fits
):
    receiver, outbox, stop = FactoryF9p(five_systems_log, 'UART1', 38_400), Outbox(), Event()
    written, configure, read = [], receiver.write, receiver.read

    def read_while_corrections_arrive():
        if receiver.now_s % 1 == 0:
            outbox.put(rtcm_frame(994, 1) * frames_per_s, receiver.now_s)
        if receiver.now_s > 19.95:
            stop.set()
        return read()

    receiver.read = read_while_corrections_arrive
    receiver.write = lambda data: written.append(data) if data[0] == 0xD3 else configure(data)
    monkeypatch.setattr(link, 'open_port', lambda _: receiver)
    monkeypatch.setattr(link, 'time', SimpleNamespace(monotonic=lambda: receiver.now_s))
    ignore = [].append
    outlet = link.Outlet(ignore, lambda *_: None, stop, lambda *_: None, outbox)
    link.stream(SourceSettings(port='/dev/ttyUSB0'), outlet)
    assert max(map(len, written)) <= 2000
    assert 60 <= len(b''.join(written)) / 1000 <= 3.84 * 20.5
    assert (outbox.dropped == 0, receiver.dropped) == (fits, 0)


def test_a_bases_file_is_replayed_by_its_epochs(drive):
    path = drive.log.with_suffix('.base.rtcm3')
    chunks = list(rtcm_chunks(path))
    assert b''.join(chunk.data for chunk in chunks) == path.read_bytes()
    tows_s = [chunk.tow_s for chunk in chunks if chunk.tow_s is not None]
    assert tows_s == [tows_s[0] + second for second in range(len(tows_s))]
    assert len(tows_s) >= 120


@pytest.mark.parametrize('values', [{'file': 'log.ubx'}, {'port': 'tty', 'rtcm': True}])
def test_corrections_need_a_receiver_to_go_to(values):
    with pytest.raises(SettingsError, match='Set it on the lqlc node'):
        SourceSettings(corrections_topic='rtcm', **values)
