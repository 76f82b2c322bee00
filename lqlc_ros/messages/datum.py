# SPDX-License-Identifier: Apache-2.0
"""The origin of the local east-north-up outputs."""

from math import atan2

import numpy as np

from lqlc_ros.estimation.results import Track
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import axes_at, from_llh

# A fix is good enough for a datum with a protection level under this; in a street
# where none is, the wait ends after this many fixes.
GOOD_HPL_M = 100.0
PATIENCE_FIXES = 10


class Datum:
    """A given point, else the first good fix.

    Attributes:
        llh: Latitude, longitude and height; empty until known.
    """

    def __init__(self, llh: tuple[float, ...] = ()) -> None:
        """Take the `datum` parameter."""
        self.llh = llh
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
                self._set(tuple(track.llh[row].tolist()))
            self._passed_over += 1

    def local_m(self, ecef_m: Array) -> Array:
        """Give east, north and up from the datum."""
        return (ecef_m - self._origin_m) @ self._axes.T

    def east_rad(self, ecef_m: Array) -> float:
        """Give the direction in which east at a point lies in the map, as meridians converge."""
        along, across, _ = (self._axes @ (-ecef_m[1], ecef_m[0], 0.0)).tolist()
        return atan2(across, along)
