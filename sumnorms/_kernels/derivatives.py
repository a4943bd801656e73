"""Derivatives of ``w ‖r‖_p`` for 1 < p < ∞, by blocks and along a line.

With `mu` above 0 they are those of a smoothed norm: ``sqrt(‖r‖² + mu²)`` for a Euclidean block,
and for any other the p-norm of the entries ``sqrt(r² + mu²)``. A block of 0 has derivatives of 0.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import inlined, kernel, vectorised

# For p < 2 the curvature of a zero coordinate is infinite, so the corner is always rounded off
# over this share of the block's largest entry.
BLUR = 1e-15


@inlined
def block_span(dims: Dims, starts: Indices, i: int) -> tuple[np.uintp, np.uintp]:
    """The first row and the size of block ``i``. `dims` is empty unless all sizes are equal."""
    if len(dims):
        return np.uintp(i * len(dims)), np.uintp(len(dims))
    return np.uintp(starts[i]), np.uintp(starts[i + 1] - starts[i])


@vectorised
def euclidean_forces(
    dims: Dims, starts: Indices, r: Array, weights: Array, mu: float
) -> tuple[Array, Array]:
    """Each block's 2-norm, and the gradient of the weighted norm."""
    norms, y = np.empty(weights.size), np.empty(r.size)
    for i in range(weights.size):
        first, size = block_span(dims, starts, i)
        total = mu * mu
        for a in range(size):
            total += r[first + a] * r[first + a]
        norms[i] = np.sqrt(total)
        for a in range(size):
            y[first + a] = weights[i] * (r[first + a] / norms[i]) if total > 0 else 0.0
    return norms, y


@kernel
def euclidean_blocks(
    dims: Dims, starts: Indices, y: Array, norms: Array, weights: Array, kept: Indices, out: Array
) -> None:
    """Fill the three rows of `out` with the `Blocks` of the terms `kept`, one after the other."""
    at = np.uintp(0)
    for i in kept:
        first, size = block_span(dims, starts, i)
        inverse, share = 1 / norms[i] if norms[i] > 0 else 0.0, 1 / weights[i]
        for a in range(size):
            out[0, at + a] = weights[i] * inverse
            out[1, at + a] = y[first + a] * share
            out[2, at + a] = y[first + a] * inverse
        at += size


@kernel
def power_derivatives(
    starts: Indices, r: Array, weights: Array, p: Array, mu: float
) -> tuple[Array, Array, Array]:
    """Each block's p-norm, the gradient, and the three rows of `Blocks`. Nothing overflows."""
    norms, y, blocks = np.zeros(weights.size), np.zeros(r.size), np.zeros((3, r.size))
    for i in range(weights.size):
        largest = total = 0.0
        for k in range(starts[i], starts[i + 1]):
            largest = max(largest, np.sqrt(r[k] * r[k] + mu * mu))
        if largest == 0:
            continue
        rounded = (mu / largest) ** 2 + BLUR * BLUR
        for k in range(starts[i], starts[i + 1]):
            y[k] = min((r[k] / largest) ** 2 + rounded, 1.0) ** (p[i] / 2)
            total += y[k]
        root = total ** (1 / p[i])
        norms[i] = largest * root
        for k in range(starts[i], starts[i + 1]):
            t = r[k] / largest
            square = t * t + rounded
            slope = weights[i] * y[k] / square * root / total
            y[k] = slope * t
            blocks[0, k] = slope / largest * ((p[i] - 1) * t * t + rounded) / square
            blocks[1, k] = y[k] / weights[i]
            blocks[2, k] = y[k] * (p[i] - 1) / norms[i]
    return norms, y, blocks


@kernel
def passes(dims: Dims, starts: Indices, r: Array, change: Array) -> Array:
    """Rows of speed, time and miss: ``‖r + t change‖ = speed sqrt((t - time)² + miss²)``.

    A block that does not move has a speed and a time of 0, and a miss of 1.
    """
    out = np.empty((3, starts.size - 1))
    for i in range(starts.size - 1):
        first, size = block_span(dims, starts, i)
        square = inner = miss = 0.0
        for a in range(size):
            square += change[first + a] * change[first + a]
            inner += r[first + a] * change[first + a]
        inverse = 1 / square if square > 1e-200 else 0.0
        for a in range(size if size > 1 else np.uintp(0)):
            miss += (r[first + a] - inner * inverse * change[first + a]) ** 2
        out[0, i], out[1, i] = np.sqrt(square) if inverse else 0.0, -inner * inverse
        out[2, i] = np.sqrt(miss * inverse) if inverse else 1.0
    return out


@vectorised
def along(loads: Array, times: Array, misses: Array, widths: Array, t: float) -> tuple[float, ...]:
    """For ``Σ loads sqrt((t - times)² + misses²)``: its rise since 0, its slope, and the most that
    the terms which are within `widths` of their kink can add to that slope or take from it."""
    rise = slope = jump = 0.0
    for i in range(loads.size):
        ahead, square = t - times[i], misses[i] * misses[i]
        now, before = np.sqrt(ahead * ahead + square), np.sqrt(times[i] * times[i] + square)
        rise += loads[i] * t * (ahead - times[i]) / (now + before + 1e-300)
        slope += loads[i] * ahead / now if now > widths[i] else 0.0
        jump += 0.0 if now > widths[i] else loads[i]
    return rise, slope, jump


@kernel
def add_products(
    dims: Dims,
    starts: Indices,
    kept: Indices,
    diagonal: Array,
    left: Array,
    right: Array,
    change: Array,
    y: Array,
) -> None:
    """Add ``H @ change`` to `y` in the terms `kept`, whose `Blocks` have left ∥ right."""
    at = np.uintp(0)
    for i in kept:
        first, size = block_span(dims, starts, i)
        inner = 0.0
        for a in range(size):
            inner += left[at + a] * change[first + a]
        for a in range(size):
            y[first + a] += diagonal[at + a] * change[first + a] - right[at + a] * inner
        at += size
