# SPDX-License-Identifier: Apache-2.0
"""How Doppler, carrier phase and ranges enter the filter."""

import math

import numpy as np

from lqlc_ros.estimation import integrity
from lqlc_ros.estimation.clocks import CLOCK_COLUMNS
from lqlc_ros.estimation.filter.kalman import (
    CLOCKS,
    MOTION_STATES,
    POSITION,
    RANGE_STATES,
    STEPS,
    Belief,
)
from lqlc_ros.estimation.losses import TWO_SIDED, Loss
from lqlc_ros.estimation.scales import DOPPLER_SCALE_MPS
from lqlc_ros.gnss.constants import LIGHT_MPS, Array

PHASE_SCALE_M = 0.005  # of a one-second step at 45 dB-Hz
# Multipath renews itself after this time at rest or this distance, whichever comes first.
RANGE_MEMORY_S = 20.0
RANGE_MEMORY_M = 5.0
DOPPLER_MEMORY_S = 1.0

_CLOCK_GATE = 5.0  # scales
_CLOCK_FREEDOM_M = 100.0
_MILLISECOND_M = LIGHT_MPS / 1000
_SHELL_RATIO = 6371 / (6371 + 350)


def update_motion(
    belief: Belief, geometry: Array, measured: tuple[Array, Array], noise_factor: Array, dt_s: float
) -> None:
    """Update the rates from Doppler and the step from the change in carrier phase."""
    rate_mps, step_m = measured
    count = len(geometry)
    steps_m = step_m[np.isfinite(step_m)]
    if len(steps_m):
        # The phases were differenced about the predicted step, and may hold a clock reset.
        steps_m.sort()
        jump_m = round(steps_m[len(steps_m) // 2] / _MILLISECOND_M) * _MILLISECOND_M
        step_m = step_m - jump_m + geometry[:, :3] @ belief.state[STEPS][:3]
    design = np.zeros((2 * count, 8))
    design[:count, :4] = design[count:, 4:] = geometry
    values = np.concatenate([rate_mps, step_m])
    scale = np.concatenate(
        [noise_factor * DOPPLER_SCALE_MPS, noise_factor * PHASE_SCALE_M * dt_s**0.5]
    )
    kept = np.isfinite(values)
    if kept.any():
        scale = scale[kept]
        share = min(dt_s / DOPPLER_MEMORY_S, 1.0) or 1.0
        belief.update(
            MOTION_STATES, design[kept] / scale[:, None], values[kept] / scale, TWO_SIDED, share
        )


def range_design(geometry: Array, sat: Array, band: Array, dispersion: Array) -> Array:
    """Give each range's dependence on position, clocks and the ionosphere."""
    design = np.empty((len(sat), RANGE_STATES.stop))
    design[:, POSITION] = geometry[:, :3]
    design[:, CLOCKS] = CLOCK_COLUMNS[sat, band]
    obliquity = (1 - _SHELL_RATIO**2 * (1 - geometry[:, 2] ** 2)) ** -0.5
    design[:, -3] = dispersion * obliquity
    design[:, -2:] = geometry[:, :2] * (design[:, -3] * obliquity)[:, None]
    return design


def update_ranges(
    belief: Belief, design: Array, measured: tuple[Array, Array], loss: Loss, dt_s: float
) -> Array:
    """Update from ranges and their scales, and give the normalised residuals."""
    prefit_m, scale_m = measured
    # If nearly all ranges are long, or most are short, it is the clock that has moved.
    innovation_m = prefit_m - design @ belief.state[RANGE_STATES]
    order = (innovation_m / scale_m).argsort()
    low, middle = order[len(order) // 8], order[len(order) // 2]
    if (
        innovation_m[low] > _CLOCK_GATE * scale_m[low]
        or innovation_m[middle] < -_CLOCK_GATE * scale_m[middle]
    ):
        belief.state[CLOCKS] += innovation_m[middle]
        belief.covariance[CLOCKS, CLOCKS] += _CLOCK_FREEDOM_M**2
        innovation_m = innovation_m - innovation_m[middle]
    if (faulty := integrity.short_faults(innovation_m / scale_m, scale_m)).any():
        design, prefit_m, scale_m = design[~faulty], prefit_m[~faulty], scale_m[~faulty]
    moved_m = math.hypot(*belief.state[STEPS][:2].tolist())
    share = min(dt_s / RANGE_MEMORY_S + moved_m / RANGE_MEMORY_M, 1.0) if dt_s else 1.0
    return belief.update(RANGE_STATES, design / scale_m[:, None], prefit_m / scale_m, loss, share)
