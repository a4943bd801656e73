"""The sweeps of the smoothed primal-dual method; `_methods.primal_dual.smoothed` has the notation.

There is a pair for each layout of terms: a dense table of weights, a list of edges, and plain
residual blocks. ``linearise`` forms the gradient and the blocks H; ``advance`` overwrites ``u``
with u⁺ and measures the full step. ``u`` is stored as it was found, since that is the proof, and
is drawn back into the ball when read.

``linearise`` returns (Σ w ω, Σ w ‖r‖² / ω). ``advance`` returns Σ w ω and Σ w ‖r‖ after the step,
Σ w u⁺·r before it, Σ w u⁺·(A dx), and the largest ‖u⁺‖².
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import inlined, square, vector, vectorised

Advance = tuple[float, float, float, float, float]

# Keeps H positive definite in floating point when u and g are the same unit vector.
INSIDE = 1 - 2.0**-46


@inlined
def _scales(rr: float, uu: float, mu2: float) -> tuple[float, float, float]:
    """ω, 1 / ω, and c / ω, where c u lies in the ball. One root and one division.

    Outside the ball c = 2 / (1 + ‖u‖²): a slight overshoot lands on the sphere, and a wild one
    well inside, where the step is more like Weiszfeld's.
    """
    omega = np.sqrt(rr + mu2)
    spread = 0.5 + 0.5 * (uu if uu > 1.0 else 1.0)
    both = 1.0 / (omega * spread)
    return omega, both * spread, both * INSIDE


@inlined
def _larger(bits: int, value: float) -> int:
    """Nonnegative floats order as their bits do, and a maximum of integers vectorises."""
    return max(bits, np.float64(value).view(np.int64) & 0x7FFFFFFFFFFFFFFF)


@vectorised
def linearise_table(
    dims: Dims,
    weights: Array,
    points: Array,
    x: Array,
    u: Array,
    mu: float,
    gradient: Array,
    nodes: Array,
) -> tuple[float, float]:
    """Terms ``weights[i, j] ‖x[i] - points[j]‖``. `points`, `x` and ``u[i]`` are flat."""
    d = len(dims)
    here, r, pull, outer = vector(dims), vector(dims), vector(dims), square(dims)
    merit = inner = 0.0
    for i in range(weights.shape[0]):
        for a in range(d):
            here[a], pull[a] = x[i * d + a], 0.0
            for b in range(d):
                outer[a * d + b] = 0.0
        isotropic = 0.0
        for j in range(weights.shape[1]):
            rr = uu = 0.0
            for a in range(d):
                at = np.uintp(j * d + a)
                r[a] = here[a] - points[at]
                rr += r[a] * r[a]
                uu += u[i, at] * u[i, at]
            omega, inverse, clipped = _scales(rr, uu, mu * mu)
            stiffness = weights[i, j] * inverse
            merit += weights[i, j] * omega
            inner += stiffness * rr
            isotropic += stiffness
            for a in range(d):
                pull[a] += stiffness * r[a]
                left = stiffness * clipped * u[i, np.uintp(j * d + a)]
                for b in range(d):
                    outer[a * d + b] += left * r[b]
        for a in range(d):
            gradient[i, a] = pull[a]
            for b in range(d):
                nodes[i, a, b] = -0.5 * (outer[a * d + b] + outer[b * d + a])
            nodes[i, a, a] += isotropic
    return merit, inner


@vectorised
def advance_table(
    dims: Dims, weights: Array, points: Array, x: Array, dx: Array, u: Array, mu: float
) -> Advance:
    """The partner of `linearise_table`."""
    d = len(dims)
    here, step, r, old = vector(dims), vector(dims), vector(dims), vector(dims)
    merit = fun = pairing = slope = 0.0
    largest = 0
    for i in range(weights.shape[0]):
        for a in range(d):
            here[a], step[a] = x[i * d + a], dx[i * d + a]
        for j in range(weights.shape[1]):
            for a in range(d):
                at = np.uintp(j * d + a)
                r[a], old[a] = here[a] - points[at], u[i, at]
            after, along, ahead, size = _advance_term(d, r, step, old, mu * mu)
            w = weights[i, j]
            for a in range(d):
                u[i, np.uintp(j * d + a)] = old[a] if w > 0 else 0.0
            merit += w * np.sqrt(after + mu * mu)
            fun += w * np.sqrt(after)
            pairing += w * along
            slope += w * ahead
            largest = _larger(largest, size if w > 0 else 0.0)
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)


@inlined
def _advance_term(d: int, r: Array, step: Array, u: Array, mu2: float) -> tuple[float, ...]:
    """Overwrite `u` with u⁺; return ‖r + step‖², u⁺·r, u⁺·step and ‖u⁺‖²."""
    rr = uu = rs = us = 0.0
    for a in range(d):
        rr += r[a] * r[a]
        uu += u[a] * u[a]
        rs += r[a] * step[a]
        us += u[a] * step[a]
    _, inverse, clipped = _scales(rr, uu, mu2)
    after = along = ahead = size = 0.0
    for a in range(d):
        moved = r[a] + step[a]
        u[a] = inverse * (moved - 0.5 * clipped * (u[a] * rs + r[a] * us))
        after += moved * moved
        along += u[a] * r[a]
        ahead += u[a] * step[a]
        size += u[a] * u[a]
    return after, along, ahead, size


@vectorised
def merit_table(
    dims: Dims, weights: Array, points: Array, x: Array, mu: float
) -> tuple[float, float]:
    """Σ w ω and Σ w ‖r‖ over a table of weights."""
    d = len(dims)
    merit = fun = 0.0
    for i in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            rr = 0.0
            for a in range(d):
                rr += (x[i * d + a] - points[np.uintp(j * d + a)]) ** 2
            merit += weights[i, j] * np.sqrt(rr + mu * mu)
            fun += weights[i, j] * np.sqrt(rr)
    return merit, fun


@vectorised
def linearise_edges(
    dims: Dims,
    head: Indices,
    tail: Indices,
    weights: Array,
    offsets: Array,
    places: Array,
    u: Array,
    mu: float,
    gradient: Array,
    nodes: Array,
    values: Array,
    slots: Indices,
) -> tuple[float, float]:
    """Terms ``‖places[head] - places[tail] - offsets‖``, laid out as in `graph`.

    Adds to `gradient` and `nodes`, and subtracts each link's block from ``values[slots]``.
    """
    d = np.uintp(len(dims))
    r, left = vector(dims), vector(dims)
    merit = inner = 0.0
    slot = np.uintp(0)
    for e in range(np.uintp(weights.size)):
        i, k = np.uintp(head[e]) * d, np.uintp(tail[e]) * d
        rr = uu = 0.0
        for a in range(d):
            r[a], left[a] = places[i + a] - places[k + a] - offsets[e * d + a], u[e * d + a]
            rr += r[a] * r[a]
            uu += left[a] * left[a]
        omega, inverse, clipped = _scales(rr, uu, mu * mu)
        stiffness = weights[e] * inverse
        merit += weights[e] * omega
        inner += stiffness * rr
        linked = k < gradient.size
        for a in range(d):
            gradient[i + a] += stiffness * r[a]
            if linked:
                gradient[k + a] -= stiffness * r[a]
            for b in range(d):
                entry = stiffness * ((a == b) - 0.5 * clipped * (left[a] * r[b] + left[b] * r[a]))
                nodes[(i + a) * d + b] += entry
                if linked:
                    nodes[(k + a) * d + b] += entry
                    values[np.uintp(slots[slot + a * d + b])] -= entry
        if linked:
            slot += d * d
    return merit, inner


@vectorised
def advance_edges(
    dims: Dims,
    head: Indices,
    tail: Indices,
    weights: Array,
    offsets: Array,
    places: Array,
    moves: Array,
    u: Array,
    mu: float,
) -> Advance:
    """The partner of `linearise_edges`; `moves` is zero at the ground."""
    d = len(dims)
    step, r, old = vector(dims), vector(dims), vector(dims)
    merit = fun = pairing = slope = 0.0
    largest = 0
    for e in range(weights.size):
        for a in range(d):
            i, k = np.uintp(head[e] * d + a), np.uintp(tail[e] * d + a)
            at = np.uintp(e * d + a)
            r[a], step[a], old[a] = places[i] - places[k] - offsets[at], moves[i] - moves[k], u[at]
        after, along, ahead, size = _advance_term(d, r, step, old, mu * mu)
        for a in range(d):
            u[np.uintp(e * d + a)] = old[a]
        merit += weights[e] * np.sqrt(after + mu * mu)
        fun += weights[e] * np.sqrt(after)
        pairing += weights[e] * along
        slope += weights[e] * ahead
        largest = _larger(largest, size)
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)


@vectorised
def linearise_blocks(
    starts: Indices,
    weights: Array,
    r: Array,
    u: Array,
    mu: float,
    diagonal: Array,
    left: Array,
    force: Array,
) -> tuple[float, float]:
    """Any blocks: H = diag(diagonal) - sym(left forceᵀ), and ``force = w g``."""
    merit = inner = 0.0
    for i in range(weights.size):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        rr = uu = 0.0
        for k in rows:
            rr += r[k] * r[k]
            uu += u[k] * u[k]
        omega, inverse, clipped = _scales(rr, uu, mu * mu)
        stiffness = weights[i] * inverse
        merit += weights[i] * omega
        inner += stiffness * rr
        for k in rows:
            diagonal[k], left[k], force[k] = stiffness, clipped * u[k], stiffness * r[k]
    return merit, inner


@vectorised
def advance_blocks(
    starts: Indices, weights: Array, r: Array, step: Array, u: Array, mu: float
) -> Advance:
    """The partner of `linearise_blocks`; `step` is ``A @ dx``."""
    merit = fun = pairing = slope = 0.0
    largest = 0
    for i in range(weights.size):
        first, last = starts[i], starts[i + 1]
        after, along, ahead, size = _advance_term(
            last - first, r[first:last], step[first:last], u[first:last], mu * mu
        )
        merit += weights[i] * np.sqrt(after + mu * mu)
        fun += weights[i] * np.sqrt(after)
        pairing += weights[i] * along
        slope += weights[i] * ahead
        largest = _larger(largest, size)
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)
