# SPDX-License-Identifier: Apache-2.0
"""Where the satellites were at transmission, and the measurements less their clocks."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.results import Use
from lqlc_ros.gnss.arcs import evaluate_arcs
from lqlc_ros.gnss.constants import L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SYSTEM_NAMES, system_of
from lqlc_ros.gnss.signals import BANDS, HAS_SIGNAL, NOMINAL_WAVELENGTHS_M
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings

_RANGE_LIMITS_M = (1e6, 1e8)  # leaves room for a receiver clock that is 60 ms off
_MAX_DOPPLER_HZ = 1e5
_MAX_PHASE_CYCLES = 1e11
_MAX_CN0_DBHZ = 100.0
_FEWEST_BANDS = 2
_BAND_COUNTS, _BAND_BITS = np.arange(BANDS) + 1, 1 << np.arange(BANDS)


class Navigation(NamedTuple):
    """The navigation data that a block of epochs sees."""

    store: NavigationStore
    first_rows: Array  # by satellite: earlier epochs came before its first ephemeris
    ionosphere: Klobuchar

    def known(self, epochs: Epochs) -> Array:
        """Tell for which observations the store may be asked."""
        return np.arange(len(epochs))[:, None] >= self.first_rows[epochs.observations['sat']]


class SatelliteStates(NamedTuple):
    """Satellites at transmission, and measurements with the satellites' clocks removed.

    Shapes are (epochs, satellites), plus 3 for vectors, or the bands up to the last one in use.
    """

    tow_s: Array
    sat: Array
    use: Array
    has_orbit: Array
    is_beidou_geo: Array
    position_m: Array
    velocity_mps: Array
    range_m: Array
    delay_sigma_m: Array  # of a group delay that no message tells, and that is only guessed
    rate_mps: Array
    phase_m: Array
    phase_sigma_cycles: Array
    code: Array
    lock_s: Array
    cn0_dbhz: Array
    dispersion: Array  # ionospheric delay relative to L1's
    wavelength_m: Array  # of the cycles that the phase was counted in
    scale_factor: Array  # what a base station does to the ranges' scales, by epoch
    added_scale_m: Array  # and what it then adds to each


def satellite_states(
    epochs: Epochs,
    known: Array,
    store: NavigationStore,
    settings: Settings,
    age_s: Array | float = 0.0,
) -> SatelliteStates:
    """Place the `known` satellites, which needs no receiver position.

    Ephemerides are picked at the epochs' times, for measurements made `age_s` before them.
    """
    seen = epochs.observations
    sat = seen['sat']
    tow_s = epochs.header['tow_s']
    week_s = epochs.header['week'][:, None] * WEEK_S
    arcs, found, flagged = store.select(sat * known, week_s + tow_s[:, None])

    has_range = (seen['range_m'] > _RANGE_LIMITS_M[0]) & (seen['range_m'] < _RANGE_LIMITS_M[1])
    has_range &= HAS_SIGNAL.take(sat, axis=0)
    # Bands that no satellite has would only cost time.
    bands = int(_BAND_COUNTS[has_range.any(axis=(0, 1))].max(initial=_FEWEST_BANDS))
    has_range = has_range[..., :bands]
    range_m = np.where(has_range, seen['range_m'][..., :bands], 0.0)
    travel_s = range_m[..., 0] / LIGHT_MPS
    for band in range(1, bands):
        travel_s = np.where(travel_s, travel_s, range_m[..., band] / LIGHT_MPS)
    since_middle_s = (week_s - arcs['middle_time_s']) + tow_s[:, None] - (travel_s + age_s)
    state, rate = evaluate_arcs(arcs, since_middle_s)
    clock_m, drift_mps = state[..., 3:], rate[..., 3:]

    cn0_dbhz = _within(seen['cn0_dbhz'][..., :bands], _MAX_CN0_DBHZ)
    is_off = np.array([name not in settings.constellations for name in SYSTEM_NAMES])
    use = (cn0_dbhz < settings.cn0_mask_dbhz) * Use.WEAK_SIGNAL.value
    use[flagged[..., None] & _BAND_BITS[:bands] > 0] = Use.UNHEALTHY.value
    use[~found] = Use.NO_EPHEMERIS.value
    use[~has_range] = Use.NO_RANGE.value
    use[is_off[system_of(sat)]], use[sat == 0] = Use.CONSTELLATION_OFF.value, Use.ABSENT.value
    carrier_hz, delay_m = arcs['carrier_hz'][..., :bands], arcs['group_delay_m'][..., :bands]
    wavelength_m = LIGHT_MPS / carrier_hz
    doppler_hz = _within(seen['doppler_hz'][..., :bands], _MAX_DOPPLER_HZ)
    phase_cycles = _within(seen['phase_cycles'][..., :bands], _MAX_PHASE_CYCLES)
    counted_m = wavelength_m
    if (on_zero := seen['on_channel_zero'] == 1).any():
        counted_m = np.where(on_zero[..., None], NOMINAL_WAVELENGTHS_M[sat, :bands], wavelength_m)
    return SatelliteStates(
        tow_s=tow_s,
        sat=sat,
        use=use,
        has_orbit=found,
        is_beidou_geo=arcs['is_beidou_geo'] > 0,
        position_m=state[..., :3] - rate[..., :3] * (clock_m / LIGHT_MPS),
        velocity_mps=rate[..., :3],
        range_m=range_m + clock_m - delay_m,
        delay_sigma_m=arcs['delay_sigma_m'][..., :bands],
        rate_mps=drift_mps - doppler_hz * wavelength_m,
        phase_m=phase_cycles * counted_m + clock_m,
        phase_sigma_cycles=seen['phase_sigma_cycles'][..., :bands],
        code=seen['code'][..., :bands],
        lock_s=seen['lock_s'][..., :bands],
        cn0_dbhz=cn0_dbhz,
        dispersion=(L1_HZ / carrier_hz) ** 2,
        wavelength_m=counted_m,
        scale_factor=np.ones((len(sat), 1, 1)),
        added_scale_m=np.zeros((len(sat), 1, 1)),
    )


def _within(values: Array, limit: float) -> Array:
    """Blank impossible values, and the zeros that stand for "not measured"."""
    return np.where((np.abs(values) < limit) & (values != 0), values, np.nan)
