# SPDX-License-Identifier: Apache-2.0
"""The wheels and the gyro on the time line: their samples, and what a state says of them."""

import cmath
import math

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import VELOCITY
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE
from lqlc_ros.estimation.sources.interface import Carry, Guess, SensorSource, Vehicle
from lqlc_ros.estimation.sources.learnt import Estimate, Estimates, estimates_in
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import (
    LONGEST_GAP_NS,
    Stream,
    is_near,
    is_set_back,
    shifted_ns,
)
from lqlc_ros.estimation.sources.wheels import model
from lqlc_ros.estimation.sources.wheels.model import FORWARD, GYRO_OFFSET, LEVER_ARM, WHEEL_OFFSET
from lqlc_ros.estimation.sources.wheels.preintegration import is_moving
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample, Window
from lqlc_ros.estimation.sources.wheels.source import Status, WheelSource
from lqlc_ros.estimation.sources.wheels.speed import WHEEL_SCALE
from lqlc_ros.estimation.sources.wheels.status import (
    Calibration,
    Clocks,
    Flaw,
    OdometryReport,
    OdometryState,
)
from lqlc_ros.estimation.sources.wheels.tuning import TUNING
from lqlc_ros.settings import Settings

_ABSURD = 200.0  # m/s or rad/s: more than any wheel does, even one that reports degrees


class Wheels:
    """A `Sensor`. A sample that cannot be used leaves a gap."""

    source: type[SensorSource] = WheelSource
    items: tuple[type, ...] = WheelSample, GyroSample

    def __init__(self) -> None:
        """Start empty."""
        self.is_gps_time, self.newest_ns = False, 0
        self._velocity, self._yaw_rate, self._gyro = Stream(), Stream(), Stream()
        self._flaws_ns: dict[Flaw, int] = {}
        self._no_yaw_rate_ns = 0

    def add(self, item: WheelSample | GyroSample) -> None:
        """See `Sensor.add`."""
        stamp_ns = item.stamp_ns
        if isinstance(item, GyroSample):
            self._add(self._gyro, stamp_ns, item.yaw_rate_radps, item.variance)
            return
        if item.is_reset or is_set_back(stamp_ns, self.newest_ns):
            self._flaws_ns[Flaw.RESET] = stamp_ns
        self.newest_ns, self.is_gps_time = stamp_ns, item.is_gps_time
        if item.is_reset:
            return  # its rates may be the jump's
        if item.speed_variance == 0:
            self._flaws_ns[Flaw.ZERO_COVARIANCE] = stamp_ns
        velocity_mps = complex(item.speed_mps, item.left_mps)
        self._add(self._velocity, stamp_ns, velocity_mps, item.speed_variance)
        if abs(item.yaw_rate_radps) < _ABSURD:
            self._yaw_rate.add(stamp_ns, item.yaw_rate_radps, item.yaw_rate_variance)
        elif math.isfinite(item.yaw_rate_radps) and self._has_gyro(stamp_ns):
            self._flaws_ns[Flaw.NOT_FINITE] = stamp_ns  # a NaN only says that it has none
        elif not self._has_gyro(stamp_ns):
            self._no_yaw_rate_ns = stamp_ns

    def _add(self, stream: Stream, stamp_ns: int, rate: complex, variance: float | None) -> None:
        if abs(rate.real) + abs(rate.imag) < _ABSURD:
            stream.add(stamp_ns, rate, variance)
        else:
            self._flaws_ns[Flaw.NOT_FINITE] = stamp_ns

    def _has_gyro(self, stamp_ns: int) -> bool:
        """Tell whether the gyro keeps up with a stamp, and on the wheels' clock."""
        gyro_ns, latest_ns = self._gyro.newest_ns, max(stamp_ns, self.newest_ns)
        return not is_set_back(gyro_ns, stamp_ns) and gyro_ns < latest_ns + LONGEST_GAP_NS

    def forget(self, stamp_ns: int) -> None:
        """See `Sensor.forget`."""
        for stream in (self._velocity, self._yaw_rate, self._gyro):
            stream.forget(stamp_ns)

    def window(self, start_ns: int, end_ns: int, mounting: Mounting, settings: Settings) -> Window:
        """See `Sensor.window`."""
        recent = [x for x, at_ns in self._flaws_ns.items() if is_near(at_ns, end_ns)]
        flaws, is_gyro = Flaw(sum(recent)), self._has_gyro(min(end_ns, self.newest_ns))
        if not settings.imu_inertial:  # else the speed is enough
            flaws |= Flaw.NOT_FINITE * is_near(self._no_yaw_rate_ns, end_ns)
            flaws |= Flaw.SILENT_GYRO * bool(
                settings.imu_topic and not (is_gyro or self.is_gps_time)
            )
        absence = OdometryState.NOT_FINITE if Flaw.NOT_FINITE in flaws else OdometryState.SILENT
        velocity_mps = self._velocity.since(start_ns)
        if settings.imu_inertial and velocity_mps.reaches(end_ns):
            absence = OdometryState.SEEKING_HEADING
        clocks = Clocks()
        if not self.is_gps_time:  # a file's samples are handed over by their stamps
            clocks = Clocks(*(x.clock_offset_s(end_ns) for x in (self._velocity, self._gyro)))
        return Window(
            is_gps_time=self.is_gps_time,
            velocity_mps=velocity_mps,
            yaw_rate_radps=(self._gyro if is_gyro else self._yaw_rate).since(start_ns),
            is_gyro=is_gyro,
            lever_arm_m=mounting.lever_arm_m or (),
            missing_frames=mounting.missing,
            stored=mounting.stored,
            flaws=flaws,
            absence=OdometryState.OTHER_TIME if clocks.speed_s else absence,
            clocks=clocks,
            end_ns=end_ns,
        )

    def is_awaited(self, stamp_ns: int, state: State) -> bool:
        """See `Sensor.is_awaited`."""
        gyro = self._gyro if self._has_gyro(min(stamp_ns, self.newest_ns)) else self._yaw_rate
        return any(
            stream.is_behind(shifted_ns(stamp_ns, *state[name]) if name in state else stamp_ns)
            for stream, name in ((self._velocity, WHEEL_OFFSET), (gyro, GYRO_OFFSET))
        )

    @staticmethod
    def time_offset_s(state: State) -> float:
        """See `Sensor.time_offset_s`."""
        return state[WHEEL_OFFSET][0] if WHEEL_OFFSET in state else 0.0

    @staticmethod
    def vehicle(state: State, variance_factor: float) -> Vehicle:
        """See `Sensor.vehicle`."""
        status: Status = state.labels[FORWARD]
        forward, variance = complex(*state[FORWARD]), model.yaw_variance(state)
        has_direction = status.state.is_used and math.isfinite(variance)
        has_heading = has_direction and (status.has_heading or status.may_find)
        has_heading = has_heading and model.is_known(variance, was_known=status.has_heading)
        twist = status.twist if status.state.is_used else None
        if twist and has_heading:
            twist = twist._replace(velocity_mps=twist.velocity_mps * abs(forward))
        variance = variance * variance_factor + TUNING.crab_sigma_rad**2
        return Vehicle(
            yaw_rad=cmath.phase(forward) if has_heading else math.nan,
            yaw_variance=variance if has_heading else math.inf,
            lever_arm_m=(*state[LEVER_ARM], status.height_m),
            lever_arm_variance=state.covariance_of(LEVER_ARM).trace() / 2 * variance_factor,
            twist=twist,
            is_dead_reckoning=status.state == OdometryState.IN_USE,
            guess=Guess(status.turn_rad, cmath.phase(forward) if has_direction else math.nan),
        )

    @staticmethod
    def learnt(state: State, variance_factor: float) -> Estimates:
        """See `Sensor.learnt`."""
        status: Status = state.labels[FORWARD]
        if status.state != OdometryState.IN_USE:
            return {}
        names = {**model.stored_names(is_gyro=status.is_gyro), WHEEL_SCALE: WHEEL_SCALE}
        found = estimates_in(state, names, variance_factor)
        if status.has_heading:
            scale, variance = model.scale(state)
            found[WHEEL_SCALE] = Estimate((scale,), (math.sqrt(variance * variance_factor),))
        return found

    @staticmethod
    def carried(window: Window, stamp_ns: int, state: State, last: Carry) -> VehiclePose | None:
        """See `Sensor.carried`."""
        status: Status | None = state.labels.get(FORWARD)
        if not (status and status.state.is_used and status.twist and window.reaches(stamp_ns)):
            return None
        gyro_ns = shifted_ns(stamp_ns, state[GYRO_OFFSET][0] - state[WHEEL_OFFSET][0])
        velocity_mps = window.velocity_mps.at(stamp_ns)
        raw_radps = window.yaw_rate_radps.at(gyro_ns).real
        errors, variance = state[model.GYRO], status.twist.yaw_rate_variance
        rate_radps = raw_radps - errors @ (1.0, raw_radps, velocity_mps.real)
        scale = math.hypot(*state[FORWARD]) if status.has_heading else 1.0
        rate_radps *= is_moving(velocity_mps, raw_radps, errors[0], variance)
        return _carried(last, state, velocity_mps * scale, float(rate_radps))

    @staticmethod
    def report(window: Window, state: State | None, variance_factor: float) -> OdometryReport:
        """See `Sensor.report`."""
        found = OdometryState.SEEKING_HEADING if window.reaches(window.end_ns) else window.absence
        calibration, has_heading, clocks = None, False, window.clocks
        if state:
            status: Status = state.labels[FORWARD]
            found, clocks = status.state, clocks if any(clocks) else status.clocks
            has_heading = not math.isnan(Wheels.vehicle(state, variance_factor).yaw_rad)
            scale = math.hypot(*state[FORWARD]) if has_heading else math.nan
            if ATTITUDE in state and WHEEL_SCALE in state:
                has_heading, scale = True, state[WHEEL_SCALE][0]
            variances = state.covariance_of((GYRO_OFFSET, WHEEL_OFFSET)).diagonal()
            gyro_sigma_s, sigma_s = (abs(variances) * variance_factor) ** 0.5
            calibration = Calibration(
                wheel_scale=scale,
                gyro_bias_radps=state[model.GYRO][0],
                lever_arm_m=complex(*state[LEVER_ARM]),
                time_offset_s=state[WHEEL_OFFSET][0],
                time_offset_sigma_s=sigma_s,
                gyro_time_offset_s=state[GYRO_OFFSET][0],
                gyro_time_offset_sigma_s=gyro_sigma_s,
            )
        missing = window.missing_frames
        return OdometryReport(found, has_heading, window.flaws, missing, calibration, clocks)


def _carried(carry: Carry, state: State, body_mps: complex, rate_radps: float) -> VehiclePose:
    last, dt_s, axes = carry
    enu_mps = axes @ state[VELOCITY]
    turn_rad = (last.yaw_rate_radps + rate_radps) / 2 * dt_s
    if last.has_heading:
        mean_mps = (complex(last.speed_mps, last.left_mps) + body_mps) / 2
        level_mps = mean_mps * cmath.rect(1.0, last.yaw_rad + turn_rad / 2)
        enu_mps[:2] = level_mps.real, level_mps.imag
    return last._replace(
        ecef_m=last.ecef_m + enu_mps * dt_s @ axes,
        yaw_rad=math.remainder(last.yaw_rad + turn_rad, math.tau),
        speed_mps=body_mps.real,
        left_mps=body_mps.imag,
        yaw_rate_radps=rate_radps,
    )
