# SPDX-License-Identifier: Apache-2.0
"""The time line and the output predictor: late samples, gaps, and the robot's clock."""

import copy
from heapq import merge
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import distance_m, filter_steps, gather, simulated

from benchmarks import wheeled
from lqlc_ros import Engine, Settings
from lqlc_ros.estimation.fusion.hypothesis import Hypothesis, vehicle_in
from lqlc_ros.estimation.fusion.timeline import EpochClock
from lqlc_ros.estimation.sources.interface import Vehicle
from lqlc_ros.estimation.sources.registry import SENSORS
from lqlc_ros.estimation.sources.wheels.samples import WheelSample
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.odometry import simulate_odometry, wheel_samples

CAR = Scenario(0, 60.0)


def engine_for(car):
    engine = Engine(filtered=True)
    engine.store.load(car.drive.navigation)
    return engine


def arriving(car, *, wheels_late_s):
    """Give the epochs 80 ms after their time, and the wheels' samples as late as asked."""
    items = car.items()
    epochs = [(x.time_s[0] + 0.08, x) for x in items if isinstance(x, Epochs)]
    wheels = [(x.stamp_ns * 1e-9 + wheels_late_s, x) for x in items if isinstance(x, WheelSample)]
    return list(merge(epochs, wheels, key=lambda x: x[0]))


def live(car, arrivals):
    """Solve as the node does, and tell how long each epoch waited."""
    engine, blocks, solved_s = engine_for(car), [], []
    for now_s, item in arrivals:
        blocks += (ready := engine.feed(item) + engine.solve_ready())
        solved_s += [now_s] * sum(len(x.header) for x in ready)
    return np.concatenate([x.filtered.ecef_m for x in blocks]), solved_s - np.array(
        [t for t, x in arrivals if isinstance(x, Epochs)]
    )


@pytest.mark.parametrize(
    ('stamps_late_s', 'wheels_late_s', 'wait_s'), [(0, 0, 0), (0, 0.4, 0.33), (0.3, 0, 0.23)]
)
def test_an_epoch_waits_only_for_late_samples_and_a_replay_gives_the_same(
    stamps_late_s, wheels_late_s, wait_s
):
    car = wheeled.simulated(CAR)
    car = car._replace(time_s=car.time_s + stamps_late_s)
    arrivals = arriving(car, wheels_late_s=wheels_late_s)
    live_m, waits_s = live(car, arrivals)
    assert waits_s[-10:] == pytest.approx(wait_s, abs=0.03)
    replayed = gather(engine_for(car).solve(x for _, x in arrivals)).filtered
    assert distance_m(live_m, replayed.ecef_m).max() < 1e-4
    on_time = gather(engine_for(car).solve(x for _, x in arriving(car, wheels_late_s=0.0))).filtered
    assert distance_m(live_m[1:], on_time.ecef_m[1:]).max() < 0.01


def test_wheels_that_stop_hold_up_only_the_next_epochs():
    car = wheeled.simulated(CAR)
    arrivals = arriving(car, wheels_late_s=0.0)
    stop_s = arrivals[0][0] + 30.5
    _, waits_s = live(car, [(t, x) for t, x in arrivals if isinstance(x, Epochs) or t < stop_s])
    assert np.flatnonzero(waits_s).tolist() == [31, 32]


def test_the_filter_steps_through_a_silence_as_through_empty_epochs():
    tunnel = Scenario(0, 140.0, tunnel=True)
    car = wheeled.simulated(tunnel)
    silent = car.with_rover(lambda elapsed_s, _: not 100 <= elapsed_s < 130)
    empty, gap = (filter_steps(x.items(), car.drive.navigation) for x in (car, silent))
    assert [len(x.before) for x in gap[99:102]] == [0, 30, 0]
    apart_m = [
        x.update.state['position'] - y.state['position']
        for x, y in zip(empty[100:], gap[100].before, strict=False)
    ]
    assert np.abs(apart_m).max() < 0.05
    assert silent.run(smoothed=True).smoothed.rms_m < 0.5


def test_a_silent_receiver_makes_no_pose_dearer_or_different(monkeypatch):
    epochs, records, _ = simulated()
    engine, samples = (
        Engine(filtered=True),
        wheel_samples(simulate_odometry(Scenario(duration_s=100))),
    )
    engine.load(records)
    for second in range(40):
        list(engine.solve([*samples[50 * second : 50 * second + 50], epochs[second : second + 1]]))
    twin, steps, coast = copy.deepcopy(engine), [], Hypothesis.coast
    monkeypatch.setattr(Hypothesis, 'coast', lambda *x, **y: steps.append(1) or coast(*x, **y))
    for first in range(2000, 5000, 20):
        list(engine.solve(samples[first : first + 20]))
        pose = engine.vehicle_pose()
    assert len(steps) == 150 + 60  # one for each pose, and one that lasts for each second
    list(twin.solve(samples[2000:5000]))
    at_once = twin.vehicle_pose()
    assert pose.ecef_m == pytest.approx(at_once.ecef_m, abs=1e-6)
    assert pose.covariance_m2 == pytest.approx(at_once.covariance_m2)


def test_the_epochs_clock_sheds_jitter_and_stalls_but_follows_a_step():
    clock, settings = EpochClock(), Settings(stamp_source='arrival', stamp_latency_s=0.08)
    time_s = np.arange(0, 60, 0.2)
    offset_s = np.where(time_s < 40, 1000.0, 900.0)
    late_s = 0.08 + np.random.default_rng(0).uniform(-0.03, 0.03, len(time_s))
    late_s[100:103] += [0.7, 0.5, 0.3]
    found_ns = [
        clock.instant((2300, tow_s, 18, round(stamp_s * 1e9)), settings).robot_ns
        for tow_s, stamp_s in zip(time_s, time_s + offset_s + late_s, strict=True)
    ]
    error_s = np.abs(np.array(found_ns) * 1e-9 - time_s - offset_s)
    assert error_s.max() < 0.031
    assert error_s[50:200].max() < 0.006


@pytest.mark.parametrize(
    ('yaws_rad', 'variances', 'expected'),
    [
        ((3.1, -3.1), (0.01, 0.01), (np.pi, 0.005)),
        ((0.0, 0.04), (0.01, 0.03), (0.01, 0.0075)),
        ((0.0, 1.0), (0.01, 0.01), (0.5, 0.25)),
        ((np.nan, 1.0), (np.inf, 0.01), (1.0, 0.01)),
    ],
)
def test_the_sensors_headings_are_weighed_together(monkeypatch, yaws_rad, variances, expected):
    for name, *said in zip('ab', yaws_rad, variances, strict=True):
        sensor = SimpleNamespace(vehicle=lambda *_, said=said: Vehicle(*said))
        monkeypatch.setitem(SENSORS, name, sensor)
    assert vehicle_in(None, 'ab', 1.0)[:2] == pytest.approx(expected)


def test_between_quick_epochs_the_pose_needs_no_step_and_can_be_had_in_the_middle_of_one(
    monkeypatch,
):
    scenario = Scenario(0, 25.0, rate_hz=5, open_sky=True)
    car = wheeled.simulated(scenario)
    engine, steps, poses, coast = engine_for(car), [], [], Hypothesis.coast
    engine.on_pause = lambda: poses.append(engine.vehicle_pose())
    monkeypatch.setattr(Hypothesis, 'coast', lambda *x, **y: steps.append(1) or coast(*x, **y))
    for count, (_, item) in enumerate(arriving(car, wheels_late_s=0.0)):
        if count == 800:  # the heading is known by now
            steps.clear()
            poses.clear()
        before = engine.vehicle_pose()
        engine.feed(item)
        if engine.solve_ready() and count > 800:
            assert [x.stamp_ns for x in poses[-3:]] == [before.stamp_ns] * 3
            assert distance_m(engine.vehicle_pose().ecef_m, poses[-1].ecef_m) < 0.3
    assert len(poses) > 150
    assert not steps
