# SPDX-License-Identifier: Apache-2.0
"""A base station's faults, on simulated drives."""

import numpy as np
import pytest
from helpers import assert_same_fixes, gather

from benchmarks.pairs import edited, harsh_canyon, merged, run, simulated_base, simulated_pair
from lqlc_ros import Engine, Mode, Settings
from lqlc_ros.estimation.observations.corrections import base as base_module
from lqlc_ros.estimation.observations.corrections import residuals
from lqlc_ros.estimation.results import BaseState
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.ephemeris import KeplerEphemeris
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import axes_at
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import NOMINAL_WAVELENGTHS_M
from lqlc_ros.gnss.station import Station
from lqlc_ros.items import FromBase
from lqlc_ros.simulation.base import base_ecef_m
from lqlc_ros.simulation.drive import Scenario

SCENARIO = Scenario(duration_s=100, open_sky=True)
START_S = SCENARIO.week * 604_800 + SCENARIO.tow_s
MILLISECOND_M = LIGHT_MPS / 1000


@pytest.fixture
def pair():
    return simulated_pair(SCENARIO)


@pytest.fixture
def short():
    return simulated_pair(Scenario(duration_s=40, open_sky=True))


def assert_honest(found):
    for errors in filter(None, found[:3]):
        assert errors.wrong_fixes == 0
        assert min(errors.coverage.values()) >= 0.9, errors.coverage
        assert not (errors.horizontal_m > errors.hpl_m).any()


def split_at(items, elapsed_s):
    times_s = [x.time_s[0] - START_S if isinstance(x, Epochs) else -1 for x in items]
    index = max(n for n, time_s in enumerate(times_s) if 0 <= time_s < elapsed_s) + 1
    return items[:index], items[index:]


def test_open_sky_is_fixed_to_a_centimetre(pair):
    found = run(pair, smoothed=True)
    assert found.filtered.fixed_share > 0.95
    assert found.smoothed.fixed_share > 0.99
    assert np.abs(found.smoothed.error_m).max() < 0.02
    assert_honest(found)


@pytest.mark.parametrize('seed', range(4))
def test_reflections_and_unflagged_slips_make_no_wrong_fixes(seed):
    errors = run(harsh_canyon(seed, 200.0)).filtered
    assert errors.fixed_share > 0.5
    assert errors.wrong_fixes == 0
    assert errors.rms_m < 0.3
    assert errors.inside.mean() >= 0.9


def test_new_ambiguities_do_not_hold_the_position_where_a_tunnel_left_it():
    scenario = Scenario(tunnel=True)
    errors = run(simulated_pair(scenario)).filtered
    assert errors.horizontal_m[errors.elapsed_s > scenario.tunnel_s[1] - 1].max() < 2.0


@pytest.mark.parametrize(('seed', 'has_base'), [(1, True), (5, False)])
def test_after_a_gap_two_bands_of_a_few_satellites_do_not_bear_each_other_out(seed, has_base):
    drive = harsh_canyon(seed, 300.0)
    rover = edited(drive.rover, lambda time_s, _: time_s % 40 < 15)
    errors = run(drive._replace(rover=rover, base=drive.base if has_base else [])).filtered
    assert errors.horizontal_m[errors.elapsed_s > 15].max() < 3.0


def test_the_result_depends_neither_on_blocks_nor_on_how_early_the_base_comes(short):
    def positions(items, *, singly=False):
        engine = Engine(filtered=True)
        blocks = [
            x for item in items for x in engine.feed(item) + (engine.flush() if singly else [])
        ]
        return gather(blocks + engine.flush())

    usual = positions(merged(short))
    assert (usual.filtered.mode == Mode.FIXED).any()
    for other in (
        positions(merged(short), singly=True),
        positions([*map(FromBase, short.base), *short.rover]),
    ):
        assert_same_fixes(usual.fix.ecef_m, other.fix.ecef_m, 1e-5)
        assert_same_fixes(usual.filtered.ecef_m, other.filtered.ecef_m, 1e-4)


def fixes_of(items, navigation, *, singly):
    engine = Engine()
    engine.store.load(navigation)
    blocks = []
    for item in items:
        if isinstance(item, Settings):
            blocks += engine.flush()
            engine.settings = item
        else:
            blocks += engine.feed(item) + (engine.flush() if singly else [])
    return gather(blocks + engine.flush()).fix


@pytest.fixture
def fast():
    return simulated_pair(Scenario(duration_s=14, rate_hz=5, open_sky=True))


@pytest.mark.parametrize('singly', [False, True])
def test_each_epoch_of_the_base_is_modelled_once(short, fast, singly, monkeypatch):
    modelled, model = [], residuals.satellite_states

    def counted(epochs, *rest):
        modelled.append(len(epochs))
        return model(epochs, *rest)

    monkeypatch.setattr(residuals, 'satellite_states', counted)
    rover = [x for x in fast.rover if isinstance(x, Epochs)]
    fix = fixes_of(merged(fast._replace(rover=rover)), short.navigation, singly=singly)
    assert fix.mode.tolist() == [Mode.DIFFERENTIAL] * 70
    assert sum(modelled) == 14


@pytest.mark.parametrize('singly', [False, True])
def test_a_change_of_ephemeris_between_the_bases_epochs_leaves_no_step(short, fast, singly):
    """The new one's clock is 30 m off."""
    rover = [x for x in fast.rover if isinstance(x, Epochs)]
    items = list(merged(fast._replace(rover=rover)))
    strongest = rover[0].observations[0][np.nanargmax(rover[0].observations['cn0_dbhz'][0, :, 0])]
    old = next(
        x for x in short.navigation if isinstance(x, KeplerEphemeris) and x.sat == strongest['sat']
    )
    new = old._replace(af0_s=old.af0_s + 1e-7)
    at = next(n for n, x in enumerate(items) if x is rover[32])
    changed = [*items[:at], new, new, *items[at:]]
    alone = [
        fixes_of([x for x in run if not isinstance(x, FromBase)], short.navigation, singly=singly)
        for run in (items, changed)
    ]
    assert np.linalg.norm(alone[0].ecef_m[32] - alone[1].ecef_m[32]) > 0.3
    usual, found = (fixes_of(run, short.navigation, singly=singly) for run in (items, changed))
    # The base's clock takes up a share, which the satellites that it lacks do not see.
    assert_same_fixes(usual.ecef_m, found.ecef_m, 0.02)


def test_a_constellation_that_the_base_sent_only_last_week_does_not_stop_its_time():
    """The ionosphere's model needs the time of day."""
    drive = simulated_pair(Scenario(duration_s=40, open_sky=True, tow_s=10_800))

    def gps_alone(_, seen):
        seen['sat'][system_of(seen['sat']) != System.GPS] = 0

    base = edited(drive.base, gps_alone)
    first = next(n for n, x in enumerate(drive.base) if isinstance(x, Epochs))
    old = redated([drive.base[first]], week=-1, tow_s=590_000)
    rover = redated([next(x for x in drive.rover if isinstance(x, Epochs))], week=-1, tow_s=590_000)
    early = [*map(FromBase, [*base[:first], *old]), *rover]
    usual, found = (
        fixes_of([*before, *merged(drive._replace(base=base))], drive.navigation, singly=False)
        for before in ([], early)
    )
    assert (found.mode[-30:] == Mode.DIFFERENTIAL).all()
    assert_same_fixes(usual.ecef_m[-30:], found.ecef_m[-30:])


def test_new_settings_count_between_the_bases_epochs(short, fast):
    rover = [x for x in fast.rover if isinstance(x, Epochs)]
    items = list(merged(fast._replace(rover=rover)))
    at = next(n for n, x in enumerate(items) if x is rover[32])
    moved = Settings(corrections_base_ecef_m=tuple(base_ecef_m(SCENARIO) + 1.0))
    usual = fixes_of(items, short.navigation, singly=False)
    found = fixes_of([*items[:at], moved, *items[at:]], short.navigation, singly=True)
    assert_same_fixes(usual.ecef_m[:32], found.ecef_m[:32], 1e-5)
    assert_same_fixes(usual.ecef_m[32:] + 1.0, found.ecef_m[32:], 0.02)


def test_a_position_counts_from_the_next_epoch_whenever_it_comes(short):
    drive = simulated_pair(Scenario(duration_s=14, rate_hz=5, open_sky=True))
    engine = Engine()
    engine.store.load(short.navigation)
    joined_late = drive.base[1:]
    assert isinstance(joined_late[10], Station)
    found = gather(engine.solve([*map(FromBase, joined_late), *drive.rover]))
    assert found.fix.mode.tolist() == [Mode.SINGLE] * 50 + [Mode.DIFFERENTIAL] * 20


def test_ephemerides_go_on_after_the_observations_stop(short):
    first = next(x for x in short.base if isinstance(x, Epochs))
    rover = [x for x in short.rover if isinstance(x, Epochs)]
    found = gather(Engine().solve([*map(FromBase, [first, *short.navigation]), *rover]))
    assert found.fix.has_fix.tolist() == [False] * 30 + [True] * 10


def test_the_filter_is_causal(pair):
    early = run(
        pair._replace(rover=split_at(pair.rover, 29.5)[0], base=split_at(pair.base, 29.5)[0])
    )
    assert early.filtered.error_m == pytest.approx(run(pair).filtered.error_m[:30], abs=1e-4)


def test_an_outage_degrades_step_by_step_and_ends(pair):
    found = run(pair._replace(base=edited(pair.base, lambda t, _: not 20 < t < 70)), smoothed=True)
    errors = found.filtered
    assert (errors.mode[[20, 25, 75]] == Mode.FIXED).all()
    assert (errors.mode[[51, 69]] == Mode.SINGLE).all()
    sigma_m = np.sqrt(errors.covariance_m2.trace(axis1=1, axis2=2))
    assert sigma_m[20] < sigma_m[35] < sigma_m[50] < sigma_m[51]
    assert (found.states[51:70] == BaseState.TOO_OLD).all()
    assert (
        found.fix.mode[[50, 51, 70]] == [Mode.DIFFERENTIAL, Mode.SINGLE, Mode.DIFFERENTIAL]
    ).all()
    assert_honest(found)


def test_older_corrections_leave_the_ambiguities_float(pair):
    found = run(pair._replace(base=split_at(pair.base, 10)[0]), corrections_max_age_s=80)
    changes = np.flatnonzero(np.diff(found.filtered.mode[10:])) + 11
    assert found.filtered.mode[[10, *changes]].tolist() == [Mode.FIXED, Mode.FLOAT, Mode.SINGLE]
    assert_honest(found)


@pytest.mark.parametrize(
    ('station', 'offset_enu_m', 'change_s'),
    [
        (2, (3000, -2000, 5), 40),  # its position comes with its first epoch
        (2, (3000, -2000, 5), 43),  # or some seconds later
        (1, (300, 100, 0), 40),  # a virtual station keeps its number
        (1, (300, 100, 0), 43),
        (1, (-790, 590, 20), 43),
        (1, (-798, 601, 20), 40),
    ],
)
def test_another_station_takes_over(pair, station, offset_enu_m, change_s):
    other = simulated_base(SCENARIO, offset_enu_m=offset_enu_m, station=station)
    announced = [Station(station)] * (station != 1)
    before, after = (split_at(x, change_s - 0.5)[n] for n, x in enumerate((pair.base, other)))
    found = run(pair._replace(base=before + announced + after), smoothed=True)
    assert (found.filtered.mode[20:40] == Mode.FIXED).all()
    assert (found.filtered.mode[60:] == Mode.FIXED).all()
    assert found.filtered.horizontal_m[60:].max() < 0.03
    assert_honest(found)


@pytest.mark.parametrize(
    ('wrong_m', 'state', 'mode'),
    [
        ((15, 0, 0), BaseState.DOUBTFUL_POSITION, Mode.FLOAT),
        ((0, 0, 40), BaseState.DOUBTFUL_POSITION, Mode.FLOAT),
        ((0, 200, 0), BaseState.WRONG_POSITION, Mode.SINGLE),
        ((30e3, 0, 0), BaseState.WRONG_POSITION, Mode.SINGLE),
    ],
)
def test_a_position_at_odds_with_the_ranges(short, wrong_m, state, mode):
    true_m = base_ecef_m(SCENARIO)
    found = run(short._replace(base_ecef_m=tuple(true_m + wrong_m @ axes_at(true_m))))
    assert (found.states == state).all()
    assert (found.filtered.mode == mode).all()
    missed_m = np.linalg.norm(found.blocks[0].base.offset_m[-1] + wrong_m)
    assert missed_m < 1 + 0.01 * np.linalg.norm(wrong_m)
    assert_honest(found)


def test_an_approximate_position_widens_the_covariance(short):
    station = Station(1, tuple(base_ecef_m(SCENARIO) + 1.2), is_approximate=True)
    found = run(short._replace(base=[station, *(x for x in short.base if isinstance(x, Epochs))]))
    assert (found.states == BaseState.APPROXIMATE_POSITION).all()
    assert found.filtered.median_m > 1
    assert found.filtered.inside.all()


def test_an_unusable_base_changes_nothing(short):
    found = run(short._replace(base=[x for x in short.base if isinstance(x, Epochs)]))
    assert (found.states == BaseState.NO_POSITION).all()
    alone = run(short._replace(base=[]))
    assert np.array_equal(found.filtered.error_m, alone.filtered.error_m)
    assert np.allclose(found.fix.covariance_m2, alone.fix.covariance_m2, rtol=1e-12)


@pytest.mark.parametrize(
    ('distance_m', 'state'), [(70e3, BaseState.FAR_AWAY), (600e3, BaseState.TOO_FAR_AWAY)]
)
def test_a_distant_base(short, distance_m, state):
    offset_m = (distance_m, 0, -(distance_m**2) / 2 / 6.38e6)
    found = run(short._replace(base=simulated_base(Scenario(duration_s=40), offset_enu_m=offset_m)))
    assert (found.states == state).all()
    assert found.blocks[0].base.baseline_m == pytest.approx(distance_m, rel=0.01)
    assert_honest(found)


def redated(items, **shifts):
    def moved(epochs):
        header = epochs.header.copy()
        for name, shift in shifts.items():
            header[name] += shift
        return Epochs(header, epochs.observations)

    return [moved(item) if isinstance(item, Epochs) else item for item in items]


def test_another_day(short):
    assert (
        run(short._replace(base=redated(short.base, week=-1))).states == BaseState.OTHER_TIME
    ).all()
    # RTCM of another week that passes for this one's
    stale = redated(simulated_base(Scenario(duration_s=40, tow_s=180_600)), tow_s=-600)
    assert (run(short._replace(base=stale)).states == BaseState.WRONG_POSITION).all()


@pytest.mark.parametrize('delay_s', [0.0, 2.0])
def test_the_rovers_own_output_is_refused(short, delay_s):
    own = [Station(1, tuple(short.reference.truth.ecef_m[0]))]
    own += [x for x in short.rover if isinstance(x, Epochs)]
    found = run(short._replace(base=own), delay_s=delay_s)
    assert (found.states[3:] == BaseState.OWN_OUTPUT).all()
    assert not found.filtered.mode.any()


def test_a_rover_may_pass_over_its_base():
    """For a moment the two have the same ranges."""
    drive = simulated_pair(Scenario(duration_s=40, open_sky=True))
    ranges_m = {
        round(x.time_s[0] - START_S): x.observations[0] for x in drive.base if isinstance(x, Epochs)
    }

    def same_ranges(time_s, seen):
        if time_s in (20, 21):
            own = ranges_m[time_s]
            seen['range_m'] = own['range_m'][own['sat'].searchsorted(seen['sat']) % len(own)]

    found = run(drive._replace(rover=edited(drive.rover, same_ranges)))
    assert BaseState.OWN_OUTPUT not in found.states


def clock_jump(time_s, seen, *, phase=True):
    seen['range_m'] += MILLISECOND_M * (time_s > 20)
    seen['phase_cycles'] += (
        phase * (time_s > 20) * MILLISECOND_M / NOMINAL_WAVELENGTHS_M[seen['sat']]
    )


def lost_messages(time_s, seen):
    seen['sat'][system_of(seen['sat']) == (System.GPS, System.BEIDOU, -1)[int(time_s) % 3]] = 0


def false_lock(_, seen):
    seen['range_m'][3] += 3000


def slips(time_s, seen):
    seen['phase_cycles'][[2, 9]] += np.array([[1.0], [0.5]]) * (time_s // 7)


def folded(_, seen):
    """As RTCM 1001 and 1003 have them."""
    whole_m = np.rint((seen['range_m'][:, :1] - 2.2e7) / MILLISECOND_M) * MILLISECOND_M
    seen['range_m'] -= whole_m
    seen['phase_cycles'] -= whole_m / NOMINAL_WAVELENGTHS_M[seen['sat']]
    seen['cn0_dbhz'] = np.nan


@pytest.mark.parametrize('fault', [lost_messages, false_lock, slips, folded])
def test_faults_in_the_base_leave_the_fix(short, fault):
    found = run(short._replace(base=edited(short.base, fault)))
    assert (found.filtered.mode[10:] == Mode.FIXED).all()
    assert found.filtered.horizontal_m[10:].max() < 0.03
    assert found.fix.rms_m < 1


@pytest.mark.parametrize('phase', [True, False])
def test_the_bases_clock_may_jump(short, phase):
    before, after = split_at(edited(short.base, lambda *x: clock_jump(*x, phase=phase)), 20.5)
    found = run(short._replace(base=before + redated(after, tow_s=1e-3)))
    assert (found.filtered.mode[10:] == Mode.FIXED).all()
    assert found.filtered.horizontal_m[10:].max() < 0.03
    assert found.fix.rms_m < 1


@pytest.mark.parametrize('shift_s', [-5000, 5000])
def test_one_wild_time_tag_holds_nothing_up(short, shift_s):
    before, after = split_at(short.base, 14.5)
    items = [*before, *redated(after[:1], tow_s=shift_s), *after[1:]]
    engine = Engine(filtered=True)
    engine.store.load(short.navigation)
    found = gather(engine.solve([*map(FromBase, items), *short.rover]))
    assert (found.filtered.mode[20:] == Mode.FIXED).all()


def test_a_replay_that_loops_is_corrected_again(short):
    engine = Engine(filtered=True)
    engine.store.load(short.navigation)
    found = gather(engine.solve([*merged(short), *merged(short)]))
    assert (found.filtered.mode[50:] == Mode.FIXED).all()
    assert_same_fixes(found.filtered.ecef_m[10:40], found.filtered.ecef_m[50:], 0.01)


def test_a_long_wait_loses_epochs_but_not_the_position(short, monkeypatch):
    monkeypatch.setattr(base_module, 'MAX_WAITING_ITEMS', 20)
    engine = Engine(Settings())
    engine.store.load(short.navigation)
    items = [short.base[0], *(x for x in short.base if isinstance(x, Epochs))]
    found = gather(engine.solve([*map(FromBase, items), *short.rover]))
    assert found.fix.mode.tolist() == [Mode.SINGLE] * 20 + [Mode.DIFFERENTIAL] * 20


def test_ephemerides_from_the_base_give_a_fix_at_once(short):
    found = run(short._replace(base=short.navigation + short.base, navigation=[]))
    assert len(found.fix.mode) == 40 > len(run(short._replace(navigation=[])).fix.mode)


@pytest.mark.parametrize('count', [0, 3])
def test_a_rover_with_too_few_phases_is_differential(short, count):
    def few_phases(_, seen):
        seen['phase_cycles'][np.argsort(-seen['cn0_dbhz'][:, 0])[count:]] = np.nan

    found = run(short._replace(rover=edited(short.rover, few_phases)))
    assert not found.blocks[0].sources['corrected_phase'].used.any()
    assert (found.filtered.mode == Mode.DIFFERENTIAL).all()
    assert_honest(found)


def test_a_spinning_antenna_keeps_its_fix():
    def wind_up(time_s, seen):
        seen['phase_cycles'] += 0.1 * time_s

    drive = simulated_pair(Scenario(duration_s=60, open_sky=True, second_band=True))
    errors = run(drive._replace(rover=edited(drive.rover, wind_up))).filtered
    assert (errors.mode[2:] == Mode.FIXED).all()
    assert errors.horizontal_m[2:].max() < 0.01


def test_a_drift_that_no_other_phase_can_show_is_not_called_fixed(short):
    first = next(x for x in short.rover if isinstance(x, Epochs)).observations[0]
    kept = first['sat'][np.argsort(-first['cn0_dbhz'][:, 0])[[0, 4, 8, 12]]]

    def four_phases(time_s, seen):
        seen['phase_cycles'][~np.isin(seen['sat'], kept) & (time_s > 20)] = np.nan
        seen['phase_cycles'][seen['sat'] == kept[0]] += 0.1 * max(time_s - 25, 0)

    errors = run(short._replace(rover=edited(short.rover, four_phases))).filtered
    assert (errors.mode[10:20] == Mode.FIXED).all()
    assert Mode.FIXED not in errors.mode[26:]
    assert errors.inside.all()


@pytest.mark.parametrize('seed', range(6))
def test_wild_values_raise_nothing_and_claim_nothing_broken(short, seed):
    rng = np.random.default_rng(seed)
    wild = np.array([0, -1, 1e-300, 1e9, -1e11, 1e300, np.inf, np.nan, 2.2e7])

    def spoil(_, seen):
        for name in ('range_m', 'phase_cycles', 'doppler_hz', 'cn0_dbhz', 'lock_s'):
            hit = rng.random(seen[name].shape) < rng.choice([0, 0.05, 1], p=[0.5, 0.45, 0.05])
            seen[name][hit] = rng.choice(wild, hit.sum())
        seen['sat'][rng.random(len(seen)) < rng.choice([0, 0.1, 1], p=[0.7, 0.25, 0.05])] = (
            rng.choice([0, 7])
        )

    rover = edited(short.rover, spoil) if seed % 2 else short.rover
    found = run(short._replace(rover=rover, base=edited(short.base, spoil)), smoothed=True)
    for errors in found[:3]:
        assert len(errors.mode) > 20
        assert (np.linalg.eigvalsh(errors.covariance_m2) > 0).all()
        assert errors.wrong_fixes == 0


def test_a_doubtful_base_leaves_nothing_behind_when_it_ends(pair):
    true_m = base_ecef_m(SCENARIO)
    wrong_m = tuple(true_m + 25 * axes_at(true_m)[0])
    drive = pair._replace(base=split_at(pair.base, 40)[0], base_ecef_m=wrong_m)
    errors = run(drive, corrections_max_age_s=5).filtered
    assert errors.horizontal_m[40] > 20 > 2 > errors.horizontal_m[50:].max()
    assert errors.inside.all()
