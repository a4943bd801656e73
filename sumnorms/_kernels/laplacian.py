"""A sampled Cholesky factor of a graph's Laplacian, plus a diagonal that ties it to the ground.

Eliminating a node joins its neighbours by a clique. Here a random tree of the same expected weight
stands in for that clique, so the graph never gains an edge; see Gao, Kyng and Spielman, "Robust and
Practical Solution of Laplacian Equations by Approximate Elimination". Nothing is subtracted, so the
weights may differ by any factor, and a set of stiff edges stays connected.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import AHEAD, LARGEST_UNROLLED, kernel, prefetch, vector, vectorised

# A new edge this much softer than the ground at both of its ends is moved to the diagonal.
FAINT = 0.05
# The bound on the degree rises after a pass that eliminates less than this share of the nodes.
SLOW_PASS = 0.1


@kernel
def sort_by(keys: Array, items: Indices, count: int) -> None:
    """Sort the first `count` of both by rising key. Shell's method is quick to compile."""
    stride = 1
    while 9 * stride < count:
        stride = 3 * stride + 1
    while stride:
        for k in range(stride, count):
            key, item, at = keys[k], items[k], k
            while at >= stride and keys[at - stride] > key:
                keys[at], items[at] = keys[at - stride], items[at - stride]
                at -= stride
            keys[at], items[at] = key, item
        stride //= 3


@kernel
def eliminate(
    head: Indices, tail: Indices, stiffness: Array, ground: Array,
    pivots: Array, ends: Indices, shares: Array,
) -> int:  # fmt: skip
    """``L D Lᵀ``, with L unit triangular. Returns its entries, or -1 if `shares` is too short.

    Entry k of L is ``-shares[k]``, in the column and the row that ``ends[k]`` names, and the
    columns follow each other as they were eliminated. `pivots` receives D, and `ground` is
    overwritten. Each `stiffness` is positive.
    """
    n, halves = ground.size, 2 * head.size
    # An edge has a half in the list of each of its ends: the other end, and the next half.
    half, weight = np.empty((halves, 2), np.intp), np.empty(head.size)
    nodes = np.empty((n, 3), np.intp)  # side by side, they cost one miss of the cache
    first, degree, slot = nodes[:, 0], nodes[:, 1], nodes[:, 2]
    waiting, found, keys = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(n)
    below = np.empty(n + 1)
    for v in range(n):
        first[v], degree[v], slot[v], waiting[v] = -1, 0, -1, v
    for e in range(head.size):
        weight[e] = stiffness[e]
        prefetch(nodes, 3 * tail[min(e + AHEAD, head.size - 1)])
        for h in range(2 * e, 2 * e + 2):
            v, half[h, 0] = (tail[e], head[e]) if h % 2 else (head[e], tail[e])
            half[h, 1], first[v], degree[v] = first[v], h, degree[v] + 1
    done, at, limit, state = 0, 0, 2, np.uint64(1)
    while done < n:
        remaining, postponed = n - done, 0
        for place in range(remaining):
            v = waiting[place]
            if place + AHEAD < remaining:
                h = first[waiting[place + AHEAD]]
                prefetch(half, 2 * h)
                prefetch(weight, h >> 1)
                h = first[waiting[place + AHEAD // 2]]
                if h >= 0:
                    prefetch(half, 2 * half[h, 1])
                    prefetch(nodes, 3 * half[h, 0])
                    prefetch(ground, half[h, 0])
            if degree[v] > limit:
                waiting[postponed] = v
                postponed += 1
                continue
            count, h = 0, first[v]
            while h >= 0:
                k, w = half[h, 0], weight[h >> 1]
                if w > 0:
                    weight[h >> 1], degree[k] = 0.0, degree[k] - 1
                    if slot[k] < 0:
                        slot[k], found[count], keys[count] = count, h, 0.0
                        count += 1
                    keys[slot[k]] += w
                h = half[h, 1]
            if at + count > shares.size:
                return -1
            sort_by(keys, found, count)
            below[0] = 0.0
            for j in range(count):
                below[j + 1] = below[j] + keys[j]
            pivot = below[count] + ground[v]
            for j in range(count):
                k = ends[at + j, 1] = half[found[j], 0]
                ends[at + j, 0], shares[at + j], slot[k] = v, keys[j] / pivot, -1
                ground[k] += shares[at + j] * ground[v]
            # Each neighbour is joined to one of the stiffer ones, drawn by weight.
            for j in range(count - 1):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                rest = below[count] - below[j + 1]
                draw, low, high = (
                    below[j + 1] + rest * (state >> np.uint64(11)) * 2.0**-53,
                    j + 1,
                    count - 1,
                )
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if below[middle + 1] < draw else (low, middle)
                h, i, k, w = found[j], ends[at + j, 1], ends[at + low, 1], shares[at + j] * rest
                if w < FAINT * min(ground[i], ground[k]):
                    ground[i], ground[k] = ground[i] + w, ground[k] + w
                    continue
                # The half in i's list now leads to k, and the half that was in v's goes to k's.
                weight[h >> 1], half[h ^ 1, 0], half[h, 1], first[k] = w, k, first[k], h
                degree[i], degree[k] = degree[i] + 1, degree[k] + 1
            pivots[v], done, at = pivot, done + 1, at + count
        if postponed > (1 - SLOW_PASS) * remaining:
            limit += 1 + limit // 3
    return at


@vectorised
def substitute(dims: Dims, ends: Indices, shares: Array, x: Array, forward: bool) -> None:
    """Overwrite `x`, which has a row of ``len(dims)`` numbers a node, with L⁻¹x or L⁻ᵀx."""
    d, row = np.uintp(len(dims)), vector(dims)
    for turn in range(shares.size):
        k = np.uintp(turn if forward else shares.size - 1 - turn)
        column, member, share = np.uintp(ends[k, 0]) * d, np.uintp(ends[k, 1]) * d, shares[k]
        if turn + AHEAD < shares.size:
            prefetch(x, ends[np.intp(k) + (AHEAD if forward else -AHEAD), 1] * len(dims))
        source, target = (column, member) if forward else (member, column)
        if d > LARGEST_UNROLLED:
            for a in range(d):
                x[target + a] += share * x[source + a]
        else:  # all are read before any is written, so that they go together
            for a in range(d):
                row[a] = x[target + a] + share * x[source + a]
            for a in range(d):
                x[target + a] = row[a]


@kernel
def carry(forest: Indices, stiffness: Array, ground: Array, residual: Array) -> tuple[Array, Array]:
    """Cancel `residual` by the forces ``ground z``, and by forces on the edges of `forest`.

    That is an exact solve with the Laplacian of the forest, whose edges have this `stiffness`. See
    `forest` for its table. Returns z and the forces; the other arrays, a row a node, are
    overwritten.
    """
    d, z, forces = (
        residual.shape[1],
        np.empty(residual.shape),
        np.empty((len(forest), residual.shape[1])),
    )
    for k in range(len(forest) - 1, -1, -1):
        child, parent = forest[k, 0], forest[k, 1]
        for a in range(d):
            share = stiffness[k] / (stiffness[k] + ground[child, a])
            ground[parent, a] += share * ground[child, a]
            residual[parent, a] += share * residual[child, a]
    for i in range(len(z)):
        for a in range(d):
            z[i, a] = -residual[i, a] / ground[i, a] if ground[i, a] > 0 else 0.0
    for k in range(len(forest)):
        child, parent = forest[k, 0], forest[k, 1]
        for a in range(d):
            stretch = (residual[child, a] + ground[child, a] * z[parent, a]) / (
                stiffness[k] + ground[child, a]
            )
            z[child, a], forces[k, a] = (
                z[parent, a] - stretch,
                -forest[k, 3] * stiffness[k] * stretch,
            )
    return z, forces


@vectorised
def multiply_edges(
    dims: Dims,
    head: Indices,
    tail: Indices,
    diagonal: Array,
    left: Array,
    right: Array,
    v: Array,
    net: Array,
) -> None:
    """Add ``AᵀHA v`` to `net`, for the `Blocks` H of a graph."""
    d, s = np.uintp(len(dims)), vector(dims)
    for e in range(np.uintp(head.size)):
        i, k, at = np.uintp(head[e]) * d, np.uintp(tail[e]) * d, e * d
        linked, ls, rs = k < v.size, 0.0, 0.0
        for a in range(d):
            s[a] = v[i + a] - v[k + a] if linked else v[i + a]
            ls, rs = ls + left[at + a] * s[a], rs + right[at + a] * s[a]
        for a in range(d):
            s[a] = diagonal[at + a] * s[a] - 0.5 * (left[at + a] * rs + right[at + a] * ls)
            net[i + a] += s[a]
        if linked:
            for a in range(d):
                net[k + a] -= s[a]


@vectorised
def soft_axes(
    head: Indices,
    tail: Indices,
    mean: Array,
    diagonal: Array,
    left: Array,
    right: Array,
    axes: Array,
    sums: Array,
) -> None:
    """Fill `axes` with the direction of each node's stiffest edge, for `Blocks` with a row an edge.

    The rows of `sums` receive that edge's `mean` eigenvalue, the sum of those of all the node's
    edges, and the stiffness of the node's block along its axis.
    """
    for turn in range(2):
        for e in range(head.size):
            for i in (head[e], tail[e]):
                if i == len(axes):
                    continue
                ll = lr = rr = 0.0
                if turn:
                    for a in range(axes.shape[1]):
                        ll += diagonal[e, a] * axes[i, a] ** 2
                        lr, rr = lr + left[e, a] * axes[i, a], rr + right[e, a] * axes[i, a]
                    sums[1, i], sums[2, i] = sums[1, i] + mean[e], sums[2, i] + ll - lr * rr
                elif mean[e] > sums[0, i]:
                    for a in range(axes.shape[1]):
                        rr += right[e, a] ** 2
                    sums[0, i], inverse = mean[e], 1 / np.sqrt(rr) if rr > 0 else 0.0
                    for a in range(axes.shape[1]):
                        axes[i, a] = right[e, a] * inverse


@vectorised
def add_along(axes: Array, gains: Array, rhs: Array, z: Array) -> None:
    """Add to each row of `z` its gain times the part of `rhs` along its axis."""
    for i in range(len(axes)):
        part = 0.0
        for a in range(axes.shape[1]):
            part += axes[i, a] * rhs[i, a]
        for a in range(axes.shape[1]):
            z[i, a] += gains[i] * part * axes[i, a]
