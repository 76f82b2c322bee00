# SPDX-License-Identifier: Apache-2.0
"""Hold the node to a share of one core, in place of a small computer. --write updates the docs.

It is stopped and continued by signals, while a simulated car with a base, wheels and an IMU drives.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks.robot import DRIVE, Fixes, LiveDrive
from lqlc_ros.formats.drivers.ublox import header_stamp_ns
from lqlc_ros.messages.parts import DIAGNOSTIC_ARRAY, ODOMETRY
from scripts.doc_tables import publish
from scripts.ros_harness import Graph, Program

PERIOD_S = 0.05
OLDEST_POSE_S = 0.3


def _stop_and_go(pid: int, share: float) -> None:
    while True:
        os.kill(pid, signal.SIGCONT)
        started_s = time.perf_counter()
        time.sleep(share * PERIOD_S)
        os.kill(pid, signal.SIGSTOP)
        time.sleep((time.perf_counter() - started_s) * (1 / share - 1))


@contextmanager
def held_to(node: Program, share: float) -> Iterator[None]:
    """Let all threads of a program share a part of one core."""
    for thread in Path(f'/proc/{node.pid}/task').iterdir():
        os.sched_setaffinity(int(thread.name), {max(os.sched_getaffinity(0))})
    timer = get_context('spawn').Process(target=_stop_and_go, args=(node.pid, share), daemon=True)
    timer.start()
    try:
        yield
    finally:
        timer.kill()
        timer.join()
        node.send_signal(signal.SIGCONT)


def held_drive(graph: Graph, share: float, duration_s: float) -> dict[str, float]:
    scenario = replace(DRIVE, duration_s=duration_s, rate_hz=5)
    drive = LiveDrive(graph, scenario, has_imu=True)
    fixes, stamps_ns, ages_s, warnings = Fixes(graph, drive.truth_at), [], [], []

    def take_pose(message: object) -> None:
        # The pose that a user holds is at its oldest just as the next one comes.
        stamps_ns.append(header_stamp_ns(message))
        ages_s.append(drive.age_s(stamps_ns[-2:][0]))

    def take_diagnostics(message: object) -> None:
        warnings.extend('overloaded' in x.message for x in message.status if 'timing' in x.name)

    graph.listen('/lqlc/vehicle/odometry', ODOMETRY, take_pose)
    graph.listen('/diagnostics', DIAGNOSTIC_ARRAY, take_diagnostics)
    node = graph.start('lqlc_node', drive.parameters)
    drive.robot.wait_for_node()
    with held_to(node, share):
        graph.spin(3.0)
        cpu_s, warnings[:] = node.usage()[0], []
        drive.play()
        ages_s.append(drive.age_s(stamps_ns[-1]))
        cpu_s = node.usage()[0] - cpu_s
    graph.spin(1.0)
    return {
        'CPU (% of a core)': 100 * cpu_s / duration_s,
        'Poses per second': len(stamps_ns) / duration_s,
        "The pose's age as the next comes, median (ms)": 1e3 * np.median(ages_s),
        'The same, oldest (ms)': 1e3 * max(ages_s),
        'Epochs sent': len(drive.epochs_s),
        'Epochs solved': len(fixes.errors_m),
        'Epochs fixed': sum(fixes.is_fixed),
        'Wrong fixes': fixes.is_wrong.sum(),
        'Diagnostics that say `overloaded` (%)': 100 * np.mean(warnings),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--minutes', type=float, default=10.0)
    parser.add_argument('--share', type=float, default=0.2)
    parser.add_argument('--write', action='store_true')
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Graph(Path(folder)) as graph:
        figures = held_drive(graph, args.share, 60 * args.minutes)
    heading = f'{args.minutes:g} minutes on {100 * args.share:g} % of a core', ''
    publish('small computer', [heading, *((k, f'{x:.0f}') for k, x in figures.items())])
    return int(figures['Wrong fixes'] or figures['The same, oldest (ms)'] > 1e3 * OLDEST_POSE_S)


if __name__ == '__main__':
    sys.exit(main())
