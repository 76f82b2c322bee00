# SPDX-License-Identifier: Apache-2.0
"""Carrier phases less the base's, which measure position up to an ambiguity each."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.corrections.differential import DRIFT_MPS, left_over_m
from lqlc_ros.estimation.filter.epoch import Differences, Epoch
from lqlc_ros.estimation.filter.measurements import Measurements
from lqlc_ros.estimation.filter.motion import CLOCK, DISPLACEMENT, POSITION, VELOCITY
from lqlc_ros.estimation.filter.state import State
from lqlc_ros.estimation.linear import median, solve
from lqlc_ros.estimation.losses import TWO_SIDED
from lqlc_ros.gnss.atmosphere import obliquity
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.signals import BANDS

AMBIGUITIES = 'ambiguities'  # in metres: whole cycles, and the errors that last
PHASE_CLOCKS = 'phase_clocks'  # one for each base epoch in use, and new in every epoch

MULTIPATH_SCALE_M = 0.003  # the part that changes from epoch to epoch
NOISE_SCALE_M = 0.0008  # of one receiver at 45 dB-Hz
WALK_M = 0.0005  # of the multipath that lasts
IONOSPHERE_TIME_S = 300.0  # a travelling disturbance's period, over 2 pi
AGE_SHARE = 0.5  # about a sigma over a scale
SLIP_M = 0.05  # a quarter of a cycle, so that half of one is seen
SLIP_SCALES = 4.0
# A lost signal's ambiguity is still an integer, and still tells where the track lies.
KEPT_S = 60.0
MOST_AMBIGUITIES = 64

_NEW_SIGMA_M = 10.0
_SLIP_PASSES = 8
_WITNESSES = 2


class Arcs(NamedTuple):
    """Whose each ambiguity is. Those measured in this epoch come first."""

    sat: Array
    band: Array
    base_arc: Array
    lost_s: Array
    dispersion: Array
    noise_factor: Array
    left_over_m: Array  # on this signal

    @property
    def ionosphere_m2(self) -> Array:
        """The covariance of what the corrections leave, which a satellite's signals share."""
        return np.outer(self.left_over_m, self.left_over_m) * (self.sat[:, None] == self.sat)


class CorrectedPhase:
    """Owns the ambiguities, and renews each one that may have slipped."""

    name = 'corrected_phase'

    def __init__(self) -> None:
        """Start with none."""
        self._setup = 0

    def measure(self, epoch: Epoch, state: State) -> Measurements | None:
        """See `Source.measure`."""
        base = epoch.base
        if not base or not len(rows := _best_rows(base)):
            if AMBIGUITIES in state:
                state.drop(AMBIGUITIES)
                state.drop(PHASE_CLOCKS)
            return None
        direction, age_s = epoch.direction[rows], base.age_s[rows]
        slant_m = base.baseline_m * obliquity(epoch.local_direction[rows, 2])
        arcs = Arcs(
            epoch.sat[rows], epoch.band[rows], base.arc[rows], np.zeros(len(rows)),
            epoch.dispersion[rows], base.noise_factor[rows],
            left_over_m(slant_m, age_s) * epoch.dispersion[rows],
        )  # fmt: skip
        values_m = base.phase_m[rows] - direction @ epoch.origin_m
        scale_m = np.hypot(NOISE_SCALE_M * arcs.noise_factor, AGE_SHARE * DRIFT_MPS * age_s)
        scale_m = np.hypot(scale_m, MULTIPATH_SCALE_M)
        rest_m = values_m + direction @ state[POSITION]
        clocks = 1.0 * (age_s[:, None] == sorted(set(age_s.tolist())))

        last = state.labels.get(AMBIGUITIES) if base.setup == self._setup else None
        self._setup = base.setup
        origin, lost = _origins(last, arcs, epoch.lock_s[rows] >= epoch.dt_s)
        clocks_m = np.full(clocks.shape[1], state[CLOCK][0])
        if len(old := np.flatnonzero(origin >= 0)):
            moved_m, sigma_m = _unforeseen_motion(epoch, state)
            steps_m = rest_m[old] + direction[old] @ moved_m - state[AMBIGUITIES][origin[old]]
            for index, own in enumerate(clocks[old].T > 0):
                clocks_m[index] = median(steps_m[own]) if own.any() else clocks_m[index]
            geometry = np.concatenate([-direction[old], clocks[old]], axis=1)
            slips = _slips(geometry, steps_m - clocks[old] @ clocks_m, scale_m[old], sigma_m)
            origin[old[slips]] = -1
        if last and (origin >= 0).any():
            last = last._replace(lost_s=last.lost_s + epoch.dt_s)
            lost = lost[last.lost_s[lost] < KEPT_S][: MOST_AMBIGUITIES - len(rows)]
            origin = np.concatenate([origin, lost])
            arcs = Arcs._make(np.concatenate([x, y[lost]]) for x, y in zip(arcs, last, strict=True))
        state.renew(PHASE_CLOCKS, np.full(len(clocks_m), -1), clocks_m, _NEW_SIGMA_M)
        new_m = (rest_m - clocks @ clocks_m)[origin[: len(rows)] < 0]
        state.renew(AMBIGUITIES, origin, new_m, _NEW_SIGMA_M)
        is_measured = arcs.lost_s == 0
        state.set_process(AMBIGUITIES, WALK_M * is_measured)
        drifting = np.outer(is_measured, is_measured) * (2 * epoch.dt_s / IONOSPHERE_TIME_S)
        state.covariance_of(AMBIGUITIES)[:] += arcs.ionosphere_m2 * drifting
        state.labels = {**state.labels, AMBIGUITIES: arcs}
        partials = {
            POSITION: -direction,
            PHASE_CLOCKS: clocks,
            AMBIGUITIES: np.eye(len(rows), len(origin)),
        }
        return Measurements(values_m, partials, scale_m, TWO_SIDED)


def _best_rows(base: Differences) -> Array:
    """Give the rows with a phase; of too many, those of the first bands."""
    rows = np.flatnonzero(~np.isnan(base.phase_m))
    return rows[np.argsort(base.noise_factor[rows], kind='stable')[:MOST_AMBIGUITIES]]


def _origins(last: Arcs | None, arcs: Arcs, is_locked: Array) -> tuple[Array, Array]:
    """Find each arc among the last epoch's, or -1; and the last epoch's signals that are gone."""
    if last is None:
        return np.full(len(is_locked), -1), np.zeros(0, int)
    places = np.full((SAT_SLOTS, BANDS), -1)
    places[last.sat, last.band] = np.arange(len(last.sat))
    place = places[arcs.sat, arcs.band]
    goes_on = is_locked & (last.base_arc[place] == arcs.base_arc) & (last.lost_s[place] == 0)
    places[arcs.sat, arcs.band] = -1
    return np.where(goes_on, place, -1), np.flatnonzero(places[last.sat, last.band] >= 0)


def _unforeseen_motion(epoch: Epoch, state: State) -> tuple[Array, float]:
    """Give what the epoch's Doppler adds to the predicted displacement, and the sigma left."""
    variance_m2 = state.covariance_of(DISPLACEMENT).trace()
    if np.isnan(epoch.velocity_mps[0]):
        return np.zeros(3), math.sqrt(variance_m2)
    shared = epoch.axes @ state.covariance[state.blocks[VELOCITY], state.blocks[DISPLACEMENT]]
    spread = epoch.axes @ state.covariance_of(VELOCITY) @ epoch.axes.T + epoch.velocity_covariance
    gain = solve(spread, shared)
    surprise_mps = epoch.velocity_mps - epoch.axes @ state[VELOCITY]
    return surprise_mps @ gain, math.sqrt(abs(variance_m2 - (gain * shared).sum()))


def _slips(geometry: Array, steps_m: Array, scale_m: Array, sigma_m: float) -> Array:
    """Tell which phases disagree with the motion that the others and the prediction show.

    The tolerance falls from the prediction's own, so that phases which jump together, as a wall
    makes them, cannot draw the fit away. Where some have slipped, the rest must have witnesses.
    """
    prior = np.eye(geometry.shape[1]) / sigma_m**2
    residual_m = steps_m
    for share in np.linspace(1.0, 0.0, _SLIP_PASSES).tolist():
        tolerance_m = scale_m * np.maximum(sigma_m / 2 / scale_m, 1.0) ** share
        weighted = geometry.T * (TWO_SIDED.weight(residual_m / tolerance_m) / tolerance_m**2)
        residual_m = steps_m - geometry @ solve(weighted @ geometry + prior, weighted @ steps_m)
    slips = ~(np.abs(residual_m) < np.maximum(SLIP_M, SLIP_SCALES * scale_m))
    return slips | (slips.any() and np.count_nonzero(~slips) < len(prior) + _WITNESSES)
