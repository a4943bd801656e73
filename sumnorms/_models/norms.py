"""A sum of norms, with its squares and constraints, as the methods see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._cached import cached_property
from .._certificate import Evidence
from .._checks import shaped_like
from .._linalg.careful import CarefulSystem, affordable
from .._linalg.choose import normal_system
from .._linalg.direct import DirectSystem
from .._linalg.operator import BlockOperator, Blocks
from .._linalg.system import NormalSystem
from .._protocol import Iterate, Model, Settings
from .._structures.sweeps import Sweeps, sweeps_for
from .._structures.terms import Nearness, Terms
from .._types import EPS, Array
from .frame import Dual, Frame, Parts
from .proof import Auditor

# With this much smoothing, a Newton step of the smoothed method is exactly least squares.
FLAT = 2.0**60
# Data that lie this many times their spread from 0 are moved there for the iteration.
FAR = 64.0


class NormModel(Model):
    """Methods work on a flat x near the origin, in units that cannot overflow.

    Attributes
    ----------
    layout, squares, constraints
        The problem in working coordinates. `layout` may be a `Table`; `terms` never is.
    given
        The problem before the shift to `origin`. It is the user's data in other units, and the
        only data that the proof reads.
    start
        The user's ``x0``, or None.
    """

    def __init__(
        self, given: Parts, frame: Frame, row_counts: Sequence[int], settings: Settings
    ) -> None:
        self.given, self.frame, self.row_counts, self.settings = given, frame, row_counts, settings
        self.size, self.unit = frame.scale.size, frame.length * frame.weight
        x0 = None if settings.x0 is None else shaped_like(settings.x0, "x0", frame.shape).ravel()
        self.layout, self.squares, self.constraints = given
        self.used_solver: str | None = None
        """Set by a method that solves systems other than `system`."""
        self.origin = self._choose_origin()
        if self.origin.any():
            self.layout, self.squares, self.constraints = given.shifted(self.origin)
            for stale in ("least_squares", "terms", "sweeps"):
                self.__dict__.pop(stale, None)
        self.start = None if x0 is None else x0 / frame.scale - self.origin
        working = Parts(self.layout, self.squares, self.constraints)
        self.auditor = Auditor(given, working, self.origin, settings.tol)

    def _choose_origin(self) -> Array:
        points = self.layout.points
        if points is not None and self.squares is None:
            if not points.size:
                return np.zeros(self.size)
            # Numbers within a factor of two subtract exactly, so the points keep every bit.
            columns = np.ascontiguousarray(points.T)
            ends = zip(columns.min(axis=1).tolist(), columns.max(axis=1).tolist(), strict=True)
            centre = [(a + b) / 2 if abs(a + b) > FAR * (b - a) else 0.0 for a, b in ends]
            origin = np.zeros((self.size // len(centre), len(centre)))
            origin[:] = centre
            return origin.ravel()
        x, terms = self.least_squares, self.given.terms.expanded()
        spread = np.abs(terms.residual(x)).max()
        if self.squares is not None:
            spread = max(spread, np.sqrt(EPS) * np.abs(x).max())
        return np.where(np.abs(x) > FAR * spread, x, 0.0)

    @cached_property
    def working_auditor(self) -> Auditor:
        """The certificate's arithmetic in working coordinates, for a method's own estimates."""
        working = self.auditor.working
        if not self.origin.any():
            return self.auditor
        return Auditor(working, working, np.zeros(self.size), self.settings.tol)

    @cached_property
    def terms(self) -> Terms:
        """The terms in working coordinates, one by one."""
        return self.layout.expanded()

    def operators(self, first: BlockOperator) -> list[BlockOperator]:
        """`first`, then C and G where the problem has them."""
        return [first, *(part.operator for part in (self.squares, self.constraints) if part)]

    @cached_property
    def system(self) -> NormalSystem:
        """``AᵀHA + CᵀC + GᵀSG``, with the parts that the problem has.

        A `Table`'s system lists only the links: see `listed_system`.
        """
        system = normal_system(self.operators(self.layout.operator), self.settings.linear_solver)
        if system.name == "iterative" and self.terms is not self.layout:
            # It takes products with every term.
            system = normal_system(self.operators(self.terms.operator), system.name)
        return system

    @cached_property
    def listed_system(self) -> NormalSystem:
        """The system whose first operator is that of `terms`, for `factor` and `balance`."""
        operator, system = self.terms.operator, self.__dict__.get("system")
        if system is None or system.operators[0] is not operator:
            self.system = normal_system(self.operators(operator), self.settings.linear_solver)
        return self.system

    def take_care(self) -> bool:
        """Make `listed_system` the slow, accurate kind, if it is not yet and that is affordable."""
        operators = self.listed_system.operators
        allowed = self.settings.linear_solver in ("auto", "dense") and affordable(operators)
        if not (allowed and isinstance(self.system, DirectSystem)):
            return False
        self.system = self.listed_system = CarefulSystem(operators)
        return True

    @property
    def linear_solver(self) -> str:
        if self.used_solver is not None:
            return self.used_solver
        return self.system.name if "system" in self.__dict__ else "none"

    def other_blocks(self, stiffness: Array | None = None, squares: float = 1.0) -> list[Blocks]:
        """The blocks of C and of G, whose rows have the given stiffness, or none."""
        blocks = [Blocks.of_diagonal(np.full(self.squares.d.size, squares))] if self.squares else []
        if self.constraints:
            stiffness = np.zeros(self.constraints.h.size) if stiffness is None else stiffness
            blocks.append(Blocks.of_diagonal(stiffness))
        return blocks

    @cached_property
    def sweeps(self) -> Sweeps:
        """The fused passes over `layout` and `system`."""
        return sweeps_for(self.layout, self.system)

    @cached_property
    def least_squares(self) -> Array:
        """The minimiser of ``½ Σ w ‖r‖²`` plus the squares, without constraints."""
        x = np.zeros(self.size)
        gradient = self.sweeps.linearise(x, FLAT, self.other_blocks(squares=1 / FLAT)).gradient
        if self.squares:
            gradient -= self.squares.operator.adjoint(self.squares.d) / FLAT
        x = self.system.solve(-gradient)
        return x if np.isfinite(x).all() else np.zeros(self.size)

    def objective(self, x: Array) -> float:
        """The objective at a working point."""
        misfit = self.squares.misfit(x) if self.squares else np.empty(0)
        return self.layout.objective(x) + 0.5 * float(misfit @ misfit)

    def scales(self, x: Array, fun: float) -> tuple[float, float]:
        """A typical residual, and a typical force on a variable, at a point with this objective."""
        weight, force = self.layout.total_weight, float(self.layout.forces.sum()) / self.size
        length = fun / weight
        if self.squares:
            length = min(length, max(self.layout.objective(x) / weight, self.auditor.extent))
        if self.constraints:
            length = max(length, float(self.constraints.excess(self.constraints.slack(x)).max()))
        length = length or 1.0
        if self.squares:
            operator = self.squares.operator
            stretch = np.abs(self.squares.misfit(x)) + np.abs(
                operator.apply(np.full(x.size, length))
            )
            force += float(operator.gross(stretch).mean())
        return length, force or 1.0

    def violation(self, x: Array, fun: float) -> float:
        """The `Iterate.violation` of a working point."""
        if self.constraints is None:
            return 0.0
        excess = self.constraints.excess(self.constraints.slack(x))
        return self.constraints.violation(x, excess, fun / self.layout.total_weight)

    def to_user(self, x: Array) -> Array:
        return self.frame.confine((self.origin + x) * self.frame.scale)

    def promising(self, iterate: Iterate, tol: float) -> bool:
        if not iterate.violation <= tol:
            return False
        return iterate.shortfall <= tol * iterate.fun or self.auditor.at_rounding(iterate)

    def conflict(self) -> str | None:
        return self.constraints.conflict() if self.constraints else None

    def examine(self, iterate: Iterate) -> Evidence:
        frame, user = self.frame, self.to_user(iterate.x)
        x, dual = user.ravel() / frame.scale, iterate.dual()
        assert isinstance(dual, Dual)
        length = min(iterate.fun / self.layout.total_weight, np.abs(iterate.x).max() + 1)
        surely = max(1e-9 * length, 8 * EPS * np.abs(x).max())
        near = Nearness(surely, length, max(1e-4 * length, surely))
        audit = self.auditor.audit(x, dual, near)

        def fields() -> dict[str, Any]:
            y = dual.terms
            if not audit.shrink:
                y.fill(0.0)
            elif audit.shrink * frame.weight != 1:
                y *= audit.shrink * frame.weight
            y, active = frame.restore(user.ravel(), y, audit.active, 100 * surely * frame.length)
            on_bounds = (audit.on_bounds * (frame.length / frame.scale) * frame.weight).reshape(
                user.shape
            )
            marginals = OptimizeResult(
                lower=np.maximum(on_bounds, 0.0),
                upper=np.minimum(on_bounds, 0.0),
                constraints=[np.zeros(count) for count in self.row_counts],
                squares=audit.squares * np.sqrt(frame.length) * np.sqrt(frame.weight),
            )
            if self.constraints:
                marginals.constraints = self.constraints.marginals(audit.rows, self.unit)
            return {"dual": y, "active": active, "marginals": marginals}

        return Evidence(
            user,
            audit.fun,
            audit.shortfall,
            audit.rounding,
            fields,
            audit.imbalance,
            audit.violation,
        )
