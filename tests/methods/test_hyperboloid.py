"""The hyperboloid approximation procedure."""

import numpy as np
import pytest
from scipy.optimize import minimize

import sumnorms as sn
from tests.reference import assert_proved

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize(
    ("problem", "fun"),
    [
        (sn.datasets.li_example(1), 8**0.5),
        (sn.datasets.li_example(5), 226.208361067148),
        (sn.datasets.zhou_example(3), 201.538820),
    ],
)
def test_published_optima(problem, fun):
    result = sn.solve(problem, "hyperboloid")
    assert_proved(problem, result)
    assert result.fun == pytest.approx(fun, 2e-8)


def test_a_start_on_a_point_that_is_not_optimal():
    problem = sn.datasets.li_example(2)
    assert_proved(problem, sn.solve(problem, "hyperboloid", x0=[[1, 0]]))


@pytest.mark.parametrize("matrix", [False, True])
def test_a_fixed_epsilon_is_in_the_users_units(matrix):
    points, weights = 100 * np.array([[-1.0, 0], [0, 1], [1, 0]]), np.array([1.0, 2, 1])
    problem = sn.Multifacility(points, [weights])
    if matrix:
        problem = sn.SumOfNorms(np.tile(8 * np.eye(2), (3, 1)), points.ravel(), 2, weights=weights)
    path = []
    result = sn.solve(problem, "hyperboloid", options={"epsilon": 9.0}, callback=path.append)
    smooth = minimize(
        lambda x: weights @ np.sqrt(((x - points) ** 2).sum(1) + 9), [0, 0], tol=1e-12
    )
    np.testing.assert_allclose(path[-1].x.ravel() * (8 if matrix else 1), smooth.x, atol=1e-3)
    assert result.status is sn.Status.STALLED and "smaller epsilon" in result.message
