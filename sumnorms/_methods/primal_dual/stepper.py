"""One interior-point step: Mehrotra's predictor and corrector.

The residuals and slacks s, and the forces z, stay strictly inside their cones. A step of length α
removes that share of the dual residual e and of the rows' defect ρ. `cones` has the algebra.

If the optimum's slacks or multipliers are far larger than the start's, such steps crawl. The
homogeneous model of Ye, Todd and Mizuno, "An O(√n L)-Iteration Homogeneous and Self-Dual Linear
Programming Algorithm", lets the whole iterate grow instead. Its variables are divided by τ here,
so that τ is always 1. With ``θ = dτ`` and a target of σ times the mean, its direction solves::

    s∘dz + z∘ds = target - (1 + 2θ) s∘z           dρ = -(1 - σ + θ) ρ           de = -(1 - σ + θ) e
    θ (s·z + κ) = dz·ρ + dx·e

and α becomes ``α / (1 + α θ)``. The last line costs one more solve, so θ is taken as 0, which
leaves the plain step, whenever its right side is small. Contradictory rows make z grow without end.

The steps start in doubles. Once a solve is too inexact for the gap that is left, they go on from
the same iterate on the augmented system in double-double.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._forms.norms import NormForm
from ..._linalg.lifted import LiftedSystem
from ..._linalg.routes import precise_system
from ..._linalg.system import Direction
from ..._types import EPS, Array
from .barrier import EQUALITY_PENALTY
from .cones import Aim, Cone, RoundCones, RowCones, Shared
from .power import PowerCones

# The start lies this many typical residuals, and typical forces, inside the cones.
DEPTH = 3.0
TO_BOUNDARY = 0.98
# σ is the cube of the share of the gap that the predictor leaves, within these limits.
LEAST_CENTRING, MOST_CENTRING = 1e-6, 0.3
# A predictor shorter than this is a poor guide, and its second-order term is scaled down.
TRUSTED_STEP = 1 / 3
# A corrected step shorter than SHORT_STEP is tried again as a plain one with this σ.
SHORT_STEP, RECENTRING = 0.1, 0.5
# θ is taken as 0 while ``dz·ρ + dx·e`` is below this share of the complementarity.
NO_GROWTH = 0.1
# The target stays above this share of the true complementarity, where that lags behind.
LAG = 0.3
# In doubles, constraint rows stay this many times stiffer than the stiffest terms. In double-double
# they are so stiff that they yield only by a rounding.
AHEAD, PRECISE_PENALTY = 10.0, 1 / (4 * EPS)
# A solve is refined until its dual residual is this share of the gap, both as a force and as work.
FORCE_SHARE, WORK_SHARE = 1e-6, 1e-5
# Doubles have run out if it stays so many times larger, or if the rows yield this share of the gap.
MOST_EXCESS, MOST_YIELD = 100.0, 1e-2


class _Growth(NamedTuple):
    """The predictor's θ, the change of a direction with θ, and the divisor of θ's equation."""

    theta: float
    direction: Direction
    inertia: float


class _Trial(NamedTuple):
    """A direction, whose dr and dy are in the `Shared` arrays, and how far it can go."""

    dx: Array
    dkappa: float
    theta: float
    primal: float
    """1 / the longest step of x and s."""
    dual: float
    linear: float
    square: float
    """The complementarity's coefficients of α and α²."""

    def reach(self, steepness: float, share: float = 1.0) -> float:
        """The α that goes this share of the way to a boundary, or 1."""
        return share / max(steepness - self.theta, share)

    @property
    def longest(self) -> float:
        """The longest α, up to 1."""
        return self.reach(max(self.primal, self.dual))


class Stepper:
    """The iterate: x, and a `Shared` for each operator of the system. It starts well centred."""

    def __init__(self, form: NormForm, x: Array) -> None:
        terms, limits = form.terms, form.constraints
        self.form, self.x, self.system = form, x, form.step_system
        self.of_terms = Shared.at(terms.residual(x))
        self.of_squares = Shared.at(form.squares.misfit(x)) if form.squares else None
        self.of_rows = Shared.at(limits.slack(x)) if limits else None
        self.parts = [part for part in (self.of_terms, self.of_squares, self.of_rows) if part]
        length, self.force = form.scales(x, form.objective(x))
        depth = DEPTH if limits else 1.0
        self.length = self.reach = depth * length
        load = max(terms.total_weight, self.force if form.squares else 0.0) / terms.weights.size
        self.kappa = target = self.length * depth * load
        is_round = (terms.p == 2) | (terms.sizes == 1)
        groups = np.where(is_round, 0, terms.sizes)
        inequalities = limits.h.size - limits.equalities if limits else 0
        self.cones: list[Cone] = [
            PowerCones(terms, np.flatnonzero(groups == size), self.of_terms, target)
            if size
            else RoundCones(terms, np.flatnonzero(is_round), self.of_terms, target, inequalities)
            for size in np.flatnonzero(np.bincount(groups))
        ]
        if self.of_squares:
            self.of_squares.blocks.diagonal[:] = 1.0
            self.of_squares.y[:] = self.of_squares.r
        self.rows: RowCones | None = None
        if limits and self.of_rows:
            self.rows = RowCones(limits, self.of_rows, target, self.length)
            self.cones.append(self.rows)
        self.degree = sum(cone.degree for cone in self.cones)
        self.first_total = self.total = 0.0
        """The largest and the last complementarity."""
        self.precise, self.may_sharpen = False, form.settings.linear_solver in ("auto", "dense")

    def sharpen(self) -> bool:
        """Go on in double-double. False if that is not new, not allowed or not affordable."""
        if not self.may_sharpen:
            return False
        self.may_sharpen = False
        if system := precise_system(self.system, 1 if self.form.terms.euclidean else 2):
            self.system, self.precise = system, True
        return self.precise

    def step(self, fun: float, least_gap: float, true_complementarity: float) -> None:
        """Take one step. Below `least_gap`, smaller targets would only spoil the linear algebra."""
        # The target must not outrun the nonlinear equations of the power cones either.
        lags = true_complementarity > 2 * self.total and not self.form.terms.euclidean
        least = max(least_gap, LAG * true_complementarity * lags)
        trial = self._find(fun, least)
        if self._is_inexact() and self.sharpen():
            trial = self._find(fun, least)
        steepness = [trial.primal, trial.dual]
        if self.of_squares or not self.form.terms.euclidean:
            steepness = [max(steepness)] * 2  # their equations tie forces to residuals
        alphas = (trial.reach(each, TO_BOUNDARY) for each in steepness)
        primal, dual = (alpha / (1 + alpha * trial.theta) for alpha in alphas)
        self.x = self.x + primal * trial.dx
        self.kappa += min(primal, dual) * trial.dkappa
        for cone in self.cones:
            cone.take(primal)
        for part in self.parts:
            np.add(part.r, primal * part.dr, out=part.r)
            np.add(part.y, dual * part.dy, out=part.y)
        if self.of_rows and self.form.constraints:
            self.of_rows.r[:] = self.form.constraints.slack(self.x)

    def exact_fit(self) -> Array:
        """x after a step of least squares on the terms, with the last factor and its weights."""
        if not self.system.blocks:  # it has just been sharpened
            return self.x
        terms, forces = self.form.terms, [np.zeros(part.r.size) for part in self.parts]
        forces[0] = self.of_terms.blocks.times(terms.starts, terms.residual(self.x))
        return self.x + self.system.balance(forces).dx

    def _is_inexact(self) -> bool:
        if not self.may_sharpen or self.system.name == "iterative":  # which is inexact on purpose
            return False
        yields = self.rows is not None and self.rows.yielding() > MOST_YIELD * self.total
        return yields or not self.system.error < MOST_EXCESS * self.accuracy

    def _find(self, fun: float, least: float) -> _Trial:
        """The corrected direction, which aims at a complementarity of at least `least`."""
        self._linearise(fun)
        predictor, growth = self._predict()
        step, total = predictor.longest, self.total
        left = (
            1 - step if growth else 1 + step * (predictor.linear + step * predictor.square) / total
        )
        least = min(least / total, 1.0)
        centring = max(min(left**3, MOST_CENTRING), LEAST_CENTRING, least)
        # What is missing at the end is dual feasibility, which full steps of pure centring bring.
        trial = self._correct(
            centring, min(step / TRUSTED_STEP, 1.0) * (least < RECENTRING), growth
        )
        if trial.longest < SHORT_STEP:
            trial = self._correct(max(centring, RECENTRING), 0.0, growth)
        return trial

    def _linearise(self, fun: float) -> None:
        self.reach = max(float(np.abs(self.x).max()), self.length)
        if isinstance(self.system, LiftedSystem):
            self.system.force, self.system.reach = self.force, self.reach
        if self.rows:
            closed = self.first_total / self.total if self.total else 1.0
            penalty = PRECISE_PENALTY if self.precise else max(EQUALITY_PENALTY, AHEAD * closed)
            self.rows.penalty_weight = penalty * self.force / self.length
            self.net = self.system.net([part.y for part in self.parts])
        self.total = total = sum(cone.linearise() for cone in self.cones)
        self.first_total = max(self.first_total, total)
        if self.of_squares:
            self.of_squares.force[:] = self.of_squares.r
        self.system.factor([part.blocks for part in self.parts])
        self.gap = min(total / fun, 1.0) if fun else 1.0
        wanted = (
            FORCE_SHARE * self.gap * self.force,
            WORK_SHARE * total / (self.reach * self.x.size),
        )
        self.accuracy = max(8 * EPS * self.force, min(wanted))

    def _predict(self) -> tuple[_Trial, _Growth | None]:
        aim, whole = Aim(0.0, 0.0), self.total + self.kappa
        direction, growth = self._solve(aim, math.inf), None
        if abs(work := self._work(direction)) > NO_GROWTH * whole:
            slope = _combined(self._solve(aim.grown(1.0), math.inf), direction, -1.0)
            inertia = whole - self._work(slope)
            if inertia > 0:  # as it is, but for rounding
                growth = _Growth(work / inertia, slope, inertia)
                direction = _combined(direction, slope, growth.theta)
            self._aim(aim.grown(growth.theta if growth else 0.0))
        return self._measure(aim, direction, growth.theta if growth else None), growth

    def _correct(self, centring: float, correction: float, growth: _Growth | None) -> _Trial:
        if growth is None:
            aim = Aim(centring * self.total / self.degree, correction)
            return self._measure(aim, self._solve(aim, self.accuracy), None)
        whole, theta = self.total + self.kappa, growth.theta
        # The homogeneous second-order term is the plain one, less θ (1 + θ) s∘z.
        decay = 1 - correction * theta * (1 + theta)
        aim = Aim(centring * whole / (self.degree + 1), correction, decay, 1 - centring)
        direction = self._solve(aim.grown(theta), self.accuracy)
        change = (self._work(direction) - theta * whole) / growth.inertia
        self._aim(aim.grown(theta + change))
        return self._measure(aim, _combined(direction, growth.direction, change), theta + change)

    def _aim(self, aim: Aim) -> None:
        for cone in self.cones:
            cone.aim(aim)

    def _solve(self, aim: Aim, accuracy: float) -> Direction:
        """dx, and each operator's dr and dy."""
        self._aim(aim)
        kept = 1 - aim.repair
        forces = [part.force - kept * part.y if kept else part.force for part in self.parts]
        offset = self.rows.offset if self.rows else None
        found = self.system.balance(forces, accuracy, 1e-2 * self.gap, offset)
        for y, part in zip(found.forces, self.parts, strict=True):
            y -= aim.repair * part.y if kept else part.y
        return found

    def _work(self, direction: Direction) -> float:
        """``dz·ρ + dx·e``. Without constraints, no force can be far from the start's."""
        if not self.rows:
            return 0.0
        return float(self.net @ direction.dx - self.rows.defect @ direction.forces[-1])

    def _measure(self, aim: Aim, direction: Direction, theta: float | None) -> _Trial:
        for part, dr, dy in zip(self.parts, direction.steps, direction.forces, strict=True):
            part.dr[:], part.dy[:] = dr, dy
        primal, dual, linear, square = zip(*(cone.measure() for cone in self.cones), strict=True)
        dkappa = aim.target - aim.grown(theta or 0.0).decay * self.kappa
        own = max(-dkappa / self.kappa, EPS)
        steepness = max(*primal, own), max(*dual, own)
        return _Trial(direction.dx, dkappa, theta or 0.0, *steepness, sum(linear), sum(square))


def _combined(first: Direction, second: Direction, share: float) -> Direction:
    """``first + share * second``."""
    steps = [a + share * b for a, b in zip(first.steps, second.steps, strict=True)]
    forces = [a + share * b for a, b in zip(first.forces, second.forces, strict=True)]
    return Direction(first.dx + share * second.dx, steps, forces)
