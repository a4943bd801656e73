"""Solve one problem at many scales of its weights, each from an earlier answer."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array
from .._driver.solve import solve
from .._linalg.analyses import Analyses
from .._problems.multifacility import Multifacility
from .._problems.scaling import Family
from .._problems.sum_of_norms import SumOfNorms
from .._result import Result
from .._runtime.deadline import Deadline
from .._types import Array


def solve_path(
    problem: SumOfNorms | Multifacility, scales: ArrayLike, **keywords: Any
) -> list[Result]:
    """Solve `problem` at each scale of its weights, with warm starts.

    Parameters
    ----------
    problem : SumOfNorms or Multifacility
        A scale multiplies the ``weights`` of a `SumOfNorms`, or the ``links`` of a `Multifacility`.
    scales : array_like
        Nonnegative, in any order. They may repeat.
    **keywords
        Passed on to `solve`. ``x0`` starts the first solve, and ``time_limit`` is for the whole
        path. ``verbose=1`` prints a line for each scale.

    Returns
    -------
    list of Result
        In the order of `scales`, each with its ``scale``, and each proved on the whole problem.

    Examples
    --------
    A lasso with orthonormal columns shrinks each coefficient by the scale:

    >>> import numpy as np
    >>> import sumnorms as sn
    >>> problem = sn.SumOfNorms(np.eye(2), [0, 0], 1, squares=(np.eye(2), [3, 1]))
    >>> [result.x.round(6).tolist() for result in sn.solve_path(problem, [0.5, 2])]
    [[2.5, 0.5], [1.0, 0.0]]
    """
    if not isinstance(problem, (SumOfNorms, Multifacility)):
        raise TypeError(
            f"problem must be a SumOfNorms or a Multifacility, not {type(problem).__name__}"
        )
    return Tracker(Family(problem), solve, "scale", keywords).follow(check_scales(scales, "scales"))


def check_scales(scales: ArrayLike, name: str) -> Array:
    """A vector of nonnegative numbers."""
    array = finite_array(scales, name, nonnegative=True)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a list of numbers, but has shape {array.shape}")
    return array


class Tracker:
    """Solves the members of a `family` with `solver`. A result's scale is its field `name`."""

    def __init__(
        self, family: Family, solver: Callable[..., Result], name: str, keywords: dict[str, Any]
    ) -> None:
        self.family, self.solver, self.name, self.keywords = family, solver, name, dict(keywords)
        self.x0, self.count, self.clock = self.keywords.pop("x0", None), 0, Deadline()
        self.verbose, self.analyses = self.keywords.get("verbose", 0), Analyses()
        if self.verbose == 1:
            self.keywords["verbose"] = 0

    @property
    def out_of_time(self) -> bool:
        """Whether the path's ``time_limit`` has passed. The first solve has validated it."""
        limit = self.keywords.get("time_limit")
        return limit is not None and self.clock.elapsed >= limit

    def solve(self, scale: float, earlier: Result | None, total: int | None = None) -> Result:
        """The result at one scale, from an `earlier` one if there is one."""
        keywords, x0 = dict(self.keywords), None if self.count else self.x0
        if self.count and keywords.get("time_limit") is not None:
            keywords["time_limit"] = max(keywords["time_limit"] - self.clock.elapsed, 0.0)
        if earlier is not None:
            x0 = self.family.warm_start(earlier, earlier[self.name], scale)
        with self.analyses.lent():
            result = self.solver(self.family.member(scale), x0=x0, **keywords)
        result[self.name], self.count = float(scale), self.count + 1
        if self.verbose:
            place = f"{self.count}/{total}" if total else f"{self.count}"
            clusters = f", {result.labels.max() + 1} clusters" if "labels" in result else ""
            print(
                f"{place:>7} {self.name} {scale:<10.4g} objective {result.fun:.10g}, "
                f"gap {result.gap:.1e}, {result.status.name}{clusters}, {self.clock.elapsed:.2f} s",
                flush=True,
            )
        return result

    def follow(self, scales: Array) -> list[Result]:
        """The results at `scales`, which are solved in the order that suits the family."""
        distinct = np.unique(scales).tolist()
        solved, earlier = {}, None
        for scale in reversed(distinct) if self.family.descends else distinct:
            solved[scale] = earlier = self.solve(scale, earlier, len(distinct))
        firsts = set(np.unique(scales, return_index=True)[1].tolist())
        return [
            solved[scale] if place in firsts else copy.deepcopy(solved[scale])
            for place, scale in enumerate(scales.tolist())
        ]
