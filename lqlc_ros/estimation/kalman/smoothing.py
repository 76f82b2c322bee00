# SPDX-License-Identifier: Apache-2.0
"""Reweighted fixed-interval smoothing.

The backward pass is Rauch, Tung and Striebel's. It estimates the errors of the filter's
predictions, about which the measurements are already linearised.
"""

import copy
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.update import INFORMATION_PER_WEIGHT, Update
from lqlc_ros.estimation.robust.linear import solve, square_root, symmetric
from lqlc_ros.gnss.constants import Array

_MAX_PASSES = 20


class _Forward(NamedTuple):
    predicted_error: Array
    predicted_root: Array  # of its covariance
    error: Array
    covariance: Array


def smooth(steps: Sequence[Update], watched: str, settled: float) -> list[Update]:
    """Find the states and residuals that all steps together imply.

    The weights are renewed until a pass moves the `watched` block by under `settled`, as an RMS.
    """
    noises = [
        x.predicted_covariance - x.state.transition @ last.state.covariance @ x.state.transition.T
        for last, x in pairwise(steps)
    ]
    corrections = [step.correction for step in steps]
    for _ in range(_MAX_PASSES):
        errors = _errors(steps, noises, [correction.weight for correction in corrections])
        moved = 0.0
        for index, (step, error) in enumerate(zip(steps, errors, strict=True)):
            old, residual = corrections[index], step.stack.innovation - step.stack.jacobian @ error
            moved += np.square((error - old.error)[step.state.at(watched)]).sum()
            weight = step.stack.weights(residual)
            corrections[index] = old._replace(error=error, residual=residual, weight=weight)
        if not moved > len(steps) * settled**2:
            break
    weights = [correction.weight * INFORMATION_PER_WEIGHT for correction in corrections]
    smoothed, covariances = [], _covariances(steps, noises, weights)
    for step, correction, covariance in zip(steps, corrections, covariances, strict=True):
        state = copy.copy(step.state)
        state.correct(correction.error - step.correction.error)
        state.covariance = covariance
        smoothed.append(step._replace(state=state, correction=correction))
    return smoothed


def _forward(steps: Sequence[Update], noises: list[Array], weights: list[Array]) -> list[_Forward]:
    """Run a plain Kalman filter with these weights."""
    results = []
    error, covariance = np.zeros(len(steps[0].state.covariance)), steps[0].predicted_covariance
    for index, (step, weight) in enumerate(zip(steps, weights, strict=True)):
        jacobian, transition = step.stack.jacobian, step.state.transition
        if index:
            error = transition @ (error - steps[index - 1].correction.error)
            covariance = transition @ covariance @ transition.T + noises[index - 1]
        root = square_root(covariance)
        weighted = (scaled := jacobian @ root).T * weight
        gain = solve(np.eye(len(root)) + weighted @ scaled, root.T).T
        corrected = error + gain @ (weighted @ (step.stack.innovation - jacobian @ error))
        results.append(_Forward(error, root, corrected, covariance := symmetric(gain @ root.T)))
        error = corrected
    return results


def _errors(steps: Sequence[Update], noises: list[Array], weights: list[Array]) -> list[Array]:
    errors, adjoint = [], np.zeros(len(steps[-1].state.covariance))
    for step, forward in zip(steps[::-1], _forward(steps, noises, weights)[::-1], strict=True):
        errors.append(error := forward.error + forward.covariance @ adjoint)
        root = forward.predicted_root
        adjoint = solve(root @ root.T, error - forward.predicted_error) @ step.state.transition
    return errors[::-1]


def _covariances(steps: Sequence[Update], noises: list[Array], weights: list[Array]) -> list[Array]:
    forward = _forward(steps, noises, weights)
    covariances = [forward[-1].covariance]
    for step, noise in zip(steps[:0:-1], noises[::-1], strict=True):
        root, transition = forward.pop().predicted_root, step.state.transition
        filtered = forward[-1].covariance
        gain = solve(root @ root.T, transition @ filtered).T
        # A sum of two covariances. The usual difference would lose a small one to rounding.
        kept = np.eye(len(filtered)) - gain @ transition
        covariance = kept @ filtered @ kept.T + gain @ (noise + covariances[-1]) @ gain.T
        covariances.append(symmetric(covariance))
    return covariances[::-1]
