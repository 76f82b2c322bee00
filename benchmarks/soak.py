# SPDX-License-Identifier: Apache-2.0
"""Feed the node a simulated day over DDS, with a base and odometry. --write updates the docs."""

import argparse
import re
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

import numpy as np
import pymap3d

from benchmarks.robot import PARAMETERS, Robot, wheel_samples
from lqlc_ros.evaluation.metrics import WRONG_FIX_M
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.simulation.base import simulate_base
from lqlc_ros.simulation.drive import Scenario, simulate
from scripts.doc_tables import publish
from scripts.ros_harness import Graph

IN_FLIGHT = 20
MAX_MEMORY_MB = 150.0
MAX_GROWTH_MB = 10.0
WHEELS_HZ = 5
# From and until, in seconds of every `CYCLE_S`: each input by itself, and then all at once.
CYCLE_S = 900
OUTAGES_S = {
    'receiver': ((150, 180), (700, 760)),
    'base': ((280, 380), (700, 760)),
    'wheels': ((520, 580), (700, 760)),
}
SECOND_BASE_ENU_M = (2500.0, -1500.0, -10.0)
_FIXED = re.compile(rb'filtered_mode\0.{4,7}fixed\0', re.DOTALL)  # in a serialised `~/epoch`


def is_out(name: str, second: int) -> bool:
    return any(start <= second % CYCLE_S < end for start, end in OUTAGES_S[name])


def corrections(scenario: Scenario, change_s: int) -> Iterator[bytes]:
    """Yield each second's RTCM, from one station and then from another."""
    first, second = simulate_base(scenario), simulate_base(scenario, SECOND_BASE_ENU_M, station=2)
    yield from (data for data, _ in islice(zip(first, second, strict=False), change_s))
    yield from second


class Tally:
    """What comes back. Most topics are only counted, which keeps this side quick."""

    def __init__(self, graph: Graph) -> None:
        self.truths: deque[list[float]] = deque()
        self.errors_m: list[float] = []
        self.is_fixed: list[bool] = []
        self.counts = dict.fromkeys({**TOPICS, **VEHICLE_TOPICS}, 0)
        for topic, kind in {**TOPICS, **VEHICLE_TOPICS}.items():
            sink = lambda message, topic=topic: self._take(topic, message)  # noqa: E731
            graph.listen(f'/lqlc/{topic}', kind, sink, raw=topic != 'filtered/fix')

    @property
    def epochs(self) -> int:
        return min(self.counts[topic] for topic in ('fix', 'filtered/fix', 'epoch'))

    def _take(self, topic: str, message) -> None:  # noqa: ANN001
        self.counts[topic] += 1
        if topic == 'epoch':
            self.is_fixed.append(bool(_FIXED.search(message)))
        elif topic == 'filtered/fix':
            place = message.latitude, message.longitude, message.altitude
            east, north, _ = pymap3d.geodetic2enu(*place, *self.truths.popleft())
            self.errors_m.append(np.hypot(east, north))


def soak(graph: Graph, hours: float) -> dict[str, float]:
    count = round(hours * 3600)
    scenario = Scenario(duration_s=count, tow_s=WEEK_S - count // 2)
    tally, robot = Tally(graph), Robot(graph, scenario)
    node = graph.start('lqlc_node', {**PARAMETERS, 'input.max_lag_s': 60})
    robot.wait_for_node()
    start_s, sent, memory_mb = time.monotonic(), 0, []
    wheels = wheel_samples(scenario, WHEELS_HZ)
    seconds = zip(simulate(scenario), corrections(scenario, count // 4 + 7), strict=True)
    for second, ((data, row), rtcm) in enumerate(seconds):
        if not is_out('base', second):
            robot.send_corrections(rtcm)
        if not is_out('receiver', second):
            tally.truths.append([float(cell) for cell in row.split(',')[2:5]])
            robot.send_epoch(data)
            sent += 1
        for sample in islice(wheels, WHEELS_HZ):
            if not is_out('wheels', second):
                robot.send_wheels(*sample)
        graph.wait(lambda: sent - tally.epochs < IN_FLIGHT)  # noqa: B023
        if second % (count // 48) == 0:
            memory_mb.append(node.usage()[1])
    graph.spin(10, lambda: tally.epochs == sent)
    errors_m, is_fixed = (np.array(x[: tally.epochs]) for x in (tally.errors_m, tally.is_fixed))
    is_wrong = is_fixed & (errors_m > WRONG_FIX_M)
    return {
        'Epochs sent': sent,
        'Epochs lost': sent - tally.epochs,
        'Epochs with no filtered fix': np.isnan(errors_m).sum(),
        'Epochs fixed': is_fixed.sum(),
        'Wrong fixes': is_wrong.sum(),
        'Most wrong fixes in a row': max((sum(x) for _, x in groupby(is_wrong)), default=0),
        'Poses': tally.counts['vehicle/odometry'],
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
