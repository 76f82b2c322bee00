# SPDX-License-Identifier: Apache-2.0
"""The check of a base's stated position against the average of its own ranges."""

from functools import cache

import numpy as np
import pytest

from benchmarks.pairs import ALL_PAIRS, PAIRS, load_pair, merged
from lqlc_ros import Engine, Settings
from lqlc_ros.estimation.observations.corrections.survey import Survey
from lqlc_ros.estimation.results import BaseState
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.satellites import SYSTEM_NAMES
from lqlc_ros.gnss.station import Station

BASES = [*PAIRS, '22 km', '35 km', 'GSI', 'Riverside', 'M8P walk']
AT_ODDS = BaseState.DOUBTFUL_POSITION, BaseState.WRONG_POSITION


@cache
def judged(name, wrong_m=(0, 0, 0), constellations=('gps',), epochs=None):
    """Give the seconds, states and offsets of the epochs at which the base has been judged."""
    drive = load_pair(name)
    told = (x.ecef_m for x in drive.base if isinstance(x, Station) and x.ecef_m)
    true_m = np.array(drive.base_ecef_m or next(told))
    stated_m = tuple(true_m + wrong_m @ axes_at(true_m))
    engine = Engine(Settings(corrections_base_ecef_m=stated_m, constellations=constellations))
    engine.store.load(drive.navigation)
    blocks = [x for x in engine.solve(merged(drive._replace(rover=drive.rover[:epochs]))) if x.base]
    time_s = np.concatenate([x.header['week'] * 604_800 + x.header['tow_s'] for x in blocks])
    states = np.concatenate([x.base.state for x in blocks])
    offsets_m = np.concatenate([x.base.offset_m for x in blocks])
    rows = np.isfinite(offsets_m[:, 0]) & np.isin(states, (BaseState.USABLE, *AT_ODDS))
    return time_s[rows] - time_s[rows][0], states[rows], offsets_m[rows]


@pytest.mark.usefixtures('data')
@pytest.mark.parametrize('constellations', [('gps',), SYSTEM_NAMES])
@pytest.mark.parametrize('name', BASES)
def test_a_right_position_raises_no_alarm(name, constellations):
    assert {x.base for x in ALL_PAIRS.values()} == {ALL_PAIRS[x].base for x in BASES}
    assert (judged(name, constellations=constellations)[1] == BaseState.USABLE).all()


@pytest.mark.usefixtures('data')
@pytest.mark.parametrize(
    'name', ['KLT', 'Open sky', 'Stromlo', 'Kamakura', '22 km', '35 km', 'GSI']
)
def test_a_wrong_one_is_named_within_a_minute_with_gps_alone(name):
    for wrong_m in ((10, 0, 0), (-10, 0, 0), (0, 10, 0), (0, -10, 0), (0, 0, -30)):
        time_s, states, _ = judged(name, wrong_m, epochs=200)
        assert time_s[-1] > 60
        assert (states[time_s >= 60] == BaseState.DOUBTFUL_POSITION).all(), wrong_m


@pytest.mark.usefixtures('data')
def test_an_hours_average_is_near_the_truth():
    offsets_m = judged('GSI')[2]
    assert np.hypot(*offsets_m[-1, :2]) < 0.4
    assert abs(offsets_m[-1, 2]) < 0.9


def test_noise_averages_away_and_a_moved_antenna_starts_afresh():
    rng, survey, sigma_m = np.random.default_rng(0), Survey(), np.full(3, 3.0)
    for time_s in range(0, 3600, 100):
        survey.add(time_s, rng.normal((7, 0, 0), 3), sigma_m)
    assert survey.offset_m == pytest.approx([7, 0, 0], abs=1.8)  # three sigmas
    assert survey.sigma_m == pytest.approx(0.6, abs=0.1)
    survey.add(3600, np.array([7.0, 25.0, 0.0]), sigma_m)
    assert survey.offset_m.tolist() == [7, 25, 0]
