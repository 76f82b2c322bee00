# SPDX-License-Identifier: Apache-2.0
"""An IMU on a simulated drone, mower, robot and car, whose whole truth is known."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import heading, wheeled
from benchmarks.carried import FAULTS, Outages, attitude_errors, pose_errors, simulated
from benchmarks.wheeled import column, reports
from lqlc_ros.estimation.sources.heading.samples import HeadingState
from lqlc_ros.estimation.sources.inertial.status import ImuFlaw, ImuState
from lqlc_ros.estimation.sources.wheels.status import OdometryState
from lqlc_ros.simulation.drive import Scenario

# It rests, dashes from 50 s, hovers from 60 s, spins from 130 s, and banks to 45° from 170 s.
DRONE = Scenario(1, 220.0, drone=True, second_band=True, imu_position_m=(0.05, 0.0, -0.05))
ROBOT = Scenario(0, 110.0, robot=True)
CAR = Scenario(0, 100.0, open_sky=True)


def states(result, sensor='imu'):
    return np.array([x.state for x in reports(result, sensor)])


@cache
def flight(base):
    return simulated(DRONE, base=base).run(smoothed=True)


@pytest.mark.parametrize('track', ['filtered', 'smoothed'])
@pytest.mark.parametrize('base', [False, True])
def test_a_drone_stays_within_three_sigmas(base, track):
    errors_deg, sigmas_deg = attitude_errors(DRONE, flight(base), track)
    assert np.isfinite(errors_deg[1:, :2]).all()
    assert np.isfinite(errors_deg[55:]).all()
    assert np.nanmax(np.abs(errors_deg) / sigmas_deg) < 3
    assert np.abs(errors_deg[170:]).max() < 0.85
    assert np.nanmax(column(flight(base), 'roll_deg', track) ** 2) > 44**2
    variances_m2 = column(flight(base), 'covariance_m2', track).diagonal(axis1=1, axis2=2)
    assert (np.abs(getattr(flight(base), track).error_m) < 3 * np.sqrt(variances_m2)).all()


def test_a_drones_poses_between_the_epochs():
    poses, errors_m = pose_errors(DRONE, flight(base=True))
    assert len(poses) > 0.99 * DRONE.imu_rate_hz * (DRONE.duration_s - 1)
    sigmas_m = np.sqrt([x.covariance_m2.diagonal() for x in poses])
    has_heading = np.array([x.has_heading for x in poses])
    assert (np.abs(errors_m) < 3 * sigmas_m)[has_heading].all()
    assert np.sqrt(np.mean(errors_m[has_heading] ** 2)) < 0.02


def test_a_hovering_drones_heading_grows_uncertain():
    sigmas_deg = column(flight(base=True), 'heading_sd_deg')
    assert sigmas_deg[128] > 1.3 * sigmas_deg[65]
    assert sigmas_deg[200] < sigmas_deg[128] / 2


def test_a_heading_that_is_lost_is_withdrawn_and_found_again():
    drone = simulated(DRONE).until(170).with_rover(Outages(45, 120))
    result = drone.run(imu_gyro_random_walk=2e-3)
    is_claimed = np.isfinite(column(result, 'heading_deg'))
    assert is_claimed[[70, 125, 169]].tolist() == [True, False, True]
    assert set(states(result)) == {ImuState.IN_USE, ImuState.SEEKING_HEADING}
    assert np.nanmax(np.abs(np.divide(*attitude_errors(DRONE, result)))) < 3


@pytest.mark.parametrize(('start_s', 'found_s'), [(0, 56), (65, 150), (134, 150), (150, 160)])
def test_it_starts_by_itself_in_any_mounting(start_s, found_s):
    """These are at rest, in a hover, in a spin and in a dash."""
    mounting_deg = tuple(Rotation.random(random_state=start_s).as_euler('xyz', degrees=True))
    scenario = Scenario(0, found_s + 15.0, drone=True, imu_mounting_deg=mounting_deg)
    late = simulated(scenario).with_rover(lambda elapsed_s, _: elapsed_s >= start_s)
    errors_deg, sigmas_deg = attitude_errors(scenario, late.run())
    assert (np.abs(errors_deg[1:, :2]) < 3).all()
    assert np.isnan(errors_deg[:3, 2]).all()
    assert (np.abs(errors_deg / sigmas_deg)[found_s - start_s :] < 3).all()


@pytest.mark.parametrize(('seed', 'imu_rate_hz'), [(0, 50.0), (1, 400.0)])
def test_a_mowers_base_frame_on_a_slope(seed, imu_rate_hz):
    scenario = Scenario(seed, 70.0, 5.0, slope=True, second_band=True, imu_rate_hz=imu_rate_hz)
    assert scenario.lever_arm_m[2] == 0.6
    poses, errors_m = pose_errors(
        scenario, simulated(scenario, base=True).run(vehicle_type='wheeled')
    )
    errors_m = np.linalg.norm(errors_m, axis=1)
    assert np.degrees(max(np.hypot(x.roll_rad, x.pitch_rad) for x in poses[-100:])) > 14
    assert np.sqrt(np.mean(errors_m[[x.has_heading for x in poses]] ** 2)) < 0.03
    assert errors_m[round(40 * imu_rate_hz) :].max() < 0.03


@pytest.mark.parametrize('base', [False, True])
def test_smooth_cruising_is_never_taken_for_rest(base):
    """In the outage the speed grows so vague that it may be zero."""
    scenario = Scenario(0, 125.0, open_sky=True, imu_vibration=False)
    car = simulated(scenario, base=base).with_rover(Outages(70, 110))
    result = car.run(imu_gyro_noise_density=0.005, odometry_max_coast_s=100.0)
    assert not any(x.is_at_rest for x in reports(result, 'imu'))
    assert result.filtered.inside.all()


def test_rest_holds_the_position_without_satellites():
    drone = simulated(DRONE).until(39).with_rover(Outages(30, 39))
    result = drone.run()
    assert all(x.is_at_rest for x in reports(result, 'imu')[2:])
    ecef_m = column(result, 'ecef_m')
    assert np.linalg.norm(ecef_m[-1] - ecef_m[8]) < 0.05
    assert (
        column(result, 'covariance_m2')[-1, 0, 0] < 1.2 * column(result, 'covariance_m2')[8, 0, 0]
    )


@pytest.mark.parametrize('stated_deg', [(0, 4, -3), (0, 0, 90), (0, 0, 180), (180, 0, 0)])
def test_a_wheeled_vehicles_mounting_is_found_whatever_is_stated(stated_deg):
    car = Scenario(0, 180.0, open_sky=True)
    result = simulated(car).run(vehicle_type='wheeled', imu_mounting_deg=stated_deg)
    last = reports(result, 'imu')[-1]
    assert last.calibration.mounting_deg[1:] == pytest.approx((0, 0), abs=1)
    assert abs(last.calibration.mounting_deg[0]) < 3
    assert (ImuFlaw.MISALIGNED in last.flaws) == (max(stated_deg) > 10)
    assert abs(attitude_errors(car, result)[0][-1, 2]) < 1


@pytest.mark.parametrize(
    'missing', [('doppler_hz',), ('phase_cycles',), ('doppler_hz', 'phase_cycles')]
)
def test_a_missing_observable_does_no_harm(missing):
    car = simulated(CAR).with_rover(wheeled.without(*missing))
    result = car.run()
    assert result.filtered.rms_m < 1.15 * car.without_imu().filtered.rms_m
    assert result.filtered.inside.all()
    errors_deg, sigmas_deg = attitude_errors(CAR, result)
    assert np.nanmax(np.abs(errors_deg / sigmas_deg)) < 3
    assert np.isfinite(errors_deg[-1]).tolist() == [True, True, len(missing) == 1]


@pytest.mark.parametrize('fault', ['gz mirrored', 'knocked', '2 s late'])
def test_faults_do_no_harm_without_doppler_shifts(fault):
    car = simulated(CAR).with_rover(wheeled.without('doppler_hz'))
    result = FAULTS[fault](car).run()
    assert result.filtered.rms_m < 1.15 * car.without_imu().filtered.rms_m
    assert result.filtered.inside.mean() > 0.95


@pytest.mark.parametrize(
    ('fault', 'state'),
    [
        ('wheels spin', OdometryState.SLIPPING),
        ('carried', OdometryState.CARRIED),
        ('stops for a while', OdometryState.SILENT),
    ],
)
def test_the_imu_outvotes_the_wheels(fault, state):
    robot = simulated(ROBOT).until(65).with_rover(Outages(25, 65))
    clean, faulty = (
        robot.with_wheels(x(wheeled.simulated(ROBOT))).run()
        for x in (lambda x: x, wheeled.FAULTS[fault])
    )
    assert set(states(clean, 'odometry')[15:]) == {OdometryState.IN_USE}
    assert state in states(faulty, 'odometry')[42:50]
    assert faulty.filtered.inside.all()


def test_wheels_need_no_yaw_rate_beside_an_imu():
    wheels = wheeled.simulated(ROBOT)
    speed_alone = wheels._replace(yaw_rate_radps=wheels.yaw_rate_radps * np.nan)
    robot = simulated(ROBOT).with_rover(Outages(30, 110))
    result = robot.with_wheels(speed_alone).run()
    assert not any(x.flaws for x in reports(result))
    assert reports(result)[-1].calibration.wheel_scale == pytest.approx(
        reports(wheels.run())[-1].calibration.wheel_scale, abs=0.01
    )
    assert (
        result.filtered.horizontal_m[-1]
        < robot.run(vehicle_type='wheeled').filtered.horizontal_m[-1] / 2
    )


def with_heading(scenario, fault=lambda x: x):
    vehicle = simulated(scenario)
    rover = fault(heading.from_truth(vehicle.drive)).items()
    return vehicle._replace(drive=vehicle.drive._replace(rover=rover))


def test_a_heading_source_starts_the_imu_at_rest_and_holds_a_hover():
    result = with_heading(DRONE).until(129).run(heading_check_course=False)
    assert set(states(result)[2:129]) == {ImuState.IN_USE}
    errors_deg, sigmas_deg = attitude_errors(DRONE, result)
    assert np.abs(errors_deg[2:, 2]).max() < 1.5
    assert sigmas_deg[128, 2] < column(flight(base=False), 'heading_sd_deg')[128] / 1.5


def test_a_disturbed_compass_does_not_turn_the_imu():
    result = with_heading(ROBOT, heading.FAULTS['disturbed']).run()
    assert HeadingState.DISTURBED in states(result, 'heading')
    assert set(states(result)[2:]) == {ImuState.IN_USE}
    assert np.abs(attitude_errors(ROBOT, result)[0][2:, 2]).max() < 2


def test_a_yaw_from_a_refuted_compass_is_given_up():
    result = with_heading(ROBOT, heading.FAULTS['turned by 90°']).run()
    refuted = list(states(result, 'heading')).index(HeadingState.WRONG_OFFSET)
    errors_deg, sigmas_deg = attitude_errors(ROBOT, result)
    assert not (np.abs(errors_deg / sigmas_deg)[refuted + 1 :, 2] > 3).any()
    assert states(result)[-1] == ImuState.IN_USE
