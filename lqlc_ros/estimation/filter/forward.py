# SPDX-License-Identifier: Apache-2.0
"""A causal filter: Doppler and carrier phase carry the position, ranges correct it."""

import math

import numpy as np

from lqlc_ros.estimation import covariance, integrity
from lqlc_ros.estimation.filter.kalman import (
    CLOCKS,
    POSITION,
    RATES,
    SIZE,
    STEPS,
    Belief,
)
from lqlc_ros.estimation.filter.updates import range_design, update_motion, update_ranges
from lqlc_ros.estimation.linear import length, solve_vector
from lqlc_ros.estimation.lines_of_sight import LinesOfSight, lines_of_sight
from lqlc_ros.estimation.losses import LOSSES, ONE_SIDED
from lqlc_ros.estimation.results import Outcome, Signals, Solutions, Track, Use
from lqlc_ros.estimation.satellite_states import SatelliteStates
from lqlc_ros.estimation.snapshot.velocity import Velocity
from lqlc_ros.gnss.atmosphere import troposphere_mapping
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.gnss.satellites import SAT_SLOTS, system_of
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings

# Reflections outlast the memories in `updates`, so the filter's own variance is too small.
VARIANCE_FACTOR = 2.0
MISFIT_MEMORY_S = 10.0

# Squared Mahalanobis distances from the per-epoch results that count as disagreement.
_POSITION_GATE = 8.0
_RATE_GATE = 50.0
_RESTART_AFTER_S = 3.0
# Until then the old height and clocks still help against the first, poor fixes after a gap.
_FORGET_AFTER_S = 30.0
LATE_EPOCH_S = 2.0  # an epoch further back than this is a seek, not a straggler
_MAX_PHASE_GAP_S = 2.0
_VIEW_VALID_WITHIN_M = 1000.0
_ZENITH_TROPOSPHERE_M = 2.3  # fixed, so that an error in height cannot enter a phase step


class Filter:
    """The only part of the engine with memory."""

    def __init__(self) -> None:
        """Wait for a first fix."""
        self._belief: Belief | None = None
        self._anchor_m = np.zeros(3)
        self._axes = np.eye(3)
        self._time = (0, 0.0)
        self._phase_m = np.full((SAT_SLOTS, 2), np.nan)
        self._coasted_s = self._doubted_s = 0.0
        self._misfit = 1.0
        self._residual = np.zeros(1)
        self._lost = False

    def run(
        self,
        solutions: Solutions,
        inputs: tuple[SatelliteStates, LinesOfSight, Velocity],
        ionosphere: Klobuchar,
        settings: Settings,
    ) -> Track:
        """Filter a block, one epoch after another."""
        satellites, sight, velocity = inputs
        fix = solutions.fix
        track = Track._make(np.zeros(values.shape, values.dtype) for values in fix)
        bias_m2 = covariance.bias_covariance(ionosphere.model)
        times = [header[:2] for header in solutions.header.tolist()]
        for row, (time, outcome) in enumerate(zip(times, fix.outcome.tolist(), strict=True)):
            dt_s = (time[0] - self._time[0]) * WEEK_S + (time[1] - self._time[1])
            if outcome == Outcome.NO_TIME:
                track.outcome[row] = outcome
                continue
            if self._belief is not None and -LATE_EPOCH_S < dt_s < 1e-3:
                track.outcome[row] = Outcome.OUT_OF_ORDER
                continue
            self._time = time
            fixed = outcome == Outcome.FIX
            self._advance(dt_s, fixed, settings)
            doubt_m2 = self._doubt(solutions, row, dt_s) if fixed else 0.0
            if self._belief is None:
                if not fixed:
                    track.outcome[row] = Outcome.COASTED_TOO_LONG if self._lost else outcome
                    continue
                self._start(solutions, row)
                dt_s = 0.0
            one = slice(row, row + 1)
            here, seen = satellites.take(one), sight.take(one)
            if not fixed or math.dist(seen.origin_m[0], self._anchor_m) > _VIEW_VALID_WITHIN_M:
                seen = lines_of_sight(here, self._anchor_m[None], ionosphere, settings)
            if fixed:
                self._expect_rates(velocity.state_mps[row], velocity.covariance[row], dt_s)
            used = self._measure(here, seen, dt_s, settings)
            self._report(track, row, here.sat[0, used], bias_m2 + doubt_m2)
            if self._coasted_s > settings.filter_max_coast_s + 1e-2:
                track.outcome[row] = Outcome.COASTED_TOO_LONG
        track.llh[:] = to_llh(track.ecef_m)
        track.hpl_m[:] = integrity.protection_level_m(track.covariance_m2, settings.integrity_risk)
        track.outcome[track.has_fix & np.isnan(track.hpl_m + track.llh[:, 2])] = (
            Outcome.NOT_CONVERGED
        )
        track.blank_failures()
        return track

    def _advance(self, dt_s: float, fixed: bool, settings: Settings) -> None:
        if self._belief is None:
            return
        self._coasted_s += dt_s
        broken = not math.isfinite(self._anchor_m.sum())
        if (
            broken
            or dt_s <= 0
            or self._coasted_s > max(settings.filter_max_coast_s, _FORGET_AFTER_S)
        ):
            self._belief, self._lost = None, dt_s > 0
            return
        if fixed:
            self._coasted_s = 0.0
        self._belief.predict(dt_s)
        self._move_anchor(self._belief)

    def _move_anchor(self, belief: Belief) -> None:
        self._anchor_m = self._anchor_m + belief.state[POSITION] @ self._axes
        belief.state[POSITION] = 0.0

    def _start(self, solutions: Solutions, row: int) -> None:
        self._belief = Belief(solutions.quality.clock_bias_m[row])
        self._anchor_m = solutions.fix.ecef_m[row].copy()
        self._phase_m[:] = np.nan
        self._coasted_s = self._doubted_s = 0.0
        self._misfit = float(solutions.quality.misfit[row])

    def _doubt(self, solutions: Solutions, row: int, dt_s: float) -> Array | float:
        """Compare with the per-epoch fix: report a disagreement, and restart if it lasts."""
        if self._belief is None:
            return 0.0
        fix = solutions.fix
        apart_m = self._axes @ (fix.ecef_m[row] - self._anchor_m)
        spread_m2 = fix.covariance_m2[row] + self._belief.covariance[POSITION, POSITION]
        far = apart_m @ solve_vector(spread_m2, apart_m) > _POSITION_GATE
        if not (far and self._fix_fits_better(solutions.signals, row)):
            self._doubted_s = max(self._doubted_s - dt_s, 0.0)
            return 0.0
        self._doubted_s += dt_s
        if self._doubted_s > _RESTART_AFTER_S:
            self._belief = None
            return 0.0
        return apart_m[:, None] * apart_m * (self._doubted_s / _RESTART_AFTER_S) ** 2

    def _fix_fits_better(self, signals: Signals, row: int) -> bool:
        """Judge by the one-sided loss: a fix that reflections dragged off has short ranges."""
        used = signals.use[row] == Use.USED
        theirs = ONE_SIDED.cost((signals.residual_m[row] / signals.scale_m[row])[used]).sum()
        redundancy = (1 - signals.leverage[row, used]).sum()
        return bool(theirs < ONE_SIDED.cost(self._residual).mean() * (redundancy - 0.5))

    def _expect_rates(self, rates_mps: Array, spread: Array, dt_s: float) -> None:
        """Let in a manoeuvre or a frequency step that the Doppler shifts agree on."""
        assert self._belief is not None
        apart_mps = rates_mps - self._belief.state[RATES]
        if math.isnan(apart_mps[0]):
            return
        spread = spread + self._belief.covariance[RATES, RATES]
        if apart_mps @ solve_vector(spread, apart_mps) > _RATE_GATE:
            # When in the interval it happened is unknown, so the step is loosened apart.
            for rate_share, step_s in ((1.0, dt_s / 2), (0.0, dt_s / 4)):
                direction = np.zeros(SIZE)
                direction[RATES], direction[STEPS] = apart_mps * rate_share, apart_mps * step_s
                direction[POSITION], direction[CLOCKS] = direction[STEPS][:3], direction[-1]
                self._belief.loosen(direction)

    def _measure(
        self, satellites: SatelliteStates, sight: LinesOfSight, dt_s: float, settings: Settings
    ) -> Array:
        """Update with one epoch, and tell which satellites had a usable signal."""
        belief = self._belief
        assert belief is not None
        usable = sight.use[0] == Use.USED
        column, band = usable.nonzero()
        self._axes = sight.axes[0]
        previous_m, self._phase_m = self._phase_m, np.full((SAT_SLOTS, 2), np.nan)
        if len(column):
            offset_m = sight.offset_m[0, column] - self._axes @ (self._anchor_m - sight.origin_m[0])
            distance_m = length(offset_m)
            geometry = np.ones((len(column), 4))
            geometry[:, :3] = offset_m / -distance_m[:, None]
            sat = satellites.sat[0, column]
            neutral_m = _ZENITH_TROPOSPHERE_M * troposphere_mapping(geometry[:, 2])
            phase_m = satellites.phase_m[0][usable] - distance_m - neutral_m
            step_m = phase_m - previous_m[sat, band]
            step_m[~(satellites.lock_s[0][usable] >= dt_s) | (dt_s > _MAX_PHASE_GAP_S)] = np.nan
            rate_mps, noise_factor = sight.prefit_mps[0][usable], sight.noise_factor[0][usable]
            update_motion(belief, geometry, (rate_mps, step_m), noise_factor, dt_s)

            design = range_design(geometry, sat, band, satellites.dispersion[0][usable])
            prefit_m = sight.corrected_m[0][usable] - distance_m
            loss = LOSSES[settings.filter_estimator]
            self._residual = update_ranges(
                belief, design, (prefit_m, sight.scale_m[0][usable]), loss, dt_s
            )
            redundancy = np.array([len(self._residual) - 1])
            misfit = covariance.misfit(self._residual[None], redundancy, loss)[0]
            self._misfit += (misfit - self._misfit) * min(dt_s / MISFIT_MEMORY_S, 1.0)
            self._phase_m[sat, band] = phase_m - geometry[:, :3] @ belief.state[POSITION]
            self._move_anchor(belief)
        return usable.any(axis=1)

    def _report(self, track: Track, row: int, sat: Array, added_m2: Array) -> None:
        assert self._belief is not None
        own = self._belief.covariance
        factor = VARIANCE_FACTOR * max(self._misfit, 1.0) ** 2
        track.outcome[row] = Outcome.COASTING if self._coasted_s else Outcome.FIX
        track.ecef_m[row] = self._anchor_m
        track.covariance_m2[row] = own[POSITION, POSITION] * factor + added_m2
        track.velocity_mps[row] = self._belief.state[RATES][:3]
        track.velocity_covariance[row] = own[RATES, RATES][:3, :3] * factor
        track.n_used[row] = len(sat)
        track.systems[row] = np.bitwise_or.reduce(1 << system_of(sat))
