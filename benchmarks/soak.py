# SPDX-License-Identifier: Apache-2.0
"""Feed the node a simulated day over DDS, with every sensor. --write updates the docs."""

import argparse
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from benchmarks.robot import IMU_PARAMETERS, PARAMETERS, Fixes, Robot, imu_samples, wheel_samples
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.frame_tree import from_yaw
from lqlc_ros.messages.parts import set_time
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate
from scripts.doc_tables import publish
from scripts.ros_harness import Graph

IN_FLIGHT = 20
MAX_MEMORY_MB = 150.0
MAX_GROWTH_MB = 10.0
WHEELS_HZ, IMU_HZ, POSES_HZ = 5, 25, 2
COMPASS_SIGMA_DEG = 0.5
# From and until, in seconds of every `CYCLE_S`: each input by itself, and then all at once.
CYCLE_S = 900
OUTAGES_S = {
    'receiver': ((150, 180), (700, 760)),
    'base': ((280, 380), (700, 760)),
    'heading': ((400, 430), (700, 760)),
    'imu': ((450, 480), (700, 760)),
    'wheels': ((520, 580), (700, 760)),
}
SECOND_BASE_ENU_M = (2500.0, -1500.0, -10.0)


def is_out(name: str, second: int) -> bool:
    return any(start <= second % CYCLE_S < end for start, end in OUTAGES_S[name])


def corrections(scenario: Scenario, change_s: int) -> Iterator[bytes]:
    """Yield each second's RTCM, from one station and then from another."""
    first, second = simulate_base(scenario), simulate_base(scenario, SECOND_BASE_ENU_M, station=2)
    yield from (data for data, _ in islice(zip(first, second, strict=False), change_s))
    yield from second


class Compass:
    """A heading sensor, which gives the true heading with some noise."""

    def __init__(self, graph: Graph) -> None:
        self.publisher = graph.publisher('/compass', 'geometry_msgs/msg/QuaternionStamped')
        self._message, self._rng = self.publisher.msg_type(), np.random.default_rng(0)

    def send(self, stamp_ns: int, heading_deg: float) -> None:
        turn = self._message.quaternion
        measured_deg = self._rng.normal(heading_deg, COMPASS_SIGMA_DEG)
        turn.x, turn.y, turn.z, turn.w = from_yaw(np.radians(90 - measured_deg))
        set_time(self._message.header.stamp, stamp_ns)
        self.publisher.publish(self._message)


def soak(graph: Graph, hours: float) -> dict[str, float]:
    count = round(hours * 3600)
    scenario = Scenario(duration_s=count, tow_s=WEEK_S - count // 2, imu_rate_hz=IMU_HZ)
    truths: deque[list[float]] = deque()
    fixes, counts = Fixes(graph, lambda _: truths.popleft()), Counter[str]()
    for topic, kind in (TOPICS | VEHICLE_TOPICS).items():  # only counted, which is quick
        graph.listen(f'/lqlc/{topic}', kind, lambda _, x=topic: counts.update([x]), raw=True)
    robot, compass = Robot(graph, scenario, has_imu=True), Compass(graph)
    own = {'heading.topic': '/compass', 'pose_rate_hz': POSES_HZ, 'input.max_lag_s': 60}
    node = graph.start('lqlc_node', PARAMETERS | IMU_PARAMETERS | own)
    graph.wait(compass.publisher.get_subscription_count)
    robot.wait_for_node()
    start_s, sent, memory_mb = time.monotonic(), 0, []
    wheels, felt = wheel_samples(scenario, WHEELS_HZ), imu_samples(scenario)
    seconds = zip(simulate(scenario), corrections(scenario, count // 4 + 7), strict=True)
    for second, ((data, row), rtcm) in enumerate(seconds):
        *truth, heading_deg = map(float, row.split(',')[2:6])
        if not is_out('base', second):
            robot.send_corrections(rtcm)
        if not is_out('heading', second):
            compass.send(robot.start_ns + second * 10**9, heading_deg)
        if not is_out('receiver', second):
            truths.append(truth)
            robot.send_epoch(data)
            sent += 1
        for sample in islice(wheels, WHEELS_HZ):
            if not is_out('wheels', second):
                robot.send_wheels(*sample)
            for values in islice(felt, IMU_HZ // WHEELS_HZ):
                if not is_out('imu', second):
                    robot.send_imu(*values)
        graph.wait(lambda: sent - fixes.count < IN_FLIGHT)  # noqa: B023
        if second % (count // 48) == 0:
            memory_mb.append(node.usage()[1])
    graph.spin(10, lambda: min(fixes.count, counts['fix']) == sent)
    errors_m, is_wrong = np.array(fixes.errors_m), fixes.is_wrong
    return {
        'Epochs sent': sent,
        'Epochs lost': sent - min(fixes.count, counts['fix']),
        'Epochs with no filtered fix': np.isnan(errors_m).sum(),
        'Epochs fixed': sum(fixes.is_fixed),
        'Wrong fixes': is_wrong.sum(),
        'Most wrong fixes in a row': max((sum(x) for _, x in groupby(is_wrong)), default=0),
        'Poses': counts['vehicle/odometry'],
        'Largest filtered horizontal error (m)': np.nanmax(errors_m),
        'Memory after a tenth of the run (MB)': memory_mb[5],
        'Peak memory (MB)': max(memory_mb),
        'Wall time (s)': time.monotonic() - start_s,
        'Exit status': node.stop(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--hours', type=float, default=24.0)
    parser.add_argument('--write', action='store_true')
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as folder, Graph(Path(folder)) as graph:
        figures = soak(graph, hours)
    publish(
        'soak',
        [
            [f'{hours:g} simulated hours', ''],
            *((k, f'{round(v, 1):g}') for k, v in figures.items()),
        ],
    )
    peak_mb = figures['Peak memory (MB)']
    flat = peak_mb < min(
        MAX_MEMORY_MB, figures['Memory after a tenth of the run (MB)'] + MAX_GROWTH_MB
    )
    is_held = figures['Most wrong fixes in a row'] > 1
    return int(bool(figures['Epochs lost'] or figures['Exit status'] or is_held or not flat))


if __name__ == '__main__':
    sys.exit(main())
