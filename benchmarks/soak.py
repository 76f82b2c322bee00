# SPDX-License-Identifier: Apache-2.0
"""Feed the node a simulated day over DDS, across a week boundary. --write updates the docs."""

import argparse
import sys
import tempfile
import time
from array import array
from collections import deque
from pathlib import Path

import numpy as np
import pymap3d

from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.builder import TOPICS
from lqlc_ros.simulation.drive import Scenario, simulate
from scripts.doc_tables import publish
from scripts.ros_harness import Graph

IN_FLIGHT = 20
MAX_MEMORY_MB = 150.0
MAX_GROWTH_MB = 10.0


def soak(graph: Graph, hours: float) -> dict[str, float]:
    count = round(hours * 3600)
    truths: deque[list[float]] = deque()
    errors_m, memory_mb, answered = [], [], [0]

    def check(fix) -> None:  # noqa: ANN001
        east, north, _ = pymap3d.geodetic2enu(
            fix.latitude, fix.longitude, fix.altitude, *truths.popleft()
        )
        errors_m.append(np.hypot(east, north))

    def tally(_: object) -> None:
        answered[0] += 1

    for topic, kind in TOPICS.items():
        graph.listen(f'/lqlc/{topic}', kind, {'fix': tally, 'filtered/fix': check}.get(topic, id))
    stream = graph.publisher('/ubx_stream', BYTES_TYPE)
    node = graph.start('lqlc_node', {})
    graph.wait_for_node()
    start_s = time.monotonic()
    for index, (data, row) in enumerate(
        simulate(Scenario(duration_s=count, tow_s=WEEK_S - count // 2))
    ):
        truths.append([float(cell) for cell in row.split(',')[2:5]])
        stream.publish(stream.msg_type(data=array('B', data)))
        graph.wait(lambda: len(truths) < IN_FLIGHT)
        if index % (count // 48) == 0:
            memory_mb.append(node.usage()[1])
    graph.spin(10, lambda: not truths and answered[0] == count)
    return {
        'Epochs sent': count,
        'Epochs lost': count - min(answered[0], len(errors_m)),
        'Epochs with no filtered fix': np.isnan(errors_m).sum(),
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
    return int(bool(figures['Epochs lost'] or figures['Exit status'] or not flat))


if __name__ == '__main__':
    sys.exit(main())
