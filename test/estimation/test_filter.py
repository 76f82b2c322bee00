# SPDX-License-Identifier: Apache-2.0
"""Filter scenarios, on simulated drives unless a real log is named."""

import numpy as np
import pytest
from helpers import distance_m, simulated, solve

from lqlc_ros import Outcome, read
from lqlc_ros.estimation.results import Use
from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.gnss.satellites import carriers_hz


def filtered(epochs, records, **values):
    return solve([epochs], records, filtered=True, **values).filtered


def shift(epochs, range_m, rate_mps=0.0):
    """Add to each range, with the phase and Doppler to match."""
    seen = epochs.observations
    cycles_per_m = np.vectorize(lambda sat: carriers_hz(sat)[0])(seen['sat']) / LIGHT_MPS
    seen['range_m'][..., 0] += range_m
    seen['phase_cycles'][..., 0] += range_m * cycles_per_m
    seen['doppler_hz'][..., 0] -= rate_mps * cycles_per_m


@pytest.mark.parametrize('rate_hz', [1, 5, 20])
def test_beats_the_per_epoch_fix_at_any_rate(rate_hz):
    epochs, records, true_m = simulated(rate_hz=rate_hz, duration_s=60)
    result = solve([epochs], records, filtered=True)
    own_m, other_m = (distance_m(x.ecef_m, true_m) for x in (result.filtered, result.fix))
    assert np.sqrt(np.mean(own_m**2)) < min(1.5, np.sqrt(np.mean(other_m**2)) / 2)


def test_is_causal_and_leaves_the_fix_alone(f9p_log):
    items = list(read(f9p_log))
    whole, cut = (solve(part, filtered=True) for part in (items, items[: len(items) // 2]))
    count = len(cut.header)
    assert cut.filtered.has_fix.sum() > 50
    np.testing.assert_allclose(
        cut.filtered.ecef_m, whole.filtered.ecef_m[:count], rtol=0, atol=1e-6
    )
    np.testing.assert_array_equal(solve(items).fix.ecef_m, whole.fix.ecef_m)


def test_coasts_into_a_tunnel_then_gives_up_then_recovers():
    epochs, records, true_m = simulated()
    epochs.observations['sat'][50:80] = 0
    track = filtered(epochs, records)
    assert track.outcome[49:81].tolist() == [
        Outcome.FIX, *[Outcome.COASTING] * 10, *[Outcome.COASTED_TOO_LONG] * 20, Outcome.FIX,
    ]  # fmt: skip
    assert (np.diff(track.hpl_m[49:60]) > 0).all()
    assert (distance_m(track.ecef_m, true_m)[50:60] < track.hpl_m[50:60]).all()
    assert distance_m(track.ecef_m, true_m)[90:].max() < 3


def test_three_satellites_keep_it_on_the_road():
    epochs, records, true_m = simulated(open_sky=True)
    used = solve([epochs], records).signals.use == Use.USED
    epochs.observations['sat'][60:68] *= (used & (used.cumsum(axis=1) <= 3))[60:68]
    track = filtered(epochs, records)
    assert (track.outcome[60:68] == Outcome.COASTING).all()
    assert distance_m(track.ecef_m, true_m)[60:68].max() < 3


@pytest.mark.parametrize('missing', [3, 20, 40])
def test_gaps(missing):
    epochs, records, true_m = simulated(open_sky=True)
    kept = np.r_[0:40, 40 + missing : 120]
    assert distance_m(filtered(epochs[kept], records).ecef_m, true_m[kept]).max() < 4


@pytest.mark.parametrize('jump_m', [LIGHT_MPS / 1000, -LIGHT_MPS / 1000, 137.0, -40.0])
def test_clock_jumps(jump_m):
    epochs, records, _ = simulated()
    before = filtered(epochs, records)
    epochs.header['tow_s'][60:] += jump_m / LIGHT_MPS
    shift(epochs[60:], jump_m)
    assert distance_m(filtered(epochs, records).ecef_m, before.ecef_m).max() < 0.7


@pytest.mark.parametrize('fault_m', [60.0, -60.0, 1e6, -1e6])
def test_a_lasting_fault_does_not_drag_it(fault_m):
    epochs, records, true_m = simulated(open_sky=True)
    column = np.nanargmax(solve([epochs], records).signals.direction[0, :, 2])
    epochs.observations['range_m'][40:, column, 0] += fault_m
    assert distance_m(filtered(epochs, records).ecef_m, true_m)[40:].max() < 2


def test_follows_a_sudden_climb():
    epochs, records, true_m = simulated(open_sky=True)
    fix = solve([epochs], records)
    climb_mps = np.clip(np.arange(120) - 60.0, 0, 2) * 3
    height_m = np.concatenate([[0], np.cumsum(climb_mps[1:] + climb_mps[:-1]) / 2])
    up = np.nan_to_num(fix.signals.direction[..., 2])
    shift(epochs, -up * height_m[:, None], -up * climb_mps[:, None])
    track = filtered(epochs, records)
    assert np.abs(track.llh[20:, 2] - 10 - height_m[20:]).max() < 2
    assert distance_m(track.ecef_m, true_m)[-1] > 300


@pytest.mark.parametrize('error_m', [25.0, 300.0, 20_000.0])
def test_recovers_from_a_wrong_start(error_m):
    epochs, records, true_m = simulated(open_sky=True)
    east = np.nan_to_num(solve([epochs], records).signals.direction[..., 0])
    epochs.observations['range_m'][:30, :, 0] -= error_m * east[:30]
    off_m = distance_m(filtered(epochs, records).ecef_m, true_m)
    assert off_m[29] > error_m / 2
    assert off_m[40:].max() < 3


def test_stragglers_are_ignored_and_a_seek_restarts():
    epochs, records, _ = simulated()
    plain = filtered(epochs, records)
    order = np.r_[0:50, 49, 48, 50:120]
    shuffled = filtered(epochs[order], records)
    assert (shuffled.outcome[50:52] == Outcome.OUT_OF_ORDER).all()
    assert distance_m(shuffled.ecef_m[52:], plain.ecef_m[50:]).max() < 1e-6
    twice = filtered(Epochs.join([epochs, epochs]), records)
    assert distance_m(twice.ecef_m[120:], plain.ecef_m).max() < 1e-6


def test_works_without_doppler_or_phase():
    epochs, records, true_m = simulated(open_sky=True)
    epochs.observations['doppler_hz'] = epochs.observations['phase_cycles'] = np.nan
    assert np.median(distance_m(filtered(epochs, records).ecef_m, true_m)) < 3
