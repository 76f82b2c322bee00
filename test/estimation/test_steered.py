# SPDX-License-Identifier: Apache-2.0
"""A simulated robot that is steered by its own pose, and so spins before it has a heading."""

import cmath

import numpy as np
import pytest
from robot_rows import chunks
from waypoint_follower import steer

from lqlc_ros import Engine, Settings
from lqlc_ros.formats.corrections import CorrectionStream
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.messages.datum import Datum
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.imu import imu_samples
from lqlc_ros.simulation.odometry import RATE_HZ, wheel_samples
from lqlc_ros.simulation.routes import ROBOT_LEVER_ARM_M
from lqlc_ros.simulation.steered import SteeredRobot


class Loop:
    def __init__(self, seed, **settings):
        self.robot = SteeredRobot(seed, 5.0, open_sky=True)
        self.engine = Engine(Settings(vehicle_type='wheeled', **settings), filtered=True)
        self.engine.load(UbxDecoder().feed(b''.join(chunks(Scenario(seed, 40, open_sky=True)))))
        self.rover, self.base, self.states = UbxDecoder(), CorrectionStream(), set()
        self.datum, self.change = Datum(self.robot.scenario.origin), lambda sample: sample
        self.hold((0.0, 0.0), 2.0)

    def hold(self, command, duration_s):
        for _ in range(round(duration_s * RATE_HZ)):
            self.step = step = self.robot.step(*command)
            is_inertial = self.engine.settings.imu_inertial
            items = imu_samples(step.imu) if is_inertial else wheel_samples(step.odometry)
            items = [*map(self.change, items), *self.base.feed(step.rtcm)]
            for item in self.rover.feed(step.ubx):
                items += [*(self.base.set_time(item) if isinstance(item, Epochs) else ()), item]
            for item in items:
                self.engine.feed(item)
            for block in self.engine.solve_ready():
                self.states |= {x[-1].state.name for x in block.sensors.values()}

    def place_m(self, ecef_m):
        return complex(*self.datum.local_m(ecef_m)[:2])

    def miss_m(self, goal_m):
        for _ in range(200):
            pose = self.engine.vehicle_pose()
            way_m = (goal_m - self.place_m(pose.ecef_m)) / cmath.rect(1, pose.yaw_rad)
            if not (command := steer(way_m)):
                break
            self.hold(command, 0.06)
        return abs(goal_m - self.place_m(self.step.odometry.base_ecef_m[0]))


def test_an_antenna_that_swings_round_is_no_sign_of_a_wrong_clock():
    loop = Loop(3, antenna_position_m=ROBOT_LEVER_ARM_M)
    assert max(map(loop.miss_m, (3, 3 + 3j))) < 0.1
    assert loop.states == {'SEEKING_HEADING', 'IN_USE'}


@pytest.mark.parametrize('imu_inertial', [False, True])
def test_a_first_spin_teaches_no_wrong_lever_arm(imu_inertial):
    loop = Loop(20, imu_inertial=imu_inertial)
    misses_m = [loop.miss_m(complex(*x)) for x in np.random.default_rng(20).uniform(-3, 3, (4, 2))]
    assert misses_m[-1] < 0.12
    assert loop.states == {'SEEKING_HEADING', 'IN_USE'}


@pytest.mark.parametrize('imu_inertial', [False, True])
def test_the_guess_turns_with_the_robot_and_the_first_metre_corrects_it(imu_inertial):
    """So gentle a start shows an IMU nothing."""
    loop = Loop(3, imu_inertial=imu_inertial)
    first_rad = loop.step.odometry.yaw_rad[0]
    loop.hold((0.0, 0.5), 2.0)
    loop.hold((0.0, 0.0), 1.0)
    pose = loop.engine.vehicle_pose()
    assert not pose.has_heading
    assert pose.yaw_rad == pytest.approx(loop.step.odometry.yaw_rad[0] - first_rad, abs=0.03)
    for speed_mps in np.linspace(0, 0.4, 50):
        loop.hold((speed_mps, 0.0), 0.1)
    error_rad = loop.engine.vehicle_pose().yaw_rad - loop.step.odometry.yaw_rad[0]
    assert abs(cmath.phase(cmath.rect(1, error_rad))) < 0.1 < abs(first_rad)
