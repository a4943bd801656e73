"""Sparse LDLᵀ of a quasi-definite matrix, in doubles or in twice their precision.

Such a matrix has a factor in any order of pivots, and the sign of each pivot is known beforehand
(Vanderbei, "Symmetric Quasidefinite Matrices"). CHOLMOD and QDLDL could find it too, but neither
repairs a pivot that rounding has spoilt, uses BLAS for it, or offers more than 16 digits.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy.sparse as sp

from .._kernels import ldl, supernodes
from .._kernels.symmetric import compress
from .._runtime.cached import cached_property
from .._runtime.deadline import current_deadline
from .._types import Array, Indices
from .ordering import Elimination

# Multiplications between two looks at the deadline, or chances of Ctrl-C: a fraction of a second.
SLICE = 2e8
# Peak bytes for an entry of a double-double factor, with its padding, its row and its targets.
ENTRY_BYTES = 48


class LDL:
    """For a matrix that is given by the distinct entries (`rows`, `columns`) of one triangle."""

    def __init__(self, rows: Indices, columns: Indices, elimination: Elimination) -> None:
        self.order, counts, parent, thin = elimination
        size = self.order.size
        self.rank = np.empty(size, np.intp)
        self.rank[self.order] = np.arange(size)
        rows, columns = self.rank[rows], self.rank[columns]
        indptr, indices, slots = compress(
            np.maximum(rows, columns), np.minimum(rows, columns), size
        )
        first = supernodes.partition(counts, parent, thin)
        widths = np.diff(first)
        owner = np.repeat(np.arange(widths.size), widths)
        found = np.empty(_most_rows(first, counts, parent), np.intp)
        pointers = supernodes.find_rows(indptr, indices, first, owner, found)
        found = found[: pointers[-1]]
        lists = sp.csr_array((np.ones(found.size, bool), found, pointers), (widths.size, size))
        lists.sort_indices()
        self.rows, heights = np.asarray(lists.indices, np.intp), np.diff(pointers)
        offsets = np.r_[0, np.cumsum(widths * heights)]
        self.structure = first, pointers, self.rows, offsets, owner
        self.places = supernodes.place_entries(indptr, indices, *self.structure[:-1])[slots]
        within, height = np.arange(size) - first[owner], heights[owner]
        self.columns = np.column_stack(
            [offsets[owner] + within * (height + 1), pointers[owner] + within, height - within]
        )
        self.targets = np.empty(heights[:thin] @ (heights[:thin] - 1) // 2, np.intp)
        supernodes.find_targets(self.columns, self.rows, thin, self.targets)
        self.thin = pointers[: thin + 1], self.rows, self.targets
        # A supernode takes an update from each column that has an entry in its rows.
        taken = np.repeat((widths * heights / 2)[thin:], heights[thin:])
        work = np.cumsum(np.bincount(owner[self.rows[pointers[thin] :]], taken)) // SLICE
        self.slices = sorted({thin, *(np.flatnonzero(np.diff(work)) + 1).tolist(), widths.size})
        self.high, self.low = np.empty(offsets[-1]), np.empty(0)

    @property
    def precise(self) -> bool:
        """Whether the arithmetic is double-double."""
        return self.low.size > 0

    def make_precise(self) -> None:
        """Use double-double arithmetic from the next factorisation on."""
        self.low = np.empty(self.high.size)

    def factor(self, values: Array, floors: Array) -> int:
        """Factor, and count the pivots that had to be changed to the sign and size of `floors`."""
        self.high.fill(0.0)
        self.low.fill(0.0)
        self.high[self.places] = values
        size, floors = self.order.size, floors[self.order]
        room = (4 * (len(self.slices) > 1), size)
        scratch = np.zeros(room, np.intp), np.zeros((room[0] + 1, size))
        repaired = ldl.factor_thin(*self.thin, floors, self.high, self.low, scratch[1][0])
        for start, stop in itertools.pairwise(self.slices):
            if start > self.slices[0]:
                current_deadline().check()
            repaired += ldl.factor(
                start, stop, *self.structure, floors, self.high, self.low, *scratch
            )
        return repaired

    def solve(self, rhs: Array) -> Array:
        """Solve with the last factor, which is in doubles."""
        x = rhs.take(self.order)
        ldl.solve(self.columns, self.rows, self.high, self.low, x, x)
        return x.take(self.rank)

    def solve_precisely(self, rhs: Array, rhs_low: Array) -> tuple[Array, Array]:
        """Solve with the last factor, which is in double-double like the two sides."""
        x, x_low = rhs.take(self.order), rhs_low.take(self.order)
        ldl.solve(self.columns, self.rows, self.high, self.low, x, x_low)
        return x.take(self.rank), x_low.take(self.rank)

    def half_solve(self, matrix: Array) -> Array:
        """Some Z with ``ZᵀZ = matrixᵀ K⁻¹ matrix``, where K is definite and factored in doubles."""
        solved = matrix.take(self.order, axis=0)
        ldl.half_solve(self.columns, self.rows, self.high, solved)
        return solved


class Definite:
    """`LDL` as a `Backend`, for a CSC lower triangle. It can be interrupted, unlike the others."""

    def __init__(self, indptr: Indices, indices: Indices, order: Indices) -> None:
        size = indptr.size - 1
        self.entries = indices, np.repeat(np.arange(size), np.diff(indptr))
        half = sp.csr_array((np.ones(indices.size, bool), self.entries), (size, size))
        self.elimination = Elimination.of(half + half.T, order)
        self.order = self.elimination.order

    @cached_property
    def ldl(self) -> LDL:
        """The factor, which is allocated on first use."""
        return LDL(*self.entries, self.elimination)

    def factor(self, values: Array) -> bool:
        """See `Backend`."""
        return not self.ldl.factor(values, np.full(self.ldl.order.size, np.finfo(float).tiny))

    def solve(self, rhs: Array) -> Array:
        """See `Backend`."""
        return self.ldl.solve(rhs)


def _most_rows(first: Indices, counts: Indices, parent: Indices) -> int:
    """A bound on the rows of all supernodes. Each has no more than its columns have together, and
    below those columns it has only rows of their common ancestor."""
    of_parent = np.diff(first) + np.r_[counts, 0][parent[first[1:] - 1]]
    return int(np.minimum(of_parent, np.add.reduceat(counts, first[:-1])).sum())
