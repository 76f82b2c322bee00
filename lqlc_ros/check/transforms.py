# SPDX-License-Identifier: Apache-2.0
"""A bag's transforms: the sensors' frames, `odom` → base and `map` → `odom`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lqlc_ros.advice.sensors import unplaced
from lqlc_ros.check.context import Context
from lqlc_ros.check.evidence import Evidence
from lqlc_ros.check.findings import Finding, fault, fault_if, lasts, note, ok
from lqlc_ros.messages.frame_tree import frame_name

if TYPE_CHECKING:
    from lqlc_ros.formats.bags.overview import Link, Overview


def check_transforms(evidence: Evidence, context: Context) -> Iterator[Finding]:
    """Judge a bag's transforms, as far as a sensor gives the vehicle a pose."""
    if not context.bag:
        return
    settings = evidence.settings
    if not context.has_sensor:
        if settings.publish_tf:
            yield note('not judged, as publish_tf needs odometry, an IMU or a heading')
        return
    yield from _frames(evidence, context.bag)
    yield _odom_to_base(evidence, context.bag.links)
    yield from _map_to_odom(evidence, context.bag)


def _frames(evidence: Evidence, bag: 'Overview') -> Iterator[Finding]:
    settings = evidence.settings
    static = sorted({x.child for x in bag.links if x.is_static})
    others = f'/tf_static has {", ".join(static)}' if static else 'the bag has no /tf_static'
    for frame in evidence.mounting.missing:
        is_antenna = frame == frame_name(settings.frame_id)
        remedy = (
            'correct frame_id, or set antenna.position_m' if is_antenna else 'set imu.mounting_deg'
        )
        yield fault_if(
            settings.has_vehicle_topic,  # a table's sensor need not be a part of the robot
            f"{unplaced(frame)}, which is the {'antenna' if is_antenna else 'IMU'}'s frame; "
            f'{others}. Publish one from {settings.base_frame_id} and record it, or {remedy}',
        )
    if place_m := evidence.mounting.overruled_by(settings).lever_arm_m:
        yield ok(f'the antenna is at {np.round(place_m, 2).tolist()} m in {settings.base_frame_id}')


def _odom_to_base(evidence: Evidence, links: list['Link']) -> Finding:
    settings = evidence.settings
    odom, base = frame_name(settings.odom_frame_id), frame_name(settings.base_frame_id)
    parents = {x.child: x.parent for x in links}
    above = [base]
    while above[-1] != odom and (parent := parents.get(above[-1])) and parent not in above:
        above.append(parent)
    if above[-1] == odom:
        if len(direct_parents := sorted({x.parent for x in links if x.child == base})) > 1:
            return fault(
                f'{base} has several parents, {" and ".join(direct_parents)}. Publish only one'
            )
        return ok(f'{odom} -> {base} is {"on /tf" if odom != base else "not needed"}')
    is_recorded = any(not x.is_static for x in links)
    return fault_if(
        settings.publish_tf or (is_recorded and settings.odometry_topic),
        f'no transform {odom} -> {base} is {"on /tf" if is_recorded else "recorded"}, and without '
        'it the robot has no place in the map. Have the base driver publish it and record /tf, or '
        'correct odom_frame_id and base_frame_id',
    )


def _map_to_odom(evidence: Evidence, bag: 'Overview') -> Iterator[Finding]:
    settings = evidence.settings
    odom = frame_name(settings.odom_frame_id)
    if not (links := [x for x in bag.links if x.child == odom]):
        if any(not x.is_static for x in bag.links):
            yield ok(f'no other node publishes a transform to {odom}')
        return
    link = f'{" and ".join(sorted({x.parent for x in links}))} -> {odom}'
    if _has_other_publisher(evidence, links, has_own_output=bag.has_own_output):
        yield fault_if(
            settings.publish_tf,
            f'another node publishes the transform {link}, and only one may. Turn that off in '
            'amcl, SLAM or the EKF, or have publish_tf false',
        )
    else:
        yield note(
            f"the transform {link} is in the bag, and may be this node's own. If the node did not "
            'run with publish_tf, another publishes it, and only one may'
        )


def _has_other_publisher(evidence: Evidence, links: list['Link'], *, has_own_output: bool) -> bool:
    """Tell whether these transforms come from another node.

    A bag does not say who published. Ours moves, and has the rising stamps of a sensor.
    """
    stamps_ns = np.array([x.stamp_ns for x in links])
    world = frame_name(evidence.settings.map_frame_id)
    if any(x.is_static or x.parent != world for x in links):
        return True
    if lasts(int(np.sum(np.diff(stamps_ns) <= 0)), len(links)):
        return True
    if has_own_output:
        return False
    sensed = [x.stamps_ns for x in evidence.sensors.values() if len(x) and not x.is_gps_time]
    is_foreign = bool(sensed) and np.isin(stamps_ns, np.concatenate(sensed)).mean() < 0.5
    return is_foreign or len({x.place for x in links}) == 1
