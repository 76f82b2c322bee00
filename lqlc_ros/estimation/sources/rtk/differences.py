# SPDX-License-Identifier: Apache-2.0
"""The double differences of the filter's ambiguities, which should be whole numbers of cycles."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import POSITION
from lqlc_ros.estimation.robust.linear import solve
from lqlc_ros.estimation.sources.gnss.epoch import FEWEST_SATELLITES, Epoch
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES, Arcs
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SAT_SLOTS, System, system_of

_CHANNELS_PER_CARRIER = 2848  # GLONASS's carrier over its channel spacing, on both bands


class DoubleDifferences(NamedTuple):
    """Each is an arc less a reference of its group, in cycles."""

    arcs: Arcs
    rows: Array  # of `arcs`, like the next
    reference: Array
    operator: Array  # forms them from the ambiguities
    floats: Array
    covariance: Array  # the filter's, of the floats and then the ENU position
    glonass: Array  # the covariance with which two makes of receiver keep them off whole numbers

    @classmethod
    def of(cls, epoch: Epoch, state: State) -> 'DoubleDifferences | None':
        """Pair each arc with the best of its group, unless that gives too few for a position."""
        arcs: Arcs = state.labels[AMBIGUITIES]
        order = np.lexsort((arcs.noise_factor, arcs.lost_s, arcs.group))
        is_best = np.diff(arcs.group[order], prepend=-1) != 0
        rows, reference = order[~is_best], order[is_best][is_best.cumsum() - 1][~is_best]
        return _formed(epoch, state, rows, reference) if len(rows) >= FEWEST_SATELLITES else None

    def later(self, epoch: Epoch, state: State) -> 'DoubleDifferences | None':
        """Those of the same pairs of signals at a later epoch, unless the state has lost one."""
        places = {x: row for row, x in enumerate(_signals(state.labels[AMBIGUITIES]))}
        place = np.array([places.get(x, -1) for x in _signals(self.arcs)])
        rows, reference = place[self.rows], place[self.reference]
        is_whole = min(rows.min(), reference.min()) >= 0
        return _formed(epoch, state, rows, reference) if is_whole else None

    @property
    def level(self) -> float:
        """Of the lasting multipath, over a street's."""
        return float(self.arcs.level[0])

    def widened(self, widening: float, steeper_m: float, *, has_glonass_bias: bool) -> Array:
        """The covariance with what the filter leaves out.

        Args:
            widening: Of the position's sigma in a street.
            steeper_m: The sigma of delays in the ionosphere that it has not allowed for.
            has_glonass_bias: Whether the receivers are of two makes.
        """
        count = len(self.floats)
        shared = self.covariance[count:]
        by_position = shared.T @ solve(shared[:, count:], shared)
        covariance = self.covariance + (max(widening * self.level, 1.0) ** 2 - 1) * by_position
        covariance[:count, :count] += self.lasting(steeper_m) + self.glonass * has_glonass_bias
        return covariance

    def lasting(self, steeper_m: float) -> Array:
        """The floats' covariance from the errors that an arc does not average away."""
        lasting_m2 = np.diag(np.square(TUNING.multipath_sigma_m * self.arcs.level))
        return self.operator @ (lasting_m2 + self.arcs.ionosphere_m2(steeper_m)) @ self.operator.T

    def divergence(self, earlier: 'DoubleDifferences') -> float:
        """How far the floats are from `earlier` ones, after Kullback and Leibler, in nats.

        It is infinite if a signal has come or gone, or a reference is no longer tracked.
        """
        lost, were_lost = (np.count_nonzero(x.arcs.lost_s[x.reference]) for x in (self, earlier))
        if len(self.arcs.sat) != len(earlier.arcs.sat) or lost > were_lost:
            return math.inf
        own, moved = slice(len(self.floats)), self.floats - earlier.floats
        now, then = (x.covariance[own, own] + x.lasting(0.0) for x in (self, earlier))
        ratio = solve(then, np.column_stack([now, moved]))
        spread = ratio[:, own].trace() - len(moved) - np.linalg.slogdet(ratio[:, own])[1]
        nats = float(spread + moved @ ratio[:, -1]) / 2
        return nats if math.isfinite(nats) else math.inf


def _signals(arcs: Arcs) -> list[int]:
    return (arcs.group * SAT_SLOTS + arcs.sat).tolist()


def _formed(epoch: Epoch, state: State, rows: Array, reference: Array) -> DoubleDifferences | None:
    arcs: Arcs = state.labels[AMBIGUITIES]
    cycles_per_m = 1 / arcs.wavelength_m
    single = np.diag(cycles_per_m)
    operator = single[rows] - single[reference]
    jacobian = np.zeros((len(rows) + 3, len(state.covariance)))
    jacobian[:-3, state.at(AMBIGUITIES)], jacobian[-3:, state.at(POSITION)] = operator, epoch.axes
    floats, covariance = operator @ state[AMBIGUITIES], jacobian @ state.covariance @ jacobian.T
    if not math.isfinite(covariance.sum() + floats.sum()):
        return None
    channels = (cycles_per_m[rows] / cycles_per_m[reference] - 1) * _CHANNELS_PER_CARRIER
    is_glonass = system_of(arcs.sat[rows]) == System.GLONASS.value
    bias = TUNING.glonass_bias_cycles * channels * is_glonass
    glonass = np.outer(bias, bias) * (reference[:, None] == reference)
    return DoubleDifferences(arcs, rows, reference, operator, floats, covariance, glonass)
