# SPDX-License-Identifier: Apache-2.0
"""The simulated IMU, drone and mower: every sensor and the truth tell one story."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from helpers import csv_ecef, csv_rows, distance_m, ecef, need, simulated, solve
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from lqlc_ros.gnss.frames import axes_at, to_enu, to_llh
from lqlc_ros.simulation.drive import Scenario, true_pose
from lqlc_ros.simulation.imu import (
    BIAS_WALKS,
    NOISE_DENSITIES,
    VIBRATION_DENSITIES,
    imu_samples,
    simulate_imu,
)
from lqlc_ros.simulation.odometry import simulate_odometry

ORIGIN_M = ecef(Scenario.origin)
ASKEW = {'imu_position_m': (0.4, -0.2, 0.3), 'imu_mounting_deg': (170.0, 25.0, -70.0)}


def point_ecef_m(scenario, time_s, arm_m):
    base_m, attitude = true_pose(scenario, time_s)
    return base_m + attitude @ arm_m


def velocity_mps(scenario, time_s, arm_m):
    before_m, after_m = (point_ecef_m(scenario, time_s + x, arm_m) for x in (-(2**-7), 2**-7))
    return (after_m - before_m) * 2**6


def pyins_errors(scenario):
    """Give the largest errors, in metres and degrees, of dead reckoning by an ideal IMU."""
    pyins, pandas = need('pyins'), need('pandas')
    imu = simulate_imu(replace(scenario, imu_ideal=True))
    # The car's route has a corner just before the start.
    time_s, *values = (x[round(scenario.imu_rate_hz) :] for x in imu[:3])
    time_s = time_s - scenario.imu_time_offset_s
    true_m = point_ecef_m(scenario, time_s, scenario.imu_position_m)
    to_ned = axes_at(true_m)[:, (1, 0, 2)] * [[1], [1], [-1]]
    mounting = Rotation.from_euler('xyz', scenario.imu_mounting_deg, degrees=True)
    true_turn = Rotation.from_matrix(to_ned @ true_pose(scenario, time_s).attitude) * mounting
    first_mps = to_ned[0] @ velocity_mps(scenario, time_s[:1], scenario.imu_position_m)[0]
    first = [*to_llh(true_m[0]), *first_mps, *true_turn[0].as_euler('xyz', degrees=True)]
    index = np.arange(len(time_s)) / scenario.imu_rate_hz
    table = pandas.DataFrame(np.hstack(values), index, pyins.util.ACCEL_COLS + pyins.util.GYRO_COLS)
    start = pandas.Series(first, pyins.util.TRAJECTORY_COLS, name=0.0)
    increments = pyins.strapdown.compute_increments_from_imu(table, 'rate')
    found = pyins.strapdown.Integrator(start).integrate(increments).to_numpy().copy()
    turn = Rotation.from_euler('xyz', found[:, 6:], degrees=True)
    errors_deg = np.degrees((turn * true_turn.inv()).magnitude())
    return distance_m(ecef(found[:, :3]), true_m).max(), errors_deg.max()


@pytest.mark.parametrize(
    ('options', 'limit_deg'),
    [
        ({}, 0.15),  # for one sample at each step of its yaw rate
        ({'robot': True, **ASKEW}, 0.002),
        ({'slope': True, 'imu_time_offset_s': 0.2, **ASKEW}, 0.002),
        ({'drone': True, 'imu_rate_hz': 400, 'duration_s': 220, **ASKEW}, 0.002),
    ],
    ids=['car', 'robot', 'mower', 'drone'],
)
def test_pyins_follows_the_route_with_an_ideal_imu(options, limit_deg):
    """The Earth turns by 0.4 degrees in 100 s, so these limits hold it and the Coriolis force."""
    error_m, error_deg = pyins_errors(Scenario(**{'duration_s': 100, **options}))
    assert error_m < 0.02
    assert error_deg < limit_deg


@pytest.mark.parametrize('rate_hz', [50, 400])
def test_the_imu_errs_as_stated_and_shakes_only_in_motion(rate_hz):
    scenario = Scenario(drone=True, duration_s=80, imu_rate_hz=rate_hz)
    imu, ideal = simulate_imu(scenario), simulate_imu(replace(scenario, imu_ideal=True))
    biases = np.hstack([imu.force_bias_mps2, imu.rate_bias_radps])
    noise = np.hstack(imu[1:3]) - np.hstack(ideal[1:3]) - biases
    for (start_s, end_s), densities in (
        ((0, 39), NOISE_DENSITIES),
        ((41, 80), np.hypot(NOISE_DENSITIES, VIBRATION_DENSITIES)),
    ):
        found = noise[start_s * rate_hz : end_s * rate_hz].std(axis=0) / np.sqrt(rate_hz)
        assert found == pytest.approx(np.repeat(densities, 3), rel=0.06)
    walks = np.diff(biases, axis=0).std(axis=0) * np.sqrt(rate_hz)
    assert walks == pytest.approx(np.repeat(BIAS_WALKS, 3), rel=0.06)
    assert np.degrees(np.abs(biases[0, 3:])) == pytest.approx([0.3] * 3, abs=0.151)
    assert imu_samples(imu, 7)[rate_hz][::3] == (10**9 + 7, False)
    assert imu_samples(imu)[rate_hz][::3] == ((scenario.start_s + 1) * 10**9, True)


def test_the_mowers_wheels_measure_along_the_slope():
    scenario = Scenario(slope=True, duration_s=200)
    wheels = simulate_odometry(scenario)
    base_m, attitude = true_pose(scenario, scenario.start_s + wheels.elapsed_s)
    along_mps = wheels.true_speed_mps[:, None] * attitude[..., 0]
    travelled_m = cumulative_trapezoid(along_mps, wheels.elapsed_s, axis=0, initial=0)
    assert distance_m(base_m[0] + travelled_m, base_m).max() < 0.002
    assert np.ptp(to_enu(base_m, ORIGIN_M)[:, 2]) > 4


@pytest.mark.parametrize('vehicle', ['drone', 'slope'])
def test_the_ranges_and_dopplers_are_those_of_the_tilted_antenna(vehicle):
    scenario = Scenario(duration_s=200, **{vehicle: True})
    epochs, records, true_m = simulated(duration_s=200, **{vehicle: True})
    time_s, arm_m = scenario.start_s + np.arange(200.0), scenario.lever_arm_m
    assert distance_m(point_ecef_m(scenario, time_s, arm_m), true_m).max() < 1e-3
    fix = solve([epochs], records).fix
    true_mps = velocity_mps(scenario, time_s, arm_m) @ axes_at(ORIGIN_M).T
    assert np.abs(fix.velocity_mps - true_mps)[1:, :2].mean() < 0.03
    assert np.median(distance_m(fix.ecef_m, true_m)) < 3


@pytest.mark.parametrize(('vehicle', 'tilt_deg'), [('drone', 45), ('slope', 15)])
def test_the_command_writes_the_imu_the_attitude_and_how_to_solve_it(
    lqlc, tmp_path, vehicle, tilt_deg
):
    options = f'--{vehicle}', '--duration', 200, '--imu-rate', 50
    result = lqlc('simulate', *options, '-o', tmp_path / 'a b.ubx')
    scenario = Scenario(duration_s=200, imu_rate_hz=50, **{vehicle: True})
    table = np.loadtxt(tmp_path / 'a b.imu.csv', delimiter=',', skiprows=1)
    assert table[:, 2:] == pytest.approx(np.hstack(simulate_imu(scenario)[1:3]), abs=1e-5)
    assert table[51, :2].tolist() == [2300, 180_001.02]

    text = (tmp_path / 'a b.truth.csv').read_text()
    names = 'roll_deg', 'pitch_deg', 'heading_deg'
    angles_deg = np.array([[float(row[x]) for x in names] for row in csv_rows(text)])
    found = Rotation.from_euler('xyz', angles_deg * [1, -1, -1] + [0, 0, 90], degrees=True)
    attitude = true_pose(scenario, scenario.start_s + np.arange(200.0)).attitude
    expected = Rotation.from_matrix(axes_at(csv_ecef(text)) @ attitude)
    assert np.degrees((found * expected.inv()).magnitude()).max() < 0.01
    assert np.abs(angles_deg[:, 0]).max() == pytest.approx(tilt_deg, abs=1)

    flags = shlex.split(result.err.partition('Solve it with: ')[2])
    assert flags[:2] == ['--imu', str(tmp_path / 'a b.imu.csv')]
    has_wheels = (tmp_path / 'a b.odometry.csv').exists()
    assert ('vehicle.type:=wheeled' in flags) == has_wheels == (vehicle == 'slope')


def test_a_drone_has_no_odometry_and_there_is_one_vehicle_at_a_time(lqlc, tmp_path):
    output = '-o', tmp_path / 'a.ubx'
    result = lqlc('simulate', '--drone', '--odometry', tmp_path / 'a.csv', *output)
    assert (result.status, 'a drone has no odometry' in result.err) == (1, True)
    assert lqlc('simulate', '--drone', '--slope', *output).status == 2
    assert not list(tmp_path.iterdir())
