# SPDX-License-Identifier: Apache-2.0
"""The filter's motion: strapdown while the IMU is aligned, and otherwise constant velocity."""

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.constant_velocity import ConstantVelocity
from lqlc_ros.estimation.propagation.interface import (
    DISPLACEMENT,
    IMU_VELOCITY,
    POSITION,
    VELOCITY,
    Interval,
)
from lqlc_ros.estimation.sources.inertial import model
from lqlc_ros.estimation.sources.inertial.model import ATTITUDE, INERTIAL, Motion

_ROWS = np.r_[0:9, 6:9]  # the displacement adds to the position too
_BY_POSITION, _BY_DISPLACEMENT = np.eye(12, 3, -6), np.eye(12, 3, -9)


class Strapdown(ConstantVelocity):
    """A `Propagator`. The IMU's source puts its blocks into the state, and takes them out."""

    def propagate(self, state: State, interval: Interval) -> None:
        """See `Propagator.propagate`."""
        motion = model.read(state, interval) if ATTITUDE in state else None
        self.move(state, interval, only_clock=bool(motion))
        if motion:
            _navigate(state, interval, motion)


def _navigate(state: State, interval: Interval, motion: Motion) -> None:
    (attitude, velocity_mps, moved_m), jacobian, noise = model.propagated(
        state, motion, state[POSITION]
    )
    kept = float(not interval.starts_at_epoch)
    state.move_together(
        {
            ATTITUDE: attitude,
            IMU_VELOCITY: velocity_mps,
            POSITION: state[POSITION] + moved_m,
            DISPLACEMENT: state[DISPLACEMENT] * kept + moved_m,
        },
        {INERTIAL: jacobian[_ROWS], POSITION: _BY_POSITION, DISPLACEMENT: _BY_DISPLACEMENT * kept},
        noise[np.ix_(_ROWS, _ROWS)],
    )
    state.label(ATTITUDE, motion._replace(predicted_mps=velocity_mps))
    antenna, sway = model.antenna_velocity(state, state[POSITION]), model.sway_variance(state)
    state.move(VELOCITY, antenna.value, {INERTIAL: antenna.jacobian}, np.eye(3) * sway)
