# SPDX-License-Identifier: Apache-2.0
"""The strapdown against pyins, its noise against trials, and what is done to the samples first."""

import numpy as np
import pytest
from helpers import ecef, need
from scipy.spatial.transform import Rotation

from lqlc_ros import Settings
from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import IMU_VELOCITY
from lqlc_ros.estimation.propagation.strapdown import navigate, preintegrate
from lqlc_ros.estimation.sources.inertial import model, pose
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE, INERTIAL, Motion
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.estimation.sources.inertial.sensor import Imu
from lqlc_ros.estimation.sources.inertial.status import ImuFlaw
from lqlc_ros.estimation.sources.mounting import Mounting
from lqlc_ros.geometry.gravity import gravity_mps2
from lqlc_ros.gnss.frames import axes_at

START_NS = 10**18
HERE_M = ecef((48.0, 9.0, 300.0))
NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def test_gravity_is_pyins_all_over_the_earth():
    pyins, rng = need('pyins'), np.random.default_rng(0)
    for llh in rng.uniform((-90, -180, -100), (90, 180, 3000), (50, 3)):
        found_mps2 = NED @ axes_at(ecef(llh)) @ gravity_mps2(ecef(llh))
        assert found_mps2 == pytest.approx(pyins.earth.gravity_n(llh[0], llh[2]), abs=2e-4)


def pyins_flight(time_s):
    """Let pyins make the samples of a minute that weaves at 30 m/s, rolls by 45° and spins."""
    pyins = need('pyins')
    waves = np.sin(time_s[:, None] * [0.21, 0.33, 0.4])
    rph_deg = waves[:, ::-1] * [45, 20, 170] + [0, 0, 15] * time_s[:, None]
    velocity_mps = [20, 20, 0] + waves * [8, 10, 2]
    return pyins.sim.generate_imu(time_s, [48.0, 9.0, 300.0], rph_deg, velocity_mps)


@pytest.mark.parametrize(
    ('rate_hz', 'jitter', 'step_s', 'limit_m', 'limit_deg'),
    [(50, 0.0, 1.0, 0.6, 0.004), (200, 0.4, 0.1, 0.12, 3e-4), (400, 0.4, 1.0, 0.1, 1e-4)],
)
def test_a_minute_of_dead_reckoning_follows_pyins(rate_hz, jitter, step_s, limit_m, limit_deg):
    count = 60 * rate_hz + 1
    time_s = (np.arange(count) + np.random.default_rng(0).uniform(-1, 1, count) * jitter) / rate_hz
    trajectory, imu = (x.to_numpy().copy() for x in pyins_flight(time_s))
    true_m = ecef(trajectory[:, :3])
    to_ecef = (NED @ axes_at(true_m)).swapaxes(1, 2)
    turns = to_ecef @ Rotation.from_euler('xyz', trajectory[:, 6:], degrees=True).as_matrix()
    attitude, velocity_mps, ecef_m = turns[0], to_ecef[0] @ trajectory[0, 3:6], true_m[0]
    for first in range(0, count - 1, size := round(step_s * rate_hz)):
        own = slice(first, first + size + 1)
        sums = preintegrate(time_s[own], np.roll(imu[own], 3, axis=1))
        attitude, velocity_mps, moved_m, *_ = navigate(attitude, velocity_mps, ecef_m, sums)
        ecef_m = ecef_m + moved_m
    error_m = np.linalg.norm(ecef_m - true_m[-1])
    error_deg = np.degrees(Rotation.from_matrix(attitude @ turns[-1].T).magnitude())
    assert error_m < limit_m
    assert error_deg < limit_deg


def swaying(time_s):
    phases = time_s[:, None] * [1.0, 1.3, 0.7, 0.9, 1.1, 0.5] + np.arange(6)
    return np.sin(phases) * [2, 2, 1, 0.3, 0.3, 0.8] + [0, 0, 9.8, 0, 0, 0]


def window_of(time_s, samples, mounting=()):
    imu = Imu()
    for at_s, row in zip(time_s, samples.tolist(), strict=True):
        imu.add(ImuSample(START_NS + round(at_s * 1e9), tuple(row[:3]), tuple(row[3:])))
    mounted = Mounting(None, imu_attitude_deg=mounting)
    return imu.window(START_NS, START_NS + round(time_s[-1] * 1e9), mounted, Settings())


def reading_of(time_s, samples, mounting=(), start_s=2.0, **settings):
    """Read the second that begins at `start_s`."""
    start_ns = START_NS + round(start_s * 1e9)
    window = window_of(time_s, samples, mounting)
    return window.reading(start_ns, start_ns + 10**9, Settings(**settings))


def moving_state(reading):
    mounting = Mounting((0.5, -0.2, 0.8), imu_position_m=(-0.3, 0.1, 0.2))
    state = model.started(mounting, Settings(), is_wheeled=True)
    state.add(ATTITUDE, axes_at(HERE_M).T @ Rotation.from_rotvec([0.1, -0.2, 2]).as_matrix(), 0.1)
    state.add(IMU_VELOCITY, np.array([3.0, -5.0, 2.0]), 1.0)
    state.label(ATTITUDE, Motion(START_NS, 0.0, reading))
    return state


def turn_between(after, before):
    return Rotation.from_matrix(after @ before.T).as_rotvec() if after.ndim == 2 else after - before


TIME_S = np.arange(400) / 100


def _step(state):
    values, jacobian, _ = model.propagated(state, state.labels[ATTITUDE], HERE_M)
    return values, jacobian


def _linear(function, *arguments):
    return lambda state: ([(found := function(state, *arguments)).value], found.jacobian)


@pytest.mark.parametrize(
    'function',
    [
        _step,
        _linear(model.antenna_velocity, HERE_M),
        _linear(model.base_velocity),
        _linear(pose.attitude, axes_at(HERE_M)),
    ],
    ids=['step', 'antenna', 'base', 'attitude'],
)
def test_jacobians_are_the_numerical_ones(function):
    reading = reading_of(TIME_S, swaying(TIME_S))

    def nudged(error):
        (state := moving_state(reading)).correct(error)
        return function(state)[0]

    columns = [
        np.concatenate(list(map(turn_between, nudged(x), nudged(-x)))) / 2e-5
        for x in np.eye(model.SIZE) * 1e-5
    ]
    state = moving_state(reading)
    assert tuple(state.blocks) == INERTIAL
    np.testing.assert_allclose(function(state)[1], np.transpose(columns), atol=3e-3)


def test_the_noise_that_is_measured_is_what_trials_show():
    rng, density = np.random.default_rng(0), np.repeat([0.05, 0.004], 3)
    clean = reading_of(TIME_S, swaying(TIME_S))
    true, squares = _step(moving_state(clean))[0], []
    for _ in range(150):
        reading = reading_of(TIME_S, swaying(TIME_S) + rng.normal(size=(400, 6)) * density * 10)
        state = moving_state(reading)
        values, _, noise = model.propagated(state, state.labels[ATTITUDE], HERE_M)
        squares.append(
            np.concatenate(list(map(turn_between, values, true))) ** 2 / noise.diagonal()
        )
    assert np.mean(squares, axis=0) == pytest.approx(1, abs=0.35)
    assert reading.density == pytest.approx(density, rel=0.3)


def test_stated_noise_overrules_the_measured():
    stated = {'imu_accel_noise_density': 0.002, 'imu_gyro_noise_density': 3e-5}
    reading = reading_of(TIME_S, swaying(TIME_S), **stated)
    assert reading.density == pytest.approx(np.repeat([0.002, 3e-5], 3))


@pytest.mark.parametrize('seed', range(5))
def test_any_mounting_reads_the_same_once_it_is_stated(seed):
    turn = Rotation.random(random_state=seed)
    own = (swaying(TIME_S).reshape(-1, 3) @ turn.as_matrix()).reshape(-1, 6)
    reading = reading_of(TIME_S, own, tuple(turn.as_euler('xyz', degrees=True)))
    np.testing.assert_allclose(reading.samples, swaying(reading.time_s + 3), atol=1e-6)


@pytest.mark.parametrize('seed', range(10))
def test_wild_samples_are_replaced_wherever_they_fall(seed):
    rng, samples = np.random.default_rng(seed), swaying(TIME_S)
    row = (200, 299, *rng.integers(200, 295, 8))[seed]
    samples[row : row + 2, rng.integers(6)] = rng.choice([-30, 30], 2)
    reading = reading_of(TIME_S, samples)
    np.testing.assert_allclose(reading.samples, swaying(reading.time_s + 3), atol=0.1)
    assert (ImuFlaw.WILD in reading.flaws) == (row < 299)  # the next step tells of the newest


@pytest.mark.parametrize('repeats', [1, 4])
def test_saturation_is_told_from_a_driver_that_repeats_its_samples(repeats):
    samples = swaying(TIME_S)[np.arange(400) // repeats * repeats]
    assert not reading_of(TIME_S, samples).flaws
    samples[:, 5] = samples[:, 5].clip(-0.2, 0.2) * 2
    clipped = reading_of(TIME_S, samples, start_s=2.9)
    assert clipped.flaws == ImuFlaw.SATURATED
    assert clipped.noise[:, 5].max() > 1000 * clipped.noise[:, 4].max()


def test_a_step_does_not_depend_on_samples_that_may_not_have_come():
    samples = swaying(TIME_S) + np.random.default_rng(0).normal(size=(400, 6))
    early, late = reading_of(TIME_S[:301], samples[:301]), reading_of(TIME_S, samples)
    for first, second in zip(early, late, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize('size', [2, 5, 20])
def test_batches_are_spread_back_to_when_they_were_measured(size):
    arrived_s = (np.arange(400) // size * size + size - 1) / 100 + np.arange(400) % size * 1e-5
    window = window_of(arrived_s, swaying(TIME_S))
    time_s = (window.stamps_ns[-200:] - START_NS) * 1e-9
    np.testing.assert_allclose(window.samples[-200:], swaying(time_s), atol=1e-3)
    assert window.flaws == ImuFlaw.BATCHED


def test_a_gap_is_bridged_with_more_noise_and_a_long_one_is_not():
    kept = np.abs(TIME_S - 2.5) > 0.2
    whole, broken = (reading_of(TIME_S[x], swaying(TIME_S[x])) for x in (slice(None), kept))
    assert (whole.flaws, broken.flaws) == (ImuFlaw(0), ImuFlaw.GAPS)
    assert (broken.noise.max(axis=0) > 1000 * whole.noise.max(axis=0)).all()
    assert reading_of(TIME_S, swaying(TIME_S), start_s=5.5) is None


def test_blocks_move_together_and_between_states():
    rng, other, state = np.random.default_rng(0), State(), State()
    other.add('a', np.ones(2), 1.0, walk=3.0)
    other.add('b', np.eye(3), 1.0)
    other.covariance[:] = shared = np.cov(rng.normal(size=(5, 9)))
    state.add('c', np.zeros(1), 2.0)
    state.adopt(other, ('a', 'b'))
    np.testing.assert_array_equal(state.covariance[1:, 1:], shared)
    state.begin_step(1.0)
    before, rows, noise = state.covariance.copy(), rng.normal(size=(4, 6)), np.full((4, 4), 0.5)
    assert before[1, 1] == pytest.approx(shared[0, 0] + 9)
    state.move_together({'b': np.eye(3), 'c': np.ones(1)}, {('c', 'a', 'b'): rows}, noise)
    transition, added, at = np.eye(6), np.zeros((6, 6)), [3, 4, 5, 0]
    transition[at], added[np.ix_(at, at)] = rows, noise
    np.testing.assert_allclose(state.covariance, transition @ before @ transition.T + added)
    np.testing.assert_allclose(state.transition, transition)
