# SPDX-License-Identifier: Apache-2.0
"""Search and weigh integer ambiguities under logistic errors, any of which may be an outlier.

The ambiguities are taken one at a time, the best determined first. A candidate's weight is the
likelihood of the floats if its integers are right, over that if they hold no integers at all.
"""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.robust.linear import invert, square_root
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array

BEAM = 500  # with the two below, this bounds the cost
MOST_FIXED = 40
MOST_BRANCHES = 101

_NEGLIGIBLE = 1e-5  # of the best weight
# An outlier is tried at each quarter of a cycle. That is about as fine as the phases can tell,
# and exact for a half-cycle slip or two codes on one band.
_STEPS = 4
_SCALES_PER_SIGMA = math.sqrt(LOGISTIC_VARIANCE)


class IntegerSets(NamedTuple):
    """What a search has found. It holds for as long as the floats stay as they were."""

    order: Array  # the floats that were worth fixing
    cycles: Array  # shape (candidates, those): whole numbers, but for the outliers
    outliers: Array  # by candidate
    signals: int  # those and their references


class Candidates(NamedTuple):
    """Sets of integers, by what each does to the states of interest."""

    log_weight: Array
    shift: Array  # shape (candidates, states)
    covariance: Array  # of the states, given any one set


class _Beam:
    """The best partial candidates. Each is a row: a 1, then the choices that it has made."""

    def __init__(self, columns: int) -> None:
        self.choices, self.weight = np.eye(1, columns), np.ones(1, np.float32)

    def branch(self, likelihood: Array, choice: Array, column: int) -> None:
        """Keep the best of (options, candidates), and enter the choice of each in a column."""
        weight = (likelihood * self.weight).ravel()
        best = float(weight.max())
        kept = (weight > best * _NEGLIGIBLE).nonzero()[0]
        if len(kept) > BEAM:
            kept = kept[weight[kept].argpartition(-BEAM)[-BEAM:]]
        self.choices = self.choices.take(kept, axis=0, mode='wrap')  # the parents
        self.choices[:, column] = choice.take(kept)
        self.weight = weight[kept] / best


def search(floats: Array, covariance: Array, reference: Array, outlier_share: float) -> IntegerSets:
    """Find the likeliest sets of integers by a beam search.

    Args:
        floats: Double differences, in cycles.
        covariance: Of those, followed by the states of interest.
        reference: A number for the signal that each is taken against. It may be an outlier too.
        outlier_share: The probability that a signal's ambiguity is no whole number.
    """
    order, root = _pivoted_cholesky(covariance[: len(floats), : len(floats)])
    signals, first = reference[order].tolist(), 1 + len(order)
    unchosen = {x: column for column, x in enumerate(dict.fromkeys(signals), first)}
    # A float in steps is its row of this times a candidate's: the float itself, the residuals
    # so far over their sigmas, and the references' fractions of a cycle.
    effect = _STEPS * np.column_stack(
        [floats[order], root, reference[order, None] == list(unchosen)]
    )
    beam, prior = _Beam(effect.shape[1]), _prior(outlier_share).astype(np.float32)
    for level, signal in enumerate(signals):
        if column := unchosen.pop(signal, 0):
            fractions = (np.arange(_STEPS) / _STEPS).repeat(len(beam.weight))
            beam.branch(prior[:, None], fractions, column)
        _fix_next(beam, effect[level], 1 + level, prior)
    steps, fractions = np.rint(beam.choices @ effect.T), beam.choices[:, first:]
    outliers = np.count_nonzero(np.hstack([steps.astype(int) % _STEPS, fractions]), axis=1)
    cycles = (steps - fractions @ effect[:, first:].T) / _STEPS
    return IntegerSets(order, cycles, outliers, effect.shape[1] - 1)


def _fix_next(beam: _Beam, effect: Array, column: int, prior: Array) -> None:
    """Let each candidate try the steps around its own float, under the logistic density."""
    sigma = float(effect[column])
    reach = min(math.ceil(TUNING.reach_sigmas * sigma), MOST_BRANCHES // 2)
    mean, steps = beam.choices.dot(effect), np.arange(-reach, reach + 1)[:, None]
    nearest = np.rint(mean)
    residual = (nearest - mean + steps) / sigma
    growth = np.exp(residual * _SCALES_PER_SIGMA, dtype=np.float32)
    priors = prior[(steps + np.arange(_STEPS)) % _STEPS].take(nearest.astype(int) % _STEPS, axis=1)
    beam.branch(priors / (growth + 2 + 1 / growth), residual, column)


def weigh(sets: IntegerSets, floats: Array, covariance: Array, outlier_share: float) -> Candidates:
    """Weigh sets of integers against floats, which may be later ones. See `search`."""
    order, states = sets.order, slice(len(floats), None)
    whitening = invert(square_root(covariance[order][:, order]))
    residual, gain = (sets.cycles - floats[order]) @ whitening.T, covariance[states, order]
    gain = gain @ whitening.T
    # The logistic density is 1 / (2 cosh(r / 2))², and that of a float with no integer is 1.
    log_weight = -2 * np.log(np.cosh(residual * (_SCALES_PER_SIGMA / 2)).prod(axis=1))
    log_weight += len(order) * math.log(_SCALES_PER_SIGMA / 4) + np.linalg.slogdet(whitening)[1]
    whole, outlier = np.log(_prior(outlier_share)[:2])
    log_weight += sets.outliers * outlier + (sets.signals - sets.outliers) * whole
    return Candidates(log_weight, residual @ gain.T, covariance[states, states] - gain @ gain.T)


def _prior(outlier_share: float) -> Array:
    return outlier_share / _STEPS + (1 - outlier_share) * (np.arange(_STEPS) == 0)


def _pivoted_cholesky(covariance: Array) -> tuple[Array, Array]:
    """Order the ambiguities that are worth fixing, and find their Cholesky factor."""
    root = np.zeros((len(covariance), min(len(covariance), MOST_FIXED)))
    variance = covariance.diagonal().copy()
    order: list[int] = []
    useful = 0
    for level in range(root.shape[1]):
        index = int(variance.argmin())
        if not variance[index] > 0:
            break
        sigma = math.sqrt(variance[index])
        root[:, level] = column = (covariance[index] - root.dot(root[index])) / sigma
        variance -= column * column
        variance[index] = np.inf
        order.append(index)
        useful = level + 1 if sigma < TUNING.useless_cycles else useful
    return np.array(order[:useful], int), root[order[:useful], :useful]
