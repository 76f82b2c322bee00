# SPDX-License-Identifier: Apache-2.0
"""Where the base's own ranges put it, on average."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import SYSTEM_COLUMNS
from lqlc_ros.estimation.observations.satellite_states import SatelliteStates
from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.estimation.robust.linear import cofactor, row_medians
from lqlc_ros.estimation.robust.solver import POSITION_TOLERANCE_M, fit
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import System, system_of


class OwnFixes(NamedTuple):
    """The base's single-point fix at each of its epochs."""

    offset_m: Array  # ENU, from the stated position
    offset_sigma_m: Array  # what noise could explain of it; NaN with too few satellites
    scatter_m: Array  # the median size of what the offset leaves of the ranges


def own_fixes(satellites: SatelliteStates, direction: Array, range_m: Array) -> OwnFixes:
    """Fit the ranges' residuals, free of the ionosphere where there are two bands."""
    sat, dispersion = satellites.sat, satellites.dispersion
    lever = dispersion[..., 1] / dispersion[..., 0] - 1
    ionosphere_m = np.nan_to_num((range_m[..., 1] - range_m[..., 0]) / lever)
    # A receiver delays each of GLONASS's channels differently, which two bands would amplify.
    is_glonass = system_of(sat) == System.GLONASS.value
    first_m = range_m[..., 0] - ionosphere_m * ~is_glonass
    used = ~np.isnan(first_m)
    # Noise averages away and the satellites' own errors do not, so low ones count nearly in full.
    weight = np.sqrt(np.abs(direction[..., 2])) / TUNING.own_fix_scale_m
    jacobian = np.concatenate([-direction, SYSTEM_COLUMNS[sat]], axis=-1)
    jacobian = np.where(used[..., None], jacobian * weight[..., None], 0.0)
    cofactors, values = cofactor(jacobian), np.where(used, first_m * weight, 0.0)
    own = fit(jacobian, values, cofactors=cofactors, tolerance=POSITION_TOLERANCE_M)

    # One more residual of the nominal size keeps a few small ones from deciding.
    sizes = np.minimum(np.abs(own.residual), TUNING.largest_residual) * used
    spare = used.sum(axis=1) - 3 - jacobian[..., 3:].any(axis=1).sum(axis=1)
    factor = np.where(spare >= 0, ((sizes**2).sum(axis=1) + 1) / (spare + 1), np.nan)
    variance_m2 = np.abs(cofactors.diagonal(axis1=1, axis2=2)[:, :3]) * factor[:, None]
    scatter_m = row_medians(np.where(used, np.abs(own.residual) / weight, np.nan))[:, 0]
    return OwnFixes(own.state[:, :3], np.sqrt(variance_m2), scatter_m)


class Survey:
    """A weighted mean of the base's own fixes, each ENU axis by itself.

    Attributes:
        offset_m: From the stated position; NaN until there is a fix.
    """

    def __init__(self) -> None:
        """Start with no fixes."""
        self.offset_m, self._information = np.full(3, np.nan), np.zeros(3)
        self._time_s = -math.inf

    @property
    def sigma_m(self) -> Array:
        """What noise could explain of the offset."""
        return self._information**-0.5

    def add(self, time_s: float, offset_m: Array, sigma_m: Array) -> None:
        """Take the fix of one of the base's epochs, unless that has been taken."""
        if not (time_s > self._time_s and math.isfinite(offset_m @ sigma_m)):
            return
        dt_s, self._time_s = time_s - self._time_s, time_s
        # A fix that the mean cannot explain is of an antenna that has been moved.
        if not sigmas_apart(offset_m - self.offset_m, sigma_m) < TUNING.doubtful_sigmas:
            self.offset_m, self._information = offset_m, sigma_m**-2
            return
        weight = min(dt_s / TUNING.own_fix_time_s, 1.0) / sigma_m**2
        self._information = self._information * math.exp(-dt_s / TUNING.survey_time_s) + weight
        self.offset_m = self.offset_m + weight / self._information * (offset_m - self.offset_m)


def sigmas_apart(offset_m: Array, sigma_m: Array) -> Array:
    """Measure offsets against their noise and the errors that no average removes."""
    return np.sqrt((offset_m**2 / (sigma_m**2 + np.square(TUNING.own_fix_sigma_m))).sum(axis=-1))
