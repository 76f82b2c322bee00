# SPDX-License-Identifier: Apache-2.0
"""A car that circles a city block, and what the buildings do to each signal."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array

_SIDE_M = 250.0
_CORNER_M = 25.0
_MEAN_SPEED_MPS = 7.0
_SPEED_PERIOD_S = 50.0
_FRONTAGE_M = 25.0
_BUILDING_HEIGHTS_M = (6.0, 40.0)
_WALL_DISTANCES_M = (15.0, 40.0)
_GAP_SHARE = 0.2


class Paths(NamedTuple):
    """How each signal arrives."""

    direct: Array
    reflected: Array
    detour_m: Array
    echo_m: Array  # the detour of a reflection that comes beside the direct signal


class Canyon:
    """The route and its buildings, in metres east and north of the start."""

    def __init__(self, rng: np.random.Generator, *, open_sky: bool = False) -> None:
        """Put up a building on each side every few metres."""
        quarter_m = _SIDE_M + _CORNER_M
        self._lap_m = 4 * quarter_m
        self._along_m = np.linspace(0, self._lap_m, 22_001)
        corner, into_m = np.divmod(self._along_m, quarter_m)
        self._turn_rad = np.pi / 2 * (corner + np.maximum(into_m - _SIDE_M, 0) / _CORNER_M)
        steps = np.exp(0.5j * (self._turn_rad[1:] + self._turn_rad[:-1])) * np.diff(self._along_m)
        self._route_m = np.concatenate([[0], np.cumsum(steps)])
        shape = (int(self._lap_m / _FRONTAGE_M) + 1, 2)  # left and right
        standing = (rng.random(shape) > _GAP_SHARE) & (not open_sky)
        self._height_m = rng.uniform(*_BUILDING_HEIGHTS_M, shape) * standing
        self._distance_m = rng.uniform(*_WALL_DISTANCES_M, shape)

    def drive(self, elapsed_s: Array) -> tuple[Array, Array, Array]:
        """Give the distance along the lap, and ENU position and velocity."""
        phase = 2 * np.pi * elapsed_s / _SPEED_PERIOD_S
        speed_mps = _MEAN_SPEED_MPS * (1 - 0.8 * np.cos(phase))
        along_m = _MEAN_SPEED_MPS * _SPEED_PERIOD_S * (phase - 0.8 * np.sin(phase)) / (2 * np.pi)
        along_m %= self._lap_m
        place = np.interp(along_m, self._along_m, self._route_m)
        motion = speed_mps * np.exp(1j * np.interp(along_m, self._along_m, self._turn_rad))
        position_m, velocity_mps = (
            np.stack([z.real, z.imag, np.zeros(len(z))], axis=-1) for z in (place, motion)
        )
        return along_m, position_m, velocity_mps

    def trace(self, along_m: Array, velocity_mps: Array, direction: Array) -> Paths:
        """Block signals at the near wall, and bounce them once off the far one."""
        forward = velocity_mps / np.linalg.norm(velocity_mps, axis=-1, keepdims=True)
        leftward = direction[..., 1] * forward[:, :1] - direction[..., 0] * forward[:, 1:2]
        near = (leftward < 0).astype(int)
        lot = (along_m // _FRONTAGE_M).astype(int)[:, None]
        slope = direction[..., 2] / np.maximum(np.abs(leftward), 1e-9)
        near_m, far_m = self._distance_m[lot, near], self._distance_m[lot, 1 - near]
        near_top_m, far_top_m = self._height_m[lot, near], self._height_m[lot, 1 - near]
        direct = slope * near_m > near_top_m
        bounces = (slope * far_m < far_top_m) & (slope * (2 * far_m + near_m) > near_top_m)
        reflected = bounces & ~direct
        detour_m = 2 * far_m * np.abs(leftward)
        return Paths(direct, reflected, detour_m * reflected, detour_m * (bounces & direct))
