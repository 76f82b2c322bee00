# SPDX-License-Identifier: Apache-2.0
"""Subscriptions that leave the executor asleep."""

import time

from lqlc_ros.formats.drivers.ublox import BYTES_TYPE


def test_messages_wait_unannounced_until_they_are_wanted(graph):
    from lqlc_ros.ros.common.subscriptions import Subscriptions

    wanted, calls = [], []
    gated = Subscriptions(graph.node, lambda: calls.append(1), only_if=lambda: bool(wanted))
    gated.follow({'/busy': BYTES_TYPE})
    heard, publisher = graph.listen('/busy', BYTES_TYPE), graph.publisher('/busy', BYTES_TYPE)
    graph.wait(lambda: publisher.get_subscription_count() == 2)
    for n in range(3):
        publisher.publish(publisher.msg_type(data=[n]))
    graph.wait(lambda: len(heard) == 3)
    assert not calls
    wanted.append(True)
    graph.wait(lambda: calls)
    assert [x.message.data[0] for x in gated.drain()] == [0, 1, 2]


def test_a_nap_ends_once_and_does_not_begin_if_its_time_has_passed(graph):
    from lqlc_ros.ros.common.gate import Nap

    graph.node.every, ends = graph.node.create_timer, []
    nap = Nap(graph.node, lambda: ends.append(1))
    nap.start(time.time_ns() - 10**9, 0.04)
    assert nap.is_over()
    nap.start(time.time_ns() + 10**9, 0.04)  # as after the clock was set back
    assert not nap.is_over()
    graph.wait(nap.is_over)
    graph.spin(0.2)
    assert ends == [1]
