import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sumnorms as sn
from sumnorms import sets
from tests.heron_reference import KINDS, cone_optimum, random_set


def samples(kind, integer, count=6):
    rng = np.random.default_rng(0)
    for _ in range(count):
        yield random_set(rng, 4, integer, kind), 3 * rng.normal(size=4)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_projection_distance_and_support_agree_with_a_cone_solver(kind, integer):
    for member, x in samples(kind, integer):
        _, distance, nearest = cone_optimum(sn.Heron([sets.Point(x)], region=member))
        point = member.project(x)
        assert_allclose(point, nearest, atol=1e-4)
        assert_allclose([member.distance(x), np.linalg.norm(x - point)], distance, atol=1e-7)
        assert member.distance(point) <= 1e-14
        if distance > 0.5:
            assert_allclose(member.support(x - point), (x - point) @ point, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_family_is_its_members_and_its_derivative_is_right(kind):
    members, points = zip(*samples(kind, False, 12), strict=True)
    family, order = sn.Heron(members)._terms(4)
    v, h = np.array(points), np.array([0.3, -1, 0.5, 0.2])
    expected = [points[i] - members[i].project(points[i]) for i in order]
    v = v[order]
    assert_allclose(family.locate(v).residual, expected, atol=1e-13)
    ahead, behind = (family.locate(v + step * h).residual for step in (1e-6, -1e-6))
    assert_allclose(family.locate(v).bend(h), (ahead - behind) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_overflows_or_underflows(kind, scale):
    plain, scaled = (random_set(np.random.default_rng(1), 4, False, kind, s) for s in (1, scale))
    x = np.array([7.0, -5, 3, -9])
    assert_allclose(scaled.project(scale * x) / scale, plain.project(x), atol=1e-12)
    assert_allclose(scaled.distance(scale * x) / scale, plain.distance(x), atol=1e-12)


@pytest.mark.parametrize(
    "member",
    [sets.Ball([0, 0], 1), sets.L1Ball([0, 0], 1), sets.Simplex(2), sets.Hyperplane([1, 3], 1)],
)
def test_a_far_point_is_projected_into_the_set(member):
    assert member.distance(member.project([1e15 + 1, 3e15])) <= 1e-15


@pytest.mark.parametrize(
    ("member", "y"),
    [
        (sets.HalfSpace([1, 0], 1), [-1, 0]),
        (sets.HalfSpace([1, 0], 1), [1, 1e-9]),
        (sets.Hyperplane([1, 0], 1), [0, 1]),
        (sets.Box(0, [1, np.inf]), [1, 1e-9]),
        (sets.AffineSubspace([0, 0], [1, 1]), [1, 0]),
        (sets.PSDCone(2), [-1, 2, 2, -1]),
    ],
)
def test_support_is_infinite_along_an_unbounded_direction(member, y):
    assert member.support(y) == np.inf


def test_equations_make_a_subspace():
    line = sets.AffineSubspace.from_equations([[1, 1, 0], [2, 2, 0], [0, 0, 1e-30]], [2, 4, 3e-30])
    assert_allclose(line.project([3, 1, 0]), [2, 0, 3], atol=1e-14)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sets.Ball([0, 0], -1), "radius must be nonnegative, or the set is empty"),
        (lambda: sets.L1Ball([0, 0], -1.0), "radius must be nonnegative"),
        (lambda: sets.Simplex(2, -1), "total must be nonnegative"),
        (lambda: sets.Box([0, 2], [1, 1]), r"box is empty, but lower\[1\] is 2"),
        (lambda: sets.Box([np.inf], [np.inf]), "lower must be a number or -inf"),
        (lambda: sets.Box([0], [np.nan]), "upper must be a number or inf"),
        (lambda: sets.Box([0, 0], [1, 1, 1]), "same dimension, but have 2 and 3"),
        (lambda: sets.Segment([0], [1, 1]), "same dimension"),
        (lambda: sets.AffineSubspace([0, 0], [[1, 1, 1]]), "same dimension"),
        (lambda: sets.AffineSubspace.from_equations([[1], [1]], [0, 1]), "set is empty"),
        (lambda: sets.AffineSubspace.from_equations([[0], [1]], [1e-20, 1]), "set is empty"),
        (lambda: sets.HalfSpace([0, 0], 1), "normal must not be zero"),
        (lambda: sets.Hyperplane([1, 0], np.inf), "offset must be finite"),
        (lambda: sets.Ball([0, 0], np.nan), "radius must be finite"),
        (lambda: sets.Ball([0, 0], [1, 2]), "radius must be one number"),
        (lambda: sets.Point(np.array([0, np.nan])), r"x\[1\] is nan"),
        (lambda: sets.Point([[0, 1]]), "vector of coordinates"),
        (lambda: sets.Point([]), "vector of coordinates"),
        (lambda: sets.Point([1j]), "real, not complex"),
        (lambda: sets.PSDCone(2.5), "n must be a positive integer"),
        (lambda: sets.Ball([0, 0], 1).project([1, 2, 3]), r"x must have shape \(2,\)"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_set_keeps_its_own_copy_and_pickles():
    center = np.array([1.0, 2.0])
    ball = sets.Ball(center, 3)
    center[:] = 0
    copy = pickle.loads(pickle.dumps(ball))
    assert_array_equal(copy.center, [1, 2])
    assert repr(copy) == "Ball([1., 2.], 3.)"
