# SPDX-License-Identifier: Apache-2.0
"""The causal filter's supervisor: which hypothesis leads, and what each epoch may claim."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lqlc_ros.estimation.fusion.alternative import Alternative, fix_fits_better
from lqlc_ros.estimation.fusion.hypothesis import Hypothesis, Step
from lqlc_ros.estimation.fusion.jackknife import RangeFit, running_fit
from lqlc_ros.estimation.fusion.predictor import Coasting, Fused, OutputPredictor, poses_between
from lqlc_ros.estimation.fusion.timeline import SAME_TIME_S, Slot
from lqlc_ros.estimation.fusion.track import by_hypothesis, source_reports, track_of, with_outcomes
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import POSITION, Instant, Interval
from lqlc_ros.estimation.results import Obstacle, Outcome, Solutions, Track
from lqlc_ros.estimation.robust.linear import put
from lqlc_ros.estimation.single_point.fix import Snapshot
from lqlc_ros.estimation.sources.gnss.linearised import LinearisedEpochs
from lqlc_ros.estimation.sources.learnt import Estimates
from lqlc_ros.estimation.sources.registry import SENSORS
from lqlc_ros.estimation.sources.rtk.obstacles import obstacle
from lqlc_ros.estimation.sources.rtk.validation import Resolved, Resolver
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.time import LATE_EPOCH_S, WEEK_S
from lqlc_ros.settings import Settings

Slots: TypeAlias = Sequence[Slot | None]  # by epoch; none without a time or another sensor


class Filtered(NamedTuple):
    """A block's solutions, and what the smoother needs to make its own track of them."""

    solutions: Solutions
    settings: Settings
    outcome: Array  # before the alert limit
    rows: Array  # those that made a step


class _Taken(NamedTuple):
    step: Step
    integers: Resolved | None
    separation_m: Array  # of the alternative, ENU
    coasting: Coasting
    clone: Hypothesis | None  # for the output predictor


class Filter:
    """Carries the leading hypothesis and its alternative from block to block.

    Attributes:
        predictor: From the last epoch; none if that had no position, or there is no other sensor.
        yaw_rad: The leader's, from which a new one starts its guess.
    """

    def __init__(self, history: list[Step] | None = None) -> None:
        """Wait for a first fix. The steps are appended to `history`, if given, for smoothing."""
        self.predictor: OutputPredictor | None = None
        self._history, self._resolver = history, Resolver()
        self._leader: Hypothesis | None = None
        self._alternative: Alternative | None = None
        self._is_fixed = False  # its ambiguities, at the last epoch
        self._time, self._coasting, self.yaw_rad = (0, 0.0), Coasting(), 0.0
        self._fused: Fused | None = None
        self._fit: dict[int, RangeFit] = {}  # the last leader's, by its number

    @property
    def state(self) -> State:
        """The leader's."""
        return self._leader.state if self._leader else State()

    def estimates(self) -> Estimates:
        """What the last epoch knew of the sensors."""
        if not self._fused:
            return {}
        last, factor = self._fused.hypothesis, self._fused.variance_factor
        found = (SENSORS[name].learnt(last.state, factor) for name in last.sensors)
        return {name: x for estimates in found for name, x in estimates.items()}

    def run(
        self, snapshot: Snapshot, slots: Slots, pause: Callable[[], None], *, sparing: bool
    ) -> Filtered:
        """Filter a block, one epoch after another.

        `pause` is called between the stages of each. `sparing` is for `Resolver.resolve`.
        """
        solutions, settings = snapshot.solutions, snapshot.settings
        epochs = LinearisedEpochs(snapshot, slice(0, None), snapshot.sight)
        outcome = solutions.fix.outcome.copy()
        taken: dict[int, _Taken] = {}
        obstacles = np.full(len(outcome), Obstacle.NONE.value)
        for row, (week, tow_s, _, _) in enumerate(solutions.header.tolist()):
            dt_s = (week - self._time[0]) * WEEK_S + (tow_s - self._time[1])
            if outcome[row] == Outcome.NO_TIME.value:
                continue
            if self._leader and -LATE_EPOCH_S < dt_s < SAME_TIME_S:
                outcome[row] = Outcome.OUT_OF_ORDER
                continue
            self._time, has_fix = (week, tow_s), outcome[row] == Outcome.FIX.value
            pause()
            if leader := self._advance(epochs, row, dt_s, slots[row], has_fix=has_fix):
                pause()
                outcome[row] = Outcome.FIX if has_fix else Outcome.COASTING
                taken[row] = self._take(leader, sparing)
                if not self._is_fixed:
                    obstacles[row] = obstacle(leader.step.epoch, leader.state)
            if self._coasting.is_too_long(settings):
                outcome[row] = Outcome.COASTED_TOO_LONG

        pause()
        rows, steps = np.array(list(taken), int), [x.step for x in taken.values()]
        track, factors = Track.blank(outcome), np.ones(len(outcome))
        for run in by_hypothesis(steps):
            found, factors[rows[run]] = self._track(list(taken.values())[run])
            put(track, rows[run], found)
        track = with_outcomes(track, outcome, settings)
        sensors = list(slots[-1].windows or ()) if slots[-1] else []
        reports = source_reports(steps, rows, len(outcome), sensors)
        solutions = solutions._replace(filtered=track, sources=reports, obstacle=obstacles)
        if any(slots):
            solutions = self._with_sensors(solutions, slots, taken, factors)
        return Filtered(solutions, settings, outcome, rows)

    def _advance(
        self, epochs: LinearisedEpochs, row: int, dt_s: float, slot: Slot | None, *, has_fix: bool
    ) -> Hypothesis | None:
        """Bring the hypotheses to an epoch, and tell which then leads."""
        leader, unaided_s = self._leader if dt_s > 0 else None, dt_s if dt_s > 0 else math.nan
        interval = _interval(epochs.snapshot, row, dt_s, slot, leader)
        if leader:
            before_s = leader.unaided_s
            leader.advance(interval, partial(epochs.epoch_near, row, dt_s))
            unaided_s, self.yaw_rad = leader.unaided_s - before_s, leader.yaw_rad
        self._coasting = Coasting(0.0, 0.0) if has_fix else self._coasting.after(dt_s, unaided_s)
        if not leader or _is_lost(leader.step):
            interval = _interval(epochs.snapshot, row, 0.0, slot, None)
            leader = _placed(Hypothesis(self.yaw_rad), epochs, row, interval) if has_fix else None
            self._alternative = None
        elif not self._is_fixed:
            self._challenge(leader, epochs, row, interval)
        if leader and self._history is not None:
            self._history.append(leader.step)
        if (other := self._alternative) and other.has_won:
            if self._history is not None:
                count = min(len(other.steps), len(self._history))
                self._history[-count:] = list(other.steps)[-count:]
            leader, self._alternative = other.hypothesis, None
        elif other and other.has_lost:
            self._alternative = None
        self._leader = leader
        return leader

    def _challenge(
        self, leader: Hypothesis, epochs: LinearisedEpochs, row: int, interval: Interval
    ) -> None:
        """Advance the alternative, unless a new one from this epoch's fix has more evidence."""
        steps, signals = [leader.step], epochs.snapshot.solutions.signals
        if other := self._alternative:
            other.hypothesis.advance(interval, partial(epochs.epoch_near, row, interval.dt_s))
            other.compare(leader.step)
            steps.append(other.hypothesis.step)
        if all(fix_fits_better(signals, row, step) for step in steps):
            newcomer = Alternative(_placed(leader.clone(), epochs, row, interval), leader.step)
            if not other or newcomer.evidence > other.evidence:
                self._alternative = newcomer

    def _take(self, leader: Hypothesis, sparing: bool) -> _Taken:
        step = leader.step
        integers = self._resolver.resolve(step.epoch, leader.state, sparing=sparing)
        self._is_fixed = bool(integers and integers.is_fixed)
        if self._is_fixed:
            self._alternative = None  # whatever the ranges say
        apart_m = self._alternative.separation_m if self._alternative else np.zeros(3)
        clone = leader.clone() if step.sensors else None
        return _Taken(step, integers, step.epoch.axes @ apart_m, self._coasting, clone)

    def _track(self, taken: list[_Taken]) -> tuple[Track, Array]:
        """The track of one hypothesis's steps, and its variance factors."""
        steps, apart_m = [x.step for x in taken], np.array([x.separation_m for x in taken])
        number = steps[0].hypothesis
        self._fit = {number: (fit := running_fit(steps, self._fit.get(number)))}
        return track_of(steps, [x.integers for x in taken], fit, apart_m), fit.variance_factor

    def _with_sensors(
        self, block: Solutions, slots: Slots, taken: dict[int, _Taken], factors: Array
    ) -> Solutions:
        """Add the sensors' reports and the poses, and start the output predictor anew."""
        reports: dict[str, list[Any]] = {}
        poses: list[Any] = [None] * len(slots)
        for row, slot in enumerate(slots):
            if not (slot and slot.windows):
                continue
            own = taken.get(row)
            for name, window in slot.windows.items():
                report = SENSORS[name].report(window, own and own.step.update.state, factors[row])
                reports.setdefault(name, [None] * len(slots))[row] = report
            if block.best.outcome[row] != Outcome.OUT_OF_ORDER.value:
                poses[row] = self._fused and partial(poses_between, self._fused, slot)
                self._fused = None
            if own and own.clone and block.best.has_fix[row]:
                published = block.best.ecef_m[row], block.best.covariance_m2[row], factors[row]
                self._fused = Fused(own.clone, slot.end, own.coasting, *published)
        self.predictor = self._fused and OutputPredictor(self._fused)
        return block._replace(sensors=reports, poses=poses)


def _interval(
    snapshot: Snapshot, row: int, dt_s: float, slot: Slot | None, last: Hypothesis | None
) -> Interval:
    rates_mps, covariance = snapshot.velocity.state_mps[row], snapshot.velocity.covariance[row]
    return Interval(
        dt_s=dt_s,
        end=slot.end if slot else Instant(0, 0),
        windows=(slot and slot.windows) or {},
        settings=snapshot.settings,
        axes=last.axes if last else snapshot.sight.axes[row],
        rates_mps=rates_mps if covariance.trace() < TUNING.broken_doppler_mps**2 else None,
        rates_covariance=covariance,
    )


def _placed(
    hypothesis: Hypothesis, epochs: LinearisedEpochs, row: int, interval: Interval
) -> Hypothesis:
    solutions = epochs.snapshot.solutions
    fix_m, clock_m = solutions.fix.ecef_m[row], solutions.quality.clock_bias_m[row : row + 1]
    hypothesis.place(fix_m, clock_m, interval, partial(epochs.epoch_near, row, 0.0))
    return hypothesis


def _is_lost(step: Step) -> bool:
    state = step.update.state
    variance_m2 = step.update.predicted_covariance.diagonal()[state.at(POSITION)].sum()
    is_finite = math.isfinite(step.update.correction.error @ state.covariance.diagonal())
    return not (variance_m2 < TUNING.lost_sigma_m**2 and is_finite)
