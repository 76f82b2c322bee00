# SPDX-License-Identifier: Apache-2.0
"""The state and the robust update, against plain linear algebra and SciPy's rotations."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from scipy.spatial.transform import Rotation

from lqlc_ros.estimation.kalman.smoothing import smooth
from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement, Update, stack, update
from lqlc_ros.estimation.robust.linear import square_root
from lqlc_ros.estimation.robust.losses import LEAST_SQUARES, LOGISTIC, ONE_SIDED, TWO_SIDED
from lqlc_ros.geometry.rotations import rotation_matrix, yaw_rad

seeds = st.integers(0, 2**32 - 1)


def random_state(rng, names='abcd'):
    state = State()
    for name in names:
        state.add(name, rng.normal(size=rng.integers(1, 4)), 1.0)
    root = rng.normal(size=state.covariance.shape)
    state.covariance = root @ root.T + np.eye(len(root))
    return state


@given(seeds, st.sampled_from('abcd'))
def test_blocks_come_and_go_without_disturbing_the_others(seed, gone):
    state = random_state(np.random.default_rng(seed))
    kept = [name for name in 'abcd' if name != gone]

    def described(state):
        at = np.r_[tuple(state.blocks[name] for name in kept)]
        return [state[name].tolist() for name in kept], state.covariance[np.ix_(at, at)].tolist()

    before, part = described(state), state.marginal(kept)
    assert gone in state
    state.drop(gone)
    state.add('new', np.array([7.0, 8.0]), 3.0)
    assert described(state) == described(part) == before
    assert gone not in state
    assert state.covariance[-2:].tolist() == (9 * np.eye(len(state.covariance))[-2:]).tolist()


def test_a_renewed_block_keeps_what_stays_and_forgets_the_rest():
    state, everything = State(), ('a', 'b', 'c')
    for name, size in zip(everything, (1, 3, 2), strict=True):
        state.add(name, np.zeros(size), 1.0)
    root = np.random.default_rng(0).normal(size=(6, 6))
    state.begin_step(1.0)
    state.move(everything, np.arange(6.0), {everything: np.eye(6)}, root @ root.T)
    before = state.covariance
    state.renew('b', np.array([2, -1, 0, -1]), np.array([7.0, 8.0]), 3.0)
    assert state[everything].tolist() == [0, 3, 7, 1, 8, 4, 5]
    assert state['c'].tolist() == [4, 5]
    kept, old = [0, 1, 3, 5, 6], [0, 3, 1, 4, 5]
    assert np.array_equal(state.covariance[np.ix_(kept, kept)], before[np.ix_(old, old)])
    assert np.array_equal(state.covariance[[2, 4]], 9 * np.eye(7)[[2, 4]])
    assert np.array_equal(state.transition[kept], np.eye(6)[old])
    assert not state.transition[[2, 4]].any()


def test_a_gauss_markov_block_settles_at_its_sigma():
    state = State()
    state.add('a', np.array([5.0]), 0.0)
    state.set_process('a', 2 * np.sqrt(2 / 50), 50.0)
    for _ in range(1000):
        state.begin_step(1.0)
    assert (state['a'][0], state.covariance[0, 0]) == pytest.approx((0, 4), abs=0.01)


@given(seeds)
def test_least_squares_gives_the_textbook_update(seed):
    rng = np.random.default_rng(seed)
    state, everything = random_state(rng), tuple('abcd')
    mean, prior = state[everything], state.covariance
    blocks = {name: rng.normal(size=(6, len(state[name]))) for name in 'bd'}
    jacobian = state.dense(blocks, np.zeros((6, len(prior))))
    innovation, scale = rng.normal(size=6), rng.uniform(1, 3, 6)
    update(state, stack(state, {'x': Measurement(innovation, blocks, scale, LEAST_SQUARES)}))

    def gain(variance):
        return prior @ jacobian.T @ linalg.inv(jacobian @ prior @ jacobian.T + np.diag(variance))

    np.testing.assert_allclose(state[everything], mean + gain(2 * scale**2) @ innovation)
    expected = prior - gain(3 * scale**2) @ jacobian @ prior
    np.testing.assert_allclose(state.covariance, expected, atol=1e-9)


@pytest.mark.parametrize('least', [0.0, -1e-10])
def test_a_singular_covariance_has_a_root(least):
    vectors = Rotation.random(random_state=0).as_matrix()
    covariance = linalg.block_diag(vectors * [4.0, 1.0, least] @ vectors.T, 0.0)
    root = square_root(covariance)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)


@pytest.mark.parametrize(
    'loss', [LOGISTIC, LEAST_SQUARES, ONE_SIDED, TWO_SIDED, ONE_SIDED._replace(short_knee=5.0)]
)
def test_stacked_weights_are_the_slope_of_each_loss(loss):
    state, r = random_state(np.random.default_rng(0)), np.linspace(-40, 40, 30)
    rows = stack(state, {'x': Measurement(r, {'a': 0.0}, r * 0 + 1, loss, deweighting=0.5)})
    slope = (loss.cost(r + 1e-5) - loss.cost(r - 1e-5)) / 2e-5
    np.testing.assert_allclose(rows.weights(r) * r, 0.5 * slope, rtol=1e-5)


@given(seeds, st.sampled_from([0.0, 1e-9, 1.0, 10.0]))
def test_rotations_are_scipys(seed, size):
    vector_rad = np.random.default_rng(seed).normal(size=3) * size
    theirs = Rotation.from_rotvec(vector_rad)
    np.testing.assert_allclose(rotation_matrix(vector_rad), theirs.as_matrix(), atol=1e-12)
    assert yaw_rad(theirs.as_matrix()) == pytest.approx(theirs.as_euler('ZYX')[0])


def test_a_tumbling_bodys_attitude_is_filtered_and_smoothed_within_its_covariance():
    """A biased gyro propagates it, and two known directions correct it. It starts 30 degrees off."""
    rng, dt_s, scale = np.random.default_rng(0), 0.1, 0.02
    bias_radps, true = np.array([0.02, -0.03, 0.01]), Rotation.from_rotvec([0.3, 0.3, 0.3])
    state, steps, truths = State(), [], []
    state.add('attitude', np.eye(3), 0.5)
    state.add('bias', np.zeros(3), 0.03)
    for index in range(600):
        rate_radps = 1.5 * np.sin(index * dt_s * np.array([0.3, 0.5, 0.7]))
        truths.append(true := true * Rotation.from_rotvec(rate_radps * dt_s))
        measured_radps = rate_radps + bias_radps + rng.normal(0, 0.05, 3)
        state = copy.copy(state)
        state.begin_step(dt_s)
        turned = state['attitude'] @ rotation_matrix((measured_radps - state['bias']) * dt_s)
        by_error = {'attitude': np.eye(3), 'bias': -turned * dt_s}
        state.move('attitude', turned, by_error, np.eye(3) * (0.05 * dt_s) ** 2)
        measured = {}
        for name, known in (('up', np.eye(3)[2]), ('north', np.eye(3)[1])):
            seen = true.inv().apply(known) + rng.logistic(0, scale, 3)
            jacobian = {'attitude': turned.T @ np.cross(np.eye(3), known)}
            measured[name] = Measurement(
                seen - turned.T @ known, jacobian, np.full(3, scale), LOGISTIC
            )
        rows, predicted = stack(state, measured), state.covariance
        steps.append(Update(predicted, rows, update(state, rows), state))

    def errors_rad(steps):
        found = Rotation.from_matrix([x.state['attitude'] for x in steps])
        errors = (Rotation.concatenate(truths) * found.inv()).as_rotvec()[20:]
        spreads = np.array([x.state.covariance_of('attitude') for x in steps[20:]])
        assert 2 < np.mean(errors[:, None] @ np.linalg.solve(spreads, errors[..., None])) < 4
        return np.sqrt(np.mean(errors**2))

    assert errors_rad(smooth(steps, 'attitude', 1e-4)) < 0.8 * errors_rad(steps) < 0.8 * 0.014
    assert state['bias'] == pytest.approx(bias_radps, abs=0.006)
