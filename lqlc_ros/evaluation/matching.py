# SPDX-License-Identifier: Apache-2.0
"""Where the antenna truly was at each epoch."""

from dataclasses import dataclass

import numpy as np

from lqlc_ros.errors import InputError
from lqlc_ros.formats.truth import Truth
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.time import DAY_S, WEEK_S, leap_seconds, span_text

# Receiver epochs lie up to this far off the whole second, so such a sample is "at" the epoch.
_SAME_TIME_S = 0.02
_MOVING_MPS = 0.5


@dataclass(frozen=True)
class Reference:
    """A truth and how to apply it.

    Attributes:
        truth: The samples.
        tolerance_s: Interpolate only between samples that are both this near.
        lever_arm_m: The antenna forward, left and up of the truth's point, on a level vehicle.
        offset_s: Added to the truth's times.
        shift_m: Added to its positions, east, north and up.
    """

    truth: Truth
    tolerance_s: float = 1.0
    lever_arm_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    offset_s: float = 0.0
    shift_m: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def at(self, time_s: Array) -> tuple[Array, Array]:
        """The true ECEF positions and ENU velocities; NaN where the truth does not reach."""
        points_m = self._antenna_m()
        if np.isnan(self.truth.time_s[0]):
            return np.tile(points_m[0], (len(time_s), 1)), np.zeros((len(time_s), 3))
        both = np.hstack([points_m, self._velocity_mps(points_m)])
        found = self._interpolated(time_s, self._times_s(time_s), both)
        return found[:, :3], found[:, 3:]

    def attitude_deg(self, time_s: Array) -> Array:
        """The heading, roll and pitch, each NaN where the truth lacks it. Angles may wrap."""
        truth, found_deg = self.truth, np.full((len(time_s), 3), np.nan)
        if np.isnan(truth.time_s[0]):
            return found_deg
        known_s = self._times_s(time_s)
        tilt_deg = () if truth.tilt_deg is None else truth.tilt_deg.T
        for column, angle_deg in enumerate([truth.heading_deg, *tilt_deg]):
            if (rows := np.isfinite(angle_deg)).any():
                smooth_deg = np.unwrap(angle_deg[rows], period=360)[:, None]
                found_deg[:, column] = self._interpolated(time_s, known_s[rows], smooth_deg)[:, 0]
        return found_deg

    def _interpolated(self, time_s: Array, known_s: Array, values: Array) -> Array:
        padded_s = np.concatenate([[-np.inf], known_s, [np.inf]])
        after = np.searchsorted(padded_s, time_s)
        gaps_s = np.stack([time_s - padded_s[after - 1], padded_s[after] - time_s])
        matched = (gaps_s.max(axis=0) <= self.tolerance_s) | (gaps_s.min(axis=0) <= _SAME_TIME_S)
        result = np.stack([np.interp(time_s, known_s, column) for column in values.T], axis=-1)
        return np.where(matched[:, None], result, np.nan)

    def require_overlap(self, matched: int, time_s: Array) -> None:
        """Refuse a truth that covers none of the epochs.

        Raises:
            InputError: No epoch matched.
        """
        if not matched:
            raise InputError(
                f'no epoch matched the truth: the recording covers {span_text(time_s)} and the '
                f'truth {span_text(self._times_s(time_s))}. Check the file, --truth-time and '
                '--tolerance.'
            )

    def _times_s(self, near_s: Array) -> Array:
        return dated_s(self.truth, near_s) + self.offset_s

    def _velocity_mps(self, points_m: Array) -> Array:
        if len(points_m) < 2:
            return np.full(points_m.shape, np.nan)
        elapsed_s = self.truth.time_s - self.truth.time_s[0]
        return (axes_at(points_m) @ np.gradient(points_m, elapsed_s, axis=0)[..., None])[..., 0]

    def _antenna_m(self) -> Array:
        points_m = self.truth.ecef_m
        if any(self.shift_m):
            points_m = points_m + np.array(self.shift_m) @ axes_at(points_m)
        forward_m, left_m, up_m = self.lever_arm_m
        if not any(self.lever_arm_m):
            return points_m
        heading = self._heading_rad() if forward_m or left_m else np.zeros(len(points_m))
        sin, cos = np.sin(heading), np.cos(heading)
        arm_m = [forward_m * sin - left_m * cos, forward_m * cos + left_m * sin, up_m + 0 * sin]
        return points_m + (np.stack(arm_m, axis=-1)[:, None] @ axes_at(points_m))[:, 0]

    def _heading_rad(self) -> Array:
        """Take the truth's heading, else its course, held while it stands still."""
        heading = np.radians(self.truth.heading_deg)
        if np.isnan(heading).all():
            east, north, _ = self._velocity_mps(self.truth.ecef_m).T
            heading = np.where(np.hypot(east, north) > _MOVING_MPS, np.arctan2(east, north), np.nan)
        known = np.flatnonzero(~np.isnan(heading))
        if not len(known):
            raise InputError(
                'a horizontal lever arm needs a heading, but the truth has none and never moves. '
                'Add a heading_deg column, or give only the upward part.'
            )
        latest = np.searchsorted(known, np.arange(len(heading)), side='right') - 1
        return heading[known[np.maximum(latest, 0)]]


def dated_s(track: Truth, near_s: Array) -> Array:
    """A track's GPS times, with a missing week or date taken from epochs near it."""
    time_s = track.time_s
    if not len(near_s):
        return time_s
    middle_s = float(np.median(near_s))
    if track.is_time_of_day:
        time_s = time_s + leap_seconds(middle_s)
        return time_s + DAY_S * np.round((middle_s - np.median(time_s)) / DAY_S)
    if time_s[-1] <= WEEK_S:
        return time_s + WEEK_S * np.round((middle_s - time_s[0]) / WEEK_S)
    return time_s
