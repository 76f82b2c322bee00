# SPDX-License-Identifier: Apache-2.0
"""A beam search for integer ambiguities under logistic errors, any of which may be an outlier.

The ambiguities are taken one at a time, the best determined first. A candidate's weight is the
likelihood of the floats if its integers are right, over that if they hold no integers at all.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.losses import LOGISTIC_VARIANCE
from lqlc_ros.gnss.constants import Array

BEAM = 500  # with the two below, this bounds the cost
MOST_FIXED = 40
MOST_BRANCHES = 101
OUTLIER_SHARE = 0.1

_PRUNED = 1e-5  # of the best weight
_REACH_SIGMAS = 3.0
_SCALE = LOGISTIC_VARIANCE**-0.5  # of an error with a sigma of 1
# An outlier is tried at each quarter of a cycle. That is about as fine as the phases can tell,
# and exact for a half-cycle slip or two codes on one band.
_STEPS = 4
_PRIOR = np.full(_STEPS, OUTLIER_SHARE / _STEPS, np.float32)
_PRIOR[0] += 1 - OUTLIER_SHARE
_USELESS_CYCLES = 0.3  # a sigma at which all fractions are about as likely


class Candidates(NamedTuple):
    """Sets of integers, by what each does to the states of interest."""

    log_weight: Array
    shift: Array  # shape (candidates, states)
    covariance: Array  # of the states, given any one set


class _Beam:
    """The best partial candidates. Each is the list of the choices that it has made."""

    def __init__(self, levels: int) -> None:
        self.weight, self.log_scale = np.ones(1, np.float32), 0.0
        self.choices = np.zeros((1, levels))

    def branch(self, level: int, options: Array, likelihood: Array) -> None:
        """Let each candidate try its row of options, and keep the best."""
        weight = (self.weight[:, None] * likelihood).ravel()
        best = weight.max()
        kept = np.flatnonzero(weight > best * _PRUNED)
        if len(kept) > BEAM:
            kept = kept[weight[kept].argpartition(-BEAM)[-BEAM:]]
        self.weight, self.choices = (
            weight[kept] / best,
            self.choices.take(kept // options.shape[1], axis=0),
        )
        self.choices[:, level] = options.take(kept)
        self.log_scale += math.log(best)


def search(floats: Array, covariance: Array, reference: Array) -> Candidates:
    """Search.

    Args:
        floats: Double differences, in cycles.
        covariance: Of those, followed by the states of interest.
        reference: A number for the signal that each is taken against. It may be an outlier too.
    """
    count = len(floats)
    order, root = _pivoted_root(covariance, count)
    levels, gain = len(order), root[count:]
    unchosen = {
        x: levels + index for index, x in enumerate(dict.fromkeys(reference[order].tolist()))
    }
    # What each choice adds to each float: first the residuals over their sigmas, then references.
    effect = np.concatenate([root[order], reference[order, None] == list(unchosen)], axis=1)
    beam = _Beam(effect.shape[1])
    for level, index in enumerate(order):
        if column := unchosen.pop(reference[index], 0):
            beam.branch(column, np.tile(np.arange(_STEPS) / _STEPS, (len(beam.weight), 1)), _PRIOR)
        sigma = float(effect[level, level])
        mean = (floats[index] + beam.choices @ effect[level]) * _STEPS
        reach = min(math.ceil(_REACH_SIGMAS * sigma * _STEPS), MOST_BRANCHES // 2)
        nearest, (steps, priors) = np.rint(mean), _neighbours(reach)
        residual = ((nearest - mean)[:, None] + steps) * (1 / (_STEPS * sigma))
        # The logistic density; single precision is twice as quick.
        tail = np.cosh(residual.astype(np.float32) * np.float32(0.5 / _SCALE))
        prior = priors.take(nearest.astype(int) % _STEPS, axis=0)
        beam.branch(level, residual, prior / (tail * tail))
        beam.log_scale -= math.log(4 * _SCALE * sigma)
    return Candidates(
        np.log(beam.weight, dtype=float) + beam.log_scale,
        beam.choices[:, :levels] @ gain.T,
        covariance[count:, count:] - gain @ gain.T,
    )


@cache
def _neighbours(reach: int) -> tuple[Array, Array]:
    """Give the steps around a float, and their priors for each step that it can lie nearest."""
    steps = np.arange(-reach, reach + 1)
    return steps.astype(float), _PRIOR[(np.arange(_STEPS)[:, None] + steps) % _STEPS]


def _pivoted_root(covariance: Array, count: int) -> tuple[list[int], Array]:
    """Give the order of the ambiguities that are worth fixing, and Cholesky's columns in it."""
    root = np.zeros((len(covariance), min(count, MOST_FIXED)))
    variance = covariance.diagonal()[:count].copy()
    order: list[int] = []
    useful = 0
    for level in range(root.shape[1]):
        index = int(variance.argmin())
        if not variance[index] > 0:
            break
        sigma = math.sqrt(variance[index])
        root[:, level] = column = (covariance[index] - root @ root[index]) / sigma
        variance -= column[:count] ** 2
        variance[index] = np.inf
        order.append(index)
        useful = level + 1 if sigma < _USELESS_CYCLES else useful
    return order[:useful], root[:, :useful]
