# SPDX-License-Identifier: Apache-2.0
"""Serialised messages, against what the middleware's own serialiser was given."""

import struct

import numpy as np
import pytest
from helpers import need

from lqlc_ros.formats.drivers.heading import IMU_TYPE
from lqlc_ros.formats.drivers.readings import ODOMETRY_TYPES, ImuReading, WheelReading, unpack_links
from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.formats.drivers.vehicle import TF_TYPE


def filled(message, rng):
    """Give every field a random value. The names' lengths shift all that follows them."""
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if isinstance(value, str):
            setattr(message, name, 'främe_of_a_robot'[: rng.integers(17)])
        elif isinstance(value, int):
            setattr(message, name, int(rng.integers(10**9)))
        elif isinstance(value, float | np.ndarray):
            setattr(message, name, rng.normal(size=np.shape(value) or None))
        else:
            filled(value, rng)
    return message


def random_message(kind, rng):
    from lqlc_ros.ros.common.base import message_type

    return filled(message_type(kind)(), rng)


def serialised(message):
    from rclpy.serialization import serialize_message

    return serialize_message(message)


def as_lists(reading):
    return [list(x) if isinstance(x, tuple | np.ndarray) else x for x in reading]


@pytest.mark.parametrize('kind', [*ODOMETRY_TYPES, IMU_TYPE])
def test_the_bytes_read_as_the_message_does(graph, kind):
    rng = np.random.default_rng(0)
    for _ in range(50):
        data = serialised(message := random_message(kind, rng))
        if kind == IMU_TYPE:
            found, expected = ImuReading.unpack(data), ImuReading.of(message)
        else:
            found, expected = WheelReading.unpack(kind, data), WheelReading.of(message)
        assert as_lists(found) == as_lists(expected)


def test_each_link_of_tf_is_read(tf_graph):
    from lqlc_ros.ros.common.base import message_type

    rng = np.random.default_rng(1)
    links = [random_message('geometry_msgs/msg/TransformStamped', rng) for _ in range(40)]
    found = unpack_links(serialised(message_type(TF_TYPE)(transforms=links)))
    for (*names, numbers), link in zip(found, links, strict=True):
        place, turn = link.transform.translation, link.transform.rotation
        assert names == [header_stamp_ns(link), link.header.frame_id, link.child_frame_id]
        assert numbers == (place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w)


def test_the_other_byte_order_is_read():
    need('rosbags')
    from robot_messages import imu
    from rosbags.typesys import Stores, get_typestore

    message = imu(12_000_000_034, (0.1, 0.2, 0.3), 'imu', force=(1.0, 2.0, 9.0))
    data = get_typestore(Stores.LATEST).serialize_cdr(message, IMU_TYPE, little_endian=False)
    assert as_lists(ImuReading.unpack(bytes(data))) == as_lists(ImuReading.of(message))


def test_a_message_that_is_cut_short_or_in_another_encoding_is_refused(graph):
    data = serialised(random_message(IMU_TYPE, np.random.default_rng(2)))
    for broken in (*(data[:size] for size in range(len(data) - 8)), b'\0\x0b' + data[2:]):
        with pytest.raises(struct.error):
            ImuReading.unpack(broken)
