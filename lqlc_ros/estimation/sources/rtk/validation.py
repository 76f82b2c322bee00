# SPDX-License-Identifier: Apache-2.0
"""Fix the double differences' ambiguities, and say how far to believe it.

The filter is never told the result, so a wrong one cannot be held.
"""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import POSITION
from lqlc_ros.estimation.robust.linear import length, solve
from lqlc_ros.estimation.sources.gnss.epoch import FEWEST_SATELLITES, RELATIVE_IONOSPHERE, Epoch
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES, Arcs
from lqlc_ros.estimation.sources.rtk.integers import Candidates, search
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import System, system_of

_CHANNELS_PER_CARRIER = 2848  # GLONASS's carrier over its channel spacing, on both bands


class Resolved(NamedTuple):
    """What the integers say of the position. Vectors and covariances are ENU."""

    shift_m: Array  # the mean over all candidates, and over the float position itself
    covariance_m2: Array  # theirs and their scatter, without the float position's own
    wrong_probability: float  # that the best candidate's place is wrong
    is_fixed: bool


class _Case(NamedTuple):
    """An account of what keeps the floats off whole numbers."""

    probability: float
    widening: float = TUNING.widening
    steeper_m: float = 0.0  # the sigma of delays that the filter has not allowed for
    has_glonass_bias: bool = True
    outlier_share: float = TUNING.outlier_share


def resolve(epoch: Epoch, state: State) -> Resolved | None:
    """Search the integers, if the state has more than a position takes."""
    arcs: Arcs | None = state.labels.get(AMBIGUITIES)
    if arcs is None or epoch.base is None:
        return None
    differences, reference, glonass = _double_differences(arcs)
    if (count := len(differences)) < FEWEST_SATELLITES:
        return None
    jacobian = np.zeros((count + 3, len(state.covariance)))
    jacobian[:count, state.at(AMBIGUITIES)] = differences
    jacobian[count:, state.at(POSITION)] = epoch.axes
    covariance = jacobian @ state.covariance @ jacobian.T
    floats = differences @ state[AMBIGUITIES]
    if not math.isfinite(covariance.sum() + floats.sum()):
        return None
    level, shared = float(arcs.level[0]), covariance[count:]
    by_position = shared.T @ solve(shared[:, count:], shared)
    multipath_m2 = np.diag(TUNING.multipath_sigma_m * arcs.level) ** 2

    def search_as(case: _Case) -> Candidates:
        widened = covariance + (max(case.widening * level, 1.0) ** 2 - 1) * by_position
        lasting_m2 = multipath_m2 + arcs.ionosphere_m2(case.steeper_m)
        widened[:count, :count] += differences @ lasting_m2 @ differences.T
        widened[:count, :count] += glonass * case.has_glonass_bias
        share = round(case.outlier_share * level**2, 3)  # the search caches by it
        found = search(floats, widened, reference, share)
        # With any outlier the search may miss the right integers, which leaves the float.
        odds = case.probability / (1 - (1 - share) ** count)
        return found._replace(log_weight=found.log_weight + math.log(odds))

    always, if_unfixed = _cases(
        state.labels[RELATIVE_IONOSPHERE].sigma_m, level, has_glonass=bool(glonass.any())
    )
    resolved = _weigh(searches := [*map(search_as, always)])
    if if_unfixed and not resolved.is_fixed:
        resolved = _weigh([*searches, *map(search_as, if_unfixed)])
    return resolved._replace(is_fixed=resolved.is_fixed and bool(epoch.base.is_trusted))


def _cases(
    ionosphere_m: float, level: float, *, has_glonass: bool
) -> tuple[list[_Case], list[_Case]]:
    """List the cases that every fix must stand, and those that may yet give one."""
    usual = _Case(probability=1 - TUNING.same_make_probability * has_glonass)
    always, if_unfixed = [usual], []
    if (steeper_m := TUNING.active_factor * ionosphere_m) > TUNING.multipath_sigma_m:
        widening = TUNING.widening * TUNING.active_widening
        always.append(_Case(TUNING.active_probability, widening, steeper_m))
    if has_glonass:
        if_unfixed.append(_Case(TUNING.same_make_probability, has_glonass_bias=False))
    if level > TUNING.levels[-2]:
        share = TUNING.canyon_factor * TUNING.outlier_share
        if_unfixed.append(_Case(TUNING.canyon_probability, outlier_share=share))
    return always, if_unfixed


def _weigh(searches: list[Candidates]) -> Resolved:
    """Pool the candidates, with the float position as one of weight 1."""
    log_weight = np.concatenate([[0.0], *(x.log_weight for x in searches)])
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    shifts_m = np.concatenate([np.zeros((1, 3)), *(x.shift for x in searches)])
    best = 1 + weight[1:].argmax()
    elsewhere = length((shifts_m - shifts_m[best]) / TUNING.same_place_m) > 1
    elsewhere[0] = True
    wrong_probability, shift_m = float(weight[elsewhere].sum()), weight @ shifts_m
    covariance_m2, stop = ((shifts_m - shift_m).T * weight) @ (shifts_m - shift_m), 1
    for found in searches:
        covariance_m2 += weight[stop : (stop := stop + len(found.shift))].sum() * found.covariance
    is_sharp = covariance_m2[:2, :2].trace() < (TUNING.same_place_m[0] / 2) ** 2
    is_fixed = wrong_probability < TUNING.most_wrong_probability and is_sharp
    return Resolved(shift_m, covariance_m2, wrong_probability, bool(is_fixed))


def _double_differences(arcs: Arcs) -> tuple[Array, Array, Array]:
    """Pair each arc with the best of its signal, in cycles.

    Returns:
        The matrix that does so, each row's best arc, and the covariance with which two
        makes of receiver keep GLONASS's results off whole numbers.
    """
    group = arcs.group
    order = np.lexsort((arcs.noise_factor, arcs.lost_s, group))
    is_best = group[order] != np.concatenate([[-1], group[order[:-1]]])
    others, best = order[~is_best], order[is_best][is_best.cumsum() - 1][~is_best]
    cycles_per_m = 1 / arcs.wavelength_m
    single = np.diag(cycles_per_m)
    differences = single[others] - single[best]

    channels = (cycles_per_m[others] / cycles_per_m[best] - 1) * _CHANNELS_PER_CARRIER
    is_glonass = system_of(arcs.sat[others]) == System.GLONASS.value
    bias = TUNING.glonass_bias_cycles * channels * is_glonass
    return differences, best, np.outer(bias, bias) * (best[:, None] == best)
