# SPDX-License-Identifier: Apache-2.0
"""The IMU on the time line: its samples, and what a state says of them."""

import math
from functools import lru_cache

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import VELOCITY
from lqlc_ros.estimation.propagation.strapdown import FORCE, RATE
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.estimation.sources.inertial import alignment, model, pose
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE, BIAS, MISALIGNMENT, TIME_OFFSET
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.inertial.source import InertialSource, Status
from lqlc_ros.estimation.sources.inertial.status import (
    ImuCalibration,
    ImuFlaw,
    ImuReport,
    ImuState,
)
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.window import NAME, Window
from lqlc_ros.estimation.sources.interface import Carry, Guess, SensorSource, Vehicle
from lqlc_ros.estimation.sources.learnt import Estimates, estimates_in
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import RowStream, is_near, is_set_back, shifted_ns
from lqlc_ros.geometry.rotations import from_euler, to_euler
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

_ABSURD = 1e5  # summed over the axes: more than any IMU reports, even in degrees
_MEMORY = 50  # samples, over which the stamps' habits show
_LARGEST_BATCH, _LONGEST_BATCH_NS = 1000, 250_000_000


class Imu:
    """A `Sensor`. Samples that arrive in batches are spread over the time since the last batch."""

    source: type[SensorSource] = InertialSource
    items: tuple[type, ...] = (ImuSample,)

    def __init__(self) -> None:
        """Start empty."""
        self.is_gps_time, self.newest_ns = False, 0
        self._stream = RowStream(width=6)
        self._batch: list[tuple[float, ...]] = []
        self._last_ns = self._count = self._broken_ns = 0
        self._period_ns = self._batched_share = 0.0

    def add(self, item: ImuSample) -> None:
        """See `Sensor.add`."""
        stamp_ns, row = item.stamp_ns, (*item.force_mps2, *item.rate_radps)
        self.is_gps_time = item.is_gps_time
        if not sum(map(abs, row)) < _ABSURD:
            self._broken_ns = stamp_ns
            return
        step_ns = stamp_ns - self._last_ns
        if step_ns < 0 and not is_set_back(stamp_ns, self._last_ns):
            return
        is_bunched = 0 <= step_ns <= self._period_ns / 4
        if is_near(stamp_ns, self._last_ns) and step_ns >= 0:
            self._count = min(self._count + 1, _MEMORY)
            # One gap must not make the samples after it look bunched.
            self._period_ns += (min(step_ns, _LONGEST_BATCH_NS) - self._period_ns) / self._count
            self._batched_share += (is_bunched - self._batched_share) / _MEMORY
        if not is_bunched or len(self._batch) == _LARGEST_BATCH:
            self._spread_batch()
        if self._is_batched:
            self._batch.append(row)
        else:
            self._stream.add_row(stamp_ns, row)
        self._last_ns, self.newest_ns = stamp_ns, self._stream.newest_ns

    @property
    def _is_batched(self) -> bool:
        return self._batched_share > TUNING.batched_share

    def _spread_batch(self) -> None:
        if count := len(self._batch):
            since_ns = abs(self._last_ns - self._stream.newest_ns)
            step_ns = int(min(since_ns / count, 2 * self._period_ns))
            for left, row in zip(range(count - 1, -1, -1), self._batch, strict=True):
                self._stream.add_row(self._last_ns - left * step_ns, row)
            self._batch = []

    def forget(self, stamp_ns: int) -> None:
        """See `Sensor.forget`."""
        self._stream.forget(stamp_ns)

    def window(self, start_ns: int, end_ns: int, mounting: Mounting, settings: Settings) -> Window:  # noqa: ARG002
        """See `Sensor.window`."""
        flaws = ImuFlaw.NOT_FINITE * is_near(self._broken_ns, end_ns)
        # The noise and the time offset reach further back than other sensors' do.
        stamps_ns, samples = self._stream.rows_since(start_ns - round(TUNING.recent_s * 1e9) // 2)
        return Window(
            is_gps_time=self.is_gps_time,
            stamps_ns=stamps_ns,
            samples=samples,
            to_base=_rotation(mounting.imu_attitude_deg or (0.0, 0.0, 0.0)),
            mounting=mounting,
            flaws=ImuFlaw(flaws | ImuFlaw.BATCHED * (self._batched_share > TUNING.repeated_share)),
            clock_offset_s=0.0 if self.is_gps_time else self._stream.clock_offset_s(end_ns),
            end_ns=end_ns,
        )

    def is_awaited(self, stamp_ns: int, state: State) -> bool:
        """See `Sensor.is_awaited`."""
        return self._stream.is_behind(shifted_ns(stamp_ns, self.time_offset_s(state)))

    @staticmethod
    def time_offset_s(state: State) -> float:
        """See `Sensor.time_offset_s`."""
        own = _own(state)
        return own[TIME_OFFSET][0] if own else 0.0

    @staticmethod
    def vehicle(state: State, variance_factor: float) -> Vehicle:
        """See `Sensor.vehicle`."""
        status: Status = state.labels[NAME]
        if not (status.state.is_used and (own := _own(state))):
            return Vehicle()
        vehicle = pose.vehicle(own, status.axes, variance_factor)
        if own is state and vehicle.yaw_variance < TUNING.lost_heading_rad**2 * variance_factor:
            return vehicle
        return vehicle._replace(
            yaw_rad=math.nan,
            yaw_variance=math.inf,
            twist=None,
            is_dead_reckoning=status.is_at_rest,
            guess=Guess() if status.is_at_rest else _guess(vehicle, own, state, status),
        )

    @staticmethod
    def learnt(state: State, variance_factor: float) -> Estimates:
        """See `Sensor.learnt`."""
        is_used = state.labels[NAME].state == ImuState.IN_USE
        return estimates_in(state, model.STORED_NAMES, variance_factor) if is_used else {}

    @staticmethod
    def carried(window: Window, stamp_ns: int, state: State, last: Carry) -> VehiclePose | None:
        """See `Sensor.carried`."""
        status: Status | None = state.labels.get(NAME)
        if not (status and status.state.is_used and (own := _own(state))):
            return last.pose._replace(ecef_m=last.pose.ecef_m + state[VELOCITY] * last.dt_s)
        span_ns = stamp_ns - round(last.dt_s * 1e9), stamp_ns
        first, stop = window.stamps_ns.searchsorted(span_ns, side='right')
        if (first := min(first, stop - 1) - 1) < 0:
            return None
        samples = window.samples[first:stop]
        return pose.carried(last, state, own, model.corrected(own, window.in_base(samples)))

    @staticmethod
    def report(window: Window, state: State | None, variance_factor: float) -> ImuReport:
        """See `Sensor.report`."""
        missing = window.mounting.missing
        if not state:
            offset_s = window.clock_offset_s
            return ImuReport(window.idle_state, window.flaws, missing, clock_offset_s=offset_s)
        status: Status = state.labels[NAME]
        own, is_mirrored = _own(state), status.state == ImuState.MIRRORED
        return ImuReport(
            state=status.state,
            flaws=window.flaws | status.flaws,
            missing_frames=missing,
            calibration=_calibration(own, window, status, variance_factor) if own else None,
            is_at_rest=status.is_at_rest,
            clock_offset_s=window.clock_offset_s or status.clock_offset_s,
            mirrored=status.axis_check.mirrored(window) if is_mirrored else (),
        )


@lru_cache(maxsize=4)
def _rotation(angles_deg: tuple[float, ...]) -> Array:
    return from_euler(*np.radians(angles_deg))


def _own(state: State) -> State | None:
    """The state that has the IMU's blocks, unless it has no attitude."""
    if ATTITUDE in state:
        return state
    status: Status | None = state.labels.get(NAME)
    own = status and status.aligning
    return own if own and own.labels[ATTITUDE] else None


def _guess(vehicle: Vehicle, own: State, main: State, status: Status) -> Guess:
    """Take the alignment's yaw so far. Without one, wheels that roll are taken to roll forward."""
    yaw_rad = vehicle.yaw_rad - alignment.guess_error_rad(own)
    east_mps, north_mps, _ = status.axes @ main[VELOCITY]
    vague_mps = TUNING.fault_sigmas * math.sqrt(abs(main.covariance_of(VELOCITY).trace()))
    vague_mps += math.hypot(*model.rate_radps(own)) * 2 * TUNING.unstated_sigma_m  # its swing
    if math.isnan(yaw_rad) and status.is_wheeled and math.hypot(east_mps, north_mps) > vague_mps:
        yaw_rad = math.atan2(north_mps, east_mps)
    return Guess(pose.turn_rad(own, status.axes), yaw_rad)


def _calibration(
    own: State, window: Window, status: Status, variance_factor: float
) -> ImuCalibration:
    motion: model.Motion = own.labels[ATTITUDE]
    accel_bias_mps2, gyro_bias_radps = (own[BIAS].reshape(2, 3) @ window.to_base).tolist()
    mounting_rad = to_euler(own[MISALIGNMENT].T @ window.to_base) if status.is_wheeled else ()
    return ImuCalibration(
        gyro_bias_radps=tuple(gyro_bias_radps),
        accel_bias_mps2=tuple(accel_bias_mps2),
        gyro_noise_density=float(motion.reading.density[RATE].mean()),
        accel_noise_density=float(motion.reading.density[FORCE].mean()),
        time_offset_s=float(own[TIME_OFFSET][0]),
        time_offset_sigma_s=math.sqrt(own.covariance_of(TIME_OFFSET)[0, 0] * variance_factor),
        mounting_deg=tuple(map(math.degrees, mounting_rad)),
    )
