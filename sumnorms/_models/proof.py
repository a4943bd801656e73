"""The lower bound of a sum of norms, measured on the user's data.

For any y with ``‖y_i‖ ≤ w_i`` in the dual norm, any v, any z that is nonnegative on inequalities,
and any feasible x*, weak duality gives, with r = A x - b and q = C x - d::

    f(x) - f(x*) ≤ (Σ w ‖r‖ - y·r) + ½‖q - v‖² + z·(G x - h) + e·(x - x*),   e = Aᵀy + Cᵀv - Gᵀz

This is dual (2.6) of Zhou, Toh and Sun, written at x so that nothing large cancels. Each entry of
the imbalance e is either taken up by a bound, as its multiplier, or charged at the greatest
distance that x* can be from x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._cached import cached_property
from .._linalg.careful import affordable, decompose
from .._protocol import Iterate
from .._structures.matrix import DenseMatrix, SparseMatrix
from .._structures.terms import Nearness
from .._types import EPS, Array, Mask
from .frame import Dual, Parts

ROUNDINGS = 2 * EPS
# Only in a location problem is the optimum known to lie within the data. Elsewhere a badly
# conditioned A can put it further out, so imbalance beyond rounding pays this many times over.
DOUBT, ROUNDED_IMBALANCE = 1e3, 64 * EPS
# Singular values below this share of the largest let x* lie further out than DOUBT allows for.
WEAK, MOST_INSPECTED = 1e-4, 500
STRAY = 1e4
EXACTLY = Nearness(0.0, 0.0, 0.0)


class Audit(NamedTuple):
    """The figures of `Evidence`, and the feasible dual point that they belong to."""

    fun: float
    shortfall: float
    complementarity: float
    """The terms' own part of the shortfall."""
    rounding: float
    imbalance: float
    violation: float
    active: Mask
    shrink: float
    """The factor that brings y into its balls; 0 if the bound 0 is the better one."""
    squares: Array
    rows: Array
    on_bounds: Array
    """The multiplier of each variable's lower bound if positive, or upper one if negative."""


class Auditor:
    """Measures on `given`. `working`, the problem in ``x - origin``, only gives scales."""

    def __init__(self, given: Parts, working: Parts, origin: Array) -> None:
        self.given, self.working, self.origin = given, working, origin
        limits = given.constraints
        self.confined = (
            given.terms.points is not None
            and given.squares is None
            and (limits is None or bool(limits.is_bound.all()))
        )

    @cached_property
    def extent(self) -> float:
        """How far the data lie from the origin."""
        squares = self.working.squares
        if squares is None:
            return self.working.terms.extent
        steepest = squares.operator.gross(np.ones(squares.d.size)).max()
        return max(
            self.working.terms.extent, np.abs(squares.d).max() / steepest if steepest else 0.0
        )

    @cached_property
    def weak_directions(self) -> Array:
        """Rows ``v / σ`` for the singular vectors along which x can go far at little cost.

        They are looked for only where the decomposition is affordable; `DOUBT` covers the rest.
        """
        terms, squares, _ = self.given
        operators, size = (
            [terms.operator, *([squares.operator] if squares else [])],
            self.origin.size,
        )
        explicit = (SparseMatrix, DenseMatrix)
        if (
            isinstance(terms.operator, explicit)
            and size <= MOST_INSPECTED
            and affordable(operators)
        ):
            gram = terms.operator.gram()
            gram[np.diag_indices(size)] += (gram.diagonal() == 0) - WEAK**2 * gram.diagonal().max()
            if lapack.dpotrf(gram)[1]:
                _, values, vectors = decompose(operators)
                weak = values < WEAK * min(values[:1].sum(), np.sqrt(terms.operator.gram().max()))
                return vectors[weak] / values[weak, None]
        return np.empty((0, size))

    def at_rounding(self, iterate: Iterate) -> bool:
        """A quick test of whether the iterate's objective or shortfall may be mere rounding."""
        terms, (at_origin, slope) = self.given.terms, self._most_rounding
        most = at_origin + slope * math.sqrt(iterate.x.dot(iterate.x))
        if iterate.shortfall > most and iterate.fun > most and self.given.squares is None:
            return False
        if iterate.fun <= self._rounding(self.origin + iterate.x):
            return True
        return bool(
            iterate.shortfall <= ROUNDINGS * terms.forces @ (np.abs(iterate.x) + self._grain)
        )

    @cached_property
    def _most_rounding(self) -> tuple[float, float]:
        slope = ROUNDINGS * float(self.given.terms.forces.sum())
        return ROUNDINGS * self.given.terms.moment + slope * (
            np.abs(self.origin).max() + self._grain
        ), slope

    @cached_property
    def _grain(self) -> float:
        terms = self.given.terms
        return min(self.extent, terms.moment / terms.total_weight)

    def _rounding(self, x: Array) -> float:
        limits, size = self.working.constraints, np.abs(x)
        if size.max() > STRAY * self.extent:
            # A point that has drifted far along a null direction earns no larger allowance for it.
            push = limits.excess(-limits.h).max() if limits else 0.0
            stray = STRAY * (self.extent + push) * np.abs(self.weak_directions).max(initial=1.0)
            size = np.minimum(size, np.abs(self.origin) + stray)
        terms, squares, _ = self.given
        rounding = ROUNDINGS * (terms.moment + float(terms.forces @ size))
        if squares is not None:
            blur = np.abs(squares.misfit(x)) + 4 * ROUNDINGS * np.abs(squares.d).max(initial=0.0)
            sizes = float(squares.operator.gross(blur) @ size + blur @ np.abs(squares.d))
            rounding += ROUNDINGS * sizes
        return rounding

    def reach(self, x: Array, fun: float) -> Array:
        """How far each coordinate of an optimum can be from the working point `x`."""
        largest = float(np.abs(x).max())
        reach = np.full(x.size, largest + max(largest, self.extent))
        if self.confined:
            # A move of t changes the residual of each of the facility's anchors by t.
            return np.fmin(reach, 2 * fun / self.given.terms.holds)
        return reach

    def charge(self, x: Array, fun: float, imbalance: Array, forces: Array | None = None) -> Array:
        """What each entry of the imbalance costs the bound, at the working point `x`."""
        size = np.abs(imbalance)
        if not self.confined:
            forces = self.given.terms.forces if forces is None else forces
            size += DOUBT * np.maximum(size - ROUNDED_IMBALANCE * forces.max(), 0.0)
        return np.asarray(size * self.reach(x, fun))

    def audit(self, x: Array, dual: Dual, near: Nearness = EXACTLY) -> Audit:
        """Measure `x`, which is in the given coordinates and within its bounds."""
        terms, squares, limits = self.given
        norms, pairing, largest, net, active = terms.measure(x, dual.terms, near)
        shrink = 1 / max(1.0, largest)
        complementarity = norms - shrink * pairing
        fun, shortfall, rounding = norms, complementarity, self._rounding(x)
        net *= shrink
        forces, v, z = terms.forces, np.empty(0), np.empty(0)
        violation = trespass = 0.0
        if squares is not None:
            q = squares.misfit(x)
            v = shrink * (q if dual.squares is None else dual.squares)
            fun += 0.5 * float(q @ q)
            shortfall += 0.5 * float((q - v) @ (q - v))
            net += squares.operator.adjoint(v)
            assert self.working.squares is not None
            forces = forces + squares.operator.gross(np.abs(v) + np.abs(self.working.squares.d))
        if limits is not None:
            z = np.zeros(limits.h.size) if dual.rows is None else shrink * dual.rows
            z[limits.equalities :] = np.maximum(z[limits.equalities :], 0.0)
            # A multiplier too faint to matter might be all that pushes on its variables.
            span = np.abs(x).max() + self.extent + norms / terms.total_weight
            faint = np.abs(z) * span < EPS**1.25 * fun if span else False
            z[limits.is_bound | faint] = 0.0
            if not limits.is_bound.all():
                slack, blur = limits.slack(x), ROUNDINGS * limits.sizes(x)
                excess = limits.excess(slack)
                shortfall += float(z @ slack)
                trespass, rounding = float(np.abs(z) @ excess), rounding + float(np.abs(z) @ blur)
                net -= limits.operator.adjoint(z)
                forces = forces + limits.operator.gross(np.abs(z))
                assert self.working.constraints is not None
                violation = self.working.constraints.violation(
                    x - self.origin, np.maximum(excess - 2 * blur, 0.0), fun / terms.total_weight
                )
        costs, on_bounds = self.charge(x - self.origin, fun, net, forces), np.zeros(x.size)
        if limits is not None:
            distance = np.where(net > 0, x - limits.lower, limits.upper - x)
            distance[net == 0] = 0.0
            # Within reach, a bound's multiplier costs no more than the charge, and leaves no doubt.
            taken = distance * np.abs(net) <= np.maximum(costs, EPS * fun / x.size)
            taken |= distance <= np.abs(x - self.origin).max() + self.extent
            on_bounds[taken], costs[taken] = net[taken], (distance * np.abs(net))[taken]
            net[taken] = 0.0
        if not self.confined and self.weak_directions.size:
            # ‖A (x - x*)‖ is about the size of the residuals, and x* moves 1 / σ times as far.
            residuals = 2 * np.linalg.norm(terms.expanded().residual(x))
            shortfall += float(residuals * np.linalg.norm(self.weak_directions @ net))
        # A point that trespasses may be below the optimum; that must be within the gap too.
        shortfall = max(shortfall + float(costs.sum()), trespass)
        imbalance = float(np.abs(net).max() / forces.max()) if net.any() else 0.0
        if not shortfall < fun or fun <= rounding:
            shrink, shortfall, imbalance = 0.0, fun, 0.0
            v, z, on_bounds, rounding = (
                np.zeros(v.size),
                np.zeros(z.size),
                np.zeros(x.size),
                self._rounding(x),
            )
        return Audit(
            fun,
            shortfall,
            complementarity,
            rounding,
            imbalance,
            violation,
            active,
            shrink,
            v,
            z,
            on_bounds,
        )
