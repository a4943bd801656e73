"""Awkward sets of weighted points, and a NumPy check of a Weber result."""

import numpy as np

import sumnorms as sn

KINDS = [
    "normal",
    "lattice",
    "collinear",
    "nearly collinear",
    "far from the origin",
    "tight cluster",
    "barely at a point",
    "many scales",
    "idle points",
]


def awkward(kind, seed):
    """Points and weights, in 1 to 60 dimensions."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m, d = rng.choice([2, 3, 4, 7, 20, 100]), rng.choice([1, 2, 2, 3, 6, 15, 60])
    points = rng.normal(size=(m, d))
    weights = [np.ones(m), rng.random(m), 10 ** rng.uniform(-6, 6, m)][seed % 3]
    line = rng.normal(size=(m, 1)) * rng.normal(size=d)
    if kind == "lattice":
        points = rng.integers(0, 3, (m, d)).astype(float)
    elif kind == "collinear":
        points = line + points[0]
    elif kind == "nearly collinear":
        points = line + 10 ** rng.uniform(-12, -2) * points
    elif kind == "far from the origin":
        points += 10 ** rng.uniform(3, 12)
    elif kind == "tight cluster":
        points[: m // 2 + 1] = points[0] + 10 ** rng.uniform(-15, -3) * points[: m // 2 + 1]
    elif kind == "barely at a point":
        away = points[0] - points[1:]
        pull = np.linalg.norm(weights[1:] / np.linalg.norm(away, axis=1) @ away)
        weights[0] = pull * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-16, -1))
    elif kind == "many scales":
        points *= 10 ** rng.uniform(-8, 8, (m, 1))
    elif kind == "idle points":
        weights[1:][rng.random(m - 1) < 0.4] = 0
    return points, weights


def distances(points, x):
    return np.linalg.norm(points - np.asarray(x)[..., None, :], axis=-1)


def rounding(points, weights):
    return 2e-15 * weights @ np.linalg.norm(points, axis=1)


def assert_weber_proved(points, weights, result, tol=1e-8):
    """The result's dual proves it optimal for the plain cost, by weak duality."""
    assert result.status is sn.Status.OPTIMAL, result.message
    x, y = result.x, np.asarray(result.dual)
    assert x.shape == points.shape[1:] and y.shape == points.shape
    fun, slack = weights @ distances(points, x), rounding(points, weights)
    assert abs(result.fun - fun) <= 1e-13 * fun
    assert np.all(np.linalg.norm(y, axis=1) <= weights * (1 + 1e-12))
    assert np.linalg.norm(y.sum(axis=0)) <= tol * weights.sum()
    assert fun - np.sum(y * (x - points)) <= tol * fun + slack
