# SPDX-License-Identifier: Apache-2.0
"""The output predictor: the vehicle's pose ahead of the last epoch, by the filter's own steps."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.estimation.fusion.hypothesis import Hypothesis, split, vehicle_in
from lqlc_ros.estimation.fusion.timeline import SAME_TIME_S, Slot, Timeline
from lqlc_ros.estimation.fusion.tuning import TUNING
from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import DISPLACEMENT, VELOCITY, Instant, Interval
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.estimation.robust.linear import symmetric
from lqlc_ros.estimation.single_point.integrity import protection_level_m
from lqlc_ros.estimation.sources.interface import Carry, Tilt, Twist, Vehicle
from lqlc_ros.estimation.sources.registry import SENSORS
from lqlc_ros.estimation.sources.stream import HORIZON_NS, shifted_ns
from lqlc_ros.geometry.rotations import from_euler
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

_UNKNOWN_VARIANCE = 1e6


class Coasting(NamedTuple):
    """The time since the last single-point fix; NaN if there has been none."""

    total_s: float = math.nan
    unaided_s: float = math.nan  # the part in which no sensor could dead-reckon

    def after(self, dt_s: float, unaided_s: float) -> 'Coasting':
        """Add some time without a fix."""
        return Coasting(self.total_s + dt_s, self.unaided_s + unaided_s)

    def is_too_long(self, settings: Settings) -> bool:
        """Tell whether no position may be claimed."""
        is_aided = not math.isclose(self.total_s, self.unaided_s)
        total_s, unaided_s = self.total_s - SAME_TIME_S, self.unaided_s - SAME_TIME_S
        is_over = unaided_s > settings.filter_max_coast_s
        return is_over or (is_aided and total_s > settings.odometry_max_coast_s)


class Fused(NamedTuple):
    """The last fused state, with the position and covariance that were published for it."""

    hypothesis: Hypothesis
    instant: Instant
    coasting: Coasting
    ecef_m: Array
    covariance_m2: Array
    variance_factor: float


class _Stepped(NamedTuple):
    """The last pose, the state of the step before it, and until when it may be carried on."""

    pose: VehiclePose
    state: State
    until_ns: int


class OutputPredictor:
    """Steps a copy of the leader, so that a late epoch still finds the filter where it was."""

    def __init__(self, fused: Fused) -> None:
        """Start at an epoch."""
        self._fused, self._start = fused, fused.instant
        self._settled = fused.hypothesis  # at `_start`, before which every sample has come
        self._last: _Stepped | None = None
        self._has_begun = False

    def newest(self, timeline: Timeline, settings: Settings) -> VehiclePose | None:
        """The pose at the newest sample."""
        if not (found := timeline.newest(self._start)):
            return None
        sensor, stamp = found
        age_s = (stamp.gps_ns - self._fused.instant.gps_ns - HORIZON_NS) * 1e-9
        if age_s > max(settings.odometry_max_coast_s, settings.filter_max_coast_s):
            return None  # before hours of samples are copied for nothing
        return self.pose(sensor, stamp, timeline.windows(self._start, stamp, settings), settings)

    def pose(
        self, sensor: str, stamp: Instant, windows: dict[str, Any], settings: Settings
    ) -> VehiclePose | None:
        """The pose at a sample's stamp, if a position may be claimed there."""
        offset_ns = shifted_ns(0, SENSORS[sensor].time_offset_s(self._fused.hypothesis.state))
        if not self._has_begun:  # the first samples are carried from the epoch itself
            self._has_begun = True
            self._last = self._step(self._start, offset_ns, windows, settings)
        if (last := self._last) and last.pose.stamp_ns <= stamp.robot_ns < last.until_ns:
            window, dt_s = windows[sensor], (stamp.robot_ns - last.pose.stamp_ns) * 1e-9
            carry = Carry(last.pose, dt_s, self._settled.axes)
            own_ns = stamp.stamp_ns(window.is_gps_time)
            if carried := SENSORS[sensor].carried(window, own_ns, last.state, carry):
                self._last = last._replace(pose=carried._replace(stamp_ns=stamp.robot_ns))
                return self._last.pose
        self._last = self._step(stamp.after(-offset_ns), offset_ns, windows, settings)
        return self._last.pose if self._last else None

    def _step(
        self, end: Instant, offset_ns: int, windows: dict[str, Any], settings: Settings
    ) -> _Stepped | None:
        """Take the filter's step to an instant, which a sensor stamps later by its offset."""
        fused, axes = self._fused, self._settled.axes
        span_s, dt_s = ((end.gps_ns - x.gps_ns) * 1e-9 for x in (fused.instant, self._start))
        *earlier, last = split(Interval(dt_s, end, windows, settings, axes, span_s == dt_s))
        hypothesis = self._settled.clone() if dt_s > 0 else self._settled
        for interval in earlier:
            hypothesis.coast(interval)
            self._settled, self._start = hypothesis.clone(), interval.end
        if last.dt_s > 0:
            hypothesis.coast(last, annealing=(1,))  # with no satellites, there is no vote to take
        unaided_s = hypothesis.unaided_s - fused.hypothesis.unaided_s
        if fused.coasting.after(span_s, unaided_s).is_too_long(settings):
            return None
        vehicle = vehicle_in(hypothesis.state, hypothesis.sensors, fused.variance_factor)
        stamp_ns = end.robot_ns + offset_ns
        pose = self._read(hypothesis, vehicle, stamp_ns, min(last.dt_s, 0.0), has_moved=span_s > 0)
        limit_m = settings.integrity_alert_limit_m
        if limit_m and protection_level_m(pose.covariance_m2, settings.integrity_risk) > limit_m:
            return None
        if not np.isfinite(pose.ecef_m + pose.covariance_m2).all():
            return None
        carry_s = TUNING.reckoned_carry_s if vehicle.is_dead_reckoning else TUNING.carry_s
        return _Stepped(pose, hypothesis.state, stamp_ns + round(carry_s * 1e9))

    def _read(
        self,
        hypothesis: Hypothesis,
        vehicle: Vehicle,
        stamp_ns: int,
        back_s: float,
        *,
        has_moved: bool,
    ) -> VehiclePose:
        fused, state, axes = self._fused, hypothesis.state, hypothesis.axes
        has_heading = not math.isnan(vehicle.yaw_rad)
        twist = vehicle.twist or Twist(0j, _UNKNOWN_VARIANCE, 0.0, _UNKNOWN_VARIANCE)
        if vehicle.tilt and not vehicle.twist:
            twist = twist._replace(yaw_rate_radps=vehicle.tilt.rate_radps[2])
        yaw_rad = hypothesis.yaw_rad + twist.yaw_rate_radps * back_s
        facing = cmath.rect(1.0, yaw_rad)
        if has_heading and not vehicle.twist:
            variance = state.covariance_of(VELOCITY).trace() * fused.variance_factor
            velocity_mps = complex(*axes[:2] @ state[VELOCITY]) / facing
            twist = twist._replace(velocity_mps=velocity_mps, speed_variance=variance)

        arm_m, height_m, tilted_m2 = _levelled_arm(vehicle)
        offset_m = np.array([(arm_m * facing).real, (arm_m * facing).imag, height_m]) @ axes
        arm_m2 = vehicle.lever_arm_variance + abs(arm_m) ** 2 * min(vehicle.yaw_variance, 2.0)
        arm_m2 += tilted_m2
        ecef_m = fused.ecef_m + state[VELOCITY] * back_s - offset_m
        covariance_m2 = fused.covariance_m2 + np.diag([arm_m2, arm_m2, 0.0])
        if vehicle.tilt and vehicle.is_dead_reckoning:
            enu_mps = axes @ state[VELOCITY]
            covariance_m2 += np.outer(enu_mps, enu_mps) * vehicle.tilt.time_variance
        if has_moved:
            ecef_m += state[DISPLACEMENT]
            moved_m2 = axes @ state.covariance_of(DISPLACEMENT) @ axes.T * fused.variance_factor
            covariance_m2 += (moved_m2 + moved_m2.T) / 2
        pose = VehiclePose(
            stamp_ns=stamp_ns,
            ecef_m=ecef_m,
            covariance_m2=covariance_m2,
            yaw_rad=math.remainder(yaw_rad, math.tau),
            yaw_variance=vehicle.yaw_variance if has_heading else _UNKNOWN_VARIANCE,
            has_heading=has_heading,
            speed_mps=twist.velocity_mps.real,
            left_mps=twist.velocity_mps.imag,
            yaw_rate_radps=twist.yaw_rate_radps,
            speed_variance=twist.speed_variance,
            yaw_rate_variance=twist.yaw_rate_variance,
        )
        return _tilted(pose, vehicle.tilt, back_s) if vehicle.tilt else pose


def _levelled_arm(vehicle: Vehicle) -> tuple[complex, float, float]:
    """The lever arm's level part and its height, and the variance that the tilt adds."""
    arm_m, variance_m2 = np.array(vehicle.lever_arm_m), 0.0
    if tilt := vehicle.tilt:
        arm_m = from_euler(tilt.roll_rad, tilt.pitch_rad, 0.0) @ arm_m
        variance_m2 = arm_m[2] ** 2 * tilt.covariance.diagonal()[:2].max()
    return complex(*arm_m[:2]), arm_m[2], variance_m2


def _tilted(pose: VehiclePose, tilt: Tilt, back_s: float) -> VehiclePose:
    """Add what an IMU tells. A yaw that is not its own is independent of its tilt."""
    covariance = tilt.covariance
    if not (pose.has_heading and covariance[2, 2] == pose.yaw_variance):
        level = covariance.diagonal()[:2].max()
        covariance = np.diag([level, level, pose.yaw_variance])
    facing = from_euler(0.0, 0.0, pose.yaw_rad if pose.has_heading else 0.0)
    return pose._replace(
        roll_rad=tilt.roll_rad + tilt.rate_radps[0] * back_s,
        pitch_rad=tilt.pitch_rad + tilt.rate_radps[1] * back_s,
        attitude_covariance=symmetric(facing @ covariance @ facing.T),
        up_mps=tilt.up_mps * pose.has_heading,
        roll_rate_radps=tilt.rate_radps[0],
        pitch_rate_radps=tilt.rate_radps[1],
    )


def poses_between(last: Fused, slot: Slot) -> Iterator[VehiclePose]:
    """Yield the poses up to the next epoch, at the samples of the first sensor that has any."""
    predictor, windows = OutputPredictor(last), slot.windows or {}
    for sensor, window in windows.items():
        start_ns, end_ns = (x.stamp_ns(window.is_gps_time) for x in (last.instant, slot.end))
        # A sample at an epoch's own time is served best by that epoch.
        early_ns = window.stamps_ns + round(SAME_TIME_S * 1e9)
        own_ns = window.stamps_ns[(start_ns < early_ns) & (early_ns <= end_ns)]
        stamps = [last.instant.after(int(x) - start_ns) for x in own_ns]
        yield from filter(None, (predictor.pose(sensor, x, windows, slot.settings) for x in stamps))
        if stamps:
            return
