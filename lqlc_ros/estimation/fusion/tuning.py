# SPDX-License-Identifier: Apache-2.0
"""The constants of the hypotheses' supervisor, and of the covariance that is published."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FusionTuning:
    """Evidence is a difference in the ranges' cost, summed over independent samples."""

    remembered_samples: float = 10.0  # sets of ranges; about as many as the filter remembers
    # In a street a wrong place often fits a little better for a long time, so an alternative
    # must gain about as much as one more agreeing range in every sample.
    winning_evidence: float = 20.0
    short_knee: float = 1.5  # a short range counts more against a place, but must not decide
    same_place_sigmas: float = 2.0
    lost_sigma_m: float = 2000.0  # a prediction this vague is no better than a single-point fix
    broken_doppler_mps: float = 10.0  # no street makes a single-point velocity this vague
    carry_s: float = 0.1  # over less, a pose's covariance hardly grows, and so needs no step
    reckoned_carry_s: float = 0.3  # likewise, while a sensor measures the motion

    noise_memory_s: float = 10.0  # of the ranges' variance factor: the length of a block of houses
    most_variance_factor: float = 9.0  # beyond this the loss has shed the ranges that show it
    # Errors that the satellites share, so that no residual shows them: mostly the ionosphere's.
    bias_m: float = 0.9
    orbit_bias_m: float = 0.25  # what is left once two bands have measured that, before and after
    # For errors that outlast the memory assumed for them: Doppler's, and all where the
    # estimate draws on a longer time, as the smoother's and an IMU's do.
    lasting_factor: float = 2.0
    masking_sigmas: float = 3.0  # the noise that may hide a fault, or add to it
    smoothed_within_m: float = 0.05  # the track's movement in the last pass


TUNING = FusionTuning()
