# SPDX-License-Identifier: Apache-2.0
"""A simulated car's receiver, base station, wheels and IMU, as topics for a running node."""

import re
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymap3d

from lqlc_ros.evaluation.metrics import WRONG_FIX_M
from lqlc_ros.formats.drivers.heading import IMU_TYPE
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, header_stamp_ns
from lqlc_ros.gnss.time import WEEK_S, leap_seconds, unix_ns
from lqlc_ros.messages.parts import DIAGNOSTIC_ARRAY, NAV_SAT_FIX, ODOMETRY, set_time
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate
from lqlc_ros.simulation.imu import imu_blocks
from lqlc_ros.simulation.odometry import RATE_HZ, odometry_blocks
from scripts.ros_harness import Graph

# Stamps are the satellites' UTC, so that the run may go at any speed.
PARAMETERS = {'corrections.topic': '/rtcm', 'odometry.topic': '/odom', 'stamp_source': 'gnss'}
IMU_PARAMETERS = {'imu.topic': '/imu', 'imu.inertial': True}
RECEIVER_DELAY_S = 0.08
# This sky has 50 signals.
DRIVE = Scenario(duration_s=60, rate_hz=10, tow_s=210_000, open_sky=True, second_band=True)
BASE_ENU_M = -4000.0, 3000.0, 20.0

_FIXED = re.compile(rb'filtered_mode\0.{4,7}fixed\0', re.DOTALL)  # in a serialised `~/epoch`


def wheel_samples(scenario: Scenario, rate_hz: int = RATE_HZ) -> Iterator[list[float]]:
    """Yield the elapsed time, the speed and the yaw rate, averaged down to a rate."""
    each = RATE_HZ // rate_hz
    for block in odometry_blocks(scenario):
        table = np.column_stack([block.elapsed_s, block.speed_mps, block.yaw_rate_radps])
        yield from table[: len(table) // each * each].reshape(-1, each, 3).mean(axis=1).tolist()


def imu_samples(scenario: Scenario) -> Iterator[list[float]]:
    """Yield the elapsed time, the specific force and the angular rate."""
    for block in imu_blocks(scenario):
        yield from np.column_stack([block.elapsed_s, block.force_mps2, block.rate_radps]).tolist()


class Robot:
    """The publishers.

    Attributes:
        start_ns: The stamp of the scenario's start.
    """

    def __init__(self, graph: Graph, scenario: Scenario, *, has_imu: bool = False) -> None:
        self._graph = graph
        self._ubx, self._rtcm = (graph.publisher(x, BYTES_TYPE) for x in ('/ubx_stream', '/rtcm'))
        self._odom = graph.publisher('/odom', ODOMETRY)
        self._wheels = self._odom.msg_type(child_frame_id='base_link')
        self._wheels.pose.pose.orientation.w = 0.0  # there is no pose, only a twist
        self._imu = graph.publisher('/imu', IMU_TYPE) if has_imu else None
        if self._imu:
            self._felt = self._imu.msg_type()
            self._felt.header.frame_id = 'base_link'
        leap_s = leap_seconds(scenario.week * WEEK_S + scenario.tow_s)
        self.start_ns = unix_ns(scenario.week, scenario.tow_s, leap_s)

    def wait_for_node(self) -> None:
        publishers = list(filter(None, (self._ubx, self._rtcm, self._odom, self._imu)))
        self._graph.wait(lambda: all(x.get_subscription_count() for x in publishers))
        self._graph.wait_for_node()

    def send_epoch(self, data: bytes) -> None:
        _send_bytes(self._ubx, data)

    def send_corrections(self, data: bytes) -> None:
        _send_bytes(self._rtcm, data)

    def send_wheels(self, elapsed_s: float, speed_mps: float, yaw_rate_radps: float) -> None:
        twist = self._wheels.twist.twist
        twist.linear.x, twist.angular.z = speed_mps, yaw_rate_radps
        self._send(self._odom, self._wheels, elapsed_s)

    def send_imu(self, elapsed_s: float, *values: float) -> None:
        force, rate = self._felt.linear_acceleration, self._felt.angular_velocity
        force.x, force.y, force.z, rate.x, rate.y, rate.z = values
        self._send(self._imu, self._felt, elapsed_s)

    def _send(self, publisher: Any, message: Any, elapsed_s: float) -> None:
        set_time(message.header.stamp, self.start_ns + round(elapsed_s * 1e9))
        publisher.publish(message)


def _send_bytes(publisher: Any, data: bytes) -> None:
    publisher.publish(publisher.msg_type(data=array('B', data)))


class LiveDrive:
    """Plays a scenario in real time.

    Attributes:
        parameters: For a node that knows the ephemerides, as after a restart.
        started_s: When `play` began, on the clock of `time.perf_counter`.
        epochs_s: When each epoch has left, on the same.
    """

    def __init__(self, graph: Graph, scenario: Scenario, *, has_imu: bool) -> None:
        self.robot = robot = Robot(graph, scenario, has_imu=has_imu)
        self._graph, self.started_s, self.epochs_s = graph, 0.0, []
        chunks, rows = zip(*simulate(scenario), strict=True)
        self._rate_hz = scenario.rate_hz
        self._truths = np.array([row.split(',')[2:5] for row in rows], float)
        sky = simulate(replace(scenario, duration_s=60, rate_hz=1))  # time for every ephemeris
        (log := graph.folder / 'navigation.ubx').write_bytes(b''.join(data for data, _ in sky))
        self.parameters = {**PARAMETERS, 'cache.enabled': False, 'nav_files': [str(log)]}
        events = [(x[0], partial(robot.send_wheels, *x)) for x in wheel_samples(scenario)]
        if has_imu:
            self.parameters |= IMU_PARAMETERS
            events += [(x[0], partial(robot.send_imu, *x)) for x in imu_samples(scenario)]
        for second, data in enumerate(simulate_base(scenario, BASE_ENU_M)):
            events.append((second, partial(robot.send_corrections, data)))
        for count, data in enumerate(chunks):
            events.append((count / scenario.rate_hz + RECEIVER_DELAY_S, partial(self._send, data)))
        self._events: list[tuple[float, Callable]] = sorted(events, key=lambda x: round(x[0], 6))

    def _send(self, epoch: bytes) -> None:
        self.epochs_s.append(time.perf_counter())
        self.robot.send_epoch(epoch)

    def play(self) -> None:
        self.started_s = time.perf_counter()
        for elapsed_s, send in self._events:
            self._graph.spin(self.started_s + elapsed_s - time.perf_counter())
            send()

    def truth_at(self, stamp_ns: int) -> Sequence[float]:
        """An epoch's latitude, longitude and height."""
        return self._truths[round((stamp_ns - self.robot.start_ns) * 1e-9 * self._rate_hz)]

    def age_s(self, stamp_ns: int) -> float:
        """How long ago the moment of a stamp was played."""
        return time.perf_counter() - self.started_s - (stamp_ns - self.robot.start_ns) * 1e-9


class Fixes:
    """The node's filtered fixes: their horizontal errors, and whether their integers are fixed."""

    def __init__(self, graph: Graph, truth_at: Callable[[int], Sequence[float]]) -> None:
        self.errors_m: list[float] = []
        self.is_fixed: list[bool] = []
        self._truth_at = truth_at
        graph.listen('/lqlc/filtered/fix', NAV_SAT_FIX, self._take_fix)
        graph.listen('/lqlc/epoch', DIAGNOSTIC_ARRAY, self._take_epoch, raw=True)

    def _take_fix(self, fix: Any) -> None:
        truth = self._truth_at(header_stamp_ns(fix))
        east, north, _ = pymap3d.geodetic2enu(fix.latitude, fix.longitude, fix.altitude, *truth)
        self.errors_m.append(np.hypot(east, north))

    def _take_epoch(self, serialised: bytes) -> None:
        self.is_fixed.append(bool(_FIXED.search(serialised)))

    @property
    def count(self) -> int:
        return min(len(self.errors_m), len(self.is_fixed))

    @property
    def is_wrong(self) -> np.ndarray:
        is_far = np.array(self.errors_m[: self.count]) > WRONG_FIX_M
        return is_far & np.array(self.is_fixed[: self.count], bool)
