# SPDX-License-Identifier: Apache-2.0
"""Which navigation data is kept and picked."""

import numpy as np
import pytest
from helpers import simulated

from lqlc_ros.gnss.ephemeris import KeplerEphemeris, Klobuchar
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.store import RECORDS_PER_SOURCE, NavigationStore

START_S = 1_400_000_000


def issue(hours, **changes):
    base = next(
        x
        for x in simulated()[1]
        if isinstance(x, KeplerEphemeris) and system_of(x.sat) == System.GPS
    )
    time_s = START_S + 3600 * hours
    return base._replace(**{'sat': 5, 'toe_time_s': time_s, 'toc_time_s': time_s, **changes})


def picked(store, hours, sat=5):
    arcs, found, flagged = store.select(np.array([sat]), np.array([START_S + 3600 * hours]))
    return ((arcs['middle_time_s'][0] - START_S) / 3600, not flagged[0]) if found[0] else None


def test_picks_the_nearest_valid_issue():
    store = NavigationStore()
    store.load([issue(2), issue(0), issue(10)])
    assert [picked(store, hours) for hours in (-1.9, 0.9, 1.1, 5, 8.5, 12.1)] == [
        (0, True), (0, True), (2, True), None, (10, True), None,
    ]  # fmt: skip
    assert picked(store, 0, sat=4) is None
    assert picked(store, 10, sat=6) is None


def test_a_newer_issue_can_flag_the_satellite():
    store = NavigationStore()
    store.load([issue(0), issue(2, healthy=False)])
    assert picked(store, 0.1) == (0, False)


def test_stays_bounded_but_keeps_what_was_loaded():
    store = NavigationStore()
    store.load([issue(-100)])
    for hours in range(500):
        store.add(issue(hours))
    assert len(list(store)) == RECORDS_PER_SOURCE + 1
    assert picked(store, -100)
    store.add(issue(0))  # a seek back
    assert picked(store, 0) == (0, True)


@pytest.mark.parametrize(
    'change', [{'sqrt_a': 0.0}, {'eccentricity': 0.9}, {'m0_rad': np.nan}, {'af0_s': 5.0}]
)
def test_an_impossible_orbit_replaces_nothing(change):
    store = NavigationStore()
    store.add(issue(0))
    store.add(issue(0, **change))
    assert list(store) == [issue(0)]


def test_ionosphere_order_of_preference():
    store, models = NavigationStore(), []
    for model in ('beidou', 'gps'):
        models.append(store.ionosphere(START_S).model)
        store.add(Klobuchar(model, START_S, (1e-8, 0, 0, 0), (1e5, 0, 0, 0)))
    models += [store.ionosphere(START_S + days * 86_400).model for days in (0, 30)]
    assert models == ['default', 'beidou', 'gps', 'default']


@pytest.mark.parametrize('crc_m', [6e9, -6e9, np.inf, np.nan])
def test_one_absurd_value_makes_an_ephemeris_implausible(crc_m):
    assert issue(0).is_plausible()
    assert not issue(0, crc_m=crc_m).is_plausible()
