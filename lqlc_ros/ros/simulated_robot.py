# SPDX-License-Identifier: Apache-2.0
"""`simulated_robot`: a robot on `cmd_vel`, with a receiver, wheels, an IMU and a base station."""

from array import array
from collections.abc import Mapping
from typing import Any

from lqlc_ros.errors import SettingsError
from lqlc_ros.formats.drivers.heading import IMU_TYPE
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.formats.drivers.vehicle import TF_TYPE
from lqlc_ros.gnss.frames import to_llh
from lqlc_ros.messages.frame_tree import Transform, from_yaw
from lqlc_ros.messages.parts import (
    ERROR,
    NAV_SAT_FIX,
    ODOMETRY,
    OK,
    make_header,
    make_point,
    make_quaternion,
    make_tf,
)
from lqlc_ros.ros.common.base import LATCHED, BaseNode, message_type
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.common.subscriptions import missing_package, quiet_publisher
from lqlc_ros.ros.common.typed_topic import TypedTopic
from lqlc_ros.settings import RobotSettings
from lqlc_ros.simulation.odometry import RATE_HZ, SPEED_NOISE_MPS, YAW_RATE_NOISE_RADPS
from lqlc_ros.simulation.steered import SteeredRobot, Step

TOPICS = {
    'ubx_stream': BYTES_TYPE,
    'rtcm_stream': BYTES_TYPE,
    'odom': ODOMETRY,
    'imu/data': IMU_TYPE,
    '/tf': TF_TYPE,
    '~/truth': NAV_SAT_FIX,
}

_COMMAND_TYPES = 'geometry_msgs/msg/Twist', 'geometry_msgs/msg/TwistStamped'
_COMMAND_TIMEOUT_S = 1.5  # then it stops, as a real base does; `ros2 topic pub` sends each second
_STEP_NS = 10**9 // RATE_HZ
_DEPTH = 100


class SimulatedRobot(BaseNode[RobotSettings]):
    """Runs in real time, and publishes what a robot's drivers would."""

    def __init__(self, node_name: str = 'simulated_robot', **options: Any) -> None:
        """Start at rest. The options are those of rclpy's `Node`.

        Raises:
            SettingsError: A parameter is unusable, or tf2_msgs is not installed.
        """
        super().__init__(node_name, RobotSettings(), options)
        settings = self.settings
        try:
            self._outputs = {
                x: quiet_publisher(self, kind, x, _DEPTH) for x, kind in TOPICS.items()
            }
        except ImportError as error:
            raise SettingsError(missing_package('simulated_robot', TF_TYPE)) from error
        self._robot = SteeredRobot(
            settings.seed, settings.measurement_rate_hz, open_sky=settings.open_sky
        )
        self._publish_mounting()
        name = self.resolve_topic_name('cmd_vel')
        self._commands = TypedTopic(self, name, "cmd_vel's remapping", _COMMAND_TYPES, None)
        self._command, self._next_ns = (0.0, 0.0), 0
        self.every(0.25, self._commands.discover)
        self.every(1 / RATE_HZ, self._catch_up)

    def findings(self) -> Mapping[str, Finding]:
        """See `BaseNode.findings`."""
        problem = self._commands.problem
        return {'cmd_vel': Finding(ERROR if problem else OK, problem or 'OK', {})}

    def _publish_mounting(self) -> None:
        scenario = self._robot.scenario
        header = make_header(message_type, self.get_clock().now().nanoseconds, 'base_link')
        message = make_tf(message_type, header, 'gps', Transform(scenario.lever_arm_m))
        imu = make_tf(message_type, header, 'imu', Transform(scenario.imu_position_m))
        message.transforms += imu.transforms
        self.create_publisher(message_type(TF_TYPE), '/tf_static', LATCHED).publish(message)

    def _catch_up(self) -> None:
        for taken in self._commands.take():
            twist = getattr(taken.message, 'twist', taken.message)
            self._command = twist.linear.x, twist.angular.z
        if not self._commands.is_flowing(_COMMAND_TIMEOUT_S):
            self._command = 0.0, 0.0
        now_ns = self.get_clock().now().nanoseconds
        self._next_ns = self._next_ns or now_ns
        # A second at most, so that a computer that is too slow still takes commands and signals.
        for stamp_ns in range(self._next_ns, now_ns + _STEP_NS // 2, _STEP_NS)[:RATE_HZ]:
            self._publish(self._robot.step(*self._command), stamp_ns)
            self._next_ns = stamp_ns + _STEP_NS

    def _publish(self, step: Step, stamp_ns: int) -> None:
        for topic, data in (('rtcm_stream', step.rtcm), ('ubx_stream', step.ubx)):
            if data:
                self._outputs[topic].publish(message_type(BYTES_TYPE)(data=array('B', data)))
        x_m, y_m, yaw_rad = step.odom_pose
        place = Transform((x_m, y_m, 0.0), from_yaw(yaw_rad))
        header = make_header(message_type, stamp_ns, 'odom')
        self._outputs['/tf'].publish(make_tf(message_type, header, 'base_link', place))
        self._outputs['odom'].publish(_odometry(step, header, place))
        self._outputs['imu/data'].publish(_imu(step, stamp_ns))
        if step.ubx:
            truth = message_type(NAV_SAT_FIX)(
                header=make_header(message_type, stamp_ns, 'base_link')
            )
            llh = to_llh(step.odometry.base_ecef_m[0]).tolist()
            truth.status.status, (truth.latitude, truth.longitude, truth.altitude) = 0, llh
            self._outputs['~/truth'].publish(truth)


def _odometry(step: Step, header: Any, place: Transform) -> Any:
    message = message_type(ODOMETRY)(header=header, child_frame_id='base_link')
    pose, twist = message.pose.pose, message.twist
    pose.position = make_point(message_type, place.translation_m)
    pose.orientation = make_quaternion(message_type, place.rotation)
    twist.twist.linear.x = float(step.odometry.speed_mps[0])
    twist.twist.angular.z = float(step.odometry.yaw_rate_radps[0])
    twist.covariance[0], twist.covariance[35] = SPEED_NOISE_MPS**2, YAW_RATE_NOISE_RADPS**2
    return message


def _imu(step: Step, stamp_ns: int) -> Any:
    message = message_type(IMU_TYPE)(
        header=make_header(message_type, stamp_ns, 'imu'),
        linear_acceleration=make_point(message_type, step.imu.force_mps2[0].tolist(), 'Vector3'),
        angular_velocity=make_point(message_type, step.imu.rate_radps[0].tolist(), 'Vector3'),
    )
    message.orientation_covariance[0] = -1.0  # it has none
    return message
