# SPDX-License-Identifier: Apache-2.0
"""The IMU's samples around a step: what they say over it, and how far that can be trusted."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.propagation.strapdown import FORCE, RATE, integral
from lqlc_ros.estimation.robust.linear import median
from lqlc_ros.estimation.sources.inertial.screening import NEIGHBOURS, screen
from lqlc_ros.estimation.sources.inertial.status import ImuFlaw, ImuState
from lqlc_ros.estimation.sources.inertial.tuning import TUNING, by_axis
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS, is_near
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

NAME = 'imu'
_FOURTH_DIFFERENCE_GAIN = 70  # on the variance of white noise
_GAP_PERIODS = 3  # stamps jitter by less
_LONG_GAP_S = 0.1  # is worth a word


class Reading(NamedTuple):
    """The samples of one step in the base frame's axes, with one at each end."""

    time_s: Array  # before the end
    samples: Array
    noise: Array  # by sample and axis: the density, squared
    density: Array  # by axis, without what flaws add
    trend: Array  # the values at the end, without vibration
    trend_variance: Array
    recent_mean: Array
    rocking: float  # lately; below 1 it may be at rest
    flaws: ImuFlaw


class Window(NamedTuple):
    """The samples from a little before the last epoch, as far as they had arrived."""

    is_gps_time: bool
    stamps_ns: Array
    samples: Array  # in the IMU's own axes
    to_base: Array  # the rotation that the mounting states
    mounting: Mounting
    flaws: ImuFlaw
    clock_offset_s: float
    end_ns: int

    @property
    def idle_state(self) -> ImuState:
        """How the IMU stands where the filter has not read it. It may only just have begun."""
        if len(self.stamps_ns) and is_near(self.stamps_ns[-1], self.end_ns):
            return ImuState.SEEKING_HEADING
        return ImuState.OTHER_TIME if self.clock_offset_s else ImuState.SILENT

    def in_base(self, samples: Array) -> Array:
        """Turn samples from the IMU's axes into the base frame's."""
        return (samples.reshape(-1, 3) @ self.to_base.T).reshape(samples.shape)

    def reading(self, start_ns: int, end_ns: int, settings: Settings) -> Reading | None:
        """Read up to the first sample that reaches the end, as later ones may not have come."""
        since_ns = min(start_ns, end_ns - round(TUNING.recent_s * 1e9))
        first, last = self.stamps_ns.searchsorted([since_ns, end_ns])
        own = slice(max(min(first, last - 2 * NEIGHBOURS) - NEIGHBOURS, 0), last + 1)
        stamps_s, raw = (self.stamps_ns[own] - end_ns) * 1e-9, self.samples[own]
        if len(raw) < 2 * NEIGHBOURS:
            return None
        start_s, period_s = (start_ns - end_ns) * 1e-9, median(np.diff(stamps_s))
        inside = (start_s < stamps_s) & (stamps_s < 0)
        time_s = np.concatenate([[start_s], stamps_s[inside], [0.0]])
        gap_s = _gaps_s(stamps_s, time_s, period_s)
        if gap_s.max() > LONGEST_GAP_NS * 1e-9:
            return None

        screened = screen(raw, period_s)
        values = self.in_base(screened.samples)
        # A blow that is taken for a wild sample has still changed the velocity.
        shaken = np.hstack([raw[:, FORCE] @ self.to_base.T, values[:, RATE]])
        variance = np.square(np.diff(shaken, 4, axis=0)).mean(axis=0) / _FOURTH_DIFFERENCE_GAIN
        density = _density(variance * period_s, settings)
        unseen = values.var(axis=0) + by_axis(TUNING.unseen) ** 2
        flawed = screened.noise[stamps_s.searchsorted(time_s).clip(0, len(raw) - 1)]
        flawed = (flawed.reshape(-1, 3) @ self.to_base.T**2).reshape(-1, 6)
        has_gaps = bool(gap_s[time_s < stamps_s[-1]].max(initial=0) > _LONG_GAP_S)

        ends, mean = _interpolated(stamps_s, values, time_s[[0, -1]]), values.mean(axis=0)
        trend, trend_variance = _trend(stamps_s, values, variance)
        swing = np.ptp(integral(stamps_s, values - mean), axis=0) / by_axis(TUNING.rocking)
        is_whole = stamps_s[-1] - stamps_s[0] > TUNING.recent_s / 2 and gap_s.max() < _LONG_GAP_S
        return Reading(
            time_s=time_s,
            samples=np.vstack([ends[0], values[inside], ends[1]]),
            noise=density**2 + 2 * gap_s[:, None] * unseen + flawed,
            density=density,
            trend=trend,
            trend_variance=trend_variance + gap_s[-1] * unseen,
            recent_mean=mean,
            rocking=swing.max() if is_whole else np.inf,
            flaws=screened.flaws | ImuFlaw.GAPS * has_gaps,
        )


def _gaps_s(stamps_s: Array, time_s: Array, period_s: float) -> Array:
    """The length of the gap at each time; zero if samples come as usual."""
    after = stamps_s.searchsorted(time_s - 1e-9), stamps_s.searchsorted(time_s + 1e-9)
    bounds_s = np.concatenate([[min(time_s[0], stamps_s[0])], stamps_s, [max(0, stamps_s[-1])]])
    spacing_s = np.diff(bounds_s)
    return np.maximum(np.maximum(*spacing_s[np.array(after)]) - _GAP_PERIODS * period_s, 0.0)


def _interpolated(stamps_s: Array, values: Array, time_s: Array) -> Array:
    place = np.interp(time_s, stamps_s, np.arange(len(stamps_s)))
    before = place.astype(int).clip(0, len(stamps_s) - 2)
    return values[before] + (values[before + 1] - values[before]) * (place - before)[:, None]


def _density(measured: Array, settings: Settings) -> Array:
    """The noise density that is stated, or else the root of a measured one with a floor."""
    stated = by_axis((settings.imu_accel_noise_density, settings.imu_gyro_noise_density))
    return np.where(stated > 0, stated, np.sqrt(measured + by_axis(TUNING.least_density) ** 2))


def _trend(stamps_s: Array, values: Array, variance: Array) -> tuple[Array, Array]:
    """The end of a line through the last samples, and its variance."""
    count = max(int(np.sum(stamps_s > stamps_s[-1] - TUNING.trend_s)), NEIGHBOURS)
    time_s = stamps_s[-count:] - stamps_s[-count:].mean()
    weights = 1 / count + time_s * time_s[-1] / (time_s @ time_s)
    trend, variance = weights @ values[-count:], variance * 4 / count
    # Vibration that is taken for acceleration would seem to confirm any time offset.
    shown = TUNING.surge_mps2**2 / (TUNING.surge_mps2**2 + variance[FORCE])
    trend[FORCE] += (values[:, FORCE].mean(axis=0) - trend[FORCE]) * (1 - shown)
    return trend, variance
