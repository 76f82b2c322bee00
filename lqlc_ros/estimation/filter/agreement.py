# SPDX-License-Identifier: Apache-2.0
"""Whether the satellites bear the odometry out."""

import math

from lqlc_ros.estimation.filter.epoch import Epoch
from lqlc_ros.estimation.linear import solve
from lqlc_ros.estimation.vehicle import OdometryState
from lqlc_ros.gnss.constants import Array

GATE_SIGMAS = 4.0
SCALE_TOLERANCE = 0.1
REJECTED_SCALES = 8.0
FAULT_AFTER_S = 1.0
PROBATION_S = 3.0


class Agreement:
    """Holds single epochs back, and declares a fault when that lasts.

    Attributes:
        fault: `IN_USE` if there is none.
    """

    def __init__(self) -> None:
        """Believe the odometry."""
        self.fault = OdometryState.IN_USE
        self._doubt_s = self._probation_s = 0.0
        self._was_rejected = False

    def check(self, epoch: Epoch, velocity_mps: Array, covariance: Array, speed_mps: float) -> bool:
        """Tell whether an epoch may use the odometry, given the antenna's velocity by it."""
        seen_mps, seen_covariance = epoch.velocity_mps[:2], epoch.velocity_covariance[:2, :2]
        miss_mps, spread = seen_mps - velocity_mps, seen_covariance + covariance
        surplus_mps = math.hypot(*seen_mps) - speed_mps
        allowed_mps = (
            GATE_SIGMAS * math.sqrt(abs(seen_covariance.trace()) / 2 + 0.05**2)
            + SCALE_TOLERANCE * speed_mps
        )
        is_off = (
            abs(surplus_mps) > allowed_mps or miss_mps @ solve(spread, miss_mps) > GATE_SIGMAS**2
        )
        dt_s = min(epoch.dt_s, FAULT_AFTER_S * 0.6)
        if is_off or self._was_rejected:
            self._doubt_s += dt_s
            if self.fault or self._doubt_s >= FAULT_AFTER_S:
                self._probation_s, self._doubt_s = PROBATION_S, 0.0
                if abs(surplus_mps) > allowed_mps:
                    self.fault = (
                        OdometryState.CARRIED if surplus_mps > 0 else OdometryState.SLIPPING
                    )
                else:
                    self.fault = self.fault or OdometryState.DISAGREES
        else:
            self._doubt_s = max(self._doubt_s - dt_s / 2, 0.0)
            self._probation_s -= epoch.dt_s
            if self._probation_s <= 0:
                self.fault = OdometryState.IN_USE
        self._was_rejected = False
        return not (is_off or self.fault)

    def review(self, residual: Array) -> None:
        """Take the displacement's residual after the update, in scales."""
        self._was_rejected = math.hypot(*residual) > REJECTED_SCALES
