# SPDX-License-Identifier: Apache-2.0
"""Every Jacobian of the filter against a numerical one, in the midst of simulated drives."""

import copy
from itertools import count

import numpy as np
import pytest
from helpers import simulated
from scipy.spatial.transform import Rotation

from benchmarks import heading, pairs, wheeled
from lqlc_ros import Engine
from lqlc_ros.estimation.fusion.hypothesis import PROPAGATOR
from lqlc_ros.estimation.observations.lines_of_sight import lines_of_sight
from lqlc_ros.estimation.sources.gnss.linearised import LinearisedEpochs
from lqlc_ros.estimation.sources.registry import EPOCH_SOURCES, SENSORS
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.simulation.drive import Scenario

STEP = 1e-3
ROBOT = Scenario(0, 42.0, robot=True, second_band=True)


def difference(after, before):
    """Give the error that takes one state to another."""
    return np.concatenate([
        after[x] - before[x] if after[x].ndim == 1
        else Rotation.from_matrix(after[x] @ before[x].T).as_rotvec()
        for x in after.blocks
    ])  # fmt: skip


def check(method, owner, arguments, at, tolerance):
    """Call a method on nudged states. It may move blocks, and it may give rows."""

    def call(error):
        state = copy.deepcopy(arguments[at])
        state.correct(error)
        state.transition = np.eye(len(error))
        return state, method(copy.deepcopy(owner), *arguments[:at], state, *arguments[at + 1 :])

    size = len(arguments[at].covariance)
    state, rows = call(np.zeros(size))
    nudged = [(call(x), call(-x)) for x in STEP * np.eye(size)]
    transition = np.array([difference(x[0], y[0]) for x, y in nudged]).T / (2 * STEP)
    moved = state.transition.any(axis=1)  # the others are new, and start where the data put them
    np.testing.assert_allclose(state.transition[moved], transition[moved], 0, tolerance)
    if rows:
        numerical = np.array([y[1].innovation - x[1].innovation for x, y in nudged]).T / (2 * STEP)
        jacobian = state.dense(rows.jacobian, np.zeros((len(rows.scale), len(transition))))
        np.testing.assert_allclose(jacobian @ transition, numerical, 0, tolerance)
        return {key for key, values in rows.jacobian.items() if np.any(values)}
    return set()


def checked(monkeypatch, kind, name, at, calls, tolerance=1e-3):
    """Check some calls of a method, and collect the blocks that its Jacobians had."""
    method, numbers, blocks = getattr(kind, name), count(), []

    def watched(owner, *arguments):
        if next(numbers) in calls:
            blocks.append(check(method, owner, arguments, at, tolerance))
        return method(owner, *arguments)

    monkeypatch.setattr(kind, name, watched)
    return blocks


def smooth_robot():
    """A derivative by time needs smooth rates. A missing epoch makes a step without satellites."""
    robot = wheeled.simulated(ROBOT).with_rover(lambda elapsed_s, _: elapsed_s not in (30, 31))
    time_s = robot.elapsed_s
    rate_radps = np.where(time_s < 10, 0.002, 0.002 + 0.15 * np.sin(time_s / 2))
    speed_mps = np.where(time_s < 10, 0.0, 0.5 + 0.1 * np.sin(time_s))
    return robot._replace(speed_mps=speed_mps, yaw_rate_radps=rate_radps)


@pytest.mark.parametrize('kind', EPOCH_SOURCES)
def test_the_receivers_sources(monkeypatch, kind):
    def gps_until_30_s(elapsed_s, seen):
        seen['range_m'][(system_of(seen['sat']) != System.GPS) | (elapsed_s > 30)] = np.nan

    blocks = checked(monkeypatch, kind, 'measure', 1, {25, 40})
    drive = pairs.simulated_pair(ROBOT)
    pairs.run(drive._replace(base=pairs.edited(drive.base, gps_until_30_s)))
    names = {name.partition('_C')[0] for name in set().union(*blocks)}
    assert (
        names
        >= {
            'pseudorange': {
                'position',
                'clock',
                'biases',
                'ionosphere',
                'range_offset',
                'uncorrected',
            },
            'doppler': {'velocity', 'drift'},
            'carrier_phase': {'displacement', 'clock_change'},
            'corrected_phase': {'position', 'phase_clocks', 'wind_up', 'ambiguities'},
        }[kind.name]
    )


def test_the_propagator(monkeypatch):
    calls = checked(monkeypatch, PROPAGATOR, 'propagate', 0, range(27, 34), 1e-5)
    smooth_robot().run()
    assert len(calls) == 7


def test_the_wheels(monkeypatch):
    """The tolerance is for the slope of a rate, which is that of a line through the last 0.3 s."""
    monkeypatch.setattr(
        'lqlc_ros.estimation.sources.wheels.monitor.Agreement.admits', lambda *_, **__: True
    )
    monkeypatch.setattr(
        'lqlc_ros.estimation.sources.wheels.monitor.TurnCheck.compare', lambda *_: 0
    )
    blocks = checked(monkeypatch, SENSORS['odometry'].source, 'measure', 2, {5, 14, 20, 31}, 0.016)
    smooth_robot().run(odometry_lever_arm_m=ROBOT.lever_arm_m)
    assert list(map(len, blocks)) == [3, 3, 3, 4]


def test_a_line_of_sight_is_the_derivative_of_its_range(monkeypatch):
    snapshots, start = [], LinearisedEpochs.__init__
    monkeypatch.setattr(
        LinearisedEpochs,
        '__init__',
        lambda own, x, *rest: start(own, x, *rest) or snapshots.append(x),
    )
    epochs, records, _ = simulated()
    engine = Engine(filtered=True)
    engine.load(records)
    list(engine.solve([epochs[:1]]))
    (snapshot,) = snapshots
    sight, used = snapshot.sight, snapshot.sight.use[..., 0] == 0
    for axis, direction in enumerate(sight.axes[0]):
        origin_m = sight.origin_m + direction
        moved = lines_of_sight(
            snapshot.satellites, origin_m, snapshot.ionosphere, snapshot.settings
        )
        change_m = (moved.prefit_m - sight.prefit_m)[..., 0]
        np.testing.assert_allclose(change_m[used], sight.direction[..., axis][used], atol=1.5e-3)


@pytest.mark.parametrize('has_gyro', [False, True])
def test_the_heading(monkeypatch, has_gyro):
    """With no gyro the time offset is held, and so has no place in the Jacobian."""
    if not has_gyro:
        monkeypatch.setattr('lqlc_ros.estimation.sources.heading.source.shifted_ns', lambda x, _: x)
    blocks = checked(monkeypatch, SENSORS['heading'].source, 'measure', 2, {5, 20, 40, 41})
    robot = wheeled.simulated(ROBOT)
    heading.from_truth(robot if has_gyro else robot.drive, period_s=0.17).run()
    assert len(blocks) == 4
    assert set().union(*blocks) >= {'attitude', 'yaw_rate', 'heading_bias'}
    assert any('heading_time_offset' in x for x in blocks) == has_gyro
