# SPDX-License-Identifier: Apache-2.0
"""`ubx_source` listening to a base station, and passing corrections on to a receiver."""

import os
import select
from array import array
from contextlib import suppress
from itertools import cycle

import pytest
from node_rig import Diagnostics, chunks_of, pairs
from pyubx2 import GET, UBXMessage
from simulated_receiver import SimulatedReceiver

from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.messages.parts import ERROR, OK
from lqlc_ros.receiver.base_station import rtcm_chunks
from lqlc_ros.receiver.configuration import configuration
from lqlc_ros.settings import SourceSettings

COMMAND = configuration(SourceSettings(tcp='127.0.0.1:1'), nmea_off=False)
ACK = UBXMessage('ACK', 'ACK-ACK', GET, clsID=6, msgID=0x8A).serialize()


class Device(SimulatedReceiver):
    """Sends `chunks` from the start, acknowledges a configuration, and keeps all that it hears."""

    def __init__(self, transport, folder, chunks):
        self.heard, self.chunks = b'', chunks
        super().__init__(transport, folder, [])

    def _talk(self, descriptor):
        while not self._stop.wait(0.03):
            data = b''
            if select.select([descriptor], [], [], 0)[0] and not (
                data := os.read(descriptor, 9999)
            ):
                return
            self.heard += data
            with suppress(BlockingIOError):
                os.write(descriptor, ACK * (COMMAND in data) + next(self.chunks))


@pytest.fixture(params=['serial', 'tcp'])
def device(request, drive, tmp_path):
    simulated = Device(request.param, tmp_path, cycle(chunks_of(drive.log)))
    yield simulated
    simulated.unplug()


@pytest.fixture
def base_chunks(drive):
    return [chunk.data for chunk in rtcm_chunks(drive.log.with_suffix('.base.rtcm3'))]


def test_a_radio_is_only_listened_to(graph, device, base_chunks):
    diagnostics, messages = Diagnostics(graph), graph.listen('/rtcm_stream', BYTES_TYPE)
    source = graph.start('ubx_source', {**device.parameters, 'rtcm': True, 'timeout_s': 0.1})
    diagnostics.expect('link', ERROR, 'sends data but no RTCM 3')
    device.chunks = cycle(base_chunks)
    diagnostics.expect('link', OK, 'receiving RTCM 3')
    wanted = b''.join(base_chunks[10:60])
    graph.wait(lambda: wanted in b''.join(bytes(message.data) for message in messages))
    assert (device.heard, graph.node.count_publishers('/ubx_stream')) == (b'', 0)
    assert source.stop() == 0
    assert 'RAWX' not in source.output
    assert 'reconnecting' not in source.output


def test_corrections_reach_the_receiver_also_after_an_unplug(graph, device, base_chunks):
    diagnostics = Diagnostics(graph)
    parameters = {**device.parameters, 'baud': 460_800, 'corrections.topic': 'rtcm'}
    source = graph.start('ubx_source', parameters)
    output = graph.publisher('/rtcm', BYTES_TYPE)
    graph.wait(output.get_subscription_count)
    graph.spin(0.5)  # the other side of a match can lag ours

    def send(data):
        for at in range(0, len(data), 333):
            output.publish(output.msg_type(data=array('B', data[at : at + 333])))

    first, second = b''.join(base_chunks[:2]), b''.join(base_chunks[2:4])
    diagnostics.expect('link', OK, 'receiving raw data')
    send(b'$GNTXT\r\n' + first + second[:9])
    graph.wait(lambda: first in device.heard.replace(COMMAND, b''))
    device.unplug()
    diagnostics.expect('link', ERROR, 'no connection')
    device.plug_in()
    diagnostics.expect('link', OK, 'receiving raw data')
    send(second[9:])  # the rest of a frame that began before the unplug
    graph.wait(lambda: second in device.heard.replace(COMMAND, b''))
    assert device.heard.replace(COMMAND, b'') == first + second
    assert device.heard.count(COMMAND) >= 2
    assert pairs(diagnostics.expect('corrections', OK))['dropped'] == '0'
    assert source.stop() == 0


@pytest.mark.parametrize(
    ('suffix', 'rtcm', 'cause'),
    [('.ubx', True, 'is not a file of RTCM 3'), ('.base.rtcm3', False, 'rtcm set to true')],
)
def test_a_file_of_the_other_kind_is_refused(graph, drive, suffix, rtcm, cause):
    source = graph.start('ubx_source', {'file': str(drive.log.with_suffix(suffix)), 'rtcm': rtcm})
    assert source.wait(60) == 1
    assert cause in source.output
