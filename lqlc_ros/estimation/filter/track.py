# SPDX-License-Identifier: Apache-2.0
"""From a hypothesis's steps to a track, with a covariance that holds for real errors."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation import covariance, integrity
from lqlc_ros.estimation.filter.hypothesis import Step
from lqlc_ros.estimation.filter.motion import POSITION, VELOCITY
from lqlc_ros.estimation.filter.ranges import RangeFit, separations
from lqlc_ros.estimation.linear import length, padded
from lqlc_ros.estimation.results import Outcome, Track
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.settings import Settings

MAX_MISFIT = 3.0  # beyond this the loss has shed the ranges that show it
# Errors that the satellites share, so that no residual shows them: mostly the ionosphere's.
BIAS_EN_M = 0.9
# What orbits and clocks leave, once two bands have measured the ionosphere before and after.
MEASURED_IONOSPHERE_BIAS_EN_M = 0.3
# The smoother halves the variance by averaging, but errors that outlast both halves remain.
SMOOTHED_FACTOR = 2.0

_VELOCITY_FACTOR = 2.0  # Doppler errors outlast the memory assumed for them
_SEPARATION_SIGMAS = 3.0


class Estimates(NamedTuple):
    """By epoch, what a track is made from. Covariances are ENU."""

    ecef_m: Array
    velocity_mps: Array
    covariance_m2: Array
    velocity_covariance: Array
    bias_en_m: Array
    separation_m: Array  # `Separations.bound_m`
    n_used: Array
    systems: Array


def by_hypothesis(steps: Sequence[Step]) -> Iterator[slice]:
    """Cut steps where the filter started afresh or a rival took over."""
    start = 0
    for _, run in groupby(step.hypothesis for step in steps):
        stop = start + len(list(run))
        yield slice(start, stop)
        start = stop


def joined(parts: Sequence[Estimates]) -> Estimates:
    """Put estimates end to end."""
    if len(parts) == 1:
        return parts[0]
    return Estimates._make(map(np.concatenate, zip(*parts, strict=True)))


def estimates(steps: Sequence[Step], fit: RangeFit, *, smoothed: bool = False) -> Estimates:
    """Read one hypothesis's steps."""
    axes = np.array([step.epoch.axes for step in steps])
    to_ecef = axes.swapaxes(1, 2)
    ecef_m, position_m2 = _block(steps, POSITION)
    velocity_mps, velocity_covariance = _block(steps, VELOCITY)

    moves_m, bound_m = separations(fit)
    # Only a huge fault can move a position further than the per-epoch fix allows. The
    # protection level covers that case, and the covariance does not.
    fix_m = np.array([step.epoch.fix_m for step in steps])
    limit_m = np.hypot([step.epoch.fix_sigma_m for step in steps], length(ecef_m - fix_m))
    moves_m *= np.fmin(limit_m[:, None] / length(moves_m[..., :2]), 1.0)[..., None]
    # When most ranges are reflections they err together, which leaving one out cannot show.
    factor = (covariance.ABSORBED_FACTOR * fit.misfit).clip(1.0, MAX_MISFIT)[:, None, None] ** 2
    own_m2 = axes @ position_m2 @ to_ecef * (SMOOTHED_FACTOR if smoothed else 1.0)
    measured = np.array([smoothed and step.epoch.has_two_frequencies for step in steps])
    sat = padded([step.epoch.sat for step in steps], 0)
    is_new = sat != 0
    is_new[:, 1:] &= sat[:, 1:] != sat[:, :-1]  # a satellite's bands lie side by side
    return Estimates(
        ecef_m=ecef_m,
        velocity_mps=(axes @ velocity_mps[..., None])[..., 0],
        covariance_m2=(own_m2 + moves_m.swapaxes(1, 2) @ moves_m) * factor,
        velocity_covariance=axes @ velocity_covariance @ to_ecef * (factor * _VELOCITY_FACTOR),
        bias_en_m=np.where(measured, MEASURED_IONOSPHERE_BIAS_EN_M, BIAS_EN_M),
        separation_m=bound_m,
        n_used=is_new.sum(axis=1),
        systems=np.bitwise_or.reduce(is_new << system_of(sat), axis=1),
    )


def _block(steps: Sequence[Step], name: str) -> tuple[Array, Array]:
    means = [step.mean[step.blocks[name]] for step in steps]
    covariances = [step.covariance[step.blocks[name], step.blocks[name]] for step in steps]
    return np.array(means), np.array(covariances)


def make_track(
    outcome: Array, rows: Array, found: Estimates, ionosphere_model: str, settings: Settings
) -> Track:
    """Spread estimates over the `rows` of a block, and add the biases and the protection level."""
    covariance_m2 = covariance.symmetric(found.covariance_m2)
    covariance_m2[:, 2, 2] += covariance.bias_covariance(ionosphere_model)[2, 2]
    covariance_m2[:, :2, :2] += found.bias_en_m[:, None, None] ** 2 * np.eye(2)
    hpl_m = np.maximum(
        integrity.protection_level_m(covariance_m2, settings.integrity_risk),
        found.separation_m + _SEPARATION_SIGMAS * covariance.semi_major_m(covariance_m2),
    )
    track = Track.blank(outcome)
    track.ecef_m[rows], track.llh[rows] = found.ecef_m, to_llh(found.ecef_m)
    track.covariance_m2[rows], track.hpl_m[rows] = covariance_m2, hpl_m
    track.velocity_mps[rows] = found.velocity_mps
    track.velocity_covariance[rows] = covariance.symmetric(found.velocity_covariance)
    track.n_used[rows], track.systems[rows] = found.n_used, found.systems
    broken = ~np.isfinite(track.covariance_m2.sum(axis=(1, 2)) + track.llh[:, 2])
    track.outcome[track.has_fix & broken] = Outcome.NOT_CONVERGED
    track.blank_failures()
    integrity.apply_alert_limit(track, settings.integrity_alert_limit_m)
    return track
