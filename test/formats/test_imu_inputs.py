# SPDX-License-Identifier: Apache-2.0
"""A six-axis IMU from a table, from messages and from a bag."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import epochs_at
from robot_messages import imu, odometry, static_tf, write_robot_bag
from robot_rows import CAR, UNTURNED, antenna, at_ns, epoch_rows
from scipy.spatial.transform import Rotation

from lqlc_ros import LqlcError, Settings, read, with_imu, with_odometry
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.formats.drivers.vehicle import VehicleDecoder
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S

START_S = 2300 * WEEK_S + 180_000  # 2024-02-06 01:59:42 UTC
NAMES = 'gps_tow_s,ax_mps2,ay_mps2,az_mps2,gx_radps,gy_radps,gz_radps\n'
ROW = '0.5,-1.0,9.80665,0.1,-0.2,0.3\n'
VALUES = 0.5, -1.0, 9.80665, 0.1, -0.2, 0.3
INERTIAL = Settings(imu_topic='imu', imu_inertial=True)


@pytest.fixture
def mixed(tmp_path):
    def mix(text, *items):
        (path := tmp_path / 'imu.csv').write_text(text, encoding='utf-8')
        return list(with_imu(items or [epochs_at(START_S)], path))

    return mix


def table(items):
    found = [x for x in items if isinstance(x, ImuSample)]
    assert all(x.is_gps_time for x in found)
    return np.array([((x[0] - START_S * 10**9) / 1e9, *x[1], *x[2]) for x in found])


@pytest.mark.parametrize(
    'text',
    [
        f'{NAMES}180000.25,{ROW}',
        f'gps_week,{NAMES}2300,180000.25,{ROW}',
        f'{NAMES.replace("gps_tow_s", "utc")}2024-02-06 01:59:42.25,{ROW}',
        '\ufeff' + f'{NAMES}180000.25,{ROW}'.replace(',', ';').replace('.', ','),
        'Gyro X (°/s),Gyro Y (deg/s),z_gyro_dps,Accel X (m/s²),accY [mg],az_g,unix_time\n'
        '5.729578,-11.459156,17.188734,0.5,-101.97162,1,1707184782250\n',
        'gps_tow,ax,ay,az,wx,wy,wz\ns,m/s^2,m/s^2,m/s^2,rad/s,rad/s,rad/s\n180000.25,' + ROW,
        'unix_time,'
        + ','.join(f'{x}.{y}' for x in ('linear_acceleration', 'angular_velocity') for y in 'xyz')
        + f'\n1707184782250000000,{ROW}',
    ],
)
def test_a_table_is_read_as_people_write_it(mixed, text):
    assert table(mixed(text)) == pytest.approx(np.array([(0.25, *VALUES)]), abs=1e-6)


@pytest.mark.parametrize('comment', ['', '# so that it is read row by row\n'])
def test_rows_that_share_a_stamp_are_all_kept_in_their_order(mixed, comment):
    count = 9000  # more than any block in which rows are read or played
    rows = [f'{180_000 + n // 7 / 1000},{n},0,9.8,0,0,0\n{comment}' for n in range(count)]
    found = table(mixed(NAMES + ''.join(rows[700:] + rows[:700]), epochs_at(START_S + 1)))
    assert np.array_equal(found[:, 1], np.arange(count))
    assert found[:, 0] == pytest.approx(np.arange(count) // 7 / 1000, abs=1e-6)


def test_an_empty_cell_is_not_made_up_and_a_cut_row_is_dropped(mixed):
    found = table(mixed(f'{NAMES}180000,{ROW}180000.01,,inf,9,0,0,0\n180000.02,{ROW}180000.03,1'))
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 1], [1, 2]]
    assert len(found) == 3


@pytest.mark.parametrize(
    ('text', 'words'),
    [
        (f'gps_tow_s,ax,ay,az,gx,gy,gz\n180000,{ROW}', 'no ax_mps2 and .* It has: gps_tow_s, ax,'),
        (f'{NAMES.replace("gz_", "mz_")}180000,{ROW}', 'has no gz_radps column'),
        (f'{NAMES.replace("gps_tow_s", "time")}1707184782,{ROW}', 'Rename it utc or gps_time'),
        (f'{NAMES.replace("gps_tow_s", "time")}0.01,{ROW}', 'not an absolute time'),
        (f'{NAMES}180000,{ROW}180001,1,2,x,4,5,6\n', "line 3: 'x' is not a plain number"),
        (f'{NAMES}180000,0,5,{ROW}', 'line 2: it has more cells than the heading'),
        (NAMES, 'no row with a time and an ax_mps2'),
    ],
)
def test_an_unusable_table_is_refused_with_its_cause(mixed, text, words):
    with pytest.raises(LqlcError, match=words):
        mixed(text)


def test_the_file_replaces_other_imus_and_keeps_its_place_beside_the_wheels(mixed, tmp_path):
    (wheels := tmp_path / 'wheels.csv').write_text(
        'gps_tow_s,speed_mps,yaw_rate_radps\n180000.4,1,0\n'
    )
    items = with_odometry([epochs_at(START_S, START_S + 1)], wheels)
    others = GyroSample(1, 0.0), ImuSample(1, (0, 0, 0), (0, 0, 0))
    found = mixed(f'{NAMES}180000.2,{ROW}180000.6,{ROW}180001.2,{ROW}', *others, *items)
    assert list(map(type, found)) == [Epochs, ImuSample, WheelSample, ImuSample, Epochs, ImuSample]


def test_a_message_keeps_its_own_axes_and_static_tf_says_what_they_are():
    angles_deg, place_m = (170.0, -40.0, 65.0), (0.1, 0.2, 0.3)
    turn = Rotation.from_euler('xyz', angles_deg, degrees=True).as_quat()
    decoder, message = VehicleDecoder(INERTIAL), imu(0, VALUES[3:], 'imu', force=VALUES[:3])
    assert decoder.imu(message, 7) == [
        Mounting(None, ('gps', 'imu')),
        ImuSample(7, VALUES[:3], VALUES[3:]),
    ]
    [mounting] = decoder.static_transforms(static_tf(('base_link', 'imu', place_m, turn)))
    assert (mounting.missing, mounting.imu_position_m) == (('gps',), place_m)
    assert mounting.imu_attitude_deg == pytest.approx(angles_deg)
    assert decoder.imu(message, 8) == [ImuSample(8, VALUES[:3], VALUES[3:])]


@pytest.mark.parametrize(
    ('field', 'expected'),
    [
        ('linear_acceleration', [True] * 3 + [False] * 3),
        ('angular_velocity', [False] * 3 + [True] * 3),
    ],
)
def test_a_vector_that_is_marked_as_absent_is_nan(field, expected):
    message = imu(1, VALUES[3:])
    getattr(message, f'{field}_covariance')[0] = -1
    sample = VehicleDecoder(INERTIAL).imu(message, 0)[-1]
    assert list(map(math.isnan, sample.force_mps2 + sample.rate_radps)) == expected


@pytest.mark.parametrize('storage', ['mcap', 'ros1'])
def test_a_bags_imu_needs_no_odometry_and_gives_a_gyro_unless_it_is_inertial(tmp_path, storage):
    links = antenna(CAR), ('base_link', 'imu', (0.5, 0.0, 0.0), UNTURNED)
    rows = [
        ('/imu', at_ns(0), imu(5, VALUES[3:], 'imu', force=VALUES[:3])),
        ('/odom', at_ns(0.01), odometry(6, 1.0, 0.0)),
        epoch_rows(replace(CAR, duration_s=1))[0],
        ('/tf_static', at_ns(1), static_tf(*links)),
    ]
    bag = write_robot_bag(tmp_path / 'robot.bag', rows, storage)
    mounting, sample, _ = read(bag, settings=INERTIAL)
    assert mounting == Mounting((0, 0, 0), (), (0.5, 0, 0), (0, 0, 0))
    assert sample == ImuSample(5, VALUES[:3], VALUES[3:])
    for is_inertial, kind in ((True, ImuSample), (False, GyroSample)):
        settings = replace(INERTIAL, odometry_topic='odom', imu_inertial=is_inertial)
        assert list(map(type, read(bag, settings=settings))) == [
            Mounting,
            kind,
            WheelSample,
            Epochs,
        ]
