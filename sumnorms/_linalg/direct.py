"""Normal equations that are assembled and factored: the pattern is found once, the values each time.

Rounding can make a semidefinite matrix indefinite, so the diagonal is lifted until it factors.
Rows and blocks that would fill a sparse matrix stay outside it, as a low-rank border that the
Woodbury identity brings back. Either way the factor is then only a preconditioner, and conjugate
gradients on the true matrix restore the accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from .._kernels.symmetric import compress, lift_diagonal, symmetric_multiply
from .._types import Array, Indices
from .backends import Backend, Dense, SuperLU
from .cholmod import Cholmod
from .krylov import conjugate_gradients
from .operator import BlockOperator, Blocks
from .system import NormalSystem

# Lifts, relative to the diagonal. The least is no more than the rounding of the assembly.
LEAST_LIFT, LIFT_GROWTH, MOST_LIFT = 2.0**-50, 32.0, 1.0
# The sparse part may be singular where the border is not, and the identity then cancels 1 / lift.
BORDERED_LIFT = 2.0**-38
REFINE_RTOL, REFINE_STEPS = 1e-13, 12


class Layout:
    """Where each operator's entries go in the stored lower triangle."""

    def __init__(self, operators: Sequence[BlockOperator], dense: bool) -> None:
        self.size = size = operators[0].size
        self.dense = dense
        self.assemblies = [operator.assembly(dense) for operator in operators]
        if dense:
            self.slots = [plan.columns * size + plan.rows for plan in self.assemblies]
            self.diagonal: Indices = np.arange(0, size * size, size + 1)
            self.count = size * size
        else:
            every = np.arange(size)
            rows = np.concatenate([every, *(plan.rows for plan in self.assemblies)])
            columns = np.concatenate([every, *(plan.columns for plan in self.assemblies)])
            self.indptr, self.indices, slots = compress(rows, columns, size)
            ends = np.cumsum([size, *(plan.rows.size for plan in self.assemblies)])
            self.diagonal, *self.slots = np.split(slots, ends[:-1])
            self.count = self.indices.size
        nothing = np.empty(0, np.intp)
        self.assemblies = [plan._replace(rows=nothing, columns=nothing) for plan in self.assemblies]

    def multiply(self, values: Array, x: Array) -> Array:
        """The product of the symmetric matrix and `x`."""
        if self.dense:
            return np.asarray(blas.dsymv(1.0, values.reshape(self.size, -1).T, x, lower=True))
        return symmetric_multiply(self.indptr, self.indices, values, x)


class DirectSystem(NormalSystem):
    """``name`` is "dense", "cholmod" or "superlu"."""

    def __init__(self, operators: Sequence[BlockOperator], name: str, layout: Layout) -> None:
        super().__init__(operators)
        self.name, self.layout = name, layout
        self.backend: Backend
        if layout.dense:
            self.backend = Dense(self.size)
        else:
            self.backend = (Cholmod if name == "cholmod" else SuperLU)(
                layout.indptr, layout.indices
            )
        self.values = np.empty(layout.count)
        bordered = any(plan.border for plan in layout.assemblies)
        self.least_lift = self.lift = BORDERED_LIFT if bordered else LEAST_LIFT
        self.border: tuple[Array, Array] | None = None

    def begin(self) -> tuple[Array, Indices]:
        """Zeroed values, and the first operator's slots, for a fused kernel to add to."""
        self.values.fill(0.0)
        return self.values, self.layout.slots[0]

    def factor(self, blocks: Sequence[Blocks]) -> None:
        """See `NormalSystem`."""
        self.begin()
        self.finish(blocks)

    def finish(self, blocks: Sequence[Blocks]) -> None:
        """Add the blocks of the last ``len(blocks)`` operators to the values, and factor."""
        self.blocks = list(blocks)
        first, pairs = len(self.operators) - len(blocks), []
        for H, plan, slots in zip(
            blocks, self.layout.assemblies[first:], self.layout.slots[first:], strict=True
        ):
            plan.add(H, self.values, slots)
            pairs += plan.border(H) if plan.border else []
        diagonal = self.values[self.layout.diagonal]
        # Trouble tends to last, so the search starts just below the lift that last worked.
        self.lift = max(self.least_lift, self.lift / LIFT_GROWTH**0.5)
        while True:
            lift_diagonal(self.values, self.layout.diagonal, self.lift)
            factored = self.backend.factor(self.values)
            self.values[self.layout.diagonal] = diagonal
            if factored:
                break
            if self.lift > MOST_LIFT:
                raise np.linalg.LinAlgError("the matrix is not positive semidefinite")
            self.lift *= LIFT_GROWTH
        if pairs:
            self._attach(pairs)

    def _attach(self, pairs: list[tuple[float, Array]]) -> None:
        signs = np.array([-1.0 if c < 0 else 1.0 for c, _ in pairs])
        vectors = np.array([np.sqrt(abs(c)) * v for c, v in pairs])
        solved = np.array([self.backend.solve(v) for v in vectors])
        capacitance = np.diag(signs) + vectors @ solved.T
        scale = 1 / np.sqrt(1 + np.abs(capacitance.diagonal()))
        inverse = np.linalg.pinv(capacitance * scale * scale[:, None], 1e-15, hermitian=True)
        self.border = signs, vectors
        self._correction = solved.T @ (inverse * scale * scale[:, None])

    def _precondition(self, rhs: Array) -> Array:
        solution = self.backend.solve(rhs)
        if self.border is not None:
            solution -= self._correction @ (self.border[1] @ solution)
        return solution

    def _multiply(self, x: Array) -> Array:
        product = self.layout.multiply(self.values, x)
        if self.border is not None:
            signs, vectors = self.border
            product += (signs * (vectors @ x)) @ vectors
        return product

    def solve(self, rhs: Array, rtol: float = 0.0) -> Array:
        """See `NormalSystem`."""
        if self.lift <= LEAST_LIFT * LIFT_GROWTH:
            self.leftover = None
            return self.backend.solve(rhs)
        solution, self.leftover = conjugate_gradients(
            self._multiply, self._precondition, rhs, REFINE_RTOL, REFINE_STEPS
        )
        return solution
