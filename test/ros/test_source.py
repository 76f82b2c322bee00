# SPDX-License-Identifier: Apache-2.0
"""`ubx_source` against a simulated receiver, and as a player."""

import signal
from contextlib import closing
from itertools import cycle

import pytest
from node_rig import Diagnostics, Rig, chunks_of, pairs
from simulated_receiver import FactoryF9p, SimulatedReceiver, Terminal

from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.messages.parts import ERROR, OK, WARN
from lqlc_ros.receiver.configuration import baud_complaint, interface_of
from lqlc_ros.settings import SourceSettings


@pytest.fixture(params=['serial', 'tcp'])
def receiver(request, drive, tmp_path):
    simulated = SimulatedReceiver(request.param, tmp_path, cycle(chunks_of(drive.log)))
    yield simulated
    simulated.unplug()


def test_configures_streams_and_returns_after_an_unplug(graph, receiver):
    rig = Rig(graph)
    source = graph.start(
        'ubx_source', {**receiver.parameters, 'measurement_rate_hz': 5, 'timeout_s': 2}
    )
    graph.wait(lambda: any(fix.status.status == 0 for fix in rig.fixes))
    (command,) = receiver.commands
    assert (command.identity, command.ram, command.bbr, command.flash) == ('CFG-VALSET', 1, 0, 0)
    assert (
        command.CFG_MSGOUT_UBX_RXM_RAWX_UART1,
        command.CFG_MSGOUT_UBX_RXM_SFRBX_UART1,
        command.CFG_RATE_MEAS,
    ) == (1, 1, 200)
    assert ('38400 baud cannot carry' in source.output) == ('port' in receiver.parameters)

    receiver.unplug()
    rig.expect('link', ERROR, 'no connection')
    receiver.plug_in()
    rig.expect('link', OK, 'receiving raw data')
    assert len(receiver.commands) == 2

    receiver.configured = False  # it restarts behind a port that stays open
    graph.wait(lambda: len(receiver.commands) == 3)
    rig.fixes.clear()
    graph.wait(lambda: any(fix.status.status == 0 for fix in rig.fixes))
    assert source.stop(signal.SIGTERM) == 0
    assert 'Traceback' not in source.output


@pytest.mark.parametrize(
    ('answer', 'level', 'text'),
    [('nak', WARN, '(NAK)'), ('none', WARN, '(no ACK)'), ('mute', ERROR, 'is silent')],
)
def test_refusal_and_silence_are_reported_and_outlived(graph, receiver, answer, level, text):
    receiver.answer = answer
    diagnostics = Diagnostics(graph)
    source = graph.start('ubx_source', receiver.parameters)
    diagnostics.expect('link', level, text)
    receiver.answer = 'ack'
    diagnostics.expect('link', OK, 'receiving raw data')
    assert source.stop() == 0


def test_replay_waits_for_a_subscriber_sends_every_byte_and_ends(graph, drive):
    source = graph.start('ubx_source', {'file': str(drive.log), 'rate': 200})
    graph.wait(lambda: 'waiting for a subscriber' in source.output)
    messages = graph.listen('/ubx_stream', BYTES_TYPE)
    graph.wait(lambda: source.poll() is not None and len(messages) == 120)
    assert source.returncode == 0
    assert b''.join(bytes(message.data) for message in messages) == drive.log.read_bytes()


@pytest.mark.parametrize(
    ('parameters', 'cause'),
    [
        ({}, 'exactly one of'),
        ({'file': 'absent.ubx'}, 'No such file'),
        ({'tcp': 'localhost'}, 'host:port'),
    ],
)
def test_a_bad_start_says_why(graph, parameters, cause):
    source = graph.start('ubx_source', parameters)
    assert source.wait(60) != 0
    assert cause in source.output
    assert 'Traceback' not in source.output


def test_usb_is_recognised_and_has_no_baud_limit(tmp_path):
    (tmp_path / 'by-id').symlink_to(tmp_path / 'ttyACM3')
    usb = SourceSettings(port=str(tmp_path / 'by-id'), measurement_rate_hz=10)
    assert (interface_of(usb), baud_complaint(usb)) == ('USB', None)
    assert '460800 or more' in baud_complaint(usb.updated({'interface': 'uart2'}))


def test_a_factory_set_f9p_on_a_uart_gives_every_epoch(graph, five_systems_log, tmp_path):
    receiver = FactoryF9p(five_systems_log, 'UART1', 38_400)
    rig = Rig(graph, {'nav_files': [str(five_systems_log)]})
    with closing(Terminal(receiver, tmp_path / 'ttyUSB0')):
        source = graph.start('ubx_source', {'port': str(tmp_path / 'ttyUSB0')})
        graph.wait(lambda: len(rig.fixes) >= 7)
        load = pairs(rig.expect('load', OK, 'OK'))
    assert {fix.status.status for fix in rig.fixes} == {0}
    assert (receiver.dropped, 'turns its NMEA off' in source.output) == (0, True)
    assert 50 < int(load['load_percent']) <= 100
