# SPDX-License-Identifier: Apache-2.0
"""What is shed on computers of several speeds. The clock is simulated, and so are the costs."""

from collections import Counter, deque

import pytest
from helpers import need

from benchmarks.pairs import simulated_pair, singly
from lqlc_ros.estimation.sources.inertial.samples import ImuSample
from lqlc_ros.gnss.epochs import Epochs
from lqlc_ros.messages.pacing import RateLimit
from lqlc_ros.simulation.drive import Scenario

EPOCH_S, SEARCH_S, POSE_S = 0.015, 0.005, 0.002  # a load of 0.4 at 10 Hz and 100 Hz
SCENARIO = Scenario(duration_s=30, rate_hz=10)


def work(slowness, *, speed=1.0, max_lag_s=2.0):
    """Play a drive to a worker whose costs are multiplied by `slowness(time_s)`."""
    need('rclpy')
    from lqlc_ros.ros.inputs.load import Load, Shed
    from lqlc_ros.ros.inputs.receiver import Arrival

    epochs = [x for x in singly(simulated_pair(SCENARIO).rover) if isinstance(x, Epochs)]
    items = [(n * 10**8, x) for n, x in enumerate(epochs)]
    items += [(n * 10**7, ImuSample(n * 10**7, (0, 0, 0), (0, 0, 0))) for n in range(3000)]
    coming = deque(Arrival(x, 0, ns / speed) for ns, x in sorted(items, key=lambda x: x[0]))
    load, limit, now_s, done, steps, lags_s = Load(), RateLimit(), 0.0, Counter(), [], []
    while coming:
        now_s = max(now_s, coming[0].received_ns * 1e-9)
        backlog = []
        while coming and coming[0].received_ns * 1e-9 <= now_s:
            backlog.append(coming.popleft())
        load.judge(backlog, now_s * 1e9, max_lag_s)
        turn = Counter()
        for item, _, _ in backlog:
            load.advance(item)
            if isinstance(item, Epochs):
                turn['epochs'] += load.admits(item)
            elif limit.passes(item.stamp_ns, load.pose_rate_hz(0.0)):
                turn['poses'] = 1 if load.shed else turn['poses'] + 1
        cost_s = turn['epochs'] * (EPOCH_S + SEARCH_S * (not load.shed)) + turn['poses'] * POSE_S
        load.spend(busy_s := cost_s * slowness(now_s))
        now_s += busy_s
        done += turn
        steps += [load.shed] * (load.shed != (steps or [Shed.NOTHING])[-1])
        lags_s.append(now_s - backlog[0].received_ns * 1e-9)
    return done, [x.name for x in steps], max(lags_s[len(lags_s) // 4 :])


def test_a_computer_that_keeps_up_sheds_nothing():
    done, steps, _ = work(lambda _: 2)
    assert (done, steps) == ({'epochs': 300, 'poses': 3000}, [])


def test_a_hiccup_costs_no_epoch_and_only_some_seconds_of_the_full_pose_rate():
    done, steps, _ = work(lambda time_s: 8 if 9.999 < time_s < 10.005 else 1)
    assert (done['epochs'], steps) == (300, ['SEARCHES', 'NOTHING'])
    assert done['poses'] > 2700


def test_a_quick_replay_loses_nothing():
    done, steps, lag_s = work(lambda _: 1, speed=10)
    assert (done, steps) == ({'epochs': 300, 'poses': 3000}, [])
    assert lag_s > 5


def test_searches_and_poses_go_first():
    done, steps, lag_s = work(lambda _: 3.5)
    assert steps[0] == steps[-1] == 'SEARCHES'
    assert done['epochs'] > 295
    assert 550 < done['poses'] < 700
    assert lag_s < 0.1


@pytest.mark.parametrize('slowness', [6, 8])
def test_epochs_go_next_and_the_lag_stays_bounded(slowness):
    done, steps, lag_s = work(lambda _: slowness)
    assert steps[:2] == ['SEARCHES', 'EPOCHS']
    assert 100 < done['epochs'] < 280
    assert lag_s < 0.3


def test_all_work_resumes_when_the_computer_is_free_again():
    _, steps, _ = work(lambda time_s: 8 if 5 < time_s < 10 else 1)
    assert 'EPOCHS' in steps
    assert steps[-2:] == ['SEARCHES', 'NOTHING']


def test_a_first_epoch_that_takes_too_long_starts_the_shedding_at_once():
    need('rclpy')
    from lqlc_ros.ros.inputs.load import Load

    load = Load()
    load.judge([], 10**9, 2.0)
    load.judge_again(1_050_000_000, 2.0)
    assert not load.shed
    load.judge_again(1_150_000_000, 2.0)
    assert load.pose_rate_hz(0.0) == load.pose_rate_hz(50.0) == 20
    assert load.pose_rate_hz(5.0) == 5


def test_a_long_max_lag_asks_for_every_result():
    done, steps, _ = work(lambda _: 2.6, max_lag_s=60)
    assert (done, steps) == ({'epochs': 300, 'poses': 3000}, [])
