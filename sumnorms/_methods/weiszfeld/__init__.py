"""Weiszfeld's method and its Newton acceleration.

Li, "A Newton Acceleration of the Weiszfeld Algorithm for Minimizing the Sum of Euclidean
Distances". `steps` is Figure 1, and `routes` the linear algebra of section 7.
"""

from __future__ import annotations

from functools import partial

from ..._protocol import Method, Option
from .steps import iterates

_OPTIONS = {
    "stop": Option.choice("gap", "paper"),
    "weight_factor": Option.choice("auto", "cholmod", "blocks"),
}

WEISZFELD = Method(partial(iterates, accelerate=False), maxiter=5000, options=_OPTIONS)
N_WEISZFELD = Method(partial(iterates, accelerate=True), maxiter=500, options=_OPTIONS)
