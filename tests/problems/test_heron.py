import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sumnorms as sn
from sumnorms._problems.heron import heron_of_points
from sumnorms.sets import Ball, Box, HalfSpace, Point
from tests.heron_reference import (
    Projected,
    Supported,
    assert_brackets,
    disguised,
    random_problem,
    touching_problem,
)

DISK = Ball([0, 0], 1)


class Disk:
    """A user's set, which neither states its dimension nor leaves its argument alone."""

    def __init__(self, *center):
        self.center = np.array(center, float)

    def project(self, x):
        offset = x - self.center
        x[:] = np.nan
        return self.center + offset / max(1, np.linalg.norm(offset))


def test_objective_dual_and_active_follow_the_order_given():
    members = [Point([3, 0]), DISK, Point([9, 9]), HalfSpace([1, 0], -5), Point([4, 0])]
    problem = sn.Heron(members, [1, 5, 0, 0.5, 2])
    assert problem.objective([0, 4]) == pytest.approx(5 + 15 + 2.5 + 2 * 32**0.5)
    result = sn.solve(pickle.loads(pickle.dumps(problem)))
    assert_allclose(result.x, [1, 0], atol=1e-7)
    assert_allclose(result.dual, [[-1, 0], [2.5, 0], [0, 0], [0.5, 0], [-2, 0]], atol=1e-6)
    assert_array_equal(result.active, [False, True, False, False, False])


@pytest.mark.parametrize(
    ("arguments", "region", "error", "words"),
    [
        (([],), None, ValueError, "at least one set"),
        ((DISK,), None, TypeError, "list of sets, not one Ball"),
        (([DISK, [0, 1]],), None, TypeError, r"sets\[1\] must be a set"),
        (([DISK],), Ball, TypeError, "region must be a set"),
        (([DISK, DISK, Point([1])],), None, ValueError, r"sets\[0\] has 2 and sets\[2\] has 1"),
        (([DISK],), Box(0, [1, 1, 1]), ValueError, r"sets\[0\] has 2 and region has 3"),
        (([DISK, DISK], [1, -1]), None, ValueError, r"weights\[1\] is -1"),
        (([DISK, DISK], [0, 0]), None, ValueError, "not all be zero"),
        (([DISK, DISK], [1, 2, 3]), None, ValueError, "each of the 2 sets"),
    ],
)
def test_bad_input_is_named(arguments, region, error, words):
    with pytest.raises(error, match=words):
        sn.Heron(*arguments, region=region)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"x0": [1, 2, 3]}, r"x0 must have shape \(2,\)"),
        ({"method": "weiszfeld"}, "does not take this Heron"),
        ({"linear_solver": "superlu"}, "use 'auto', 'dense' or 'iterative'"),
        ({"method": "mm", "options": {"epsilon": [1, -1]}}, "option 'epsilon' must be"),
    ],
)
def test_bad_arguments_of_solve_are_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        sn.solve(sn.Heron([DISK]), **keywords)


@pytest.mark.parametrize("method", ["auto", "mm", "radial-descent", "n-weiszfeld"])
def test_points_alone_go_to_the_methods_for_points(method):
    corners = np.array([[-1.0, 0], [0, 1], [1, 0]])
    for problem in sn.Heron(map(Point, corners)), heron_of_points(corners, None):
        result = sn.solve(problem, method)
        assert result.success and result.dual.shape == (3, 2)
        assert result.fun == pytest.approx(1 + 3**0.5, rel=1e-8)
        assert_array_equal(problem.sets[1].x, [0, 1])


@pytest.mark.parametrize("seed", range(8))
def test_own_sets_are_proved_with_support_and_stationary_without(seed):
    problem = random_problem(seed, integer=seed % 2)
    proved, unproved = (sn.solve(disguised(problem, kind)) for kind in (Supported, Projected))
    assert proved.status is sn.Status.OPTIMAL and unproved.status is sn.Status.STATIONARY
    assert np.isnan(unproved.gap) and np.isnan(unproved.lower_bound)
    assert_brackets(problem, proved)
    assert_brackets(problem, unproved)


@pytest.mark.parametrize("method", ["auto", "mm"])
def test_own_sets_need_only_project(method):
    problem = sn.Heron([Disk(3, 0), Disk(-3, 0)], region=Disk(0, 2))
    result = sn.solve(problem, method)
    assert result.status is sn.Status.STATIONARY
    assert_allclose(result.x, [0, 1], atol=1e-6)
    assert not sn.solve(problem, method, x0=[5, 7], maxiter=1).success


def test_own_sets_that_touch():
    for seed in range(5):
        problem = touching_problem(seed)
        result = sn.solve(disguised(problem, Supported))
        assert result.status is sn.Status.OPTIMAL
        assert_brackets(problem, result)


def test_an_unknown_dimension_is_taken_from_x0():
    problem = sn.Heron([SimpleNamespace(project=lambda x: np.maximum(x, 1))])
    with pytest.raises(ValueError, match="pass x0"):
        sn.solve(problem)
    assert sn.solve(problem, x0=[0, 0, 0]).x.min() == pytest.approx(1)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"project": lambda x: x[:1]}, r"sets\[2\].project\(x\) must have the shape of x"),
        ({"project": lambda x: x * np.nan}, r"sets\[2\].project\(x\) must be finite"),
        ({"project": DISK.project, "support": lambda y: np.nan}, "one number or inf"),
        ({"project": DISK.project, "support": lambda y: 0.0}, "must be the greatest"),
    ],
)
def test_a_faulty_set_is_an_error_and_no_proof(methods, words):
    with pytest.raises(ValueError, match=words):
        sn.solve(sn.Heron([Point([5, 0]), Point([0, 5]), SimpleNamespace(**methods)]))
