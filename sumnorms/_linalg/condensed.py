"""CHOLMOD without its overheads on the matrices of graphs and grids.

Its supernodal method makes several library calls for each supernode, and most supernodes of such
a matrix are tiny. So these, the bottom of the elimination tree, are eliminated by a kernel of our
own, and CHOLMOD factors the dense top that remains. It gets that already in its own ordering,
which saves it two transposes in each factorisation.
"""

from __future__ import annotations

import numpy as np

from .._kernels import condense
from .._kernels.symmetric import compress
from .._types import Array, Indices
from .backends import Backend
from .cholmod import Cholmod
from .ldl import Definite

# Beyond fronts of this size, BLAS is faster than the kernel.
LARGEST_FRONT = 128
# With no front larger than this, CHOLMOD's simplicial method has no overhead to save.
THIN = 32
# CHOLMOD cannot be interrupted. It takes about half a second for so many multiplications.
LONGEST_CALL = 1e10


def _top(indptr: Indices, indices: Indices, mode: str) -> Backend:
    """For a matrix that is already in order. A simplicial factor is known to be thin."""
    size = indptr.size - 1
    if mode != "simplicial" and size**3 / 6 > LONGEST_CALL:
        sliced = Definite(indptr, indices, np.arange(size))
        if sliced.elimination.work > LONGEST_CALL:
            return sliced
    return Cholmod(indptr, indices, "natural", mode)


class Condensed:
    """A `Backend` for a CSC lower triangle."""

    def __init__(self, indptr: Indices, indices: Indices) -> None:
        size = indptr.size - 1
        self.order = Cholmod(indptr, indices, mode="simplicial").order
        rank = np.empty(size, np.intp)
        rank[self.order] = np.arange(size)
        rows, columns = rank[indices], np.repeat(rank, np.diff(indptr))
        self.indptr, indices, slots = compress(
            np.maximum(rows, columns), np.minimum(rows, columns), size
        )
        self.source = np.empty_like(slots)
        self.source[slots] = np.arange(slots.size)
        self.fronts: Indices | None = None
        fronts, count = np.empty((3, size + 1), np.intp), -1
        for room in (4 * indices.size, LARGEST_FRONT * size):
            if count < 0:
                top, rows = np.arange(size) == size - 1, np.empty(room, np.intp)
                count = condense.find_fronts(self.indptr, indices, LARGEST_FRONT, top, rows, fronts)
        sizes = np.diff(fronts[0, : count + 1])
        if count <= 0 or (sizes.max() <= THIN and np.count_nonzero(top) == 1):
            self.top = _top(self.indptr, indices, "auto" if count <= 0 else "simplicial")
            return
        self.fronts, self.rows = fronts[:, : count + 1].copy(), rows[: fronts[0, count]].copy()
        self._plan(indices, top, int(sizes @ fronts[1, :count]))

    def _plan(self, indices: Indices, top: np.ndarray, panel_size: int) -> None:
        assert self.fronts is not None
        self.places, self.local = np.empty(indices.size, np.intp), np.empty(self.rows.size, np.intp)
        added = condense.place_fronts(
            self.indptr, indices, top, self.rows, self.fronts, self.places, self.local
        )
        self.upper, rank = np.flatnonzero(top), np.cumsum(top) - 1
        columns = np.repeat(np.arange(top.size), np.diff(self.indptr))
        self.own = np.flatnonzero(top[columns])
        rows, columns = (
            rank[np.concatenate([a[self.own], b])]
            for a, b in zip((indices, columns), added, strict=True)
        )
        indptr, indices, slots = compress(rows, columns, self.upper.size)
        self.own_slots, self.slots = slots[: self.own.size], slots[self.own.size :]
        self.top = _top(indptr, indices, "supernodal")
        self.schur, self.panels = np.empty(indices.size), np.empty(panel_size)
        self.front, self.stack = (
            np.empty(LARGEST_FRONT**2),
            np.empty(condense.stack_height(self.fronts)),
        )

    def factor(self, values: Array) -> bool:
        """See `Backend`."""
        values = values.take(self.source)
        if self.fronts is not None:
            self.schur.fill(0.0)
            self.schur[self.own_slots] = values[self.own]
            if not condense.eliminate(
                self.indptr, values, self.rows, self.fronts, self.places, self.local,
                self.front, self.stack, self.panels, self.schur, self.slots,
            ):  # fmt: skip
                return False
            values = self.schur
        return self.top.factor(values)

    def solve(self, rhs: Array) -> Array:
        """See `Backend`."""
        x = rhs.take(self.order)
        if self.fronts is None:
            x = self.top.solve(x)
        else:
            condense.substitute(self.rows, self.fronts, self.panels, x, self.front, True)
            x[self.upper] = self.top.solve(x[self.upper])
            condense.substitute(self.rows, self.fronts, self.panels, x, self.front, False)
        solution = np.empty_like(x)
        solution[self.order] = x
        return solution
