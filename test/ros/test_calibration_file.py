# SPDX-License-Identifier: Apache-2.0
"""`calibration.file` across restarts of the real node."""

import numpy as np
import pytest
from node_rig import Rig, chunks_of, pairs
from pose_arrays import places_of
from robot_rig import RobotRig
from robot_rows import CAR, antenna, epoch_rows, static_row, wheel_rows

from lqlc_ros.files.calibration import Calibration, load_calibration, save_calibration
from lqlc_ros.messages.parts import OK, WARN

FAR_AWAY = 47.4, 8.5, 500.0


@pytest.fixture
def path(tmp_path):
    return tmp_path / 'kept' / 'robot.json'


def drive_for(graph, path, until_s, parameters=None):
    rows = [static_row(antenna(CAR)), *wheel_rows(CAR), *epoch_rows(CAR)]
    rig = RobotRig(graph, CAR, rows, {'calibration.file': str(path), **(parameters or {})})
    rig.play(until_s + 0.01)
    rig.wait_for_pose(until_s)
    return rig


def stop(rig):
    assert rig.program.stop() == 0
    for publisher in list(rig.graph.node.publishers):
        if publisher.topic_name not in ('/rosout', '/parameter_events'):
            rig.graph.node.destroy_publisher(publisher)
    rig.graph.wait(lambda: not rig.graph.node.count_publishers('/lqlc/fix'))


def test_the_next_run_starts_from_the_last_and_a_change_is_named(tf_graph, path):
    first = drive_for(tf_graph, path, 45)
    first.expect('calibration', OK, 'learning')
    figures = pairs(first.expect('odometry', OK, 'in use'))
    stop(first)
    stored = load_calibration(path)
    scale = stored.learnt.estimates['wheel_scale']
    assert scale.value == pytest.approx([float(figures['wheel_scale'])], abs=1e-3)
    assert stored.learnt.yaw_rad == pytest.approx(np.pi / 2, abs=0.01)  # it has turned north

    second = drive_for(tf_graph, path, 0.5)
    second.expect('calibration', OK, 'started from the last run')
    assert pairs(second.expect('odometry', OK))['gyro_bias_degps'] == figures['gyro_bias_degps']
    stop(second)
    assert load_calibration(path).learnt.estimates['wheel_scale'] == scale  # it stood too briefly

    estimates = {**stored.learnt.estimates, 'wheel_scale': scale._replace(value=(1.15,))}
    save_calibration(path, stored._replace(learnt=stored.learnt._replace(estimates=estimates)))
    third = drive_for(tf_graph, path, 30)
    third.expect('calibration', WARN, 'the stored wheel_scale no longer fits')
    stop(third)
    found = load_calibration(path).learnt.estimates['wheel_scale']
    assert found.value == pytest.approx(scale.value, abs=0.01)

    for parameters, words in (
        ({'antenna.position_m': [0.1, 0.0, 0.0]}, 'the antenna or the IMU is stated elsewhere'),
        ({'vehicle.type': 'wheeled'}, 'vehicle.type was different'),
    ):
        rig = drive_for(tf_graph, path, 15, parameters)
        rig.expect('calibration', WARN, words)
        stop(rig)


def test_each_site_keeps_its_datum_which_is_saved_at_once(graph, drive, path):
    save_calibration(path, Calibration((FAR_AWAY,)))
    parameters, datums = {'calibration.file': str(path), 'nav_files': [str(drive.log)]}, []
    for first in (0, 60):
        rig = Rig(graph, parameters)
        rig.send(chunks_of(drive.log)[first : first + 3])
        graph.wait(lambda: rig.get('datum').double_array_value)  # noqa: B023
        datums.append(tuple(rig.get('datum').double_array_value))
        graph.wait(lambda: load_calibration(path).datums == (datums[0], FAR_AWAY))
        stop(rig)
    assert datums[1] == datums[0] == pytest.approx((22.3, 114.17, 10), rel=1e-5, abs=30)
    assert np.linalg.norm(places_of([rig.out['pose_with_covariance'][0].pose.pose])[0]) > 200


@pytest.mark.parametrize('is_blocked', [False, True])
def test_a_damaged_or_unwritable_file_is_named_and_costs_no_fix(graph, drive, path, is_blocked):
    if is_blocked:
        (blocker := path.parent).write_text('{"format": "lqlc')
    else:
        path.parent.mkdir()
        (blocker := path).write_text('{"format": "lqlc')
    rig = Rig(graph, {'calibration.file': str(path), 'nav_files': [str(drive.log)]})
    rig.send(chunks_of(drive.log)[:3])
    words = f'not saved: cannot write {path}' if is_blocked else f'{path} is damaged'
    rig.expect('calibration', WARN, words)
    assert [x.status.status for x in rig.fixes] == [0] * 3
    assert rig.program.stop() == 0
    assert blocker.read_text() == '{"format": "lqlc'
