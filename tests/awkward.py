"""Small random sums of norms with awkward data, for the property tests and the campaign."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import sumnorms as sn

EXPONENTS = [1, 1.001, 1.1, 1.5, 2, 3, 10, 1000, np.inf]


@dataclass
class Case:
    """`problem` is `plain` in other units: its objective is `factor` times as large."""

    problem: object
    plain: object
    factor: float
    integer: bool


def _numbers(rng, integer, shape, zeros=0.0):
    values = rng.integers(-3, 4, shape).astype(float) if integer else rng.standard_normal(shape)
    return values * (rng.random(shape) >= zeros)


def _weights(rng, integer, shape, zeros):
    if integer:
        values = rng.integers(1, 4, shape).astype(float)
    else:
        values = 10 ** (rng.choice([0.3, 1, 6]) * rng.uniform(-1, 1, shape))
    return values * (rng.random(shape) >= zeros)


def _limits(rng, integer, size):
    """Bounds and rows that a known point satisfies, often with nothing to spare."""
    inside = _numbers(rng, integer, size)

    def around(values):
        below, above = (rng.choice([0, 0, 1, 2, np.inf, np.inf], values.size) for _ in range(2))
        return values - below, values + above

    bounds = around(inside) if rng.random() < 0.6 else None
    rows = None
    if bounds is None or rng.random() < 0.6:
        G = _numbers(rng, integer, (rng.integers(1, size + 3), size), rng.choice([0, 0.6]))
        if len(G) > 1 and rng.random() < 0.3:
            G[-1] = 2 * G[0]
        rows = (G, *around(G @ inside))
    return bounds, rows


def draw(rng, *, constraints=True, other_p=True, squares=True):
    """A `Case`. The flags say which features it may have."""
    integer = rng.random() < 0.5
    length, load, shift = 1.0, 1.0, 0.0
    if not integer and rng.random() < 0.5:
        length, load = 10 ** rng.uniform(-12, 12, 2)
        shift = rng.choice([0, 0, 1e3, 1e6])
    zeros = rng.choice([0, 0.3, 0.7])
    if rng.random() < 0.5:
        new, existing, d = rng.integers(1, 7), rng.integers(1, 9), rng.choice([1, 2, 2, 2, 3, 5])
        points = _numbers(rng, integer, (existing, d))
        if rng.random() < 0.2:
            points = points[:, :1] * _numbers(rng, True, d)  # collinear
        if rng.random() < 0.2:
            points[-1] = points[0]
        weights = _weights(rng, integer, (new, existing), zeros)
        weights[0, 0] += not weights.any()
        links = np.triu(_weights(rng, integer, (new, new), zeros), 1)
        size, terms = new * d, np.count_nonzero(weights) + np.count_nonzero(links)

        def build(length, load, shift, **more):
            return sn.Multifacility(length * (points + shift), load * weights, load * links, **more)

    else:
        size, terms = rng.integers(1, 8), rng.integers(1, 13)
        sizes = rng.integers(1, 5, terms)
        A = _numbers(rng, integer, (sizes.sum(), size), zeros)
        if size > 1 and rng.random() < 0.3:
            A[:, -1] = A[:, 0] * rng.choice([1, -2])
        b = _numbers(rng, integer, sizes.sum(), zeros)
        if rng.random() < 0.15:
            b = A @ _numbers(rng, integer, size)
        weights = _weights(rng, integer, terms, zeros / 2)
        C = d = None
        if squares and rng.random() < 0.3:
            C = np.eye(size) if rng.random() < 0.5 else _numbers(rng, integer, (3, size), zeros)
            d = _numbers(rng, integer, len(C))

        def build(length, load, shift, **more):
            if C is not None:
                root = np.sqrt(load * length)
                more["squares"] = (C * root / length, root * (d + shift * C.sum(axis=1)))
            moved = length * (b + shift * A.sum(axis=1))
            return sn.SumOfNorms(A, moved, sizes, weights=load * weights, **more)

    p = 2
    if other_p and rng.random() < (0.4 if other_p is True else other_p):
        p = rng.choice(EXPONENTS, terms if rng.random() < 0.4 else None)
    bounds, rows = (
        _limits(rng, integer, size) if constraints and rng.random() < 0.5 else (None, None)
    )

    def in_units(length, load, shift):
        more = {"p": p}
        if bounds is not None:
            more["bounds"] = Bounds(*(length * (side + shift) for side in bounds))
        if rows is not None:
            G, scale = rows[0], 1 if length == 1 else 10 ** rng.uniform(-6, 6, len(rows[0]))
            sides = (scale * length * (side + shift * G.sum(axis=1)) for side in rows[1:])
            more["constraints"] = LinearConstraint((G.T * scale).T, *sides)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*tied to no existing point")
            return build(length, load, shift, **more)

    return Case(in_units(length, load, shift), in_units(1.0, 1.0, 0.0), length * load, integer)
