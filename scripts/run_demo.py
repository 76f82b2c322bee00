# SPDX-License-Identifier: Apache-2.0
"""Play a log through ubx_source and lqlc_node over DDS, then evaluate it. See scripts/demo."""

import argparse
import csv
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from ros_harness import ROOT, Graph

from lqlc_ros import Engine, LqlcError, read, with_odometry
from lqlc_ros.cli.main import main as lqlc
from lqlc_ros.formats.tracks import TruthOptions, read_truth
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import NAV_SAT_FIX
from lqlc_ros.simulation.drive import Scenario

PLAY_S = 10.0
MAX_EPOCHS_PER_S = 200.0
MAX_PLAY_S = 25.0


def play(log: Path, times_s: list[float]) -> list:
    steps_s = ((b - a) % WEEK_S for a, b in zip(times_s, times_s[1:], strict=False))  # noqa: RUF007
    duration_s = sum(step_s if step_s <= 5 else 1 for step_s in steps_s)
    rate = max(duration_s / max(PLAY_S, len(times_s) / MAX_EPOCHS_PER_S), 1.0)
    fixes = []

    def show(fix) -> None:  # noqa: ANN001
        fixes.append(fix)
        if fix.status.status < 0:
            print(f'{len(fixes):5d}  no fix')
        else:
            sigma_m = math.sqrt(fix.position_covariance[0] + fix.position_covariance[4])
            place = f'{fix.latitude:14.10f} {fix.longitude:15.10f} {fix.altitude:10.4f}'
            print(f'{len(fixes):5d}  {place} {sigma_m:8.1f}')

    with tempfile.TemporaryDirectory() as folder, Graph(Path(folder)) as graph:
        graph.listen('/lqlc/fix', NAV_SAT_FIX, show)
        graph.start('lqlc_node', {'cache.enabled': False, 'input.max_lag_s': 60})
        graph.wait_for_node()
        print(f'Playing {log} at {rate:.0f} times real time. From /lqlc/fix:')
        print('epoch        latitude       longitude   height m  sigma m')
        source = graph.start('ubx_source', {'file': str(log.resolve()), 'rate': rate})
        graph.spin(MAX_PLAY_S, lambda: len(fixes) == len(times_s) or source.poll() is not None)
        if source.poll() == 0:
            graph.spin(2.0, lambda: len(fixes) == len(times_s))
        elif source.poll():
            sys.exit(source.output)
    if len(fixes) < len(times_s):
        print(f'Played {len(fixes)} of {len(times_s)} epochs; replay.launch.xml plays any length.')
    return fixes


def show_tunnel(folder: Path) -> int:
    start_s, end_s = map(int, Scenario.tunnel_s)
    log, seconds = folder / 'tunnel.ubx', range(0, end_s - start_s + 1, 10)
    print(f'\nA simulated tunnel of {end_s - start_s} s, with a turn in it:', flush=True)
    if status := lqlc(['simulate', '--tunnel', '--duration', str(end_s + 10), '-o', str(log)]):
        return status
    true_m = read_truth(str(folder / 'tunnel.truth.csv'), TruthOptions()).ecef_m
    runs = {
        'GNSS alone': read(log),
        'With odometry': with_odometry(read(log), folder / 'tunnel.odometry.csv'),
    }
    print("Filter's 2D error after", *(f'{second:6d} s' for second in seconds))
    for label, items in runs.items():
        ecef_m = np.concatenate([x.filtered.ecef_m for x in Engine(filtered=True).solve(items)])
        errors_m = np.linalg.norm(to_enu(ecef_m, true_m)[:, :2], axis=1)
        shown_m = (errors_m[start_s - 1 + second] for second in seconds)  # one epoch a second
        print(f'{label:23}', *('  no fix' if math.isnan(x) else f'{x:6.1f} m' for x in shown_m))
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(prog='scripts/demo', description=__doc__)
    parser.add_argument('log', nargs='?', type=Path, help='default: a simulated drive')
    parser.add_argument('-o', '--output', type=Path, default=ROOT / 'out' / 'demo')
    arguments = parser.parse_args()
    log, folder, truth = arguments.log, arguments.output, []
    if log is None:
        log, truth = folder / 'simulated.ubx', ['--truth', str(folder / 'simulated.truth.csv')]
        if status := lqlc(['simulate', '-o', str(log)]):
            return status
    try:
        next(Engine().solve(read(log)), None)
        times_s = [chunk.tow_s for chunk in timed_chunks(log) if chunk.tow_s is not None]
    except LqlcError as error:
        sys.exit(f'demo: error: {error}')
    if times_s:
        fixes = play(log, times_s)
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / 'fixes.csv').open('w', newline='') as file:
            rows = ((fix.status.status, fix.latitude, fix.longitude, fix.altitude) for fix in fixes)
            csv.writer(file).writerows([('status', 'lat_deg', 'lon_deg', 'h_ell_m'), *rows])
    print(
        '\nThe same simulated drive, offline:' if truth else '\nThe same log, offline:', flush=True
    )
    status = lqlc(['evaluate', str(log), *truth, '-o', str(folder / 'report.html')])
    if status or not truth:
        return status
    print('\nWith its simulated base station:', flush=True)
    base = ['--base', str(folder / 'simulated.base.rtcm3')]
    status = lqlc(['evaluate', str(log), *truth, *base, '-o', str(folder / 'report_rtk.html')])
    return status or show_tunnel(folder)


if __name__ == '__main__':
    sys.exit(main())
