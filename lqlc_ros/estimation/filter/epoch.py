# SPDX-License-Identifier: Apache-2.0
"""One epoch as the filter's sources see it."""

from typing import NamedTuple

from lqlc_ros.estimation.vehicle import Window
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings


class Differences(NamedTuple):
    """What a base station adds to an `Epoch`, with the same rows."""

    setup: int  # changes with the station or its position
    is_trusted: bool  # whether that position may be right
    position_m2: Array  # its ENU covariance
    baseline_m: float
    is_corrected: Array
    phase_m: Array  # less the atmosphere and the base's; NaN where either has none
    arc: Array  # changes when the base's phase may have slipped
    age_s: Array
    noise_factor: Array  # of both receivers together


class Epoch(NamedTuple):
    """The usable signals, one to a row.

    Ranges and phases are linearised: each measures its clock less `direction` . position.
    """

    dt_s: float  # since the last epoch; zero at the start
    settings: Settings
    base: Differences | None
    odometry: Window | None
    axes: Array  # east, north and up in ECEF
    fix_m: Array  # the per-epoch fix, or NaN
    fix_sigma_m: float  # its horizontal RMS error
    velocity_mps: Array  # the per-epoch one, ENU; or NaN
    velocity_covariance: Array
    doppler_misfit: float  # of the per-epoch velocity; NaN if it has none
    has_doppler: bool
    has_two_frequencies: bool  # on the L1 band and below it, which tells the ionosphere
    range_m: Array
    phase_m: Array  # with the atmosphere still in it
    prefit_mps: Array
    sat: Array
    band: Array
    direction: Array  # to the satellite, ECEF
    local_direction: Array  # and ENU
    troposphere_mapping: Array
    obliquity: Array
    lock_s: Array
    scale_m: Array
    is_beidou_geo: Array
    delay_sigma_m: Array
    noise_factor: Array
    dispersion: Array
    uses_odometry: bool = False

    @property
    def reflection_factor(self) -> float:
        """A discount on evidence: Doppler shifts that disagree are reflected, and err for long."""
        return self.doppler_misfit if self.doppler_misfit > 1 else 1.0
