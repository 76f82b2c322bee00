# SPDX-License-Identifier: Apache-2.0
"""A first position from nothing, good to tens of metres, anywhere on Earth."""

import numpy as np

from lqlc_ros.estimation.integrity import LONGEST_DETOUR_M
from lqlc_ros.estimation.linear import least_squares, length
from lqlc_ros.estimation.satellite_states import SatelliteStates
from lqlc_ros.estimation.scales import noise_factor
from lqlc_ros.estimation.solver import fit
from lqlc_ros.gnss.constants import WGS84_A_M, Array

# After a step this short, the neglected curvature is a few metres.
_SETTLED_M = 10_000.0
_MAX_STEPS = 10
_GROSS_SCALE_M = 30.0
_FARTHEST_M = 1e8


def coarse_positions(satellites: SatelliteStates, usable: Array) -> tuple[Array, Array]:
    """Solve first-band ranges with one clock and no atmosphere.

    Returns:
        ECEF position with clock (m), and whether the epoch settled.
    """
    weight = usable / noise_factor(satellites.cn0_dbhz[..., 0], np.ones(1))
    # The satellites in view surround the zenith, so their mean direction is a near start.
    middle = (usable[:, None] @ satellites.position_m)[:, 0] + 1.0
    start = np.zeros((len(usable), 4))
    start[:, :3] = middle * (WGS84_A_M / length(middle))[:, None]
    state, settled, worst_m = _descend(satellites, weight, start, robust=False)
    if (gross := ~(settled & (worst_m < LONGEST_DETOUR_M))).any():
        even = usable[gross] / _GROSS_SCALE_M
        state[gross], settled[gross], _ = _descend(
            satellites.take(gross), even, start[gross], robust=True
        )
    return state, settled


def _descend(
    satellites: SatelliteStates, weight: Array, state: Array, *, robust: bool
) -> tuple[Array, Array, Array]:
    design = np.empty((*weight.shape, 4))
    design[..., 3] = weight
    moving = np.ones(len(weight), bool)
    worst_m = np.zeros(len(weight))
    for _ in range(_MAX_STEPS):
        offset_m = state[:, None, :3] - satellites.position_m
        distance_m = length(offset_m)
        design[..., :3] = offset_m * (weight / distance_m)[..., None]
        values = (satellites.range_m[..., 0] - distance_m - state[:, 3:]) * weight
        step = fit(design, values, tolerance=1.0).state if robust else least_squares(design, values)
        # Epochs that have settled stand still, so that a block gives what single epochs give.
        state = np.minimum(np.maximum(state + step * moving[:, None], -_FARTHEST_M), _FARTHEST_M)
        was_moving, moving = moving, moving & (length(step[:, :3]) > _SETTLED_M)
        if np.count_nonzero(moving) < np.count_nonzero(was_moving):
            misfit = np.abs(values - (design @ step[..., None])[..., 0]) / (weight + 1e-30)
            worst_m = np.where(was_moving, misfit.max(axis=1), worst_m)
            if not moving.any():
                break
    return state, ~moving, worst_m
