# SPDX-License-Identifier: Apache-2.0
"""From raw measurements to residuals: first where the satellites are, then how they look."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.linear import length
from lqlc_ros.estimation.results import Use
from lqlc_ros.estimation.scales import range_scales_m, weakness
from lqlc_ros.gnss.arcs import evaluate_arcs
from lqlc_ros.gnss.atmosphere import ionosphere_m, troposphere_mapping, zenith_troposphere_m
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, L1_HZ, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import enu_axes, to_geodetic
from lqlc_ros.gnss.satellites import PRN_SLOTS, SYSTEM_NAMES, System
from lqlc_ros.gnss.store import NavigationStore
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings

# QZSS is steered to GPS time and sends the same signal, so the two share a clock.
CLOCKS_PER_BAND = 4
CLOCK_OF_SAT: Array = np.repeat([System.GPS if s == System.QZSS else s for s in System], PRN_SLOTS)
# The clocks' part of a design row, by satellite and band.
CLOCK_COLUMNS: Array = np.eye(2 * CLOCKS_PER_BAND)[CLOCK_OF_SAT[:, None] + [0, CLOCKS_PER_BAND]]

_RANGE_LIMITS_M = (1e6, 1e8)  # leaves room for a receiver clock that is 60 ms off
_MAX_DOPPLER_HZ = 1e5
_MAX_PHASE_CYCLES = 1e11
_MAX_CN0_DBHZ = 100.0
_SPIN_PER_METRE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) * (EARTH_RATE_RADPS / LIGHT_MPS)
_NOWHERE_M = 2e7  # stands in for the position of a satellite with no ephemeris


class Sky(NamedTuple):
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

    def take(self, rows: Array | slice) -> 'Sky':
        """Keep some epochs."""
        return Sky._make(values[rows] for values in self)


class View(NamedTuple):
    """A `Sky` seen from one point per epoch."""

    origin_m: Array
    axes: Array
    offset_m: Array  # to each satellite, ENU
    direction: Array
    use: Array
    corrected_m: Array  # ranges less the atmosphere
    excess_m: Array  # and less the distance: clock, position error and noise remain
    excess_mps: Array  # range rates less the satellites' own motion
    scale_m: Array
    weakness: Array

    def take(self, rows: Array | slice) -> 'View':
        """Keep some epochs."""
        return View._make(values[rows] for values in self)


@cache
def _use_by_sat(constellations: tuple[str, ...]) -> Array:
    enabled = np.repeat([name in constellations for name in SYSTEM_NAMES], PRN_SLOTS)
    use = np.where(enabled, Use.USED, Use.CONSTELLATION_OFF)
    use[0] = Use.ABSENT
    return use


def locate(epochs: Epochs, known: Array, store: NavigationStore, settings: Settings) -> Sky:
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
    return Sky(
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


def look(sky: Sky, origin_m: Array, ionosphere: Klobuchar, settings: Settings) -> View:
    """Apply Earth rotation, the atmosphere and the elevation mask at a position."""
    lat_rad, lon_rad, height_m = to_geodetic(origin_m)
    axes = enu_axes(lat_rad, lon_rad)
    to_local = axes.swapaxes(1, 2)
    offset_m = sky.position_m - origin_m[:, None]
    path_m = length(offset_m)[..., None]
    offset_m = (offset_m + path_m * (sky.position_m @ _SPIN_PER_METRE)) @ to_local
    velocity_mps = (sky.velocity_mps + path_m * (sky.velocity_mps @ _SPIN_PER_METRE)) @ to_local
    distance_m = length(offset_m)[..., None]
    direction = offset_m / distance_m
    up = direction[..., 2:]

    delay_m = ionosphere_m(ionosphere, sky.tow_s, lat_rad, lon_rad, direction)
    neutral_m = zenith_troposphere_m(lat_rad, height_m)[:, None, None] * troposphere_mapping(up)
    corrected_m = sky.range_m - neutral_m - delay_m[..., None] * sky.dispersion
    low = (up < np.sin(np.radians(settings.elevation_mask_deg))) & (sky.use == 0)
    noise = weakness(sky.cn0_dbhz, up)
    return View(
        origin_m=origin_m,
        axes=axes,
        offset_m=offset_m,
        direction=direction,
        use=sky.use + low * Use.LOW_ELEVATION.value,
        corrected_m=corrected_m,
        excess_m=corrected_m - distance_m,
        excess_mps=sky.rate_mps - np.einsum('...i,...i', velocity_mps, direction)[..., None],
        scale_m=range_scales_m(sky.sat, noise, settings),
        weakness=noise,
    )
