"""Interior-point steps for terms of any norm, 1 ≤ p ≤ ∞.

A term ``w ‖r‖_p`` is the least ``w ‖a‖_p`` with ``a ≥ r`` and ``a ≥ -r``. These have slacks s± and
multipliers λ±; the force is ``y = λ⁺ - λ⁻``, and ``v = (λ⁺ + λ⁻) / w`` must be the gradient of
``‖a‖_p``. With α = 1 / p, β = 1 - α and t = v·a, that is the equality case of Hölder's inequality::

    ρ = α log v - β log (a / t) = 0

This form has no power that can overflow, and it is linear programming at both ends of the range.
Eliminating da and dt from Newton's equations leaves a block H that is diagonal less rank one.

`which` lists the terms; ``state[k]`` holds the numbers below for residual row ``k``.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from .jit import vectorised

S_UP, S_DOWN, L_UP, L_DOWN, DS_UP, DS_DOWN, DL_UP, DL_DOWN = range(8)
# λ⁺/s⁺ ± λ⁻/s⁻; the share m of dt in da; ρ's part of da; and what each λ± would change by alone.
SUM, DIFFERENCE, SHARE, DRIFT, C_UP, C_DOWN, FIELDS = range(8, 15)
# Rows that tie for the largest are stiff apart and soft together; rounding must not go below 0.
SAFELY_DEFINITE = 1 + 2.0**-49
MOST_CHANGE = 0.9


@vectorised
def linearise(
    which: Indices,
    starts: Indices,
    weights: Array,
    p: Array,
    state: Array,
    sums: Array,
    diagonal: Array,
    left: Array,
    right: Array,
) -> float:
    """Fill the blocks H, and each term's two `sums` for dt / t; return ``Σ λ s``."""
    total = 0.0
    for n in range(which.size):
        w, alpha = weights[which[n]], 1 / p[n]
        beta, rows = 1 - alpha, range(starts[which[n]], starts[which[n] + 1])
        t = 0.0
        for k in rows:
            t += (state[k, L_UP] + state[k, L_DOWN]) * (state[k, S_UP] + state[k, S_DOWN])
        t /= 2 * w
        # The stiffest row is kept out of the rank-one part, where it would cancel against itself.
        stiffest, most, rest, common, drift = starts[which[n]], 0.0, 0.0, 0.0, 0.0
        for k in rows:
            row = state[k]
            up, down = row[L_UP] / row[S_UP], row[L_DOWN] / row[S_DOWN]
            a, v = (row[S_UP] + row[S_DOWN]) / 2, row[L_UP] + row[L_DOWN]
            total += row[L_UP] * row[S_UP] + row[L_DOWN] * row[S_DOWN]
            rho = alpha * np.log(v / w) if alpha > 0 else 0.0
            rho -= beta * np.log(a / t) if beta > 0 else 0.0
            inverse = 1 / (alpha * (up + down) * a + beta * v)
            share = beta * v * inverse
            row[SUM], row[DIFFERENCE] = up + down, up - down
            row[SHARE], row[DRIFT], row[C_UP] = share, rho, inverse
            diagonal[k] = (4 * up * down + share * (up - down) ** 2) / (up + down)
            right[k] = (up - down) * share * a
            part = (up + down) * share * a * a
            rest += min(part, most)
            common += part * rho
            if part > most:
                stiffest, most = k, part
        inverse = 1 / (most + rest) if most > 0 else 0.0
        common *= inverse
        for k in rows:
            row = state[k]
            a, v = (row[S_UP] + row[S_DOWN]) / 2, row[L_UP] + row[L_DOWN]
            # dt absorbs what the rows' ρ have in common. The rest is damped where its tangent
            # would drive v or a below 0.
            own = row[DRIFT] - common
            own /= max(1.0, max(own * row[SUM] * a, -own * v) * row[C_UP] / MOST_CHANGE)
            drift += a * row[SHARE] * (common + own) * (v - row[SUM] * a)
            if alpha < beta:  # there ‖v‖_q = 1 is nearly linear, and needs no damping
                drift += a * v * (row[DRIFT] - common - own)
            row[DRIFT], left[k] = v * (common + own) * a * row[C_UP], right[k] * inverse
        sums[n, 0], sums[n, 1] = inverse, drift
        row = state[stiffest]
        up, down = row[L_UP] / row[S_UP], row[L_DOWN] / row[S_DOWN]
        spare = row[SHARE] * (up - down) ** 2 * rest * inverse
        diagonal[stiffest] = (4 * up * down + spare) / (up + down)
        left[stiffest], right[stiffest] = 2 * left[stiffest], 0.0
        for k in rows:
            diagonal[k] *= SAFELY_DEFINITE
    return total


@vectorised
def aim(
    which: Indices,
    starts: Indices,
    state: Array,
    sums: Array,
    y: Array,
    target: float,
    correct: bool,
    force: Array,
) -> None:
    """Fill `force`, so that y⁺ = force + H dr heads for ``λ s = target``.

    With `correct`, Mehrotra's second-order term is taken from the last step that was measured.
    """
    for n in range(which.size):
        rows, growth = range(starts[which[n]], starts[which[n] + 1]), sums[n, 1]
        for k in rows:
            row = state[k]
            up = target - (row[DS_UP] * row[DL_UP] if correct else 0.0)
            down = target - (row[DS_DOWN] * row[DL_DOWN] if correct else 0.0)
            row[C_UP], row[C_DOWN] = up / row[S_UP] - row[L_UP], down / row[S_DOWN] - row[L_DOWN]
            growth += (row[S_UP] + row[S_DOWN]) / 2 * row[SHARE] * (row[C_UP] + row[C_DOWN])
        growth *= sums[n, 0]
        for k in rows:
            row = state[k]
            da = (1 - row[SHARE]) * (row[C_UP] + row[C_DOWN]) / row[SUM] + row[DRIFT]
            da += row[SHARE] * (row[S_UP] + row[S_DOWN]) / 2 * growth
            force[k] = y[k] + row[C_UP] - row[C_DOWN] - row[DIFFERENCE] * da


@vectorised
def measure(
    which: Indices, starts: Indices, state: Array, sums: Array, dr: Array, dy: Array
) -> tuple[float, float, float]:
    """Find ds and dλ; return 1 / the longest step, and the α and α² coefficients of ``Σ λ s``."""
    steepest = linear = square = 0.0
    for n in range(which.size):
        rows, growth = range(starts[which[n]], starts[which[n] + 1]), sums[n, 1]
        for k in rows:
            row = state[k]
            push = row[C_UP] + row[C_DOWN] + row[DIFFERENCE] * dr[k]
            growth += (row[S_UP] + row[S_DOWN]) / 2 * row[SHARE] * push
        growth *= sums[n, 0]
        for k in rows:
            row = state[k]
            push = row[C_UP] + row[C_DOWN] + row[DIFFERENCE] * dr[k]
            da = (1 - row[SHARE]) * push / row[SUM] + row[DRIFT]
            da += row[SHARE] * (row[S_UP] + row[S_DOWN]) / 2 * growth
            row[DS_UP], row[DS_DOWN] = da - dr[k], da + dr[k]
            # The softer side is accurate; the other follows from dy, which keeps the balance.
            if row[DIFFERENCE] > 0:
                row[DL_DOWN] = row[C_DOWN] - row[L_DOWN] / row[S_DOWN] * row[DS_DOWN]
                row[DL_UP] = row[DL_DOWN] + dy[k]
            else:
                row[DL_UP] = row[C_UP] - row[L_UP] / row[S_UP] * row[DS_UP]
                row[DL_DOWN] = row[DL_UP] - dy[k]
            for field in range(4):
                if -row[DS_UP + field] > steepest * row[field]:
                    steepest = -row[DS_UP + field] / row[field]
            for side in range(2):
                linear += row[side] * row[DL_UP + side] + row[L_UP + side] * row[DS_UP + side]
                square += row[DS_UP + side] * row[DL_UP + side]
    return steepest, linear, square


@vectorised
def take(state: Array, step: float) -> None:
    """Move the slacks and multipliers along the last step that was measured."""
    for k in range(state.shape[0]):
        for field in range(4):
            state[k, field] += step * state[k, DS_UP + field]
