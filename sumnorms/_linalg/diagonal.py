"""Dense normal equations of a location problem whose links are weak beside its anchors.

Its diagonal blocks then dominate, and a dozen products with the matrix solve it as accurately as a
factorisation would, in a fraction of the time. Once that fails, Cholesky takes over for good.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._kernels.dense import block_gradients, factor_blocks
from .._types import Array
from .direct import DirectSystem, Layout
from .operator import BlockOperator

RTOL = 1e-13
# A factorisation costs about as much as this many products for each variable.
PRODUCTS_EACH, MOST_PRODUCTS = 0.1, 80


class DominantSystem(DirectSystem):
    """See the module."""

    def __init__(self, operators: Sequence[BlockOperator], layout: Layout) -> None:
        super().__init__(operators, "dense", layout)
        d = operators[0].d
        self.factors, self.work = np.empty((self.size // d, d, d)), np.empty((4, self.size))
        self.lower = self.values.reshape(self.size, self.size)
        self.most, self.dominant = min(int(PRODUCTS_EACH * self.size), MOST_PRODUCTS), True

    def _invert(self, pairs: list[tuple[float, Array]]) -> None:
        self.dominant = self.dominant and factor_blocks(self.lower, self.factors)
        if not self.dominant:
            super()._invert(pairs)

    def solve(self, rhs: Array, rtol: float = 0.0) -> Array:
        """See `NormalSystem`."""
        if self.dominant:
            x = np.empty(self.size)
            if block_gradients(self.lower, self.factors, rhs, x, self.work, RTOL, self.most):
                return x
            self.dominant = False
            self._invert([])
        return super().solve(rhs, rtol)
