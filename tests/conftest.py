import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_sessionstart(session):
    if os.environ.get("REQUIRE_CHOLMOD") == "1":
        from sumnorms._linalg import cholmod

        cholmod.require()


@pytest.fixture(params=["dense", "cholmod", "superlu", "iterative"])
def linear_solver(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    return request.param
