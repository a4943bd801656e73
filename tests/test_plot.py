import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import sumnorms as sn


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.draw_without_rendering()


def test_matplotlib_is_imported_on_use():
    code = "import sys, sumnorms.plot, sumnorms._cli; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"sumnorms\[plot\]"):
        sn.plot.facilities(sn.datasets.li_example(1))


def test_facilities_draws_each_flow_between_its_ends(ax):
    problem = sn.Multifacility([[0, 0], [4, 0]], [[1, 0], [0, 3]], [[0, 2], [0, 0]])
    x = [[1, 1], [4, 0]]
    assert sn.plot.facilities(problem, x, names=["a", "$^$"], point_names="pq", ax=ax) is ax
    existing, flows, links, new = ax.collections
    assert existing.get_offsets().tolist() == [[0, 0], [4, 0]] and new.get_offsets().tolist() == x
    np.testing.assert_array_equal(flows.get_segments(), [[[1, 1], [0, 0]], [[4, 0], [4, 0]]])
    np.testing.assert_array_equal(links.get_segments(), [x])
    assert flows.get_linewidths()[0] < flows.get_linewidths()[1]
    assert [text.get_text() for text in ax.texts] == ["p", "q\n$^$", "a"]


@pytest.mark.parametrize("d", [1, 2, 3])
def test_facilities_takes_weber_in_any_dimension(d, ax):
    problem = sn.Weber(np.random.default_rng(0).random((5, d)))
    result = sn.solve(problem)
    sn.plot.facilities(problem, result, ax=ax)
    assert ax.collections[-1].get_offsets()[0, 0] == result.x[0]


def test_heron_outlines_the_sets_and_ignores_endless_ones_for_the_view(ax):
    sets = [sn.sets.Ball([0, 3], 1), sn.sets.Box([3, 2], [5, 4]), sn.sets.Point([1, 6])]
    problem = sn.Heron(sets, region=sn.sets.HalfSpace([0, 1], 0))
    assert sn.plot.heron(problem, [2, 0], path=[[5, -1], [2, 0]], ax=ax) is ax
    ball, box = (patch.get_xy() for patch in ax.patches[:2])
    np.testing.assert_allclose(np.linalg.norm(ball - [0, 3], axis=1), 1)
    assert {(3, 2), (3, 4), (5, 2), (5, 4)} <= set(map(tuple, box))
    lines = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert lines["path"] == [[5, -1], [2, 0]] and lines["answer"] == [[2, 0]]
    assert -5 < ax.get_ylim()[0] < -1 and 6 < ax.get_ylim()[1] < 10


def test_convergence_draws_gaps_or_else_the_excess(ax):
    proved = sn.solve(sn.datasets.li_example(5))
    history = proved.history.copy()
    history["gap"] = np.inf
    blind = sn.Result(proved, history=history)
    assert sn.plot.convergence({"one": proved, "two": blind}, ax=ax) is ax
    first, second = ax.lines
    np.testing.assert_array_equal(first.get_ydata(), proved.history["gap"])
    assert second.get_ydata()[0] == pytest.approx(history["fun"][0] / proved.fun - 1)
    assert (first.get_label(), ax.get_yscale()) == ("one", "log")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda ax: sn.plot.facilities(sn.datasets.li_example(1), [1, 2, 3], ax=ax), "shape"),
        (lambda ax: sn.plot.facilities(sn.datasets.zhou_example(3), ax=ax), "not SumOfNorms"),
        (lambda ax: sn.plot.heron(sn.Heron([sn.sets.Point([1, 2, 3])]), ax=ax), "in the plane"),
        (lambda ax: sn.plot.convergence([], ax=ax), "one or more"),
    ],
)
def test_what_cannot_be_drawn_is_an_error(call, words, ax):
    with pytest.raises((ValueError, TypeError), match=words):
        call(ax)


@pytest.mark.parametrize("results", [[], [1, 2], {"a": None}, [sn.Result(fun=1.0)]])
def test_convergence_needs_results(results):
    with pytest.raises(ValueError, match="results that each have a history"):
        sn.plot.convergence(results)
