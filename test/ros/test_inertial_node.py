# SPDX-License-Identifier: Apache-2.0
"""A simulated mower's IMU over DDS, at 200 Hz: the attitude, TF, a bag of the run, and faults."""

import numpy as np
import pytest
import robot_messages as make
from helpers import csv_ecef, ecef
from node_rig import Rig, fixes_m, pairs
from pose_arrays import look_up, places_of, stamps_of
from robot_rig import RobotRig
from robot_rows import (
    MOWER,
    START_NS,
    antenna,
    at_ns,
    base_row,
    epoch_rows,
    imu_link,
    imu_rows,
    static_row,
    wheel_poses,
    wheel_rows,
)
from scipy.spatial.transform import Rotation

from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.messages.parts import ERROR, OK, WARN
from lqlc_ros.simulation.drive import true_pose

INERTIAL = {'odometry.topic': '', 'imu.topic': '/imu', 'imu.inertial': True, 'publish_tf': True}


def receiver_rows():
    return [static_row(antenna(MOWER), imu_link(MOWER)), *epoch_rows(MOWER)]


def true_turns(messages):
    time_s = MOWER.start_s + (stamps_of(messages) - START_NS) / 1e9
    return Rotation.from_matrix(axes_at(ecef(MOWER.origin)) @ true_pose(MOWER, time_s).attitude)


def poses_at(rig, stamps_ns):
    by_stamp = dict(zip(stamps_of(rig.poses), rig.poses, strict=True))
    return [by_stamp[x] for x in stamps_ns]


def test_the_pose_and_tf_tilt_and_a_bag_of_the_run_gives_the_fixes(tf_graph, lqlc, tmp_path):
    """The epochs come 80 ms late, and /tf has some other odometry, which is flat."""
    odometry = [base_row(x[0], x[3]) for x in wheel_poses(MOWER)]
    rig = RobotRig(tf_graph, MOWER, [*receiver_rows(), *imu_rows(MOWER), *odometry], INERTIAL)
    rig.play(9.001)  # it has not moved yet
    rig.wait_for_pose(9)
    rig.expect('imu', WARN, 'no heading yet')
    assert not rig.headings
    found_rad = places_of([rig.poses[-1].pose.pose])[1].as_euler('xyz')
    true_rad = true_turns(rig.poses[-1:]).as_euler('xyz')
    assert np.degrees(true_rad[0, 0]) == pytest.approx(15)
    assert np.degrees(found_rad - true_rad)[0, :2] == pytest.approx([0, 0], abs=1)

    rig.play(44.901)
    rig.wait_for_transform(44.9)
    poses = rig.poses[-1000:]
    assert np.array_equal(stamps_of(poses), [at_ns(n / 200) for n in range(7981, 8981)])
    expected_m, expected = places_of(x.pose.pose for x in poses)
    errors_rad = (expected * true_turns(poses).inv()).as_rotvec()
    sigmas_rad = np.sqrt([x.pose.covariance[21::7] for x in poses])
    assert (np.degrees(np.abs(errors_rad)) < (1, 1, 10)).all()
    assert (np.abs(errors_rad) < 4 * sigmas_rad).all()
    assert np.degrees(sigmas_rad[:, :2]).max() < 2
    sent = rig.transforms['odom'][-1000:]
    assert np.array_equal(stamps_of(sent), stamps_of(poses))
    origins_m, turns = places_of(x.transform for x in sent)
    places_m, rotations = look_up([row[2].transforms[0] for row in odometry], stamps_of(sent))
    assert np.abs(origins_m + turns.apply(places_m) - expected_m).max() < 1e-6
    assert (turns * rotations * expected.inv()).magnitude().max() < 1e-6
    tf_graph.wait(lambda: stamps_of(rig.headings[-1:]) == at_ns(44.9))
    assert rig.headings[-1].orientation.x == pytest.approx(
        poses[-1].pose.pose.orientation.x, abs=1e-4
    )
    assert pairs(rig.expect('imu', OK, 'in use'))['odom_transform_from'] == '/tf'
    rig.expect('odometry', OK, 'off')

    bag = make.write_robot_bag(tmp_path / 'run', rig.played)
    flags = [x for name, value in rig.parameters.items() for x in ('-p', f'{name}:={value!r}')]
    offline_m = csv_ecef(lqlc('solve', bag, '--nav', rig.navigation, '--filtered', *flags).out)
    tf_graph.wait(lambda: len(rig.out['filtered/fix']) == 45)
    assert np.linalg.norm(fixes_m(rig.out['filtered/fix']) - offline_m, axis=1).max() < 0.01


def test_a_set_rate_tf_straight_to_the_base_and_wheels_that_outlast_the_imu(tf_graph):
    samples = [row for row in imu_rows(MOWER) if row[1] <= at_ns(25)]
    parameters = {'odometry.topic': '/odom', 'odom_frame_id': 'base_link', 'pose_rate_hz': 20}
    rows = [*receiver_rows(), *samples, *wheel_rows(MOWER)]
    rig = RobotRig(tf_graph, MOWER, rows, {**INERTIAL, **parameters})
    rig.play(25.001)
    sent = rig.transforms['base_link']
    tf_graph.wait(lambda: sent and stamps_of(sent[-1:]) > at_ns(24.95))
    rig.wait_for_pose(24.951)
    assert set(np.diff(stamps_of(sent[-40:]))) == {50_000_000}
    assert {x.header.frame_id for x in sent} == {'map'}
    found_m, found = places_of(x.transform for x in sent)
    expected_m, expected = places_of(x.pose.pose for x in poses_at(rig, stamps_of(sent)))
    assert found_m == pytest.approx(expected_m)
    assert found.as_quat() == pytest.approx(expected.as_quat())
    assert np.degrees(found[-1].as_euler('xyz')[0]) == pytest.approx(15, abs=1)

    rig.play(34.5)
    rig.wait_for_pose(34.4)
    assert pairs(rig.expect('imu', WARN))['state'] == 'silent'
    rig.expect('odometry', OK)


def test_an_imu_that_is_asked_for_but_absent_is_named(graph):
    places = {'antenna.position_m': [1.0, 0.0, 0.0], 'odometry.lever_arm_m': [2.0, 0.0, 0.0]}
    rig = Rig(graph, {'imu.inertial': True, **places})
    rig.expect('imu', WARN, 'Set imu.topic')
    rig.expect('settings', WARN, 'former name')
    parameters = {'imu.inertial': True, 'imu.topic': '/imu', 'input.timeout_s': 0.5}
    graph.start('lqlc_node', parameters, '-r', '__ns:=/other')
    rig.expect('imu', ERROR, 'nothing publishes /imu')
