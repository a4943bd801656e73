"""The projected methods of Calamai and Conn: Newton's (§3.3) and steepest descent (§3.2)."""

from __future__ import annotations

from functools import partial

from ..._protocol import Method, Option
from .strategy import projected

# The paper's ε and β, here as shares of a typical residual.
OPTIONS = {"epsilon": Option.positive(1e-2), "beta": Option.positive(1e-2)}

PROJECTED_NEWTON = Method(partial(projected, second_order=True), 5_000, OPTIONS)
PROJECTED_DESCENT = Method(partial(projected, second_order=False), 20_000, OPTIONS)
