# SPDX-License-Identifier: Apache-2.0
"""A robot's odometry, IMU, heading and static TF messages as samples for the engine."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.formats.drivers.heading import NOT_GIVEN, ORIENTATION_TYPES, HeadingDecoder
from lqlc_ros.formats.drivers.readings import ImuReading, WheelReading
from lqlc_ros.geometry.rotations import to_euler
from lqlc_ros.items import SensorItem
from lqlc_ros.messages.frame_tree import (
    FrameTree,
    Transform,
    Vector,
    conjugate,
    frame_name,
    from_roll_pitch_yaw,
    rotate,
    yaw_of,
)
from lqlc_ros.settings import Settings

TF_TYPE = 'tf2_msgs/msg/TFMessage'

_LEAST_WEIGHT = 1e-9
# A pose has jumped if it moves by this much more than twice what its twist explains.
_JUMP_M, _JUMP_RAD = 0.5, 0.5
_STAMP_JITTER_S = 0.1
_LONGEST_STEP_S = 1.0  # over a longer gap, the twists at its ends explain nothing


class _Component:
    """A weighted sum of a vector's elements. It leaves out unused ones, which may be NaN."""

    def __init__(self, weights: Sequence[float]) -> None:
        self._size = len(weights)
        self._terms = [(i, w) for i, w in enumerate(weights) if abs(w) > _LEAST_WEIGHT]

    def value(self, vector: Sequence[float]) -> float:
        return sum(weight * float(vector[i]) for i, weight in self._terms)

    def variance(self, covariance: Sequence[float] | None) -> float | None:
        if covariance is None:
            return None
        terms, size = self._terms, self._size
        return sum(a * b * float(covariance[i * size + j]) for i, a in terms for j, b in terms)


class _TwistAxes(NamedTuple):
    """The base frame's motion, from the six elements of another frame's twist."""

    forward: _Component
    left: _Component
    yaw: _Component

    @classmethod
    def of(cls, place: Transform) -> '_TwistAxes':
        back = conjugate(place.rotation)
        x, y, z = place.translation_m
        # The base moves at v + t x w, where t is the other frame's place.
        return cls(
            _Component(rotate(back, (1, 0, 0)) + rotate(back, (0, -z, y))),
            _Component(rotate(back, (0, 1, 0)) + rotate(back, (z, 0, -x))),
            _Component((0, 0, 0, *rotate(back, (0, 0, 1)))),
        )


class _Pose(NamedTuple):
    """An odometry pose and its speeds, kept to notice when the odometry is reset."""

    stamp_ns: int
    place: Transform
    speed_mps: float
    turn_radps: float

    def jumped_from(self, last: '_Pose') -> bool:
        step_s = abs(self.stamp_ns - last.stamp_ns) / 1e9
        if step_s > _LONGEST_STEP_S:
            return False
        allowed_s = 2 * step_s + _STAMP_JITTER_S
        moved_m = math.dist(self.place.translation_m, last.place.translation_m)
        turned_rad = yaw_of(self.place.rotation) - yaw_of(last.place.rotation)
        turned_rad = abs(math.remainder(turned_rad, math.tau))
        return (
            moved_m > _JUMP_M + max(self.speed_mps, last.speed_mps) * allowed_s
            or turned_rad > _JUMP_RAD + max(self.turn_radps, last.turn_radps) * allowed_s
        )


def _given(vector: Sequence[float], covariance: Sequence[float]) -> Vector:
    """Give an Imu's vector, or NaN if its covariance marks it as not measured."""
    x, y, z = (math.nan,) * 3 if covariance[0] == NOT_GIVEN else vector
    return x, y, z


def _euler_deg(place: Transform) -> tuple[float, ...]:
    axes = [rotate(place.rotation, axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    return tuple(map(math.degrees, to_euler(np.transpose(axes))))


class VehicleDecoder:
    """Decode messages of rclpy's classes or rosbags'.

    A `Mounting` comes before the first sample, and again whenever it changes.

    Attributes:
        settings: May be replaced between messages.
        tree: The static transforms so far.
        headings: The state of `heading.topic`.
        heading_is_imu: Whether that is `imu.topic`, so that `imu.mounting_deg` holds for it too.
    """

    def __init__(self, settings: Settings) -> None:
        """Start with no transforms."""
        self.settings = settings
        self.tree = FrameTree()
        self.headings, self.heading_is_imu = HeadingDecoder(), False
        self._placed_by: Settings | None = None
        self._mounting: Mounting | None = None
        self._wheel_frame = self._imu_frame = self._heading_frame = ''
        self._heading_place = Transform()
        self._twist_axes = _TwistAxes.of(Transform())
        self._imu_up = _Component((0, 0, 1))
        self._pose: _Pose | None = None

    def wheels(self, message: Any, received_ns: int) -> list[SensorItem]:
        """Take a message of any of `ODOMETRY_TYPES`, or its `WheelReading`."""
        reading = message if isinstance(message, WheelReading) else WheelReading.of(message)
        items = []
        if reading.frame != self._wheel_frame or self.settings is not self._placed_by:
            self._wheel_frame = reading.frame
            items = self.place_sensors()
        forward, left, yaw = self._twist_axes
        sample = WheelSample(
            reading.stamp_ns or received_ns,
            forward.value(reading.twist),
            yaw.value(reading.twist),
            left.value(reading.twist),
            forward.variance(reading.covariance),
            yaw.variance(reading.covariance),
        )
        if self._has_jumped(reading.pose, sample):
            sample = sample._replace(is_reset=True)
        return [*items, sample]

    def imu(self, message: Any, received_ns: int) -> list[SensorItem]:
        """Take an Imu or its `ImuReading`: whole with `imu.inertial`, else its upward rate."""
        reading = message if isinstance(message, ImuReading) else ImuReading.of(message)
        items = []
        if reading.frame != self._imu_frame or self.settings is not self._placed_by:
            self._imu_frame = reading.frame
            items = self.place_sensors()
        stamp_ns = reading.stamp_ns or received_ns
        rates, covariance = reading.rate_radps, reading.rate_covariance
        if self.settings.imu_inertial:
            force = _given(reading.force_mps2, reading.force_covariance)
            return [*items, ImuSample(stamp_ns, force, _given(rates, covariance))]
        if covariance[0] == NOT_GIVEN:
            return [*items, GyroSample(stamp_ns, math.nan)]
        up = self._imu_up
        return [*items, GyroSample(stamp_ns, up.value(rates), up.variance(covariance))]

    def heading(self, kind: str, message: Any, received_ns: int) -> list[SensorItem]:
        """Take a message of the named one of `HEADING_TYPES`.

        Raises:
            AttributeError: The type differs from the driver's.
        """
        # A vector between two antennas has no frame that could turn it.
        frame = message.header.frame_id if kind in ORIENTATION_TYPES else ''
        items = []
        if frame != self._heading_frame or self.settings is not self._placed_by:
            self._heading_frame = frame
            items = self.place_sensors()
        if kind not in ORIENTATION_TYPES:
            return [*items, *self.headings.relposned(kind, message)]
        return [
            *items,
            self.headings.orientation(message, received_ns, self._heading_place.rotation),
        ]

    def static_transforms(self, tf_message: Any) -> list[SensorItem]:
        """Take a message of /tf_static."""
        self.tree.add(tf_message)
        return self.place_sensors()

    def place_sensors(self) -> list[SensorItem]:
        """Look up every frame again. The result is the `Mounting`, if that has changed."""
        settings = self._placed_by = self.settings
        base = settings.base_frame_id
        antenna = self.tree.lookup(settings.frame_id, base)
        imu = imu_on_tf = self.tree.lookup(self._imu_frame or base, base)
        self._heading_place = self.tree.lookup(self._heading_frame, base) or Transform()
        if settings.imu_mounting_deg:
            angles_rad = map(math.radians, settings.imu_mounting_deg)
            imu = Transform(rotation=from_roll_pitch_yaw(*angles_rad))
            self._heading_place = imu if self.heading_is_imu else self._heading_place
        self._imu_up = _Component(rotate(conjugate((imu or Transform()).rotation), (0, 0, 1)))
        self._twist_axes = _TwistAxes.of(self.tree.lookup(self._wheel_frame, base) or Transform())
        missing = [] if antenna or settings.lever_arm_m else [settings.frame_id]
        missing += [] if imu else [self._imu_frame]
        mounting = Mounting(
            antenna.translation_m if antenna else None, tuple(map(frame_name, missing))
        )
        if settings.imu_inertial and self._imu_frame and imu_on_tf:
            mounting = mounting._replace(
                imu_position_m=imu_on_tf.translation_m, imu_attitude_deg=_euler_deg(imu_on_tf)
            )
        is_news, self._mounting = mounting != self._mounting, mounting
        return [mounting] if is_news else []

    def _has_jumped(self, place: Transform | None, sample: WheelSample) -> bool:
        last, self._pose = self._pose, None
        speed_mps = math.hypot(sample.speed_mps, sample.left_mps)
        turn_radps = abs(sample.yaw_rate_radps)
        if place and math.isfinite(speed_mps + turn_radps):
            self._pose = _Pose(sample.stamp_ns, place, speed_mps, turn_radps)
        return bool(last and self._pose and self._pose.jumped_from(last))
