"""A one-facility model that answers in the shapes of a `Multifacility`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._certificate import Evidence
from .._protocol import Iterate, Model
from .._types import Array


class OneRow(Model):
    """To a method it is the `inner` model. To the user, x is a row and the dual is flat.

    `free_rows` counts the rows of each constraint. None has a finite limit, so all marginals are 0.
    """

    inner: Model
    free_rows: Sequence[int]

    def __init__(self, inner: Model, free_rows: Sequence[int]) -> None:
        object.__setattr__(self, "inner", inner)
        object.__setattr__(self, "free_rows", free_rows)

    def __getattribute__(self, name: str) -> Any:
        own = name in ("inner", "free_rows", "to_user", "examine") or name.startswith("__")
        return object.__getattribute__(self, name) if own else getattr(self.inner, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.inner, name, value)

    def to_user(self, x: Array) -> Array:
        return self.inner.to_user(x).reshape(1, -1)

    def examine(self, iterate: Iterate) -> Evidence:
        evidence = self.inner.examine(iterate)
        x = evidence.x.reshape(1, -1)

        def fields() -> dict[str, Any]:
            given, free = evidence.fields(), np.zeros(x.shape)
            marginals = OptimizeResult(
                lower=free,
                upper=free.copy(),
                constraints=[np.zeros(count) for count in self.free_rows],
                squares=np.empty(0),
            )
            return {**given, "dual": given["dual"].ravel(), "marginals": marginals}

        return replace(evidence, x=x, fields=fields)
