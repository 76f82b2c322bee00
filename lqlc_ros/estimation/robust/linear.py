# SPDX-License-Identifier: Apache-2.0
"""Linear algebra on stacks of small matrices, and records of such stacks."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from lqlc_ros.gnss.constants import Array

Record = TypeVar('Record', bound=NamedTuple)

# The dot product along the last axis. NumPy 2's own takes a third of the time.
dot: Callable[[Array, Array], Array] = getattr(np, 'vecdot', partial(np.einsum, '...i,...i'))

_ROUNDING, _TINY = 1e-13, 1e-24  # of a variance: relative, and absolute


def solve(matrices: Array, values: Array) -> Array:
    """Solve each matrix for its columns, or one for a vector. A singular one yields NaN."""
    try:
        return np.linalg.solve(matrices, values)
    except np.linalg.LinAlgError:  # raised for the whole stack
        if matrices.ndim == 2:
            return np.full(values.shape, np.nan)
        return np.array([solve(*pair) for pair in zip(matrices, values, strict=True)])


def invert(matrices: Array) -> Array:
    """Invert each matrix. A singular one yields NaN."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return solve(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


@cache
def _ridge(size: int) -> tuple[Array, Array]:
    return 1 + 1e-11 * np.eye(size), _TINY * np.eye(size)


def regular(normal: Array) -> Array:
    """Lift the diagonal just enough that an unobserved state leaves the matrix regular."""
    factor, floor = _ridge(normal.shape[-1])
    return normal * factor + floor


def square_root(covariance: Array) -> Array:
    """A regular matrix L for which L Lᵀ is the covariance, which may itself be singular."""
    variance = covariance.diagonal()
    lift = _ROUNDING * np.abs(variance) + _TINY
    try:
        return np.linalg.cholesky(covariance + np.diag(lift))
    except np.linalg.LinAlgError:
        if not np.isfinite(covariance).all():
            return np.full(covariance.shape, np.nan)
        # Rounding has left a direction with a variance just under zero.
        sigma = np.sqrt(np.abs(variance) + lift)[:, None]
        values, vectors = np.linalg.eigh(covariance / sigma / sigma.T)
        return sigma * vectors * np.sqrt(np.abs(values) + _ROUNDING)


def cofactor(jacobian: Array) -> Array:
    """The inverse normal matrix."""
    return invert(regular(jacobian.swapaxes(-1, -2) @ jacobian))


def leverage(jacobian: Array, cofactors: Array) -> Array:
    """The share of each row's own error that the fit absorbs."""
    return dot(jacobian @ cofactors, jacobian)


def least_squares(jacobian: Array, values: Array, cofactors: Array | None = None) -> Array:
    """Solve (epochs, rows, states) against (epochs, rows), by the cofactors if they are known."""
    transposed = jacobian.swapaxes(-1, -2)
    right = transposed @ values[..., None]
    state = solve(regular(transposed @ jacobian), right) if cofactors is None else cofactors @ right
    return state[..., 0]


def length(vectors: Array) -> Array:
    """The norm along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def sigmas(miss: Array, covariance: Array) -> float:
    """The Mahalanobis length of a vector."""
    return float(np.sqrt(abs(miss @ solve(covariance, miss))))


def symmetric(matrices: Array) -> Array:
    """Remove rounding's asymmetry, which strict consumers reject."""
    return (matrices + matrices.swapaxes(-1, -2)) * 0.5


def semi_major_m(covariance_m2: Array) -> Array:
    """The longer axis of the horizontal one-sigma ellipse."""
    east, north = covariance_m2[..., 0, 0], covariance_m2[..., 1, 1]
    return np.sqrt((east + north + np.hypot(east - north, 2 * covariance_m2[..., 0, 1])) * 0.5)


def padded(rows: Sequence[Array], fill: float) -> Array:
    """Stack vectors of any lengths, with at least one column."""
    table = np.full((len(rows), max(1, *map(len, rows))), fill)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def median(values: Array) -> float:
    """The lower middle value."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def row_medians(values: Array) -> Array:
    """The upper middle values along axis 1, which is kept. NaN is left out."""
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    return np.take_along_axis(np.sort(values, axis=1), count // 2 % values.shape[1], axis=1)


def take(record: Record, rows: Array | slice) -> Record:
    """Keep some rows of each array in a record."""
    return record._make([values[rows] for values in record])


def put(record: Record, rows: Array | slice, part: Record) -> None:
    """Replace some rows of each array in a record."""
    for whole, values in zip(record, part, strict=True):
        whole[rows] = values
