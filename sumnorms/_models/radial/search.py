"""Descent with safeguards, for the methods and for the polish.

Newton's method meets three troubles here. On collinear points the Hessian is singular, so a step is
capped and then searched. At a data point the objective has a kink, which steps would only creep
towards, so the nearest point is tried outright. And a steep cost would lose just one factor of e a
step, so its Newton step and its search are those of a root or the logarithm of the objective.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._kernels.medians import BALANCED, CLOSE, FLATTER, GROWTH, MOST_SPREADS, PATIENCE
from ..._types import EPS, Array
from .probe import Probe, length
from .sums import times_two_to

if TYPE_CHECKING:
    from .model import RadialModel

# x is polished until the next step is below this share of tol, relative to the spread.
POLISH = 1e-4
# With `FLATTER`, the strong Wolfe conditions: the share of the first slope to gain.
DECREASE = 1e-4
# Trials in a search: more than in the kernel, whose failures are left to this one.
MOST_TRIALS = 60
# Steps that gain nothing measurable before a descent ends: with a proof in hand, and without.
IDLE_PROVED, IDLE = 3, 50
# Secant steps give way to Newton's after a few that shrink the gradient by less than `FAST`.
FAST, MOST_SLOW, MEMORY = 0.3, 3, 5
# Hessian products in one Newton step, and steps in one polish.
MOST_PRODUCTS, MOST_POLISHING = 200, 100


def newton_step(model: RadialModel, probe: Probe, radius: float, precision: float) -> Array:
    """Newton's step, with each direction of little or negative curvature held to `radius`."""
    sums, least = probe.sums, probe.least
    radius = min(radius, MOST_SPREADS * probe.spread, sums.farthest) or sums.farthest or 1.0
    # The Hessian of f ** (1 - s) is a multiple of that of f, minus s g gᵀ / f.
    lean = least * math.sqrt(model.steepness / sums.fun) if model.steepness else 0 * least

    def curvature(v: Array) -> Array:
        return model.curvature(probe, v) - lean * (lean @ v)

    if sums.hold:  # on a kink, only the steepest way is sure to descend
        way = least / -probe.net
        return way * (probe.net / np.fmax(way @ curvature(way), probe.net / radius))
    if sums.hessian.size:
        model.used_solver = "dense"
        hessian = np.nan_to_num(sums.hessian - np.outer(lean, lean), posinf=0.0, neginf=0.0)
        values, vectors = np.linalg.eigh(hessian)
        along = least @ vectors
        floor = np.maximum(np.abs(along) / radius, 16 * EPS * abs(sums.stiffness))
        return np.asarray(vectors @ np.nan_to_num(-along / np.maximum(np.abs(values), floor)))
    # Conjugate gradients, on a residual of length 1, and only as far as Newton's step is good.
    model.used_solver = "iterative"
    enough = min(0.1, max(probe.imbalance, 0.1 * precision / probe.imbalance))
    step, residual = np.zeros(least.size), least / -probe.net
    way, square = residual, 1.0
    for _ in range(min(2 * least.size, MOST_PRODUCTS)):
        product = curvature(way)
        bend, floor = float(way @ product), probe.net * square * length(way) / radius
        step += probe.net * (square / np.fmax(bend, floor)) * way
        if not bend > floor:
            break
        residual = residual - square / bend * product
        square, previous = float(residual @ residual), square
        if square <= enough**2:
            break
        way = residual + square / previous * way
    return step


class Secants:
    """Limited-memory BFGS, for as long as it converges fast; a step then costs no product.

    In high dimensions the Hessian is nearly ``Σ φ' / r`` times the identity. That sum is known at
    each point, so only the few directions in which the two differ have to be learnt.
    """

    def __init__(self, model: RadialModel, probe: Probe) -> None:
        self.usable = model.cost is None and not (probe.sums.hessian.size or probe.sums.hold)
        self.pairs: list[tuple[Array, Array]] = []
        self.slow = 0

    def learn(self, old: Probe, new: Probe) -> None:
        """Take in a step, or give up if it was poor."""
        self.slow += new.net > FAST * old.net
        self.usable = (
            self.usable and self.slow <= MOST_SLOW and not (old.sums.hold or new.sums.hold)
        )
        if self.usable:
            moved = (new.x - old.x) + (new.place.rest - old.place.rest)
            change = (new.least - old.least) * (2 / (old.sums.stiffness + new.sums.stiffness))
            if moved @ change > 0:
                self.pairs = [*self.pairs[1 - MEMORY :], (moved, change)]

    def step(self, probe: Probe) -> Array:
        """The two-loop recursion, from Weiszfeld's step."""
        step, shares = probe.least / -probe.sums.stiffness, []
        for moved, change in reversed(self.pairs):
            shares.append((moved @ step) / (moved @ change))
            step -= shares[-1] * change
        for (moved, change), share in zip(self.pairs, reversed(shares), strict=True):
            step += (share - (change @ step) / (moved @ change)) * moved
        return step


class _Trial(NamedTuple):
    """The objective's rise and slope at a share `t` of the step."""

    t: float
    rise: float
    slope: float
    probe: Probe


def _trial(model: RadialModel, start: Probe, step: Array, t: float) -> _Trial:
    probe = model.moved(start, t * step)
    if not probe.finite:
        return _Trial(t, math.inf, math.inf, probe)
    fun, levels = probe.sums.fun, probe.sums.level - start.sums.level
    slope = float(probe.least @ step)
    if not (model.steepness and fun > 0):
        return _Trial(t, start.rise(probe), float(times_two_to(slope, levels)), probe)
    unit = start.sums.fun
    return _Trial(
        t, unit * (math.log(fun / unit) + levels * math.log(2)), unit * slope / fun, probe
    )


def _between(low: _Trial, high: _Trial, noise: float) -> float:
    """Where to try next: where the tangents meet, as at a kink, or else where the slope is 0."""
    width, turn = high.t - low.t, high.slope - low.slope
    if not 0 < high.slope < math.inf:
        return low.t + 0.25 * width
    meet = (high.slope - (high.rise - low.rise) / width) / turn
    if turn * width > 100 * noise and not 0.35 < meet < 0.65:
        return low.t + min(max(meet, 1e-3), 0.95) * width
    return low.t + min(max(-low.slope / turn, 0.1), 0.9) * width


def line_search(
    model: RadialModel, probe: Probe, step: Array, *, trusting: bool = False
) -> tuple[Probe, float]:
    """A lower point along `step`, and its share of the step: 0 if there is none.

    Near the optimum, or beside a far outlier, differences of the objective drown in rounding.
    Its slope does not, and then decides alone. A `trusting` search takes the whole step if that
    descends at all.
    """
    first, noise = probe.slope(step), probe.noise
    best = low = _Trial(0.0, 0.0, first, probe)
    high, t = None, 1.0
    for count in range(MOST_TRIALS if first < 0 else 0):
        trial = _trial(model, probe, step, t)
        gains, level = trial.rise < min(DECREASE * t * first, -noise), trial.rise <= noise
        if abs(trial.slope) <= -FLATTER * first and (gains or level):
            return trial.probe, t
        if trusting and t == 1 and (gains or (level and trial.slope < 0)):
            return trial.probe, t
        if trial.slope < 0 and trial.rise <= low.rise + noise:
            low = trial
        else:
            high = trial
        if (low is trial and trial.rise <= best.rise + noise) or (gains and trial.rise < best.rise):
            best = trial
        if best.t and count >= PATIENCE and not model.steepness:
            break
        t = GROWTH * t if high is None else _between(low, high, noise)
        if high is not None and not low.t < t < high.t:
            break
    return best.probe, best.t


class DataPoints:
    """Tries the nearest data point, each one at most once."""

    def __init__(self, model: RadialModel, *, optimal_only: bool = False) -> None:
        self.model, self.optimal_only = model, optimal_only
        self.tried: set[int] = set()

    def _try(self, probe: Probe) -> Probe | None:
        if probe.sums.nearest == 0 or probe.sums.row in self.tried:
            return None
        self.tried.add(probe.sums.row)
        there = self.model.at_nearest(probe)
        return there if there.finite and probe.rise(there) <= probe.noise else None

    def after_step(self, old: Probe, new: Probe, stride: float, cut: bool) -> Probe:
        """`new`, or its nearest point if the steps seem drawn to that and it is no worse."""
        drawn = (cut or new.sums.row == old.sums.row) and new.sums.nearest <= GROWTH * stride
        there = self._try(new) if drawn else None
        if there is None or (self.optimal_only and there.imbalance > BALANCED):
            return new
        # When rounding hides which is lower, move only to better balance, or into a tight cluster.
        better = new.rise(there) < -new.noise or there.imbalance <= max(new.imbalance, BALANCED)
        return there if better or MOST_SPREADS * there.spread < new.spread else new

    def at_end(self, probe: Probe) -> Probe:
        """The nearest point if it is optimal too, as it is at the end of a flat stretch."""
        to_point = self.model.working(probe.sums.point) - probe.x
        size = length(to_point)
        if size > CLOSE * probe.sums.farthest:
            # The objective can be flat only if all the points, and so their centre, are in line.
            to_centre, way = self.model.centroid - probe.x, to_point / size
            if length(to_centre - (to_centre @ way) * way) > CLOSE * probe.spread:
                return probe
        self.tried.discard(probe.sums.row)
        there = self._try(probe)
        return there if there is not None and there.imbalance <= BALANCED else probe


def descend(model: RadialModel, probe: Probe, precision: float) -> Iterator[tuple[Probe, bool]]:
    """Newton's iterates from `probe` on, each with whether it is the last."""
    points, radius = DataPoints(model), math.inf
    idle, record, secants = 0, math.inf, Secants(model, probe)
    while True:
        proved = model.proves(probe, model.tol)
        balanced = probe.imbalance <= (BALANCED if probe.sums.hold else BALANCED / 8)
        if not probe.net or (proved and balanced) or idle >= (IDLE_PROVED if proved else IDLE):
            break
        step = (
            secants.step(probe) if secants.usable else newton_step(model, probe, radius, precision)
        )
        stride = length(step)
        if proved and stride <= precision * probe.spread and not probe.sums.hold:
            break
        new, t = line_search(model, probe, step)
        new = points.after_step(probe, new, stride, t < 1)
        if new is probe:
            if not secants.usable:
                break
            secants.usable = False
            continue
        yield probe, False
        secants.learn(probe, new)
        if t and new.sums.nearest:
            radius = GROWTH * t * stride if t < 1 else max(radius, GROWTH * t * stride)
        gained = probe.rise(new) < -probe.noise or new.imbalance < record / 2
        idle, record, probe = 0 if gained else idle + 1, min(record, new.imbalance), new
    last = points.at_end(probe)
    if last is not probe:
        yield probe, False
    yield last, True


def polished(model: RadialModel, probe: Probe) -> Probe:
    """Where Newton's steps from `probe` end."""
    for later, _ in itertools.islice(descend(model, probe, EPS), MOST_POLISHING):
        probe = later
    return probe
