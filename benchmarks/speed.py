# SPDX-License-Identifier: Apache-2.0
"""Time lqlc beside RTKLIB, the paper's loop and pyubx2. --write updates the docs.

Name parts to run only those: process, smoother, solver, live, dds.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Callable, Container
from pathlib import Path

from lqlc_ros.estimation.results import Use
from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks.data_sets import DATA, SETS, convbin_command, engine_for, load, rtklib_command
from lqlc_ros import Engine, Settings, read
from lqlc_ros.estimation.clocks import CLOCK_OF_SAT
from lqlc_ros.estimation.solver import fit
from lqlc_ros.formats.drivers.ublox import BYTES_TYPE
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.formats.ubx.frames import RAWX, frame
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.satellites import SYSTEM_LETTERS, sat_id
from lqlc_ros.gnss.signals import carriers_hz
from lqlc_ros.messages.builder import TOPICS, MessageBuilder
from scripts.doc_tables import publish
from scripts.ros_harness import Graph

LQLC = [sys.executable, '-m', 'lqlc_ros']
REPEATS = 7
LIVE_LOG = DATA / 'ubx-hk-f9p-2025' / 'walk_20251027_0204.ubx'


def run(*commands: list) -> tuple[float, float]:
    """Give the wall time of some commands, and the peak resident megabytes of the last."""
    start_s = time.perf_counter()
    for command in commands:
        # GNU time forks from a small process; our own size would count otherwise.
        result = subprocess.run(['time', '-f', '\n%M', *command], check=True, capture_output=True)
    return time.perf_counter() - start_s, int(result.stderr.split()[-1]) / 1e3


def upsample(source: Path, target: Path) -> None:
    """Make a 10 Hz file of a 1 Hz one, carrying ranges and phases along their Doppler."""
    header, *epochs = source.read_text().split('\n>')
    with target.open('w') as file:
        file.write(header + '\n')
        for epoch in epochs:
            first, *rows = epoch.splitlines()
            for step_s in np.arange(10) / 10:
                file.write(f'>{first[:17]}{float(first[17:28]) + step_s:11.7f}{first[28:]}\n')
                file.writelines(advance(row, step_s) + '\n' for row in rows)


def advance(row: str, step_s: float) -> str:
    system = max(SYSTEM_LETTERS.find(row[0]), 0)
    for start, carrier_hz in zip((3, 67), carriers_hz(sat_id(system, 1))[:2], strict=True):
        cycles = float(row[start + 32 : start + 46].strip() or 0) * step_s
        for at, change in ((start, cycles * LIGHT_MPS / carrier_hz), (start + 16, cycles)):
            if row[at : at + 14].strip():
                row = f'{row[:at]}{float(row[at : at + 14]) - change:14.3f}{row[at + 14 :]}'
    return row


def whole_process(folder: Path) -> None:
    static, out = SETS['Static F9P'], ['-o', folder / 'out.csv']
    upsample(static.observations, folder / 'long.obs')
    subprocess.run([*LQLC, 'simulate', '--duration', '7200', '-o', folder / 'long.ubx'], check=True)
    cases = {}
    for label, path in (
        ('Static F9P RINEX, 986 epochs', static.observations),
        ('Static F9P at 10 Hz, 9860 epochs', folder / 'long.obs'),
    ):
        ours = [*LQLC, 'solve', path, *static.navigation, *out]
        cases[label] = ours, [rtklib_command(path, static.navigation, folder)]
        if path == static.observations:
            for flag in ('--filtered', '--smoothed'):
                cases[f'With `{flag}`'] = [*ours, flag], cases[label][1]
    for label, path in (
        ('F9P UBX log, 186 epochs', DATA / 'ubx-hk-f9p-2025' / 'blockz_20250916.ubx'),
        ('Cold-start UBX log, 582 epochs', DATA / 'ubx-coldstart' / 'coldstart.ubx'),
        ('Simulated UBX log, 7200 epochs', folder / 'long.ubx'),
    ):
        solve = rtklib_command(folder / 'log.obs', [folder / 'log.nav'], folder)
        cases[label] = [*LQLC, 'solve', path, *out], [convbin_command(path, folder), solve]
    rows = [['Input', '`lqlc solve` (s)', 'RTKLIB (s)', 'Ratio', 'Peak memory (MB)']]
    for label, (ours, theirs) in cases.items():
        runs = [(*run(ours), run(*theirs)[0]) for _ in range(REPEATS)]
        ours_s, memory_mb, theirs_s = np.median(runs, axis=0)
        cells = f'{ours_s:.2f}', f'{theirs_s:.2f}', f'{ours_s / theirs_s:.2f}', f'{memory_mb:.0f}'
        rows.append([label, *cells])
    publish('process', rows)


def smoother(folder: Path) -> None:
    rows = [['`--smoothed`', 'Epochs', 'Time (s)', 'Per epoch (ms)', 'Peak memory (MB)']]
    inputs = {}
    for hours in (1, 10):
        log = folder / f'{hours}.ubx'
        subprocess.run([*LQLC, 'simulate', '--duration', f'{hours * 3600}', '-o', log], check=True)
        inputs[f'Simulated, {hours} h at 1 Hz, one band'] = [log]
    upsample(SETS['Static F9P'].observations, folder / 'long.obs')
    inputs['Static F9P at 10 Hz, two bands'] = [folder / 'long.obs', *SETS['Static F9P'].navigation]
    for label, paths in inputs.items():
        time_s, memory_mb = run([*LQLC, 'solve', *paths, '--smoothed', '-o', folder / 'out.csv'])
        count = len((folder / 'out.csv').read_text().splitlines()) - 1
        rows.append(
            [label, count, f'{time_s:.0f}', f'{1e3 * time_s / count:.2f}', f'{memory_mb:.0f}']
        )
    publish('smoother', rows)


def paper_loop(geometry: np.ndarray, ranges_m: np.ndarray, scales_m: np.ndarray) -> int:
    """Run Algorithm 1 as written, to 1 mm, and count its iterations."""
    weight, state = np.ones(len(ranges_m)), np.full(geometry.shape[1], np.inf)
    for iteration in range(1, 10_000):  # noqa: B007
        weighted = geometry.T * weight
        previous, state = state, np.linalg.solve(weighted @ geometry, weighted @ ranges_m)
        if np.linalg.norm(state - previous) < 1e-3:
            break
        r = (ranges_m - geometry @ state) / scales_m + 1e-12
        weight = np.tanh(r / 2) / (scales_m**2 * r)
    return iteration


def median_time_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(REPEATS):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s)


def solver(_: Path) -> None:
    rows = [
        ['Set', 'Batched (µs)', "Paper's loop (µs)", 'Times faster', 'Iterations', "Paper's loop's"]
    ]
    for name in ('Static F9P', 'TST F9P', 'Berlin'):
        block = next(engine_for(name, Settings()).solve([load(name)[0]]))
        signals = block.signals._make(values[block.fix.has_fix] for values in block.signals)
        order = np.argsort(signals.use != Use.USED, axis=1, kind='stable')[
            :, : block.fix.n_used.max()
        ]
        signals = signals._make(x[np.arange(len(order))[:, None], order] for x in signals)
        used = signals.use == Use.USED
        geometry = np.concatenate(
            [-signals.direction, np.eye(4)[CLOCK_OF_SAT[signals.sat]]], axis=2
        )
        design = np.nan_to_num(geometry / signals.scale_m[..., None])
        values = np.nan_to_num(signals.residual_m / signals.scale_m)
        singles = [
            (g[kept][:, g[kept].any(axis=0)], r[kept], s[kept])
            for g, r, s, kept in zip(
                geometry, signals.residual_m, signals.scale_m, used, strict=True
            )
        ]
        ours_s = median_time_s(lambda: fit(design, values)) / len(used)  # noqa: B023
        loop_s = median_time_s(lambda: [paper_loop(*x) for x in singles]) / len(used)  # noqa: B023
        counts = (
            np.median(fit(design, values).iterations),
            np.median([paper_loop(*x) for x in singles]),
        )
        times = f'{ours_s * 1e6:.1f}', f'{loop_s * 1e6:.0f}', f'{loop_s / ours_s:.1f}'
        rows.append([name, *times, *(f'{count:g}' for count in counts)])
    publish('solver', rows)


def live(_: Path) -> None:
    from pyubx2 import UBXReader

    from lqlc_ros.ros.base import message_type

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


if __name__ == '__main__':
    parts = {
        'process': whole_process,
        'smoother': smoother,
        'solver': solver,
        'live': live,
        'dds': dds,
    }
    os.environ.pop('PYTHONDONTWRITEBYTECODE', None)
    for part in [name for name in parts if name in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
