"""All limits as one system ``G x ≥ h`` whose first rows are equalities, as methods want them.

The multipliers z enter the balance of forces as ``Aᵀy - Gᵀz = 0``, with z ≥ 0 on the inequalities.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._checks import position
from .._runtime.deadline import NEVER, Deadline
from .._types import Array
from .farkas import farkas_combination
from .matrix import SparseMatrix

MOST_NAMED = 8
UNREACHABLE = 1e40


class Constraints:
    """Each row's largest entry lies in [1, 2). A two-sided limit gives two rows.

    Attributes
    ----------
    operator, h, equalities
        G, h, and the number of leading rows that hold with equality.
    is_bound
        Which rows come from `lower` and `upper`, the bounds, rather than from a matrix.
    """

    def __init__(
        self,
        bounds: Bounds | None,
        given: Sequence[LinearConstraint],
        shape: tuple[int, ...],
        scale: Array,
    ) -> None:
        """The user's x is ``scale * x``."""
        size = scale.size
        self.shape, self.counts = shape, [each.A.shape[0] for each in given]
        self.lower = np.full(size, -np.inf) if bounds is None else bounds.lb.ravel() / scale
        self.upper = np.full(size, np.inf) if bounds is None else bounds.ub.ravel() / scale
        low, high, self.divisor = self.lower, self.upper, scale
        every = np.arange(size + 1)
        indptr, indices, data = every, every[:-1], np.ones(size)
        if given:
            rows = sp.vstack([each.A for each in given], format="csr")
            rows.data = rows.data * scale[rows.indices]
            largest = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.empty(0)
            divisor = np.where(largest > 0, np.ldexp(0.5, np.frexp(largest)[1]), 1.0)
            data = np.r_[data, rows.data / np.repeat(divisor, np.diff(rows.indptr))]
            indptr, indices = np.r_[every[:-1], size + rows.indptr], np.r_[indices, rows.indices]
            low = np.r_[low, np.concatenate([each.lb for each in given]) / divisor]
            high = np.r_[high, np.concatenate([each.ub for each in given]) / divisor]
            self.divisor = np.r_[scale, divisor]
            # An empty row that holds says nothing; one that does not stays, to be named.
            idle = np.r_[np.zeros(size, bool), largest == 0] & (low <= 0) & (high >= 0)
            low[idle], high[idle] = -np.inf, np.inf
        fixed = low == high
        groups = [
            np.flatnonzero(m) for m in (fixed, (low > -np.inf) & ~fixed, (high < np.inf) & ~fixed)
        ]
        self.equalities = groups[0].size
        self.source = np.concatenate(groups)
        """Each row's place among the variables followed by the user's rows."""
        self.sign = np.repeat([1.0, 1.0, -1.0], [group.size for group in groups])
        self.h = np.concatenate([low[groups[0]], low[groups[1]], -high[groups[2]]])
        # No x gets this far, and a barrier's squares of such a slack stay finite.
        np.maximum(
            self.h,
            -UNREACHABLE * max(1.0, self.h.max(initial=0.0)),
            out=self.h,
            where=np.arange(self.h.size) >= self.equalities,
        )
        self.is_bound = self.source < size
        self._typical: tuple[Array, float] | None = None
        widths = np.diff(indptr)[self.source]
        pointers = np.concatenate([[0], np.cumsum(widths)])
        entries = np.repeat(indptr[self.source] - pointers[:-1], widths) + np.arange(pointers[-1])
        values = data[entries] * np.repeat(self.sign, widths)
        starts = np.arange(self.h.size + 1)
        self.matrix = SparseMatrix(pointers, indices[entries], values, size, starts)
        self.magnitudes = SparseMatrix(pointers, indices[entries], np.abs(values), size, starts)
        self.operator = self.matrix if self.is_bound.all() else self.matrix.fastest()

    def shifted(self, origin: Array) -> Constraints:
        """The same limits on ``x - origin``."""
        moved = copy.copy(self)
        moved.h, moved.lower, moved.upper = (
            -self.slack(origin),
            self.lower - origin,
            self.upper - origin,
        )
        return moved

    def slack(self, x: Array) -> Array:
        """``G x - h``."""
        return self.operator.apply(x) - self.h

    def excess(self, slack: Array) -> Array:
        """By how much each row fails."""
        excess = np.maximum(-slack, 0.0)
        excess[: self.equalities] = np.abs(slack[: self.equalities])
        return excess

    def sizes(self, x: Array) -> Array:
        """The size of the numbers that each row sums."""
        return np.asarray(self.magnitudes.apply(np.abs(x)) + np.abs(self.h))

    def violation(self, x: Array, excess: Array, length: float) -> float:
        """The largest excess relative to its row's size.

        A row whose numbers all tend to 0 is measured against a part of x or of `length`; but
        no more than of a typical limit, or a far variable would excuse a real contradiction.
        """
        if not excess.any():
            return 0.0
        floor = (
            0.1 * min(max(length, float(np.abs(x).max())), self._typical_limit())
            + np.finfo(float).tiny
        )
        return float(np.max(excess / (self.sizes(x) + floor)))

    def _typical_limit(self) -> float:
        if self._typical is None or self._typical[0] is not self.h:  # a copy may have another h
            limits = np.abs(self.h[self.h != 0])
            self._typical = self.h, float(np.median(limits)) if limits.size else np.inf
        return self._typical[1]

    def marginals(self, z: Array, unit: float) -> list[Array]:
        """The derivatives of the user's optimum by the limits of each of the user's constraints."""
        total = np.bincount(self.source, z * self.sign, self.divisor.size) * (unit / self.divisor)
        return np.split(total[self.lower.size :], np.cumsum(self.counts))[:-1]

    def conflict(self, deadline: Deadline = NEVER, ray: Array | None = None) -> str | None:
        """Names rows that cannot hold together, if a Farkas combination of them proves it.

        Only that combination is looked at if a `ray` is given; otherwise HiGHS searches for one.
        """
        if self.is_bound.all():
            return None
        z = farkas_combination(self.matrix.tocsr(), self.h, self.equalities, deadline, ray)
        if z is None:
            return None
        involved = np.unique(self.source[np.abs(z) > 1e-9 * np.abs(z).max()])[::-1]
        names = ", ".join(self._name(int(source)) for source in involved[:MOST_NAMED][::-1])
        names += f" and {involved.size - MOST_NAMED} more" if involved.size > MOST_NAMED else ""
        return f"Infeasible: no point satisfies {names}."

    def _name(self, source: int) -> str:
        if source < self.lower.size:
            return f"the bounds on {position('x', source, self.shape)}"
        row = source - self.lower.size
        number = int(np.searchsorted(np.cumsum(self.counts), row, side="right"))
        return f"row {row - sum(self.counts[:number])} of constraints[{number}]"
