"""Polishing: make the terms that vanish do so exactly, and finish with Newton steps.

`_reduced.finish` has the search. It runs in the user's own coordinates, up to powers of two, so
that equal facilities are still equal when the user gets them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._models.frame import Dual
from .._models.norms import NormModel
from .._protocol import Iterate, Model, Polisher, Settings
from .._reduced.finish import Finish
from .._reduced.objective import LEAST_LENGTH
from .._reduced.screen import Screen
from .._structures.table import Table
from .._types import EPS, Array, Mask

# A table's terms are listed within this share of a typical residual; x may move a quarter as far.
RADIUS, MOST_EXPANSIONS = 1e-2, 4
ROUNDINGS = 16 * EPS


class _Polished(NamedTuple):
    """A working point, the terms that vanish there, and its dual point if the search found one."""

    x: Array
    active: Mask
    dual: Callable[[], Dual] | None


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
    if model.layout.remote:
        raise ValueError("polish=True does not take Dask arrays; call .compute() on them first")
    return partial(_candidates, model)


def _candidates(model: NormModel, final: Iterate) -> Iterator[tuple[Iterate, dict[str, Any]]]:
    """The polished point with its own dual point, and then with the method's."""
    table, polished = model.given.terms, None
    with suppress(np.linalg.LinAlgError):
        if isinstance(table, Table) and Screen.pays(table):
            polished = _polish_table(model, table, final)
    with suppress(np.linalg.LinAlgError, MemoryError):
        polished = polished or _polish_listed(model, final)
    if polished is None:
        return
    # This puts back the terms of weight 0, which the model leaves out.
    user, frame = model.to_user(polished.x).ravel(), model.frame
    near = 4 * EPS * float(np.abs(user).max())
    active = frame.restore(user, model.layout.no_dual(), polished.active, near)[1]
    for dual in filter(None, [polished.dual, final.dual]):
        yield Iterate(polished.x, final.fun, 0.0, dual), {"active": active}


def _given(model: NormModel, x: Array) -> Array:
    """A working point as the user gets it, in the model's units."""
    return model.to_user(x).ravel() / model.frame.scale


def _gap(final: Iterate) -> float:
    return final.shortfall / final.fun if final.fun > 0 and final.shortfall > 0 else 0.0


def _conclude(model: NormModel, search: Finish, x: Array, y: Array | None) -> _Polished | None:
    if model.linear_solver == "none":
        model.used_solver = search.objective.solver
    working = search.tighten(x) - model.origin
    active = search.vanishing(_given(model, working))
    dual = None if y is None else partial(search.objective.dual, y, x)
    return None if active is None else _Polished(working, active, dual)


def _polish_listed(model: NormModel, final: Iterate) -> _Polished | None:
    terms = model.given.terms.expanded() if model.origin.any() else model.terms
    parts, x = model.given._replace(terms=terms), _given(model, final.x)
    # Squares can make the objective large beside the residuals, but the data's size is near 1.
    size = float(np.abs(final.x).max()) + 1
    lengths = max(final.fun / terms.total_weight, LEAST_LENGTH * size), size
    search = Finish(parts, x, final.dual(), lengths, _gap(final), model.settings.linear_solver)
    return _conclude(model, search, *search.run())


def _polish_table(model: NormModel, table: Table, final: Iterate) -> _Polished | None:
    """Polish with the distant terms as squares. None if x moves too far for that."""
    start, dual, length = _given(model, final.x), final.dual(), final.fun / table.total_weight
    screen = Screen(table, start, RADIUS * length)
    parts = model.given._replace(terms=screen.terms, squares=screen.squares)
    dual = Dual(screen.select(dual.terms), None, dual.rows)
    search = Finish(parts, start, dual, (length, length), _gap(final), model.settings.linear_solver)
    for _ in range(MOST_EXPANSIONS):
        x, y = search.run()
        if y is None or not np.abs(x - start).max() <= screen.radius / 4:
            return None
        # The expansion's error is of the second order in the move.
        if np.abs(x - screen.x).max() ** 2 <= ROUNDINGS * length * max(length, np.abs(x).max()):
            break
        if screen.expand(x) != screen.near.size:
            return None
        search.resume(x, screen.squares)
    else:
        return None
    if (polished := _conclude(model, search, x, y)) is None:
        return None
    dual = search.objective.dual(y, x)
    whole = partial(Dual, screen.forces(dual.terms, x), None, dual.rows)
    return _Polished(polished.x, screen.marks(polished.active), whole)
