# SPDX-License-Identifier: Apache-2.0
"""What one run has learnt, as the next one's first guess."""

from functools import cache

import numpy as np
import pytest

from benchmarks import carried, pairs, restart, wheeled
from benchmarks.carried import pose_errors
from lqlc_ros.estimation.sources.learnt import CHANGE, changed
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.simulation.drive import Scenario

ROBOT = Scenario(0, 90.0, robot=True, open_sky=True, second_band=True)


def robot(until_s=90.0):
    drive = wheeled.simulated(ROBOT, base=True)
    return drive.with_rover(lambda elapsed_s, _: elapsed_s < until_s)


@cache
def learnt():
    return robot().run().learnt


def level_rms_m(result):
    poses, errors_m = pose_errors(ROBOT, result)
    return np.sqrt(2 * np.mean(errors_m[[x.has_heading for x in poses], :2] ** 2))


def test_a_lever_arm_that_nobody_states_is_known_from_the_first_metre():
    """The robot's first half minute is straight, which cannot show the arm."""
    assert learnt().estimates['lever_arm_m'].value == pytest.approx(ROBOT.lever_arm_m[:2], abs=0.03)
    assert level_rms_m(robot(30).run()) > 0.45
    assert level_rms_m(robot(30).run(stored=learnt())) < 0.04


def test_the_last_yaw_is_the_first_guess_but_no_heading():
    (block,) = robot(5).run(stored=learnt()._replace(yaw_rad=2.0)).blocks
    assert {(x.yaw_rad, x.has_heading) for x in block.vehicle_poses()} == {(2.0, False)}


def test_nothing_is_used_once_the_antenna_is_stated_elsewhere():
    moved = {'antenna_position_m': (0.5, 0.1, 0.0)}
    cold, warm = (robot(20).run(stored=x, **moved) for x in (None, learnt()._replace(yaw_rad=0.0)))
    assert np.array_equal(cold.filtered.error_m, warm.filtered.error_m)
    assert cold.learnt == warm.learnt


def test_static_tf_may_come_after_the_first_fix():
    drive, mounting = robot(8), Mounting(ROBOT.lever_arm_m)
    offset = learnt().estimates['wheel_time_offset_s']._replace(value=(0.07,))
    stored = learnt()._replace(places=mounting.places, estimates={'wheel_time_offset_s': offset})
    (items := drive.items()).insert(150, mounting)
    found = pairs.run(drive.drive._replace(rover=items), stored=stored).learnt.estimates
    assert found['wheel_time_offset_s'].value == pytest.approx([0.07], abs=0.005)


@pytest.mark.parametrize(
    ('name', 'value'),
    [('lever_arm_m', (0.0, -0.3)), ('wheel_scale', (1.1,)), ('wheel_yaw_errors', (0.02, 0.0, 0.0))],
)
def test_a_changed_robot_is_noticed_and_learnt_again(name, value):
    true = learnt().estimates
    stored = learnt()._replace(estimates={**true, name: true[name]._replace(value=value)})
    found = robot().run(stored=stored).learnt.estimates
    assert changed(stored.estimates, found) == [name]
    assert found[name].value == pytest.approx(true[name].value, abs=0.01)


def test_the_same_robot_is_not_called_changed_and_no_sigma_shrinks_run_after_run():
    runs = [learnt()]
    for _ in range(3):
        runs.append(robot(9).run(stored=runs[-1]).learnt)
        assert not changed(runs[-2].estimates, runs[-1].estimates)
        assert min(runs[-1].estimates['lever_arm_m'].sigma) > CHANGE['lever_arm_m'][0]


def test_an_imu_that_is_mounted_backwards_is_remembered():
    car = carried.simulated(Scenario(0, 60.0, open_sky=True, imu_mounting_deg=(0.0, 0.0, 180.0)))
    car = car.set(imu_mounting_deg=(), vehicle_type='wheeled')
    first = car.run()
    second = car.run(stored=first.learnt)
    assert first.learnt.estimates.keys() <= CHANGE.keys()
    assert not changed(first.learnt.estimates, second.learnt.estimates)
    # The car drives east. It takes 50 m to tell a wrong mounting from reversing.
    headings_deg = [wheeled.column(x, 'heading_deg')[31] for x in (first, second)]
    assert headings_deg == pytest.approx([270, 90], abs=2)


def test_a_real_car_drifts_less_after_a_restart_and_another_cars_file_is_noticed(data):
    case = restart.CASES[-1]
    own, other = (case.learnt(660, is_other=x) for x in (False, True))
    cold, warm, misled = (case.restarted(660, x) for x in (None, own, other))
    assert restart.drift_m(warm) < 0.8 < 1.1 < restart.drift_m(cold)
    assert misled.filtered.inside.all()
    assert not changed(own.estimates, warm.learnt.estimates)
    assert changed(other.estimates, misled.learnt.estimates)
