# SPDX-License-Identifier: Apache-2.0
"""Searching the integers only after a change, against searching them in every epoch."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import pairs
from lqlc_ros import Engine, Mode
from lqlc_ros.estimation.sources.rtk import validation
from lqlc_ros.simulation.drive import Scenario

OPEN = Scenario(duration_s=20, rate_hz=5, tow_s=210_000, open_sky=True, second_band=True)
CANYON = Scenario(1, 60, 5, second_band=True, unflagged_slips=True, reflected_phase=True)


@pytest.fixture
def searches(monkeypatch):
    calls, search = [], validation.search
    monkeypatch.setattr(validation, 'search', lambda *x: calls.append(1) or search(*x))
    return calls


def always_searching(drive, monkeypatch):
    monkeypatch.setattr(validation, 'TUNING', replace(validation.TUNING, changed_nats=-1.0))
    return pairs.run(drive).filtered


def test_open_sky_needs_few_searches_for_the_same_track(searches, monkeypatch):
    drive = pairs.simulated_pair(OPEN)
    found, count = pairs.run(drive).filtered, len(searches)
    expected = always_searching(drive, monkeypatch)
    assert count < 0.1 * (len(searches) - count)
    assert found.fixed_share == expected.fixed_share == 1
    assert found.error_m == pytest.approx(expected.error_m, abs=1e-3)


def test_a_real_street_loses_no_fix(data, searches, monkeypatch):
    drive = pairs.load_pair('KLT')
    found, count = pairs.run(drive).filtered, len(searches)
    expected = always_searching(drive, monkeypatch)
    assert count < 0.7 * (len(searches) - count)
    assert found.mode.tolist() == expected.mode.tolist()
    assert found.rms_m == pytest.approx(expected.rms_m, abs=0.003)


def test_searches_that_are_put_off_cost_some_fixes_and_make_none_wrong(searches):
    drive, modes, counts = pairs.simulated_pair(CANYON), [], []
    for is_sparing in (False, True):
        engine = Engine(filtered=True)
        engine.store.load(drive.navigation)
        engine.spares_searches, searches[:] = is_sparing, []
        blocks = list(engine.solve(pairs.merged(drive)))
        time_s = np.concatenate([x.time_s for x in blocks])
        fields = 'ecef_m', 'mode', 'covariance_m2', 'hpl_m'
        columns = (np.concatenate([getattr(x.filtered, name) for x in blocks]) for name in fields)
        errors = pairs.scored(drive, time_s, *columns, epochs=len(time_s))
        assert errors.wrong_fixes == 0
        modes.append(np.count_nonzero(errors.mode == Mode.FIXED))
        counts.append(len(searches))
    assert counts[1] < 0.8 * counts[0]
    assert modes[1] > 0.95 * modes[0] > 280
