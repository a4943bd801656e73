"""Quadratic models in the variables that the trees leave, under the other active rows B.

``min g·w + ½ wᵀHw`` subject to ``B w = target`` is solved by the method of multipliers: each row
of B has a large quadratic penalty, and a multiplier that each solve updates. That keeps the
matrix sparse and positive definite, and dependent rows do it no harm.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._layouts.matrix import SparseMatrix
from ..._linalg.choose import normal_system
from ..._linalg.iterative import MARGIN
from ..._linalg.operator import BlockOperator, Blocks
from ..._types import EPS, Array, Sparse

MOST_SOLVES = 10
# An iterative solver need not be exact, since the next Newton step takes up what it leaves.
NEWTON_RTOL = 0.1


class Quadratic:
    """H is ``Σ AᵀHA`` over `operators`, plus a diagonal."""

    def __init__(
        self, operators: Sequence[BlockOperator], size: int, B: Sparse | None, linear_solver: str
    ) -> None:
        self.operators = [*operators, SparseMatrix.identity(size)]
        self.B, self.penalised = B, None if B is None else SparseMatrix.of(B).fastest()
        extra = [] if self.penalised is None else [self.penalised]
        self.system = normal_system([*self.operators, *extra], linear_solver)

    def factor(self, blocks: Sequence[Blocks], diagonal: Array, penalty_weight: Array) -> None:
        """`penalty_weight` is the curvature that the penalties should add to each variable."""
        self.blocks = [*blocks, Blocks.of_diagonal(diagonal)]
        if self.B is None:
            return self.system.factor(self.blocks)
        magnitudes = abs(self.B)
        sums = np.maximum(magnitudes @ np.ones(diagonal.size), np.sqrt(EPS))
        self.stiffness = magnitudes @ penalty_weight / sums**3
        return self.system.factor([*self.blocks, Blocks.of_diagonal(self.stiffness)])

    def solve(
        self, gradient: Array, target: Array | None = None, noise: float = 0.0
    ) -> tuple[Array, Array]:
        """w, and the forces z on the rows of B: ``gradient + H w + Bᵀz = 0``, to within `noise`."""
        penalised = self.penalised
        if penalised is None:
            enough = noise / (MARGIN * float(np.linalg.norm(gradient)) or np.inf)
            return self.system.solve(-gradient, max(NEWTON_RTOL, enough)), np.empty(0)
        w, z, net = np.zeros(gradient.size), np.zeros(self.stiffness.size), gradient
        miss, previous = np.zeros(z.size) if target is None else -target, np.inf
        for count in range(MOST_SOLVES):
            dw = self.system.solve(-net - penalised.adjoint(self.stiffness * miss))
            # Only increments are multiplied by the stiffness, so their rounding dies away too.
            w, miss = w + dw, miss + penalised.apply(dw)
            z += self.stiffness * miss
            size = float(np.abs(dw).max())
            if count > 1 and not EPS * np.abs(w).max() < size < 0.9 * previous:
                break
            net, previous = gradient + penalised.adjoint(z), size
            for operator, H in zip(self.operators, self.blocks, strict=True):
                net += operator.adjoint(H.times(operator.starts, operator.apply(w)))
        return w, z
