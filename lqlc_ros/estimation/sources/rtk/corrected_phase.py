# SPDX-License-Identifier: Apache-2.0
"""Carrier phases less the base's, which measure position up to an ambiguity each."""

import math
from functools import partial

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.observations.corrections.differential import left_over_m
from lqlc_ros.estimation.propagation.interface import CLOCK, POSITION
from lqlc_ros.estimation.robust.linear import take
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.gnss.epoch import (
    FEWEST_SATELLITES,
    RELATIVE_IONOSPHERE,
    Base,
    Epoch,
    has_enough,
)
from lqlc_ros.estimation.sources.gnss.pseudorange import RANGE_OFFSET, street_level
from lqlc_ros.estimation.sources.gnss.tuning import TUNING as RANGE_TUNING
from lqlc_ros.estimation.sources.rtk.activity import Activity
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES, MOST_AMBIGUITIES, Arcs
from lqlc_ros.estimation.sources.rtk.atmosphere import RELATIVE_TROPOSPHERE, renew_atmosphere
from lqlc_ros.estimation.sources.rtk.slips import Phases, find_slips
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array

PHASE_CLOCKS = 'phase_clocks'  # one for each base epoch in use, and new in every epoch
WIND_UP = 'wind_up'  # the antenna's turns, each of which adds a cycle to every phase

_BLOCKS = AMBIGUITIES, PHASE_CLOCKS, WIND_UP, RELATIVE_IONOSPHERE, RELATIVE_TROPOSPHERE


class CorrectedPhase:
    """Owns the single differences' ambiguities, and renews each one that may have slipped."""

    name = 'corrected_phase'

    def __init__(self) -> None:
        """Expect a street."""
        self._setup = 0  # the base's, to which the ambiguities belong
        self._activity, self._noise = Activity(), street_level(TUNING.levels)

    def measure(self, epoch: Epoch, state: State) -> Measurement | None:
        """See `EpochSource.measure`."""
        base, signals = epoch.base, epoch.signals
        if not base or base.setup != self._setup:
            state.drop(*_BLOCKS)
        if not base:
            return None
        self._setup, rows = base.setup, _strongest_rows(base)
        # Fewer cannot hold the position, but would keep the ranges from moving it.
        if not has_enough(signals.sat[rows]):
            _lose_all(state, epoch.dt_s)
            return None
        if WIND_UP not in state:
            state.add(WIND_UP, np.zeros(1), 1.0, TUNING.wind_up_walk_cycles)

        self._noise.wait(epoch.dt_s)
        level, age_s = self._noise.factor, base.signals.age_s[rows]
        # Lasting errors do not show in the phases' residuals. The ranges' multipath hints at them.
        arcs = Arcs.measured(signals, base, rows, max(level, state.labels[RANGE_OFFSET]))
        street_m = np.hypot(TUNING.multipath_scale_m, TUNING.noise_scale_m * arcs.noise_factor)
        aged_m = left_over_m(0.0, age_s) / math.sqrt(LOGISTIC_VARIANCE)
        jacobian = {
            POSITION: -signals.direction[rows],
            **renew_atmosphere(signals, base, state, rows, self._activity.sigma_m(epoch, base)),
            WIND_UP: arcs.wavelength_m[:, None],
        }
        known_m = sum(values @ state[name] for name, values in jacobian.items())
        phases = Phases(
            rows=rows,
            rest_m=base.signals.phase_m[rows] - known_m,
            scale_m=np.hypot(level * street_m, aged_m),
            clocks=1.0 * (age_s[:, None] == sorted(set(age_s.tolist()))),
        )
        is_locked, is_old = _renew(epoch, state, arcs, phases)
        # Over a long step, an active ionosphere that is not yet known would pass for slips.
        is_unbroken = is_old if epoch.dt_s <= RANGE_TUNING.predictable_s else is_locked
        self._activity.follow(epoch, state, rows, phases.scale_m, is_unbroken)

        renewed = {
            PHASE_CLOCKS: phases.clocks,
            AMBIGUITIES: np.eye(len(rows), len(state[AMBIGUITIES])),
        }
        return Measurement(
            innovation=phases.rest_m - sum(x @ state[name] for name, x in renewed.items()),
            jacobian={**jacobian, **renewed},
            scale=phases.scale_m,
            loss=TWO_SIDED,
            review=partial(
                self._learn, epoch, is_old, phases.scale_m / street_m, aged_m / street_m
            ),
        )

    def _learn(
        self, epoch: Epoch, is_old: Array, scale: Array, aged: Array, residual: Array
    ) -> None:
        """Weigh the phases whose ambiguities were known, in units of a street's scale."""
        deweighting = min(epoch.dt_s / RANGE_TUNING.multipath_time_s, 1.0)
        self._noise.learn((residual * scale)[is_old], FEWEST_SATELLITES, deweighting, aged[is_old])


def _strongest_rows(base: Base) -> Array:
    rows = base.phase_rows
    return rows[np.argsort(base.signals.noise_factor[rows], kind='stable')[:MOST_AMBIGUITIES]]


def _lose_all(state: State, dt_s: float) -> None:
    """Keep the ambiguities as lost ones, for as long as they are worth it."""
    if last := state.labels.get(AMBIGUITIES):
        arcs, origin = take(last, slice(0)).with_lost(last, dt_s)
        if len(origin):
            state.renew(AMBIGUITIES, origin, 0.0, 0.0)
            state.label(AMBIGUITIES, arcs)
        else:
            state.drop(*_BLOCKS)


def _renew(epoch: Epoch, state: State, arcs: Arcs, phases: Phases) -> tuple[Array, Array]:
    """Bring the ambiguities and the clocks in line with these phases.

    Returns:
        Which phases have kept their lock, and which of those have not slipped either.
    """
    count = len(phases.rows)
    origin, blindness = np.full(count, -1), np.zeros(count)
    clocks_m = np.full(phases.clocks.shape[1], state[CLOCK][0])
    if last := state.labels.get(AMBIGUITIES):
        origin = arcs.origins(last, epoch.signals.lock_s[phases.rows] - epoch.dt_s)
    if len(old := np.flatnonzero(is_locked := origin >= 0)):
        going_on = take(phases, old)
        going_on.rest_m[:] -= state[AMBIGUITIES][origin[old]]
        slips = find_slips(epoch, state, going_on)
        origin[old[slips.has_slipped]], blindness[old] = -1, slips.blindness
        clocks_m = np.where(np.isnan(slips.clocks_m), clocks_m, slips.clocks_m)
    is_old = origin >= 0
    new_m = (phases.rest_m - phases.clocks @ clocks_m)[~is_old]
    if last:
        arcs, lost = arcs.continuing(last, origin, epoch.dt_s).with_lost(last, epoch.dt_s)
        origin = np.concatenate([origin, lost])
    # They are centred on the predicted position, and must not make it surer than it is.
    sigma_m = math.sqrt(max(TUNING.new_sigma_m**2, state.covariance_of(POSITION).trace()))
    state.add(PHASE_CLOCKS, clocks_m, sigma_m)
    state.renew(AMBIGUITIES, origin, new_m, sigma_m)
    state.label(AMBIGUITIES, arcs)

    walk_m = TUNING.multipath_walk_m * arcs.level / (1 + arcs.held_s / TUNING.multipath_time_s)
    walk_m2 = np.diag(walk_m[:count] ** 2 + TUNING.blind_walk_m**2 * blindness)
    state.covariance_of(AMBIGUITIES)[:count, :count] += walk_m2 * epoch.dt_s
    return is_locked, is_old
