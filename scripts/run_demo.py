# SPDX-License-Identifier: Apache-2.0
"""Show a receiver alone, with corrections, with odometry and with an IMU; or play your log."""

import argparse
import csv
import io
import json
import math
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from itertools import pairwise
from pathlib import Path

from ros_harness import ROOT, Graph

from lqlc_ros import Engine, LqlcError, read
from lqlc_ros.cli.main import main as lqlc
from lqlc_ros.cli.presentation import print_table
from lqlc_ros.formats.ubx.replay import timed_chunks
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.messages.parts import NAV_SAT_FIX

PLAY_S = 10.0
MAX_EPOCHS_PER_S = 200.0
MAX_PLAY_S = 25.0
SHOWN_FIXES = 6


def play(log: Path, times_s: list[float]) -> list:
    steps_s = ((b - a) % WEEK_S for a, b in pairwise(times_s))
    duration_s = sum(step_s if step_s <= 5 else 1 for step_s in steps_s)
    rate = max(duration_s / max(PLAY_S, len(times_s) / MAX_EPOCHS_PER_S), 1.0)
    fixes = []

    def show(fix) -> None:  # noqa: ANN001
        fixes.append(fix)
        if len(fixes) % math.ceil(len(times_s) / SHOWN_FIXES):
            return
        if fix.status.status < 0:
            print(f'{len(fixes):5d}  no fix')
        else:
            sigma_m = math.sqrt(fix.position_covariance[0] + fix.position_covariance[4])
            place = f'{fix.latitude:14.10f} {fix.longitude:15.10f} {fix.altitude:10.4f}'
            print(f'{len(fixes):5d}  {place} {sigma_m:8.1f}', flush=True)

    with tempfile.TemporaryDirectory() as folder, Graph(Path(folder)) as graph:
        graph.listen('/lqlc/fix', NAV_SAT_FIX, show)
        graph.start('lqlc_node', {'cache.enabled': False, 'input.max_lag_s': 60})
        graph.wait_for_node()
        print(f'Playing {log} at {rate:.0f} times real time. Some of /lqlc/fix:')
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


def run_node(log: Path, folder: Path) -> None:
    """Play a log over DDS, if it is UBX, and keep all that the node published."""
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


def quietly(*arguments: object) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
        status = lqlc(list(map(str, arguments)))
    if status:
        sys.exit(errors.getvalue())


def show_steps(folder: Path) -> None:
    log = folder / 'simulated.ubx'

    def evaluate(report: str, *options: object) -> dict:
        page, scores = folder / f'{report}.html', folder / f'{report}.json'
        truth = '--truth', log.with_suffix('.truth.csv')
        quietly('evaluate', log, '--nav', log, *truth, *options, '-o', page, '--json', scores)
        print(f'Report: {page}', flush=True)
        return json.loads(scores.read_text())['methods']

    quietly('simulate', '--tunnel', '-o', log)
    print('A simulated drive of 5 minutes between tall buildings, with 30 s in a tunnel.')
    print('\n1. A receiver alone: ubx_source and lqlc_node, over DDS.', flush=True)
    run_node(log, folder)
    alone = evaluate('report')
    print(
        '\n2. With corrections from a base station 1 km away: the same engine, offline.', flush=True
    )
    base = '--base', log.with_suffix('.base.rtcm3')
    corrected = evaluate('report_rtk', *base)
    print('3. With wheel odometry too.', flush=True)
    wheeled = evaluate('report_odometry', *base, '--odometry', log.with_suffix('.odometry.csv'))
    print('4. With a six-axis IMU in place of the odometry.', flush=True)
    imu = '--imu', log.with_suffix('.imu.csv'), '-p', 'vehicle.type:=wheeled'
    places = '-p', 'antenna.position_m:=[0,0,0]', '-p', 'imu.position_m:=[0,0,0]'
    inertial = evaluate('report_imu', *base, *imu, *places)

    rows = [['Simulated, horizontal', 'Topic', 'Has a position', 'Median error', 'Largest']]
    for label, topic, scores in (
        ('   Least squares', '', alone['LS']),
        ('1. Alone, per epoch', '~/fix', alone['LQLC']),
        ('   Alone, filtered', '~/filtered/fix', alone['Filtered']),
        ('2. With corrections', '~/filtered/fix', corrected['Filtered']),
        ('3. With odometry too', '~/vehicle/odometry', wheeled['Filtered']),
        ('4. With an IMU instead', '~/vehicle/odometry', inertial['Filtered']),
    ):
        errors = (f'{scores[f"horizontal_{x}_m"]:.3f} m' for x in ('p50', 'max'))
        rows.append([label, topic, f'{scores["availability"]:.0%}', *errors])
    print()
    print_table(rows, text_columns=2)
    print('\nReal errors are larger; the README has them. Try a log: scripts/demo YOUR_LOG.ubx')


def main() -> int:
    parser = argparse.ArgumentParser(prog='scripts/demo', description=__doc__)
    parser.add_argument('log', nargs='?', type=Path, help='default: a simulated drive')
    parser.add_argument('-o', '--output', type=Path, default=ROOT / 'out' / 'demo')
    arguments = parser.parse_args()
    if arguments.log is None:
        show_steps(arguments.output)
        return 0
    run_node(arguments.log, arguments.output)
    print('\nThe same log, offline:', flush=True)
    return lqlc(['evaluate', str(arguments.log), '-o', str(arguments.output / 'report.html')])


if __name__ == '__main__':
    sys.exit(main())
