# SPDX-License-Identifier: Apache-2.0
"""Time the live path beside pyubx2, and the node over DDS. --write updates the docs.

Name parts to run only those: live, dds, robot.
"""

import statistics
import subprocess
import time
from array import array
from collections.abc import Callable, Container
from pathlib import Path

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks.data_sets import DATA, ROOT
from benchmarks.robot import DRIVE, LiveDrive
from benchmarks.speed import REPEATS, run_parts
from lqlc_ros import Engine, read
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE, header_stamp_ns
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.ubx.frames import RAWX, frame
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.messages.builder import TOPICS, MessageBuilder
from lqlc_ros.messages.vehicle import VEHICLE_TOPICS
from lqlc_ros.messages.views import VIEW_TOPICS
from scripts.doc_tables import publish
from scripts.ros_harness import Graph

LIVE_LOG = DATA / 'ubx-hk-f9p-2025' / 'walk_20251027_0204.ubx'
EARLIER = 'cf18d7b'  # the release against which the node's targets are set
ROBOT_REPEATS = 3


def live(_: Path) -> None:
    from pyubx2 import UBXReader

    from lqlc_ros.ros.common.base import message_type

    payloads = [p for chunk in timed_chunks(LIVE_LOG) for kind, p in chunk.frames if kind == RAWX]
    messages = [frame(RAWX, payload) for payload in payloads]
    times_s: dict[str, list[float]] = {'all': [], 'fix': [], 'pyubx2': []}

    def path(wanted: Container[str]) -> Callable[[bytes], object]:
        engine, decoder = Engine(filtered='filtered/fix' in wanted), UbxDecoder()
        engine.load(read(LIVE_LOG))
        builder = MessageBuilder(message_type, engine.settings)
        return lambda data: [
            list(builder.build(x, 0, 0, wanted)) for x in engine.solve(decoder.feed(data))
        ]

    for _ in range(REPEATS):
        # They take turns on each message, so that a change in the machine's speed hits all alike.
        works = path(TOPICS), path(['fix']), UBXReader.parse
        for message in messages:
            for work, taken_s in zip(works, times_s.values(), strict=True):
                start_s = time.perf_counter()
                work(message)
                taken_s.append(time.perf_counter() - start_s)
    signals = statistics.median(payload[11] for payload in payloads)
    labels = ('Filter and all seven messages', '`~/fix` alone, filter off', 'pyubx2, parsing only')
    medians_s = [statistics.median(values) for values in times_s.values()]
    rows = [
        [label, f'{value_s * 1e3:.2f}', f'{value_s / medians_s[-1]:.2f}']
        for label, value_s in zip(labels, medians_s, strict=True)
    ]
    publish('live', [[f'RAWX of {signals:g} signals', 'Median (ms)', 'Ratio'], *rows])


def dds(folder: Path) -> None:
    rows = [['Subscribed, at 20 Hz', 'Median (ms)', '99th percentile (ms)', 'CPU (% of a core)', 'Memory (MB)']]  # fmt: skip  # noqa: E501
    chunks = [chunk.data for chunk in timed_chunks(LIVE_LOG) if chunk.tow_s is not None] * 4
    for label, topics in (('`~/fix`', ['fix']), ('All topics', list(TOPICS))):
        with Graph(folder) as graph:
            arrived_s, sent_s = [], []
            note = lambda _: arrived_s.append(time.perf_counter())  # noqa: B023, E731
            for topic in topics:
                graph.listen(f'/lqlc/{topic}', TOPICS[topic], note if topic == 'fix' else id)
            stream = graph.publisher('/ubx_stream', BYTES_TYPE)
            node = graph.start('lqlc_node', {'cache.enabled': False, 'nav_files': [str(LIVE_LOG)]})
            graph.wait_for_node()
            start_s, cpu_s = time.perf_counter(), node.usage()[0]
            for index, data in enumerate(chunks, 1):
                message = stream.msg_type(data=array('B', data))
                sent_s.append(time.perf_counter())
                stream.publish(message)
                graph.spin(start_s + index / 20 - time.perf_counter())
            load_share = (node.usage()[0] - cpu_s) / (time.perf_counter() - start_s)
            graph.wait(lambda: len(arrived_s) == len(sent_s))  # noqa: B023
            latency_ms = np.percentile(np.subtract(arrived_s, sent_s), [50, 99]) * 1e3
            figures = (*latency_ms, 100 * load_share)
            rows.append([label, *(f'{x:.1f}' for x in figures), f'{node.usage()[1]:.0f}'])
    publish('dds', rows)


def drive_robot(graph: Graph, topics: dict[str, str], has_imu: bool) -> np.ndarray:
    """Play `DRIVE`, and give the fix's and the pose's latencies, the CPU and the memory."""
    drive = LiveDrive(graph, DRIVE, has_imu=has_imu)
    fixes_s, poses_s = [], []
    sinks = {
        'filtered/fix': lambda _: fixes_s.append(time.perf_counter()),
        'vehicle/odometry': lambda x: poses_s.append(drive.age_s(header_stamp_ns(x))),
    }
    for topic, kind in topics.items():
        graph.listen(f'/lqlc/{topic}', kind, sinks.get(topic, id), raw=topic != 'vehicle/odometry')
    node = graph.start('lqlc_node', drive.parameters)
    drive.robot.wait_for_node()
    cpu_s = node.usage()[0]
    drive.play()
    load_share = (node.usage()[0] - cpu_s) / (time.perf_counter() - drive.started_s)
    graph.wait(lambda: len(fixes_s) == len(drive.epochs_s))
    latencies_s = np.percentile(np.subtract(fixes_s, drive.epochs_s), [50, 99])
    latencies_s = np.append(latencies_s, np.percentile(poses_s, [50, 99]))
    return np.array([*latencies_s * 1e3, 100 * load_share, node.usage()[1]])


def robot(folder: Path) -> None:
    """Take turns with the `EARLIER` release, so that the machine's moods hit both alike."""
    archive = subprocess.run(['git', 'archive', EARLIER], cwd=ROOT, check=True, capture_output=True)
    (earlier := folder / EARLIER).mkdir()
    subprocess.run(['tar', '-x', '-C', earlier], input=archive.stdout, check=True)
    usual = {topic: TOPICS[topic] for topic in ('fix', 'filtered/fix')} | VEHICLE_TOPICS
    cases = {
        f'Release {EARLIER}': (earlier, usual, False),
        'RTK and wheels': (ROOT, usual, False),
        'With an IMU too': (ROOT, usual, True),
        'RTK and wheels, every topic read': (ROOT, TOPICS | usual | VIEW_TOPICS, False),
    }
    runs: dict[str, list[np.ndarray]] = {label: [] for label in cases}
    for _ in range(ROBOT_REPEATS):
        for label, (tree, *case) in cases.items():
            with Graph(folder, tree) as graph:
                runs[label].append(drive_robot(graph, *case))
    rows = [['Node', 'Filtered fix (ms)', 'Pose (ms)', 'CPU (%)', 'Memory (MB)']]
    for label, figures in runs.items():
        cells = '{:.1f} / {:.1f};{:.1f} / {:.1f};{:.1f};{:.0f}'.format(*np.median(figures, axis=0))
        rows.append([label, *cells.split(';')])
    publish('robot', rows)


if __name__ == '__main__':
    run_parts({'live': live, 'dds': dds, 'robot': robot})
