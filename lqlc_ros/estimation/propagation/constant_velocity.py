# SPDX-License-Identifier: Apache-2.0
"""Constant velocity and clock drift, with a noise that rises to what the measurements show."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import (
    CLOCK,
    CLOCK_CHANGE,
    DISPLACEMENT,
    DRIFT,
    EARLIER_DISPLACEMENT,
    POSITION,
    VELOCITY,
    Interval,
)
from lqlc_ros.gnss.constants import Array


@dataclass(frozen=True)
class MotionTuning:
    """A walk is a sigma per root second. Rates are east, north and up velocity, and drift."""

    # A ground vehicle turns and brakes far harder than it climbs. The last is a TCXO's.
    least_rate_walk_mps: tuple[float, ...] = (1.0, 1.0, 0.15, 0.1)
    position_walk_m: float = 0.2  # reflections bias Doppler for seconds on end
    least_clock_walk_m: float = 0.1
    loose_clock_walk_m: float = 30.0  # a phone's ranges and Doppler may keep different clocks
    acceleration_time_s: float = 2.3  # over less, acceleration is smooth rather than white
    manoeuvre_time_s: float = 10.0  # a turn or a stop lasts about this long
    climb_time_s: float = 20.0  # and a road's grade this long
    manoeuvre_sigmas: float = 3.0  # a larger change of velocity is not left to the measurements
    unseen_factor: float = 2.0  # they show only a part of each shock
    start_sigma_mps: tuple[float, ...] = (30.0, 30.0, 3.0, 1000.0)  # any car, and any crystal


TUNING = MotionTuning()

# Three groups, each of a vector and its like for the clock.
KINEMATICS = POSITION, CLOCK, VELOCITY, DRIFT, DISPLACEMENT, CLOCK_CHANGE
_AXES, _SIZE = 4, 12
_VALUES, _RATES, _CHANGES = slice(0, 4), slice(4, 8), slice(8, 12)
_ANTENNA = np.arange(_SIZE) % _AXES < _AXES - 1


class ConstantVelocity:
    """A `Propagator` that needs no sensor."""

    blocks: Collection[str] = (*KINEMATICS, EARLIER_DISPLACEMENT)

    def __init__(self) -> None:
        """Expect a ground vehicle, and nothing of its clock."""
        self._rate_noise = self._used_noise = np.square(TUNING.least_rate_walk_mps)
        self._clock_noise = TUNING.loose_clock_walk_m**2
        self._corrected_mps = np.zeros(3)  # by ranges alone, lately
        self._dt_s, self._gain = 0.0, np.zeros((_SIZE, 2 * _AXES + 1))

    def start(self, state: State, interval: Interval) -> None:
        """See `Propagator.start`."""
        turn = _basis(interval.axes)[_RATES, _RATES]
        rates_mps = np.zeros(_AXES) if interval.rates_mps is None else turn @ interval.rates_mps
        values = np.split(np.r_[np.zeros(_AXES), rates_mps, np.zeros(_AXES)], [3, 4, 7, 8, 11])
        for name, value in zip(KINEMATICS, values, strict=True):
            state.add(name, value, 1.0)
        root = turn * TUNING.start_sigma_mps
        state.covariance_of((VELOCITY, DRIFT))[:] = root @ root.T

    def propagate(self, state: State, interval: Interval) -> None:
        """See `Propagator.propagate`."""
        self.move(state, interval, only_clock=False)

    def move(self, state: State, interval: Interval, *, only_clock: bool) -> None:
        """Propagate the clock, and the antenna too unless another model will."""
        dt_s, basis = interval.dt_s, _basis(interval.axes)
        if interval.starts_at_epoch:
            state.drop(EARLIER_DISPLACEMENT)
        else:
            state.add(EARLIER_DISPLACEMENT, np.zeros(3), 0.0)
            state.move(EARLIER_DISPLACEMENT, state[DISPLACEMENT], {DISPLACEMENT: np.eye(3)}, 0.0)
        lacking = _surprise(state, interval, basis) / (dt_s + interval.before_epoch_s)
        noise = np.maximum(self._rate_noise, lacking)
        level_mps = interval.axes[:2] @ self._corrected_mps
        noise[:2] = max(*noise[:2], level_mps @ level_mps / (TUNING.acceleration_time_s + dt_s))
        local, unit_gain = local_model(dt_s, interval.starts_at_epoch)
        gain = basis @ (unit_gain * np.sqrt(np.concatenate([noise, noise, [self._clock_noise]])))
        transition = basis @ local @ basis.T
        if only_clock:
            transition[_ANTENNA], gain[_ANTENNA] = np.eye(_SIZE)[_ANTENNA], 0.0
        moved = transition @ state[KINEMATICS]
        state.move(KINEMATICS, moved, {KINEMATICS: transition}, gain @ gain.T)
        state.set_process(POSITION, TUNING.position_walk_m)  # from now on, unless a source objects
        self._dt_s, self._used_noise, self._gain = dt_s, noise, gain

    def learn(self, state: State, gradient: Array, error: Array, steady: Collection[Any]) -> None:
        """See `Propagator.learn`."""
        kept = math.exp(-self._dt_s / TUNING.manoeuvre_time_s)
        squares = TUNING.unseen_factor * np.square(gradient[state.at(KINEMATICS)] @ self._gain)
        shown = (squares[:_AXES] + squares[_AXES:-1]) * self._used_noise
        shown[:2] = (shown[0] + shown[1]) / 2
        least = np.square(TUNING.least_rate_walk_mps)
        self._rate_noise = np.maximum(kept * self._rate_noise + (1 - kept) * shown, least)
        clock_noise = self._clock_noise * (kept + (1 - kept) * squares[-1])
        has_rates = DRIFT in steady or CLOCK_CHANGE in steady
        # Ranges alone cannot tell the clock's wander from a change in height.
        is_steady = has_rates and CLOCK in steady
        walk_m = TUNING.least_clock_walk_m if is_steady else TUNING.loose_clock_walk_m
        self._clock_noise = max(clock_noise, walk_m**2)
        # To them, a manoeuvre shows as many corrections in one direction.
        faded_mps = self._corrected_mps * math.exp(-self._dt_s / TUNING.acceleration_time_s)
        self._corrected_mps = faded_mps if has_rates else faded_mps + error[state.at(VELOCITY)]


def _basis(axes: Array) -> Array:
    """The matrix that turns local values, rates and changes into the state's."""
    basis = np.eye(_SIZE)
    basis[0:3, 0:3] = basis[4:7, 4:7] = basis[8:11, 8:11] = axes.T
    return basis


@lru_cache(maxsize=16)
def local_model(dt_s: float, starts_at_epoch: bool) -> tuple[Array, Array]:
    """The transition in local axes, and what each shock adds for a walk of 1.

    The shocks are independent: to the rates, to the changes given those, and to the clock.
    """
    roughness_s = dt_s * dt_s / (dt_s + TUNING.acceleration_time_s) / math.sqrt(12)
    climb_kept, each = math.exp(-dt_s / TUNING.climb_time_s), np.eye(_AXES)
    transition, gain = np.zeros((_SIZE, _SIZE)), np.zeros((_SIZE, 2 * _AXES + 1))
    transition[_VALUES, _VALUES] = gain[_RATES, :_AXES] = each
    transition[_RATES, _RATES] = each * [1.0, 1.0, climb_kept, 1.0]
    transition[_CHANGES, _CHANGES] = each * (not starts_at_epoch)
    carried_s = each * [dt_s, dt_s, TUNING.climb_time_s * (1 - climb_kept), dt_s]
    transition[_VALUES, _RATES] = transition[_CHANGES, _RATES] = carried_s
    gain[_VALUES, :-1] = gain[_CHANGES, :-1] = np.hstack([each * (dt_s / 2), each * roughness_s])
    gain[_AXES - 1, -1] = 1.0
    return transition, gain * math.sqrt(dt_s)


def _surprise(state: State, interval: Interval, basis: Array) -> Array | float:
    """The variance that each rate lacks for the epoch's own rates to be plausible."""
    if interval.rates_mps is None:
        return 0.0
    turn = basis[_RATES, _RATES]
    change_mps = interval.rates_mps - state[VELOCITY, DRIFT] @ turn
    known = turn.T @ state.covariance_of((VELOCITY, DRIFT)) @ turn + interval.rates_covariance
    return np.square(change_mps / TUNING.manoeuvre_sigmas) - known.diagonal()
