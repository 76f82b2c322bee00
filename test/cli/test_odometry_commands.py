# SPDX-License-Identifier: Apache-2.0
"""`solve` and `evaluate` with the odometry of a simulated robot, from a table and from a bag."""

import json

import numpy as np
import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows, distance_m
from robot_messages import odometry, static_tf, write_robot_bag
from scipy.spatial.transform import Rotation

from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.simulation.drive import TRUTH_HEADER, Scenario, simulate
from lqlc_ros.simulation.odometry import ODOMETRY_HEADER, odometry_rows

SCENARIO = Scenario(duration_s=65, robot=True, open_sky=True, tunnel=True, tunnel_s=(50, 65))
LEVER_ARM = '-p', 'odometry.lever_arm_m:=[0.48,0.14,0.0]'


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp('robot')
    chunks, truth = zip(*simulate(SCENARIO), strict=True)
    lines = list(odometry_rows(SCENARIO))[::5]
    (folder / 'log.ubx').write_bytes(b''.join(chunks))
    (folder / 'truth.csv').write_text(TRUTH_HEADER + ''.join(truth))
    (folder / 'wheels.csv').write_text(ODOMETRY_HEADER + ''.join(lines))
    rows, start_ns = [], 10**18
    for tenth, line in enumerate(lines[:-1]):
        now_ns = start_ns + tenth * 10**8
        rows.append(('/odom', now_ns, odometry(now_ns, *map(float, line.split(',')[2:]))))
        if tenth % 10 == 0:
            layout = message_type('std_msgs/msg/MultiArrayLayout')([], 0)
            data = message_type(BYTES_TYPE)(layout, np.frombuffer(chunks[tenth // 10], 'u1'))
            rows.append(('/ubx', now_ns + 1, data))
    antenna = static_tf(('base_link', 'gps', SCENARIO.lever_arm_m, (0.0, 0.0, 0.0, 1.0)))
    write_robot_bag(folder / 'bag', [*rows, ('/tf_static', now_ns, antenna)])
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_a_table_and_a_bag_both_carry_the_robot_through_the_tunnel(lqlc, folder):
    table = lqlc(
        'solve', 'log.ubx', '--odometry', 'wheels.csv', *LEVER_ARM, '-o', '-', '-o', 'a.tum'
    )
    bag = lqlc('solve', 'bag', '--filtered', '-p', 'odometry.topic:=odom')
    truth = (folder / 'truth.csv').read_text()
    assert_same_fixes(csv_ecef(table.out), csv_ecef(bag.out), 0.05)
    assert distance_m(csv_ecef(table.out), csv_ecef(truth))[-1] < 2
    first, *_, last = csv_rows(table.out)
    assert (first['heading_deg'], last['status']) == ('', 'coasting')
    error_deg = float(last['heading_deg']) - float(csv_rows(truth)[-1]['heading_deg'])
    assert abs((error_deg + 180) % 360 - 180) < 3 * float(last['heading_sd_deg']) < 20
    quaternions = np.loadtxt('a.tum')[:, 4:]
    assert quaternions[0].tolist() == [0, 0, 0, 1]
    east, north, _ = Rotation.from_quat(quaternions[-1]).apply([1, 0, 0])
    assert np.degrees(np.arctan2(east, north)) % 360 == pytest.approx(float(last['heading_deg']), abs=1e-3)  # fmt: skip


def test_evaluate_names_the_table_which_wins_over_a_bags_topic(lqlc, folder):
    result = lqlc(
        'evaluate', 'bag', '--truth', 'truth.csv', '--odometry', 'wheels.csv',
        '-p', 'odometry.topic:=odom', '--json', 'a.json',
    )  # fmt: skip
    assert 'Odometry: wheels.csv' in result.out
    assert '--odometry takes the place of odometry.topic' in result.err
    content = json.loads((folder / 'a.json').read_text())
    assert (content['odometry'], content['version']) == ('wheels.csv', 1)
    assert content['methods']['Filtered']['fixes'] == content['methods']['LQLC']['fixes'] + 15


@pytest.mark.parametrize(
    ('arguments', 'status', 'words'),
    [
        ('bag', 0, 'has odometry; the filter uses it with -p odometry.topic:=/odom'),
        ('bag -p odometry.topic:=odom', 0, 'Add --filtered or --smoothed'),
        ('log.ubx -p odometry.topic:=odom', 0, 'no input is a bag'),
        ('log.ubx --odometry wheels.csv -o wheels.csv', 1, 'would change the input'),
        ('log.ubx --odometry missing.csv', 1, 'cannot read missing.csv'),
        ('log.ubx --odometry log.ubx', 1, 'binary data'),
        ('log.ubx --odometry bag', 1, 'odometry.topic'),
    ],
)
def test_a_call_that_leaves_odometry_unused_says_so(lqlc, arguments, status, words):
    result = lqlc('solve', *arguments.split())
    assert result.status == status
    assert words in result.err


def test_a_bag_that_also_gives_the_navigation_data_has_no_unused_topics(lqlc, folder):
    named = '-p', 'odometry.topic:=odom'
    assert 'not used' not in lqlc('solve', 'bag', '--nav', folder / 'bag', '--filtered', *named).err
    assert 'topics not used: /odom' in lqlc('solve', 'bag', '--nav', 'bag').err
    assert 'topics not used: /odom' in lqlc('solve', 'log.ubx', '--nav', 'bag').err
