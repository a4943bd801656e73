"""The geometry of each built-in kind of set, for many sets at once."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from ._family import Family, Foot, directions, dots, norm, norms, tall

# A point this far inside a set, relative to the numbers involved, is inside beyond doubt.
CLEAR = 1e-13


def _unless_inside(size: Array, depth: Array) -> Array:
    return np.where(depth > CLEAR * size, 0.0, size)


def _water_level(values: Array, total: Array) -> Array:
    """For each row, the θ with ``Σ max(values - θ, 0) = total`` (Duchi and others, 2008)."""
    sums = np.cumsum(np.sort(values, axis=1)[:, ::-1], axis=1) - total[:, None]
    return np.asarray((sums / np.arange(1, values.shape[1] + 1)).max(axis=1, keepdims=True))


def _share(values: Array, total: Array) -> Array:
    """The projection of each row on a simplex, accurate even if the row is far from it."""
    lowered = values - values.max(axis=1, keepdims=True)
    return np.maximum(lowered - _water_level(lowered, total), 0.0)


def _face_bend(signs: Array, h: Array) -> Array:
    """`Foot.bend` at a face of a simplex or l1 ball. `signs` is 0 off the face's coordinates."""
    mean = dots(signs, h) / np.maximum(np.count_nonzero(signs, axis=1), 1)
    return np.where(signs == 0, h, signs * mean[:, None])


class Points(Family):
    """Single points."""

    def __init__(self, points: Array) -> None:
        self.points, self.count = tall(points), len(points)

    def locate(self, v: Array) -> Foot:
        return Foot.of(v - self.points, lambda h: np.broadcast_to(h, self.points.shape))

    def nearest(self, v: Array) -> Array:
        return self.points.copy(order="K")

    def slack(self, x: Array, y: Array) -> Array:
        return dots(y, self.points - x)

    def farthest(self, x: Array) -> Array:
        return norms(x - self.points)

    def magnitude(self, x: Array) -> Array:
        return norms(self.points) + norm(x)

    def scaled(self, length: float) -> Points:
        return Points(self.points / length)


class Balls(Family):
    """Euclidean balls."""

    def __init__(self, centers: Array, radii: Array) -> None:
        self.centers, self.radii, self.count = tall(centers), radii, len(radii)

    def locate(self, v: Array) -> Foot:
        away, normal = directions(v - self.centers)
        distance = np.maximum(away - self.radii, 0.0)

        def bend(h: Array) -> Array:
            across = np.divide(distance, away, out=1.0 * (self.radii == 0), where=away > 0)
            along = ((away >= self.radii) - across) * dots(normal, h)
            rows = normal * along[:, None]
            rows += np.multiply(across[:, None], h, out=np.empty_like(rows))
            return rows

        return Foot(distance, normal, bend)

    def nearest(self, v: Array) -> Array:
        away, normal = directions(v - self.centers)
        radii = self.radii[:, None]
        return np.where(away[:, None] <= radii, v, self.centers + radii * normal)

    def slack(self, x: Array, y: Array) -> Array:
        return dots(y, self.centers - x) + self.radii * norms(y)

    def farthest(self, x: Array) -> Array:
        return norms(x - self.centers) + self.radii

    def magnitude(self, x: Array) -> Array:
        return _unless_inside(norms(self.centers) + norm(x), self.radii - norms(x - self.centers))

    def scaled(self, length: float) -> Balls:
        return type(self)(self.centers / length, self.radii / length)


class L1Balls(Balls):
    """Balls of the l1 norm. Each lies within the Euclidean ball of the same radius."""

    def locate(self, v: Array) -> Foot:
        offset = v - self.centers
        level = _water_level(np.abs(offset), self.radii)
        outside = (level >= 0) | (self.radii[:, None] == 0)
        level = np.maximum(level, 0.0)
        signs = np.sign(offset) * (np.abs(offset) > level)
        return Foot.of(np.clip(offset, -level, level), lambda h: outside * _face_bend(signs, h))

    def nearest(self, v: Array) -> Array:
        offset = v - self.centers
        inside = np.abs(offset).sum(axis=1) <= self.radii
        on_face = self.centers + np.sign(offset) * _share(np.abs(offset), self.radii)
        return np.where(inside[:, None], v, on_face)

    def slack(self, x: Array, y: Array) -> Array:
        return np.asarray(dots(y, self.centers - x) + self.radii * np.abs(y).max(axis=1))

    def magnitude(self, x: Array) -> Array:
        depth = self.radii - np.abs(x - self.centers).sum(axis=1)
        return _unless_inside(norms(self.centers) + norm(x), depth)


class Simplices(Family):
    """``x ≥ 0`` with ``Σ x = total``."""

    def __init__(self, totals: Array) -> None:
        self.totals, self.count = totals, len(totals)

    def _rows(self, v: Array) -> Array:
        return np.broadcast_to(v, (self.count, v.shape[-1]))

    def locate(self, v: Array) -> Foot:
        level = _water_level(self._rows(v), self.totals)
        return Foot.of(np.minimum(v, level), lambda h: _face_bend((v > level).astype(float), h))

    def nearest(self, v: Array) -> Array:
        return _share(self._rows(v), self.totals)

    def slack(self, x: Array, y: Array) -> Array:
        return np.asarray(self.totals * y.max(axis=1) - y @ x)

    def farthest(self, x: Array) -> Array:
        return self.totals + norm(x)

    def magnitude(self, x: Array) -> Array:
        return self.totals + norm(x)

    def scaled(self, length: float) -> Simplices:
        return Simplices(self.totals / length)


class Boxes(Family):
    """Boxes, whose limits may be infinite."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.count = tall(lower), tall(upper), len(lower)

    def locate(self, v: Array) -> Foot:
        return Foot.of(v - self.nearest(v), lambda h: ((v <= self.lower) | (v >= self.upper)) * h)

    def nearest(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def slack(self, x: Array, y: Array) -> Array:
        return dots(y, np.where(y > 0, self.upper, np.where(y < 0, self.lower, x)) - x)

    def admissible(self, x: Array, y: Array) -> Foot:
        lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (self.lower, self.upper))
        return Boxes(lower, upper).locate(y)

    def farthest(self, x: Array) -> Array:
        return norms(np.maximum(x - self.lower, self.upper - x))

    def magnitude(self, x: Array) -> Array:
        depth = np.minimum(x - self.lower, self.upper - x)
        return norms(_unless_inside(np.abs(self.nearest(x)) + np.abs(x), depth))

    def scaled(self, length: float) -> Boxes:
        return Boxes(self.lower / length, self.upper / length)


class Planes(Family):
    """Half-spaces ``normal @ x ≤ offset`` if `solid`, else the hyperplanes that bound them."""

    def __init__(self, normals: Array, offsets: Array, solid: bool) -> None:
        lengths, self.normals = directions(tall(normals))
        self.offsets, self.solid, self.count = offsets / lengths, solid, len(offsets)
        self._given = normals, offsets

    def _foot(self, height: Array) -> Foot:
        outside = (height >= 0) | (not self.solid)
        return Foot(
            np.abs(height) * outside,
            self.normals if self.solid else self.normals * np.sign(height)[:, None],
            lambda h: self.normals * (outside * dots(self.normals, h))[:, None],
        )

    def locate(self, v: Array) -> Foot:
        return self._foot(dots(self.normals, v) - self.offsets)

    def nearest(self, v: Array) -> Array:
        # The second pass removes the rounding of a long first one.
        return super().nearest(super().nearest(v))

    def slack(self, x: Array, y: Array) -> Array:
        return dots(self.normals, y) * (self.offsets - self.normals @ x)

    def admissible(self, x: Array, y: Array) -> Foot:
        return self._foot(dots(self.normals, y))

    def magnitude(self, x: Array) -> Array:
        size = np.abs(self.offsets) + np.abs(self.normals) @ np.abs(x)
        return _unless_inside(size, self.offsets - self.normals @ x) if self.solid else size

    def scaled(self, length: float) -> Planes:
        return Planes(self._given[0], self._given[1] / length, self.solid)


class Flats(Family):
    """Affine subspaces of one dimension k. `bases` is ``(count, k, d)``, with orthonormal rows."""

    def __init__(self, points: Array, bases: Array) -> None:
        self.points, self.bases, self.count = tall(points), bases, len(points)

    def _across(self, v: Array) -> Array:
        """The part of `v` at right angles to each subspace."""
        if self.bases.shape[1] == self.bases.shape[2]:
            return np.zeros_like(self.points)
        v = np.broadcast_to(v, self.points.shape)
        for _ in range(2):  # what one pass leaves is a rounding of v, which may dwarf the answer
            v = v - np.einsum("ikj,ik->ij", self.bases, np.einsum("ikj,ij->ik", self.bases, v))
        return v

    def locate(self, v: Array) -> Foot:
        return Foot.of(self._across(v - self.points), self._across)

    def nearest(self, v: Array) -> Array:
        return super().nearest(super().nearest(v))

    def slack(self, x: Array, y: Array) -> Array:
        return dots(y, self.points - x)

    def admissible(self, x: Array, y: Array) -> Foot:
        return Foot.of(self._across(y), self._across)

    def magnitude(self, x: Array) -> Array:
        return norms(self.points) + norm(x)

    def scaled(self, length: float) -> Flats:
        return Flats(self.points / length, self.bases)


class Segments(Family):
    """Line segments."""

    def __init__(self, starts: Array, ends: Array) -> None:
        self.starts, self.ends, self.count = tall(starts), tall(ends), len(starts)
        self.lengths, self.tangents = directions(self.ends - self.starts)

    def _across(self, v: Array, between: Array) -> Array:
        for _ in range(2):  # as for `Flats`
            v = v - self.tangents * (between * dots(self.tangents, v))[:, None]
        return v

    def locate(self, v: Array) -> Foot:
        along = dots(self.tangents, v - self.starts)
        between = ((along > 0) & (along < self.lengths)).astype(float)
        closer_end = np.where((2 * along > self.lengths)[:, None], self.ends, self.starts)
        return Foot.of(self._across(v - closer_end, between), lambda h: self._across(h, between))

    def nearest(self, v: Array) -> Array:
        along = dots(self.tangents, v - self.starts)[:, None]
        onward = self.starts + np.maximum(along, 0.0) * self.tangents
        return np.where(along >= self.lengths[:, None], self.ends, onward)

    def slack(self, x: Array, y: Array) -> Array:
        return np.maximum(dots(y, self.starts - x), dots(y, self.ends - x))

    def farthest(self, x: Array) -> Array:
        return np.maximum(norms(x - self.starts), norms(x - self.ends))

    def magnitude(self, x: Array) -> Array:
        return np.maximum(norms(self.starts), norms(self.ends)) + norm(x)

    def scaled(self, length: float) -> Segments:
        return Segments(self.starts / length, self.ends / length)


class SemidefiniteCones(Family):
    """Copies of the cone of symmetric positive semidefinite matrices, flattened."""

    def __init__(self, count: int) -> None:
        self.count = count

    def _split(self, v: Array) -> tuple[Array, Array, Array]:
        """The skew part of each matrix, and the eigenvalues and vectors of the rest."""
        n = math.isqrt(v.shape[-1])
        matrices = np.broadcast_to(v, (self.count, n * n)).reshape(-1, n, n)
        skew = (matrices - matrices.swapaxes(1, 2)) / 2
        values, vectors = np.linalg.eigh(matrices - skew)
        return skew, values, vectors

    def locate(self, v: Array) -> Foot:
        skew, values, vectors = self._split(v)
        below, back = np.minimum(values, 0.0), vectors.swapaxes(1, 2)

        def bend(h: Array) -> Array:
            # The divided differences of min(λ, 0), in a form in which nothing cancels.
            spread = np.abs(values)[:, :, None] + np.abs(values)[:, None, :]
            lost = -(below[:, :, None] + below[:, None, :])
            slopes = np.divide(lost, spread, out=np.ones_like(lost), where=spread > 0)
            matrix = h.reshape(skew.shape[1:])
            turned = back @ ((matrix + matrix.T) / 2) @ vectors
            moved = vectors @ (slopes * turned) @ back + (matrix - matrix.T) / 2
            return np.asarray(moved.reshape(self.count, -1))

        return Foot.of((skew + (vectors * below[:, None]) @ back).reshape(self.count, -1), bend)

    def nearest(self, v: Array) -> Array:
        _, values, vectors = self._split(v)
        kept = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.swapaxes(1, 2)
        return np.asarray(((kept + kept.swapaxes(1, 2)) / 2).reshape(self.count, -1))

    def slack(self, x: Array, y: Array) -> Array:
        return -(y @ x)

    def admissible(self, x: Array, y: Array) -> Foot:
        return self.locate(y)

    def magnitude(self, x: Array) -> Array:
        return np.full(self.count, 2 * norm(x))

    def scaled(self, length: float) -> SemidefiniteCones:
        return self
