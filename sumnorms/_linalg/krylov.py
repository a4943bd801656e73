"""Preconditioned conjugate gradients that survive a singular or slightly indefinite matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    rhs: Array,
    rtol: float,
    maxiter: int,
) -> tuple[Array, Array]:
    """The iterate with the least residual, and that residual.

    SciPy's ``cg`` returns its last iterate, which on a singular matrix can be far from its best.
    The search starts at the preconditioner's own answer.
    """
    x = precondition(rhs)
    residual = rhs - multiply(x)
    best, least, target = (x, residual), np.linalg.norm(residual), rtol * np.linalg.norm(rhs)
    direction, energy = np.zeros(rhs.size), 1.0
    for _ in range(maxiter):
        if not least > target:
            break
        smoothed = precondition(residual)
        energy, previous = float(residual @ smoothed), energy
        direction = smoothed + energy / previous * direction
        product = multiply(direction)
        curvature = float(direction @ product)
        if not (curvature > 0 and energy > 0):
            break
        x, residual = x + energy / curvature * direction, residual - energy / curvature * product
        if (size := np.linalg.norm(residual)) < least:
            best, least = (x, residual), size
    return best
