# SPDX-License-Identifier: Apache-2.0
"""Every kind of bag gives the log's fixes."""

import shutil
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from bag_builders import driver_messages, gnss_comm_messages, pvt_message, write_bag
from helpers import assert_same_fixes, csv_ecef, csv_rows, ecef, solve
from message_packages import HASHES
from rosbags.highlevel import AnyReader

from lqlc_ros import read
from lqlc_ros.formats.bags.definitions import possible_types
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import System, system_of

# From the drivers' .msg files; gnss_comm's with its field names in lower case, as ROS 2 requires.
FURTHER_HASHES = {
    'ublox_ubx_msgs/msg/UBXNavPVT': '340df75a3e21475863b37e9247ebb02e536f4cfe0cb258330fabe51f734f9cc8',
    'ublox_msgs/msg/NavPVT': 'ef0f0118d33da08a0d5e8e7caf6b9337177d4a90ede2dd43fdcc605c14fe5ff9',
    'gnss_comm/msg/GnssMeasMsg': '6574322d4c1951f174fabf459eee0789d2526dd6accc16d771ad554a163702a7',
    'gnss_comm/msg/GnssEphemMsg': '21f930ff3a7125b77086c15d9c8af521e5bd0e249a7370f6efeee7171e4519db',
    'gnss_comm/msg/GnssGloEphemMsg': '59c774d14e86161cafbe0adb6c454320ff710299e97c2cc92494d06a3bb91630',
    'gnss_comm/msg/GnssPVTSolnMsg': '626bc99eb4fa2f54f9163bc214d537704b103def4cb47d47e7f3274c66d3491a',
}  # fmt: skip


@cache
def messages_of(log, package, namespace='/gps'):
    source = gnss_comm_messages(log) if 'comm' in package else driver_messages(log, package)
    return [(namespace, message) for message in source]


def fixes(path, **values):
    return solve(read(path), **values).fix.ecef_m


def as_on_humble(path, script=''):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            f'DROP TABLE message_definitions; UPDATE schema SET schema_version = 3; {script}'
        )


def test_our_definitions_have_the_drivers_hashes():
    hashes = {**HASHES, **FURTHER_HASHES}
    assert {name: possible_types(name)[0].hash_rihs01(name)[7:] for name in hashes} == hashes


@pytest.mark.parametrize(
    ('package', 'storage', 'compression'),
    [
        ('ublox_ubx_msgs', 'mcap', None),
        ('ublox_ubx_msgs', 'mcap', 'STORAGE'),
        ('ublox_ubx_msgs', 'sqlite3', 'FILE'),
        ('ublox_msgs', 'sqlite3', 'MESSAGE'),
        ('ublox_msgs', 'ros1', None),
        ('ublox_msgs', 'ros1', 'BZ2'),
        ('gnss_comm', 'ros1', 'LZ4'),
        ('gnss_comm_interfaces', 'mcap', None),
    ],
)
def test_bags_give_the_logs_fixes(five_systems_log, tmp_path, package, storage, compression):
    bag = write_bag(
        tmp_path / 'any name', package, messages_of(five_systems_log, package), storage, compression
    )
    # gnss_comm has no number for QZSS.
    values = {'constellations': ['gps', 'beidou', 'galileo', 'glonass'], 'second_band': True}
    assert_same_fixes(fixes(bag, **values), fixes(five_systems_log, **values))


def test_both_drivers_give_the_same_dual_band_observations(five_systems_log, tmp_path):
    paths = [
        write_bag(tmp_path / x, x, messages_of(five_systems_log, x), 'mcap')
        for x in ('ublox_msgs', 'ublox_ubx_msgs')
    ]
    first, second, original = (
        Epochs.join([x for x in read(path) if isinstance(x, Epochs)]).observations
        for path in (*paths, five_systems_log)
    )
    assert np.isfinite(original['range_m'][..., :2]).all(axis=-1).sum() > 500
    assert first.tobytes() == second.tobytes() == original.tobytes()


@pytest.mark.parametrize('kind', ['ublox_ubx_msgs', 'ublox_msgs', 'ubx_stream'])
@pytest.mark.parametrize('name', ['folder', 'one.mcap', 'one.db3'])
def test_convert(lqlc, drive, tmp_path, kind, name):
    assert lqlc('convert', drive.log, '--type', kind, '-o', tmp_path / name).status == 0
    assert_same_fixes(fixes(tmp_path / name), fixes(drive.log))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_convert_writes_what_the_driver_would(lqlc, five_systems_log, tmp_path):
    theirs = write_bag(
        tmp_path / 'theirs', 'ublox_msgs', messages_of(five_systems_log, 'ublox_msgs'), 'mcap'
    )
    lqlc('convert', five_systems_log, '--type', 'ublox_msgs', '-o', tmp_path / 'ours')
    with AnyReader([theirs]) as first, AnyReader([tmp_path / 'ours']) as second:
        for (a, _, one), (b, _, other) in zip(first.messages(), second.messages(), strict=True):
            assert repr(first.deserialize(one, a.msgtype)) == repr(
                second.deserialize(other, b.msgtype)
            )


def test_a_humble_bag_without_definitions(lqlc, drive, tmp_path):
    lqlc('convert', drive.log, '-o', tmp_path / 'bag.db3')
    as_on_humble(tmp_path / 'bag.db3')
    assert_same_fixes(fixes(tmp_path / 'bag.db3'), fixes(drive.log))


def test_a_split_bag_with_no_metadata(drive, tmp_path):
    messages, bag = messages_of(drive.log, 'ublox_msgs'), tmp_path / 'split'
    bag.mkdir()
    size = len(messages) // 11 + 1
    for n in range(11):
        part = write_bag(
            tmp_path / f'part_{n}', 'ublox_msgs', messages[n * size : (n + 1) * size], 'mcap'
        )
        shutil.move(next(part.glob('*.mcap')), bag)
    assert_same_fixes(fixes(bag), fixes(drive.log))


@pytest.mark.parametrize(
    ('storage', 'compression'),
    [('mcap', None), ('sqlite3', None), ('sqlite3', 'FILE'), ('ros1', None)],
)
def test_a_cut_bag_gives_what_came_before(f9p_log, tmp_path, caplog, storage, compression):
    bag = write_bag(
        tmp_path / 'bag', 'ublox_msgs', messages_of(f9p_log, 'ublox_msgs'), storage, compression
    )
    file = max(bag.iterdir(), key=lambda path: path.stat().st_size) if bag.is_dir() else bag
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    part = fixes(bag)
    assert 70 < len(part) < 154
    assert_same_fixes(part, fixes(f9p_log)[: len(part)])
    assert 'cut or damaged' in caplog.text


def test_two_receivers_need_a_choice_and_are_not_mixed(lqlc, drive, five_systems_log, tmp_path):
    both = messages_of(drive.log, 'ublox_msgs', '/rover') + messages_of(
        five_systems_log, 'ublox_msgs', '/base'
    )
    bag = write_bag(tmp_path / 'bag', 'ublox_msgs', both, 'mcap')
    result = lqlc('solve', bag)
    assert result.status == 1
    assert '--topic: /base/rxmrawx, /rover/rxmrawx' in result.err
    assert_same_fixes(
        csv_ecef(lqlc('solve', bag, '--topic', '/base/rxmrawx').out), fixes(five_systems_log)
    )


@pytest.mark.parametrize('storage', ['ros1', 'sqlite3'])
@pytest.mark.parametrize('package', ['ublox_msgs', 'ublox_ubx_msgs'])
def test_the_receivers_own_fix_is_scored_beside_ours(lqlc, drive, tmp_path, package, storage):
    own = [
        ('/gps', pvt_message(package, 180_000_000 + 1000 * n, 223_000_000, 1_141_700_000, 13_000))
        for n in range(60)
    ]
    bag = write_bag(tmp_path / 'bag', package, messages_of(drive.log, package) + own, storage)
    if storage == 'sqlite3':
        as_on_humble(next(bag.glob('*.db3')))
    table = lqlc('evaluate', bag, '--truth', '22.3,114.17,10').out.splitlines()
    assert next(x for x in table if x.startswith('Receiver')).split()[1:5] == [
        '60',
        '50.0%',
        '0.00',
        '3.00',
    ]


def test_a_smoothed_bag_holds_the_smoothers_topics_too(lqlc, drive, tmp_path):
    bag = tmp_path / 'out.mcap'
    assert lqlc('solve', drive.log, '--smoothed', '-o', bag).status == 0
    table = lqlc('evaluate', drive.log, '--truth', bag, '--truth-topic', '/lqlc/smoothed/fix').out
    rows = {words[0]: words for words in map(str.split, table.splitlines()) if words}
    assert rows['Smoothed'][3:5] == ['0.00', '0.00'] != rows['Filtered'][3:5]


def test_solutions_as_a_bag_which_then_serves_as_truth(lqlc, drive, tmp_path):
    bag = tmp_path / 'out'
    assert lqlc('solve', drive.log, '--filtered', '--format', 'bag', '-o', bag).status == 0
    with AnyReader([bag]) as reader:
        assert len(reader.topics) == 11
        found = [
            reader.deserialize(raw, c.msgtype)
            for c, _, raw in reader.messages(reader.topics['/lqlc/fix'].connections)
        ]
    rows = csv_rows(lqlc('solve', drive.log).out)
    assert [fix.status.status == 0 for fix in found] == [row['status'] == 'fix' for row in rows]
    assert_same_fixes(
        ecef([(x.latitude, x.longitude, x.altitude) for x in found]), fixes(drive.log)
    )
    assert '--truth-topic' in lqlc('evaluate', drive.log, '--truth', bag).err
    table = lqlc('evaluate', drive.log, '--truth', bag, '--truth-topic', '/lqlc/fix').out
    assert next(line for line in table.splitlines() if line.startswith('LQLC')).split()[3:5] == [
        '0.00',
        '0.00',
    ]
    assert 'no raw GNSS measurements' in lqlc('solve', bag).err
    assert 'exists' in lqlc('solve', drive.log, '--format', 'bag', '-o', bag).err


@pytest.mark.parametrize('name', ['comm_humble', 'comm_msgs.bag', 'comm_as_driver.bag'])
def test_gnss_comm_under_any_package_name(lqlc, data, name):
    assert lqlc('solve', data / 'field-cases' / 'bags' / name).err.startswith('36 epochs, 20 fixes')


def test_e5b_under_the_frequency_of_l2(data):
    bag = data / 'field-cases' / 'bags' / 'comm_as_driver.bag'
    seen = Epochs.join([x for x in read(bag) if isinstance(x, Epochs)]).observations
    assert np.isfinite(seen['range_m'][system_of(seen['sat']) == System.GALILEO, 1]).sum() == 216


def test_a_shortened_nav_pvt_with_no_definition(lqlc, data):
    table = lqlc('evaluate', data / 'field-cases' / 'bags' / 'pvt_humble').out.splitlines()
    assert next(x for x in table if x.startswith('Receiver')).split()[1] == '164'


def test_topics_that_are_unused_or_of_unknown_layout_are_named(lqlc, drive, tmp_path):
    own = [('/gps', pvt_message('ublox_msgs', 0, 0, 0, 0))] * 3
    messages = messages_of(drive.log, 'ublox_msgs') + own + [('/base', own[0][1])]
    bag = write_bag(tmp_path / 'bag', 'ublox_msgs', messages, 'sqlite3')
    cut = "UPDATE messages SET data = substr(data, 1, 20) WHERE topic_id IN (SELECT id FROM topics WHERE name = '/gps/navpvt');"
    as_on_humble(next(bag.glob('*.db3')), cut)
    result = lqlc('solve', bag)
    assert result.status == 0
    assert 'topics not used: /base/navpvt (1)' in result.err
    assert '/gps/navpvt: skipped all 3 messages, as the bag does not define' in result.err
