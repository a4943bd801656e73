"""Small solves that between them reach every kernel, for ``sumnorms compile``.

Numba compiles a kernel for the types of its arguments, and solving is the one sure way to produce
those. Each function takes the dimension of the points, since the lowest few have code of their own.
Sizes are the least at which the intended route is taken. A test fails if a kernel is left out.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .. import costs, datasets, sets
from .._applications.allocation import location_allocation
from .._applications.clustering import clustering_path, convex_clustering
from .._applications.denoising import tv_denoise
from .._applications.median import geometric_median
from .._applications.minimax import minimax_center
from .._driver.method_table import METHODS
from .._driver.solve import solve
from .._linalg.ldl import Definite
from .._problems.heron import Heron
from .._problems.multifacility import Multifacility
from .._problems.sum_of_norms import SumOfNorms
from .._problems.weber import Weber
from .._types import Array, Sparse

# Enough steps to call each of a method's kernels, where its later stages need not be reached.
FEW = 3


def _random(*shape: int) -> Array:
    return np.random.default_rng(0).random(shape)


def _differences(count: int) -> Sparse:
    return sp.csr_array(sp.eye(count) - sp.eye(count, k=-1))


def _network(count: int, d: int, spans: tuple[int, ...]) -> Multifacility:
    """Facilities with a point each, and a link to those that are `spans` further on."""
    links = sum(sp.eye(count, k=span) for span in spans)
    return Multifacility(_random(count, d), sp.eye(count), 0.3 * links)


def medians(d: int) -> None:
    """Geometric medians, single and in batches, of float64, float32 and int64 points."""
    for dtype in (np.float64, np.float32, np.int64):
        points = (100 * _random(3, 50, d)).astype(dtype)
        geometric_median(points)
        geometric_median(points[0])
        geometric_median(points[0], method="radial-newton", polish=True)
    geometric_median(_random(50, 2), metric="great-circle")


def one_facility(d: int) -> None:
    """Weber and Heron problems, and minimax centres."""
    points = _random(50, d)
    solve(Weber(points))
    solve(Weber(points, cost=costs.Power(1.5)))
    solve(Weber(_random(50, 100) * 0.1 ** np.arange(100)), polish=True)
    solve(Heron([sets.Ball(point, 0.1) for point in points[:5]]))
    minimax_center(points)


def facilities(d: int) -> None:
    """Multifacility problems, and their polishing."""
    for family in (1, 2, 3, 4):
        solve(datasets.rmfl(family, 10, 30, dim=d, rng=0), polish=True)
    solve(datasets.rmfl(2, 100, 1000, dim=d, rng=0))
    solve(datasets.rmfl(2, 5, 2000, dim=d, rng=0), polish=True)
    solve(_network(200, d, (1,)), polish=True)


def large_networks(d: int) -> None:
    """Large or densely linked multifacility problems."""
    solve(_network(2500, d, (1, 50)), maxiter=FEW)
    for problem in (_network(200, d, (1, 7, 31)), datasets.rmfl(2, 150, 200, dim=d, rng=0)):
        solve(problem, linear_solver="iterative")


def constraints(d: int) -> None:
    """Multifacility problems with bounds, linear constraints or other norms."""
    data = _random(30, d), _random(4, 30), np.triu(_random(4, 4), 1)
    row = LinearConstraint(np.ones(4 * d), 0, 1)
    solve(Multifacility(*data, bounds=Bounds(0, 0.4), constraints=row), polish=True)
    for p in (1, 1.5, np.inf):
        solve(Multifacility(*data, p=p))


def matrices(d: int) -> None:
    """Sums of norms with a dense or sparse matrix."""
    A, b = _random(60 * d, 8), _random(60 * d)
    for matrix in (A, sp.csr_array(A * (A > 0.7))):
        solve(SumOfNorms(matrix, b, d), polish=True)
        solve(SumOfNorms(matrix, b, d), linear_solver="iterative", maxiter=FEW)
        solve(SumOfNorms(matrix, b, d, constraints=LinearConstraint(np.ones(8), 1, 1)))
    # A stiff trend filter, a chain with a dense row, and a chain that a spanning tree proves.
    steps, level = _differences(300), _random(300)
    bends = 1e9 * (steps @ steps @ steps)[3:]
    solve(SumOfNorms(bends, np.zeros(297), 1, squares=(sp.eye(300), level)))
    solve(SumOfNorms(sp.vstack([steps, level[None]]), _random(301), 1))
    solve(SumOfNorms(sp.vstack([_differences(1000)] * 2), _random(2000), 1))
    # Only large problems have a factor with wide supernodes, so one is made directly.
    full = sp.csc_array(np.tril(1 + np.eye(200)))
    Definite(full.indptr.astype(np.intp), full.indices.astype(np.intp), np.arange(200)).factor(
        full.data
    )
    years = np.arange(1950.0, 2000)
    solve(SumOfNorms(np.vander(years, 4), _random(50), 1))


def regressions(d: int) -> None:
    """The lasso and the group lasso."""
    for C in (_random(20, 40 * d), sp.random(20, 40 * d, 0.3, "csr", random_state=0)):
        solve(SumOfNorms(sp.eye(40 * d), np.zeros(40 * d), d, squares=(C, _random(20))))


def images(d: int) -> None:
    """Denoising of signals, images and volumes; the dimension is that of a pixel."""
    tv_denoise(np.linspace(0, 1, 2000) ** 2, 10.0)
    for shape, channels in itertools.product([(100,), (12, 12), (6, 6, 6)], {1, d}):
        image = _random(*shape, channels)
        tv_denoise(image, 0.1, channel_axis=-1)
        tv_denoise(image, 0.1, channel_axis=-1, tol=1e-3)
        tv_denoise(image, 0.5, channel_axis=-1, fidelity="l1", maxiter=FEW)


def clusters(d: int) -> None:
    """Convex clustering, and its paths."""
    convex_clustering(_random(60, d), 0.1)
    clustering_path(_random(60, d), [0.01, 0.1, 1.0])


def depots(d: int) -> None:
    """Location-allocation."""
    location_allocation(_random(40, d), 3, rng=0)


def classical_methods(d: int) -> None:
    """The methods of the papers."""
    problem = datasets.rmfl(2, 4, 10, dim=d, rng=0)
    for name, entry in METHODS.items():
        if entry.kind == "norms":
            for linear_solver in ("auto", "iterative"):
                solve(problem, method=name, linear_solver=linear_solver, maxiter=20)
    solve(datasets.li_example(5, p=1.5), method="projected-newton", maxiter=FEW)
    solve(problem, method="n-weiszfeld", options={"weight_factor": "blocks"}, maxiter=FEW)


_ALL = (
    medians,
    one_facility,
    facilities,
    large_networks,
    constraints,
    matrices,
    regressions,
    images,
    clusters,
    depots,
    classical_methods,
)
KINDS: dict[str, Callable[[int], None]] = {f.__name__.replace("_", "-"): f for f in _ALL}
