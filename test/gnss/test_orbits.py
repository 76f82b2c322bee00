# SPDX-License-Identifier: Apache-2.0
"""Orbits and clocks from our decoded subframes, against RTKLIB's."""

from datetime import datetime, timedelta

import numpy as np
import pymap3d
import pytest
from helpers import need, simulated

from benchmarks.data_sets import convbin
from lqlc_ros import read
from lqlc_ros.engine import navigation_in
from lqlc_ros.gnss.arcs import evaluate_arcs, fit_arcs
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, LIGHT_MPS
from lqlc_ros.gnss.ephemeris import (
    VALIDITY_S,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    Message,
)
from lqlc_ros.gnss.orbits import kepler_states
from lqlc_ros.gnss.satellites import System, sat_id, sat_name, system_of
from lqlc_ros.gnss.time import BEIDOU_LAG_S, GPS_EPOCH_UNIX_S, WEEK_S


def state_at(ephemeris, since_toe_s):
    (arc,) = fit_arcs([ephemeris])
    since_s = np.atleast_1d(since_toe_s) + (ephemeris.toe_time_s - arc['middle_time_s'])
    return evaluate_arcs(np.repeat(arc, len(since_s)), since_s)


def agree_with_rtklib(records, nav_files):
    """Compare each ephemeris that RTKLIB has too, and name the satellites compared."""
    rtk = need('pyrtklib5')
    nav = rtk.nav_t()
    for path in nav_files:
        assert rtk.readrnx(str(path), 1, '', rtk.obs_t(), nav, rtk.sta_t())
    theirs = [nav.eph[n] for n in range(nav.n)] + [nav.geph[n] for n in range(nav.ng)]
    compared = set()
    for ours in (record for record in records if not isinstance(record, Klobuchar)):
        glonass, name = isinstance(ours, GlonassEphemeris), sat_name(ours.sat)
        extras = []
        for other in theirs:
            if (other.sat, other.toe.time - GPS_EPOCH_UNIX_S) != (
                rtk.satid2no(name),
                ours.toe_time_s,
            ):
                continue
            if not glonass and (other.iode != ours.issue or (name[0] == 'E' and other.code & 256)):
                continue
            for since_s in (-900.0, 0.0, 1700.0):
                position, clock, variance = (rtk.Arr1Ddouble(n) for n in (3, 1, 1))
                compute = rtk.geph2pos if glonass else rtk.eph2pos
                compute(rtk.timeadd(other.toe, since_s), other, position, clock, variance)
                (state,), _ = state_at(ours, since_s)
                limit_m = 0.1 if glonass else 0.02
                assert np.linalg.norm(state[:3] - [position[n] for n in range(3)]) < limit_m, name
                assert abs(state[3] - clock[0] * LIGHT_MPS) < limit_m, name
            extras.append(other.frq if glonass else other.tgd[int(name[0] == 'E')])
        if extras:  # Galileo may revise its group delay within one issue
            own = ours.channel if glonass else ours.group_delay_s
            assert min(abs(own - extra) for extra in extras) < 1e-12, name
            compared.add(name)
    return compared


@pytest.mark.parametrize(
    ('log', 'pattern'),
    [
        ('ubx-hk-f9p-2024/COM18___9600_240925_072456.ubx', 'hksc269h.24?'),
        ('ubx-hk-f9p-2025/walk_20251027_0222.ubx', 'hksc300c.25?'),
    ],
)
def test_subframes_agree_with_the_stations_files(data, log, pattern):
    names = agree_with_rtklib(navigation_in(read(data / log)), (data / log).parent.glob(pattern))
    assert {name[0] for name in names} == set('GCER')
    assert len(names) >= 20


@pytest.mark.parametrize(
    ('log', 'expected'),
    [
        ('ubx-japan-5gnss/20230919-114418.ubx', ['G', 'C', 'R', 'J']),
        ('ubx-oxford-f9p/nhm.ubx', ['G', 'E', 'R']),
        ('ubx-bds-geo-sfrbx/f9t_sfrbx_only.ubx', ['G', 'C05']),
    ],
)
def test_subframes_agree_with_convbin(data, rtklib, tmp_path, log, expected):
    hint = ['-tr', '2024/02/02', '00:00:00'] if 'geo' in log else []
    _, nav = convbin(data / log, tmp_path, *hint)
    names = agree_with_rtklib(navigation_in(read(data / log)), [nav])
    assert all(any(name.startswith(start) for name in names) for start in expected)


def test_rinex_navigation_agrees_with_rtklibs_reader(data):
    path = data / 'open-sky-static-mosaic' / 'base.nav'
    records = [record for record in read(path) if not getattr(record, 'message', 0)]
    assert {name[0] for name in agree_with_rtklib(records, [path])} == set('GCERJ')


@pytest.fixture
def orbit():
    return next(record for record in simulated()[1] if isinstance(record, KeplerEphemeris))


def test_clock_runs_from_toc_not_toe(orbit):
    shifted = orbit._replace(toc_time_s=orbit.toe_time_s - 3600, af0_s=0, af1=1e-9, eccentricity=0)
    assert state_at(shifted, 100.0)[0][0, 3] == pytest.approx(3700e-9 * LIGHT_MPS, abs=1e-4)


@pytest.mark.parametrize('prn', [1, 30, 59, 63])
def test_geostationary_satellites_stay_put(orbit, prn):
    toe_of_week_s = (orbit.toe_time_s - BEIDOU_LAG_S) % WEEK_S
    # An equatorial orbit, seen from the broadcast frame that is tilted by five degrees.
    geo = orbit._replace(
        sat=sat_id(System.BEIDOU, prn), sqrt_a=42_164_170**0.5, eccentricity=0, omega_dot_radps=0,
        i0_rad=np.radians(5), omega0_rad=np.pi + EARTH_RATE_RADPS * toe_of_week_s,
    )  # fmt: skip
    state, _ = state_at(geo, np.linspace(-7200, 10_800, 11))
    lat_deg, lon_deg, _ = pymap3d.ecef2geodetic(*state[:, :3].T)
    assert np.abs(lat_deg).max() < 0.01
    assert np.ptp(lon_deg) < 0.01


def test_an_inclined_orbit_under_a_geostationary_prn_is_not_tilted(orbit):
    first, second = (orbit._replace(sat=sat_id(System.BEIDOU, prn)) for prn in (2, 20))
    assert np.array_equal(state_at(first, 100.0)[0], state_at(second, 100.0)[0])


def test_the_newer_messages_give_the_orbits_and_delays_of_the_older(data):
    records = list(navigation_in(read(data / 'ubx-misc' / 'sfrbx_only_modern_signals.ubx')))
    kepler = [x for x in records if isinstance(x, KeplerEphemeris)]
    older = {x[:2]: x for x in kepler if not x.message}
    pairs = [(x, older[x[:2]]) for x in kepler if x.message and x[:2] in older]
    assert {x.message for x, _ in pairs} == {Message.FNAV, Message.B_CNAV1, Message.B_CNAV2}
    for new, old in pairs:
        apart_m = (state_at(new, 1800.0)[0] - state_at(old, 1800.0)[0])[0]
        delay_m = (new.group_delay_s - old.group_delay_s) * LIGHT_MPS
        assert np.linalg.norm(apart_m[:3]) < 0.3
        assert abs(apart_m[3] - delay_m) < (0.5 if new.message == Message.FNAV else 2.5)


def test_b_cnav_records_in_rinex_4(data, tmp_path):
    """None of the recordings has one, so a decoded record is laid out as RINEX 4 describes it."""
    records = navigation_in(read(data / 'ubx-walk-4hz-rtk' / 'gnss_1730.ubx'))
    x = next(x for x in records if getattr(x, 'message', 0) == Message.B_CNAV1 and x.healthy)
    toc = datetime(1980, 1, 6) + timedelta(seconds=x.toc_time_s - BEIDOU_LAG_S)
    rows = [
        (x.af0_s, x.af1, x.af2_ps),
        (x.a_dot_mps, x.crs_m, x.delta_n_radps, x.m0_rad),
        (x.cuc_rad, x.eccentricity, x.cus_rad, x.sqrt_a),
        ((x.toe_time_s - BEIDOU_LAG_S) % WEEK_S, x.cic_rad, x.omega0_rad, x.cis_rad),
        (x.i0_rad, x.crc_m, x.omega_rad, x.omega_dot_radps),
        (x.i_dot_radps, x.n_dot_radps2, 3, 0),
        (0, 0, 0, 0),
        (1e-9, 0, x.b1c_delay_s, x.l5_delay_s),
        (0, 0, 0, x.issue),
        (0, 0, 0, x.issue),
    ]
    body = '\n    '.join(''.join(f'{value:19.12E}' for value in row) for row in rows)
    (tmp_path / 'nav').write_text(
        f'{"4.00":>9}{"":11}{"N":20}{"M":20}RINEX VERSION / TYPE\n{"":60}END OF HEADER\n'
        f'> EPH {sat_name(x.sat)} CNV1\n{sat_name(x.sat)} {toc:%Y %m %d %H %M %S}{body}\n'
    )
    (same,) = read(tmp_path / 'nav')
    assert same == pytest.approx(x, rel=1e-11, abs=0)


@pytest.mark.parametrize('system', [System.GPS, System.BEIDOU, System.GALILEO])
def test_arcs_match_the_model_over_the_whole_validity(orbit, system):
    ephemeris = orbit._replace(sat=sat_id(system, 20), eccentricity=0.03)
    before_s, after_s = VALIDITY_S[system_of(ephemeris.sat)]
    since_s = np.linspace(-before_s, after_s, 101)
    state, rate = state_at(ephemeris, since_s)
    earlier, exact, later = (
        kepler_states([ephemeris], since_s[None] + d)[0] for d in (-0.05, 0, 0.05)
    )
    assert np.abs(state - exact).max() < 2e-4
    assert np.abs(rate - (later - earlier) / 0.1).max() < 1e-4
