"""What a script waits for. asv runs the returned code in a new interpreter."""

FIRST_SOLVE = """
import sumnorms as sn
assert sn.solve(sn.datasets.rmfl(2, 10, 50, rng=0)).success
"""
EMPTY_CACHE = """
import os, tempfile
cache = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = cache.name
"""


class Start:
    rounds = 1
    repeat = (2, 10, 10.0)

    def timeraw_import(self):
        return "import sumnorms"

    def timeraw_first_solve(self):
        """With the kernels in Numba's cache, where asv's warm-up run leaves them."""
        return FIRST_SOLVE

    def timeraw_first_solve_compiling(self):
        return FIRST_SOLVE, EMPTY_CACHE

    timeraw_first_solve_compiling.warmup_time = 0
