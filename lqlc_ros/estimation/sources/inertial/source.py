# SPDX-License-Identifier: Apache-2.0
"""The IMU in one hypothesis: it aligns, navigates, and steps aside when it is contradicted."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import (
    CONTRADICTED,
    KNOWN_YAW,
    POSITION,
    VELOCITY,
    Interval,
    loosen,
)
from lqlc_ros.estimation.sources.clock_check import ClockCheck
from lqlc_ros.estimation.sources.gnss.epoch import Epoch, has_enough
from lqlc_ros.estimation.sources.inertial import alignment, constraints, model
from lqlc_ros.estimation.sources.inertial.agreement import Agreement, compare
from lqlc_ros.estimation.sources.inertial.constraints import Rolling, Standstill
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE, INERTIAL, Motion
from lqlc_ros.estimation.sources.inertial.monitor import AxisCheck, ForceCheck
from lqlc_ros.estimation.sources.inertial.status import ImuFlaw, ImuState
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.window import NAME, Window
from lqlc_ros.estimation.sources.learnt import FirstGuesses
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.gnss.constants import Array


class Status(NamedTuple):
    """What the IMU did in a step; the label `NAME`."""

    state: ImuState
    flaws: ImuFlaw
    aligning: State | None  # has the IMU's blocks while the main state does not
    is_at_rest: bool
    is_wheeled: bool
    axes: Array
    axis_check: AxisCheck
    clock_offset_s: float


class InertialSource:
    """Keeps the IMU's blocks in a state of its own until the yaw is known."""

    blocks: Collection[str] = INERTIAL

    def __init__(self) -> None:
        """Start with no blocks."""
        self._aligning: State | None = None
        self._motion: Motion | None = None  # the last step's
        self._setup: tuple[object, ...] = ()
        self._is_wheeled, self._guesses = False, FirstGuesses()
        self._agreement, self._standstill, self._rolling = Agreement(), Standstill(), Rolling()
        self._force_check, self._axis_check, self._clock = ForceCheck(), AxisCheck(), ClockCheck()

    def measure(self, interval: Interval, epoch: Epoch | None, state: State) -> Measurement | None:
        """See `SensorSource.measure`. The propagator has moved any blocks that the state has."""
        state.label(CONTRADICTED, None)
        if NAME in state.labels and not interval.dt_s:
            return None
        window: Window = interval.windows[NAME]
        self._follow_setup(interval, state, window)
        motion = self._read(interval, state)
        if ATTITUDE in state and motion and epoch:
            compare(state, epoch)
        found, measured = self._check(interval, epoch, state, motion), None
        if found.is_used and motion:
            measured = self._step(interval, epoch, state, motion)
            if ATTITUDE not in state:
                is_doubted = self._agreement.is_on_probation or self._agreement.failures > 1
                found = ImuState.DISAGREES if is_doubted else ImuState.SEEKING_HEADING
        elif motion:
            self._forget(state, interval)
        else:
            self._lose_attitude(state, interval.axes)
        self._motion = motion
        flaws = motion.reading.flaws if motion else ImuFlaw(0)
        if ATTITUDE in state and constraints.is_misaligned(state):
            flaws |= ImuFlaw.MISALIGNED
        status = Status(
            state=found,
            flaws=flaws,
            aligning=self._aligning,
            is_at_rest=self._standstill.is_at_rest and found.is_used,
            is_wheeled=self._is_wheeled,
            axes=interval.axes,
            axis_check=self._axis_check,
            clock_offset_s=self._clock.imu_offset_s,
        )
        state.label(NAME, status)
        return measured

    def review(self, epoch: Epoch, state: State, residual: Array | None) -> None:  # noqa: ARG002
        """See `SensorSource.review`."""
        own, is_miss = self._aligning, state.labels[CONTRADICTED]
        if own and self._motion and epoch.dt_s and has_enough(epoch.signals.sat):
            is_miss = alignment.follow(own, epoch, state) > TUNING.fault_sigmas
        if is_miss or (is_miss is not None and not self._standstill.is_at_rest):  # rest fits all
            self._agreement = self._agreement.after(epoch.dt_s, is_miss)

    def _follow_setup(self, interval: Interval, state: State, window: Window) -> None:
        is_wheeled = interval.settings.vehicle_type == 'wheeled' or 'odometry' in interval.windows
        if (setup := (window.mounting._replace(missing=()), is_wheeled)) != self._setup:
            self._setup, self._is_wheeled = setup, is_wheeled
            self._forget(state, interval)

    def _forget(self, state: State, interval: Interval) -> None:
        # This step's prediction is the IMU's, and only a Doppler velocity will have challenged it.
        if ATTITUDE in state and interval.rates_mps is None:
            loosen(state, STANDARD_GRAVITY_MPS2 * interval.dt_s, interval.dt_s)
        state.drop(*INERTIAL)
        self._aligning, self._standstill, self._rolling = None, Standstill(), Rolling()

    def _lose_attitude(self, state: State, axes: Array) -> None:
        """Keep only the calibration, until samples come again."""
        if own := state if ATTITUDE in state else self._aligning:
            self._aligning = alignment.set_aside(own, axes)
            self._aligning.label(ATTITUDE, None)
        state.drop(*INERTIAL)
        self._standstill = Standstill()

    def _read(self, interval: Interval, state: State) -> Motion | None:
        if ATTITUDE not in state:
            return model.read(self._aligning or State(), interval)
        motion: Motion = state.labels[ATTITUDE]
        return None if motion is self._motion else motion

    def _check(
        self, interval: Interval, epoch: Epoch | None, state: State, motion: Motion | None
    ) -> ImuState:
        """Look for faults in the samples themselves."""
        window: Window = interval.windows[NAME]
        if motion:
            self._force_check = self._force_check.after(motion.reading)
        if not motion or self._force_check.fault:
            self._axis_check = self._axis_check.interrupted()
            return self._force_check.fault if motion else window.idle_state
        self._axis_check = self._axis_check.after(motion, window, epoch)
        if epoch and self._clock.is_due(end_ns := interval.end.gps_ns):
            felt = self._force_check.turn_and_surge(motion.reading)
            self._clock = self._clock.after(epoch, end_ns, math.nan, *felt)
        if ATTITUDE in state and not self._agreement.failures:
            return ImuState.IN_USE  # the filter is the finer test
        # A vehicle that moves sideways does not turn with its course, so that proves less.
        is_late = self._clock.imu_offset_s and ATTITUDE not in state and self._agreement.failures
        return self._axis_check.fault or (ImuState.OTHER_TIME if is_late else ImuState.IN_USE)

    def _step(
        self, interval: Interval, epoch: Epoch | None, state: State, motion: Motion
    ) -> Measurement | None:
        if self._agreement.has_failed:
            self._agreement = self._agreement.restarted(was_navigating=ATTITUDE in state)
            self._forget(state, interval)
        if ATTITUDE not in state:
            self._align(interval, epoch, state, motion)
        elif max(alignment.attitude_variances(state, interval.axes)) > TUNING.lost_heading_rad**2:
            self._aligning = alignment.set_aside(state, interval.axes)
            state.drop(*INERTIAL)
        if not interval.dt_s:
            return None
        own = self._aligning or state
        self._guesses = self._guesses.reviewed(own, is_disputed=False)
        if own is state:
            _set_walk(state, epoch)
        self._standstill = self._standstill.after(own, state, epoch, interval.dt_s)
        if self._standstill.is_at_rest and not self._agreement.is_on_probation:
            if own is state:
                return constraints.at_rest(state).measurement()
            alignment.take(own, constraints.at_rest(own).measurement())
            state.set_process(POSITION, TUNING.rest_walk_m)
            return constraints.holding_still(state)
        if own is state and self._is_wheeled:
            self._rolling, measured = self._rolling.after(state, epoch, interval.dt_s)
            return measured
        return None

    def _align(self, interval: Interval, epoch: Epoch | None, state: State, motion: Motion) -> None:
        own, axes, window = self._aligning, interval.axes, interval.windows[NAME]
        if not own:
            own = model.started(window.mounting, interval.settings, is_wheeled=self._is_wheeled)
            stored = {} if self._agreement.failures else window.mounting.stored
            self._guesses = FirstGuesses().taken(own, model.STORED_NAMES, stored)
        if not own.labels.get(ATTITUDE):
            self._aligning = alignment.levelled(own, motion, axes)
            return
        told_rad, variance = state.labels.get(KNOWN_YAW, (math.nan, math.inf))
        is_told = epoch and variance < TUNING.told_heading_rad**2 and not self._agreement.failures
        if is_told:
            own = alignment.facing(own, axes, told_rad, variance)
        own = alignment.advanced(own, motion, state[POSITION])
        tilt_variance, yaw_variance = alignment.attitude_variances(own, axes)
        if tilt_variance > TUNING.lost_tilt_rad**2:
            self._aligning = alignment.levelled(own, motion, axes)
        elif yaw_variance > TUNING.lost_heading_rad**2:
            self._aligning = alignment.set_aside(own, axes)
        elif found := own if is_told else self._found(own, epoch):
            alignment.hand_over(found, state)
            self._aligning = None
        else:
            self._aligning = own

    def _found(self, own: State, epoch: Epoch | None) -> State | None:
        # A velocity from ranges alone lags in a turn, and would give a yaw that is far off.
        if epoch and (epoch.has_doppler or np.isfinite(epoch.signals.phase_m).any()):
            return alignment.aligned(own, epoch.axes) if self._agreement.is_settled else None
        return None


def _set_walk(state: State, epoch: Epoch | None) -> None:
    """Let the position follow the satellites' errors, as fast as they change."""
    is_uncorrected = epoch and has_enough(epoch.signals.sat) and not epoch.base
    walk_m = TUNING.path_walk_m if is_uncorrected else TUNING.corrected_path_walk_m
    walk_m2 = walk_m**2 * math.hypot(*state[VELOCITY]) + TUNING.rest_walk_m**2
    state.set_process(POSITION, math.sqrt(walk_m2))
