# SPDX-License-Identifier: Apache-2.0
"""The integral of wheel speed and yaw rate, which measures the displacement."""

import cmath
import copy
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation import interface as propagation
from lqlc_ros.estimation.propagation.interface import POSITION, TURN, VELOCITY, Interval
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.clock_check import PERIOD_NS, ClockCheck
from lqlc_ros.estimation.sources.gnss.epoch import Epoch, has_enough
from lqlc_ros.estimation.sources.inertial import model as inertial
from lqlc_ros.estimation.sources.interface import Twist
from lqlc_ros.estimation.sources.stream import shifted_ns
from lqlc_ros.estimation.sources.wheels import model
from lqlc_ros.estimation.sources.wheels.model import FORWARD, GYRO, VEHICLE, AntennaMotion
from lqlc_ros.estimation.sources.wheels.monitor import Agreement, Level, Scrub, TurnCheck
from lqlc_ros.estimation.sources.wheels.preintegration import Preintegrated, Rate, preintegrate
from lqlc_ros.estimation.sources.wheels.samples import Window
from lqlc_ros.estimation.sources.wheels.speed import WHEEL_SCALE, Speedometer
from lqlc_ros.estimation.sources.wheels.status import Clocks, OdometryState
from lqlc_ros.estimation.sources.wheels.tuning import TUNING
from lqlc_ros.gnss.constants import Array

NAME = 'odometry'
_LEVEL_STEP, _LEVEL_VELOCITY = slice(0, 2), slice(3, 5)


class Status(NamedTuple):
    """What the odometry did in a step; the label of `FORWARD`."""

    state: OdometryState
    has_heading: bool
    may_find: bool  # one; between epochs that would make it come and go
    twist: Twist | None
    height_m: float  # of the antenna
    clocks: Clocks


class _Expected(NamedTuple):
    motion: Preintegrated
    antenna: AntennaMotion
    covariance: Array  # of the latter
    forward: complex
    yaw_variance: float

    def level(self, rows: slice) -> Level:
        return Level(self.antenna.values[rows], self.covariance[rows, rows])


class WheelSource:
    """Owns the vehicle's blocks, and steps aside when the satellites contradict it."""

    blocks: Collection[str] = (*VEHICLE, TURN, WHEEL_SCALE)

    def __init__(self) -> None:
        """Start with no blocks."""
        self._last: Window | None = None
        self._agreement, self._scrub, self._turns = Agreement(), Scrub(), TurnCheck()
        self._clock, self._has_heading = ClockCheck(), False
        self._expected: _Expected | None = None  # in this step
        self._speedometer = Speedometer()

    def __copy__(self) -> 'WheelSource':
        """Make a twin with monitors of its own."""
        twin = WheelSource.__new__(WheelSource)
        vars(twin).update(vars(self))
        vars(twin).update({x: copy.copy(vars(self)[x]) for x in ('_agreement', '_scrub', '_turns')})
        return twin

    def measure(self, interval: Interval, epoch: Epoch | None, state: State) -> Measurement | None:
        """See `SensorSource.measure`."""
        window: Window = interval.windows[NAME]
        self._expected = None
        if self._last and not interval.dt_s:
            return None
        if self._last and self._last.is_gyro != window.is_gyro:
            self._turns, self._clock = TurnCheck(), ClockCheck()
        model.follow_sensors(state, window, self._last)
        self._last = window
        if inertial.ATTITUDE in state:
            return self._tell_speed(interval, epoch, state, window)
        motion, fault = self._preintegrate(interval, epoch, state, window)
        clocks = self._check_clocks(interval, epoch, window)
        if motion and any(clocks):
            fault = OdometryState.OTHER_TIME
        if fault or self._agreement.has_lasted:
            model.forget_heading(state)
            self._has_heading = False
            if (fault or self._agreement.fault).spoils_gyro:
                model.forget_gyro(state, window)
        found, measured = fault or OdometryState.SEEKING_HEADING, None
        if motion and not fault:
            found, measured = self._follow(interval, epoch, state, motion)
        else:
            state.drop(TURN)
        height_m = window.lever_arm_m[2] if window.lever_arm_m else 0.0
        twist = motion and motion.twist
        state.label(FORWARD, Status(found, self._has_heading, bool(epoch), twist, height_m, clocks))
        return measured

    def _tell_speed(
        self, interval: Interval, epoch: Epoch | None, state: State, window: Window
    ) -> Measurement | None:
        """Leave the turns to the IMU, whose attitude also says which way the wheels go."""
        model.forget_heading(state)
        state.drop(TURN)
        self._turns.interrupt()
        self._has_heading, measured = False, None
        clocks = Clocks(self._check_clocks(interval, epoch, window).speed_s, 0.0)
        if not window.velocity_mps.reaches(interval.end.stamp_ns(window.is_gps_time)):
            found = window.absence
        elif any(clocks):
            found = OdometryState.OTHER_TIME
        else:
            self._speedometer, measured = self._speedometer.after(
                state,
                interval,
                window,
                has_satellites=bool(epoch and has_enough(epoch.signals.sat)),
            )
            found = self._speedometer.fault
        status = Status(found, False, False, None, 0.0, clocks)
        state.label(FORWARD, status)
        return measured

    def _check_clocks(self, interval: Interval, epoch: Epoch | None, window: Window) -> Clocks:
        if epoch and self._clock.is_due(interval.end.gps_ns):
            end_ns = interval.end.stamp_ns(window.is_gps_time)
            speed_mps = abs(window.velocity_mps.between(end_ns))
            rate_radps = window.yaw_rate_radps.between(end_ns - PERIOD_NS // 2).real
            self._clock = self._clock.after(epoch, interval.end.gps_ns, speed_mps, rate_radps)
        return Clocks(self._clock.speed_offset_s, self._clock.turn_offset_s)

    def _preintegrate(
        self, interval: Interval, epoch: Epoch | None, state: State, window: Window
    ) -> tuple[Preintegrated | None, OdometryState]:
        end_ns, dt_s = interval.end.stamp_ns(window.is_gps_time), interval.dt_s
        if not window.reaches(end_ns):
            self._turns.interrupt()
            return None, window.absence
        if not dt_s:
            return None, OdometryState.IN_USE
        wheels = Rate.of(window.velocity_mps, shifted_ns(end_ns, *state[model.WHEEL_OFFSET]), dt_s)
        gyro = Rate.of(window.yaw_rate_radps, shifted_ns(end_ns, *state[model.GYRO_OFFSET]), dt_s)
        bias_variance, scrub = state.covariance_of(GYRO)[0, 0], self._scrub.rad2_per_m
        motion = preintegrate(wheels, gyro, dt_s, state[GYRO], bias_variance, scrub)
        self._turns.turn(motion.raw_turn_rad, dt_s)
        if epoch:
            self._turns.compare(epoch, motion, window.lever_arm_m)
        return motion, self._turns.fault

    def _follow(
        self, interval: Interval, epoch: Epoch | None, state: State, motion: Preintegrated
    ) -> tuple[OdometryState, Measurement | None]:
        model.turn(state, motion)
        antenna, variance = model.antenna_motion(state, motion), model.yaw_variance(state)
        self._has_heading = model.is_known(variance, was_known=self._has_heading)
        if epoch:
            spread = antenna.jacobian @ state.covariance_of(VEHICLE) @ antenna.jacobian.T
            spread += np.diag(antenna.variance)
            self._expected = _Expected(motion, antenna, spread, complex(*state[FORWARD]), variance)
            expected_mps = self._expected.level(_LEVEL_VELOCITY)
            is_admitted = self._agreement.admits(epoch, expected_mps, has_jumped=motion.has_jumped)
        elif not (is_admitted := not self._agreement.fault):
            return self._agreement.fault, None
        is_placed = self._has_heading or motion.is_at_rest
        found = OdometryState.IN_USE if is_placed else OdometryState.SEEKING_HEADING
        if not is_admitted:
            return found, None
        if is_placed:
            moved_m2 = TUNING.path_walk_m**2 * motion.distance_m / interval.dt_s
            state.set_process(POSITION, math.sqrt(moved_m2 + TUNING.rest_walk_m**2))
        # Too tight a prediction would bend the calibration in a turn.
        propagation.allow_manoeuvre(state, interval, TUNING.fault_sigmas * antenna.change_mps)
        return found, _measurement(interval, state, motion, antenna)

    def review(self, epoch: Epoch, state: State, residual: Array | None) -> None:
        """See `SensorSource.review`."""
        if not (expected := self._expected):
            return
        if residual is None:
            axes, jacobian = epoch.axes[:2], propagation.step_jacobian(state, epoch.axes[:2])
            rows = state.dense(jacobian, np.zeros((len(axes), len(state.covariance))))
            moved_m = sum(values @ state[name] for name, values in jacobian.items())
            seen_m = Level(np.asarray(moved_m), rows @ state.covariance @ rows.T)
            length_m = expected.antenna.length_m
            self._agreement.judge(epoch, expected.level(_LEVEL_STEP), length_m, seen_m)
            if fault := self._agreement.fault:
                state.label(FORWARD, state.labels[FORWARD]._replace(state=fault))
            return
        self._agreement.note_fused(residual[_LEVEL_STEP])
        if self._has_heading:
            corrected_rad = cmath.phase(complex(*state[FORWARD]) / expected.forward)
            way_m = expected.motion.distance_m + TUNING.scrub_m * abs(expected.motion.turn_rad)
            expected_rad2 = expected.yaw_variance - model.yaw_variance(state)
            self._scrub.follow(epoch, corrected_rad, expected_rad2, way_m)


def _measurement(
    interval: Interval, state: State, motion: Preintegrated, antenna: AntennaMotion
) -> Measurement:
    """Say that the state's motion less the odometry's is zero, and at rest what the bias is."""
    rest_radps = motion.raw_turn_rad / interval.dt_s if motion.is_at_rest else 0.0
    count = 6 + bool(rest_radps)
    by_step, by_velocity = np.zeros((2, count, 3))
    by_step[:3] = by_velocity[3:6] = interval.axes
    jacobian = propagation.step_jacobian(state, by_step) | {VELOCITY: by_velocity}
    innovation = np.append(antenna.values, rest_radps - state[GYRO][0])[:count]
    innovation -= sum(values @ state[name] for name, values in jacobian.items())
    jacobian[VEHICLE] = np.vstack([-antenna.jacobian, np.eye(1, len(state[VEHICLE]), 2)])[:count]
    variance = np.append(antenna.variance, motion.mean_rate_variance)[:count]
    variance[3:6] += TUNING.velocity_sigma_mps**2
    return Measurement(innovation, jacobian, np.sqrt(variance / LOGISTIC_VARIANCE), TWO_SIDED)
