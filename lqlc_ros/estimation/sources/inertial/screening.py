# SPDX-License-Identifier: Apache-2.0
"""Find wild and saturated samples of an IMU, in its own axes."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.sources.inertial.status import ImuFlaw
from lqlc_ros.estimation.sources.inertial.tuning import TUNING, by_axis
from lqlc_ros.gnss.constants import Array

NEIGHBOURS = 5  # their median outvotes two wild samples in a row
_EDGE = NEIGHBOURS // 2


class Screened(NamedTuple):
    """Samples that may be summed."""

    samples: Array
    noise: Array  # what their flaws add to the squared density, by sample and axis
    flaws: ImuFlaw


def screen(raw: Array, period_s: float) -> Screened:
    """Replace wild values, and say how far the rest may be off."""
    samples = _without_wild(raw)
    noise, removed = _clipped_noise(samples, period_s), np.abs(raw - samples)
    flaws = ImuFlaw.SATURATED * bool(noise.any()) | ImuFlaw.WILD * bool(removed[_EDGE:-_EDGE].any())
    # The newest samples lack the neighbours that would tell a wild one from a true jump.
    jump = np.minimum(removed[-_EDGE:], 2 * by_axis(TUNING.wild))
    noise[-_EDGE:] += jump**2 * period_s * _EDGE
    return Screened(samples, noise, ImuFlaw(flaws))


def _middle(values: Array) -> Array:
    """The upper median along the first axis."""
    return np.sort(values, axis=0)[len(values) // 2]


def _without_wild(raw: Array) -> Array:
    """Replace a value that lies far from its neighbours' median by that median."""
    steps = np.abs(np.diff(raw, axis=0))
    if not (steps > by_axis(TUNING.wild)).any():
        return raw
    first = (np.arange(len(raw)) - _EDGE).clip(0, len(raw) - NEIGHBOURS)
    usual = _middle(raw[first + np.arange(NEIGHBOURS)[:, None]])
    is_wild = np.abs(raw - usual) > by_axis(TUNING.wild) + TUNING.wild_spreads * _middle(steps)
    return np.where(is_wild, usual, raw)


def _clipped_noise(samples: Array, period_s: float) -> Array:
    """A value that stays at the end of the range may be short by as much again."""
    extremes, repeats = np.abs(samples).max(axis=0), samples[1:] == samples[:-1]
    is_extreme = (np.abs(samples) == extremes) & (extremes > by_axis(TUNING.least_range))
    # A coarse sensor, or a driver that outruns it, repeats other values too.
    others = (~is_extreme).sum(axis=0) + 1
    usual_run = others / (others - (repeats & ~is_extreme[1:]).sum(axis=0))
    run = (repeats & is_extreme[1:]).sum(axis=0) + 1
    is_clipped = is_extreme & (run >= TUNING.clipped_samples * usual_run)
    return is_clipped * extremes**2 * is_clipped.sum(axis=0) * period_s
