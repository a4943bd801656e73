"""The user's own sets, of which only ``project`` and perhaps ``support`` are known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cached import cached_property
from .._checks import finite_array, real_array
from .._types import EPS, Array
from ._family import Family, Foot, directions, dots, norm, norms

# Nearer to a set than this, relative to the coordinates, ``v - P(v)`` has a blurred direction.
BLURRED = 1e-3
# A support this far below what a point of the set attains is a mistake, not rounding.
CONTRADICTION = 1e-6


class Customs(Family):
    """The objects `members`, in units of `length`. Error messages call them `names`."""

    def __init__(
        self, members: Sequence[Any], names: Sequence[str], dim: int, length: float = 1.0
    ) -> None:
        self.members, self.names, self.dim, self.length = members, names, dim, length
        self.count = len(members)
        self.has_support = all(callable(getattr(member, "support", None)) for member in members)

    def _project(self, i: int, v: Array) -> Array:
        name = f"{self.names[i]}.project(x)"
        point = finite_array(self.members[i].project(v * self.length), name)
        if point.shape != v.shape:
            raise ValueError(f"{name} must have the shape of x, {v.shape}, but has {point.shape}")
        return point / self.length

    def _support(self, i: int, y: Array) -> float:
        if not self.has_support:
            return math.inf
        name = f"{self.names[i]}.support(y)"
        value = real_array(self.members[i].support(y.copy()), name)
        if value.size != 1 or not value.item() > -math.inf:
            raise ValueError(f"{name} must be one number or inf, not {value}")
        return float(value.item()) / self.length

    def nearest(self, v: Array) -> Array:
        rows = np.broadcast_to(v, (self.count, self.dim))
        return np.array([self._project(i, row) for i, row in enumerate(rows)])

    def _differences(self, v: Array) -> tuple[Array, Foot]:
        """The projections, and the foot as differences of them give it."""
        v = np.broadcast_to(v, (self.count, self.dim))
        points = self.nearest(v)
        distance, normal = directions(v - points)
        # Well above rounding, and well short of the set, where the derivative jumps.
        steps = np.sqrt(EPS * (norms(v) + norms(points)) * distance)

        def bend(h: Array) -> Array:
            rows, size = np.zeros(v.shape), norm(h)
            for i in np.flatnonzero(steps * size).tolist():
                step = steps[i] / size
                rows[i] = h - (self._project(i, v[i] + step * h) - points[i]) / step
            return rows

        return points, Foot(distance, normal, bend)

    def locate(self, v: Array) -> Foot:
        points, foot = self._differences(v)
        sizes = norms(points)
        for i in np.flatnonzero((foot.distance > 0) & (foot.distance < BLURRED * sizes)).tolist():
            further = points[i] + sizes[i] * foot.normal[i]
            foot.normal[i] = directions((further - self._project(i, further))[None])[1][0]
        return foot

    def _probe(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Points out along `y` from each set, and the factors that took `y` there."""
        points, sizes = self.nearest(x), norms(y)
        factors = (norms(points) + 1.0) / np.where(sizes > 0, sizes, 1.0)
        return points + factors[:, None] * y, factors

    def admissible(self, x: Array, y: Array) -> Foot:
        if np.isfinite(self._hull).all():
            return super().admissible(x, y)
        # Whatever a projection removes is normal to the set, so the support is finite there.
        probes, factors = self._probe(x, y)
        foot = self._differences(probes)[1]
        return foot._replace(distance=foot.distance / factors * y.any(axis=1))

    def slack(self, x: Array, y: Array) -> Array:
        points = self.nearest(self._probe(x, y)[0])
        slack, blur = dots(y, points - x), CONTRADICTION * norms(y) * (norms(points) + 1.0)
        for i in np.flatnonzero(y.any(axis=1)).tolist():
            stated = self._support(i, y[i]) - y[i] @ x
            if stated < slack[i] - blur[i]:
                raise ValueError(
                    f"{self.names[i]}.support(y) must be the greatest y @ p over the set, but for "
                    f"y = {y[i]} it is less than at p = {points[i] * self.length}, from project"
                )
            # An unbounded set may call y infinite for a rounding; y is then its normal at `points`.
            if stated < math.inf or np.isfinite(self._hull).all():
                slack[i] = max(slack[i], stated)
        return slack

    @cached_property
    def _hull(self) -> Array:
        """The lower and the upper corners of the boxes around the sets."""
        hull = np.empty((2, self.count, self.dim))
        for side, i, k in np.ndindex(*hull.shape):
            axis = np.zeros(self.dim)
            axis[k] = 2 * side - 1
            hull[side, i, k] = axis[k] * self._support(i, axis)
        return hull

    def farthest(self, x: Array) -> Array:
        return norms(np.abs(self._hull - x).max(axis=0))

    def magnitude(self, x: Array) -> Array:
        # How the projection is computed is unknown; the set's width stands in for its parameters.
        points = self.nearest(x)
        width = np.where(np.isfinite(self._hull), np.abs(self._hull), 0.0).max(axis=(0, 2))
        outside = (points != x).any(axis=1)
        return np.asarray(norms(points) + norm(x) + outside * np.minimum(width, 1.0))

    def scaled(self, length: float) -> Customs:
        return Customs(self.members, self.names, self.dim, self.length * length)
