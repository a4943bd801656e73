"""Operations on a flat vector cut into blocks: block ``i`` is ``starts[i]:starts[i + 1]``."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from .jit import inlined, kernel

# Between these, a sum of squares has neither overflowed nor lost digits to underflow.
SAFE_LOW, SAFE_HIGH = 1e-280, 1e280


@inlined
def _scaled_norm(v: Array, first: int, last: int, p: float) -> float:
    largest = 0.0
    for k in range(first, last):
        if not abs(v[k]) <= largest:
            largest = abs(v[k])
            if np.isnan(largest):
                return largest
    if p == np.inf or largest == 0 or largest == np.inf:
        return largest
    total = 0.0
    for k in range(first, last):
        ratio = abs(v[k]) / largest
        total += ratio if p == 1 or ratio == 1 or ratio == 0 else ratio**p
    return largest * (total if p == 1 or total == 1 else total ** (1 / p))


@kernel
def block_norms(starts: Indices, v: Array, p: Array) -> Array:
    """The norm of each block, without overflow. `p` has one value a block, or one for all."""
    norms = np.empty(starts.size - 1)
    for i in range(norms.size):
        order = p[i if p.size > 1 else 0]
        total = 0.0
        if order == 2:
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                total += v[k] * v[k]
        if SAFE_LOW < total < SAFE_HIGH:
            norms[i] = np.sqrt(total)
        else:
            norms[i] = _scaled_norm(v, starts[i], starts[i + 1], order)
    return norms


@kernel
def block_dots(starts: Indices, v: Array, w: Array) -> Array:
    """The inner product of `v` and `w` in each block."""
    dots = np.empty(starts.size - 1)
    for i in range(dots.size):
        total = 0.0
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total += v[k] * w[k]
        dots[i] = total
    return dots


@kernel
def block_multiply(starts: Indices, diagonal: Array, left: Array, right: Array, v: Array) -> Array:
    """``H @ v``, for H = diag(diagonal) - (left rightᵀ + right leftᵀ) / 2 in each block."""
    product = np.empty(v.size)
    for i in range(starts.size - 1):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        lv = rv = 0.0
        for k in rows:
            lv += left[k] * v[k]
            rv += right[k] * v[k]
        for k in rows:
            product[k] = diagonal[k] * v[k] - 0.5 * (left[k] * rv + right[k] * lv)
    return product


@kernel
def block_multiply_matrix(
    starts: Indices, diagonal: Array, left: Array, right: Array, matrix: Array, product: Array
) -> None:
    """`block_multiply` on every column of a dense matrix."""
    n = matrix.shape[1]
    lv, rv = np.empty(n), np.empty(n)
    for i in range(starts.size - 1):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        for c in range(n):
            lv[c] = rv[c] = 0.0
        for k in rows:
            a, b = 0.5 * left[k], 0.5 * right[k]
            for c in range(n):
                lv[c] += a * matrix[k, c]
                rv[c] += b * matrix[k, c]
        for k in rows:
            scale, a, b = diagonal[k], left[k], right[k]
            for c in range(n):
                product[k, c] = scale * matrix[k, c] - a * rv[c] - b * lv[c]
