"""Sums over points of ``w ‖x - p‖`` and its derivatives.

`points` may have any real type, and is read where it lies. It is multiplied by ``scales[0]`` and
`weights` by ``scales[1]``. Rows of weight 0 may hold anything. The facility is at ``x + rest``,
where `rest` holds the digits that `x` cannot, so a residual keeps its relative accuracy however
near the facility comes to a point.
"""

from __future__ import annotations

import numba
import numpy as np

from .._types import Array
from .jit import vectorised

# Points in a tile, whose coordinates then stay in the first-level cache.
TILE = 256
# A smaller squared distance has lost digits to underflow, and counts as 0.
TINY = float(np.finfo(np.float64).tiny)

Totals = tuple[float, float, float, float, float, float, int]
"""Σ w r; Σ w away from x and at x; Σ w / r; the largest r, the smallest r, and its row."""


# A helper inherits its caller's freedom to reorder arithmetic, unless it says otherwise.
_in_order = numba.njit(fastmath=False, error_model="numpy")


@_in_order
def _scaled(value: float, scale: float) -> float:
    return value * scale


@_in_order
def offset(x: float, rest: float, p: float, scale: float) -> float:
    """One coordinate of a residual."""
    return (x - p * scale) + rest


@_in_order
def root_and_inverse(square: float) -> tuple[float, float]:
    """r and 1 / r, or two zeros. It has no branch, so that a loop over it is vectorised."""
    root, apart = np.sqrt(TINY if square < TINY else square), not square < TINY
    return root * apart, apart / root


@vectorised
def add_moments(points: np.ndarray, weights: Array, scales: Array, moment: Array) -> float:
    """Add ``Σ w p`` to `moment`, and return ``Σ w``."""
    count, d = points.shape
    scale, heft, total = scales[0], scales[1], 0.0
    for i in range(count):
        total += _scaled(weights[i], heft)
    if d < 8:
        for a in range(d):
            along = 0.0
            for i in range(count):
                w = _scaled(weights[i], heft)
                along += w * _scaled(points[i, a] if w > 0 else 0.0, scale)
            moment[a] += along
        return total
    for i in range(count):
        w = _scaled(weights[i], heft)
        if w > 0:
            for a in range(d):
                moment[a] += w * _scaled(points[i, a], scale)
    return total


@vectorised
def narrow_sums(
    points: np.ndarray,
    weights: Array,
    scales: Array,
    x: Array,
    rest: Array,
    gradient: Array,
    radial: Array,
) -> Totals:
    """For a few coordinates, vectorised across points.

    Adds ``Σ w u`` to `gradient` and ``Σ (w / r) u uᵀ`` to `radial`, with u the unit residuals.
    """
    count, d = points.shape
    scale, heft = scales[0], scales[1]
    u, r, w, pull = np.empty((d, TILE)), np.empty(TILE), np.empty(TILE), np.empty(TILE)
    inverse = np.empty(TILE)
    fun = gross = hold = stiffness = farthest = 0.0
    nearest, row = np.inf, -1
    for top in range(0, count, TILE):
        tile, loads = points[top : top + TILE], weights[top : top + TILE]
        size = len(tile)
        for i in range(size):
            w[i], r[i] = loads[i] * heft, 0.0
        for a in range(d):
            here, beyond = x[a], rest[a]
            for i in range(size):
                u[a, i] = tile[i, a]
            for i in range(size):
                residual = offset(here, beyond, u[a, i], scale)
                u[a, i] = residual = residual if w[i] > 0 else 0.0
                r[i] += residual * residual
        for i in range(size):
            r[i], inverse[i] = root_and_inverse(r[i])
        records = 0
        for i in range(size):
            pull[i] = w[i] * inverse[i]
            fun += w[i] * r[i]
            gross += w[i] * (r[i] != 0)
            hold += w[i] * (r[i] == 0)
            stiffness += pull[i]
            records += (r[i] < nearest) | (r[i] > farthest)
        for i in range(size if records else 0):
            farthest = max(farthest, r[i])
            if r[i] < nearest and w[i] > 0:
                nearest, row = r[i], top + i
        for a in range(d):
            force = 0.0
            for i in range(size):
                u[a, i] *= inverse[i]
                force += w[i] * u[a, i]
            gradient[a] += force
            for b in range(a + 1):
                entry = 0.0
                for i in range(size):
                    entry += pull[i] * u[a, i] * u[b, i]
                radial[a, b] += entry
                radial[b, a] = radial[a, b]
    return fun, gross, hold, stiffness, farthest, nearest, row


@vectorised
def wide_sums(
    points: np.ndarray, weights: Array, scales: Array, x: Array, rest: Array, gradient: Array
) -> Totals:
    """For many coordinates, vectorised along each point. Adds ``Σ w u`` to `gradient`.

    Four points go together, which shares the reads of x and the writes to the gradient. They
    come from the four quarters of the rows, so that memory is read in four long streams.
    """
    scale, rows, pull = scales[0], np.empty(len(points), np.intp), np.empty(4)
    count = 0
    for i in range(len(points)):
        rows[count] = i
        count += _scaled(weights[i], scales[1]) > 0
    fun = gross = hold = stiffness = farthest = 0.0
    nearest, row = np.inf, -1
    quarter, last = -(-count // 4), count - 1
    for top in range(quarter):
        i0, i1 = rows[top], rows[min(top + quarter, last)]
        i2, i3 = rows[min(top + 2 * quarter, last)], rows[min(top + 3 * quarter, last)]
        s0 = s1 = s2 = s3 = 0.0
        for a in range(points.shape[1]):
            s0 += offset(x[a], rest[a], points[i0, a], scale) ** 2
            s1 += offset(x[a], rest[a], points[i1, a], scale) ** 2
            s2 += offset(x[a], rest[a], points[i2, a], scale) ** 2
            s3 += offset(x[a], rest[a], points[i3, a], scale) ** 2
        pull[0], pull[1], pull[2], pull[3] = s0, s1, s2, s3
        for k in range(4):
            i = rows[min(top + k * quarter, last)]
            w = _scaled(weights[i], scales[1]) if top + k * quarter < count else 0.0
            r, inverse = root_and_inverse(pull[k])
            pull[k] = w * inverse
            fun += w * r
            gross += w * (r != 0)
            hold += w * (r == 0)
            stiffness += pull[k]
            farthest = max(farthest, r)
            if r < nearest:
                nearest, row = r, i
        s0, s1, s2, s3 = pull[0], pull[1], pull[2], pull[3]
        for a in range(points.shape[1]):
            gradient[a] += (
                s0 * offset(x[a], rest[a], points[i0, a], scale)
                + s1 * offset(x[a], rest[a], points[i1, a], scale)
                + s2 * offset(x[a], rest[a], points[i2, a], scale)
                + s3 * offset(x[a], rest[a], points[i3, a], scale)
            )
    return fun, gross, hold, stiffness, farthest, nearest, row


@vectorised
def wide_product(
    points: np.ndarray, weights: Array, scales: Array, x: Array, rest: Array, v: Array, out: Array
) -> None:
    """Add ``Σ (w / r) u (u·v)`` to `out`."""
    scale = scales[0]
    for i in range(len(points)):
        w = _scaled(weights[i], scales[1])
        if w > 0:
            square = along = 0.0
            for a in range(points.shape[1]):
                residual = offset(x[a], rest[a], points[i, a], scale)
                square += residual * residual
                along += residual * v[a]
            inverse = root_and_inverse(square)[1]
            pull, along = _scaled(w, inverse), _scaled(along, inverse)
            for a in range(points.shape[1]):
                u = _scaled(offset(x[a], rest[a], points[i, a], scale), inverse)
                out[a] += pull * along * u
