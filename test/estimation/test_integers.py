# SPDX-License-Identifier: Apache-2.0
"""The integer search, against enumeration and against chance."""

import itertools

import numpy as np
import pytest
from scipy import stats

from lqlc_ros.estimation.sources.rtk import integers

WAVELENGTH_M = 0.19
SHARE = 0.1


def search(floats, covariance, reference):
    sets = integers.search(floats, covariance, reference, SHARE)
    return integers.weigh(sets, floats, covariance, SHARE)


def problem(rng, count, sigma_m, noise=0.04):
    """Give floats, their covariance with the position's, and the float position's error."""
    design = np.vstack([rng.normal(size=(count, 3)) * 0.6 / WAVELENGTH_M, np.eye(3)])
    error_m = rng.normal(0, sigma_m, 3)
    floats = (
        rng.integers(-1000, 1000, count) + design[:count] @ error_m + rng.normal(0, noise, count)
    )
    return floats, design @ design.T * sigma_m**2 + np.diag([noise**2] * count + [0] * 3), error_m


def best_error_m(found, error_m):
    return np.linalg.norm(error_m + found.shift[found.log_weight.argmax()])


@pytest.mark.parametrize('seed', range(5))
def test_the_best_is_that_of_enumeration(seed):
    floats, covariance, _ = problem(np.random.default_rng(seed), 7, 0.05)
    grid = np.rint(floats) + np.array(list(itertools.product((-1, 0, 1), repeat=7)))
    nearest = grid[stats.multivariate_normal(floats, covariance[:7, :7]).logpdf(grid).argmax()]
    gain = covariance[7:, :7] @ np.linalg.inv(covariance[:7, :7])
    found = search(floats, covariance, np.zeros(7, int))
    assert found.shift[found.log_weight.argmax()] == pytest.approx(gain @ (nearest - floats))
    assert found.covariance == pytest.approx(covariance[7:, 7:] - gain @ covariance[:7, 7:])


@pytest.mark.parametrize('fault', ['none', 'half cycles', 'any fractions', 'a reference'])
def test_outliers_are_passed_over(fault):
    rng, reference = np.random.default_rng(1), np.arange(24) // 6
    for _ in range(10):
        floats, covariance, error_m = problem(rng, 24, 0.3)
        wrong = rng.choice(24, 3, replace=False)
        if fault == 'a reference':
            floats[reference == 0] += 0.25
        elif fault != 'none':
            floats[wrong] += 0.5 if fault == 'half cycles' else rng.random(3)
        assert best_error_m(search(floats, covariance, reference), error_m) < 0.03


def test_floats_with_no_integers_in_them_gain_no_weight():
    """The total weight then averages 1, so Markov's inequality bounds the false fixes."""
    rng, totals = np.random.default_rng(2), []
    for _ in range(300):
        _, covariance, _ = problem(rng, 8, 0.1, noise=0.1)
        found = search(rng.random(8), covariance, np.zeros(8, int))
        totals.append(np.exp(found.log_weight).sum())
    assert np.mean(totals) == pytest.approx(1, abs=0.25)
    assert np.mean(np.array(totals) > 20) < 1 / 20


@pytest.mark.parametrize('seed', range(5))
def test_a_weight_is_scipys_density_times_the_prior(seed):
    rng = np.random.default_rng(seed)
    floats, covariance, _ = problem(rng, 10, 0.1)
    floats[3] += 0.5
    sets = integers.search(floats, covariance, np.zeros(10, int), SHARE)
    floats, covariance = floats + rng.normal(0, 0.02, 10), covariance * 0.8  # a later epoch's
    found = integers.weigh(sets, floats, covariance, SHARE)
    best, root = (
        found.log_weight.argmax(),
        np.linalg.cholesky(covariance[sets.order][:, sets.order]),
    )
    assert sets.order[sets.cycles[best] % 1 != 0].tolist() == [3]
    residual = np.linalg.solve(root, sets.cycles[best] - floats[sets.order])
    density = stats.logistic.pdf(residual, scale=np.sqrt(3) / np.pi) / root.diagonal()
    prior = SHARE / 4 * (1 - SHARE * 3 / 4) ** 10  # the reference is sound too
    assert np.exp(found.log_weight[best]) == pytest.approx(density.prod() * prior)


def test_a_hopeless_search_is_bounded():
    floats, covariance, _ = problem(np.random.default_rng(3), 120, 300.0)
    found = search(floats, covariance, np.zeros(120, int))
    assert len(found.log_weight) <= integers.BEAM
    assert np.exp(found.log_weight).sum() < 1
