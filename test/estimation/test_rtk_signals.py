# SPDX-License-Identifier: Apache-2.0
"""Which phases RTK pairs, how it finds their slips, and what it says when it cannot fix."""

import numpy as np
import pytest
from helpers import filter_steps

from benchmarks import pairs
from benchmarks.pairs import edited, load_pair, run, simulated_pair
from lqlc_ros import Mode
from lqlc_ros.estimation.results import Obstacle
from lqlc_ros.estimation.robust.noise_level import NoiseLevel
from lqlc_ros.estimation.sources.gnss.pseudorange import RANGE_OFFSET
from lqlc_ros.estimation.sources.rtk.ambiguities import AMBIGUITIES
from lqlc_ros.gnss.epochs import BY_BAND, Epochs
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import PY_BAND, SECOND_BAND
from lqlc_ros.simulation import propagation
from lqlc_ros.simulation.drive import Scenario

OPEN = Scenario(duration_s=40, open_sky=True, second_band=True)


def start_of(name, seconds, **changes):
    drive = load_pair(name)
    return drive._replace(rover=edited(drive.rover, lambda t, _: t < seconds), **changes)


def fixed(drive):
    errors = run(drive).filtered
    assert errors.wrong_fixes == 0
    return errors.fixed_share


def arcs_of(drive):
    settings = {'corrections_base_ecef_m': drive.base_ecef_m}
    steps = filter_steps(pairs.merged(drive), drive.navigation, **settings)
    return [step.update.state.labels.get(AMBIGUITIES) for step in steps]


def without_py(_, seen):
    for name in BY_BAND:
        seen[name][system_of(seen['sat']) == System.GPS, PY_BAND] = np.nan


@pytest.mark.usefixtures('data')
def test_phases_of_different_codes_are_not_differenced():
    """Like an F9P, the rover keeps to L2C where it can, which is a quarter of a cycle off P(Y)."""

    def shifted_py(_, seen):
        without_py(_, seen)
        seen['phase_cycles'][seen['code'][:, SECOND_BAND] == ord('W'), SECOND_BAND] += 0.25

    drive = start_of('Kamakura, GPS', 120)
    assert fixed(drive) > 0.99
    mixed = drive._replace(rover=edited(drive.rover, shifted_py))
    arcs = arcs_of(mixed._replace(rover=mixed.rover[:2]))[-1]
    on_l2 = (system_of(arcs.sat) == System.GPS) & (arcs.band == SECOND_BAND)
    assert len(set(arcs.group[on_l2])) == 2
    assert fixed(mixed) > 0.8


@pytest.mark.usefixtures('data')
@pytest.mark.parametrize(('name', 'code'), [('22 km', 'W'), ('35 km', 'P'), ('KLT', 'L')])
def test_the_code_that_both_ends_have_is_used(name, code):
    drive = start_of(name, 61)
    settings = {'corrections_base_ecef_m': drive.base_ecef_m}
    epoch = filter_steps(pairs.merged(drive), drive.navigation, **settings)[-1].epoch
    signals = epoch.signals
    rows = (system_of(signals.sat) == System.GPS) & (signals.band == SECOND_BAND)
    assert set(signals.code[rows]) == {ord(code)}
    assert set(epoch.base.signals.code[rows]) == {ord('S' if name == 'KLT' else code)}


@pytest.mark.usefixtures('data')
@pytest.mark.parametrize(('name', 'cycles'), [('Stromlo', 0.0), ('Kamakura', 0.25)])
def test_qzss_costs_no_fixes(name, cycles):
    """Stromlo's J01 is half a cycle off on L2."""

    def shift(_, seen):
        seen['phase_cycles'][system_of(seen['sat']) == System.QZSS] += cycles

    drive = start_of(name, 120)
    drive = drive._replace(rover=edited(drive.rover, shift))
    alone = fixed(drive._replace(constellations=('gps',)))
    assert fixed(drive._replace(constellations=('gps', 'qzss'))) >= alone > 0.9


def test_a_phase_is_weighed_by_the_receivers_own_sigma():
    """A third of the phases is noisy by 0.05 cycles, which only that sigma tells."""
    drive = simulated_pair(OPEN)

    def error_m(*, is_stated):
        rng = np.random.default_rng(0)

        def weaken(_, seen):
            weak = seen['sat'] % 3 == 0
            seen['phase_cycles'][weak] += rng.normal(0, 0.05, seen['phase_cycles'][weak].shape)
            seen['phase_sigma_cycles'][weak] = 0.05 if is_stated else np.nan

        return run(drive._replace(rover=edited(drive.rover, weaken))).filtered.median_m

    assert error_m(is_stated=True) < 0.9 * error_m(is_stated=False)


def test_the_other_band_shows_a_slip_that_four_satellites_cannot():
    drive = simulated_pair(OPEN)
    first = next(x for x in drive.rover if isinstance(x, Epochs)).observations[0]
    kept = first['sat'][np.argsort(-first['cn0_dbhz'][:, 0])[[0, 4, 8, 12]]]

    def slip(time_s, seen):
        seen['phase_cycles'][~np.isin(seen['sat'], kept)] = np.nan
        seen['phase_cycles'][seen['sat'] == kept[0]] += time_s >= 20  # a cycle on each band
        seen['doppler_hz'] = np.nan

    arcs = arcs_of(drive._replace(rover=edited(drive.rover, slip)))
    assert (arcs[19].held_s > 15).all()
    assert arcs[20].sat[arcs[20].held_s == 0].tolist() == [kept[0]] * 2


def test_a_noise_level_falls_slowly_and_rises_at_once():
    rng, level = (
        np.random.default_rng(0),
        NoiseLevel((0.2, 0.3, 0.45, 0.7, 1.0), [1, 1, 1, 1, 30], 3e3),
    )

    def follow(scale, samples):
        factors = []
        for _ in range(samples):
            level.wait(1.0)
            level.learn(rng.logistic(0, scale, 30), 0, 1.0)
            factors.append(level.factor)
        return factors

    falling = follow(0.2, 10)
    assert falling[0] > 0.6 > 0.4 < falling[1]
    assert falling[-1] == pytest.approx(0.2, rel=0.05)
    assert follow(1.0, 1)[0] > 0.65
    assert follow(0.45, 30)[-1] == pytest.approx(0.45, rel=0.05)


@pytest.mark.usefixtures('data')
def test_a_survey_antenna_earns_a_lower_level_than_a_cheap_one():
    def level(name):
        drive = load_pair(name)
        steps = filter_steps(
            pairs.merged(drive), drive.navigation, corrections_base_ecef_m=drive.base_ecef_m
        )
        return np.median([x.update.state.labels.get(RANGE_OFFSET, 1.0) for x in steps])

    assert level('GSI') < 0.3 < 0.6 < level('M8P walk')


def open_half_cycles(_, seen):
    seen['phase_cycles'], seen['phase_sigma_cycles'] = np.nan, np.inf


def four_phases(_, seen):
    seen['phase_cycles'][4:] = np.nan


def slipping(_, seen):
    seen['lock_s'] = 0.0
    seen['phase_cycles'] += np.random.default_rng(0).random(seen['phase_cycles'].shape)


def no_integers(_, seen):
    seen['phase_cycles'] += (seen['sat'] ** 2 * 0.618)[:, None]


@pytest.mark.parametrize(
    ('fault', 'obstacle'),
    [
        (open_half_cycles, Obstacle.OPEN_HALF_CYCLES),
        (four_phases, Obstacle.FEW_SIGNALS),
        (slipping, Obstacle.SLIPS),
        (no_integers, Obstacle.NOISE),
    ],
)
def test_what_stands_in_the_way_of_a_fix_is_named(fault, obstacle):
    drive = simulated_pair(OPEN)
    assert not run(drive).obstacles[5:].any()
    found = run(drive._replace(base=edited(drive.base, fault)))
    assert Mode.FIXED not in found.filtered.mode
    assert set(found.obstacles[25:]) == {obstacle}


@pytest.mark.parametrize(
    ('seed', 'baseline_m', 'share'), [(1, 3e3, 0.95), (0, 30e3, 0), (1, 30e3, 0)]
)
def test_a_simulated_active_ionosphere_makes_no_wrong_fix(seed, baseline_m, share):
    found = run(pairs.under_active_ionosphere(seed, baseline_m, 110.0))
    errors = found.filtered
    assert errors.fixed_share >= share
    assert errors.wrong_fixes == errors.exceeded_share == 0
    assert errors.inside.mean() > 0.9
    assert set(found.obstacles[30:]) <= {Obstacle.NONE, Obstacle.DISTANCE, Obstacle.IONOSPHERE}


def test_water_vapour_between_two_heights_is_estimated(monkeypatch):
    """The simulated air is far wetter than the model's, and the base is 1.5 km up."""
    modelled = propagation.zenith_troposphere_m
    monkeypatch.setattr(
        propagation, 'zenith_troposphere_m', lambda *x: modelled(*x) + 0.12 * np.exp(-x[1] / 2e3)
    )
    errors = run(simulated_pair.__wrapped__(OPEN, (1e3, 0.0, 1.5e3))).filtered
    assert errors.fixed_share > 0.9
    assert np.abs(errors.error_m[-10:]).max() < 0.02
