# SPDX-License-Identifier: Apache-2.0
"""Name an error that is constant in the vehicle's frame, on the ground or in time.

Such an error usually lies in how the truth is applied, and would hide every other.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.estimation.results import Mode
from lqlc_ros.estimation.robust.linear import semi_major_m
from lqlc_ros.evaluation.comparison import SMOOTHED, Comparison
from lqlc_ros.evaluation.matching import Reference
from lqlc_ros.evaluation.metrics import ELLIPSE_95
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.time import leap_seconds


class _Kind(NamedTuple):
    """One way in which an error can be constant."""

    words: str
    flag: str
    unknowns: int  # leaving out the height


# Each kind, by the field of `Reference` that removes it.
_KINDS = {
    'lever_arm_m': _Kind("in the vehicle's frame", '--lever-arm', 2),
    'shift_m': _Kind('on the ground', '--truth-shift', 2),
    'offset_s': _Kind('in time', '--truth-offset', 1),
}
_FEWEST_EPOCHS, _MOST_EPOCHS = 10, 2000
_EXPLAINED = 3.0  # removing it must divide the median error by this
_AS_GOOD = 1.5  # a simpler explanation may leave this much more
_HEIGHT_FACTOR = 2.0  # a height is about half as good as a horizontal position
_VEHICLE_M = 10.0  # no lever arm is longer
_STEP = 0.05  # in metres or seconds, for the Jacobian
_PASSES = 3
_REWEIGHTINGS = 10


class _Sample(NamedTuple):
    """The smoother's best positions."""

    time_s: Array
    ecef_m: Array
    claimed_m: float  # the median semi-major axis of the 95 % ellipse, with the truth's error

    def error_m(self, reference: Reference) -> Array:
        return to_enu(self.ecef_m, reference.at(self.time_s)[0])

    def median_m(self, reference: Reference) -> float:
        """The median horizontal error. An epoch that is shifted out of the truth counts as bad."""
        sizes_m = np.hypot(*self.error_m(reference)[:, :2].T)
        return float(np.median(np.where(np.isnan(sizes_m), np.inf, sizes_m)))


class _Fit(NamedTuple):
    """An explanation of the error by some of the kinds."""

    n_kinds: int
    median_m: float  # the error that it leaves
    reference: Reference


def explain_steady_error(comparison: Comparison, reference: Reference) -> str:
    """Word the error with the flags that remove it; nothing if the covariance allows for it."""
    if not (sample := _sample(comparison)):
        return ''
    found = [_levelled(sample, x) for x in _horizontal(sample, reference) or [reference]]
    if not (kinds := _changed(found[0], reference)):
        return ''
    before_m, after_m = (
        np.nanmedian(np.linalg.norm(sample.error_m(x), axis=1)) for x in (reference, found[0])
    )
    flags, *others = (_flags(x, reference) for x in found)
    where = ' and '.join(_KINDS[x].words for x in kinds)
    text = (
        f'Most of the error is constant {where}. With {flags}, '
        f"the median 3D error of the smoother's best epochs falls from {before_m:.2f} to "
        f'{after_m:.2f} m.'
    )
    if others:
        text += f' This recording cannot tell that from {" or ".join(others)}.'
    if 'shift_m' in kinds:
        text += (
            " The base's position may be wrong, or the truth may be in another frame or above sea "
            'level. If both are right, the error is real.'
        )
    return text


def _sample(comparison: Comparison) -> _Sample | None:
    series = comparison.series[SMOOTHED]
    is_scored = np.isfinite(comparison.error_m(SMOOTHED)[:, 0])
    rows = np.flatnonzero(is_scored & (series.mode == Mode.FIXED))
    if len(rows) < _FEWEST_EPOCHS:
        rows = np.flatnonzero(is_scored)
    if len(rows) < _FEWEST_EPOCHS:
        return None
    rows = rows[:: len(rows) // _MOST_EPOCHS + 1]
    covariance_m2 = series.covariance_m2[rows] + comparison.truth_sigma_m**2 * np.eye(2)
    claimed_m = float(np.median(semi_major_m(covariance_m2))) * ELLIPSE_95**0.5
    return _Sample(comparison.time_s[rows], series.ecef_m[rows], claimed_m)


def _horizontal(sample: _Sample, reference: Reference) -> list[Reference]:
    """List the explanations with the fewest kinds that do about as well as any, the best first."""
    if (before_m := sample.median_m(reference)) <= sample.claimed_m:
        return []
    fits = sorted(_fits(sample, reference), key=lambda x: (x.n_kinds, x.median_m))
    least_m = min(x.median_m for x in fits)
    good = [x for x in fits if x.median_m <= min(_AS_GOOD * least_m, before_m / _EXPLAINED)]
    return [x.reference for x in good if x.n_kinds == good[0].n_kinds]


def _fits(sample: _Sample, reference: Reference) -> Iterator[_Fit]:
    """Fit the error with each set of kinds in turn."""
    # UTC that is taken for GPS time, or the reverse, is too far off for a linear fit.
    leap_s = leap_seconds(float(sample.time_s[0]))
    clocks = (replace(reference, offset_s=reference.offset_s + x) for x in (0, leap_s, -leap_s))
    timed = min(clocks, key=sample.median_m)
    for count in range(1, len(_KINDS) + 1):
        for kinds in combinations(_KINDS, count):
            with suppress(InputError):  # a truth with no heading allows no lever arm
                fitted = timed if 'offset_s' in kinds else reference
                for _ in range(_PASSES if 'offset_s' in kinds else 1):
                    fitted = _refined(sample, fitted, kinds)
                if np.hypot(*fitted.lever_arm_m[:2]) <= _VEHICLE_M or 'lever_arm_m' not in kinds:
                    yield _Fit(count, sample.median_m(fitted), fitted)


def _refined(sample: _Sample, reference: Reference, kinds: Sequence[str]) -> Reference:
    """Take one Gauss-Newton step, in which large residuals count by their size and not squared."""
    unknowns = [(kind, axis) for kind in kinds for axis in range(_KINDS[kind].unknowns)]
    error_m = sample.error_m(reference)[:, :2]
    moved_m = [sample.error_m(_moved(reference, *x, _STEP))[:, :2] for x in unknowns]
    jacobian = np.stack([(error_m - x) / _STEP for x in moved_m], axis=-1)
    rows = np.isfinite(jacobian).all(axis=(1, 2))
    if not rows.any():
        return reference
    error_m, jacobian, step = error_m[rows], jacobian[rows], np.zeros(len(unknowns))
    for _ in range(_REWEIGHTINGS):
        sizes_m = np.linalg.norm(error_m - jacobian @ step, axis=1, keepdims=True)
        root = np.maximum(sizes_m, max(np.median(sizes_m), 1e-3)) ** -0.5
        weighted = (root[..., None] * jacobian).reshape(-1, len(unknowns))
        step = np.linalg.lstsq(weighted, (root * error_m).ravel(), rcond=1e-4)[0]
    for unknown, change in zip(unknowns, step, strict=True):
        reference = _moved(reference, *unknown, change)
    return reference


def _levelled(sample: _Sample, reference: Reference) -> Reference:
    """Add a steady error of height. Nothing tells whose it is, so only its size decides."""
    ups_m = sample.error_m(reference)[:, 2]
    up_m = np.nanmedian(ups_m)
    scatter_m = np.nanmedian(np.abs(ups_m - up_m))
    if abs(up_m) <= max(_HEIGHT_FACTOR * sample.claimed_m, _EXPLAINED * scatter_m):
        return reference
    is_ground = any(reference.shift_m) and not any(reference.lever_arm_m)
    return _moved(
        reference, 'shift_m' if is_ground or abs(up_m) > _VEHICLE_M else 'lever_arm_m', 2, up_m
    )


def _moved(reference: Reference, kind: str, axis: int, change: float) -> Reference:
    if kind == 'offset_s':
        return replace(reference, offset_s=reference.offset_s + float(change))
    x, y, z = (getattr(reference, kind) + change * np.eye(3)[axis]).tolist()
    if kind == 'shift_m':
        return replace(reference, shift_m=(x, y, z))
    return replace(reference, lever_arm_m=(x, y, z))


def _changed(new: Reference, old: Reference) -> list[str]:
    return [kind for kind in _KINDS if getattr(new, kind) != getattr(old, kind)]


def _flags(new: Reference, old: Reference) -> str:
    """Write each with an equals sign, as a value that starts with a minus needs one."""
    words = []
    for kind in _changed(new, old):
        values = np.round(np.ravel(getattr(new, kind)), 3 if kind == 'offset_s' else 2) + 0.0
        words.append(f'{_KINDS[kind].flag}={",".join(f"{x:.15g}" for x in values)}')
    return ' '.join(words)
