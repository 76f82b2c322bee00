# SPDX-License-Identifier: Apache-2.0
"""A base's RTCM and a rover's UBX, from other processes, and the faults on the way."""

import gzip
import sys
from array import array
from pathlib import Path

import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows
from node_rig import Rig, chunks_of, fixes_m, pairs
from pynmeagps import NMEAReader

from lqlc_ros.formats.drivers.rtcm import MAVROS_TYPE, RTCM_MSGS_TYPE, RTCM_TYPES
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.formats.rtcm.encoder import station_frame
from lqlc_ros.formats.rtcm.frames import message_number
from lqlc_ros.gnss.station import Station
from lqlc_ros.messages.parts import ERROR, NAV_SAT_FIX, OK, STALE, WARN
from lqlc_ros.receiver.outbox import WholeFrames
from lqlc_ros.simulation.base import base_ecef_m, simulate_base
from lqlc_ros.simulation.drive import Scenario

PATIENT = {'corrections.topic': '/rtcm', 'input.timeout_s': 100}
GGA_LISTENER = """
import time, rclpy
from nmea_msgs.msg import Sentence
rclpy.init()
node = rclpy.create_node('client')
node.create_subscription(Sentence, '/lqlc/gga', lambda x: print(x.sentence, end=''), 100)
while not node.count_publishers('/lqlc/gga'):
    time.sleep(0.05)
print('matched')
rclpy.spin(node)
"""


@pytest.fixture
def base(drive):
    return drive.log.with_suffix('.base.rtcm3')


def start_client(graph, data, kind, *options, topic='/rtcm'):
    (path := graph.folder / 'sent.rtcm3').write_bytes(data)
    script = Path(__file__).with_name('rtcm_process.py')
    return graph.run(sys.executable, script, path, topic, kind, *options)


def wait_for_bytes(rig, count):
    """Two topics keep no order between them, so the rover waits until the base has arrived."""
    rig.wait_for('corrections', lambda status: pairs(status)['bytes'] == str(count))


def assert_offline_result(rig, lqlc, rover, base):
    """Compare positions, modes and ages with `lqlc solve`, and give the filter's modes."""
    for topic, key, flags in (
        ('fix', 'mode', []),
        ('filtered/fix', 'filtered_mode', ['--filtered']),
    ):
        text = lqlc('solve', rover, '--base', base, *flags).out
        rows, fixes = csv_rows(text), rig.out[topic]
        rig.graph.wait(lambda: len(fixes) == len(rig.out['epoch']) == len(rows))  # noqa: B023
        assert_same_fixes(fixes_m(fixes), csv_ecef(text))
        summaries = [pairs(message.status[0]) for message in rig.out['epoch']]
        modes = [row['mode'] if row['lat_deg'] else '' for row in rows]
        assert [summary[key] for summary in summaries] == modes
        assert [fix.status.status for fix in fixes] == [
            {'': -1, 'single': 0}.get(mode, 2) for mode in modes
        ]
        age_s = float(summaries[-1]['correction_age_s'])
        assert age_s == pytest.approx(float(rows[-1]['correction_age_s']), abs=0.01)
    return set(modes)


@pytest.mark.parametrize('kind', RTCM_TYPES)
def test_each_type_gives_the_offline_result(drivers, lqlc, drive, base, kind):
    rig = Rig(drivers, PATIENT)
    start_client(drivers, base.read_bytes(), kind)
    wait_for_bytes(rig, base.stat().st_size)
    rig.send(chunks_of(drive.log))
    assert 'fixed' in assert_offline_result(rig, lqlc, drive.log, base)
    values = pairs(rig.expect('corrections', OK, 'in use'))
    assert values['mode'] == pairs(rig.out['epoch'][-1].status[0])['filtered_mode']
    assert abs(float(values['age_s'])) < 1 < float(values['baseline_m'])
    assert int(values['common_satellites']) > 5
    assert values['station'].isdecimal()


def test_a_client_may_restart_with_another_type_and_reliability(drivers, lqlc, drive, base):
    rig, chunks, data = Rig(drivers, PATIENT), chunks_of(drive.log), base.read_bytes()
    cut = len(data) * 6 // 10
    client = start_client(drivers, data[:cut], MAVROS_TYPE)
    wait_for_bytes(rig, cut)
    rig.send(chunks[:60])
    client.stop()
    start_client(drivers, data[cut:], RTCM_MSGS_TYPE, '--best-effort')
    wait_for_bytes(rig, len(data))
    rig.send(chunks[60:])
    assert_offline_result(rig, lqlc, drive.log, base)


def test_a_real_pair_from_two_players_gives_the_offline_result(graph, lqlc, data, tmp_path):
    folder, rover, base = data / 'ubx-galway-m8p-pair', tmp_path / 'r.ubx', tmp_path / 'b.rtcm3'
    rover.write_bytes(b''.join(chunks_of(next(folder.glob('rover*')))[:240]))
    mixed = gzip.decompress(next(folder.glob('base*')).read_bytes())
    base.write_bytes(b''.join(frame for frame, _ in WholeFrames().feed(mixed)))
    rig = Rig(graph, {**PATIENT, 'corrections.topic': 'rtcm_stream'})
    player = {'file': str(base), 'rtcm': True, 'rate': 2000}
    graph.start('ubx_source', player, '-r', '__node:=base_source')
    wait_for_bytes(rig, base.stat().st_size)
    graph.start('ubx_source', {'file': str(rover), 'rate': 100})
    assert assert_offline_result(rig, lqlc, rover, base) & {'float', 'fixed'}


def test_diagnostics_follow_a_bases_life(graph, drive, base):
    topic, chunks = '/base/ubx_stream', chunks_of(drive.log)  # named like a rover's
    parameters = {'corrections.topic': topic, 'corrections.max_age_s': 5, 'input.timeout_s': 0.5}
    rig, sent = Rig(graph, parameters), []
    frames = WholeFrames().feed(base.read_bytes())

    def send(data):
        sent.append(len(data))
        output.publish(output.msg_type(data=array('B', data)))

    def expect_while_sending(data, level, text):
        timer = graph.node.create_timer(0.1, lambda: send(data))
        rig.expect('corrections', level, text)
        graph.node.destroy_timer(timer)

    other = graph.publisher('/radio/rtcm', BYTES_TYPE)
    status = rig.expect('corrections', ERROR, 'There is RTCM on /radio/rtcm')
    assert status.message.startswith(f'nothing publishes {topic}')
    graph.node.destroy_publisher(other)
    output = graph.publisher(topic, BYTES_TYPE)
    graph.wait(output.get_subscription_count)
    rig.expect('corrections', WARN, f'{topic} is silent')
    expect_while_sending(chunks[50], STALE, 'no current measurements')
    assert not rig.fixes
    rig.send(chunks[:40])
    expect_while_sending(chunks[50], ERROR, 'carries no RTCM 3')
    position = next(frame for frame, payload in frames if message_number(payload) in (1005, 1006))
    expect_while_sending(position, ERROR, 'carries no usable observations')
    rig.expect('corrections', ERROR, f'{topic} is silent')

    assert rig.set('input.timeout_s', 100.0).successful
    send(b''.join(frame for frame, _ in frames[: len(frames) // 2]))
    wait_for_bytes(rig, sum(sent))
    rig.send(chunks[40:50])
    rig.expect('corrections', OK, 'in use')
    assert 'ignoring' not in rig.expect('input', OK).message
    rig.send(chunks[50:])
    assert float(pairs(rig.expect('corrections', ERROR, 'old'))['age_s']) > 5
    assert [fix.status.status for fix in (rig.fixes[39], rig.fixes[49], rig.fixes[-1])] == [0, 2, 0]
    assert rig.get('datum').double_array_value[0] in [fix.latitude for fix in rig.fixes]


def test_a_step_of_the_base_and_the_obstacle_to_a_fix_are_told(drivers, drive):
    rig, chunks = Rig(drivers, PATIENT), chunks_of(drive.log)
    scenario, far_m = Scenario(duration_s=120), (20e3, 0, -30)
    true, moved = (
        station_frame(Station(1, tuple(base_ecef_m(scenario, far_m) + x))) for x in (0, 1)
    )
    seconds = list(simulate_base(scenario, far_m))
    data = b''.join(seconds[:50]) + b''.join(seconds[50:]).replace(true, moved)
    start_client(drivers, data, BYTES_TYPE)
    wait_for_bytes(rig, len(data))
    rig.send(chunks[:90])
    rig.expect('corrections', WARN, 'position stepped by 1.732 m')
    rig.send(chunks[90:])
    values = pairs(rig.expect('corrections', OK, 'in use (float)'))
    assert values['why_not_fixed'].startswith(('the distance', 'most carrier phases have just'))


def test_a_missing_position_is_first_waited_for_and_then_an_error(drivers, drive, base):
    rig, chunks = Rig(drivers, PATIENT), chunks_of(drive.log)
    frames = WholeFrames().feed(base.read_bytes())
    data = b''.join(x for x, payload in frames if message_number(payload) not in (1005, 1006))
    rig.send(chunks[:40])
    rig.graph.wait(lambda: len(rig.fixes) == 40)
    start_client(drivers, data, BYTES_TYPE)
    wait_for_bytes(rig, len(data))
    rig.send(chunks[40:70])
    rig.expect('corrections', WARN, "waiting for the base's position")
    rig.send(chunks[70:80])
    rig.expect('corrections', ERROR, "the base's position is missing")


def test_corrections_that_were_not_asked_for_are_only_pointed_to(drivers, drive, base):
    rig = Rig(drivers)
    own_output = drivers.publisher('/rtcm', BYTES_TYPE)  # from the node that publishes the rover
    start_client(drivers, base.read_bytes(), RTCM_MSGS_TYPE, topic='/ntrip_client/rtcm')
    rig.send(chunks_of(drive.log)[:60])
    rig.expect('corrections', OK, 'RTCM on /ntrip_client/rtcm. Set corrections.topic')
    assert rig.fixes[-1].status.status == 0
    assert drivers.node.count_subscribers('/ntrip_client/rtcm') == 0
    assert own_output.get_subscription_count() == drivers.node.count_publishers('/lqlc/gga') == 0


def test_a_wrong_type_and_a_missing_message_package_are_named(graph, message_packages, request):
    rig = Rig(graph, PATIENT)  # started before the packages are put on the path
    rig.expect('corrections', WARN, 'waiting for corrections on /rtcm')
    wrong = graph.publisher('/rtcm', NAV_SAT_FIX)
    rig.expect('corrections', ERROR, 'has the type sensor_msgs/msg/NavSatFix')
    graph.node.destroy_publisher(wrong)
    start_client(request.getfixturevalue('drivers'), b'', MAVROS_TYPE)
    rig.expect('corrections', ERROR, 'needs the message package mavros_msgs')


@pytest.mark.parametrize(
    ('parameters', 'cause'),
    [
        (
            {'corrections.topic': '/ubx_stream', 'input.topic': 'ubx_stream'},
            "the rover's own topic",
        ),
        ({'corrections.topic': 'no such name'}, 'corrections.topic must be a topic name'),
    ],
)
def test_a_bad_topic_stops_the_start(graph, parameters, cause):
    node = graph.start('lqlc_node', parameters)
    assert node.wait(60) == 2
    assert cause in node.output


def test_the_position_is_reported_every_five_seconds_once_there_is_one(drivers, drive):
    rig, client = Rig(drivers, PATIENT), drivers.run(sys.executable, '-uc', GGA_LISTENER)
    drivers.wait(lambda: 'matched' in client.output)
    rig.send(chunks_of(drive.log)[:60])
    expected = [fix for fix in rig.out['filtered/fix'] if fix.status.status == 0][::5]
    drivers.wait(lambda: client.output.count('*') == len(expected))
    reports = [NMEAReader.parse(line) for line in client.output.splitlines() if '*' in line]
    assert [x.lat for x in reports] == pytest.approx([x.latitude for x in expected], abs=2e-7)
