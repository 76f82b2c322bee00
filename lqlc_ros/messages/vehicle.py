# SPDX-License-Identifier: Apache-2.0
"""The vehicle's pose as ROS messages."""

from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.gnss.constants import Array
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.frame_tree import (
    Quaternion,
    Transform,
    from_roll_pitch_yaw,
    from_yaw,
    multiply,
)
from lqlc_ros.messages.parts import (
    ODOMETRY,
    UNKNOWN_VARIANCE,
    MessageTypes,
    blank_pose,
    blank_twist,
    make_header,
    make_point,
    make_quaternion,
    set_time,
)
from lqlc_ros.settings import Settings

VEHICLE_TOPICS = {'vehicle/odometry': ODOMETRY, 'heading': 'sensor_msgs/msg/Imu'}

_NOT_GIVEN = np.array([-1.0, *[0.0] * 8])  # as a covariance of an Imu
_EARTH_RADIUS_M = 6.371e6


def place_in_map(pose: VehiclePose, datum: Datum) -> Transform:
    """Place the base frame in the map. It is level without an IMU, or if the map is flat."""
    x, y, z = datum.local_m(pose.ecef_m).tolist()
    yaw_rad = pose.yaw_rad + datum.east_rad(pose.ecef_m) * pose.has_heading
    if datum.is_flat:
        return Transform((x, y, z), from_yaw(yaw_rad))
    rotation = from_roll_pitch_yaw(pose.roll_rad, pose.pitch_rad, yaw_rad)
    if pose.attitude_covariance is not None:
        # The map is flat, so the vertical leans away from the datum.
        lean = from_roll_pitch_yaw(-y / _EARTH_RADIUS_M, x / _EARTH_RADIUS_M, 0.0)
        rotation = multiply(lean, rotation)
    return Transform((x, y, z), rotation)


class VehicleMessages:
    """Fills in the vehicle's messages. Like `MessageBuilder`, it overwrites one per topic."""

    def __init__(self, types: MessageTypes) -> None:
        """Take a function that gives the class of each type name."""
        self._odometry = types(ODOMETRY)(
            header=make_header(types, 0, ''),
            child_frame_id='',
            pose=blank_pose(types),
            twist=blank_twist(types),
        )
        # The rates are left out: whoever fuses this has the odometry or the IMU already.
        self._heading = types(VEHICLE_TOPICS['heading'])(
            header=make_header(types, 0, ''),
            orientation=make_quaternion(types),
            orientation_covariance=np.zeros(9),
            angular_velocity=make_point(types, kind='Vector3'),
            angular_velocity_covariance=_NOT_GIVEN,
            linear_acceleration=make_point(types, kind='Vector3'),
            linear_acceleration_covariance=_NOT_GIVEN,
        )

    def build(
        self,
        pose: VehiclePose,
        datum: Datum,
        settings: Settings,
        wanted: Container[str] = VEHICLE_TOPICS,
    ) -> Iterator[tuple[str, Any]]:
        """Yield the wanted topics that have a message for this pose."""
        if datum.llh and 'vehicle/odometry' in wanted:
            message = self._odometry
            _fill_header(message.header, pose.stamp_ns, settings.map_frame_id)
            message.child_frame_id = settings.base_frame_id
            _fill_pose(message.pose, pose, datum)
            _fill_twist(message.twist, pose)
            yield 'vehicle/odometry', message
        if pose.has_heading and 'heading' in wanted:
            message = self._heading
            _fill_header(message.header, pose.stamp_ns, settings.base_frame_id)
            rotation = from_roll_pitch_yaw(pose.roll_rad, pose.pitch_rad, pose.yaw_rad)
            _fill_quaternion(message.orientation, rotation)
            message.orientation_covariance = _attitude_covariance(pose).ravel()
            yield 'heading', message


def _fill_header(header: Any, stamp_ns: int, frame_id: str) -> None:
    set_time(header.stamp, stamp_ns)
    header.frame_id = frame_id


def _fill_quaternion(message: Any, rotation: Quaternion) -> None:
    message.x, message.y, message.z, message.w = rotation


def _attitude_covariance(pose: VehiclePose) -> Array:
    covariance = UNKNOWN_VARIANCE * np.eye(3)
    if pose.has_heading:
        covariance[2, 2] = pose.yaw_variance
    if pose.attitude_covariance is not None:
        known = slice(3 if pose.has_heading else 2)
        covariance[known, known] = pose.attitude_covariance[known, known]
    return covariance


def _fill_pose(message: Any, pose: VehiclePose, datum: Datum) -> None:
    place, point = place_in_map(pose, datum), message.pose.position
    if datum.is_flat:
        pose = pose._replace(attitude_covariance=None)
    point.x, point.y, point.z = place.translation_m
    _fill_quaternion(message.pose.orientation, place.rotation)
    covariance = np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = pose.covariance_m2, _attitude_covariance(pose)
    message.covariance = covariance.ravel()


def _fill_twist(message: Any, pose: VehiclePose) -> None:
    linear, angular = message.twist.linear, message.twist.angular
    linear.x, linear.y, linear.z = map(float, (pose.speed_mps, pose.left_mps, pose.up_mps))
    rates_radps = pose.roll_rate_radps, pose.pitch_rate_radps, pose.yaw_rate_radps
    angular.x, angular.y, angular.z = map(float, rates_radps)
    variances = [pose.speed_variance] * 3 + [pose.yaw_rate_variance] * 3
    if pose.attitude_covariance is None:
        variances[2:5] = [UNKNOWN_VARIANCE] * 3
    message.covariance = np.diag(variances).ravel()
