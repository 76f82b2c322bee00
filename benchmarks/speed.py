# SPDX-License-Identifier: Apache-2.0
"""Time lqlc beside RTKLIB, RTKLIB-EX and the paper's loop. --write updates the docs.

Name parts to run only those: process, rtk, imu, length, solver, rtcm.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks import rtklib_ex
from benchmarks.carried import FOLDERS
from benchmarks.data_sets import DATA, SETS, convbin_command, engine_for, load, rtklib_command
from benchmarks.pairs import PAIRS, load_pair
from lqlc_ros import Settings, read
from lqlc_ros.estimation.observations.lines_of_sight import CLOCK_OF_SAT
from lqlc_ros.estimation.results import Use
from lqlc_ros.estimation.robust.solver import fit
from lqlc_ros.formats.rtcm.frames import FrameScanner
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SYSTEM_LETTERS, sat_id
from lqlc_ros.gnss.signals import carriers_hz
from scripts.doc_tables import publish

LQLC = [sys.executable, '-m', 'lqlc_ros']
REPEATS = 7
LENGTHS_S = (1800, 18_000)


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
    publish('process', side_by_side(cases, 'RTKLIB'))


def side_by_side(cases: dict[str, tuple[list, list[list]]], peer: str) -> list[list[str]]:
    """Time our command and the peer's commands in turns."""
    rows = [['Input', '`lqlc solve` (s)', f'{peer} (s)', 'Ratio', 'Peak memory (MB)']]
    for label, (ours, theirs) in cases.items():
        runs = [(*run(ours), run(*theirs)[0]) for _ in range(REPEATS)]
        ours_s, memory_mb, theirs_s = np.median(runs, axis=0)
        cells = f'{ours_s:.2f}', f'{theirs_s:.2f}', f'{ours_s / theirs_s:.2f}', f'{memory_mb:.0f}'
        rows.append([label, *cells])
    return rows


def rtk(folder: Path) -> None:
    cases = {}
    for name, label in (('Open sky', 'Open sky, 301 epochs'), ('KLT', 'KLT, 205 epochs')):
        pair, drive, own = PAIRS[name], load_pair(name), folder / name
        own.mkdir()
        ours = [*LQLC, 'solve', pair.rover.observations, *pair.rover.navigation, '--filtered']
        ours += ['--base', pair.base, '-p', f'corrections.base_ecef_m:={list(pair.base_ecef_m)}']
        theirs = rtklib_ex.command(drive, rtklib_ex.rinex_files(name, drive, own), own, {})
        cases[label] = [*ours, '-o', own / 'out.csv'], [theirs]
    publish('rtk speed', side_by_side(cases, 'RTKLIB-EX'))


def imu(folder: Path) -> None:
    walk = FOLDERS['Walk']
    cases = {'The real walk, with epochs at 4 Hz': (walk / 'gnss_1730.ubx', walk / 'imu.csv')}
    for rate_hz in (1, 10):
        log = folder / f'{rate_hz}.ubx'
        subprocess.run([*LQLC, 'simulate', '--rate', log.stem, '-o', log], check=True)
        cases[f'A simulated car, at {rate_hz} Hz'] = log, log.with_suffix('.imu.csv')
    rows = [['Input', 'Length (s)', '`lqlc solve` (s)', 'Times real time']]
    for label, (log, samples) in cases.items():
        length_s = np.ptp(np.loadtxt(samples, delimiter=',', skiprows=1, usecols=1))
        command = [*LQLC, 'solve', log, '--imu', samples, '-o', folder / 'out.csv']
        time_s = statistics.median(run(command)[0] for _ in range(3))
        rows.append([label, f'{length_s:.0f}', f'{time_s:.1f}', f'{length_s / time_s:.0f}'])
    publish('imu speed', rows)


def length(folder: Path) -> None:
    logs = [folder / f'{seconds}.ubx' for seconds in LENGTHS_S]
    for log in logs:
        subprocess.run([*LQLC, 'simulate', '--duration', log.stem, '-o', log], check=True)
    rows = [['`solve`', 'Time (s)', 'Ten times as long', 'Peak memory (MB)', 'Ten times as long']]
    for label, options in {
        'Per epoch': [],
        '`--filtered`': ['--filtered'],
        '`--filtered --base`': ['--filtered', '--base', '{}.base.rtcm3'],
        '`--odometry`': ['--odometry', '{}.odometry.csv'],
        '`--imu`': ['--imu', '{}.imu.csv'],
        '`--smoothed`': ['--smoothed'],
    }.items():
        calls = ([log, *(x.format(log.with_suffix('')) for x in options)] for log in logs)
        times_s, sizes_mb = zip(
            *(run([*LQLC, 'solve', *x, '-o', folder / 'out.csv']) for x in calls), strict=True
        )
        rows.append([label, *(f'{x:.1f}' for x in times_s), *(f'{x:.0f}' for x in sizes_mb)])
    publish('length', rows)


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


def rtcm(_: Path) -> None:
    stream = PAIRS['Stromlo'].base
    count = sum(len(item) for item in read(stream) if isinstance(item, Epochs))
    epoch_s = median_time_s(lambda: list(read(stream))) / count
    false_starts = b'\xd3\x03' * 500_000  # each announces a long frame, whose CRC must be checked
    noise_s = median_time_s(lambda: list(FrameScanner().feed(false_starts)))
    rows = [
        ['RTCM 3 input', 'Time'],
        ["An epoch of Stromlo's base, as part of its file", f'{epoch_s * 1e3:.1f} ms'],
        [
            "A megabyte of noise in which every other byte looks like a frame's start",
            f'{noise_s:.1f} s',
        ],
    ]
    publish('rtcm speed', rows)


def run_parts(parts: dict[str, Callable[[Path], None]]) -> None:
    """Run those that the command line names, or else all, each in a scratch folder."""
    os.environ.pop('PYTHONDONTWRITEBYTECODE', None)
    for part in [name for name in parts if name in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))


if __name__ == '__main__':
    run_parts(
        {
            'process': whole_process,
            'rtk': rtk,
            'imu': imu,
            'length': length,
            'solver': solver,
            'rtcm': rtcm,
        }
    )
