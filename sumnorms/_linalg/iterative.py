"""Normal equations that are never formed: Krylov steps on products with A, H and Aᵀ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from .._runtime.cached import cached_property
from .._types import Array
from .incomplete import IncompleteFactor
from .krylov import conjugate_gradients
from .operator import BlockOperator, Blocks
from .system import NormalSystem

# The solve's residual is the dual residual, which the bound multiplies by a long distance.
MARGIN = 1e-4
FINEST_RTOL = 1e-14
# The preconditioner turns a null direction into a singular value near 1e-9, not to be fitted.
FINEST_LSMR = 1e-8
# After this many steps, plus the room, a factor of twice the room is cheaper than going on.
PATIENCE = 100
# With a complete factor the steps only undo its regularisation.
REFINE_STEPS = 12
MOST_STEPS = 2000


class IterativeSystem(NormalSystem):
    """Conjugate gradients, or LSMR, with a preconditioner that grows only when they are slow."""

    name = "iterative"

    def __init__(self, operators: Sequence[BlockOperator]) -> None:
        super().__init__(operators)
        self.steps = 0
        """Products with the matrix so far."""

    @cached_property
    def preconditioner(self) -> IncompleteFactor:
        """Made on first use."""
        return IncompleteFactor(self.operators)

    def factor(self, blocks: Sequence[Blocks]) -> None:
        """See `NormalSystem`."""
        self.blocks = list(blocks)
        self.preconditioner.factor(self.blocks)

    def _multiply(self, x: Array) -> Array:
        self.steps += 1
        pairs = zip(self.operators, self.blocks, strict=True)
        return self.net([H.times(A.starts, A.apply(x)) for A, H in pairs])

    def _patience(self) -> int:
        L = self.preconditioner
        return REFINE_STEPS if L.complete else PATIENCE + L.room if L.can_grow() else MOST_STEPS

    def solve(self, rhs: Array, rtol: float = 0.0) -> Array:
        """See `NormalSystem`."""
        L, rtol = self.preconditioner, max(MARGIN * rtol, FINEST_RTOL)
        while True:
            before, patience = self.steps, self._patience()
            x, self.leftover = conjugate_gradients(
                self._multiply, L.solve, rhs, rtol, patience, rough=not L.complete
            )
            if self.steps - before < patience or not L.can_grow():
                return x
            L.grow()
            L.factor(self.blocks)

    def least_squares(self, matrix: LinearOperator, y: Array, rtol: float) -> Array:
        """Minimise ``‖matrix @ x - y‖`` by LSMR, where ``matrixᵀ matrix`` is the system's own.

        The last digits are left to `balance`: a large residual hides them from LSMR.
        """
        L = self.preconditioner

        def product(z: Array) -> Array:
            self.steps += 1
            return np.asarray(matrix.matvec(L.backward(z)))

        scaled = LinearOperator(
            matrix.shape, product, lambda v: L.forward(matrix.rmatvec(v)), dtype=np.float64
        )
        # LSMR compares the gradient with the residual, which hardly falls here, not with its start.
        start = np.linalg.norm(scaled.rmatvec(y))
        if not start > 0:
            return np.zeros(self.size)
        atol = max(MARGIN * rtol * start / np.linalg.norm(y), FINEST_LSMR)
        steps = min(self._patience(), PATIENCE + L.room)
        return L.backward(lsmr(scaled, y, atol=atol, btol=0, conlim=0, maxiter=steps)[0])
