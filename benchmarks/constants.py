# SPDX-License-Identifier: Apache-2.0
"""Halve and double each tuned constant, and print how far that moves the recordings' results.

A constant that moves nothing, or one recording alone, is a candidate for removal. Name records,
such as `wheels`, to try only those.
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from unittest.mock import patch

from lqlc_ros.threads import use_one_blas_thread

use_one_blas_thread()

import numpy as np

from benchmarks import carried, heading, pairs, wheeled
from benchmarks.pairs import Run
from lqlc_ros.estimation.propagation import constant_velocity
from lqlc_ros.simulation.drive import Scenario

FACTORS = (0.5, 2.0)
ROBOT = Scenario(0, 120.0, robot=True)

alone = cache(wheeled.rover_alone)


def gnss_runs() -> Iterator[Run]:
    for name in ('KLT F9P', 'TST M8T', 'TST Pixel 4', 'Kamakura'):
        yield pairs.run(alone(name))


def base_runs() -> Iterator[Run]:
    for name in ('KLT', '35 km', 'GSI, L1'):
        yield pairs.run(pairs.load_pair(name))
    yield pairs.run(pairs.harsh_canyon(0, 150.0))


def wheel_runs() -> Iterator[Run]:
    berlin = wheeled.thinned(wheeled.real('Berlin'), 5)
    yield berlin.with_rover(wheeled.remove_satellites).run()
    yield wheeled.FAULTS['wheels slip by 30 %'](berlin).run()
    yield wheeled.scrubbing(wheeled.simulated(ROBOT)).run()
    yield wheeled.FAULTS['degrees'](wheeled.simulated(ROBOT)).run()


def clock_runs() -> Iterator[Run]:
    berlin = wheeled.thinned(wheeled.real('Berlin'), 5)
    yield wheeled.FAULTS['carried'](berlin).run()
    for drive in (berlin, wheeled.simulated(ROBOT)):
        yield drive._replace(time_s=drive.time_s + 1.0).run()


def heading_runs() -> Iterator[Run]:
    yield heading.from_truth(alone('KLT F9P')).run()
    yield heading.from_truth(wheeled.simulated(ROBOT)).run()
    for fault in ('mirrored', 'disturbed', 'turned by 180°'):
        yield heading.FAULTS[fault](heading.from_truth(alone('KLT F9P'))).run()


def inertial_runs() -> Iterator[Run]:
    riverside, outages = carried.real('Riverside'), carried.Outages(10, 30)
    for drive in (riverside, carried.real('Walk')):
        yield drive.with_rover(outages).run()
    yield carried.real('Stuttgart').with_rover(carried.Outages(30, 90)).run(vehicle_type='wheeled')
    for fault in ('gz mirrored', 'knocked', 'gaps'):
        yield carried.FAULTS[fault](riverside).run()


# The module of each record, and the runs on which it could tell.
RECORDS: dict[str, tuple[str, Callable[[], Iterator[Run]]]] = {
    'wheels': ('sources.wheels.tuning', wheel_runs),
    'clock': ('sources.clock_check', clock_runs),
    'heading': ('sources.heading.tuning', heading_runs),
    'inertial': ('sources.inertial.tuning', inertial_runs),
    'gnss': ('sources.gnss.tuning', gnss_runs),
    'motion': ('propagation.constant_velocity', gnss_runs),
    'fusion': ('fusion.tuning', gnss_runs),
    'rtk': ('sources.rtk.tuning', base_runs),
    'observations': ('observations.tuning', base_runs),
    'single_point': ('single_point.tuning', gnss_runs),
}


def figures(runs: Callable[[], Iterator[Run]]) -> np.ndarray:
    """Give each run's error and sigma, of the filter and per epoch, and the heading's sigma."""
    constant_velocity.local_model.cache_clear()
    rows = []
    for run in runs():
        tracks = run.filtered, run.fix
        sigmas_m = [np.sqrt(np.median(x.covariance_m2.trace(axis1=1, axis2=2))) for x in tracks]
        heading_deg = np.nan_to_num(wheeled.column(run, 'heading_sd_deg'), nan=20.0).mean()
        rows.append([*(x.rms_m for x in tracks), *sigmas_m, heading_deg])
    return np.array(rows)


def main() -> None:
    print('The least and the largest change over the runs and both factors, in per cent')
    for label in [x for x in RECORDS if x in sys.argv] or RECORDS:
        module, runs = RECORDS[label]
        record, usual = import_module(f'lqlc_ros.estimation.{module}').TUNING, figures(runs)
        for name, value in dict(vars(record)).items():
            changes = []
            for factor in FACTORS:
                with patch.dict(vars(record), {name: np.multiply(value, factor)}):
                    changes.append(100 * (figures(runs) / usual - 1))
            errors, sigmas = np.split(np.array(changes), [2], axis=2)
            spans = (f'{x.min():+6.1f} {x.max():+6.1f}' for x in (errors, sigmas))
            print('{:42} error {}   sigma {}'.format(f'{label}.{name}', *spans), flush=True)


if __name__ == '__main__':
    main()
