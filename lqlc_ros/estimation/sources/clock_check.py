# SPDX-License-Identifier: Apache-2.0
"""Find a sensor whose stamps are further off than the filter can follow.

The filter's time offsets are linearised, and end at the fusion horizon. Here a sensor's recent
speeds or turns are slid along those of the Doppler velocity instead. No wrong state can sway that.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.stream import HORIZON_NS, LONGEST_GAP_NS
from lqlc_ros.gnss.constants import Array


@dataclass(frozen=True)
class ClockTuning:
    """A miss is a squared residual in sigmas, less what noise explains."""

    reach_s: float = 40.0  # TAI is 37 s ahead of UTC
    memory_s: float = 120.0  # several stops and turns, even at that offset
    speed_sigma_mps: float = 0.1  # a speed that is sampled once a second, and interpolated
    rate_sigma_radps: float = 0.02  # a gyro's bias, or a heading's noise over a second
    acceleration_sigma_mps2: float = 0.2  # a road's grade, which an accelerometer feels too
    sway_m: float = 1.0  # an antenna ahead of the axle turns before the vehicle does
    scale_tolerance: float = 0.2  # of tyres, and of a track width
    noise_sigmas: float = 2.0
    largest_miss: float = 20.0  # one reflection or skid must not decide
    better_factor: float = 4.0  # on a new offset's misses, as one among hundreds fits by chance
    deciding_misses: float = 30.0


TUNING = ClockTuning()

PERIOD_NS = 10**9  # a Doppler shift's error lasts this long
_STEP_S = 0.2


class _Match(NamedTuple):
    """One quantity as the satellites and the sensor saw it, and the offset that fits."""

    rows: Array = np.zeros((0, 4))  # time, the satellites' value and its sigma, and the sensor's
    offset_s: float = 0.0

    def after(self, *row: float) -> '_Match':
        rows = np.vstack([self.rows[self.rows[:, 0] > row[0] - TUNING.memory_s], row])
        offset_s = _challenged(rows, self.offset_s)
        return _Match(rows, _refined(rows, offset_s) if _if_large(offset_s) else offset_s)


def _challenged(rows: Array, offset_s: float) -> float:
    """Keep an offset, unless another one fits far better."""
    # A wrong scale or sign is another fault, so the offset in force may have any.
    usual = _misses(_squares(rows, np.array([offset_s]), math.inf)[0])
    if not np.nansum(usual) > TUNING.deciding_misses:
        return offset_s
    offsets_s, time_s = np.arange(-TUNING.reach_s, TUNING.reach_s, _STEP_S), rows[:, 0]
    # A challenger gains nothing by sliding a skid off either end.
    is_inner = np.minimum(time_s - time_s[0], time_s[-1] - time_s) >= np.abs(offsets_s)[:, None]
    own = _misses(_squares(rows, offsets_s, TUNING.scale_tolerance))
    gain = np.nansum(usual * is_inner - TUNING.better_factor * own, axis=1)
    return float(offsets_s[gain.argmax()]) if gain.max() > TUNING.deciding_misses else offset_s


def _refined(rows: Array, offset_s: float) -> float:
    """Take a step towards the offset that fits best."""
    offsets_s = offset_s + _STEP_S * np.array([0, -1, 1])
    costs = np.log1p(_squares(rows, offsets_s, TUNING.scale_tolerance))
    gain = np.nansum(costs[0] - costs, axis=1)
    return float(offsets_s[gain.argmax()]) if gain.max() > 1 else offset_s


def _squares(rows: Array, offsets_s: Array, scale_tolerance: float) -> Array:
    """Squared residuals in sigmas, by offset and row; NaN where either side has no value."""
    time_s, seen, sigma, own = rows.T
    shifted = np.interp(time_s + offsets_s[:, None], time_s, own, left=np.nan, right=np.nan)
    seen, shifted = seen / sigma, shifted / sigma
    missed = seen - shifted
    size = np.sum(shifted**2, axis=1, where=~np.isnan(missed))
    scale_error = np.nansum(missed * shifted, axis=1) / (size + 1)
    return (missed - scale_error.clip(-scale_tolerance, scale_tolerance)[:, None] * shifted) ** 2


def _misses(squares: Array) -> Array:
    return (squares - TUNING.noise_sigmas**2).clip(0.0, TUNING.largest_miss)


class ClockCheck(NamedTuple):
    """A sensor's stamps less the epochs', for one instant, as the vehicle's motion shows it."""

    speed: _Match = _Match()
    turn: _Match = _Match()
    acceleration: _Match = _Match()
    last_ns: int = 0
    last_mps: complex = complex(math.nan)  # the Doppler velocity then
    last_variance: float = math.nan

    @property
    def speed_offset_s(self) -> float:
        """Zero within the fusion horizon, like the next."""
        return _if_large(self.speed.offset_s)

    @property
    def turn_offset_s(self) -> float:
        """That of the yaw rate."""
        return _if_large(self.turn.offset_s)

    @property
    def imu_offset_s(self) -> float:
        """That of the acceleration, unless the turns refute it; or else that of the yaw rate."""
        if not (offset_s := _if_large(self.acceleration.offset_s)):
            return self.turn_offset_s
        misses = _misses(_squares(self.turn.rows, np.array([0.0, offset_s]), math.inf))
        is_refuted = np.nansum(misses[1] - misses[0]) > TUNING.largest_miss / 2
        return self.turn_offset_s if is_refuted else offset_s

    def is_due(self, end_ns: int) -> bool:
        """Tell whether an epoch at this GPS time is worth a comparison."""
        return end_ns - self.last_ns > 0.9 * PERIOD_NS

    def after(
        self,
        epoch: Epoch,
        end_ns: int,
        speed_mps: float,
        rate_radps: float,
        forward_mps2: float = math.nan,
    ) -> 'ClockCheck':
        """Take an epoch, the sensor's speed at it, and its means of the others over `PERIOD_NS`."""
        if self.last_ns and end_ns - self.last_ns > LONGEST_GAP_NS:
            gap = (end_ns - PERIOD_NS) * 1e-9, math.nan, math.nan, math.nan
            speed, turn, acceleration = (
                x.after(*gap) for x in (self.speed, self.turn, self.acceleration)
            )
            resumed = ClockCheck(speed, turn, acceleration)
            return resumed.after(epoch, end_ns, speed_mps, rate_radps, forward_mps2)
        time_s, dt_s = end_ns * 1e-9, (end_ns - self.last_ns) * 1e-9
        velocity_mps = complex(*epoch.velocity_mps[:2])
        variance = abs(epoch.velocity_covariance[:2, :2].trace() / 2 * epoch.reflection_factor)
        sigma_mps = math.sqrt(variance + TUNING.speed_sigma_mps**2)
        seen_radps = cmath.phase(velocity_mps * self.last_mps.conjugate()) / dt_s
        across_mps = math.sqrt(variance + self.last_variance + (seen_radps * TUNING.sway_m) ** 2)
        slowest_mps = min(abs(velocity_mps), abs(self.last_mps)) + 1e-9
        sigma_radps = math.hypot(across_mps / slowest_mps / dt_s, TUNING.rate_sigma_radps)
        acceleration = self.acceleration
        if not math.isnan(forward_mps2):
            seen_mps2 = (abs(velocity_mps) - abs(self.last_mps)) / dt_s
            sigma_mps2 = math.hypot(across_mps / dt_s, TUNING.acceleration_sigma_mps2)
            acceleration = acceleration.after(time_s, seen_mps2, sigma_mps2, forward_mps2)
        return ClockCheck(
            speed=self.speed.after(time_s, abs(velocity_mps), sigma_mps, speed_mps),
            turn=self.turn.after(time_s, seen_radps, sigma_radps, rate_radps),
            acceleration=acceleration,
            last_ns=end_ns,
            last_mps=velocity_mps,
            last_variance=variance,
        )


def antenna_speed_mps(speed_mps: float, rate_radps: float) -> float:
    """The wheels' speed; NaN in a turn so tight that the antenna may have quite another."""
    allowed_mps = TUNING.noise_sigmas * TUNING.speed_sigma_mps + TUNING.scale_tolerance * speed_mps
    return math.nan if abs(rate_radps) * TUNING.sway_m > allowed_mps else speed_mps


def _if_large(offset_s: float) -> float:
    return offset_s if abs(offset_s) > HORIZON_NS * 1e-9 + _STEP_S / 2 else 0.0
