# SPDX-License-Identifier: Apache-2.0
"""Wheel speed and yaw rate, whose integral measures the displacement."""

import cmath
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.filter import calibration as blocks
from lqlc_ros.estimation.filter.agreement import Agreement
from lqlc_ros.estimation.filter.calibration import HEADING, calibration_in, planar, yaw_sigma_rad
from lqlc_ros.estimation.filter.epoch import Epoch
from lqlc_ros.estimation.filter.measurements import Measurements
from lqlc_ros.estimation.filter.motion import DISPLACEMENT, POSITION, POSITION_WALK_M, VELOCITY
from lqlc_ros.estimation.filter.state import State
from lqlc_ros.estimation.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.odometry.integration import STILL_MPS, Leg, integrate
from lqlc_ros.estimation.vehicle import (
    GRADE_AT,
    GYRO_AT,
    HEADING_AT,
    KNOWN_HEADING_RAD,
    LEVER_ARM_AT,
    TIME_OFFSET_AT,
    Calibration,
    OdometryState,
    Window,
)
from lqlc_ros.gnss.constants import Array

ROCKING_M = 0.005  # of the antenna, when somebody gets in
VELOCITY_SIGMA_MPS = 0.1  # loose, since the displacement has the same samples in it
# What remains of the position's own walk. Satellites' errors change with the street, and slowly.
WALK_PER_ROOT_M, WALK_PER_ROOT_S = 0.02, 0.005

_CLOCK_JUMP_S = 0.3
_STILL_SHARE = 0.9  # of an interval, for the gyro's reading to be its bias


class Reckoning(NamedTuple):
    """What the odometry did in an epoch; the label of `HEADING`."""

    state: OdometryState
    stamp_ns: int  # the instant of the heading, on the odometry's clock
    turn_rad: float


class _Rows(NamedTuple):
    """ENU displacement, ENU velocity and the gyro's bias, as the odometry has them."""

    predicted: Array
    partials: Array  # by the numbers of a `Calibration`
    variance: Array


class Odometry:
    """Owns the vehicle's blocks, and steps aside when the satellites contradict it."""

    name = 'odometry'

    def __init__(self) -> None:
        """Start with no blocks."""
        self._last: Window | None = None
        self._agreement = Agreement()

    def measure(self, epoch: Epoch, state: State) -> Measurements | None:
        """See `Source.measure`."""
        window = epoch.odometry
        if not window:
            return None
        blocks.follow_sensors(state, window, self._last)
        self._last, last = window, state.labels.get(HEADING)
        before = calibration_in(state.blocks, state.mean, state.covariance)
        limit_s = blocks.LARGEST_TIME_OFFSET_S
        offset_s = min(max(before.time_offset_s, -limit_s), limit_s)
        end_ns = window.epoch_ns + round(offset_s * 1e9)
        span_s = (end_ns - last.stamp_ns) * 1e-9 if last else epoch.dt_s
        if not (span_s > 0 and abs(span_s - epoch.dt_s) < _CLOCK_JUMP_S):
            span_s = epoch.dt_s
        fault, leg, measured = window.fault, None, None
        if not fault and span_s:
            leg = integrate(window, end_ns - round(span_s * 1e9), np.array([0.0, span_s]), before)
            fault = OdometryState.SILENT if leg.has_gap else fault
        is_aiding = False
        if leg and not fault:
            blocks.turn(state, leg, 0.0)
            now = calibration_in(state.blocks, state.mean, state.covariance)
            rows, speed_mps = _rows(leg, now, span_s, epoch.dt_s)
            spread = rows.partials[3:5] @ now.covariance @ rows.partials[3:5].T
            spread += np.diag(rows.variance[3:5])
            if self._agreement.check(epoch, rows.predicted[3:5], spread, speed_mps):
                measured = _measurements(epoch, state, rows)
                is_still = leg.still_s[-1] > _STILL_SHARE * span_s
                is_aiding = is_still or yaw_sigma_rad(now) < KNOWN_HEADING_RAD
            fault = self._agreement.fault
        if fault:
            blocks.forget_heading(state)
        if fault > OdometryState.CARRIED:
            blocks.forget_gyro(state, window)

        walk_m2 = POSITION_WALK_M**2 * epoch.dt_s
        if leg and is_aiding:
            walk_m2 = WALK_PER_ROOT_M**2 * leg.distance_m[-1] + WALK_PER_ROOT_S**2 * epoch.dt_s
        # Whether the odometry holds is only known here, after the prediction.
        state.covariance_of(POSITION)[:] += np.eye(3) * walk_m2 * bool(last)
        state.set_process(POSITION, 0.0)
        is_seeking = not (fault or is_aiding or (leg and not measured and last and not last.state))
        found = OdometryState.SEEKING_HEADING if is_seeking else fault
        label = Reckoning(found, end_ns, leg.turn_rad[-1] if leg else 0.0)
        state.labels = {**state.labels, HEADING: label}
        return measured

    def review(self, residual: Array) -> None:
        """Take the residuals of the last rows, after the update."""
        self._agreement.review(residual[:2])


def _rows(leg: Leg, now: Calibration, span_s: float, dt_s: float) -> tuple[_Rows, float]:
    """Model the antenna's motion, in the vehicle's axes at the leg's end; and give its speed."""
    heading, arm_m = now.heading, now.lever_arm_m
    back = cmath.rect(1.0, -leg.turn_rad[-1])
    start_mps, end_mps = (leg.velocity_mps + 1j * leg.yaw_rate_radps * arm_m).tolist()
    start_mps *= back
    step_m = (leg.path_m[-1] - arm_m) * back + arm_m - start_mps * (span_s - dt_s)
    swing, rate_radps = 1 - back, leg.yaw_rate_radps[-1]

    body = np.zeros((2, len(now.covariance)), complex)
    turned_m = -1j * (leg.path_m[-1] - arm_m) * leg.turn_partials[-1]
    body[0, GYRO_AT] = back * (leg.path_partials[-1] + turned_m)
    body[:, LEVER_ARM_AT] = [[swing, 1j * swing], [1j * rate_radps, -rate_radps]]
    body[0, TIME_OFFSET_AT] = end_mps - start_mps
    # Until there is a heading these errors have no direction, and count as noise.
    vague = now.covariance[HEADING_AT, HEADING_AT].trace()
    unplaced = vague * (body @ now.covariance * body.conj()).sum(axis=1).real / 2
    level = heading * body
    level[:, HEADING_AT] = [[step_m, 1j * step_m], [end_mps, 1j * end_mps]]

    forward = -leg.turn_partials[-1, 2], leg.velocity_mps[-1].real
    partials = np.zeros((7, len(now.covariance)))
    partials[0:2], partials[3:5] = planar(level[0]), planar(level[1])
    partials[[2, 5], GRADE_AT] = forward
    step_m, velocity_mps = heading * step_m, heading * end_mps
    predicted = [step_m.real, step_m.imag, now.grade * forward[0]]
    predicted += [velocity_mps.real, velocity_mps.imag, now.grade * forward[1]]

    step_m2 = leg.path_m2[-1] + leg.turn_variance[-1] * abs(arm_m) ** 2 + ROCKING_M**2
    lag_s2 = now.covariance[TIME_OFFSET_AT, TIME_OFFSET_AT]
    velocity_variance = leg.speed_variance[-1] + abs(end_mps - start_mps) ** 2 * lag_s2 / dt_s**2
    velocity_variance += VELOCITY_SIGMA_MPS**2 if abs(end_mps) > STILL_MPS else STILL_MPS**2
    variance = [step_m2 + unplaced[0]] * 2 + [step_m2 + leg.climb_m2[-1]]
    variance += [velocity_variance + unplaced[1]] * 2 + [velocity_variance]

    # A rate of exactly zero is the wheels', or clamped, and says nothing of a bias.
    still_s, still_rad = leg.still_s[-1], leg.still_turn_rad[-1]
    if still_s > _STILL_SHARE * span_s and still_rad:
        partials[6, GYRO_AT.start] = 1.0
        predicted.append(now.gyro[0] - still_rad / still_s)
        variance.append(leg.still_walk / still_s)
    return _Rows(np.array(predicted), partials[: len(predicted)], np.array(variance)), abs(end_mps)


def _measurements(epoch: Epoch, state: State, rows: _Rows) -> Measurements:
    """Say that the state's motion less the odometry's is zero."""
    count = len(rows.predicted)
    partials = {DISPLACEMENT: np.zeros((count, 3)), VELOCITY: np.zeros((count, 3))}
    partials[DISPLACEMENT][:3] = partials[VELOCITY][3:6] = epoch.axes
    first = 0
    for name in blocks.BLOCKS:
        size = len(state[name])
        partials[name], first = -rows.partials[:, first : first + size], first + size
    values = rows.predicted - rows.partials @ state.mean[blocks.indices(state.blocks)]
    return Measurements(values, partials, np.sqrt(rows.variance / LOGISTIC_VARIANCE), TWO_SIDED)
