# SPDX-License-Identifier: Apache-2.0
"""Fix the double differences' ambiguities, and say how far to believe it.

The filter is never told the result, so a wrong one cannot be held.
"""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.robust.linear import length
from lqlc_ros.estimation.sources.gnss.epoch import RELATIVE_IONOSPHERE, Epoch
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES
from lqlc_ros.estimation.sources.rtk.differences import DoubleDifferences
from lqlc_ros.estimation.sources.rtk.integers import Candidates, IntegerSets, search, weigh
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array


class Resolved(NamedTuple):
    """What the integers say of the position. Vectors and covariances are ENU."""

    shift_m: Array  # the mean over all candidates, and over the float position itself
    covariance_m2: Array  # theirs and their scatter, without the float position's own
    wrong_probability: float  # that the best candidate's place is wrong
    is_fixed: bool


class _Case(NamedTuple):
    """An account of what keeps the floats off whole numbers."""

    name: str
    probability: float
    widening: float = TUNING.widening
    steeper_m: float = 0.0  # the sigma of delays that the filter has not allowed for
    has_glonass_bias: bool = True
    outlier_share: float = TUNING.outlier_share


class _Search(NamedTuple):
    """The last search, in each case that it has needed so far."""

    differences: DoubleDifferences
    time_s: float
    sets: dict[str, IntegerSets]


class Resolver:
    """Searches when the floats have changed, and otherwise weighs the last candidates again."""

    def __init__(self) -> None:
        """Start with no candidates."""
        self._last: _Search | None = None
        self._time_s, self._is_fixed = 0.0, False

    def resolve(self, epoch: Epoch, state: State, *, sparing: bool = False) -> Resolved | None:
        """Weigh the integers, if the state has more than a position takes.

        Args:
            epoch: The next one.
            state: After its update.
            sparing: Search at most once in `spared_s`. In between, only a fix outlasts a change.
        """
        self._time_s += epoch.dt_s
        was_fixed, self._is_fixed = self._is_fixed, False
        if AMBIGUITIES not in state or epoch.base is None:
            return None
        last, resolved = self._last, None
        may_search = not (sparing and last and self._time_s - last.time_s < TUNING.spared_s)
        if last and (now := last.differences.later(epoch, state)):
            is_alike = now.divergence(last.differences) < TUNING.changed_nats
            if is_alike or (was_fixed and not may_search):
                resolved = _resolved(now, state, last.sets)
        is_due = not resolved or (was_fixed and not resolved.is_fixed)
        if may_search and is_due and (now := DoubleDifferences.of(epoch, state)):
            self._last = _Search(now, self._time_s, {})
            resolved = _resolved(now, state, self._last.sets)
        if not resolved:
            return None
        self._is_fixed = resolved.is_fixed and bool(epoch.base.is_trusted)
        return resolved._replace(is_fixed=self._is_fixed)


def _resolved(now: DoubleDifferences, state: State, sets: dict[str, IntegerSets]) -> Resolved:
    ionosphere_m = state.labels[RELATIVE_IONOSPHERE].sigma_m
    always, if_unfixed = _cases(ionosphere_m, now.level, has_glonass=bool(now.glonass.any()))
    resolved = _pooled(weighed := [_weighed(x, now, sets) for x in always])
    if if_unfixed and not resolved.is_fixed:
        resolved = _pooled([*weighed, *(_weighed(x, now, sets) for x in if_unfixed)])
    return resolved


def _weighed(case: _Case, now: DoubleDifferences, sets: dict[str, IntegerSets]) -> Candidates:
    """Weigh a case's candidates, after a search if `sets` has none yet."""
    covariance = now.widened(case.widening, case.steeper_m, has_glonass_bias=case.has_glonass_bias)
    share = case.outlier_share * now.level**2
    if case.name not in sets:
        sets[case.name] = search(now.floats, covariance, now.reference, share)
    found = weigh(sets[case.name], now.floats, covariance, share)
    # With any outlier the search may miss the right integers, which leaves the float.
    odds = case.probability / (1 - (1 - share) ** len(now.floats))
    return found._replace(log_weight=found.log_weight + math.log(odds))


def _cases(
    ionosphere_m: float, level: float, *, has_glonass: bool
) -> tuple[list[_Case], list[_Case]]:
    """List the cases that every fix must stand, and those that may yet give one."""
    usual = _Case('usual', 1 - TUNING.same_make_probability * has_glonass)
    always, if_unfixed = [usual], []
    if (steeper_m := TUNING.active_factor * ionosphere_m) > TUNING.multipath_sigma_m:
        widening = TUNING.widening * TUNING.active_widening
        always.append(_Case('steeper', TUNING.active_probability, widening, steeper_m))
    if has_glonass:
        if_unfixed.append(_Case('same make', TUNING.same_make_probability, has_glonass_bias=False))
    if level > TUNING.levels[-2]:
        share = TUNING.canyon_factor * TUNING.outlier_share
        if_unfixed.append(_Case('canyon', TUNING.canyon_probability, outlier_share=share))
    return always, if_unfixed


def _pooled(searches: list[Candidates]) -> Resolved:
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
