# SPDX-License-Identifier: Apache-2.0
"""A made-up vehicle as a rigid body. Its own axes are forward, left and up."""

from typing import NamedTuple, Protocol

import numpy as np

from lqlc_ros.geometry.rotations import rotation_matrix
from lqlc_ros.gnss.constants import Array

FORWARD, LEFT, UP = np.eye(3)

_NO_TURN = np.zeros(3)


class Motion(NamedTuple):
    """A vehicle at some times. Vectors are east, north and up at the start.

    Attributes:
        yaw_rad: Of the forward axis, anticlockwise from east.
        speed_mps: Along that axis.
        along_m: How far down the street it is, which decides the buildings beside it.
        street: Any vector along that street.
        rate_radps: How it turns against the Earth, in its own axes.
        roll_rad: Right side down.
        pitch_rad: Nose up.
    """

    base_m: Array
    yaw_rad: Array
    speed_mps: Array
    antenna_m: Array
    antenna_mps: Array
    along_m: Array
    street: Array
    rate_radps: Array = _NO_TURN
    roll_rad: Array | float = 0.0
    pitch_rad: Array | float = 0.0

    @property
    def attitude(self) -> Array:
        """Rotation matrices from the vehicle's axes to east, north and up."""
        yaw = rotation_matrix(np.outer(self.yaw_rad, UP))
        pitch = rotation_matrix(np.outer(self.pitch_rad, -LEFT))
        return yaw @ (pitch @ rotation_matrix(np.outer(self.roll_rad, FORWARD)))


class Route(Protocol):
    """How a vehicle moves."""

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""


def from_vehicle(attitude: Array, vectors: Array) -> Array:
    """Take vectors out of the vehicle's axes."""
    return np.einsum('...ij,...j->...i', attitude, vectors)


def to_vehicle(attitude: Array, vectors: Array) -> Array:
    """Express vectors in the vehicle's axes."""
    return from_vehicle(attitude.swapaxes(-1, -2), vectors)


def roll_and_pitch_rad(vertical: Array) -> tuple[Array, Array]:
    """The tilt of a vehicle that has these upward unit vectors in its own axes."""
    return np.arctan2(vertical[:, 1], vertical[:, 2]), np.arcsin(vertical[:, 0])


def turn_rad(before: Array, after: Array) -> Array:
    """The rotation vectors between close attitudes, in the vehicle's axes."""
    change = before.swapaxes(1, 2) @ after
    sines = (change - change.swapaxes(1, 2))[:, (2, 0, 1), (1, 2, 0)] / 2
    angle_rad = np.arcsin(np.linalg.norm(sines, axis=1, keepdims=True))
    return sines / np.sinc(angle_rad / np.pi)


def rigid_motion(
    base_m: Array, base_mps: Array, attitude: Array, rate_radps: Array, lever_arm_m: Array
) -> Motion:
    """Carry an antenna on a base frame that may tilt, where there is no street."""
    roll_rad, pitch_rad = roll_and_pitch_rad(attitude[:, 2])
    return Motion(
        base_m=base_m,
        yaw_rad=np.arctan2(attitude[:, 1, 0], attitude[:, 0, 0]),
        speed_mps=to_vehicle(attitude, base_mps)[:, 0],
        antenna_m=base_m + attitude @ lever_arm_m,
        antenna_mps=base_mps + from_vehicle(attitude, np.cross(rate_radps, lever_arm_m)),
        along_m=np.zeros(len(base_m)),
        street=np.ones(base_m.shape),
        rate_radps=rate_radps,
        roll_rad=roll_rad,
        pitch_rad=pitch_rad,
    )
