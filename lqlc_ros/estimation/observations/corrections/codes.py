# SPDX-License-Identifier: Apache-2.0
"""Which of GPS's two codes on L2 a rover and its base take.

Alone, each prefers L2C. But every satellite sends P(Y), and many bases pass on nothing else.
"""

import numpy as np

from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.epochs import BY_BAND
from lqlc_ros.gnss.satellites import System, system_of
from lqlc_ros.gnss.signals import PY_BAND, SECOND_BAND


def has_py(seen: Array) -> Array:
    """Tell the satellites whose P(Y) code can stand for L2."""
    range_m = seen['range_m']
    is_gps = system_of(seen['sat']) == System.GPS.value
    return is_gps & ~np.isnan(range_m[..., PY_BAND] + range_m[..., SECOND_BAND])


def with_py(seen: Array) -> Array:
    """Copy observations, with P(Y) in the place of L2C wherever there is a choice."""
    seen, chosen = seen.copy(), has_py(seen)
    for name in BY_BAND:
        seen[name][chosen, SECOND_BAND] = seen[name][chosen, PY_BAND]
    return seen
