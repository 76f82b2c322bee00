# SPDX-License-Identifier: Apache-2.0
"""The simulated base station and the rover's phases, by their double differences."""

import numpy as np
import pytest
from helpers import simulated

from lqlc_ros.formats.rtcm.decoder import RtcmDecoder
from lqlc_ros.formats.rtcm.reader import read_rtcm
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import SAT_SLOTS, system_of
from lqlc_ros.gnss.station import Station
from lqlc_ros.simulation.base import base_ecef_m, simulate_base
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.propagation import Propagation


def by_satellite(epochs, name):
    rows = epochs.observations
    table = np.full((len(epochs), SAT_SLOTS, 2), np.nan)
    table[np.arange(len(epochs))[:, None], rows['sat']] = rows[name][..., :2]
    return table


def ambiguities(scenario, epochs, ecef_m):
    """Give phase less the true path, by epoch, satellite and band, with the clock still in it."""
    sky = Propagation(scenario.week, scenario.tow_s, 2, np.random.default_rng(scenario.seed))
    ranges_m, phases = (by_satellite(epochs, x)[:, sky.sats] for x in ('range_m', 'phase_cycles'))
    elapsed_s = epochs.header['tow_s'] - scenario.tow_s
    clock_m = np.nanmedian(ranges_m[..., 0] - sky.paths(elapsed_s, ecef_m, 0).path_m, axis=1)
    paths = sky.paths(elapsed_s - clock_m / LIGHT_MPS, ecef_m, 0)
    cycles = (paths.path_m - paths.ionosphere_m) * sky.carrier_hz[:, None] / LIGHT_MPS
    return phases - np.moveaxis(cycles, 0, -1), system_of(sky.sats)


def test_double_differences_are_whole_cycles():
    options = {'duration_s': 60, 'open_sky': True, 'second_band': True}
    scenario, (rover, _, true_m) = Scenario(**options), simulated(**options)
    items = list(RtcmDecoder(rover.time_s[0]).feed(b''.join(simulate_base(scenario))))
    base, ecef_m = Epochs.join([x for x in items if isinstance(x, Epochs)]), base_ecef_m(scenario)
    assert [x.ecef_m for x in items if isinstance(x, Station)] == [
        pytest.approx(ecef_m, abs=1e-6)
    ] * 6
    assert np.linalg.norm(ecef_m - true_m[0]) == pytest.approx(1000, abs=1)
    ours, systems = ambiguities(scenario, rover, true_m)
    single = ours - ambiguities(scenario, base, np.tile(ecef_m, (60, 1)))[0]
    for system in (0, 1):
        own = single[:, (systems == system) & np.isfinite(single).all(axis=(0, 2))]
        double = (own[:, 1:] - own[:, :1]).mean(axis=0)
        assert len(double) > 5
        assert np.abs(double - double.round()).max() < 0.02
        assert np.median(np.abs(double)) > 100


def test_options_change_only_the_phases():
    plain = simulated()[0]
    changed = simulated(unflagged_slips=True, reflected_phase=True, second_band=True)[0]
    for name in ('range_m', 'doppler_hz', 'cn0_dbhz'):
        np.testing.assert_array_equal(
            by_satellite(plain, name)[..., 0], by_satellite(changed, name)[..., 0]
        )
    rows = changed.observations
    assert np.array_equal(np.isnan(rows['phase_cycles']), np.isnan(rows['range_m']))
    assert (
        np.isnan(plain.observations['phase_cycles']).sum()
        > np.isnan(plain.observations['range_m']).sum()
    )


def test_a_lost_lock_brings_a_new_ambiguity_and_lock_time():
    epochs = simulated()[0]
    phase, range_m, lock_s = (
        by_satellite(epochs, x)[:, :64, 0] for x in ('phase_cycles', 'range_m', 'lock_s')
    )
    is_back = np.isnan(phase[:-1]) & np.isfinite(phase[1:])
    assert is_back.sum() > 10
    assert (lock_s[1:][is_back] == 0.5).all()
    lead_m = phase * LIGHT_MPS / 1575.42e6 - range_m
    assert np.nanmax(np.abs(np.diff(lead_m, axis=0))) < 20
    assert np.nanmax(np.abs(lead_m[-1] - lead_m[0])) > 100


def test_unflagged_slips_are_whole_and_half_cycles():
    steady, slipping = (
        simulated(open_sky=True, unflagged_slips=x)[0].observations for x in (False, True)
    )
    np.testing.assert_array_equal(steady['lock_s'], slipping['lock_s'])
    steps = np.diff(slipping['phase_cycles'] - steady['phase_cycles'], axis=0).round(3)
    assert set(steps[np.abs(steps) > 0] % 1) == {0, 0.5}


def test_the_command_writes_the_base_beside_the_log(lqlc, tmp_path):
    assert lqlc('simulate', '--duration', 3, '--rate', 5, '-o', tmp_path / 'a.ubx').status == 0
    assert (
        lqlc(
            'simulate', '--duration', 3, '-o', tmp_path / 'b.ubx', '--base', tmp_path / 'named'
        ).status
        == 0
    )
    assert (tmp_path / 'a.base.rtcm3').read_bytes() == (tmp_path / 'named').read_bytes()
    assert len(list(read_rtcm(tmp_path / 'named', 2300 * 604_800 + 180_000))) == 4
    assert 'two outputs' in lqlc('simulate', '-o', tmp_path / 'c', '--base', tmp_path / 'c').err
