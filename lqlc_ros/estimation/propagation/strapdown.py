# SPDX-License-Identifier: Apache-2.0
"""Strapdown navigation in ECEF: an IMU's samples are summed, and the sum moves the estimate.

Errors come in the order attitude, velocity, displacement; samples as specific force, angular rate.
"""

from typing import NamedTuple

import numpy as np

from lqlc_ros.geometry.gravity import gravity_mps2
from lqlc_ros.geometry.rotations import cross_matrix, rotation_matrix
from lqlc_ros.gnss.constants import EARTH_RATE_RADPS, Array

FORCE, RATE = slice(0, 3), slice(3, 6)
TURNED, SPED, MOVED = slice(0, 3), slice(3, 6), slice(6, 9)
EARTH_RADPS = np.array([0.0, 0.0, EARTH_RATE_RADPS])

_CORIOLIS = -2 * cross_matrix(EARTH_RADPS)


class Increments(NamedTuple):
    """What the samples of an interval add up to, in the IMU's axes at its start."""

    span_s: float
    rotation: Array
    velocity_mps: Array
    displacement_m: Array
    gain: Array  # of their errors, by each sample's error times its weight
    weight_s: Array  # the time that each sample stands for


def integral(time_s: Array, values: Array) -> Array:
    """The running integral along the first axis, by the trapezoidal rule."""
    sums = np.zeros(values.shape)
    np.cumsum(((values[1:] + values[:-1]).T * (np.diff(time_s) / 2)).T, axis=0, out=sums[1:])
    return sums


def rotations(time_s: Array, rate_radps: Array) -> Array:
    """The attitude at each sample, in the axes at the first. Rates change linearly between them."""
    step_s, before, after = np.diff(time_s)[:, None], rate_radps[:-1], rate_radps[1:]
    coning = (cross_matrix(before) @ after[..., None])[..., 0] * step_s / 12
    turns_rad = np.vstack([np.zeros(3), ((before + after) / 2 + coning) * step_s])
    product, reach = rotation_matrix(turns_rad), 1
    while reach < len(product):  # each pass doubles the run of turns that a matrix holds
        product[reach:] = product[:-reach] @ product[reach:]
        reach *= 2
    return product


def preintegrate(time_s: Array, samples: Array) -> Increments:
    """Sum samples that reach from an interval's start to its end, at any spacing."""
    turned = rotations(time_s, samples[:, RATE])
    velocity_mps = integral(time_s, (turned @ samples[:, FORCE, None])[..., 0])
    displacement_m, left_s = integral(time_s, velocity_mps), time_s[-1] - time_s

    # An error in the rate turns all the force that comes after it.
    later_m = displacement_m[-1] - displacement_m - velocity_mps * left_s[:, None]
    gain = np.zeros((len(time_s), 9, 6))
    gain[:, TURNED, RATE] = gain[:, SPED, FORCE] = turned
    gain[:, MOVED, FORCE] = turned * left_s[:, None, None]
    gain[:, SPED, RATE] = cross_matrix(velocity_mps - velocity_mps[-1]) @ turned
    gain[:, MOVED, RATE] = cross_matrix(-later_m) @ turned
    padded_s = np.concatenate([time_s[:1], time_s, time_s[-1:]])
    weight_s = (padded_s[2:] - padded_s[:-2]) / 2
    return Increments(left_s[0], turned[-1], velocity_mps[-1], displacement_m[-1], gain, weight_s)


class Navigated(NamedTuple):
    """The IMU at an interval's end."""

    attitude: Array  # from its axes to ECEF
    velocity_mps: Array
    displacement_m: Array
    jacobian: Array  # of their errors, by those of the attitude and the velocity at the start
    gain: Array  # as in `Increments`


def navigate(attitude: Array, velocity_mps: Array, ecef_m: Array, sums: Increments) -> Navigated:
    """Add gravity, the Earth's rotation and the Coriolis force to the increments."""
    span_s = sums.span_s
    # The Earth turns away under the axes in which the increments were summed.
    whole, half, third = rotation_matrix(-EARTH_RADPS * span_s / [[1], [2], [3]]) @ attitude
    sped_mps, moved_m = half @ sums.velocity_mps, third @ sums.displacement_m
    fall_mps2 = gravity_mps2(ecef_m + velocity_mps * span_s / 2)
    change_mps = sped_mps + fall_mps2 * span_s
    fall_mps2 += _CORIOLIS @ (velocity_mps + change_mps / 2)

    jacobian = np.eye(9, 6)
    jacobian[SPED, TURNED], jacobian[MOVED, TURNED] = cross_matrix(-np.array([sped_mps, moved_m]))
    jacobian[MOVED, SPED] = np.eye(3) * span_s
    return Navigated(
        attitude=whole @ sums.rotation,
        velocity_mps=velocity_mps + sped_mps + fall_mps2 * span_s,
        displacement_m=(velocity_mps + fall_mps2 * span_s / 2) * span_s + moved_m,
        jacobian=jacobian,
        gain=(attitude @ sums.gain.reshape(-1, 3, 6)).reshape(-1, 9, 6),
    )
