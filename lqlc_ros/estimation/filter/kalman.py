# SPDX-License-Identifier: Apache-2.0
"""The filter's state, its motion model and a robust measurement update."""

from functools import lru_cache

import numpy as np

from lqlc_ros.estimation.clocks import CLOCKS_PER_BAND
from lqlc_ros.estimation.covariance import symmetric
from lqlc_ros.estimation.linear import invert, solve_vector
from lqlc_ros.estimation.losses import LOGISTIC, Loss, logistic_weight
from lqlc_ros.gnss.constants import Array

# Ranges see the first three groups, Doppler the fourth, and carrier phase the last.
POSITION = slice(0, 3)  # east, north and up from the filter's anchor
CLOCKS = slice(3, 3 + 2 * CLOCKS_PER_BAND)
IONOSPHERE = slice(11, 14)  # what Klobuchar missed overhead, and its east and north slopes
RATES = slice(14, 18)  # velocity and clock drift
STEPS = slice(18, 22)  # the change in position and clock since the last epoch
RANGE_STATES = slice(0, 14)
MOTION_STATES = slice(14, 22)
SIZE = 22

# Random walks, per root second. A ground vehicle turns and brakes far harder than it climbs;
# the last rate is that of a temperature-compensated crystal.
RATE_WALK_MPS = (1.0, 1.0, 0.15, 0.1)
# Reflections bias Doppler for seconds on end, which white noise on velocity does not cover.
POSITION_WALK_M = 0.2
CLOCK_WALK_M = 0.1
CLOCK_SPREAD_WALK_M = 0.05
IONOSPHERE_SIGMA_M = (0.5, 0.17, 0.17)
_IONOSPHERE_TIME_S = 3600.0
# Acceleration is smooth, so a step differs from the mean of its two velocities by this
# share of what white acceleration would cause.
_ROUGHNESS = 0.3

# Logistic passes, then passes with the full loss. Motion starts closer to its answer.
_MOTION_PASSES = (1, 3)
_RANGE_PASSES = (2, 3)


@lru_cache(maxsize=64)
def motion_model(dt_s: float) -> tuple[Array, Array]:
    """Give the transition and process noise matrices."""
    transition = np.eye(SIZE)
    transition[STEPS] = 0.0
    transition[STEPS, RATES] = dt_s * np.eye(4)
    walk = np.diag(RATE_WALK_MPS) * dt_s**0.5
    shocks = np.zeros((SIZE, 8))
    shocks[RATES, :4] = walk
    shocks[STEPS] = np.hstack([walk * dt_s / 2, walk * dt_s * _ROUGHNESS / 12**0.5])
    for matrix in (transition, shocks):
        matrix[POSITION] += matrix[STEPS][:3]
        matrix[CLOCKS] += matrix[STEPS][3]
    own = np.zeros(SIZE)
    own[POSITION] = POSITION_WALK_M**2
    own[CLOCKS] = CLOCK_SPREAD_WALK_M**2
    own[IONOSPHERE] = np.square(IONOSPHERE_SIGMA_M) / _IONOSPHERE_TIME_S
    noise = shocks @ shocks.T + np.diag(own * dt_s)
    noise[CLOCKS, CLOCKS] += CLOCK_WALK_M**2 * dt_s
    return transition, noise


class Belief:
    """A state and its covariance."""

    def __init__(self, clock_m: float) -> None:
        """Start knowing little more than that the anchor is near."""
        self.state = np.zeros(SIZE)
        self.state[CLOCKS] = clock_m
        sigma = np.ones(SIZE)
        sigma[POSITION], sigma[CLOCKS], sigma[IONOSPHERE] = 300.0, 100.0, IONOSPHERE_SIGMA_M
        sigma[RATES] = (30.0, 30.0, 3.0, 1000.0)
        self.covariance = np.diag(sigma**2)

    def predict(self, dt_s: float) -> None:
        """Move forward in time."""
        transition, noise = motion_model(round(dt_s, 4))
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T + noise

    def loosen(self, direction: Array) -> None:
        """Admit that the state may be off by this vector."""
        self.covariance += direction[:, None] * direction

    def update(
        self, states: slice, design: Array, values: Array, loss: Loss, share: float
    ) -> Array:
        """Minimise the loss plus the prior, and give the normalised residuals.

        A fixed number of reweighted passes keeps the time bounded and the result a
        continuous function of the input.

        Args:
            states: The states that `design` covers.
            design: Rows divided by their scales.
            values: Measurements divided likewise.
            loss: Applied after a few logistic passes, which have only one minimum.
            share: The part of these measurements' information that is new.
        """
        prior = self.covariance[states, states]
        information = invert(prior)
        innovation = values - design @ self.state[states]
        spread = np.sqrt(1 + np.einsum('ij,ij->i', design @ prior, design))
        weight = logistic_weight(innovation / spread)
        transposed = design.T * share
        convex, bent = _MOTION_PASSES if states == MOTION_STATES else _RANGE_PASSES
        for index in range(convex + bent + 1):
            weighted = transposed * weight
            step = solve_vector(weighted @ design + information, weighted @ innovation)
            residual = innovation - design @ step
            weight = (LOGISTIC if index < convex else loss).weight(residual)
        # A weight of 1/2 at zero stands for a Fisher information of 1/3.
        posterior = invert((transposed * (weight * (2 / 3))) @ design + information)
        gain = self.covariance[:, states] @ information
        self.state = self.state + gain @ step
        covariance = self.covariance - gain @ (prior - posterior) @ gain.T
        self.covariance = symmetric(covariance)
        return residual
