"""Spanning forests of edges ``x[head] - x[tail]``. Node `count` is the ground, fixed at 0.

A forest is a table with a row for each of its edges, parents before children, and the columns
(child, parent, edge, sign). The sign is 1 if the child is the edge's head, and else -1.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices, Mask
from .jit import inlined, kernel


@inlined
def _find(leader: Indices, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def grow(head: Indices, tail: Indices, count: int) -> tuple[Indices, Indices, int]:
    """Kruskal's forest, which prefers early edges; each node's tree; and the number of free trees.

    The tree that holds the ground is numbered last.
    """
    leader, first = np.empty(count + 1, np.intp), np.empty(count + 1, np.intp)
    label, following = np.empty(count + 1, np.intp), np.empty(2 * head.size, np.intp)
    for node in range(count + 1):
        leader[node], first[node], label[node] = node, -1, -1
    edges = 0
    for e in range(head.size):
        i, k = _find(leader, head[e]), _find(leader, tail[e])
        if i != k:
            leader[min(i, k)] = max(i, k)
            following[2 * e], first[head[e]] = first[head[e]], 2 * e
            following[2 * e + 1], first[tail[e]] = first[tail[e]], 2 * e + 1
            edges += 1
    table, trees, filled = np.empty((edges, 4), np.intp), 0, 0
    for root in range(count + 1):
        if leader[root] != root:
            continue
        node, visited, label[root] = root, filled, trees
        while True:
            end = first[node]
            while end >= 0:
                child = head[end // 2] if end % 2 else tail[end // 2]
                if label[child] < 0:
                    label[child] = trees
                    table[filled, 0], table[filled, 1] = child, node
                    table[filled, 2], table[filled, 3] = end // 2, 2 * (end % 2) - 1
                    filled += 1
                end = following[end]
            if visited == filled:
                break
            node = table[visited, 0]
            visited += 1
        trees += 1
    return table, label, trees - 1


@kernel
def place(table: Indices, label: Indices, d: int, gaps: Array, x: Array) -> Array:
    """The point nearest `x` at which row ``k`` of the forest has the difference ``gaps[k]``.

    Nodes joined by gaps of 0 come out equal bit for bit, and so does a gap from the ground.
    """
    count, free = label.size - 1, label[label.size - 1]
    offsets, placed = np.zeros((count + 1) * d), np.empty(count * d)
    for k in range(table.shape[0]):
        for a in range(d):
            offsets[table[k, 0] * d + a] = (
                offsets[table[k, 1] * d + a] + table[k, 3] * gaps[k * d + a]
            )
    # The mean is taken about one member, so a tree that is in place does not move at all.
    base, drift, members = np.zeros((free + 1) * d), np.zeros((free + 1) * d), np.zeros(free + 1)
    for node in range(count):
        tree = label[node]
        for a in range(d if tree < free else 0):
            wish = x[node * d + a] - offsets[node * d + a]
            if members[tree] == 0:
                base[tree * d + a] = wish
            drift[tree * d + a] += wish - base[tree * d + a]
        members[tree] += 1
    for node in range(count):
        for a in range(d):
            at = label[node] * d + a
            placed[node * d + a] = (
                base[at] + drift[at] / members[label[node]] + offsets[node * d + a]
            )
    return placed


@kernel
def peel(table: Indices, d: int, net: Array) -> Array:
    """The forces on the rows of the forest that carry `net` to the roots, leaves first."""
    carried, forces = np.zeros(net.size + d), np.empty(table.shape[0] * d)
    for k in range(table.shape[0] - 1, -1, -1):
        for a in range(d):
            load = carried[table[k, 0] * d + a] + net[table[k, 0] * d + a]
            carried[table[k, 1] * d + a] += load
            forces[k * d + a] = -table[k, 3] * load
    return forces


@kernel
def contract(head: Indices, tail: Indices, label: Indices, moves: Mask) -> tuple[Indices, ...]:
    """The edges that join different trees, with the trees at their ends. Fills `moves`."""
    count = 0
    for e in range(head.size):
        moves[e] = label[np.uintp(head[e])] != label[np.uintp(tail[e])]
        count += moves[e]
    kept, heads, tails = (
        np.empty(count, np.intp),
        np.empty(count, np.intp),
        np.empty(count, np.intp),
    )
    at = 0
    for e in range(head.size):
        if moves[e]:
            i, k = label[np.uintp(head[e])], label[np.uintp(tail[e])]
            # AᵀHA does not depend on an edge's direction, and this one keeps the ground a tail.
            kept[at], heads[at], tails[at] = e, min(i, k), max(i, k)
            at += 1
    return kept, heads, tails


@kernel
def merge_columns(
    indptr: Indices, indices: Indices, data: Array, columns: Indices, size: int
) -> tuple[Indices, Indices, Array]:
    """The CSR matrix with column ``j`` added into ``columns[j]``, or dropped if past `size`."""
    pointers, places = np.zeros(indptr.size, np.intp), np.full(size, -1, np.intp)
    merged, values = np.empty(indices.size, np.intp), np.zeros(indices.size)
    at = 0
    for row in range(indptr.size - 1):
        for k in range(indptr[row], indptr[row + 1]):
            column = columns[indices[k]]
            if column < size:
                if places[column] < pointers[row]:
                    places[column], merged[at] = at, column
                    at += 1
                values[places[column]] += data[k]
        pointers[row + 1] = at
    return pointers, merged[:at], values[:at]
