"""The default method: primal-dual Newton steps of two kinds.

Smoothed steps are the fast ones, and solve nearly every Euclidean problem. Interior-point steps
keep the dual point strictly inside its balls, which costs more but copes with any degeneracy.
They take other norms and systems of constraint rows, and take over if smoothed steps stall.
"""

from __future__ import annotations

from ..._models.norms import NormModel
from ..._protocol import Method, Path, Settings
from .smoothed import smoothed_steps


def primal_dual(model: NormModel, settings: Settings) -> Path:
    """See the module."""
    return (yield from smoothed_steps(model, settings))


PRIMAL_DUAL = Method(primal_dual, maxiter=300)
