# SPDX-License-Identifier: Apache-2.0
"""Small ROS messages that many others hold, from rclpy's classes or rosbags' alike."""

from collections.abc import Callable, Mapping
from typing import Any

NAV_SAT_FIX = 'sensor_msgs/msg/NavSatFix'
DIAGNOSTIC_ARRAY = 'diagnostic_msgs/msg/DiagnosticArray'
KEY_VALUE = 'diagnostic_msgs/msg/KeyValue'
OK, WARN, ERROR, STALE = range(4)

# Gives the class of a full type name.
MessageTypes = Callable[[str], Any]


def make_time(types: MessageTypes, time_ns: int) -> Any:
    """Build a Time."""
    seconds, nanoseconds = divmod(max(time_ns, 0), 10**9)
    # The field is signed 32-bit; wrapping it keeps a wild date from raising.
    seconds = (seconds + 2**31) % 2**32 - 2**31
    return types('builtin_interfaces/msg/Time')(sec=seconds, nanosec=nanoseconds)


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
