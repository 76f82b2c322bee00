# SPDX-License-Identifier: Apache-2.0
"""Heading, roll and pitch against the truth."""

from collections.abc import Mapping

import numpy as np

from lqlc_ros.evaluation.metrics import Column, Scores, Series
from lqlc_ros.gnss.constants import Array

ANGLES = 'heading', 'roll', 'pitch'  # the columns of an attitude

_SIGMAS_95 = 1.96


def attitude_error_deg(series: Series, true_deg: Array) -> dict[str, Array]:
    """The errors of those angles that both the method and the truth have at some epoch."""
    if series.attitude_deg is None:
        return {}
    error_deg = series.attitude_deg - true_deg
    error_deg -= 360 * np.round(error_deg / 360)  # older NumPy warns of a NaN's remainder
    return {
        x: values
        for x, values in zip(ANGLES, error_deg.T, strict=True)
        if np.isfinite(values).any()
    }


def score_attitude(series: Series, true_deg: Array) -> Scores:
    """Score each angle. A median that is not near zero means that one mounting is not stated."""
    scores: Scores = {}
    for angle, error_deg in attitude_error_deg(series, true_deg).items():
        assert series.attitude_sd_deg is not None
        scored = np.isfinite(error_deg)
        sd_deg, known_deg = series.attitude_sd_deg[scored, ANGLES.index(angle)], error_deg[scored]
        scores |= {
            f'{angle}_scored': len(known_deg),
            f'{angle}_rmse_deg': float(np.sqrt(np.mean(known_deg**2))),
            f'{angle}_median_deg': float(np.median(known_deg)),
            f'{angle}_max_deg': float(np.abs(known_deg).max()),
            f'{angle}_coverage': float(np.mean(np.abs(known_deg) <= _SIGMAS_95 * sd_deg)),
        }
    return scores


# Each key follows the angle's name.
_COLUMNS = (
    Column('Epochs', 'scored', '{:d}'),
    Column('RMSE', 'rmse_deg', '{:.2f}'),
    Column('Median', 'median_deg', '{:+.2f}'),
    Column('Max', 'max_deg', '{:.1f}'),
    Column('In 95% interval', 'coverage', '{:.1%}'),
)


def attitude_rows(scores: Mapping[str, Scores]) -> list[list[str]]:
    """Lay the scores out under a heading row; nothing if no angle was scored."""
    rows = [
        [f'{label} {angle}', *(x.form.format(own[f'{angle}_{x.key}']) for x in _COLUMNS)]
        for angle in ANGLES
        for label, own in scores.items()
        if f'{angle}_scored' in own
    ]
    return [['Attitude (deg)', *(x.heading for x in _COLUMNS)], *rows] if rows else []
