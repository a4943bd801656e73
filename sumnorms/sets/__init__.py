"""Closed convex sets, for the terms and the region of a `Heron` problem.

Any other object serves too if it has ``project(x)``, the nearest point of the set to a vector.
With ``support(y)``, the greatest ``y @ p`` over the set, the answer is also proved.

>>> from sumnorms import sets
>>> disk = sets.Ball([0, 0], 5)
>>> disk.project([6, 8]), disk.distance([6, 8]), disk.support([0, 2])
(array([3., 4.]), 5.0, 10.0)
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, orth

from .._checks import finite_array, finite_number, real_array, reject, shaped_like
from .._types import EPS, Array
from . import _family, _kinds

__all__ = [
    "AffineSubspace",
    "Ball",
    "Box",
    "HalfSpace",
    "Hyperplane",
    "L1Ball",
    "PSDCone",
    "Point",
    "Segment",
    "Simplex",
]

# A relative misfit this small is put down to rounding.
_ROUNDING = 64 * EPS


def _vector(value: Any, name: str) -> Array:
    """A finite vector of our own."""
    # Sets are made by the hundred thousand, so a short float64 vector skips NumPy's reductions.
    plain = type(value) is np.ndarray and value.dtype == np.float64
    array = value if plain else real_array(value, name)
    if array.ndim > 1 or not array.size:
        raise ValueError(f"{name} must be a vector of coordinates, but has shape {array.shape}")
    vector: Array = array.flatten()
    if vector.size > 64 or not math.isfinite(sum(vector.tolist())):
        finite_array(vector, name)
    return vector


def _number(value: Any, name: str, *, nonnegative: bool = False) -> float:
    if not (isinstance(value, float) and math.isfinite(value)):
        value = finite_number(value, name)
    if nonnegative and value < 0:
        raise ValueError(f"{name} must be nonnegative, or the set is empty, but it is {value}")
    return float(value)


def _count(value: Any, name: str) -> int:
    if not (isinstance(value, numbers.Integral) and int(value) > 0):
        raise ValueError(f"{name} must be a positive integer, not {value!r}")
    return int(value)


def _same_size(**vectors: Array) -> None:
    (first, a), (second, b) = vectors.items()
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(
            f"{first} and {second} must have the same dimension, "
            f"but have {a.shape[-1]} and {b.shape[-1]}"
        )


class _Set:
    """What the built-in sets share. A kind's geometry is in its family, which takes many."""

    dim: int
    _fields: tuple[str, ...]
    _kind: type[_family.Family]

    @classmethod
    def _gather(cls, members: Sequence[Any]) -> _family.Family:
        """The family of `members`, which are of this class."""
        return cls._kind(*cls._columns(members))

    @classmethod
    def _columns(cls, members: Sequence[Any]) -> list[Array]:
        return [np.array([getattr(member, name) for member in members]) for name in cls._fields]

    def project(self, x: ArrayLike) -> Array:
        """The point of the set that is nearest to `x`."""
        return np.array(self._gather([self]).nearest(shaped_like(x, "x", (self.dim,)))[0])

    def distance(self, x: ArrayLike) -> float:
        """The Euclidean distance from `x` to the set."""
        return float(self._gather([self]).locate(shaped_like(x, "x", (self.dim,))).distance[0])

    def support(self, y: ArrayLike) -> float:
        """The greatest ``y @ p`` over the set; inf if there is none, by more than rounding."""
        family, origin = self._gather([self]), np.zeros(self.dim)
        row = shaped_like(y, "y", (self.dim,))[None]
        allowed = family.admissible(origin, row).residual
        if _family.norms(row - allowed)[0] > _ROUNDING * _family.norms(row)[0]:
            return math.inf
        bounded = np.isfinite(family.farthest(origin)[0])
        return float(family.slack(origin, row if bounded else allowed)[0])

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=2):
            values = (np.asarray(getattr(self, name)) for name in self._fields)
            shown = ", ".join(np.array2string(value, separator=", ") for value in values)
        return f"{type(self).__name__}({' '.join(shown.split())})"


class Point(_Set):
    """The single point `x`."""

    _fields = ("x",)
    _kind = _kinds.Points

    def __init__(self, x: ArrayLike) -> None:
        self.x = _vector(x, "x")
        self.dim = self.x.size


class _Centered(_Set):
    _fields = ("center", "radius")

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = _vector(center, "center")
        self.radius = _number(radius, "radius", nonnegative=True)
        self.dim = self.center.size


class Ball(_Centered):
    """``‖x - center‖₂ ≤ radius``."""

    _kind = _kinds.Balls


class L1Ball(_Centered):
    """``‖x - center‖₁ ≤ radius``."""

    _kind = _kinds.L1Balls


class Box(_Set):
    """``lower ≤ x ≤ upper``. Limits may be infinite, and one of the two may be a scalar."""

    _fields = ("lower", "upper")
    _kind = _kinds.Boxes

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = real_array(lower, "lower"), real_array(upper, "upper")
        for name, side in (("lower", low), ("upper", high)):
            if side.ndim > 1 or not side.size:
                raise ValueError(f"{name} must be a number or a vector, but has shape {side.shape}")
        if low.ndim and high.ndim:
            _same_size(lower=low, upper=high)
        self.dim = max(low.size, high.size)
        self.lower, self.upper = np.full(self.dim, low), np.full(self.dim, high)
        reject("lower", self.lower, ~(self.lower < np.inf), "a number or -inf")
        reject("upper", self.upper, ~(self.upper > -np.inf), "a number or inf")
        reject("lower", self.lower, self.lower > self.upper, "at most upper, or the box is empty")


class _Planar(_Set):
    _fields = ("normal", "offset")
    _solid: bool

    def __init__(self, normal: ArrayLike, offset: float) -> None:
        self.normal, self.offset = _vector(normal, "normal"), _number(offset, "offset")
        self.dim = self.normal.size
        if not self.normal.any():
            raise ValueError("normal must not be zero")

    @classmethod
    def _gather(cls, members: Sequence[Any]) -> _family.Family:
        normals, offsets = cls._columns(members)
        return _kinds.Planes(normals, offsets, cls._solid)


class HalfSpace(_Planar):
    """``normal @ x ≤ offset``. The normal may have any length but 0."""

    _solid = True


class Hyperplane(_Planar):
    """``normal @ x = offset``. The normal may have any length but 0."""

    _solid = False


class AffineSubspace(_Set):
    """`point` plus every combination of the rows of `directions`, which may be dependent.

    >>> from sumnorms import sets
    >>> sets.AffineSubspace([0, 0, 1], [1, 0, 0]).project([2, 3, 4])
    array([2., 0., 1.])
    """

    _fields = ("point", "directions")

    def __init__(self, point: ArrayLike, directions: ArrayLike) -> None:
        self.point = _vector(point, "point")
        self.dim = self.point.size
        rows = np.array(finite_array(directions, "directions"), ndmin=2)
        if rows.ndim > 2:
            raise ValueError(f"directions must have shape (k, d), but has shape {rows.shape}")
        self.directions = rows if rows.size else np.empty((0, self.dim))
        _same_size(point=self.point, directions=self.directions)
        self._basis = self.directions
        if rows.size:
            self._basis = orth(_family.directions(rows)[1].T, rcond=_ROUNDING).T

    @classmethod
    def from_equations(cls, A: ArrayLike, b: ArrayLike) -> AffineSubspace:
        """The solutions of ``A @ x = b``."""
        matrix, right = np.array(finite_array(A, "A"), ndmin=2), _vector(b, "b")
        if matrix.ndim > 2 or len(matrix) != right.size or not matrix.size:
            raise ValueError(f"A must have shape ({right.size}, d), but has shape {matrix.shape}")
        lengths, matrix = _family.directions(matrix)
        right = right / np.where(lengths > 0, lengths, 1.0)
        point = np.asarray(np.linalg.lstsq(matrix, right, rcond=_ROUNDING)[0], float)
        blur = _ROUNDING * (_family.norm(point) + _family.norm(right))
        if np.abs(matrix @ point - right).max() > blur or right[lengths == 0].any():
            raise ValueError("A @ x = b has no solution, so the set is empty")
        return cls(point, null_space(matrix, rcond=_ROUNDING).T)

    @classmethod
    def _gather(cls, members: Sequence[Any]) -> _family.Family:
        points, bases = zip(*((member.point, member._basis) for member in members), strict=True)
        return _kinds.Flats(np.array(points), np.array(bases))


class Segment(_Set):
    """The straight line from `start` to `end`, which may coincide."""

    _fields = ("start", "end")
    _kind = _kinds.Segments

    def __init__(self, start: ArrayLike, end: ArrayLike) -> None:
        self.start, self.end = _vector(start, "start"), _vector(end, "end")
        self.dim = self.start.size
        _same_size(start=self.start, end=self.end)


class Simplex(_Set):
    """The vectors of `dim` nonnegative entries that sum to `total`."""

    _fields = ("dim", "total")

    def __init__(self, dim: int, total: float = 1.0) -> None:
        self.dim, self.total = _count(dim, "dim"), _number(total, "total", nonnegative=True)

    @classmethod
    def _gather(cls, members: Sequence[Any]) -> _family.Family:
        return _kinds.Simplices(cls._columns(members)[1])


class PSDCone(_Set):
    """The symmetric positive semidefinite `n` × `n` matrices, as vectors ``matrix.ravel()``."""

    _fields = ("n",)

    def __init__(self, n: int) -> None:
        self.n = _count(n, "n")
        self.dim = self.n**2

    @classmethod
    def _gather(cls, members: Sequence[Any]) -> _family.Family:
        return _kinds.SemidefiniteCones(len(members))
