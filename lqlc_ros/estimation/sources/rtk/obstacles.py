# SPDX-License-Identifier: Apache-2.0
"""Tell what most stands in the way of a fix. This has no effect on any position."""

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.results import Obstacle
from lqlc_ros.estimation.robust.linear import median
from lqlc_ros.estimation.sources.gnss.epoch import RELATIVE_IONOSPHERE, Epoch, has_enough
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES

_AMPLE_DIFFERENCES = 8  # with fewer, a fix takes minutes even under open sky
_SETTLED_S = 20.0  # a younger ambiguity is known no better than one range
_ACTIVE_SLOPE = 3e-6  # several times the usual
_HARMFUL_M = 0.01  # a delay that is a tenth of a cycle at a low elevation


def obstacle(epoch: Epoch, state: State) -> Obstacle:
    """Judge an epoch whose integers were not fixed."""
    base = epoch.base
    if not (base and base.is_trusted):
        return Obstacle.NONE
    if np.count_nonzero(np.isinf(base.signals.noise_factor)) > len(base.phase_rows):
        return Obstacle.OPEN_HALF_CYCLES
    if not has_enough(epoch.signals.sat[base.phase_rows], 1):
        return Obstacle.FEW_SIGNALS
    arcs, ionosphere_m = state.labels[AMBIGUITIES], state.labels[RELATIVE_IONOSPHERE].sigma_m
    measured = arcs.lost_s == 0
    if ionosphere_m > max(_HARMFUL_M, _ACTIVE_SLOPE * base.baseline_m):
        return Obstacle.IONOSPHERE
    if median(arcs.held_s[measured]) < _SETTLED_S:
        return Obstacle.SLIPS
    if ionosphere_m > _HARMFUL_M:
        return Obstacle.DISTANCE
    differences = np.count_nonzero(measured) - len(set(arcs.group[measured].tolist()))
    return Obstacle.FEW_SIGNALS if differences < _AMPLE_DIFFERENCES else Obstacle.NOISE
