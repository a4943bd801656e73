"""The one place that decides whether an answer is a success."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._result import Status
from ._types import Array


@dataclass(frozen=True)
class Evidence:
    """What a model measured of a point and its dual point.

    `fun`, `shortfall` and `rounding` are in the model's units, in which they cannot overflow.
    """

    x: Array
    """The point that was measured, as the user gets it."""
    fun: float
    shortfall: float
    """``fun`` minus the dual point's bound, after the charge for its imbalance. NaN says that
    the problem admits no bound, and inf that this dual point gives none."""
    rounding: float
    """A few roundings of the numbers that were subtracted to form the residuals."""
    fields: Callable[[], dict[str, Any]]
    """Makes ``dual``, ``active`` and the like for the result. Called once, at the very end."""
    imbalance: float = 0.0
    """The dual point's net force, relative to the forces that it sums."""
    violation: float = 0.0
    """The largest violation of a constraint row, relative to the row's scale."""
    stationarity: float = math.inf
    """The least subgradient relative to the forces that it sums; read only if no bound exists."""

    def gap(self, tol: float) -> float:
        """The relative gap. A shortfall that misses `tol` by rounding alone counts as 0."""
        if math.isnan(self.shortfall):
            return math.nan
        if self.shortfall <= 0 or tol * abs(self.fun) < self.shortfall <= self.rounding < math.inf:
            return 0.0
        return self.shortfall / abs(self.fun) if 0 < abs(self.fun) < math.inf else math.inf


def verdict(evidence: Evidence, tol: float) -> Status | None:
    """`OPTIMAL`, `STATIONARY`, or None if neither is proved. NaN anywhere proves nothing."""
    if not (math.isfinite(evidence.fun) and evidence.violation <= tol):
        return None
    if math.isnan(evidence.shortfall):
        return Status.STATIONARY if evidence.stationarity <= tol else None
    return Status.OPTIMAL if evidence.gap(tol) <= tol and evidence.imbalance <= tol else None
