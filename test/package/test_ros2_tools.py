# SPDX-License-Identifier: Apache-2.0
"""Among the real `ros2` commands, rosbag2 and robot_localization, where they are installed."""

import signal
import subprocess

import numpy as np
import pytest
import yaml
from helpers import assert_same_fixes, solve
from node_rig import Diagnostics, fixes_m, stamp_ns

from benchmarks.data_sets import ROOT
from lqlc_ros import read
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.parts import DIAGNOSTIC_ARRAY, ERROR, NAV_SAT_FIX, OK

pytestmark = pytest.mark.ros

ODOMETRY = 'nav_msgs/msg/Odometry'
PARENT = """<launch>
  <arg name="namespace" default="robot1"/>
  <group>
    <push_ros_namespace namespace="$(var namespace)"/>
    <set_parameter name="use_sim_time" value="true"/>
    <include file="$(find-pkg-share lqlc_ros)/launch/{}.launch.xml"/>
  </group>
</launch>
"""


def ros2(graph, *arguments):
    command = ['ros2', *map(str, arguments)]
    return subprocess.check_output(command, env=graph.environment, text=True, timeout=60)


def launch(graph, name, *arguments):
    return graph.run('ros2', 'launch', 'lqlc_ros', f'{name}.launch.xml', *arguments)


def uses_sim_time(graph, node):
    graph.wait(lambda: graph.node.count_services(f'{node}/get_parameters'))
    answer = ros2(graph, 'param', 'get', '--no-daemon', '--spin-time', 3, node, 'use_sim_time')
    return {'True': True, 'False': False}[answer.split()[-1]]


def test_it_starts_from_its_own_dump(graph, workspace, lqlc, drive, tmp_path):
    workspace.enter_with_ros2(graph, 'ros2param')
    first = graph.start('lqlc_node', {'estimator': 'nlos'})
    graph.wait_for_node()
    dump = ros2(graph, 'param', 'dump', '--no-daemon', '--spin-time', 3, '/lqlc')
    (path := tmp_path / 'dump.yaml').write_text(dump)
    assert first.stop() == 0
    graph.wait(lambda: not graph.node.count_publishers('/lqlc/datum'))
    launch(graph, 'lqlc', f'params_file:={path}')
    graph.wait_for_node()
    assert ros2(graph, 'param', 'dump', '--no-daemon', '--spin-time', 3, '/lqlc') == dump
    offline = lqlc('solve', drive.log, '--params', path)
    assert offline.out == lqlc('solve', drive.log, '-p', 'estimator:=nlos').out


@pytest.mark.parametrize(
    ('in_file', 'argument', 'expected'),
    [
        (True, [], True),
        (False, ['use_sim_time:=true'], True),
        (True, ['use_sim_time:=false'], False),
    ],
)
def test_simulated_time_from_a_file_or_the_argument(
    graph, workspace, tmp_path, in_file, argument, expected
):
    workspace.enter_with_ros2(graph, 'ros2param')
    (tmp_path / 'own.yaml').write_text(
        yaml.safe_dump({'/lqlc': {'ros__parameters': {'use_sim_time': in_file}}})
    )
    launch(graph, 'lqlc', 'params_file:=own.yaml', *argument)
    assert uses_sim_time(graph, '/lqlc') == expected


@pytest.mark.parametrize(
    ('name', 'nodes'),
    [
        ('lqlc', 'lqlc'),
        ('serial', 'lqlc ubx_source'),
        ('robot_localization', 'lqlc ekf_map datum_relay'),
    ],
)
def test_a_parents_namespace_and_clock(graph, workspace, tmp_path, name, nodes):
    workspace.enter_with_ros2(graph, 'ros2param', *[name] * name.startswith('robot'))
    (tmp_path / 'parent.launch.xml').write_text(PARENT.format(name))
    graph.run('ros2', 'launch', tmp_path / 'parent.launch.xml', f'port:={tmp_path}/absent')
    assert all(uses_sim_time(graph, f'/robot1/{node}') for node in nodes.split())


@pytest.mark.parametrize('fault', ['the node', 'the source'])
def test_a_replay_ends_when_a_program_fails(graph, workspace, drive, tmp_path, fault):
    workspace.enter_with_ros2(graph)
    (tmp_path / 'own.yaml').write_text('/**:\n  ros__parameters:\n    estimator: best\n')
    arguments = [f'file:={drive.log}', 'params_file:=own.yaml'] if 'node' in fault else ['file:=no']
    program = launch(graph, 'replay', *arguments)
    graph.wait(lambda: program.poll() is not None)
    assert ('estimator must be' if 'node' in fault else 'No such file') in program.output


def test_a_missing_bag_ends_the_launch(graph, workspace):
    workspace.enter_with_ros2(graph, 'ros2bag')
    program = launch(graph, 'bag', 'bag:=absent')
    graph.wait(lambda: program.poll() is not None)
    assert 'absent' in program.output


@pytest.mark.parametrize('namespace', ['', '/robot'])
def test_a_bag_of_everything_gives_only_new_fixes(graph, workspace, drive, tmp_path, namespace):
    workspace.enter_with_ros2(graph, 'ros2bag')
    where = [f'namespace:={namespace[1:]}'] * bool(namespace)
    fixes = graph.listen(f'{namespace}/lqlc/fix', NAV_SAT_FIX)
    recorder = graph.run('ros2', 'bag', 'record', '-a', '-o', 'bag')
    node = launch(graph, 'lqlc', *where)
    graph.wait(lambda: '/lqlc/fix' in recorder.output)
    source = {'file': str(drive.log), 'rate': 15}
    # It starts for whichever subscribes first, so the other may miss an epoch or two.
    replay = graph.start('ubx_source', source, '-r', f'__ns:={namespace or "/"}')
    graph.wait(lambda: replay.poll() is not None)
    graph.spin(2.0)
    assert (recorder.stop(signal.SIGINT), node.stop()) == (0, 0)

    expected_m = solve(read(tmp_path / 'bag')).fix.ecef_m
    old = graph.listen(f'/recorded{namespace}/lqlc/fix', NAV_SAT_FIX)
    fixes.clear()
    player = launch(graph, 'bag', 'bag:=bag', *where)
    graph.wait(lambda: 'finished cleanly' in player.output)
    graph.spin(1.0)
    assert len(fixes) == len(expected_m) > 100 < len(old)
    assert_same_fixes(fixes_m(fixes), expected_m)


def test_a_bag_that_loops_fast_repeats_no_stamp(graph, workspace, lqlc, drive):
    workspace.enter_with_ros2(graph, 'ros2bag')
    lqlc('convert', drive.log, '--type', 'ubx_stream', '-o', 'bag')
    fixes = graph.listen('/lqlc/fix', NAV_SAT_FIX)
    launch(graph, 'bag', 'bag:=bag', 'rate:=30', 'loop:=true')
    graph.wait(lambda: len(fixes) > 300)
    stamps = [stamp_ns(fix.header.stamp) for fix in fixes]
    assert len(set(stamps)) == len(stamps)


class StandingRobot:
    """Wheel odometry, an IMU and TF for a robot that faces east."""

    def __init__(self, graph):
        self._graph = graph
        self._outputs = [
            graph.publisher('/odom', ODOMETRY),
            graph.publisher('/imu/data', 'sensor_msgs/msg/Imu'),
            graph.publisher('/tf', 'tf2_msgs/msg/TFMessage'),
        ]
        graph.node.create_timer(0.05, self._publish)

    def _publish(self):
        from geometry_msgs.msg import TransformStamped

        odometry, imu, tree = (output.msg_type() for output in self._outputs)
        odometry.twist.covariance = 100 * np.eye(6).ravel()
        imu.orientation_covariance = imu.angular_velocity_covariance = 0.01 * np.eye(3).ravel()
        odometry.header.frame_id, odometry.child_frame_id = 'odom', 'base_link'
        imu.header.frame_id = 'base_link'
        for parent, child in (('odom', 'base_link'), ('base_link', 'gps')):
            link = TransformStamped(child_frame_id=child)
            link.header.frame_id = parent
            tree.transforms.append(link)
        for message in (odometry, imu, *tree.transforms):
            message.header.stamp = self._graph.node.get_clock().now().to_msg()
        for output, message in zip(self._outputs, (odometry, imu, tree), strict=True):
            output.publish(message)


def fuse(graph, workspace, drive, tmp_path, ours=None, **theirs):
    """Run the documented launch file, and give its poses' distances from ours, and ours from 0."""
    workspace.enter_with_ros2(graph, 'robot_localization.srv')
    config = yaml.safe_load((ROOT / 'config' / 'robot_localization.yaml').read_text())
    config['/**/navsat_transform']['ros__parameters'].update(theirs)
    config['/**'] = {'ros__parameters': {'nav_files': [str(drive.log)], **(ours or {})}}
    (tmp_path / 'ours.yaml').write_text(yaml.safe_dump({'/**': config.pop('/**')}))
    (tmp_path / 'theirs.yaml').write_text(yaml.safe_dump(config))
    poses = graph.listen('/lqlc/pose_with_covariance', TOPICS['pose_with_covariance'])
    converted = graph.listen('/odometry/gps', ODOMETRY)
    StandingRobot(graph)
    launch(graph, 'robot_localization', 'params_file:=ours.yaml', 'fusion_params_file:=theirs.yaml')
    graph.start('ubx_source', {'file': str(drive.log), 'rate': 6})
    graph.wait(lambda: len(poses) >= 110)
    own = {stamp_ns(x.header.stamp): x.pose.pose.position for x in poses[60:]}
    pairs = [
        (own[t], x.pose.pose.position) for x in converted if (t := stamp_ns(x.header.stamp)) in own
    ]
    assert len(pairs) > 20
    return np.array([(np.hypot(a.x - b.x, a.y - b.y), np.hypot(a.x, a.y)) for a, b in pairs]).T


@pytest.mark.parametrize('datum', ['first fix', 'ours', 'theirs'])
def test_one_map_with_nothing_copied(graph, workspace, drive, tmp_path, datum):
    statuses = graph.listen('/diagnostics', DIAGNOSTIC_ARRAY)
    ours = {'datum': [22.3005, 114.1695, 40.0]} if datum == 'ours' else {}
    theirs = (
        {'wait_for_datum': True, 'datum': [22.3005, 114.1695, 0.0]} if datum == 'theirs' else {}
    )
    apart_m, reach_m = fuse(graph, workspace, drive, tmp_path, ours, **theirs)
    # navsat_transform keeps UTM's scale, which is 1.00065 here.
    assert apart_m == pytest.approx(0.00065 * reach_m, abs=0.02)
    Diagnostics(graph).expect('datum', OK, 'share one origin')
    of_the_ekf = [x for message in statuses for x in message.status if 'ekf_map' in x.name]
    assert len(of_the_ekf) > 5
    assert not [x.message for x in of_the_ekf[-5:] if ord(x.level) >= ERROR]


def test_a_height_given_as_navsat_transforms_yaw_is_named(graph, workspace, drive, tmp_path):
    fuse(graph, workspace, drive, tmp_path, wait_for_datum=True, datum=[22.3, 114.17, 10.0])
    Diagnostics(graph).expect('datum', ERROR, 'looks like a height')


def test_a_restarted_navsat_transform_gets_the_datum_again(graph, workspace):
    workspace.enter_with_ros2(graph, 'robot_localization.srv')
    from robot_localization.srv import FromLL

    graph.start('lqlc_node', {'datum': [22.3, 114.17, 10.0]})
    graph.start('datum_relay', {})
    odometry = graph.publisher('/odometry/filtered', ODOMETRY)
    message = odometry.msg_type(child_frame_id='base_link')
    message.header.frame_id = 'map'
    graph.node.create_timer(0.1, lambda: odometry.publish(message))
    prefix = ros2(graph, 'pkg', 'prefix', 'robot_localization').strip()
    program = f'{prefix}/lib/robot_localization/navsat_transform_node'
    for _ in range(2):
        navsat = graph.run(program, '--ros-args', '-r', '__node:=navsat_transform')
        graph.wait(lambda navsat=navsat: 'Transform heading factor' in navsat.output)
        client, request = graph.node.create_client(FromLL, '/fromLL'), FromLL.Request()
        request.ll_point.latitude, request.ll_point.longitude = 22.301, 114.17
        graph.wait(client.service_is_ready)
        graph.spin(0.5)
        graph.wait((answer := client.call_async(request)).done)
        point = answer.result().map_point
        assert (point.x, point.y) == pytest.approx((0.0, 110.8), abs=0.05)
        navsat.stop()
