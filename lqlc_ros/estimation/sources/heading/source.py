# SPDX-License-Identifier: Apache-2.0
"""The vehicle's attitude in the state, and the heading samples that measure its yaw."""

import cmath
import copy
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import Key, State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import TURN, VELOCITY, Interval
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.clock_check import PERIOD_NS, ClockCheck
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.heading.monitor import Course, CourseCheck, is_miss
from lqlc_ros.estimation.sources.heading.samples import HeadingState
from lqlc_ros.estimation.sources.heading.tuning import TUNING
from lqlc_ros.estimation.sources.heading.window import Reading, Window
from lqlc_ros.estimation.sources.inertial import model as inertial
from lqlc_ros.estimation.sources.inertial.pose import attitude
from lqlc_ros.estimation.sources.learnt import FirstGuesses
from lqlc_ros.estimation.sources.stream import shifted_ns
from lqlc_ros.estimation.sources.wheels.model import FORWARD
from lqlc_ros.estimation.sources.wheels.sensor import Wheels
from lqlc_ros.geometry.rotations import rotation_matrix, yaw_rad
from lqlc_ros.gnss.constants import Array

NAME = 'heading'
# From the vehicle's axes to ENU. It is level, and is there only while the heading is known.
ATTITUDE, YAW_RATE = 'attitude', 'yaw_rate'
BIAS = 'heading_bias'  # in sigmas of the sample
TIME_OFFSET = 'heading_time_offset'
STORED_NAMES = {TIME_OFFSET: 'heading_time_offset_s'}
_UP = np.array([0.0, 0.0, 1.0])


class Status(NamedTuple):
    """What the sensor did in a step; the label `NAME`."""

    state: HeadingState
    is_refuted: bool  # by the course; the attitude then only follows the samples, for the monitor
    has_gyro: bool
    shown_offset_deg: float
    clock_offset_s: float
    lever_arm_m: tuple[float, ...] | None
    axes: Array


class HeadingSource:
    """Shares only the gyro's turn with the wheels, so a wrong heading moves no position.

    Beside an IMU that navigates it measures that yaw, for as long as the two agree.
    """

    blocks: Collection[str] = ATTITUDE, YAW_RATE, BIAS, TIME_OFFSET

    def __init__(self) -> None:
        """Start with no blocks."""
        self._check, self._offset_deg = CourseCheck(), 0.0
        self._reading: Reading | None = None  # the last step's, if it was valid
        self._checked_ns, self._has_gyro = 0, False
        self._clock = ClockCheck()
        self._jumped_s = 0.0  # for how long the gyro has contradicted the samples

    def __copy__(self) -> 'HeadingSource':
        """Make a twin with a monitor of its own."""
        twin = HeadingSource.__new__(HeadingSource)
        vars(twin).update(vars(self), _check=copy.copy(self._check))
        return twin

    def measure(self, interval: Interval, epoch: Epoch | None, state: State) -> Measurement | None:
        """See `SensorSource.measure`."""
        window: Window = interval.windows[NAME]
        self._propagate(interval, state)
        self._check_clock(interval, epoch, window)
        end_ns = shifted_ns(interval.end.stamp_ns(window.is_gps_time), *state[TIME_OFFSET])
        last, reading = self._reading, window.reading(end_ns, self._offset_deg)
        self._reading = measured = None
        if not reading:
            found = window.absence
        elif self._clock.turn_offset_s:
            found, self._check = HeadingState.OTHER_TIME, CourseCheck()
            _forget(state)
        elif math.isnan(reading.yaw_rad):
            found = HeadingState.INVALID
        else:
            self._reading, found = reading, self._check.fault
            if not last or last.stamp_ns != reading.stamp_ns:
                since_s = abs(reading.stamp_ns - last.stamp_ns) * 1e-9 if last else 0.0
                measured = self._take(state, reading, since_s)
            if not found and self._jumped_s >= TUNING.lasting_s:
                found = HeadingState.DISTURBED
        if not measured and yaw_variance(state) > TUNING.lost_sigma_rad**2:
            _forget(state)
        shown_deg = self._offset_deg - math.degrees(self._check.difference_rad)
        status = Status(
            state=found,
            is_refuted=bool(self._check.fault),
            has_gyro=self._has_gyro,
            shown_offset_deg=(shown_deg + 180) % 360 - 180,
            clock_offset_s=self._clock.turn_offset_s,
            lever_arm_m=window.mounting.lever_arm_m,
            axes=interval.axes,
        )
        state.label(NAME, status)
        return measured

    def _check_clock(self, interval: Interval, epoch: Epoch | None, window: Window) -> None:
        if not interval.settings.heading_check_course:
            self._clock = ClockCheck()
        elif epoch and self._clock.is_due(interval.end.gps_ns):
            end_ns = interval.end.stamp_ns(window.is_gps_time)
            now, before = (window.facing.between(x) for x in (end_ns, end_ns - PERIOD_NS))
            rate_radps = cmath.phase(now * before.conjugate()) / (PERIOD_NS * 1e-9)
            self._clock = self._clock.after(epoch, interval.end.gps_ns, math.nan, rate_radps)

    def _propagate(self, interval: Interval, state: State) -> None:
        if TIME_OFFSET not in state:
            state.add(TIME_OFFSET, np.zeros(1), TUNING.time_offset_sigma_s)
            FirstGuesses().taken(state, STORED_NAMES, interval.windows[NAME].mounting.stored)
        elif self._check.fault and not state.labels[NAME].is_refuted:
            _forget(state)  # lest the samples reach the gyro's errors through old correlations
            if inertial.ATTITUDE in state and self._jumped_s < TUNING.lasting_s:
                inertial.doubt_yaw(state, interval.axes)  # it may be theirs
        if self._offset_deg != interval.settings.heading_offset_deg:
            self._check, self._offset_deg = CourseCheck(), interval.settings.heading_offset_deg
            _forget(state)
        is_inertial = inertial.ATTITUDE in state
        self._has_gyro = (is_inertial or TURN in state) and not self._check.fault
        if ATTITUDE in state and interval.dt_s:
            if self._has_gyro and is_inertial:
                _turn_with_imu(state, interval.axes)
            elif self._has_gyro:
                state.add(YAW_RATE, np.array([state.labels[TURN]]), 0.0)
                _turn(state, TURN, 1.0, TUNING.turn_walk_rad**2 * abs(state[TURN][0]))
            else:
                _turn_at_own_rate(state, interval.dt_s)

    def _take(self, state: State, reading: Reading, since_s: float) -> Measurement | None:
        """Leave a sample out if the gyro has seen no such turn, unless the course bears it out."""
        if ATTITUDE in state:
            measured = _measurement(state, reading, has_gyro=self._has_gyro)
            variance = state.predicted_covariance(measured.jacobian, 1)[0, 0]
            variance += measured.scale[0] ** 2 * LOGISTIC_VARIANCE
            if not is_miss(measured.innovation[0], variance):
                self._jumped_s = 0.0
                return measured
            self._jumped_s += since_s
            is_overruled = self._jumped_s >= 2 * TUNING.lasting_s and self._check.is_confirmed
            if self._has_gyro and (inertial.ATTITUDE in state or not is_overruled):
                return None
        self._jumped_s = 0.0
        _start(state, reading)
        return _measurement(state, reading, has_gyro=False)

    def review(self, epoch: Epoch, state: State, residual: Array | None) -> None:  # noqa: ARG002
        """See `SensorSource.review`."""
        reading = self._reading
        if not epoch.settings.heading_check_course:
            self._check = CourseCheck()
        elif reading and reading.stamp_ns != self._checked_ns and ATTITUDE in state:
            since_s = abs(reading.stamp_ns - self._checked_ns) * 1e-9
            self._checked_ns, rate_radps = reading.stamp_ns, state[YAW_RATE][0]
            course = _course(epoch, state, rate_radps)
            if course.variance < TUNING.vague_course_rad**2:
                variance = 2 * reading.sigma_rad**2 + _aging_variance(reading)
                variance += (rate_radps * TUNING.time_offset_sigma_s) ** 2
                now_rad = reading.yaw_rad + rate_radps * reading.age_s
                self._check.compare(now_rad, variance, course, since_s)


def yaw_variance(state: State) -> float:
    """The filter's own; infinite with no heading."""
    return state.covariance_of(ATTITUDE)[2, 2] if ATTITUDE in state else math.inf


def _forget(state: State) -> None:
    state.drop(ATTITUDE, YAW_RATE, BIAS)


def _start(state: State, reading: Reading) -> None:
    """Face the way of a sample, with a prior so loose that the sample may still be measured."""
    state.add(ATTITUDE, rotation_matrix(_UP * reading.yaw_rad), _UP)
    state.add(YAW_RATE, np.zeros(1), TUNING.rate_walk_radps)
    state.add(BIAS, np.zeros(1), 1.0)
    state.gauss_markov(BIAS, np.ones(1), TUNING.bias_time_s)


def _turn(state: State, block: str, gain: float, variance: float) -> None:
    """Turn the attitude by a multiple of another block."""
    rotation = rotation_matrix(_UP * state[block] * gain)
    jacobian = {ATTITUDE: rotation, block: _UP[:, None] * gain}
    state.move(ATTITUDE, rotation @ state[ATTITUDE], jacobian, np.diag(_UP * variance))


def _turn_with_imu(state: State, axes: Array) -> None:
    """Take the IMU's yaw, so that the samples correct that."""
    turned = attitude(state, axes)
    rate_radps = (axes @ state[inertial.ATTITUDE] @ inertial.rate_radps(state))[2]
    state.add(YAW_RATE, np.array([rate_radps]), 0.0)
    jacobian = {inertial.INERTIAL: np.outer(_UP, turned.jacobian[2])}
    noise = np.diag(_UP * TUNING.mounting_sigma_rad**2)
    state.move(ATTITUDE, rotation_matrix(_UP * yaw_rad(turned.value)), jacobian, noise)


def _turn_at_own_rate(state: State, dt_s: float) -> None:
    """Half of the rate's wander comes before the turn, and half after it."""
    wander = TUNING.rate_walk_radps**2 * dt_s
    state.covariance_of(YAW_RATE)[:] += wander / 2
    _turn(state, YAW_RATE, dt_s, wander * dt_s**2 / 12)
    state.covariance_of(YAW_RATE)[:] += wander / 2


def _aging_variance(reading: Reading) -> float:
    """What the rate's wander adds to a sample that is carried to the step's end."""
    return TUNING.rate_walk_radps**2 * abs(reading.age_s) ** 3 / 3


def _measurement(state: State, reading: Reading, *, has_gyro: bool) -> Measurement:
    rate_radps, sigma_rad = state[YAW_RATE][0], reading.sigma_rad
    then_rad = yaw_rad(state[ATTITUDE]) - rate_radps * reading.age_s
    innovation = math.remainder(reading.yaw_rad - then_rad - sigma_rad * state[BIAS][0], math.tau)
    jacobian: dict[Key, Array | float] = {ATTITUDE: _UP, YAW_RATE: -reading.age_s, BIAS: sigma_rad}
    if has_gyro:
        jacobian[TIME_OFFSET] = -rate_radps  # a rate from the samples themselves could not show it
    variance = sigma_rad**2 + TUNING.mounting_sigma_rad**2 + _aging_variance(reading)
    scale = np.sqrt([variance / LOGISTIC_VARIANCE])
    return Measurement(np.array([innovation]), jacobian, scale, TWO_SIDED)


def _course(epoch: Epoch, state: State, rate_radps: float) -> Course:
    """The wheels' heading, which allows for reversing and sliding; or else the antenna's course."""
    factor = 2 * epoch.reflection_factor**2  # Doppler's errors outlast the filter's model of them
    has_wheels = FORWARD in state.labels and state.labels[FORWARD].state.is_used
    if has_wheels and inertial.ATTITUDE in state:
        turned = attitude(state, epoch.axes)
        return Course(yaw_rad(turned.value), turned.covariance(state)[2, 2] * factor)
    if has_wheels:
        vehicle = Wheels.vehicle(state, factor)
        return Course(vehicle.yaw_rad, vehicle.yaw_variance)
    level = epoch.axes[:2]
    east_mps, north_mps = level @ state[VELOCITY]
    variance = (level @ state.covariance_of(VELOCITY) @ level.T).trace() / 2 * factor
    variance += (rate_radps * TUNING.sway_m) ** 2
    speed_mps = math.hypot(east_mps, north_mps)
    return Course(math.atan2(north_mps, east_mps), variance / (speed_mps**2 + 1e-9), speed_mps)
