# SPDX-License-Identifier: Apache-2.0
"""The vehicle's pose as ROS messages."""

from collections.abc import Container, Iterator
from math import isnan, pi
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import VehiclePose
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.frame_tree import Transform, from_yaw
from lqlc_ros.messages.parts import (
    ODOMETRY,
    UNKNOWN_VARIANCE,
    MessageTypes,
    blank_pose,
    blank_twist,
    make_header,
    make_point,
    make_quaternion,
)
from lqlc_ros.settings import Settings

VEHICLE_TOPICS = {'vehicle/odometry': ODOMETRY, 'heading': 'sensor_msgs/msg/Imu'}

_ANY_YAW_VARIANCE = pi**2 / 3  # of an angle that is uniform over the circle
_NOT_GIVEN = np.array([-1.0, *[0.0] * 8])  # as a covariance of an Imu


def place_in_map(pose: VehiclePose, datum: Datum) -> Transform:
    """Give the base frame in the map: level, and not turned while there is no yaw."""
    x, y, z = datum.local_m(pose.ecef_m).tolist()
    if isnan(pose.yaw_rad):
        return Transform((x, y, z))
    return Transform((x, y, z), from_yaw(pose.yaw_rad + datum.east_rad(pose.ecef_m)))


class VehicleMessages:
    """Like `MessageBuilder`, it overwrites one message per topic."""

    def __init__(self, types: MessageTypes) -> None:
        """Take a function that gives the class of each type name."""
        self._types = types
        header = make_header(types, 0, '')
        self._odometry = types(ODOMETRY)(
            header=header, child_frame_id='', pose=blank_pose(types), twist=blank_twist(types)
        )
        # The yaw rate is left out: whoever fuses this has the odometry already.
        self._heading = types(VEHICLE_TOPICS['heading'])(
            header=header,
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
            message.header = make_header(self._types, pose.stamp_ns, settings.map_frame_id)
            message.child_frame_id = settings.base_frame_id
            _fill_pose(message.pose, pose, place_in_map(pose, datum))
            _fill_twist(message.twist, pose)
            yield 'vehicle/odometry', message
        if pose.has_heading and 'heading' in wanted:
            message = self._heading
            message.header = make_header(self._types, pose.stamp_ns, settings.base_frame_id)
            _, _, message.orientation.z, message.orientation.w = from_yaw(pose.yaw_rad)
            variances = UNKNOWN_VARIANCE, UNKNOWN_VARIANCE, pose.yaw_variance
            message.orientation_covariance = np.diag(variances).ravel()
            yield 'heading', message


def _fill_pose(message: Any, pose: VehiclePose, place: Transform) -> None:
    point, orientation = message.pose.position, message.pose.orientation
    point.x, point.y, point.z = place.translation_m
    _, _, orientation.z, orientation.w = place.rotation
    covariance = UNKNOWN_VARIANCE * np.eye(6)
    covariance[:3, :3] = pose.covariance_m2
    if pose.has_heading:
        covariance[5, 5] = pose.yaw_variance
    elif not isnan(pose.yaw_rad):
        covariance[5, 5] = max(_ANY_YAW_VARIANCE, pose.yaw_variance)
    message.covariance = covariance.ravel()


def _fill_twist(message: Any, pose: VehiclePose) -> None:
    linear, angular = message.twist.linear, message.twist.angular
    linear.x, linear.y = float(pose.speed_mps), float(pose.left_mps)
    angular.z = float(pose.yaw_rate_radps)
    variances = [pose.speed_variance] * 2 + [UNKNOWN_VARIANCE] * 3 + [pose.yaw_rate_variance]
    message.covariance = np.diag(variances).ravel()
