# SPDX-License-Identifier: Apache-2.0
"""The interface documents' orbit and clock models.

Each function takes n ephemerides and times since toe, shape (n, k), and returns
(n, k, 4): ECEF position and clock offset, all in metres.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.time import BEIDOU_LAG_S, WEEK_S

GPS_GM = 3.986005e14
GM = 3.986004418e14
BEIDOU_GLONASS_EARTH_RATE_RADPS = 7.292115e-5
_GEO_TILT_RAD = np.radians(-5.0)
# The other orbits are at 55 degrees. The PRN does not tell, as PRNs get reassigned.
_GEO_MAX_INCLINATION_RAD = np.radians(30.0)
_KEPLER_STEPS = 5  # Newton reaches rounding error by then for any accepted eccentricity

_PZ90_A_M = 6_378_136.0
_PZ90_J2 = 1.08262575e-3
_GLONASS_STEPS = 20  # at most 90 s each, which keeps Runge-Kutta within millimetres


def _columns(ephemerides: Sequence[Any]) -> Any:
    """Turn n records into one record of (n, 1) arrays."""
    return type(ephemerides[0])(*np.array(ephemerides, float).T[:, :, None])


def is_beidou_geo(eph: KeplerEphemeris) -> Array:
    """Tell a geostationary satellite of BeiDou's, whose orbit is given in another frame."""
    return (system_of(eph.sat) == System.BEIDOU) & (np.abs(eph.i0_rad) < _GEO_MAX_INCLINATION_RAD)


def kepler_states(ephemerides: Sequence[KeplerEphemeris], since_toe_s: Array) -> Array:
    """Evaluate Keplerian ephemerides; the clock includes relativity but no group delay."""
    eph = _columns(ephemerides)
    system = system_of(eph.sat)
    beidou = system == System.BEIDOU
    geo = is_beidou_geo(eph)
    gm = np.where(beidou | (system == System.GALILEO), GM, GPS_GM)
    earth_radps = np.where(beidou, BEIDOU_GLONASS_EARTH_RATE_RADPS, EARTH_RATE_RADPS)
    toe_of_week_s = (eph.toe_time_s - BEIDOU_LAG_S * beidou) % WEEK_S

    e = eph.eccentricity
    delta_n_radps = eph.delta_n_radps + eph.n_dot_radps2 * since_toe_s / 2
    mean = eph.m0_rad + (np.sqrt(gm) / eph.sqrt_a**3 + delta_n_radps) * since_toe_s
    anomaly = mean
    for _ in range(_KEPLER_STEPS):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
    argument = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + eph.omega_rad
    sin_2, cos_2 = np.sin(2 * argument), np.cos(2 * argument)
    argument = argument + eph.cus_rad * sin_2 + eph.cuc_rad * cos_2
    a_m = eph.sqrt_a**2 + eph.a_dot_mps * since_toe_s
    radius_m = a_m * (1 - e * cos_e) + eph.crs_m * sin_2 + eph.crc_m * cos_2
    tilt = eph.i0_rad + eph.i_dot_radps * since_toe_s + eph.cis_rad * sin_2 + eph.cic_rad * cos_2
    node = eph.omega0_rad + eph.omega_dot_radps * since_toe_s - earth_radps * toe_of_week_s

    x, y = radius_m * np.cos(argument), radius_m * np.sin(argument)
    y, z = _turn(y, 0.0, tilt)
    x, y = _turn(x, y, node)
    y, z = _turn(y, z, -_GEO_TILT_RAD * geo)
    x, y = _turn(x, y, -earth_radps * since_toe_s)

    since_toc_s = since_toe_s + (eph.toe_time_s - eph.toc_time_s)
    clock_s = eph.af0_s + (eph.af1 + eph.af2_ps * since_toc_s) * since_toc_s
    relativity_m = -2 * np.sqrt(gm) * eph.sqrt_a * e * sin_e / LIGHT_MPS
    return np.stack([x, y, z, clock_s * LIGHT_MPS + relativity_m], axis=-1)


def _turn(x: Array, y: Array | float, angle_rad: Array) -> tuple[Array, Array]:
    """Rotate a point anticlockwise in its plane."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


def glonass_states(ephemerides: Sequence[GlonassEphemeris], since_toe_s: Array) -> Array:
    """Integrate GLONASS state vectors; their broadcast clock already holds relativity."""
    eph = _columns(ephemerides)
    state = np.array([eph.x_m, eph.y_m, eph.z_m, eph.vx_mps, eph.vy_mps, eph.vz_mps])
    state = state + np.zeros_like(since_toe_s)
    lunisolar_mps2 = np.array([eph.ax_mps2, eph.ay_mps2, eph.az_mps2])
    step_s = since_toe_s / _GLONASS_STEPS
    for _ in range(_GLONASS_STEPS):
        k1 = _glonass_rates(state, lunisolar_mps2)
        k2 = _glonass_rates(state + k1 * (step_s / 2), lunisolar_mps2)
        k3 = _glonass_rates(state + k2 * (step_s / 2), lunisolar_mps2)
        k4 = _glonass_rates(state + k3 * step_s, lunisolar_mps2)
        state = state + (k1 + 2 * (k2 + k3) + k4) * (step_s / 6)
    clock_m = (eph.gamma * since_toe_s - eph.tau_s) * LIGHT_MPS
    return np.stack([*state[:3], clock_m], axis=-1)


def _glonass_rates(state: Array, lunisolar_mps2: Array) -> Array:
    x, y, z, vx, vy, vz = state
    spin = BEIDOU_GLONASS_EARTH_RATE_RADPS
    radius2 = x * x + y * y + z * z
    central = GM / (radius2 * np.sqrt(radius2))
    oblate = 1.5 * _PZ90_J2 * _PZ90_A_M**2 * central / radius2
    pull = -central - oblate * (1 - 5 * z * z / radius2)
    ax = (pull + spin**2) * x + 2 * spin * vy + lunisolar_mps2[0]
    ay = (pull + spin**2) * y - 2 * spin * vx + lunisolar_mps2[1]
    az = (pull - 2 * oblate) * z + lunisolar_mps2[2]
    return np.array([vx, vy, vz, ax, ay, az])
