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
from .._kernels.blocks import block_sums
from .._linalg.careful import affordable, decompose
from .._protocol import Iterate
from .._structures.graph import Graph
from .._structures.terms import Nearness, Terms
from .._types import EPS, Array, Mask
from .frame import Dual, Parts

ROUNDINGS = 2 * EPS
# Errors fall unevenly, so a single term may have this many times its share of them.
ONE_TERM = 16.0
# Only in a location problem is the optimum known to lie within the data. Elsewhere a badly
# conditioned A can put it further out, so imbalance beyond rounding pays this many times over.
DOUBT, ROUNDED_IMBALANCE = 1e3, 64 * EPS
# Singular values below this share of the largest let x* lie further out than DOUBT allows for.
WEAK, MOST_INSPECTED = 1e-4, 500
# x earns an allowance for rounding up to this many times the extent of the data.
STRAY = 1e4
OUTLYING = 30.0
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

    def __init__(self, given: Parts, working: Parts, origin: Array, tol: float) -> None:
        self.given, self.working, self.origin, self.tol = given, working, origin, tol
        limits = given.constraints
        self.diagonal = given.squares.diagonal() if given.squares else None
        self.confined = (
            given.terms.points is not None
            and given.squares is None
            and (limits is None or bool(limits.is_bound.all()))
        )

    @cached_property
    def extent(self) -> float:
        """How far the data lie from the origin."""
        terms, squares, _ = self.working
        extent = terms.extent
        if extent and isinstance(terms, Terms) and not self.confined:
            # An outlier with little weight cannot draw the optimum to itself.
            weight = float(terms.spread(terms.weights) @ (terms.b != 0))
            extent = min(extent, OUTLYING * terms.moment / weight)
        if squares is not None and (
            steepest := squares.operator.gross(np.ones(squares.d.size)).max()
        ):
            extent = max(extent, np.abs(squares.d).max() / steepest)
        return extent

    @cached_property
    def weak_directions(self) -> Array:
        """Rows ``v / σ`` for the singular vectors along which x can go far at little cost.

        They are looked for only where the decomposition is affordable; `DOUBT` covers the rest.
        """
        terms, squares, _ = self.given
        A, size = terms.operator, self.origin.size
        operators = [A, *([squares.operator] if squares else [])]
        if not isinstance(A, Graph) and size <= MOST_INSPECTED and affordable(operators):
            gram = A.gram()
            largest = gram.diagonal().max()
            gram[np.diag_indices(size)] += (gram.diagonal() == 0) * largest - WEAK**2 * largest
            if largest and lapack.dpotrf(gram)[1]:
                _, values, vectors = decompose(operators)
                weak = values < WEAK * np.sqrt(largest)
                return vectors[weak] / values[weak, None]
        return np.empty((0, size))

    def at_rounding(self, iterate: Iterate) -> bool:
        """A quick test of whether the iterate's objective or shortfall may be mere rounding."""
        terms, (at_origin, slope) = self.given.terms, self._most_rounding
        most = at_origin + slope * math.sqrt(iterate.x.dot(iterate.x))
        if iterate.shortfall > most and iterate.fun > most + self._unfitted:
            return False
        if iterate.fun <= self.rounding(self.origin + iterate.x):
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
    def _unfitted(self) -> float:
        """Squares larger than this are no rounded 0."""
        squares = self.given.squares
        return 0.0 if squares is None else EPS * (1 + float(squares.d @ squares.d))

    @cached_property
    def _grain(self) -> float:
        terms = self.given.terms
        return min(self.extent, terms.moment / terms.total_weight)

    def _size(self, x: Array) -> Array:
        """``abs(x)``; but a point that has drifted along a null direction gains nothing by it."""
        limits, size = self.working.constraints, np.abs(x)
        if size.max() <= STRAY * self.extent:
            return size
        push = limits.excess(-limits.h).max() if limits else 0.0
        stray = STRAY * (self.extent + push) * np.abs(self.weak_directions).max(initial=1.0)
        return np.asarray(np.minimum(size, np.abs(self.origin) + stray))

    def rounding(self, x: Array) -> float:
        """A few roundings of all that is subtracted to form the residuals at `x`."""
        terms, size = self.given.terms, self._size(x)
        return ROUNDINGS * (terms.moment + float(terms.forces @ size)) + self._blur_of_squares(x)

    def _blur_of_squares(self, x: Array) -> float:
        if (squares := self.given.squares) is None:
            return 0.0
        blur = np.abs(squares.misfit(x)) + 4 * ROUNDINGS * np.abs(squares.d).max(initial=0.0)
        return ROUNDINGS * float(
            squares.operator.gross(blur) @ self._size(x) + blur @ np.abs(squares.d)
        )

    def _inexcusable(self, x: Array, y: Array | None, shrink: float, misfit: float) -> float:
        """What each term's part of the shortfall exceeds that term's own rounding by, summed.

        Without this, the rounding of one very heavy term would excuse a poor placing of the rest.
        `misfit` is the squares' part. A table that cannot be listed is not looked into.
        """
        layout, beyond = self.given.terms, max(misfit - self._blur_of_squares(x), 0.0)
        if not layout.can_list:
            return beyond
        terms = layout.expanded()
        r = terms.residual(x)
        own = terms.weights * terms.norms(r) - (0.0 if y is None else shrink * terms.dots(y, r))
        sizes = np.abs(terms.b) + terms.operator.row_sums() * self._size(x).max()
        blur = ONE_TERM * ROUNDINGS * terms.weights * block_sums(terms.starts, sizes)
        return beyond + float(np.maximum(own - blur, 0.0).sum())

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
        fun, shortfall, rounding = norms, complementarity, self.rounding(x)
        plain_rounding = rounding
        net *= shrink
        forces, v, z = terms.forces, np.empty(0), np.empty(0)
        violation = trespass = misfit = 0.0
        if squares is not None:
            q = squares.misfit(x)
            v = shrink * (q if dual.squares is None else dual.squares)
            fun += 0.5 * float(q @ q)
            misfit = 0.5 * float((q - v) @ (q - v))
            shortfall += misfit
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
        if self.diagonal is not None:
            # Each square can take up its own variable's imbalance, at a cost of second order.
            change = net / self.diagonal
            dearer = change * (q - v + change / 2)
            taken = (dearer < costs) & (on_bounds == 0)
            v[taken] -= change[taken]
            misfit, costs[taken], net[taken] = 0.5 * float((q - v) @ (q - v)), dearer[taken], 0.0
        if not self.confined and self.weak_directions.size:
            # ‖A (x - x*)‖ is about the size of the residuals, and x* moves 1 / σ times as far.
            residuals = 2 * np.linalg.norm(terms.expanded().residual(x))
            shortfall += float(residuals * np.linalg.norm(self.weak_directions @ net))
        # A point that trespasses may be below the optimum; that must be within the gap too.
        shortfall = max(shortfall + float(costs.sum()), trespass)
        imbalance = float(np.abs(net).max() / forces.max()) if net.any() else 0.0
        vanishes = fun <= plain_rounding and not self._inexcusable(x, None, 0.0, fun - norms)
        if vanishes or not shortfall < fun:
            shrink, shortfall, imbalance, rounding = 0.0, fun, 0.0, plain_rounding * vanishes
            v, z, on_bounds = np.zeros(v.size), np.zeros(z.size), np.zeros(x.size)
        elif self.tol * fun < shortfall <= rounding:
            real = self._inexcusable(x, dual.terms, shrink, misfit)
            if terms.can_list:
                noise = (
                    ROUNDED_IMBALANCE * terms.expanded().operator.gross(np.abs(dual.terms)).max()
                )
                noise += ROUNDED_IMBALANCE * (forces - terms.forces).max()
                real += float(costs[np.abs(net) > noise].sum())
            rounding *= real <= self.tol * fun
        figures = fun, shortfall, complementarity, rounding, imbalance, violation
        return Audit(*figures, active, shrink, v, z, on_bounds)
