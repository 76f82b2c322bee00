# SPDX-License-Identifier: Apache-2.0
"""What `lqlc evaluate` finds beside the scores: steady errors, the attitude, and outages."""

import json
import re

import numpy as np
import pymap3d
import pytest
from helpers import csv_rows

from benchmarks.pairs import ALL_PAIRS
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.formats.truth import TruthOptions
from lqlc_ros.formats.truth.reader import parse_truth


def real_pair(name, truth=None):
    rover, base, base_ecef_m, *_ = ALL_PAIRS[name]
    return [
        *('evaluate', rover.observations, '--nav', *rover.navigation, '--base', base),
        *('-p', f'corrections.base_ecef_m:={list(base_ecef_m)}', '--truth', truth or rover.truth),
    ]


def advised(text):
    """The flags that a report advises, as typed and as numbers."""
    words = re.search(r'With (--.*?), the median', text)[1].split()
    pairs = (word.split('=') for word in words)
    return words, {flag: list(map(float, value.split(','))) for flag, value in pairs}


def test_a_missing_lever_arm_is_named_and_its_flag_removes_the_wrong_fixes(data, lqlc, tmp_path):
    call, saved = real_pair('KLT'), tmp_path / 'e.json'
    first = lqlc(*call, '-o', tmp_path / 'r.html').out
    words, values = advised(first)
    # RTKLIB's fixed epochs put the antenna 0.91 m forward, 0.01 m left and 0.40 m down.
    assert values == {'--lever-arm': pytest.approx([0.91, 0.01, -0.40], abs=0.06)}
    assert words[0] in (tmp_path / 'r.html').read_text()
    assert 'is constant' not in lqlc(*call, *words, '--json', saved).out
    assert json.loads(saved.read_text())['methods']['Filtered']['wrong_fixes'] == 0


@pytest.mark.parametrize(
    ('late_s', 'shift_m', 'expected'),
    [
        (0.3, (0, 0, 0), {'--truth-offset': [-0.3]}),
        (-18, (0, 0, 0), {'--truth-offset': [18]}),
        (0, (1.5, -0.7, 0.4), {'--truth-shift': [-1.5, 0.7, -0.4]}),
        (0, (0, 0, -1.2), {'--lever-arm': [0, 0, 1.2]}),
        (0, (0, 0, 33), {'--truth-shift': [0, 0, -33]}),
        (-0.2, (0, 2, 0), {'--truth-shift': [0, -2, 0], '--truth-offset': [0.2]}),
    ],
)
def test_a_real_truth_that_was_moved_is_put_back(data, lqlc, tmp_path, late_s, shift_m, expected):
    source, moved = ALL_PAIRS['Riverside'].rover.truth, tmp_path / 'moved.csv'
    rows = np.loadtxt(source, delimiter=',', skiprows=1)
    rows[:, 1] += late_s
    rows[:, 2:5] = np.transpose(pymap3d.enu2geodetic(*shift_m, *rows[:, 2:5].T))
    np.savetxt(moved, rows, '%.10f', ',', header=source.read_text().split()[0], comments='')
    words, values = advised(lqlc(*real_pair('Riverside', moved)).out)
    assert values == {flag: pytest.approx(x, abs=0.03) for flag, x in expected.items()}
    assert 'is constant' not in lqlc(*real_pair('Riverside', moved), *words).out


def test_a_real_error_that_the_covariance_allows_for_is_not_called_steady(data, lqlc):
    rover = ALL_PAIRS['Open sky'].rover  # at rest and with no base, metres off to one side
    result = lqlc(
        'evaluate', rover.observations, '--nav', *rover.navigation, '--truth', rover.truth
    )
    assert 'Errors are in metres' in result.out
    assert 'is constant' not in result.out


def test_the_attitudes_scores_match_those_of_the_csv(data, lqlc, tmp_path):
    *call, _, truth = real_pair('Riverside')
    call += ['--imu', truth.with_name('imu.csv')]
    assert 'Filtered pitch' in lqlc(*call, '--truth', truth, '--json', tmp_path / 'e.json').out
    scores = json.loads((tmp_path / 'e.json').read_text())['methods']
    assert 'heading_scored' not in scores['LQLC']
    true_rows = {round(float(x['gps_tow_s']), 2): x for x in csv_rows(truth.read_text())}
    for angle, most_deg in (('heading', 0.42), ('roll', 0.12), ('pitch', 0.16)):
        errors_deg = [
            (float(row[f'{angle}_deg']) - float(true_row[f'{angle}_deg']) + 180) % 360 - 180
            for row in csv_rows(lqlc('solve', *call[1:]).out)
            if row[f'{angle}_deg'] and (true_row := true_rows.get(round(float(row['gps_tow_s']))))
        ]
        found_deg = scores['Filtered'][f'{angle}_rmse_deg']
        assert found_deg == pytest.approx(np.sqrt(np.mean(np.square(errors_deg))), abs=0.01)
        assert found_deg < most_deg


def test_a_heading_is_interpolated_across_north_and_a_bad_roll_costs_no_position():
    rows = ['gps_tow,lat,lon,height,heading,Roll (rad)', '10,1,2,3,350,0.1', '11,1,2,3,20,n/a']
    reference = Reference(parse_truth([*rows, '12,1,2,3,20,0.3'], 'a', TruthOptions()))
    found_deg = reference.attitude_deg(np.array([10.5, 11.0, 20.0]))
    expected_deg = [[5, np.nan, np.nan], [20, np.degrees(0.2), np.nan], [np.nan] * 3]
    assert np.allclose(found_deg % 360, expected_deg, equal_nan=True)
    assert len(reference.truth.time_s) == 3


@pytest.mark.parametrize(('has_wheels', 'bridged_s'), [(False, 10), (True, 30)])
def test_a_simulated_tunnel_is_listed_with_how_it_was_bridged(
    lqlc, tmp_path, has_wheels, bridged_s
):
    log, saved = tmp_path / 'a.ubx', tmp_path / 'e.json'
    lqlc('simulate', '--tunnel', '--duration', 140, '-o', log)
    aids = ['--odometry', log.with_suffix('.odometry.csv')] * has_wheels
    result = lqlc('evaluate', log, '--truth', log.with_suffix('.truth.csv'), *aids, '--json', saved)
    (outage,) = json.loads(saved.read_text())['outages']
    times_s = [outage[x] for x in ('start_s', 'duration_s', 'bridged_s')]
    assert times_s == pytest.approx([99, 31, bridged_s], abs=0.01)
    row = csv_rows(lqlc('solve', log, '--filtered', *aids).out)[99 + bridged_s]
    truth = np.loadtxt(log.with_suffix('.truth.csv'), delimiter=',', skiprows=1)[99 + bridged_s]
    place = float(row['lat_deg']), float(row['lon_deg']), truth[4]
    error_m = np.hypot(*pymap3d.geodetic2enu(*place, *truth[2:5])[:2])
    assert outage['error_at_end_m'] == pytest.approx(error_m, abs=0.01)
    assert f'{outage["error_at_end_m"]:.2f} m' in result.out
