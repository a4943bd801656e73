"""The default method: primal-dual Newton steps of two kinds.

Smoothed steps are the fast ones, and solve nearly every Euclidean problem. Interior-point steps
keep the dual point strictly inside its balls, which costs more but copes with any degeneracy.
They take other norms and large systems of constraint rows, and take over if smoothed steps stall.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._models.frame import Dual
from ..._models.norms import NormModel
from ..._protocol import Iterate, Method, Path, Settings
from ..._structures.terms import Terms
from .interior import interior_steps
from .smoothed import smoothed_steps

# With more constraint rows than this for each variable, smoothed steps tend to stall.
FEW_ROWS = 0.1
# Interior steps list the terms one by one, at some 300 bytes each.
MOST_LISTED = 20_000_000


def _suits_smoothing(model: NormModel) -> bool:
    limits = model.constraints
    rows = 0 if limits is None else np.count_nonzero(~limits.is_bound)
    if not isinstance(model.layout, Terms):  # the tuned path is worth a try
        return True
    return model.layout.euclidean and rows <= FEW_ROWS * model.size


def _given_start(model: NormModel) -> Iterate:
    assert model.start is not None
    limits = model.constraints
    x = model.start if limits is None else np.clip(model.start, limits.lower, limits.upper)
    fun = model.objective(x)
    return Iterate(x, fun, fun, partial(Dual, np.zeros(model.terms.b.size)), model.violation(x, fun))


def primal_dual(model: NormModel, settings: Settings) -> Path:
    """See the module."""
    if _suits_smoothing(model):
        halt = yield from smoothed_steps(model, settings)
        if not isinstance(model.layout, Terms) and model.layout.count > MOST_LISTED:
            return halt
    elif model.start is not None:
        yield _given_start(model)
    return (yield from interior_steps(model, settings))


PRIMAL_DUAL = Method(primal_dual, maxiter=300)
