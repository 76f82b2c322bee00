# SPDX-License-Identifier: Apache-2.0
"""The wheels beside an IMU that navigates: they measure only the base frame's speed."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.kalman.update import Measurement
from lqlc_ros.estimation.propagation.interface import Interval
from lqlc_ros.estimation.robust.linear import sigmas
from lqlc_ros.estimation.robust.losses import LOGISTIC_VARIANCE, TWO_SIDED
from lqlc_ros.estimation.sources.inertial import model as inertial
from lqlc_ros.estimation.sources.inertial.constraints import MOVES_SIDEWAYS
from lqlc_ros.estimation.sources.stream import shifted_ns
from lqlc_ros.estimation.sources.wheels.model import WHEEL_OFFSET
from lqlc_ros.estimation.sources.wheels.preintegration import Rate
from lqlc_ros.estimation.sources.wheels.samples import Window
from lqlc_ros.estimation.sources.wheels.status import OdometryState
from lqlc_ros.estimation.sources.wheels.tuning import TUNING

WHEEL_SCALE = 'wheel_scale'  # the true speed over the wheels'; its name from run to run too


class Speedometer(NamedTuple):
    """Leaves out a speed that the IMU contradicts, and goes on doing so until they agree."""

    fault: OdometryState = OdometryState.IN_USE
    missed_s: float = 0.0
    first_miss_mps: float = math.inf

    def after(
        self, state: State, interval: Interval, window: Window, *, has_satellites: bool
    ) -> tuple['Speedometer', Measurement | None]:
        """Judge a step, and form its rows."""
        dt_s, scale = interval.dt_s, state[WHEEL_SCALE][0]
        end_ns = shifted_ns(interval.end.stamp_ns(window.is_gps_time), *state[WHEEL_OFFSET])
        wheels = Rate.of(window.velocity_mps, end_ns, dt_s)
        speed_mps, slope_mps2 = wheels.trend(dt_s)
        state.covariance_of(WHEEL_SCALE)[:] += TUNING.scale_walk**2 * abs(speed_mps) * dt_s
        if wheels.value.imag.any():
            state.label(MOVES_SIDEWAYS, label=True)
        count = 1 + (MOVES_SIDEWAYS in state.labels)
        told, slope = (np.array([[x.real], [x.imag]])[:count] for x in (speed_mps, slope_mps2))

        base, lag_s = inertial.base_velocity(state), inertial.lag_s(state)
        by_imu = base.jacobian[:count]
        by_imu[:, inertial.AT[inertial.TIME_OFFSET]] = slope
        jacobian = {inertial.INERTIAL: by_imu, WHEEL_SCALE: -told, WHEEL_OFFSET: -slope}
        innovation = (told * scale - slope * lag_s)[:, 0] - base.value[:count]
        overdue_s = wheels.overdue_s(np.array([dt_s]))[0]
        variance = wheels.variance + (TUNING.acceleration_mps2 * overdue_s) ** 2
        variance += TUNING.still_mps**2 + (TUNING.trend_s * abs(slope_mps2) / 4) ** 2
        spread = state.predicted_covariance(jacobian, count) + np.eye(count) * variance
        # Without satellites the IMU's doubt grows, until the same miss as ever would pass.
        miss_mps = math.hypot(*innovation)
        allowed_mps = max(self.first_miss_mps / 2, TUNING.fault_sigmas * math.sqrt(variance))
        if sigmas(innovation, spread) > TUNING.fault_sigmas or miss_mps > allowed_mps:
            is_fast = abs(speed_mps) * scale > abs(complex(*base.value[:2]))
            fault = OdometryState.SLIPPING if is_fast else OdometryState.CARRIED
            missed_s = min(self.missed_s + min(dt_s, TUNING.lasting_s / 2), TUNING.memory_s)
            fault = fault if missed_s >= TUNING.lasting_s else self.fault
            first_mps = miss_mps if math.isinf(self.first_miss_mps) else self.first_miss_mps
            return Speedometer(fault, missed_s, math.inf if has_satellites else first_mps), None
        if self.fault and self.missed_s > dt_s:
            return self._replace(missed_s=self.missed_s - dt_s), None
        scales = np.full(count, np.sqrt(variance / LOGISTIC_VARIANCE))
        deweighting = min(dt_s / TUNING.trend_s, 1.0)
        return Speedometer(), Measurement(innovation, jacobian, scales, TWO_SIDED, deweighting)
