# SPDX-License-Identifier: Apache-2.0
"""How the made-up drone flies. A complex number is ahead + i left of where it stands."""

import numpy as np
from numpy.polynomial import Polynomial

from lqlc_ros.geometry.rotations import rotation_matrix
from lqlc_ros.gnss.constants import Array
from lqlc_ros.simulation.motion import UP, Motion, rigid_motion, turn_rad

DRONE_LEVER_ARM_M = (-0.1, 0.05, 0.25)  # forward, left and up, from its base to its antenna

# The flight, which ends where it began and is then repeated. A pair is from and until, in seconds.
_ROUND_S = 260.0
_CLIMB_S, _DESCENT_S, _HEIGHT_M = (40, 48), (228, 238), 10.0
_DASHES_M = {(50, 60): 30, (145, 155): 30j, (157, 167): -30, (216, 226): -30j}
_SPIN_S = (130, 142)  # after the hover
_CIRCLES = {(170, 190): 1, (193, 213): -1}  # to the left and to the right
_TURN_RAD = 4 * np.pi  # of the spin, and in either circle
_RAMP_S = 4.0  # in which each of these gains and loses its speed

_GRAVITY_MPS2 = 9.8
_RADIUS_M = _GRAVITY_MPS2 / (_TURN_RAD / (20 - _RAMP_S)) ** 2  # banks it by 45 degrees
# Ahead, left, up and in yaw. The first two tilt it by about half a degree.
_WOBBLE_HZ, _WOBBLE_SIZES = (0.83, 0.71, 0.31, 0.23), (0.004, 0.005, 0.02, 0.01)  # m and rad
# The distance in a ramp. The attitude follows the acceleration, so even its jerk must be smooth.
_RAMP = Polynomial([0, 0, 0, 0, 35, -84, 70, -20]).integ()
_TICK_S = 0.002


def _progress(time_s: Array, span_s: tuple[float, float]) -> Array:
    """Go smoothly from 0 to 1, at a steady speed between two ramps."""
    start_s, end_s = span_s
    progress = (time_s >= end_s).astype(float)
    within = (start_s < time_s) & (time_s < end_s)
    ramps = (time_s[within] - [[start_s], [end_s - _RAMP_S]]) / _RAMP_S
    gained, lost = _RAMP(np.clip(ramps, 0, 1)) + np.maximum(ramps - 1, 0)
    progress[within] = (gained - lost) * _RAMP_S / (end_s - start_s - _RAMP_S)
    return progress


class DroneRoute:
    """A multirotor in still air, whose thrust is along its own up axis."""

    def __init__(self, rng: np.random.Generator) -> None:
        """Draw the first heading."""
        self._first_yaw_rad = rng.uniform(-np.pi, np.pi)

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""
        time_s = elapsed_s % _ROUND_S
        places_m, yaws_rad = zip(
            *(self._plan(time_s + tick * _TICK_S) for tick in range(-2, 3)), strict=True
        )
        thrusts_mps2 = np.diff(places_m, 2, axis=0) / _TICK_S**2 + _GRAVITY_MPS2 * UP
        before, now, after = map(_attitude, thrusts_mps2, yaws_rad[1:-1])
        base_mps = (places_m[3] - places_m[1]) / (2 * _TICK_S)
        rate_radps = turn_rad(before, after) / (2 * _TICK_S)
        return rigid_motion(places_m[2], base_mps, now, rate_radps, np.array(DRONE_LEVER_ARM_M))

    def _plan(self, time_s: Array) -> tuple[Array, Array]:
        """The base frame's place and yaw."""
        aloft = _progress(time_s, _CLIMB_S) - _progress(time_s, _DESCENT_S)
        wobble = np.sin(2 * np.pi * np.outer(time_s, _WOBBLE_HZ)) * _WOBBLE_SIZES
        ahead_m, left_m, up_m, yaw_rad = aloft * wobble.T
        place_m = ahead_m + 1j * left_m
        for span_s, dash_m in _DASHES_M.items():
            place_m += dash_m * _progress(time_s, span_s)
        for span_s, side in _CIRCLES.items():
            turned_rad = side * _TURN_RAD * _progress(time_s, span_s)
            place_m += side * 1j * _RADIUS_M * (1 - np.exp(1j * turned_rad))
            yaw_rad += turned_rad
        place_m *= np.exp(1j * self._first_yaw_rad)
        yaw_rad += self._first_yaw_rad + _TURN_RAD * _progress(time_s, _SPIN_S)
        return np.column_stack([place_m.real, place_m.imag, up_m + aloft * _HEIGHT_M]), yaw_rad


def _attitude(thrust_mps2: Array, yaw_rad: Array) -> Array:
    up = thrust_mps2 / np.linalg.norm(thrust_mps2, axis=1, keepdims=True)
    forward = np.cross(rotation_matrix(np.outer(yaw_rad, UP))[..., 1], up)
    forward /= np.linalg.norm(forward, axis=1, keepdims=True)
    return np.stack([forward, np.cross(up, forward), up], axis=-1)
