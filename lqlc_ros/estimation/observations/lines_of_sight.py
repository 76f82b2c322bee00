# SPDX-License-Identifier: Apache-2.0
"""The satellites seen from the receiver: directions, clocks, atmosphere and prefit residuals."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.satellite_states import SatelliteStates
from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.estimation.results import Use
from lqlc_ros.estimation.robust.linear import dot, length
from lqlc_ros.gnss.atmosphere import ionosphere_m, troposphere_mapping, zenith_troposphere_m
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, LIGHT_MPS, Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.frames import enu_axes, to_geodetic
from lqlc_ros.gnss.satellites import PRN_SLOTS, System, system_of
from lqlc_ros.gnss.signals import BANDS
from lqlc_ros.settings import Settings

REFERENCE_CN0_DBHZ = 45.0

# QZSS is steered to GPS time and sends the same signals, so the two share their clocks.
CLOCKS_PER_BAND = 4
CLOCK_OF_SAT: Array = np.repeat([System.GPS if s == System.QZSS else s for s in System], PRN_SLOTS)
# By satellite and band: the clock's number, and the clocks' part of the Jacobian's row.
CLOCKS: Array = CLOCK_OF_SAT[:, None] + CLOCKS_PER_BAND * np.arange(BANDS)
CLOCK_COLUMNS: Array = np.eye(BANDS * CLOCKS_PER_BAND)[CLOCKS]
SYSTEM_COLUMNS: Array = CLOCK_COLUMNS[:, 0, :CLOCKS_PER_BAND]  # by satellite, for one band alone

_SPIN_PER_METRE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) * (EARTH_RATE_RADPS / LIGHT_MPS)


class LinesOfSight(NamedTuple):
    """`SatelliteStates` seen from one point per epoch."""

    origin_m: Array
    axes: Array
    offset_m: Array  # to each satellite, ENU
    direction: Array
    use: Array
    prefit_m: Array  # ranges less atmosphere and distance: clock, position error and noise remain
    prefit_mps: Array  # range rates less the satellites' own motion
    scale_m: Array
    noise_factor: Array
    phase_delay_m: Array  # the atmosphere's


def noise_factor(cn0_dbhz: Array, sin_elevation: Array) -> Array:
    """The noise relative to a 45 dB-Hz signal: inverse amplitude, else 1/sin(elevation)."""
    by_power = 10 ** ((REFERENCE_CN0_DBHZ - np.minimum(cn0_dbhz, TUNING.strongest_cn0_dbhz)) / 20)
    return np.where(cn0_dbhz > 0, by_power, 1 / np.abs(sin_elevation))


def phase_noise_factor(satellites: SatelliteStates, sight: LinesOfSight) -> Array:
    """A phase's `noise_factor`, or more if the receiver says so; infinite if it is of no use."""
    return np.fmax(sight.noise_factor, satellites.phase_sigma_cycles / TUNING.phase_sigma_cycles)


def lines_of_sight(
    satellites: SatelliteStates, origin_m: Array, ionosphere: Klobuchar, settings: Settings
) -> LinesOfSight:
    """Apply Earth rotation, the atmosphere and the elevation mask at a position."""
    lat_rad, lon_rad, height_m = to_geodetic(origin_m)
    axes = enu_axes(lat_rad, lon_rad)
    position_m, velocity_mps = satellites.position_m, satellites.velocity_mps
    offset_m = position_m - origin_m[:, None]
    path_m = length(offset_m)[..., None]
    offset_m = (offset_m + path_m * (position_m @ _SPIN_PER_METRE)) @ axes.swapaxes(1, 2)
    velocity_mps = (velocity_mps + path_m * (velocity_mps @ _SPIN_PER_METRE)) @ axes.swapaxes(1, 2)
    distance_m = length(offset_m)[..., None]
    direction = offset_m / distance_m
    up = direction[..., 2:]

    delay_m = ionosphere_m(ionosphere, satellites.tow_s, lat_rad, lon_rad, direction)
    neutral_m = zenith_troposphere_m(lat_rad, height_m)[:, None, None] * troposphere_mapping(up)
    dispersive_m = delay_m[..., None] * satellites.dispersion
    low = up < math.sin(math.radians(settings.elevation_mask_deg))
    noise = noise_factor(satellites.cn0_dbhz, up)
    scale_m = np.array(settings.scales_m)[system_of(satellites.sat)][..., None]
    scale_m = scale_m * (noise if settings.scale_model == 'cn0' else np.ones(noise.shape))
    return LinesOfSight(
        origin_m=origin_m,
        axes=axes,
        offset_m=offset_m,
        direction=direction,
        use=np.where(satellites.use, satellites.use, low * Use.LOW_ELEVATION.value),
        prefit_m=satellites.range_m - neutral_m - dispersive_m - distance_m,
        prefit_mps=satellites.rate_mps - dot(velocity_mps, direction)[..., None],
        scale_m=np.hypot(scale_m * satellites.scale_factor, satellites.added_scale_m),
        noise_factor=noise,
        phase_delay_m=neutral_m - dispersive_m,
    )
