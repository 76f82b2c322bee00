# SPDX-License-Identifier: Apache-2.0
"""The filter on degraded copies, from late starts and with faults. --write updates the docs."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks.data_sets import DRIVES, SETS, engine_for, load
from lqlc_ros import Settings
from lqlc_ros.estimation.results import Track, Use
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.satellites import PRN_SLOTS, SAT_SLOTS
from lqlc_ros.gnss.time import WEEK_S
from scripts.doc_tables import publish

FAULTS_M = (30.0, 100.0, 300.0, 1000.0)
RUN_S = 60.0
STARTS = 16


def without(epochs: Epochs, *observables: str) -> Epochs:
    copy = Epochs(epochs.header.copy(), epochs.observations.copy())
    for name in observables:
        copy.observations[name] = np.nan
    return copy


def thinned(epochs: Epochs, interval_s: float) -> Epochs:
    slot = np.floor((epochs.time_s - epochs.time_s[0]) / interval_s + 1e-3)
    return epochs[np.flatnonzero(np.diff(slot, prepend=-1))]


COPIES: dict[str, Callable[[Epochs], Epochs]] = {
    'As recorded': without,
    'No Doppler': lambda epochs: without(epochs, 'doppler_hz'),
    'No phase': lambda epochs: without(epochs, 'phase_cycles'),
    'Code alone': lambda epochs: without(epochs, 'doppler_hz', 'phase_cycles'),
    'One epoch in 15 s': lambda epochs: thinned(epochs, 15.0),
}


class Errors(NamedTuple):
    """One track's, by epoch."""

    has_fix: np.ndarray
    error_m: np.ndarray
    hpl_m: np.ndarray

    @property
    def rmse_m(self) -> float:
        return float(np.sqrt(np.nanmean((self.error_m**2).sum(axis=1))))

    @property
    def horizontal_m(self) -> np.ndarray:
        return np.hypot(self.error_m[:, 0], self.error_m[:, 1])

    @property
    def exceeded(self) -> int:
        return int((self.horizontal_m > self.hpl_m).sum())


def run(name: str, epochs: Epochs) -> tuple[Errors, Errors]:
    """Give the errors of the per-epoch fix and of the filter on some epochs of a set."""
    blocks = list(engine_for(name, Settings(), filtered=True).solve([epochs]))
    time_s = np.concatenate([x.header['week'] * WEEK_S + x.true_tow_s for x in blocks])
    true_m = load(name)[2].at(time_s)[0]

    def errors(tracks: list[Track]) -> Errors:
        track = Track._make(map(np.concatenate, zip(*tracks, strict=True)))
        return Errors(track.has_fix, to_enu(track.ecef_m, true_m), track.hpl_m)

    return errors([x.fix for x in blocks]), errors([x.filtered for x in blocks])


def _minutes(name: str, count: int) -> Iterator[Epochs]:
    """Yield runs of `RUN_S`, spread evenly over those that end at an epoch with a truth."""
    epochs, _, reference = load(name)
    time_s = epochs.time_s
    first = np.searchsorted(time_s, time_s - RUN_S - 0.01)
    # The receiver's clock may be a few milliseconds off either way.
    known = np.isfinite(reference.at(time_s - 0.015)[0] + reference.at(time_s + 0.015)[0])[:, 0]
    whole = (time_s - time_s[first] > RUN_S - 1) & known
    ends = np.flatnonzero(whole)
    for end in ends[np.linspace(0, len(ends) - 1, count).astype(int)]:
        yield epochs[first[end] : end + 1]


def late_starts(name: str) -> np.ndarray:
    """Give the filter's horizontal error and protection level at the end of each run."""
    ends = (run(name, epochs)[1] for epochs in _minutes(name, STARTS))
    return np.array([(errors.horizontal_m[-1], errors.hpl_m[-1]) for errors in ends])


def faulty_runs(name: str, *, alone: bool) -> Iterator[tuple[Errors, Errors]]:
    """Lengthen each of the five strongest satellites in turn, from the start or from midway.

    With `alone`, they are five of one constellation, and all others are removed.
    """
    epochs = list(_minutes(name, 3))[1]
    signals = next(engine_for(name, Settings()).solve([epochs])).signals
    used = signals.use == Use.USED
    strength = np.bincount(signals.sat[used], signals.cn0_dbhz[used], minlength=SAT_SLOTS)
    if alone:
        by_system = strength.reshape(-1, PRN_SLOTS)
        by_system[np.arange(len(by_system)) != np.sort(by_system)[:, -5].argmax()] = 0.0
    chosen = strength.argsort()[-5:]
    for sat in chosen:
        for index, fault_m in enumerate(FAULTS_M):
            copy = without(epochs)
            seen = copy.observations
            if alone:
                seen['sat'] *= np.isin(seen['sat'], chosen)
            later = seen[len(seen) // 2 * ((index + sat) % 2) :]
            later['range_m'][later['sat'] == sat] += fault_m
            yield run(name, copy)


def main() -> None:
    rows = [['', *COPIES]]
    for name in SETS:
        results = (run(name, copy(load(name)[0])) for copy in COPIES.values())
        rows.append([name, *(f'{fix.rmse_m:.1f} → {own.rmse_m:.1f}' for fix, own in results)])
    publish('degraded', rows)

    rows = [
        ['', 'Late starts: median, worst (m)', 'Within the level', 'Fault among all', 'Among five']
    ]
    for name in DRIVES:
        error_m, hpl_m = late_starts(name).T
        row = [name, f'{np.nanmedian(error_m):.1f}, {np.nanmax(error_m):.1f}']
        row.append(f'{(error_m <= hpl_m).sum()} of {len(error_m)}')
        for alone in (False, True):
            counts = [[x.exceeded for x in pair] for pair in faulty_runs(name, alone=alone)]
            row.append('{} → {}'.format(*np.sum(counts, axis=0)))
        rows.append(row)
    publish('stress', rows)


if __name__ == '__main__':
    main()
