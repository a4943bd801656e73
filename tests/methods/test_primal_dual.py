"""The default method, against closed forms, published optima and independent solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import sumnorms as sn
from sumnorms._layouts import table
from tests.awkward import draw
from tests.reference import assert_proved, optimum

pytestmark = pytest.mark.kernels
LI = [8**0.5, 1 + 3**0.5, 2.82842709250071, 8**0.5, 226.208361067148]


@pytest.mark.parametrize("number", range(1, 6))
def test_lis_examples(number, linear_solver):
    problem = sn.datasets.li_example(number)
    result = sn.solve(problem, linear_solver=linear_solver)
    assert_proved(problem, result)
    assert result.lower_bound - 1e-12 <= LI[number - 1] <= result.fun + 1e-12
    assert (result.method, result.linear_solver) == ("primal-dual", linear_solver)


def test_the_steiner_tree_of_xue_and_ye_has_four_vanishing_edges():
    result = sn.solve(sn.datasets.zhou_example(1))
    assert result.fun == pytest.approx(25.3560677793, rel=1e-8)
    assert result.active.sum() == 4


@pytest.mark.parametrize(("family", "dim"), [(1, 2), (2, 2), (3, 6), (4, 2)])
def test_random_problems_take_few_iterations_in_every_layout(family, dim):
    dense = sn.datasets.rmfl(family, 70, 30, dim=dim, rng=family)
    sparse = sn.Multifacility(dense.points, sp.csr_array(dense.weights), dense.links)
    listed = dense.to_sum_of_norms()
    hidden = sn.SumOfNorms(-3 * listed.A, -3 * listed.b, dim, weights=listed.weights / 3)
    for problem in (dense, sparse, listed, hidden):
        result = sn.solve(problem)
        assert_proved(problem, result)
        assert result.nit <= 20


def test_a_gap_of_1e_12():
    problem = sn.datasets.rmfl(4, 30, 40, rng=0)
    assert_proved(problem, sn.solve(problem, tol=1e-12), 1e-12)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    ("length", "load", "shift"),
    [(1e12, 1e-12, 0), (1e-12, 1e12, 0), (1e150, 1e150, 0), (1e-200, 1, 0), (1, 1, 3e6)],
)
def test_units_change_nothing_else(length, load, shift, listed):
    plain = sn.datasets.rmfl(2, 8, 20, rng=1)
    moved = sn.Multifacility(
        length * plain.points + shift, load * plain.weights, load * plain.links
    )
    expected, result = sn.solve(plain), sn.solve(moved.to_sum_of_norms() if listed else moved)
    assert result.success and abs(result.nit - expected.nit) <= 1
    assert result.fun / length / load == pytest.approx(expected.fun, rel=2e-8)
    assert_allclose((result.x.reshape(8, 2) - shift) / length, expected.x, atol=1e-6)


def test_an_objective_that_overflows_is_still_minimised():
    result = sn.solve(sn.Multifacility(1e300 * np.array([[-1, 0], [0, 1], [1, 0]]), [[1e300] * 3]))
    assert result.success and result.fun == np.inf and result.gap <= 1e-8
    assert_allclose(result.x / 1e300, [[0, 3**-0.5]], atol=1e-4)


def test_weights_over_twelve_orders_of_magnitude():
    rng = np.random.default_rng(0)
    weights, links = 10 ** rng.uniform(-6, 6, (30, 40)), 10 ** rng.uniform(-6, 6, (30, 30))
    problem = sn.Multifacility(rng.random((40, 2)), weights, np.triu(links, 1))
    assert_proved(problem, sn.solve(problem))


@pytest.mark.filterwarnings("ignore:.*tied to no existing point")
def test_zero_weights():
    result = sn.solve(sn.Multifacility([[1, 2], [3, 4]], np.zeros((2, 2))))
    assert result.success and result.fun == 0 and result.dual.size == result.active.size == 0
    result = sn.solve(sn.SumOfNorms(np.eye(2), [1, 2], 1, weights=0))
    assert result.success and result.fun == 0 and result.dual.tolist() == [0, 0]
    result = sn.solve(sn.SumOfNorms(np.ones((4, 1)), [5, 1, 9, 1], 1, weights=[0, 2, 1, 0]))
    assert_allclose(result.dual, [0, 1, -1, 0], atol=1e-7)
    assert result.active.tolist() == [False, True, False, True]


@pytest.mark.parametrize("shift", [0, 1e6])
def test_an_optimum_of_zero_with_a_rank_deficient_matrix(shift, linear_solver):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(12, 3)) @ rng.normal(size=(3, 5))
    problem = sn.SumOfNorms(A, A @ (rng.normal(size=5) + shift), 3)
    result = sn.solve(problem, linear_solver=linear_solver)
    assert result.success and result.gap == 0 and result.fun <= 1e-13 * (1 + shift)


@pytest.mark.parametrize("degree", [6, 9, 11, 14])
def test_a_badly_conditioned_fit_matches_that_in_an_orthogonal_basis(degree):
    t = np.linspace(0, 1, 60)
    b = np.random.default_rng(0).laplace(size=60)
    goal = optimum(sn.SumOfNorms(np.polynomial.chebyshev.chebvander(2 * t - 1, degree), b, 1))
    problem = sn.SumOfNorms(np.vander(t, degree + 1), b, 1)
    result = sn.solve(problem)
    assert result.success or degree == 14  # a condition number of 1e10 leaves too few digits
    assert result.fun == pytest.approx(goal, rel=1e-5 if degree == 14 else 1e-7)
    for method in ("primal-dual", "n-weiszfeld"):
        assert sn.solve(problem, method, tol=1e-3).lower_bound <= goal * (1 + 1e-6)


@pytest.mark.parametrize(
    ("p", "goal"), [(1, 306), (1.5, 249.6718683), (3, 206.8641996), (np.inf, 189)]
)
def test_lis_example_5_in_other_norms(p, goal):
    problem = sn.datasets.li_example(5, p=p)
    result = sn.solve(problem)
    assert_proved(problem, result)
    assert result.fun == pytest.approx(goal, rel=2e-8)


@pytest.mark.parametrize(("p", "goal"), [(1 + 1e-12, 306), (1e12, 189), (1e300, 189)])
def test_extreme_exponents_reach_their_limits(p, goal):
    result = sn.solve(sn.datasets.li_example(5, p=p))
    assert result.success and result.fun == pytest.approx(goal, rel=2e-8)


@pytest.mark.parametrize("p", [1, np.inf])
def test_polyhedral_norms_match_linprog(p):
    rng = np.random.default_rng(1)
    A, b, weights = rng.normal(size=(60, 5)), rng.normal(size=60), rng.random(20)
    caps = np.eye(60) if p == 1 else np.repeat(np.eye(20), 3, axis=0)
    costs = np.r_[np.zeros(5), np.repeat(weights, 3) if p == 1 else weights]
    goal = linprog(costs, np.block([[A, -caps], [-A, -caps]]), np.r_[b, -b], bounds=(None, None))
    assert sn.solve(sn.SumOfNorms(A, b, 3, weights=weights, p=p)).fun == pytest.approx(
        goal.fun, 2e-8
    )


def test_squares_shrink_each_block():
    d = np.array([3.0, 4.0, 0.3, -0.4])
    problem = sn.SumOfNorms(np.eye(4), np.zeros(4), 2, squares=(sp.identity(4), d))
    result = sn.solve(problem)
    assert_proved(problem, result)
    assert_allclose(result.x, [2.4, 3.2, 0, 0], atol=1e-4)
    assert_allclose(result.marginals.squares, result.x - d, atol=1e-4)


@pytest.mark.parametrize("shape", [(9, 40), (2, 300)])
def test_tiles_and_workers_do_not_change_the_answer(shape, monkeypatch):
    rng = np.random.default_rng(0)
    weights = rng.random(shape) * (rng.random(shape) < 0.8)
    problem = sn.Multifacility(rng.random((shape[1], 2)), weights, np.ones((shape[0],) * 2))
    monkeypatch.setattr(table, "TILE", 100)
    results = [sn.solve(problem, workers=workers) for workers in (1, 2, 5)]
    assert_proved(problem, results[0])
    for other in results[1:]:
        assert_array_equal(other.x, results[0].x)
        assert_array_equal(other.dual, results[0].dual)


# Each of these once ended unproved, or (3219, 20727, 21276) was proved wrongly.
HARD = [95, 110, 285, 385, 590, 640, 697, 744, 854, 940, 1840, 2270, 3219, 5018, 7309, 7775]
HARD += [2765, 20727, 21276]


@pytest.mark.parametrize("seed", HARD)
def test_degenerate_problems_that_the_campaign_found(seed):
    problem = draw(np.random.default_rng(seed)).problem
    assert_proved(problem, sn.solve(problem))


@pytest.mark.parametrize(("heavy", "shift"), [(1e12, 0), (1e10, 5e6), (1e12, 5e6)])
@pytest.mark.parametrize("method", ["auto", "n-weiszfeld", "projected-newton"])
def test_the_rounding_of_a_heavy_term_excuses_no_other(heavy, shift, method):
    points = np.array([[0.0, 0], [8, 0], [0, 8], [100, 100]])
    goal = optimum(sn.Multifacility(points, [[1, 1, 1, 0.5]]))
    result = sn.solve(sn.Multifacility(points + shift, [[heavy, 0, 0, 0], [1, 1, 1, 0.5]]), method)
    assert result.success and result.fun == pytest.approx(goal, rel=2e-8)
    assert result.lower_bound <= goal


def test_a_link_of_1e12_merges_two_facilities():
    rng = np.random.default_rng(0)
    points, weights, links = rng.random((30, 2)), rng.random((4, 30)), np.zeros((4, 4))
    links[0, 1] = 1e12
    goal = optimum(sn.Multifacility(points, [weights[0] + weights[1], *weights[2:]]))
    result = sn.solve(sn.Multifacility(points, weights, links))
    assert result.success and result.fun == pytest.approx(goal, rel=2e-8)


def test_a_far_outlier_with_little_weight():
    rng = np.random.default_rng(0)
    A, b, weights = rng.normal(size=(100, 5)), rng.normal(size=100), np.ones(100)
    b[0], weights[0] = 1e12, 1e-12
    result = sn.solve(sn.SumOfNorms(A, b, 1, weights=weights))
    assert result.success
    assert result.fun == pytest.approx(1 + optimum(sn.SumOfNorms(A[1:], b[1:], 1)), rel=2e-8)


def test_strong_trend_filtering():
    n = 2000
    signal = np.sin(np.linspace(0, 6, n)) + 0.1 * np.random.default_rng(0).normal(size=n)
    bends = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    problem = sn.SumOfNorms(bends, np.zeros(n - 2), 1, weights=1e4, squares=(sp.eye(n), signal))
    assert_proved(problem, sn.solve(problem))
