"""The Newton equations of `smoothed_small`, solved without leaving the kernel.

`nodes` and `blocks` are as in `link_blocks`.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import vectorised
from .link_blocks import multiply_table, plane_of, precondition

# Relative to the diagonal: the first regularisation, and its growth when a pivot fails.
LEAST_REGULARISATION, GROWTH = 2.0**-50, 1e3


@vectorised
def factor_dense(blocks: Array, nodes: Array, lower: Array) -> bool:
    """Cholesky with inverted pivots, regularised until it succeeds; false if it never does."""
    n, d, regularisation, row = len(nodes), nodes.shape[2], LEAST_REGULARISATION, 0
    while row < len(lower) and regularisation < 1:
        k, b = row // d, row % d
        for i in range(k + 1):
            for a in range(d if i < k else b + 1):
                column = i * d + a
                entry = (
                    nodes[i, 2 + a, b]
                    if i == k
                    else -blocks[plane_of(d, a, b), i * (2 * n - i - 3) // 2 + k - 1]
                )
                if column == row:  # a variable that nothing touches stays where it is
                    entry = entry * (1 + regularisation) if entry else 1.0
                for earlier in range(column):
                    entry -= lower[row, earlier] * lower[column, earlier]
                lower[row, column] = (
                    entry * lower[column, column] if column < row else 1 / np.sqrt(entry)
                )
        if 0 < lower[row, row] < np.inf:
            row += 1
        else:
            row, regularisation = 0, regularisation * GROWTH
    return row == len(lower)


@vectorised
def solve_dense_factor(lower: Array, rhs: Array, step: Array) -> None:
    """Fill `step` with the solution, and clear `rhs`, which is then its residual."""
    for row in range(len(lower)):
        entry, rhs[row] = rhs[row], 0.0
        for k in range(row):
            entry -= lower[row, k] * step[k]
        step[row] = entry * lower[row, row]
    for row in range(len(lower) - 1, -1, -1):
        step[row] *= lower[row, row]
        for k in range(row):
            step[k] -= lower[row, k] * step[row]


@vectorised
def solve_clustered(
    dims: Dims,
    blocks: Array,
    nodes: Array,
    members: Indices,
    spans: Indices,
    inverses: Array,
    rhs: Array,
    step: Array,
    energy: float,
    limits: Array,
) -> bool:
    """`_linalg.krylov.inexact_cg`, which leaves its residual in `rhs`; false if it is too slow.

    `limits` are the finest and the roughest relative error, and the most steps.
    """
    direction, product, left, target = np.empty(rhs.size), np.empty(rhs.size), 1.0, 0.0
    for k in range(rhs.size):
        step[k] = direction[k] = 0.0
    for count in range(int(limits[2])):
        smoothed, previous, left = precondition(dims, members, spans, inverses, rhs), left, 0.0
        for k in range(rhs.size):
            left += rhs[k] * smoothed[k]
        if not count:
            target = min(max(energy, limits[0] ** 2 * left), limits[1] ** 2 * left)
        if left <= target:
            return True
        for k in range(rhs.size):
            direction[k], product[k] = smoothed[k] + left / previous * direction[k], 0.0
        multiply_table(dims, blocks, int(np.intp(0)), len(nodes), nodes, direction, product)
        curvature = 0.0
        for k in range(rhs.size):
            curvature += direction[k] * product[k]
        for k in range(rhs.size):
            step[k] += left / curvature * direction[k]
            rhs[k] -= left / curvature * product[k]
    return False
