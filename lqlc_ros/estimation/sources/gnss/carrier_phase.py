# SPDX-License-Identifier: Apache-2.0
"""Time-differenced carrier phase (TDCP), which measures the displacement since the last epoch."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import (
    CLOCK_CHANGE,
    DISPLACEMENT,
    IMU_VELOCITY,
    POSITION,
    challenge,
)
from lqlc_ros.estimation.robust.linear import cofactor
from lqlc_ros.estimation.robust.losses import LOGISTIC, LOGISTIC_VARIANCE, TWO_SIDED, misfit
from lqlc_ros.estimation.robust.solver import fit
from lqlc_ros.estimation.sources.gnss.epoch import WITNESSES, Epoch, has_enough
from lqlc_ros.estimation.sources.gnss.tuning import TUNING
from lqlc_ros.gnss.atmosphere import zenith_troposphere_m
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.signals import BANDS

# That of sea level, so that an error in height cannot enter a difference.
_ZENITH_TROPOSPHERE_M = float(zenith_troposphere_m(np.array(np.pi / 4), np.zeros(())))


class CarrierPhase:
    """Remembers the last epoch's phases and directions."""

    name = 'carrier_phase'

    def __init__(self) -> None:
        """Start with none."""
        self._phase_m = np.full(SAT_SLOTS * BANDS, np.nan)
        self._direction = np.zeros((SAT_SLOTS * BANDS, 3))
        self._code = np.zeros(SAT_SLOTS * BANDS)

    def measure(self, epoch: Epoch, state: State) -> Measurement | None:
        """See `EpochSource.measure`."""
        signals = epoch.signals
        slot = signals.sat * BANDS + signals.band
        phase_m = signals.phase_m - _ZENITH_TROPOSPHERE_M * signals.troposphere_mapping
        last_direction = self._direction[slot]
        # The turn of each line of sight says too little of the position to outweigh the
        # atmosphere's drift, so the predicted position stands in for it.
        change_m = phase_m - self._phase_m[slot]
        change_m += (signals.direction - last_direction) @ state[POSITION]
        change_m[signals.code != self._code[slot]] = np.nan
        self._phase_m.fill(np.nan)
        self._code[slot] = signals.code
        self._phase_m[slot], self._direction[slot] = phase_m, signals.direction
        locked = np.flatnonzero(np.isfinite(change_m) & (signals.lock_s >= epoch.dt_s))
        if not len(locked):
            return None
        jacobian, change_m = -last_direction[locked], change_m[locked]
        noise_m = signals.phase_noise_factor[locked] * TUNING.phase_scale_m
        scale_m, variance_factor = np.hypot(noise_m, TUNING.phase_wander_mps * epoch.dt_s), 1.0
        # The phases must bear each other out where no prediction can, or reflections have drifted.
        drifted_s = epoch.dt_s * epoch.reflection_factor * (2 * epoch.dt_s > TUNING.doppler_time_s)
        if drifted_s > TUNING.predictable_s or not epoch.has_doppler:
            own = _own_fit(jacobian, change_m, scale_m, signals.sat[locked])
            variance_factor = own.variance_factor if own else np.nan
            if own and IMU_VELOCITY in state and epoch.dt_s and not epoch.has_doppler:
                miss_mps = (own.displacement_m - state[DISPLACEMENT]) / epoch.dt_s
                covariance_m2 = own.covariance_m2 + state.covariance_of(DISPLACEMENT)
                challenge(state, miss_mps, covariance_m2 / epoch.dt_s**2, epoch.dt_s)
        if np.isnan(variance_factor) and epoch.dt_s > TUNING.predictable_s:
            return None
        return Measurement(
            innovation=change_m - jacobian @ state[DISPLACEMENT] - state[CLOCK_CHANGE],
            jacobian={DISPLACEMENT: jacobian, CLOCK_CHANGE: 1.0},
            scale=scale_m,
            loss=TWO_SIDED,
            variance_factor=max(1.0, variance_factor),
            clock=CLOCK_CHANGE,
        )


class _OwnFit(NamedTuple):
    displacement_m: Array
    covariance_m2: Array
    variance_factor: float  # NaN with too few to bear each other out


def _own_fit(jacobian: Array, change_m: Array, scale_m: Array, sat: Array) -> _OwnFit | None:
    """Tell what the phases show by themselves, and how well they agree, unless they are too few."""
    if not has_enough(sat):
        return None
    jacobian = np.column_stack([jacobian, np.ones(len(jacobian))]) / scale_m[:, None]
    redundancy = jacobian.shape[0] - jacobian.shape[1]
    found = fit(jacobian[None], (change_m / scale_m)[None], tolerance=0.01)
    factor = np.nan
    if has_enough(sat, WITNESSES):
        factor = float(misfit(found.residual, np.array([redundancy]), LOGISTIC)[0]) ** 2
    covariance_m2 = cofactor(jacobian)[:3, :3] * LOGISTIC_VARIANCE * np.fmax(factor, 1.0)
    return _OwnFit(found.state[0, :3], covariance_m2, factor)
