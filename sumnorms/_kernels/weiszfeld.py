"""The passes over all terms of Li's methods; `_methods.weiszfeld.steps` has the notation.

The paper folds each weight w into its term. Here r is without it, and the force is ``y = w λ``.
``dims`` is a tuple as long as every block, or empty if `starts` must be read.
"""

from __future__ import annotations

import numpy as np

from .._types import EPS, Array, Dims, Indices
from .derivatives import block_span
from .jit import inlined, vectorised

# An entry that a step shrinks by this factor has become zero, but for the rounding of the solve.
LANDED = 16 * EPS


@inlined
def _huber(norm: float, floor: float) -> float:
    return norm if norm >= floor else 0.5 * (norm * norm / floor + floor)


@vectorised
def measure(
    dims: Dims, starts: Indices, weights: Array, r: Array, y: Array, table: Array
) -> tuple[float, float, float]:
    """``Σ w ‖r‖``, ``y·r``, and their difference once each λ is clipped to its ball.

    The rows of `table` get, for each term, ‖r‖, ‖λ‖, ``w ‖r‖∞`` and ``‖g - λ‖∞``.
    """
    fun = pairing = slack = 0.0
    norms, lengths, heights, errors = table[0], table[1], table[2], table[3]
    for i in range(weights.size):
        first, size = block_span(dims, starts, i)
        rr = yy = ry = height = error = 0.0
        for a in range(size):
            k = first + a
            rr, yy, ry = rr + r[k] * r[k], yy + y[k] * y[k], ry + r[k] * y[k]
            height = max(height, abs(r[k]))
        w, norm, lightness = weights[i], np.sqrt(rr), 1 / weights[i]
        inverse, length = 1 / max(norm, 1e-150), np.sqrt(yy) * lightness
        for a in range(size):
            error = max(error, abs(r[first + a] * inverse - y[first + a] * lightness))
        norms[i], lengths[i], heights[i], errors[i] = norm, length, w * height, error
        fun, pairing = fun + w * norm, pairing + ry
        slack += w * norm - ry / max(length, 1.0)
    return fun, pairing, slack


@vectorised
def weighting(
    dims: Dims,
    starts: Indices,
    weights: Array,
    r: Array,
    y: Array,
    norms: Array,
    theta: float,
    floor: float,
    least_share: float,
    diagonal: Array,
    left: Array,
    right: Array,
) -> None:
    """``W = diag(diagonal) - left rightᵀ`` in each block, with ``right = w g``."""
    for i in range(weights.size):
        first, size = block_span(dims, starts, i)
        w, inverse = weights[i], 1 / max(norms[i], floor)
        newton = 1 - theta if norms[i] >= floor else 0.0
        for a in range(size):
            k = first + a
            g = r[k] * inverse
            right[k], left[k] = w * g, newton * g * inverse
            diagonal[k] = inverse * (w + newton * abs(w * g - y[k]) / max(abs(g), least_share))


@vectorised
def unit_step_change(
    dims: Dims, starts: Indices, weights: Array, r: Array, d: Array, norms: Array, floor: float
) -> float:
    """The change in the objective, rounded off below `floor`, from r to ``r + d``."""
    change = 0.0
    for i in range(weights.size):
        first, size = block_span(dims, starts, i)
        total = 0.0
        for a in range(size):
            moved = r[first + a] + d[first + a]
            total += moved * moved
        change += weights[i] * (_huber(np.sqrt(total), floor) - _huber(norms[i], floor))
    return change


@vectorised
def lands_on_zero(r: Array, d: Array, alpha: float, floor: float) -> bool:
    """Whether the step takes an entry of r to zero. One that is below `floor` does no harm."""
    count = 0
    for k in range(r.size):
        count += (abs(r[k] + alpha * d[k]) <= LANDED * abs(r[k])) & (abs(r[k]) >= floor)
    return count > 0
