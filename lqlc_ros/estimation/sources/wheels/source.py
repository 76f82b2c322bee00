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
from lqlc_ros.estimation.sources.clock_check import PERIOD_NS, ClockCheck, antenna_speed_mps
from lqlc_ros.estimation.sources.gnss.epoch import Epoch, has_enough
from lqlc_ros.estimation.sources.inertial import model as inertial
from lqlc_ros.estimation.sources.interface import Twist
from lqlc_ros.estimation.sources.learnt import Estimate, FirstGuesses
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
    clocks: Clocks
    is_gyro: bool
    has_heading: bool = False
    may_find: bool = False  # a heading; one that is found between epochs would come and go
    twist: Twist | None = None
    height_m: float = 0.0  # of the antenna
    turn_rad: float = 0.0  # in the step, also while the odometry is not used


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
        self._speedometer, self._guesses = Speedometer(), FirstGuesses()
        self._stored_scale: Estimate | None = None  # until it has been used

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
        self._follow_sensors(state, window)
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
        status = Status(
            state=found,
            clocks=clocks,
            is_gyro=window.is_gyro,
            has_heading=self._has_heading,
            may_find=bool(epoch),
            twist=motion.twist if motion else None,
            height_m=window.lever_arm_m[2] if window.lever_arm_m else 0.0,
            turn_rad=motion.turn_rad if motion else 0.0,
        )
        state.label(FORWARD, status)
        return measured

    def _follow_sensors(self, state: State, window: Window) -> None:
        if last := state.labels.get(FORWARD):
            is_disputed = last.state >= OdometryState.SLIPPING
            self._guesses = self._guesses.reviewed(state, is_disputed=is_disputed)
        # Stored values apply once static TF has shown the robot to be the same.
        is_recalled = self._last and window.stored and not self._last.stored
        new = dict(model.follow_sensors(state, window, None if is_recalled else self._last))
        if model.WHEEL_OFFSET in new and (scale := window.stored.get(WHEEL_SCALE)):
            self._stored_scale = scale.aged(WHEEL_SCALE)
        if inertial.ATTITUDE in state and WHEEL_SCALE not in state:
            state.add(WHEEL_SCALE, np.ones(1), TUNING.scale_sigma)
            new[WHEEL_SCALE] = WHEEL_SCALE
        self._guesses, self._last = self._guesses.taken(state, new, window.stored), window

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
            has_satellites = bool(epoch and has_enough(epoch.signals.sat))
            self._speedometer, measured = self._speedometer.after(
                state, interval, window, has_satellites=has_satellites
            )
            found = self._speedometer.fault
        state.label(FORWARD, Status(found, clocks, window.is_gyro))
        return measured

    def _check_clocks(self, interval: Interval, epoch: Epoch | None, window: Window) -> Clocks:
        if epoch and self._clock.is_due(interval.end.gps_ns):
            end_ns = interval.end.stamp_ns(window.is_gps_time)
            now = (x.between(end_ns) for x in (window.velocity_mps, window.yaw_rate_radps))
            speed_mps = antenna_speed_mps(*map(abs, now))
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
        measured = _measurement(interval, state, motion, antenna)
        # The stored scale waits until it is needed, when the satellites have had their say on it.
        is_outage = not (has_enough(epoch.signals.sat) if epoch else interval.starts_at_epoch)
        if self._stored_scale and self._has_heading and is_outage:
            measured, self._stored_scale = _with_scale(measured, state, self._stored_scale), None
        return found, measured

    def review(self, epoch: Epoch, state: State, residual: Array | None) -> None:
        """See `SensorSource.review`."""
        if not (expected := self._expected):
            return
        if residual is None:
            jacobian = propagation.step_jacobian(state, epoch.axes[:2])
            moved_m = sum(values @ state[name] for name, values in jacobian.items())
            seen_m = Level(np.asarray(moved_m), state.predicted_covariance(jacobian, 2))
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


def _with_scale(rows: Measurement, state: State, scale: Estimate) -> Measurement:
    """Add a stored scale. It is the length of `FORWARD`, and is left out if that is another."""
    length, variance = model.scale(state)
    sigma = math.sqrt(variance + scale.sigma[0] ** 2)
    if abs(scale.value[0] - length) > TUNING.stored_sigmas * sigma:
        return rows
    jacobian = {key: np.pad(x, ((0, 1), (0, 0))) for key, x in rows.jacobian.items()}
    jacobian[VEHICLE][-1, :2] = state[FORWARD] / length
    return rows._replace(
        innovation=np.append(rows.innovation, scale.value[0] - length),
        jacobian=jacobian,
        scale=np.append(rows.scale, scale.sigma[0] / math.sqrt(LOGISTIC_VARIANCE)),
    )
