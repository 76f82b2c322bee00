# SPDX-License-Identifier: Apache-2.0
"""Time, frames and the atmosphere."""

from datetime import datetime, timezone

import numpy as np
import pymap3d
import pytest
from helpers import ecef, need
from hypothesis import given
from hypothesis import strategies as st

from lqlc_ros.gnss import atmosphere, frames, time
from lqlc_ros.gnss.ephemeris import Klobuchar

MODEL = Klobuchar('gps', 1.0, (2.5e-8, 2.2e-8, -1.2e-7, -1.2e-7), (1.3e5, 0.0, -2.6e5, 2.6e5))
places = st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 50_000))


def test_known_dates():
    assert time.calendar_s(2019, 4, 7) == 2048 * time.WEEK_S
    # The first row of UrbanNav's truth gives both.
    assert time.unix_ns(2158, 95593.0, 18) == 1621218775 * 10**9
    noon = datetime(2016, 6, 6, 12, tzinfo=timezone.utc).timestamp() - time.GPS_EPOCH_UNIX_S
    assert time.utc_to_gps_s(noon) - noon == 17


def test_the_last_leap_second():
    new_year_s = time.calendar_s(2017, 1, 1)
    assert [time.leap_seconds(new_year_s + n) for n in (16, 18)] == [17, 18]


@given(places)
def test_geodetic_inverts_pymap3d(place):
    point_m = ecef(place)
    assert np.linalg.norm(ecef(frames.to_llh(point_m)) - point_m) < 1e-4


@given(places.filter(lambda place: abs(place[0]) < 89))
def test_enu_matches_pymap3d(place):
    point_m = ecef(place) + np.array([100.0, -200.0, 50.0])
    assert np.allclose(
        frames.to_enu(point_m, ecef(place)), pymap3d.ecef2enu(*point_m, *place), atol=1e-4
    )


def rtklib_array(rtk, values):
    array = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = float(value)
    return array


def test_atmosphere_matches_rtklib():
    rtk, rng = need('pyrtklib5'), np.random.default_rng(0)
    for _ in range(200):
        lat, lon, azimuth, elevation = np.radians(
            rng.uniform([-80, -180, 0, 15], [80, 180, 360, 90])
        )
        height_m, tow_s = rng.uniform([0, 0], [3000, time.WEEK_S])
        level = np.cos(elevation)
        direction = np.array(
            [[[level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)]]]
        )
        now = rtk.gpst2time(2300, tow_s)
        where, angles = (
            rtklib_array(rtk, [lat, lon, height_m]),
            rtklib_array(rtk, [azimuth, elevation]),
        )
        ours = atmosphere.ionosphere_m(MODEL, *np.array([[tow_s], [lat], [lon]]), direction)
        terms = rtklib_array(rtk, MODEL.alpha + MODEL.beta)
        assert ours[0, 0] == pytest.approx(rtk.ionmodel(now, terms, where, angles), abs=1e-6)
        neutral_m = atmosphere.zenith_troposphere_m(lat, height_m)
        neutral_m *= atmosphere.troposphere_mapping(np.sin(elevation))
        # RTKLIB maps by 1/sin(elevation), which is 1.4 % more at 15 degrees.
        assert neutral_m == pytest.approx(rtk.tropmodel(now, where, angles, 0.6), rel=0.02)


def test_beidou_ionosphere_by_hand():
    model = MODEL._replace(model='beidou')
    overhead, zero = np.array([[[0.0, 0.0, 1.0]]] * 2), np.zeros(2)
    delay_m = atmosphere.ionosphere_m(model, np.array([50_414.0, 14.0]), zero, zero, overhead)
    # At the equator: the night value plus alpha 0 at 14 h, and the night value at midnight.
    expected_m = np.array([3e-8, 5e-9]) * 299_792_458 * (1561.098 / 1575.42) ** 2
    assert delay_m[:, 0] == pytest.approx(expected_m)
