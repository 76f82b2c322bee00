# SPDX-License-Identifier: Apache-2.0
"""How the made-up mower moves on its sloping field."""

import numpy as np

from lqlc_ros.geometry.rotations import rotation_matrix
from lqlc_ros.gnss.constants import Array
from lqlc_ros.simulation.motion import Motion, rigid_motion
from lqlc_ros.simulation.routes import Legs, RobotRoute

MOWER_LEVER_ARM_M = (0.25, -0.1, 0.6)  # forward, left and up, from its base to its antenna

_SLOPE_RAD = np.radians(15.0)
# Three lanes, then a quarter turn: so the next three run along the slope instead of across it.
_LEGS: Legs = (
    (10, 0.0, 0.0),
    (20, 0.8, 0.0),
    (5, 0.4, np.pi / 5),
    (20, 0.8, 0.0),
    (5, 0.4, -np.pi / 5),
    (20, 0.8, 0.0),
    (3, 0.0, 0.0),
    (4, -0.4, 0.0),
    (2, 0.0, 0.0),
    (4, 0.0, np.pi / 8),
    (1, 0.0, 0.0),
)


class SlopeRoute:
    """A differential drive on a plane that rises to the left of its first lane."""

    def __init__(self, rng: np.random.Generator) -> None:
        """Draw the direction of the first lane."""
        self._level = RobotRoute(rng, _LEGS)
        self._tilt = rotation_matrix(_SLOPE_RAD * self._level.at(np.zeros(1)).attitude[0, :, 0])

    def at(self, elapsed_s: Array) -> Motion:
        """The motion at times from the start."""
        level = self._level.at(elapsed_s)
        base_m, attitude = level.base_m @ self._tilt.T, self._tilt @ level.attitude
        base_mps = level.speed_mps[:, None] * attitude[..., 0]
        motion = rigid_motion(
            base_m, base_mps, attitude, level.rate_radps, np.array(MOWER_LEVER_ARM_M)
        )
        return motion._replace(speed_mps=level.speed_mps)
