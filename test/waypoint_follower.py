# SPDX-License-Identifier: Apache-2.0
"""Steer a robot as Nav2 would: by TF and `fromLL` alone."""

import cmath
import time

from pose_arrays import places_of, stamps_of

from lqlc_ros.formats.drivers.vehicle import TF_TYPE

_TOP_MPS, _TOP_RADPS, _REACHED_M = 0.8, 1.0, 0.08
_TOLERANCE_NS, _SETTLED_TURNS = 200_000_000, 8  # like Nav2, it does not steer by an old transform


def steer(way_m):
    """The speed and the yaw rate toward a point forward + i left; none once it is reached."""
    if abs(way_m) < _REACHED_M:
        return None
    speed_mps = min(_TOP_MPS, 0.1 + 0.8 * abs(way_m)) * (abs(cmath.phase(way_m)) < 0.5)
    return speed_mps, max(-_TOP_RADPS, min(2 * cmath.phase(way_m), _TOP_RADPS))


def call(graph, name, kind, **request):
    client = graph.node.create_client(kind, name)
    graph.wait(client.service_is_ready)
    graph.spin(0.2)  # the server's side of the match may lag
    future = client.call_async(kind.Request(**request))
    graph.wait(future.done)
    graph.node.destroy_client(client)
    return future.result()


def geo_point(llh):
    from geographic_msgs.msg import GeoPoint

    return GeoPoint(
        **dict(zip(('latitude', 'longitude', 'altitude'), map(float, llh), strict=True))
    )


def from_ll(graph, llh):
    from robot_localization.srv import FromLL

    point = call(graph, '/fromLL', FromLL, ll_point=geo_point(llh)).map_point
    return point.x, point.y, point.z


class Follower:
    def __init__(self, graph):
        self._graph, self.links = graph, {}
        self._commands = graph.publisher('/cmd_vel', 'geometry_msgs/msg/Twist')
        graph.listen('/tf', TF_TYPE, self._take)

    def _take(self, message):
        self.links.update({x.child_frame_id: x for x in message.transforms})

    def pose(self):
        """The base frame in the map, from the newest of each transform."""
        places_m, turns = places_of(self.links[x].transform for x in ('odom', 'base_link'))
        return places_m[0] + turns[0].apply(places_m[1]), turns[0] * turns[1]

    def drive(self, speed_mps, rate_radps):
        command = self._commands.msg_type()
        command.linear.x, command.angular.z = float(speed_mps), float(rate_radps)
        self._commands.publish(command)

    def go_to(self, llh):
        goal_m = complex(*from_ll(self._graph, llh)[:2])
        settled = 0  # on a busy machine the robot rolls on past the point, and must come back
        for _ in range(1200):
            place_m, turn = self.pose()
            way_m = (goal_m - complex(*place_m[:2])) / cmath.rect(1, turn.as_euler('ZYX')[0])
            age_ns = time.time_ns() - stamps_of([self.links['base_link']])[0]
            is_fresh, command = age_ns < _TOLERANCE_NS, steer(way_m)
            self.drive(*(command if command and is_fresh else (0, 0)))
            settled = 0 if command else settled + is_fresh
            if settled == _SETTLED_TURNS:
                return
            self._graph.spin(0.05)
        raise TimeoutError(f'the waypoint is still {abs(way_m):.2f} m away')
