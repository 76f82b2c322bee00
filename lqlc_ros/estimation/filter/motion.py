# SPDX-License-Identifier: Apache-2.0
"""How the antenna and the receiver's clock move between epochs."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.filter.state import State
from lqlc_ros.gnss.constants import Array

# ECEF vectors. The displacement is the change in position since the last epoch.
POSITION, VELOCITY, DISPLACEMENT = 'position', 'velocity', 'displacement'
# Their like for the receiver's clock, times the speed of light.
CLOCK, DRIFT, CLOCK_STEP = 'clock', 'drift', 'clock_step'

# The least random walks of east, north and up velocity and of drift, per root second. A ground
# vehicle turns and brakes far harder than it climbs; the last is a compensated crystal's.
RATE_WALK_MPS = np.array([1.0, 1.0, 0.15, 0.1])
# Reflections bias Doppler for seconds on end, which white noise on velocity does not cover.
POSITION_WALK_M = 0.2
CLOCK_WALK_M = 0.1
# A phone's ranges and Doppler shifts may keep different clocks, so ours starts untrusted.
LOOSE_CLOCK_WALK_M = 30.0
CLIMB_TIME_S = 20.0  # a road's grade lasts about this long
ACCELERATION_TIME_S = 2.3  # over less, acceleration is smooth rather than white
NOISE_MEMORY_S = 10.0

START_SIGMA_M = 300.0
_START_SIGMA_MPS = np.array([30.0, 30.0, 3.0, 1000.0])
_MANOEUVRE_SIGMAS = 3.0
_UNSEEN_FACTOR = 2.0  # the measurements show only part of each shock

# The process noise is made of independent shocks: to the four rates, to the four steps given
# those, and to the clock.
_RATE_SHOCKS, _STEP_SHOCKS, _CLOCK_SHOCK, _SHOCKS = slice(0, 4), slice(4, 8), 8, 9


def initial_state(position_m: Array, clock_m: float, rates_mps: Array, axes: Array) -> State:
    """Make a state that knows little more than that these values are near."""
    state = State()
    state.add(POSITION, position_m, START_SIGMA_M)
    state.set_process(POSITION, POSITION_WALK_M)
    state.add(CLOCK, np.array([clock_m]), START_SIGMA_M)
    state.add(VELOCITY, rates_mps[:3] @ axes, 0.0)
    state.covariance_of(VELOCITY)[:] = (axes.T * _START_SIGMA_MPS[:3] ** 2) @ axes
    state.add(DRIFT, rates_mps[3:], _START_SIGMA_MPS[3])
    state.add(DISPLACEMENT, np.zeros(3), 1.0)
    state.add(CLOCK_STEP, np.zeros(1), 1.0)
    return state


class _Prediction(NamedTuple):
    dt_s: float
    rate_walk: Array
    gain: Array  # on the blocks of `initial_state`, which come first and are never dropped


class Motion:
    """A constant-velocity model whose noise rises to what the measurements show."""

    def __init__(self) -> None:
        """Expect a ground vehicle, and nothing of its clock."""
        self._rate_walk = RATE_WALK_MPS**2
        self._clock_walk = LOOSE_CLOCK_WALK_M**2
        self._corrected_mps = np.zeros(3)  # by ranges alone, lately
        self._last: _Prediction | None = None

    def predict(
        self, state: State, dt_s: float, axes: Array, rates_mps: Array, rates_covariance: Array
    ) -> None:
        """Move the state on.

        Args:
            state: Changed in place.
            dt_s: The interval.
            axes: East, north and up in ECEF.
            rates_mps: ENU velocity and drift from the new epoch's Doppler alone, or NaN.
            rates_covariance: Theirs. They only tell of a manoeuvre, and are not fused.
        """
        walk = np.fmax(self._rate_walk, _surprise(state, axes, rates_mps, rates_covariance) / dt_s)
        level_mps = axes[:2] @ self._corrected_mps
        walk[:2] = max(walk[0], walk[1], level_mps @ level_mps / (ACCELERATION_TIME_S + dt_s))
        sigma_mps = np.sqrt(walk * dt_s)
        roughness_s = dt_s * dt_s / (dt_s + ACCELERATION_TIME_S) / math.sqrt(12)
        climb_kept = math.exp(-dt_s / CLIMB_TIME_S)
        kept = (axes.T * [1.0, 1.0, climb_kept]) @ axes
        carried_s = (axes.T * [dt_s, dt_s, CLIMB_TIME_S * (1 - climb_kept)]) @ axes

        at, size = state.blocks, len(state.mean)
        transition, gain = np.eye(size), np.zeros((size, _SHOCKS))
        transition[at[VELOCITY], at[VELOCITY]] = kept
        gain[at[VELOCITY], :3] = axes.T * sigma_mps[:3]
        gain[at[DRIFT], 3] = sigma_mps[3]
        for value, rate, step, carried in (
            (at[POSITION], at[VELOCITY], at[DISPLACEMENT], carried_s),
            (at[CLOCK], at[DRIFT], at[CLOCK_STEP], dt_s),
        ):
            transition[step, step] = 0.0
            transition[step, rate] = transition[value, rate] = carried
            gain[step, _RATE_SHOCKS] = gain[rate, _RATE_SHOCKS] * (dt_s / 2)
            gain[step, _STEP_SHOCKS] = gain[rate, _RATE_SHOCKS] * roughness_s
            gain[value] = gain[step]
        gain[at[CLOCK], _CLOCK_SHOCK] = math.sqrt(self._clock_walk * dt_s)
        state.predict(transition, gain @ gain.T, dt_s)
        self._last = _Prediction(dt_s, walk, gain[: at[CLOCK_STEP].stop])

    def adapt(self, gradient: Array) -> None:
        """Follow the shocks that an update implies; `gradient` is its `Correction.gradient`."""
        if self._last is None:
            return
        dt_s, walk, gain = self._last
        self._corrected_mps *= math.exp(-dt_s / ACCELERATION_TIME_S)
        squares = _UNSEEN_FACTOR * (gradient[: len(gain)] @ gain) ** 2
        shown = (squares[_RATE_SHOCKS] + squares[_STEP_SHOCKS]) * walk
        shown[:2] = (shown[0] + shown[1]) / 2
        kept = math.exp(-dt_s / NOISE_MEMORY_S)
        self._rate_walk = np.maximum(kept * self._rate_walk + (1 - kept) * shown, RATE_WALK_MPS**2)
        self._clock_walk *= kept + (1 - kept) * squares[_CLOCK_SHOCK]
        self._clock_walk = max(self._clock_walk, CLOCK_WALK_M**2)

    def note_correction(self, corrected_mps: Array) -> None:
        """Take a change of velocity by ranges alone. A manoeuvre shows as many in one direction."""
        if self._last:
            self._corrected_mps += corrected_mps

    def distrust_clock(self) -> None:
        """Let the clock wander freely, until it has proved steady again."""
        self._clock_walk = max(self._clock_walk, LOOSE_CLOCK_WALK_M**2)


def allow_manoeuvre(state: State, axes: Array, change_mps: float, dt_s: float) -> None:
    """Widen the prediction for a change in level velocity, at any time in the interval."""
    level = axes[:2].T * change_mps
    gain = np.zeros((len(state.mean), 4))
    gain[state.blocks[VELOCITY], :2] = level
    for name in (POSITION, DISPLACEMENT):
        gain[state.blocks[name]] = np.hstack([level / 2, level / math.sqrt(12)]) * dt_s
    state.covariance = state.covariance + gain @ gain.T


def _surprise(state: State, axes: Array, rates_mps: Array, rates_covariance: Array) -> Array:
    """Give the variance that each rate lacks for the new rates to be plausible."""
    change_mps = rates_mps - np.concatenate([axes @ state[VELOCITY], state[DRIFT]])
    own = (axes @ state.covariance_of(VELOCITY) * axes).sum(axis=1)
    known = rates_covariance.diagonal() + np.concatenate([own, state.covariance_of(DRIFT)[0]])
    return (change_mps / _MANOEUVRE_SIGMAS) ** 2 - known
