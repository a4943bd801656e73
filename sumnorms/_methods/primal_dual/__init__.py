"""The default method: primal-dual Newton steps of two kinds.

Smoothed steps are the fast ones, and solve nearly every Euclidean problem. Interior-point steps
keep the dual point strictly inside its balls, which costs more but copes with any degeneracy.
They take most other norms and large systems of rows. `_driver.stages` says when each runs.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..._certificate.norms import EXACTLY
from ..._forms.norms import NormForm
from ..._protocol import Iterate, Method, Path, Settings
from ..._types import EPS, Array
from .power_sweeps import LEAST_P, MOST_P
from .routes import factored_sweeps, sweeps_for
from .small import is_small, small_steps, solver_for
from .smoothed import FLAT, ROUGH_START, Start, smoothed_steps
from .sweeps import Sweeps

# With more constraint rows than this for each variable, smoothed steps tend to stall.
FEW_ROWS = 0.1
# A warm start's dual point is used if its relative gap is below the first. Its μ is about how far x
# has to go, which is the root of the dual residual's part, but at most the second times that part.
WARM_GAP, WARM_SMOOTHING = 1e-3, 1e3
# A row binds at a warm start if its slack is below this share of a typical residual.
BINDING = 1e-4


def suits_smoothing(form: NormForm) -> bool:
    """Whether smoothed steps should go first. A table always tries them."""
    limits = form.constraints
    rows = 0 if limits is None else np.count_nonzero(~limits.is_bound)
    if rows > FEW_ROWS * form.size and form.layout.listed:
        return False
    if form.layout.euclidean:
        return True
    # Where the factorisation is the main cost, interior-point steps win by taking fewer steps.
    p = form.terms.p
    return p.size == 1 and (p[0] == 1 or LEAST_P <= p[0] <= MOST_P) and form.system.name == "dense"


def _least_squares(form: NormForm, sweeps: Sweeps | None) -> Array:
    """`NormForm.least_squares`. For a location problem the sweeps find it with less work."""
    if sweeps is None or form.squares or form.layout.points is None or not form.layout.euclidean:
        return form.least_squares
    origin = np.zeros(form.size)
    gradient = sweeps.linearise(origin, FLAT, form.other_blocks()).gradient
    x = sweeps.solve(-gradient, 0.0, ROUGH_START * form.layout.total_weight / FLAT)
    return x if np.isfinite(x).all() else origin


def starts(form: NormForm, sweeps: Sweeps | None = None) -> Generator[Iterate, None, Iterate]:
    """``x0``, and then least squares if that is better. It returns the better one."""
    best = None
    if form.start is not None:
        yield (best := form.without_dual(form.within_bounds(form.start)))
    start = form.without_dual(form.within_bounds(_least_squares(form, sweeps)))
    if best is None or not best.fun <= start.fun:
        yield (best := start)
    return best


def _warm_gaps(form: NormForm, given: Iterate, y: Array) -> tuple[float, float]:
    """The two parts of the absolute gap of `given` and y, roughly: the complementarity, and the
    square of the dual residual over twice a typical stiffness. New weights show in the latter."""
    norms, pairing, _, net, _ = form.layout.measure(given.x, y, EXACTLY)
    length = form.scales(given.x, given.fun)[0]
    stiffness = form.layout.forces / length
    if squares := form.squares:
        net = net + squares.operator.adjoint(squares.misfit(given.x))
        stiffness = squares.operator.gross(np.ones(squares.d.size)).mean() ** 2
    if limits := form.constraints:  # the multipliers of the rows that bind are not known
        binds = limits.slack(given.x) <= BINDING * length
        net = net * (limits.operator.gross(binds.astype(float)) == 0)
    return abs(norms - pairing), float(np.sum(net * net / np.maximum(stiffness, EPS**2))) / 2


def _warm_start(form: NormForm, sweeps: Sweeps, given: Iterate) -> Start | None:
    """A start from the user's x and dual point, unless their gap is too large for that to pay."""
    if (y := form.dual_start) is None or not sweeps.resume(y):
        return None
    slack, pull = (gap / (given.fun or math.nan) for gap in _warm_gaps(form, given, y))
    if not slack + pull < WARM_GAP:
        sweeps.resume(np.zeros(y.size))
        return None
    share = max(slack + min(math.sqrt(pull), WARM_SMOOTHING * pull), 0.1 * form.settings.tol)
    return Start(given, sweeps, share * given.fun / form.layout.total_weight)


def smoothed(form: NormForm, settings: Settings) -> Path:
    """The start, and smoothed steps from it."""
    if is_small(form):
        table: Any = form.layout
        form.used_solver = solver_for(form.size)
        halt = yield from small_steps(table.points, table.weights, table.packed, settings.tol)
        if form.used_solver == "dense":
            return halt
        form.used_solver = "none"  # these sweeps can change over to a factorisation
    sweeps = sweeps_for(form)
    best = yield from starts(form, sweeps)
    warm = form.start is not None and np.array_equal(best.x, form.within_bounds(form.start))
    start = (_warm_start(form, sweeps, best) if warm else None) or Start(best, sweeps)
    return (yield from smoothed_steps(form, settings, start, partial(factored_sweeps, form)))


PRIMAL_DUAL = Method(smoothed, maxiter=300)
