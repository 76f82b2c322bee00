# SPDX-License-Identifier: Apache-2.0
"""Accuracy, availability and the honesty of the covariance."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.results import MODE_NAMES, Mode
from lqlc_ros.estimation.robust.linear import semi_major_m
from lqlc_ros.gnss.constants import Array

ELLIPSE_95 = float(-2 * np.log(0.05))  # chi-square with two degrees of freedom

WRONG_FIX_M = 0.3  # horizontally; more than a cycle, and than a good truth's own error

Scores = dict[str, float | None]


class Series(NamedTuple):
    """One method's result at every epoch; NaN where it has none."""

    ecef_m: Array
    covariance_m2: Array  # east and north only
    velocity_mps: Array
    hpl_m: Array
    # These are unknown for the tracks of others.
    mode: Array | None = None
    quality: Array | None = None
    n_used: Array | None = None
    attitude_deg: Array | None = None  # heading, roll and pitch
    attitude_sd_deg: Array | None = None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def score(
    series: Series, error_m: Array, true_velocity_mps: Array, truth_sigma_m: float = 0.0
) -> Scores:
    """Score every epoch that has both a fix and a truth; `error_m` is ENU."""
    fixed = ~np.isnan(series.ecef_m[:, 0])
    scored = ~np.isnan(error_m[:, 0])
    scores: Scores = {
        'fixes': int(fixed.sum()),
        'availability': float(fixed.mean()),
        'scored': int(scored.sum()),
    }
    if not scored.any():
        return scores
    error_m, covariance_m2, hpl_m = (
        error_m[scored],
        series.covariance_m2[scored],
        series.hpl_m[scored],
    )
    horizontal_m = np.hypot(error_m[:, 0], error_m[:, 1])
    spatial_m = np.linalg.norm(error_m, axis=1)
    for name, sizes_m in (('horizontal', horizontal_m), ('3d', spatial_m)):
        scores[f'{name}_rmse_m'] = _rms(sizes_m)
        scores[f'{name}_std_m'] = float(sizes_m.std())  # of the error's length, as in the paper
        for percent in (50, 95, 99):
            scores[f'{name}_p{percent}_m'] = float(np.percentile(sizes_m, percent))
        scores[f'{name}_max_m'] = float(sizes_m.max())
    if np.isfinite(covariance_m2).all():
        flat_m = error_m[:, :2, None]
        both_m2 = covariance_m2 + truth_sigma_m**2 * np.eye(2)
        distance = (flat_m * np.linalg.solve(both_m2, flat_m)).sum(axis=(1, 2))
        scores['ellipse95_coverage'] = float(np.mean(distance <= ELLIPSE_95))
        median_m = float(np.median(semi_major_m(covariance_m2)))
        scores['ellipse95_median_m'] = median_m * ELLIPSE_95**0.5
    if (bounded := ~np.isnan(hpl_m)).any():
        scores['hpl_availability'] = float(bounded.mean())
        scores['hpl_exceeded'] = float(np.mean(horizontal_m[bounded] > hpl_m[bounded]))
        scores['hpl_median_m'] = float(np.median(hpl_m[bounded]))
    velocity_error_mps = np.hypot(*(series.velocity_mps - true_velocity_mps)[scored, :2].T)
    if (measured := ~np.isnan(velocity_error_mps)).any():
        scores['horizontal_velocity_rmse_mps'] = _rms(velocity_error_mps[measured])
    return scores


def is_wrong_fix(mode: Array | None, error_m: Array) -> Array:
    """Mark the epochs that are called fixed, but are too far from the truth for that."""
    return (mode == Mode.FIXED) & (np.hypot(*error_m[:, :2].T) > WRONG_FIX_M)


def score_modes(series: Series, error_m: Array) -> Scores:
    """Score each mode's share of all epochs, and the wrong fixes; nothing if there was no base."""
    if series.mode is None or not series.mode.any():
        return {}
    placed = ~np.isnan(series.ecef_m[:, 0])
    scores: Scores = {
        f'{name}_share': float(np.mean(placed & (series.mode == mode)))
        for mode, name in enumerate(MODE_NAMES)
    }
    if not np.isnan(error_m).all():
        scores['wrong_fixes'] = int(is_wrong_fix(series.mode, error_m).sum())
    return scores


class Column(NamedTuple):
    """One column of a table of scores."""

    heading: str
    key: str  # in `Scores`
    form: str  # for `str.format`


# The scores that people see first.
TABLE_COLUMNS = (
    Column('Fixes', 'fixes', '{:d}'),
    Column('Avail.', 'availability', '{:.1%}'),
    Column('2D RMSE', 'horizontal_rmse_m', '{:.2f}'),
    Column('3D RMSE', '3d_rmse_m', '{:.2f}'),
    Column('3D STD', '3d_std_m', '{:.2f}'),
    Column('2D 50%', 'horizontal_p50_m', '{:.2f}'),
    Column('2D 95%', 'horizontal_p95_m', '{:.2f}'),
    Column('2D max', 'horizontal_max_m', '{:.1f}'),
    Column('In 95% ellipse', 'ellipse95_coverage', '{:.1%}'),
    Column('RTK fixed', 'fixed_share', '{:.1%}'),
    Column('Wrong fixes', 'wrong_fixes', '{:d}'),
)


def table_rows(scores: dict[str, Scores]) -> list[list[str]]:
    """Lay scores out by method, with a heading row and no empty column."""
    columns = [column for column in TABLE_COLUMNS if any(column.key in s for s in scores.values())]
    rows = [['Method', *(column.heading for column in columns)]]
    for label, own in scores.items():
        rows.append([label, *(x.form.format(own[x.key]) if x.key in own else '-' for x in columns)])
    return rows
