# SPDX-License-Identifier: Apache-2.0
"""The filter's own covariance against its innovations (NIS) and errors (NEES), in simulation.

Each figure is a normalised square per degree of freedom, so a consistent filter gives 1. The
defaults allow for lasting errors that the simulator does not make. The tuning is therefore matched
to the simulator, but the robust weights and the variance factors stay as they are.
"""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from helpers import filter_steps
from scipy.stats import chi2

from benchmarks import pairs, wheeled
from lqlc_ros.estimation.observations.tuning import TUNING as SIGNALS
from lqlc_ros.estimation.propagation.constant_velocity import TUNING as MOTION
from lqlc_ros.estimation.propagation.interface import DISPLACEMENT, POSITION, VELOCITY
from lqlc_ros.estimation.sources.gnss.tuning import TUNING as GNSS
from lqlc_ros.estimation.sources.rtk.tuning import TUNING as RTK
from lqlc_ros.estimation.sources.wheels.model import FORWARD, yaw_variance
from lqlc_ros.estimation.sources.wheels.tuning import TUNING as WHEELS
from lqlc_ros.gnss.frames import axes_at, from_llh
from lqlc_ros.navdata import Subframe
from lqlc_ros.simulation.drive import Scenario
from lqlc_ros.simulation.odometry import RATE_HZ, SPEED_NOISE_MPS, YAW_RATE_NOISE_RADPS
from lqlc_ros.simulation.routes import Motion

DRIVES, EPOCHS, FIRST_EPOCH = 16, 40, 8
CONFIDENCE = 0.99
# The simulator's logistic scales. That of a difference of phases is root two times one phase's,
# and 1.4 % more because the signal's power changes between the two.
RANGE_M, DOPPLER_MPS, PHASE_CHANGE_M = 0.4, 0.015, 0.00143
CORRECTED_PHASE_M = 0.00083  # between the rover's 1 mm and the stronger base's 0.5 mm
WALK_MPS = np.array([1.0, 1.0, 0.15])
SLOW = ('position', 'heading')  # their errors last, so that each drive is one sample

# Where the filter is conservative on purpose, the figure is the measured one instead of 1.
EXPECTED = {
    # The robust weights shed the tails of even sound noise, and the covariance counts that.
    'displacement': 0.72,
    # Doppler's variance factor also follows the residuals up, but never below 1.
    'doppler': 0.82,
    'velocity': 0.61,
    # Those weights again; and the wheels' noise is allowed for across the track too.
    'wheels': 0.61,
}


class RandomRoute(NamedTuple):
    """Motion at 1 Hz that is drawn from the constant-velocity model."""

    seed: int

    def at(self, elapsed_s):
        rng, count = np.random.default_rng([self.seed, 9]), len(elapsed_s)
        kept = np.array([1.0, 1.0, np.exp(-1 / MOTION.climb_time_s)])
        carried_s = np.array([1.0, 1.0, MOTION.climb_time_s * (1 - kept[2])])
        roughness_s = 1 / (1 + MOTION.acceleration_time_s) / np.sqrt(12)
        place_m, velocity_mps = np.zeros((2, count, 3))
        for row in range(1, count):
            shock_mps, rough_mps = rng.normal(0, WALK_MPS, (2, 3))
            step_m = carried_s * velocity_mps[row - 1] + shock_mps / 2 + rough_mps * roughness_s
            place_m[row] = place_m[row - 1] + step_m
            velocity_mps[row] = kept * velocity_mps[row - 1] + shock_mps
        none = np.zeros(count)
        return Motion(place_m, none, none, place_m, velocity_mps, none, np.ones((count, 3)))


@dataclass(frozen=True)
class RandomDrive(Scenario):
    def route(self):
        return RandomRoute(self.seed)


def matched(noise=1.0, motion=1.0):
    """Give settings and tuning that assume these multiples of the true noise and motion."""
    settings = {
        'scale_gps': RANGE_M * noise,
        'scale_beidou': RANGE_M * noise,
        'filter_estimator': 'lqlc',  # the one-sided loss is biased where nothing is reflected
    }
    # The wheels' noise is read from their samples, so it can only be added to.
    added = np.sqrt(max(noise**2 - 1, 0.0) / RATE_HZ)
    return settings, {
        SIGNALS: {
            'doppler_scale_mps': DOPPLER_MPS * noise,
            'corrected_scale_factor': 1.0,
            'ionosphere_slope': 1e-9,
            'drift_mps': 0.0,
        },
        GNSS: {
            'phase_scale_m': PHASE_CHANGE_M * noise,
            'phase_wander_mps': 0.0,
            'multipath_time_s': 1e-3,  # white noise needs no de-weighting for time correlation
            'bias_walk_m': 0.0,
            'ionosphere_sigma_m': (1e-3,) * 3,
            'offset_sigma_m': 1e-3,
            'levels': (1.0, 1.0),  # or the filter would learn the true noise
        },
        MOTION: {
            'least_rate_walk_mps': (*WALK_MPS * motion, 0.1),
            'position_walk_m': 0.0,
            'unseen_factor': 0.0,  # the walk stays at its least
        },
        RTK: {
            'noise_scale_m': CORRECTED_PHASE_M * noise,
            'multipath_scale_m': 0.0,
            'multipath_walk_m': 0.0,
            'blind_walk_m': 0.0,
            'levels': (1.0, 1.0),
            'slopes': (1e-9,) * len(RTK.slopes),
            'wet_slope': 1e-9,
            'wet_lapse': 0.0,
        },
        WHEELS: {
            'yaw_walk_rad': YAW_RATE_NOISE_RADPS * added,
            'rest_walk_m': SPEED_NOISE_MPS * added + 1e-4,
            'path_walk_m': 0.0,
            'scale_walk': 0.0,
        },
    }


def square(error, covariance):
    return error @ np.linalg.solve(covariance, error)


def innovation_square(update, rows):
    """Each row is over its logistic scale, so that its noise has a variance of pi squared / 3."""
    jacobian, innovation = update.stack.jacobian[rows], update.stack.innovation[rows]
    noise = np.eye(len(innovation)) * np.pi**2 / 3
    return square(innovation, jacobian @ update.predicted_covariance @ jacobian.T + noise)


def innovation_squares(update):
    """Yield each source's name, NIS and degrees of freedom."""
    rows = {name: np.r_[part.rows] for name, part in update.stack.parts.items()}
    wheels = rows.pop('odometry', None)
    for name, own in rows.items():
        # The simulated clock does not wander, so the part that all rows share is not a sample.
        yield name, innovation_square(update, own), len(own) - 1
    if wheels is not None:
        # The level displacement, given the phases: the prediction alone is too loose to judge it.
        phases = rows['carrier_phase']
        both = innovation_square(update, np.r_[phases, wheels[:2]])
        yield 'wheels', both - innovation_square(update, phases), 2


def error_squares(update, truth, yaw_rad):
    """Yield each estimate's name, NEES and degrees of freedom."""
    state = update.state
    for name, value in truth.items():
        yield name, square(state[name] - value, state.covariance_of(name)), 3
    at = state.at(VELOCITY)
    predicted_mps = state[VELOCITY] - update.correction.error[at]
    yield 'motion', square(predicted_mps - truth[VELOCITY], update.predicted_covariance[at, at]), 3
    if FORWARD in state:
        error_rad = np.angle(complex(*state[FORWARD]) * np.exp(-1j * yaw_rad))
        yield 'heading', error_rad**2 / yaw_variance(state), 1


def drive_squares(mode, seed, settings):
    scenario = (Scenario if mode == 'wheels' else RandomDrive)(seed, EPOCHS, open_sky=True)
    drive = pairs.simulated_pair(scenario)
    items = pairs.merged(drive) if mode == 'rtk' else drive.rover
    if mode == 'wheels':
        items = wheeled.simulated(scenario).items()
        settings = {**settings, 'odometry_lever_arm_m': scenario.lever_arm_m}
    items = [item for item in items if not isinstance(item, Subframe)]
    steps = filter_steps(items, drive.navigation, **settings)
    assert len(steps) == EPOCHS
    route = scenario.route().at(np.arange(EPOCHS))
    origin_m = from_llh(np.array(scenario.origin))
    place_m, velocity_mps = np.array([route.antenna_m, route.antenna_mps]) @ axes_at(origin_m)
    for row in range(FIRST_EPOCH, EPOCHS):
        truth = {
            POSITION: origin_m + place_m[row],
            VELOCITY: velocity_mps[row],
            DISPLACEMENT: place_m[row] - place_m[row - 1],
        }
        yield from innovation_squares(steps[row].update)
        yield from error_squares(steps[row].update, truth, route.yaw_rad[row])


class Figure(NamedTuple):
    mean: float
    low: float  # the chi-square bounds, for an expected mean of 1
    high: float


def figures_with(mode, settings, tuning):
    sums = defaultdict(lambda: np.zeros(2))
    with ExitStack() as patches:
        for record, values in tuning.items():
            patches.enter_context(patch.dict(vars(record), vars(replace(record, **values))))
        for seed in range(DRIVES):
            for name, total, freedom in drive_squares(mode, seed, settings):
                sums[name] += total, freedom
    found = {}
    for name, (total, freedom) in sums.items():
        independent = freedom / (EPOCHS - FIRST_EPOCH) if name in SLOW else freedom
        bounds = np.divide(chi2.interval(CONFIDENCE, independent), independent)
        found[name] = Figure(total / freedom, *bounds)
    return found


@cache
def figures(mode, **multiples):
    return figures_with(mode, *matched(**multiples))


def verdict(found, name):
    mean, low, high = found[name]
    ratio = mean / EXPECTED.get(name, 1.0)
    return 'pessimistic' if ratio < low else 'optimistic' if ratio > high else 'consistent'


MEASURED = {
    'alone': ('pseudorange', 'doppler', 'carrier_phase', 'position', 'velocity', 'displacement'),
    'rtk': ('pseudorange', 'corrected_phase', 'position', 'velocity'),  # the float solution
    'wheels': ('wheels', 'position', 'heading'),
}
CASES = [(mode, name) for mode, names in MEASURED.items() for name in names]


@pytest.mark.parametrize(('mode', 'name'), [*CASES, ('alone', 'motion')])
def test_with_the_true_noise_it_is_consistent(mode, name):
    assert verdict(figures(mode), name) == 'consistent', figures(mode)[name]


@pytest.mark.parametrize(('mode', 'name'), CASES)
def test_assuming_three_times_the_noise_shows(mode, name):
    assert verdict(figures(mode, noise=3.0), name) == 'pessimistic'


@pytest.mark.parametrize('name', MEASURED['alone'])
def test_noise_of_three_times_the_assumed_shows(name):
    assert verdict(figures('alone', noise=1 / 3), name) == 'optimistic'


@pytest.mark.parametrize('name', ['doppler', 'carrier_phase', 'velocity', 'displacement'])
def test_the_variance_factors_take_up_most_of_such_noise(name):
    assert figures('alone', noise=1 / 3)[name].mean < 1.7  # or it would be near 9


@pytest.mark.parametrize(('motion', 'expected'), [(1 / 3, 'optimistic'), (3.0, 'pessimistic')])
def test_a_wrong_process_noise_shows(motion, expected):
    assert verdict(figures('alone', motion=motion), 'motion') == expected


def test_the_defaults_are_conservative_in_open_sky():
    """They assume 2.5 to 4 times the simulator's noise, and de-weight ranges for lasting errors."""
    found = {name: figure.mean for name, figure in figures_with('alone', {}, {}).items()}
    assert found == pytest.approx(
        {
            'pseudorange': 0.165,
            'doppler': 0.18,
            'carrier_phase': 0.12,
            'position': 0.068,
            'velocity': 0.145,
            'displacement': 0.065,
            'motion': 0.38,
        },
        rel=0.2,
    )
