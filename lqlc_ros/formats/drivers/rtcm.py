# SPDX-License-Identifier: Apache-2.0
"""The messages in which RTCM travels. Their bytes are a stream, which may be cut anywhere."""

from typing import Any

from lqlc_ros.formats.drivers.ublox import BYTES_TYPE

RTCM_MSGS_TYPE = 'rtcm_msgs/msg/Message'
MAVROS_TYPE = 'mavros_msgs/msg/RTCM'
RTCM_TYPES = (RTCM_MSGS_TYPE, MAVROS_TYPE, BYTES_TYPE)


def rtcm_bytes(message: Any) -> bytes:
    """Give the bytes in a message of any of `RTCM_TYPES`, of rclpy's classes or rosbags'.

    Raises:
        AttributeError: The type differs from the published one.
    """
    return bytes(message.data if hasattr(message, 'data') else message.message)
