"""The directions along which a set of active terms stays as it is, and Newton's step among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._cached import cached_property
from .._kernels.derivatives import add_products
from .._kernels.forest import contract, merge_columns
from .._linalg.operator import BlockOperator, Blocks
from .._structures.graph import Graph
from .._structures.matrix import SparseMatrix
from .._types import Array, Indices, Sparse
from .forest import Forest
from .norms import starts_of
from .objective import Objective, Point
from .springs import Quadratic

# Springs are this much stiffer than the rest of a Newton system, or of a projection. Each solve
# cuts their error by about this factor, and the factorisation loses as many digits.
RIGID_NEWTON, RIGID_PROJECTION = 1e6, 1e9
# The least damping: it decides how far rounding can carry x along a direction that is flat.
LEAST_DAMPING = 1e-8


def damping_for(slope: float, fun: float) -> float:
    """The damping after a Newton step of this slope. It vanishes with the distance to a dead point,
    which keeps the convergence quadratic."""
    return min(1.0, (abs(slope) / fun) ** 0.5) if fun else 0.0


class Step(NamedTuple):
    """A direction h from a point."""

    h: Array
    held: Array
    """A guess at the forces on the active terms. Where those are not unique, they stay near it."""
    gradient: Array
    """That of the terms that are not active, plus the guess."""
    springs: Array
    """What the springs add to the guess."""
    blocks: Blocks | None = None
    """The Hessians of the moving terms, if h is Newton's."""


class Face:
    """Holds the terms `chosen`, the surest first, and all that must vanish with them (§4.3).

    A chosen term that contradicts earlier ones, like a second point for a masked tree, is left out.

    Attributes
    ----------
    active, held, rows
        The active terms, as a mask and as a list, and their rows.
    refined
        The point nearest the given `x` at which they vanish.
    moving
        The other terms, without those that the trees keep constant.
    springs
        The active terms that are not made of ties, and `spring_rows` their rows.
    """

    def __init__(self, objective: Objective, chosen: Indices, x: Array) -> None:
        self.objective = objective
        norms, ties, grain = objective.norms, objective.ties, objective.grain(x)
        self.B: Sparse | None = None
        self.springs = self.spring_rows = chosen[:0]
        if ties.whole is None:
            self.forest = forest = Forest(ties, chosen)
            moves = np.empty(ties.head.size, bool)
            self.moving, head, tail = contract(ties.head, ties.tail, forest.label, moves)
            self.operator: BlockOperator = Graph(head, tail, forest.trees, ties.d)
        else:
            moves = self._reduce_matrix(chosen, x, grain)
        self.refined = objective.at(self.refine(x))
        self.active = (self.refined.norms <= grain) & ~moves
        self.active[self.springs] = True
        self.held = np.flatnonzero(self.active)
        self.rows = norms.rows(self.held)

    def _reduce_matrix(self, chosen: Indices, x: Array, grain: float) -> np.ndarray:
        objective = self.objective
        terms, norms, whole = objective.terms, objective.norms, objective.ties.whole
        assert whole is not None
        tied = chosen[whole[chosen]]
        while True:
            self.forest = forest = Forest(objective.ties, norms.rows(tied))
            vanish = terms.norms(terms.residual(forest.place(x, terms.b)))[tied] <= grain
            if vanish.all():
                break
            tied = tied[vanish]
        free = forest.columns < forest.size
        Z = (np.ones(np.count_nonzero(free)), forest.columns[free], starts_of(free.astype(np.intp)))
        self.Z = sp.csr_array(Z, shape=(free.size, forest.size))
        self.AZ = objective.matrix @ self.Z
        self.AZ.sort_indices()
        moves = np.diff(self.AZ.indptr[terms.starts]) > 0
        self.springs = np.sort(chosen[moves[chosen]])
        self.springs = self.springs[~whole[self.springs]]
        if self.springs.size:
            self.spring_rows = norms.rows(self.springs)
            self.B = self.AZ[self.spring_rows]
        moves[self.springs] = False
        self.moving = np.flatnonzero(moves)
        return moves

    @cached_property
    def operator(self) -> BlockOperator:  # type: ignore[no-redef]
        """``A Z`` for the moving terms, up to the sign of each."""
        rows, sizes = self.objective.norms.rows(self.moving), self.objective.terms.sizes
        return SparseMatrix.of(self.AZ[rows], starts_of(sizes[self.moving])).fastest()

    @cached_property
    def _projection(self) -> Quadratic:
        members = self.forest.members
        projection = Quadratic([], members.size, self.B, self.objective.linear_solver)
        projection.factor([], members, RIGID_PROJECTION * members)
        if self.objective.solver == "none":
            self.objective.solver = projection.system.name
        return projection

    def place(self, x: Array, values: Array) -> Array:
        """The point nearest `x` at which ``A x`` has these `values` in the active rows."""
        x = self.forest.place(x, values)
        if self.B is None:
            return x
        target = (values - self.objective.terms.operator.apply(x))[self.spring_rows]
        x += self.forest.expand(self._projection.solve(np.zeros(self.forest.size), target)[0])
        return self.forest.place(x, values)

    def refine(self, x: Array) -> Array:
        """`x` plus the refinement step (3.5.2)."""
        return self.place(x, self.objective.terms.b)

    def project(self, v: Array) -> tuple[Array, Array]:
        """``P v``, and the forces on the springs that make up the difference."""
        reduced = self.forest.restrict(v)
        if self.B is None:
            return self.forest.expand(reduced / self.forest.members), np.empty(0)
        w, z = self._projection.solve(reduced)
        return -self.forest.expand(w), z

    def _gradient(self, point: Point, held: Array) -> Array:
        y, before = point.y, point.y[self.rows]
        y[self.rows] = held
        gradient = self.objective.net(point.x, y)
        y[self.rows] = before
        return gradient

    def descent(self, point: Point, length: float, held: Array) -> Step:
        """The projected gradient step (3.2.2). The greatest force would make it `length` long."""
        gradient = self._gradient(point, held)
        projected, springs = self.project(gradient)
        scale = length / (self.objective.original.forces.max() or 1.0)
        return Step(-scale * projected, held, gradient, springs)

    @cached_property
    def _newton(self) -> tuple[Quadratic, Array]:
        """The system, and the forces that each column of Z can feel."""
        objective, forest, operator = self.objective, self.forest, self.operator
        operators, loads = [operator], objective.loads[self.moving]
        if isinstance(operator, Graph):
            ends = (
                np.bincount(end, loads, forest.trees + 1) for end in (operator.head, operator.tail)
            )
            mass = np.repeat(sum(ends)[:-1], operator.d)  # type: ignore[index]
        else:
            mass = operator.gross(np.repeat(loads, np.diff(operator.starts)))
        if objective.squares is not None:
            C = objective.squares.operator
            C = C if isinstance(C, SparseMatrix) else SparseMatrix.of(C.tocsr())
            CZ = merge_columns(C.indptr, C.indices, C.data, forest.columns, forest.size)
            operators.append(SparseMatrix(*CZ, forest.size, C.starts).fastest())
        if not mass.all():
            mass[mass == 0] = mass.mean() or objective.loads.max(initial=0.0) or 1.0
        return Quadratic(operators, forest.size, self.B, objective.linear_solver), mass

    def newton(
        self,
        point: Point,
        length: float,
        damping: float,
        held: Array,
        reuse: Blocks | None = None,
    ) -> Step:
        """The projected Newton step (4.7.3).

        The diagonal E is `damping` times the curvature that the terms would have at a distance of
        `length`. With the blocks of the last step as `reuse`, its factor serves again.
        """
        objective, gradient = self.objective, self._gradient(point, held)
        if not self.forest.size:
            return Step(np.zeros(gradient.size), held, gradient, np.empty(0))
        (quadratic, mass), blocks = self._newton, reuse
        if blocks is None:
            blocks = objective.norms.blocks(point.r, point.norms, point.y, self.moving)
            squares = objective.squares
            others = [Blocks.of_diagonal(np.ones(squares.d.size))] if squares else []
            stiff = mass / length
            ridge = max(damping, LEAST_DAMPING) * stiff
            if self.B is not None:
                for operator, H in zip(quadratic.operators, [blocks, *others], strict=False):
                    stiff = stiff + operator.gross(H.diagonal)
            quadratic.factor([blocks, *others], ridge, RIGID_NEWTON * stiff)
            objective.solver = quadratic.system.name
        w, springs = quadratic.solve(self.forest.restrict(gradient))
        return Step(self.forest.expand(w), held, gradient, springs, blocks)

    def estimate(self, point: Point, step: Step) -> Array:
        """Forces on all terms that balance at the end of `step`: the dual estimate (3.4.2)."""
        objective, y = self.objective, point.y.copy()
        y[self.rows] = step.held
        y[self.spring_rows] += step.springs
        if step.blocks is not None:
            change = objective.terms.operator.apply(step.h)
            norms = objective.norms
            add_products(norms.dims, norms.starts, self.moving, *step.blocks, change, y)
        y[self.forest.rows] += self.forest.carry(objective.net(point.x + step.h, y))
        return y

    def absorb(self, y: Array, net: Array) -> None:
        """Add to y the forces on active terms that cancel as much of `net` as can be."""
        if self.B is not None:
            springs = self.project(net)[1]
            y[self.spring_rows] += springs
            net = net + self.objective.matrix[self.spring_rows].T @ springs
        y[self.forest.rows] += self.forest.carry(net)
