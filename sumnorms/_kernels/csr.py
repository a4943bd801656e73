"""Products with a CSR matrix, and the assembly of AᵀHA from its blocks of rows.

The columns that a block touches are its support. AᵀHA is a sum of cliques, one on each support.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices, Mask
from .jit import kernel


@kernel
def multiply(indptr: Indices, indices: Indices, data: Array, x: Array) -> Array:
    """``A @ x``."""
    product = np.empty(indptr.size - 1)
    for row in range(product.size):
        total = 0.0
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            total += data[k] * x[np.uintp(indices[k])]
        product[row] = total
    return product


@kernel
def multiply_transposed(
    indptr: Indices, indices: Indices, data: Array, y: Array, size: int
) -> Array:
    """``A.T @ y``."""
    product = np.zeros(size)
    for row in range(indptr.size - 1):
        for k in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            product[np.uintp(indices[k])] += data[k] * y[row]
    return product


@kernel
def equilibrate(
    starts: Indices, indptr: Indices, indices: Indices, data: Array, blocks: Array, columns: Array
) -> None:
    """Divide each block, then each column, by the power of two at or below its largest entry.

    `data` is scaled in place. The divisors go to `blocks` and `columns`; an empty one gets 1.
    """
    exponent = 0x7FF0000000000000
    for column in range(columns.size):
        columns[column] = 0.0
    for i in range(blocks.size):
        entries = range(np.uintp(indptr[starts[i]]), np.uintp(indptr[starts[i + 1]]))
        largest = 0.0
        for k in entries:
            largest = max(largest, abs(data[k]))
        power = np.int64(np.float64(largest).view(np.int64) & exponent).view(np.float64)
        blocks[i] = power if power > 0 else 1.0
        inverse = 1 / blocks[i]
        for k in entries:
            data[k] *= inverse
            columns[np.uintp(indices[k])] = max(columns[np.uintp(indices[k])], abs(data[k]))
    uneven = False
    for column in range(columns.size):
        power = np.int64(np.float64(columns[column]).view(np.int64) & exponent).view(np.float64)
        columns[column] = power if power > 0 else 1.0
        uneven |= columns[column] != 1
    if uneven:
        for k in range(data.size):
            data[k] /= columns[indices[k]]


@kernel
def supports(starts: Indices, indptr: Indices, indices: Indices, size: int) -> tuple[Indices, ...]:
    """Each block's support (pointers and columns), and each entry's place in its support."""
    pointers = np.zeros(starts.size, np.intp)
    columns, places = np.empty(indices.size, np.intp), np.empty(indices.size, np.intp)
    seen = np.full(size, -1, np.intp)
    at = 0
    for i in range(starts.size - 1):
        for k in range(indptr[starts[i]], indptr[starts[i + 1]]):
            if seen[indices[k]] < pointers[i]:
                seen[indices[k]], columns[at] = at, indices[k]
                at += 1
            places[k] = seen[indices[k]] - pointers[i]
        pointers[i + 1] = at
    return pointers, columns[:at], places


@kernel
def clique_entries(pointers: Indices, support: Indices, skip: Mask) -> tuple[Indices, Indices]:
    """Rows and columns, in the lower triangle, of the cliques that are not skipped."""
    size = 0
    for i in range(skip.size):
        width = 0 if skip[i] else pointers[i + 1] - pointers[i]
        size += width * (width + 1) // 2
    rows, columns = np.empty(size, np.intp), np.empty(size, np.intp)
    at = 0
    for i in range(skip.size):
        if not skip[i]:
            for a in range(pointers[i], pointers[i + 1]):
                for b in range(pointers[i], a + 1):
                    rows[at], columns[at] = max(support[a], support[b]), min(support[a], support[b])
                    at += 1
    return rows, columns


@kernel
def assemble_cliques(
    starts: Indices,
    indptr: Indices,
    data: Array,
    pointers: Indices,
    support: Indices,
    places: Indices,
    skip: Mask,
    diagonal: Array,
    left: Array,
    right: Array,
    values: Array,
    slots: Indices,
    size: int,
) -> None:
    """Add AᵀHA to ``values[slots]``, or, given no slots, to a dense lower triangle by columns."""
    widest = 0
    for i in range(skip.size):
        widest = max(widest, 0 if skip[i] else pointers[i + 1] - pointers[i])
    p, q = np.zeros(widest), np.zeros(widest)
    one, base, dense = np.uintp(1), np.uintp(0), slots.size == 0
    for i in range(skip.size):
        if skip[i]:
            continue
        origin, width = np.uintp(pointers[i]), np.uintp(pointers[i + 1] - pointers[i])
        single = starts[i + 1] - starts[i] == 1
        for row in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            first = np.uintp(indptr[row])
            scale = diagonal[row] - left[row] * right[row] if single else diagonal[row]
            for k in range(first, np.uintp(indptr[row + one])):
                a = np.uintp(places[k])
                if not single:
                    p[a] += left[row] * data[k]
                    q[a] += right[row] * data[k]
                for other in range(first, k + one):
                    b = np.uintp(places[other])
                    if dense:
                        u, v = support[origin + a], support[origin + b]
                        slot = min(u, v) * size + max(u, v)
                    else:
                        slot = slots[base + (max(a, b) * (max(a, b) + one) >> one) + min(a, b)]
                    values[np.uintp(slot)] += scale * data[k] * data[other]
        if not single:
            at = base
            for a in range(width):
                for b in range(a + one):
                    if dense:
                        u, v = support[origin + a], support[origin + b]
                        slot = min(u, v) * size + max(u, v)
                    else:
                        slot = slots[at + b]
                    values[np.uintp(slot)] -= 0.5 * (p[a] * q[b] + p[b] * q[a])
                at += a + one
            for a in range(width):
                p[a] = q[a] = 0.0
        base += width * (width + one) >> one
