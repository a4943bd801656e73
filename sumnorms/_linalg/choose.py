"""Which back end solves a given system."""

from __future__ import annotations

from collections.abc import Sequence

from . import cholmod
from .direct import DirectSystem, Layout
from .operator import BlockOperator
from .system import NormalSystem

# Up to this size a dense factorisation takes less time than a sparse analysis.
ALWAYS_DENSE = 100
# A triangle that is fuller than this fills in almost completely.
DENSE_FILL = 0.15
# Above this size, repeated entries are merged before the triangle is believed to be that full.
TRUST_COUNT = 1000


def normal_system(operators: Sequence[BlockOperator], linear_solver: str) -> NormalSystem:
    """The system ``Σ AᵀHA`` with the named back end, or the fastest one for "auto"."""
    if linear_solver == "cholmod":
        cholmod.require()
    if linear_solver != "auto":
        return DirectSystem(operators, linear_solver, Layout(operators, linear_solver == "dense"))
    size = operators[0].size
    full = DENSE_FILL * size * (size + 1) / 2
    if size > ALWAYS_DENSE:
        entries = sum(operator.entry_count() for operator in operators)
        if entries < full or (size > TRUST_COUNT and entries < size * size):
            layout = Layout(operators, dense=False)
            if layout.count < full:
                return DirectSystem(
                    operators, "cholmod" if cholmod.library() else "superlu", layout
                )
    return DirectSystem(operators, "dense", Layout(operators, dense=True))
