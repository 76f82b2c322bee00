# SPDX-License-Identifier: Apache-2.0
"""Stacked linear algebra for matrices so small that `np.linalg`'s checks outweigh the work.

NumPy's kernels are called directly where this version has them. They give NaN for a
singular matrix instead of raising, which the callers turn into a named outcome.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from lqlc_ros.gnss.constants import Array

_KERNELS = getattr(np.linalg, '_umath_linalg', np.linalg)

solve: Callable[[Array, Array], Array] = _KERNELS.solve
solve_vector: Callable[[Array, Array], Array] = getattr(_KERNELS, 'solve1', np.linalg.solve)
invert: Callable[[Array], Array] = _KERNELS.inv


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
