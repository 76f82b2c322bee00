# SPDX-License-Identifier: Apache-2.0
"""The simulated car and robot: their odometry, their truth and their GNSS tell one story."""

import numpy as np
import pytest
from helpers import csv_rows, distance_m, ecef, simulated, solve
from scipy.integrate import cumulative_trapezoid

from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.simulation.drive import Scenario, simulate
from lqlc_ros.simulation.odometry import simulate_odometry, wheel_samples


def on_the_ground(ecef_m):
    return to_enu(ecef_m, ecef(Scenario.origin)) @ [1, 1j, 0]


@pytest.mark.parametrize(('robot', 'tolerance_m'), [(False, 0.02), (True, 0.002)])
def test_true_speed_and_yaw_rate_add_up_to_the_route(robot, tolerance_m):
    odometry = simulate_odometry(Scenario(seed=1, duration_s=400, robot=robot))

    def integral(rates):
        return cumulative_trapezoid(rates, odometry.elapsed_s, initial=0)

    forward = np.exp(1j * (odometry.yaw_rad[0] + integral(odometry.true_yaw_rate_radps)))
    errors_m = integral(odometry.true_speed_mps * forward) - on_the_ground(odometry.base_ecef_m)
    assert np.abs(errors_m).max() < tolerance_m


@pytest.mark.parametrize('seed', range(3))
def test_the_robot_makes_every_manoeuvre_and_its_sensors_err_as_stated(seed):
    odometry = simulate_odometry(Scenario(seed=seed, duration_s=200, robot=True))
    speed, rate = odometry.true_speed_mps, odometry.true_yaw_rate_radps
    assert (speed.min(), speed.max()) == (-0.5, 0.5)
    assert np.abs(np.diff([speed, rate])).max() * 50 < 1.0
    assert np.abs(rate[speed == 0]).sum() / 50 > 2 * np.pi
    assert not odometry.speed_mps[: 10 * 50].any()
    assert 0.014 < abs(np.polyfit(speed, odometry.speed_mps, 1)[0] - 1) < 0.026
    assert 0.14 < abs(np.degrees(np.mean(odometry.yaw_rate_radps - rate))) < 0.26
    assert wheel_samples(odometry, 7)[51][:2] == (1_020_000_007, odometry.speed_mps[51])
    assert wheel_samples(odometry)[51].stamp_ns == (2300 * WEEK_S + 180_001) * 10**9 + 20_000_000


def test_the_robots_truth_and_dopplers_are_its_antennas():
    options = {'robot': True, 'open_sky': True, 'duration_s': 90}
    epochs, records, true_m = simulated(**options)
    odometry = simulate_odometry(Scenario(**options))
    forward = np.exp(1j * odometry.yaw_rad)
    antenna_m = on_the_ground(odometry.base_ecef_m) + (0.48 + 0.14j) * forward
    assert np.abs(antenna_m[:-1:50] - on_the_ground(true_m)).max() < 1e-3
    headings = np.radians([float(row.split(',')[5]) for _, row in simulate(Scenario(**options))])
    assert np.abs(1j * np.exp(-1j * headings) - forward[:-1:50]).max() < 1e-3
    fix = solve([epochs], records).fix
    errors_mps = fix.velocity_mps @ [1, 1j, 0] - np.gradient(antenna_m, 0.02)[:-1:50]
    assert np.abs(errors_mps[76:84]).mean() < 0.05  # as it spins, the antenna makes 0.3 m/s
    assert np.median(distance_m(fix.ecef_m, true_m)) < 3


@pytest.mark.parametrize('vehicle', [(), ('--robot',)])
def test_the_tunnel_has_a_turn_and_odometry_but_no_satellites(lqlc, tmp_path, vehicle):
    log = tmp_path / 'drive.ubx'
    assert lqlc('simulate', '--duration', 140, '--tunnel', *vehicle, '-o', log).status == 0
    rows = csv_rows(lqlc('solve', log).out)
    assert [n for n, row in enumerate(rows) if n > 60 and not row['lat_deg']] == [*range(100, 130)]
    samples = csv_rows((tmp_path / 'drive.odometry.csv').read_text())[100 * 50 : 130 * 50]
    assert samples[0]['gps_tow_s'] == '180100.00'
    assert abs(sum(float(row['yaw_rate_radps']) for row in samples)) / 50 > 1.4
    assert 'Raise --duration' in lqlc('simulate', '--duration', 9, '--tunnel', '-o', log).err
