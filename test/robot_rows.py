# SPDX-License-Identifier: Apache-2.0
"""A simulated robot's topics as rows of topic, time and message, and its truth."""

from functools import cache

import numpy as np
import robot_messages as make
from scipy.spatial.transform import Rotation

from lqlc_ros.formats.bags.definitions import known_types
from lqlc_ros.formats.bags.writer import message_type
from lqlc_ros.formats.drivers.ublox import DGNSS, rawx_message
from lqlc_ros.formats.ubx.frames import RAWX, FrameScanner
from lqlc_ros.gnss.frames import from_llh, to_enu
from lqlc_ros.messages.parts import make_header
from lqlc_ros.simulation.drive import Scenario, simulate
from lqlc_ros.simulation.imu import imu_samples, simulate_imu
from lqlc_ros.simulation.odometry import RATE_HZ, simulate_odometry

START_NS = 1_000_000 * 10**9
LATE_NS = 80_000_000
RAWX_TOPIC = '/ubx_rxm_rawx'
UNTURNED = (0.0, 0.0, 0.0, 1.0)
VARIANCES = (1e-4, 1e-4, 0, 0, 0, 4e-6)
CAR = Scenario(duration_s=60, open_sky=True)
ROBOT = Scenario(duration_s=60, open_sky=True, robot=True)
MOWER = Scenario(
    duration_s=45,
    open_sky=True,
    slope=True,
    imu_rate_hz=200,
    imu_position_m=(0.2, 0.1, 0.15),
    imu_mounting_deg=(180.0, 0.0, 90.0),
)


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


def imu_rows(scenario):
    samples = imu_samples(simulate_imu(scenario), START_NS)
    return [
        ('/imu', x[0], make.imu(x[0], x.rate_radps, 'imu', force=x.force_mps2)) for x in samples
    ]


def imu_link(scenario):
    turn = Rotation.from_euler('xyz', scenario.imu_mounting_deg, degrees=True)
    return 'base_link', 'imu', scenario.imu_position_m, turn.as_quat()


def static_row(*links):
    return '/tf_static', START_NS - 1, make.static_tf(*links)


def antenna(scenario):
    return 'base_link', 'gps', scenario.lever_arm_m, UNTURNED
