# SPDX-License-Identifier: Apache-2.0
"""Subframe decoding under what receivers really send."""

import numpy as np
import pytest
from helpers import distance_m, simulated, solve

from lqlc_ros import Engine, read
from lqlc_ros.engine import navigation_in
from lqlc_ros.formats.ubx.decoder import UbxDecoder
from lqlc_ros.gnss.crc import crc24q
from lqlc_ros.gnss.ephemeris import GlonassEphemeris, Klobuchar
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import sat_name
from lqlc_ros.gnss.time import WEEK_S
from lqlc_ros.navdata import Subframe, SubframeDecoder
from lqlc_ros.simulation.constellation import make_orbits, subframe_words
from lqlc_ros.simulation.drive import Scenario, simulate


def decoded(items):
    return set(navigation_in(items))


def test_crc_check_value():
    assert crc24q(b'123456789') == 0xCDE703


def test_real_subframes_pass_their_checks(data):
    for log in data.glob('ubx-*/*.ubx'):
        decoder = SubframeDecoder()
        for item in read(log):
            if isinstance(item, Subframe):
                decoder.decode(item)
        assert decoder.counts['damaged'] <= 0.002 * decoder.counts['good'], log


def test_galileo_pages_of_eight_and_nine_words_on_either_signal(data):
    items = list(read(data / 'ubx-oxford-f9p' / 'nhm.ubx'))

    def galileo(count, sig_id):
        for item in items:
            if isinstance(item, Epochs):
                yield item
            elif isinstance(item, Subframe) and item.gnss_id == 2:
                yield item._replace(words=(*item.words, 0xDEADBEEF)[:count], sig_id=sig_id)

    results = [decoded(galileo(count, sig_id)) for count in (8, 9) for sig_id in (1, 5)]
    assert len(results[0]) >= 5
    assert all(result == results[0] for result in results)


def test_unsupported_signals_are_counted_and_disturb_nothing(five_systems_log):
    items, rng = list(read(five_systems_log)), np.random.default_rng(1)
    plain, noisy = Engine(), Engine()
    extra = 0
    for item in items:
        plain.feed(item)
        noisy.feed(item)
        if isinstance(item, Subframe):
            words = rng.integers(2**32, size=rng.integers(20)).tolist()
            noisy.feed(item._replace(sig_id=9, words=words))
            extra += 1
    assert set(noisy.store) == set(plain.store)
    assert noisy.decoder.counts['unsupported'] == plain.decoder.counts['unsupported'] + extra


def test_cnav_with_no_signal_id_is_kept_from_the_lnav_decoder(five_systems_log):
    items = list(read(five_systems_log))
    blind = [x._replace(sig_id=0) if isinstance(x, Subframe) else x for x in items]
    assert decoded(blind) == decoded(items)


def test_toe_zero_late_on_saturday_lands_in_the_next_week():
    sent_s = 2300 * WEEK_S + 597_600
    orbit = make_orbits(sent_s, np.random.default_rng(0))[0]
    decoder = SubframeDecoder()
    decoder.set_time(sent_s, 18)
    subframes = (Subframe(0, 1, 0, 0, subframe_words(orbit, sent_s + n)) for n in (6, 12, 18))
    (ephemeris,) = [record for subframe in subframes for record in decoder.decode(subframe)]
    assert ephemeris.toe_time_s == ephemeris.toc_time_s == 2301 * WEEK_S


@pytest.mark.parametrize('week', [2047, 2300, 3071])
def test_fixes_continue_over_a_week_boundary(week):
    scenario = {'week': week, 'tow_s': WEEK_S - 90, 'duration_s': 180, 'open_sky': True}
    stream = b''.join(data for data, _ in simulate(Scenario(**scenario)))
    result = solve(UbxDecoder().feed(stream), filtered=True)
    true_m = simulated(**scenario)[2]
    assert set(result.header['week']) == {week, week + 1}
    assert distance_m(result.fix.ecef_m, true_m)[40:].max() < 8
    assert distance_m(result.filtered.ecef_m, true_m)[50:].max() < 2


@pytest.mark.parametrize(
    ('log', 'gnss_id', 'sig_id', 'count'),
    [
        ('ubx-japan-5gnss/20230919-114418.ubx', 0, 0, 6),
        ('ubx-japan-5gnss/20230919-114418.ubx', 2, 1, 18),
        ('ubx-japan-5gnss/20230919-114418.ubx', 3, 0, 6),
        ('ubx-japan-5gnss/20230919-114418.ubx', 6, 0, 18),
        ('ubx-bds-geo-sfrbx/f9t_sfrbx_only.ubx', 3, 1, 20),
    ],
)
def test_no_flipped_bit_makes_a_bad_ephemeris(data, log, gnss_id, sig_id, count):
    items = list(read(data / log))
    clock = [item for item in items if isinstance(item, Epochs)][:1]
    frames = [
        x for x in items if isinstance(x, Subframe) and (x.gnss_id, x.sig_id) == (gnss_id, sig_id)
    ]
    if (gnss_id, sig_id) == (3, 1):
        frames = [x for x in frames if x.words[0] >> 12 & 7 == 1]  # D2's ephemeris pages
    by_sat = ([x for x in frames if x.sv_id == n] for n in sorted({x.sv_id for x in frames}))
    runs = (own[at : at + count] for own in by_sat for at in range(len(own)))
    good = next(run for run in runs if decoded(clock + run))
    expected = decoded(clock + good)
    for index, subframe in enumerate(good):
        for bit in range(32 * len(subframe.words)):
            words = list(subframe.words)
            words[bit // 32] ^= 1 << bit % 32
            damaged = [*good[: index + 1], subframe._replace(words=words), *good[index + 1 :]]
            assert decoded(clock + damaged) <= expected


def test_glonass_strings_are_refused_at_another_time_of_day(five_systems_log):
    items = list(read(five_systems_log))
    assert any(isinstance(record, GlonassEphemeris) for record in decoded(items))
    for item in items:
        if isinstance(item, Epochs):
            item.header['tow_s'] += 4 * 3600
    assert not any(isinstance(record, GlonassEphemeris) for record in decoded(items))


def test_a_log_without_measurements_dates_itself(data):
    records = decoded(read(data / 'ubx-bds-geo-sfrbx' / 'f9t_sfrbx_only.ubx'))
    ephemerides = [record for record in records if not isinstance(record, Klobuchar)]
    assert {sat_name(record.sat)[0] for record in ephemerides} == set('GCER')
    assert {record.toe_time_s // WEEK_S for record in ephemerides} == {2299}


@pytest.mark.parametrize('sig_id', [None, 0])
@pytest.mark.parametrize(('prn', 'new_prn'), [(5, 31), (8, 2), (8, 61)])
def test_d1_and_d2_are_told_apart_under_any_prn(data, prn, new_prn, sig_id):
    items = read(data / 'ubx-bds-geo-sfrbx' / 'f9t_sfrbx_only.ubx')
    own = [x for x in items if x[:2] == (3, prn) and x.sig_id in (0, 1)]
    moved = [x._replace(sv_id=new_prn, sig_id=x.sig_id if sig_id is None else 0) for x in own]
    before, after = (
        {record[1:] for record in decoded(x) if not isinstance(record, Klobuchar)}
        for x in (own, moved)
    )
    assert before == after != set()
