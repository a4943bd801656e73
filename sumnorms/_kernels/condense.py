"""Multifrontal Cholesky for the thin bottom of an elimination tree.

The matrix is a CSC lower triangle in a postorder of its tree. Front ``f`` is the dense matrix on
``rows[pointers[f]:pointers[f + 1]]``, whose first ``pivots[f]`` are eliminated in it. What remains
of it waits on a stack for its parent, or, if it has none here, goes to the Schur complement.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices, Mask
from .jit import kernel, vectorised

# A column joins its child's front if that adds no more zeros than this.
SPARE_ZEROS = 24


@kernel
def find_fronts(
    indptr: Indices, indices: Indices, largest: int, top: Mask, rows: Indices, fronts: Indices
) -> int:
    """Fill `top` with the columns left over, and return the number of fronts, or -1 if `rows`
    is too short or the order is no postorder.

    The rows of `fronts` receive the pointers, the pivots, and the parents (-1 for none).
    """
    pointers, pivots, parents = fronts[0], fronts[1], fronts[2]
    seen, found, stack = (
        np.full(top.size, -1),
        np.empty(top.size, np.intp),
        np.empty(top.size, np.intp),
    )
    count = depth = pointers[0] = 0
    for j in range(top.size):
        size, below = 0, depth
        for k in range(indptr[j], indptr[j + 1]):
            seen[indices[k]], found[size] = j, indices[k]
            size += 1
        while below and rows[pointers[stack[below - 1]] + pivots[stack[below - 1]]] == j:
            below -= 1
            for k in range(
                pointers[stack[below]] + pivots[stack[below]], pointers[stack[below] + 1]
            ):
                if seen[rows[k]] != j:
                    seen[rows[k]], found[size] = j, rows[k]
                    size += 1
        children, depth = depth, below
        if top[j] or size > largest:
            for k in range(size):
                top[found[k]] = True
            continue
        front, kept = count, 0
        if children > below and stack[children - 1] == count - 1:
            kept = pivots[count - 1]
            zeros = kept * (size + kept - (pointers[count] - pointers[count - 1]))
            if zeros <= SPARE_ZEROS and size + kept <= largest:
                front, children = count - 1, children - 1
            else:
                kept = 0
        start = pointers[front] + kept
        if start + size > rows.size:
            return -1
        for k in range(size):  # an insertion sort: the list is short, and made of sorted runs
            at = start + k
            while at > start and rows[at - 1] > found[k]:
                rows[at] = rows[at - 1]
                at -= 1
            rows[at] = found[k]
        count, pointers[front + 1], pivots[front], parents[front] = (
            front + 1,
            start + size,
            kept + 1,
            -1,
        )
        for k in range(below, children):
            parents[stack[k]] = front
        if size > 1:
            stack[depth] = front
            depth += 1
    return count if depth == 0 else -1


@kernel
def place_fronts(
    indptr: Indices,
    indices: Indices,
    top: Mask,
    rows: Indices,
    fronts: Indices,
    places: Indices,
    local: Indices,
) -> tuple[Indices, Indices]:
    """Fill `places` with each entry's row in its front, and `local` with each waiting row's in its
    parent's. Return the rows and columns of what the roots add to the Schur complement."""
    pointers, pivots, parents = fronts[0], fronts[1], fronts[2]
    where, size = np.empty(top.size, np.intp), 0
    for f in range(pointers.size - 1):
        first, rest, last = pointers[f], pointers[f] + pivots[f], pointers[f + 1]
        for k in range(first, last):
            where[rows[k]] = k - first
        for k in range(indptr[rows[first]], indptr[rows[rest - 1] + 1]):
            places[k] = where[indices[k]]
        if parents[f] < 0:
            size += (last - rest) * (last - rest + 1) // 2
        else:
            at = pointers[parents[f]]
            for k in range(rest, last):
                while rows[at] != rows[k]:
                    at += 1
                local[k] = at - pointers[parents[f]]
    entry_rows, entry_columns, at = np.empty(size, np.intp), np.empty(size, np.intp), 0
    for f in range(pointers.size - 1):
        if parents[f] < 0:
            for a in range(pointers[f] + pivots[f], pointers[f + 1]):
                for b in range(a, pointers[f + 1]):
                    entry_rows[at], entry_columns[at] = rows[b], rows[a]
                    at += 1
    return entry_rows, entry_columns


@vectorised
def eliminate(
    indptr: Indices,
    values: Array,
    rows: Indices,
    fronts: Indices,
    places: Indices,
    local: Indices,
    front: Array,
    stack: Array,
    panels: Array,
    schur: Array,
    slots: Indices,
) -> bool:
    """Fill `panels` with each front's columns of L, whose pivots are stored inverted, and add to
    ``schur[slots]``. False if a pivot is not positive."""
    pointers, pivots, parents = fronts[0], fronts[1], fronts[2]
    waiting, depth = np.empty(pointers.size, np.intp), 0
    zero, one, four = np.uintp(0), np.uintp(1), np.uintp(4)
    height = panel = slot = zero
    for f in range(pointers.size - 1):
        m, count = np.uintp(pointers[f + 1] - pointers[f]), np.uintp(pivots[f])
        for k in range(m * m):
            front[k] = 0.0
        for c in range(count):
            column = rows[pointers[f]] + np.intp(c)
            for k in range(np.uintp(indptr[column]), np.uintp(indptr[column + 1])):
                front[c * m + np.uintp(places[k])] = values[k]
        while depth and parents[waiting[depth - 1]] == f:
            depth -= 1
            child = waiting[depth]
            first, last = np.uintp(pointers[child] + pivots[child]), np.uintp(pointers[child + 1])
            height -= (last - first) * (last - first + one) >> one
            at = height
            for a in range(first, last):
                base = np.uintp(local[a]) * m
                for b in range(a, last):
                    front[base + np.uintp(local[b])] += stack[at]
                    at += one
        for c in range(m):
            base, done, k = c * m, min(c, count), zero
            while k + four <= done:
                p0 = panel + k * m
                p1, p2, p3 = p0 + m, p0 + m + m, p0 + m + m + m
                l0, l1, l2, l3 = panels[p0 + c], panels[p1 + c], panels[p2 + c], panels[p3 + c]
                for r in range(c, m):
                    front[base + r] -= (
                        l0 * panels[p0 + r]
                        + l1 * panels[p1 + r]
                        + l2 * panels[p2 + r]
                        + l3 * panels[p3 + r]
                    )
                k += four
            while k < done:
                p0 = panel + k * m
                l0 = panels[p0 + c]
                for r in range(c, m):
                    front[base + r] -= l0 * panels[p0 + r]
                k += one
            if c < count:
                if not front[base + c] > 0:
                    return False
                inverse = 1 / np.sqrt(front[base + c])
                for r in range(c + one, m):
                    panels[panel + base + r] = front[base + r] * inverse
                panels[panel + base + c] = inverse
            elif parents[f] < 0:
                for r in range(c, m):
                    schur[np.uintp(slots[slot + r - c])] += front[base + r]
                slot += m - c
            else:
                for r in range(c, m):
                    stack[height + r - c] = front[base + r]
                height += m - c
        panel += count * m
        if parents[f] >= 0:
            waiting[depth] = f
            depth += 1
    return True


@kernel
def stack_height(fronts: Indices) -> int:
    """The most numbers that wait on the stack of `eliminate`."""
    pointers, pivots, parents = fronts[0], fronts[1], fronts[2]
    released, height, most = np.zeros(pointers.size, np.intp), 0, 0
    for f in range(pointers.size - 1):
        height -= released[f]
        if parents[f] >= 0:
            rest = pointers[f + 1] - pointers[f] - pivots[f]
            released[parents[f]] += rest * (rest + 1) // 2
            height += rest * (rest + 1) // 2
            most = max(most, height)
    return most


@vectorised
def substitute(
    rows: Indices, fronts: Indices, panels: Array, x: Array, work: Array, forward: bool
) -> None:
    """Solve in place with the bottom's columns of L, or backwards with their transposes."""
    pointers, pivots, one = fronts[0], fronts[1], np.uintp(1)
    panel = np.uintp(0 if forward else panels.size)
    for turn in range(pointers.size - 1):
        f = turn if forward else pointers.size - 2 - turn
        first, m, count = (
            np.uintp(pointers[f]),
            np.uintp(pointers[f + 1] - pointers[f]),
            np.uintp(pivots[f]),
        )
        for r in range(m):
            work[r] = x[np.uintp(rows[first + r])]
        if forward:
            for c in range(count):
                value = work[c] = work[c] * panels[panel + c]
                for r in range(c + one, m):
                    work[r] -= value * panels[panel + r]
                panel += m
        else:
            for back in range(count):
                c, total = count - one - back, 0.0
                panel -= m
                for r in range(c + one, m):
                    total += work[r] * panels[panel + r]
                work[c] = (work[c] - total) * panels[panel + c]
        for r in range(m if forward else count):
            x[np.uintp(rows[first + r])] = work[r]
