"""How kernels are compiled, and how one source serves every dimension at full speed.

A kernel that takes ``dims`` reads the dimension as ``len(dims)``. For a tuple that is a constant
at compile time, so the loops over coordinates unroll, `vector` and `square` live in registers,
and the loop over terms is vectorised. For an array it is an ordinary variable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from .._types import Array, Dims

Function = TypeVar("Function", bound=Callable[..., Any])

# Each unrolled dimension is compiled on its own, and past this one the registers run out.
LARGEST_UNROLLED = 4

_intrinsic: Any = intrinsic


def _compile(function: Function, **flags: Any) -> Function:
    flags.update(nogil=True, error_model="numpy")
    try:
        compiled: Function = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        compiled = numba.njit(**flags)(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic, cached on disk and free of the GIL."""
    return _compile(function)


def vectorised(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered. NaN and infinity still propagate."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Function) -> Function:
    """A helper that is pasted into the kernels that call it. Keep it in their file: Numba's cache
    does not notice changes to other files."""
    return cast(Function, numba.njit(inline="always")(function))


def dimension(d: int) -> Dims:
    """The ``dims`` argument for dimension `d`."""
    return (0,) * d if d <= LARGEST_UNROLLED else np.empty(d, np.int8)


@_intrinsic
def _stack(context: Any, dims: Any, power: Any) -> Any:
    if not isinstance(power, types.IntegerLiteral):
        return None
    size = len(dims) ** power.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=size)

    return types.CPointer(types.float64)(dims, power), generate


@_intrinsic
def _bits_of(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


bits_of: Callable[[float], int] = _bits_of
"""Nonnegative floats order as their bits do, and a maximum of integers vectorises."""


def vector(dims: Dims) -> Array:
    """Uninitialised room for ``d`` numbers. Only an `inlined` helper may be handed it."""
    return np.empty(len(dims))


def square(dims: Dims) -> Array:
    """Uninitialised room for ``d * d`` numbers, flat."""
    return np.empty(len(dims) ** 2)


@overload(vector, inline="always", strict=False)
def _vector(dims: Any) -> Any:
    if isinstance(dims, types.BaseTuple):
        return lambda dims: _stack(dims, 1)
    return lambda dims: np.empty(len(dims))


@overload(square, inline="always", strict=False)
def _square(dims: Any) -> Any:
    if isinstance(dims, types.BaseTuple):
        return lambda dims: _stack(dims, 2)
    return lambda dims: np.empty(len(dims) ** 2)
