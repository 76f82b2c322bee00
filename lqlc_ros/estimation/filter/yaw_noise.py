# SPDX-License-Identifier: Apache-2.0
"""How much the yaw rate errs beyond what a gyro would. Wheels scrub, and seldom say so."""

import cmath
import math

from lqlc_ros.estimation.filter.calibration import yaw_sigma_rad
from lqlc_ros.estimation.filter.epoch import Epoch
from lqlc_ros.estimation.vehicle import LOST_HEADING_RAD, Calibration

MEMORY_S = 5.0  # of the corrections, which all go one way while the heading lags
EXPLAINED_SIGMAS = 1.5
LASTING_M = 300.0  # of the noise that they have shown


class YawNoise:
    """Compares the updates' corrections to the heading with those that the filter expected.

    Attributes:
        rad2_per_m: The variance that the heading gains per `Leg.scrub_m`.
    """

    def __init__(self) -> None:
        """Expect a gyro."""
        self.rad2_per_m = 0.0
        self._corrected_rad = self._expected_rad2 = self._scrub_m = 0.0  # fading sums

    def follow(self, before: Calibration, after: Calibration, scrub_m: float, epoch: Epoch) -> None:
        """Take an update."""
        sigma_rad = yaw_sigma_rad(before)
        if not sigma_rad < LOST_HEADING_RAD:
            return
        kept = math.exp(-epoch.dt_s / MEMORY_S)
        self._corrected_rad *= kept
        self._corrected_rad += cmath.phase(after.heading / before.heading) / epoch.reflection_factor
        self._expected_rad2 *= kept**2
        self._expected_rad2 += max(sigma_rad**2 - yaw_sigma_rad(after) ** 2, 0.0)
        self._scrub_m = self._scrub_m * kept + scrub_m
        excess_rad2 = self._corrected_rad**2 - EXPLAINED_SIGMAS**2 * self._expected_rad2
        self.rad2_per_m *= math.exp(-scrub_m / LASTING_M)
        self.rad2_per_m = max(self.rad2_per_m, excess_rad2 / (self._scrub_m + 1.0))
