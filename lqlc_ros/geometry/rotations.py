# SPDX-License-Identifier: Apache-2.0
"""Rotation matrices and rotation vectors. The vehicle's axes are forward, left and up."""

import math

import numpy as np

from lqlc_ros.gnss.constants import Array

_IDENTITY = np.eye(3)
# Row i is the `cross_matrix` of axis i, flattened.
_GENERATORS = -np.cross(_IDENTITY[:, None], _IDENTITY).reshape(3, 9)


def cross_matrix(vectors: Array) -> Array:
    """Make the skew-symmetric matrix of each vector v, so that `matrix @ u` is `cross(v, u)`."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def rotation_matrix(vectors_rad: Array) -> Array:
    """Turn about each vector by its length, anticlockwise, with Rodrigues' formula."""
    angle_rad = np.sqrt(np.square(vectors_rad).sum(axis=-1, keepdims=True)) + 1e-30
    cross, angle_rad = cross_matrix(vectors_rad / angle_rad), angle_rad[..., None]
    return _IDENTITY + np.sin(angle_rad) * cross + (1 - np.cos(angle_rad)) * cross @ cross


def from_euler(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    """Turn about the fixed x, y and z axes in that order, as ROS does."""
    angles_rad = roll_rad, pitch_rad, yaw_rad
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles_rad).tolist(), np.sin(angles_rad).tolist()
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def levelling(up: Array) -> Array:
    """The attitude, with no yaw, of a body that has this upward vector in its own axes."""
    x, y, z = up
    return from_euler(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def to_euler(rotation: Array) -> tuple[float, float, float]:
    """Give roll, pitch and yaw (rad), as `from_euler` takes them.

    Where the forward axis is vertical, roll makes up for yaw.
    """
    yaw = yaw_rad(rotation)
    pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[0, 0], rotation[1, 0]))
    _, cos_roll, minus_sin_roll = np.array([-math.sin(yaw), math.cos(yaw), 0.0]) @ rotation
    return math.atan2(-minus_sin_roll, cos_roll), pitch, yaw


def yaw_rad(rotation: Array) -> float:
    """The direction of the forward axis, anticlockwise from east."""
    return math.atan2(rotation[1, 0], rotation[0, 0])
