# SPDX-License-Identifier: Apache-2.0
"""A second antenna or a compass on the time line: its samples, and what a state says of them."""

import cmath
import math

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import VELOCITY
from lqlc_ros.estimation.sources.heading.samples import HeadingReport, HeadingSample, HeadingState
from lqlc_ros.estimation.sources.heading.source import (
    ATTITUDE,
    NAME,
    STORED_NAMES,
    TIME_OFFSET,
    YAW_RATE,
    HeadingSource,
    Status,
    yaw_variance,
)
from lqlc_ros.estimation.sources.heading.tuning import TUNING
from lqlc_ros.estimation.sources.heading.window import Window, due_ns
from lqlc_ros.estimation.sources.interface import Carry, SensorSource, Twist, Vehicle
from lqlc_ros.estimation.sources.learnt import Estimates, estimates_in
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import Stream, is_near, shifted_ns
from lqlc_ros.geometry.rotations import yaw_rad
from lqlc_ros.settings import Settings


class Heading:
    """A `Sensor`. A sample with no heading is kept, as it says why there is none."""

    source: type[SensorSource] = HeadingSource
    items: tuple[type, ...] = (HeadingSample,)

    def __init__(self) -> None:
        """Start empty."""
        self.is_gps_time, self.newest_ns = False, 0
        self._facing = Stream()
        self._period_ns = 0

    def add(self, item: HeadingSample) -> None:
        """See `Sensor.add`."""
        facing = cmath.rect(1.0, item.yaw_rad if math.isfinite(item.yaw_rad) else math.nan)
        self._facing.add(item.stamp_ns, facing, item.variance)
        if item.stamp_ns > self.newest_ns and is_near(item.stamp_ns, self.newest_ns):
            self._period_ns = item.stamp_ns - self.newest_ns
        self.is_gps_time, self.newest_ns = item.is_gps_time, self._facing.newest_ns

    def forget(self, stamp_ns: int) -> None:
        """See `Sensor.forget`."""
        self._facing.forget(stamp_ns)

    def window(self, start_ns: int, end_ns: int, mounting: Mounting, settings: Settings) -> Window:  # noqa: ARG002
        """See `Sensor.window`."""
        offset_s = 0.0 if self.is_gps_time else self._facing.clock_offset_s(end_ns)
        samples = self._facing.since(start_ns)
        return Window(self.is_gps_time, samples, self._period_ns, mounting, offset_s, end_ns)

    def is_awaited(self, stamp_ns: int, state: State) -> bool:
        """See `Sensor.is_awaited`."""
        end_ns = shifted_ns(stamp_ns, self.time_offset_s(state))
        return self._facing.is_behind(due_ns(end_ns, self._period_ns))

    @staticmethod
    def time_offset_s(state: State) -> float:
        """See `Sensor.time_offset_s`."""
        return state[TIME_OFFSET][0] if TIME_OFFSET in state else 0.0

    @staticmethod
    def vehicle(state: State, variance_factor: float) -> Vehicle:
        """See `Sensor.vehicle`. The factor is the satellites', so it leaves the yaw alone."""
        status: Status = state.labels[NAME]
        arm_m = status.lever_arm_m or (0.0, 0.0, 0.0)
        arm_variance = TUNING.lever_arm_sigma_m**2 if status.lever_arm_m else 0.0
        variance = yaw_variance(state)
        if status.is_refuted or not variance < TUNING.lost_sigma_rad**2:
            return Vehicle(lever_arm_m=arm_m, lever_arm_variance=arm_variance)
        rate_radps, rate_variance = state[YAW_RATE][0], state.covariance_of(YAW_RATE)[0, 0]
        if not status.has_gyro:
            variance += rate_radps**2 * state.covariance_of(TIME_OFFSET)[0, 0]
        antenna_mps = complex(*(state[ATTITUDE].T @ status.axes @ state[VELOCITY])[:2])
        speed_variance = state.covariance_of(VELOCITY).trace() * variance_factor
        twist = Twist(
            velocity_mps=antenna_mps - 1j * rate_radps * complex(*arm_m[:2]),
            speed_variance=speed_variance + rate_variance * math.hypot(*arm_m[:2]) ** 2,
            yaw_rate_radps=rate_radps,
            yaw_rate_variance=rate_variance,
        )
        variance += TUNING.mounting_sigma_rad**2
        return Vehicle(yaw_rad(state[ATTITUDE]), variance, arm_m, arm_variance, twist)

    @staticmethod
    def learnt(state: State, variance_factor: float) -> Estimates:  # noqa: ARG004
        """See `Sensor.learnt`."""
        is_used = state.labels[NAME].state == HeadingState.IN_USE
        return estimates_in(state, STORED_NAMES, 1.0) if is_used else {}

    @staticmethod
    def carried(window: Window, stamp_ns: int, state: State, last: Carry) -> None:
        """See `Sensor.carried`. A heading tells no speed."""

    @staticmethod
    def report(window: Window, state: State | None, variance_factor: float) -> HeadingReport:  # noqa: ARG004
        """See `Sensor.report`."""
        missing = window.mounting.missing
        if not state:
            reading = window.reading(window.end_ns, 0.0)
            found = (
                HeadingState.INVALID * math.isnan(reading.yaw_rad) if reading else window.absence
            )
            return HeadingReport(HeadingState(found), missing, clock_offset_s=window.clock_offset_s)
        status: Status = state.labels[NAME]
        offset_s, sigma_s = state[TIME_OFFSET][0], math.sqrt(state.covariance_of(TIME_OFFSET)[0, 0])
        shown_deg, clock_s = status.shown_offset_deg, window.clock_offset_s or status.clock_offset_s
        return HeadingReport(status.state, missing, shown_deg, offset_s, sigma_s, clock_s)
