"""A small location problem without the form and the loop, which would take most of its time.

The steps and the answer are those of the full route. This one knows only the plain ending, in which
a promising iterate is proved, and leaves any other to that route.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np
from scipy.optimize import OptimizeResult

from .._certificate.small_table import measure_small_table
from .._certificate.verdict import Evidence, verdict
from .._checks import read_only
from .._forms.norms import exact_centre, nearness
from .._methods.primal_dual.small import fits_in_cache, small_steps, solver_for
from .._protocol import Halt, Iterate
from .._result import Result
from .._runtime.deadline import Deadline
from .._types import Array, power_of_four
from .conclusion import Ending, conclude
from .loop import Rules

MOST_STEPS = 40


def solve_small_table(
    points: Array, weights: Array, packed: Array, tol: float, started: float
) -> Result | None:
    """The proved result, or None. `started` is a reading of the clock."""
    if not fits_in_cache(points, weights):
        return None
    deadline, unit = Deadline(math.inf, started), power_of_four(np.abs(points).max())
    points, weights, packed = points / unit, read_only(weights), read_only(packed)
    origin, history = np.array(exact_centre(points)), []
    total = float(weights.sum() + packed.sum())

    def examine(iterate: Iterate) -> Evidence:
        with np.errstate(all="ignore"):
            user = (iterate.x.reshape(-1, origin.size) + origin) * unit
            x, y = user / unit, iterate.dual().terms
            near = nearness(iterate.fun / total, np.abs(iterate.x).max(), np.abs(x).max())
            fun, gap, residual, active = measure_small_table(points, weights, packed, x, y, near)
        fields = {"dual": y, "active": active}
        return Evidence(user, fun, gap, 0.0, lambda: fields, residual * len(x) / total)

    for iterate in islice(small_steps(points - origin, weights, packed, tol), 1, MOST_STEPS):
        if not 0 < iterate.fun < math.inf:
            return None
        promising = iterate.abs_gap <= tol * iterate.fun
        if promising and verdict(evidence := examine(iterate), tol) is not None:
            break
        history.append((iterate.fun * unit, iterate.abs_gap / iterate.fun, deadline.elapsed))
    else:
        return None

    x, fun = evidence.x, evidence.fun
    history.append((fun * unit, evidence.gap(tol), deadline.elapsed))
    marginals = OptimizeResult(
        lower=np.zeros(x.shape), upper=np.zeros(x.shape), constraints=[], squares=np.empty(0)
    )
    rules = Rules("primal-dual", tol, MOST_STEPS, deadline)
    fields = {**evidence.fields(), "marginals": marginals, "stages": ("smoothed",)}
    return conclude(Ending(rules, Halt(""), history, unit, solver_for(x.size)), evidence, fields)
