# SPDX-License-Identifier: Apache-2.0
"""What is tuned in the errors of the observations, and in the judgement of a base."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ObservationTuning:
    """Scales are logistic, at 45 dB-Hz. Triples are east, north and up."""

    strongest_cn0_dbhz: float = 48.0  # above it, orbit and atmosphere errors dominate
    doppler_scale_mps: float = 0.04  # a consumer receiver's tracking noise
    phase_sigma_cycles: float = 0.004  # what a u-blox receiver states at 45 dB-Hz
    bias_shape: tuple[float, ...] = (1.0, 1.0, 2.15)  # of any lasting error: no satellite is below

    corrected_scale_factor: float = 0.5  # the part of a range's scale that is noise and multipath
    uncorrected_scale_m: float = 3.0  # twice the real one, as such satellites err together
    corrected_bias_m: float = 0.2  # lasting multipath, and what two receivers see differently
    ionosphere_slope: float = 2e-6  # of its delay along the ground
    drift_mps: float = 0.002  # of the ionosphere and a satellite's clock
    smoothing_s: float = 30.0  # multipath averages out; the ionosphere moves a range by 0.1 m

    largest_multipath_m: float = 10.0  # at a base: a larger step is a jump, and sways no clock
    false_lock_m: float = 150.0  # half a chip
    own_fix_scale_m: float = 1.0  # of a base's range overhead, with no corrections
    own_fix_sigma_m: tuple[float, ...] = (1.5, 1.5, 4.5)  # of a fix from the base's own ranges
    own_fix_time_s: float = 100.0  # in which the rest of its error renews itself
    survey_time_s: float = 3600.0  # for which such fixes are averaged
    largest_residual: float = 3.0  # in scales: the fit has discounted one that is larger
    doubtful_sigmas: float = 4.0  # of that and of noise, from its stated position to their mean
    same_height_m: float = 0.02  # a marker and an antenna height are published to this
    wrong_m: float = 50.0  # more than any ionosphere explains
    far_m: float = 50e3  # the ionosphere then differs by a good part of a cycle
    too_far_m: float = 500e3  # corrections then add as much error as they remove
    other_time_s: float = 3600.0  # a base this far from the rover is misdated, not just late
    fewest_common: int = 4  # satellites: enough for a position from corrected ranges alone


TUNING = ObservationTuning()
