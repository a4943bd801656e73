"""Operations on a flat vector cut into blocks: block ``i`` is ``starts[i]:starts[i + 1]``."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from .jit import kernel

# Between these, a sum of squares has neither overflowed nor lost digits to underflow.
SAFE_LOW, SAFE_HIGH = 1e-280, 1e280


@kernel
def _euclidean_norms(starts: Indices, v: Array, norms: Array) -> bool:
    """Fill `norms`; false if a square has left the safe range."""
    safe = True
    for i in range(norms.size):
        total, idle = 0.0, True
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total += v[k] * v[k]
            idle &= v[k] == 0
        safe &= idle | ((total > SAFE_LOW) & (total < SAFE_HIGH))
        norms[i] = np.sqrt(total)
    return safe


@kernel
def _fold(starts: Indices, sizes: Array, folded: Array, add: bool) -> None:
    """The sum or the largest of each block of nonnegative numbers. NaN propagates."""
    for i in range(folded.size):
        total = largest = 0.0
        for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            total, largest = total + sizes[k], max(largest, sizes[k])
        folded[i] = total if add or total != total else largest


@kernel
def _divide(starts: Indices, sizes: Array, largest: Array) -> None:
    for i in range(largest.size):
        if 0 < largest[i] < np.inf:
            for k in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
                # NumPy's vectorised power is slow at 0, and this counts for nothing beside 1.
                sizes[k] = max(sizes[k] / largest[i], 1e-30)


def block_sums(starts: Indices, sizes: Array) -> Array:
    """The sum of each block of nonnegative numbers."""
    sums = np.empty(starts.size - 1)
    _fold(starts, sizes, sums, True)
    return sums


def block_norms(starts: Indices, v: Array, p: Array) -> Array:
    """The norm of each block, without overflow. `p` has one value a block, or one for all."""
    norms, order = np.empty(starts.size - 1), p[0] if p.size == 1 else np.nan
    if order == 2 and _euclidean_norms(starts, v, norms):
        return norms
    sizes = np.abs(v)
    _fold(starts, sizes, norms, bool(order == 1))
    if order in (1, np.inf):
        return norms
    _divide(starts, sizes, norms)
    with np.errstate(under="ignore", over="ignore"):
        sums = block_sums(
            starts, sizes ** (order if p.size == 1 else np.repeat(p, np.diff(starts)))
        )
        return np.asarray(norms * sums ** (1 / p))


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
