# SPDX-License-Identifier: Apache-2.0
"""The paper's Monte Carlo studies (sections 4.3 and 4.4), on one epoch's geometry."""

import time
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.observations.lines_of_sight import CLOCK_OF_SAT
from lqlc_ros.estimation.results import Signals, Use
from lqlc_ros.estimation.robust.losses import LEAST_SQUARES, LOGISTIC
from lqlc_ros.estimation.robust.solver import NEWTON_TOLERANCE, fit
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.signals import L1_BANDS

RATIOS = np.logspace(-1, 1, 21)
_TIMED_RUNS = 1000
_BATCH_RUNS = 5000
_SOLVERS = {
    'LS': (LEAST_SQUARES, False),
    'LQLC, IRLS': (LOGISTIC, True),
    'LQLC, Newton': (LOGISTIC, False),
}


class Mismatch(NamedTuple):
    """3D error against the ratio of assumed to true scale."""

    ratio: Array
    rmse_m: Array
    std_m: Array
    least_squares_rmse_m: float


class Effort(NamedTuple):
    """What each run of one solver took."""

    iterations: Array
    time_s: Array


def epoch_geometry(signals: Signals, row: int) -> Array:
    """The Jacobian of an epoch's used satellites, with a clock per constellation."""
    used = (signals.use[row] == Use.USED) & np.isin(signals.band[row], L1_BANDS)
    clock = CLOCK_OF_SAT[signals.sat[row, used]]
    return np.hstack([-signals.direction[row, used], clock[:, None] == np.unique(clock)])


def draw_errors(geometry: Array, scale_m: float, runs: int, seed: int) -> Array:
    """Simulate logistic range errors."""
    return np.random.default_rng(seed).logistic(0, scale_m, (runs, len(geometry)))


def scale_mismatch(geometry: Array, errors_m: Array, scale_m: float) -> Mismatch:
    """Solve the same simulated errors with each assumed scale."""

    def sizes_m(assumed_m: float, *, robust: bool = True) -> Array:
        parts = []
        for start in range(0, len(errors_m), _BATCH_RUNS):
            values = errors_m[start : start + _BATCH_RUNS] / assumed_m
            jacobian = np.broadcast_to(geometry / assumed_m, (len(values), *geometry.shape))
            loss = LOGISTIC if robust else LEAST_SQUARES
            parts.append(fit(jacobian, values, loss).state[:, :3])
        return np.linalg.norm(np.concatenate(parts), axis=1)

    sizes = np.array([sizes_m(ratio * scale_m) for ratio in RATIOS])
    baseline_m = float(np.sqrt(np.mean(sizes_m(scale_m, robust=False) ** 2)))
    return Mismatch(RATIOS, np.sqrt((sizes**2).mean(axis=1)), sizes.std(axis=1), baseline_m)


def solver_effort(geometry: Array, errors_m: Array, scale_m: float) -> dict[str, Effort]:
    """Solve one run at a time, every solver to the same tolerance."""
    jacobian = geometry[None] / scale_m
    efforts = {}
    for label, (loss, irls) in _SOLVERS.items():
        runs = []
        for values in errors_m[:_TIMED_RUNS, None] / scale_m:
            start = time.perf_counter()
            result = fit(jacobian, values, loss, irls=irls, tolerance=NEWTON_TOLERANCE)
            runs.append((result.iterations[0], time.perf_counter() - start))
        efforts[label] = Effort(*np.array(runs).T)
    return efforts
