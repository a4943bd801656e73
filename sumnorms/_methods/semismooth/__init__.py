"""The two methods of Zhou, Toh and Sun, "Semismooth Newton Methods for Minimizing a Sum of
Euclidean Norms with Linear Constraints". Equation numbers in this package are the paper's.

`conditions` holds the optimality conditions (3.5) and solves their Newton systems. `smoothing` is
Algorithm 4.1, and `fischer` is Algorithm 5.1.
"""

from __future__ import annotations

from ..._protocol import Method, Option
from .fischer import semismooth_newton
from .smoothing import smoothing_newton

_OPTIONS = {"stop": Option.choice("gap", "paper"), "safeguards": Option.choice(True, False)}

SMOOTHING_NEWTON = Method(smoothing_newton, maxiter=300, options=_OPTIONS)
SEMISMOOTH_NEWTON = Method(semismooth_newton, maxiter=300, options=_OPTIONS)
