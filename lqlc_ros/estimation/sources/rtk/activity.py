# SPDX-License-Identifier: Apache-2.0
"""How steep the ionosphere is, learnt from how the corrected phases drift."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import POSITION
from lqlc_ros.estimation.robust.linear import length, median, take
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE
from lqlc_ros.estimation.robust.noise_level import NoiseLevel
from lqlc_ros.estimation.robust.solver import fit
from lqlc_ros.estimation.sources.gnss.epoch import (
    FEWEST_SATELLITES,
    WITNESSES,
    Base,
    Epoch,
    Signals,
    has_enough,
)
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.signals import BANDS

_LEAST_LEVER = 0.4  # of dispersion: L1 against a lower band, but not two lower ones
_GEOMAGNETIC_POLE = np.array([0.072, -0.186, 0.980])  # ECEF, where Klobuchar's model has it


class _Drift(NamedTuple):
    """Changes of the phases that only the ionosphere and noise explain. Scales are logistic."""

    change_m: Array
    noise_m: Array
    gain: Array  # of each change, on that of a delay overhead on L1
    unknowns: int  # that were fitted to them


class Activity:
    """Compares the phases with a mark, which is their copy of up to some minutes ago."""

    def __init__(self) -> None:
        """Expect an ordinary day."""
        self._slope = NoiseLevel(TUNING.slopes, TUNING.slope_prior, TUNING.activity_time_s)
        # By satellite and band. A phase is NaN once its arc has broken.
        self._mark_m = np.full((SAT_SLOTS, BANDS), np.nan)
        self._mark_direction = np.zeros((SAT_SLOTS, 3))
        self._mark_sigma_m = self._mark_age_s = self._compared_age_s = 0.0

    def sigma_m(self, epoch: Epoch, base: Base) -> float:
        """The sigma of a relative delay overhead, on L1."""
        return self._slope.factor * _length_m(epoch, base)

    def follow(
        self, epoch: Epoch, state: State, rows: Array, scale_m: Array, is_unbroken: Array
    ) -> None:
        """Take some rows of an epoch that a base corrects, and whether each arc goes on."""
        if not (base := epoch.base):
            return
        self._slope.wait(epoch.dt_s)
        self._mark_age_s += epoch.dt_s
        signals = take(epoch.signals, rows)
        place = signals.sat, signals.band
        then_m = np.where(is_unbroken, self._mark_m[place], np.nan)
        self._mark_m.fill(np.nan)
        self._mark_m[place] = then_m
        now_m = base.signals.phase_m[rows] + signals.direction @ state[POSITION]

        own = np.flatnonzero(~np.isnan(then_m))
        goes_on = has_enough(signals.sat[own])
        if goes_on and self._mark_age_s - self._compared_age_s >= TUNING.activity_interval_s:
            self._compared_age_s = self._mark_age_s
            change_m, noise_m = (now_m - then_m)[own], math.sqrt(2) * scale_m[own]
            if drift := self._drift(take(signals, own), change_m, noise_m):
                unit_m = drift.gain * change_scale_m(_length_m(epoch, base), self._mark_age_s)
                errors, floor = drift.change_m / unit_m, drift.noise_m / unit_m
                self._slope.learn(errors, drift.unknowns, TUNING.activity_deweighting, floor)
            goes_on = bool(drift) and self._mark_age_s < TUNING.ionosphere_time_s
        if not goes_on:
            self._mark_m[place], self._mark_direction[signals.sat] = now_m, signals.direction
            self._mark_sigma_m = math.sqrt(state.covariance_of(POSITION).trace() / 3)
            self._mark_age_s = self._compared_age_s = 0.0

    def _drift(self, signals: Signals, change_m: Array, noise_m: Array) -> _Drift | None:
        """Take the geometry out of the changes: by two bands, or else by a fit."""
        high, low = ends = outer_bands(signals, np.arange(len(change_m)))
        if len(high) >= FEWEST_SATELLITES:
            # The receivers' own delays, and the antenna's turns, are common to all satellites.
            free_m = change_m[high] - change_m[low]
            gain = signals.obliquity[high] * (signals.dispersion[low] - signals.dispersion[high])
            return _Drift(free_m - median(free_m), np.hypot(*noise_m[ends]), gain, unknowns=1)
        if np.ptp(signals.dispersion) > _LEAST_LEVER or not has_enough(signals.sat, WITNESSES):
            return None
        # As the satellites move, the error of the mark's position comes to show.
        turned_m = self._mark_sigma_m * length(
            signals.direction - self._mark_direction[signals.sat]
        )
        noise_m = np.hypot(noise_m, turned_m / math.sqrt(LOGISTIC_VARIANCE))
        jacobian = np.column_stack([signals.direction, np.ones(len(noise_m))]) / noise_m[:, None]
        residual = fit(jacobian[None], ((change_m - median(change_m)) / noise_m)[None]).residual
        gain = signals.obliquity * signals.dispersion
        return _Drift(residual[0] * noise_m, noise_m, gain, unknowns=FEWEST_SATELLITES)


def _length_m(epoch: Epoch, base: Base) -> float:
    """The baseline, stretched where the ionosphere is usually steeper than in middle latitudes."""
    latitude_deg = math.degrees(math.asin(epoch.axes[2] @ _GEOMAGNETIC_POLE))
    nearness = math.exp(-((latitude_deg / TUNING.anomaly_latitude_deg) ** 4))
    return base.baseline_m * (1 + (TUNING.anomaly_factor - 1) * nearness)


def change_scale_m(sigma_m: float, dt_s: float) -> float:
    """The logistic scale of the change in a delay that wanders by `sigma_m`."""
    renewed = -math.expm1(-dt_s / TUNING.ionosphere_time_s)
    return sigma_m * math.sqrt(2 * renewed / LOGISTIC_VARIANCE)


def outer_bands(signals: Signals, rows: Array) -> Array:
    """Pair each satellite's highest and lowest carrier, as two rows of places among `rows`."""
    sat, dispersion = signals.sat[rows], signals.dispersion[rows]
    order = np.lexsort((dispersion, sat))
    starts = np.flatnonzero(np.diff(sat[order], prepend=-1))
    ends = order[np.stack([starts, np.roll(starts, -1) - 1])]
    return ends[:, dispersion[ends[1]] - dispersion[ends[0]] > _LEAST_LEVER]
