# SPDX-License-Identifier: Apache-2.0
"""What the base's ranges and phases hold beyond the model, and whether they fit its position."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.corrections.base import InForce
from lqlc_ros.estimation.observations.corrections.survey import Survey, own_fixes
from lqlc_ros.estimation.observations.corrections.tracker import SAME_EPOCH_S, BaseSignals
from lqlc_ros.estimation.observations.lines_of_sight import (
    SYSTEM_COLUMNS,
    lines_of_sight,
    phase_noise_factor,
)
from lqlc_ros.estimation.observations.satellite_states import Navigation, satellite_states
from lqlc_ros.estimation.observations.tuning import TUNING
from lqlc_ros.estimation.results import Use
from lqlc_ros.estimation.robust.linear import length, row_medians, take
from lqlc_ros.gnss.constants import LIGHT_MILLISECOND_M, Array
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings


class Residuals(NamedTuple):
    """Shapes are (epochs, the base's satellites, bands); NaN where there is none."""

    range_m: Array  # less the base's clock for that signal
    phase_m: Array  # less one clock for all
    arc: Array
    code: Array
    noise_factor: Array  # of the phase
    offset_m: Array  # these three are by epoch, as in `OwnFixes`
    offset_sigma_m: Array
    scatter_m: Array


class BaseView(NamedTuple):
    """The base at each epoch of the rover."""

    in_force: Sequence[InForce]
    sat: Array
    age_s: Array  # by satellite
    position_m: Array
    residuals: Residuals
    mean_offset_m: Array  # these two are the `Survey`'s
    mean_sigma_m: Array


class BaseModel:
    """Models the base's signals once for each of its epochs, and again if an ephemeris changes."""

    def __init__(self) -> None:
        """Start with nothing modelled."""
        self._inputs: object = None  # all that the last row of the residuals depends on
        self._residuals: Residuals | None = None
        self._survey, self._surveyed = Survey(), 0  # and the hash of its setup and position

    def view(
        self, header: Array, in_force: Sequence[InForce], navigation: Navigation, settings: Settings
    ) -> BaseView:
        """Find the residuals under the navigation data that the rover's epochs see."""
        given_m = given_antenna_m(settings)
        stated = [given_m or x.station.ecef_m for x in in_force]
        position_m = np.array([x or (np.nan,) * 3 for x in stated])
        signals = _stacked([x.signals for x in in_force])
        epochs, sat = Epochs(header, signals.seen), signals.seen['sat']
        age_s = (header['week'][:, None] - signals.week) * WEEK_S
        age_s = np.where(sat, age_s + (header['tow_s'][:, None] - signals.tow_s), 0.0)
        known = navigation.known(epochs) & ~is_too_old(age_s, settings)
        arcs, _, flagged = navigation.store.select(sat * known, epochs.time_s[:, None])
        issues = np.column_stack([[x.revision for x in in_force], arcs['middle_time_s'], flagged])
        is_new = np.concatenate([[True], (issues[1:] != issues[:-1]).any(axis=1)])
        count = np.count_nonzero(is_new)
        inputs = navigation.store.revision, navigation.ionosphere, settings, issues[-1].tolist()
        if self._residuals is None or count > 1 or inputs != self._inputs:
            new = slice(None) if count == len(header) else is_new
            base = _Base(epochs[new], take(signals, new), known[new], age_s[new], position_m[new])
            self._residuals = _residuals(base, [*compress(in_force, is_new)], navigation, settings)
            self._inputs = inputs
        rows = is_new.cumsum() - count - 1  # from the end, which is what is kept
        residuals, means = take(self._residuals, rows), np.empty((2, len(header), 3))
        for row, (time_s, sent) in enumerate(zip(epochs.time_s.tolist(), in_force, strict=True)):
            if (surveyed := hash((sent.setup, stated[row]))) != self._surveyed:
                self._survey, self._surveyed = Survey(), surveyed
            own_fix = residuals.offset_m[row], residuals.offset_sigma_m[row]
            self._survey.add(round(time_s - sent.age_s, 2), *own_fix)
            means[:, row] = self._survey.offset_m, self._survey.sigma_m
        return BaseView(in_force, sat, age_s, position_m, residuals, *means)


def given_antenna_m(settings: Settings) -> tuple[float, ...]:
    """The base's antenna as the settings have it; empty if they do not."""
    marker_m = settings.corrections_base_ecef_m
    height_m = settings.corrections_base_antenna_height_m
    if not (marker_m and height_m):
        return marker_m
    return tuple((marker_m + height_m * axes_at(np.array(marker_m))[2]).tolist())


def is_too_old(age_s: Array, settings: Settings) -> Array:
    """Tell the ages at which corrections are no longer used."""
    return age_s > settings.corrections_max_age_s + SAME_EPOCH_S


class _Base(NamedTuple):
    epochs: Epochs  # the base's observations under the rover's times, which pick the ephemerides
    signals: BaseSignals
    known: Array
    age_s: Array
    position_m: Array


def _residuals(base: _Base, sent: list[InForce], nav: Navigation, settings: Settings) -> Residuals:
    signals, seen_m = base.signals, base.epochs.observations['range_m']
    tow_s = base.epochs.header['tow_s'] - [x.age_s for x in sent]  # for the ionosphere
    for _ in range(2):  # again only if the first model had to supply whole milliseconds
        states = satellite_states(base.epochs, base.known, nav.store, settings, base.age_s)
        states = states._replace(tow_s=tow_s)
        sight = lines_of_sight(states, base.position_m, nav.ionosphere, settings)
        if not (folded := _lack_milliseconds(seen_m[..., 0])).any():
            break
        whole = np.rint(sight.prefit_m[..., :1] / LIGHT_MILLISECOND_M) * states.has_orbit[..., None]
        seen_m[folded] -= whole[folded] * LIGHT_MILLISECOND_M
    sat, bands = states.sat, states.use.shape[2]
    lag_m = signals.range_lag_m[..., :bands]
    lag_m = lag_m + signals.phase_lag_cycles[..., :bands] * states.wavelength_m
    range_m = np.where(states.use == Use.USED.value, sight.prefit_m + lag_m, np.nan)
    clock_m = _clocks_m(sat, range_m, sight.direction[..., 2:] ** 2)
    range_m -= clock_m
    phase_m = states.phase_m - sight.phase_delay_m - length(sight.offset_m)[..., None]
    phase_m -= row_medians(clock_m.reshape(len(sat), -1))[..., None]
    is_glonass = system_of(sat) == System.GLONASS.value
    biases_m = np.array([x.glonass_biases for x in sent])
    phase_m[..., :2] += biases_m[:, None] * is_glonass[..., None]

    is_locked = np.abs(range_m) < TUNING.false_lock_m
    return Residuals(
        range_m=np.where(is_locked, range_m, np.nan),
        phase_m=np.where(is_locked, phase_m, np.nan),
        arc=signals.arc[..., :bands],
        code=states.code,
        noise_factor=phase_noise_factor(states, sight),
        **own_fixes(states, sight.direction, range_m)._asdict(),
    )


def _lack_milliseconds(range_m: Array) -> Array:
    """Tell the epochs of RTCM 1001, 1003, 1009 or 1011, whose ranges are all nearly alike."""
    spread_m = np.fmax.reduce(range_m, axis=1) - np.fmin.reduce(range_m, axis=1)
    return (spread_m <= 2 * LIGHT_MILLISECOND_M) & (np.isfinite(range_m).sum(axis=1) > 3)


def _stacked(rows: Sequence[BaseSignals | None]) -> BaseSignals:
    """Pad the epochs to one width, with a last column that is always blank."""
    shape = len(rows), 1 + max((len(x.seen) for x in rows if x), default=0)
    stack = BaseSignals.blank(*shape)
    for row, signals in enumerate(rows):
        for whole, values in zip(stack, signals or (), strict=False):
            whole[row, : len(values)] = values
    return stack


def _clocks_m(sat: Array, range_m: Array, weight: Array) -> Array:
    """Each range's clock, as a mean that neither a wild nor a rising satellite can jolt.

    The corrections then average zero, so ranges that have none can share their clock.
    """
    own = SYSTEM_COLUMNS[sat]
    values_m = np.where(own[..., None], range_m[:, :, None], np.nan)
    middle_m, is_known = row_medians(values_m), ~np.isnan(values_m)
    pull_m = (values_m - middle_m).clip(-TUNING.largest_multipath_m, TUNING.largest_multipath_m)
    weight = np.where(is_known, weight[..., None], 0.0)
    mean_m = middle_m[:, 0] + (pull_m * weight).sum(axis=1, where=is_known) / weight.sum(axis=1)
    return mean_m[np.arange(len(sat))[:, None], own.argmax(axis=2)]
