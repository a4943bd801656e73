"""Where the methods start, in which units, and how they start again if they stall."""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from ..._linalg.careful import CarefulSystem, affordable
from ..._linalg.operator import Blocks
from ..._linalg.system import NormalSystem
from ..._models.frame import Dual
from ..._models.norms import NormModel
from ..._protocol import Halt, Iterate, Path, Settings
from ..._result import Status
from ..._types import Array
from .conditions import LEAST_X_SHIFT, Conditions, shifted_system
from .units import Units, natural_units, printed_units, row_widths, variable_forces

# Each λ starts at sqrt(‖r‖² + this²), which puts y = r / λ well inside its ball.
FIRST_SMOOTHING = 0.3
# In the least-squares start an equality weighs this much more than the terms on its variables.
RIGID = 1e8
# A run that stalls is usually in the wrong units or out of digits. A new start mends both.
RESTARTS = 2

Run = Generator[Iterate, None, tuple[Halt, Array]]
"""The iterates from one start. It returns why they ended, and the last u."""


def runs(
    model: NormModel, settings: Settings, run: Callable[[Conditions, Array], Run], share: float
) -> Path:
    """`run` from the paper's start, or with safeguards from as many starts as it needs.

    `share` is that of `natural_units`.
    """
    system = shifted_system(model)
    if not settings.options["safeguards"]:
        origin = -model.origin if model.start is None else model.start
        conditions = Conditions(model, system, printed_units(model, origin))
        return (yield from run(conditions, np.zeros(conditions.size)))[0]
    x = within_bounds(model, _least_squares(model, system))
    if model.start is not None:
        given, fitted = _bare(model, within_bounds(model, model.start)), _bare(model, x)
        if given.fun <= fitted.fun and given.violation <= max(fitted.violation, settings.tol):
            x = given.x
        else:
            yield given
    z = None
    for attempt in range(1 + RESTARTS):
        if attempt == 1 and settings.linear_solver in ("auto", "dense"):
            system = CarefulSystem(system.operators) if affordable(system.operators) else system
            model.used_solver = system.name
        conditions, u = guarded_start(model, system, natural_units(model, x, share, z))
        halt, u = yield from run(conditions, u)
        if halt.status is not Status.STALLED:
            break
        x = within_bounds(model, conditions.point(u))
        z = conditions.units.rows.force * u[conditions.z]
    return halt


def guarded_start(model: NormModel, system: NormalSystem, units: Units) -> tuple[Conditions, Array]:
    """The conditions, and a u at the origin of `units` whose y lies well inside its balls.

    Their merit is a mean over the terms, so its size says how far away the solution is.
    """
    conditions = Conditions(model, system, units)
    conditions.metric /= model.terms.weights.size
    u, r = np.zeros(conditions.size), model.terms.residual(units.origin) / conditions.lengths
    u[conditions.lam] = lam = np.sqrt(model.terms.dots(r, r) + FIRST_SMOOTHING**2)
    u[conditions.y] = r / model.terms.spread(lam)
    return conditions, u


def within_bounds(model: NormModel, x: Array) -> Array:
    """The nearest point that meets the bounds."""
    limits = model.constraints
    return x if limits is None else np.clip(x, limits.lower, limits.upper)


def _bare(model: NormModel, x: Array) -> Iterate:
    """x with the dual point 0."""
    fun = model.objective(x)
    return Iterate(x, fun, fun, lambda: Dual(np.zeros(model.terms.b.size)), model.violation(x, fun))


def _least_squares(model: NormModel, system: NormalSystem) -> Array:
    """Minimises ``Σ w ‖r‖²`` on the equalities, which often are all that gives x a scale."""
    terms, limits, forces = model.terms, model.constraints, variable_forces(model)
    stiffness = [terms.spread(terms.weights)]
    if limits is not None:
        stiffness.append(RIGID * limits.magnitudes.apply(forces) / row_widths(limits) ** 2)
        stiffness[1][limits.equalities :] = 0.0
    system.factor([Blocks.of_diagonal(each) for each in (*stiffness, LEAST_X_SHIFT * forces)])
    x = np.zeros(model.size)
    for _ in range(2):  # the second step removes the bias of the shift
        misfits = [terms.residual(x), *([limits.slack(x)] if limits else [])]
        pulls = [k * misfit for k, misfit in zip(stiffness, misfits, strict=True)]
        x = x + system.balance([*pulls, np.zeros(x.size)]).dx
    return x if np.isfinite(x).all() else np.zeros(model.size)
