# SPDX-License-Identifier: Apache-2.0
"""Ephemerides as polynomials in time.

Each orbit and clock is interpolated once over its whole validity, to about a
millimetre at worst. After that, any mix of constellations costs one matrix product, GLONASS
needs no integration per epoch, and velocity is the derivative.
"""

from collections.abc import Sequence

import numpy as np

from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import VALIDITY_S, Ephemeris, GlonassEphemeris, KeplerEphemeris
from lqlc_ros.gnss.orbits import glonass_states, is_beidou_geo, kepler_states
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.signals import BANDS, carriers_hz, signals_of

_TERMS = 20

ARC = np.dtype(
    [
        ('middle_time_s', 'f8'),
        ('half_span_s', 'f8'),
        ('is_beidou_geo', 'f8'),
        ('carrier_hz', 'f8', BANDS),
        ('group_delay_m', 'f8', BANDS),
        ('delay_sigma_m', 'f8', BANDS),
        ('coefficients', 'f8', (_TERMS, 4)),
    ]
)

_ORDERS = np.arange(_TERMS)
_NODE_ANGLES = np.pi * (_ORDERS + 0.5) / _TERMS
_TO_CHEBYSHEV = np.cos(np.outer(_ORDERS, _NODE_ANGLES)) * (2 / _TERMS)
_TO_CHEBYSHEV[0] /= 2


def _chebyshev_to_powers() -> Array:
    matrix = np.eye(_TERMS)
    for order in range(2, _TERMS):
        matrix[:, order] = 2 * np.roll(matrix[:, order - 1], 1) - matrix[:, order - 2]
    return matrix


_TO_POWERS = _chebyshev_to_powers()


def fit_arcs(ephemerides: Sequence[Ephemeris]) -> Array:
    """Make one `ARC` record for each ephemeris."""
    arcs = np.zeros(len(ephemerides), ARC)
    before_s, after_s = np.array([VALIDITY_S[system_of(eph.sat)] for eph in ephemerides]).T
    shift_s, half_span_s = (after_s - before_s) / 2, (after_s + before_s) / 2
    arcs['middle_time_s'] = shift_s + [eph.toe_time_s for eph in ephemerides]
    arcs['half_span_s'] = half_span_s
    arcs['carrier_hz'] = L1_HZ
    for arc, ephemeris in zip(arcs, ephemerides, strict=True):
        _fill_bands(arc, ephemeris)

    since_toe_s = shift_s[:, None] + half_span_s[:, None] * np.cos(_NODE_ANGLES)
    states = np.empty((len(ephemerides), _TERMS, 4))
    is_glonass = np.array([isinstance(eph, GlonassEphemeris) for eph in ephemerides])
    if glonass := [eph for eph in ephemerides if isinstance(eph, GlonassEphemeris)]:
        states[is_glonass] = glonass_states(glonass, since_toe_s[is_glonass])
    if kepler := [eph for eph in ephemerides if isinstance(eph, KeplerEphemeris)]:
        states[~is_glonass] = kepler_states(kepler, since_toe_s[~is_glonass])
    # Two products, because their combined matrix would amplify rounding to millimetres.
    arcs['coefficients'] = _TO_POWERS @ (_TO_CHEBYSHEV @ states)
    return arcs


def _fill_bands(arc: np.void, ephemeris: Ephemeris) -> None:
    signals = signals_of(system_of(ephemeris.sat))
    bands, channel = slice(len(signals)), 0
    if isinstance(ephemeris, GlonassEphemeris):
        channel = ephemeris.channel
    else:
        arc['is_beidou_geo'] = is_beidou_geo(ephemeris)
        arc['group_delay_m'][bands] = [x.group_delay_s(ephemeris) * LIGHT_MPS for x in signals]
        if ephemeris.l5_delay_s is None:
            arc['delay_sigma_m'][bands] = [x.delay_sigma_m for x in signals]
    arc['carrier_hz'][bands] = carriers_hz(ephemeris.sat, channel)


def evaluate_arcs(arcs: Array, since_middle_s: Array) -> tuple[Array, Array]:
    """Give ECEF position with clock (m) and their rates (m/s), each of shape (..., 4)."""
    half_span_s = arcs['half_span_s']
    basis = np.empty((*since_middle_s.shape, 2, _TERMS))
    powers = basis[..., 0, :]
    powers[...] = (since_middle_s / half_span_s)[..., None]
    powers[..., 0] = 1.0
    np.multiply.accumulate(powers, axis=-1, out=powers)
    basis[..., 1, 0] = 0.0
    basis[..., 1, 1:] = powers[..., :-1] * _ORDERS[1:]
    result = basis @ arcs['coefficients']
    return result[..., 0, :], result[..., 1, :] / half_span_s[..., None]
