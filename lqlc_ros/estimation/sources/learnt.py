# SPDX-License-Identifier: Apache-2.0
"""What one run has learnt about the sensors, as the next run's first guess."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.geometry.rotations import from_euler, to_euler
from lqlc_ros.gnss.constants import Array

_BIAS_RADPS = 0.002  # a consumer gyro starts up this differently, or is 10 degrees warmer
_DELAY_S = 0.02  # a driver's delay depends on the computer's load
_PLACE_M = 0.02  # a mast is bent, or screwed on again

# Every quantity that is stored, and the sigma by which it may change from one run to the next.
# The names are those in the file, and must keep their meaning.
CHANGE: Mapping[str, tuple[float, ...]] = {
    'wheel_scale': (0.01,),  # with the tyres' pressure, the load and the ground
    'wheel_time_offset_s': (_DELAY_S,),
    'lever_arm_m': (_PLACE_M,) * 2,
    # A yaw rate's errors are per second, per radian and per metre. Wheels scrub with the ground.
    'wheel_yaw_errors': (_BIAS_RADPS, 0.05, 0.002),
    'wheel_yaw_time_offset_s': (_DELAY_S,),
    'gyro_yaw_errors': (_BIAS_RADPS, 0.005, 0.002),
    'gyro_yaw_time_offset_s': (_DELAY_S,),
    'imu_biases': (0.05,) * 3 + (_BIAS_RADPS,) * 3,  # in m/s², then in rad/s
    'imu_gyro_scale_errors': (0.003,) * 3,
    'imu_time_offset_s': (_DELAY_S,),
    'imu_position_m': (_PLACE_M,) * 3,
    'antenna_position_m': (_PLACE_M,) * 3,
    'imu_misalignment_rad': (0.01,) * 3,  # the body sits differently on its springs
    'heading_time_offset_s': (_DELAY_S,),
}

_DOUBTED_SIGMAS = 2.0  # a first guess holds an estimate back, so even this is a sign
_CHANGED_SIGMAS = 4.0
_OUTWEIGHED_SHARE = 0.25  # of a first guess's variance; the rest is this run's own knowledge


class Estimate(NamedTuple):
    """One quantity of `CHANGE`. A rotation is its roll, pitch and yaw."""

    value: tuple[float, ...]
    sigma: tuple[float, ...]

    def aged(self, name: str) -> 'Estimate':
        """As it holds in the next run."""
        return Estimate(self.value, tuple(np.hypot(self.sigma, CHANGE[name])))


Estimates: TypeAlias = Mapping[str, Estimate]
Names: TypeAlias = Mapping[str, str]  # each block's key in `CHANGE`


def estimates_in(state: State, names: Names, variance_factor: float) -> dict[str, Estimate]:
    """Read those of the blocks that a state has."""
    found = {}
    for block, name in names.items():
        if block in state:
            sigma = np.sqrt(abs(state.covariance_of(block).diagonal()) * variance_factor)
            found[name] = Estimate(tuple(_numbers(state[block]).tolist()), tuple(sigma.tolist()))
    return found


def changed(stored: Estimates, found: Estimates) -> list[str]:
    """Name what this run has found to be other than the last one left it."""
    return [
        name
        for name, now in found.items()
        if (old := stored.get(name))
        and _sigmas(name, now.value, old.value, np.hypot(old.aged(name).sigma, now.sigma))
        > _CHANGED_SIGMAS
    ]


def _numbers(value: Array) -> Array:
    return np.array(to_euler(value)) if value.ndim == 2 else value


def _sigmas(name: str, value: object, other: tuple[float, ...], sigma: object) -> float:
    apart = np.array(value) - other
    if name.endswith('_rad'):
        apart = (apart + math.pi) % math.tau - math.pi
    return float((abs(apart) / np.array(sigma)).max())


class _Guess(NamedTuple):
    name: str
    stored: Estimate  # aged
    vague_variance: Array  # the block's, when nothing is stored


class FirstGuesses(NamedTuple):
    """The stored values from which blocks have started, for as long as those rest on them."""

    by_block: Mapping[str, _Guess] = {}

    def taken(self, state: State, names: Names, stored: Estimates) -> 'FirstGuesses':
        """Move blocks that have just been started to their stored values, where there are any."""
        guesses = {block: x for block, x in self.by_block.items() if block not in names}
        for block, name in names.items():
            if name in stored:
                aged, vague = stored[name].aged(name), state.covariance_of(block).diagonal().copy()
                value = from_euler(*aged.value) if state[block].ndim == 2 else np.array(aged.value)
                state.move(block, value, {}, np.diag(np.minimum(np.square(aged.sigma), vague)))
                guesses[block] = _Guess(name, aged, vague)
        return FirstGuesses(guesses)

    def reviewed(self, state: State, *, is_disputed: bool) -> 'FirstGuesses':
        """Make blocks vague again if one leaves its guess, or the sensor is contradicted.

        The robot may have changed, and what has moved one value has likely moved others.
        """
        held = {}
        for block, guess in self.by_block.items():
            (value, sigma), now = guess.stored, _numbers(state[block])
            is_disputed |= _sigmas(guess.name, now, value, sigma) > _DOUBTED_SIGMAS
            if (state.covariance_of(block).diagonal() / np.square(sigma)).max() > _OUTWEIGHED_SHARE:
                held[block] = guess
        if not is_disputed:
            return FirstGuesses(held)
        for block, guess in held.items():
            state.covariance_of(block)[:] += np.diag(guess.vague_variance)
        return FirstGuesses()
