# SPDX-License-Identifier: Apache-2.0
"""The IMU's blocks of a state, and how its samples move them.

The IMU's attitude and velocity belong to one of its own stamps. The antenna's blocks belong to the
epoch's time, which differs from that by the error in the time offset.
"""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import IMU_VELOCITY, Interval
from lqlc_ros.estimation.propagation.strapdown import (
    EARTH_RADPS,
    FORCE,
    MOVED,
    RATE,
    SPED,
    TURNED,
    navigate,
    preintegrate,
)
from lqlc_ros.estimation.sources.inertial.tuning import TUNING, by_axis
from lqlc_ros.estimation.sources.inertial.window import NAME, Reading, Window
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS, shifted_ns
from lqlc_ros.geometry.gravity import gravity_mps2
from lqlc_ros.geometry.rotations import cross_matrix
from lqlc_ros.gnss.constants import Array
from lqlc_ros.settings import Settings

# The body's axes are the base frame's as the mounting states them, and so are fixed to the IMU.
ATTITUDE = 'imu_attitude'  # from those axes to ECEF
BIAS, GYRO_SCALE, TIME_OFFSET = 'imu_bias', 'gyro_scale', 'imu_time_offset'
IMU_POSITION, ANTENNA_POSITION = 'imu_position', 'antenna_position'  # in the base frame
MISALIGNMENT = 'misalignment'  # from the axes along which a wheeled vehicle rolls to the body's
_SIZES = {ATTITUDE: 3, IMU_VELOCITY: 3, BIAS: 6, GYRO_SCALE: 3, TIME_OFFSET: 1}
_SIZES |= {IMU_POSITION: 3, ANTENNA_POSITION: 3, MISALIGNMENT: 3}
INERTIAL = tuple(_SIZES)
_STOPS = np.cumsum(list(_SIZES.values())).tolist()
# Each block's columns in a Jacobian by `INERTIAL`.
AT = {
    name: slice(stop - size, stop)
    for (name, size), stop in zip(_SIZES.items(), _STOPS, strict=True)
}
SIZE = _STOPS[-1]
GYRO_BIAS_AT = slice(AT[BIAS].start + 3, AT[BIAS].stop)
STORED_NAMES = {
    BIAS: 'imu_biases',
    GYRO_SCALE: 'imu_gyro_scale_errors',
    TIME_OFFSET: 'imu_time_offset_s',
    IMU_POSITION: 'imu_position_m',
    ANTENNA_POSITION: 'antenna_position_m',
    MISALIGNMENT: 'imu_misalignment_rad',
}
_FIXED_SIGMA = 1e-6  # keeps the covariance regular


class Motion(NamedTuple):
    """The last step of the IMU's blocks; the label of `ATTITUDE`."""

    end_ns: int  # the IMU's stamp to which they belong
    shift_s: float  # that stamp less the step's own
    reading: Reading
    predicted_mps: Array | None = None  # the velocity, before any update


class Linear(NamedTuple):
    """A vector that the IMU's blocks imply, and its Jacobian by `INERTIAL`."""

    value: Array
    jacobian: Array

    def covariance(self, state: State) -> Array:
        """That of the vector."""
        return self.jacobian @ state.covariance_of(INERTIAL) @ self.jacobian.T


def started(mounting: Mounting, settings: Settings, *, is_wheeled: bool) -> State:
    """A state with the blocks of `INERTIAL`, which knows nothing of this IMU."""
    state = State()
    stated = by_axis((settings.imu_accel_random_walk, settings.imu_gyro_random_walk))
    walk = np.where(stated > 0, stated, by_axis(TUNING.bias_walk))
    state.add(ATTITUDE, np.eye(3), TUNING.start_tilt_rad)
    state.add(IMU_VELOCITY, np.zeros(3), TUNING.start_velocity_mps)
    state.add(BIAS, np.zeros(6), by_axis(TUNING.bias_sigma), walk)
    state.add(GYRO_SCALE, np.zeros(3), TUNING.gyro_scale_sigma)
    state.add(TIME_OFFSET, np.zeros(1), TUNING.time_offset_sigma_s, TUNING.time_offset_walk_s)
    imu_m, antenna_m = mounting.imu_position_m, mounting.lever_arm_m
    # Only wheels show where the base frame is. Without them it is at the antenna, unless stated.
    vague_m = 2 * TUNING.unstated_sigma_m if is_wheeled else TUNING.unstated_sigma_m
    sigma_m = TUNING.stated_sigma_m if imu_m else vague_m
    state.add(IMU_POSITION, np.array(imu_m or (0.0, 0.0, 0.0)), sigma_m)
    # A stated antenna defines the base frame, so the IMU's position takes the errors of both.
    sigma_m = vague_m if not antenna_m and (is_wheeled or imu_m) else _FIXED_SIGMA
    state.add(ANTENNA_POSITION, np.array(antenna_m or (0.0, 0.0, 0.0)), sigma_m)
    state.add(MISALIGNMENT, np.eye(3), _FIXED_SIGMA)
    if is_wheeled:
        misalign(state, np.eye(3))
    return state


def misalign(state: State, rotation: Array) -> None:
    """Start the misalignment afresh. No motion shows a roll about the direction of travel."""
    state.add(MISALIGNMENT, rotation, _FIXED_SIGMA)
    across = rotation[:, 1:] * TUNING.misalignment_sigma_rad
    state.covariance_of(MISALIGNMENT)[:] += across @ across.T


def doubt_yaw(state: State, axes: Array) -> None:
    """Make the yaw unknown, so that the IMU seeks it again."""
    state.covariance_of(ATTITUDE)[:] += np.outer(axes[2], axes[2])


def read(state: State, interval: Interval) -> Motion | None:
    """Take the samples from where the blocks are to the interval's end, if there are any."""
    window: Window | None = interval.windows.get(NAME)
    if not window or interval.dt_s > LONGEST_GAP_NS * 1e-9:  # beyond `odometry.max_coast_s`
        return None
    stamp_ns = interval.end.stamp_ns(window.is_gps_time)
    end_ns = shifted_ns(stamp_ns, *state[TIME_OFFSET]) if TIME_OFFSET in state else stamp_ns
    start_ns = end_ns - round(interval.dt_s * 1e9)
    if last := state.labels.get(ATTITUDE):
        # The robot's clock may be set, but the receiver's says how much time has passed.
        is_same_clock = abs(last.end_ns - start_ns) < TUNING.recent_s * 1e9
        start_ns = last.end_ns if is_same_clock else start_ns
    end_ns = max(end_ns, start_ns)
    reading = window.reading(start_ns, end_ns, interval.settings)
    return reading and Motion(end_ns, (end_ns - stamp_ns) * 1e-9, reading)


def corrected(state: State, samples: Array) -> Array:
    """Take the biases and the gyro's scale errors off samples."""
    values = samples - state[BIAS]
    values[..., RATE] *= 1 - state[GYRO_SCALE]
    return values


def rate_radps(state: State) -> Array:
    """The body's angular rate over the ground, in its own axes."""
    motion: Motion = state.labels[ATTITUDE]
    return corrected(state, motion.reading.trend)[RATE] - EARTH_RADPS @ state[ATTITUDE]


def lag_s(state: State) -> float:
    """The time from the IMU's blocks to the antenna's."""
    return float(state[TIME_OFFSET][0] - state.labels[ATTITUDE].shift_s)


def arm_m(state: State) -> Array:
    """From the IMU to the antenna, in the body's axes."""
    return state[MISALIGNMENT] @ (state[ANTENNA_POSITION] - state[IMU_POSITION])


def _by_arm(state: State, jacobian: Array, rows: Array) -> None:
    """Fill in the columns for a vector that is `rows` times `arm_m`."""
    jacobian[:, AT[ANTENNA_POSITION]] = by_position = rows @ state[MISALIGNMENT]
    jacobian[:, AT[IMU_POSITION]] = -by_position
    jacobian[:, AT[MISALIGNMENT]] = -rows @ cross_matrix(arm_m(state))


def _by_rate(state: State, jacobian: Array, rows: Array) -> None:
    """Likewise for `rate_radps`."""
    jacobian[:, GYRO_BIAS_AT], jacobian[:, AT[GYRO_SCALE]] = -rows, -rows * rate_radps(state)


def antenna_velocity(state: State, ecef_m: Array) -> Linear:
    """In ECEF, at the step's own time."""
    motion: Motion = state.labels[ATTITUDE]
    attitude, arm, spin = state[ATTITUDE], arm_m(state), cross_matrix(rate_radps(state))
    swing_mps = attitude @ spin @ arm
    force_mps2 = attitude @ corrected(state, motion.reading.trend)[FORCE]
    acceleration_mps2 = force_mps2 + gravity_mps2(ecef_m)
    jacobian = np.zeros((3, SIZE))
    jacobian[:, AT[ATTITUDE]], jacobian[:, AT[IMU_VELOCITY]] = cross_matrix(-swing_mps), np.eye(3)
    _by_rate(state, jacobian, -attitude @ cross_matrix(arm))
    jacobian[:, AT[TIME_OFFSET]] = acceleration_mps2[:, None]
    _by_arm(state, jacobian, attitude @ spin)
    return Linear(state[IMU_VELOCITY] + swing_mps + acceleration_mps2 * lag_s(state), jacobian)


def sway_variance(state: State) -> float:
    """What `antenna_velocity` does not know, on each axis."""
    variance, arm = state.labels[ATTITUDE].reading.trend_variance, arm_m(state)
    arm_m2 = arm @ arm + state.covariance_of((IMU_POSITION, ANTENNA_POSITION)).trace() / 3
    lag_s2 = state.covariance_of(TIME_OFFSET)[0, 0]
    return TUNING.sway_mps**2 + variance[RATE].mean() * arm_m2 + variance[FORCE].mean() * lag_s2


def base_velocity(state: State) -> Linear:
    """The base frame's velocity in its own axes, at the IMU's stamp."""
    to_base, spin = state[MISALIGNMENT].T, cross_matrix(rate_radps(state))
    imu_m = state[IMU_POSITION] @ to_base  # in the body's axes, like the next
    body_mps = state[IMU_VELOCITY] @ state[ATTITUDE] - spin @ imu_m
    jacobian = np.zeros((3, SIZE))
    jacobian[:, AT[IMU_VELOCITY]] = state[ATTITUDE].T
    jacobian[:, AT[ATTITUDE]] = state[ATTITUDE].T @ cross_matrix(state[IMU_VELOCITY])
    jacobian[:, AT[IMU_POSITION]] = -spin @ to_base.T
    jacobian[:, AT[MISALIGNMENT]] = cross_matrix(body_mps) + spin @ cross_matrix(imu_m)
    _by_rate(state, jacobian, cross_matrix(imu_m))
    return Linear(to_base @ body_mps, to_base @ jacobian)


class Propagated(NamedTuple):
    """The IMU's attitude and velocity after a step, and the antenna's displacement in it."""

    values: tuple[Array, Array, Array]
    jacobian: Array  # by `INERTIAL`
    noise: Array


def propagated(state: State, motion: Motion, ecef_m: Array) -> Propagated:
    """Run the strapdown over a step's samples."""
    reading, attitude, velocity_mps = motion.reading, state[ATTITUDE], state[IMU_VELOCITY]
    samples = corrected(state, reading.samples)
    sums = preintegrate(reading.time_s, samples)
    end = navigate(attitude, velocity_mps, ecef_m, sums)

    jacobian, gain = np.zeros((9, SIZE)), end.gain * sums.weight_s[:, None, None]
    jacobian[:, :6], jacobian[:, AT[BIAS]] = end.jacobian, -gain.sum(axis=0)
    jacobian[:, AT[GYRO_SCALE]] = -(gain[..., RATE] * samples[:, None, RATE]).sum(axis=0)
    # Turning everything about the vertical must stay unobservable, whatever an update has done to
    # the velocity (a first-estimates Jacobian). Else noise would seem to tell the yaw.
    if (predicted_mps := state.labels[ATTITUDE].predicted_mps) is not None:
        by_turn = cross_matrix(predicted_mps - velocity_mps)
        jacobian[SPED, TURNED] += by_turn
        jacobian[MOVED, TURNED] += by_turn * sums.span_s
    # Errors of scale and between the axes grow with the motion.
    lively = corrected(state, reading.recent_mean)
    lively[FORCE] += gravity_mps2(ecef_m) @ attitude
    size = np.square(lively).reshape(2, 3).sum(axis=1).repeat(3)
    density = reading.noise + size * by_axis(TUNING.cross_axis_s) ** 2
    noise = np.tensordot(gain * density[:, None], end.gain, axes=([0, 2], [0, 2]))

    # The antenna swings round the IMU, and is seen a moment later.
    arm, end_lag_s, last_lag_s = arm_m(state), state[TIME_OFFSET][0] - motion.shift_s, lag_s(state)
    moved_m = end.displacement_m + (end.attitude - attitude) @ arm
    moved_m += end.velocity_mps * end_lag_s - velocity_mps * last_lag_s
    mix = np.eye(9)
    mix[MOVED, TURNED], mix[MOVED, SPED] = cross_matrix(-end.attitude @ arm), np.eye(3) * end_lag_s
    jacobian = mix @ jacobian
    jacobian[MOVED, AT[ATTITUDE]] += cross_matrix(attitude @ arm)
    jacobian[MOVED, AT[IMU_VELOCITY]] -= np.eye(3) * last_lag_s
    jacobian[MOVED, AT[TIME_OFFSET]] = (end.velocity_mps - velocity_mps)[:, None]
    _by_arm(state, jacobian[MOVED], end.attitude - attitude)
    return Propagated((end.attitude, end.velocity_mps, moved_m), jacobian, mix @ noise @ mix.T)
