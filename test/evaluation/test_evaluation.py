# SPDX-License-Identifier: Apache-2.0
"""`lqlc evaluate`, `fit` and `study`."""

import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pymap3d
import pytest
from helpers import csv_ecef, csv_rows

from lqlc_ros import Settings
from lqlc_ros.evaluation.distributions import fit_mixture, fit_models
from lqlc_ros.files.parameter_files import read_parameter_file


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ''
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def sources(self):
        return [x[key] for _, x in self.tags for key in ('src', 'href') if key in x]


def test_scores_match_an_independent_calculation(lqlc, drive, tmp_path):
    result = lqlc(
        'evaluate',
        drive.log,
        '--truth',
        drive.truth,
        '--json',
        tmp_path / 'e.json',
        '--compare',
        'estimator:=ls scale_model:=cn0',
    )
    assert '120, of which 120 matched' in result.out
    methods = json.loads((tmp_path / 'e.json').read_text())['methods']
    assert methods['estimator:=ls scale_model:=cn0'] == methods['LS, C/N0 weights']
    assert (
        methods['Filtered']['3d_rmse_m'] < methods['LQLC']['3d_rmse_m'] < methods['LS']['3d_rmse_m']
    )

    text, truth = lqlc('solve', drive.log).out, np.loadtxt(drive.truth, delimiter=',', skiprows=1)
    errors_m = np.stack(pymap3d.ecef2enu(*csv_ecef(text).T, *truth[:, 2:5].T), axis=-1)
    sizes_m, inside = np.linalg.norm(errors_m, axis=1), []
    for row, (east, north, _) in zip(csv_rows(text), errors_m, strict=True):
        if row['status'] == 'fix':
            ee, en, nn = (float(row[f'cov_{axes}_m2']) for axes in ('ee', 'en', 'nn'))
            inside.append(
                (nn * east**2 - 2 * en * east * north + ee * north**2) / (ee * nn - en**2) <= 5.991
            )
    expected = {
        'availability': len(inside) / 120,
        '3d_rmse_m': np.sqrt(np.nanmean(sizes_m**2)),
        '3d_std_m': np.nanstd(sizes_m),
        '3d_max_m': np.nanmax(sizes_m),
        'horizontal_p95_m': np.nanpercentile(np.hypot(*errors_m.T[:2]), 95),
        'ellipse95_coverage': np.mean(inside),
    }
    assert {key: methods['LQLC'][key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_the_report_is_self_contained_and_markup_stays_text(lqlc, drive, tmp_path):
    name = '<img src=x onerror=alert(1)>&amp;{{7}}.ubx'
    shutil.copy(drive.log, tmp_path / name)
    label = r'frame_id:=</script><b>$\bad$</b>'
    arguments = ['--truth', drive.truth, '--compare', label, '-o', tmp_path / 'r.html']
    assert lqlc('evaluate', tmp_path / name, *arguments).status == 0
    page = Page(tmp_path / 'r.html')
    assert name in page.text
    assert label in page.text
    assert [source[:22] for source in page.sources] == ['data:image/png;base64,'] * 2
    tags = [tag for tag, _ in page.tags]
    assert (tags.count('script'), tags.count('b'), tags.count('link')) == (3, 0, 0)


def test_without_truth_it_shows_tracks_residuals_and_the_receiver(lqlc, f9p_log, tmp_path):
    result = lqlc('evaluate', f9p_log, '-o', tmp_path / 'r.html')
    assert {'LS', 'LQLC', 'Receiver'} <= {line.split(' ')[0] for line in result.out.splitlines()}
    assert 'RMSE' not in result.out
    page = Page(tmp_path / 'r.html')
    assert len(page.sources) == 2
    assert [x['id'] for _, x in page.tags if x.get('class') == 'chart'] == ['track']


def test_a_southern_point_as_truth_and_a_truth_of_another_day(lqlc, drive, tmp_path):
    assert '120 matched' in lqlc('evaluate', drive.log, '--truth', '-33.9,151.2,40').out
    (tmp_path / 't').write_text(drive.truth.read_text().replace('\n2300,', '\n2301,'))
    result = lqlc('evaluate', drive.log, '--truth', tmp_path / 't')
    assert result.status == 1
    assert 'week 2301 second 180000' in result.err


@pytest.mark.parametrize('with_truth', [True, False])
def test_fit_recovers_the_simulated_scale(lqlc, tmp_path, with_truth):
    log, out = tmp_path / 'open.ubx', tmp_path / 'scales.yaml'
    lqlc('simulate', '--open-sky', '-o', log)
    truth = ['--truth', tmp_path / 'open.truth.csv'] * with_truth
    result = lqlc('fit', log, *truth, '-o', out, '--plot', tmp_path / 'fit.png')
    assert all(
        name in result.out for name in ('Gaussian mixture', "Student's t", 'Logistic', 'likelihood')
    )
    settings = Settings().updated(read_parameter_file(out))
    assert settings.scales_m == pytest.approx([0.4] * 5, rel=0.07)
    assert (tmp_path / 'fit.png').read_bytes().startswith(b'\x89PNG')


def test_each_model_wins_on_its_own_errors():
    rng = np.random.default_rng(0)
    for name, errors_m in (
        ('Logistic', rng.logistic(2, 9, 20_000)),
        ("Student's t", 5 * rng.standard_t(2.5, 20_000)),
    ):
        best = max(
            fit_models(errors_m), key=lambda m, x=errors_m: m.log_likelihood(x) - len(m.parameters)
        )
        assert best.name == name
    mixed_m = np.concatenate([rng.normal(1, 3, 18_000), rng.normal(30, 40, 2000)])
    assert list(fit_mixture(mixed_m).parameters.values()) == pytest.approx(
        [0.9, 1, 3, 30, 40], rel=0.1
    )


def test_study_shows_the_papers_asymmetry(lqlc, drive, tmp_path):
    assert (
        'simulated runs'
        in lqlc('study', drive.log, '--runs', 2000, '--epoch', 100, '-o', tmp_path).out
    )
    study = json.loads((tmp_path / 'study.json').read_text())
    rmse_m, effort = study['mismatch']['rmse_m'], study['effort']
    assert rmse_m[0] > 1.05 * rmse_m[10]
    assert rmse_m[0] > rmse_m[-1] > min(rmse_m)
    assert (
        effort['LS']['iterations']
        < effort['LQLC, Newton']['iterations']
        < effort['LQLC, IRLS']['iterations']
    )
    assert len(list(tmp_path.glob('*.png'))) == 2
    assert 'has no fix' in lqlc('study', drive.log, '--epoch', 0).err
