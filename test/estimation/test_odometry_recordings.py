# SPDX-License-Identifier: Apache-2.0
"""Real cars' odometry against ground truth, with one set of defaults."""

from functools import cache

import numpy as np
import pytest

from benchmarks import pairs
from benchmarks.wheeled import (
    FAULTS,
    course_errors_deg,
    from_truth,
    outage_ends_m,
    real,
    remove_satellites,
    reports,
    thinned,
)

pytestmark = pytest.mark.usefixtures('data')


@cache
def alone(name):
    return pairs.run(real(name).drive).filtered


def assert_honest(errors):
    assert errors.inside.mean() >= 0.9
    assert np.mean(errors.horizontal_m > errors.hpl_m) <= 0.005


@pytest.mark.parametrize(('name', 'rms_m'), [('Tokyo', 0.9), ('Berlin', 5.0)])
def test_position_and_heading(name, rms_m):
    result = real(name).run()
    assert len(result.filtered.mode) == result.filtered.epochs
    assert result.filtered.rms_m <= rms_m
    assert_honest(result.filtered)
    assert np.median(course_errors_deg(real(name), result)) <= 1.5


@pytest.mark.parametrize(('name', 'count', 'most_m'), [('Tokyo', 7, 2.5), ('Berlin', 3, 6.0)])
def test_outages_of_30_s(name, count, most_m):
    result = real(name).with_rover(remove_satellites).run()
    ends_m = outage_ends_m(result)
    assert len(ends_m) == count
    assert ends_m.max() <= most_m
    assert_honest(result.filtered)


def test_reflected_phases_do_not_outvote_the_wheels_at_one_epoch_a_second():
    result = thinned(real('Berlin'), 5).run(smoothed=True)
    assert result.smoothed.rms_m < result.filtered.rms_m < 5.5
    assert_honest(result.filtered)
    assert_honest(result.smoothed)


@pytest.mark.parametrize('error_s', [-0.1, 0.1])
def test_a_stamp_error_is_found_and_does_no_harm(error_s):
    drive = thinned(real('Berlin'), 5)
    result = drive._replace(time_s=drive.time_s + error_s).run()
    assert reports(result)[-1].calibration.time_offset_s == pytest.approx(error_s, abs=0.04)
    assert result.filtered.rms_m < 5.5


@pytest.mark.parametrize('fault', ['wheels slip by 30 %', 'carried', 'wrong sign'])
def test_faults_in_a_deep_street_leave_gnss_alone(fault):
    errors = FAULTS[fault](real('Berlin')).run().filtered
    assert errors.rms_m <= 1.1 * alone('Berlin').rms_m
    assert_honest(errors)


def test_simulated_wheels_cost_a_real_pair_no_fixes():
    errors = from_truth(pairs.load_pair('KLT')).run().filtered
    assert errors.rms_m <= 0.55
    assert errors.fixed_share >= 0.7
    assert not errors.wrong_fixes
