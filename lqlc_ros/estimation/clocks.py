# SPDX-License-Identifier: Apache-2.0
"""Which receiver clock each signal is measured against."""

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.satellites import PRN_SLOTS, System

# QZSS is steered to GPS time and sends the same signal, so the two share a clock.
CLOCKS_PER_BAND = 4
CLOCK_OF_SAT: Array = np.repeat([System.GPS if s == System.QZSS else s for s in System], PRN_SLOTS)
# The clocks' part of a design row, by satellite and band.
CLOCK_COLUMNS: Array = np.eye(2 * CLOCKS_PER_BAND)[CLOCK_OF_SAT[:, None] + [0, CLOCKS_PER_BAND]]
