# SPDX-License-Identifier: Apache-2.0
"""Accuracy with a base station, beside RTKLIB-EX. --write updates docs/rtk.md."""

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import rtklib_ex
from benchmarks.degraded import BASELINES_M, random_copy
from benchmarks.pairs import (
    HARD_PAIRS,
    PAIRS,
    Errors,
    edited,
    harsh_canyon,
    load_pair,
    pooled,
    run,
    thinned_base,
    under_active_ionosphere,
)
from lqlc_ros import Mode
from lqlc_ros.gnss.satellites import System, system_of
from scripts.doc_tables import publish

SEEDS = 10
SLOPES = (0.0, 2e-6, 5e-6, 10e-6)
THEIRS, THEIR_BEST = 'RTKLIB-EX, its F9P settings', 'RTKLIB-EX, best of 9 settings'
FEWEST_POSITIONS = 0.9  # a setting must not win by dropping the hard epochs


def accuracy(errors: Errors) -> str:
    text = f'{errors.median_m:.2f} / {errors.rms_m:.2f}'
    return f'{text}, {100 * errors.fixed_share:.0f} %' if errors.fixed_share else text


def rms(errors: Errors) -> str:
    return f'{errors.rms_m:.3f}, {100 * errors.fixed_share:.0f} %'


def honesty(errors: Errors) -> str:
    return f'{100 * errors.inside.mean():.0f} % / {100 * errors.exceeded_share:.1f} %'


def wrong(errors: Errors) -> str:
    fixed = np.count_nonzero(errors.mode == Mode.FIXED)
    return f'{errors.wrong_fixes} of {fixed}' if fixed else '-'


def coverage(errors: Errors) -> str:
    shares = errors.coverage
    return ' / '.join(f'{100 * shares[x]:.0f}' if x in shares else '-' for x in list(Mode)[1:])


def main_tables() -> None:
    methods: dict[str, list[Errors]] = {}
    for name in PAIRS:
        drive = load_pair(name)
        ours = run(drive, smoothed=True)
        found = {
            'Filtered, no base': run(drive._replace(base=[])).filtered,
            'Per-epoch `lqlc`': ours.fix,
            'Per-epoch `nlos`': run(drive, estimator='nlos').fix,
            'Per-epoch `nlos`, `second_band`': run(drive, estimator='nlos', second_band=True).fix,
            'Filtered': ours.filtered,
            'Smoothed': ours.smoothed,
        }
        with tempfile.TemporaryDirectory() as text:
            folder, epochs = Path(text), ours.fix.epochs
            files = rtklib_ex.rinex_files(name, drive, folder)
            code = {'pos1-posmode': 'dgps', 'pos1-dynamics': 'off'}
            dgps, *tried = (
                rtklib_ex.errors(drive, files, folder, changes, epochs)
                for changes in (code, {}, *rtklib_ex.VARIANTS)
            )
        complete = (x for x in tried if len(x.mode) > FEWEST_POSITIONS * epochs)
        found['RTKLIB-EX, ranges alone'], found[THEIRS] = dgps, tried[0]
        found[THEIR_BEST] = min(complete, key=lambda x: x.rms_m)
        for label, errors in found.items():
            methods.setdefault(label, []).append(errors)

    def table(title: str, cell: object, labels: list[str]) -> None:
        publish(title, [['', *PAIRS], *([x, *map(cell, methods[x])] for x in labels)])

    table('rtk accuracy', accuracy, list(methods))
    table('rtk wrong fixes', wrong, ['Filtered', 'Smoothed', THEIRS, THEIR_BEST])
    table('rtk coverage', coverage, [x for x in methods if 'no base' not in x])


def hard_table() -> None:
    heading = ['Filtered', 'Wrong fixes', 'Sigma', 'Ellipse / level', 'Smoothed']
    rows = [['Pair', *heading, THEIR_BEST, 'Its wrong fixes']]
    for name in HARD_PAIRS:
        drive = load_pair(name)
        result = run(drive, smoothed=True)
        ours, smoothed = result.filtered, result.smoothed
        with tempfile.TemporaryDirectory() as text:
            folder = Path(text)
            files = rtklib_ex.rinex_files(name, drive, folder)
            tried = [
                rtklib_ex.errors(drive, files, folder, changes, ours.epochs)
                for changes in rtklib_ex.hard_variants(name)
            ]
        most = max(len(x.mode) for x in tried)
        best = min(
            (x for x in tried if len(x.mode) > FEWEST_POSITIONS * most), key=lambda x: x.rms_m
        )
        own = rms(ours), wrong(ours), f'{ours.sigma_m:.3f}', honesty(ours), rms(smoothed)
        rows.append([name, *own, rms(best), wrong(best)])
    publish('rtk hard', rows)


def ionosphere_table() -> None:
    found = {}
    for slope in SLOPES:
        copies = (random_copy(name, seed, slope) for name in BASELINES_M for seed in range(SEEDS))
        label = f'Random copies, {slope * 1e6:g} mm/km added' if slope else 'Random copies'
        found[label] = pooled(run(drive).filtered for drive in copies)
    for baseline_km in (3, 10, 30):
        for bands, seeds in (('one band', (0, 2)), ('two bands', (1, 3))):
            drives = (under_active_ionosphere(seed, 1e3 * baseline_km) for seed in seeds)
            found[f'Simulated, {baseline_km} km, {bands}'] = pooled(run(x).filtered for x in drives)
    rows = [
        [k, f'{x.median_m:.2f}, {100 * x.fixed_share:.0f} %', wrong(x), honesty(x)]
        for k, x in found.items()
    ]
    publish(
        'rtk ionosphere', [['Filtered', 'Median, fixed', 'Wrong fixes', 'Ellipse / level'], *rows]
    )


def blank(field: str, rows: object, bands: slice = slice(None)) -> object:
    def change(_: float, seen: np.ndarray) -> None:
        seen[field][rows(seen['sat']), bands] = np.nan

    return change


def degraded_table() -> None:
    klt = load_pair('KLT')

    def rover(change: object) -> Errors:
        return run(klt._replace(rover=edited(klt.rover, change))).filtered

    def base(change: object) -> Errors:
        return run(klt._replace(base=edited(klt.base, change))).filtered

    found = {
        'KLT, base 10 s late': run(klt, delay_s=10.0).filtered,
        'KLT, one base epoch in 30 s': run(thinned_base(klt)).filtered,
        'KLT, base silent for 60 s of each 120': base(lambda time_s, _: time_s % 120 < 60),
        'KLT, base with GPS alone': base(blank('range_m', lambda x: system_of(x) != System.GPS)),
        'KLT, rover on L1 alone': rover(blank('range_m', lambda x: x > 0, slice(1, None))),
        'KLT, half of the satellites': rover(blank('range_m', lambda x: x % 2 == 0)),
        'KLT, no Doppler': rover(blank('doppler_hz', lambda x: x > 0)),
    }
    for label, first in (('one band', 0), ('two bands', 1)):
        runs = (run(harsh_canyon(seed)).filtered for seed in range(first, SEEDS, 2))
        found[f'Simulated canyon, {label}'] = pooled(runs)
    rows = [[k, accuracy(x), wrong(x), coverage(x)] for k, x in found.items()]
    publish('rtk degraded', [['Filtered', 'Error, fixed', 'Wrong fixes', 'In the ellipse'], *rows])


if __name__ == '__main__':
    main_tables()
    hard_table()
    degraded_table()
    ionosphere_table()
