# SPDX-License-Identifier: Apache-2.0
"""One epoch as the filter's sources see it."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

FEWEST_SATELLITES = 4  # for a position and a clock
WITNESSES = 2  # spare satellites, without which a fault among the others cannot be told

# The block of the rover's delays less the base's. The phases keep it; the ranges heed its label.
RELATIVE_IONOSPHERE = 'relative_ionosphere'


class Ionosphere(NamedTuple):
    """The label of `RELATIVE_IONOSPHERE`, which has a delay on L1, as if overhead, for each."""

    sat: Array
    sigma_m: float  # of each delay, before it is measured


class Signals(NamedTuple):
    """The usable signals, one to a row. A satellite's lie side by side.

    Ranges and phases are linearised: each measures its clock less `direction` . position.
    """

    range_m: Array
    phase_m: Array  # with the atmosphere still in it
    range_rate_mps: Array  # less the satellite's own motion
    sat: Array
    band: Array
    code: Array  # zero where it is not known
    direction: Array  # to the satellite, ECEF
    local_direction: Array  # and ENU
    troposphere_mapping: Array
    obliquity: Array
    lock_s: Array
    scale_m: Array
    is_beidou_geo: Array
    delay_sigma_m: Array
    noise_factor: Array
    phase_noise_factor: Array
    dispersion: Array
    ionosphere_jacobian: Array  # of the range, by the zenith delay and its east and north slopes


class Differences(NamedTuple):
    """What a base station adds to `Signals`, with the same rows."""

    is_corrected: Array
    phase_m: Array  # less the atmosphere and the base's; NaN where either has none
    arc: Array  # changes when the base's phase may have slipped
    code: Array  # the base's
    age_s: Array
    noise_factor: Array  # of both phases together; infinite if either's half cycle is open


class Base(NamedTuple):
    """The base station at an epoch that it corrects."""

    setup: int  # changes with the station or its position
    is_trusted: bool  # whether that position may be right
    position_m2: Array  # its ENU covariance
    baseline_m: float
    climb_m: float  # from the base to the rover
    signals: Differences

    @property
    def phase_rows(self) -> Array:
        """The signals that have a phase at both ends."""
        return np.flatnonzero(~np.isnan(self.signals.phase_m))


class Epoch(NamedTuple):
    """The signals, and what the single-point fix made of them."""

    dt_s: float  # since the last epoch; zero at the start
    settings: Settings
    signals: Signals
    base: Base | None
    axes: Array  # east, north and up in ECEF
    fix_m: Array  # or NaN
    fix_sigma_m: float  # its horizontal RMS error
    velocity_mps: Array  # ENU; or NaN
    velocity_covariance: Array
    doppler_variance_factor: float  # NaN with no spare shift
    has_doppler: bool
    has_two_frequencies: bool  # on the L1 band and below it, which tells the ionosphere
    ionosphere_model: str  # where Klobuchar's coefficients came from

    @property
    def reflection_factor(self) -> float:
        """A discount on evidence: Doppler shifts that disagree are reflected, and err for long."""
        return max(1.0, self.doppler_variance_factor) ** 0.5


def has_enough(sat: Array, spare: int = 0) -> bool:
    """Tell whether signals give a fix with satellites to spare. One's bands are reflected alike."""
    return bool(np.count_nonzero(np.bincount(sat)) >= FEWEST_SATELLITES + spare)
