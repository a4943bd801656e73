"""Matrix products that are summed in three times the working precision.

Each product of two floats is split exactly into two floats by a fused multiply-add, and each sum by
Knuth's two-sum, as in Ogita, Rump and Oishi, "Accurate Sum and Dot Product". A running total is
three floats, ``sums[0] + sums[1] + sums[2]``. Its error is about eps³ of the numbers summed.

The matrix is CSR. If `indices` is empty, every row is full.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from .._types import Array, Indices
from .jit import inlined, kernel

_intrinsic: Any = intrinsic


@_intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def _add(high: float, middle: float, low: float, a: float, b: float) -> tuple[float, float, float]:
    product = a * b
    high, carry = _two_sum(high, product)
    middle, first = _two_sum(middle, carry)
    middle, second = _two_sum(middle, fma(a, b, -product))
    return high, middle, low + (first + second)


@kernel
def add_product(indptr: Indices, indices: Indices, data: Array, x: Array, sums: Array) -> None:
    """Add ``A @ x``."""
    for row in range(indptr.size - 1):
        high, middle, low = sums[0, row], sums[1, row], sums[2, row]
        first = np.uintp(indptr[row])
        for k in range(first, np.uintp(indptr[row + 1])):
            column = np.uintp(indices[k]) if indices.size else k - first
            high, middle, low = _add(high, middle, low, data[k], x[column])
        sums[0, row], sums[1, row], sums[2, row] = high, middle, low


@kernel
def add_transposed(indptr: Indices, indices: Indices, data: Array, y: Array, sums: Array) -> None:
    """Add ``A.T @ y``."""
    high, middle, low = sums[0], sums[1], sums[2]
    for row in range(indptr.size - 1):
        first, last, force = np.uintp(indptr[row]), np.uintp(indptr[row + 1]), y[row]
        if not indices.size:  # in a loop of its own, a full row is vectorised
            for j in range(last - first):
                entry = data[first + j]
                high[j], middle[j], low[j] = _add(high[j], middle[j], low[j], entry, force)
            continue
        for k in range(first, last):
            i = np.uintp(indices[k])
            high[i], middle[i], low[i] = _add(high[i], middle[i], low[i], data[k], force)


@kernel
def add_products(indptr: Indices, indices: Indices, data: Array, X: Array, sums: Array) -> None:
    """Add ``A @ X``, for a matrix X."""
    for row in range(indptr.size - 1):
        high, middle, low = sums[0, row], sums[1, row], sums[2, row]
        for k in range(indptr[row], indptr[row + 1]):
            a, x = data[k], X[indices[k] if indices.size else k - indptr[row]]
            for c in range(x.size):
                high[c], middle[c], low[c] = _add(high[c], middle[c], low[c], a, x[c])
