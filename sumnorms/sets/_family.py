"""Many sets of one kind, held in arrays, and the stack of all the kinds in a problem.

Arrays have a row a set. A point `v` is either one vector for all the sets, or a row for each.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array

# A sum of squares between these has lost nothing to underflow or overflow.
LEAST_SQUARE, GREATEST_SQUARE = 1e-280, 1e280


def tall(rows: Array) -> Array:
    """`rows` with its longer axis contiguous, which is the one NumPy's loops then run along."""
    return np.asarray(rows, order="F" if rows.shape[0] > rows.shape[1] else "C")


def dots(a: Array, b: Array) -> Array:
    """The inner product of each row of `a` with `b`, or with its row of `b`."""
    return np.asarray(a @ b if b.ndim == 1 else np.einsum("ij,ij->i", a, b))


def norms(rows: Array) -> Array:
    """The length of each row, at any scale."""
    squares = dots(rows, rows)
    lengths = np.sqrt(squares)
    if not (squares.min() > LEAST_SQUARE and squares.max() < GREATEST_SQUARE):
        peak = np.abs(rows).max(axis=1)
        unsafe = ((squares <= LEAST_SQUARE) | (squares >= GREATEST_SQUARE)) & (peak > 0)
        if unsafe.any():
            lengths[unsafe] = np.hypot.reduce(np.abs(rows[unsafe]), axis=1)
    return lengths


def norm(vector: Array) -> float:
    """The length of one vector, at any scale."""
    return float(norms(vector[None])[0])


def directions(rows: Array) -> tuple[Array, Array]:
    """The length of each row and its unit vector, which is 0 for a row of zeros."""
    lengths = norms(rows)
    return lengths, rows / np.where(lengths > 0, lengths, 1.0)[:, None]


class Foot(NamedTuple):
    """Where a point stands to each set: ``v - P(v) = distance * normal``, with P the projection.

    The normal is accurate however small the distance, which ``v - P(v)`` as a difference is not.
    """

    distance: Array
    normal: Array
    """A unit vector where the distance is positive; finite elsewhere."""
    bend: Callable[[Array], Array]
    """The derivative of ``v - P(v)`` along one vector, a row a set."""

    @classmethod
    def of(cls, residual: Array, bend: Callable[[Array], Array]) -> Foot:
        """From ``v - P(v)``."""
        return cls(*directions(residual), bend)

    @property
    def residual(self) -> Array:
        """``v - P(v)``."""
        return self.normal * self.distance[:, None]


class Family(ABC):
    """Closed convex sets that are treated together."""

    count: int
    has_support = True

    @abstractmethod
    def locate(self, v: Array) -> Foot:
        """The distance, the normal and their derivative at `v`."""

    def nearest(self, v: Array) -> Array:
        """The projection of `v` on each set."""
        return v - self.locate(v).residual

    @abstractmethod
    def slack(self, x: Array, y: Array) -> Array:
        """The greatest ``y[i] @ (p - x)`` over p in set i, for a `y` that is `admissible`."""

    def admissible(self, x: Array, y: Array) -> Foot:
        """As its residual, a nearby `y` at which every support function is finite."""
        return Foot.of(y, lambda h: np.broadcast_to(h, y.shape))

    def farthest(self, x: Array) -> Array:
        """No point of the set is further from `x` than this."""
        return np.full(self.count, np.inf)

    @abstractmethod
    def magnitude(self, x: Array) -> Array:
        """The size of the numbers that are subtracted to give each distance from `x`. It is 0
        if `x` is so far inside the set that rounding does not matter."""

    @abstractmethod
    def scaled(self, length: float) -> Family:
        """The same sets, in units of `length`."""


class Stack(Family):
    """Several families, one after the other."""

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = tuple(families)
        ends = np.cumsum([family.count for family in families]).tolist()
        self.parts = [
            (family, slice(end - family.count, end))
            for family, end in zip(families, ends, strict=True)
        ]
        self.count = ends[-1]
        self.has_support = all(family.has_support for family in families)

    def _join(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return pieces[0]
        joined = np.empty((self.count, *pieces[0].shape[1:]), order="F")
        return np.concatenate(pieces, out=joined)

    def _join_feet(self, feet: list[Foot]) -> Foot:
        return Foot(
            self._join([foot.distance for foot in feet]),
            self._join([foot.normal for foot in feet]),
            lambda h: self._join([foot.bend(h) for foot in feet]),
        )

    def locate(self, v: Array) -> Foot:
        return self._join_feet([f.locate(v if v.ndim == 1 else v[rows]) for f, rows in self.parts])

    def nearest(self, v: Array) -> Array:
        return self._join([f.nearest(v if v.ndim == 1 else v[rows]) for f, rows in self.parts])

    def slack(self, x: Array, y: Array) -> Array:
        return self._join([family.slack(x, y[rows]) for family, rows in self.parts])

    def admissible(self, x: Array, y: Array) -> Foot:
        return self._join_feet([family.admissible(x, y[rows]) for family, rows in self.parts])

    def farthest(self, x: Array) -> Array:
        return self._join([family.farthest(x) for family in self.families])

    def magnitude(self, x: Array) -> Array:
        return self._join([family.magnitude(x) for family in self.families])

    def scaled(self, length: float) -> Stack:
        return Stack([family.scaled(length) for family in self.families])
