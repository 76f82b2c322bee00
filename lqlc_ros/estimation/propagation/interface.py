# SPDX-License-Identifier: Apache-2.0
"""The blocks that every propagator keeps, what it is told of a step, and how sensors use them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from lqlc_ros.estimation.kalman.state import Key, State
from lqlc_ros.estimation.robust.linear import sigmas
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

# The antenna's, in ECEF. The displacement is the change in position since the last epoch.
POSITION, VELOCITY, DISPLACEMENT = 'position', 'velocity', 'displacement'
# Their like for the receiver's clock, times the speed of light.
CLOCK, DRIFT, CLOCK_CHANGE = 'clock', 'drift', 'clock_change'
# The displacement up to the last step. It is there only if that step was not at an epoch.
EARLIER_DISPLACEMENT = 'earlier_displacement'
# The change in yaw in this step. It is there only if a gyro tells it; its label is the last rate.
TURN = 'turn'
# That of an IMU that carries the motion, and a label: whether this step's epoch contradicted it.
IMU_VELOCITY, CONTRADICTED = 'imu_velocity', 'contradicted'
KNOWN_YAW = 'known_yaw'  # a label: the yaw and its variance, as the last step knew them

_CONTRADICTING_SIGMAS = 4.0


class Instant(NamedTuple):
    """One moment, on the two clocks that stamp samples."""

    gps_ns: int
    robot_ns: int

    def after(self, span_ns: int) -> 'Instant':
        """A later moment."""
        return Instant(self.gps_ns + span_ns, self.robot_ns + span_ns)

    def stamp_ns(self, is_gps_time: bool) -> int:
        """The reading of one clock."""
        return self.gps_ns if is_gps_time else self.robot_ns


class Interval(NamedTuple):
    """The time that one step of the filter covers, and what is known of it."""

    dt_s: float
    end: Instant
    windows: Mapping[str, Any]  # each sensor's samples, from before the start to beyond the end
    settings: Settings
    axes: Array  # east, north and up in ECEF
    starts_at_epoch: bool = True
    # ENU velocity and drift at the next epoch, from Doppler alone. They only tell of a manoeuvre.
    rates_mps: Array | None = None
    rates_covariance: Array | None = None
    before_epoch_s: float = 0.0  # from the end until then


class Propagator(Protocol):
    """The model of motion, which the filter, the smoother and the output predictor share.

    Each hypothesis has a shallow copy, so it replaces what it remembers and changes none in place.
    """

    blocks: Collection[str]

    def start(self, state: State, interval: Interval) -> None:
        """Add its blocks, or start the motion in them afresh. The position and clock come after."""

    def propagate(self, state: State, interval: Interval) -> None:
        """Move its blocks to the interval's end, with `State.move`."""

    def learn(self, state: State, gradient: Array, error: Array, steady: Collection[Any]) -> None:
        """Adapt its noise to a `Correction`. The `steady` blocks were measured and did not jump."""


def step_jacobian(state: State, rows: Array) -> dict[Key, Array]:
    """The Jacobian of `rows` times the displacement in this step alone."""
    if EARLIER_DISPLACEMENT in state:
        return {DISPLACEMENT: rows, EARLIER_DISPLACEMENT: -rows}
    return {DISPLACEMENT: rows}


def allow_manoeuvre(state: State, interval: Interval, sigma_mps: float) -> None:
    """Widen a prediction for a level change in velocity, of which a sensor has told."""
    level = interval.axes[:2].T * sigma_mps
    gain = np.zeros((len(state.covariance), 4))
    gain[state.at(VELOCITY), :2] = level
    moved_m = np.hstack([level / 2, level / np.sqrt(12)]) * interval.dt_s
    gain[state.at(POSITION)] = gain[state.at(DISPLACEMENT)] = moved_m
    state.covariance += gain @ gain.T


def challenge(state: State, miss_mps: Array, covariance: Array, span_s: float) -> None:
    """Widen an IMU's prediction if it misses a velocity that an epoch shows by itself.

    It is so tight that the robust losses would otherwise shed every row that shows it wrong.
    """
    is_miss = sigmas(miss_mps, covariance) > _CONTRADICTING_SIGMAS
    state.label(CONTRADICTED, is_miss or bool(state.labels.get(CONTRADICTED)))
    if is_miss:
        loosen(state, float(np.linalg.norm(miss_mps)) / 2, span_s)


def loosen(state: State, sigma_mps: float, span_s: float) -> None:
    """Widen an IMU's prediction for an error in velocity that has lasted so long."""
    gain = np.zeros((len(state.covariance), 3))
    gain[state.at(VELOCITY)] = gain[state.at(IMU_VELOCITY)] = np.eye(3) * sigma_mps
    moved_m = sigma_mps * span_s
    gain[state.at(POSITION)] = gain[state.at(DISPLACEMENT)] = np.eye(3) * moved_m
    state.covariance += gain @ gain.T
