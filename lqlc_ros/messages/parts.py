# SPDX-License-Identifier: Apache-2.0
"""Small ROS messages that many others hold, from rclpy's classes or rosbags' alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqlc_ros.messages.frame_tree import Quaternion, Transform

NAV_SAT_FIX = 'sensor_msgs/msg/NavSatFix'
DIAGNOSTIC_ARRAY = 'diagnostic_msgs/msg/DiagnosticArray'
KEY_VALUE = 'diagnostic_msgs/msg/KeyValue'
ODOMETRY = 'nav_msgs/msg/Odometry'
OK, WARN, ERROR, STALE = range(4)
# A huge variance says that a figure is unknown and, unlike -1, stays a covariance.
UNKNOWN_VARIANCE = 1e6

_ZERO, _UNTURNED = Transform()

# Gives the class of a full type name.
MessageTypes = Callable[[str], Any]


def make_time(types: MessageTypes, time_ns: int) -> Any:
    """Build a Time."""
    seconds, nanoseconds = _time_fields(time_ns)
    return types('builtin_interfaces/msg/Time')(sec=seconds, nanosec=nanoseconds)


def set_time(message: Any, time_ns: int) -> None:
    """Overwrite a Time."""
    message.sec, message.nanosec = _time_fields(time_ns)


def _time_fields(time_ns: int) -> tuple[int, int]:
    seconds, nanoseconds = divmod(max(time_ns, 0), 10**9)
    # The field is signed 32-bit; wrapping it keeps a wild date from raising.
    return (seconds + 2**31) % 2**32 - 2**31, nanoseconds


def make_header(types: MessageTypes, time_ns: int, frame_id: str) -> Any:
    """Build a Header."""
    return types('std_msgs/msg/Header')(stamp=make_time(types, time_ns), frame_id=frame_id)


def make_status(
    types: MessageTypes,
    level: int,
    text: str,
    values: Mapping[str, object],
    *,
    name: str,
    hardware: str,
) -> Any:
    """Build a DiagnosticStatus."""
    kind, pair = types('diagnostic_msgs/msg/DiagnosticStatus'), types(KEY_VALUE)
    # rosbags holds a `byte` as a number, rclpy as bytes.
    byte = level if hasattr(kind, '__msgtype__') else bytes([level])
    pairs = [pair(key=key, value=str(value)) for key, value in values.items()]
    return kind(level=byte, name=name, message=text, hardware_id=hardware, values=pairs)


def make_point(types: MessageTypes, place_m: Sequence[float] = _ZERO, kind: str = 'Point') -> Any:
    """Build a Point, or a Vector3."""
    x, y, z = place_m
    return types(f'geometry_msgs/msg/{kind}')(x=x, y=y, z=z)


def make_quaternion(types: MessageTypes, rotation: Quaternion = _UNTURNED) -> Any:
    """Build a Quaternion."""
    x, y, z, w = rotation
    return types('geometry_msgs/msg/Quaternion')(x=x, y=y, z=z, w=w)


def make_pose(types: MessageTypes, place_m: Sequence[float] = _ZERO) -> Any:
    """Build a Pose that is not turned."""
    kind = types('geometry_msgs/msg/Pose')
    return kind(position=make_point(types, place_m), orientation=make_quaternion(types))


def blank_pose(types: MessageTypes) -> Any:
    """Build a PoseWithCovariance to fill in."""
    kind = types('geometry_msgs/msg/PoseWithCovariance')
    return kind(pose=make_pose(types), covariance=np.zeros(36))


def blank_twist(types: MessageTypes) -> Any:
    """Build a TwistWithCovariance to fill in."""
    linear, angular = (make_point(types, kind='Vector3') for _ in range(2))
    twist = types('geometry_msgs/msg/Twist')(linear=linear, angular=angular)
    return types('geometry_msgs/msg/TwistWithCovariance')(twist=twist, covariance=np.zeros(36))


def make_tf(types: MessageTypes, header: Any, child_frame_id: str, place: Transform) -> Any:
    """Build a TFMessage with one transform."""
    transform = types('geometry_msgs/msg/Transform')(
        translation=make_point(types, place.translation_m, 'Vector3'),
        rotation=make_quaternion(types, place.rotation),
    )
    stamped = types('geometry_msgs/msg/TransformStamped')(
        header=header, child_frame_id=child_frame_id, transform=transform
    )
    return types('tf2_msgs/msg/TFMessage')(transforms=[stamped])
