"""The method of multipliers for the Heron problem, with semismooth Newton steps.

Each term ``w dist(x, C)`` has a force y with ``‖y‖ ≤ w``; the region is a term with ``w = ∞``.
For a stiffness σ, let ``v = x + y / σ`` be at the distance δ from C, along the normal n. With J the
derivative of the projection at v, the term's smooth envelope has::

                 value              gradient y⁺     Hessian H
    σ δ ≤ w      σ δ² / 2           σ δ n           σ (I - J)
    σ δ > w      w δ - w² / (2σ)    w n             (w / δ) (I - J - n nᵀ)

Newton steps ``(Σ H) dx = -Σ y⁺`` minimise the sum. Once they gain little, y becomes y⁺ and σ
grows. The forces converge without σ going to infinity, so a point lands on a boundary to rounding.
``y⁺ + H dx`` sums to zero by construction, and is the dual point.
"""

from __future__ import annotations

import math

import numpy as np

from ..._models.heron.model import HeronModel
from ..._protocol import Halt, Method, Path, Settings
from ..._types import EPS, Array
from ...sets._family import norm, norms
from .envelope import Envelope, line_search

# The forces are updated when a Newton step gains less than this share of what the update does.
SETTLED = 0.1
# The growth of σ after a round of several Newton steps, and after a round of one.
SLOW_GROWTH, FAST_GROWTH = 10.0, 30.0
# σ stays as it is while each update is this much smaller than the last.
CONVERGING = 0.002
# The lightest term starts as a spring out to this share of the greatest distance.
FIRST_REACH = 0.1
# A round also ends after this many steps of rounding size. One may only have crossed a kink.
IDLE = 3
# Rounds that may pass without a better gap or objective.
PATIENCE = 25
# A dual point is not worth measuring while a step still gains this share of the objective.
UNSETTLED = 1e-4


def _first_stiffness(model: HeronModel, radius: float) -> Array:
    """Soft enough for the lightest term to slide along the boundaries of the heaviest."""
    lightest = max(float(model.weights.min()), EPS**2)
    stiffness = np.full(model.sets.count, lightest / (FIRST_REACH * radius))
    stiffness[model.terms.count :] *= model.terms.count  # the region holds against them all
    return stiffness


def _steps(model: HeronModel, settings: Settings) -> Path:
    x, fun = model.start, model.objective(model.start)
    yield model.iterate(x, fun)
    # Sets that meet only at 0 leave no rounding to allow for: only 0 itself is a proof.
    origin = model.confine(np.zeros(x.size))
    if (at_origin := model.objective(origin)) <= model.rounding(origin):
        yield model.iterate(origin, at_origin)
    if x is not model.center and not fun <= model.objective(model.center):
        x = model.center
    # No step is much longer than `radius`, which matters where the Hessian is singular.
    radius = float(model.terms.locate(x).distance.max()) or 1.0
    no_forces = np.zeros_like(model.sets.nearest(x))
    here = Envelope(model, x, no_forces, _first_stiffness(model, radius))
    last_move = best_shortfall = best_fun = math.inf
    steps = idle = waited = 0
    may_wait = True
    while waited < PATIENCE:
        force, stiffness = -here.gradient, here.stiffness
        dx = model.solve(here.product, force, radius, 2 * EPS * here.sizes.sum())
        there = line_search(here, dx)
        steps, stride = steps + 1, norm(there.x - here.x)
        radius = max(radius, 2 * stride)
        # An update of the forces moves each v by `moves`, and raises the dual by σ moves² / 2.
        moves = norms(there.forces - there.y) / stiffness
        update = float(stiffness @ moves**2)
        gain = max(float(force @ dx), 2 * (here.value - there.value))
        blur = EPS * (norm(here.x) + float((here.sizes / stiffness).max()))
        idle = idle + 1 if stride <= 4 * blur else 0
        settled = idle >= IDLE or gain <= SETTLED * update

        x = model.confine(there.x)
        fun = model.objective(x)
        y = here.forces + here.response(dx) if settled or gain <= UNSETTLED * fun else None
        iterate = model.iterate(x, fun, y)
        # The gap is of second order in x, so a proof that follows a long step waits for one more.
        if may_wait and iterate.shortfall < settings.tol * fun < gain + update:
            iterate, may_wait = iterate._replace(shortfall=gain + update), False
        yield iterate

        here = there
        if settled:
            move = float(moves.max())
            if move > max(CONVERGING * last_move, 16 * blur) or last_move == math.inf:
                stiffness = stiffness * (FAST_GROWTH if steps == 1 else SLOW_GROWTH)
            here = Envelope(model, here.x, here.forces, stiffness)
            last_move, steps, idle, waited = move, 0, 0, waited + 1
            if iterate.shortfall < best_shortfall / 2 or fun < best_fun / 2:
                best_shortfall = min(best_shortfall, iterate.shortfall)
                best_fun, waited = min(best_fun, fun), 0
    return Halt("The gap has stopped falling.")


HERON_NEWTON = Method(_steps, maxiter=500)
