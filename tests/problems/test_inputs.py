"""What SumOfNorms and Multifacility accept, and how they refuse the rest."""

import copy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import sumnorms as sn
from tests.reference import assert_proved, objective

pytestmark = pytest.mark.kernels

LI5, OPTIMUM = sn.datasets.li_example(5), 226.208361067148
POINTS, WEIGHTS, LINKS = LI5.points, LI5.weights, LI5.links.toarray()
GENERAL = LI5.to_sum_of_norms()
A, B = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]]), np.arange(4.0)


def with_entry(array, index, value):
    changed = np.array(array, type(value) if isinstance(value, complex) else float)
    changed[index] = value
    return changed


def frozen(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def scrambled(array):
    """CSR with each row reversed and each entry split in two."""
    matrix = sp.csr_array(array)
    rows = np.split(np.arange(matrix.nnz), matrix.indptr[1:-1])
    order = np.concatenate([np.tile(row[::-1], 2) for row in rows])
    parts = (matrix.data[order] / 2, matrix.indices[order], 2 * matrix.indptr)
    return sp.csr_array(parts, shape=matrix.shape)


DENSE = [np.ndarray.tolist, frozen, np.asfortranarray, pd.DataFrame]
DENSE += [lambda array: np.repeat(array, 2, axis=1)[:, ::2], lambda array: array.astype(">f8")]
FORMATS = ("csr", "csc", "coo", "bsr", "lil", "dok", "dia")
SPARSE = [getattr(sp, f"{name}_{kind}") for name in FORMATS for kind in ("array", "matrix")]


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("convert", [*DENSE, *SPARSE, scrambled])
def test_every_kind_of_array_gives_the_same_answer(convert):
    points = convert(POINTS) if convert in DENSE else POINTS
    location = sn.Multifacility(points, convert(WEIGHTS), convert(LINKS))
    general = sn.SumOfNorms(
        convert(GENERAL.A.toarray()), pd.Series(GENERAL.b), 2, weights=GENERAL.weights.tolist()
    )
    for problem in (location, general):
        result = sn.solve(problem)
        assert_proved(GENERAL, result)
        assert result.fun == pytest.approx(OPTIMUM, rel=1e-8)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_narrow_types_are_widened_first(dtype):
    result = sn.solve(sn.Multifacility(POINTS.astype(dtype), WEIGHTS.astype(dtype), LINKS))
    assert result.fun == pytest.approx(OPTIMUM, rel=1e-8)
    twice = sp.coo_array((np.array([200, 200], dtype), ([0, 0], [0, 0])), shape=(1, 1))
    assert sn.Multifacility([[0.0]], twice).objective([[1]]) == 400


def test_the_callers_arrays_are_left_alone():
    given = [POINTS + 1e6, scrambled(WEIGHTS), scrambled(LINKS), np.ones((5, 2))]
    kept = copy.deepcopy(given)
    sn.solve(sn.Multifacility(*given[:3]), x0=given[3], polish=True)
    for now, before in zip(given, kept, strict=True):
        for part in ("data", "indices") if sp.issparse(now) else ("T",):
            assert_array_equal(getattr(now, part), getattr(before, part))


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_a_link_counts_once_from_either_triangle(store):
    x = np.random.default_rng(0).random((5, 2))
    for links in (LINKS.T, LINKS + LINKS.T, LINKS + np.eye(5)):
        problem = sn.Multifacility(POINTS, WEIGHTS, store(links))
        assert_array_equal(problem.to_sum_of_norms().weights, GENERAL.weights)
        assert problem.objective(x) == pytest.approx(objective(GENERAL, x), rel=1e-14)
    with pytest.raises(ValueError, match=r"links\[1, 2\] is 1.0 but links\[2, 1\] is 3.0"):
        sn.Multifacility(POINTS, WEIGHTS, store(with_entry(LINKS, (2, 1), 3)))


def test_terms_are_listed_row_by_row_and_then_the_links():
    listed = sn.Multifacility([[1], [5]], [[0, 2], [3, 4]], [[0, 0], [7, 0]]).to_sum_of_norms()
    assert_array_equal(listed.A.toarray(), [[1, 0], [0, 1], [0, 1], [1, -1]])
    assert_array_equal(listed.b, [5, 1, 5, 0])
    assert_array_equal(listed.weights, [2, 3, 4, 7])


def test_the_dual_follows_the_stored_order_of_an_unsorted_row():
    weights = sp.csr_array(([3.0, 1.0], [1, 0], [0, 2]), shape=(1, 2))
    result = sn.solve(sn.Multifacility([[0.0], [1.0]], weights))
    assert_allclose(result.dual, [-1, 1], atol=1e-7)
    assert result.active.tolist() == [True, False]


def test_a_large_table_is_evaluated_without_listing_it():
    problem, x = sn.datasets.rmfl(2, 3, 100_000, rng=0), np.ones((3, 2)) * [[1], [2], [3]]
    distances = np.linalg.norm(x[:, None] - problem.points, axis=2)
    linked = problem.links.toarray() * np.linalg.norm(x[:, None] - x, axis=2)
    assert problem.objective(x) == pytest.approx(np.sum(problem.weights * distances) + linked.sum())


def broken_indices():
    matrix = sp.csr_array(A)
    matrix.indices[0] = 7
    return matrix


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": with_entry(A, (2, 1), np.nan)}, r"A\[2, 1\] is nan"),
        ({"A": sp.csc_array(with_entry(A, (3, 0), np.inf))}, r"A\[3, 0\] is inf"),
        ({"A": with_entry(A, (1, 1), 1j)}, r"A must be real.*A\[1, 1\]"),
        ({"A": sp.csr_array(with_entry(A, (1, 1), 1j))}, r"A must be real.*A\[1, 1\]"),
        ({"A": broken_indices()}, "A is not a valid sparse matrix"),
        ({"A": [[1, 2], [3]]}, "A must be a rectangular"),
        ({"A": B}, "A must be a matrix"),
        ({"A": np.empty((0, 2)), "b": []}, "no terms"),
        ({"b": [0, "one", 2, 3]}, "b must hold real numbers"),
        ({"b": [0, None, 2, 3]}, r"b\[1\] is None"),
        ({"b": np.ma.masked_equal(B, 2)}, r"masked.*b\[2\]"),
        ({"A": list(np.ma.masked_less(A, 0))}, r"masked.*A\[3, 1\]"),
        ({"b": B[:3]}, "b must have one entry for each of the 4 rows"),
        ({"sizes": 3}, "sizes=3 does not divide"),
        ({"sizes": [1, 2]}, "sizes sum to 3"),
        ({"sizes": [4, 0]}, r"sizes\[1\] is 0"),
        ({"sizes": [1.5, 2.5]}, r"sizes\[0\] is 1.5"),
        ({"weights": [1, -1]}, r"nonnegative, but weights\[1\] is -1"),
        ({"weights": [1, 1, 1]}, "weights must be a scalar or have one value for each of the 2"),
        ({"p": 0.5}, "p must be at least 1"),
        ({"p": [2, np.nan]}, r"p\[1\] is nan"),
        ({"squares": (np.eye(3), np.ones(3))}, "squares C has 3 columns"),
        ({"squares": A}, "squares must be a pair"),
        ({"bounds": Bounds([0, 2], 1)}, r"lower limit of x\[1\] is above"),
        ({"bounds": Bounds([0, np.nan], 1)}, r"bounds.lb\[1\] is nan"),
        ({"bounds": Bounds([0, 0, 0], 1)}, "does not broadcast"),
        ({"bounds": [(0, 1), (0, 1)]}, "bounds must be a scipy.optimize.Bounds"),
        ({"constraints": LinearConstraint(A, [0, 0, 5, 0], 1)}, r"constraints\[0\].* row 2"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, "has 3 columns, but x has 2"),
        ({"constraints": {"type": "eq"}}, "must be a scipy.optimize.LinearConstraint"),
    ],
)
def test_bad_sums_of_norms_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sn.SumOfNorms(**{"A": A, "b": B, "sizes": 2, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": with_entry(POINTS, (4, 1), -np.inf)}, r"points\[4, 1\] is -inf"),
        ({"points": POINTS[:, 0]}, r"points must have shape \(existing, d\)"),
        ({"points": POINTS[:8]}, "a column for each of the 8 points"),
        ({"weights": with_entry(WEIGHTS, (3, 2), -1)}, r"weights\[3, 2\] is -1"),
        ({"weights": sp.coo_array(with_entry(WEIGHTS, (3, 2), -1))}, r"weights\[3, 2\] is -1"),
        ({"weights": np.empty((0, 9)), "links": None}, "no terms"),
        ({"links": with_entry(LINKS, (0, 4), np.nan)}, r"links\[0, 4\] is nan"),
        ({"links": LINKS[:4]}, r"links must have shape \(5, 5\)"),
    ],
)
def test_bad_location_problems_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        sn.Multifacility(**{"points": POINTS, "weights": WEIGHTS, "links": LINKS, **change})


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_a_facility_tied_to_nothing_is_named(store):
    links = np.zeros((4, 4))
    links[0, 1] = links[2, 3] = 1
    with pytest.warns(UserWarning, match="facilities 2, 3 are tied to no existing point"):
        problem = sn.Multifacility([[0, 0], [3, 4]], store([[1, 2], [0, 0], [0, 0], [0, 0]]), links)
    result = sn.solve(problem)
    assert result.success and result.fun == pytest.approx(5)
