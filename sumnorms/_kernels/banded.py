"""Block diagonal matrices by their lower triangles: CSC, each column from its diagonal down."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from .jit import kernel


@kernel
def pack(indptr: Indices, diagonal: Array, left: Array, right: Array) -> Array:
    """The stored values of ``diag(diagonal) - (left rightᵀ + right leftᵀ) / 2`` in each block."""
    values = np.empty(indptr[-1])
    for k in range(diagonal.size):
        for below in range(indptr[k + 1] - indptr[k]):
            row = k + below
            values[indptr[k] + below] = -0.5 * (left[k] * right[row] + right[k] * left[row])
        values[indptr[k]] += diagonal[k]
    return values


@kernel
def cholesky(indptr: Indices, values: Array) -> bool:
    """Overwrite every block with its Cholesky factor; false if a pivot was not positive."""
    for k in range(indptr.size - 1):
        top, height = indptr[k], indptr[k + 1] - indptr[k]
        if not values[top] > 0:
            return False
        values[top] = pivot = np.sqrt(values[top])
        for below in range(1, height):
            values[top + below] /= pivot
        for later in range(1, height):
            at, factor = indptr[k + later] - later, values[top + later]
            for below in range(later, height):
                values[np.uintp(at + below)] -= factor * values[np.uintp(top + below)]
    return True


@kernel
def solve_lower(indptr: Indices, values: Array, rhs: Array) -> Array:
    """``G⁻¹ rhs``."""
    y = rhs.copy()
    for k in range(y.size):
        y[k] /= values[indptr[k]]
        for below in range(1, indptr[k + 1] - indptr[k]):
            y[k + below] -= values[indptr[k] + below] * y[k]
    return y
