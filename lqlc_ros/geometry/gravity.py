# SPDX-License-Identifier: Apache-2.0
"""Gravity as a plumb line feels it: the flattened Earth's pull, and the centrifugal force."""

import numpy as np

from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, WGS84_A_M, Array

STANDARD_GRAVITY_MPS2 = 9.80665

_GM_M3PS2, _J2 = 3.986004418e14, 1.082629821e-3  # of WGS 84
_FLATTENING_TERMS, _SPIN = np.array([1.0, 1.0, 3.0]), np.array([1, 1, 0]) * EARTH_RATE_RADPS**2


def gravity_mps2(ecef_m: Array) -> Array:
    """Compute the gravity vector at a point, both in ECEF.

    It is within 0.0002 m/s² of normal gravity, which is far below any MEMS bias.
    """
    radius_m2 = ecef_m @ ecef_m
    bulge = 1.5 * _J2 * WGS84_A_M**2 / radius_m2
    pull = 1 + bulge * (_FLATTENING_TERMS - 5 * ecef_m[2] ** 2 / radius_m2)
    return (_SPIN - _GM_M3PS2 / radius_m2**1.5 * pull) * ecef_m
