# SPDX-License-Identifier: Apache-2.0
"""What the node does with the inputs that arrive while it is solving an epoch."""

import time
from itertools import islice

import pytest

from benchmarks.robot import PARAMETERS, Robot, wheel_samples
from lqlc_ros.estimation.fusion.filter import Filter
from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.messages.parts import NAV_SAT_FIX, ODOMETRY
from lqlc_ros.simulation.drive import Scenario, simulate

SCENARIO = Scenario(duration_s=44, open_sky=True)
SLOW_S = 40  # this epoch is still being solved when the last three seconds arrive


@pytest.mark.parametrize('is_overloaded', [False, True])
def test_under_overload_samples_overtake_one_epoch_and_give_a_pose(
    graph, start_node, fed, monkeypatch, is_overloaded
):
    from lqlc_ros.ros.inputs.load import Load, Shed

    robot, wheels = Robot(graph, SCENARIO), wheel_samples(SCENARIO, 5)
    seconds = (data for data, _ in simulate(SCENARIO))
    fixes = graph.listen('/lqlc/filtered/fix', NAV_SAT_FIX)
    poses = graph.listen('/lqlc/vehicle/odometry', ODOMETRY)
    start_node(PARAMETERS)
    robot.wait_for_node()

    def send(epoch):
        robot.send_epoch(epoch)
        time.sleep(0.02)  # two topics have no other order
        for sample in islice(wheels, 5):
            robot.send_wheels(*sample)
        time.sleep(0.02)

    for count, epoch in enumerate(islice(seconds, SLOW_S), 1):
        send(epoch)
        graph.wait(lambda: len(fixes) == count)  # noqa: B023
    run, meanwhile = Filter.run, []

    def slow_run(*arguments, **options):
        monkeypatch.setattr(Filter, 'run', run)
        for epoch in seconds:
            send(epoch)
        time.sleep(0.5)
        fed.clear()
        block = run(*arguments, **options)
        meanwhile.extend(item for _, item in fed)
        return block

    monkeypatch.setattr(Filter, 'run', slow_run)
    if is_overloaded:
        monkeypatch.setattr(Load, 'judge_again', lambda x, *_: setattr(x, 'shed', Shed.SEARCHES))
    send(next(seconds))
    graph.wait(lambda: len(fixes) == 44 and header_stamp_ns(poses[-1]) > robot.start_ns + 43.8e9)

    assert all(isinstance(x, WheelSample) for x in meanwhile)
    overtaking = {(x.stamp_ns - robot.start_ns) // 10**9 for x in meanwhile}
    assert overtaking == ({SLOW_S, SLOW_S + 1} if is_overloaded else set())
    stamps_ns = [header_stamp_ns(x) for x in poses]
    assert stamps_ns == sorted(set(stamps_ns))
    assert not meanwhile or meanwhile[-1].stamp_ns in stamps_ns
    assert sum(isinstance(item, Epochs) for _, item in fed) == 3
