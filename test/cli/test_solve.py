# SPDX-License-Identifier: Apache-2.0
"""`lqlc solve` and `simulate`, and the settings that they share with the node."""

import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from helpers import assert_same_fixes, csv_ecef, csv_rows, ecef

from benchmarks.data_sets import ROOT
from lqlc_ros import Settings
from lqlc_ros.files.parameter_files import read_parameter_file

COLUMNS = (
    'gps_week,gps_tow_s,status,lat_deg,lon_deg,h_ell_m,cov_ee_m2,cov_en_m2,cov_eu_m2,cov_nn_m2,'
    'cov_nu_m2,cov_uu_m2,vel_e_mps,vel_n_mps,vel_u_mps,hpl_m,n_used,'
)


def test_one_row_per_epoch_with_empty_cells(lqlc, drive):
    result = lqlc('solve', drive.log)
    rows = csv_rows(result.out)
    assert (result.status, len(rows)) == (0, 120)
    assert result.out.startswith(COLUMNS)
    assert (rows[0]['status'], rows[0]['lat_deg'], rows[0]['hpl_m']) == ('no_ephemeris', '', '')
    assert [name for name, cell in rows[-1].items() if not cell] == [
        'correction_age_s',
        'heading_deg',
        'heading_sd_deg',
        'roll_deg',
        'pitch_deg',
        'roll_sd_deg',
        'pitch_sd_deg',
    ]
    assert csv_rows(lqlc('solve', drive.log, '--nav', drive.log).out)[0]['status'] == 'fix'


def test_simulation_is_seeded(lqlc, drive, tmp_path):
    for seed in (0, 1):
        lqlc('simulate', '--duration', 120, '--seed', seed, '-o', tmp_path / f'{seed}.ubx')
    assert (
        (tmp_path / '0.ubx').read_bytes()
        == drive.log.read_bytes()
        != (tmp_path / '1.ubx').read_bytes()
    )


def test_a_simulation_into_a_device_writes_only_the_files_that_are_named(lqlc, drive, tmp_path):
    (port := tmp_path / 'port').symlink_to(os.devnull)
    assert lqlc('simulate', '--duration', 3, '-o', port).status == 0
    assert list(tmp_path.iterdir()) == [port]
    assert lqlc('simulate', '--duration', 3, '-o', port, '--truth', tmp_path / 'a.csv').status == 0
    assert csv_rows((tmp_path / 'a.csv').read_text()) == csv_rows(drive.truth.read_text())[:3]


def test_tum_and_gpx_hold_the_same_fixes(lqlc, drive, tmp_path):
    outputs = [part for name in ('a.csv', 'a.tum', 'a.gpx') for part in ('-o', tmp_path / name)]
    assert (
        lqlc(
            'solve', drive.log, '--nav', drive.log, '-p', 'datum:=[22.3, 114.17, 10]', *outputs
        ).status
        == 0
    )
    expected_m, tum = csv_ecef((tmp_path / 'a.csv').read_text()), np.loadtxt(tmp_path / 'a.tum')
    assert_same_fixes(np.stack(pymap3d.enu2ecef(*tum[:, 1:4].T, 22.3, 114.17, 10), -1), expected_m)
    assert tum[0, 0] == pytest.approx(315_964_800 + 2300 * 604_800 + 180_000 - 18, abs=2e-6)
    points = ElementTree.parse(tmp_path / 'a.gpx').findall('.//{*}trkpt')
    assert_same_fixes(ecef([(x.get('lat'), x.get('lon'), x[0].text) for x in points]), expected_m)
    assert points[0][1].text == '2024-02-06T01:59:42.000Z'


@pytest.mark.parametrize(
    ('name', 'lack'),
    [
        ('ubx-bds-geo-sfrbx/f9t_sfrbx_only.ubx', 'but no measurements (RXM-RAWX)'),
        ('ubx-misc/gpsd_x20p_sfrbx_only.ubx', 'but no measurements (RXM-RAWX)'),
        ('ubx-misc/sfrbx_only_modern_signals.ubx', 'but no measurements (RXM-RAWX)'),
        ('ubx-misc/f9t_rawx_only.ubx', 'no navigation data (RXM-SFRBX'),
        ('ubx-misc/gpsd_f9p_hpg111_rawx_only.ubx', 'no navigation data (RXM-SFRBX'),
        ('ubx-misc/gpsd_m8t_rawx_only.ubx', 'no navigation data (RXM-SFRBX'),
        ('ubx-misc/gpsd_f9t_rtcm3_no_raw.ubx', 'no measurements (RXM-RAWX) and no navigation'),
        ('ubx-misc/10hz_9s.ubx', 'too short to hold enough ephemerides (3 of'),
        ('ubx-misc/5hz_gps_glo_nmea.ubx', None),
        ('ubx-walk-4hz-rtk/gnss_1730.ubx', None),
        ('ubx-japan-5gnss/20230919-114418.ubx', None),
    ],
)
def test_each_log_gives_fixes_or_says_what_it_lacks(data, lqlc, name, lack):
    result = lqlc('solve', data / name)
    assert result.status == bool(lack)
    assert (lack or 'fixes') in result.err


def test_navigation_files_of_another_day_are_named_as_the_cause(data, lqlc):
    folder = data / 'rinex-samples'
    assert (
        'of that day and hour'
        in lqlc('solve', folder / 'delf0010.21o', folder / '07590920.05n').err
    )


def test_output_is_the_same_in_1970_and_2045(faketime, five_systems_log):
    code = 'import time, lqlc_ros.cli.main as m; m.main(); print(time.gmtime().tm_year, end="")'
    early, late = (
        subprocess.check_output(
            [faketime, date, sys.executable, '-c', code, 'solve', five_systems_log],
            cwd=ROOT,
            text=True,
        )
        for date in ('1970-01-02', '2045-06-01')
    )
    assert (early[-4:], late[-4:]) == ('1970', '2045')
    assert early[:-4] == late[:-4]
    assert ',fix,' in early


def test_solving_imports_neither_ros_nor_the_eval_extra(drive):
    blocked = ['rclpy', 'scipy', 'rosbags', 'matplotlib', 'jinja2', 'hatanaka']
    code = f'import sys; sys.modules.update(dict.fromkeys({blocked})); import lqlc_ros.__main__'

    def run(*arguments):
        return subprocess.run(
            [sys.executable, '-c', code, *arguments],
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=False,
        )

    assert run('solve', drive.log, '--filtered').returncode == 0
    assert "pip install '.[eval]'" in run('fit', drive.log).stderr


def test_nothing_is_lost(lqlc, drive, tmp_path):
    log, link, out = tmp_path / 'log.ubx', tmp_path / 'link.csv', tmp_path / 'out.csv'
    shutil.copy(drive.log, log)
    os.link(log, link)
    for target in (log, link):
        assert 'would change the input' in lqlc('solve', log, '-o', target).err
    assert log.read_bytes() == drive.log.read_bytes()
    out.write_text('earlier')
    assert lqlc('solve', log, '-p', 'elevation_mask_deg:=89', '-o', out).status == 1
    assert out.read_text() == 'earlier'
    assert len(list(tmp_path.iterdir())) == 3


def test_a_cut_log_warns_and_gives_the_rest(lqlc, drive, tmp_path):
    (tmp_path / 'cut').write_bytes(drive.log.read_bytes()[:-100])
    result = lqlc('solve', tmp_path / 'cut')
    assert (result.status, len(csv_rows(result.out))) == (0, 119)
    assert 'is cut' in result.err


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (None, 'No such file'),
        (b'', 'empty'),
        (b'$GNGGA,1*00\r\n', 'NMEA but no UBX'),
        (b'PK\3\4', 'zip'),
        (b'hello', 'not a UBX log'),
    ],
)
def test_unusable_input_exits_1(lqlc, tmp_path, content, cause):
    if content is not None:
        (tmp_path / 'input').write_bytes(content)
    result = lqlc('solve', tmp_path / 'input')
    assert result.status == 1
    assert cause in result.err


@pytest.mark.parametrize(
    ('assignment', 'cause'),
    [
        ('estimater:=ls', "did you mean 'estimator'"),
        ('estimator:=huber', 'one of lqlc, ls, nlos'),
        ('scale.gps:=0', 'from 0.01 to 1000'),
        ('scale.gps:=.nan', 'from 0.01 to 1000'),
        ('scale.gps:=true', 'from 0.01 to 1000'),
        ('constellations:=[]', 'a list of gps'),
        ('constellations:=[gps', 'not YAML'),
        ('datum:=[91, 0, 0]', 'latitude'),
        ('estimator=ls', 'name:=value'),
    ],
)
def test_a_wrong_call_exits_2(lqlc, drive, assignment, cause):
    result = lqlc('solve', drive.log, '-p', assignment)
    assert result.status == 2
    assert cause in result.err


@pytest.mark.parametrize(
    'content',
    [
        b'/**:\n  ros__parameters:\n    scale: {gps: 2}\n    use_sim_time: true\n    integrity.risk: 1e-2\n',
        '# für Köln\r\nlqlc:\r\n  ros__parameters: {scale.gps: 2.0, integrity.risk: 0.01}'.encode(
            'latin-1'
        ),
        'robot:\n  lqlc:\n    ros__parameters: {scale.gps: 2, integrity: {risk: 0.01}}\nekf:\n  ros__parameters: {rate: 3}'.encode(
            'utf-16'
        ),
        b'/gnss/renamed:\n  ros__parameters: {scale.gps: 2, integrity.risk: 0.01}',
    ],
)
def test_parameter_files(tmp_path, content):
    (tmp_path / 'p').write_bytes(content)
    assert Settings().updated(read_parameter_file(tmp_path / 'p')) == Settings(
        scale_gps=2, integrity_risk=0.01
    )


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        ('scale.gps: 2', 'ros__parameters'),
        pytest.param(
            '/**:\n  ros__parameters:\n    scale.gps: 2\n'
            + '#\n' * 20_000
            + '    scale.galileo: 3',
            'over 20000 lines',
            id='long',
        ),
        ('/**:\n  ros__parameters: {scale.gsp: 2}', "mean 'scale.gps'"),
        ('a:\n\tb: 1', 'spaces'),
    ],
)
def test_bad_parameter_files(lqlc, drive, tmp_path, content, cause):
    (tmp_path / 'p').write_text(content)
    result = lqlc('solve', drive.log, '--params', tmp_path / 'p')
    assert result.status == 2
    assert cause in result.err


def test_a_scale_far_too_small_is_named(lqlc, drive):
    complaints = lqlc('solve', drive.log, '-p', 'scale.gps:=0.02', '-p', 'scale.beidou:=0.02').err
    assert 'scale.gps is 0.02 m but' in complaints
    assert 'warning' not in lqlc('solve', drive.log).err


@pytest.mark.parametrize(
    ('case', 'status', 'said'),
    [
        ('message-too-short/a.ubx', 1, 'in 2 epochs: RXM-RAWX stops after them.* with --nav'),
        ('message-too-short/a.ubx --nav message-too-short/a.ubx', 0, '2 epochs, 2 fixes'),
        ('message-legacy-raw/a.ubx', 1, 'has RXM-RAW, .*convbin'),
        (
            'advice-scale-two-sats/a.obs.gz --nav advice-scale-two-sats/a.nav.gz',
            0,
            'far off.*C22 by 1.9 km.*C30 by 1.9 km',
        ),
    ],
)
def test_the_advice_names_the_true_cause(lqlc, data, monkeypatch, case, status, said):
    monkeypatch.chdir(data / 'field-cases')
    result = lqlc('solve', *case.split())
    assert (result.status, 'scale.' in result.err) == (status, False)
    assert re.search(said, result.err)
