"""The one place that decides whether an answer is a success."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ._kernels.jit import kernel
from ._result import Status
from ._types import Array, Indices

OPTIMAL, STATIONARY, UNPROVED = int(Status.OPTIMAL), int(Status.STATIONARY), -1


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

    def gap(self, tol: float) -> float:
        """The relative gap of a single problem."""
        return self._judged(tol)[1]

    def _judged(self, tol: float) -> tuple[int, float]:
        figures = [*map(float, self._figures()), tol]
        return _judge(*figures)

    def _figures(self) -> tuple[float, ...]:
        return (
            self.fun,
            self.shortfall,
            self.rounding,
            self.imbalance,
            self.violation,
            self.stationarity,
        )


@register_jitable
def _judge(
    fun: float,
    shortfall: float,
    rounding: float,
    imbalance: float,
    violation: float,
    stationarity: float,
    tol: float,
) -> tuple[int, float]:
    """The status, or `UNPROVED`, and the gap. NaN anywhere proves nothing."""
    sound = abs(fun) < math.inf and violation <= tol
    if math.isnan(shortfall):
        return STATIONARY if sound and stationarity <= tol else UNPROVED, math.nan
    # A shortfall that misses the tolerance by rounding alone counts as 0.
    if shortfall <= 0 or tol * abs(fun) < shortfall <= rounding < math.inf:
        gap = 0.0
    else:
        gap = shortfall / abs(fun) if 0 < abs(fun) < math.inf else math.inf
    return OPTIMAL if sound and gap <= tol and imbalance <= tol else UNPROVED, gap


@kernel
def _judge_each(figures: Array, tol: float, codes: Indices, gaps: Array) -> None:
    for k in range(codes.size):
        fun, shortfall, rounding, imbalance, violation, stationarity = figures[:, k]
        codes[k], gaps[k] = _judge(
            fun, shortfall, rounding, imbalance, violation, stationarity, tol
        )


def verdict(evidence: Evidence, tol: float) -> Status | None:
    """`OPTIMAL`, `STATIONARY`, or None if neither is proved."""
    code = evidence._judged(tol)[0]
    return None if code == UNPROVED else Status(code)


def verdicts(evidence: Evidence, tol: float) -> tuple[Indices, Array]:
    """For a batch, each member's status or `UNPROVED`, and its gap."""
    figures = np.array(np.broadcast_arrays(*evidence._figures()), np.float64)
    codes, gaps = np.empty(figures.shape[1:], np.intp), np.empty(figures.shape[1:])
    _judge_each(figures.reshape(6, -1), tol, codes.reshape(-1), gaps.reshape(-1))
    return codes, gaps
