"""The minimisation strategy of Calamai and Conn, "A Second-Order Method for Solving the Continuous
Multifacility Location Problem", §3.7.

Terms with ``‖r‖ ≤ ε`` are active, and the rest make a smooth function f̃. h is Newton's direction
for f̃, or that of steepest descent, among those that leave the active terms as they are.

1. ``‖h‖ > β``: search along h.
2. ``‖h‖ ≤ β``, and the dual estimates are in their balls: try ``x + h + v``, where the refinement v
   makes the active terms vanish. If that gains too little, halve ε and β and search along h.
3. ``‖h‖ ≤ β``, and some estimate is not: drop its term, if that promises enough. If not, halve ε
   and β.

Each term has its own ε, which shrinks when the term is dropped, so that a short step away from a
kink is not taken back. `_reduced` has the linear algebra, the line search and the penalties.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._models.frame import Dual, Parts
from ..._models.norms import NormModel
from ..._protocol import Halt, Iterate, Path, Settings
from ..._reduced.dropping import Burden, Drop
from ..._reduced.face import Face, Step, damping_for
from ..._reduced.line import Line
from ..._reduced.objective import LEAST_LENGTH, Objective, Point
from ..._types import EPS, Array

DELTA_0 = 1e-5
"""The paper's δ₀: the share of the expected gain that counts as enough."""
# Iterations that may pass without a lower objective or a smaller gap.
PATIENCE = 60
# Penalties that have grown tenfold this often leave no digits to the objective.
MOST_STIFFENINGS = 12
# Rounding off the corners of p-norms may use up about this share of the tolerance.
BLUR = 0.05
# The unit of ε and β is renewed when residuals have fallen to this share of it.
OUTGROWN = 1 / 16


def projected(model: NormModel, settings: Settings, *, second_order: bool) -> Path:
    """The iterates, from ``x0`` or from least squares."""
    parts = Parts(model.terms, None, model.constraints)
    objective = Objective(parts, settings.linear_solver, slack=settings.tol / 8)
    x = model.least_squares if model.start is None else model.start
    if model.constraints is not None:
        x = np.clip(x, model.constraints.lower, model.constraints.upper)
    search = _Strategy(objective, x, settings, second_order)
    lowest, closest, waited = math.inf, math.inf, 0
    while waited < PATIENCE and search.stiffenings <= MOST_STIFFENINGS:
        (face, step), point = search.direction(), search.point
        model.used_solver = None if objective.solver == "none" else objective.solver
        x = point.x[: model.size]
        if limits := model.constraints:  # the user gets it within its bounds
            x = np.clip(x, limits.lower, limits.upper)
        fun = point.fun if objective.terms is model.terms else model.objective(x)
        dual, shortfall, drop = partial(_dual, face, point, step), fun, None
        if dead := search.is_near_dead_point(step):
            burden = Burden(face, face.estimate(point, step))
            drop, dual = burden.settle(), partial(objective.dual, burden.y, point.x)
            if drop is None:
                search.y = burden.y
                shortfall = model.working_auditor.audit(x, dual()).shortfall
        yield Iterate(x, fun, shortfall, dual, model.violation(x, fun))
        if not dead:
            search.case_1(step)
        elif drop is None:
            search.case_2(step)
            if (
                objective.trespass(search.point, face.active)
                > objective.trespass(point, face.active) / 2
            ):
                search.stiffen()
                lowest = math.inf
        else:
            search.case_3(step, drop)
        progress = search.point.fun < lowest * (1 - 8 * EPS) or shortfall < 0.9 * closest
        waited = 0 if progress else waited + 1
        if progress:
            lowest, closest = min(lowest, search.point.fun), min(closest, shortfall)
    if waited < PATIENCE:
        return Halt("No penalty was large enough to meet the constraints.")
    return Halt("Neither the objective nor the gap is falling.")


def _dual(face: Face, point: Point, step: Step) -> Dual:
    return face.objective.dual(face.estimate(point, step), point.x)


class _Strategy:
    """The point, its face, and the parameters that the three cases adjust."""

    def __init__(
        self, objective: Objective, x: Array, settings: Settings, second_order: bool
    ) -> None:
        self.objective, self.second_order, self.tol = objective, second_order, settings.tol
        self.point = objective.at(objective.extend(x))
        self.length = self._typical_residual() or 1.0
        self.epsilon = np.full(self.point.norms.size, settings.options["epsilon"] * self.length)
        self.beta = settings.options["beta"] * self.length
        self.chosen, self.y = np.empty(0, np.intp), np.zeros(self.point.r.size)
        self.face = Face(objective, self.chosen, self.point.x)
        self.damping, self.stiffenings, self.stuck = 1.0, 0, False

    def _typical_residual(self) -> float:
        own = self.point.norms[: self.point.norms.size - self.objective.limited]
        return max(float(own.mean()), self.point.fun / self.objective.terms.total_weight)

    def _rescale(self) -> None:
        """Lengths taken from a distant start shrink with the residuals, as do rounded corners."""
        objective, x = self.objective, self.point.x
        length = max(self._typical_residual(), LEAST_LENGTH * (float(np.abs(x).max()) + 1))
        if (ratio := length / self.length) < OUTGROWN:
            self.length, self.epsilon, self.beta = length, ratio * self.epsilon, ratio * self.beta
        blur = self.tol * BLUR * self.point.fun / objective.original.total_weight
        if objective.norms.others.size and not blur / 2 <= objective.norms.blur <= 2 * blur:
            objective.norms.blur = blur
            self.point = objective.at(x)

    def direction(self) -> tuple[Face, Step]:
        """Find the ε-active terms (§4.3), and h."""
        self._rescale()
        point, objective = self.point, self.objective
        self.grain = objective.grain(point.x, self.length)
        chosen = np.flatnonzero(point.norms <= np.maximum(self.epsilon, self.grain))
        if not np.array_equal(chosen, self.chosen):
            order = np.argsort(point.norms[chosen], kind="stable")
            self.chosen, self.face = chosen, Face(objective, chosen[order], point.x)
        held = self.y[self.face.rows]
        if not self.second_order:
            return self.face, self.face.descent(point, self.length, held)
        step = self.face.newton(point, self.length, self.damping, held)
        self.damping = damping_for(float(step.gradient @ step.h), point.fun)
        return self.face, step

    def is_near_dead_point(self, step: Step) -> bool:
        """``‖h‖ ≤ β``, or else no step along the last h was possible."""
        return self.stuck or float(np.abs(step.h).max()) <= max(self.beta, self.grain)

    def _move(self, x: Array) -> None:
        self.point = self.objective.at(self.objective.extend(x))

    def _search(self, h: Array, newton: bool) -> Array:
        """Where the line search along h ends."""
        t = Line(self.objective, self.point, h).search(self.epsilon, newton)
        self.stuck = not t * np.abs(h).max() > self.grain
        return self.point.x + t * h

    def _halve(self) -> None:
        """Halve β, and ε for as long as that would change nothing."""
        largest = float(self.point.norms[self.chosen].max(initial=0.0))
        if largest > self.grain:
            np.minimum(self.epsilon, largest / 2, out=self.epsilon)
        self.beta /= 2

    def case_1(self, step: Step) -> None:
        """Far from any dead point."""
        self._move(self._search(step.h, self.second_order))

    def case_2(self, step: Step) -> None:
        """Near a dead point that may be optimal."""
        point, face, objective = self.point, self.face, self.objective
        # Newton's own step is tried first, but for p < 2 it can swing across a zero coordinate.
        x = self._search(step.h, self.second_order)
        trial = objective.at(objective.extend(face.refine(x)))
        closing = float(objective.terms.weights[face.held] @ point.norms[face.held])
        expected = abs(float(step.gradient @ (x - point.x))) + closing
        rounding = self.grain * objective.terms.total_weight
        if trial.fun - point.fun < -DELTA_0 * expected + (
            rounding if expected < 8 * rounding else 0
        ):
            self.point, self.stuck = trial, False
            return
        self._halve()
        self._move(x)

    def case_3(self, step: Step, drop: Drop) -> None:
        """Near a dead point that is not optimal."""
        point = self.point
        self._move(self._search(drop.direction, False))
        released = drop.released
        self.epsilon[released] = np.minimum(self.epsilon[released], self.point.norms[released] / 2)
        # If h promises more than the drop gained, the estimates were taken too soon.
        if self.stuck or point.fun - self.point.fun < -float(step.gradient @ step.h) / 2:
            self.beta /= 2
        if self.stuck:
            self._halve()
            self._move(self._search(step.h, self.second_order))

    def stiffen(self) -> None:
        """The penalty function's minimum is not feasible, so the penalties must grow (§3.9)."""
        self.objective.stiffen()
        self.stiffenings, self.stuck = self.stiffenings + 1, False
        self._move(self.point.x)
