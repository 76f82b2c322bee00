# SPDX-License-Identifier: Apache-2.0
"""Find the cycle slips that the receivers did not flag."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import DISPLACEMENT, VELOCITY
from lqlc_ros.estimation.robust.linear import median, solve
from lqlc_ros.estimation.robust.losses import TWO_SIDED
from lqlc_ros.estimation.sources.gnss.epoch import RELATIVE_IONOSPHERE, WITNESSES, Epoch, has_enough
from lqlc_ros.estimation.sources.rtk.activity import change_scale_m, outer_bands
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array

_ANNEALING = np.linspace(1, 0, 8)[:, None]  # powers of the first tolerance, by pass
_FEWEST_FOR_A_MEDIAN = 3


class Phases(NamedTuple):
    """Some of an epoch's corrected phases."""

    rows: Array
    rest_m: Array  # less what the state predicts, but with the clocks still in them
    scale_m: Array
    clocks: Array  # their Jacobian by each clock


class Slips(NamedTuple):
    """The verdict on each phase, and the clocks that go with it."""

    has_slipped: Array
    blindness: Array  # 0 where other phases would expose a slip, up to 1 where none would
    clocks_m: Array  # NaN for one that has no phase


def find_slips(epoch: Epoch, state: State, phases: Phases) -> Slips:
    """Test each phase against the other satellites, and against its own satellite's other band.

    Where some have slipped, the rest must have witnesses. A satellite's other band will do
    against slips, but not against reflections, which lengthen both bands' paths alike.
    """
    signals, rows = epoch.signals, phases.rows
    ionosphere_m = change_scale_m(state.labels[RELATIVE_IONOSPHERE].sigma_m, epoch.dt_s)
    ionosphere_m *= signals.obliquity[rows] * signals.dispersion[rows]
    moved_m, sigma_m = _unforeseen_motion(epoch, state)
    rest_m = phases.rest_m + signals.direction[rows] @ moved_m
    clocks_m = np.array(
        [median(rest_m[own]) if own.any() else np.nan for own in phases.clocks.T > 0]
    )
    rest_m -= clocks_m[phases.clocks.argmax(axis=1)]
    widened = phases._replace(rest_m=rest_m, scale_m=np.hypot(phases.scale_m, ionosphere_m))
    slipped, blindness = _against_the_motion(epoch, widened, sigma_m)

    is_checked = np.zeros(len(rows), bool)
    high, low = ends = outer_bands(signals, rows)
    if len(high) >= _FEWEST_FOR_A_MEDIAN:
        free_m = rest_m[high] - rest_m[low]  # geometry-free
        scale_m = np.hypot(np.hypot(*phases.scale_m[ends]), ionosphere_m[low] - ionosphere_m[high])
        limit_m = np.maximum(TUNING.geometry_free_slip_m, TUNING.slip_scales * scale_m)
        jumped = np.abs(free_m - median(free_m)) > limit_m
        slipped[ends[:, jumped & ~slipped[ends].any(axis=0)]] = True
        is_checked[ends[:, ~jumped]] = True
    if slipped.any() and not has_enough(signals.sat[rows[~slipped]], len(clocks_m) - 1 + WITNESSES):
        has_reflection = (slipped & is_checked).any()
        slipped |= has_reflection | ~is_checked
    return Slips(slipped, blindness * ~is_checked, clocks_m)


def _against_the_motion(epoch: Epoch, phases: Phases, sigma_m: float) -> tuple[Array, Array]:
    """Tell which phases disagree with the motion that the others show, and the blindness.

    The tolerance falls from the prediction's own, so that phases which jump together, as a wall
    makes them, cannot draw the fit away.
    """
    rows, rest_m, scale_m, clocks = phases
    jacobian = np.concatenate([-epoch.signals.direction[rows], clocks], axis=1)
    prior, residual_m = np.eye(jacobian.shape[1]) / sigma_m**2, rest_m
    for tolerance_m in scale_m * np.maximum(sigma_m / 2 / scale_m, 1.0) ** _ANNEALING:
        weighted = jacobian.T * (TWO_SIDED.weight(residual_m / tolerance_m) / tolerance_m**2)
        residual_m = rest_m - jacobian @ solve(weighted @ jacobian + prior, weighted @ rest_m)
    limit_m = np.maximum(TUNING.slip_m, TUNING.slip_scales * scale_m)
    slipped = ~(np.abs(residual_m) < limit_m)

    # A satellite that the others hardly check has only a part of its slip in its residual.
    weighted = jacobian.T * (~slipped / scale_m**2)
    gain = solve(weighted @ jacobian + prior, weighted)
    residual_m = np.where(slipped, 0.0, rest_m - jacobian @ (gain @ rest_m))
    sat = epoch.signals.sat[rows]
    same = (sat[:, None] == sat) & ~slipped
    shown = np.sqrt((1 - same @ (jacobian * gain.T).sum(axis=1)).clip(1e-6))
    weight = same / scale_m**2
    slipped |= np.abs(weight @ residual_m) > limit_m * shown * weight.sum(axis=1)
    return slipped, (1 - shown * (LIGHT_MPS / L1_HZ) / limit_m).clip(0.0, 1.0)


def _unforeseen_motion(epoch: Epoch, state: State) -> tuple[Array, float]:
    """What the epoch's Doppler adds to the predicted displacement, and the sigma that is left."""
    variance_m2 = state.covariance_of(DISPLACEMENT).trace()
    if np.isnan(epoch.velocity_mps[0]):
        return np.zeros(3), np.sqrt(variance_m2)
    shared = epoch.axes @ state.covariance[state.at(VELOCITY), state.at(DISPLACEMENT)]
    spread = epoch.axes @ state.covariance_of(VELOCITY) @ epoch.axes.T + epoch.velocity_covariance
    gain = solve(spread, shared)
    surprise_mps = epoch.velocity_mps - epoch.axes @ state[VELOCITY]
    return surprise_mps @ gain, np.sqrt(abs(variance_m2 - (gain * shared).sum()))
