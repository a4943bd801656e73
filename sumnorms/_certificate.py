"""The one place that decides whether an answer is a success."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._result import Status
from ._types import Array, Indices

UNPROVED = -1


@dataclass(frozen=True)
class Evidence:
    """What a model measured of a point and its dual point.

    `fun`, `shortfall` and `rounding` are in the model's units, in which they cannot overflow.
    For a batch of problems each figure may be an array, with an entry a member.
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

    def gaps(self, tol: float) -> Array:
        """The relative gaps. A shortfall that misses `tol` by rounding alone counts as 0."""
        size, shortfall = np.abs(self.fun), np.asarray(self.shortfall)
        with np.errstate(all="ignore"):
            rounded = (tol * size < shortfall) & (shortfall <= self.rounding)
            closed = (shortfall <= 0) | (rounded & (self.rounding < math.inf))
            # Where there is nothing to divide by, a shortfall gives inf, and NaN stays NaN.
            return np.where(closed, 0.0, shortfall / np.where(size < math.inf, size, 0.0))

    def gap(self, tol: float) -> float:
        """`gaps`, for a single problem."""
        return float(self.gaps(tol))


def verdicts(evidence: Evidence, tol: float) -> Indices:
    """`OPTIMAL`, `STATIONARY` or `UNPROVED` for each member. NaN anywhere proves nothing."""
    sound = np.isfinite(evidence.fun) & (evidence.violation <= tol)
    optimal = sound & (evidence.gaps(tol) <= tol) & (evidence.imbalance <= tol)
    stationary = sound & np.isnan(evidence.shortfall) & (evidence.stationarity <= tol)
    otherwise = np.where(stationary, int(Status.STATIONARY), UNPROVED)
    return np.where(optimal, int(Status.OPTIMAL), otherwise)


def verdict(evidence: Evidence, tol: float) -> Status | None:
    """`verdicts`, for a single problem: None if nothing is proved."""
    code = int(verdicts(evidence, tol))
    return None if code == UNPROVED else Status(code)
