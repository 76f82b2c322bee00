# SPDX-License-Identifier: Apache-2.0
"""From steps to outputs: a track whose covariance holds for real errors, and sources' reports."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from lqlc_ros.estimation.fusion.hypothesis import Step, vehicle_in
from lqlc_ros.estimation.fusion.jackknife import RangeFit, separations
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.propagation.interface import POSITION, VELOCITY
from lqlc_ros.estimation.results import Mode, Outcome, SourceReport, Track
from lqlc_ros.estimation.robust.linear import length, padded, semi_major_m, symmetric
from lqlc_ros.estimation.single_point import integrity
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE
from lqlc_ros.estimation.sources.interface import Vehicle
from lqlc_ros.estimation.sources.registry import EPOCH_SOURCES
from lqlc_ros.estimation.sources.rtk.tuning import TUNING as RTK_TUNING
from lqlc_ros.estimation.sources.rtk.validation import Resolved
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.settings import Settings

_REJECTED_BELOW = 0.01  # of the weight of a measurement that fits exactly


def by_hypothesis(steps: Sequence[Step]) -> Iterator[slice]:
    """Cut steps where the filter started afresh or an alternative took over."""
    start = 0
    for _, run in groupby(step.hypothesis for step in steps):
        stop = start + len(list(run))
        yield slice(start, stop)
        start = stop


def track_of(
    steps: Sequence[Step], resolved: Sequence[Resolved | None], fit: RangeFit, apart_m: Array | None
) -> Track:
    """The track of one hypothesis's steps, and of what their integers say.

    `apart_m` is the alternative's ENU separation at each step. A smoothed track has none.
    """
    track, epochs = Track.blank(np.zeros(len(steps), int)), [step.epoch for step in steps]
    axes, factor = np.array([x.axes for x in epochs]), fit.variance_factor[:, None, None]
    is_smoothed = apart_m is None
    track.ecef_m[:], own_m2 = _block(steps, POSITION, axes)
    velocity_mps, velocity_covariance = _block(steps, VELOCITY, axes)
    track.velocity_mps[:] = (axes @ velocity_mps[..., None])[..., 0]
    track.velocity_covariance[:] = symmetric(velocity_covariance * factor)
    sat = padded([x.signals.sat for x in epochs], 0)
    is_new = sat != 0
    is_new[:, 1:] &= sat[:, 1:] != sat[:, :-1]  # a satellite's bands lie side by side
    track.n_used[:] = is_new.sum(axis=1)
    track.systems[:] = np.bitwise_or.reduce(is_new << system_of(sat), axis=1)

    moves_m, bound_m = separations(fit)
    # Only a huge fault can move a position further than the single-point fix allows. The
    # protection level covers that case, and the covariance does not.
    from_fix_m = length(track.ecef_m - [x.fix_m for x in epochs])
    limit_m = np.hypot([x.fix_sigma_m for x in epochs], from_fix_m)
    moves_m *= np.fmin(limit_m[:, None] / length(moves_m[..., :2]), 1.0)[..., None]
    remembers = np.array([is_smoothed or ATTITUDE in step.update.state for step in steps])
    own_m2[remembers] *= TUNING.lasting_factor
    own_m2 += moves_m.swapaxes(1, 2) @ moves_m
    track.covariance_m2[:] = own_m2 * (factor / TUNING.lasting_factor)
    for row, (step, integers) in enumerate(zip(steps, resolved, strict=True)):
        track.mode[row] = Mode.DIFFERENTIAL if step.epoch.base else Mode.SINGLE
        if integers:
            bound_m[row] = _take_integers(track, row, step.epoch, integers, bound_m[row])
        track.covariance_m2[row] += _bias_m2(step.epoch, smoothed=is_smoothed)
        if step.sensors:
            _take_attitude(
                track, row, vehicle_in(step.update.state, step.sensors, factor[row, 0, 0])
            )
    if apart_m is not None:
        track.covariance_m2[:] += apart_m[:, :, None] * apart_m[:, None]
    track.llh[:], track.covariance_m2[:] = to_llh(track.ecef_m), symmetric(track.covariance_m2)
    risk = np.array([x.settings.integrity_risk for x in epochs])
    bound_m += TUNING.masking_sigmas * semi_major_m(track.covariance_m2)
    track.hpl_m[:] = np.maximum(integrity.protection_level_m(track.covariance_m2, risk), bound_m)
    return track


def _block(steps: Sequence[Step], name: str, axes: Array) -> tuple[Array, Array]:
    """A vector's estimates in ECEF, and its covariances in ENU."""
    covariances = np.array([x.update.state.covariance_of(name) for x in steps])
    return np.array([x.update.state[name] for x in steps]), axes @ covariances @ axes.swapaxes(1, 2)


def _take_attitude(track: Track, row: int, vehicle: Vehicle) -> None:
    if not math.isnan(vehicle.yaw_rad):
        track.heading_deg[row] = (90 - math.degrees(vehicle.yaw_rad)) % 360
        track.heading_sd_deg[row] = math.degrees(math.sqrt(vehicle.yaw_variance))
    if tilt := vehicle.tilt:
        track.roll_deg[row], track.pitch_deg[row] = np.degrees([tilt.roll_rad, -tilt.pitch_rad])
        sigma_rad = np.sqrt(tilt.covariance.diagonal()[:2]) / [math.cos(tilt.pitch_rad), 1.0]
        track.roll_sd_deg[row], track.pitch_sd_deg[row] = np.degrees(sigma_rad)


def _take_integers(track: Track, row: int, epoch: Epoch, found: Resolved, bound_m: float) -> float:
    """Move a float position by its integers, and return the new bound on a fault's effect."""
    float_m2, risk = track.covariance_m2[row].copy(), epoch.settings.integrity_risk
    track.mode[row] = Mode.FIXED if found.is_fixed else Mode.FLOAT
    track.ecef_m[row] += found.shift_m @ epoch.axes
    # Errors in the model make the search surer than it should be, so a float counts it by its root.
    share = found.wrong_probability ** (1 if found.is_fixed else 0.5)
    antenna_m2 = np.diag(RTK_TUNING.antenna_sigma_m) ** 2
    track.covariance_m2[row] = found.covariance_m2 + share * float_m2 + antenna_m2
    if found.is_fixed and found.wrong_probability < risk:
        return 0.0
    # A small chance of wrong integers hardly shows in a covariance, but a level must cover it.
    level_m = integrity.protection_level_m(float_m2, risk)
    return float(np.fmax(bound_m, level_m) + length(found.shift_m[:2]))


def _bias_m2(epoch: Epoch, *, smoothed: bool) -> Array:
    """The ENU covariance of the errors that all satellites share."""
    if epoch.base:
        return epoch.base.position_m2
    bias_m2 = integrity.bias_covariance(epoch.ionosphere_model)
    level_m = TUNING.orbit_bias_m if smoothed and epoch.has_two_frequencies else TUNING.bias_m
    bias_m2[0, 0] = bias_m2[1, 1] = level_m**2
    return bias_m2


def with_outcomes(track: Track, outcome: Array, settings: Settings) -> Track:
    """Name each epoch's outcome, and withdraw the positions that may not be claimed."""
    track.outcome[:] = outcome
    broken = ~np.isfinite(track.covariance_m2.sum(axis=(1, 2)) + track.llh[:, 2])
    track.outcome[track.has_fix & broken] = Outcome.NOT_CONVERGED
    track.blank_failures()
    integrity.apply_alert_limit(track, settings.integrity_alert_limit_m)
    return track


def source_reports(
    steps: Sequence[Step], rows: Array, count: int, sensors: Iterable[str]
) -> dict[str, SourceReport]:
    """Report on a block of `count` epochs, whose `rows` have these steps."""
    names = list(dict.fromkeys([*(source.name for source in EPOCH_SOURCES), *sensors]))
    # One line for each source and epoch.
    weights, sizes = ([np.zeros(0)] * (len(names) * count) for _ in range(2))
    for row, step in zip(rows, steps, strict=True):
        _, stack, correction, _ = step.update
        weight = 2 * correction.weight / stack.deweighting
        for name, part in stack.parts.items():
            if name in names:
                line = names.index(name) * count + row
                weights[line] = weight[part.rows]
                # Against the usual noise, so that a source cannot hide a fault by widening it.
                variance = stack.innovation_sigma[part.rows] ** 2 - (1 - 1 / part.variance_factor)
                sizes[line] = stack.innovation[part.rows] ** 2 / variance
    weight = padded(weights, np.nan)
    total = np.isfinite(weight).sum(axis=1)
    used, rejected = (weight >= 0.5).sum(axis=1), (weight < _REJECTED_BELOW).sum(axis=1)
    median = np.sqrt(np.sort(padded(sizes, np.nan))[np.arange(len(total)), total // 2])
    columns = [x.reshape(-1, count) for x in (used, total - used - rejected, rejected, median)]
    return {name: SourceReport(*values) for name, *values in zip(names, *columns, strict=True)}
