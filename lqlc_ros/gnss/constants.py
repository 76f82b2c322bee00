# SPDX-License-Identifier: Apache-2.0
"""Physical constants and the array type."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

LIGHT_MPS = 299_792_458.0
LIGHT_MILLISECOND_M = LIGHT_MPS / 1000
EARTH_RATE_RADPS = 7.2921151467e-5
WGS84_A_M = 6_378_137.0
WGS84_FLATTENING = 1 / 298.257223563
L1_HZ = 1575.42e6
