# SPDX-License-Identifier: Apache-2.0
"""How the ranges have fitted lately, and what a lasting fault among them could have done.

Such a fault does not average away, so satellites are the independent samples and epochs are
not. Recent ranges are summed by satellite into one epoch, and a jackknife leaves each out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.fusion.hypothesis import Step
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.kalman.update import Part
from lqlc_ros.estimation.observations.lines_of_sight import SYSTEM_COLUMNS
from lqlc_ros.estimation.propagation.interface import DISPLACEMENT, POSITION
from lqlc_ros.estimation.robust.linear import length, padded, regular, solve
from lqlc_ros.estimation.robust.losses import LOGISTIC, misfit
from lqlc_ros.estimation.single_point.tuning import TUNING as FIX_TUNING
from lqlc_ros.estimation.sources.gnss.pseudorange import Pseudorange
from lqlc_ros.gnss.constants import Array

_SAMPLES, _WEIGHT, _RESIDUAL, _DIRECTION, _COLUMNS = 0, 1, 2, slice(3, 6), 6
_FORGOTTEN_SAMPLES = 1e-3
_LARGEST_RESIDUAL = 3e3  # beyond this many scales, a weight would vanish in rounding
_NO_RANGES = Part(slice(0, 0), LOGISTIC, 0.0, 1.0)


class RangeFit(NamedTuple):
    """Fading averages for each of a hypothesis's epochs."""

    sat: Array
    sums: Array  # (epochs, satellites, columns): weighted, of residual and direction
    noise_ratio: Array  # the scale that the residuals show, over the one assumed

    @property
    def variance_factor(self) -> Array:
        """By how much the filter's own variances of motion are too small."""
        # When most ranges are reflections they err together, which leaving one out cannot show.
        factor = np.square(FIX_TUNING.absorbed_factor * self.noise_ratio)
        return factor.clip(1.0, TUNING.most_variance_factor) * TUNING.lasting_factor

    @property
    def is_remembered(self) -> Array:
        """By epoch and satellite, whether anything is left of its ranges."""
        return self.sums[..., _SAMPLES] > _FORGOTTEN_SAMPLES


def running_fit(
    steps: Sequence[Step], before: RangeFit | None = None, *, smoothed: bool = False
) -> RangeFit:
    """Average the ranges up to each step, going on from the last epoch of `before`."""
    parts = [step.update.stack.parts.get(Pseudorange.name, _NO_RANGES) for step in steps]
    residuals = [x.update.residual_of(y) for x, y in zip(steps, parts, strict=True)]
    counts = np.array([len(residual) for residual in residuals])
    seen = np.concatenate([step.epoch.signals.sat for step in steps])
    before = before or RangeFit(seen[:0], np.zeros((1, 0, _COLUMNS)), np.full(1, np.nan))
    remembered = before.is_remembered[-1]
    sat = np.bincount(np.concatenate([before.sat[remembered], seen])).nonzero()[0]

    loss = parts[counts.argmax()].loss
    residual = np.concatenate(residuals).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    scale_m = np.concatenate([step.epoch.signals.scale_m for step in steps])
    terms = np.ones((len(seen), _COLUMNS))
    terms[:, _RESIDUAL] = residual * scale_m
    terms[:, _DIRECTION] = np.concatenate([step.epoch.signals.local_direction for step in steps])
    terms[:, _WEIGHT:] *= (loss.weight(residual) / scale_m**2)[:, None]
    sums = np.zeros((len(steps), len(sat), _COLUMNS))
    np.add.at(sums, (np.arange(len(steps)).repeat(counts), sat.searchsorted(seen)), terms)
    ratio = misfit(padded(residuals, 0.0), counts - 1, loss)

    total, recent = np.zeros(sums.shape[1:]), float(before.noise_ratio[-1])
    total[sat.searchsorted(before.sat[remembered])] = before.sums[-1, remembered]
    for row, (step, part) in enumerate(zip(steps, parts, strict=True)):
        if not smoothed:
            # Earlier residuals must answer to what this epoch says of the earlier positions.
            error, state = step.update.correction.error, step.update.state
            revised_m = error[state.at(POSITION)] - error[state.at(DISPLACEMENT)]
            total[:, _RESIDUAL] += total[:, _DIRECTION] @ (step.epoch.axes @ revised_m)
        kept = 1 - part.deweighting / TUNING.remembered_samples
        sums[row] = total = total * kept + sums[row] * part.deweighting
        new = min(step.epoch.dt_s / TUNING.noise_memory_s, 1.0) if part.deweighting else 0.0
        ratio[row] = recent = recent + (ratio[row] - recent) * new if recent > 0 else ratio[row]
    return RangeFit(sat, sums, ratio)


def centred_fit(steps: Sequence[Step]) -> RangeFit:
    """Average the ranges before and after each smoothed step."""
    past, future = (running_fit(x, smoothed=True) for x in (steps, steps[::-1]))
    ratio = (past.noise_ratio + future.noise_ratio[::-1]) / 2
    return RangeFit(past.sat, past.sums + future.sums[::-1], ratio)


class Separations(NamedTuple):
    """The outcome of leaving each satellite out in turn."""

    moves_m: Array  # ENU, shape (epochs, satellites, 3)
    bound_m: Array  # on the largest horizontal one; NaN if no satellite is redundant


def separations(fit: RangeFit) -> Separations:
    """Find how far the position moves without each satellite."""
    seen = fit.is_remembered[..., None]
    weight = fit.sums[..., _WEIGHT, None] * seen
    means = fit.sums / np.where(seen, weight, np.inf)
    clocks = SYSTEM_COLUMNS[fit.sat] * seen
    jacobian = np.concatenate([means[..., _DIRECTION], clocks], axis=-1)
    weighted = (jacobian * weight).swapaxes(1, 2)
    gain = solve(regular(weighted @ jacobian), weighted)
    residual_m = means[..., _RESIDUAL, None] - jacobian @ (gain @ means[..., _RESIDUAL, None])
    gain = gain.swapaxes(1, 2)
    redundancy = np.maximum(1 - (jacobian * gain).sum(axis=-1, keepdims=True), 1e-9)
    checked = seen.sum(axis=(1, 2)) > 3 + clocks.any(axis=1).sum(axis=1)
    slope = np.where(checked[:, None, None], gain[..., :3] / redundancy, 0.0)
    # The other satellites' own errors may mask part of a fault.
    masked_m = TUNING.masking_sigmas * np.sqrt(means[..., _SAMPLES, None] * redundancy)
    bounds_m = length(slope[..., :2] * (np.abs(residual_m) + masked_m))
    bound_m = np.where(checked, bounds_m.max(axis=1, initial=0.0), np.nan)
    return Separations(slope * residual_m, bound_m)
