# SPDX-License-Identifier: Apache-2.0
"""`heading.topic` over DDS: what reaches the engine, and the topic's diagnostics."""

import numpy as np
import pytest
import robot_messages as make
from heading_messages import (
    DGNSS,
    KUMAR_F9,
    KUMAR_M8,
    as_message,
    compass,
    heading_deg,
    quaternion_stamped,
    relposned,
    turned,
)
from message_packages import load_package
from node_rig import Diagnostics, Rig, pairs
from robot_rows import CAR, UNTURNED, chunks, serialised

from lqlc_ros.estimation.sources.heading.samples import HeadingSample
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.estimation.sources.wheels.samples import GyroSample, WheelSample
from lqlc_ros.formats.drivers.heading import IMU_TYPE
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.formats.drivers.vehicle import TF_TYPE
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import ERROR, NAV_SAT_FIX, OK, STALE, WARN

START_S = 2300 * WEEK_S + 180_000


@pytest.fixture
def start_node(start_node, tf_graph, message_packages):
    load_package(message_packages, 'ublox_msgs')
    return start_node


def connect(graph, kinds):
    """Offer these topics, and return a function that publishes on one."""
    publishers = {topic: graph.publisher(topic, kind) for topic, kind in kinds.items()}
    graph.wait(lambda: all(x.get_subscription_count() for x in publishers.values()))
    graph.spin(0.7)

    def publish(topic, message):
        publishers[topic].publish(serialised(message))

    return publish


def taken(fed, kind):
    return [item for _, item in fed if isinstance(item, kind)]


@pytest.mark.parametrize('kind', [DGNSS, KUMAR_F9, KUMAR_M8, BYTES_TYPE])
def test_relposned_comes_in_gps_time_and_in_order_with_the_epochs(tf_graph, start_node, fed, kind):
    """The second receiver's byte stream has measurements too, and is the first to send."""
    topic, version = '/second/ubx_stream', int(kind != KUMAR_M8)
    start_node({'heading.topic': topic})
    publish = connect(tf_graph, {'/ubx_stream': BYTES_TYPE, topic: kind})
    if kind == BYTES_TYPE:
        publish(topic, as_message(kind, chunks(CAR)[20]))
        Diagnostics(tf_graph).expect('heading', WARN, 'there is no NAV-RELPOSNED')
    for n in range(4):
        publish('/ubx_stream', as_message(BYTES_TYPE, chunks(CAR)[n]))
        tf_graph.wait(lambda: len(taken(fed, Epochs)) > n)  # noqa: B023
        data = relposned(180_000 + n, 100 * n + 5, version, carrSoln=2 if n < 3 else 1)
        publish(topic, as_message(kind, data))
    tf_graph.wait(lambda: len(taken(fed, HeadingSample)) == 4)
    assert [type(x) for x in taken(fed, Epochs | HeadingSample)] == [Epochs, HeadingSample] * 4
    samples = taken(fed, HeadingSample)
    assert [(x.stamp_ns, x.is_gps_time) for x in samples] == [((START_S + n) * 10**9, True) for n in range(4)]  # fmt: skip
    np.testing.assert_allclose(list(map(heading_deg, samples)), [5, 105, 205, np.nan], atol=0.005)
    status = Diagnostics(tf_graph).expect('heading', WARN, 'ambiguities are not fixed')
    assert pairs(status).items() >= {'topic': topic, 'type': kind}.items()


def test_the_rovers_own_stream_may_hold_the_heading(tf_graph, start_node, fed):
    start_node({'heading.topic': 'ubx_stream'})
    publish = connect(tf_graph, {'/ubx_stream': BYTES_TYPE})
    tf_graph.wait(lambda: tf_graph.node.count_subscribers('/ubx_stream') == 2)
    tf_graph.spin(0.5)
    publish('/ubx_stream', as_message(BYTES_TYPE, chunks(CAR)[0]))
    tf_graph.wait(lambda: taken(fed, Epochs))
    for n in (1, 2):
        publish('/ubx_stream', as_message(BYTES_TYPE, chunks(CAR)[n] + relposned(180_000 + n, n)))
    tf_graph.wait(lambda: len(taken(fed, Epochs | HeadingSample)) == 5)
    assert list(map(heading_deg, taken(fed, HeadingSample))) == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.parametrize('message', [compass, quaternion_stamped])
def test_an_orientation_and_static_tf_need_no_wheels(tf_graph, start_node, fed, message):
    from rclpy.qos import DurabilityPolicy

    mounting = turned(90, 0, 180)
    links = ('base_link', 'gps', (0.5, 0.0, 1.0), UNTURNED), ('base_link', 'imu', (0.0, 0.0, 0.0), mounting.as_quat())  # fmt: skip
    static = tf_graph.publisher('/tf_static', TF_TYPE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static.publish(serialised(make.static_tf(*links)))
    start_node({'heading.topic': 'imu', 'imu.topic': 'imu', 'publish_tf': True})
    sent = message(7, (turned(30) * mounting).as_quat(), 'imu')
    publish = connect(tf_graph, {'/imu': sent.__msgtype__})
    tf_graph.wait(lambda: taken(fed, Mounting))
    publish('/imu', sent)
    tf_graph.wait(lambda: taken(fed, HeadingSample))
    assert taken(fed, object) == [Mounting((0.5, 0.0, 1.0)), HeadingSample(7, pytest.approx(np.radians(30)))]  # fmt: skip
    assert all(
        tf_graph.node.count_publishers(f'/lqlc/{x}') for x in ('heading', 'vehicle/odometry')
    )
    diagnostics = Diagnostics(tf_graph)
    assert diagnostics.expect('odometry', OK).message == 'off'
    diagnostics.expect('heading', ERROR, 'no transform odom -> base_link on /tf, so')


def test_one_imu_gives_the_heading_and_the_yaw_rate(tf_graph, start_node, fed):
    start_node({'odometry.topic': 'odom', 'imu.topic': 'imu', 'heading.topic': '/imu', 'imu.mounting_deg': [180.0, 0.0, 30.0]})  # fmt: skip
    wheels = make.twist_stamped(8, 1.0, 0.0)
    publish = connect(tf_graph, {'/imu': IMU_TYPE, '/odom': wheels.__msgtype__})
    publish('/imu', compass(7, turned(40, 0, 180).as_quat(), 'imu', (1, 1, 0.01), rate_radps=0.5))
    tf_graph.spin(0.05)
    publish('/odom', wheels)
    tf_graph.wait(lambda: taken(fed, WheelSample))
    assert taken(fed, GyroSample | HeadingSample | WheelSample) == [
        GyroSample(7, pytest.approx(-0.5), 0.0),
        HeadingSample(7, pytest.approx(np.radians(10)), 0.01),
        WheelSample(8, 1.0, 0.0),
    ]
    assert tf_graph.node.count_subscribers('/imu') == 1


def test_each_state_of_the_topic_is_named(graph):
    refused = graph.start('lqlc_node', {'heading.topic': 'lqlc/heading'}, '-r', '__ns:=/other')
    rig = Rig(graph, {'heading.topic': 'imu', 'input.timeout_s': 100})
    assert refused.wait(60) == 2
    assert "heading.topic is this node's own output" in refused.output
    rig.expect('heading', WARN, 'waiting for /imu')
    assert rig.set('input.timeout_s', 0.5).successful
    rig.expect(
        'heading', ERROR, 'nothing publishes /imu. Start its driver, or correct heading.topic'
    )
    wrong = graph.publisher('/imu', NAV_SAT_FIX)
    rig.expect('heading', ERROR, '/imu has the type sensor_msgs/msg/NavSatFix')
    graph.node.destroy_publisher(wrong)
    imu = graph.publisher('/imu', IMU_TYPE)
    rig.expect('heading', ERROR, '/imu is silent')
    assert rig.set('input.timeout_s', 100.0).successful
    sent = [compass(7, UNTURNED, variances=(-1, 0, 0))]
    graph.node.create_timer(0.1, lambda: imu.publish(serialised(sent[-1])))
    rig.expect('heading', WARN, '/imu gives no heading: its messages hold no orientation')
    sent.append(compass(7, UNTURNED))
    assert rig.set('frame_id', 'base_link').successful  # so that no frame lacks a place
    rig.expect('heading', STALE, 'no pose')
    graph.publisher('/imu', IMU_TYPE)
    rig.expect('heading', WARN, '/imu has several publishers')
    assert rig.set('filter.enabled', False).successful
    rig.expect('heading', WARN, 'the filter is off')
