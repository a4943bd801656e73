"""Imports point one way only."""

import ast
from pathlib import Path

import pytest

import sumnorms

ROOT = Path(sumnorms.__file__).parent
# Each may import its own layer and those after it.
LAYERS = [
    {"__init__", "__main__", "_cli"},
    {"io", "plot", "datasets", "_applications", "_median", "_minimax"},
    {"_solve", "_method_table", "_loop"},
    {"_methods"},
    {"_reduced"},
    {"_problems"},
    {"_models"},
    {"sets", "costs", "_protocol", "_certificate"},
    {"_structures"},
    {"_linalg"},
    {"_kernels"},
    {"_checks", "_result", "_threads", "_lazy", "_cached", "_types"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
FILES = sorted(path.relative_to(ROOT).with_suffix("").parts for path in ROOT.rglob("*.py"))


def imports(parts):
    """The paths, within the package, of all that a file imports from it, even inside functions."""
    for node in ast.walk(ast.parse(ROOT.joinpath(*parts).with_suffix(".py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
            yield from ((*base, alias.name) for alias in node.names)
        elif isinstance(node, (ast.Import, ast.ImportFrom)):
            assert "sumnorms" not in ast.unparse(node), "imports within the package are relative"


@pytest.mark.parametrize("parts", FILES, ids="/".join)
def test_imports_point_down(parts):
    for target in imports(parts):
        assert DEPTH.get(target[0], 0) >= DEPTH[parts[0]], target
        if parts[0] == target[0] == "_methods":
            assert parts[1] == target[1], "no method imports another"
