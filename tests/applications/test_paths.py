import pickle
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds

import sumnorms as sn
from sumnorms._linalg import direct
from sumnorms._linalg.analyses import Analyses, analysed
from tests.reference import assert_proved, optimum

SCALES = [2, 0, 0.5, 0.45, 2, 10]


def regression(scale, A):
    rng = np.random.default_rng(0)
    squares = rng.normal(size=(20, 12)), rng.normal(size=20)
    return sn.SumOfNorms(A, np.zeros(len(A)), 2, weights=scale, squares=squares)


def network(scale, p=2, **keywords):
    rng = np.random.default_rng(0)
    links, p = np.triu(rng.random((4, 4)), 1), p if scale or np.isscalar(p) else p[:24]
    return sn.Multifacility(rng.random((6, 2)), rng.random((4, 6)), scale * links, p=p, **keywords)


@pytest.mark.parametrize(
    "make",
    [
        lambda scale: regression(scale, np.eye(12)),
        lambda scale: regression(scale, np.diff(np.eye(12), 2, axis=0)),
        network,
        lambda scale: network(scale, np.tile([1, 2, 2], 10), bounds=Bounds(0.4, 1)),
    ],
)
def test_each_point_of_a_path_solves_its_own_problem(make):
    problem = make(1)
    before, path = pickle.dumps(problem), sn.solve_path(problem, SCALES)
    assert [result.scale for result in path] == SCALES and pickle.dumps(problem) == before
    assert not np.shares_memory(path[0].x, path[4].x)
    for scale, result in zip(SCALES, path, strict=True):
        assert_proved(make(scale), result)
        assert result.fun == pytest.approx(optimum(make(scale)), rel=1e-7)


def test_a_path_takes_fewer_iterations_than_cold_solves():
    problem, scales = sn.datasets.rmfl(2, 150, 160, rng=0), np.linspace(1, 1.05, 6)
    path = sn.solve_path(problem, scales)
    cold = sn.solve(sn.Multifacility(problem.points, problem.weights, 1.05 * problem.links))
    assert path[-1].fun == pytest.approx(cold.fun, rel=2e-8) and path[-1].nit < cold.nit


def lattice(side, scale=1):
    rng, steps = np.random.default_rng(0), sp.eye(side, k=1)
    links = sp.kron(steps, sp.eye(side)) + sp.kron(sp.eye(side), steps)
    return sn.Multifacility(rng.random((side**2, 2)), sp.eye(side**2), 0.3 * scale * links)


def test_no_point_of_a_path_costs_half_again_as_much_as_a_cold_solve():
    scales = np.geomspace(0.5, 4, 8)
    for scale, warm in zip(scales, sn.solve_path(lattice(30), scales), strict=True):
        assert_proved(problem := lattice(30, scale), warm)
        assert warm.nit <= 1.5 * sn.solve(problem).nit


@pytest.mark.parametrize("linear_solver", ["auto", "superlu"])
def test_a_path_analyses_its_pattern_once(monkeypatch, linear_solver):
    made, make = [], direct._backend
    monkeypatch.setattr(direct, "_backend", lambda *given: made.append(given) or make(*given))
    rng, scales = np.random.default_rng(0), [0.5, 1, 2, 4]
    bends = sp.csr_array(np.diff(np.eye(300), 2, axis=0))
    squares = sp.eye(300), rng.normal(size=300)
    problems = [sn.SumOfNorms(bends, np.zeros(298), 1, weights=w, squares=squares) for w in scales]
    path = sn.solve_path(problems[1], scales, linear_solver=linear_solver)
    assert len(made) == 1
    for problem, result in zip(problems, path, strict=True):
        assert_proved(problem, result)
        assert result.fun == pytest.approx(sn.solve(problem).fun, rel=2e-8)
    assert len(made) == 1 + len(scales)  # nothing is kept beyond the path


def test_an_analysis_is_lent_to_one_user_and_only_for_its_own_pattern():
    store, pattern = Analyses(), (np.arange(3),)
    with store.lent():
        first = analysed("factor", pattern, object)
        assert analysed("factor", pattern, object) is not first
    with store.lent():
        assert analysed("order", pattern, object) is not first
        assert analysed("factor", (np.arange(1, 4),), object) is not first
        assert analysed("factor", (np.arange(3),), object) is first
        assert analysed("factor", pattern, object) is not first


def test_progress_is_a_line_for_each_scale(capsys):
    sn.solve_path(network(1), [1, 2, 1], verbose=1)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:3] for line in lines] == [["1/2", "scale", "1"], ["2/2", "scale", "2"]]


def test_the_time_limit_is_for_the_whole_path(monkeypatch):
    now = [time.perf_counter()]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def tick(step):
        now[0] += 10

    path = sn.solve_path(network(1), np.arange(0.1, 0.4, 0.01), time_limit=305, callback=tick)
    assert path[0].success and path[-1].status is sn.Status.TIME_LIMIT and path[-1].nit == 0


def test_a_point_of_a_path_can_be_saved(tmp_path):
    result = sn.solve_path(regression(1, np.eye(12)), [0.5])[0]
    sn.io.save(tmp_path / "result.npz", result)
    loaded = sn.io.load(tmp_path / "result.npz")
    assert loaded.scale == 0.5 and sn.solve(regression(0.5, np.eye(12)), x0=loaded).nit == 0


POINTS = np.random.default_rng(0).normal(size=(12, 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda **more: sn.solve(network(1), **more),
        lambda **more: sn.solve(network(1), "n-weiszfeld", **more),
        lambda **more: sn.solve(sn.Weber(POINTS), "primal-dual", **more),
        lambda **more: sn.solve(sn.Heron([sn.sets.Ball(point, 0.1) for point in POINTS]), **more),
        lambda **more: sn.geometric_median(POINTS, **more),
        lambda **more: sn.minimax_center(POINTS, **more),
        lambda **more: sn.tv_denoise(POINTS, 0.3, fidelity="l1", **more),
        lambda **more: sn.convex_clustering(POINTS, 0.1, **more),
    ],
)
@pytest.mark.filterwarnings("ignore:polishing did not succeed")
def test_a_result_is_a_start_wherever_a_point_is(call):
    cold = call()
    assert call(x0=cold, maxiter=0).fun == pytest.approx(cold.fun, rel=1e-12)
    assert call(x0=cold).success


@pytest.mark.parametrize("factor", [-1, 1e30, np.nan])
def test_a_poor_dual_point_never_costs_the_proof(factor):
    chain = sn.SumOfNorms(np.diff(np.eye(9), 2, 0), np.zeros(7), 1, squares=(sp.eye(9), range(9)))
    for solver in (
        lambda **more: sn.solve(network(1), **more),
        lambda **more: sn.solve(chain, tol=1e-3, **more),
        lambda **more: sn.tv_denoise(POINTS, 0.3, **more),
        lambda **more: sn.convex_clustering(POINTS, 0.2, **more),
    ):
        cold = solver()
        poor = solver(x0=sn.Result(x=cold.x[::-1], dual=factor * cold.dual))
        assert poor.success and poor.fun == pytest.approx(cold.fun, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sn.solve(network(1), x0=sn.solve(network(0))), "other terms.*pass x0.x"),
        (lambda: sn.solve(network(1), x0=sn.minimax_center(POINTS)), "x0"),
        (lambda: sn.solve(network(1), x0=sn.Result(fun=1)), "without a point"),
        (lambda: sn.tv_denoise(POINTS, 1, x0=sn.tv_denoise(POINTS.T, 1)), r"shape \(12, 2\)"),
        (lambda: sn.solve_path(network(1), [1, np.nan]), r"scales\[1\] is nan"),
        (lambda: sn.solve_path(network(1), [[1]]), "scales must be a list"),
        (lambda: sn.solve_path(network(1e10), [1e300]), "overflow"),
        (lambda: sn.solve_path(network(1), [1], time_limit=-1), "time_limit"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_only_problems_with_a_scale_have_a_path():
    with pytest.raises(TypeError, match="not Weber"):
        sn.solve_path(sn.Weber(POINTS), [1])
