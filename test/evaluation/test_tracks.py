# SPDX-License-Identifier: Apache-2.0
"""`lqlc evaluate --track`."""

import json
import subprocess

import numpy as np
import pytest

from benchmarks.data_sets import SETS, rtklib_command, rtklib_scores


@pytest.fixture
def evaluate(lqlc, tmp_path):
    def run(*arguments):
        result = lqlc('evaluate', *arguments, '--json', tmp_path / 'scores.json')
        assert result.status == 0, result.err
        return json.loads((tmp_path / 'scores.json').read_text())['methods']

    return run


def test_the_f9ps_own_fix_scores_as_published_with_the_data(data, evaluate):
    files = SETS['TST splitter']
    inputs = files.observations, *files.navigation, '--truth', files.truth
    own = evaluate(*inputs, '--track', files.own_fixes)[files.own_fixes.name]
    assert (own['horizontal_rmse_m'], own['3d_rmse_m']) == pytest.approx((3.6, 10.2), abs=0.05)


def test_rtklibs_output(data, rtklib, evaluate, tmp_path):
    files = SETS['KLT F9P']
    command = rtklib_command(files.observations, files.navigation, tmp_path)
    subprocess.run(command, check=True, capture_output=True)
    inputs = files.observations, *files.navigation, '--truth', files.truth
    scores = evaluate(*inputs, '--track', tmp_path / 'rtklib.pos')['rtklib.pos']
    assert scores == pytest.approx(rtklib_scores('KLT F9P'))


def test_our_own_csv_scores_as_its_row_and_serves_as_a_truth(lqlc, drive, evaluate, tmp_path):
    path = tmp_path / 'Smoothed'
    assert lqlc('solve', drive.log, '--smoothed', '-o', path).status == 0
    methods = evaluate(drive.log, '--truth', drive.truth, '--track', path)
    for key in ('fixes', '3d_rmse_m', 'horizontal_p95_m'):
        assert methods[str(path)][key] == pytest.approx(methods['Smoothed'][key], abs=0.01)
    assert evaluate(drive.log, '--truth', path)['Smoothed']['3d_max_m'] < 0.01


@pytest.mark.parametrize(('rows', 'fixes'), [(np.s_[::1], 120), (np.s_[2::25], 24)])
def test_a_track_is_scored_at_its_own_times(lqlc, drive, evaluate, tmp_path, rows, fixes):
    lqlc('simulate', '--duration', 120, '--rate', 5, '-o', tmp_path / 'fast.ubx')
    truth = tmp_path / 'fast.truth.csv'
    heading, *lines = truth.read_text().splitlines(keepends=True)
    (tmp_path / 'other.csv').write_text(''.join([heading, *lines[rows]]))
    scores = evaluate(drive.log, '--truth', truth, '--track', tmp_path / 'other.csv')['other.csv']
    assert scores['fixes'] == fixes
    assert scores['3d_max_m'] < 1e-3


@pytest.mark.parametrize(
    ('content', 'remedy'),
    [
        ('time,lat,lon,h\n2024-02-06 02:00:00,22.3,114.17,10\n', '--track-time utc'),
        ('180000,22.3,114.17,10\n180001,22.3,114.17,10\n', '--track-columns'),
        ('gps_week,gps_tow,lat,lon,h\n2301,180000,22.3,114.17,10\n', 'week 2301 second 180000'),
        ('22.3,114.17,10\n', 'a single point'),
    ],
)
def test_an_unusable_track_names_the_remedy(lqlc, drive, tmp_path, content, remedy):
    (tmp_path / 'track').write_text(content)
    result = lqlc('evaluate', drive.log, '--track', tmp_path / 'track')
    assert (result.status, remedy in result.err) == (1, True)


def test_track_options_and_no_output_over_a_track(lqlc, drive, evaluate, tmp_path):
    (track := tmp_path / 'track').write_text('2024-02-06 02:00:00,22.3,114.17,10\n')
    options = '--track', track, '--track-columns', 'time,lat,lon,h', '--track-time', 'gps'
    assert evaluate(drive.log, '--truth', drive.truth, *options)['track']['3d_max_m'] < 1e-3
    assert lqlc('evaluate', drive.log, *options, '--json', track).status == 1
    assert track.read_text().startswith('2024')
