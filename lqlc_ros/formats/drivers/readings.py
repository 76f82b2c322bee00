# SPDX-License-Identifier: Apache-2.0
"""Flat records of the fields that are used from odometry, IMU and TF messages.

The node takes these topics serialised, as rclpy would build an object for each part of a message.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.messages.frame_tree import Transform
from lqlc_ros.messages.parts import ODOMETRY

_TWIST = 'geometry_msgs/msg/TwistStamped'
ODOMETRY_TYPES = ODOMETRY, 'geometry_msgs/msg/TwistWithCovarianceStamped', _TWIST

_BYTE_ORDERS = {b'\0\0': '>', b'\0\1': '<'}  # by the encapsulation's identifier
_ENCAPSULATION_BYTES = 4


class _Cdr:
    """Reads a message in plain CDR, in which each number is aligned to its own size.

    Raises:
        struct.error: The message is cut short, or in another encoding.
    """

    def __init__(self, data: bytes) -> None:
        if data[:2] not in _BYTE_ORDERS:
            raise struct.error('it is not plain CDR')
        self._order, self._data, self._at = _BYTE_ORDERS[data[:2]], data[_ENCAPSULATION_BYTES:], 0

    def _take(self, layout: str, alignment: int, size: int) -> tuple[Any, ...]:
        start = self._at + -self._at % alignment
        self._at = start + size
        return struct.unpack_from(self._order + layout, self._data, start)

    def count(self) -> int:
        return self._take('I', 4, 4)[0]

    def reals(self, count: int) -> tuple[float, ...]:
        return self._take(f'{count}d', 8, 8 * count)

    def text(self) -> str:
        size = self.count()
        return self._take(f'{size}s', 1, size)[0].rstrip(b'\0').decode(errors='replace')

    def header(self) -> tuple[int, str]:
        seconds, nanoseconds = self._take('iI', 4, 8)
        return seconds * 10**9 + nanoseconds, self.text()


class WheelReading(NamedTuple):
    """A message of any of `ODOMETRY_TYPES`."""

    stamp_ns: int
    frame: str  # of the twist
    twist: Sequence[float]  # linear, then angular
    covariance: Sequence[float] | None
    pose: Transform | None = None  # of that frame, if there is a usable one
    pose_frame: str = ''

    @classmethod
    def of(cls, message: Any) -> 'WheelReading':
        """Read an object of rclpy's classes or rosbags'."""
        covariance = getattr(message.twist, 'covariance', None)
        twist = message.twist if covariance is None else message.twist.twist
        values = *_numbers(twist.linear), *_numbers(twist.angular)
        stamp_ns, frame = header_stamp_ns(message), message.header.frame_id
        if not hasattr(message, 'child_frame_id'):
            return cls(stamp_ns, frame, values, covariance)
        pose = Transform.from_parts(message.pose.pose.position, message.pose.pose.orientation)
        return cls(stamp_ns, message.child_frame_id, values, covariance, pose, frame)

    @classmethod
    def unpack(cls, kind: str, data: bytes) -> 'WheelReading':
        """Read a serialised message of the named type. See `_Cdr` for what it raises."""
        cdr = _Cdr(data)
        stamp_ns, frame = cdr.header()
        if kind != ODOMETRY:
            return cls(stamp_ns, frame, cdr.reals(6), None if kind == _TWIST else cdr.reals(36))
        child, pose = cdr.text(), Transform.from_numbers(cdr.reals(7 + 36)[:7])
        return cls(stamp_ns, child, cdr.reals(6), cdr.reals(36), pose, frame)


class ImuReading(NamedTuple):
    """An Imu, without its orientation."""

    stamp_ns: int
    frame: str
    rate_radps: Sequence[float]
    rate_covariance: Sequence[float]
    force_mps2: Sequence[float]
    force_covariance: Sequence[float]

    @classmethod
    def of(cls, message: Any) -> 'ImuReading':
        """Read an object of rclpy's classes or rosbags'."""
        rate = _numbers(message.angular_velocity), message.angular_velocity_covariance
        force = _numbers(message.linear_acceleration), message.linear_acceleration_covariance
        return cls(header_stamp_ns(message), message.header.frame_id, *rate, *force)

    @classmethod
    def unpack(cls, data: bytes) -> 'ImuReading':
        """Read a serialised Imu. See `_Cdr` for what it raises."""
        cdr = _Cdr(data)
        stamp_ns, frame = cdr.header()
        values = cdr.reals(4 + 9 + 2 * (3 + 9))[4 + 9 :]
        return cls(stamp_ns, frame, values[:3], values[3:12], values[12:15], values[15:])


def unpack_links(data: bytes) -> Iterator[tuple[int, str, str, Sequence[float]]]:
    """Yield each transform's stamp, parent, child, and translation with quaternion."""
    cdr = _Cdr(data)
    for _ in range(cdr.count()):
        yield *cdr.header(), cdr.text(), cdr.reals(7)


def _numbers(vector: Any) -> tuple[float, float, float]:
    return float(vector.x), float(vector.y), float(vector.z)
