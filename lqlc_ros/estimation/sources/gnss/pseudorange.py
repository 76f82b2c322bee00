# SPDX-License-Identifier: Apache-2.0
"""Pseudoranges of every band, which alone tell where the antenna is."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from lqlc_ros.estimation.kalman.state import Key, State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.observations.corrections.differential import left_over_m
from lqlc_ros.estimation.observations.lines_of_sight import CLOCKS
from lqlc_ros.estimation.observations.tuning import TUNING as SIGNAL_TUNING
from lqlc_ros.estimation.propagation.interface import CLOCK, DISPLACEMENT, POSITION
from lqlc_ros.estimation.robust.linear import median
from lqlc_ros.estimation.robust.losses import LOSSES
from lqlc_ros.estimation.robust.noise_level import NoiseLevel
from lqlc_ros.estimation.single_point.integrity import bias_covariance
from lqlc_ros.estimation.sources.gnss.epoch import (
    FEWEST_SATELLITES,
    RELATIVE_IONOSPHERE,
    Base,
    Epoch,
    has_enough,
)
from lqlc_ros.estimation.sources.gnss.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import sat_name

BIASES = 'biases'  # the receiver's, one for each constellation and band that it has shown
IONOSPHERE = 'ionosphere'  # what Klobuchar missed overhead, and its east and north slopes
# ENU: the shift that corrected ranges' lasting errors mimic. Its label is their noise level.
RANGE_OFFSET = 'range_offset'


def street_level(levels: Sequence[float]) -> NoiseLevel:
    """Start a noise level that expects the highest of these, which is a street's."""
    return NoiseLevel(levels, [*[1.0] * (len(levels) - 1), TUNING.street_odds], TUNING.level_time_s)


class Pseudorange:
    """Owns the receiver's biases, and the errors that last: of all satellites, or of one."""

    name = 'pseudorange'

    def __init__(self) -> None:
        """Start with no blocks."""
        self._biases = np.zeros(0, int)  # the number in `CLOCKS` of each
        self._unseen_s: dict[str, float] = {}  # by block of a single satellite
        self._base: Base | None = None  # the last epoch's
        self._noise = street_level(TUNING.levels)

    def measure(self, epoch: Epoch, state: State) -> Measurement | None:
        """See `EpochSource.measure`."""
        for name in list(self._unseen_s):
            self._unseen_s[name] += epoch.dt_s
            if self._unseen_s[name] > TUNING.satellite_kept_s:
                state.drop(name)
                del self._unseen_s[name]
        signals = epoch.signals
        if not len(signals.sat):
            return None
        is_new = self._follow_base(epoch, state)
        rest_m = signals.range_m + signals.direction @ state[POSITION] - state[CLOCK]
        errors: dict[Key, Array] = {BIASES: self._bias_jacobian(epoch, state, rest_m)}
        factor = 1.0
        if epoch.base:
            self._noise.wait(epoch.dt_s)
            # Without phases the position follows the ranges' lasting errors, and so hides them.
            factor = self._noise.factor if has_enough(signals.sat[epoch.base.phase_rows]) else 1.0
            state.label(RANGE_OFFSET, factor)
            errors[RANGE_OFFSET] = _offset_jacobian(epoch, epoch.base, state)
        else:
            is_dual = epoch.has_two_frequencies
            time_s = TUNING.ionosphere_time_s if is_dual else TUNING.one_band_time_s
            state.gauss_markov(IONOSPHERE, np.array(TUNING.ionosphere_sigma_m), time_s)
            errors[IONOSPHERE] = signals.ionosphere_jacobian
        for name, column, sigma_m in _satellite_errors(epoch, state):
            if name not in state:
                state.add(name, np.zeros(1), sigma_m)
            errors[name], self._unseen_s[name] = column[:, None], 0.0

        renewed = epoch.dt_s / TUNING.multipath_time_s
        renewed += math.hypot(*state[DISPLACEMENT]) / TUNING.multipath_distance_m
        deweighting = min(renewed, 1.0) if epoch.dt_s and not is_new else 1.0
        return Measurement(
            innovation=rest_m - sum(values @ state[name] for name, values in errors.items()),
            jacobian={POSITION: -signals.direction, CLOCK: 1.0, **errors},
            scale=signals.scale_m,
            loss=LOSSES[epoch.settings.filter_estimator]._replace(short_knee=TUNING.short_knee),
            deweighting=deweighting,
            variance_factor=factor**2,
            clock=CLOCK,
            review=partial(self._learn, epoch, epoch.base, deweighting) if epoch.base else None,
        )

    def _learn(self, epoch: Epoch, base: Base, deweighting: float, residual: Array) -> None:
        own, signals = base.signals.is_corrected, epoch.signals
        clocks = len(set(CLOCKS[signals.sat[own], signals.band[own]].tolist()))
        self._noise.learn(residual[own], FEWEST_SATELLITES - 1 + clocks, deweighting)

    def _bias_jacobian(self, epoch: Epoch, state: State, rest_m: Array) -> Array:
        clocks = CLOCKS[epoch.signals.sat, epoch.signals.band]
        jacobian = clocks[:, None] == self._biases
        if np.count_nonzero(jacobian) == len(clocks):
            return jacobian
        new = sorted(set(clocks) - set(self._biases))  # np.setdiff1d would import numpy.ma
        origin = np.r_[: len(self._biases), [-1] * len(new)]
        values_m = np.array([median(rest_m[clocks == clock]) for clock in new])
        state.renew(BIASES, origin, values_m, TUNING.unknown_sigma_m)
        state.set_process(BIASES, TUNING.bias_walk_m)
        self._biases = np.concatenate([self._biases, new])
        return clocks[:, None] == self._biases

    def _follow_base(self, epoch: Epoch, state: State) -> bool:
        """Loosen what the old ranges' shared errors have gone into, when those errors change."""
        last, self._base = self._base, epoch.base
        if (last and last.setup) == (epoch.base and epoch.base.setup):
            return False
        state.drop(RANGE_OFFSET)
        bias_m2 = last.position_m2 if last else np.zeros((3, 3))
        if epoch.base:
            bias_m2 = bias_m2 + epoch.base.position_m2 + bias_covariance('default')
        state.covariance_of(POSITION)[:] += epoch.axes.T @ bias_m2 @ epoch.axes
        for name in filter(state.__contains__, (CLOCK, BIASES)):
            state.covariance_of(name)[:] += np.eye(len(state[name])) * TUNING.satellite_sigma_m**2
        return True


def _satellite_errors(epoch: Epoch, state: State) -> Iterator[tuple[str, Array, float]]:
    """Yield the name, Jacobian and sigma of each error that is a single satellite's."""
    signals = epoch.signals
    for row in np.flatnonzero(signals.delay_sigma_m):
        name = f'delay_{sat_name(signals.sat[row])}'
        yield name, np.arange(len(signals.sat)) == row, signals.delay_sigma_m[row]
    if epoch.base:
        lacking = ~epoch.base.signals.is_corrected
        for sat in dict.fromkeys(signals.sat[lacking].tolist()):
            column = ((signals.sat == sat) & lacking) * signals.dispersion
            yield f'uncorrected_{sat_name(sat)}', column, TUNING.satellite_sigma_m
        return
    # One range's scale allows for a GEO, but its error must not average away over several.
    geos = signals.sat[signals.is_beidou_geo].tolist()
    for sat in dict.fromkeys(geos):
        if (name := f'orbit_{sat_name(sat)}') in state or geos.count(sat) > 1:
            yield name, signals.sat == sat, TUNING.satellite_sigma_m


def _offset_jacobian(epoch: Epoch, base: Base, state: State) -> Array:
    ionosphere = state.labels.get(RELATIVE_IONOSPHERE)
    far_m = ionosphere.sigma_m if ionosphere else left_over_m(base.baseline_m, 0.0)
    old_m = left_over_m(0.0, base.signals.age_s.max())
    level_m = math.hypot(TUNING.offset_sigma_m, far_m, old_m)
    sigma_m = level_m * np.array(SIGNAL_TUNING.bias_shape)
    state.gauss_markov(RANGE_OFFSET, sigma_m, TUNING.offset_time_s)
    return -epoch.signals.local_direction
