# SPDX-License-Identifier: Apache-2.0
"""What MSM and the legacy observation messages both come down to."""

from functools import cache
from typing import NamedTuple

from lqlc_ros.gnss.constants import LIGHT_MPS
from lqlc_ros.gnss.signals import signals_of

LIGHT_MILLISECOND_M = LIGHT_MPS / 1000
CHANNEL_OFFSET = 7  # added to a GLONASS channel, so that its field needs no sign

# Where a stream has a signal in several kinds of message, the first of these is taken.
FINE_MSM, MSM, LEGACY, AMBIGUOUS_LEGACY = range(4)


class Heading(NamedTuple):
    """The start of an observation message.

    Attributes:
        tag_ms: In the constellation's own time: of the week, or for GLONASS of the day.
        weekday: GLONASS's; 7 if it is not known.
        more: Whether it says that more messages of this epoch follow.
    """

    station: int
    system: int
    tag_ms: int
    weekday: int
    more: bool


class Measurement(NamedTuple):
    """One signal of one satellite. NaN means "not measured".

    Attributes:
        source: The kind of message and the rank of the code. Less is better.
        lock_s: The least and the most that the lock time can be.
    """

    sat: int
    band: int
    source: tuple[int, int]
    range_m: float
    phase_m: float
    rate_mps: float
    cn0_dbhz: float
    lock_s: tuple[float, float]


class Body(NamedTuple):
    """The rest of an observation message.

    Attributes:
        channels: GLONASS's, by satellite.
        unused: The name of each signal that was left out.
    """

    measurements: list[Measurement]
    channels: dict[int, int]
    unused: list[str]


@cache
def band_and_rank(system: int, code: str) -> tuple[int, int] | None:
    """Look up a RINEX code in the signal table."""
    for signal in signals_of(system):
        if code in (codes := signal.rinex_codes.split()):
            return signal.band, codes.index(code)
    return None


def lock_bounds_s(least_s: list[float]) -> list[tuple[float, float]]:
    """Pair each indicator's lock time with the next one's."""
    return list(zip(least_s, [*least_s[1:], float('inf')], strict=True))
