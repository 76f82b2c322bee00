# SPDX-License-Identifier: Apache-2.0
"""`--imu` and `imu.inertial` in `solve` and `evaluate`."""

import json
import re
from collections import Counter

import numpy as np
import pytest
from helpers import csv_rows
from robot_messages import write_robot_bag
from robot_rows import MOWER, antenna, chunks, epoch_rows, imu_link, imu_rows, static_row
from rosbags.highlevel import AnyReader

from lqlc_ros.cli.main import main
from lqlc_ros.estimation.sources.inertial.samples import ImuSample

NAVIGATION = '--nav', 'a.ubx'
FROM_BAG = '-p', 'imu.topic:=imu', '-p', 'imu.inertial:=true'


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp('imu')
    options = '--slope', '--open-sky', '--duration', '35', '--imu-rate', '50'
    assert main(['simulate', *options, '-o', str(folder / 'a.ubx')]) == 0
    rows = [static_row(antenna(MOWER), imu_link(MOWER)), *epoch_rows(MOWER), *imu_rows(MOWER)]
    write_robot_bag(folder / 'bag', sorted(rows, key=lambda row: row[1])[:2000])
    (folder / 'bag.ubx').write_bytes(b''.join(chunks(MOWER)))
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def tilts_deg(text):
    return np.array([(float(x['roll_deg']), float(x['pitch_deg'])) for x in csv_rows(text)[5:]])


def test_a_file_gives_roll_and_pitch_and_a_bag_of_poses_at_the_set_rate(lqlc, folder):
    outputs = '-o', 'a.csv', '-o', 'a.mcap', '-p', 'pose_rate_hz:=10'
    result = lqlc('solve', 'a.ubx', *NAVIGATION, '--imu', 'a.imu.csv', *outputs)
    assert (result.status, 'IMU in 3' in result.err, 'warning' in result.err) == (0, True, False)
    found_deg, true_deg = (tilts_deg((folder / x).read_text()) for x in ('a.csv', 'a.truth.csv'))
    assert np.abs(true_deg).max() > 14
    assert found_deg == pytest.approx(true_deg, abs=1.5)
    with AnyReader([folder / 'a.mcap']) as bag:
        counts = Counter(connection.topic for connection, _, _ in bag.messages())
    assert 320 <= counts['/lqlc/vehicle/odometry'] <= 341


def test_a_bags_imu_is_placed_by_its_static_transform(lqlc):
    result = lqlc('solve', 'bag', '--nav', 'bag.ubx', '--filtered', *FROM_BAG)
    assert np.hypot(*tilts_deg(result.out).T) == pytest.approx(15, abs=1.5)


def test_beside_an_imu_the_odometry_tells_only_of_its_speed(lqlc):
    wheels = 'solve', 'a.ubx', *NAVIGATION, '--odometry', 'a.odometry.csv'
    alone, joined = (lqlc(*wheels, *x).err for x in ((), ('--imu', 'a.imu.csv')))
    assert re.search(r'wheel scale [\d.]+, gyro bias .* of the yaw rate', alone)
    assert re.search(r'wheel scale [\d.]+, time offset \S+ \+/- \S+ s\nIMU in', joined)


def test_a_fault_is_named_at_the_end(lqlc, folder):
    heading, *_ = (folder / 'a.imu.csv').read_text().splitlines()
    rows = np.loadtxt('a.imu.csv', delimiter=',', skiprows=1)
    rows[:, 2:5] /= 9.81
    np.savetxt('in_g.csv', rows, '%.7f', ',', header=heading, comments='')
    result = lqlc('solve', 'a.ubx', *NAVIGATION, '--imu', 'in_g.csv')
    assert (result.status, csv_rows(result.out)[-1]['roll_deg']) == (0, '')
    assert ' in g' in result.err


def test_evaluate_names_the_file_and_gives_it_to_the_filter_alone(lqlc, fed, folder):
    result = lqlc('evaluate', 'a.ubx', '--imu', 'a.imu.csv', '--json', 'a.json')
    assert 'IMU: a.imu.csv' in result.out
    assert json.loads((folder / 'a.json').read_text())['imu'] == 'a.imu.csv'
    takers = {engine for engine, x in fed if isinstance(x, ImuSample)}
    assert [(x.filtered, x.settings.imu_inertial) for x in takers] == [(True, True)]


@pytest.mark.parametrize(
    ('arguments', 'status', 'words'),
    [
        ('bag --nav bag.ubx', 0, 'do not use imu.inertial. Add --filtered'),
        ('bag --nav bag.ubx --imu a.imu.csv', 0, '--imu takes the place of imu.topic'),
        ('bag --nav bag.ubx -p imu.topic:=other', 0, 'other is not in the bag'),
        ('a.ubx', 0, 'no input is a bag. Give --imu FILE'),
        ("a.ubx -p imu.topic:=''", 0, 'no IMU is named'),
        ('a.ubx --imu a.imu.csv -o a.imu.csv', 1, 'would change the input'),
        ('a.ubx --imu missing.csv', 1, 'cannot read missing.csv'),
        ('a.ubx --imu a.odometry.csv', 1, 'has no ax_mps2'),
        ('a.ubx --imu bag', 1, '-p imu.inertial:=true -p imu.topic:=NAME'),
        ('a.ubx -p antenna.position_m:=[1,0,0] -p odometry.lever_arm_m:=[2,0,0]', 0, 'former name'),
    ],
)
def test_a_call_that_leaves_something_unused_says_so(lqlc, arguments, status, words):
    result = lqlc('solve', *FROM_BAG, *arguments.split())
    assert result.status == status
    assert words in result.err
