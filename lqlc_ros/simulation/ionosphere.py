# SPDX-License-Identifier: Apache-2.0
"""An active low-latitude ionosphere, on top of the one that the satellites broadcast.

It is a thin shell with the slope of the equatorial anomaly, crossed by travelling disturbances.
"""

import numpy as np

from lqlc_ros.gnss.atmosphere import obliquity
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu

_SHELL_M = 350e3
_ANOMALY_M, _ANOMALY_WAVELENGTH_M = 2.5, 3000e3  # a slope of 5 mm per km, from north to south
_WAVES = 6
_WAVE_SLOPE = 5e-6  # the steepest of each
_WAVELENGTHS_M, _SPEEDS_MPS = (100e3, 400e3), (50.0, 200.0)


class ActiveIonosphere:
    """An added delay, which differs by some 10 mm per km between two places on the ground."""

    def __init__(self, origin_m: Array, rng: np.random.Generator) -> None:
        """Draw the disturbances around a place."""
        self._origin_m = origin_m
        number_per_m = 2 * np.pi / rng.uniform(*_WAVELENGTHS_M, _WAVES)
        towards_rad, self._start_rad = rng.uniform(0, 2 * np.pi, (2, _WAVES))
        self._wave_per_m = number_per_m * np.stack([np.sin(towards_rad), np.cos(towards_rad)])
        self._rate_radps = number_per_m * rng.uniform(*_SPEEDS_MPS, _WAVES)
        self._amplitude_m = _WAVE_SLOPE / number_per_m

    def delay_m(self, elapsed_s: Array, ecef_m: Array, direction: Array) -> Array:
        """The delay on L1 by epoch and satellite. Directions are ENU."""
        place_m = to_enu(ecef_m, self._origin_m)
        slant = obliquity(direction[..., 2])
        pierce_m = place_m[:, None, :2] + _SHELL_M * slant[..., None] * direction[..., :2]
        phase_rad = pierce_m @ self._wave_per_m - elapsed_s[:, None, None] * self._rate_radps
        anomaly_m = _ANOMALY_M * (1 - np.sin(2 * np.pi * pierce_m[..., 1] / _ANOMALY_WAVELENGTH_M))
        return slant * (anomaly_m + np.sin(phase_rad + self._start_rad) @ self._amplitude_m)
