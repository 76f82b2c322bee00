# SPDX-License-Identifier: Apache-2.0
"""Name an IMU's wrong units and wrong signs.

This does not read the filter's state, so that no wrong state can sway it. Over a few seconds, the
samples are summed with each common mistake undone. The right version is the one whose velocity,
turned as a whole, matches the Doppler velocity.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.propagation.strapdown import FORCE, RATE, integral, rotations
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.inertial.model import Motion
from lqlc_ros.estimation.sources.inertial.status import ImuState
from lqlc_ros.estimation.sources.inertial.tuning import TUNING
from lqlc_ros.estimation.sources.inertial.window import Reading, Window
from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS
from lqlc_ros.geometry.gravity import STANDARD_GRAVITY_MPS2
from lqlc_ros.gnss.constants import Array

_COLUMNS = 'ax', 'ay', 'az', 'gx', 'gy', 'gz'
_SIGNS = list(itertools.product((1, -1), repeat=3))
# A version is a gain on the rates, and a handedness of the forces. The first has no mistake.
_GAINS = np.array([*_SIGNS, [math.pi / 180] * 3])
_IN_DEGREES = len(_SIGNS)
_SPACING_S = 0.19  # closer velocities share their errors
_ENOUGH_SAMPLES = 400  # in a stretch, which is over 30 Hz; no vehicle turns quicker


class ForceCheck(NamedTuple):
    """Follows the mean specific force, which is gravity's. No vehicle falls freely for a second."""

    usual_mps2: Array = np.zeros(3)
    recent_mps2: float = STANDARD_GRAVITY_MPS2  # its size in the last second
    span_s: float = 0.0

    def after(self, reading: Reading) -> 'ForceCheck':
        """Take a step."""
        force_mps2, dt_s = reading.recent_mean[FORCE], -reading.time_s[0] + 1e-9
        span_s = min(self.span_s, TUNING.gravity_memory_s) + dt_s
        usual_mps2 = self.usual_mps2 + (force_mps2 - self.usual_mps2) * dt_s / span_s
        return ForceCheck(usual_mps2, math.hypot(*force_mps2), span_s)

    @property
    def fault(self) -> ImuState:
        """`IN_USE` if there is none."""
        if self.recent_mps2 > STANDARD_GRAVITY_MPS2 / 2:
            return ImuState.IN_USE
        is_in_g = abs(math.hypot(*self.usual_mps2) - 1) < 0.1
        return ImuState.IN_G if is_in_g else ImuState.NO_GRAVITY

    def turn_and_surge(self, reading: Reading) -> tuple[float, float]:
        """The last second's rate about the upward axis, and its forward acceleration."""
        up = self.usual_mps2 / (math.hypot(*self.usual_mps2) + 1e-9)
        return float(reading.recent_mean[RATE] @ up), reading.recent_mean[0] - self.usual_mps2[0]


class AxisCheck(NamedTuple):
    """Gathers a stretch of samples and velocities, and keeps each version's misses."""

    misses: Array = np.zeros((len(_GAINS), 2))
    upward: Array = np.zeros(3)  # the mean specific force, in the IMU's axes
    steps: tuple[tuple[Array, Array], ...] = ()  # times and samples
    seen: tuple[tuple[float, ...], ...] = ()  # time, ENU velocity and its variance

    def interrupted(self) -> 'AxisCheck':
        """Start a new stretch."""
        return AxisCheck(self.misses, self.upward)

    def after(self, motion: Motion, window: Window, epoch: Epoch | None) -> 'AxisCheck':
        """Take a step. Its times are the stamps', whatever the filter makes of their offset."""
        end_s, seen = motion.end_ns * 1e-9, self.seen
        steps = (*self.steps, (motion.reading.time_s + end_s, motion.reading.samples))
        is_due = not seen or end_s - motion.shift_s - seen[-1][0] > _SPACING_S
        if is_due and epoch and np.isfinite(epoch.velocity_mps[0]):
            variance = epoch.velocity_covariance.trace() / 3 * epoch.reflection_factor**2
            seen = (*seen, (end_s - motion.shift_s, *epoch.velocity_mps, abs(variance)))
        # Only an epoch ends a stretch, or the output predictor would judge it again at each step.
        if 0 <= end_s - steps[0][0][0] < TUNING.stretch_s + (0 if epoch else LONGEST_GAP_NS * 1e-9):
            return self._replace(steps=steps, seen=seen)
        if not epoch:
            return self.interrupted()
        time_s, samples = map(np.concatenate, zip(*steps, strict=True))
        time_s, first = np.unique(time_s, return_index=True)
        time_s, samples = _thinned(time_s), _thinned(samples[first])
        samples = (samples.reshape(-1, 3) @ window.to_base).reshape(-1, 6)
        inside = np.array([x for x in seen if time_s[0] <= x[0] <= time_s[-1]])
        if len(inside) < TUNING.stretch_s / 2:
            return self.interrupted()
        squares = _squares(time_s, samples, inside)
        # Where even the best version misses, the satellites are at fault, or something else is.
        if not (best := squares.min()) < TUNING.fitting_misses * 3 * len(inside):
            return self.interrupted()
        misses = self.misses + (squares - 2 * best).clip(0.0, 2 * TUNING.deciding_misses)
        # Capped, so that a mended IMU is soon believed.
        misses = np.minimum(misses - misses.min(), 2 * TUNING.deciding_misses)
        return AxisCheck(misses, samples[:, FORCE].mean(axis=0))

    @property
    def fault(self) -> ImuState:
        """`IN_USE` if there is none."""
        if self.misses[0, 0] < TUNING.deciding_misses:
            return ImuState.IN_USE
        is_degrees = self.misses[_IN_DEGREES].min() < self.misses[:_IN_DEGREES].min()
        return ImuState.IN_DEGREES if is_degrees else ImuState.MIRRORED

    def mirrored(self, window: Window) -> tuple[str, ...]:
        """The fewest columns whose negation fits, and leaves the vehicle upright."""
        choices = []
        for force, rate in itertools.product(np.array(_SIGNS), repeat=2):
            # Negating two axes of both sensors only turns the IMU round.
            handed = force.prod()
            misses = self.misses[_SIGNS.index(tuple(rate * force * handed)), int(handed < 0)]
            names = tuple(itertools.compress(_COLUMNS, np.r_[force, rate] < 0))
            is_upside_down = window.to_base[2] @ (force * self.upward) < 0
            fits_badly = misses > TUNING.deciding_misses / 2
            choices.append((fits_badly, is_upside_down, len(names), misses, names))
        return min(choices)[-1]


def _thinned(values: Array) -> Array:
    """Average runs of samples, where there are more than enough. The two ends stay as they are."""
    run = max(len(values) // _ENOUGH_SAMPLES, 1)
    inner = values[1 : 1 + (len(values) - 2) // run * run]
    means = inner.reshape(-1, run, *values.shape[1:]).mean(axis=1)
    return np.concatenate([values[:1], means, values[-1:]])


def _squares(time_s: Array, samples: Array, seen: Array) -> Array:
    """Each version's sum of squared residuals in sigmas, after the best turn (Wahba's problem)."""
    at_s, velocity_mps, variance = seen[:, 0], seen[:, 1:4], seen[:, 4]
    # The start's velocity, the two biases and the time offset may explain some of the difference.
    mid_s, change_mps2 = at_s - at_s.mean(), np.gradient(velocity_mps, at_s, axis=0)
    drift_mps3 = TUNING.bias_sigma[1] * STANDARD_GRAVITY_MPS2
    explained = np.column_stack([
        np.full(len(at_s), 100 * TUNING.start_velocity_mps), mid_s * TUNING.bias_sigma[0],
        mid_s**2 * drift_mps3 / 2, mid_s**3 * drift_mps3 / TUNING.stretch_s / 3,
        change_mps2 * TUNING.time_offset_sigma_s,
    ])  # fmt: skip
    rows = time_s.searchsorted(at_s)
    spin_radps = np.linalg.norm(samples[rows][:, RATE], axis=1).clip(max=TUNING.fastest_spin_radps)
    swing_mps = np.maximum(spin_radps * TUNING.unstated_sigma_m, TUNING.unmodelled_mps)
    covariance = explained @ explained.T + np.diag(variance + swing_mps**2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    wanted = whiten @ (
        velocity_mps + np.outer(time_s[rows] - time_s[0], [0, 0, STANDARD_GRAVITY_MPS2])
    )
    squares = np.empty((len(_GAINS), 2))
    for row, gain in zip(squares, _GAINS, strict=True):
        force_mps2 = rotations(time_s, samples[:, RATE] * gain) @ samples[:, FORCE, None]
        felt = whiten @ integral(time_s, force_mps2[..., 0])[rows]
        first, second, third = np.linalg.svd(both := wanted.T @ felt, compute_uv=False)
        matched = first + second + third * np.sign(np.linalg.det(both)) * np.array([1, -1])
        row[:] = np.square(wanted).sum() + np.square(felt).sum() - 2 * matched
    return squares
