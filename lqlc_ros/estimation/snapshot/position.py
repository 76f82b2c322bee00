# SPDX-License-Identifier: Apache-2.0
"""The per-epoch position: linearise at a coarse point, fit, and repeat if it moved far."""

from typing import NamedTuple

import numpy as np

from lqlc_ros.estimation.clocks import CLOCK_COLUMNS, CLOCKS_PER_BAND
from lqlc_ros.estimation.integrity import short_faults
from lqlc_ros.estimation.linear import least_squares, length
from lqlc_ros.estimation.lines_of_sight import LinesOfSight, lines_of_sight
from lqlc_ros.estimation.losses import LOGISTIC, LOSSES
from lqlc_ros.estimation.results import Use
from lqlc_ros.estimation.satellite_states import SatelliteStates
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

    state_m: Array  # east, north and up from the origin of the lines of sight, then the clocks
    geometry: Array  # zero in the rows that are not used
    residual: Array
    logistic_residual: Array
    redundancy: Array
    iterations: Array
    converged: Array


def solve_positions(
    satellites: SatelliteStates, ionosphere: Klobuchar, settings: Settings
) -> tuple[LinesOfSight, Position]:
    """Fit every epoch. One with too few ranges has a negative redundancy."""
    usable = satellites.use[..., 0] == Use.USED
    enough = usable.sum(axis=1) >= 4
    coarse, settled = coarse_positions(satellites, usable & enough[:, None])
    located = enough & settled
    coarse[~located] = (WGS84_A_M, 0, 0, 0)
    sight = lines_of_sight(satellites, coarse[:, :3].copy(), ionosphere, settings)
    sight.use[~located] = satellites.use[~located]
    sight.direction[~located] = np.nan
    result = _fit(satellites, sight, located, coarse[:, 3:], None, settings)
    result.converged[enough & ~settled] = False

    for _ in range(_MAX_PASSES):
        rows = np.flatnonzero(length(result.state_m[:, :3]) > LINEAR_WITHIN_M)
        if not len(rows):
            break
        part = satellites.take(rows)
        closer = lines_of_sight(part, to_ecef_m(sight, result)[rows], ionosphere, settings)
        start = result.state_m[rows]
        start[:, :3] = 0.0
        start[:, 3:] -= coarse[rows, 3:]
        again = _fit(part, closer, located[rows], coarse[rows, 3:], start, settings)
        again.iterations[:] += result.iterations[rows]
        for whole, better in zip((*sight, *result), (*closer, *again), strict=True):
            whole[rows] = better
    else:
        result.converged[length(result.state_m[:, :3]) > LINEAR_WITHIN_M] = False
    return sight, result


def to_ecef_m(sight: LinesOfSight, position: Position) -> Array:
    """Give the fitted positions."""
    return sight.origin_m + (position.state_m[:, None, :3] @ sight.axes)[:, 0]


def _fit(
    satellites: SatelliteStates,
    sight: LinesOfSight,
    located: Array,
    clock_m: Array,
    start: Array | None,
    settings: Settings,
) -> Position:
    count, bands = len(located), 1 + settings.second_band
    clocks = bands * CLOCKS_PER_BAND
    used = (sight.use[..., :bands] == Use.USED) & located[:, None, None]
    geometry = np.empty((*used.shape, 3 + clocks))
    geometry[..., :3] = -sight.direction[:, :, None]
    geometry[..., 3:] = CLOCK_COLUMNS[:, :bands, :clocks][satellites.sat]
    geometry[~used] = 0.0
    geometry = geometry.reshape(count, -1, 3 + clocks)
    redundancy = used.sum(axis=(1, 2)) - 3 - geometry[..., 3:].any(axis=1).sum(axis=1)
    used &= (redundancy >= 0)[:, None, None]

    weight = (used / sight.scale_m[..., :bands]).reshape(count, -1)
    prefit_m = (sight.prefit_m[..., :bands].reshape(count, -1) - clock_m) * (weight > 0)
    design, values = geometry * weight[..., None], prefit_m * weight
    irls = settings.solver == 'irls'
    unweighted = irls and start is None  # Algorithm 1 begins with W = I
    if unweighted:
        start = least_squares(geometry, prefit_m)
    # The consistency test needs the logistic fit whatever the estimator.
    result = logistic = fit(design, values, LOGISTIC, start=start, irls=irls)
    iterations = logistic.iterations + unweighted
    loss = LOSSES[settings.estimator]
    if loss.quadratic:
        result = fit(design, values, loss)
        iterations = result.iterations
    elif loss.knee:
        faulty = short_faults(logistic.residual, sight.scale_m[..., :bands].reshape(count, -1))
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
