# SPDX-License-Identifier: Apache-2.0
"""A beam search for integer ambiguities under logistic errors, any of which may be an outlier.

The ambiguities are taken one at a time, the best determined first. A candidate's weight is the
likelihood of the floats if its integers are right, over that if they hold no integers at all.
"""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.losses import LOGISTIC_VARIANCE
from lqlc_ros.gnss.constants import Array

BEAM = 1000  # with the two below, this bounds the cost
MOST_FIXED = 40
MOST_BRANCHES = 101
OUTLIER_SHARE = 0.1

_PRUNED = 1e-5  # of the best weight
_REACH_SIGMAS = 3.0
_SCALE = LOGISTIC_VARIANCE**-0.5  # of an error with a sigma of 1
# An outlier is tried at each quarter of a cycle. That is about as fine as the phases can tell,
# and exact for a half-cycle slip or two codes on one band.
_STEPS = 4
_PRIOR = OUTLIER_SHARE / _STEPS + (1 - OUTLIER_SHARE) * (np.arange(_STEPS) == 0)
_USELESS_CYCLES = 0.3  # a sigma at which all fractions are about as likely


class Candidates(NamedTuple):
    """Sets of integers, by what each does to the states of interest."""

    log_weight: Array
    shift: Array  # shape (candidates, states)
    covariance: Array  # of the states, given any one set


def search(floats: Array, covariance: Array) -> Candidates:
    """Search.

    Args:
        floats: The ambiguities, in cycles.
        covariance: Of those, followed by the states of interest.
    """
    count = len(floats)
    order, root = _pivoted_root(covariance, count)
    floats, root = floats[order], root[[*order, *range(count, len(covariance))]]
    weight, log_scale = np.ones(1), 0.0
    shocks = np.zeros((1, len(order)))  # each candidate's residuals, over their sigmas
    for level, sigma in enumerate(root.diagonal().tolist()):
        mean = (floats[level] + shocks[:, :level] @ root[level, :level])[:, None]
        reach = min(math.ceil(_REACH_SIGMAS * sigma * _STEPS), MOST_BRANCHES // 2)
        steps = np.rint(mean * _STEPS).astype(int) + np.arange(-reach, reach + 1)
        shock = (steps / _STEPS - mean) / sigma
        fits = _PRIOR[steps % _STEPS] / (4 * _SCALE * sigma) / np.cosh(shock / (2 * _SCALE)) ** 2
        weight = (weight[:, None] * fits).ravel()
        best = weight.max()
        kept = np.flatnonzero(weight > best * _PRUNED)
        if len(kept) > BEAM:
            kept = kept[weight[kept].argpartition(-BEAM)[-BEAM:]]
        weight, shocks = weight[kept] / best, shocks[kept // (2 * reach + 1)]
        shocks[:, level] = shock.ravel()[kept]
        log_scale += math.log(best)
    gain = root[len(order) :]
    left = covariance[count:, count:] - gain @ gain.T
    return Candidates(np.log(weight) + log_scale, shocks @ gain.T, left)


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
