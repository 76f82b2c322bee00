# SPDX-License-Identifier: Apache-2.0
"""The link to a simulated factory-set F9P that drops what its baud rate cannot carry."""

from threading import Event
from types import SimpleNamespace

import pytest
from helpers import solve
from simulated_receiver import FactoryF9p, epochs_of

from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.receiver import link
from lqlc_ros.receiver.configuration import baud_complaint, interface_of
from lqlc_ros.receiver.load import needed_baud
from lqlc_ros.settings import SourceSettings

STREET = 'ubx-hk-f9p-2024/COM18___9600_240925_072456.ubx'
OPEN_SKY = 'ubx-japan-5gnss/20230919-114418.ubx'


@pytest.fixture
def run(data, monkeypatch):
    """Give a function that streams for 35 simulated seconds."""

    def stream(log, other_bytes=0, **values):
        settings = SourceSettings(**{'port': '/dev/ttyUSB0', **values})
        receiver = FactoryF9p(data / log, interface_of(settings), settings.baud, other_bytes)
        monkeypatch.setattr(link, 'open_port', lambda _: receiver)
        monkeypatch.setattr(link, 'time', SimpleNamespace(monotonic=lambda: receiver.now_s))
        chunks, complaints, stop = [], [], Event()

        def send(chunk):
            chunks.append(chunk)
            if receiver.now_s > 35:
                stop.set()

        outlet = link.Outlet(send, lambda *_: None, stop, lambda text, _: complaints.append(text))
        link.stream(settings, outlet)
        return receiver, b''.join(chunks), complaints

    return stream


@pytest.mark.parametrize('log', [STREET, OPEN_SKY])
@pytest.mark.parametrize('port', ['/dev/ttyACM0', '/dev/ttyUSB0'])
def test_the_defaults_lose_nothing(run, log, port):
    receiver, stream, complaints = run(log, port=port)
    assert (receiver.dropped, set(complaints)) == (0, {''})
    assert solve(UbxDecoder().feed(stream)).fix.has_fix[-1]
    assert (b'$GN' in stream[-10_000:]) == ('ACM' in port)
    assert baud_complaint(SourceSettings(port=port)) is None


@pytest.mark.parametrize(('baud', 'rate_hz'), [(115_200, 4), (230_400, 8), (460_800, 18)])
def test_the_documented_rates_lose_nothing(run, baud, rate_hz):
    receiver, _, complaints = run(OPEN_SKY, baud=baud, measurement_rate_hz=rate_hz)
    assert receiver.sent > 34 * rate_hz
    assert (receiver.dropped, set(complaints)) == (0, {''})
    assert not baud_complaint(SourceSettings(port='tty', baud=baud, measurement_rate_hz=rate_hz))


@pytest.mark.parametrize(
    ('values', 'enough'),
    [
        ({'keep_nmea': True}, 115_200),
        ({'measurement_rate_hz': 5}, 230_400),
        ({'measurement_rate_hz': 5, 'baud': 115_200}, 230_400),
    ],
)
def test_too_slow_a_link_is_foretold_and_measured(run, values, enough):
    receiver, _, complaints = run(OPEN_SKY, **values)
    assert receiver.dropped > 0
    assert 'cannot carry' in complaints[-1]
    assert f'{enough} or more' in complaints[-1]
    assert f'{enough} or more' in baud_complaint(SourceSettings(port='tty', **values))


def test_nmea_stays_where_there_is_room_and_goes_when_other_messages_take_it(run):
    receiver, _, complaints = run(STREET, baud=115_200)
    assert (receiver.values['UART1OUTPROT_NMEA'], set(complaints)) == (1, {''})
    receiver, _, complaints = run(STREET, other_bytes=2000, baud=115_200)
    assert (receiver.values['UART1OUTPROT_NMEA'], complaints[-1]) == (0, '')
    assert any('cannot carry' in text for text in complaints)


def test_missing_epochs_are_noticed_behind_a_tcp_server(run):
    _, _, complaints = run(OPEN_SKY, port='', tcp='127.0.0.1:1', measurement_rate_hz=5)
    assert 'epochs are missing' in complaints[-1]


@pytest.mark.parametrize('log', [STREET, OPEN_SKY, 'ubx-hk-f9p-2025/walk_20251027_0124.ubx'])
def test_the_budget_covers_real_logs(data, log):
    epochs = epochs_of(data / log)
    nmea, subframes, rawx = (
        sum(len(x if isinstance(x, bytes) else b''.join(x)) for x in part) / len(epochs)
        for part in zip(*epochs, strict=True)
    )
    for rate_hz in (1, 5, 10):
        raw_baud = 10 * ((rawx + 100) * rate_hz + subframes)
        assert raw_baud <= needed_baud(rate_hz, nmea=False) < 1.7 * raw_baud  # a street needs less
        assert raw_baud + 10 * nmea * rate_hz <= needed_baud(rate_hz, nmea=True)
