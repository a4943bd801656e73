import numpy as np
import pytest
from numpy.testing import assert_allclose

import sumnorms as sn
from tests.one_facility import assert_weber_proved, distances

pytestmark = pytest.mark.kernels


def cube(K=3):
    rng = np.random.default_rng(0)
    return 100 * rng.random((100, K)), 100 * rng.random(100)


def first_step(problem, x0, **options):
    seen = []
    sn.solve(problem, "radial-descent", x0=x0, maxiter=1, callback=seen.append, options=options)
    return seen[0].x - x0


@pytest.mark.parametrize(("K", "n"), [(2, 1), (3, 1), (3, 10), (5, 0.5), (1, 3), (1, 1), (20, 1)])
def test_the_step_is_coopers_times_c_t(K, n):
    (points, weights), x0 = cube(K), np.full(K, 40.0)
    problem = sn.Weber(points, weights, cost=sn.costs.Power(n))
    cooper = np.average(points, 0, weights * distances(points, x0) ** (n - 2)) - x0
    c_t = 1 if K == n == 1 else K / (n + K - 2)
    assert_allclose(first_step(problem, x0, safeguard=False), c_t * cooper)
    assert_allclose(first_step(problem, x0, safeguard=False, step="cooper"), cooper)
    assert_allclose(first_step(problem, x0, multiplier=0.01), 0.01 * c_t * cooper)


def test_the_exponential_step_of_equation_22():
    (points, weights), x0 = cube(2), np.full(2, 40.0)
    w, r = 1e-3 * weights, distances(points, x0)
    step = 2 * (w * np.exp(w * r) / r) @ (points - x0) / ((w**2 + w / r) @ np.exp(w * r))
    problem = sn.Weber(points, weights, cost=sn.costs.Exponential(1e-3, 5))
    assert_allclose(first_step(problem, x0, safeguard=False), step)


@pytest.mark.parametrize("n", [1, 10])
def test_the_fewest_steps_fall_near_c_t(n):
    problem, steps = sn.Weber(*cube(), cost=sn.costs.Power(n)), {}
    for share in (0.3, 0.6, 1.0, 1.4, 2.5):
        options = {"multiplier": share, "safeguard": False}
        result = sn.solve(problem, "radial-descent", maxiter=150, options=options)
        steps[share] = result.nit if result.success else np.inf
    assert steps[0.3] > steps[0.6] > steps[1.0] < steps[1.4] < steps[2.5] == np.inf


@pytest.mark.parametrize(("n", "options"), [(100, {"multiplier": 2}), (10, {"step": "cooper"})])
def test_the_safeguard_rescues_a_step_that_is_too_long(n, options):
    problem = sn.Weber(*cube(), cost=sn.costs.Power(n))
    bare = sn.solve(problem, "radial-descent", maxiter=200, options={**options, "safeguard": False})
    guarded = sn.solve(problem, "radial-descent", options=options)
    assert not bare.success and guarded.status is sn.Status.OPTIMAL
    assert guarded.fun == pytest.approx(sn.solve(problem).fun, rel=1e-8)


@pytest.mark.parametrize("number", [1, 2, 4])
def test_optima_at_and_off_a_data_point(number):
    example = sn.datasets.li_example(number)
    points, weights = example.points, example.weights[0]
    result = sn.solve(sn.Weber(points, weights), "radial-descent", x0=[-1, 0])
    assert_weber_proved(points, weights, result)
    assert result.active.tolist() == [False, number != 2, False]
