import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest

import sumnorms as sn
from sumnorms._cli import main, progress
from tests.io import samples
from tests.reference import optimum

FILES = {
    "points.csv": "x,y,people\n-1,0,1\n0,1,2\n1,0,1\n",
    "places.csv": "name,x,y\nA,0,0\nB,0,1\nWest,,\nC,2,0\nD,2,1\nEast,,\n",
    "flows.csv": "from,to,weight\nA,West,1\nWest,B,1\nC,East,1\nD,East,1\nEast,West,1\n",
}
COMMANDS = ["median points.csv", "locate places.csv flows.csv", "solve problem.npz", "rmfl --new 3"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sn.io.save("problem.npz", sn.datasets.li_example(5))

    def run(command, **files):
        for name, text in FILES.items():
            Path(name).write_text(files.get(name.removesuffix(".csv"), text), encoding="utf-8")
        code, (out, err) = main(command.split()), capsys.readouterr()
        if "--json" in command and out:
            out = json.loads(out, parse_constant=pytest.fail)
        return code, out, err

    return run


def test_median_says_which_columns_it_used(run):
    code, out, _ = run("median points.csv --weight people")
    assert code == 0 and "columns x, y; weights from column people" in out
    answer = run("median points.csv --weight people --json")[1]
    assert answer["x"] == [0, 1] and answer["fun"] == pytest.approx(2 * np.sqrt(2))
    assert run("median points.csv --json")[1]["x"] == pytest.approx([0, 3**-0.5])


def test_median_on_the_sphere(run):
    text = "lon,lat\n179,0\n-179,0\n180,1\n180,-1\n"
    answer = run("median points.csv --json --plot map.png", points=text)[1]
    assert np.abs(answer["x"]) == pytest.approx([0, 180], abs=1e-6)
    assert answer["mean_distance"] == pytest.approx(np.radians(6371.0088))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_reports_in_every_way(command, run):
    code, answer, err = run(f"{command} --json -vv --output a.csv --plot a.png")
    assert (code, answer["status"], answer["success"]) == (0, "OPTIMAL", True)
    assert answer["gap"] <= 1e-8 and "objective" in err
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    with open("a.csv", newline="") as stream:
        written = [[float(row["x"]), float(row["y"])] for row in csv.DictReader(stream)]
    assert written == np.atleast_2d(answer["x"]).tolist()
    for suffix, load in {
        "npz": lambda path: sn.io.load(path).x,
        "npy": np.load,
        "json": lambda path: json.loads(Path(path).read_text())["x"],
    }.items():
        code, answer, _ = run(f"{command} --json -o a.{suffix}")
        assert code == 0
        np.testing.assert_array_equal(load(f"a.{suffix}"), answer["x"])


@pytest.mark.parametrize("command", COMMANDS)
def test_an_unfinished_solve_exits_with_1(command, run):
    code, answer, _ = run(f"{command} --json --time-limit 0 --no-polish")
    assert (code, answer["status"], answer["success"]) == (1, "TIME_LIMIT", False)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "COMMAND"),
        ("median missing.csv", "missing.csv: No such file"),
        ("median points.csv --weight mass", "no column is named 'mass'; there are x, y, people"),
        ("median points.csv --columns x,x", "twice"),
        ("median points.csv --encoding nonsense", "not a text encoding"),
        ("median points.csv --tol 2", "tol must be"),
        ("median points.csv -o points.csv", "overwrite the input"),
        ("solve points.csv --json", "points.csv: it is neither"),
        ("rmfl --method auto,newton", "unknown method 'newton'"),
        ("rmfl --option speed=11", "unknown option 'speed'"),
        ("rmfl --new 0", "positive integer"),
        ("rmfl -o nowhere/a.csv", "no folder"),
        ("rmfl -o a.xlsx", "must end in"),
        ("rmfl --plot a.doc", "must end in"),
    ],
)
def test_bad_input_exits_with_2(command, words, run):
    code, out, err = run(command)
    assert (code, out) == (2, "") and words in err


def test_locate_finds_the_steiner_points(run):
    answer = run("locate places.csv flows.csv --json")[1]
    assert answer["fun"] == pytest.approx(2 + np.sqrt(3), rel=1e-12)
    west, east = answer["facilities"]
    assert (west["name"], east["name"], west["coincides"]) == ("West", "East", [])
    assert west["x"] == pytest.approx([0.5 / np.sqrt(3), 0.5], abs=1e-12)


def test_locate_accounts_for_every_flow(run):
    more = "West,A,9\nwest,EAST,3\nA,C,2\nEast,East,1\n"
    _, answer, err = run("locate places.csv flows.csv --json", flows=FILES["flows.csv"] + more)
    assert [each["coincides"] for each in answer["facilities"]] == [["A", "East"], ["A", "West"]]
    assert answer["x"] == [[0, 0], [0, 0]] and answer["fun"] == pytest.approx(3 + np.sqrt(5))
    assert answer["fixed_cost"] == 4
    assert all(f"line {line}" in err for line in (7, 9, 10))


def test_locate_without_headers(run):
    bare = {name[:-4]: text.split("\n", 1)[1] for name, text in FILES.items()}
    answer = run("locate places.csv flows.csv --json", **bare)[1]
    assert answer["fun"] == pytest.approx(2 + np.sqrt(3))


@pytest.mark.parametrize(
    ("places", "flows", "words"),
    [
        ("", "A,Wets,1\n", "flows.csv: line 7, column 2 (to): 'Wets' is an unknown facility"),
        ("", "A,West,-1\n", "flows.csv: line 7, column 3 (weight): '-1' is negative"),
        ("A,5,5\n", "", "places.csv: line 8, column 1 (name): 'A' is already the name on line 2"),
        ("E,5,\n", "", "places.csv: line 8, column 3 (y): the cell is empty"),
        ("E,,\nF,,\n", "E,F,1\n", "places.csv: line 8, column 1 (name): 'E' has no flow"),
    ],
)
def test_locate_names_the_faulty_cell(places, flows, words, run):
    files = {"places": FILES["places.csv"] + places, "flows": FILES["flows.csv"] + flows}
    code, _, err = run("locate places.csv flows.csv", **files)
    assert code == 2 and words in err


def test_locate_across_the_date_line_stays_within_the_stated_distortion(run):
    sites = np.array([[-17.7, 177.4], [-13.8, -171.8], [-21.1, -175.2]])
    places = "name,lat,lon\n" + "".join(f"p{i},{a},{b}\n" for i, (a, b) in enumerate(sites))
    flows = "from,to,weight\np0,Hub,1\np1,Hub,1\np2,Hub,1\np1,=Dépôt,1\n"
    files = {"places": places + "Hub,,\n=Dépôt,,\n", "flows": flows}
    answer = run("locate places.csv flows.csv --json -o a.csv", **files)[1]
    (lat, lon), geod = answer["x"][0], pyproj.Geod(ellps="WGS84")
    km = sum(geod.inv(lon, lat, b, a)[2] for a, b in sites) / 1000
    assert 0 <= answer["fun"] / km - 1 <= answer["projection"]["distortion"] < 0.003
    assert answer["x"][1] == [-13.8, -171.8]
    assert "\n'=Dépôt,-13.8,-171.8,p1" in Path("a.csv").read_text(encoding="utf-8-sig")
    assert "distortion" in run("locate places.csv flows.csv", **files)[1]


def test_solve_takes_problems_and_not_results(run):
    sn.io.save("general.npz", problem := samples.sum_of_norms())
    answer = run("solve general.npz --json -o result.npz --plot a.svg")[1]
    assert answer["fun"] == pytest.approx(optimum(problem), rel=1e-7)
    assert "holds a result" in run("solve result.npz")[2]


def test_rmfl_compares_methods(run):
    command = "rmfl --new 3 --existing 8 --seed 4 --method auto,hyperboloid --maxiter 15"
    code, answer, _ = run(f"{command} --json --plot a.png")
    first, second = answer["runs"]
    assert first["fun"] == pytest.approx(optimum(sn.datasets.rmfl(2, 3, 8, rng=4)), rel=1e-7)
    assert (code, first["success"], second["success"], answer["success"]) == (1, True, False, False)
    assert "MAXITER" in run(command)[1]


def test_progress_shows_only_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    assert run("rmfl --json")[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, answer, err = run("rmfl --json")
    assert answer["success"] and err.startswith("iteration 1: objective") and err.endswith(" \r")


def test_the_module_runs_as_a_program(tmp_path):
    command = [sys.executable, "-m", "sumnorms", "solve", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.startswith("sumnorms: error:")


@pytest.mark.parametrize(
    "top", ["West,,", "West", "west,,,new", "Sites\nWest,,", "Ort,Rechts,Hoch\nWest,,"]
)
def test_a_facility_to_be_placed_may_come_first_without_a_known_header(top, run):
    command = "locate places.csv flows.csv --json"
    code, answer, _ = run(command, places=f"{top}\nEast,,\nA,0,0\nB,0,1\nC,2,0\nD,2,1\n")
    assert code == 0 and answer["x"] == run(command)[1]["x"]
    assert len(answer["notes"]) == top.startswith("Sites")


def test_a_method_that_cannot_polish_is_not_made_to(run):
    files = {"places": "name,x,y\nA,0,0\nB,2,0\nHub,,\n", "flows": "A,Hub,1\nB,Hub,2\n"}
    code, answer, _ = run("locate places.csv flows.csv --method heron-newton --json", **files)
    assert code == 0 and answer["facilities"][0]["coincides"] == ["B"]
    runs = run("rmfl --new 1 --existing 5 --method all --polish --maxiter 5 --json")[1]["runs"]
    assert len(runs) > 2 and all("polished" in each for each in runs)
