# SPDX-License-Identifier: Apache-2.0
"""What each source did, for `~/epoch` and the warnings."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from lqlc_ros.estimation.filter.hypothesis import Step
from lqlc_ros.estimation.filter.sources import SOURCES
from lqlc_ros.estimation.filter.sources.odometry import Odometry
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
    parts = [
        (row, *x)
        for row, step in zip(rows.tolist(), steps, strict=True)
        for x in step.model.parts.items()
    ]
    # Each measurement's cell is its source and its epoch.
    terms = [(names.index(name) * count + row, x.share, x.misfit) for row, name, x in parts]
    sizes = [x.rows.stop - x.rows.start for _, _, x in parts]
    cell, share, misfit = np.reshape(terms, (-1, 3)).repeat(sizes, axis=0).T
    weight, spread, innovation = (
        np.concatenate([_NONE, *map(values, steps)])
        for values in map(attrgetter, ('correction.weight', 'model.spread', 'model.innovation'))
    )
    cell, weight, cells = cell.astype(int), weight * (2 / share), len(names) * count
    total, used, rejected = (
        np.bincount(cell[x], minlength=cells)
        for x in (np.isfinite(weight), weight >= _DOWN_WEIGHTED_BELOW, weight < _REJECTED_BELOW)
    )
    # Against the usual noise, so that a source cannot hide a fault by widening its scale.
    ordered = np.full((cells, max(sizes, default=1)), np.nan)
    place = np.arange(len(cell)) - np.cumsum([0, *sizes])[:-1].repeat(sizes)
    ordered[cell, place] = np.abs(innovation) / np.sqrt(spread**2 - (1 - misfit**-2))
    median = np.sort(ordered)[np.arange(cells), total // 2]
    columns = [x.reshape(-1, count) for x in (used, total - used - rejected, rejected, median)]
    return {name: SourceReport(*values) for name, *values in zip(names, *columns, strict=True)}
