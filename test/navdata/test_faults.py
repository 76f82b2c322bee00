# SPDX-License-Identifier: Apache-2.0
"""Wrong messages, wild satellites and health flags."""

import numpy as np
import pytest
from helpers import assert_same_fixes, distance_m, need, simulated, solve

from benchmarks.data_sets import SETS, load
from lqlc_ros import Engine, read
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.results import Use
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, Message
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.health import EVERY_BAND, flagged_bands, judge
from lqlc_ros.gnss.satellites import System, sat_id, sat_name, system_of
from lqlc_ros.gnss.signals import FIRST_BAND, L5_BAND, SECOND_BAND
from lqlc_ros.navdata import Subframe, lnav

G16 = sat_id(System.GPS, 16)


@pytest.fixture
def cases(data):
    return data / 'field-cases' / 'subframes'


@pytest.fixture
def ephemeris():
    return next(x for x in simulated()[1] if isinstance(x, KeplerEphemeris))


def held_after(*records):
    engine = Engine()
    for record in records:
        engine.feed(record)
    return list(engine.store)


@pytest.mark.parametrize('name', ['lnav_omega0.ubx', 'lnav_tgd.ubx'])
@pytest.mark.parametrize('preloaded', [False, True])
def test_one_wrong_word_changes_no_fix(lqlc, cases, name, preloaded):
    wrong, clean = (
        lqlc('solve', log, *['--nav', log] * preloaded).out
        for log in (cases / name, cases / 'lnav_clean.ubx')
    )
    assert wrong == clean
    assert clean.count(',fix,') >= 430


def test_no_wrong_word_with_good_parity_replaces_an_ephemeris(cases):
    items = list(read(cases / 'lnav_clean.ubx'))
    stream = [
        x[:1] if isinstance(x, Epochs) else x
        for x in items
        if isinstance(x, Epochs) or (isinstance(x, Subframe) and x[:3] == (0, 10, 0))
    ]
    basic = [n for n, x in enumerate(stream) if isinstance(x, Subframe) and x.words[1] >> 8 & 7 < 4]
    expected, rng = list(navigation_in(stream)), np.random.default_rng(0)
    assert len(expected) == 1
    for index in basic[6:9]:
        for place in np.repeat(range(2, 10), 4):
            words = list(stream[index].words)
            word = words[place] & ~0x3F ^ int(rng.integers(1, 1 << 24)) << 6
            words[place] = word | lnav.parity(word)
            damaged = [*stream[:index], stream[index]._replace(words=words), *stream[index + 1 :]]
            records = [x._replace(healthy=True) for x in navigation_in(damaged)]
            assert set(records) == set(expected)


@pytest.mark.parametrize('field', ['af0_s', 'toe_time_s', 'toc_time_s'])
def test_a_changed_issue_needs_confirming(ephemeris, field):
    changed = ephemeris._replace(
        **{field: getattr(ephemeris, field) + (1e-6, 160)['time' in field]}
    )
    assert held_after(ephemeris, changed) == [ephemeris]
    assert held_after(ephemeris, changed, ephemeris, changed) == [ephemeris]
    assert held_after(ephemeris, changed, changed) == [changed]


def test_a_glonass_string_with_a_wrong_time_needs_confirming(five_systems_log):
    good = next(x for x in navigation_in(read(five_systems_log)) if isinstance(x, GlonassEphemeris))
    assert held_after(good, good._replace(toe_time_s=good.toe_time_s + 900)) == [good]


def test_health_passes_at_once_but_nothing_with_it(ephemeris):
    flagged = ephemeris._replace(healthy=False)
    assert held_after(ephemeris, flagged._replace(af0_s=0.0)) == [flagged]
    assert held_after(ephemeris, flagged, ephemeris) == [ephemeris]


def test_a_wrong_ionosphere_page_is_outvoted():
    good = Klobuchar('gps', 1.4e9, (1e-8, 0, 0, 0), (1e5, 0, 0, 0))
    wrong = good._replace(alpha=(1e-7, 0, 0, 0))
    assert held_after(wrong, good, good) == held_after(good, good, wrong, wrong) == [good]


def nine_satellites():
    epochs, records, _ = load('Open sky')
    epochs = Epochs(epochs.header[:10], epochs.observations[:10].copy())
    signals = solve([epochs], records).signals
    kept = signals.sat[0, signals.use[0] == Use.USED][:9]
    epochs.observations['sat'][~np.isin(epochs.observations['sat'], kept)] = 0
    return epochs, records, kept.tolist()


@pytest.mark.parametrize(
    'change',
    [
        {'omega0_rad': 1.25},
        {'omega0_rad': np.pi},
        {'m0_rad': 0.01},
        {'af0_s': 1e-3},
        {'af0_s': -2e-5},
    ],
)
def test_one_wild_satellite_among_nine_is_left_out_and_named(data, change):
    epochs, records, sats = nine_satellites()
    ((field, error),) = change.items()
    for wild in sats:
        spoilt = [
            x._replace(**{field: getattr(x, field) + error}) if x[0] == wild else x for x in records
        ]
        result = solve([epochs], spoilt, filtered=True)
        without = solve([epochs], [x for x in records if x[0] != wild], filtered=True)
        assert result.fix.has_fix.all()
        assert_same_fixes(result.fix.ecef_m, without.fix.ecef_m, 0.01)
        assert_same_fixes(result.filtered.ecef_m, without.filtered.ecef_m, 0.01)
        assert result.signals.sat[result.signals.suspect].tolist() == [wild] * 10


def test_two_wild_satellites_and_a_constellation_that_is_kilometres_apart(data):
    epochs, records, reference = load('Open sky')
    seen = epochs.observations[:10].copy()
    seen['range_m'][system_of(seen['sat']) == System.GLONASS] += 1570.0
    wild = [sat_id(System.GPS, 5), sat_id(System.GALILEO, 4)]
    seen['range_m'][seen['sat'] == wild[0]] += 299_792.458
    seen['range_m'][seen['sat'] == wild[1]] -= 3e6
    result = solve([Epochs(epochs.header[:10], seen)], records)
    assert set(result.signals.sat[result.signals.use == Use.FAR_OFF]) == set(wild)
    assert distance_m(result.fix.ecef_m, reference.truth.ecef_m).max() < 5


def test_the_command_names_a_wild_satellite(lqlc, data, tmp_path):
    text = SETS['Open sky'].observations.read_text()
    lines = '\n>'.join(text.split('\n>')[:6]).splitlines()
    at = slice(19, 33)
    spoilt = [
        f'{x[: at.start]}{float(x[at]) + 50_000:14.3f}{x[at.stop :]}' if x[:3] == 'G05' else x
        for x in lines
    ]
    (tmp_path / 'obs').write_text('\n'.join(spoilt) + '\n')
    result = lqlc('solve', tmp_path / 'obs', *SETS['Open sky'].navigation)
    assert 'left out (G05 by 50.0 km)' in result.err
    assert '5 epochs, 5 fixes' in result.err


@pytest.mark.parametrize('name', ['gps_alert.ubx', 'gps_ura15.ubx'])
def test_an_alert_or_no_accuracy_takes_the_satellite_out(cases, five_systems_log, name):
    result = solve(read(cases / name), read(cases / name))
    assert set(result.signals.use[result.signals.sat == G16]) == {Use.UNHEALTHY}
    others = [x for x in navigation_in(read(five_systems_log)) if x[0] != G16]
    epochs = [x for x in read(five_systems_log) if isinstance(x, Epochs)]
    assert_same_fixes(result.fix.ecef_m, solve(epochs, others).fix.ecef_m)


def test_an_alert_in_any_subframe_counts_at_once(five_systems_log):
    items = [
        x for x in read(five_systems_log) if not isinstance(x, Subframe) or x[:3] == (0, 16, 0)
    ]
    almanac = next(x for x in items if isinstance(x, Subframe) and x.words[1] >> 8 & 7 > 3)
    word = almanac.words[1] & ~0x3F | 1 << 12
    alert = almanac._replace(words=[almanac.words[0], word | lnav.parity(word), *almanac.words[2:]])
    assert [x.healthy for x in navigation_in([*items, alert])] == [True, False]


def test_no_accuracy_in_rinex_takes_the_satellite_out(data, tmp_path):
    lines = SETS['Open sky'].navigation[0].read_text().splitlines(keepends=True)
    for n in [n + 6 for n, line in enumerate(lines) if line[:3] in ('G05', 'C23', 'J03')]:
        lines[n] = f'{"":4}{8192.0:19.12E}{lines[n][23:]}'
    (tmp_path / 'nav').write_text(''.join(lines))
    signals = solve([load('Open sky')[0][:1]], read(tmp_path / 'nav')).signals
    sick = set(map(sat_name, signals.sat[signals.use == Use.UNHEALTHY].tolist()))
    assert sick >= {'G05', 'C23', 'J03'}


def test_a_flag_on_e5b_takes_out_that_signal_alone(cases):
    epochs = load('Open sky')[0][:5]
    signals = solve([epochs], read(cases / 'e5b_out.nav'), second_band=True).signals
    used = (system_of(signals.sat) == System.GALILEO) & (signals.use == Use.USED)
    assert set(signals.band[used]) == {FIRST_BAND, L5_BAND}
    flagged, clean = (
        solve([epochs], read(path)).fix.ecef_m
        for path in (cases / 'e5b_out.nav', *SETS['Open sky'].navigation)
    )
    assert_same_fixes(flagged, clean)


def test_no_accuracy_prediction_in_a_bag_takes_the_satellite_out(data):
    need('rosbags')
    bags = data / 'field-cases' / 'bags'
    napa, clean = (solve(read(bags / name)) for name in ('comm_napa.bag', 'comm_as_driver.bag'))
    assert clean.fix.systems[-1] >> System.GALILEO & 1
    assert not (napa.fix.systems >> System.GALILEO & 1).any()


@pytest.mark.parametrize(
    ('system', 'word', 'bands'),
    [
        (System.GALILEO, 0o002, EVERY_BAND),
        (System.GALILEO, 0o100, 1 << SECOND_BAND),
        (System.GALILEO, 0o020, 1 << L5_BAND),
        (System.QZSS, 0b000001, 0),  # sends C/A
        (System.QZSS, 0b010000, 0),  # sends C/B
        (System.QZSS, 0b010001, EVERY_BAND),
        (System.QZSS, 0b100001, EVERY_BAND),
        (System.QZSS, 0b001101, 1 << SECOND_BAND | 1 << L5_BAND),
        (System.GPS, 0b000001, EVERY_BAND),
    ],
)
def test_health_words(ephemeris, system, word, bands):
    healthy, bits = judge(system, word, 2.0)
    record = ephemeris._replace(sat=sat_id(system, 3), healthy=healthy, signal_health=bits)
    assert flagged_bands(record) == bands


def test_fnav_tells_e5as_health_without_displacing_inav(ephemeris):
    inav = ephemeris._replace(sat=sat_id(System.GALILEO, 3))
    fnav = inav._replace(
        message=Message.FNAV, toe_time_s=inav.toe_time_s + 600, healthy=False, signal_health=0o020
    )
    engine = Engine()
    engine.load([inav, fnav])
    _, found, flagged = engine.store.select(np.array([inav.sat]), np.array([fnav.toe_time_s]))
    assert (found[0], flagged[0]) == (True, 1 << L5_BAND)
