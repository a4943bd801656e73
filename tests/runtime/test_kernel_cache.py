"""The kernel cache may cost a compilation, but never an answer."""

import ast
import errno
import gc
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import TypingError
from numba.core import config

from sumnorms._kernels import cache
from sumnorms._kernels.jit import kernel, vectorised

FLOATS, INTEGERS = np.array([1.5, 2.0]), np.array([3, 4])


def first_doubled(values):
    return 2 * values[0]


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, checks its answer, and says if it was compiled."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "IN_TREE", tmp_path / "package")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_, **__: tmp_path / "user")
    monkeypatch.setattr(cache, "tally", cache.Counter())

    def call(values=FLOATS):
        fresh = kernel(first_doubled)
        assert fresh(values) == first_doubled(values)
        return bool(fresh.stats.cache_misses)

    return call


def kept(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_each_signature_is_compiled_once(call):
    assert [call(), call(), call(INTEGERS), call(INTEGERS), call()] == [1, 0, 1, 0, 0]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:],
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_file_is_replaced(call, damage, tmp_path):
    call()
    (path,) = kept(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [True, False]


def test_one_signature_never_runs_the_code_of_another(call, tmp_path):
    call(FLOATS), call(INTEGERS)
    paths = kept(tmp_path)
    for path, data in zip(paths, [path.read_bytes() for path in paths[::-1]], strict=True):
        path.write_bytes(data)
    assert call(FLOATS) and call(INTEGERS)


def test_a_full_disk(call, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert call() and call() and not kept(tmp_path) and cache.tally["unsaved"] == 2


def test_a_folder_that_cannot_be_written_is_read_and_the_users_takes_the_rest(
    call, tmp_path, monkeypatch
):
    call()
    real = cache.replacing

    def refusing(path):  # permissions would not stop root
        if path.is_relative_to(cache.IN_TREE):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path)

    monkeypatch.setattr(cache, "replacing", refusing)
    assert [call(), call(INTEGERS), call(INTEGERS)] == [False, True, False]
    assert len(kept(tmp_path / "package")) == len(kept(tmp_path / "user")) == 1


def test_a_chosen_folder_is_the_only_one(call, tmp_path, monkeypatch):
    call()
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [call(), call()] == [True, False] and len(kept(tmp_path / "chosen")) == 1
    monkeypatch.setattr(config, "CACHE_DIR", str(kept(tmp_path)[0] / "inside a file"))
    assert call() and call()


def test_code_that_checks_its_indices_is_kept_apart(call, monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", 0)
    call()
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        kernel(first_doubled)(np.ones(2)[:0])


def test_code_is_not_kept_if_the_sources_change_under_the_process(call, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "source_digest", lambda: "upgraded")
    assert call() and not kept(tmp_path)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_once_and_only_of_compiling(call, terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    call(), call(INTEGERS)
    cache.tally.clear()
    call()
    assert stream.getvalue() == f"{cache.NOTICE}\n" * terminal


def test_no_standard_error(call, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert call()


HELPER = "from .jit import inlined\n@inlined\ndef factor(): return {}\n"
CALLER = """
from .helper import factor
from .jit import kernel, vectorised

@kernel
def scaled(values):
    return factor() * values[0]
"""
SCRIPT = """
import sys, numpy as np
from sumnorms._kernels.caller import scaled
print("ready", flush=True)
sys.stdin.read()
answers = [int(scaled(np.array([7], dtype))) for dtype in sys.argv[1:]]
print(*answers, len(scaled.stats.cache_misses))
"""


def test_real_processes_that_start_at_once_and_then_an_upgrade_of_a_helper(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    kernels = shutil.copytree(cache.PACKAGE, tmp_path / "sumnorms", ignore=ignored) / "_kernels"
    (kernels / "caller.py").write_text(CALLER)
    (kernels / "helper.py").write_text(HELPER.format(2))
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def at_once(*orders):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        line = [sys.executable, "-c", SCRIPT]
        runs = [subprocess.Popen(line + o.split(), cwd=tmp_path, env=env, **pipes) for o in orders]
        assert all(run.stdout.readline() == "ready\n" for run in runs)
        for run in runs:
            run.stdin.close()
            run.stdin = None
        return [run.communicate()[0].split() for run in runs]

    assert [said[:2] for said in at_once("f8 i8", "i8 f8", "f4 i8")] == [["14", "14"]] * 3
    assert at_once("f8 i8 f4") == [["14", "14", "14", "0"]]
    (kernels / "helper.py").write_text(HELPER.format(30))
    assert at_once("f8") == [["210", "1"]]
    assert len(list(kernels.glob("__pycache__/sumnorms-*/*"))) == 1


def test_the_key_covers_every_source_of_a_kernel():
    keyed = {path for pattern in cache.SOURCES for path in cache.PACKAGE.glob(pattern)}
    compilers = {"kernel", "vectorised", "inlined", "formula", "register_jitable", "numba"}
    for path in cache.PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        imports = [node for node in tree.body if isinstance(node, (ast.Import, ast.ImportFrom))]
        if compilers & {alias.name for node in imports for alias in node.names}:
            assert path in keyed
        if path.parent.name == "_kernels" and path.stem not in ("cache", "jit"):
            outside = {node.module for node in imports if getattr(node, "level", 0) > 1}
            assert {
                Path(cache.PACKAGE, *name.split(".")).with_suffix(".py") for name in outside
            } <= keyed


@kernel
def rounding_of_sum(a, b):
    return (a + b) - a - b


def calls_another(a, b):
    return rounding_of_sum(a, b)


def test_a_callee_is_compiled_only_into_its_caller_and_keeps_its_arithmetic(call):
    assert vectorised(calls_another)(1.0, 1e-20) == -1e-20  # reordered, it would be 0
    assert not rounding_of_sum.signatures and cache.tally["compiled"] == 1
    loaded = vectorised(calls_another)
    assert loaded(1.0, 1e-20) == rounding_of_sum(1.0, 1e-20) == -1e-20 and loaded.stats.cache_hits


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(call, collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert call() and gc.isenabled() == collecting
        with pytest.raises(TypingError):
            kernel(first_doubled)(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_closure_is_refused():
    """Its name would not tell its variants apart."""
    with pytest.raises(TypeError, match="closure"):
        (lambda factor: kernel(lambda x: factor * x))(2)
