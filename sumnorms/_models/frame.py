"""The units of a model. Every scale is a power of two, so changing units rounds nothing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from .._linalg.operator import BlockOperator
from .._structures.matrix import SparseMatrix
from .._structures.table import Table
from .._structures.terms import Terms
from .._types import Array, Mask
from .constraints import Constraints


def power_of_four(size: float) -> float:
    """The one at or just below `size`, or 1 for 0. Its square root is exact too."""
    if not 0 < size < math.inf:
        return 1.0
    return math.ldexp(1.0, max((math.frexp(size)[1] - 1) // 2 * 2, -1022))


class Squares(NamedTuple):
    """``½‖C x - d‖²``."""

    operator: BlockOperator
    d: Array

    def misfit(self, x: Array) -> Array:
        """``C x - d``."""
        return self.operator.apply(x) - self.d

    def diagonal(self) -> Array | None:
        """The diagonal of C, if that is all of it and has no zero."""
        C = self.operator
        if isinstance(C, SparseMatrix) and C.size == self.d.size == C.data.size:
            every = np.arange(C.size + 1)
            if np.array_equal(C.indptr, every) and np.array_equal(C.indices, every[:-1]):
                return C.data
        return None


class Dual(NamedTuple):
    """A dual point: ``Aᵀ terms + Cᵀ squares - Gᵀ rows = 0``. The model may overwrite its arrays."""

    terms: Array
    """y, with the weights in it: block ``i`` has dual norm at most ``weights[i]``."""
    squares: Array | None = None
    """None stands for the misfit at x."""
    rows: Array | None = None
    """z. Those of the bounds are not read, since the best ones follow from the rest."""


class Parts(NamedTuple):
    """A whole problem in one system of coordinates."""

    terms: Terms | Table
    squares: Squares | None
    constraints: Constraints | None

    def shifted(self, origin: Array) -> Parts:
        """The same problem in ``x - origin``."""
        squares = self.squares and self.squares._replace(d=-self.squares.misfit(origin))
        constraints = self.constraints and self.constraints.shifted(origin)
        return Parts(self.terms.shifted(origin), squares, constraints)


@dataclass(frozen=True)
class Frame:
    """How the model's numbers become the user's."""

    shape: tuple[int, ...]
    scale: Array
    """The user's x is ``scale * (origin + x)``."""
    length: float
    weight: float
    """The user's objective is ``length * weight`` times the model's."""
    bounds: Bounds | None
    """The user's own, which the returned point meets exactly."""
    restore: Callable[[Array, Array, Mask, float], tuple[Array, Mask]]
    """From the user's x, y in the user's weights, the active terms and a distance that counts as
    0, makes the user's ``dual`` and ``active``: it undoes block scales and puts back idle terms."""
    block_scale: Array | float = 1.0
    """The user's residual of each term is ``length * block_scale`` times the model's."""

    def confine(self, x: Array) -> Array:
        """The user's x, within its bounds."""
        x = x.reshape(self.shape)
        return x if self.bounds is None else np.clip(x, self.bounds.lb, self.bounds.ub)
