"""`sumnorms compile` reaches every kernel, and says so if it cannot keep them."""

import subprocess
import sys

import pytest

from sumnorms._cli import first_calls
from sumnorms._kernels import cache
from sumnorms._kernels.jit import kernel
from sumnorms._linalg import cholmod

# In a process of its own, where no other test has called a kernel.
UNREACHED = """
import importlib, pkgutil
from sumnorms import _kernels
from sumnorms._cli import main

assert main(["compile", "--dim", "2", "5"]) == 0
modules = [f"sumnorms._kernels.{found.name}" for found in pkgutil.iter_modules(_kernels.__path__)]
members = [value for name in modules for value in vars(importlib.import_module(name)).values()]
compiled = [value for value in members if hasattr(value, "py_func")]
sources = [function.py_func for function in compiled]
inside_others = {id(f.__globals__.get(name)) for f in sources for name in f.__code__.co_names}
for function in compiled:
    if "nogil" in function.targetoptions and id(function) not in inside_others:
        outcome = "reached" if function.signatures else "missed"
        print(outcome, function.__module__, function.__name__)
"""


def test_every_kernel_is_reached():
    done = subprocess.run([sys.executable, "-c", UNREACHED], capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    assert "reached sumnorms._kernels.medians solve_members" in done.stdout
    missed = [line for line in done.stdout.splitlines() if line.startswith("missed")]
    if not cholmod.library():  # these kernels only prepare its work
        missed = [line for line in missed if "_kernels.condense " not in line]
    assert not missed, "add a solve that calls these to sumnorms/_cli/first_calls.py"


def plus_one(d):
    return d + 1


@pytest.fixture
def dimensions(monkeypatch, tmp_path):
    """Those that the only kind of problem has been called with."""
    called = []
    monkeypatch.setattr(
        first_calls, "KINDS", {"toy": lambda d: called.append(kernel(plus_one)(d) - 1)}
    )
    monkeypatch.setattr(cache.config, "CACHE_DIR", str(tmp_path / "kept"))
    return called


def test_the_report(command, dimensions):
    code, out, _ = command("compile --dim 100 2 7")
    assert (code, dimensions) == (0, [2, 5]) and "Compiled 1 kernels, and found 1 " in out
    assert "Compiled 0 kernels, and found 5 " in command("compile --only toy")[1]


def test_nowhere_to_keep_the_code(command, dimensions, tmp_path):
    (tmp_path / "kept").write_text("a file")
    code, _, error = command("compile")
    assert (code, dimensions) == (2, [1]) and "set NUMBA_CACHE_DIR" in error


@pytest.mark.parametrize(
    ("line", "cause"), [("--only medians x", "not 'x'"), ("--dim 0", "must be positive")]
)
def test_bad_arguments(command, line, cause):
    code, _, error = command(f"compile {line}")
    assert code == 2 and cause in error


def test_the_list(command):
    assert "Location-allocation." in command("compile --list")[1]
