# SPDX-License-Identifier: Apache-2.0
"""Odometry from a table: as people save it, and in its place among the epochs."""

import gzip
import math
import tempfile
import tracemalloc

import numpy as np
import pytest
from helpers import epochs_at

from lqlc_ros import LqlcError, read, with_base, with_odometry
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.formats.sensors.odometry import PLAYBACK
from lqlc_ros.formats.sensors.player import interleave
from lqlc_ros.formats.tables.spool import RowSpool
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.items import FromBase

START_S = 2300 * WEEK_S + 180_000  # 2024-02-06 01:59:42 UTC
HEADING = 'gps_tow_s,speed_mps,yaw_rate_radps\n'
CLEAN = f'{HEADING}180000.0,1.5,0.25\n180000.25,2.0,0.0\n180000.5,-2.5,-0.25\n'
EXPECTED = [(0.0, 1.5, 0.25), (0.25, 2.0, 0.0), (0.5, -2.5, -0.25)]


@pytest.fixture
def mixed(tmp_path):
    def mix(content, *items):
        path = tmp_path / 'odometry.csv'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(with_odometry(items or [epochs_at(START_S)], path))

    return mix


def samples(items, start_s=START_S):
    wheels = [item for item in items if isinstance(item, WheelSample)]
    assert all(x.is_gps_time for x in wheels)
    return [((x.stamp_ns - start_s * 10**9) / 1e9, x.speed_mps, x.yaw_rate_radps) for x in wheels]


SPELLINGS = {
    'clean': CLEAN,
    'excel': '\ufeff' + CLEAN.replace(',', ';').replace('.', ',').replace('\n', '\r\n') + ';;\r\n',
    'utf-16': CLEAN.replace(',', '\t').encode('utf-16'),
    'gzip': gzip.compress(CLEAN.encode()),
    'spaces': CLEAN.replace(',', '  '),
    'quoted': '"' + CLEAN.replace(',', '","').replace('\n', '"\n\n"')[:-1],
    'title': f'Wheel speed, yaw rate\n# run 3\n{CLEAN}{CLEAN}',
    'cut': CLEAN + '180000.55,1',
    'untidy': f'{HEADING}180000.5,-2.5,-0.25\n180000.1,nan,NaN\n,1,1\n180000.25,,\n'
    '180000.0,1.5,0.25\n180000.25,2.0,\n180000.0,9,9\n',
    'utc': 'Yaw rate (rad/s),note,UTC,Speed (m/s)\n0.25,a,2024-02-06T01:59:42Z,1.5\n'
    '0,b,2024-02-06 01:59:42.25,2\n-0.25,c,2024-02-06 01:59:42.5,-2.5\n',
    'units': 'week,tow,speed,yaw_rate\n,ms,km/h,deg/s\n2300,180000000,5.4,14.323945\n'
    '2300,180000250,7.2,0\n2300,180000500,-9,-14.323945\n',
}


@pytest.mark.parametrize('name', SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(mixed, name):
    np.testing.assert_allclose(samples(mixed(SPELLINGS[name])), EXPECTED, atol=1e-7)


@pytest.mark.parametrize(
    ('content', 'words'),
    [
        ('\n', 'is empty'),
        (HEADING, 'no row with a time and a speed_mps'),
        (f'{HEADING}1,2,\n', 'no row with a time and a yaw_rate_radps'),
        ('gps_tow_s;speed_mps\n1;2\n', 'no yaw_rate_radps column. It has: gps_tow_s, speed_mps'),
        ('tow,speed,yaw_rate\n1,2,3\n', 'no speed_mps and no yaw_rate_radps column'),
        ('n,speed_mps,yaw_rate_radps\n1,2,3\n', 'no time column.*It has: n, speed_mps'),
        ('time,speed_mps,yaw_rate_radps\n1707184782,2,3\n', 'Rename it utc or gps_time'),
        (f'{HEADING}1,2,3\n2,fast,3\n', "line 3: 'fast' is not a plain number"),
        ('utc,speed_mps,yaw_rate_radps\n4048-02-06 01:00:00,2,3\n', 'line 2: its date'),
        ('utc,speed_mps,yaw_rate_radps\n1970-01-01 00:01:00,2,3\n', 'line 2: its date'),
        (f'{HEADING}1,5,2,5,0,1\n', 'decimal commas'),
        (b'#ROSBAG V2.0\n', 'odometry.topic'),
    ],
)
def test_an_unusable_table_says_why(mixed, content, words):
    with pytest.raises(LqlcError, match=words):
        mixed(content)


def test_a_long_run_of_empty_cells_is_not_made_up(mixed):
    found = samples(mixed(f'{HEADING}179998,1,1\n179999,2,\n180000,3,1\n'))
    assert [math.isnan(rate) for _, _, rate in found] == [False, True, False]


@pytest.mark.parametrize('seed', range(4))
def test_samples_and_epochs_come_in_the_order_of_their_stamps_across_a_week_boundary(mixed, seed):
    rng, start_s = np.random.default_rng(seed), 2301 * WEEK_S - 20
    known_s = np.sort(rng.choice(400, 60, replace=False)) / 8
    rows = [f'{(start_s + x) % WEEK_S},{x},0\n' for x in rng.permutation(known_s)]
    times_s = start_s + np.arange(5.0 + 20 * (seed % 2), 35)
    sent_s, seen_s = [], []
    for item in mixed(HEADING + ''.join(rows), epochs_at(0.0, *times_s)):
        if isinstance(item, WheelSample):
            [(time_s, speed_mps, _)] = samples([item], start_s)
            assert time_s == speed_mps
            sent_s.append(time_s)
        elif item.header['week'][0]:
            seen_s += item.time_s.tolist()
            now_s = seen_s[-1] - start_s
            assert sent_s == [x for x in known_s if x <= now_s]
    assert seen_s == times_s.tolist()
    assert sent_s == [x for x in known_s if x <= now_s + 2]


def long_table(seconds, order=list):
    """Rows at 8 Hz whose speed is their time, with every other yaw rate left empty."""
    times_s = order(np.arange(0, seconds, 1 / 8))
    return HEADING + ''.join(
        f'{(x - 1000) % WEEK_S},{x},{"" if x % 0.25 else x}\n' for x in times_s
    )


@pytest.mark.parametrize('order', [list, reversed, np.random.default_rng(0).permutation])
def test_a_long_table_in_any_order_gives_each_row_once(mixed, order):
    start_s = 2301 * WEEK_S - 1000
    # The receiver is silent for the longest time that the filter coasts.
    epochs = epochs_at(*start_s + np.r_[0:1500:10, 2090:3001:10])
    found = samples(mixed(long_table(3000, order), epochs), start_s)
    assert found[:-1] == [(x, x, x) for x in np.arange(0, 3000, 1 / 8)[:-1]]


def test_three_times_as_many_rows_take_no_more_memory():
    peaks = []
    for n_rows in (50_000, 150_000):
        tracemalloc.start()
        rows = RowSpool(((START_S + n / 8, 1.0, 0.0) for n in range(n_rows)), 3)
        assert (
            sum(1 for _ in interleave([epochs_at(START_S + 1000)], rows, 'odometry', PLAYBACK))
            > 1000
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_only_a_long_table_needs_a_temporary_folder(mixed, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, 'tempdir', str(tmp_path / 'missing'))
    assert samples(mixed(CLEAN)) == EXPECTED
    with pytest.raises(LqlcError, match='Set TMPDIR'):
        mixed(long_table(6000))


@pytest.mark.parametrize('wild_s', [500, 3 * WEEK_S, -40 * WEEK_S - 9])
def test_a_wild_time_tag_costs_the_next_epochs_nothing(mixed, wild_s):
    rows = ''.join(f'{180_000 + n / 2},1,0\n' for n in range(40))
    items = mixed(HEADING + rows, epochs_at(*(START_S + x for x in (0, wild_s, 2, 3))))
    wild = [n for n, item in enumerate(items) if isinstance(item, Epochs)][1]
    assert [x[0] for x in samples(items[wild:])][-9:] == np.arange(1, 5.1, 0.5).tolist()


def test_a_file_of_another_time_is_a_warning_with_both_spans(mixed, caplog):
    mixed(CLEAN)
    assert not caplog.text
    mixed(CLEAN, epochs_at(START_S + 900, START_S + 960))
    assert 'covers week 2300 second 180000 to' in caplog.text
    assert 'recording week 2300 second 180900 to week 2300 second 180960' in caplog.text


def test_the_file_replaces_other_samples_but_not_the_mounting(mixed):
    others = [Mounting((1, 0, 0)), WheelSample(1, 9, 9), GyroSample(1, 9)]
    items = mixed(CLEAN, *others, epochs_at(START_S))
    assert (items[0], len(items), samples(items)) == (others[0], 5, EXPECTED)


def test_it_composes_with_a_base_in_either_order(drive):
    base, table = (drive.log.with_suffix(x) for x in ('.base.rtcm3', '.odometry.csv'))

    def counts(items):
        kinds = np.array([(type(x) is WheelSample, type(x) is FromBase, type(x) is Epochs) for x in items])  # fmt: skip
        return kinds.cumsum(axis=0)[kinds[:, 2]].tolist()

    first = counts(with_odometry(with_base(read(drive.log), base), table))
    assert first == counts(with_base(with_odometry(read(drive.log), table), base))
    assert first[-1][0] == 119 * 50 + 1
    assert first[-1][1] >= first[-1][2] == 120
