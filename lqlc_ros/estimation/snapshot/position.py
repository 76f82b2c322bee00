# SPDX-License-Identifier: Apache-2.0
"""The per-epoch position: linearise at a coarse point, fit, and repeat if it moved far."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.integrity import short_faults
from lqlc_ros.estimation.linear import least_squares, length
from lqlc_ros.estimation.losses import LOGISTIC, LOSSES
from lqlc_ros.estimation.sky import CLOCK_COLUMNS, CLOCKS_PER_BAND, Sky, View, look
from lqlc_ros.estimation.snapshot.coarse import coarse_positions
from lqlc_ros.estimation.solver import fit
from lqlc_ros.gnss.constants import WGS84_A_M, Array
from lqlc_ros.gnss.ephemeris import Klobuchar
from lqlc_ros.settings import Settings

# Within this distance of the linearisation point, ranges are linear to 0.1 mm.
LINEAR_WITHIN_M = 60.0
_MAX_PASSES = 6


class Position(NamedTuple):
    """The fit of each epoch. Rows run over satellites, and within each over the bands used."""

    state_m: Array  # east, north and up from the view's origin, then the clocks
    geometry: Array  # zero in the rows that are not used
    residual: Array
    logistic_residual: Array
    redundancy: Array
    iterations: Array
    converged: Array


def solve_positions(sky: Sky, ionosphere: Klobuchar, settings: Settings) -> tuple[View, Position]:
    """Fit every epoch. One with too few ranges has a negative redundancy."""
    usable = sky.use[..., 0] == 0
    enough = usable.sum(axis=1) >= 4
    coarse, settled = coarse_positions(sky, usable & enough[:, None])
    located = enough & settled
    coarse[~located] = (WGS84_A_M, 0, 0, 0)
    view = look(sky, coarse[:, :3].copy(), ionosphere, settings)
    view.use[~located] = sky.use[~located]
    view.direction[~located] = np.nan
    result = _fit(sky, view, located, coarse[:, 3:], None, settings)
    result.converged[enough & ~settled] = False

    for _ in range(_MAX_PASSES):
        rows = np.flatnonzero(length(result.state_m[:, :3]) > LINEAR_WITHIN_M)
        if not len(rows):
            break
        part = sky.take(rows)
        closer = look(part, to_ecef_m(view, result)[rows], ionosphere, settings)
        start = result.state_m[rows]
        start[:, :3] = 0.0
        start[:, 3:] -= coarse[rows, 3:]
        again = _fit(part, closer, located[rows], coarse[rows, 3:], start, settings)
        again.iterations[:] += result.iterations[rows]
        for whole, better in zip((*view, *result), (*closer, *again), strict=True):
            whole[rows] = better
    else:
        result.converged[length(result.state_m[:, :3]) > LINEAR_WITHIN_M] = False
    return view, result


def to_ecef_m(view: View, position: Position) -> Array:
    """Give the fitted positions."""
    return view.origin_m + (position.state_m[:, None, :3] @ view.axes)[:, 0]


def _fit(
    sky: Sky, view: View, located: Array, clock_m: Array, start: Array | None, settings: Settings
) -> Position:
    count, bands = len(located), 1 + settings.second_band
    clocks = bands * CLOCKS_PER_BAND
    used = (view.use[..., :bands] == 0) & located[:, None, None]
    geometry = np.empty((*used.shape, 3 + clocks))
    geometry[..., :3] = -view.direction[:, :, None]
    geometry[..., 3:] = CLOCK_COLUMNS[:, :bands, :clocks][sky.sat]
    geometry[~used] = 0.0
    geometry = geometry.reshape(count, -1, 3 + clocks)
    redundancy = used.sum(axis=(1, 2)) - 3 - geometry[..., 3:].any(axis=1).sum(axis=1)
    used &= (redundancy >= 0)[:, None, None]

    weight = (used / view.scale_m[..., :bands]).reshape(count, -1)
    excess_m = (view.excess_m[..., :bands].reshape(count, -1) - clock_m) * (weight > 0)
    design, values = geometry * weight[..., None], excess_m * weight
    irls = settings.solver == 'irls'
    unweighted = irls and start is None  # Algorithm 1 begins with W = I
    if unweighted:
        start = least_squares(geometry, excess_m)
    # The consistency test needs the logistic fit whatever the estimator.
    result = logistic = fit(design, values, LOGISTIC, start=start, irls=irls)
    iterations = logistic.iterations + unweighted
    loss = LOSSES[settings.estimator]
    if loss.quadratic:
        result = fit(design, values, loss)
        iterations = result.iterations
    elif loss.knee:
        faulty = short_faults(logistic.residual, view.scale_m[..., :bands].reshape(count, -1))
        result = fit(
            design * ~faulty[..., None], values * ~faulty, loss, start=logistic.state, irls=irls
        )
        result.residual[faulty] = logistic.residual[faulty]
        iterations = iterations + result.iterations
    result.state[:, 3:] += clock_m
    return Position(
        result.state, geometry, result.residual, logistic.residual,
        redundancy, iterations, result.converged,
    )  # fmt: skip
