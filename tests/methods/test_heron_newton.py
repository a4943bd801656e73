import numpy as np
import pytest
from numpy.testing import assert_allclose

import sumnorms as sn
from sumnorms.sets import AffineSubspace, Ball, Box, Hyperplane, Point, PSDCone, Simplex
from tests.heron_reference import assert_brackets, random_problem, random_set, touching_problem


def solved(problem, **keywords):
    result = sn.solve(problem, **keywords)
    assert result.status is sn.Status.OPTIMAL, result.message
    assert result.method == "heron-newton" and result.nit < 100
    return result


@pytest.mark.parametrize("linear_solver", ["dense", "iterative"])
@pytest.mark.parametrize("integer", [False, True])
def test_random_problems_agree_with_a_cone_solver(integer, linear_solver):
    for seed in range(40):
        problem = random_problem(seed, integer)
        result = solved(problem, linear_solver=linear_solver)
        assert_brackets(problem, result)
        assert result.fun == pytest.approx(problem.objective(result.x), rel=1e-12, abs=1e-13)
        assert np.all(np.linalg.norm(result.dual, axis=1) <= problem.weights * (1 + 1e-12))
        assert problem.region is None or problem.region.distance(result.x) <= 1e-13


def test_touching_sets():
    for seed in range(60):
        assert_brackets(touching_problem(seed), solved(touching_problem(seed)))


def test_weights_over_eight_decades():
    for seed in range(30):
        problem = random_problem(seed, seed % 2, decades=8)
        assert_brackets(problem, solved(problem))


@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1e250, 0), (1, 1e6)])
def test_scales_and_shifts_change_nothing(scale, shift):
    for seed in range(20):
        plain = solved(random_problem(seed, seed % 2, shift=1e-300 * shift))
        moved = solved(random_problem(seed, seed % 2, scale, shift))
        assert moved.fun / scale == pytest.approx(plain.fun, rel=2e-8, abs=1e-12 + 1e-13 * shift)


def test_the_dual_gives_the_bound_by_the_formula_in_the_docs():
    rng = np.random.default_rng(0)
    members = [random_set(rng, 3, False, kind) for kind in ("Box", "Segment", "HalfSpace", "Ball")]
    problem = sn.Heron(members, region=Simplex(3))
    result = solved(problem)
    supports = [member.support(y) for member, y in zip(members, result.dual, strict=True)]
    bound = -sum(supports) - problem.region.support(-result.dual.sum(axis=0))
    assert result.lower_bound - 1e-13 <= bound <= result.fun + 1e-13


@pytest.mark.parametrize("weight", [1e3, 1e12, 1e30])
def test_a_heavy_set_acts_as_a_region(weight):
    points, disk = [Point([3, 1]), Point([-1, 4])], Ball([0, 0], 1)
    heavy = solved(sn.Heron([disk, *points], [weight, 1, 1]))
    assert heavy.fun == pytest.approx(solved(sn.Heron(points, region=disk)).fun, rel=2e-8)


def test_a_kink_narrower_than_the_rounding_of_x():
    ball, wall = Ball([8000002, 2e6], 2), sn.sets.Segment([7999999, 1999998], [7999999, 2000002])
    assert solved(sn.Heron([ball, wall], 2)).fun == pytest.approx(2, rel=2e-8)


def test_herons_reflection():
    result = solved(sn.Heron([Point([0, 1]), Point([4, 2])], region=Hyperplane([0, 1], 0)))
    assert_allclose(result.x, [4 / 3, 0], atol=1e-5)


def test_nearest_correlation_matrix():
    # From Higham, "Computing the nearest correlation matrix - a problem from finance".
    given = Point([1, 1, 0, 1, 1, 1, 0, 1, 1])
    unit_diagonal = AffineSubspace.from_equations(np.eye(9)[::4], np.ones(3))
    problem = sn.Heron([given, unit_diagonal], [1, 100], region=PSDCone(3))
    result = solved(problem)
    assert_allclose(result.x[[1, 2, 5]], [0.7607, 0.1573, 0.7607], atol=1e-4)
    assert_brackets(problem, result)


def test_many_overlapping_balls():
    rng = np.random.default_rng(0)
    centers, radii = rng.normal(size=(20_000, 2)), 2 * rng.random(20_000)
    result = solved(sn.Heron(map(Ball, centers, radii)))
    fun = np.maximum(np.linalg.norm(result.x - centers, axis=1) - radii, 0).sum()
    sizes = np.linalg.norm(result.dual, axis=1)
    assert sizes.max() <= 1 + 1e-12 and np.abs(result.dual.sum(axis=0)).max() <= 1e-8 * fun
    assert fun + np.sum(result.dual * centers) + radii @ sizes <= 1e-8 * fun
    assert result.nit < 25


def test_high_dimensions_form_no_matrix():
    corner = np.ones(20_000)
    result = solved(sn.Heron([Box(corner, 2 * corner), Ball(-corner, 1)], [1, 2]))
    assert result.linear_solver == "iterative"
    assert result.fun == pytest.approx(2 * 20_000**0.5 - 1, rel=1e-8)


def test_an_unfinished_solve_returns_a_point_of_the_region():
    problem = sn.Heron([Ball([5, 1], 1), Point([0, 7])], region=Box(0, [1, 9]))
    result = sn.solve(problem, x0=[-50, 50], maxiter=1)
    assert result.status is sn.Status.MAXITER and problem.region.distance(result.x) == 0
    assert_brackets(problem, result)


@pytest.mark.parametrize("length", [1e6, 1e15, 1e30])
def test_a_vast_region_excuses_no_poor_point(length):
    points = [sn.sets.Point([0.3, 1]), sn.sets.Point([2.3, 1])]
    result = sn.solve(sn.Heron(points, region=sn.sets.Segment([-length, 0], [length, 0])))
    assert result.success or length > 1e6
    assert not result.success or result.fun == pytest.approx(8**0.5, rel=2e-8)
