# SPDX-License-Identifier: Apache-2.0
"""What the IMU's blocks say of the vehicle, and its pose from one sample to the next."""

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import VELOCITY
from lqlc_ros.estimation.propagation.strapdown import RATE, integral
from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.estimation.sources.inertial import model
from lqlc_ros.estimation.sources.inertial.model import (
    ANTENNA_POSITION,
    ATTITUDE,
    MISALIGNMENT,
    Linear,
)
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.estimation.sources.interface import Carry, Tilt, Twist, Vehicle
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.geometry.rotations import from_euler, rotation_matrix, to_euler
from lqlc_ros.gnss.constants import Array


def attitude(state: State, axes: Array) -> Linear:
    """From the base frame to ENU at the step's own time. Its error is a turn in ENU."""
    body, rate_radps = axes @ state[ATTITUDE], model.rate_radps(state)
    jacobian = np.zeros((3, model.SIZE))
    jacobian[:, model.AT[ATTITUDE]], jacobian[:, model.AT[MISALIGNMENT]] = axes, body
    jacobian[:, model.AT[model.TIME_OFFSET]] = (body @ rate_radps)[:, None]
    lag_s = model.lag_s(state)
    return Linear(body @ rotation_matrix(rate_radps * lag_s) @ state[MISALIGNMENT], jacobian)


def vehicle(state: State, axes: Array, variance_factor: float) -> Vehicle:
    """Read a state that has the IMU's blocks."""
    turned, base = attitude(state, axes), model.base_velocity(state)
    roll_rad, pitch_rad, yaw_rad = to_euler(turned.value)
    facing = from_euler(0.0, 0.0, yaw_rad)
    covariance = facing.T @ turned.covariance(state) @ facing * variance_factor
    rate_radps = model.rate_radps(state) @ state[MISALIGNMENT]
    rate_variance = state.labels[ATTITUDE].reading.trend_variance[RATE].max()
    rate_variance += state.covariance_of(model.BIAS)[RATE, RATE].diagonal().max()
    speed_variance = base.covariance(state).diagonal().max() * variance_factor
    time_variance = state.covariance_of(model.TIME_OFFSET)[0, 0] * variance_factor
    return Vehicle(
        yaw_rad=yaw_rad,
        yaw_variance=covariance[2, 2],
        lever_arm_m=tuple(state[ANTENNA_POSITION]),
        lever_arm_variance=state.covariance_of(ANTENNA_POSITION)[:2, :2].trace() / 2,
        twist=Twist(complex(*base.value[:2]), speed_variance, rate_radps[2], rate_variance),
        is_dead_reckoning=True,
        tilt=Tilt(roll_rad, pitch_rad, covariance, tuple(rate_radps), base.value[2], time_variance),
    )


def turn_rad(state: State, axes: Array) -> float:
    """How far the last step's samples have turned the vehicle about the vertical."""
    reading = state.labels[ATTITUDE].reading
    rates_radps = model.corrected(state, reading.samples)[:, RATE]
    return float(axes[2] @ state[ATTITUDE] @ integral(reading.time_s, rates_radps)[-1])


def carried(carry: Carry, main: State, own: State, samples: Array) -> VehiclePose:
    """Take one plain step by the mean of the corrected samples since the last pose.

    One earlier sample comes first among them. `own` has the IMU's blocks.
    """
    last, dt_s, axes = carry
    forces_mps2, rates_radps = samples.reshape(-1, 2, 3).swapaxes(0, 1) @ own[MISALIGNMENT]
    last_radps = np.array([last.roll_rate_radps, last.pitch_rate_radps, last.yaw_rate_radps])
    # A sample that jumps may be wild. Only the next one, if it stays there, bears it out.
    jumps_radps = np.minimum(abs(np.diff(rates_radps, axis=0)), abs(rates_radps[1:] - last_radps))
    rates_radps = np.where(jumps_radps < TUNING.wild[1], rates_radps[1:], last_radps)
    rate_radps, each_s = rates_radps[-1], dt_s / len(rates_radps)
    turn_rad = (rates_radps.sum(axis=0) + (last_radps - rate_radps) / 2) * each_s
    before = from_euler(last.roll_rad, last.pitch_rad, last.yaw_rad)
    after = before @ rotation_matrix(turn_rad)
    roll_rad, pitch_rad, yaw_rad = to_euler(after)
    pose = last._replace(
        ecef_m=last.ecef_m + main[VELOCITY] * dt_s,
        roll_rad=roll_rad,
        pitch_rad=pitch_rad,
        yaw_rad=yaw_rad,
        roll_rate_radps=rate_radps[0],
        pitch_rate_radps=rate_radps[1],
        yaw_rate_radps=rate_radps[2],
    )
    if not last.has_heading:
        return pose
    enu_mps = before @ (last.speed_mps, last.left_mps, last.up_mps)
    changes_mps2 = forces_mps2[1:] @ (before + after).T / 2 - (0.0, 0.0, STANDARD_GRAVITY_MPS2)
    changes_mps2 = changes_mps2.clip(-2 * TUNING.wild[0], 2 * TUNING.wild[0])
    change_mps = changes_mps2.sum(axis=0) * each_s * (own is main)
    speed_mps, left_mps, up_mps = (enu_mps + change_mps) @ after
    ecef_m = last.ecef_m + (enu_mps + change_mps / 2) * dt_s @ axes
    return pose._replace(ecef_m=ecef_m, speed_mps=speed_mps, left_mps=left_mps, up_mps=up_mps)
