"""The sweeps of the smoothed method over listed terms, and the formulas that all sweeps share.

`_methods.primal_dual.smoothed` has the notation. Each layout has three sweeps. ``u`` is stored as
it was found, since that is the proof, and is drawn back into the ball when read.

``linearise`` forms the blocks H and two forces on x: the gradient ``Aᵀ(w g)`` and the drift
``Aᵀ(w u μ² / ω²)``. It returns Σ w ω, Σ w μ² / ω and Σ w ω ‖u - g‖². For a location problem all
that belongs to a node is added to one row of `nodes`: its gradient, its drift, and its block.

``predict`` takes a step in which μ falls by the share `fall`. It gives the corrector's force w ρ,
and returns Σ w ω after the step.

``advance`` overwrites u with u⁺ for the whole step, plus `blend` times the predictor's ρ. It
returns Σ w ω and Σ w ‖r‖ after the step, Σ w u⁺·r before it, Σ w u⁺·(A dx), and the largest ‖u⁺‖².
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from .._types import Array, Dims, Indices
from .jit import AHEAD, bits_of, formula, prefetch, square, vector, vectorised

Sums = tuple[float, float, float]
Advance = tuple[float, float, float, float, float]

# Keeps H positive definite in floating point when u and g are the same unit vector.
INSIDE = 1 - 2.0**-46


@formula
def scales_of(rr: float, uu: float, mu: float) -> tuple[float, float, float]:
    """ω, 1 / ω, and c / ω, where c u lies in the ball. One root and one division.

    Outside the ball c = 2 / (1 + ‖u‖²): a slight overshoot lands on the sphere, and a wild one
    well inside, where the step is more like Weiszfeld's.
    """
    omega = np.sqrt(rr + mu * mu)
    spread = 0.5 + 0.5 * (uu if uu > 1.0 else 1.0)
    both = 1.0 / (omega * spread)
    return omega, both * spread, both * INSIDE


@register_jitable
def fall_of(
    cost: float, deviation: float, enough: float, best: float, caution: float, worst: float
) -> float:
    """φ. Once smoothing costs no more than `enough`, only the dual point needs to settle."""
    if not cost > enough:
        return 0.0
    return 1 - max(min(best + caution * deviation / cost, worst), enough / cost)


@formula
def _new_dual(scales: Sums, rs: float, us: float, mu: float, fall: float) -> Sums:
    """The coefficients of r, of the step s and of u in u⁺, from their inner products."""
    _, inverse, clipped = scales
    on_u = inverse * clipped * (fall * mu * mu - 0.5 * rs)
    return inverse * (1 - 0.5 * clipped * us), inverse, on_u


@formula
def _defect(
    scales: Sums, rs: float, us: float, after: float, mu: float, fall: float
) -> tuple[float, float, float, float]:
    """ω⁺, and the coefficients of r, s and u in ρ. `after` is ``‖r + s‖²``."""
    on_r, inverse, on_u = _new_dual(scales, rs, us, mu, fall)
    omega = np.sqrt(after + (mu * (1 - fall)) ** 2)
    ratio = omega * inverse
    return omega, inverse - ratio * on_r, inverse - ratio * inverse, -ratio * on_u


@formula
def _scales(dims: Dims, r: Any, u: Any, mu: float) -> Sums:
    rr = uu = 0.0
    for a in range(len(dims)):
        rr, uu = rr + r[a] * r[a], uu + u[a] * u[a]
    return scales_of(rr, uu, mu)


@formula
def _products(dims: Dims, r: Any, s: Any, u: Any) -> Sums:
    """r·s, u·s and ``‖r + s‖²``."""
    rs = us = after = 0.0
    for a in range(len(dims)):
        rs, us, after = rs + r[a] * s[a], us + u[a] * s[a], after + (r[a] + s[a]) ** 2
    return rs, us, after


@formula
def defect_term(
    dims: Dims, scales: Sums, r: Any, s: Any, u: Any, mu: float, fall: float, out: Any
) -> float:
    """Fill the vector `out` with ρ, and return ω⁺. It may be `s` or `u`."""
    rs, us, after = _products(dims, r, s, u)
    omega, on_r, on_s, on_u = _defect(scales, rs, us, after, mu, fall)
    for a in range(len(dims)):
        out[a] = on_r * r[a] + on_s * s[a] + on_u * u[a]
    return omega


@formula
def update_term(
    dims: Dims, scales: Sums, r: Any, t: Any, u: Any, mu: float, fall: float,
    defect: Any, blend: float | None,
) -> Advance:  # fmt: skip
    """Overwrite the vector `u` with u⁺ for the whole step `t`, plus `blend` times `defect`."""
    rt, ut, after = _products(dims, r, t, u)
    on_r, on_t, on_u = _new_dual(scales, rt, ut, mu, fall)
    along = ahead = size = 0.0
    for a in range(len(dims)):
        new = on_r * r[a] + on_t * t[a] + on_u * u[a]
        if blend is not None:
            new += blend * defect[a]
        u[a] = new
        along, ahead, size = along + new * r[a], ahead + new * t[a], size + new * new
    return np.sqrt(after + (mu * (1 - fall)) ** 2), np.sqrt(after), along, ahead, size


@formula
def predict_term(dims: Dims, r: Any, s: Any, u: Any, w: float, mu: float, fall: float) -> float:
    """Overwrite the vector `u` with w ρ, and return w ω⁺."""
    omega = defect_term(dims, _scales(dims, r, u, mu), r, s, u, mu, fall, u)
    for a in range(len(dims)):
        u[a] *= w
    return w * omega


@formula
def advance_term(
    dims: Dims, r: Any, s: Any, t: Any, u: Any, mu: float, fall: float, blend: float | None
) -> Advance:
    """`update_term` with the ρ of the predictor `s`, which is overwritten.

    `blend` is the corrector's share. None compiles to code that leaves it out.
    """
    scales = _scales(dims, r, u, mu)
    if blend is not None:
        defect_term(dims, scales, r, s, u, mu, fall, s)
    return update_term(dims, scales, r, t, u, mu, fall, s, blend)


@vectorised
def scale_edges(dims: Dims, weights: Array, r: Array, u: Array, mu: float, scales: Array) -> Sums:
    """The part of ``linearise`` that vectorises: fills `scales` with rows w / ω and c / ω."""
    d = len(dims)
    merit = isotropic = deviation = 0.0
    for e in range(weights.size):
        rr = uu = apart = 0.0
        for a in range(d):
            rr, uu = rr + r[np.uintp(e * d + a)] ** 2, uu + u[np.uintp(e * d + a)] ** 2
        omega, inverse, clipped = scales_of(rr, uu, mu)
        for a in range(d):
            apart += (
                omega * omega * clipped * u[np.uintp(e * d + a)] - r[np.uintp(e * d + a)]
            ) ** 2
        stiffness = weights[e] * inverse
        merit, isotropic = merit + weights[e] * omega, isotropic + stiffness
        deviation += stiffness * apart
        scales[0, e], scales[1, e] = stiffness, clipped
    return merit, isotropic * mu * mu, deviation


@vectorised
def scatter_edges(
    dims: Dims,
    head: Indices,
    tail: Indices,
    r: Array,
    u: Array,
    mu: float,
    scales: Array,
    nodes: Array,
    values: Array,
    slots: Indices,
) -> None:
    """The rest of it: adds to the flat `nodes`, and subtracts each link's block at its `slots`."""
    d = np.uintp(len(dims))
    width, slot = d * (d + np.uintp(2)), np.uintp(0)
    pull, left, block = vector(dims), vector(dims), square(dims)
    # Edges come sorted by their heads, so a head's sums stay in registers until it changes.
    pulls, drifts, blocks = vector(dims), vector(dims), square(dims)
    e, count = np.uintp(0), np.uintp(head.size)
    while e < count:
        node = head[e]
        for a in range(d):
            pulls[a] = drifts[a] = 0.0
        for a in range(d * d):
            blocks[a] = 0.0
        while e < count and head[e] == node:
            k, stiffness = np.uintp(tail[e]) * width, scales[0, e]
            if e + np.uintp(AHEAD) < count:
                soon = np.uintp(tail[e + np.uintp(AHEAD)]) * width
                prefetch(nodes, soon)
                prefetch(nodes, soon + width - np.uintp(1))
            for a in range(d):
                pull[a], left[a] = stiffness * r[e * d + a], scales[1, e] * u[e * d + a]
            for a in range(d):
                for b in range(d):
                    block[a * d + b] = -0.5 * (left[a] * pull[b] + left[b] * pull[a])
                block[a * d + a] += stiffness
            for a in range(d):
                left[a] *= stiffness * mu * mu
                pulls[a] += pull[a]
                drifts[a] += left[a]
            for a in range(d * d):
                blocks[a] += block[a]
            if k < nodes.size:
                for a in range(d):
                    nodes[k + a] -= pull[a]
                for a in range(d):
                    nodes[k + d + a] -= left[a]
                for a in range(d * d):
                    nodes[k + d + d + a] += block[a]
                for a in range(d * d):
                    values[np.uintp(slots[slot + a])] -= block[a]
                slot += d * d
            e += np.uintp(1)
        i = np.uintp(node) * width
        for a in range(d):
            nodes[i + a] += pulls[a]
            nodes[i + d + a] += drifts[a]
        for a in range(d * d):
            nodes[i + d + d + a] += blocks[a]


@vectorised
def predict_edges(
    dims: Dims, weights: Array, r: Array, first: Array, u: Array, mu: float, fall: float, out: Array
) -> float:
    """For blocks that all have ``len(dims)`` rows. `first` is the predictor's ``A @ dx``."""
    d, merit = len(dims), 0.0
    here, move, old = vector(dims), vector(dims), vector(dims)
    for e in range(weights.size):
        for a in range(d):
            at = np.uintp(e * d + a)
            here[a], move[a], old[a] = r[at], first[at], u[at]
        merit += predict_term(dims, here, move, old, weights[e], mu, fall)
        for a in range(d):
            out[np.uintp(e * d + a)] = old[a]
    return merit


@vectorised
def advance_edges(
    dims: Dims,
    weights: Array,
    r: Array,
    first: Array,
    step: Array,
    u: Array,
    mu: float,
    fall: float,
    blend: float,
) -> Advance:
    """The partner of `predict_edges`. `step` is the whole step's ``A @ dx``."""
    d, largest = len(dims), 0
    here, move, whole, old = vector(dims), vector(dims), vector(dims), vector(dims)
    merit = fun = pairing = slope = 0.0
    for e in range(weights.size):
        for a in range(d):
            at = np.uintp(e * d + a)
            here[a], move[a], whole[a], old[a] = r[at], first[at], step[at], u[at]
        w, sums = weights[e], advance_term(dims, here, move, whole, old, mu, fall, blend)
        for a in range(d):
            u[np.uintp(e * d + a)] = old[a]
        merit, fun, pairing = merit + w * sums[0], fun + w * sums[1], pairing + w * sums[2]
        slope, largest = slope + w * sums[3], max(largest, bits_of(sums[4]))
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
    drift: Array,
) -> Sums:
    """Any blocks: H = diag(diagonal) - sym(left forceᵀ). `force` and `drift` lack their Aᵀ."""
    merit = isotropic = deviation = 0.0
    for i in range(weights.size):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        rr = uu = 0.0
        for k in rows:
            rr, uu = rr + r[k] * r[k], uu + u[k] * u[k]
        omega, inverse, clipped = scales_of(rr, uu, mu)
        stiffness = weights[i] * inverse
        merit, isotropic = merit + weights[i] * omega, isotropic + stiffness
        for k in rows:
            deviation += stiffness * (omega * omega * clipped * u[k] - r[k]) ** 2
            diagonal[k], left[k], force[k] = stiffness, clipped * u[k], stiffness * r[k]
            drift[k] = stiffness * mu * mu * left[k]
    return merit, isotropic * mu * mu, deviation


@vectorised
def predict_blocks(
    starts: Indices,
    weights: Array,
    r: Array,
    step: Array,
    u: Array,
    mu: float,
    fall: float,
    out: Array,
) -> float:
    """Fill `out` with w ρ; `step` is ``A @ dx``."""
    merit = 0.0
    for i in range(weights.size):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        rr = uu = rs = us = after = 0.0
        for k in rows:
            rr, uu, after = rr + r[k] ** 2, uu + u[k] ** 2, after + (r[k] + step[k]) ** 2
            rs, us = rs + r[k] * step[k], us + u[k] * step[k]
        omega, on_r, on_s, on_u = _defect(scales_of(rr, uu, mu), rs, us, after, mu, fall)
        for k in rows:
            out[k] = weights[i] * (on_r * r[k] + on_s * step[k] + on_u * u[k])
        merit += weights[i] * omega
    return merit


@vectorised
def advance_blocks(
    starts: Indices,
    weights: Array,
    r: Array,
    step: Array,
    u: Array,
    mu: float,
    fall: float,
    extra: Array,
) -> Advance:
    """The partner of `linearise_blocks`; `extra` is the corrector's w ρ, or empty."""
    merit = fun = pairing = slope = 0.0
    largest, floor = 0, (mu * (1 - fall)) ** 2
    for i in range(weights.size):
        rows = range(np.uintp(starts[i]), np.uintp(starts[i + 1]))
        rr = uu = rs = us = after = along = ahead = size = 0.0
        for k in rows:
            rr, uu, rs, us = (
                rr + r[k] ** 2,
                uu + u[k] ** 2,
                rs + r[k] * step[k],
                us + u[k] * step[k],
            )
        on_r, on_s, on_u = _new_dual(scales_of(rr, uu, mu), rs, us, mu, fall)
        w = weights[i]
        for k in rows:
            new = on_r * r[k] + on_s * step[k] + on_u * u[k]
            new += extra[k] / w if extra.size else 0.0
            after, size = after + (r[k] + step[k]) ** 2, size + new * new
            along, ahead, u[k] = along + new * r[k], ahead + new * step[k], new
        merit, fun = merit + w * np.sqrt(after + floor), fun + w * np.sqrt(after)
        pairing, slope = pairing + w * along, slope + w * ahead
        largest = max(largest, bits_of(size))
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)
