# SPDX-License-Identifier: Apache-2.0
"""Compare a sensor with the Doppler velocities of the whole stretch.

The filter sets a wrong sensor aside, and then learns nothing of it. These fits need no filter.
"""

from collections.abc import Iterator

import numpy as np

from lqlc_ros.check.evidence import Evidence, Series
from lqlc_ros.check.findings import Finding, fault, ok
from lqlc_ros.check.tuning import TUNING
from lqlc_ros.gnss.constants import Array

_LAGS_S = np.arange(-100, 101) * 0.02  # beyond these, the filter's monitor names the clock


def speed_lag_s(evidence: Evidence, series: Series) -> float:
    """The speed's stamps less the epochs', if a shift explains most of its error; else zero."""
    stamps_s, values, wanted_s = evidence.aligned(series)
    seen_mps, speed_mps = evidence['speed_mps'], np.abs(values[:, 0])
    # Only while the speed changes does a shift show, and every shift must have samples.
    change_mps = np.abs(
        np.interp(wanted_s + 1, stamps_s, speed_mps) - np.interp(wanted_s - 1, stamps_s, speed_mps)
    )
    is_inside = (stamps_s[0] < wanted_s + _LAGS_S[0]) & (wanted_s + _LAGS_S[-1] < stamps_s[-1])
    rows = is_inside & (change_mps > TUNING.moving_mps) & (seen_mps > TUNING.moving_mps)
    if rows.sum() * evidence.epoch_s < TUNING.skid_s:
        return 0.0
    shifted_mps = np.interp(wanted_s[rows] + _LAGS_S[:, None], stamps_s, speed_mps)
    scales = np.median(shifted_mps / seen_mps[rows], axis=1, keepdims=True)
    misses_mps = np.nan_to_num(
        np.median(np.abs(shifted_mps / scales - seen_mps[rows]), axis=1), nan=np.inf
    )
    is_clear = 2 * misses_mps.min() < misses_mps[len(_LAGS_S) // 2]
    return float(_LAGS_S[misses_mps.argmin()]) if is_clear else 0.0


def turn_scale(evidence: Evidence, series: Series, weights: Array, whose: str) -> Iterator[Finding]:
    """Compare the course's turns with those of a yaw rate, which is a weighted sum of values."""
    stamps_s, values, wanted_s = evidence.aligned(series)
    rate_radps = np.nan_to_num(values) @ weights
    yaw_rad = np.cumsum(rate_radps * np.diff(stamps_s, prepend=stamps_s[0]))
    yaw_rad = np.interp(wanted_s, stamps_s, yaw_rad, left=np.nan, right=np.nan)
    course_rad, times_s = evidence['course_rad'], evidence['time_s']
    ends = times_s.searchsorted(times_s + TUNING.turn_s).clip(max=len(times_s) - 1)
    seen_rad = (course_rad[ends] - course_rad + np.pi) % (2 * np.pi) - np.pi
    # A stop may hide a reversal, and a gap a turn.
    is_steady = (evidence['speed_mps'] > TUNING.course_mps) & np.isfinite(
        evidence.at_epochs(series)
    ).all(axis=1)
    breaks = np.cumsum(~is_steady)
    rows = is_steady & (breaks[ends] == breaks) & (times_s[ends] - times_s < 2 * TUNING.turn_s)
    rows &= (np.abs(seen_rad) > TUNING.turn_rad) & np.isfinite(yaw_rad[ends] - yaw_rad)
    if rows.sum() * evidence.epoch_s < TUNING.turn_s:
        return
    low, ratio, high = np.percentile(((yaw_rad[ends] - yaw_rad) / seen_rad)[rows], [25, 50, 75])
    figure = f"{whose} turns are {ratio:.2f} times the course's"
    if 1 / TUNING.turn_scale < ratio < TUNING.turn_scale:
        yield ok(figure)
    elif high - low < max(abs(ratio), 0.1) / 2:  # if not, no one factor is to blame
        yield fault(
            f'{figure}, so it has the wrong sign. It must be positive to the left'
            if ratio < -1 / TUNING.turn_scale
            else f"{figure}, so its scale is wrong. Check its unit, the gyro's range and mounting, "
            'or the track width'
        )
