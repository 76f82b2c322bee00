# SPDX-License-Identifier: Apache-2.0
"""What each source did, for `~/epoch` and the warnings."""

from collections.abc import Sequence

import numpy as np

from lqlc_ros.estimation.filter.hypothesis import Step
from lqlc_ros.estimation.filter.sources import SOURCES
from lqlc_ros.estimation.filter.sources.odometry import Odometry
from lqlc_ros.estimation.linear import padded
from lqlc_ros.estimation.results import SourceReport
from lqlc_ros.gnss.constants import Array

# As shares of the weight of a measurement that fits exactly.
_DOWN_WEIGHTED_BELOW = 0.5
_REJECTED_BELOW = 0.01
_NONE = np.zeros(0)


def source_reports(
    steps: Sequence[Step], rows: Array, count: int, *, has_odometry: bool
) -> dict[str, SourceReport]:
    """Report on a block of `count` epochs, whose `rows` have these steps."""
    names = [source.name for source in SOURCES] + [Odometry.name] * has_odometry
    weights, innovations = [_NONE] * (len(names) * count), [_NONE] * (len(names) * count)
    for row, step in zip(rows.tolist(), steps, strict=True):
        model = step.model
        for name, part in model.parts.items():
            place = names.index(name) * count + row
            weights[place] = step.correction.weight[part.rows] * (2 / part.share)
            # Against the usual noise, so that a source cannot hide a fault by widening its scale.
            spread = np.sqrt(model.spread[part.rows] ** 2 - (1 - part.misfit**-2))
            innovations[place] = np.abs(model.innovation[part.rows]) / spread
    weight, ordered = padded(weights, np.nan), np.sort(padded(innovations, np.nan))
    total = np.isfinite(weight).sum(axis=1)
    used = (weight >= _DOWN_WEIGHTED_BELOW).sum(axis=1)
    rejected = (weight < _REJECTED_BELOW).sum(axis=1)
    median = ordered[np.arange(len(total)), total // 2]
    columns = [x.reshape(-1, count) for x in (used, total - used - rejected, rejected, median)]
    return {name: SourceReport(*values) for name, *values in zip(names, *columns, strict=True)}
