# SPDX-License-Identifier: Apache-2.0
"""A simulated robot's odometry over DDS: the pose, the heading, TF and the faults."""

from dataclasses import replace

import numpy as np
import pytest
import robot_messages as make
from heading_messages import compass, turned
from helpers import csv_ecef
from node_rig import Rig, chunks_of, fixes_m, pairs
from pose_arrays import look_up, places_of, stamps_of, yaw_errors_rad
from robot_rig import RobotRig
from robot_rows import (
    CAR,
    ROBOT,
    UNTURNED,
    VARIANCES,
    antenna,
    at_ns,
    base_row,
    epoch_rows,
    static_row,
    tf_row,
    truth,
    wheel_poses,
    wheel_rows,
)
from scipy.spatial.transform import Rotation

from lqlc_ros.messages.parts import DIAGNOSTIC_ARRAY, ERROR, NAV_SAT_FIX, ODOMETRY, OK, STALE, WARN
from lqlc_ros.messages.views import VIEW_TOPICS

WITH_TF = {'publish_tf': True}


def assert_tf_gives_the_poses(rig, base_in_odom):
    """Compose by SciPy. Every pose from the first transform on must have one of its own."""
    sent = rig.transforms['odom']
    stamps_ns = stamps_of(sent)
    poses = [x for x in rig.poses if stamps_ns[0] <= stamps_of([x])[0] <= stamps_ns[-1]]
    assert np.array_equal(stamps_of(poses), stamps_ns)
    assert len(poses) > 250
    assert stamps_ns[0] <= stamps_of(rig.poses)[0] + 10**8
    assert {x.header.frame_id for x in sent} == {'map'}
    origins_m, turns = places_of(x.transform for x in sent)
    places_m, rotations = base_in_odom(stamps_ns)
    expected_m, expected = places_of(x.pose.pose for x in poses)
    assert np.abs(origins_m + turns.apply(places_m) - expected_m).max() < 1e-6
    assert yaw_errors_rad(turns * rotations, expected.as_euler('ZYX')[:, 0]).max() < 1e-6
    assert np.abs(turns.apply([0, 0, 1]) - [0, 0, 1]).max() < 1e-12


def assert_near_the_truth(scenario, poses, distance_m, angle_deg):
    true_m, true_rad = truth(scenario, stamps_of(poses))
    places_m, rotations = places_of(x.pose.pose for x in poses)
    assert np.hypot(*(places_m - true_m).T[:2]).max() < distance_m
    assert np.degrees(yaw_errors_rad(rotations, true_rad)).max() < angle_deg


def test_tf_gives_the_pose_and_a_bag_of_the_run_gives_the_fixes(tf_graph, lqlc, tmp_path):
    """The odometry is reset on the way, and there is a tunnel."""
    car = replace(CAR, tunnel=True, tunnel_s=(23.0, 31.0))
    rows = [static_row(antenna(CAR)), *epoch_rows(car), *wheel_rows(CAR, 20.5, with_tf=True)]
    rig = RobotRig(tf_graph, car, rows, WITH_TF)
    rig.play(22.5)
    rig.expect('odometry', WARN, 'was reset')
    rig.play(30.5)
    rig.expect('fix', WARN, 'dead reckoning; no fix')
    assert [x.status.status for x in rig.fixes[22:]] == [0] + [-1] * 8
    rig.play(40.01)
    rig.wait_for_transform(40)
    tf_graph.wait(lambda: len(rig.transforms['base_link']) == 2001)
    assert_tf_gives_the_poses(rig, lambda x: look_up(rig.transforms['base_link'], x))
    assert stamps_of(rig.transforms['odom'])[0] < at_ns(0.1) < stamps_of(rig.headings)[0]
    assert np.array_equal(stamps_of(rig.poses[-1500:]), [at_ns(n / 50) for n in range(501, 2001)])
    assert_near_the_truth(CAR, rig.poses[-1250:], 3.0, 3.0)
    tf_graph.wait(lambda: stamps_of(rig.headings[-1:]) == at_ns(40))
    assert np.array_equal(stamps_of(rig.headings[-1250:]), stamps_of(rig.poses[-1250:]))
    assert {(x.header.frame_id, x.child_frame_id) for x in rig.poses} == {('map', 'base_link')}
    values = pairs(rig.expect('odometry', OK, 'in use'))
    assert values['odom_transform_from'] == '/tf'
    assert abs(float(values['time_offset_s'])) < 0.04  # the 80 ms are taken off once

    bag = make.write_robot_bag(tmp_path / 'run', rig.played)
    flags = [x for name, value in rig.parameters.items() for x in ('-p', f'{name}:={value}')]
    offline_m = csv_ecef(lqlc('solve', bag, '--nav', rig.navigation, '--filtered', *flags).out)
    tf_graph.wait(lambda: len(rig.out['filtered/fix']) == 40)
    live_m = fixes_m(rig.out['filtered/fix'])
    assert len(live_m) == len(offline_m) == 40
    assert np.linalg.norm(live_m - offline_m, axis=1).max() < 0.01
    assert np.array_equal(stamps_of(rig.fixes), [at_ns(n) for n in range(40)])

    assert 'needs the filter' in rig.set('filter.enabled', False).reason
    rival = tf_row(at_ns(41), 'map', 'odom', (0.0, 0.0, 0.0), UNTURNED)
    tf_graph.node.create_timer(0.2, lambda: rig.publish(rival))
    rig.expect('odometry', ERROR, 'another node also publishes a transform to odom')


def test_a_slow_robot_with_a_lever_arm_an_upside_down_imu_and_its_own_ekf(tf_graph):
    """The wheels know no turns, and /tf is tilted, elsewhere, and at other stamps."""
    footprint_m, upside_down = (0.1, 0.0, 0.3), (1.0, 0.0, 0.0, 0.0)
    rows = [
        *epoch_rows(ROBOT),
        static_row(
            ('base_footprint', 'base_link', footprint_m, UNTURNED),
            ('base_link', 'imu', (0.2, 0.0, 0.1), upside_down),
            antenna(ROBOT),
        ),
    ]
    for n, (time_ns, speed_mps, rate_radps, (x, y, yaw)) in enumerate(wheel_poses(ROBOT)):
        rows.append(('/imu', time_ns, make.imu(time_ns, (0.0, 0.0, -rate_radps), 'imu')))
        rows.append(('/odom', time_ns, make.odometry(time_ns, speed_mps, 0.0, variances=VARIANCES)))
        if n % 3 == 0:
            tilt = Rotation.from_euler('ZYX', (yaw, 0.1 * np.sin(n / 40), -0.05)).as_quat()
            rows.append(tf_row(time_ns + 7_000_000, 'odom', 'base_footprint', (x, y, y / 9), tilt))
    rig = RobotRig(tf_graph, ROBOT, rows, {**WITH_TF, 'imu.topic': '/imu'})

    rig.play(9.01)  # it has not moved yet
    rig.wait_for_transform(8.9)
    rig.expect('odometry', WARN, 'no heading yet, so the yaw in the map is a guess')
    assert not rig.headings
    assert all(x.pose.pose.orientation.w == 1 and x.pose.covariance[35] >= 1e6 for x in rig.poses)

    rig.play(55.5)
    rig.wait_for_transform(55)
    links = rig.transforms['base_footprint']
    tf_graph.wait(lambda: stamps_of(links[-1:]) >= stamps_of(rig.transforms['odom'][-1:]))
    tf_graph.wait(lambda: stamps_of(rig.poses[-1:]) == stamps_of(rig.headings[-1:]) == at_ns(55.48))

    def base_in_odom(stamps_ns):
        places_m, rotations = look_up(links, stamps_ns)
        return places_m + rotations.apply(footprint_m), rotations

    assert_tf_gives_the_poses(rig, base_in_odom)
    assert_near_the_truth(ROBOT, rig.poses[-750:], 3.0, 5.0)  # through a turn of 90 degrees
    pose, heading, fix = rig.poses[-25], rig.headings[-25], rig.out['filtered/odometry'][-1]
    (base_m, antenna_m), turns = places_of([pose.pose.pose, fix.pose.pose])
    assert turns[0].inv().apply(antenna_m - base_m) == pytest.approx(ROBOT.lever_arm_m, abs=0.05)
    assert pose.twist.twist.linear.x == pytest.approx(0.5, abs=0.05)
    assert (heading.header.stamp, heading.header.frame_id) == (pose.header.stamp, 'base_link')
    assert heading.orientation.z == pytest.approx(pose.pose.pose.orientation.z, abs=1e-5)
    assert 0 < heading.orientation_covariance[8] == pose.pose.covariance[35] < 0.01
    assert heading.orientation_covariance[0] > 0
    assert heading.angular_velocity_covariance[0] == heading.linear_acceleration_covariance[0] == -1


def test_outputs_go_on_while_the_receiver_is_silent_until_the_limit(tf_graph):
    """Nothing is on /tf, so the odometry's own pose serves."""
    epochs = [row for row in epoch_rows(CAR) if not at_ns(30.5) < row[1] < at_ns(55)]
    rows = [static_row(antenna(CAR)), *epochs, *wheel_rows(CAR)]
    markers = tf_graph.listen('/lqlc/markers', VIEW_TOPICS['markers'])
    rig = RobotRig(tf_graph, CAR, rows, {**WITH_TF, 'odometry.max_coast_s': 15})
    rig.play(31)
    assert rig.set('input.timeout_s', 3.0).successful
    elapsed_s = iter(np.arange(31.02, 40, 0.02))
    pacer = tf_graph.node.create_timer(0.5, lambda: rig.play(next(elapsed_s)))
    rig.expect('fix', WARN, 'dead reckoning')
    rig.expect('odometry', OK, 'dead reckoning')
    pacer.cancel()
    rig.play(54)
    rig.wait_for_transform(44.9)
    rig.expect('odometry', ERROR, '/odom is silent')
    rig.expect('fix', STALE)
    assert at_ns(44.9) <= stamps_of(rig.poses)[-1] <= at_ns(45.1)
    assert stamps_of(rig.headings)[-1] == stamps_of(rig.transforms['odom'])[-1] <= at_ns(45.1)
    assert_near_the_truth(CAR, rig.poses[-750:], 5.0, 3.0)
    sent = [base_row(x[0], x[3])[2].transforms[0] for x in wheel_poses(CAR)]
    assert_tf_gives_the_poses(rig, lambda stamps_ns: look_up(sent, stamps_ns))
    ellipse, rays = markers[-1].markers
    assert (ellipse.action, rays.action) == (ellipse.ADD, rays.DELETE)
    assert stamps_of([ellipse]) > at_ns(44)
    rig.play(59.01)
    rig.wait_for_pose(59)


def test_a_twist_gives_a_pose_but_no_transform(tf_graph):
    wheels = [('/odom', x[0], make.twist_stamped(*x[:3])) for x in wheel_poses(CAR)]
    rig = RobotRig(tf_graph, CAR, [static_row(antenna(CAR)), *epoch_rows(CAR), *wheels], WITH_TF)
    rig.play(18.01)
    rig.wait_for_pose(18)
    assert_near_the_truth(CAR, rig.poses[-150:], 3.0, 3.0)
    rig.expect('odometry', ERROR, 'no transform odom -> base_link')
    assert not rig.transforms


def test_faults_are_named_and_the_filter_goes_on(tf_graph):
    rows = [*epoch_rows(CAR), ('/tf_static', at_ns(18.5), make.static_tf(antenna(CAR)))]
    for time_ns, speed_mps, rate_radps, _ in wheel_poses(CAR):
        speed_or_nan = np.nan if time_ns > at_ns(20.5) else speed_mps
        if time_ns < at_ns(24):
            twist = make.twist_with_covariance(time_ns, speed_or_nan, rate_radps)
            rows.append(('/odom', time_ns, twist))
    rig = RobotRig(tf_graph, CAR, rows)
    rig.play(18.01)
    rig.wait_for_pose(18)
    assert_near_the_truth(CAR, rig.poses[-150:], 3.0, 3.0)
    rig.expect('odometry', WARN, 'no static transform places gps')
    rig.play(20.5)
    rig.expect('odometry', OK, 'covariance is zero')
    rig.play(23.5)
    rig.expect('odometry', WARN, 'NaN')
    rig.play(31)
    rig.expect('odometry', WARN, 'the odometry has stopped')
    assert np.isfinite(places_of(x.pose.pose for x in rig.poses)[0]).all()
    track = rig.out['filtered/odometry'][-10:]
    errors_m = places_of(x.pose.pose for x in track)[0] - truth(CAR, stamps_of(track))[0]
    assert stamps_of(track)[-1] == at_ns(30)
    assert np.hypot(*errors_m.T[:2]).max() < 3
    assert not tf_graph.node.count_publishers('/tf') + tf_graph.node.count_subscribers('/tf')


def test_with_no_tf2_msgs_on_simulated_time_from_a_best_effort_publisher(graph, drive, tmp_path):
    from rclpy.qos import ReliabilityPolicy

    for package in ('tf2_msgs', 'visualization_msgs'):
        (tmp_path / f'{package}.py').write_text('raise ImportError')
    graph.prepend('PYTHONPATH', tmp_path)
    refused = graph.start('lqlc_node', {'odometry.topic': 'odom', **WITH_TF}, '-r', '__ns:=/other')
    parameters = {'odometry.topic': 'odom', 'use_sim_time': True, 'nav_files': [str(drive.log)]}
    poses = graph.listen('/lqlc/vehicle/odometry', ODOMETRY)
    rig = Rig(graph, {**parameters, 'input.timeout_s': 0.5})
    assert refused.wait(60) == 2
    assert 'publish_tf needs the message package tf2_msgs' in refused.output
    rig.expect('odometry', ERROR, 'nothing publishes /odom')
    wrong = graph.publisher('/odom', NAV_SAT_FIX)
    rig.expect('odometry', ERROR, '/odom has the type sensor_msgs/msg/NavSatFix')
    graph.node.destroy_publisher(wrong)
    wheels = graph.publisher('/odom', ODOMETRY, reliability=ReliabilityPolicy.BEST_EFFORT)
    rig.expect('odometry', ERROR, '/odom is silent')
    assert rig.set('input.timeout_s', 100.0).successful

    clock = graph.publisher('/clock', 'rosgraph_msgs/msg/Clock')
    now = clock.msg_type()
    now.clock.sec = 500
    graph.node.create_timer(0.05, lambda: clock.publish(now))
    reports = graph.listen('/diagnostics', DIAGNOSTIC_ARRAY)
    graph.wait(lambda: reports and reports[-1].header.stamp == now.clock)
    graph.node.create_timer(0.05, lambda: wheels.publish(wheels.msg_type()))  # with no stamp
    rig.expect('odometry', WARN, 'Install tf2_msgs')
    rig.send(chunks_of(drive.log)[:1])
    graph.wait(lambda: poses)
    assert poses[-1].header.stamp == now.clock
    assert not graph.node.count_publishers('/lqlc/markers')


def test_unless_it_is_asked_for_nothing_listens_to_a_robot(drivers):
    rig = Rig(drivers, {'imu.topic': '/imu'})
    drivers.publisher('/odom', ODOMETRY)
    rig.expect('odometry', WARN, 'off, and so imu.topic is not used')
    rig.expect('heading', OK, 'off')
    rig.expect('imu', OK, 'off')
    assert dict(drivers.node.get_subscriber_names_and_types_by_node('lqlc', '/')).keys() == {
        '/ubx_stream'
    }


def test_settings_that_cannot_work_are_refused(graph):
    wheels = {'odometry.topic': 'odom', **WITH_TF}
    cases = (
        (WITH_TF, 'publish_tf needs odometry.topic or heading.topic'),
        ({**wheels, 'filter.enabled': False}, 'publish_tf needs the filter'),
        ({**wheels, 'odom_frame_id': 'map'}, 'three different frames'),
        ({**wheels, 'odom_frame_id': 'base_link', 'tf_ahead_s': 0.3}, 'the pose itself late'),
        ({'odometry.topic': 'lqlc/vehicle/odometry'}, "this node's own output"),
        ({'imu.topic': 'lqlc/heading', 'imu.inertial': True}, "this node's own output"),
        ({'odometry.topic': 'odom', 'imu.topic': 'an imu'}, 'imu.topic must be a topic name'),
    )
    for program, complaint in [(graph.start('lqlc_node', x), words) for x, words in cases]:
        assert program.wait(60) == 2
        assert complaint in program.output


def test_a_compass_gives_the_pose_and_tf_at_rest_with_no_wheels(tf_graph):
    """/tf comes from some other odometry. The compass is mounted sideways, which nothing says."""
    rows, rng = [static_row(antenna(ROBOT)), *epoch_rows(ROBOT)], np.random.default_rng(0)
    for time_ns, _, _, pose in list(wheel_poses(ROBOT))[::5]:
        yaw_deg = np.degrees(truth(ROBOT, [time_ns])[1][0]) + rng.normal(-90, 0.5)
        message = compass(
            time_ns, turned(yaw_deg).as_quat(), variances=(1, 1, np.radians(0.5) ** 2)
        )
        rows += [('/compass', time_ns, message), base_row(time_ns, pose)]
    parameters = {'odometry.topic': '', 'heading.topic': '/compass', 'heading.offset_deg': 90.0}
    rig = RobotRig(tf_graph, ROBOT, rows, {**WITH_TF, **parameters})
    rig.play(2.01)
    rig.wait_for_transform(2)
    assert stamps_of(rig.headings)[0] == stamps_of(rig.poses)[0] < at_ns(0.5)
    assert max(abs(x.twist.twist.linear.x) for x in rig.poses) < 0.1
    rig.play(30.01)
    rig.wait_for_transform(30)
    tf_graph.wait(lambda: len(rig.transforms['base_link']) == 301)
    assert_tf_gives_the_poses(rig, lambda x: look_up(rig.transforms['base_link'], x))
    assert_near_the_truth(ROBOT, rig.poses, 3.0, 2.0)
    assert float(pairs(rig.expect('heading', OK, 'in use'))['shown_offset_deg']) == pytest.approx(90, abs=1)  # fmt: skip

    assert rig.set('heading.offset_deg', 0.0).successful
    rig.play(36.01)
    values = pairs(rig.expect('heading', WARN, 'steady offset from the motion'))
    assert values['state'] == 'wrong_offset'
    assert float(values['shown_offset_deg']) == pytest.approx(90, abs=2)
