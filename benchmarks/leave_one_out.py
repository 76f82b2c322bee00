# SPDX-License-Identifier: Apache-2.0
"""Choose each tuned constant without one recording, and score on that recording.

In turn, each constant is halved or doubled if that helps on the other recordings.
The two TST receivers rode in one car, so they are left out together. --write updates the docs.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

from benchmarks.data_sets import SETS, compare
from lqlc_ros import Settings
from lqlc_ros.estimation import covariance, losses
from lqlc_ros.estimation.filter import forward as filtering
from lqlc_ros.estimation.filter import kalman, updates
from lqlc_ros.evaluation.comparison import FILTERED, MAIN
from scripts.doc_tables import publish

FACTORS = (0.5, 2.0)
ACCURACY = {
    'scale.glonass': None,
    'knee': None,
    'DOPPLER_SCALE_MPS': updates,
    'PHASE_SCALE_M': updates,
    'RANGE_MEMORY_S': updates,
    'RANGE_MEMORY_M': updates,
    'RATE_WALK_MPS': kalman,
    'POSITION_WALK_M': kalman,
    'IONOSPHERE_SIGMA_M': kalman,
}
HONESTY = {
    'ABSORBED_FACTOR': covariance,
    'MAX_COMMON_FACTOR': covariance,
    'BIAS_EN_M': covariance,
    'VARIANCE_FACTOR': filtering,
}
METHODS = (MAIN, 'NLOS', FILTERED)


@contextmanager
def scaled(factors: tuple[tuple[str, float], ...]) -> Iterator[Settings]:
    settings = Settings()
    with ExitStack() as stack:
        for name, factor in factors:
            if name == 'scale.glonass':
                settings = settings.updated({name: settings.scale_glonass * factor})
            elif name == 'knee':
                knee = losses.ONE_SIDED.knee * factor
                stack.enter_context(patch.dict(losses.LOSSES, nlos=losses.Loss(knee, True)))
                stack.enter_context(patch.object(updates, 'TWO_SIDED', losses.Loss(knee)))
            else:
                module = {**ACCURACY, **HONESTY}[name]
                value = np.multiply(getattr(module, name), factor)
                stack.enter_context(patch.object(module, name, value))
        kalman.motion_model.cache_clear()
        yield settings


@cache
def measure(name: str, factors: tuple[tuple[str, float], ...]) -> tuple[dict, float, float]:
    """Give the scores, mean log 3D RMSE, and the surprise of the errors under the covariance."""
    with scaled(factors) as settings:
        methods = {MAIN: settings, 'NLOS': settings.updated({'estimator': 'nlos'})}
        comparison = compare(name, methods, filtered=True)
    scores, surprise = comparison.scores(), []
    for label in METHODS:
        error_m = comparison.error_m(label)[:, :2, None]
        known = np.isfinite(error_m[:, 0, 0])
        error_m, spread_m2 = error_m[known], comparison.series[label].covariance_m2[known]
        distance = (error_m * np.linalg.solve(spread_m2, error_m)).sum(axis=(1, 2))
        surprise.append(np.mean(distance + np.log(np.linalg.det(spread_m2))) / 2)
    return scores, np.mean([np.log(scores[k]['3d_rmse_m']) for k in METHODS]), np.mean(surprise)


def choose(training: list[str]) -> tuple[tuple[str, float], ...]:
    chosen: tuple[tuple[str, float], ...] = ()
    for constant in (*ACCURACY, *HONESTY):
        trials = [chosen, *((*chosen, (constant, factor)) for factor in FACTORS)]
        costs = [
            sum(measure(name, x)[1 + (constant in HONESTY)] for name in training) for x in trials
        ]
        chosen = trials[int(np.argmin(costs))]
    return chosen


def main() -> None:
    held_out = {}
    for name, files in SETS.items():
        factors = choose([other for other in SETS if SETS[other].folder != files.folder])
        print(f'without {name}:', ', '.join(f'{k} x {factor:g}' for k, factor in factors))
        held_out[name] = measure(name, factors)[0]
    rows = [['', *SETS]]
    for label, title in zip(METHODS, ('`lqlc`', '`nlos`', 'Filtered'), strict=True):
        cells = (scores[label] for scores in held_out.values())
        texts = (f'{s["3d_rmse_m"]:.1f} m / {100 * s["ellipse95_coverage"]:.0f} %' for s in cells)
        rows.append([title, *texts])
    publish('held out', rows)


if __name__ == '__main__':
    main()
