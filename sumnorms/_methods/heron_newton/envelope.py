"""The smooth function that one round of Newton steps minimises, and the search along a step."""

from __future__ import annotations

import numpy as np

from ..._cached import cached_property
from ..._models.heron.model import HeronModel
from ..._types import EPS, Array
from ...sets._family import dots, norm

# A step is taken when the slope has fallen to this share of the first one.
FLAT = 0.25
EXPANSION, MOST_TRIALS = 4.0, 60


class Envelope:
    """The sum of the terms' envelopes at `x`, for the forces `y` and the stiffnesses σ."""

    def __init__(self, model: HeronModel, x: Array, y: Array, stiffness: Array) -> None:
        self.model, self.x, self.y, self.stiffness = model, x, y, stiffness
        self.foot = foot = model.sets.locate(x + y / stiffness[:, None])
        self.sizes = np.minimum(stiffness * foot.distance, model.limits)
        self.value = float(self.sizes @ (foot.distance - self.sizes / (2 * stiffness)))
        self.forces = foot.normal * self.sizes[:, None]
        self.gradient = self.forces.sum(axis=0)

    def at(self, x: Array) -> Envelope:
        """The same function at another point."""
        return Envelope(self.model, x, self.y, self.stiffness)

    @cached_property
    def pulled(self) -> Array:
        """Which terms pull with their full weight."""
        return self.sizes == self.model.limits

    @cached_property
    def _springs(self) -> Array:
        return np.minimum(self.stiffness, self.model.limits / self.foot.distance)

    def response(self, h: Array) -> Array:
        """``H h`` for each term."""
        normal = self.foot.normal
        rows = normal * (self.pulled * -dots(normal, h))[:, None]
        rows += self.foot.bend(h)
        rows *= self._springs[:, None]
        return rows

    def product(self, h: Array) -> Array:
        """``Σ H h``."""
        return np.asarray(self.response(h).sum(axis=0))


def line_search(start: Envelope, dx: Array) -> Envelope:
    """A point near the minimum along `dx`.

    It goes by slopes, which stay accurate long after differences of values are rounding.
    """
    first = float(start.gradient @ dx)
    if not first < 0:
        return start
    low, low_slope, below = 0.0, first, start
    high, high_slope, above = np.inf, np.inf, start
    step, width = 1.0, np.inf
    for trial in range(MOST_TRIALS):
        point = start.at(start.x + step * dx)
        slope = float(point.gradient @ dx)
        if abs(slope) <= -FLAT * first and (slope <= 0 or point.value <= start.value * (1 + 1e-9)):
            return point
        if slope < 0:
            low, low_slope, below = step, slope, point
        else:
            high, high_slope, above = step, slope, point
        if high == np.inf:
            step *= EXPANSION
            continue
        span = high - low
        if span * norm(dx) <= EPS * norm(start.x) or span <= EPS * high:
            return above  # as good, to rounding, and the next Hessian then sees the kink
        # In turn: where the tangents meet, which finds a kink, and where the slope's chord is zero.
        share = low_slope / (low_slope - high_slope)
        if trial % 2:
            share = (high_slope - (above.value - below.value) / span) / (high_slope - low_slope)
        if trial % 3 == 2:
            share, width = share if span < width / 4 else 0.5, span
        step = low + span * (share if 0 < share < 1 else 0.5)
    return below
