# SPDX-License-Identifier: Apache-2.0
"""Samples of pseudorange error, from truth or from the fit's own residuals."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.estimation.observations.lines_of_sight import CLOCK_COLUMNS
from lqlc_ros.estimation.results import Solutions
from lqlc_ros.estimation.robust.linear import cofactor, leverage
from lqlc_ros.estimation.robust.solver import fit
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.satellites import system_of
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.settings import Settings

MIN_SAMPLES = 50
_MAX_SAMPLES = 400_000
_MAX_LEVERAGE = 0.9  # beyond this a residual says almost nothing about its error


class RangeErrors(NamedTuple):
    """Pseudorange errors, with one row per range."""

    error_m: Array
    system: Array
    noise_factor: Array  # the C/N0 model's factor on the scale


def collect_errors(
    blocks: Iterable[Solutions], settings: Settings, reference: Reference | None
) -> RangeErrors:
    """Gather errors from solutions that used the C/N0 model, thinning a long recording.

    Raises:
        InputError: There are too few.
    """
    rows, stride = np.empty((0, 3)), 1
    times_s, matched = [], 0
    for block in blocks:
        signals = block.signals
        error_m, leverages = signals.residual_m, signals.leverage
        if reference:
            time_s = block.header['week'] * WEEK_S + block.true_tow_s
            true_m = reference.at(time_s)[0]
            error_m, leverages = _at_truth(block, true_m)
            times_s.append(time_s[time_s > WEEK_S])
            matched += int(np.isfinite(true_m[:, 0]).sum())
        kept = np.isfinite(error_m) & (leverages < _MAX_LEVERAGE)
        system = system_of(signals.sat[kept])
        noise_factor = signals.scale_m[kept] / np.array(settings.scales_m)[system]
        # A fit absorbs a part of each error, and the more the higher its leverage.
        restored_m = error_m[kept] / np.sqrt(1 - leverages[kept])
        new = np.stack([restored_m, system, noise_factor], axis=-1)
        rows = np.concatenate([rows, new[::stride]])
        if len(rows) > _MAX_SAMPLES:
            rows, stride = rows[::2], 2 * stride
    if reference:
        reference.require_overlap(matched, np.concatenate(times_s))
    if len(rows) < MIN_SAMPLES:
        raise InputError(
            f'only {len(rows)} range errors could be measured, and a fit needs {MIN_SAMPLES}. '
            'Use a longer recording with more satellites.'
        )
    return RangeErrors(*rows.T)


def _at_truth(block: Solutions, true_m: Array) -> tuple[Array, Array]:
    """Move the residuals to the true position, and fit the clocks alone, robustly."""
    signals = block.signals
    shift_m = to_enu(block.fix.ecef_m, true_m)
    error_m = signals.residual_m - (signals.direction * shift_m[:, None]).sum(axis=-1)
    known = np.isfinite(error_m)
    weight = np.where(known, 1 / signals.scale_m, 0.0)
    jacobian = CLOCK_COLUMNS[signals.sat, signals.band] * weight[..., None]
    residual = fit(jacobian, np.where(known, error_m, 0.0) * weight).residual
    leverages = leverage(jacobian, cofactor(jacobian))
    return np.where(known, residual * signals.scale_m, np.nan), leverages
