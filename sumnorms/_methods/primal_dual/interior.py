"""Interior-point steps: Mehrotra's predictor and corrector on the same normal equations.

The dual point stays strictly inside its balls and the multipliers positive, while the imbalance
and the violation of the constraints shrink by ``1 - α`` with each step of length α. `cones` has
the algebra of each kind of term.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._linalg.operator import Blocks
from ..._models.frame import Dual
from ..._models.norms import NormModel
from ..._protocol import Halt, Iterate, Path, Settings
from ..._types import EPS, Array
from .barrier import RIGID
from .cones import Cone, PowerCones, RoundCones, RowCones, Shared

TO_BOUNDARY = 0.99
# A corrected step shorter than this is tried again as a plain, well-centred one.
SHORT_STEP = 0.1
# Steps that may pass without the gap or the violation falling by a tenth.
PATIENCE = 15
LOG = False
AHEAD = 10.0


def _start(model: NormModel) -> Array:
    """Least squares on the equalities, within the bounds."""
    limits, terms = model.constraints, model.terms
    if limits is None:
        return model.least_squares
    if not limits.equalities:
        return np.clip(model.least_squares, limits.lower, limits.upper)
    stiffness = RIGID * (terms.forces.mean() or 1.0) * (np.arange(limits.h.size) < limits.equalities)
    weights = terms.spread(terms.weights)
    model.listed_system.factor([Blocks.of_diagonal(weights), *model.other_blocks(stiffness)])
    forces = [-weights * terms.b, *([-model.squares.d] if model.squares else []), -stiffness * limits.h]
    return np.clip(model.listed_system.balance(forces).dx, limits.lower, limits.upper)


class _Stepper:
    """The iterate: x, and a `Shared` for each operator of the system."""

    def __init__(self, model: NormModel, x: Array) -> None:
        terms, limits = model.terms, model.constraints
        self.model, self.x, self.system = model, x, model.listed_system
        self.of_terms = Shared.at(terms.residual(x))
        self.of_squares = model.squares and Shared.at(model.squares.misfit(x))
        self.of_rows = limits and Shared.at(limits.slack(x))
        self.parts = [part for part in (self.of_terms, self.of_squares, self.of_rows) if part]
        force = float(terms.forces.mean()) or 1.0
        length = model.objective(x) / terms.total_weight
        length = max(length, limits.excess(limits.slack(x)).max()) if limits else length
        self.length = length = length or 1.0
        target = length * terms.total_weight / terms.weights.size
        is_round = (terms.p == 2) | (terms.sizes == 1)
        self.cones: list[Cone] = [
            kind(terms, np.flatnonzero(mask), self.of_terms, target)
            for kind, mask in ((RoundCones, is_round), (PowerCones, ~is_round))
            if mask.any()
        ]
        if self.of_squares:
            self.of_squares.blocks.diagonal[:] = 1.0
            self.of_squares.y[:] = self.of_squares.r
        self.rows = limits and self.of_rows and RowCones(limits, self.of_rows, target, length)
        self.cones += [self.rows] if self.rows else []
        self.first_total = self.total = 0.0
        self.degree, self.force = sum(cone.degree for cone in self.cones), force

    def _direction(self, target: float, correct: bool, accuracy: float, rtol: float) -> tuple[float, float, float]:
        for cone in self.cones:
            cone.aim(target, correct)
        self.dx, steps, forces = self.system.balance([part.force for part in self.parts], accuracy, rtol)
        for part, step, force in zip(self.parts, steps, forces, strict=True):
            part.dr[:] = step
            np.subtract(force, part.y, out=part.dy)
        steepest, linear, square = zip(*(cone.measure() for cone in self.cones), strict=True)
        return 1 / max(*steepest, EPS), sum(linear), sum(square)

    def step(self, fun: float, tol: float) -> None:
        """One predictor and corrector."""
        if self.rows:
            # The terms stiffen as the gap closes, and the rows must stay ahead of them.
            closed = self.first_total / self.total if self.total else 1.0
            self.rows.rigidity = max(RIGID, AHEAD * closed) * self.force / self.length
        self.total = total = sum(cone.linearise() for cone in self.cones)
        self.first_total = max(self.first_total, total)
        if self.of_squares:
            self.of_squares.force[:] = self.of_squares.r
        self.system.factor([part.blocks for part in self.parts])
        gap = min(total / fun, 1.0) if fun else 1.0
        longest, linear, square = self._direction(0.0, False, math.inf, 1e-2 * gap)
        step = min(longest, 1.0)
        centring = min(max((1 + step * (linear + step * square) / total) ** 3, 1e-6), 1.0)
        # Below the tolerance, smaller targets only spoil the linear algebra. What is still
        # missing then is balance, which the full steps of pure centring bring.
        least = min(0.1 * tol * fun / total, 1.0)
        accuracy = self.force * max(8 * EPS, 1e-6 * gap)
        target = max(centring, least) * total / self.degree
        longest = self._direction(target, least < 0.5, accuracy, 1e-2 * gap)[0]
        if longest < SHORT_STEP:
            target = max(target, 0.5 * total / self.degree)
            longest = self._direction(target, False, accuracy, 1e-2 * gap)[0]
        if LOG: print(f"total {total/fun:.1e} aff {step:.2f} sig {centring:.1e} step {longest:.3f} lift {self.system.lift:.0e}", end=" ")
        step = min(1.0, TO_BOUNDARY * longest)
        self.x = self.x + step * self.dx
        for cone in self.cones:
            cone.take(step)
        for part in self.parts:
            np.add(part.r, step * part.dr, out=part.r)
            np.add(part.y, step * part.dy, out=part.y)
        if self.of_rows and self.model.constraints:
            self.of_rows.r[:] = self.model.constraints.slack(self.x)

    def iterate(self) -> Iterate:
        """The present point, with the bound that its dual point gives."""
        model, limits = self.model, self.model.constraints
        # An optimum of exactly 0 at x = 0 is otherwise approached for ever.
        x = np.where(np.abs(self.x) < EPS * self.length, 0.0, self.x)
        x = x if limits is None else np.clip(x, limits.lower, limits.upper)
        v, z = (part and part.y.copy() for part in (self.of_squares, self.of_rows))
        dual = partial(Dual, self.of_terms.y.copy(), v, None if z is None else -z)
        audit = model.working_auditor.audit(x, dual())
        if LOG: print(f"fun {audit.fun:.10e} gap {audit.shortfall/(audit.fun+1e-300):.1e} imb {audit.imbalance:.0e} viol {audit.violation:.0e} x {abs(x).max():.0e}")
        return Iterate(x, audit.fun, audit.shortfall, dual, audit.violation)


def interior_steps(model: NormModel, settings: Settings) -> Path:
    """The iterates, from a start of their own: a point near the optimum is a bad one."""
    stepper = _Stepper(model, _start(model))
    record, waited = math.inf, 0
    while waited < PATIENCE:
        iterate = stepper.iterate()
        yield iterate
        stepper.step(iterate.fun, settings.tol)
        progress = max(stepper.total, iterate.shortfall) + iterate.violation * stepper.length * stepper.force
        record, waited = (progress, 0) if progress < 0.9 * record else (record, waited + 1)
    return Halt("The gap has stopped falling; the problem may be too badly conditioned for this tol.")
