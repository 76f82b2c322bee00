# SPDX-License-Identifier: Apache-2.0
"""The single-point fix: a pure function of the epoch, navigation data and settings."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.corrections.differential import Corrections, corrections_for
from lqlc_ros.estimation.observations.corrections.residuals import BaseView
from lqlc_ros.estimation.observations.lines_of_sight import LinesOfSight
from lqlc_ros.estimation.observations.satellite_states import SatelliteStates
from lqlc_ros.estimation.results import Mode, Outcome, Quality, Signals, Solutions, Track, Use
from lqlc_ros.estimation.robust.linear import dot
from lqlc_ros.estimation.robust.losses import LOSSES, misfit
from lqlc_ros.estimation.single_point import integrity
from lqlc_ros.estimation.single_point.coarse import coarse_fix, is_on_earth
from lqlc_ros.estimation.single_point.integrity import bias_covariance, scaled_covariance
from lqlc_ros.estimation.single_point.position import Position, Velocity, fit_position, fit_velocity
from lqlc_ros.estimation.single_point.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.settings import Settings


class Snapshot(NamedTuple):
    """A block's single-point fixes and what they were made from, on which the filter builds."""

    solutions: Solutions
    satellites: SatelliteStates
    sight: LinesOfSight
    velocity: Velocity
    ionosphere: Klobuchar
    settings: Settings
    corrections: Corrections | None


def solve_epochs(
    header: Array,
    satellites: SatelliteStates,
    ionosphere: Klobuchar,
    settings: Settings,
    base: BaseView | None = None,
) -> Snapshot:
    """Solve a block, with a base's corrections where they pass its checks."""
    loss = LOSSES[settings.estimator]
    corrections = corrections_for(satellites, base, settings) if base else None
    coarse = coarse_fix(corrections.apply(satellites) if corrections else satellites, settings)
    if corrections:
        corrections = corrections.seen_from(coarse.state_m[:, :3])
        satellites = corrections.apply(satellites)
    sight, chosen, position = fit_position(satellites, coarse, ionosphere, settings)
    count, _, bands = chosen.band.shape
    velocity = fit_velocity(sight, chosen)
    ecef_m, llh = position.ecef_m, to_llh(position.ecef_m)

    use, scale_m, leverage = chosen.pick(sight.use), position.scale_m, position.leverage
    used = use == Use.USED.value
    judged, redundancy = position.residual, position.redundancy
    bias_m2, mode = bias_covariance(ionosphere.model), np.zeros(count, int)
    if corrections:
        applies = corrections.report.applies
        mode[applies] = Mode.DIFFERENTIAL
        lacking = (used & ~chosen.pick(corrections.is_corrected)).reshape(count, -1)
        lacking[~applies] = False
        # Uncorrected ranges have a scale that is wide on purpose, and would talk the misfit down.
        judged, redundancy = judged * ~lacking, redundancy - ((1 - leverage) * lacking).sum(axis=1)
        weight = used.reshape(count, -1) / scale_m**2
        bias_m2 = corrections.bias_covariance(bias_m2, dot(weight, lacking) / weight.sum(axis=1))
    shown = misfit(judged, redundancy, loss)
    covariance_m2 = scaled_covariance(position.cofactors[:, :3, :3], shown, loss) + bias_m2
    hpl_m = integrity.protection_level_m(covariance_m2, settings.integrity_risk)
    hpl_m[position.redundancy < 1] = np.nan
    raim = integrity.consistency(
        position.logistic_residual, leverage, position.redundancy, settings.integrity_false_alarm
    )
    dop, clock_m = position.dop, position.clock_m

    outcome, tracked = _outcomes(header, use, position, llh), used.any(axis=2)
    fix = Track(
        outcome=outcome,
        ecef_m=ecef_m,
        llh=llh,
        covariance_m2=covariance_m2,
        velocity_mps=velocity.state_mps[:, :3],
        velocity_covariance=velocity.covariance[:, :3, :3],
        hpl_m=hpl_m,
        n_used=tracked.sum(axis=1),
        systems=np.bitwise_or.reduce(tracked << system_of(satellites.sat), axis=1),
        mode=mode,
        heading_deg=np.full(count, np.nan),
        heading_sd_deg=np.full(count, np.nan),
        roll_deg=np.full(count, np.nan),
        pitch_deg=np.full(count, np.nan),
        roll_sd_deg=np.full(count, np.nan),
        pitch_sd_deg=np.full(count, np.nan),
    )
    quality = Quality(clock_m, dop, position.iterations, shown, raim.statistic, raim.threshold)

    use = use.reshape(count, -1).copy()
    if outcome.any():
        failed = outcome != Outcome.FIX.value
        fix.blank_failures()
        use[failed[:, None] & (use == Use.USED.value)] = Use.NO_FIX
        raim.suspect[failed] = False
        for values in (clock_m, shown, raim.statistic, raim.threshold):
            values[failed] = np.nan
        dop[failed & (outcome != Outcome.BAD_GEOMETRY.value)] = np.nan
    blank = np.where(use, np.nan, 1.0)
    direction = np.where(satellites.has_orbit[..., None], sight.direction, np.nan)
    signals = Signals(
        sat=satellites.sat.repeat(bands, axis=1),
        band=chosen.band.reshape(count, -1),
        use=use,
        residual_m=position.residual * scale_m * blank,
        scale_m=scale_m * blank,
        weight=2 * loss.weight(position.residual) * blank,
        leverage=leverage * blank,
        cn0_dbhz=chosen.pick(satellites.cn0_dbhz).reshape(count, -1),
        direction=direction.repeat(bands, axis=1),
        suspect=raim.suspect | (use == Use.FAR_OFF.value),
        far_off_m=coarse.far_off_m.repeat(bands, axis=1),
    )
    report = corrections.report_at(ecef_m) if corrections else None
    solutions = Solutions(header, fix, quality, signals, ionosphere.model, base=report)
    return Snapshot(solutions, satellites, sight, velocity, ionosphere, settings, corrections)


def _outcomes(header: Array, use: Array, position: Position, llh: Array) -> Array:
    """Name the first thing that went wrong in each epoch."""
    off_earth = ~is_on_earth(llh[:, 2])
    weak = ~(position.dop[:, 1] <= TUNING.max_pdop)
    short = position.redundancy < 0
    outcome = np.zeros(len(header), int)
    if (off_earth | weak | short | ~position.converged).any():
        usable, waiting, low = (
            (use == kind).any(axis=2).sum(axis=1)
            for kind in (Use.USED, Use.NO_EPHEMERIS, Use.LOW_ELEVATION)
        )
        outcome[off_earth] = Outcome.IMPLAUSIBLE
        outcome[weak] = Outcome.BAD_GEOMETRY
        outcome[short] = Outcome.TOO_FEW_SATELLITES
        outcome[short & (usable + waiting >= 4) & (waiting > low)] = Outcome.NO_EPHEMERIS
        outcome[short & off_earth] = Outcome.IMPLAUSIBLE  # seen from there, all are too low
        outcome[~position.converged] = Outcome.NOT_CONVERGED
        outcome[(use == Use.ABSENT.value).all(axis=(1, 2))] = Outcome.NO_MEASUREMENTS
        outcome[header['week'] <= 0] = Outcome.NO_TIME
    return outcome
