# SPDX-License-Identifier: Apache-2.0
"""What a u-blox receiver's carrier phases mean, whichever driver passes them on."""

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import System, prn_of, system_of

PHASE_VALID, HALF_CYCLE_RESOLVED = 2, 4  # bits of `trkStat`
PHASE_READY = PHASE_VALID | HALF_CYCLE_RESOLVED
CYCLES_PER_STDEV, WORST_STDEV = 0.004, 15  # of `cpStdev`, whose worst has no upper bound

_LARGEST_SIGMA_CYCLES = (WORST_STDEV - 0.5) * CYCLES_PER_STDEV
_LAST_EARLY_GEO, _FIRST_LATE_GEO = 5, 59


def usable_phases(
    sat: Array, cycles: Array, sigma_cycles: Array, status: Array
) -> tuple[Array, Array]:
    """Give `phase_cycles` and `phase_sigma_cycles` for an `OBSERVATION`."""
    is_valid = (status & PHASE_VALID > 0) & (sigma_cycles < _LARGEST_SIGMA_CYCLES) & (cycles != 0)
    is_open = status & HALF_CYCLE_RESOLVED == 0
    # u-blox's phases of BeiDou's geostationary satellites are half a cycle off other makes'.
    prn = prn_of(sat)
    is_geo = (system_of(sat) == System.BEIDOU.value) & (
        (prn <= _LAST_EARLY_GEO) | (prn >= _FIRST_LATE_GEO)
    )
    return (
        np.where(is_valid & ~is_open, cycles + is_geo / 2, np.nan),
        np.where(is_valid, np.where(is_open, np.inf, sigma_cycles), np.nan),
    )
