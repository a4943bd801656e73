"""Polishing: make the terms that vanish do so exactly, and finish with Newton steps.

The method's point and dual point say, by complementarity, which terms and constraints are active.
Those are made to vanish, and Newton steps minimise the smooth remainder. The guess is corrected on
the way: a term that a step would carry through 0 joins the active ones, and those that cannot bear
their forces are dropped. All of it happens in the user's own coordinates, up to powers of two, so
that equal facilities are still equal when the user gets them.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._kernels.blocks import block_norms
from .._loop import Polisher
from .._models.frame import Dual
from .._models.norms import NormModel
from .._protocol import Iterate, Model, Settings
from .._reduced.dropping import Burden
from .._reduced.face import Face, Step
from .._reduced.line import Line
from .._reduced.norms import starts_of
from .._reduced.objective import Objective
from .._types import Array, Indices, Mask

MOST_STEPS, MOST_DROPS = 100, 8
# Shares of a typical residual: below the first a term is taken to vanish whatever its force, and
# above the second it is not, unless the method stopped so early that the gap allows it.
SURELY, AT_MOST, AT_MOST_EARLY = 1e-9, 1e-4, 1e-2
# A step that changes no moving residual by more than this share needs no line search, and leaves
# the Hessian as good as new. After one below the second, the next would be rounding.
SMALL, LAST = 1e-3, 1e-8
# A term is on course for 0 if the step would bring it within this share of its norm.
ON_COURSE = 0.25
FINEST_PERTURBATION = 1e-9


def polisher(model: Model, settings: Settings) -> Polisher:
    """What polishes the iterates of `model`, or an error that says why nothing does."""
    if not isinstance(model, NormModel):
        if hasattr(model, "polisher"):
            own: Polisher = model.polisher()
            return own
        raise ValueError(
            "polish=True needs a Euclidean sum of norms, which this problem and method are not"
        )
    if not model.layout.euclidean:
        raise ValueError("polish=True needs a Euclidean sum of norms, but some p is not 2")
    return partial(_candidates, model, settings)


def _candidates(
    model: NormModel, settings: Settings, final: Iterate
) -> Iterator[tuple[Iterate, dict[str, Any]]]:
    """The polished point with its own dual point, and then with the method's."""
    dual, given = final.dual(), model.given
    if not model.origin.any() and "terms" in model.__dict__:
        given = given._replace(terms=model.terms)
    x = model.to_user(final.x).ravel() / model.frame.scale
    z = _multipliers(model, x, dual)
    objective = Objective(given, settings.linear_solver, z=z)
    y = dual.terms if z is None else np.concatenate([dual.terms, -z])
    try:
        search = _Search(objective, x, y, final)
        x, y = search.run()
    except np.linalg.LinAlgError:
        return
    working = x - model.origin
    active = search.vanishing(model.to_user(working).ravel() / model.frame.scale)
    if active is None:
        return
    fields = {"active": _users_active(model, working, active, search)}
    if y is not None:
        yield Iterate(working, search.point.fun, 0.0, lambda: objective.dual(y, x)), fields
    yield Iterate(working, search.point.fun, 0.0, lambda: dual), fields


def _multipliers(model: NormModel, x: Array, dual: Dual) -> Array | None:
    """The constraints' z. Methods need not give those of the bounds, which take up the rest."""
    terms, squares, limits = model.given
    if limits is None:
        return None
    z = np.zeros(limits.h.size) if dual.rows is None else np.where(limits.is_bound, 0.0, dual.rows)
    net = terms.expanded().operator.adjoint(dual.terms) - limits.operator.adjoint(z)
    if squares is not None:
        net += squares.operator.adjoint(squares.misfit(x) if dual.squares is None else dual.squares)
    z[limits.is_bound] = limits.operator.apply(net)[limits.is_bound]
    z[limits.equalities :] = np.maximum(z[limits.equalities :], 0.0)
    return np.nan_to_num(z, posinf=0.0, neginf=0.0)


def _users_active(model: NormModel, working: Array, active: Mask, search: _Search) -> Mask:
    """`active` with the terms of weight 0, which the model leaves out."""
    user, unused = model.to_user(working).ravel(), np.zeros(search.objective.original.b.size)
    near = search.objective.grain(search.point.x) * model.frame.length
    return model.frame.restore(user, unused, active, near)[1]


class _Search:
    """An active-set search from a point that is nearly optimal, and its forces y."""

    def __init__(self, objective: Objective, x: Array, y: Array, final: Iterate) -> None:
        self.objective, self.y = objective, y
        r = objective.terms.residual(x)
        norms = objective.terms.norms(r)
        if objective.limits is not None:
            norms[-objective.limited :][objective.limits.excess(r[-objective.limited :]) > 0] = 0.0
        size = float(np.abs(final.x).max()) + 1
        self.length = min(objective.length(norms, final.fun), size) or size
        gap = final.shortfall / final.fun if final.fun > 0 and final.shortfall > 0 else 0.0
        surely = max(SURELY * self.length, objective.grain(x, size))
        at_most = max(min(max(AT_MOST, gap**0.5), AT_MOST_EARLY) * self.length, surely)
        near = np.flatnonzero(norms <= at_most)
        rows, starts = objective.norms.rows(near), objective.terms.starts
        forces = block_norms(
            starts_of(starts[near + 1] - starts[near]),
            y[rows] - objective.centres(rows),
            np.full(1, 2.0),
        )
        room = 1 - forces / objective.terms.weights[near]
        near = near[norms[near] <= np.fmax(self.length * room, surely)]
        self.releases = np.zeros(norms.size, np.int8)
        self._hold(near[np.argsort(norms[near], kind="stable")], x)

    def _hold(self, chosen: Indices, x: Array) -> None:
        """Make these terms vanish, or as many of the first ones as can together."""
        while True:
            self.face = face = Face(self.objective, chosen, x)
            self.point, self.chosen = face.refined, chosen
            if face.B is None:
                return
            stuck = face.refined.norms[face.springs] > self.objective.grain(x, self.length)
            if not stuck.any():
                return
            doubtful = np.flatnonzero(np.isin(chosen, face.springs[stuck]))
            chosen = np.delete(chosen, doubtful[-1 - doubtful.size // 8 :])

    def run(self) -> tuple[Array, Array | None]:
        """The polished point, and its forces if the search came to an end."""
        objective, reuse, drops, previous = self.objective, None, 0, np.inf
        damping = 0.0
        for _ in range(MOST_STEPS):
            face, point = self.face, self.point
            held = np.nan_to_num(self.y[face.rows], posinf=0.0, neginf=0.0)
            step = face.newton(point, self.length, damping, held, reuse)
            size, grain = float(np.abs(step.h).max()), objective.grain(point.x)
            nearest = float(point.norms[face.moving].min(initial=self.length))
            if nearest <= grain and self._join(
                face.moving[point.norms[face.moving] <= grain], point.x
            ):
                reuse, previous = None, np.inf
                continue
            if size > max(SMALL * nearest, grain):
                line = Line(objective, point, step.h)
                if self._advance(line, step):
                    reuse, previous = None, np.inf
                    damping = min(1.0, np.sqrt(abs(line.slope) / point.fun)) if point.fun else 0.0
                    continue
            elif damping:
                reuse, damping = None, 0.0
                self.point = objective.at(face.refine(point.x + step.h))
                continue
            elif max(LAST * nearest, grain) < size < previous / 2:
                self.point, reuse, previous = (
                    objective.at(face.refine(point.x + step.h)),
                    step.blocks,
                    size,
                )
                continue
            if objective.trespass(point, face.active):
                objective.stiffen()
                self.point, reuse, previous = objective.at(point.x), None, np.inf
                continue
            self.y = face.estimate(point, step)
            drop = Burden(face, self.y).settle(FINEST_PERTURBATION)
            if drop is None or drops == MOST_DROPS:
                return face.refine(point.x + step.h), self.y
            t = Line(objective, point, drop.direction).search(0.0)
            if not t * np.abs(drop.direction).max() > grain:
                return face.refine(point.x + step.h), self.y
            self.releases[drop.released] += 1
            self._hold(face.held[~np.isin(face.held, drop.released)], point.x + t * drop.direction)
            reuse, previous, drops = None, np.inf, drops + 1
        return self.point.x, None

    def _join(self, terms: Indices, x: Array) -> bool:
        """Add to the active terms; false, with nothing changed, if none can join."""
        before = self.face, self.point, self.chosen
        self._hold(np.concatenate([self.chosen, terms]), x)
        if not self.face.active[terms].any():
            self.face, self.point, self.chosen = before
        return self.face is not before[0]

    def _advance(self, line: Line, step: Step) -> bool:
        """Search along a long step, and hold the terms that it runs into. False if stuck."""
        point, face = self.point, self.face
        t = line.search(ON_COURSE * point.norms, newton=True)
        x, moving = point.x + t * step.h, face.moving
        times, norms = line.times[moving], point.norms[moving]
        hit = (times > 0) & (times <= 1 + ON_COURSE) & (line.misses[moving] <= ON_COURSE * norms)
        # Terms that are all but 0 join at once. Others wait until the search has reached them.
        hit &= (norms * np.abs(1 - t / times) <= AT_MOST * self.length) & (
            self.releases[moving] < 2
        )
        if hit.any() and self._join(moving[hit][np.argsort(times[hit])], x):
            return True
        if not t * np.abs(step.h).max() > line.grain:
            return False
        self.point = self.objective.at(face.refine(x))
        return True

    def vanishing(self, x: Array) -> Mask | None:
        """Which of the problem's terms vanish at `x`; None if one that should does not."""
        objective, count = self.objective, self.objective.original.weights.size
        held = self.face.held[self.face.held < count]
        norms = objective.original.norms(objective.original.residual(x))
        exact = norms == 0
        # Ties to 0 or to the ground hold exactly; sums of several numbers only to rounding.
        rounded = held[~exact[held]]
        if np.any(norms[rounded] > 2 * objective.grain(x, self.length)):
            return None
        exact[rounded] = objective.original.points is None if rounded.size else True
        return exact
