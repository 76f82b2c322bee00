# SPDX-License-Identifier: Apache-2.0
"""The launch files, checked against the built package and run where `ros2 launch` exists."""

import os
import re
import socket
import time
from base64 import b64encode
from contextlib import closing
from itertools import cycle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from heading_messages import compass, turned
from helpers import assert_same_fixes, need, solve
from node_rig import chunks_of, fixes_m
from pose_arrays import places_of, stamps_of, yaw_errors_rad
from robot_messages import imu
from robot_rig import LiveRobot
from robot_rows import CAR, MOWER, START_NS, chunks, serialised, truth
from simulated_receiver import FactoryF9p, SimulatedReceiver, Terminal

from benchmarks.data_sets import ROOT
from lqlc_ros import Settings, read
from lqlc_ros.files.parameter_files import read_parameter_file
from lqlc_ros.formats.drivers.heading import IMU_TYPE
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.parts import NAV_SAT_FIX
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.messages.views import VIEW_TOPICS
from lqlc_ros.receiver.base_station import rtcm_chunks
from lqlc_ros.settings import RelaySettings, SourceSettings

pytestmark = pytest.mark.ros

NAMES = sorted(path.name for path in (ROOT / 'launch').glob('*.xml'))
OURS = {'lqlc_node': Settings(), 'ubx_source': SourceSettings(), 'datum_relay': RelaySettings()}
THEIRS = {
    'ublox_dgnss_node': {'ublox_dgnss_node'},
    'robot_localization': {'ekf_node', 'navsat_transform_node'},
    'rviz2': {'rviz2'},
}


def variables_in(*texts):
    return set(re.findall(r"(?:\$\(var |given\['|LaunchConfiguration\(')(\w+)[)']", ''.join(texts)))


@pytest.mark.parametrize('name', NAMES)
def test_programs_parameters_and_files_exist(workspace, name):
    share = workspace.prefix / 'share' / 'lqlc_ros'
    launch = ElementTree.parse(share / 'launch' / name).getroot()
    defaults = {arg.get('name'): arg.get('default', 'required') for arg in launch.findall('arg')}
    assert {'namespace', 'params_file'} <= defaults.keys()
    included = [x.get('file').replace('$(dirname)/', '') for x in launch.iter('include')]
    texts = [(share / 'launch' / file).read_text() for file in (name, *included)]
    for include, text in zip(launch.iter('include'), texts[1:], strict=True):
        assert all(f'<arg name="{x.get("name")}"' in text for x in include)
    lets = {x.get('name'): x.get('value') for x in launch.iter('let')}
    own = lets.keys() | defaults.keys()
    assert own <= variables_in(*texts)
    # An included XML file declares its own variables, and has its own turn here.
    assert variables_in(texts[0], *(x for x in texts if not x.startswith('<launch>'))) <= own

    def resolve(text):
        text = re.sub(r'\$\(var (\w+)\)', lambda match: {**lets, **defaults}[match[1]], text)
        return text.replace('$(find-pkg-share lqlc_ros)', str(share))

    for node in launch.iter('node'):
        assert node.get('namespace') == '$(var namespace)'
        files = [Path(resolve(x.get('from'))) for x in node.iter('param') if x.get('from')]
        if node.get('pkg') == 'lqlc_ros':
            assert os.access(workspace.prefix / 'lib' / 'lqlc_ros' / node.get('exec'), os.X_OK)
            values = {
                x.get('name'): (str if x.get('type') == 'str' else yaml.safe_load)(
                    resolve(x.get('value'))
                )
                for x in node.iter('param')
                if x.get('name')
            }
            values.pop('use_sim_time', None)
            for given in (values, *map(read_parameter_file, files)):
                OURS[node.get('exec')].updated(given)
        else:
            assert node.get('exec') in THEIRS[node.get('pkg')]
            assert all(
                {'/**', f'/**/{node.get("name")}'} & yaml.safe_load(x.read_text()).keys()
                for x in files
            )


def test_a_bags_recorded_outputs_are_all_moved_aside():
    command = ElementTree.parse(ROOT / 'launch' / 'bag.launch.xml').find('.//executable').get('cmd')
    topics = *TOPICS, *VEHICLE_TOPICS, *VIEW_TOPICS, 'datum', 'gga'
    assert all(f'$(var node)/{x}:=/recorded$(var node)/{x}' in command for x in topics)


def test_rviz_shows_the_nodes_topics_with_displays_of_their_types(workspace):
    config = yaml.safe_load((workspace.prefix / 'share/lqlc_ros/config/lqlc.rviz').read_text())
    manager, topics = config['Visualization Manager'], {**VEHICLE_TOPICS, **VIEW_TOPICS}
    assert manager['Global Options']['Fixed Frame'] == Settings().map_frame_id
    assert {x['Topic']['Value']: x['Class'] for x in manager['Displays'] if 'Topic' in x} == {
        f'lqlc/{x}': f'rviz_default_plugins/{topics[x].rpartition("/")[2]}'
        for x in ('path', 'markers', 'vehicle/odometry')
    }


def test_the_ekf_prints_its_diagnostics_and_navsat_transform_has_no_datum_of_its_own():
    config = yaml.safe_load((ROOT / 'config' / 'robot_localization.yaml').read_text())
    assert config['/**/ekf_map']['ros__parameters']['print_diagnostics'] is True
    assert config['/**/navsat_transform']['ros__parameters']['wait_for_datum'] is False


def launch(graph, workspace, name, *arguments):
    workspace.enter_with_ros2(graph)
    fixes = graph.listen('/robot/lqlc/fix', NAV_SAT_FIX)
    return graph.run(
        'ros2', 'launch', 'lqlc_ros', f'{name}.launch.xml', 'namespace:=robot', *arguments
    ), fixes


@pytest.mark.parametrize('name', NAMES)
def test_ros2_launch_parses_it(graph, workspace, name):
    program, _ = launch(graph, workspace, name.removesuffix('.launch.xml'), '--show-args')
    assert program.wait(60) == 0
    assert "'params_file'" in program.output


def test_replay_runs(graph, workspace, drive):
    program, fixes = launch(
        graph,
        workspace,
        'replay',
        f'file:={drive.log}',
        'rate:=20',
        f'params_file:={ROOT}/config/urban.yaml',
    )
    expected_m = solve(read(drive.log), estimator='nlos').fix.ecef_m
    graph.wait(lambda: 'finished cleanly' in program.output)
    graph.spin(2)
    # The replay waits for the node, not for us, so we may have missed its start.
    assert len(fixes) > 20
    assert_same_fixes(fixes_m(fixes), expected_m[-len(fixes) :])


def test_serial_runs(graph, workspace, drive, tmp_path):
    receiver = SimulatedReceiver('serial', tmp_path, cycle(chunks_of(drive.log)))
    try:
        _, fixes = launch(
            graph,
            workspace,
            'serial',
            f'port:={receiver.parameters["port"]}',
            'measurement_rate_hz:=5',
        )
        graph.wait(lambda: any(fix.status.status == 0 for fix in fixes))
    finally:
        receiver.unplug()
    assert receiver.commands[0].CFG_RATE_MEAS == 200


@pytest.mark.parametrize(('device', 'interface'), [('ttyACM7', 'USB'), ('ttyUSB7', 'UART1')])
def test_the_readmes_command_on_a_factory_set_f9p(
    graph, workspace, five_systems_log, tmp_path, device, interface
):
    workspace.enter_with_ros2(graph)  # before the receiver starts to wait for a reader
    receiver = FactoryF9p(five_systems_log, interface, 38_400)
    with closing(Terminal(receiver, tmp_path / device)):
        # The link to a pseudo-terminal hides the name by which USB is known.
        named = ['interface:=usb'] * (interface == 'USB')
        program, fixes = launch(graph, workspace, 'serial', f'port:={tmp_path / device}', *named)
        graph.wait(lambda: any(fix.status.status == 0 for fix in fixes))
    assert (receiver.dropped, 'cannot carry' in program.output) == (0, False)


def test_the_node_alone_runs(graph, workspace, drive):
    _, fixes = launch(graph, workspace, 'lqlc')
    graph.wait_for_node('/robot/lqlc')
    graph.start('ubx_source', {'file': str(drive.log), 'rate': 50}, '-r', '__ns:=/robot')
    graph.wait(lambda: len(fixes) == 120)
    assert fixes[-1].status.status == 0


def test_a_robot_gets_map_to_odom_from_a_receiver_wheels_and_a_base(graph, workspace, tmp_path):
    workspace.enter_with_ros2(graph, 'tf2_msgs')
    (log := tmp_path / 'navigation.ubx').write_bytes(b''.join(chunks(CAR)))
    values = {'nav_files': [str(log)], 'stamp_latency_s': 0.08, 'datum': list(CAR.origin)}
    (tmp_path / 'own.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': values}}))
    robot, sent = LiveRobot(graph, CAR, '/robot'), []

    def take(message):
        sent.extend(x for x in message.transforms if x.child_frame_id == 'odom')

    graph.listen('/tf', 'tf2_msgs/msg/TFMessage', take)
    poses = graph.listen('/robot/lqlc/vehicle/odometry', VEHICLE_TOPICS['vehicle/odometry'])
    with closing(Terminal(robot, tmp_path / 'tty')):
        arguments = f'port:={tmp_path}/tty', 'corrections_topic:=rtcm', 'params_file:=own.yaml'
        _, fixes = launch(graph, workspace, 'robot', *arguments)
        graph.wait(lambda: len(sent) > 250 and fixes[-1].status.status == 2)
    assert {x.header.frame_id for x in sent} == {'map'}
    true_m, true_rad = truth(CAR, stamps_of(poses[-1:]) - robot.start_ns + START_NS)
    places_m, rotations = places_of([poses[-1].pose.pose])
    assert places_m[0] == pytest.approx(true_m[0], abs=10)  # the stamps are as good as the load
    assert yaw_errors_rad(rotations, true_rad) < 0.2


def test_no_caster_is_called_unless_it_is_named():
    arguments = ElementTree.parse(ROOT / 'launch' / 'ntrip.launch.xml').findall('arg')
    assert {x.get('name') for x in arguments if x.get('default') is None} == {'host', 'mountpoint'}


def test_the_ntrip_client_is_ours_and_has_the_parameters_that_it_is_given(workspace):
    known = need('lqlc_ros.ros.ntrip').NtripSettings.parameters()
    text = (workspace.prefix / 'share/lqlc_ros/launch/ntrip_client.launch.py').read_text()
    package, program = re.search(r"package='(\w+)',\s+executable='(\w+)'", text).groups()
    assert os.access(workspace.prefix / 'lib' / package / program, os.X_OK)
    given = set(re.findall(r"^ +'(\w+)': ", text, re.MULTILINE))
    assert {'host', 'password'} <= given <= known.keys()


@pytest.mark.parametrize('password', ['0815', '1e5', 'a\'b"c\\d: #e'])
def test_ntrip_client_logs_in_reports_and_corrects(graph, workspace, drive, password):
    workspace.enter_with_ros2(graph, 'ntrip_client')
    graph.environment['NTRIP_PASSWORD'] = password
    base = [chunk.data for chunk in rtcm_chunks(drive.log.with_suffix('.base.rtcm3'))]
    fixes = graph.listen('/robot/lqlc/fix', NAV_SAT_FIX)
    with socket.create_server(('127.0.0.1', 0)) as caster:
        address = ['host:=127.0.0.1', f'port:={caster.getsockname()[1]}', 'mountpoint:=123']
        graph.run(
            *('ros2', 'launch', 'lqlc_ros', 'ntrip.launch.xml', 'namespace:=robot'),
            *(*address, 'username:=007'),
        )
        caster.settimeout(60)
        connection = caster.accept()[0]
    with connection:
        connection.settimeout(60)
        request = connection.recv(1000)
        assert request.startswith(b'GET /123 ')
        assert b'Basic ' + b64encode(f'007:{password}'.encode()) + b'\r\n' in request
        connection.sendall(b'ICY 200 OK\r\n')
        player = {'file': str(drive.log), 'rate': 20, 'loop': True}
        graph.start('ubx_source', player, '-r', '__ns:=/robot')
        assert connection.recv(1000).startswith(b'$GPGGA,')
        for chunk in cycle(base):
            connection.sendall(chunk)
            if graph.spin(0.02, lambda: fixes and fixes[-1].status.status == 2):
                break
            assert len(fixes) < 1200


def test_a_vehicle_with_only_a_heading_gets_a_pose(graph, workspace, drive, tmp_path):
    (tmp_path / 'own.yaml').write_text(
        yaml.safe_dump({'/**': {'ros__parameters': {'nav_files': [str(drive.log)]}}})
    )
    poses = graph.listen('/robot/lqlc/vehicle/odometry', VEHICLE_TOPICS['vehicle/odometry'])
    arguments = 'odom_topic:=none', 'heading_topic:=compass', 'publish_tf:=false'
    launch(graph, workspace, 'robot', *arguments, 'params_file:=own.yaml')
    graph.wait(lambda: graph.node.count_publishers('/robot/lqlc/vehicle/odometry'))
    sensor = graph.publisher('/robot/compass', IMU_TYPE)

    def send():
        sensor.publish(serialised(compass(time.time_ns(), turned(40).as_quat())))

    graph.node.create_timer(0.05, send)
    graph.start('ubx_source', {'file': str(drive.log)}, '-r', '__ns:=/robot')
    graph.wait(lambda: poses)
    assert poses[0].pose.pose.orientation.z == pytest.approx(np.sin(np.radians(20)), abs=0.01)


def test_a_vehicle_with_only_an_imu_gets_its_roll_at_rest(graph, workspace, tmp_path):
    workspace.enter_with_ros2(graph, 'tf2_msgs')
    (log := tmp_path / 'mower.ubx').write_bytes(b''.join(chunks(MOWER)))
    values = {'nav_files': [str(log)], 'odom_frame_id': 'base_link'}
    (tmp_path / 'own.yaml').write_text(yaml.safe_dump({'/**': {'ros__parameters': values}}))
    poses = graph.listen('/robot/lqlc/vehicle/odometry', VEHICLE_TOPICS['vehicle/odometry'])
    arguments = 'odom_topic:=none', 'imu_topic:=imu', 'imu_inertial:=true'
    launch(graph, workspace, 'robot', *arguments, 'params_file:=own.yaml')
    graph.wait(lambda: graph.node.count_publishers('/robot/lqlc/vehicle/odometry'))
    sensor, force = graph.publisher('/robot/imu', IMU_TYPE), (0.0, 2.533, 9.454)  # 15 degrees

    def send():
        sensor.publish(serialised(imu(time.time_ns(), (0.0, 0.0, 0.0), force=force)))

    graph.node.create_timer(0.02, send)
    graph.start('ubx_source', {'file': str(log)}, '-r', '__ns:=/robot')
    graph.wait(lambda: poses and poses[-1].pose.covariance[21] < 1)
    found_deg = places_of([poses[-1].pose.pose])[1].as_euler('xyz', degrees=True)
    assert found_deg[0, :2] == pytest.approx([15, 0], abs=1)
