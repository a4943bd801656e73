"""The sweeps of `smoothed` over a tile of a table, vectorised along its rows. All arrays are flat.

A tile of anchors has the terms ``x[i] - points[j]``. A tile of links has ``x[i] - x[j]`` for j > i,
row by row: its `points` are the facilities from its first row on, and its `x` those of its own
rows. An argument that only links have is None for anchors, and Numba compiles a kernel for each
case.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import bits_of, kernel, square, vector, vectorised
from .smoothed import Advance, Sums, advance_term, predict_term, scales_of

# The links of a row are linearised this many at a time, in room that stays in the nearest cache.
# With a power of two, all the rows of that room would compete for the same lines of the cache.
CHUNK = 248


@vectorised
def linearise_anchors(
    dims: Dims,
    weights: Array,
    points: Array,
    x: Array,
    u: Array,
    mu: float,
    nodes: Array,
    ground: Array,
) -> Sums:
    """Add to `nodes`, and Σ w / ω to `ground`. Both have an entry for each row of the tile."""
    d = len(dims)
    here, r, old, outer = vector(dims), vector(dims), vector(dims), square(dims)
    gradient, drift, columns = vector(dims), vector(dims), points.size // d
    merit = smoothing = deviation = 0.0
    for i in range(x.size // d):
        for a in range(d):
            here[a], gradient[a], drift[a] = x[i * d + a], 0.0, 0.0
            for b in range(d):
                outer[a * d + b] = 0.0
        isotropic = 0.0
        for j in range(columns):
            rr = uu = apart = 0.0
            e = i * columns + j
            for a in range(d):
                r[a], old[a] = here[a] - points[np.uintp(j * d + a)], u[np.uintp(e * d + a)]
                rr, uu = rr + r[a] * r[a], uu + old[a] * old[a]
            omega, inverse, clipped = scales_of(rr, uu, mu)
            stiffness = weights[np.uintp(e)] * inverse
            merit, isotropic = merit + weights[np.uintp(e)] * omega, isotropic + stiffness
            for a in range(d):
                apart += (omega * omega * clipped * old[a] - r[a]) ** 2
                old[a] *= stiffness * clipped
                gradient[a] += stiffness * r[a]
                drift[a] += old[a]
            deviation += stiffness * apart
            for a in range(d):
                left = old[a]
                for b in range(d):
                    outer[np.uintp(a * d + b)] += left * r[b]
        smoothing += isotropic * mu * mu
        ground[i] += isotropic
        for a in range(d):
            nodes[i, 0, a] += gradient[a]
            nodes[i, 1, a] += drift[a] * mu * mu
            for b in range(d):
                nodes[i, 2 + a, b] -= 0.5 * (outer[a * d + b] + outer[b * d + a])
            nodes[i, 2 + a, a] += isotropic
    return merit, smoothing, deviation


@vectorised
def linearise_links(
    dims: Dims, weights: Array, points: Array, x: Array, u: Array, mu: float,
    sums: Array, blocks: Array, start: int, partners: Indices,
) -> Sums:  # fmt: skip
    """Store H, and fill `sums` with a column for each of `points`.

    Their rows are the gradient, the drift and the upper triangle of the block. Those of `blocks`
    are the triangle alone, and the tile's first link is its column `start`. ``partners[i]``
    receives the distance in the list from facility i to the end of its stiffest link.
    """
    d, count = len(dims), points.size // len(dims)
    fields = 2 * d + d * (d + 1) // 2
    here, r, old, room = vector(dims), vector(dims), vector(dims), np.empty(fields * CHUNK)
    merit = isotropic = deviation = 0.0
    for f in range(fields):
        for j in range(count):
            sums[f, j] = 0.0
    done = 0
    for i in range(x.size // d):
        for a in range(d):
            here[a] = x[i * d + a]
        stiffest = 0
        for left in range(i + 1, count, CHUNK):
            width = min(CHUNK, count - left)
            for j in range(width):
                rr = uu = apart = 0.0
                for a in range(d):
                    r[a] = here[a] - points[np.uintp((left + j) * d + a)]
                    old[a] = u[np.uintp((done + j) * d + a)]
                    rr, uu = rr + r[a] * r[a], uu + old[a] * old[a]
                omega, inverse, clipped = scales_of(rr, uu, mu)
                w = weights[np.uintp(done + j)]
                stiffness, f = w * inverse, 2 * d
                merit, isotropic = merit + w * omega, isotropic + stiffness
                # The low bits of the largest stiffness say where it is.
                stiffest = max(stiffest, bits_of(stiffness) >> 24 << 24 | (left + j - i))
                for a in range(d):
                    apart += (omega * omega * clipped * old[a] - r[a]) ** 2
                    old[a] *= stiffness * clipped
                    room[np.uintp(a * CHUNK + j)] = stiffness * r[a]
                    room[np.uintp((d + a) * CHUNK + j)] = old[a] * mu * mu
                deviation += stiffness * apart
                for a in range(d):
                    for b in range(a, d):
                        entry = -0.5 * (old[a] * r[b] + old[b] * r[a])
                        room[np.uintp(f * CHUNK + j)] = entry + stiffness if a == b else entry
                        f += 1
            for f in range(fields):
                total, sign = 0.0, -1.0 if f < 2 * d else 1.0
                for j in range(width):
                    total += room[np.uintp(f * CHUNK + j)]
                    sums[f, np.uintp(left + j)] += sign * room[np.uintp(f * CHUNK + j)]
                sums[f, i] += total
                for j in range(width if f >= 2 * d else 0):
                    blocks[f - 2 * d, np.uintp(start + done + j)] = room[np.uintp(f * CHUNK + j)]
            done += width
        partners[i] = stiffest & (1 << 24) - 1
    return merit, isotropic * mu * mu, deviation


@kernel
def add_link_sums(sums: Array, nodes: Array) -> None:
    """Add what `linearise_links` found to the last rows of `nodes`."""
    d, top = nodes.shape[2], len(nodes) - sums.shape[1]
    for j in range(sums.shape[1]):
        f = 2 * d
        for a in range(d):
            nodes[top + j, 0, a] += sums[a, j]
            nodes[top + j, 1, a] += sums[d + a, j]
            for b in range(a, d):
                nodes[top + j, 2 + a, b] += sums[f, j]
                nodes[top + j, 2 + b, a] = nodes[top + j, 2 + a, b]
                f += 1


@vectorised
def predict_table(
    dims: Dims, weights: Array, points: Array, x: Array, u: Array, dx: Array,
    moves: Array | None, mu: float, fall: float, net: Array,
) -> float:  # fmt: skip
    """Fill `net` with Aᵀ(w ρ), for the rows, or for links all `points`, whose step is `moves`."""
    d, count, done, merit = len(dims), points.size // len(dims), 0, 0.0
    here, step, force = vector(dims), vector(dims), vector(dims)
    r, s, old = vector(dims), vector(dims), vector(dims)
    for k in range(net.size):
        net[k] = 0.0
    for i in range(x.size // d):
        for a in range(d):
            here[a], step[a], force[a] = x[i * d + a], dx[i * d + a], 0.0
        left = 0 if moves is None else i + 1
        for j in range(count - left):
            for a in range(d):
                at = np.uintp((left + j) * d + a)
                r[a], old[a] = here[a] - points[at], u[np.uintp((done + j) * d + a)]
                s[a] = step[a] if moves is None else step[a] - moves[at]
            merit += predict_term(dims, r, s, old, weights[np.uintp(done + j)], mu, fall)
            for a in range(d):
                force[a] += old[a]
                if moves is not None:
                    net[np.uintp((left + j) * d + a)] -= old[a]
        done += count - left
        for a in range(d):
            net[i * d + a] += force[a]
    return merit


@vectorised
def advance_table(
    dims: Dims, weights: Array, points: Array, x: Array, u: Array, first: Array, dx: Array,
    linked: bool | None, mu: float, fall: float, blend: float | None,
) -> Advance:  # fmt: skip
    """The predictor `first` and the whole step `dx` start at the tile's first row."""
    d, count, done, largest = len(dims), points.size // len(dims), 0, 0
    here, move, whole = vector(dims), vector(dims), vector(dims)
    r, s, t, old = vector(dims), vector(dims), vector(dims), vector(dims)
    merit = fun = pairing = slope = 0.0
    for i in range(x.size // d):
        for a in range(d):
            here[a], move[a], whole[a] = x[i * d + a], first[i * d + a], dx[i * d + a]
        left = 0 if linked is None else i + 1
        for j in range(count - left):
            for a in range(d):
                at = np.uintp((left + j) * d + a)
                r[a], old[a] = here[a] - points[at], u[np.uintp((done + j) * d + a)]
                s[a] = move[a] if linked is None else move[a] - first[at]
                t[a] = whole[a] if linked is None else whole[a] - dx[at]
            w, sums = weights[np.uintp(done + j)], advance_term(dims, r, s, t, old, mu, fall, blend)
            for a in range(d):
                u[np.uintp((done + j) * d + a)] = old[a]
            merit, fun, pairing = merit + w * sums[0], fun + w * sums[1], pairing + w * sums[2]
            slope, largest = slope + w * sums[3], max(largest, bits_of(sums[4]) if w > 0 else 0)
        done += count - left
    return merit, fun, pairing, slope, np.int64(largest).view(np.float64)


@vectorised
def shift_anchors(
    dims: Dims, weights: Array, points: Array, x: Array, u: Array, mu: float, z: Array
) -> None:
    """Add ``z[i] / ω`` to u, which adds ``z[i] Σ w / ω`` to the force on facility i."""
    d, columns = len(dims), points.size // len(dims)
    here, move = vector(dims), vector(dims)
    for i in range(x.size // d):
        for a in range(d):
            here[a], move[a] = x[i * d + a], z[i * d + a]
        for j in range(columns):
            rr = mu * mu
            for a in range(d):
                rr += (here[a] - points[np.uintp(j * d + a)]) ** 2
            inverse = 1 / np.sqrt(rr)
            for a in range(d):
                u[np.uintp((i * columns + j) * d + a)] += move[a] * inverse
