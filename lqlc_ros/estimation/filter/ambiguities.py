# SPDX-License-Identifier: Apache-2.0
"""Fix a step's ambiguities, and say how far to believe it.

The filter is never told the result, so a wrong one cannot be held.
"""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.clocks import CLOCKS
from lqlc_ros.estimation.filter.hypothesis import Step
from lqlc_ros.estimation.filter.integers import search
from lqlc_ros.estimation.filter.motion import POSITION
from lqlc_ros.estimation.filter.sources.corrected_phase import AMBIGUITIES, Arcs
from lqlc_ros.estimation.linear import length, solve
from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.satellites import System, system_of

MULTIPATH_SIGMA_M = 0.006  # the part that an arc does not average away
GLONASS_BIAS_CYCLES = 0.15  # per channel, between two makes of receiver
WIDENING = 2.0  # of the float position's sigma: ranges err together more than the filter knows
MAX_DOUBT = 1e-3
SAME_PLACE_M = 0.1
MAX_SIGMA_M = 0.05

_FEWEST_DIFFERENCES = 4  # three only give the position
_CHANNELS_PER_CARRIER = 2848  # GLONASS's carrier over its channel spacing, on both bands
_LARGEST_LOG = 50.0


class Resolved(NamedTuple):
    """What the integers say of the position. Vectors and covariances are ENU.

    Attributes:
        shift_m: The mean over all candidates, and over the float position itself.
        covariance_m2: Their scatter, less the float position's own covariance.
        float_share: The chance that no candidate is right.
        doubt: The chance that the best candidate's place is not.
    """

    shift_m: Array
    covariance_m2: Array
    float_share: float
    doubt: float
    is_fixed: bool


def resolve(step: Step) -> Resolved | None:
    """Search the integers, if the step has enough ambiguities."""
    arcs: Arcs | None = step.labels.get(AMBIGUITIES)
    if arcs is None or step.epoch.base is None:
        return None
    differences, lasting = _double_differences(arcs)
    if (count := len(differences)) < _FEWEST_DIFFERENCES:
        return None
    design = np.zeros((count + 3, len(step.mean)))
    design[:count, step.blocks[AMBIGUITIES]] = differences
    design[count:, step.blocks[POSITION]] = step.epoch.axes
    covariance = design @ step.covariance @ design.T
    shared = covariance[count:]
    covariance = covariance + (WIDENING**2 - 1) * shared.T @ solve(shared[:, count:], shared)
    covariance[:count, :count] += lasting
    floats = design[:count] @ step.mean
    if not math.isfinite(covariance.sum() + floats.sum()):
        return None
    found = search(floats, covariance)

    best = found.log_weight.argmax()
    weight = np.exp(found.log_weight - found.log_weight[best])
    float_weight = math.exp(min(-found.log_weight[best], _LARGEST_LOG))
    total = weight.sum() + float_weight
    weight, float_share = weight / total, float_weight / total
    elsewhere = length((found.shift - found.shift[best])[:, :2]) > SAME_PLACE_M
    doubt = float_share + weight[elsewhere].sum()
    shift_m = weight @ found.shift
    apart_m = found.shift - shift_m
    covariance_m2 = (apart_m.T * weight) @ apart_m + (1 - float_share) * found.covariance
    covariance_m2 += float_share * np.outer(shift_m, shift_m)
    is_sharp = covariance_m2[:2, :2].trace() < MAX_SIGMA_M**2
    is_fixed = doubt < MAX_DOUBT and is_sharp and step.epoch.base.is_trusted
    return Resolved(shift_m, covariance_m2, float_share, doubt, bool(is_fixed))


def _double_differences(arcs: Arcs) -> tuple[Array, Array]:
    """Pair each arc with the best of its signal, in cycles.

    Returns:
        The matrix that does so, and the covariance of what keeps the results off whole numbers.
    """
    group = CLOCKS[arcs.sat, arcs.band]
    order = np.lexsort((arcs.noise_factor, arcs.lost_s, group))
    is_best = np.diff(group[order], prepend=-1) != 0
    others, best = order[~is_best], order[is_best][is_best.cumsum() - 1][~is_best]
    cycles_per_m = L1_HZ / LIGHT_MPS / np.sqrt(arcs.dispersion)
    single = np.diag(cycles_per_m)
    differences = single[others] - single[best]

    errors_m2 = np.outer(arcs.left_over_m, arcs.left_over_m) * (arcs.sat[:, None] == arcs.sat)
    errors_m2 += MULTIPATH_SIGMA_M**2 * np.eye(len(group))
    channels = (cycles_per_m[others] / cycles_per_m[best] - 1) * _CHANNELS_PER_CARRIER
    bias = GLONASS_BIAS_CYCLES * channels * (system_of(arcs.sat[others]) == System.GLONASS)
    alike = group[others, None] == group[others]
    return differences, differences @ errors_m2 @ differences.T + np.outer(bias, bias) * alike
