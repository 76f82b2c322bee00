# SPDX-License-Identifier: Apache-2.0
"""Solutions as ROS messages, built from rclpy's classes or rosbags' alike."""

from collections.abc import Container, Iterator
from math import isnan
from typing import Any

import numpy as np

from lqlc_ros.estimation.results import Mode, Solutions, Track
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.time import unix_ns
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.epoch_status import EpochStatuses
from lqlc_ros.messages.parts import (
    DIAGNOSTIC_ARRAY,
    NAV_SAT_FIX,
    ODOMETRY,
    UNKNOWN_VARIANCE,
    MessageTypes,
    blank_pose,
    blank_twist,
    make_header,
    make_time,
    set_time,
)
from lqlc_ros.settings import Settings

TOPICS = {
    'fix': NAV_SAT_FIX,
    'pose_with_covariance': 'geometry_msgs/msg/PoseWithCovarianceStamped',
    'velocity': 'geometry_msgs/msg/TwistWithCovarianceStamped',
    'time_reference': 'sensor_msgs/msg/TimeReference',
    'epoch': DIAGNOSTIC_ARRAY,
    'filtered/fix': NAV_SAT_FIX,
    'filtered/odometry': ODOMETRY,
}
# Only a bag from `lqlc solve --smoothed` has these too.
_ALL_TOPICS = {
    **TOPICS,
    'smoothed/fix': NAV_SAT_FIX,
    'smoothed/odometry': ODOMETRY,
}

_NO_FIX, _FIX, _GBAS_FIX = -1, 0, 2
_COVARIANCE_UNKNOWN, _COVARIANCE_KNOWN = 0, 3
_SERVICE_BITS = (1, 4, 8, 2, 0)  # by `System`; QZSS has none
_NO_ROTATION = np.diag([0.0] * 3 + [UNKNOWN_VARIANCE] * 3)  # one antenna sees none


def utc_ns(solutions: Solutions, row: int) -> int:
    """An epoch's time in UTC, or zero if the receiver does not know the time."""
    week, _, leap_s, _ = solutions.header[row].item()
    return unix_ns(week, float(solutions.true_tow_s[row]), leap_s) if week > 0 else 0


def measured_ns(raw_ns: int, settings: Settings) -> int:
    """Take the receiver's delay off the stamp in an epoch's header."""
    return max(raw_ns - round(settings.stamp_latency_s * 1e9), 0)


class MessageBuilder:
    """Fill in the node's output messages.

    Each topic has one message that is overwritten for the next epoch, since constructing
    them anew costs more than the fit. Publish or serialise it at once.

    Attributes:
        settings: The node's parameters, which may be replaced between epochs.
        datum: The origin of the local outputs, which may be replaced likewise.
    """

    def __init__(self, types: MessageTypes, settings: Settings, name: str = 'lqlc') -> None:
        """Take a function that gives the class of each type name, and the node's name."""
        self._types = types
        self.settings = settings
        self.datum = Datum(settings.datum, is_flat=settings.flat_map)
        self._statuses = EpochStatuses(types, name)
        self._messages = _blank_messages(types)
        self._headers = make_header(types, 0, ''), make_header(types, 0, '')

    def build(
        self, solutions: Solutions, row: int, stamp_ns: int, wanted: Container[str] = _ALL_TOPICS
    ) -> Iterator[tuple[str, Any]]:
        """Yield the wanted topics that have a message for this epoch, the fix first."""
        fix, filtered, smoothed = solutions.fix, solutions.filtered, solutions.smoothed
        antenna, local = self._headers
        antenna.frame_id, local.frame_id = self.settings.frame_id, self.settings.map_frame_id
        for header in self._headers:
            set_time(header.stamp, stamp_ns)
        self.datum.consider(fix, row)

        def start(topic: str, header: Any) -> Any:
            if topic not in wanted:
                return None
            self._messages[topic].header = header
            return self._messages[topic]

        for topic, track in (('fix', fix), ('filtered/fix', filtered), ('smoothed/fix', smoothed)):
            if track and (message := start(topic, antenna)):
                covariance = track.covariance_m2[row].flatten() if track.has_fix[row] else None
                _fill_fix(message, track.llh[row].tolist(), covariance, int(track.systems[row]))
                if track.has_fix[row] and track.mode[row] != Mode.SINGLE.value:
                    message.status.status = _GBAS_FIX
                yield topic, message
        for topic, track in (
            ('pose_with_covariance', fix),
            ('filtered/odometry', filtered),
            ('smoothed/odometry', smoothed),
        ):
            if track and self.datum.llh and track.has_fix[row] and (message := start(topic, local)):
                self._fill_pose(message.pose, track, row)
                if track is not fix:
                    message.child_frame_id = antenna.frame_id
                    _fill_twist(message.twist, track, row)
                yield topic, message
        if not isnan(fix.velocity_mps[row, 0]) and (message := start('velocity', local)):
            _fill_twist(message.twist, fix, row)
            yield 'velocity', message
        if (message := start('time_reference', antenna)) and (time_ns := utc_ns(solutions, row)):
            set_time(message.time_ref, time_ns)
            yield 'time_reference', message
        if message := start('epoch', antenna):
            message.status = self._statuses.describe(solutions, row, self.settings)
            yield 'epoch', message

    def datum_message(self, stamp_ns: int) -> Any:
        """The datum as a NavSatFix."""
        message = self._messages['datum']
        message.header = make_header(self._types, stamp_ns, self.settings.map_frame_id)
        _fill_fix(message, list(self.datum.llh), None, 0)
        return message

    def _fill_pose(self, pose: Any, track: Track, row: int) -> None:
        point = pose.pose.position
        point.x, point.y, point.z = self.datum.local_m(track.ecef_m[row]).tolist()
        pose.covariance = _six_by_six(track.covariance_m2[row])


def _fill_fix(message: Any, llh: list[float], covariance: Array | None, systems: int) -> None:
    message.status.status = _NO_FIX if isnan(llh[0]) else _FIX
    message.status.service = sum(bit for n, bit in enumerate(_SERVICE_BITS) if systems >> n & 1)
    message.latitude, message.longitude, message.altitude = llh
    message.position_covariance = np.zeros(9) if covariance is None else covariance
    message.position_covariance_type = (
        _COVARIANCE_UNKNOWN if covariance is None else _COVARIANCE_KNOWN
    )


def _fill_twist(twist: Any, track: Track, row: int) -> None:
    linear = twist.twist.linear
    linear.x, linear.y, linear.z = track.velocity_mps[row].tolist()
    twist.covariance = _six_by_six(track.velocity_covariance[row])


def _six_by_six(covariance: Array) -> Array:
    full = _NO_ROTATION.copy()
    full[:3, :3] = covariance
    return full.ravel()


def _blank_messages(types: MessageTypes) -> dict[str, Any]:
    """Construct each message with every field given, as rosbags' classes require."""
    header = make_header(types, 0, '')

    def fix() -> dict[str, Any]:
        return {
            'status': types('sensor_msgs/msg/NavSatStatus')(status=_NO_FIX, service=0),
            **dict.fromkeys(('latitude', 'longitude', 'altitude'), 0.0),
            'position_covariance': np.zeros(9),
            'position_covariance_type': _COVARIANCE_UNKNOWN,
        }

    contents: dict[str, dict[str, Any]] = {
        **{topic: fix() for topic in ('fix', 'filtered/fix', 'smoothed/fix', 'datum')},
        'pose_with_covariance': {'pose': blank_pose(types)},
        'velocity': {'twist': blank_twist(types)},
        'time_reference': {'time_ref': make_time(types, 0), 'source': 'gnss_utc'},
        'epoch': {'status': []},
        **{
            topic: {'child_frame_id': '', 'pose': blank_pose(types), 'twist': blank_twist(types)}
            for topic in ('filtered/odometry', 'smoothed/odometry')
        },
    }
    return {
        topic: types(_ALL_TOPICS.get(topic, NAV_SAT_FIX))(header=header, **values)
        for topic, values in contents.items()
    }
