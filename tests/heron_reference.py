"""Random Heron problems, and checks of them that share no code with the package."""

import clarabel
import numpy as np
import scipy.sparse as sp

import sumnorms as sn
from sumnorms import sets

KINDS = [*sets.__all__, "Orthant"]


def random_set(rng, dim, integer, kind=None, scale=1.0, shift=0.0):
    """A set near `shift`. Small integers make sets touch, nest, coincide and degenerate."""

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if integer else 2 * rng.normal(size=shape)

    side = round(dim**0.5)
    fixed = ["Simplex", "PSDCone"] if np.any(shift) else [] if side**2 == dim else ["PSDCone"]
    kind = kind or rng.choice([name for name in KINDS if name not in fixed])
    point, size, normal = scale * draw(dim) + shift, scale * abs(float(draw())), draw(dim)
    normal[0] += not normal.any()
    if kind in ("Box", "Orthant"):
        lower, upper = point, point + scale * np.abs(draw(dim))
        lower[rng.random(dim) < 0.5 * (kind == "Orthant")] = -np.inf
        upper[rng.random(dim) < 0.5 * (kind == "Orthant")] = np.inf
        return sets.Box(lower, upper)
    if kind == "AffineSubspace":
        return sets.AffineSubspace(point, draw(rng.integers(dim + 1), dim))
    arguments = {
        "Point": (point,),
        "Ball": (point, size),
        "L1Ball": (point, size),
        "HalfSpace": (normal, normal @ point),
        "Hyperplane": (normal, normal @ point),
        "Segment": (point, scale * draw(dim) + shift),
        "Simplex": (dim, size),
        "PSDCone": (side,),
    }
    return getattr(sets, kind)(*arguments[kind])


def random_problem(seed, integer, scale=1.0, shift=0.0, decades=0):
    """The same seed gives the same problem, moved and scaled. `decades` spreads the weights."""
    rng = np.random.default_rng(seed)
    dim, count = int(rng.choice([1, 2, 2, 2, 3, 3, 4, 4, 9])), rng.choice([1, 2, 2, 3, 3, 4, 6, 12])
    shift = shift * rng.integers(1, 9, dim)
    kinds = [name for name in KINDS if name not in ("Simplex", "PSDCone")]
    kind = rng.choice(kinds) if rng.random() < 0.3 else None
    members = [random_set(rng, dim, integer, kind, scale, shift) for _ in range(count)]
    region = random_set(rng, dim, integer, None, scale, shift) if rng.random() < 0.5 else None
    weights = rng.integers(1, 4, count) if integer else rng.uniform(0.1, 1, count)
    return sn.Heron(members, weights * 10 ** (decades * rng.random(count)), region=region)


def touching_problem(seed):
    """Integer sets with one point on all their boundaries, and perhaps a set that pulls away."""
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([2, 3]))
    meeting = rng.integers(-3, 4, dim) * rng.integers(2)
    axis, length = [([3, 4, 0], 5), ([1, 0, 0], 1), ([2, -1, 2], 3)][rng.integers(dim)]
    axis, across = np.array(axis[:dim]), np.array([-axis[1], axis[0], 0][:dim])

    def touching():
        normal, size = axis * rng.choice([-1, 1]), rng.integers(1, 4)
        choices = 3 * [sets.Ball(meeting + size * normal, size * length)] + [
            sets.HalfSpace(normal, normal @ meeting),
            sets.Hyperplane(normal, normal @ meeting),
            sets.Segment(meeting - rng.integers(3) * across, meeting + size * across),
            sets.Box(meeting + np.minimum(normal, 0), meeting + np.maximum(normal, 0)),
            sets.L1Ball(meeting + normal, np.abs(normal).sum()),
        ]
        return choices[rng.integers(len(choices))]

    members = [touching() for _ in range(rng.integers(2, 5))]
    members += [random_set(rng, dim, True) for _ in range(rng.integers(2))]
    region = touching() if rng.random() < 0.5 else None
    return sn.Heron(members, rng.integers(1, 6, len(members)), region=region)


class Projected:
    """A built-in set behind nothing but its projection."""

    def __init__(self, inner):
        self.project, self.dim = inner.project, inner.dim


class Supported(Projected):
    def __init__(self, inner):
        super().__init__(inner)
        self.support = inner.support


def disguised(problem, kind):
    region = problem.region and kind(problem.region)
    return sn.Heron(map(kind, problem.sets), problem.weights, region=region)


def _membership(member):
    """Triples (M, c, cone) that say ``M @ [p, extra] + c`` is in the cone, for p in the set."""
    d, kind = member.dim, type(member).__name__
    p, extra = np.eye(d, 2 * d), np.eye(d, 2 * d, d)
    zero, positive = clarabel.ZeroConeT, clarabel.NonnegativeConeT
    if kind == "Point":
        return [(p, -member.x, zero)]
    if kind == "Ball":
        rows = np.vstack([np.zeros(2 * d), p])
        return [(rows, np.r_[member.radius, -member.center], clarabel.SecondOrderConeT)]
    if kind == "L1Ball":
        rows = np.vstack([extra - p, extra + p, -extra.sum(0)])
        return [(rows, np.r_[member.center, -member.center, member.radius], positive)]
    if kind == "Box":
        limits = np.r_[-member.lower, member.upper]
        return [(np.vstack([p, -p])[np.isfinite(limits)], limits[np.isfinite(limits)], positive)]
    if kind in ("HalfSpace", "Hyperplane"):
        return [(-member.normal[None] @ p, [member.offset], zero if "y" in kind else positive)]
    if kind == "AffineSubspace":
        return [(p - member.directions.T @ extra[: len(member.directions)], -member.point, zero)]
    if kind == "Segment":
        line = p - np.outer(member.end - member.start, extra[0])
        return [(line, -member.start, zero), (np.array([extra[0], -extra[0]]), [0, 1], positive)]
    if kind == "Simplex":
        return [(p, np.zeros(d), positive), (p.sum(0)[None], [-member.total], zero)]
    n = member.n
    i, j = np.tril_indices(n)
    triangle = p[i * n + j] * np.where(i == j, 1, np.sqrt(2))[:, None]
    skew = (p[i * n + j] - p[j * n + i])[i > j]
    cone = (triangle, np.zeros(i.size), lambda _: clarabel.PSDTriangleConeT(n))
    return [cone, (skew, np.zeros(len(skew)), zero)]


def cone_optimum(problem):
    """Clarabel's status, optimum and x. Each set has a point p, d extras and a distance t."""
    d, count = problem.sets[0].dim, len(problem.sets)
    width = 2 * d + 1
    pick, blocks = np.eye(width * (count + 1)), []
    for k, member in enumerate([problem.region, *problem.sets]):
        own = pick[k * width : (k + 1) * width]
        if member is not None:
            blocks += [(M @ own[:-1], c, cone) for M, c, cone in _membership(member) if len(c)]
        if k:
            rows = np.vstack([own[-1], own[:d] - pick[:d]])
            blocks.append((rows, np.zeros(d + 1), clarabel.SecondOrderConeT))
    M = np.vstack([block[0] for block in blocks])
    used = M.any(axis=0)
    cost = problem.weights @ pick[2 * width - 1 :: width]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sp.csc_matrix((used.sum(), used.sum())),
        cost[used],
        sp.csc_matrix(-M[:, used]),
        np.concatenate([block[1] for block in blocks]).astype(float),
        [cone(len(c)) for _, c, cone in blocks],
        settings,
    ).solve()
    return str(solution.status), solution.obj_val, np.array(solution.x[:d])


def assert_brackets(problem, result):
    """The result's bound and value lie on either side of Clarabel's optimum."""
    status, optimum, _ = cone_optimum(problem)
    assert "Solved" in status, status
    slack = (1e-7 if status == "Solved" else 1e-4) * (optimum + problem.weights.sum())
    assert not result.lower_bound > optimum + slack
    assert result.fun >= optimum - slack
    assert not result.success or result.fun <= optimum + slack
