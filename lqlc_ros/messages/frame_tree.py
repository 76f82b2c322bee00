# SPDX-License-Identifier: Apache-2.0
"""Rigid transforms and the tree of static ones, without tf2.

Plain floats, as NumPy would cost more than the arithmetic at an IMU's rate.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]  # x, y, z, w

_LEAST_NORM = 1e-6


def multiply(first: Quaternion, second: Quaternion) -> Quaternion:
    """The rotation that applies `second`, then `first`."""
    ax, ay, az, aw = first
    bx, by, bz, bw = second
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def conjugate(rotation: Quaternion) -> Quaternion:
    """The opposite rotation."""
    x, y, z, w = rotation
    return -x, -y, -z, w


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    """Turn a vector by a unit quaternion."""
    return multiply(multiply(rotation, (*vector, 0.0)), conjugate(rotation))[:3]


def from_yaw(yaw_rad: float) -> Quaternion:
    """A turn to the left about z."""
    return 0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)


def from_roll_pitch_yaw(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    """Turn about the fixed x, y and z axes in that order, as a URDF does."""
    roll = math.sin(roll_rad / 2), 0.0, 0.0, math.cos(roll_rad / 2)
    pitch = 0.0, math.sin(pitch_rad / 2), 0.0, math.cos(pitch_rad / 2)
    return multiply(from_yaw(yaw_rad), multiply(pitch, roll))


def yaw_of(rotation: Quaternion) -> float:
    """The direction of the turned x axis, in radians."""
    x, y, z, w = rotation
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def unit_quaternion(message: Any) -> Quaternion | None:
    """Read and normalise a Quaternion message; None if it is zero or not finite."""
    return _unit(*map(float, (message.x, message.y, message.z, message.w)))


def _unit(x: float, y: float, z: float, w: float) -> Quaternion | None:
    norm = math.hypot(x, y, z, w)
    return (x / norm, y / norm, z / norm, w / norm) if _LEAST_NORM < norm < math.inf else None


class Transform(NamedTuple):
    """Where a frame is in its parent."""

    translation_m: Vector = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def from_parts(cls, point: Any, quaternion: Any) -> 'Transform | None':
        """Read the two halves of a Pose or Transform message; None if they make no sense."""
        turn = quaternion.x, quaternion.y, quaternion.z, quaternion.w
        return cls.from_numbers([*map(float, (point.x, point.y, point.z, *turn))])

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> 'Transform | None':
        """Read a translation and a quaternion from seven numbers; None if they make no sense."""
        place, rotation = (numbers[0], numbers[1], numbers[2]), _unit(*numbers[3:])
        return cls(place, rotation) if rotation and math.isfinite(math.hypot(*place)) else None

    def compose(self, child: 'Transform') -> 'Transform':
        """Where a child is in this frame's parent, given where it is in this frame."""
        x, y, z = self.translation_m
        dx, dy, dz = rotate(self.rotation, child.translation_m)
        return Transform((x + dx, y + dy, z + dz), multiply(self.rotation, child.rotation))

    def inverse(self) -> 'Transform':
        """Where the parent is in this frame."""
        back = conjugate(self.rotation)
        x, y, z = rotate(back, self.translation_m)
        return Transform((-x, -y, -z), back)


def frame_name(frame_id: str) -> str:
    """Drop the leading slash that ROS 1 allowed."""
    return frame_id.lstrip('/')


class FrameTree:
    """Static transforms. As in tf2, a frame has one parent, and the latest word on it holds."""

    def __init__(self) -> None:
        """Start with none."""
        self._parents: dict[str, tuple[str, Transform]] = {}

    def add(self, message: Any) -> None:
        """Take a TFMessage."""
        for stamped in message.transforms:
            self.add_link(stamped)

    def add_link(self, stamped: Any) -> None:
        """Take a TransformStamped, unless it has NaNs or a zero quaternion."""
        parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
        place = Transform.from_parts(stamped.transform.translation, stamped.transform.rotation)
        if place and parent and child and parent != child:
            self._parents[child] = parent, place

    def lookup(self, frame: str, reference: str) -> Transform | None:
        """Where `frame` is in `reference`, or None if no chain joins them."""
        above_reference = self._in_ancestors(frame_name(reference))
        for ancestor, place in self._in_ancestors(frame_name(frame)).items():
            if ancestor in above_reference:
                return above_reference[ancestor].inverse().compose(place)
        return None

    def top(self, frame: str) -> tuple[str, Transform]:
        """The highest frame to which `frame` is fixed, and where it is in that."""
        return self._in_ancestors(frame_name(frame)).popitem()

    def _in_ancestors(self, frame: str) -> dict[str, Transform]:
        """Place a frame in itself and in each frame above it, nearest first."""
        places = {frame: Transform()}
        while frame in self._parents:
            parent, step = self._parents[frame]
            if parent in places:  # a cycle
                break
            places[parent] = step.compose(places[frame])
            frame = parent
        return places
