# SPDX-License-Identifier: Apache-2.0
"""Where the satellites were at transmission, and the measurements less their clocks."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.results import Use
from lqlc_ros.gnss.arcs import evaluate_arcs
from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import PRN_SLOTS, SYSTEM_NAMES
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings

_RANGE_LIMITS_M = (1e6, 1e8)  # leaves room for a receiver clock that is 60 ms off
_MAX_DOPPLER_HZ = 1e5
_MAX_PHASE_CYCLES = 1e11
_MAX_CN0_DBHZ = 100.0
_NOWHERE_M = 2e7  # stands in for the position of a satellite with no ephemeris


class SatelliteStates(NamedTuple):
    """Satellites at transmission, and measurements with the satellites' clocks removed.

    Shapes are (epochs, satellites), plus 3 for vectors or 2 for bands.
    """

    tow_s: Array
    sat: Array
    use: Array
    has_orbit: Array
    position_m: Array
    velocity_mps: Array
    range_m: Array
    rate_mps: Array
    phase_m: Array
    lock_s: Array
    cn0_dbhz: Array
    dispersion: Array  # ionospheric delay relative to L1's

    def take(self, rows: Array | slice) -> 'SatelliteStates':
        """Keep some epochs."""
        return SatelliteStates._make(values[rows] for values in self)


@cache
def _use_by_sat(constellations: tuple[str, ...]) -> Array:
    enabled = np.repeat([name in constellations for name in SYSTEM_NAMES], PRN_SLOTS)
    use = np.where(enabled, Use.USED, Use.CONSTELLATION_OFF)
    use[0] = Use.ABSENT
    return use


def satellite_states(
    epochs: Epochs, known: Array, store: NavigationStore, settings: Settings
) -> SatelliteStates:
    """Place the `known` satellites, which needs no receiver position."""
    seen = epochs.observations
    sat = seen['sat']
    tow_s = epochs.header['tow_s']
    week_s = epochs.header['week'][:, None] * WEEK_S
    arcs, found, healthy = store.select(sat * known, week_s + tow_s[:, None])

    has_range = (seen['range_m'] > _RANGE_LIMITS_M[0]) & (seen['range_m'] < _RANGE_LIMITS_M[1])
    range_m = np.where(has_range, seen['range_m'], 0.0)
    travel_s = np.where(has_range[..., 0], range_m[..., 0], range_m[..., 1]) / LIGHT_MPS
    since_middle_s = (week_s - arcs['middle_time_s']) + tow_s[:, None] - travel_s
    state, rate = evaluate_arcs(arcs, since_middle_s)
    clock_m, drift_mps = state[..., 3:], rate[..., 3:]
    position_m = state[..., :3] - rate[..., :3] * (clock_m / LIGHT_MPS)
    position_m[~found] = _NOWHERE_M

    cn0_dbhz = _within(seen['cn0_dbhz'], _MAX_CN0_DBHZ)
    by_sat = _use_by_sat(settings.constellations)[sat][..., None]
    use = (cn0_dbhz < settings.cn0_mask_dbhz) * Use.WEAK_SIGNAL.value
    use[~healthy] = Use.UNHEALTHY.value
    use[~found] = Use.NO_EPHEMERIS.value
    use[~has_range] = Use.NO_RANGE.value
    wavelength_m = LIGHT_MPS / arcs['carrier_hz']
    return SatelliteStates(
        tow_s=tow_s,
        sat=sat,
        use=np.where(by_sat, by_sat, use),
        has_orbit=found,
        position_m=position_m,
        velocity_mps=rate[..., :3],
        range_m=range_m + clock_m - arcs['group_delay_m'],
        rate_mps=drift_mps - _within(seen['doppler_hz'], _MAX_DOPPLER_HZ) * wavelength_m,
        phase_m=_within(seen['phase_cycles'], _MAX_PHASE_CYCLES) * wavelength_m + clock_m,
        lock_s=seen['lock_s'],
        cn0_dbhz=cn0_dbhz,
        dispersion=(L1_HZ / arcs['carrier_hz']) ** 2,
    )


def _within(values: Array, limit: float) -> Array:
    """Blank impossible values, and the zeros that stand for "not measured"."""
    return np.where((np.abs(values) < limit) & (values != 0), values, np.nan)
