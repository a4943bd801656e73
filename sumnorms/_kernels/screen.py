"""The terms ``weights[i, j] ‖x[i] - points[j]‖`` of a dense table, split by their distance."""

from __future__ import annotations

import numpy as np

from .._types import Array, Dims, Indices
from .jit import kernel, square, vector, vectorised

# Collinear points give no curvature along their line, and a Cholesky factor must be invertible.
LEAST_CURVATURE = 1e-9


@vectorised
def expand_far(
    dims: Dims,
    weights: Array,
    points: Array,
    x: Array,
    radius: float,
    gradient: Array,
    nodes: Array,
) -> int:
    """Fill in each facility's gradient and Hessian of the terms beyond `radius`; count the rest."""
    d = len(dims)
    here, r, pull, outer = vector(dims), vector(dims), vector(dims), square(dims)
    near = 0
    for i in range(weights.shape[0]):
        for a in range(d):
            here[a], pull[a] = x[i * d + a], 0.0
            for b in range(d):
                outer[a * d + b] = 0.0
        isotropic = 0.0
        for j in range(weights.shape[1]):
            rr = 0.0
            for a in range(d):
                r[a] = here[a] - points[np.uintp(j * d + a)]
                rr += r[a] * r[a]
            inverse = 1 / np.sqrt(rr) if rr > radius * radius else 0.0
            near += (inverse == 0) & (weights[i, j] > 0)
            stiffness = weights[i, j] * inverse
            isotropic += stiffness
            for a in range(d):
                pull[a] += stiffness * r[a]
                for b in range(d):
                    outer[a * d + b] += stiffness * inverse * inverse * r[a] * r[b]
        for a in range(d):
            gradient[i, a] = pull[a]
            for b in range(d):
                nodes[i, a, b] = -outer[a * d + b]
            nodes[i, a, a] += isotropic
    return near


@vectorised
def list_near(
    dims: Dims, weights: Array, points: Array, x: Array, radius: float, found: Indices
) -> int:
    """Fill `found` with the facility, the point and the number of each term within `radius`."""
    d = len(dims)
    term = at = 0
    for i in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            rr = 0.0
            for a in range(d):
                rr += (x[np.uintp(i * d + a)] - points[np.uintp(j * d + a)]) ** 2
            if not rr > radius * radius and weights[i, j] > 0 and at < found.shape[1]:
                found[0, at], found[1, at], found[2, at] = i, j, term
                at += 1
            term += weights[i, j] > 0
    return at


@vectorised
def extrapolate_forces(
    dims: Dims, weights: Array, points: Array, x: Array, move: Array, y: Array
) -> None:
    """Fill `y` with the gradients at ``x + move``, to first order, for the nonzero weights."""
    d = len(dims)
    r = vector(dims)
    at = 0
    for i in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            if weights[i, j] > 0 and at + d <= y.size:
                rr = inner = 0.0
                for a in range(d):
                    r[a] = x[np.uintp(i * d + a)] - points[np.uintp(j * d + a)]
                    rr += r[a] * r[a]
                    inner += r[a] * move[np.uintp(i * d + a)]
                inverse = 1 / np.sqrt(rr)
                for a in range(d):
                    ahead = r[a] * (1 - inner * inverse * inverse) + move[np.uintp(i * d + a)]
                    y[np.uintp(at + a)] = weights[i, j] * inverse * ahead
                at += d


@kernel
def complete_squares(nodes: Array, gradient: Array, x: Array, holds: Array) -> None:
    """Overwrite each H with the upper triangular C of ``H = CᵀC``, and g with ``C x - C⁻ᵀg``."""
    d = gradient.shape[1]
    for i in range(gradient.shape[0]):
        C, g, scale = nodes[i], gradient[i], holds[i * d] + 1e-100
        for a in range(d):
            scale += C[a, a]
        for a in range(d):
            for k in range(a):
                g[a] -= C[k, a] * g[k]
                for b in range(a, d):
                    C[a, b] -= C[k, a] * C[k, b]
            pivot = np.sqrt(max(C[a, a], 0.0) + LEAST_CURVATURE * scale)
            for b in range(d):
                C[a, b] = C[a, b] / pivot if b > a else 0.0
            C[a, a], g[a] = pivot, g[a] / pivot
        for a in range(d):
            g[a] = -g[a]
            for b in range(a, d):
                g[a] += C[a, b] * x[i * d + b]
