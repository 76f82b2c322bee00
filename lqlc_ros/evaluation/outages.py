# SPDX-License-Identifier: Apache-2.0
"""The stretches in which the satellites alone gave no fix, and how the filter bridged them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.robust.linear import semi_major_m
from lqlc_ros.evaluation.comparison import FILTERED, MAIN, Comparison
from lqlc_ros.evaluation.metrics import ELLIPSE_95
from lqlc_ros.gnss.constants import Array
from lqlc_ros.gnss.time import WEEK_S

_SHORTEST_S = 2.5
_SHORTEST_INTERVALS = 2.5  # so that one lost epoch is no outage, at any rate
_MOST_ROWS = 10


class Outage(NamedTuple):
    """A gap between two per-epoch fixes. The errors are the filter's, and None if unknown."""

    start_s: float  # from the first epoch
    duration_s: float
    bridged_s: float  # until the filter's last position in it
    error_before_m: float | None
    error_at_end_m: float | None  # at that last position
    ellipse95_at_end_m: float | None  # the semi-major axis that it claimed there


def find_outages(comparison: Comparison) -> list[Outage]:
    """List the outages in order. The wait for the first fix is none, but the end may be one."""
    time_s, filtered = comparison.time_s, comparison.series[FILTERED]
    timed = np.flatnonzero(time_s > WEEK_S)
    fixes = np.flatnonzero(np.isfinite(comparison.series[MAIN].ecef_m[:, 0]))
    if len(timed) < 2:
        return []
    least_s = max(_SHORTEST_S, _SHORTEST_INTERVALS * np.median(np.diff(time_s[timed])))
    ends = np.append(fixes[1:], timed[-1] + 1)
    duration_s = time_s[ends.clip(max=timed[-1])] - time_s[fixes]
    errors_m = comparison.horizontal_error_m(FILTERED)
    radii_m = semi_major_m(filtered.covariance_m2) * ELLIPSE_95**0.5
    outages = []
    for row in np.flatnonzero(duration_s > least_s):
        first, placed = fixes[row], np.isfinite(filtered.ecef_m[fixes[row] : ends[row], 0])
        last = first + np.flatnonzero(placed).max(initial=0)
        outage = Outage(
            start_s=float(time_s[first] - time_s[timed[0]]),
            duration_s=float(duration_s[row]),
            bridged_s=float(time_s[last] - time_s[first]),
            error_before_m=_known(errors_m[first]),
            error_at_end_m=_known(errors_m[last]) if last > first else None,
            ellipse95_at_end_m=_known(radii_m[last]) if last > first else None,
        )
        outages.append(outage)
    return outages


def _known(value: Array) -> float | None:
    return None if np.isnan(value) else float(value)


def outage_rows(outages: Sequence[Outage]) -> list[list[str]]:
    """Lay the longest outages out in the order of time, under a heading row, if there are any."""
    longest = sorted(sorted(outages, key=lambda x: -x.duration_s)[:_MOST_ROWS])
    some = f' ({len(longest)} longest of {len(outages)})' * (len(outages) > _MOST_ROWS)
    heading = [
        f'Outage from{some}',
        'Lasted',
        'Bridged',
        'Error before',
        'At the end',
        '95% ellipse',
    ]
    rows = [
        [
            *(f'{x:.1f} s' for x in outage[:3]),
            *('-' if x is None else f'{x:.2f} m' for x in outage[3:]),
        ]
        for outage in longest
    ]
    return [heading, *rows] if rows else []
