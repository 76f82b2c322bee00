# SPDX-License-Identifier: Apache-2.0
"""One run of ephemerides from a satellite that sends several navigation messages."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from lqlc_ros.gnss.ephemeris import Ephemeris, KeplerEphemeris

_SAME_PERIOD_S = 1800.0
_HEALTH_HOLDS_S = 14_400.0


def combine(held: Iterable[Ephemeris]) -> list[Ephemeris]:
    """Take orbits from the lowest `Message` that has one, and delays and health from all.

    F/NAV and B-CNAV thus fill gaps, and add what only they say of their own signals.
    """
    ordered = sorted(held, key=lambda eph: eph.toe_time_s)
    runs: dict[int, list[KeplerEphemeris]] = {}
    for eph in ordered:
        if isinstance(eph, KeplerEphemeris):
            runs.setdefault(eph.message, []).append(eph)
    if len(runs) < 2:
        return ordered
    combined: list[Ephemeris] = []
    for message, run in runs.items():
        for eph in run:
            others = [_nearest(runs[other], eph.toe_time_s) for other in runs if other != message]
            if not any(x.message < message and _apart_s(x, eph) < _SAME_PERIOD_S for x in others):
                combined.append(_completed(eph, others))
    return sorted(combined, key=lambda eph: eph.toe_time_s)


def _apart_s(first: KeplerEphemeris, second: KeplerEphemeris) -> float:
    return abs(first.toe_time_s - second.toe_time_s)


def _nearest(run: Sequence[KeplerEphemeris], toe_time_s: float) -> KeplerEphemeris:
    after = bisect_left(run, toe_time_s, key=lambda eph: eph.toe_time_s)
    return min(run[max(after - 1, 0) : after + 1], key=lambda eph: abs(eph.toe_time_s - toe_time_s))


def _completed(eph: KeplerEphemeris, others: Iterable[KeplerEphemeris]) -> KeplerEphemeris:
    """Add the delays and signal health that only the satellite's other messages give."""
    for other in others:
        current = _apart_s(eph, other) <= _HEALTH_HOLDS_S
        eph = eph._replace(
            signal_health=eph.signal_health | other.signal_health * current,
            l5_delay_s=other.l5_delay_s if eph.l5_delay_s is None else eph.l5_delay_s,
            b1c_delay_s=other.b1c_delay_s if eph.b1c_delay_s is None else eph.b1c_delay_s,
        )
    return eph
