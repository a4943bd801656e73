"""A Newton matrix in a few dimensions, held as a block for each facility and for each link.

`nodes` is as in `smoothed`, so its blocks include those of the links. A table of links holds the
upper triangles of its blocks as `smoothed_table.linearise_links` leaves them.
"""

from __future__ import annotations

import numpy as np

from .._types import EPS, Array, Dims, Indices
from .jit import AHEAD, formula, kernel, prefetch, vector, vectorised
from .laplacian import sort_by

# Facilities form a cluster if the links within are this much stiffer than any that leave.
GAP = 3.0
# A cluster matters if its softest link, times its size, is this share of the softest facility.
MATTERS = 0.05


@vectorised
def multiply_nodes(dims: Dims, nodes: Array, v: Array, out: Array) -> None:
    """Fill `out` with the product of the diagonal blocks."""
    d = len(dims)
    for i in range(len(nodes)):
        for a in range(d):
            total = 0.0
            for b in range(d):
                total += nodes[i, 2 + a, b] * v[np.uintp(i * d + b)]
            out[np.uintp(i * d + a)] = total


@vectorised
def multiply_listed(
    dims: Dims, head: Indices, tail: Indices, values: Array, v: Array, out: Array
) -> None:
    """Add the product of the other blocks, which are -H, with ``d * d`` of `values` a link."""
    d, at_head, at_tail = np.uintp(len(dims)), vector(dims), vector(dims)
    for e in range(np.uintp(head.size)):
        i, k = np.uintp(head[e]) * d, np.uintp(tail[e]) * d
        if e + np.uintp(AHEAD) < np.uintp(head.size):
            soon = tail[e + np.uintp(AHEAD)] * len(dims)
            prefetch(v, soon)
            prefetch(out, soon)
        for a in range(d):
            at_head[a], at_tail[a] = out[i + a], out[k + a]
        for b in range(d):
            for a in range(d):
                at_head[a] += values[(e * d + b) * d + a] * v[k + b]
                at_tail[a] += values[(e * d + b) * d + a] * v[i + b]
        for a in range(d):
            out[i + a] = at_head[a]
        for a in range(d):
            out[k + a] = at_tail[a]


@formula
def plane_of(d: int, a: int, b: int) -> int:
    """The row that holds entry (a, b) of the blocks of a table."""
    return min(a, b) * (2 * d - min(a, b) - 1) // 2 + max(a, b)


@vectorised
def multiply_table(
    dims: Dims, blocks: Array, start: int, rows: int, nodes: Array, v: Array, out: Array
) -> None:
    """The same for a tile of links, and for any `nodes`. All start at the tile's first row."""
    d, count = len(dims), v.size // len(dims)
    here, there, force, push = vector(dims), vector(dims), vector(dims), vector(dims)
    for i in range(rows):
        for a in range(d):
            here[a], force[a] = v[i * d + a], 0.0
        for j in range(count - i - 1):
            for a in range(d):
                there[a], push[a] = v[np.uintp((i + 1 + j) * d + a)], 0.0
            for a in range(d):
                for b in range(d):
                    entry = blocks[np.uintp(plane_of(d, a, b)), np.uintp(start + j)]
                    force[a] += entry * there[b]
                    push[a] += entry * here[b]
            for a in range(d):
                out[np.uintp((i + 1 + j) * d + a)] -= push[a]
        for a in range(d):
            out[i * d + a] -= force[a]
            for b in range(d if len(nodes) else 0):
                out[i * d + a] += nodes[i, 2 + a, b] * here[b]
        start += count - i - 1


@kernel
def _invert(block: Array, shift: float) -> bool:
    """Gauss-Jordan in place, after adding `shift` to the diagonal; false if it is not definite."""
    d = len(block)
    for a in range(d):
        block[a, a] += shift
    for a in range(d):
        if not block[a, a] > 0:
            return False
        inverse, block[a, a] = 1 / block[a, a], 1.0
        for b in range(d):
            block[a, b] *= inverse
        for c in range(d):
            if c != a:
                factor, block[c, a] = block[c, a], 0.0
                for b in range(d):
                    block[c, b] -= factor * block[a, b]
    return True


@kernel
def invert_anisotropy(nodes: Array, inverses: Array) -> None:
    """Fill `inverses` with ``B⁻¹ - I / trace B`` for each diagonal block B, which is ⪰ 0."""
    d = nodes.shape[2]
    for i in range(len(nodes)):
        block, trace = inverses[i], 0.0
        for a in range(d):
            trace += nodes[i, 2 + a, a]
            for b in range(d):
                block[a, b] = nodes[i, 2 + a, b]
        definite = _invert(block, 16 * EPS * trace)
        for a in range(d):
            for b in range(d):
                block[a, b] = block[a, b] - (a == b) / trace if definite else 0.0


@kernel
def find_clusters(
    blocks: Array, partners: Indices, nodes: Array, members: Indices, spans: Indices
) -> int:
    """Single linkage on each facility's stiffest link to a later one; returns the cluster count.

    Every cluster is a run of `members`, and its row of `spans` receives its start and its size.
    """
    n, d = len(nodes), nodes.shape[2]
    keys, rows, softest = np.empty(n), np.empty(n, np.intp), np.empty(n)
    leader, first, last = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(n, np.intp)
    following, size, least = np.empty(n, np.intp), np.empty(n, np.intp), np.inf
    for i in range(n):
        own = keys[i] = 0.0
        for a in range(d):
            own += nodes[i, 2 + a, a]
            if i < n - 1:
                keys[i] += blocks[plane_of(d, a, a), i * (2 * n - i - 1) // 2 + partners[i] - 1]
        leader[i] = first[i] = last[i] = rows[i] = i
        following[i], size[i], least = -1, 1, min(least, own)
    sort_by(keys, rows, n - 1)
    count = 0
    for turn in range(n - 2, -2, -1):  # the last turn only looks at the whole
        i = rows[max(turn, 0)]
        k, stiffness = i + partners[i], keys[turn] if turn >= 0 else 0.0
        while leader[i] != i:
            leader[i] = leader[leader[i]]
            i = leader[i]
        while leader[k] != k:
            leader[k] = leader[leader[k]]
            k = leader[k]
        for side in range(1 + (turn >= 0)):
            root = k if side else i
            if size[root] > 1 and softest[root] > max(
                GAP * stiffness, MATTERS * least / size[root]
            ):
                spans[count, 0], spans[count, 1] = first[root], size[root]
                count += 1
        if turn >= 0:
            following[last[k]], last[k] = first[i], last[i]
            leader[i], size[k], softest[k] = k, size[k] + size[i], stiffness
    node = first[k]
    for place in range(n):
        members[place], rows[node] = node, place
        node = following[node]
    for cluster in range(count):
        spans[cluster, 0] = rows[spans[cluster, 0]]
    return count


@vectorised
def invert_blocks(
    blocks: Array, nodes: Array, members: Indices, spans: Indices, inverses: Array
) -> None:
    """Fill `inverses` for each facility, and then for each cluster moving as one.

    A cluster that its own links hardly hold together needs no correction, and gets 0.
    """
    n, d = len(nodes), nodes.shape[2]
    keys, inside = np.empty(n), np.empty(n, np.intp)
    for k in range(n + len(spans)):
        size, trace, block = 1 if k < n else spans[k - n, 1], 0.0, inverses[k]
        for j in range(size):
            keys[j] = inside[j] = k if k < n else members[spans[k - n, 0] + j]
        if size > 1:
            sort_by(keys, inside, size)
        held = 0.0
        for a in range(d):
            for b in range(a, d):
                whole, inner, plane = 0.0, 0.0, plane_of(d, a, b)
                for j in range(size):
                    i = inside[j]
                    whole += nodes[i, 2 + a, b]
                    row = i * (2 * n - i - 3) // 2 - 1
                    for other in range(j + 1, size):
                        inner += blocks[plane, np.uintp(row + inside[np.uintp(other)])]
                block[a, b] = block[b, a] = whole - 2 * inner
                if a == b:
                    trace, held = trace + whole, held + block[a, a]
        if (k >= n and held > trace / 2) or not _invert(block, 16 * EPS * trace):
            for a in range(d):
                for b in range(d):
                    block[a, b] = 0.0


@vectorised
def precondition(
    dims: Dims, members: Indices, spans: Indices, inverses: Array, rhs: Array
) -> Array:
    """The sum of the exact responses to `rhs` of each facility and each cluster on its own."""
    d, n, z = len(dims), members.size, np.empty(rhs.size)
    force, move = vector(dims), vector(dims)
    for i in range(n):
        for a in range(d):
            total = 0.0
            for b in range(d):
                total += inverses[i, a, b] * rhs[np.uintp(i * d + b)]
            z[np.uintp(i * d + a)] = total
    for k in range(len(spans)):
        run = range(np.uintp(spans[k, 0]), np.uintp(spans[k, 0] + spans[k, 1]))
        for a in range(d):
            force[a] = move[a] = 0.0
        for at in run:
            for a in range(d):
                force[a] += rhs[np.uintp(members[at] * d + a)]
        for a in range(d):
            for b in range(d):
                move[a] += inverses[n + k, a, b] * force[b]
        for at in run:
            for a in range(d):
                z[np.uintp(members[at] * d + a)] += move[a]
    return z
