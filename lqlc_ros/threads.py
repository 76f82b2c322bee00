# SPDX-License-Identifier: Apache-2.0
"""Keep linear algebra on one thread."""

import os


def use_one_blas_thread() -> None:
    """Call before NumPy is imported: our matrices are tiny, and idle workers burn a core."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')
