# SPDX-License-Identifier: Apache-2.0
"""What Nav2 needs, over DDS: a map at rest, the waypoint services, and a robot that gets there."""

import numpy as np
import pymap3d
import pytest
from node_rig import Diagnostics, fixes_m, pairs
from pose_arrays import places_of, stamps_of
from robot_rows import chunks
from waypoint_follower import Follower, call, from_ll, geo_point

from benchmarks.data_sets import ROOT
from lqlc_ros.messages.parts import NAV_SAT_FIX, OK, WARN
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.simulation.drive import Scenario

DATUM = 47.4, 8.5, 500.0
SKY = Scenario(duration_s=40, open_sky=True)  # the simulated robot's, for a quick first fix


def to_ll(graph, place_m):
    from geometry_msgs.msg import Point
    from robot_localization.srv import ToLL

    point = Point(**dict(zip('xyz', map(float, place_m), strict=True)))
    found = call(graph, '/toLL', ToLL, map_point=point).ll_point
    return found.latitude, found.longitude, found.altitude


def servers(graph):
    served = graph.node.get_service_names_and_types_by_node('lqlc', '/')
    return {name for name, _ in served if not name.startswith('/lqlc/')}


@pytest.mark.parametrize('sensors', [{}, {'imu.topic': 'imu/data', 'imu.inertial': True}])
def test_a_robot_at_rest_with_no_heading_reaches_four_waypoints(tf_graph, tmp_path, sensors):
    (log := tmp_path / 'sky.ubx').write_bytes(b''.join(chunks(SKY)))
    follower, diagnostics = Follower(tf_graph), Diagnostics(tf_graph)
    truth = tf_graph.listen('/simulated_robot/truth', NAV_SAT_FIX)
    poses, headings = (tf_graph.listen(f'/lqlc/{x}', kind) for x, kind in VEHICLE_TOPICS.items())
    parameters = {'odometry.topic': 'odom', 'corrections.topic': 'rtcm_stream', 'publish_tf': True}
    parameters |= {'nav_files': [str(log)], **sensors}
    tf_graph.start('lqlc_node', parameters, '--params-file', ROOT / 'config' / 'mower.yaml')
    tf_graph.wait_for_node()
    assert not servers(tf_graph)
    tf_graph.start('simulated_robot', {})

    tf_graph.wait(lambda: 'odom' in follower.links)
    diagnostics.expect('imu' if sensors else 'odometry', WARN, 'the yaw in the map is a guess')
    assert not headings
    assert poses[-1].pose.covariance[35] > np.pi**2 / 3
    diagnostics.wait_for('corrections', lambda x: pairs(x).get('mode') == 'fixed')
    misses_m = []
    for east_m, north_m in ((3, 0), (3, 3), (-1, 3), (0, -1)):
        llh = pymap3d.enu2geodetic(east_m, north_m, 0, *SKY.origin)
        follower.go_to((*llh[:2], 0.0))  # as Nav2 sends it
        count = len(truth)
        tf_graph.wait(lambda: len(truth) > count + 3)  # noqa: B023
        misses_m.append(np.linalg.norm(fixes_m(truth[-1:])[0] - pymap3d.geodetic2ecef(*llh)))
    assert max(misses_m) < 0.2
    assert headings

    place_m, turn = follower.pose()
    assert (place_m[2], *turn.as_euler('xyz')[:2]) == pytest.approx((0, 0, 0), abs=1e-9)
    assert not places_of(x.pose.pose for x in poses)[0][:, 2].any()
    ahead_ns = stamps_of([follower.links['odom']])[0] - 300_000_000
    tf_graph.wait(lambda: ahead_ns in stamps_of(poses[-100:]))


def test_the_services_agree_with_pymap3d_and_undo_each_other(tf_graph):
    from robot_localization.srv import FromLLArray

    node = tf_graph.start('lqlc_node', {'datum': list(DATUM)})
    places_m = np.array([(0, 0, 0), (3, -4, 1), (7071, 7071, 120), (-10_000, 0, -500)], float)
    points = np.transpose(pymap3d.enu2geodetic(*places_m.T, *DATUM))
    for llh, place_m in zip(points, places_m, strict=True):
        assert (found_m := from_ll(tf_graph, llh)) == pytest.approx(place_m, abs=1e-4)
        assert pymap3d.geodetic2enu(*to_ll(tf_graph, found_m), *llh) == pytest.approx((0, 0, 0), abs=1e-4)  # fmt: skip
    wrong = [(114.2, 22.3, 0), (np.nan, 8.5, 0), (*DATUM[:2], np.nan)]
    several = list(map(geo_point, [*points, *wrong]))
    found = call(tf_graph, '/fromLLArray', FromLLArray, ll_points=several).map_points
    expected_m = [*places_m, (np.nan,) * 3, (np.nan,) * 3, (0, 0, 0)]
    assert np.allclose([(x.x, x.y, x.z) for x in found], expected_m, atol=1e-4, equal_nan=True)
    assert 'cannot place latitude 114.2' in node.output
    assert np.isnan(to_ll(tf_graph, (np.inf, 0, 0))).all()
    from_ll(tf_graph, (*points[2, :2], 0.0))
    assert 'altitude 0 lies 0.78 m beside its place' in node.output


def test_in_a_flat_map_the_altitude_moves_no_waypoint(tf_graph):
    tf_graph.start('lqlc_node', {'datum': list(DATUM), 'flat_map': True})
    llh = 47.47, 8.59, DATUM[2]
    east_m, north_m, _ = pymap3d.geodetic2enu(*llh, *DATUM)
    assert np.hypot(east_m, north_m) > 10_000
    for height_m in (0.0, 3000.0):
        found_m = from_ll(tf_graph, (*llh[:2], height_m))
        assert found_m == pytest.approx((east_m, north_m, 0), abs=1e-4)
    assert pymap3d.geodetic2enu(*to_ll(tf_graph, found_m), *llh) == pytest.approx((0, 0, 0), abs=1e-4)  # fmt: skip


def test_the_services_are_left_to_navsat_transform_while_it_runs(tf_graph):
    from robot_localization.srv import FromLL, SetDatum

    diagnostics = Diagnostics(tf_graph)
    tf_graph.start('lqlc_node', {'datum': list(DATUM)})
    diagnostics.expect('waypoints', OK, 'served')
    assert servers(tf_graph) == {'/fromLL', '/fromLLArray', '/toLL'}
    theirs = [
        tf_graph.node.create_service(kind, name, lambda _, response: response)
        for kind, name in ((FromLL, '/fromLL'), (SetDatum, '/datum'))
    ]
    diagnostics.expect('waypoints', OK, 'left to observer')
    tf_graph.wait(lambda: not servers(tf_graph))
    for service in theirs:
        tf_graph.node.destroy_service(service)
    diagnostics.expect('waypoints', OK, 'served')


def test_without_robot_localization_the_node_runs_and_says_what_to_install(graph, tmp_path):
    (tmp_path / 'robot_localization.py').write_text('raise ImportError')
    graph.prepend('PYTHONPATH', tmp_path)
    diagnostics = Diagnostics(graph)
    graph.start('lqlc_node', {'datum': list(DATUM)})
    diagnostics.expect('waypoints', OK, 'Install robot_localization')
    assert not servers(graph)
