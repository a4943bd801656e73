"""The default method: primal-dual Newton steps of two kinds.

Smoothed steps are the fast ones, and solve nearly every Euclidean problem. Interior-point steps
keep the dual point strictly inside its balls, which costs more but copes with any degeneracy.
They take most other norms and large systems of rows, and take over if smoothed steps stall.
"""

from __future__ import annotations

import numpy as np

from ..._models.frame import Dual
from ..._models.norms import NormModel
from ..._protocol import Iterate, Method, Path, Settings
from ..._structures.power_sweeps import power_sweeps
from ..._structures.sweeps import Sweeps
from ..._structures.table import Table
from ..._types import Array
from .interior import interior_steps
from .smoothed import smoothed_steps

# With more constraint rows than this for each variable, smoothed steps tend to stall.
FEW_ROWS = 0.1
# How much further inside the cones a second attempt starts.
SECOND_DEPTH = 100.0


def _sweeps(model: NormModel) -> Sweeps | None:
    """The passes for smoothed steps, if those suit the problem. A table always tries them."""
    limits = model.constraints
    rows = 0 if limits is None else np.count_nonzero(~limits.is_bound)
    if rows > FEW_ROWS * model.size and not isinstance(model.layout, Table):
        return None
    return model.sweeps if model.layout.euclidean else power_sweeps(model.terms, model.system)


def _start(model: NormModel, x: Array) -> Iterate:
    """`x`, within the bounds, with the dual point 0. That proves an optimum of 0."""
    limits = model.constraints
    x = x if limits is None else np.clip(x, limits.lower, limits.upper)
    fun = model.objective(x)
    return Iterate(x, fun, fun, lambda: Dual(model.layout.no_dual()), model.violation(x, fun))


def primal_dual(model: NormModel, settings: Settings) -> Path:
    """See the module."""
    best = None
    if model.start is not None:
        yield (best := _start(model, model.start))
    start = _start(model, model.least_squares)
    if best is None or not best.fun <= start.fun:
        yield (best := start)
    if sweeps := _sweeps(model):
        halt = yield from smoothed_steps(model, settings, sweeps, best)
        if isinstance(model.layout, Table) and not model.layout.can_list:
            return halt
    if not model.auditor.confined and model.auditor.weak_directions.size:
        model.take_care()
    halt = yield from interior_steps(model, settings)
    if model.take_care() or model.constraints or not model.terms.euclidean:
        halt = yield from interior_steps(model, settings, SECOND_DEPTH)
    return halt


PRIMAL_DUAL = Method(primal_dual, maxiter=300)
