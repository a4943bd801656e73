"""A whole iteration of the smoothed method in one call, for a table that fits in the cache.

At this size the calls between the sweeps cost more than the sweeps. This follows
`_methods.primal_dual.smoothed` step by step, for the case of no squares and no constraints, and is
tested against it.

`places` has a row for each coordinate, and a column for each facility and then for each point.
Row i of `weights` has the same columns, so it holds the links to later facilities and then the
anchors, and one vectorised loop sweeps both. It is padded with zeros to a multiple of `LANES`.
``u[i]`` is shaped like `places`. So is ``kept[i]``, with two more rows: it keeps each term's ρ, and
the last two of its `scales_of`, for the later sweeps of an iteration.
"""

from __future__ import annotations

import numpy as np

from .._types import EPS, Array, Dims, Indices
from .jit import bits_of, formula, kernel, on_stack, square, vector, vectorised
from .link_blocks import find_clusters, invert_blocks, plane_of
from .small_systems import factor_dense, solve_clustered, solve_dense_factor
from .smoothed import Advance, Sums, defect_term, fall_of, scales_of, update_term
from .smoothed_table import CHUNK

LANES = 8


@vectorised
def arrange(anchors: Array, packed: Array, weights: Array) -> tuple[int, float]:
    """Copy the anchors and packed links into `weights`, which is 0. Count and sum the nonzeros."""
    n, done, count, total = len(weights), 0, 0, 0.0
    for i in range(n):
        for k in range(i + 1, n):
            weights[i, np.uintp(k)] = packed[np.uintp(done + k - i - 1)]
        for j in range(anchors.shape[1]):
            weights[i, np.uintp(n + j)] = anchors[i, j]
        for j in range(weights.shape[1]):
            count, total = count + (weights[i, j] > 0), total + weights[i, j]
        done += n - i - 1
    return count, total


@kernel
def gather_small(weights: Array, u: Array, factor: float, y: Array) -> None:
    """Fill `y` with ``factor w u`` for the nonzero weights: the anchors, and then the links."""
    n, at = len(weights), np.uintp(0)
    for linked in range(2):
        for i in range(n):
            for j in range(
                np.uintp(0 if linked else n), np.uintp(n if linked else weights.shape[1])
            ):
                if weights[i, j] > 0:
                    for a in range(u.shape[1]):
                        y[at] = factor * weights[i, j] * u[i, a, j]
                        at += np.uintp(1)


@formula
def _first(i: int) -> int:
    """Where the sweep of row i starts."""
    return (i + 1) // LANES * LANES


@formula
def _spread(dims: Dims, v: Array, rows: Array) -> None:
    """Copy the flat `v` into the first columns of `rows`."""
    for i in range(v.size // len(dims)):
        for a in range(len(dims)):
            rows[a, i] = v[i * len(dims) + a]


@formula
def _linearise(
    dims: Dims,
    weights: Array,
    places: Array,
    u: Array,
    kept: Array,
    mu: float,
    sums: Array,
    blocks: Array,
    partners: Indices,
) -> Sums:
    """`smoothed_table.linearise_links`, with the anchors too."""
    d, n, count = len(dims), len(weights), weights.shape[1]
    here, r, old = vector(dims), vector(dims), vector(dims)
    pull, drift, block = vector(dims), vector(dims), square(dims)
    room, merit, isotropic, deviation = on_stack((len(sums) + 1) * CHUNK), 0.0, 0.0, 0.0
    for i in range(n):
        stiffest, row = 0, i * (2 * n - i - 3) // 2 - 1
        for a in range(d):
            here[a], pull[a], drift[a] = places[a, i], 0.0, 0.0
        for f in range(d * d):
            block[f] = 0.0
        for at in range(np.uintp(_first(i)), np.uintp(count)):
            rr = uu = apart = 0.0
            for a in range(d):
                r[a], old[a] = here[a] - places[a, at], u[i, a, at]
                rr, uu = rr + r[a] * r[a], uu + old[a] * old[a]
            omega, inverse, clipped = scales_of(rr, uu, mu)
            for a in range(d):
                apart += (omega * omega * clipped * old[a] - r[a]) ** 2
            w, kept[i, d, at], kept[i, d + 1, at] = weights[i, at], inverse, clipped
            merit, isotropic = merit + w * omega, isotropic + w * inverse
            deviation += w * inverse * apart
        for left in range(_first(i), count, CHUNK):
            width = min(CHUNK, count - left)
            for j in range(width):
                e = np.uintp(left + j)
                stiffness = weights[i, e] * kept[i, d, e]
                for a in range(d):
                    r[a] = here[a] - places[a, e]
                    old[a] = stiffness * kept[i, d + 1, e] * u[i, a, e]
                    pull[a], drift[a] = pull[a] + stiffness * r[a], drift[a] + old[a] * mu * mu
                    room[np.uintp(a * CHUNK + j)] = stiffness * r[a]
                    room[np.uintp((d + a) * CHUNK + j)] = old[a] * mu * mu
                for a in range(d):
                    for b in range(d):  # LLVM unrolls a square in time to vectorise, not a triangle
                        if b >= a:
                            f, entry = plane_of(d, a, b), -0.5 * (old[a] * r[b] + old[b] * r[a])
                            entry = entry + stiffness if a == b else entry
                            room[np.uintp((2 * d + f) * CHUNK + j)] = entry
                            block[f] += entry
                room[np.uintp((2 * d + d * (d + 1) // 2) * CHUNK + j)] = stiffness
            links = range(np.uintp(max(i + 1, left)), np.uintp(max(min(n, left + width), 0)))
            for f in range(len(sums)):
                sign, shift = -1.0 if f < 2 * d else 1.0, np.uintp(f * CHUNK - left)
                for j in range(min(width, (n - left + LANES - 1) // LANES * LANES)):
                    sums[f, np.uintp(left + j)] += sign * room[np.uintp(f * CHUNK + j)]
                if f >= 2 * d:
                    for k in links:
                        blocks[f - 2 * d, np.uintp(row) + k] = room[shift + k]
            for k in links:
                value = room[np.uintp(len(sums) * CHUNK - left) + k]
                stiffest = max(stiffest, bits_of(value) >> 24 << 24 | (np.intp(k) - i))
        for a in range(d):
            sums[a, i] += pull[a]
            sums[d + a, i] += drift[a]
        for f in range(d * (d + 1) // 2):
            sums[2 * d + f, i] += block[f]
        partners[i] = stiffest & (1 << 24) - 1
    return merit, isotropic * mu * mu, deviation


@formula
def _predict(
    dims: Dims, weights: Array, places: Array, u: Array, kept: Array, first: Array,
    mu: float, fall: float, net: Array,
) -> float:  # fmt: skip
    """`smoothed_table.predict_table`. `first` and `net` are shaped like `places`."""
    d, n, count, merit = len(dims), len(weights), weights.shape[1], 0.0
    here, step, force = vector(dims), vector(dims), vector(dims)
    r, s, old = vector(dims), vector(dims), vector(dims)
    for i in range(n):
        for a in range(d):
            here[a], step[a], force[a] = places[a, i], first[a, i], 0.0
        for at in range(np.uintp(_first(i)), np.uintp(count)):
            for a in range(d):
                r[a], s[a], old[a] = here[a] - places[a, at], step[a] - first[a, at], u[i, a, at]
            w, scales = weights[i, at], (0.0, kept[i, d, at], kept[i, d + 1, at])
            merit += w * defect_term(dims, scales, r, s, old, mu, fall, s)
            for a in range(d):
                force[a], kept[i, a, at] = force[a] + w * s[a], s[a]
        for a in range(d):
            for at in range(np.uintp(_first(i)), np.uintp((n + LANES - 1) // LANES * LANES)):
                net[a, at] -= weights[i, at] * kept[i, a, at]
            net[a, i] += force[a]
    return merit


@formula
def _advance(
    dims: Dims, weights: Array, places: Array, u: Array, kept: Array, whole: Array,
    mu: float, fall: float, blend: float,
) -> Advance:  # fmt: skip
    """`smoothed_table.advance_table`."""
    d, count, largest = len(dims), weights.shape[1], 0
    here, step = vector(dims), vector(dims)
    r, t, old, defect = vector(dims), vector(dims), vector(dims), vector(dims)
    merit = fun = pairing = slope = 0.0
    for i in range(len(weights)):
        for a in range(d):
            here[a], step[a] = places[a, i], whole[a, i]
        for at in range(np.uintp(_first(i)), np.uintp(count)):
            for a in range(d):
                r[a], t[a] = here[a] - places[a, at], step[a] - whole[a, at]
                old[a], defect[a] = u[i, a, at], kept[i, a, at]
            w, scales = weights[i, at], (0.0, kept[i, d, at], kept[i, d + 1, at])
            sums = update_term(dims, scales, r, t, old, mu, fall, defect, blend)
            for a in range(d):
                u[i, a, at] = old[a]
            merit, fun, pairing = merit + w * sums[0], fun + w * sums[1], pairing + w * sums[2]
            slope, largest = slope + w * sums[3], max(largest, bits_of(sums[4]) if w > 0 else 0)
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)


@vectorised
def iterate_small(
    dims: Dims,
    weights: Array,
    places: Array,
    u: Array,
    kept: Array,
    x: Array,
    mu: float,
    enough: float,
    fine: float,
    rules: Array,
    lower: Array | None,
    limits: Array | None,
) -> tuple[Array, float, float, float, float, float]:
    """The new x, μ and objective, the absolute gap, the largest ``‖u‖²``, and the step's length.

    u is overwritten. A length of 0 says that the step failed. `enough` is as in `fall_of`, and
    `rules` holds its other constants, the corrector's share (0 for none), the shortest step and an
    inexact solve's share. Either `lower` is room for a Cholesky factor, or `limits` are those of
    conjugate gradients, and nothing is compiled for the one that is None. With the latter, a step
    that may be the last is solved to the energy `fine`.
    """
    d, n, size, planes = len(dims), len(weights), x.size, len(dims) * (len(dims) + 1) // 2
    rows = np.zeros((5 * d + planes, weights.shape[1]))
    sums, net = rows[: 2 * d + planes], rows[2 * d + planes : 3 * d + planes]
    first, whole = rows[3 * d + planes : 4 * d + planes], rows[4 * d + planes :]
    blocks, partners = np.empty((planes, n * (n - 1) // 2)), np.empty(n, np.intp)
    nodes, flat = np.empty((n, 2 + d, d)), np.empty((5, size))
    rhs, left, dx, more, moved = flat[0], flat[1], flat[2], flat[3], flat[4]
    _spread(dims, x, places)
    merit, smoothing, deviation = _linearise(
        dims, weights, places, u, kept, mu, sums, blocks, partners
    )
    fall = fall_of(smoothing / 2, deviation / 2, enough, rules[0], rules[1], rules[2])
    for i in range(n):
        for a in range(d):
            rhs[i * d + a] = left[i * d + a] = -sums[a, i] - fall * sums[d + a, i]
            for b in range(d):
                nodes[i, 2 + a, b] = sums[2 * d + plane_of(d, a, b), i]
    solved = True
    if lower is not None:
        solved = factor_dense(blocks, nodes, lower)
    if limits is not None:
        members, spans = np.empty(n, np.intp), np.empty((n, 2), np.intp)
        spans = spans[: find_clusters(blocks, partners, nodes, members, spans)]
        inverses = np.empty((n + len(spans), d, d))
        invert_blocks(blocks, nodes, members, spans, inverses)

    rough, ceiling, blend = rules[5] * smoothing / 2 * (1 - fall) ** 2, merit * (1 + 32 * EPS), 0.0
    fine = min(fine, rough) if smoothing / 2 * (1 - fall) < 2 * enough else rough
    for turn in range(3):  # the predictor, the corrector, and what a rough predictor alone leaves
        for k in range(size):
            moved[k] = left[k] - (net[k % d, k // d] if turn == 1 else 0.0)
        if lower is not None:
            solve_dense_factor(lower, moved, more)
        if limits is not None:
            energy = fine if turn or not rules[3] else rough
            solved &= solve_clustered(
                dims, blocks, nodes, members, spans, inverses, moved, more, energy, limits
            )
        energy = correction = 0.0
        for k in range(size if turn == 1 else 0):
            energy, correction = energy + rhs[k] * dx[k], correction - net[k % d, k // d] * more[k]
        if turn != 1 or (correction <= rules[3] * energy and merit <= ceiling):
            for k in range(size):
                dx[k], left[k] = dx[k] + more[k] if turn else more[k], moved[k]
            blend = 1.0 if turn == 1 else 0.0
        if not rules[3]:
            break
        if not turn:
            _spread(dims, dx, first)
            merit = _predict(dims, weights, places, u, kept, first, mu, fall, net)
        elif blend or limits is None or fine == rough:
            break
    if not solved:
        return moved, mu, merit, merit, 1.0, 0.0

    _spread(dims, dx, whole)
    merit, fun, pairing, slope, largest = _advance(
        dims, weights, places, u, kept, whole, mu, fall, blend
    )
    step = 1.0
    while step and not merit <= ceiling:
        step, merit, fun = step / 2 if step / 2 >= rules[4] else 0.0, 0.0, 0.0
        for i in range(n):
            for j in range(np.uintp(i + 1), np.uintp(weights.shape[1])):
                rr = 0.0
                for a in range(d):
                    rr += (places[a, i] - places[a, j] + step * (whole[a, i] - whole[a, j])) ** 2
                merit += weights[i, j] * np.sqrt(rr + (mu * (1 - step * fall)) ** 2)
                fun += weights[i, j] * np.sqrt(rr)
    for k in range(size):
        moved[k] = x[k] + step * dx[k]
    abs_gap = fun - (pairing + step * slope) / np.sqrt(max(largest, 1.0))
    return moved, mu * (1 - step * fall), fun, min(abs_gap, fun), largest, step
