# SPDX-License-Identifier: Apache-2.0
"""The robust measurement update, over all sources at once."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.covariance import leverage, symmetric
from lqlc_ros.estimation.filter.measurements import Measurements
from lqlc_ros.estimation.filter.state import State
from lqlc_ros.estimation.linear import invert, median, solve
from lqlc_ros.estimation.losses import Loss, bent_weight
from lqlc_ros.gnss.constants import Array

# A fixed count bounds the time. More passes only commit harder to the nearest minimum.
ANNEALING_PASSES = 3
FINAL_PASSES = 2
INFORMATION_PER_WEIGHT = 2 / 3  # a weight of 1/2 at zero stands for a Fisher information of 1/3

_JUMP_SIGMAS = 5.0
_JUMP_SIGMA_LIMIT = 100.0  # the median finds a jump at least this well
_DISSENT = 8  # one row in this many may fail to show a jump


class Part(NamedTuple):
    """One source's rows in a `Linearisation`."""

    rows: slice
    loss: Loss
    share: float
    misfit: float


class Linearisation(NamedTuple):
    """All of an epoch's measurements about the predicted state, each row over its scale."""

    design: Array
    innovation: Array
    spread: Array  # of the innovation, which is 1 if the state is certain
    parts: Mapping[str, Part]
    # The parts' losses by row, so that one call weighs them all.
    share: Array
    long_bend: Array
    short_bend: Array
    first_bend: Array  # none for a one-sided loss, which needs a start near its minimum
    gaussian: Array  # true for least squares

    def weights(self, residual: Array, *, annealing: bool = False) -> Array:
        """Weigh each row."""
        if annealing:
            return bent_weight(residual, self.first_bend) * self.share
        bend = np.where(residual > 0, self.long_bend, self.short_bend)
        return np.where(self.gaussian, 0.5, bent_weight(residual, bend)) * self.share


class Correction(NamedTuple):
    """What an update did."""

    step: Array
    gradient: Array  # the step over the predicted covariance
    residual: Array
    weight: Array


def linearise(state: State, measured: Mapping[str, Measurements]) -> tuple[Linearisation, set[str]]:
    """Stack the sources' rows. An offset that has jumped is set free, and named."""
    columns = [(np.zeros((0, len(state.mean))), np.zeros(0), np.zeros(0))]
    parts, jumped, start = {}, set(), 0
    for name, rows in measured.items():
        scale = rows.scale * rows.misfit
        design = state.design(len(scale), rows.partials) / scale[:, None]
        innovation = rows.values / scale - design @ state.mean
        spread = _spread(state, design)
        if rows.offset and _has_jumped(innovation / spread, rows.loss):
            jump = median(innovation * scale)
            state[rows.offset][:] += jump
            state.covariance_of(rows.offset)[:] += min(abs(jump), _JUMP_SIGMA_LIMIT) ** 2
            innovation, spread = innovation - jump / scale, _spread(state, design)
            jumped.add(rows.offset)
        columns.append((design, innovation, spread))
        parts[name] = Part(slice(start, start + len(scale)), rows.loss, rows.share, rows.misfit)
        start += len(scale)
    design, innovation, spread = map(np.concatenate, zip(*columns, strict=True))
    counts = [len(rows.scale) for rows in measured.values()]
    losses = np.array(list(map(_loss_terms, parts.values()))).reshape(-1, 5).repeat(counts, axis=0)
    return Linearisation(design, innovation, spread, parts, *losses.T.copy()), jumped


def _loss_terms(part: Part) -> tuple[float, ...]:
    long_bend, short_bend = part.loss.bends
    first_bend = 0.0 if part.loss.one_sided else long_bend
    return part.share, long_bend, short_bend, first_bend, part.loss.quadratic


def _spread(state: State, design: Array) -> Array:
    return np.sqrt(1 + leverage(design, state.covariance))


def _has_jumped(normalised: Array, loss: Loss) -> bool:
    """Tell whether nearly all rows are far off one way. Half are enough if none should be short."""
    ordered = np.sort(normalised)
    dissent = len(ordered) // _DISSENT
    highest = ordered[len(ordered) // 2 if loss.one_sided else -1 - dissent]
    return bool(ordered[dissent] > _JUMP_SIGMAS or highest < -_JUMP_SIGMAS)


def update(state: State, model: Linearisation) -> Correction:
    """Minimise the losses plus the prior by reweighted least squares.

    At first a residual is judged against the spread of its innovation, and in the end against
    its scale alone, so that a loose prediction does not pick which rows to believe.
    """
    design, innovation, prior = model.design, model.innovation, state.covariance
    identity = np.eye(len(prior))
    residual = innovation
    for index in range(ANNEALING_PASSES + FINAL_PASSES):
        if index < ANNEALING_PASSES:
            tolerance = model.spread ** (1 - index / ANNEALING_PASSES)
            weight = model.weights(residual / tolerance, annealing=True)
        else:
            weight = model.weights(residual)
        weighted = design.T * weight
        information = weighted @ design @ prior
        gradient = solve(identity + information, weighted @ innovation)
        step = prior @ gradient
        residual = innovation - design @ step
    state.mean = state.mean + step
    state.covariance = symmetric(prior @ invert(identity + information * INFORMATION_PER_WEIGHT))
    return Correction(step, gradient, residual, weight)
