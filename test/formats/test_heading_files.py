# SPDX-License-Identifier: Apache-2.0
"""Headings from a table and from a UBX log, in their place among the epochs."""

import gzip
import logging
import os

import numpy as np
import pytest
from heading_messages import heading_deg, relposned, sd_deg
from helpers import epochs_at
from pyubx2 import UBXReader

from lqlc_ros import LqlcError, read, with_heading, with_odometry
from lqlc_ros.estimation.sources.heading.samples import HeadingSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.formats.ubx.relposned import BaselineScanner
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S

START_S = 2300 * WEEK_S + 180_000  # 2024-02-06 01:59:42 UTC
NAMES = 'gps_tow_s,heading_deg,heading_sd_deg\n'
CLEAN = f'{NAMES}180000.0,359.5,0.5\n180000.25,0.5,0.5\n180000.5,200.0,0.5\n'
EXPECTED = [(0.0, 359.5, 0.5), (0.25, 0.5, 0.5), (0.5, 200.0, 0.5)]
LOG = b''.join(relposned(180_000 + time_s, angle_deg) for time_s, angle_deg, _ in EXPECTED)


@pytest.fixture
def mixed(tmp_path):
    def mix(content, *items):
        path = tmp_path / 'heading'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(with_heading(items or [epochs_at(START_S)], path))

    return mix


def samples(items, start_s=START_S):
    found = [item for item in items if isinstance(item, HeadingSample)]
    assert all(x.is_gps_time for x in found)
    return [((x.stamp_ns - start_s * 10**9) / 1e9, heading_deg(x), sd_deg(x)) for x in found]


FORMS = {
    'clean': CLEAN,
    'excel': '\ufeff' + CLEAN.replace(',', ';').replace('.', ',').replace('\n', '\r\n'),
    'utf-16': CLEAN.replace(',', '\t').encode('utf-16'),
    'gzip': gzip.compress(CLEAN.encode()),
    'title': f'Heading log, run 3\n{CLEAN}',
    'signed, unsorted': f'{NAMES}180000.5,-160,0.5\n180000.0,-0.5,0.5\n180000.25,0.5,0.5\n',
    'utc': 'Heading SD [deg],UTC,Heading (°)\n0.5,2024-02-06T01:59:42Z,359.5\n'
    '0.5,2024-02-06 01:59:42.25,0.5\n0.5,2024-02-06 01:59:42.5,200\n',
    'units': 'week,tow,azimuth,heading_std\n,ms,rad,deg\n2300,180000000,6.27445866,0.5\n'
    '2300,180000250,0.00872665,0.5\n2300,180000500,3.49065850,0.5\n',
    'log': LOG,
    'packed log': gzip.compress(LOG),
    'log after other data': b'$GNTXT,01,01,02,x*00\r\n' * 60_000 + LOG,
}


@pytest.mark.parametrize('name', FORMS)
def test_every_form_reads_as_the_clean_table(mixed, name):
    np.testing.assert_allclose(samples(mixed(FORMS[name])), EXPECTED, atol=2e-5)


@pytest.mark.parametrize('name', ['clean', 'log'])
def test_a_pipe_is_read_once(name):
    reader, writer = os.pipe()
    os.write(writer, CLEAN.encode() if name == 'clean' else LOG)
    os.close(writer)
    items = list(with_heading([epochs_at(START_S)], f'/dev/fd/{reader}'))
    os.close(reader)
    np.testing.assert_allclose(samples(items), EXPECTED, atol=2e-5)


def test_yaw_counts_anticlockwise_from_east_and_the_deviation_is_optional(mixed):
    found = mixed('gps_tow_s,heading_deg\n180000,0\n180000.1,90\n180000.2,135\n')
    found = [x for x in found if isinstance(x, HeadingSample)]
    assert [x.yaw_rad for x in found] == pytest.approx([np.pi / 2, 0, -np.pi / 4])
    assert {x.variance for x in found} == {None}


def test_an_empty_cell_is_no_heading_and_is_not_interpolated(mixed):
    found = samples(mixed(f'{NAMES}180000,359,1\n180000.25,,\n180000.5,1\n'))
    np.testing.assert_allclose(found, [(0, 359, 1), (0.25, np.nan, np.nan), (0.5, 1, np.nan)])


@pytest.mark.parametrize(
    ('content', 'words'),
    [
        (f'{NAMES}1,,0.5\n', 'no row with a time and a heading_deg'),
        ('gps_tow_s,heading\n1,2\n', 'no heading_deg column. It has: gps_tow_s, heading'),
        ('gps_tow_s,yaw_deg\n1,2\n', 'such as gps_tow_s,heading_deg'),
        ('time,heading_deg\n1707184782,2\n', 'Rename it utc or gps_time'),
        (f'{NAMES}1,2,3\n2,655.35,3\n', 'line 3: its heading_deg is 655.35, and not from -360 to 360'),
        (f'{NAMES}1,2,-1\n', 'line 2: its heading_sd_deg is -1'),
        (b'#ROSBAG V2.0\n', 'heading.topic'),
        (b'\0\1\2\n', 'binary data'),
        (relposned(1, 5, gnssFixOK=0), 'no fix. Give its antenna'),
        (relposned(1, 5, relPosValid=0), 'no vector from a second antenna. Send'),
        (relposned(1, 5, isMoving=0), 'from a fixed base station. Send'),
        (relposned(1, 5, version=0, isMoving=0), 'from a fixed base station'),
        (relposned(1, 5, carrSoln=1), 'ambiguities are not fixed'),
        (relposned(1, 5, carrSoln=0), 'ambiguities are not fixed'),
        (relposned(1, 5, refPosMiss=1), 'data is late'),
        (relposned(1, 5, refObsMiss=1), 'data is late'),
        (relposned(1, 5, relPosHeadingValid=0), 'heading as invalid'),
        (relposned(1, 0, version=0, relPosN=0), 'heading as invalid'),
    ],
)  # fmt: skip
def test_a_file_with_no_heading_says_why(mixed, content, words):
    with pytest.raises(LqlcError, match=words):
        mixed(content)


def test_a_log_without_the_message_says_how_to_turn_it_on(drive):
    with pytest.raises(LqlcError, match='CFG_MSGOUT_UBX_NAV_RELPOSNED'):
        with_heading([], drive.log)


def test_invalid_and_damaged_messages_are_counted(mixed, caplog):
    caplog.set_level(logging.INFO, 'lqlc_ros')
    damaged = relposned(180_000.1, 7).replace(b'\x40\x00\x01\x00', b'\x40\x00\x01\x01')
    log = relposned(180_000, 7) + damaged + relposned(180_000.5, 7, carrSoln=1) + relposned(7e5, 7)
    np.testing.assert_allclose(samples(mixed(log)), [(0, 7, 0.5), (0.5, np.nan, np.nan)], atol=2e-5)
    assert 'skipped 2 damaged' in caplog.text
    assert 'ambiguities are not fixed (1)' in caplog.text


@pytest.mark.parametrize('version', [0, 1])
def test_random_messages_cut_anywhere_decode_as_in_pyubx2(version):
    rng, scanner = np.random.default_rng(version), BaselineScanner()
    frames = [
        relposned(rng.uniform(0, WEEK_S), rng.uniform(0, 360), version, accN=rng.uniform(5, 40))
        for _ in range(50)
    ]
    stream = b''.join(frames)
    found = [x for at in range(0, len(stream), 7) for x in scanner.feed(stream[at : at + 7])]
    for baseline, ubx in zip(found, map(UBXReader.parse, frames), strict=True):
        assert baseline.tow_ms == ubx.iTOW
        expected = (
            ubx.relPosHeading if version else np.degrees(np.arctan2(ubx.relPosE, ubx.relPosN))
        )
        assert np.degrees(baseline.heading_rad) == pytest.approx(expected, abs=1e-9)
        east_mm = rng.normal(10 * ubx.relPosE, ubx.accE, 4000)
        north_mm = rng.normal(10 * ubx.relPosN, ubx.accN, 4000)
        scatter_deg = np.degrees(np.std(np.unwrap(np.arctan2(east_mm, north_mm))))
        expected_sd = ubx.accHeading if version else scatter_deg
        assert np.degrees(baseline.sd_rad) == pytest.approx(expected_sd, rel=0.05)


def test_a_real_rover_with_no_moving_base_has_pyubx2s_times_and_no_heading(f9p_log):
    data = f9p_log.read_bytes()
    starts = [n for n in range(len(data)) if data.startswith(b'\xb5\x62\x01\x3c\x40\x00', n)]
    theirs = [UBXReader.parse(data[n : n + 72]) for n in starts]
    assert len(theirs) == 154
    assert not any(x.isMoving for x in theirs)
    assert [x.tow_ms for x in BaselineScanner().feed(data)] == [x.iTOW for x in theirs]
    with pytest.raises(LqlcError, match='gives no heading'):
        with_heading([], f9p_log)


def test_a_log_is_dated_across_the_end_of_the_week(mixed):
    start_s = 2301 * WEEK_S - 2
    log = b''.join(relposned((start_s + n) % WEEK_S, 10 * n + 5) for n in range(5))
    found = samples(mixed(log, epochs_at(0, *range(start_s, start_s + 5))), start_s)
    np.testing.assert_allclose(found, [(n, 10 * n + 5, 0.5) for n in range(5)], atol=2e-5)


def test_the_file_replaces_other_headings_and_nothing_else(mixed):
    others = [Mounting((1, 0, 0)), WheelSample(1, 9, 9)]
    items = mixed(CLEAN, *others, HeadingSample(1, 1.0), epochs_at(START_S))
    assert items[:2] == others
    np.testing.assert_allclose(samples(items), EXPECTED)


def test_the_rovers_own_log_serves_beside_odometry(drive, tmp_path):
    log = tmp_path / 'both.ubx'
    log.write_bytes(drive.log.read_bytes() + LOG)
    items = list(
        with_heading(with_odometry(read(log), drive.log.with_suffix('.odometry.csv')), log)
    )
    np.testing.assert_allclose(samples(items), EXPECTED, atol=2e-5)
    assert sum(isinstance(x, Epochs) for x in items) == 120
    assert sum(isinstance(x, WheelSample) for x in items) > 5000
