# SPDX-License-Identifier: Apache-2.0
"""Find the IMU's attitude with no compass, at rest or in motion.

A small filter of its own runs the strapdown with a guess at the yaw. Its level velocity is then the
true one, turned by the guess's error. That is linear in the error's cosine and sine, so the guess
may be as wrong as it likes. Roll, pitch and the biases are estimated all along.
"""

import cmath
import copy
import math

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement, stack, update
from lqlc_ros.estimation.propagation.interface import IMU_VELOCITY, POSITION, VELOCITY
from lqlc_ros.estimation.propagation.strapdown import FORCE
from lqlc_ros.estimation.robust.linear import sigmas
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.inertial import model
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE, INERTIAL, Motion
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.geometry.rotations import levelling, rotation_matrix, yaw_rad
from lqlc_ros.gnss.constants import Array

_GUESS = 'guess'  # the cosine and sine of the guessed yaw less the true one


def levelled(state: State, motion: Motion, axes: Array) -> State:
    """A copy whose attitude starts afresh, with the specific force pointing up."""
    state = copy.copy(state)
    force_mps2 = model.corrected(state, motion.reading.recent_mean)[FORCE]
    attitude = axes.T @ levelling(force_mps2)
    bank_rad = math.acos(min(STANDARD_GRAVITY_MPS2 / (math.hypot(*force_mps2) + 1e-9), 1.0))
    state.add(ATTITUDE, attitude, math.hypot(TUNING.start_tilt_rad, bank_rad / 2))
    state.label(ATTITUDE, motion)
    return set_aside(state, axes)


def set_aside(other: State, axes: Array) -> State:
    """Copy the IMU's blocks, and make their yaw a guess, of whose error nothing is known."""
    state = State()
    state.adopt(other, INERTIAL)
    state.label(ATTITUDE, other.labels[ATTITUDE])
    state.move(ATTITUDE, state[ATTITUDE], {ATTITUDE: axes[:2].T @ axes[:2]}, np.eye(3) * 1e-12)
    state.add(IMU_VELOCITY, np.zeros(3), TUNING.start_velocity_mps)
    state.add(_GUESS, np.zeros(2), 1.0, TUNING.turn_walk)
    return state


def advanced(state: State, motion: Motion, ecef_m: Array) -> State:
    """A copy, one step later."""
    state = copy.copy(state)
    state.begin_step(-motion.reading.time_s[0])
    (attitude, velocity_mps, _), jacobian, noise = model.propagated(state, motion, ecef_m)
    values = {ATTITUDE: attitude, IMU_VELOCITY: velocity_mps}
    state.move_together(values, {INERTIAL: jacobian[:6]}, noise[:6, :6])
    state.label(ATTITUDE, motion)
    return state


def follow(state: State, epoch: Epoch, main: State) -> float:
    """Update with the main filter's velocity, and tell by how many sigmas it was missed."""
    axes, antenna = epoch.axes, model.antenna_velocity(state, main[POSITION])
    east, north, up = axes @ main[VELOCITY]
    by_guess = np.array([[east, -north], [north, east], [0.0, 0.0]])
    innovation = by_guess @ state[_GUESS] + (0.0, 0.0, up) - axes @ antenna.value
    variance = (axes @ main.covariance_of(VELOCITY) @ axes.T).diagonal().copy()
    variance[:2] = variance[:2].mean()
    variance = variance * epoch.reflection_factor + model.sway_variance(state)
    rows = Measurement(
        innovation=innovation,
        jacobian={INERTIAL: axes @ antenna.jacobian, _GUESS: -by_guess},
        scale=np.sqrt(variance / LOGISTIC_VARIANCE),
        loss=TWO_SIDED,
        deweighting=min(epoch.dt_s / TUNING.velocity_time_s, 1.0) or 1.0,
    )
    spread = state.predicted_covariance(rows.jacobian, 3) + np.diag(variance)
    take(state, rows)
    return sigmas(innovation, spread)


def take(state: State, rows: Measurement) -> None:
    """Update with some rows."""
    update(state, stack(state, {'': rows}), annealing=(1, 1 / 2, 0))


def attitude_variances(state: State, axes: Array) -> tuple[float, float]:
    """That of the tilt about one axis, and that of the yaw."""
    east, north, up = (axes @ state.covariance_of(ATTITUDE) @ axes.T).diagonal()
    return max(east, north), up


def guess_error_rad(state: State) -> float:
    """The state's yaw less the true one, once that shows at all; else NaN."""
    if _GUESS not in state:
        return 0.0
    guess, variance = complex(*state[_GUESS]), state.covariance_of(_GUESS).trace() / 2
    return cmath.phase(guess) if variance < abs(guess * TUNING.lost_heading_rad) ** 2 else math.nan


def aligned(state: State, axes: Array) -> State | None:
    """A copy with the true yaw, once a manoeuvre has shown it."""
    guess = complex(*state[_GUESS])
    # A vector of another length is no turn: the IMU has not felt what the satellites have seen.
    if not abs(abs(guess) - 1) < 2 * TUNING.found_heading_rad:
        return None
    state = copy.copy(state)
    state.begin_step(0.0)
    turn = rotation_matrix(-axes[2] * cmath.phase(guess))
    by_guess = np.outer(axes[2], [guess.imag, -guess.real]) / abs(guess) ** 2
    state.move(ATTITUDE, turn @ state[ATTITUDE], {ATTITUDE: turn, _GUESS: by_guess}, 0.0)
    return state if attitude_variances(state, axes)[1] < TUNING.found_heading_rad**2 else None


def facing(state: State, axes: Array, told_rad: float, variance: float) -> State:
    """A copy with a yaw that another sensor has told."""
    state = copy.copy(state)
    state.begin_step(0.0)
    own_rad = yaw_rad(axes @ state[ATTITUDE] @ state[model.MISALIGNMENT])
    turn, upward = rotation_matrix(axes[2] * (told_rad - own_rad)), np.outer(axes[2], axes[2])
    attitude = turn @ state[ATTITUDE]
    jacobian = {ATTITUDE: turn - upward, model.MISALIGNMENT: -upward @ attitude}
    state.move(ATTITUDE, attitude, jacobian, upward * variance)
    return state


def hand_over(state: State, main: State) -> None:
    """Put an aligned IMU's blocks into the main filter, with the velocity that it has."""
    main.adopt(state, INERTIAL)
    main.label(ATTITUDE, state.labels[ATTITUDE])
    antenna = model.antenna_velocity(main, main[POSITION])
    velocity_mps = main[IMU_VELOCITY] + main[VELOCITY] - antenna.value
    by_own = -antenna.jacobian
    by_own[:, model.AT[IMU_VELOCITY]] = 0.0
    noise = np.eye(3) * model.sway_variance(main)
    main.move(IMU_VELOCITY, velocity_mps, {INERTIAL: by_own, VELOCITY: np.eye(3)}, noise)
