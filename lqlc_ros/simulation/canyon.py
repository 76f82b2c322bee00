# SPDX-License-Identifier: Apache-2.0
"""What the buildings along the route do to each signal."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.simulation.routes import LAP_M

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
    """The buildings on both sides of the lap."""

    def __init__(self, rng: np.random.Generator, *, open_sky: bool = False) -> None:
        """Put up a building on each side every few metres."""
        shape = (int(LAP_M / _FRONTAGE_M) + 1, 2)  # left and right
        standing = (rng.random(shape) > _GAP_SHARE) & (not open_sky)
        self._height_m = rng.uniform(*_BUILDING_HEIGHTS_M, shape) * standing
        self._distance_m = rng.uniform(*_WALL_DISTANCES_M, shape)

    def trace(self, along_m: Array, street: Array, direction: Array) -> Paths:
        """Block signals at the near wall, and bounce them once off the far one."""
        forward = street / np.linalg.norm(street, axis=-1, keepdims=True)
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
