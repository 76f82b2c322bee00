# SPDX-License-Identifier: Apache-2.0
"""Whether the satellites bear the strapdown out, by what they show without any state."""

import math
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.kalman.state import State
from lqlc_ros.estimation.propagation.interface import POSITION, VELOCITY, challenge
from lqlc_ros.estimation.sources.gnss.epoch import Epoch
from lqlc_ros.estimation.sources.inertial.tuning import TUNING


def compare(state: State, epoch: Epoch) -> None:
    """Challenge a prediction with an epoch's own velocity, or else with its fix."""
    if np.isfinite(epoch.velocity_mps[0]):
        miss_mps = epoch.velocity_mps @ epoch.axes - state[VELOCITY]
        seen = epoch.axes.T @ epoch.velocity_covariance @ epoch.axes * epoch.reflection_factor**2
        span_s = min(epoch.dt_s, 1.0) / 2  # the miss has grown steadily
        challenge(state, miss_mps, seen + state.covariance_of(VELOCITY), span_s)
    elif np.isfinite(epoch.fix_m[0]):
        miss_m = epoch.axes[:2] @ (epoch.fix_m - state[POSITION]) @ epoch.axes[:2]
        variance_m2 = epoch.fix_sigma_m**2 + state.covariance_of(POSITION).trace()
        span_s = TUNING.lasting_s
        challenge(state, miss_m / span_s, np.eye(3) * variance_m2 / span_s**2, span_s)


class Agreement(NamedTuple):
    """Counts misses. An IMU that has failed must fit for longer before it is believed again."""

    missed_s: float = 0.0
    fitting_s: float = 0.0  # since the last miss
    failures: int = 0
    is_on_probation: bool = False

    @property
    def has_failed(self) -> bool:
        """Whether the misses are no mere moment's."""
        return self.missed_s > TUNING.lasting_s

    @property
    def is_settled(self) -> bool:
        """Whether an alignment may be believed."""
        return not (self.is_on_probation or self.missed_s > TUNING.lasting_s / 2)

    def after(self, dt_s: float, is_miss: bool) -> 'Agreement':
        """Take an epoch's verdict. A miss speaks for the time since the last, up to a limit."""
        dt_s = min(dt_s, TUNING.lasting_s / 2)
        if is_miss:
            added_s = min(self.fitting_s + dt_s, TUNING.lasting_s / 2)
            return self._replace(missed_s=self.missed_s + added_s * 0.9, fitting_s=0.0)
        fitting_s = self.fitting_s + dt_s
        return Agreement(
            missed_s=self.missed_s * math.exp(-dt_s / TUNING.miss_memory_s),
            fitting_s=fitting_s,
            failures=self.failures * (fitting_s < TUNING.forgiven_s),
            is_on_probation=self.is_on_probation
            and fitting_s < min(TUNING.lasting_s * 4**self.failures / 2, TUNING.forgiven_s),
        )

    def restarted(self, *, was_navigating: bool) -> 'Agreement':
        """Count a failure. The first alignment's may come from a start in a hard manoeuvre."""
        return Agreement(0.0, 0.0, self.failures + 1, was_navigating or self.failures > 0)
