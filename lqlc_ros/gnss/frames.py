# SPDX-License-Identifier: Apache-2.0
"""WGS 84 conversions over any leading axes.

These run several times per epoch, where pymap3d's checks would cost more than the solve;
the tests hold them to pymap3d's results.
"""

import numpy as np

from lqlc_ros.gnss.constants import WGS84_A_M, WGS84_FLATTENING, Array

_B_M = WGS84_A_M * (1 - WGS84_FLATTENING)
_E2 = WGS84_FLATTENING * (2 - WGS84_FLATTENING)


def to_geodetic(ecef_m: Array) -> tuple[Array, Array, Array]:
    """Give latitude and longitude (rad) and ellipsoidal height (m), by Bowring's formula."""
    x, y, z = ecef_m[..., 0], ecef_m[..., 1], ecef_m[..., 2]
    axial_m = np.hypot(x, y)
    reduced = np.arctan2(z * (WGS84_A_M / _B_M), axial_m)
    lat_rad = np.arctan2(
        z + (_E2 / (1 - _E2) * _B_M) * np.sin(reduced) ** 3,
        axial_m - (_E2 * WGS84_A_M) * np.cos(reduced) ** 3,
    )
    sin = np.sin(lat_rad)
    height_m = axial_m * np.cos(lat_rad) + z * sin - WGS84_A_M * np.sqrt(1 - _E2 * sin * sin)
    return lat_rad, np.arctan2(y, x), height_m


def to_llh(ecef_m: Array) -> Array:
    """Give latitude and longitude (deg) and ellipsoidal height (m) along the last axis."""
    llh = np.empty(ecef_m.shape)
    llh[..., 0], llh[..., 1], llh[..., 2] = to_geodetic(ecef_m)
    llh[..., :2] *= 180 / np.pi
    return llh


def from_llh(llh: Array) -> Array:
    """Give ECEF metres; the inverse of `to_llh`."""
    import pymap3d  # noqa: PLC0415 - most solves never need it, and imports count

    return np.stack(pymap3d.geodetic2ecef(llh[..., 0], llh[..., 1], llh[..., 2]), axis=-1)


def enu_axes(lat_rad: Array, lon_rad: Array) -> Array:
    """Give matrices whose rows are east, north and up in ECEF."""
    sin_lat, cos_lat = np.sin(lat_rad), np.cos(lat_rad)
    sin_lon, cos_lon = np.sin(lon_rad), np.cos(lon_rad)
    axes = np.zeros((*np.shape(lat_rad), 3, 3))
    axes[..., 0, 0] = -sin_lon
    axes[..., 0, 1] = cos_lon
    axes[..., 1, 0] = -sin_lat * cos_lon
    axes[..., 1, 1] = -sin_lat * sin_lon
    axes[..., 1, 2] = cos_lat
    axes[..., 2, 0] = cos_lat * cos_lon
    axes[..., 2, 1] = cos_lat * sin_lon
    axes[..., 2, 2] = sin_lat
    return axes


def axes_at(ecef_m: Array) -> Array:
    """Give the `enu_axes` at ECEF points."""
    return enu_axes(*to_geodetic(ecef_m)[:2])


def to_enu(ecef_m: Array, origin_m: Array) -> Array:
    """Express ECEF points as east, north and up metres from an origin."""
    return (axes_at(origin_m) @ (ecef_m - origin_m)[..., None])[..., 0]
