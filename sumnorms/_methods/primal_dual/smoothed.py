"""Smoothed primal-dual Newton steps, of the family of Andersen, Christiansen, Conn and Overton.

For each term, with residual r, weight w and a dual estimate u in the unit ball::

    ω = sqrt(‖r‖² + μ²)      g = r / ω      H = (w / ω) (I - (u gᵀ + g uᵀ) / 2)
    solve  AᵀHA dx = -Aᵀ(w g)               u⁺ = g + H (A dx) / w

``Aᵀ(w u⁺) = 0`` by construction, so ``w u⁺ / max(1, max ‖u⁺‖)`` is a dual point, and every step
proves a gap. The step backtracks on the merit ``Σ w ω``. μ falls when the Newton decrement
``δ = dxᵀAᵀHA dx`` is small beside the gap that the smoothing causes, ``s = Σ w (‖r‖ - ‖r‖² / ω)``.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..._models.frame import Dual
from ..._models.norms import NormModel
from ..._protocol import Halt, Iterate, Path, Settings
from ..._structures.sweeps import Sweeps, sweeps_for
from ..._types import EPS, Array
from .barrier import Barrier, move_inside

FIRST_SMOOTHING = 0.3
ARMIJO, SHORTEST_STEP = 1e-4, 1e-10
# Steps that may pass without halving the gap.
PATIENCE = 12
TUNE = dict(a=0.1, b=0.3, c=0.3, d=3, e=0.1, f=0.0)


def _dual(sweeps: Sweeps, squares: Array | None = None, rows: Array | None = None) -> Dual:
    return Dual(sweeps.dual(), squares, rows)


def _reduction(decrement: float, smoothing: float, step: float) -> float:
    """The factor for μ."""
    if step == 1 and decrement < TUNE["f"] * smoothing:
        return TUNE["e"]
    if step == 1 and decrement < TUNE["b"] * smoothing:
        return TUNE["a"]
    return TUNE["c"] if decrement < TUNE["d"] * smoothing else 1.0


def smoothed_steps(model: NormModel, settings: Settings, start: Iterate) -> Path:
    """The iterates after `start`."""
    limits, squares, weight = model.constraints, model.squares, model.layout.total_weight
    system = model.system
    sweeps = sweeps_for(model.layout, system)
    x, norms, mu = start.x, start.fun, FIRST_SMOOTHING * start.fun / weight
    barrier = None
    if limits is not None:
        mu = max(mu, FIRST_SMOOTHING * float(limits.excess(limits.slack(x)).mean()))
        x = move_inside(limits, x, mu)
        barrier = Barrier(limits, x, mu, float(model.layout.forces.mean()) or 1.0)
    if limits or squares:
        norms = model.layout.objective(x)
    others = model.other_blocks(barrier.stiffness if barrier else None)
    record, waited, gap = math.inf, 0, 1.0
    while waited < PATIENCE and mu > 0:
        pull = barrier.linearise(x, mu) if barrier else None
        gradient, merit, inner = sweeps.linearise(x, mu, others)
        if pull is not None:
            gradient += pull
        if squares:
            q = squares.misfit(x)
            gradient += squares.operator.adjoint(q)
        dx = system.solve(-gradient, 1e-2 * gap)
        decrement, smoothing = -float(gradient @ dx), norms - inner
        full = sweeps.advance(x, dx, mu)
        step, slope, curvature, v = 1.0, 0.0, 0.0, None
        if squares:
            dq = squares.operator.apply(dx)
            slope, curvature, v = float(q @ dq), float(dq @ dq), q + dq
        if barrier:
            step = barrier.advance(dx)
            smoothing += float(barrier.nu.sum())
        while True:
            trial, norms = full[:2] if step == 1 else sweeps.merit(x + step * dx, mu)
            change = trial - merit + step * slope + 0.5 * step**2 * curvature
            change += barrier.merit_change(step) if barrier else 0.0
            if change <= 32 * EPS * merit:
                break
            step /= 2
            if step < SHORTEST_STEP:
                return Halt("The line search failed.")
        x, shrink = x + step * dx, 1 / math.sqrt(max(1.0, full.largest))
        fun, shortfall = norms, norms - shrink * (full.pairing + step * full.slope)
        if v is not None:
            q += step * dq
            fun += 0.5 * float(q @ q)
            shortfall += 0.5 * float(np.sum((q - shrink * v) ** 2))
        violation, z = 0.0, None
        if barrier:
            shortfall += shrink * barrier.accept(step)
            violation, z = model.violation(x, fun), barrier.multipliers
        if system.leftover is not None:
            shortfall += float(model.auditor.charge(x, fun, system.leftover).sum())
        shortfall = min(shortfall, fun)
        yield Iterate(x, fun, shortfall, partial(_dual, sweeps, v, z), violation, durable=False)
        if TUNE.get("log"):
            print(
                f"mu {mu:.1e} dec {decrement / fun:.1e} s {smoothing / fun:.1e} step {step:.2f} over {full.largest - 1:.1e} gap {shortfall / fun:.1e}"
            )
        gap = shortfall / fun if fun else 0.0
        progress = max(shortfall, violation * fun)
        record, waited = (progress, 0) if progress < record / 2 else (record, waited + 1)
        # Once smoothing costs less than the tolerance, only the dual point needs to settle.
        if smoothing > 0.2 * settings.tol * fun:
            mu *= max(_reduction(decrement, smoothing, step), 0.1 * settings.tol * fun / smoothing)
    return Halt("The gap has stopped falling.")
