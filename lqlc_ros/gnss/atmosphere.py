# SPDX-License-Identifier: Apache-2.0
"""Signal delays. Directions are ENU unit vectors, shape (epochs, satellites, 3)."""

from collections.abc import Sequence

import numpy as np

from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.time import BEIDOU_LAG_S, DAY_S

_NIGHT_DELAY_S = 5e-9
_PEAK_LOCAL_TIME_S = 50_400
_MIN_PERIOD_S = 72_000
_BEIDOU_MAX_PERIOD_S = 172_800
_SHELL_RATIO = 6371 / (6371 + 350)
_BEIDOU_SHELL_RATIO = 6378 / (6378 + 375)
_B1I_TO_L1 = (1561.098e6 / L1_HZ) ** 2

_RELATIVE_HUMIDITY = 0.6
_WET_SCALE_HEIGHT_M = 2200.0
_SEA_LEVEL_WET_DELAY_M = 0.17 * _RELATIVE_HUMIDITY  # Saastamoinen's term at 15 degrees C


def zenith_troposphere_m(lat_rad: Array, height_m: Array) -> Array:
    """Give Saastamoinen's delay in a standard atmosphere."""
    height_m = np.minimum(np.maximum(height_m, -500.0), 44_000.0)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * np.cos(2 * lat_rad))
    wet_m = _SEA_LEVEL_WET_DELAY_M * np.exp(height_m / -_WET_SCALE_HEIGHT_M)
    return dry_m + wet_m


def troposphere_mapping(sin_elevation: Array) -> Array:
    """Give slant over zenith delay, after Black and Eisner."""
    return 1.001 / np.sqrt(0.002001 + sin_elevation**2)


def obliquity(sin_elevation: Array) -> Array:
    """Give the ionosphere's slant over zenith delay, for a thin shell."""
    return (1 - _SHELL_RATIO**2 * (1 - sin_elevation**2)) ** -0.5


def ionosphere_m(
    coefficients: Klobuchar, tow_s: Array, lat_rad: Array, lon_rad: Array, direction: Array
) -> Array:
    """Give the slant delay at the L1 frequency."""
    elevation = np.arcsin(np.minimum(np.abs(direction[..., 2]), 1.0))
    azimuth = np.arctan2(direction[..., 0], direction[..., 1])
    model = _beidou_delay_s if coefficients.model == 'beidou' else _gps_delay_s
    place = tow_s[:, None], lat_rad[:, None], lon_rad[:, None]
    return model(coefficients, *place, elevation, azimuth) * LIGHT_MPS


def _cubic(terms: Sequence[float], x: Array) -> Array:
    return ((terms[3] * x + terms[2]) * x + terms[1]) * x + terms[0]


def _gps_delay_s(
    model: Klobuchar, tow_s: Array, lat: Array, lon: Array, elevation: Array, azimuth: Array
) -> Array:
    # Angles are in semicircles here, as in IS-GPS-200.
    elevation = elevation / np.pi
    central = 0.0137 / (elevation + 0.11) - 0.022
    pierce_lat = np.minimum(np.maximum(lat / np.pi + central * np.cos(azimuth), -0.416), 0.416)
    pierce_lon = lon / np.pi + central * np.sin(azimuth) / np.cos(pierce_lat * np.pi)
    magnetic_lat = pierce_lat + 0.064 * np.cos((pierce_lon - 1.617) * np.pi)
    from_peak_s = (DAY_S / 2 * pierce_lon + tow_s) % DAY_S - _PEAK_LOCAL_TIME_S
    period_s = np.maximum(_cubic(model.beta, magnetic_lat), _MIN_PERIOD_S)
    phase2 = (2 * np.pi * from_peak_s / period_s) ** 2
    daylight = (phase2 < 1.57**2) * (1 + phase2 * (phase2 / 24 - 0.5))
    amplitude_s = np.maximum(_cubic(model.alpha, magnetic_lat), 0.0)
    return (1 + 16 * (0.53 - elevation) ** 3) * (_NIGHT_DELAY_S + amplitude_s * daylight)


def _beidou_delay_s(
    model: Klobuchar, tow_s: Array, lat: Array, lon: Array, elevation: Array, azimuth: Array
) -> Array:
    # BeiDou's variant uses geographic latitude, exact geometry and a true cosine.
    sin_zenith = _BEIDOU_SHELL_RATIO * np.cos(elevation)
    central = np.pi / 2 - elevation - np.arcsin(sin_zenith)
    sin_central = np.sin(central)
    sin_lat = np.sin(lat) * np.cos(central) + np.cos(lat) * sin_central * np.cos(azimuth)
    pierce_lat = np.arcsin(np.minimum(np.abs(sin_lat), 1.0))
    sin_lon = sin_central * np.sin(azimuth) / np.cos(pierce_lat)
    pierce_lon = lon + np.arcsin(np.minimum(np.maximum(sin_lon, -1.0), 1.0))
    local_s = (tow_s - BEIDOU_LAG_S + pierce_lon * (DAY_S / 2 / np.pi)) % DAY_S
    semicircles = pierce_lat / np.pi
    period_s = np.maximum(_cubic(model.beta, semicircles), _MIN_PERIOD_S)
    phase = 2 * np.pi * (local_s - _PEAK_LOCAL_TIME_S) / np.minimum(period_s, _BEIDOU_MAX_PERIOD_S)
    daylight = (np.abs(phase) < np.pi / 2) * np.cos(phase)
    amplitude_s = np.maximum(_cubic(model.alpha, semicircles), 0.0)
    return (_NIGHT_DELAY_S + amplitude_s * daylight) * _B1I_TO_L1 / np.sqrt(1 - sin_zenith**2)
