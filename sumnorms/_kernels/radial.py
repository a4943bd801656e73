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
in_order = numba.njit(fastmath=False)


@in_order
def _scaled(value: float, scale: float) -> float:
    return value * scale


@in_order
def _residual(x: float, rest: float, p: float, scale: float) -> float:
    return (x - p * scale) + rest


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
                along += w * _scaled(points[i, a], scale) if w > 0 else 0.0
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
            for i in range(size):
                u[a, i] = _residual(x[a], rest[a], tile[i, a], scale)
            for i in range(size):
                u[a, i] = u[a, i] if w[i] > 0 else 0.0
                r[i] += u[a, i] * u[a, i]
        tile_fun = tile_gross = 0.0
        records = 0
        for i in range(size):
            apart = not r[i] < TINY
            r[i] = np.sqrt(r[i]) if apart else 0.0
            inverse[i] = 1 / r[i] if apart else 0.0
            pull[i] = w[i] * inverse[i]
            tile_fun += w[i] * r[i]
            tile_gross += w[i] if apart else 0.0
            hold += 0.0 if apart else w[i]
            stiffness += pull[i]
            records += (r[i] < nearest) | (r[i] > farthest)
        fun += tile_fun
        gross += tile_gross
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
    points: np.ndarray,
    weights: Array,
    scales: Array,
    x: Array,
    rest: Array,
    v: Array,
    out: Array,
) -> Totals:
    """For many coordinates, vectorised along each point.

    Adds the gradient to `out`; or, if `v` is not empty, ``Σ (w / r) u (u·v)``.
    """
    count, d = points.shape
    scale, residual = scales[0], np.empty(d)
    fun = gross = hold = stiffness = farthest = 0.0
    nearest, row = np.inf, -1
    for i in range(count):
        w = _scaled(weights[i], scales[1])
        if not w > 0:
            continue
        square = along = 0.0
        if v.size:
            for a in range(d):
                residual[a] = _residual(x[a], rest[a], points[i, a], scale)
                square += residual[a] * residual[a]
                along += residual[a] * v[a]
        else:
            for a in range(d):
                residual[a] = _residual(x[a], rest[a], points[i, a], scale)
                square += residual[a] * residual[a]
        r = 0.0 if square < TINY else np.sqrt(square)
        if r < nearest:
            nearest, row = r, i
        if r == 0:
            hold += w
            continue
        fun += w * r
        gross += w
        stiffness += w / r
        farthest = max(farthest, r)
        pull = w / r * (along / square) if v.size else w / r
        for a in range(d):
            out[a] += pull * residual[a]
    return fun, gross, hold, stiffness, farthest, nearest, row
