# SPDX-License-Identifier: Apache-2.0
"""The robust measurement update, over all sources at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import Jacobian, State
from lqlc_ros.estimation.robust.linear import dot, median, solve, square_root, symmetric
from lqlc_ros.estimation.robust.losses import Loss, bent_weight
from lqlc_ros.gnss.constants import Array

INFORMATION_PER_WEIGHT = 2 / 3  # a weight of 1/2 at zero stands for a Fisher information of 1/3
# By pass, the power of the innovation's sigma against which a residual is judged. A fixed count
# bounds the time, and more passes only commit harder to the nearest minimum.
ANNEALING = (1, 2 / 3, 1 / 3, 0, 0)

_JUMP_SIGMAS = 5.0
_DISSENT = 8  # one row in this many may fail to show a jump


class Measurement(NamedTuple):
    """What one source has measured in a step, one value to a row.

    Attributes:
        innovation: The measured values less those that the state predicts, z - h(x).
        jacobian: Of h, by the error of each block.
        scale: Each row's logistic scale.
        loss: Applied to the residual over the scale.
        deweighting: For time correlation: the part of an independent sample that these rows are.
        variance_factor: The variance that the rows have shown, over that of their scale.
        clock: The block, if any, that adds to every row alike and may jump.
        review: Is given the rows' residuals over `scale`, once the state has been updated.
    """

    innovation: Array
    jacobian: Jacobian
    scale: Array
    loss: Loss
    deweighting: float = 1.0
    variance_factor: float = 1.0
    clock: str = ''
    review: Callable[[Array], None] | None = None


class Part(NamedTuple):
    """One source's place in a `Stack`."""

    rows: slice
    loss: Loss
    deweighting: float
    variance_factor: float


class Stack(NamedTuple):
    """All of a step's measurements, each row over its scale."""

    jacobian: Array
    innovation: Array
    innovation_sigma: Array  # 1 if the state is certain
    parts: Mapping[str, Part]
    jumped: set[str]  # the clocks that were set free
    # The parts' losses by row, so that one call weighs them all.
    deweighting: Array
    long_bend: Array
    short_bend: Array
    first_bend: Array  # none for a one-sided loss, which needs a start near its minimum

    def weights(self, residual: Array, *, annealing: bool = False) -> Array:
        """The weight of each row."""
        if annealing:
            return bent_weight(residual, self.first_bend) * self.deweighting
        weight = bent_weight(residual, np.where(residual < 0, self.short_bend, self.long_bend))
        for part in self.parts.values():
            if part.loss.quadratic:
                weight[part.rows] = 0.5
        return weight * self.deweighting


class Correction(NamedTuple):
    """What an update did."""

    error: Array  # of the prediction
    gradient: Array  # that error over the predicted covariance
    residual: Array
    weight: Array


class Update(NamedTuple):
    """One step of the filter, with all that the smoother needs."""

    predicted_covariance: Array
    stack: Stack
    correction: Correction
    state: State

    def residual_of(self, part: Part) -> Array:
        """One source's residuals, over their scales without its variance factor."""
        return self.correction.residual[part.rows] * part.variance_factor**0.5


def stack(state: State, measured: Mapping[str, Measurement]) -> Stack:
    """Put the sources' rows together. A clock that has jumped is set free."""
    count = sum(len(rows.scale) for rows in measured.values())
    jacobian = np.zeros((count, len(state.covariance)))
    innovation, scale, *losses = np.empty((6, count))
    deweighting, long_bend, short_bend, first_bend = losses
    parts, jumped, stop = {}, set(), 0
    for name, rows in measured.items():
        own = slice(stop, stop := stop + len(rows.scale))
        parts[name] = Part(own, rows.loss, rows.deweighting, rows.variance_factor)
        state.dense(rows.jacobian, jacobian[own])
        innovation[own], scale[own] = rows.innovation, rows.scale * rows.variance_factor**0.5
        deweighting[own] = rows.deweighting
        long_bend[own], short_bend[own] = bends = rows.loss.bends
        first_bend[own] = 0.0 if rows.loss.one_sided else bends[0]
    jacobian /= scale[:, None]
    sigma = _innovation_sigma(state, jacobian)
    innovation /= scale
    normalised = innovation / sigma
    for name, rows in measured.items():
        if rows.clock and _has_jumped(normalised[own := parts[name].rows], rows.loss):
            error = np.zeros(len(state.covariance))
            error[state.at(rows.clock)] = median(rows.innovation)
            state.correct(error)
            state.covariance_of(rows.clock)[:] += (_JUMP_SIGMAS * median((sigma * scale)[own])) ** 2
            innovation, sigma = innovation - jacobian @ error, _innovation_sigma(state, jacobian)
            jumped.add(rows.clock)
    return Stack(jacobian, innovation, sigma, parts, jumped, *losses)


def _innovation_sigma(state: State, jacobian: Array) -> Array:
    return np.sqrt(1 + dot(jacobian @ state.covariance, jacobian))


def _has_jumped(normalised: Array, loss: Loss) -> bool:
    """Tell whether nearly all rows are far off one way. Half are enough if none should be short."""
    ordered, dissent = np.sort(normalised), len(normalised) // _DISSENT
    highest = ordered[len(ordered) // 2 if loss.one_sided else -1 - dissent]
    return max(ordered[dissent], -highest) > _JUMP_SIGMAS


def update(state: State, rows: Stack, annealing: Sequence[float] = ANNEALING) -> Correction:
    """Minimise the losses plus the prior by reweighted least squares.

    At first a residual is judged against the sigma of its innovation, and in the end against
    its scale alone, so that a loose prediction does not pick which rows to believe.

    The unknowns are counted in the prior's own sigmas. Millimetre phases against a prior of
    a hundred metres would otherwise leave a covariance of rounding errors.
    """
    root, residual = square_root(state.covariance), rows.innovation
    jacobian, identity = rows.jacobian @ root, np.eye(len(root))
    for power in annealing:
        judged = residual / rows.innovation_sigma**power if power else residual
        weight = rows.weights(judged, annealing=power > 0)
        weighted = jacobian * np.sqrt(weight)[:, None]
        information = weighted.T.dot(weighted)  # as it is symmetric, BLAS forms only a half
        sigmas = solve(identity + information, (weight * rows.innovation).dot(jacobian))
        residual = rows.innovation - jacobian.dot(sigmas)
    state.correct(error := root @ sigmas)
    normal = identity + information * INFORMATION_PER_WEIGHT
    state.covariance = symmetric(root @ solve(normal, root.T))
    return Correction(error, (weight * residual) @ rows.jacobian, residual, weight)
