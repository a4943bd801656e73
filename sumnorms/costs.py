"""What a distance costs in a `Weber` problem: the φ of ``Σ φ_i(‖x - points[i]‖)``.

>>> import sumnorms as sn
>>> squares = sn.Weber([[0, 0], [3, 0], [0, 6]], cost=sn.costs.Power(2))
>>> sn.solve(squares).x
array([1., 2.])
"""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._checks import read_only, real_array
from ._types import Array

__all__ = ["Custom", "Exponential", "Power"]

# Up to this power, distances can be divided by a power of two, which rounds nothing, and the
# largest term still cannot underflow.
_EXACT_POWER = 200


class _Profile(NamedTuple):
    """φ, φ' and φ'' of each term, all divided by ``2 ** level`` so that none overflows."""

    level: float
    value: Array
    slope: Array
    bend: Array


class _Cost(ABC):
    """The solvers' view of a cost."""

    @property
    def _convex(self) -> bool:
        """Whether φ is convex and nondecreasing, so that the objective is convex."""
        return True

    @property
    def _steepness(self) -> float:
        """The s for which ``f ** (1 - s)``, or ``log f`` at 1, suits Newton's method best."""
        return 0.0

    @abstractmethod
    def _profile(self, r: Array, at: Array, weights: Array, length: float) -> _Profile:
        """The values at the distances `r`, and the derivatives at `at`, in units of `length`."""


def _number(name: str, value: Any, *, positive: bool) -> float:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if positive and value <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Power(_Cost):
    """``w rⁿ``, Cooper's cost.

    Parameters
    ----------
    n : float
        Positive. From 1 up the problem is convex and its gap is proved. Below 1 every data point
        is a local minimum, and a solve ends as ``STATIONARY``.
    """

    n: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", _number("n", self.n, positive=True))

    @property
    def _convex(self) -> bool:
        return self.n >= 1

    @property
    def _steepness(self) -> float:
        return max(1 - 2 / self.n, 0.0)

    def _profile(self, r: Array, at: Array, weights: Array, length: float) -> _Profile:
        n, counted = self.n, weights > 0
        top = float(at.max(where=counted, initial=0.0)) or 1.0
        if n <= _EXACT_POWER:
            top = math.ldexp(1.0, math.frexp(top)[1])
        heaviest = math.frexp(weights.max())[1]
        w, ratio = np.ldexp(weights, -heaviest), np.where(counted, at / top, 1.0)
        slope = w * ratio ** (n - 1)
        value = np.where(r > 0, slope * ratio, 0.0)
        slope *= n / top
        level = n * (math.log2(top) + math.log2(length)) + heaviest
        return _Profile(level, value, slope, (n - 1) / top * slope / ratio)


@dataclass(frozen=True)
class Exponential(_Cost):
    """``exp(alpha w r - shift)``. As `alpha` grows, the optimum nears the minimax centre.

    Parameters
    ----------
    alpha : float
        Positive.
    shift : float
        Scales the objective and leaves the optimum where it is. The iteration never overflows, so
        it is needed only to bring ``fun`` and ``dual`` into the range of a float.
    """

    alpha: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", _number("alpha", self.alpha, positive=True))
        object.__setattr__(self, "shift", _number("shift", self.shift, positive=False))

    @property
    def _steepness(self) -> float:
        return 1.0

    def _profile(self, r: Array, at: Array, weights: Array, length: float) -> _Profile:
        rate = self.alpha * weights * length
        exponent = rate * r
        top = float(exponent.max())
        value = np.exp(exponent - top)
        return _Profile((top - self.shift) / math.log(2), value, rate * value, rate**2 * value)


@dataclass(frozen=True)
class Custom(_Cost):
    """``w f(r)`` for a function of your own.

    Parameters
    ----------
    f, df, d2f : callable
        The cost and its first and second derivatives. Each gets an array of all the distances, in
        the order of the points, so each point can have a cost of its own. It returns one value a
        point, or a scalar.
    convex : bool
        Your promise that `f` is convex and nondecreasing for r ≥ 0. The gap is then proved, and a
        negative derivative is an error. Without it a solve ends as ``STATIONARY``.

    Examples
    --------
    A cost that is quadratic nearby and linear far away:

    >>> import numpy as np
    >>> import sumnorms as sn
    >>> cost = sn.costs.Custom(
    ...     lambda r: np.hypot(1, r),
    ...     lambda r: r / np.hypot(1, r),
    ...     lambda r: np.hypot(1, r) ** -3,
    ...     convex=True,
    ... )
    >>> result = sn.solve(sn.Weber([[0, 0], [1, 0], [100, 0]], cost=cost))
    >>> result.status.name, round(float(result.x[0]), 3)
    ('OPTIMAL', 1.23)
    """

    f: Callable[[Array], ArrayLike]
    df: Callable[[Array], ArrayLike]
    d2f: Callable[[Array], ArrayLike]
    _: KW_ONLY
    convex: bool = False

    def __post_init__(self) -> None:
        for name in ("f", "df", "d2f"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be callable, not {getattr(self, name)!r}")
        if self.convex not in (True, False):
            raise TypeError(f"convex must be True or False, not {self.convex!r}")

    @property
    def _convex(self) -> bool:
        return bool(self.convex)

    def _call(self, name: str, r: Array, weights: Array) -> Array:
        values = real_array(getattr(self, name)(read_only(r)), f"the value of the cost's {name}")
        if values.shape not in ((), r.shape):
            raise ValueError(
                f"the cost's {name} must return a scalar or one value for each of the {r.size} "
                f"distances, but returned shape {values.shape}"
            )
        return np.where(weights > 0, weights * values, 0.0)

    def _profile(self, r: Array, at: Array, weights: Array, length: float) -> _Profile:
        r, at = r * length, at * length
        slope, bend = self._call("df", at, weights), self._call("d2f", at, weights)
        if self.convex:
            # A formula for a derivative that is 0 may well round to just below it.
            noise = 1e-9 * np.abs(slope).max()
            for name, change in (("df", slope), ("d2f", bend * at)):
                if (change < -noise).any():
                    raise ValueError(
                        "convex=True promises a convex, nondecreasing cost, but its "
                        f"{name} is negative at the distance {at[np.argmax(change < -noise)]:g}"
                    )
        return _Profile(0.0, self._call("f", r, weights), slope * length, bend * length * length)
