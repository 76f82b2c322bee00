# SPDX-License-Identifier: Apache-2.0
"""Time-differenced carrier phase (TDCP), which measures the displacement since the last epoch."""

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import CLOCK_CHANGE, DISPLACEMENT, POSITION
from lqlc_ros.estimation.robust.losses import LOGISTIC, TWO_SIDED, misfit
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
            variance_factor = _own_variance_factor(jacobian, change_m, scale_m, signals.sat[locked])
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


def _own_variance_factor(jacobian: Array, change_m: Array, scale_m: Array, sat: Array) -> float:
    """Tell how well the phases agree among themselves; NaN if they are too few."""
    if not has_enough(sat, WITNESSES):
        return np.nan
    jacobian = np.column_stack([jacobian, np.ones(len(jacobian))]) / scale_m[:, None]
    redundancy = jacobian.shape[0] - jacobian.shape[1]
    residual = fit(jacobian[None], (change_m / scale_m)[None], tolerance=0.01).residual
    return float(misfit(residual, np.array([redundancy]), LOGISTIC)[0]) ** 2
