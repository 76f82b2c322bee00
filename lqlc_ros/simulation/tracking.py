# SPDX-License-Identifier: Apache-2.0
"""A receiver's carrier loops on one band: ambiguities, lock times and slips."""

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import System, system_of

_MOST_AMBIGUITY_CYCLES = 2000
_FIRST_LOCK_S = 600.0  # the receiver was on before the recording began
_SLIP_INTERVAL_S = 200.0  # for each signal, on average
_MOST_SLIP_CYCLES = 5
_HALF_CYCLE_SHARE = 0.3
_HALF_CYCLE_S = (6.0, 30.0)  # until a preamble shows it, and the loop slips by another half
_ECHO_AMPLITUDE = 0.5  # of the direct signal's; it shifts the phase by up to a twelfth of a cycle


def multipath_cycles(detour_cycles: Array) -> Array:
    """What an echo adds to a direct signal's phase."""
    return np.angle(1 + _ECHO_AMPLITUDE * np.exp(2j * np.pi * detour_cycles)) / (2 * np.pi)


class CarrierLoops:
    """The carrier tracking loops of one band, one for each satellite."""

    def __init__(
        self, sats: Array, interval_s: float, rng: np.random.Generator, *, slips: bool = False
    ) -> None:
        """Draw the first ambiguities, and the receiver's bias for each constellation."""
        self._rng, self._interval_s, self._slips = rng, interval_s, slips
        self._bias_cycles = rng.random(len(System))[system_of(sats)]
        self._whole_cycles = self._ambiguities(len(sats))
        self._lock_s = np.full(len(sats), _FIRST_LOCK_S)
        self._half_cycle_s = np.zeros(len(sats))  # for how long it will still be half a cycle off

    def _ambiguities(self, count: int) -> Array:
        return self._rng.integers(-_MOST_AMBIGUITY_CYCLES, _MOST_AMBIGUITY_CYCLES, count)

    def track(self, locked: Array) -> tuple[Array, Array]:
        """Track the next epochs, and return the cycles to add to each phase and its lock time."""
        cycles, lock_s = np.empty(locked.shape), np.empty(locked.shape)
        for row, is_locked in enumerate(locked):
            is_new = is_locked & (self._lock_s == 0)
            if is_new.any():
                self._whole_cycles[is_new] = self._ambiguities(int(is_new.sum()))
                self._half_cycle_s[is_new] = 0.0
            # A new lock began halfway from the last epoch.
            self._lock_s = (self._lock_s + self._interval_s * (1 - is_new / 2)) * is_locked
            if self._slips:
                self._slip()
            cycles[row] = self._whole_cycles + (self._half_cycle_s > 0) / 2
            lock_s[row] = self._lock_s
        return cycles + self._bias_cycles, lock_s

    def _slip(self) -> None:
        rng = self._rng
        self._half_cycle_s -= self._interval_s
        slips = rng.random(len(self._lock_s)) < self._interval_s / _SLIP_INTERVAL_S
        for index in np.flatnonzero(slips):
            if rng.random() < _HALF_CYCLE_SHARE:
                self._half_cycle_s[index] = rng.uniform(*_HALF_CYCLE_S)
                self._whole_cycles[index] -= rng.integers(2)
            else:
                size = rng.integers(1, _MOST_SLIP_CYCLES, endpoint=True)
                self._whole_cycles[index] += size * rng.choice((-1, 1))
