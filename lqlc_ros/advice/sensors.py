# SPDX-License-Identifier: Apache-2.0
"""Advice that holds for every sensor on the time line."""

from collections import Counter
from collections.abc import Mapping

from lqlc_ros.estimation.sources.stream import LONGEST_GAP_NS

PASSING_SHARE = 0.01  # a few epochs at the ends of a file, or in a bad street
# A stamp error that the filter has found, but that other users of the stamps still suffer.
_LARGE_OFFSET_S = 0.2
_KNOWN_OFFSETS = {18: 'UTC and GPS time', 19: 'GPS time and TAI', 37: 'UTC and TAI'}


def late_stamps(offsets_s: Mapping[str, float]) -> list[str]:
    """Name the large time offsets, each by whose it is."""
    return [
        f"the {name} stamps are over {_LARGE_OFFSET_S:g} s off the epochs', which the "
        'filter allows for. Check the clocks, and stamp_latency_s'
        for name, offset_s in offsets_s.items()
        if abs(offset_s) > _LARGE_OFFSET_S
    ]


def other_clock(name: str, offset_s: float) -> str:
    """Name a time offset that is too large for the filter, and say whose it is."""
    # Whole seconds keep the text the same while the estimate moves, so the log does not repeat it.
    size_s = round(abs(offset_s), None if abs(offset_s) > LONGEST_GAP_NS * 1e-9 else 1)
    between = _KNOWN_OFFSETS.get(int(size_s))
    hint = f'That is the time offset between {between}. ' if between else ''
    return (
        f"the {name} stamps are on another clock than the epochs', about {size_s} s "
        f'{"late" if offset_s > 0 else "early"}, so it is left out. {hint}'
        "Check a table's time column; or use_sim_time, stamp_source, and that the computers "
        'share a time'
    )


def with_clock(faults: Counter[str], clocks: Counter[str]) -> Counter[str]:
    """Join a recording's counts. Until a wrong clock is found, it passes for other faults."""
    commonest = {text: clocks.total() for text, _ in clocks.most_common(1)}
    return Counter(commonest | {text: n for text, n in faults.items() if n > clocks.total()})
