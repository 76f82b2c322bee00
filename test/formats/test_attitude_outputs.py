# SPDX-License-Identifier: Apache-2.0
"""Roll and pitch in messages and files, against SciPy's rotations, and the rate of the poses."""

import numpy as np
import pymap3d
import pytest
from helpers import csv_rows, ecef, simulated, solve
from pose_arrays import places_of
from scipy.spatial.transform import Rotation

from lqlc_ros import Settings
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.formats.tracks.writer import open_output
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.pacing import RateLimit
from lqlc_ros.messages.vehicle import VehicleMessages

ORIGIN, THERE = (60.0, 10.0, 0.0), (60.2, 11.0, 0.0)
ANGLES_RAD = 0.3, -0.6, 2.0
COVARIANCE = 1e-4 * np.tri(3) @ np.tri(3).T
TILTED = VehiclePose(
    *(1, ecef(THERE), np.eye(3), ANGLES_RAD[2], COVARIANCE[2, 2], True, 1.0, 2.0, 0.6, 0.1, 0.2),
    *ANGLES_RAD[:2],
    attitude_covariance=COVARIANCE,
    up_mps=3.0,
    roll_rate_radps=0.4,
    pitch_rate_radps=0.5,
)


def built(pose, *, is_flat=False):
    datum = Datum(ORIGIN, is_flat=is_flat)
    return dict(VehicleMessages(message_type).build(pose, datum, Settings()))


def xyz(vector):
    return vector.x, vector.y, vector.z


def test_the_pose_is_turned_in_the_maps_axes_and_the_heading_in_the_local_ones():
    messages, true_turn = built(TILTED), Rotation.from_euler('xyz', ANGLES_RAD)
    odometry, heading = messages['vehicle/odometry'], messages['heading']
    (place_m,), turn = places_of([odometry.pose.pose])
    tips_m = pymap3d.enu2ecef(*true_turn.as_matrix(), *THERE)
    axes = np.array(pymap3d.ecef2enu(*tips_m, *ORIGIN)) - place_m[:, None]
    assert turn[0].as_matrix() == pytest.approx(axes, abs=2e-4)
    assert (*xyz(heading.orientation), heading.orientation.w) == pytest.approx(true_turn.as_quat())
    assert np.array_equal(odometry.pose.covariance.reshape(6, 6)[3:, 3:], COVARIANCE)
    assert np.array_equal(heading.orientation_covariance, COVARIANCE.ravel())
    twist = odometry.twist.twist
    assert xyz(twist.linear) + xyz(twist.angular) == (1.0, 2.0, 3.0, 0.4, 0.5, 0.6)
    assert odometry.twist.covariance.max() < 1


def test_roll_and_pitch_come_before_the_heading():
    messages = built(TILTED._replace(ecef_m=ecef(ORIGIN), yaw_rad=0.0, has_heading=False))
    assert messages.keys() == {'vehicle/odometry'}
    pose = messages['vehicle/odometry'].pose
    assert places_of([pose.pose])[1].as_euler('xyz')[0] == pytest.approx((*ANGLES_RAD[:2], 0))
    variances = pose.covariance.reshape(6, 6).diagonal()[3:]
    assert variances == pytest.approx([*COVARIANCE.diagonal()[:2], 1e6])


def test_a_flat_map_has_no_height_and_no_tilt_but_the_heading_keeps_them():
    messages = built(TILTED._replace(ecef_m=ecef((*THERE[:2], 900.0))), is_flat=True)
    pose = messages['vehicle/odometry'].pose
    east_m, north_m, _ = pymap3d.geodetic2enu(*THERE[:2], ORIGIN[2], *ORIGIN)
    assert xyz(pose.pose.position) == pytest.approx((east_m, north_m, 0), abs=1e-4)
    assert xyz(pose.pose.orientation)[:2] == (0, 0)
    assert pose.covariance[21::7] == pytest.approx([1e6, 1e6, COVARIANCE[2, 2]])
    assert xyz(messages['heading'].orientation) == xyz(built(TILTED)['heading'].orientation)


def test_files_have_the_nose_up_and_the_right_side_down(tmp_path):
    epochs, records, _ = simulated()
    block = solve([epochs[60:61]], records)
    angles_deg = {'roll_deg': 10, 'pitch_deg': 20, 'roll_sd_deg': 0.1, 'pitch_sd_deg': 0.2}
    for name, value in {**angles_deg, 'heading_deg': 0}.items():
        getattr(block.fix, name)[:] = value
    for name in ('a.csv', 'a.tum'):
        with open_output(tmp_path / name, name[2:], Settings()) as write:
            write(block)
    [row] = csv_rows((tmp_path / 'a.csv').read_text())
    assert [(name, float(row[name])) for name in list(row)[-4:]] == list(angles_deg.items())
    forward, left, _ = Rotation.from_quat(np.loadtxt(tmp_path / 'a.tum')[4:]).as_matrix().T
    roll_rad, pitch_rad = np.radians([10, 20])
    assert forward == pytest.approx([0, np.cos(pitch_rad), np.sin(pitch_rad)], abs=1e-6)
    assert left[2] == pytest.approx(np.sin(roll_rad) * np.cos(pitch_rad), abs=1e-6)


@pytest.mark.parametrize(
    ('sensor_hz', 'limit_hz', 'expected_hz'),
    [(400, 0, 400), (400, 50, 50), (200, 30, 30), (50, 50, 50), (50, 100, 50)],
)
def test_the_rate_holds_through_jitter_and_a_clock_that_is_set_back(
    sensor_hz, limit_hz, expected_hz
):
    steps = np.arange(10 * sensor_hz) + np.random.default_rng(0).uniform(-0.2, 0.2, 10 * sensor_hz)
    limit, stamps_ns = RateLimit(), (10**12 + steps * 1e9 / sensor_hz).astype(int).tolist()
    for _ in range(2):
        count = sum(limit.passes(x, limit_hz) for x in stamps_ns)
        assert count == pytest.approx(10 * expected_hz, abs=1)
