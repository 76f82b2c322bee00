# SPDX-License-Identifier: Apache-2.0
"""Corrected positions against ground truth, with one set of defaults."""

from functools import cache

import numpy as np
import pytest
from helpers import filter_steps, gather
from scipy import linalg

from benchmarks.degraded import BASELINES_M, added_ionosphere, random_copy
from benchmarks.pairs import ALL_PAIRS, edited, load_pair, merged, pooled, run, thinned_base
from lqlc_ros import Mode
from lqlc_ros.engine import navigation_in
from lqlc_ros.estimation.results import BaseState, Obstacle
from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.rtcm.encoder import MsmEncoder, station_frame
from lqlc_ros.gnss.ephemeris import GlonassEphemeris
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.frames import to_enu
from lqlc_ros.gnss.satellites import SAT_SLOTS, System, system_of
from lqlc_ros.gnss.signals import NOMINAL_WAVELENGTHS_M
from lqlc_ros.gnss.station import Station

pytestmark = pytest.mark.usefixtures('data')

# Limits are about 8 % or 3 mm over the measured figures. No track meets its own without the base.
SMOOTHED_LIMITS_M = {'KLT': 0.22, 'Galway': 0.027, 'Tokyo': 0.69, 'GSI, L1': 0.022}


@cache
def result(name):
    return run(load_pair(name), smoothed=name in SMOOTHED_LIMITS_M)._replace(blocks=[])


def assert_honest(errors):
    assert errors.wrong_fixes <= 0.005 * np.sum(errors.mode == Mode.FIXED)
    assert min(errors.coverage.values()) >= 0.9, errors.coverage


@pytest.mark.parametrize(
    ('name', 'rms_m'), [('KLT', 1.68), ('Kamakura', 0.5), ('Open sky', 0.255), ('Stromlo', 0.3)]
)
def test_per_epoch(name, rms_m):
    errors = result(name).fix
    assert len(errors.mode) == errors.epochs
    assert (errors.mode == Mode.DIFFERENTIAL).all()
    assert errors.rms_m <= rms_m
    assert not (errors.horizontal_m > errors.hpl_m).any()


@pytest.mark.parametrize(
    ('name', 'rms_m', 'median_m', 'fixed'),
    [
        ('KLT', 0.4, 0.067, 0.8),
        ('Open sky', 0.004, 0.004, 0.99),
        ('Stromlo', 0.008, 0.008, 0.99),
        ('Kamakura', 0.016, 0.016, 0.99),
        ('Galway', 0.032, 0.012, 0.9),
        ('Tokyo', 0.86, 0.63, 0.0),
        ('22 km', 0.015, 0.014, 0.98),
        ('35 km', 0.019, 0.018, 0.97),
        ('GSI', 0.012, 0.009, 0.97),
        ('GSI, L1', 0.076, 0.009, 0.8),
        ('Kamakura, GPS', 0.02, 0.02, 0.99),
        ('Kamakura, GPS and Galileo, L1', 0.021, 0.016, 0.8),
        ('Riverside', 0.29, 0.014, 0.65),
        ('M8P walk', 0.6, 0.017, 0.38),
    ],
)
def test_filtered(name, rms_m, median_m, fixed):
    errors = result(name).filtered
    assert errors.epochs - len(errors.mode) == 3 * name.startswith('GSI')  # it ends with a bad DOP
    assert errors.median_m <= median_m
    assert errors.rms_m <= rms_m
    assert errors.fixed_share >= fixed


@pytest.mark.parametrize('name', SMOOTHED_LIMITS_M)
def test_smoothed(name):
    assert result(name).smoothed.rms_m <= SMOOTHED_LIMITS_M[name] < result(name).filtered.rms_m
    assert_honest(result(name).smoothed)


@pytest.mark.parametrize('name', ALL_PAIRS)
def test_fixes_are_right_and_the_ellipse_holds(name):
    for errors in result(name)[:2]:
        assert_honest(errors)
        assert errors.wrong_fixes == 0
        assert errors.exceeded_share <= 0.005


@pytest.mark.parametrize('name', ['22 km', '35 km', 'GSI', 'Open sky', 'Stromlo'])
def test_a_stations_sigma_is_near_its_error(name):
    """Each truth is taken to be good to 2 cm, which neither figure can undercut."""
    errors, truth_m2 = result(name).filtered, 2 * ALL_PAIRS[name].truth_sigma_m ** 2
    sigma_m = np.sqrt(errors.sigma_m**2 - truth_m2)
    assert 0.5 < np.hypot(sigma_m, 0.02) / np.hypot(errors.rms_m, 0.02) < 2


@pytest.mark.parametrize(('name', 'rms_m'), [('GSI', 0.013), ('GSI, L1', 0.022), ('22 km', 0.014)])
def test_smoothing_at_30_s_survives_rounding(name, rms_m):
    found = run(load_pair(name), smoothed=True)
    assert found.smoothed.rms_m < rms_m
    for track in (x for block in found.blocks for x in (block.filtered, block.smoothed)):
        for covariance in (track.covariance_m2, track.velocity_covariance):
            assert (np.linalg.eigvalsh(covariance[track.has_fix]) > 0).all()
    if name != '22 km':  # with no Doppler, only the model of motion tells the velocity
        first = found.blocks[0].smoothed.velocity_covariance[0]
        assert np.sqrt(first[0, 0]) == pytest.approx(4.0, abs=0.4)


def test_the_update_at_30_s_is_that_of_extended_precision():
    """Millimetre phases meet a prediction that is a hundred metres wide."""
    drive = load_pair('GSI')
    items = merged(drive._replace(rover=drive.rover[:40]))
    for step in filter_steps(items, drive.navigation, corrections_base_ecef_m=drive.base_ecef_m)[
        2:
    ]:
        predicted, stack, correction, state = step.update
        exact = predicted.astype(np.longdouble)
        for row, weight in zip(stack.jacobian, correction.weight * 2 / 3, strict=True):
            shared = exact @ row
            exact -= np.outer(shared, shared) * weight / (1 + weight * (row @ shared))
        assert linalg.eigvalsh(state.covariance, exact.astype(float)) == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize('slope', [0.0, 5e-6])
def test_random_degraded_copies_make_no_wrong_fix(slope):
    errors = pooled(run(random_copy(name, 0, slope)).filtered for name in BASELINES_M)
    assert np.sum(errors.mode == Mode.FIXED) > 50
    assert errors.wrong_fixes == errors.exceeded_share == 0
    assert errors.inside.mean() > 0.9


@pytest.mark.parametrize(
    ('fault', 'rms_m', 'median_m'), [('late', 0.51, 0.074), ('thinned', 0.54, 0.112)]
)
def test_old_corrections(fault, rms_m, median_m):
    drive = load_pair('KLT')
    found = run(drive, delay_s=10.0) if fault == 'late' else run(thinned_base(drive))
    assert max(np.nanmax(x.base.age_s) for x in found.blocks if x.base) > 9.9
    assert found.filtered.rms_m < rms_m
    assert found.filtered.median_m < median_m
    assert_honest(found.fix)
    assert_honest(found.filtered)


def test_satellites_that_the_base_lacks_still_help():
    def gps_alone(_, seen):
        seen['range_m'][system_of(seen['sat']) != System.GPS] = np.nan

    drive = load_pair('KLT')
    drive = drive._replace(base=edited(drive.base, gps_alone))
    every, common = run(drive), run(drive, constellations=('gps',))
    assert every.fix.rms_m < min(2.0, 0.8 * common.fix.rms_m)
    assert every.filtered.rms_m < min(0.7, 0.8 * common.filtered.rms_m)
    assert_honest(every.fix)
    assert_honest(every.filtered)


def test_an_active_ionosphere_costs_fixes_but_makes_no_wrong_ones():
    """Simulated on a real pair: 11 cm at 5 km, which is ten times the usual."""
    level_m, swing_m = np.random.default_rng(11).normal(0, 0.078, (2, SAT_SLOTS))

    def disturb(time_s, seen):
        wavelength_m = NOMINAL_WAVELENGTHS_M[seen['sat']]
        l1_m = (level_m + swing_m * np.sin(time_s / 150))[seen['sat'], None]
        seen['range_m'] += l1_m * (wavelength_m / 0.1903) ** 2
        seen['phase_cycles'] -= l1_m * wavelength_m / 0.1903**2

    drive = load_pair('Kamakura')
    errors = run(drive._replace(rover=drive.rover[:180], base=edited(drive.base, disturb))).filtered
    assert errors.rms_m < 0.27
    assert_honest(errors)


def test_a_drifting_ionosphere_is_learnt_and_named():
    """Simulated on a real pair, at ten times the usual slope."""
    drive = load_pair('22 km')
    disturb = added_ionosphere(10e-6 * BASELINES_M['22 km'], np.random.default_rng(0))
    found = run(drive._replace(rover=edited(drive.rover[:60], disturb)))
    assert found.filtered.wrong_fixes == found.filtered.exceeded_share == 0
    assert found.filtered.inside.mean() >= 0.9
    assert found.filtered.median_m < 0.081
    assert found.filtered.fixed_share > 0.5  # none without the learning
    assert set(found.obstacles[5:]) - {Obstacle.NONE} == {Obstacle.IONOSPHERE}


def test_a_true_base_raises_no_complaint():
    for name in ('KLT', 'Kamakura', 'Open sky'):
        drive = load_pair(name)
        assert (run(drive._replace(rover=drive.rover[:20])).states == BaseState.USABLE).all()


def test_msm4_with_no_glonass_channels_serves_as_well():
    """As an F9P base sends it. One band needs GLONASS's integers to be fixed at all."""
    drive = load_pair('Galway')
    ends = [n for n, x in enumerate(drive.rover) if isinstance(x, Epochs)]
    drive = drive._replace(rover=drive.rover[: ends[500]])
    records = navigation_in(drive.rover)
    channels = {x.sat: x.channel for x in records if isinstance(x, GlonassEphemeris)}
    station = next(x for x in drive.base if isinstance(x, Station) and x.ecef_m)
    encoder, epochs = (
        MsmEncoder(station.number, 4, channels),
        [x for x in drive.base if isinstance(x, Epochs)],
    )
    stream = b''.join(x for epoch in epochs[:400] for x in encoder.frames(epoch))
    base = list(RtcmDecoder(epochs[0].time_s[0]).feed(station_frame(station) + stream))
    assert (Epochs.join(base[1:]).observations['on_channel_zero'] == 1).sum() > 5 * 300
    coarse, fine = (gather(run(x).blocks).filtered for x in (drive._replace(base=base), drive))
    both = (coarse.mode == Mode.FIXED) & (fine.mode == Mode.FIXED)
    assert both.sum() > 0.8 * np.sum(fine.mode == Mode.FIXED) > 100
    apart_m = to_enu(coarse.ecef_m[both], fine.ecef_m[both])
    assert np.hypot(*apart_m[:, :2].T).max() < 0.003
    assert np.abs(apart_m[:, 2]).max() < 0.008  # at a fix whose own sigma is 2 cm
