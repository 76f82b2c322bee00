# SPDX-License-Identifier: Apache-2.0
"""What the filter asks of a source of measurements, and of a sensor that feeds one."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import Interval
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.learnt import Estimates
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings


class EpochSource(Protocol):
    """One kind of the receiver's measurements. Each hypothesis has its own."""

    name: str

    def measure(self, epoch: Epoch, state: State) -> Measurement | None:
        """Add or drop blocks of the predicted state as needed, and form this epoch's rows."""


class SensorSource(Protocol):
    """Another sensor's measurements. Each hypothesis has a copy, made by `copy.copy`."""

    blocks: Collection[str]

    def measure(self, interval: Interval, epoch: Epoch | None, state: State) -> Measurement | None:
        """Move its own blocks over the interval, and form its rows. A step may have no epoch."""

    def review(self, epoch: Epoch, state: State, residual: Array | None) -> None:
        """Learn from an epoch's update. `residual` is that of its rows, if it gave any."""


class Twist(NamedTuple):
    """The base frame's motion in its own axes."""

    velocity_mps: complex  # forward + i left
    speed_variance: float
    yaw_rate_radps: float
    yaw_rate_variance: float


class Tilt(NamedTuple):
    """What only an IMU tells of the base frame. The angles are those of `VehiclePose`."""

    roll_rad: float
    pitch_rad: float
    covariance: Array  # of turns about level axes forward and left, and about the vertical
    rate_radps: tuple[float, ...]  # about its own axes
    up_mps: float
    time_variance: float  # of the instant to which a sample's stamp belongs


class Guess(NamedTuple):
    """What a sensor can do for the guess that stands in for an unknown yaw."""

    turn_rad: float = 0.0  # in the last step
    yaw_rad: float = math.nan  # where the motion points, though too vaguely to claim it

    def after(self, last_rad: float) -> float:
        """The guess at the step's end."""
        return last_rad + self.turn_rad if math.isnan(self.yaw_rad) else self.yaw_rad


class Vehicle(NamedTuple):
    """What a state says of the vehicle, by way of one sensor."""

    yaw_rad: float = math.nan  # anticlockwise from east
    yaw_variance: float = math.inf
    lever_arm_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    lever_arm_variance: float = 0.0  # on each level axis
    twist: Twist | None = None
    is_dead_reckoning: bool = False  # the sensor could carry the position with no satellites
    tilt: Tilt | None = None
    guess: Guess = Guess()


class Carry(NamedTuple):
    """A pose that is to be carried on for a moment."""

    pose: VehiclePose
    dt_s: float
    axes: Array


class Sensor(Protocol):
    """Holds a sensor's samples for all hypotheses, and reads its part of their states."""

    source: type[SensorSource]
    items: tuple[type, ...]  # the samples that it takes
    is_gps_time: bool  # which clock stamps them
    newest_ns: int  # the stamp of the last one that calls for a pose

    def add(self, item: Any) -> None:
        """Take an item."""

    def forget(self, stamp_ns: int) -> None:
        """Drop the samples that no step from this stamp on will need."""

    def window(self, start_ns: int, end_ns: int, mounting: Mounting, settings: Settings) -> Any:
        """Copy what steps between two stamps need. It has `is_gps_time`, and poses' `stamps_ns`."""

    def is_awaited(self, stamp_ns: int, state: State) -> bool:
        """Tell whether a sample that a step to this stamp would use may be on its way."""

    @staticmethod
    def time_offset_s(state: State) -> float:
        """Its stamps less the epochs', for one instant."""

    @staticmethod
    def vehicle(state: State, variance_factor: float) -> Vehicle:
        """Read a state, whose own variances are too small by a factor."""

    @staticmethod
    def learnt(state: State, variance_factor: float) -> Estimates:
        """Read what is worth keeping for the next run; nothing while the sensor is not used."""

    @staticmethod
    def carried(window: Any, stamp_ns: int, state: State, last: Carry) -> VehiclePose | None:
        """Bridge the moment to one of its samples, if it can, as a step is not worth its time."""

    @staticmethod
    def report(window: Any, state: State | None, variance_factor: float) -> Any:
        """Say how the sensor stood at an epoch, for the diagnostics."""
