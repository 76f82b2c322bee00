# SPDX-License-Identifier: Apache-2.0
"""A beam search for integer ambiguities under logistic errors, any of which may be an outlier.

The ambiguities are taken one at a time, the best determined first. A candidate's weight is the
likelihood of the floats if its integers are right, over that if they hold no integers at all.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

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


class Candidates(NamedTuple):
    """Sets of integers, by what each does to the states of interest."""

    log_weight: Array
    shift: Array  # shape (candidates, states)
    covariance: Array  # of the states, given any one set


class _Beam:
    """The best partial candidates. Each is a row: a 1, then the choices that it has made."""

    def __init__(self, columns: int) -> None:
        self.choices = np.eye(1, columns)
        self.weight, self.log_scale = np.ones(1, np.float32), 0.0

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
        self.log_scale += math.log(best)


def search(floats: Array, covariance: Array, reference: Array, outlier_share: float) -> Candidates:
    """Find the likeliest sets of integers.

    Args:
        floats: Double differences, in cycles.
        covariance: Of those, followed by the states of interest.
        reference: A number for the signal that each is taken against. It may be an outlier too.
        outlier_share: The probability that a signal's ambiguity is no whole number.
    """
    count = len(floats)
    order, root = _pivoted_cholesky(covariance, count)
    signals, gain = reference[order].tolist(), root[count:]
    unchosen = {x: column for column, x in enumerate(dict.fromkeys(signals), 1 + len(order))}
    # A float in steps is its row of this times a candidate's: the float itself, the residuals
    # so far over their sigmas, and the references' fractions of a cycle.
    effect = np.column_stack([floats[order], root[order], reference[order, None] == list(unchosen)])
    effect *= _STEPS
    beam = _Beam(effect.shape[1])
    for level, signal in enumerate(signals):
        if column := unchosen.pop(signal, 0):
            fractions = (np.arange(_STEPS) / _STEPS).repeat(len(beam.weight))
            beam.branch(_neighbours(0, outlier_share)[1].T, fractions, column)
        _fix_next(beam, effect[level], 1 + level, outlier_share)
    return Candidates(
        log_weight=np.log(beam.weight, dtype=float) + beam.log_scale,
        shift=beam.choices[:, 1 : 1 + len(order)] @ gain.T,
        covariance=covariance[count:, count:] - gain @ gain.T,
    )


def _fix_next(beam: _Beam, effect: Array, column: int, outlier_share: float) -> None:
    """Let each candidate try the steps around its own float, under the logistic density."""
    sigma = float(effect[column])
    reach = min(math.ceil(TUNING.reach_sigmas * sigma), MOST_BRANCHES // 2)
    steps, priors = _neighbours(reach, outlier_share)
    mean = beam.choices.dot(effect)
    nearest = np.rint(mean)
    residual = (nearest - mean + steps) / sigma
    growth = np.exp(residual * _SCALES_PER_SIGMA, dtype=np.float32)
    prior = priors.take(nearest.astype(int) % _STEPS, axis=1)
    beam.branch(prior / (growth + 2 + 1 / growth), residual, column)
    beam.log_scale += math.log(_STEPS * _SCALES_PER_SIGMA / sigma)


@cache
def _neighbours(reach: int, outlier_share: float) -> tuple[Array, Array]:
    """List the steps around a float, and their priors for each step that it can lie nearest."""
    steps = np.arange(-reach, reach + 1.0)[:, None]
    is_whole = (steps + np.arange(_STEPS)) % _STEPS == 0
    return steps, (outlier_share / _STEPS + (1 - outlier_share) * is_whole).astype(np.float32)


def _pivoted_cholesky(covariance: Array, count: int) -> tuple[list[int], Array]:
    """Order the ambiguities that are worth fixing, and find Cholesky's columns in that order."""
    root = np.zeros((len(covariance), min(count, MOST_FIXED)))
    variance = covariance.diagonal().copy()
    variance[count:] = np.inf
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
    return order[:useful], root[:, :useful]
