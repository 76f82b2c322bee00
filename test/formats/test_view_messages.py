# SPDX-License-Identifier: Apache-2.0
"""The path, the markers and the vehicle in bags, and the geometry behind the messages."""

from collections import defaultdict

import numpy as np
import pymap3d
import pytest
from helpers import ecef, solve
from pose_arrays import look_up, places_of, stamps_of, yaw_errors_rad
from robot_rows import START_NS, static_row, tf_row
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from lqlc_ros import Settings, read
from lqlc_ros.estimation.results import Use, VehiclePose
from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.messages.datum import Datum
from lqlc_ros.messages.frame_tree import FrameTree
from lqlc_ros.messages.moving_frames import Chain
from lqlc_ros.messages.trail import MAX_POINTS, Trail
from lqlc_ros.messages.vehicle import VehicleMessages
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.odometry import simulate_odometry

ORIGIN = (60.0, 10.0, 0.0)


def contents(bag):
    found = defaultdict(list)
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages():
            found[connection.topic].append(reader.deserialize(raw, connection.msgtype))
    return found


def points_m(points):
    return np.array([(x.x, x.y, x.z) for x in points])


def test_a_bag_shows_the_ellipse_the_satellites_and_the_path(lqlc, drive, tmp_path):
    assert lqlc('solve', drive.log, '--filtered', '-o', tmp_path / 'out.mcap').status == 0
    bag, signals = contents(tmp_path / 'out.mcap'), solve(read(drive.log)).signals
    track = bag['/lqlc/filtered/odometry']
    track_m = points_m(x.pose.pose.position for x in track)
    ellipse, rays = bag['/lqlc/markers'][-1].markers
    offsets_m = (points_m(ellipse.points) - track_m[-1])[:, :2]
    inverse = np.linalg.inv(track[-1].pose.covariance.reshape(6, 6)[:2, :2])
    assert chi2.cdf((offsets_m @ inverse * offsets_m).sum(axis=1), 2) == pytest.approx(0.95)
    assert offsets_m[:-1].mean(axis=0) == pytest.approx(0, abs=1e-6)

    used = signals.use[-1] == Use.USED
    ends_m = points_m(rays.points) - track_m[-1]
    azimuths_deg, elevations_deg, _ = pymap3d.enu2aer(*ends_m[1::2].T)
    ours, theirs = np.argsort(azimuths_deg), np.argsort(signals.azimuth_deg[-1, used])
    assert not ends_m[::2].any()
    assert azimuths_deg[ours] == pytest.approx(signals.azimuth_deg[-1, used][theirs], abs=0.01)
    assert elevations_deg[ours] == pytest.approx(signals.elevation_deg[-1, used][theirs], abs=0.01)
    shades = np.array([(1 + x.g - x.r) / 2 for x in rays.colors[::2]])
    assert shades[ours] == pytest.approx(signals.weight[-1, used][theirs], abs=0.03)

    path = bag['/lqlc/path'][-1]
    assert points_m(x.pose.position for x in path.poses) == pytest.approx(track_m)
    (followed,) = bag['/tf'][-1].transforms
    assert path.header.frame_id == rays.header.frame_id == followed.header.frame_id == 'map'
    assert '/lqlc/heading' not in bag


def test_a_bag_holds_the_vehicle_through_a_tunnel_and_its_paths_grow_linearly(lqlc, tmp_path):
    log, odometry = tmp_path / 'a.ubx', tmp_path / 'a.odometry.csv'
    assert lqlc('simulate', '--duration', 135, '--rate', 4, '--tunnel', '-o', log).status == 0
    flags = '--filtered', '--odometry', odometry, '-p', 'datum:=[22.3, 114.17, 10.0]'
    assert lqlc('solve', log, *flags, '-o', tmp_path / 'out.mcap').status == 0
    bag, true = contents(tmp_path / 'out.mcap'), simulate_odometry(Scenario(duration_s=135))
    poses, rows = bag['/lqlc/vehicle/odometry'][-2500:], slice(-2513, -13)
    assert np.diff(stamps_of(poses)) == pytest.approx(20e6, abs=1e6)
    assert np.array_equal(stamps_of(poses), stamps_of(bag['/lqlc/heading'][-2500:]))
    places_m, rotations = places_of(x.pose.pose for x in poses)
    true_m = np.transpose(pymap3d.ecef2enu(*true.base_ecef_m[rows].T, 22.3, 114.17, 10.0))
    assert np.hypot(*(places_m - true_m).T[:2]).max() < 10
    assert np.degrees(yaw_errors_rad(rotations, true.yaw_rad[rows])).max() < 3
    actions = [tuple(x.action for x in message.markers) for message in bag['/lqlc/markers']]
    assert actions[-60] == (0, 2)  # the ellipse stays in the tunnel, and the rays go
    assert actions[-1] == (0, 0)
    assert sum(len(x.poses) for x in bag['/lqlc/path']) < 100 * 135
    assert bag['/lqlc/path'][-1].header.stamp == bag['/lqlc/fix'][-1].header.stamp


def test_a_long_trail_is_bounded_and_keeps_its_shape_and_follows_the_datum():
    trail, along_m = Trail(message_type), np.arange(20_000.0)
    north_m = 100 * np.sin(along_m / 200)
    places_m = np.transpose(pymap3d.enu2ecef(along_m, north_m, 0 * along_m, *ORIGIN))
    for n, place_m in enumerate(places_m.tolist() + places_m[-1:].tolist() * 5000):
        trail.add(n, place_m)
    trail.message(Datum((0.0, 0.0, 0.0)), 'map')
    path = trail.message(Datum(ORIGIN), 'map')
    kept_m = points_m(x.pose.position for x in path.poses)
    assert len(kept_m) <= MAX_POINTS
    assert np.abs(np.interp(along_m, *kept_m.T[:2]) - north_m).max() < 1
    assert np.diff(kept_m[-150:-1, 0]) == pytest.approx(1, abs=1e-6)
    assert path.header.stamp.nanosec == 24_999


def test_far_from_the_datum_the_yaw_is_the_maps_and_the_heading_stays_true():
    there = 60.2, 11.0, 0.0
    pose = VehiclePose(1, ecef(there), np.eye(3), 0.5, 1e-4, True, 1.0, 0.0, 0.0, 0.1, 0.1)
    builder = VehicleMessages(message_type)
    built = dict(builder.build(pose, Datum(ORIGIN), Settings()))
    ahead = pymap3d.enu2ecef(np.cos(0.5), np.sin(0.5), 0, *there)
    places_m, rotations = places_of([built['vehicle/odometry'].pose.pose])
    east_m, north_m, _ = pymap3d.ecef2enu(*ahead, *ORIGIN) - places_m[0]
    assert yaw_errors_rad(rotations, np.arctan2(north_m, east_m)) < 1e-4
    assert yaw_errors_rad(rotations, 0.5) > 0.01
    assert built['heading'].orientation.z == pytest.approx(np.sin(0.25))
    guessed = dict(builder.build(pose._replace(has_heading=False), Datum(ORIGIN), Settings()))
    assert guessed.keys() == {'vehicle/odometry'}
    assert guessed['vehicle/odometry'].pose.covariance[35] > 3


def test_a_chain_of_moving_and_static_links_is_interpolated_and_survives_a_seek():
    rng, tree = np.random.default_rng(0), FrameTree()
    chain = Chain(tree, 'base_link', 'odom')
    offset_m, turn = rng.normal(size=3), Rotation.from_quat(rng.normal(size=4))
    tree.add(static_row(('body', 'base_link', offset_m, turn.as_quat()))[2])
    chain.trace()
    links = defaultdict(list)

    def add(link, time_ns):
        numbers = [getattr(link.transform.translation, axis) for axis in 'xyz']
        numbers += [getattr(link.transform.rotation, axis) for axis in 'xyzw']
        chain.add(time_ns, link.header.frame_id, link.child_frame_id, numbers)

    for n in range(20):
        assert (chain.newest_ns is None) == (n == 0)
        for parent, child, late_ns in (('foot', 'body', 0), ('/odom', 'foot', 10**7)):
            time_ns = START_NS + n * 10**8 + late_ns
            row = tf_row(time_ns, parent, child, rng.normal(size=3), rng.normal(size=4))
            links[child] += row[2].transforms
            add(links[child][-1], time_ns)
    stamps_ns = START_NS + rng.integers(10**8, 19 * 10**8, 50)
    (foot_m, foot), (body_m, body) = (look_up(links[x], stamps_ns) for x in ('foot', 'body'))
    places_m, rotations = zip(*map(chain.at, stamps_ns.tolist()), strict=True)
    assert places_m == pytest.approx(foot_m + foot.apply(body_m + body.apply(offset_m)))
    assert ((foot * body * turn).inv() * Rotation.from_quat(rotations)).magnitude().max() < 1e-9
    assert chain.newest_ns == START_NS + 19 * 10**8
    assert chain.at(chain.newest_ns + 1) is None
    for child in links:
        add(links[child][0], 5)
    assert chain.newest_ns == 5
    assert chain.at(5)
