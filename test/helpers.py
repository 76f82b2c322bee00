# SPDX-License-Identifier: Apache-2.0
"""Small tools shared by the tests."""

import csv
import importlib
import io
import os
from functools import cache

import numpy as np
import pymap3d
import pytest

from lqlc_ros import Engine, Settings
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.fusion.filter import Filter
from lqlc_ros.estimation.results import Use
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.epochs import HEADER, Epochs, blank_observations
from lqlc_ros.gnss.signals import carriers_hz
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.simulation.drive import Scenario, simulate

_MEASURED = ('residual_m', 'scale_m', 'weight', 'leverage', 'cn0_dbhz', 'direction')


def lacks(reason):
    """Skip, except in CI, where everything must be there."""
    if os.environ.get('LQLC_REQUIRE_ALL'):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def need(module):
    try:
        return importlib.import_module(module)
    except ImportError as error:
        return lacks(f'{error.name} is not installed')


def _joined(parts):
    """Put records of arrays end to end."""
    return parts[0] and type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _widened(signals, width):
    """Add columns that hold no satellite."""

    def pad(name, values):
        blank = Use.ABSENT if name == 'use' else np.nan if name in _MEASURED else 0
        sides = [(0, 0), (0, width - values.shape[1]), (0, 0)][: values.ndim]
        return np.pad(values, sides, constant_values=blank)

    return signals._make(map(pad, signals._fields, signals))


def gather(blocks):
    """Join the per-epoch parts of several `Solutions`; `base` and `sensors` are the last's."""
    blocks = list(blocks)
    last, width = blocks[-1], max(x.signals.sat.shape[1] for x in blocks)
    tracks = ('fix', 'quality', 'filtered', 'smoothed')
    return last._replace(
        header=np.concatenate([x.header for x in blocks]),
        signals=_joined([_widened(x.signals, width) for x in blocks]),
        sources={name: _joined([x.sources[name] for x in blocks]) for name in last.sources},
        **{name: _joined([getattr(x, name) for x in blocks]) for name in tracks},
    )


def solve(items, navigation=(), *, filtered=False, smoothed=False, **settings):
    engine = Engine(Settings(**settings), filtered=filtered, smoothed=smoothed)
    engine.load(navigation)
    return gather(engine.solve(items))


def filter_steps(items, navigation, **settings):
    """Run the filter, and keep the leading hypothesis's steps."""
    engine, steps = Engine(Settings(**settings), filtered=True), []
    engine._filter = Filter(steps)  # noqa: SLF001
    engine.load(navigation)
    list(engine.solve(items))
    return steps


def shift(epochs, range_m, rate_mps=0.0):
    """Add to each range, with the phase and Doppler to match."""
    seen = epochs.observations
    cycles_per_m = np.vectorize(lambda sat: carriers_hz(sat)[0])(seen['sat']) / LIGHT_MPS
    seen['range_m'][..., 0] += range_m
    seen['phase_cycles'][..., 0] += range_m * cycles_per_m
    seen['doppler_hz'][..., 0] -= rate_mps * cycles_per_m


def assert_same_fixes(first_m, second_m, tolerance_m=1e-3):
    assert np.array_equal(np.isnan(first_m), np.isnan(second_m))
    assert np.nanmax(np.linalg.norm(first_m - second_m, axis=-1)) < tolerance_m


def ecef(llh):
    return np.stack(pymap3d.geodetic2ecef(*np.array(llh, float).T), axis=-1)


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def csv_ecef(text):
    names = ('lat_deg', 'lon_deg', 'h_ell_m')
    return ecef([[row[name] or 'nan' for name in names] for row in csv_rows(text)])


@cache
def _simulated(scenario):
    chunks, rows = zip(*simulate(scenario), strict=True)
    items = list(UbxDecoder().feed(b''.join(chunks)))
    true_m = ecef([row.split(',')[2:5] for row in rows])
    return [item for item in items if isinstance(item, Epochs)], list(navigation_in(items)), true_m


def simulated(**scenario):
    """Give a simulated drive's epochs (a fresh copy), navigation records and true ECEF."""
    epochs, records, true_m = _simulated(Scenario(**{'duration_s': 120, **scenario}))
    return Epochs.join(epochs), records, true_m


def epochs_at(*times_s):
    """Make epochs with no signals, at GPS times."""
    header = np.zeros(len(times_s), HEADER)
    header['week'], header['tow_s'] = np.divmod(times_s, WEEK_S)
    return Epochs(header, blank_observations(len(times_s), 1))


def distance_m(first_m, second_m):
    return np.linalg.norm(first_m - second_m, axis=-1)


def rtklib_ex_rinex(log, folder):
    """Give the observations that RTKLIB-EX's converter writes for a UBX log."""
    rtk = need('pyrtklib5')
    options, paths = rtk.rnxopt_t(), [str(folder / 'log.obs'), *[''] * 8]
    options.rnxver, options.navsys = 304, rtk.SYS_ALL
    options.obstype, options.freqtype = rtk.OBSTYPE_ALL, rtk.FREQTYPE_ALL
    for system in range(7):
        for code in range(rtk.MAXCODE):
            options.mask[system, code] = '1'
    assert rtk.convrnx(rtk.STRFMT_UBX, options, str(log), paths) > 0
    return folder / 'log.obs'
