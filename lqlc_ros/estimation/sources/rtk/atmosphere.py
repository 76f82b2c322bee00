# SPDX-License-Identifier: Apache-2.0
"""What a base's corrections leave of the atmosphere, which grows with the baseline."""

import math

import numpy as np

from lqlc_ros.estimation.kalman.state import Key, State
from lqlc_ros.estimation.sources.gnss.epoch import RELATIVE_IONOSPHERE, Base, Ionosphere, Signals
from lqlc_ros.estimation.sources.rtk.tuning import TUNING
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import SAT_SLOTS

RELATIVE_TROPOSPHERE = 'relative_troposphere'  # the rover's zenith delay less the base's


def renew_atmosphere(
    signals: Signals, base: Base, state: State, rows: Array, ionosphere_m: float
) -> dict[Key, Array]:
    """Bring both blocks in line with the phases of some rows, and give their Jacobian.

    Only the phases measure them. A range's lasting errors would be taken for a delay.
    """
    sat = np.bincount(signals.sat[rows]).nonzero()[0]
    last_sat = state.labels.get(RELATIVE_IONOSPHERE, Ionosphere(sat[:0], 0.0)).sat
    if not np.array_equal(sat, last_sat):
        places = np.full(SAT_SLOTS, -1)
        places[last_sat] = np.arange(len(last_sat))
        state.renew(RELATIVE_IONOSPHERE, places[sat], 0.0, ionosphere_m)
    state.label(RELATIVE_IONOSPHERE, Ionosphere(sat, ionosphere_m))
    state.gauss_markov(RELATIVE_IONOSPHERE, np.array([ionosphere_m]), TUNING.ionosphere_time_s)
    wet_m = math.hypot(TUNING.wet_slope * base.baseline_m, TUNING.wet_lapse * base.climb_m)
    state.gauss_markov(RELATIVE_TROPOSPHERE, np.array([wet_m]), TUNING.wet_time_s)
    advance = -signals.obliquity[rows] * signals.dispersion[rows]
    return {
        RELATIVE_IONOSPHERE: (signals.sat[rows, None] == sat) * advance[:, None],
        RELATIVE_TROPOSPHERE: signals.troposphere_mapping[rows, None],
    }
