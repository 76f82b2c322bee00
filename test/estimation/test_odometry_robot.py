# SPDX-License-Identifier: Apache-2.0
"""A simulated robot at 0.5 m/s that reverses and spins, with sound and faulty odometry."""

from functools import cache

import numpy as np
import pytest

from benchmarks import pairs
from benchmarks.wheeled import (
    FAULTS,
    column,
    heading_errors_deg,
    reports,
    scrubbing,
    simulated,
    without,
)
from lqlc_ros import Engine, Outcome, Settings
from lqlc_ros.advice.odometry import OdometryTally
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.estimation.sources.wheels.status import OdometryState
from lqlc_ros.gnss.epochs import Epochs, blank_observations
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.odometry import simulate_odometry

ROBOT = Scenario(0, 180.0, robot=True)
ARM = {'odometry_lever_arm_m': ROBOT.lever_arm_m}


@cache
def alone_m():
    return pairs.run(simulated(ROBOT).drive).filtered.rms_m


def complaints(result):
    tally = OdometryTally()
    for block in result.blocks:
        tally.add(block)
    return '\n'.join(tally.complaints())


def heading_sigmas(robot, result, track='filtered'):
    errors_deg = np.abs(heading_errors_deg(robot, result, track))
    return errors_deg / column(result, 'heading_sd_deg', track)


def hidden_after(start_s):
    def hide(elapsed_s, seen):
        if elapsed_s > start_s:
            seen[:] = blank_observations(len(seen))

    return hide


def run_items(items, **settings):
    return pairs.run(simulated(ROBOT).drive._replace(rover=items), **settings)


def wheels_changed(change):
    """Give the robot's items, with `change(seconds, sample)` in place of each sample."""
    robot = simulated(ROBOT)
    start_ns = round(robot.time_s[0]) * 10**9
    return [
        change((x.stamp_ns - start_ns) * 1e-9, x) if isinstance(x, WheelSample) else x
        for x in robot.items()
    ]


@pytest.mark.parametrize(
    ('seed', 'base', 'lacking'),
    [(0, False, ()), (3, False, ()), (1, True, ()), (2, False, ('phase_cycles',))],
)
def test_it_finds_its_heading_and_keeps_it_within_three_sigmas(seed, base, lacking):
    robot = simulated(Scenario(seed, 180.0, robot=True), base=base).with_rover(without(*lacking))
    result = robot.run(smoothed=True, **ARM)
    sigmas = heading_sigmas(robot, result)
    assert np.isnan(sigmas[:11]).all()  # it stands for 10 s
    assert (sigmas[20:] < 3).all()
    assert (heading_sigmas(robot, result, 'smoothed') < 3).all()  # also before it has moved
    assert np.median(column(result, 'heading_sd_deg')[20:]) < (4 if lacking else 1.5)
    assert result.filtered.inside.mean() >= 0.9
    assert not complaints(result)
    assert [x.has_heading for x in reports(result)] == np.isfinite(sigmas).tolist()
    assert (result.filtered.fixed_share > 0.9) == base


def test_it_finds_the_sensors_errors():
    truth, robot = simulate_odometry(ROBOT), simulated(ROBOT)
    found = reports(robot._replace(time_s=robot.time_s + 0.1).run())[-1].calibration
    scale = truth.true_speed_mps @ truth.true_speed_mps / (truth.true_speed_mps @ truth.speed_mps)
    bias_radps = np.mean(truth.yaw_rate_radps - truth.true_yaw_rate_radps)
    assert found.wheel_scale == pytest.approx(scale, abs=0.005)
    assert found.gyro_bias_radps == pytest.approx(bias_radps, abs=2e-4)
    assert found.time_offset_s == pytest.approx(0.1, abs=0.02)
    assert found.lever_arm_m == pytest.approx(complex(*ROBOT.lever_arm_m[:2]), abs=0.03)


@pytest.mark.parametrize('lagging', ['speed_mps', 'yaw_rate_radps'])
@pytest.mark.parametrize('scenario', [ROBOT, Scenario(1, 180.0)], ids=['robot', 'car'])
def test_one_rate_may_lag_the_other_and_both_offsets_are_reported(scenario, lagging):
    sound = simulated(scenario)
    late = np.interp(sound.time_s - 0.3, sound.time_s, getattr(sound, lagging))
    result = sound._replace(**{lagging: late}).run(odometry_lever_arm_m=scenario.lever_arm_m)
    assert (heading_sigmas(sound, result)[20:] < 3).all()
    found = reports(result)[-1].calibration
    expected_s = (0.3, 0.0) if lagging == 'speed_mps' else (0.0, 0.3)
    assert (found.time_offset_s, found.gyro_time_offset_s) == pytest.approx(expected_s, abs=0.03)
    whose = "odometry's" if lagging == 'speed_mps' else "yaw rate's"
    assert f'the {whose} stamps are over 0.2 s off' in complaints(result)


def test_standing_in_a_tunnel_it_neither_creeps_nor_turns():
    result, stand = simulated(ROBOT).with_rover(hidden_after(135)).run(**ARM), slice(138, 160)
    assert (column(result, 'outcome')[stand] == Outcome.COASTING).all()
    assert np.ptp(column(result, 'ecef_m')[stand], axis=0).max() < 0.01
    assert np.ptp(column(result, 'heading_deg')[stand]) < 0.05  # the bias alone would make 4


def test_a_yaw_rate_from_scrubbing_wheels_widens_the_headings_sigma():
    robot = scrubbing(simulated(ROBOT))
    result = robot.run(**ARM)
    assert np.mean(heading_sigmas(robot, result)[20:] < 3) >= 0.97
    assert result.filtered.rms_m <= 1.1 * alone_m()


@pytest.mark.parametrize(
    ('fault', 'cause'),
    [
        ('wheels spin', 'They slip'),
        ('wheels slip by 30 %', 'They slip'),
        ('carried', 'It is carried'),
        ('stops for a while', 'has stopped'),
        ('stops for good', 'has stopped'),
        ('NaN', 'NaN'),
        ('wrong sign', 'wrong sign'),
        ('degrees', 'seems to be in degrees'),
        ('no yaw rate', 'the yaw rate has not'),
        ('km/h', 'not in m/s'),
    ],
)
def test_a_fault_is_named_and_leaves_gnss_alone(fault, cause):
    result = FAULTS[fault](simulated(ROBOT)).run(**ARM)
    assert len(result.filtered.mode) == result.filtered.epochs
    assert result.filtered.rms_m <= 1.1 * alone_m()
    assert result.filtered.inside.mean() >= 0.9
    assert cause in complaints(result)


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        (lambda t, x: x._replace(is_reset=True, speed_mps=-150.0) if t % 30 == 15 else x, 'reset'),
        (lambda _, x: x._replace(speed_variance=0.0, yaw_rate_variance=0.0), 'covariance is zero'),
        (lambda t, x: x._replace(yaw_rate_radps=np.nan) if t % 2 == 1 else x, 'left out'),
    ],
)
def test_a_flaw_is_named_and_the_odometry_stays_in_use(change, cause):
    result = run_items(wheels_changed(change), **ARM)
    assert all(x.state.is_used for x in reports(result))
    assert result.filtered.rms_m <= 1.1 * alone_m()
    assert (heading_sigmas(simulated(ROBOT), result)[20:] < 3).all()
    assert cause in complaints(result)


def test_a_missing_transform_is_named_and_the_lever_arm_estimated():
    result = run_items([Mounting(None, ('gps',)), *simulated(ROBOT).items()])
    assert result.filtered.rms_m <= 1.1 * alone_m()
    assert (heading_sigmas(simulated(ROBOT), result)[20:] < 3).all()
    assert 'no static transform places gps' in complaints(result)


def test_a_robot_that_was_carried_round_claims_no_old_heading():
    robot = simulated(ROBOT)
    aloft = (robot.elapsed_s > 33) & (robot.elapsed_s < 57.5)  # through a turn of 90 degrees
    result = robot._replace(
        speed_mps=robot.speed_mps * ~aloft, yaw_rate_radps=robot.yaw_rate_radps * ~aloft
    ).run(**ARM)
    sigmas = heading_sigmas(robot, result)
    assert not (sigmas >= 3).any()
    assert np.isfinite(sigmas[70:]).all()


def on_robot_clock(robot, rng, *, late_s=0.08):
    """Give the items with a gyro of their own, and stamps that jitter as arrivals do."""
    shift_ns, items = 10**12 - round(robot.time_s[0]) * 10**9, []
    for item in robot.items(late_s):
        if isinstance(item, WheelSample):
            stamp_ns = item.stamp_ns + shift_ns
            items += [GyroSample(stamp_ns, item.yaw_rate_radps)]
            items += [WheelSample(stamp_ns, item.speed_mps, 0.0)]
        elif isinstance(item, Epochs):
            header, delay_s = item.header.copy(), late_s + rng.uniform(-0.03, 0.03)
            header['stamp_ns'] = round((item.time_s[0] + delay_s) * 1e6) * 1000 + shift_ns
            items.append(Epochs(header, item.observations))
        else:
            items.append(item)
    return items


def test_poses_follow_the_base_at_the_wheels_rate_and_outlast_the_receiver():
    truth, robot, poses = simulate_odometry(ROBOT), simulated(ROBOT), {}
    settings = Settings(odometry_max_coast_s=60.0, stamp_source='arrival', **ARM)
    engine, epochs = Engine(settings, filtered=True), 0
    engine.store.load(robot.drive.navigation)
    for item in on_robot_clock(robot, np.random.default_rng(0)):
        epochs += isinstance(item, Epochs)
        if epochs <= 101 or not isinstance(item, Epochs):
            engine.feed(item)
            engine.flush()
        if isinstance(item, WheelSample) and item.stamp_ns % 10**8 == 0:
            poses[round((item.stamp_ns - 10**12) / 2e7)] = engine.vehicle_pose()
    rows = np.array([row for row, pose in poses.items() if pose])
    assert (np.diff(rows) == 5).all()
    assert truth.elapsed_s[rows[-1]] == pytest.approx(160, abs=0.2)
    assert not any(poses[row].has_heading for row in rows[rows < 500])
    rows = rows[rows > 1000]
    found = {k: np.array([getattr(poses[row], k) for row in rows]) for k in poses[rows[0]]._fields}
    yaw_rad = np.angle(np.exp(1j * (found['yaw_rad'] - truth.yaw_rad[rows])))
    assert found['has_heading'].all()
    assert (yaw_rad**2 < 9 * found['yaw_variance']).all()
    errors_m = to_enu(found['ecef_m'], truth.base_ecef_m[rows])[:, :2]
    assert np.hypot(*errors_m.T).max() < 0.8
    assert np.hypot(*np.diff(errors_m, axis=0).T).max() < 0.1  # no jump at an epoch
    assert found['speed_mps'] == pytest.approx(truth.true_speed_mps[rows], abs=0.06)


def test_stamps_on_another_clock_are_named():
    items = on_robot_clock(simulated(ROBOT), np.random.default_rng(0))
    result = run_items(items, stamp_source='gnss')
    assert {x.state for x in reports(result)} == {OdometryState.OTHER_TIME}
    assert abs(reports(result)[-1].clocks.speed_s) > 1e6
    assert result.filtered.rms_m == pytest.approx(alone_m(), rel=0.01)


def test_an_uncalibrated_imu_is_calibrated_at_rest():
    robot = simulated(ROBOT)
    biased = robot._replace(yaw_rate_radps=robot.yaw_rate_radps + np.radians(3))
    result = run_items(on_robot_clock(biased, np.random.default_rng(0)), stamp_source='arrival')
    assert all(x.state.is_used for x in reports(result))
    assert (heading_sigmas(robot, result)[20:] < 3).all()


@pytest.mark.parametrize(('wheels_stop_s', 'last_s'), [(200, 89), (60, 70)])
def test_a_tunnel_is_bridged_for_as_long_as_wheels_and_settings_allow(wheels_stop_s, last_s):
    robot = simulated(ROBOT).with_rover(hidden_after(49))
    speed_mps = np.where(robot.elapsed_s < wheels_stop_s, robot.speed_mps, np.nan)
    result = robot._replace(speed_mps=speed_mps).run(odometry_max_coast_s=40.0, **ARM)
    assert result.filtered.elapsed_s[-1] == pytest.approx(last_s, abs=1.1)
    assert result.filtered.inside.all()
    assert column(result, 'outcome')[-1] == Outcome.COASTED_TOO_LONG


@pytest.mark.parametrize('seed', range(4))
def test_garbage_costs_no_epoch_and_little_accuracy(seed):
    rng, short = np.random.default_rng(seed), simulated(Scenario(0, 70.0, robot=True))
    values = [0.0, 1e-300, -1.0, 30.0, 199.0, 1e300, np.inf, np.nan]
    items, engine = [], Engine(filtered=True)
    for item in short.items():
        is_spoilt = isinstance(item, WheelSample) and rng.random() < 0.003 * 6**seed
        if is_spoilt:
            stamp_ns = item.stamp_ns + int(rng.choice([0, 0, 0, -(10**9), 10**11]))
            rates = rng.choice(values, 5).tolist()
        items.append(WheelSample(stamp_ns, *rates, is_gps_time=True) if is_spoilt else item)
    errors = pairs.run(short.drive._replace(rover=items), smoothed=True).smoothed
    assert len(errors.mode) == errors.epochs
    assert errors.rms_m < 0.09
    engine.store.load(short.drive.navigation)
    poses = []
    for item in items[:2000]:
        engine.feed(item)
        engine.flush()
        poses += filter(None, [engine.vehicle_pose()])
    assert len(poses) > 300
    assert all(x.attitude_covariance is None for x in poses)
    poses = [x._replace(attitude_covariance=0.0) for x in poses]
    figures = [np.r_[x.ecef_m, x.covariance_m2.ravel(), x.yaw_variance, x[6:]] for x in poses]
    assert np.isfinite(figures).all()
    route_m = simulate_odometry(Scenario(0, 70.0, robot=True)).base_ecef_m[::10]
    assert np.median([np.linalg.norm(route_m - x.ecef_m, axis=1).min() for x in poses]) < 0.32
