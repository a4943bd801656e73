"""The Heron problem in units near 1, and its lower bound.

Let σ_i be the support function of set i. The region is one more set, of infinite weight. For any
y with ``‖y_i‖ ≤ w_i`` and any x* in the region, ``w_i dist(x*, C_i) ≥ y_i·x* - σ_i(y_i)``, so::

    f(x) - f(x*) ≤ f(x) + Σ (σ_i(y_i) - y_i·x) + e·(x - x*),      e = Σ y_i

The imbalance e is charged at the greatest distance that x* can be from x, which any bounded set
limits. If all are unbounded nothing limits it, and y is a proof only if e is mere rounding.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._certificate import Evidence
from ..._protocol import Iterate, Model, Settings
from ..._types import EPS, Array, Indices
from ...sets._family import Family, Foot, Stack, norm
from ..frame import power_of_four
from .forces import Product, solve_dense, solve_iterative

ROUNDINGS = 2 * EPS
# A region earns an allowance for rounding up to this many times the size of the sets.
VAST = 1e4
# A net force this small, beside the forces that it sums, is what summing them leaves.
ROUNDED_IMBALANCE = 16 * EPS
# Newton steps towards an exact balance, which is tried only from an imbalance below NEARLY.
BALANCING_STEPS, NEARLY = 6, 1e-3
# A reach this many times the size of the problem is of no more use than an infinite one.
VAST = 1e3
# The matrix takes d products to form, conjugate gradients about FEW_PRODUCTS. While
# ``terms * d²`` is below CHEAP_MATRIX the difference is not worth the loss of accuracy.
FEW_PRODUCTS, CHEAP_MATRIX, LARGEST_MATRIX = 12, 2e6, 200
# A distance below this share of the mean distance is reported as vanishing.
VANISHING = 1e-6


class Bound(NamedTuple):
    """A feasible dual point, and what it shows."""

    y: Array
    misfit: float
    """``f(x) + Σ (σ_i(y_i) - y_i·x)``."""
    charge: float
    imbalance: float

    @property
    def shortfall(self) -> float:
        """``f(x)`` minus the lower bound."""
        return max(self.misfit, 0.0) + self.charge


class Sampler:
    """Says at which of its iterations a slow method offers a dual point, since measuring one
    costs several steps: at first at all, then about a hundred times each time their number triples.
    """

    def __init__(self) -> None:
        self.calls = 0

    def __call__(self) -> bool:
        self.calls += 1
        return self.calls % (1 + self.calls // 100) == 0


class HeronModel(Model):
    """The user's x is ``length * x``, and the user's weights ``weight * weights``.

    `terms` are the sets of positive weight. `sets` has the region as a further row, and `limits`
    are its weights. A dual point has a row for each of `sets`.
    """

    def __init__(
        self,
        terms: Stack,
        weights: Array,
        order: Indices,
        region: Family | None,
        dim: int,
        x0: Array | None,
        settings: Settings,
    ) -> None:
        self.order, self.given_count, self.tol = order, weights.size, settings.tol
        self.weight = power_of_four(float(weights.max()))
        self.weights = weights[order] / self.weight
        shares = self.weights / self.weights.sum()
        # The start is the mean of the sets' points nearest to the mean of those nearest to 0.
        center = shares @ terms.nearest(shares @ terms.nearest(np.zeros(dim)))
        center = center if region is None else region.nearest(center)[0]
        spread = float(shares @ terms.locate(center).distance)
        self.length = power_of_four(max(spread, EPS * norm(center)))
        self.unit = self.length * self.weight
        self.terms = self.sets = terms.scaled(self.length)
        self.region = None if region is None else region.scaled(self.length)
        self.limits = self.weights
        if self.region is not None:
            self.sets = Stack([*self.terms.families, self.region])
            self.limits = np.append(self.weights, np.inf)
        self.center = center / self.length
        self.start = self.center if x0 is None else self.confine(x0 / self.length)
        self._back_end, self._solved = _back_end(settings.linear_solver, order.size, dim), False

    @property
    def linear_solver(self) -> str:
        return self._back_end if self._solved else "none"

    def solve(self, product: Product, force: Array, radius: float, noise: float) -> Array:
        """See `forces`."""
        self._solved = True
        solver = solve_dense if self._back_end == "dense" else solve_iterative
        return solver(product, force, radius, noise)

    def to_user(self, x: Array) -> Array:
        return x * self.length

    def confine(self, x: Array) -> Array:
        """The nearest point of the region."""
        return x if self.region is None else self.region.nearest(x)[0]

    def objective(self, x: Array) -> float:
        """The weighted sum of the distances."""
        return float(self.weights @ self.terms.locate(x).distance)

    def with_reaction(self, forces: Array) -> Array:
        """The dual point in which the region, if there is one, opposes the terms' `forces`."""
        return forces if self.region is None else np.vstack([forces, -forces.sum(axis=0)])

    def iterate(self, x: Array, fun: float, y: Array | None = None) -> Iterate:
        """The iterate for a point of the region, with the dual point `y` if there is one."""
        if not self.sets.has_support:
            return Iterate(x, fun, math.nan, lambda: y)
        shortfall = fun if y is None else min(fun, self._bound(x, fun, y).shortfall)
        return Iterate(x, fun, shortfall, lambda: y)

    def promising(self, iterate: Iterate, tol: float) -> bool:
        if math.isnan(iterate.shortfall) and iterate.dual() is not None:
            return True
        shortfall = min(iterate.fun, iterate.shortfall)
        if shortfall <= tol * iterate.fun:
            return True
        # Only a small shortfall can be rounding, which takes a pass over the sets to measure.
        small = shortfall <= VANISHING * self.weights.sum() * max(1.0, norm(iterate.x))
        return bool(small) and shortfall <= self.rounding(iterate.x)

    def rounding(self, x: Array) -> float:
        """How much of the objective at `x` may be rounding."""
        # A step rounds all coordinates alike, but an x far out along a flat set earns nothing.
        sizes, least = self.terms.magnitude(x), min(norm(x), 1.0 + norm(self.center))
        if self.region is not None:
            least = max(least, self._region_size(x))
        return ROUNDINGS * float(self.weights @ np.where(sizes > 0, np.maximum(sizes, least), 0.0))

    def _region_size(self, x: Array) -> float:
        """The numbers that projecting on the region rounds; but a vast one excuses no poor x."""
        assert self.region is not None
        return min(float(self.region.magnitude(x)[0]), VAST * (1.0 + norm(self.center)))

    def examine(self, iterate: Iterate) -> Evidence:
        x, y = iterate.x, iterate.dual()
        distances = self.terms.locate(x).distance
        fun, rounding, violation = float(self.weights @ distances), self.rounding(x), 0.0
        if self.region is not None:
            trespass = float(self.region.locate(x).distance[0])
            violation = trespass and trespass / max(self._region_size(x), 1.0)
        bound = Bound(np.zeros((self.sets.count, x.size)), fun, 0.0, 0.0)
        if y is not None and fun > rounding:
            offered = self._bound(x, fun, y)
            bound = offered if offered.shortfall < fun or not self.sets.has_support else bound
        shortfall, stationarity = bound.shortfall, math.inf
        if not self.sets.has_support:
            # The rows of y are subgradients but for the misfit, and their sum is the least one.
            misfit = 0.0 if bound.misfit <= rounding else bound.misfit / fun
            shortfall, stationarity = math.nan, float(np.maximum(misfit, bound.imbalance))
        fields = partial(self._fields, x, distances, bound.y)
        return Evidence(
            self.to_user(x),
            fun,
            shortfall,
            rounding,
            fields,
            bound.imbalance,
            violation,
            stationarity,
        )

    def _fields(self, x: Array, distances: Array, y: Array) -> dict[str, Any]:
        dual, active = np.zeros((self.given_count, x.size)), np.zeros(self.given_count, bool)
        dual[self.order] = self.weight * y[: self.order.size]
        # An optimum of 0 is proved by a rounding of the whole sum, which one light term may use.
        fun, blur = float(self.weights @ distances), self.rounding(x)
        near = (VANISHING * fun + blur) / self.weights.sum()
        active[self.order] = (distances <= near) | (fun <= blur)
        return {"dual": dual, "active": active}

    def _reach(self, x: Array, fun: float) -> float:
        """How far an optimum can be from `x`, since it is within ``fun / w_i`` of set i."""
        farthest = self.sets.farthest(x)
        reach = float((farthest + fun / self.limits).min())
        bounded = np.isfinite(farthest[: self.order.size])
        if bounded.any():
            weights = self.weights[bounded]
            together = (fun + weights @ farthest[: self.order.size][bounded]) / weights.sum()
            reach = min(reach, float(together))
        return reach

    def _bound(self, x: Array, fun: float, y: Array) -> Bound:
        """Make `y` feasible, and measure it."""
        foot, reach = self.sets.admissible(x, y), self._reach(x, fun)
        if reach > VAST * max(1.0, norm(x)):
            foot = self._balance(x, foot)
        y, sizes = foot.residual, foot.distance
        slack = self.sets.slack(x, y)
        clipped = 1 / np.maximum(sizes / self.limits, 1.0)
        options = []
        # Shrinking all rows alike keeps the balance; shrinking only the long ones keeps the rest.
        for shrink in (np.full(clipped.size, clipped.min()), clipped):
            net, forces = norm((y * shrink[:, None]).sum(axis=0)), float(shrink @ sizes)
            rounded = net <= ROUNDED_IMBALANCE * forces
            charge = net and net * (min(reach, fun / forces) if rounded else reach)
            bound = Bound(y, fun + float(shrink @ slack), charge, net and net / forces)
            options.append((bound, shrink))
        bound, shrink = min(options, key=lambda pair: (pair[0].shortfall, pair[0].imbalance))
        return bound._replace(y=y * shrink[:, None])

    def _balance(self, x: Array, foot: Foot) -> Foot:
        """Admissible forces near those of `foot` that cancel to rounding, if any are found."""
        for _ in range(BALANCING_STEPS):
            # Each force changes in proportion to its size, so the light ones stay in their balls.
            sizes = np.minimum(foot.distance, self.limits)
            y, forces = foot.normal * sizes[:, None], float(sizes.sum())
            net = y.sum(axis=0)
            if not ROUNDED_IMBALANCE / 2 * forces < norm(net) < NEARLY * forces:
                return foot._replace(distance=sizes)
            product = partial(_net_bend, foot, sizes)
            h = self.solve(product, -net, VAST, EPS * forces)
            foot = self.sets.admissible(x, y + sizes[:, None] * h)
        return foot


def _net_bend(foot: Foot, sizes: Array, h: Array) -> Array:
    return sizes @ foot.bend(h)


def _back_end(asked: str, terms: int, dim: int) -> str:
    if asked in ("dense", "iterative"):
        return asked
    if asked != "auto":
        raise ValueError(
            f"linear_solver {asked!r} is for sparse systems, which a Heron problem does not have; "
            "use 'auto', 'dense' or 'iterative'"
        )
    cheap = dim <= LARGEST_MATRIX and terms * dim**2 <= CHEAP_MATRIX
    return "dense" if dim <= FEW_PRODUCTS or cheap else "iterative"
