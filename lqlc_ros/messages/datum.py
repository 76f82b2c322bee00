# SPDX-License-Identifier: Apache-2.0
"""The origin of the local east-north-up outputs."""

from collections.abc import Sequence
from math import atan2

import numpy as np

from lqlc_ros.estimation.results import Track
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import axes_at, from_llh, to_llh

# A fix is good enough for a datum with a protection level under this; in a street
# where none is, the wait ends after this many fixes.
GOOD_HPL_M = 100.0
PATIENCE_FIXES = 10
SAME_SITE_M = 20e3  # within which a datum of an earlier run serves again


class Datum:
    """The map's origin.

    It is a given point; else an earlier run's, if the first good fix is near it; else that fix.

    Attributes:
        llh: Latitude, longitude and height; empty until known.
        is_flat: Every point of the map counts as at the datum's height, and has z = 0.
        earlier: The datums of earlier runs. The first that is near is taken.
    """

    def __init__(self, llh: tuple[float, ...] = (), *, is_flat: bool = False) -> None:
        """Take the parameters `datum` and `flat_map`."""
        self.llh, self.is_flat = llh, is_flat
        self.earlier: Sequence[tuple[float, ...]] = ()
        self._passed_over = 0
        if llh:
            self._set(llh)

    def _set(self, llh: tuple[float, ...]) -> None:
        self.llh = llh
        self._origin_m = from_llh(np.array(llh))
        self._axes = axes_at(self._origin_m)

    def consider(self, track: Track, row: int) -> None:
        """Adopt this epoch's fix if there is no datum yet and it is good."""
        if not self.llh and track.has_fix[row]:
            if track.hpl_m[row] <= GOOD_HPL_M or self._passed_over >= PATIENCE_FIXES:
                near = (x for x in self.earlier if _is_near(x, track.ecef_m[row]))
                self._set(next(near, tuple(track.llh[row].tolist())))
            self._passed_over += 1

    def local_m(self, ecef_m: Array) -> Array:
        """Convert ECEF points to east, north and up from the datum."""
        if not self.is_flat:
            return (ecef_m - self._origin_m) @ self._axes.T
        level_m = ecef_m - axes_at(ecef_m)[..., 2, :] * (to_llh(ecef_m)[..., 2:] - self.llh[2])
        local_m = (level_m - self._origin_m) @ self._axes.T
        local_m[..., 2] = 0.0
        return local_m

    def ecef_m(self, local_m: Array) -> Array:
        """The inverse of `local_m`, for one point."""
        if not self.is_flat:
            return self._origin_m + local_m @ self._axes
        ecef_m = self._origin_m + local_m[:2] @ self._axes[:2]
        for _ in range(3):  # the Earth curves away below the map's plane
            ecef_m = ecef_m - self._axes[2] * (to_llh(ecef_m)[2] - self.llh[2])
        return ecef_m

    def east_rad(self, ecef_m: Array) -> float:
        """The direction in which east at a point lies in the map, as meridians converge."""
        along, across, _ = (self._axes @ (-ecef_m[1], ecef_m[0], 0.0)).tolist()
        return atan2(across, along)


def _is_near(llh: tuple[float, ...], ecef_m: Array) -> bool:
    return bool(np.linalg.norm(from_llh(np.array(llh)) - ecef_m) < SAME_SITE_M)
