"""MM and the subgradient method, on the paper's tables as the example script holds them."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sumnorms as sn
from sumnorms.sets import Ball
from tests.heron_reference import assert_brackets, random_problem


@pytest.fixture(scope="module")
def paper():
    pytest.importorskip("matplotlib")
    script = Path(__file__).parents[2] / "examples" / "reproduce_chi_lange.py"
    return SimpleNamespace(**runpy.run_path(str(script)))


@pytest.mark.parametrize(
    ("table", "problem", "method", "x0", "options", "atol"),
    [
        ("TABLE_1", "CUBES", "mm", [0, 2, 0], {"epsilon": 0}, 2e-14),
        ("TABLE_1", "CUBES", "mm", [0, 2, 0], {}, 2e-14),
        ("TABLE_2", "CUBES", "subgradient", [0, 2, 0], {}, 2e-14),
        ("TABLE_3_SUBGRADIENT", "DISKS", "subgradient", [5, 7], {}, 6e-8),
        ("TABLE_5_SUBGRADIENT", "KUHN", "subgradient", [44, 0], {}, 6e-8),
        ("TABLE_5_MM", "KUHN", "mm", [44, 0], {"epsilon": [0.1, 0], "leg_tol": 1e-15}, 6e-8),
    ],
)
def test_tables(paper, table, problem, method, x0, options, atol):
    rows = {row: x for row, x in getattr(paper, table).items() if row <= 1000}
    path = paper.iterates(getattr(paper, problem), method, x0, max(rows), **options)
    for row, x in rows.items():
        assert_allclose(path[min(row, len(path)) - 1], x, rtol=0, atol=atol)


def test_the_legs_of_table_3(paper):
    path = paper.iterates(paper.DISKS, "mm", [5, 7], 1850, epsilon=paper.LEGS)
    expected = [paper.TABLE_3_MM[row] for row in (10, 100, 1850)]
    assert_allclose(path[[8, 99, -1]], expected, atol=6e-8)


@pytest.mark.parametrize(("method", "most"), [("auto", 20), ("mm", 1850)])
@pytest.mark.parametrize(
    ("problem", "x0", "optimum"),
    [
        ("CUBES", [0, 2, 0], 22.2348000571847),
        ("DISKS", [5, 7], 2 * 5**0.5 - 2),
        ("COLLINEAR", [1.5, 0.25], 2),
        ("KUHN", [44, 0], 1747),
    ],
)
def test_the_four_examples_are_proved(paper, problem, x0, optimum, method, most):
    result = sn.solve(getattr(paper, problem), method, x0=x0)
    assert result.status is sn.Status.OPTIMAL and result.nit < most
    assert result.lower_bound - 1e-12 <= optimum <= result.fun + 1e-12


def test_without_epsilon_mm_stalls_where_weiszfeld_does(paper):
    result = sn.solve(paper.KUHN, "mm", x0=[20, 0], options={"epsilon": 0})
    assert result.status is sn.Status.STALLED and result.x.tolist() == [20, 0]
    stopped = sn.solve(paper.KUHN, "mm", x0=[20, 0], options={"epsilon": 0, "stop": "paper"})
    assert stopped.status is sn.Status.STOPPED
    assert sn.solve(paper.KUHN, "mm", x0=[20, 0]).success


def test_mm_descends_and_does_not_depend_on_units(paper):
    history = sn.solve(paper.CUBES, "mm", x0=[0, 3, 0], options={"epsilon": 0}).history
    assert np.all(np.diff(history["fun"]) <= 1e-14)
    tiny = sn.Heron([Ball(1e-12 * disk.center, 1e-12) for disk in paper.DISKS.sets], 1e9)
    result = sn.solve(tiny, "mm")
    assert result.success and result.x[1] == pytest.approx(1e-12, rel=1e-6)


@pytest.mark.parametrize("method", ["mm", "subgradient"])
def test_bounds_hold_on_the_way(method):
    for seed in range(15):
        problem = random_problem(seed, seed % 2)
        assert_brackets(problem, sn.solve(problem, method, maxiter=40))


def test_the_mean_subgradient_bounds_an_optimum_on_a_boundary(paper):
    result = sn.solve(paper.DISKS, "subgradient", x0=[5, 7], maxiter=1000)
    assert result.status is sn.Status.MAXITER and result.gap < 0.02
