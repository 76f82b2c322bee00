# SPDX-License-Identifier: Apache-2.0
"""The constants of the receiver's measurements in the filter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GnssTuning:
    """A scale is a logistic one at 45 dB-Hz, and a walk is a sigma per root second."""

    # A range's multipath renews itself after this time at rest, or this distance.
    multipath_time_s: float = 20.0
    multipath_distance_m: float = 5.0
    # A range this many scales short is as likely a false lock as proof that the state is wrong.
    short_knee: float = 20.0
    unknown_sigma_m: float = 300.0  # wider than the error of any first guess of a position or bias
    bias_walk_m: float = 0.05  # a receiver's delays change as it warms up
    # What Klobuchar misses overhead, and its east and north slopes.
    ionosphere_sigma_m: tuple[float, ...] = (0.5, 0.17, 0.17)
    ionosphere_time_s: float = 7200.0
    one_band_time_s: float = 100.0  # satellites' own errors then mimic it, and must not pile up
    offset_sigma_m: float = 0.25  # multipath at both antennas that outlasts the ranges' memory
    offset_time_s: float = 200.0
    satellite_sigma_m: float = 1.5  # what a base would correct; or a BeiDou GEO's poor orbit
    satellite_kept_s: float = 600.0  # such errors are worth keeping behind a building
    # The factors that corrected ranges may show on their scale: from a survey antenna to a street.
    levels: tuple[float, ...] = (0.15, 0.22, 0.32, 0.47, 0.68, 1.0)
    street_odds: float = 30.0  # against each lower level, until the measurements have spoken
    level_time_s: float = 3000.0  # in which a level is forgotten
    doppler_time_s: float = 1.0  # of a tracking loop's error
    phase_scale_m: float = 0.005  # of a difference in time
    phase_wander_mps: float = 0.003  # the ionosphere and the satellite's clock
    predictable_s: float = 2.0  # over longer, the prediction is too loose to expose a slip


TUNING = GnssTuning()
