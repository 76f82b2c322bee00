# SPDX-License-Identifier: Apache-2.0
"""Linear algebra on stacks of small matrices."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lqlc_ros.gnss.constants import Array


def solve(matrices: Array, values: Array) -> Array:
    """Solve for columns. A singular matrix gives NaN, which callers turn into an outcome."""
    try:
        return np.linalg.solve(matrices, values)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(values.shape, np.nan)
        return np.array([solve(*pair) for pair in zip(matrices, values, strict=True)])


def invert(matrices: Array) -> Array:
    """Invert; a singular matrix gives NaN."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return solve(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


@cache
def _ridge(size: int) -> tuple[Array, Array]:
    return 1 + 1e-11 * np.eye(size), 1e-24 * np.eye(size)


def regular(normal: Array) -> Array:
    """Lift the diagonal just enough that an unobserved state leaves the matrix regular."""
    factor, floor = _ridge(normal.shape[-1])
    return normal * factor + floor


def least_squares(design: Array, values: Array) -> Array:
    """Solve (epochs, rows, states) against (epochs, rows)."""
    transposed = design.swapaxes(-1, -2)
    return solve(regular(transposed @ design), transposed @ values[..., None])[..., 0]


def length(vectors: Array) -> Array:
    """Give the norm along the last axis."""
    return np.sqrt(np.einsum('...i,...i', vectors, vectors))


def padded(rows: Sequence[Array], fill: float) -> Array:
    """Stack vectors of any lengths, with at least one column."""
    table = np.full((len(rows), max(1, *map(len, rows))), fill)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def median(values: Array) -> float:
    """Give the lower middle value; NumPy's own median first spends 30 ms on imports."""
    return float(np.sort(values)[(len(values) - 1) // 2])
