# SPDX-License-Identifier: Apache-2.0
"""`ntrip_source` and a caster on loopback."""

from base64 import b64encode
from pathlib import Path

import numpy as np
import pytest
from message_packages import load_package
from node_rig import Diagnostics
from ntrip_rig import Caster

from lqlc_ros.formats.drivers.rtcm import RTCM_MSGS_TYPE, rtcm_bytes
from lqlc_ros.formats.rtcm.encoder import frame
from lqlc_ros.messages.gga import SENTENCE
from lqlc_ros.messages.parts import ERROR, OK, WARN

FRAME = frame(b'\x3e\xd0' + bytes(17))
GGA = '$GPGGA,000000.00,2218.00,N,11410.20,E,1,09,1.0,10.0,M,0.0,M,,*'
GGA += f'{np.bitwise_xor.reduce(list(GGA[1:-1].encode())):02X}\r\n'


@pytest.fixture
def caster(drivers, message_packages):
    for package in ('rtcm_msgs', 'nmea_msgs'):
        load_package(message_packages, package)
    # A namespace package, so it gives way to an installed one.
    drivers.prepend('PYTHONPATH', Path(__file__).with_name('stand_ins'))
    with Caster(drivers) as running:
        yield running


def start(graph, caster, **parameters):
    address = {'host': '127.0.0.1', 'port': caster.port, 'mountpoint': 'BASE'}
    return graph.start('ntrip_source', {**address, **parameters})


def expect_corrections(graph, connection, received):
    received.clear()
    for _ in range(150):
        connection.sendall(FRAME)
        if graph.spin(0.2, lambda: received):
            break
    assert rtcm_bytes(received[0]).startswith(FRAME)


def test_only_the_caster_gets_the_password(graph, caster):
    from rcl_interfaces.srv import GetParameters, ListParameters

    def ask(kind, service, **fields):
        client = graph.node.create_client(kind, f'/ntrip_client/{service}')
        graph.wait(client.service_is_ready)
        # DDS may lose a request that is sent just as the service appears.
        answers = (client.call_async(kind.Request(**fields)) for _ in range(20))
        return next(x for x in answers if graph.spin(2, x.done)).result()

    events = graph.listen('/parameter_events', 'rcl_interfaces/msg/ParameterEvent')
    diagnostics = Diagnostics(graph)
    node = start(graph, caster, authenticate=True, username='me', password='hunter2')
    caster.answer(b'HTTP/1.0 401 Unauthorized\r\n\r\n')
    assert b'Basic ' + b64encode(b'me:hunter2') in caster.requests[0]
    status = diagnostics.expect('caster', ERROR, 'login')
    names = ask(ListParameters, 'list_parameters').result.names
    values = ask(GetParameters, 'get_parameters', names=names).values
    by_name = ask(GetParameters, 'get_parameters', names=['password'])
    assert node.stop() == 0
    assert 'hunter2' not in repr([values, by_name, events, status, node.output])
    settings = dict(zip(names, values, strict=True))
    assert settings['username'].string_value == 'me'
    assert settings['reconnect_attempt_wait_seconds'].double_value == 10


def test_corrections_come_back_after_each_kind_of_silence(graph, caster):
    received, diagnostics = graph.listen('/rtcm', RTCM_MSGS_TYPE), Diagnostics(graph)
    start(graph, caster, rtcm_timeout_seconds=1.5, reconnect_attempt_wait_seconds=0)
    assert caster.read(caster.answer()) == b''  # silent from the start, so the node hangs up
    assert b'Authorization' not in caster.requests[0]
    expect_corrections(graph, link := caster.answer(), received)
    assert caster.read(link) == b''  # silent later
    link = caster.answer()
    diagnostics.expect('caster', WARN, 'sends no corrections')
    assert caster.read(link) == b''  # and still silent on the next call
    link = caster.answer()
    graph.node.create_timer(0.2, lambda: link.sendall(FRAME))
    diagnostics.expect('caster', OK)
    graph.spin(3)
    status = diagnostics.expect('caster', OK)
    assert {x.key: x.value for x in status.values}['calls'] == '4'


def test_a_network_service_gets_the_position_on_each_call(graph, caster):
    received, reports = graph.listen('/rtcm', RTCM_MSGS_TYPE), graph.publisher('/nmea', SENTENCE)
    start(graph, caster, reconnect_attempt_wait_seconds=0)
    link = caster.answer()
    graph.wait(reports.get_subscription_count)
    graph.spin(0.5)
    reports.publish(reports.msg_type(sentence=GGA))
    assert caster.read(link) == GGA.encode()
    link.close()
    link = caster.answer()
    assert caster.read(link) == GGA.encode()
    expect_corrections(graph, link, received)


def test_no_fault_brings_the_next_call_sooner(graph, caster):
    start(graph, caster, rtcm_timeout_seconds=0.1, reconnect_attempt_wait_seconds=1)
    caster.answer()
    caster.answer().close()
    caster.answer(b'SOURCETABLE 200 OK\r\n')
    caster.answer()
    assert np.diff(caster.calls_s).min() >= 1  # load can only lengthen these


@pytest.mark.parametrize(
    ('parameters', 'remedy'),
    [({'host': ''}, 'Set host'), ({'authenticate': True}, 'needs a username')],
)
def test_a_setting_that_cannot_work_is_named(graph, caster, parameters, remedy):
    node = start(graph, caster, **parameters)
    assert node.wait(60) == 2
    assert remedy in node.output


def test_a_missing_library_is_named(graph, tmp_path):
    (tmp_path / 'ntrip_client.py').touch()  # hides an installed one
    graph.prepend('PYTHONPATH', tmp_path)
    node = graph.start('ntrip_source', {'host': '127.0.0.1'})
    assert node.wait(60) == 1
    assert 'apt install ros-$ROS_DISTRO-ntrip-client' in node.output
