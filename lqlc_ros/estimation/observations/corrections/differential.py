# SPDX-License-Identifier: Apache-2.0
"""Judge the base at each epoch, and correct the rover's ranges if it passes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.corrections.residuals import (
    BaseView,
    given_antenna_m,
    is_too_old,
)
from lqlc_ros.estimation.observations.corrections.survey import sigmas_apart
from lqlc_ros.estimation.observations.satellite_states import SatelliteStates
from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.estimation.results import BaseReport, BaseState, Use
from lqlc_ros.estimation.robust.linear import length
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.satellites import SAT_SLOTS
from lqlc_ros.gnss.station import Station
from lqlc_ros.settings import Settings


class Corrections(NamedTuple):
    """By epoch, and then by the rover's satellites and bands."""

    report: BaseReport
    setup: Array  # changes with the station or its position
    position_m2: Array  # its ENU covariance
    is_corrected: Array
    range_m: Array
    phase_m: Array
    arc: Array
    code: Array
    age_s: Array
    noise_factor: Array

    def report_at(self, rover_m: Array) -> BaseReport:
        """The report with exact baselines, where the rover has a fix."""
        exact_m, coarse_m = length(rover_m - self.report.position_m), self.report.baseline_m
        return self.report._replace(baseline_m=np.where(np.isnan(exact_m), coarse_m, exact_m))

    def seen_from(self, rover_m: Array) -> 'Corrections':
        """Judge the baseline too, from the rover's coarse positions."""
        baseline_m, state = length(rover_m - self.report.position_m), self.report.state.copy()
        state[(state < BaseState.FAR_AWAY.value) & (baseline_m > TUNING.far_m)] = BaseState.FAR_AWAY
        is_sound = self.report.applies | (state == BaseState.FEW_COMMON_SATELLITES.value)
        state[is_sound & (baseline_m > TUNING.too_far_m)] = BaseState.TOO_FAR_AWAY
        report = self.report._replace(state=state, baseline_m=baseline_m)
        is_corrected = self.is_corrected & report.applies[:, None, None]
        return self._replace(
            report=report,
            is_corrected=is_corrected,
            phase_m=np.where(is_corrected, self.phase_m, np.nan),
            age_s=np.where(is_corrected, self.age_s, 0.0),
        )

    def bias_covariance(self, single_m2: Array, share: Array) -> Array:
        """The ENU covariance of lasting errors, where uncorrected ranges have this share."""
        left_m = left_over_m(self.report.baseline_m, self.report.age_s)
        level_m2 = (TUNING.corrected_bias_m**2 + left_m**2)[:, None, None]
        own_m2 = self.position_m2 + level_m2 * np.diag(TUNING.bias_shape) ** 2
        corrected_m2 = own_m2 + share[:, None, None] * single_m2
        return np.where(self.report.applies[:, None, None], corrected_m2, single_m2)

    def apply(self, rover: SatelliteStates) -> SatelliteStates:
        """Correct the ranges, and set their scales to match."""
        applies = self.report.applies[:, None, None]
        return rover._replace(
            range_m=np.where(self.is_corrected, rover.range_m - self.range_m, rover.range_m),
            delay_sigma_m=rover.delay_sigma_m * ~self.is_corrected,
            scale_factor=np.where(applies, TUNING.corrected_scale_factor, 1.0),
            added_scale_m=(applies & ~self.is_corrected) * TUNING.uncorrected_scale_m,
        )


def left_over_m(baseline_m: Array | float, age_s: Array | float) -> Array:
    """The error on L1 that distance and age leave in a correction, as a sigma."""
    return np.hypot(TUNING.ionosphere_slope * baseline_m, TUNING.drift_mps * age_s)


def corrections_for(rover: SatelliteStates, base: BaseView, settings: Settings) -> Corrections:
    """Judge the base but for its distance, and arrange its residuals as the rover's signals."""
    residuals, rows = base.residuals, np.arange(len(base.sat))[:, None]
    columns = np.full((len(rows), SAT_SLOTS), -1)  # the last is blank
    columns[rows, base.sat] = np.arange(base.sat.shape[1])
    column = columns[rows, rover.sat]
    bands = min(residuals.range_m.shape[2], rover.use.shape[2])

    def as_rovers(values: Array) -> Array:
        found = np.full(rover.use.shape, np.nan)
        found[..., :bands] = values[rows, column, :bands]
        return found

    range_m, usable = as_rovers(residuals.range_m), rover.use == Use.USED.value
    unplaced = np.isnan(base.position_m[:, 0])
    noise_m = TUNING.doubtful_sigmas * residuals.offset_sigma_m
    unexplained_m = np.maximum(np.abs(residuals.offset_m) - noise_m, 0.0)
    is_wrong = np.fmax(length(unexplained_m), residuals.scatter_m) > TUNING.wrong_m
    given_m, stations = given_antenna_m(settings), [x.station for x in base.in_force]
    report = BaseReport(
        state=np.zeros(len(rows), int),
        station=np.array([x.number for x in stations]),
        age_s=np.array([x.age_s for x in base.in_force]),
        baseline_m=np.full(len(rows), np.nan),
        common=(usable & ~np.isnan(range_m)).any(axis=2).sum(axis=1),
        offset_m=np.where(is_wrong[:, None], residuals.offset_m, base.mean_offset_m),
        position_m=base.position_m,
        lacking_height_m=np.array([_lacking_height_m(given_m, x) for x in stations]),
    )
    is_approximate = np.array([x.is_approximate and not given_m for x in stations])
    is_doubtful = sigmas_apart(base.mean_offset_m, base.mean_sigma_m) > TUNING.doubtful_sigmas
    is_minority = 2 * report.common < usable.any(axis=2).sum(axis=1)
    # Of those that hold, the last is the cause.
    for state, holds in (
        (BaseState.APPROXIMATE_POSITION, is_approximate),
        (BaseState.DOUBTFUL_POSITION, is_doubtful),
        (BaseState.FEW_COMMON_SATELLITES, is_minority & (report.common < TUNING.fewest_common)),
        (BaseState.WRONG_POSITION, is_wrong),
        (BaseState.NO_POSITION, unplaced),
        (BaseState.NOT_SURVEYED, unplaced & [x.is_unsurveyed for x in stations]),
        (BaseState.OWN_OUTPUT, np.array([x.is_own_output for x in base.in_force])),
        (BaseState.NO_OBSERVATIONS, np.array([x.signals is None for x in base.in_force])),
        (BaseState.TOO_OLD, is_too_old(report.age_s, settings)),
        (BaseState.OTHER_TIME, np.abs(report.age_s) > TUNING.other_time_s),
    ):
        report.state[holds] = state

    wrong_m = np.where(is_doubtful[:, None], report.offset_m, 0.0)
    wrong_m2 = wrong_m[:, :, None] * wrong_m[:, None]
    own_fix_m2 = np.diag(TUNING.own_fix_sigma_m) ** 2
    return Corrections(
        report=report,
        setup=np.array([hash((x.setup, given_m)) for x in base.in_force]),
        position_m2=wrong_m2 + (is_approximate | is_doubtful)[:, None, None] * own_fix_m2,
        is_corrected=report.applies[:, None, None] & ~np.isnan(range_m),
        range_m=range_m,
        phase_m=as_rovers(residuals.phase_m),
        arc=as_rovers(residuals.arc),
        code=as_rovers(residuals.code),
        age_s=base.age_s[rows, column, None],
        noise_factor=as_rovers(residuals.noise_factor),
    )


@lru_cache(maxsize=1)
def _lacking_height_m(given_m: tuple[float, ...], station: Station) -> float:
    """The station's antenna height, if the given position lies just that far under its antenna."""
    if not (given_m and station.ecef_m and station.antenna_height_m > 2 * TUNING.same_height_m):
        return 0.0
    up_m = to_enu(np.array(station.ecef_m), np.array(given_m))[2]
    is_marker = abs(up_m - station.antenna_height_m) < TUNING.same_height_m
    return station.antenna_height_m if is_marker else 0.0
