# SPDX-License-Identifier: Apache-2.0
"""A robot's messages in rosbags' classes. A lone number is forward, or about the upward axis."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lqlc_ros.formats.bags.definitions import known_types
from lqlc_ros.messages.parts import make_header


def _type(name):
    return known_types().types[name]


def _geometry(name, *values):
    return _type(f'geometry_msgs/msg/{name}')(*values)


def _twist(linear, angular):
    linear = linear if np.ndim(linear) else (linear, 0.0, 0.0)
    angular = angular if np.ndim(angular) else (0.0, 0.0, angular)
    return _geometry('Twist', _geometry('Vector3', *linear), _geometry('Vector3', *angular))


def twist_stamped(stamp_ns, linear, angular, frame='base_link'):
    return _geometry('TwistStamped', make_header(_type, stamp_ns, frame), _twist(linear, angular))


def twist_with_covariance(stamp_ns, linear, angular, frame='base_link', variances=(0,) * 6):
    covariance = np.diag(variances).ravel().astype(float)
    twist = _geometry('TwistWithCovariance', _twist(linear, angular), covariance)
    return _geometry('TwistWithCovarianceStamped', make_header(_type, stamp_ns, frame), twist)


def odometry(stamp_ns, linear, angular, frame='base_link', variances=(0,) * 6, pose=(0, 0, 0)):
    x, y, yaw = pose
    turn = _geometry('Quaternion', 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
    place = _geometry('Pose', _geometry('Point', x, y, 0.0), turn)
    return _type('nav_msgs/msg/Odometry')(
        make_header(_type, stamp_ns, 'odom'),
        frame,
        _geometry('PoseWithCovariance', place, np.zeros(36)),
        twist_with_covariance(stamp_ns, linear, angular, frame, variances).twist,
    )


def imu(stamp_ns, rates, frame='base_link', covariance=(0,) * 9, force=(0.0, 0.0, 9.8)):
    return _type('sensor_msgs/msg/Imu')(
        make_header(_type, stamp_ns, frame),
        _geometry('Quaternion', 0.0, 0.0, 0.0, 1.0),
        np.zeros(9),
        _geometry('Vector3', *rates),
        np.ravel(covariance).astype(float),
        _geometry('Vector3', *force),
        np.zeros(9),
    )


def static_tf(*links):
    """Each link is a parent, a child, a translation and a quaternion."""
    transforms = [
        _geometry(
            'TransformStamped',
            make_header(_type, 0, parent),
            child,
            _geometry('Transform', _geometry('Vector3', *place), _geometry('Quaternion', *turn)),
        )
        for parent, child, place, turn in links
    ]
    return _type('tf2_msgs/msg/TFMessage')(transforms)


def write_robot_bag(path, rows, storage='mcap'):
    """Record rows of topic, time and message, as `mcap`, `sqlite3` or `ros1`."""
    store = known_types()
    if storage == 'ros1':
        store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
        store.register({k: v for k, v in known_types().fielddefs.items() if k not in store.types})
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
    connections = {}
    with writer:
        for topic, time_ns, message in rows:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = known_types().serialize_cdr(message, kind)
            data = known_types().cdr_to_ros1(data, kind) if storage == 'ros1' else data
            writer.write(connections[topic], time_ns, data)
    return path
