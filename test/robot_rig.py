# SPDX-License-Identifier: Apache-2.0
"""A simulated robot's topics, played to a running node as fast as that keeps up."""

import time
from array import array
from collections import defaultdict
from functools import cache

import numpy as np
import robot_messages as make
from node_rig import Rig, stamp_ns
from pyubx2 import GET, UBXMessage
from scipy.spatial.transform import Rotation, Slerp

from lqlc_ros.formats.bags.definitions import known_types
from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.formats.drivers.odometry import TF_TYPE
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, DGNSS, rawx_message
from lqlc_ros.formats.ubx.frames import RAWX, FrameScanner
from lqlc_ros.gnss.frames import from_llh, to_enu
from lqlc_ros.messages.parts import ODOMETRY, make_header
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate
from lqlc_ros.simulation.odometry import RATE_HZ, simulate_odometry

START_NS = 1_000_000 * 10**9
LATE_NS = 80_000_000
RAWX_TOPIC = '/ubx_rxm_rawx'
UNTURNED = (0.0, 0.0, 0.0, 1.0)
VARIANCES = (1e-4, 1e-4, 0, 0, 0, 4e-6)
CAR = Scenario(duration_s=60, open_sky=True)
ROBOT = Scenario(duration_s=60, open_sky=True, robot=True)


def at_ns(elapsed_s):
    return START_NS + round(elapsed_s * 1e9)


@cache
def chunks(scenario):
    return [data for data, _ in simulate(scenario)]


@cache
def measured(scenario):
    return simulate_odometry(scenario)


def truth(scenario, stamps_ns):
    """Give the base frame's place from the scenario's origin, and its yaw."""
    odometry = measured(scenario)
    rows = np.rint((np.array(stamps_ns) - START_NS) / 1e9 * RATE_HZ).astype(int)
    origin_m = from_llh(np.array(scenario.origin))
    return to_enu(odometry.base_ecef_m[rows], origin_m), odometry.yaw_rad[rows]


def tf_row(time_ns, parent, child, place_m, rotation):
    message = make.static_tf((parent, child, place_m, rotation))
    message.transforms[0].header = make_header(message_type, time_ns, parent)
    return '/tf', time_ns, message


def base_row(time_ns, pose):
    x, y, yaw = pose
    rotation = 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)
    return tf_row(time_ns, 'odom', 'base_link', (x, y, 0.0), rotation)


def serialised(message):
    return bytes(known_types().serialize_cdr(message, message.__msgtype__))


def epoch_rows(scenario):
    """Give the epochs as a driver stamps them: when they arrive."""
    frames = FrameScanner().feed(b''.join(chunks(scenario)))
    rows = []
    for n, payload in enumerate(payload for kind, payload in frames if kind == RAWX):
        time_ns = at_ns(n / scenario.rate_hz) + LATE_NS
        header = make_header(message_type, time_ns, 'gps')
        rows.append((RAWX_TOPIC, time_ns, rawx_message(DGNSS, message_type, payload, header)))
    return rows


def wheel_poses(scenario, reset_s=np.inf):
    """Give each sample's time and the x, y and yaw that a base driver would have added up."""
    odometry, place_m, yaw_rad = measured(scenario), 3 - 4j, 1.0
    columns = odometry.elapsed_s, odometry.speed_mps, odometry.yaw_rate_radps
    for elapsed_s, speed_mps, rate_radps in np.column_stack(columns).tolist():
        yaw_rad += rate_radps / RATE_HZ
        place_m += speed_mps / RATE_HZ * np.exp(1j * yaw_rad)
        if elapsed_s == reset_s:
            place_m, yaw_rad = 0j, 0.0
        yield at_ns(elapsed_s), speed_mps, rate_radps, (place_m.real, place_m.imag, yaw_rad)


def wheel_rows(scenario, reset_s=np.inf, variances=VARIANCES, with_tf=False):
    rows = []
    for time_ns, speed_mps, rate_radps, pose in wheel_poses(scenario, reset_s):
        message = make.odometry(time_ns, speed_mps, rate_radps, variances=variances, pose=pose)
        rows.append(('/odom', time_ns, message))
        if with_tf:
            rows.append(base_row(time_ns, pose))
    return rows


def static_row(*links):
    return '/tf_static', START_NS - 1, make.static_tf(*links)


def antenna(scenario):
    return 'base_link', 'gps', scenario.lever_arm_m, UNTURNED


def parts(message):
    """Give the place and the rotation of a Pose or a Transform."""
    point = getattr(message, 'position', None) or message.translation
    turn = getattr(message, 'orientation', None) or message.rotation
    return (point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w)


def stamps_of(messages):
    return np.array([stamp_ns(x.header.stamp) for x in messages])


def places_of(messages):
    places_m, rotations = zip(*map(parts, messages), strict=True)
    return np.array(places_m), Rotation.from_quat(rotations)


def look_up(transforms, stamps_ns):
    """Interpolate as tf2 does."""
    times_s, wanted_s = ((x - START_NS) / 1e9 for x in (stamps_of(transforms), stamps_ns))
    places_m, rotations = places_of(x.transform for x in transforms)
    places_m = np.column_stack([np.interp(wanted_s, times_s, x) for x in places_m.T])
    return places_m, Slerp(times_s, rotations)(wanted_s)


def yaw_errors_rad(rotations, yaws_rad):
    return np.abs(np.angle(np.exp(1j * (rotations.as_euler('ZYX')[:, 0] - yaws_rad))))


class RobotRig(Rig):
    """Plays rows of topic, time and message. The map's origin is the scenario's."""

    def __init__(self, graph, scenario, rows, parameters=None):
        (log := graph.folder / 'navigation.ubx').write_bytes(b''.join(chunks(scenario)))
        self.parameters = {
            'odometry.topic': '/odom',
            'stamp_latency_s': LATE_NS / 1e9,
            'datum': list(scenario.origin),
            'input.timeout_s': 100,
            **(parameters or {}),
        }
        self.graph, self.navigation, self.played = graph, log, []
        self._rows = sorted(rows, key=lambda row: row[1])
        self._publishers = {}
        for topic, kind in {topic: x.__msgtype__ for topic, _, x in rows}.items():
            self._offer(topic, kind)
        self.poses, self.headings = (
            graph.listen(f'/lqlc/{topic}', kind) for topic, kind in VEHICLE_TOPICS.items()
        )
        self.transforms = defaultdict(list)  # by child frame
        if self.parameters.get('publish_tf'):
            graph.listen('/tf', TF_TYPE, self._take_tf)
        super().__init__(graph, {**self.parameters, 'nav_files': [str(log)]})
        for topic, publisher in self._publishers.items():
            readers = 2 if topic == '/tf' else 1
            graph.wait(lambda: publisher.get_subscription_count() >= readers)  # noqa: B023
        graph.spin(0.5)

    def _offer(self, topic, kind):
        from rclpy.qos import DurabilityPolicy

        latched = topic == '/tf_static'
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self._publishers[topic] = self.graph.publisher(topic, kind, durability=durability)

    def publish(self, row):
        topic, _, message = row
        self._publishers[topic].publish(serialised(message))
        self.played.append(row)

    def play(self, until_s):
        epochs = len(self.fixes)
        while self._rows and self._rows[0][1] < at_ns(until_s):
            self.publish(row := self._rows.pop(0))
            if row[0] == RAWX_TOPIC:
                epochs += 1
                self.graph.wait(lambda: len(self.fixes) == epochs)  # noqa: B023

    def wait_for_pose(self, elapsed_s):
        self.graph.wait(lambda: self.poses and stamps_of(self.poses[-1:]) >= at_ns(elapsed_s))

    def _take_tf(self, message):
        for stamped in message.transforms:
            self.transforms[stamped.child_frame_id].append(stamped)

    def wait_for_transform(self, elapsed_s):
        self.wait_for_pose(elapsed_s)
        sent = self.transforms['odom']
        self.graph.wait(lambda: sent and stamps_of(sent[-1:]) >= at_ns(elapsed_s))


class LiveRobot:
    """A receiver for a `Terminal`, which plays the rest of the robot in step, in real time."""

    def __init__(self, graph, scenario, namespace=''):
        from rclpy.qos import DurabilityPolicy

        self.now_s, self.start_ns, self.sent_ns = 0.0, 0, {}
        self._steps, self._answer = 0, b''
        self._every = round(RATE_HZ / scenario.rate_hz)
        self._epochs, self._base = iter(chunks(scenario)), iter(list(simulate_base(scenario)))
        self._wheels = iter(list(wheel_poses(scenario)))
        self._odom = graph.publisher(f'{namespace}/odom', ODOMETRY)
        self._rtcm = graph.publisher(f'{namespace}/rtcm', BYTES_TYPE)
        self._tf = graph.publisher('/tf', TF_TYPE)
        static = graph.publisher('/tf_static', TF_TYPE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        static.publish(serialised(static_row(antenna(scenario))[2]))

    def write(self, _):
        self._answer = UBXMessage('ACK', 'ACK-ACK', GET, clsID=6, msgID=0x8A).serialize()

    def read(self):
        self.start_ns = self.start_ns or time.time_ns()
        step, self._steps = self._steps, self._steps + 1
        self.now_s = self._steps / RATE_HZ
        if sample := next(self._wheels, None):
            time_ns, speed_mps, rate_radps, pose = sample
            time_ns += self.start_ns - START_NS
            wheels = make.odometry(time_ns, speed_mps, rate_radps, variances=VARIANCES, pose=pose)
            data = serialised(wheels)
            self.sent_ns[time_ns] = time.time_ns()
            self._odom.publish(data)
            self._tf.publish(serialised(base_row(time_ns, pose)[2]))
        if step % RATE_HZ == 0:
            self._rtcm.publish(self._rtcm.msg_type(data=array('B', next(self._base, b''))))
        is_due = step % self._every == LATE_NS * RATE_HZ // 10**9
        data, self._answer = self._answer + (next(self._epochs, b'') if is_due else b''), b''
        return data
