# SPDX-License-Identifier: Apache-2.0
"""The `odometry`, `imu` and `heading` entries of `/diagnostics`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lqlc_ros.advice.heading import describe_heading
from lqlc_ros.advice.inertial import describe_imu
from lqlc_ros.advice.odometry import describe_odometry, gives_only_speed
from lqlc_ros.estimation.results import Solutions, VehiclePose
from lqlc_ros.messages.parts import ERROR, OK, STALE, WARN
from lqlc_ros.ros.common.finding import Finding
from lqlc_ros.ros.common.typed_topic import TypedTopic
from lqlc_ros.ros.inputs.corrections import OFF
from lqlc_ros.ros.inputs.vehicle import VehicleInputs
from lqlc_ros.ros.outputs.map_transform import MapTransform

_NO_POSE = (
    'no pose: there has been no fix yet, or none for longer than dead reckoning lasts. See the '
    'fix entry, and odometry.max_coast_s'
)
_NO_POSE_BY_HEADING = 'no pose: there has been no fix yet, or none lately. See the fix entry'


class _Verdict(NamedTuple):
    """What the filter says of a sensor at the newest epoch."""

    warnings: Sequence[str] = ()
    text: str = ''  # its state, if it has no fault
    figures: Mapping[str, object] = {}


class VehicleMonitor:
    """Judges each sensor's topics. The pacer's entry also tells of the pose and of TF."""

    def __init__(
        self, node: Any, inputs: VehicleInputs | None, transform: MapTransform | None
    ) -> None:
        """Take the node's parts, where it has them."""
        self._node, self._inputs, self._transform = node, inputs, transform

    def odometry(self, last: Solutions | None, pose: VehiclePose | None) -> Finding:
        """Judge the wheels and the gyro. `last` is the newest epoch, if that is current."""
        inputs, settings = self._inputs, self._node.settings
        if not (inputs and inputs.wheels):
            if settings.imu_topic and not (
                inputs and (inputs.imu or inputs.decoder.heading_is_imu)
            ):
                remedy = 'Set odometry.topic too, or imu.inertial'
                return Finding(WARN, f'{OFF}, and so imu.topic is not used. {remedy}', {})
            return Finding(OK, OFF, {})
        verdict = _Verdict()
        if last and last.odometry and (report := last.odometry[-1]):
            found = describe_odometry(
                report, has_heading=_has_heading(last), is_speed_only=gives_only_speed(last, -1)
            )
            verdict = _Verdict(*found)
        topics = list(filter(None, (inputs.wheels, None if settings.imu_inertial else inputs.imu)))
        return self._judge(inputs, topics, verdict, pose=pose, can_reckon=True)

    def imu(self, last: Solutions | None, pose: VehiclePose | None) -> Finding:
        """Judge the IMU, if all six axes are used; see `odometry`."""
        inputs = self._inputs
        if not self._node.settings.imu_inertial:
            return Finding(OK, OFF, {})
        if not (inputs and inputs.imu):
            return Finding(WARN, f'{OFF}, as imu.inertial has no topic. Set imu.topic', {})
        verdict = _Verdict()
        if last and (report := last.sensors.get('imu', [None])[-1]):
            verdict = _Verdict(*describe_imu(report, has_heading=_has_heading(last)))
        return self._judge(inputs, [inputs.imu], verdict, pose=pose, can_reckon=True)

    def heading(self, last: Solutions | None, pose: VehiclePose | None) -> Finding:
        """Judge the second antenna or the compass; see `odometry`."""
        inputs = self._inputs
        if not (inputs and inputs.heading):
            return Finding(OK, OFF, {})
        verdict = _Verdict()
        if last and (report := last.sensors.get('heading', [None])[-1]):
            verdict = _Verdict(*describe_heading(report))
        if fault := inputs.decoder.headings.fault:
            # The filter could only say that there is none, and the messages say why.
            verdict = verdict._replace(
                warnings=[f'{inputs.heading.name} gives no heading: {fault}']
            )
        return self._judge(inputs, [inputs.heading], verdict, pose=pose, can_reckon=False)

    def _judge(
        self,
        inputs: VehicleInputs,
        topics: Sequence[TypedTopic],
        verdict: _Verdict,
        *,
        pose: VehiclePose | None,
        can_reckon: bool,
    ) -> Finding:
        """Word the worst state of a sensor, whose own topic is the first."""
        timeout_s = self._node.settings.input_timeout_s
        # An IMU that gives the heading too has two entries, and only its own tells of the pose.
        is_pacer = topics[0] is inputs.pacer and (can_reckon or not inputs.imu)
        is_flowing, warnings = topics[0].is_flowing(timeout_s), list(verdict.warnings)
        transform = self._transform if is_pacer else None
        values = {'topic': topics[0].name, 'type': topics[0].kind, **verdict.figures}
        if transform:
            values['odom_transform_from'] = transform.source
        if not self._node.settings.filter_enabled:
            return Finding(WARN, 'not used, as the filter is off. Set filter.enabled', values)
        errors = [fault for topic in topics if (fault := _fault(topic, timeout_s))]
        if is_flowing and transform and (problem := transform.problem()):
            errors.append(problem)
        if errors:
            return Finding(ERROR, '; '.join(errors + warnings * is_flowing), values)
        if waiting := [topic.name for topic in topics if not topic.heard_s]:
            return Finding(WARN, f'waiting for {" and ".join(waiting)}', values)
        warnings += [
            f'{x.name} has several publishers. Keep one' for x in topics if x.publishers > 1
        ]
        if is_pacer and inputs.needs_tf2_msgs:
            warnings.append('/tf_static is not read. Install tf2_msgs (ros-$ROS_DISTRO-tf2-msgs)')
        if warnings:
            return Finding(WARN, '; '.join(warnings), values)
        if is_pacer and not pose:
            text = _NO_POSE if can_reckon else _NO_POSE_BY_HEADING
            return Finding(WARN if verdict.text else STALE, text, values)
        if transform and pose and not pose.has_heading:
            remedy = '. Drive a few metres' if inputs.wheels else '. Speed up or turn'
            text = 'no heading yet, so the yaw in the map is a guess' + remedy * can_reckon
            return Finding(WARN, text, values)
        idle = 'dead reckoning' if can_reckon and pose else 'receiving'
        return Finding(OK, verdict.text or f'{idle}, with no current measurements', values)


def _has_heading(last: Solutions) -> bool:
    return not math.isnan(last.best.heading_deg[-1])


def _fault(topic: TypedTopic, timeout_s: float) -> str:
    if topic.problem or topic.silence_s <= timeout_s:
        return topic.problem
    if not topic.publishers:
        return f'nothing publishes {topic.name}. Start its driver, or correct {topic.parameter}'
    return f'{topic.name} is silent. Check its driver and cable'
