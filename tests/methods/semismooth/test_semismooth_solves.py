"""Both methods of Zhou, Toh and Sun, through `solve`."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

import sumnorms as sn
from tests.awkward import draw
from tests.reference import assert_proved, optimum

pytestmark = pytest.mark.kernels

INF = np.inf
SIZES = (100, 200, 400, 600, 800, 1000)
# Found by general cone solvers.
OPTIMA = {
    3: (201.538820, 765.274931, 1533.533686, 2282.875295, 3677.431730, 4225.719089),
    4: (301.244264, 782.088973, 1535.033517, 2318.914582, 3681.431843, 4242.538901),
}
EXAMPLES = [(1, 1, 25.3560677793), (2, 1, 226.208361067148)]
EXAMPLES += [(k, m, fun) for k in OPTIMA for m, fun in zip(SIZES, OPTIMA[k], strict=True)]


@pytest.fixture(params=["smoothing-newton", "semismooth-newton"])
def method(request):
    return request.param


def regression(**limits):
    """Thirty terms of mixed sizes in six variables."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 5, 30)
    A, b = rng.normal(size=(sizes.sum(), 6)), rng.normal(size=sizes.sum())
    return sn.SumOfNorms(A, b, sizes, **limits)


def check(problem, method, expected=None, **arguments):
    result = sn.solve(problem, method, **arguments)
    assert_proved(problem, result)
    assert result.method == method
    assert result.fun == pytest.approx(optimum(problem) if expected is None else expected, rel=3e-8)
    return result


@pytest.mark.parametrize(("number", "m", "fun"), EXAMPLES)
def test_the_papers_examples(method, number, m, fun):
    assert check(sn.datasets.zhou_example(number, m), method, fun).nit <= 30


@pytest.mark.parametrize(("number", "fun", "printed"), [(1, 25.3560677793, 9), (2, 226.208361, 13)])
def test_algorithm_4_1_as_printed_takes_about_the_papers_iterations(number, fun, printed):
    options = {"stop": "paper", "safeguards": False}
    result = sn.solve(sn.datasets.zhou_example(number), "smoothing-newton", options=options)
    assert abs(result.nit - printed) <= 2
    assert result.fun == pytest.approx(fun, rel=1e-6)


def test_the_papers_stop_is_absolute_and_proves_nothing(method):
    options, large = {"stop": "paper"}, sn.datasets.zhou_example(4)
    full = sn.solve(large, method, options=options)
    assert full.fun == pytest.approx(OPTIMA[4][0], rel=1e-6)
    # In these units E is small as soon as the rows of ‖y‖ hold, well before 1e-15 is proved.
    small = sn.SumOfNorms(large.A, large.b, 2, weights=1e-12, bounds=large.bounds)
    result = sn.solve(small, method, tol=1e-15, options=options)
    assert result.status is sn.Status.STOPPED and not result.success
    assert "‖E‖∞" in result.message
    assert result.nit < full.nit


def test_convergence_is_superlinear_without_strict_complementarity(method):
    # At (0, 1) a term vanishes, and its dual lies on the boundary of its ball.
    errors = []
    sn.solve(
        sn.datasets.li_example(4),
        method,
        tol=1e-15,
        callback=lambda step: errors.append(np.linalg.norm(step.x - [0, 1])),
    )
    before, last_but_one, last = errors[-3:]
    assert len(errors) <= 12 and last <= 1e-9
    assert last_but_one <= before**1.4 and last <= last_but_one**1.4
    assert last <= 1e-3 * last_but_one


def test_a_false_stationary_point_is_stalled():
    # With y = λ = 0, the gradient of the merit vanishes at the centroid, which is not the median.
    problem = sn.Multifacility([[-1, 0], [0, 3], [1, 0]], [[1, 1, 1]])
    result = sn.solve(problem, "semismooth-newton", x0=[[0, 1]], options={"safeguards": False})
    assert result.status is sn.Status.STALLED and not result.success
    assert "stationary point of the merit function" in result.message
    assert result.lower_bound <= 3 + np.sqrt(3) < result.fun - 0.05
    check(problem, "semismooth-newton", 3 + np.sqrt(3), x0=[[0, 1]])


@pytest.mark.parametrize("family", [1, 2, 3, 4])
@pytest.mark.parametrize("bounds", [None, Bounds(0.2, 0.48)])
def test_random_multifacility(method, family, bounds):
    free = sn.datasets.rmfl(family, 12, 20, dim=5 if family == 3 else 2, rng=family)
    problem = sn.Multifacility(free.points, free.weights, free.links, bounds=bounds)
    assert check(problem, method).nit <= 30


@pytest.mark.parametrize("length", [1e-12, 1e12])
@pytest.mark.parametrize("load", [1e-12, 1e12])
def test_units_do_not_matter(method, length, load):
    free = sn.datasets.rmfl(1, 5, 9, rng=0)

    def scaled(length, load):
        data = free.points * length, free.weights * load, free.links * load
        return sn.Multifacility(*data, bounds=Bounds(0, 0.4 * length))

    plain = check(scaled(1, 1), method)
    result = check(scaled(length, load), method, plain.fun * length * load)
    assert abs(result.nit - plain.nit) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_weights_over_twenty_four_orders(method, seed):
    rng = np.random.default_rng(seed)
    weights, links = 10 ** rng.uniform(-12, 12, (6, 15)), 10 ** rng.uniform(-12, 12, (6, 6))
    problem = sn.Multifacility(rng.random((15, 2)), weights, np.triu(links, 1))
    assert_proved(problem, sn.solve(problem, method))


def test_heavy_terms_that_vanish_do_not_hide_the_light_ones(method):
    # The link fuses the two facilities, which then solve Fermat's problem for the three points.
    problem = sn.Multifacility(
        [[-1, 0], [0, 3], [1, 0]], [[1, 1, 0], [0, 0, 1]], [[0, 1e6], [0, 0]]
    )
    check(problem, method, 3 + np.sqrt(3))


def test_least_absolute_deviations_with_outliers(method):
    rng = np.random.default_rng(0)
    check(sn.SumOfNorms(rng.normal(size=(200, 20)), rng.standard_cauchy(200), 1), method)


@pytest.mark.parametrize("bounds", [None, Bounds(0, INF)])
def test_rank_deficient_matrix(method, bounds):
    full = regression()
    A = np.column_stack([full.A, full.A @ np.arange(6), np.zeros(full.b.size)])
    check(sn.SumOfNorms(A, full.b, full.sizes, bounds=bounds), method)


def test_awkward_random_problems(method):
    for seed in range(80):
        problem = draw(np.random.default_rng(seed), other_p=False, squares=False).problem
        assert_proved(problem, sn.solve(problem, method))


def test_an_optimum_of_zero_where_nothing_rounds(method):
    rows = LinearConstraint([[1, 2, 1], [1, -1, 0]], [1, 0], [3, INF])
    problem = sn.SumOfNorms([[1, 2, 0], [3, -1, 0]], [0, 0], 2, constraints=rows)
    assert check(problem, method, 0.0).nit <= 20


def test_a_row_that_ties_a_light_variable_to_a_heavy_one(method):
    # x₁ ≥ x₀ and x₁ ≤ 0 hold x₀ at 0, so each row bears the heavy weight.
    rows = LinearConstraint([[-1, 1], [0, -1]], 0, INF)
    problem = sn.SumOfNorms(np.eye(2), [1, 1], 1, weights=[1, 1e-11], constraints=rows)
    result = check(problem, method, 1.0)
    assert_allclose(result.marginals.constraints[0], 1, rtol=1e-6)


@pytest.mark.parametrize("linear_solver", ["dense", "cholmod", "superlu", "iterative"])
def test_every_linear_solver_with_a_dense_row(method, linear_solver):
    if linear_solver == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    tree = sn.datasets.steiner_tree(60, rng=0)
    mean = LinearConstraint(np.ones((1, 118)), 50, 50)
    problem = sn.Multifacility(tree.points, tree.weights, tree.links, constraints=mean)
    assert check(problem, method, linear_solver=linear_solver).linear_solver == linear_solver


ROWS = np.random.default_rng(1).normal(size=(3, 6))
LIMITS = np.array([1.0, -2.0, 0.5])
MIX = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0], [2, 1, 0.5], [0, 0, 0]])
SCALES = np.array([1e-12, 1, 1e12])


@pytest.mark.parametrize("equal", [False, True], ids=["inequalities", "equalities"])
@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("mix", [MIX, np.diag(SCALES)], ids=["redundant", "scaled"])
def test_repeated_dependent_empty_and_scaled_rows_change_nothing(method, equal, sparse, mix):
    def limited(rows, limits):
        rows = sp.csr_array(rows) if sparse else rows
        return regression(constraints=LinearConstraint(rows, limits, limits if equal else INF))

    check(limited(mix @ ROWS, mix @ LIMITS), method, optimum(limited(ROWS, LIMITS)))


@pytest.mark.parametrize("far", [INF, 1e20])
def test_limits_that_are_infinite_or_far(method, far):
    problem = regression(bounds=Bounds(-far, far), constraints=LinearConstraint(ROWS, LIMITS, far))
    check(problem, method, optimum(regression(constraints=LinearConstraint(ROWS, LIMITS, INF))))


@pytest.mark.parametrize("fixed", [2, 6])
def test_fixed_variables_hold_exactly(method, fixed):
    values, free = np.linspace(0.1, 0.7, 6), np.arange(6) >= fixed
    bounds = Bounds(np.where(free, -INF, values), np.where(free, INF, values))
    assert np.array_equal(check(regression(bounds=bounds), method).x[:fixed], values[:fixed])


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"constraints": LinearConstraint(ROWS[[0, 1, 0]], [1, 0, -INF], [INF, 1, 0])}, (0, 2)),
        ({"constraints": LinearConstraint(ROWS[[1, 0, 0]], [0, 1, 2], [0, 1, 2])}, (1, 2)),
        ({"constraints": LinearConstraint(np.ones((1, 6)), 7, INF), "bounds": Bounds(0, 1)}, (0,)),
        ({"constraints": LinearConstraint(np.vstack([ROWS[0], np.zeros(6)]), 1, 2)}, (1,)),
    ],
    ids=["inequalities", "equalities", "bounds", "empty row"],
)
def test_contradictions_are_infeasible_and_named(method, limits, named):
    result = sn.solve(regression(**limits), method)
    assert result.status is sn.Status.INFEASIBLE and not result.success
    assert result.nit <= 30
    assert tuple(k for k in range(3) if f"row {k} of" in result.message) == named


def test_crossed_limits_are_an_error_that_names_the_row(method):
    with pytest.raises(ValueError, match="lower limit of row 1 is above"):
        sn.solve(regression(constraints=LinearConstraint(ROWS, [0, 2, 0], 1)), method)


def test_marginals_are_derivatives_of_the_optimum(method):
    def solved(limits):
        rows = LinearConstraint(ROWS, limits, [limits[0], INF, INF])
        return sn.solve(regression(constraints=rows), method, tol=1e-12)

    slopes = [(solved(LIMITS + e).fun - solved(LIMITS - e).fun) / 2e-4 for e in 1e-4 * np.eye(3)]
    assert_allclose(solved(LIMITS).marginals.constraints[0], slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("start", [0.0, -1e12])
def test_any_start_will_do(method, start):
    check(sn.datasets.zhou_example(4), method, OPTIMA[4][0], x0=np.full(10, start))


def test_an_unfinished_solve_still_bounds_the_optimum(method):
    result = sn.solve(sn.datasets.zhou_example(2), method, maxiter=3)
    assert result.status is sn.Status.MAXITER
    assert 0.5 * result.fun < result.lower_bound < EXAMPLES[1][2] < result.fun
