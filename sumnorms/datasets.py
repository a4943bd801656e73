"""The papers' test problems, as problems."""

from __future__ import annotations

import copy
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

from ._problems.multifacility import Multifacility
from ._problems.sum_of_norms import SumOfNorms
from ._types import Array

__all__ = ["li_example", "rmfl", "steiner_tree", "zhou_example"]


def _require_counts(**counts: Any) -> None:
    for name, count in counts.items():
        if not (isinstance(count, numbers.Integral) and int(count) > 0):
            raise ValueError(f"{name} must be a positive integer, not {count!r}")


def _rmfl_rows(rng: np.random.Generator, top: int, bottom: int, existing: int) -> Array:
    weights = rng.random((bottom - top, existing))
    weights *= 100
    weights += 1
    heavy = np.arange(top + top % 2, min(bottom, existing), 2)
    weights[heavy - top, heavy] *= 1000
    return weights


def _rmfl_chunk(stream: np.random.PCG64, top: int, bottom: int, existing: int) -> Array:
    rng = np.random.Generator(copy.deepcopy(stream).advance(top * existing))
    return _rmfl_rows(rng, top, bottom, existing)


def _lazy_rmfl_rows(rng: np.random.Generator, new: int, existing: int, rows: int) -> Any:
    """Each chunk skips ahead in the stream, so the weights are those made in one piece."""
    import dask
    import dask.array as da

    if not isinstance(rng.bit_generator, (np.random.PCG64, np.random.PCG64DXSM)):
        raise ValueError(
            "with chunks, rng must be a seed or a PCG64 generator, which can skip ahead"
        )
    stream, parts = copy.deepcopy(rng.bit_generator), []
    for top in range(0, new, rows):
        bottom = min(top + rows, new)
        part = dask.delayed(_rmfl_chunk)(stream, top, bottom, existing)
        parts.append(da.from_delayed(part, (bottom - top, existing), np.float64))
    rng.bit_generator.advance(new * existing)
    return da.concatenate(parts)


def rmfl(
    family: int,
    new: int,
    existing: int,
    *,
    dim: int = 2,
    rng: Any = None,
    chunks: int | None = None,
) -> Multifacility:
    """A random multifacility problem of Li, "A Newton Acceleration of the Weiszfeld Algorithm".

    The points are uniform in the unit cube, and the weights uniform in [1, 101]. Every other
    weight on the diagonal is then multiplied by 1000, which pins its facility to a point.

    Parameters
    ----------
    family : {1, 2, 3, 4}
        In families 1 and 4 the links are uniform in [1, 101], and many facilities coincide.
        In 2 and 3 they are uniform in [1, 2].
    new, existing : int
        The numbers of facilities.
    dim : int
    rng : int or numpy.random.Generator, optional
    chunks : int, optional
        Make the weights a Dask array with this many rows in a chunk, each generated where it is
        used. The problem is the same as without it.

    Examples
    --------
    >>> import sumnorms as sn
    >>> sn.datasets.rmfl(2, 100, 120, rng=0)
    <Multifacility: 100 new and 120 existing facilities in 2-D>
    """
    if family not in (1, 2, 3, 4):
        raise ValueError(f"family must be 1, 2, 3 or 4, not {family!r}")
    _require_counts(new=new, existing=existing, dim=dim)
    rng = np.random.default_rng(rng)
    points = rng.random((existing, dim))
    if chunks is None:
        weights = _rmfl_rows(rng, 0, new, existing)
    else:
        _require_counts(chunks=chunks)
        weights = _lazy_rmfl_rows(rng, new, existing, chunks)
    spread = 100 if family in (1, 4) else 1
    return Multifacility(points, weights, np.triu(spread * rng.random((new, new)) + 1, 1))


def li_example(number: int, *, p: float = 2) -> Multifacility:
    """One of the five small examples that Li takes from Overton.

    Examples 1 to 4 tie one facility to (-1, 0), (0, 1) and (1, 0), with a middle weight of 2, 1,
    1.414 and √2. Example 5 has five new and nine existing facilities.
    """
    if number in (1, 2, 3, 4):
        middle = (2.0, 1.0, 1.414, np.sqrt(2))[number - 1]
        return Multifacility([[-1, 0], [0, 1], [1, 0]], [[1, middle, 1]], p=p)
    if number != 5:
        raise ValueError(f"number must be 1, 2, 3, 4 or 5, not {number!r}")
    points = np.array([[0, 2, 6, 6, 8, 7, 0, 0, 0], [0, 4, 2, 10, 8, 7, 1, 2, 3]]).T
    weights = 1 + (np.arange(9) // 2 == np.arange(5)[:, None])
    links = np.zeros((5, 5))
    links[0, 1:], links[1, 2], links[1:3, 3], links[1:4, 4] = 1, 1, 0.01, 0.1
    return Multifacility(points, weights, links, p=p)


def zhou_example(number: int, m: int = 100) -> Multifacility | SumOfNorms:
    """One of the four examples of Zhou, Toh and Sun, "Semismooth Newton Methods for Minimizing a
    Sum of Euclidean Norms with Linear Constraints".

    Example 1 is the ten-terminal Steiner tree of Xue and Ye, and Example 2 is Li's Example 5.
    Examples 3 and 4 have `m` pseudo-random terms in 10 variables, by the paper's printed recipe;
    Example 4 adds ``x ≥ 0``.
    """
    if number == 1:
        east = [2.309469, 0.577367, 0.808314, 1.685912, 4.110855]
        east += [7.598152, 8.568129, 4.757506, 3.926097, 7.43649]
        north = [9.208211, 6.480938, 3.519062, 1.231672, 0.821114]
        north += [0.615836, 3.079179, 3.753666, 7.008798, 7.683284]
        weights, links = np.zeros((8, 10)), np.zeros((8, 8))
        weights[[6, 0, 1, 2, 3, 4, 4, 5, 7, 7], np.arange(10)] = 1
        links[[4, 3, 2, 1, 0, 0, 6], [5, 5, 3, 2, 1, 6, 7]] = 1
        return Multifacility(np.column_stack([east, north]), weights, links)
    if number == 2:
        return li_example(5)
    if number not in (3, 4):
        raise ValueError(f"number must be 1, 2, 3 or 4, not {number!r}")
    _require_counts(m=m)
    n, d, period = 10, 2, [7]
    for _ in range(4096):
        period.append((445 * period[-1] + 1) % 4096)
    stream = np.resize(np.array(period[1:]) / 4096, m * d * (n + 1))
    boost = np.repeat(np.where(np.arange(m) % 10, 1.0, 100.0), d)
    A, b = stream[: m * d * n].reshape(m * d, n) * boost[:, None], stream[m * d * n :] * boost
    return SumOfNorms(A, b, d, bounds=Bounds(0, np.inf) if number == 4 else None)


def steiner_tree(terminals: int, *, rng: Any = None) -> Multifacility:
    """The shortest tree of a fixed topology through random points of the unit square.

    The topology is that of a k-d tree: each junction joins two halves of its terminals.
    """
    _require_counts(terminals=terminals)
    if terminals < 2:
        raise ValueError("a tree needs at least 2 terminals")
    points = np.random.default_rng(rng).random((terminals, 2))
    # One level at a time: `members` lists the terminals of the open junctions, group by group.
    members, counts, junctions = np.arange(terminals), np.array([terminals]), np.array([0])
    anchors, links, axis = [], [], 0
    while members.size:
        group = np.repeat(np.arange(counts.size), counts)
        members = members[np.lexsort((points[members, axis], group))]
        halves, parents = (
            np.column_stack([counts // 2, counts - counts // 2]).ravel(),
            np.repeat(junctions, 2),
        )
        leaf = halves == 1
        anchors.append([parents[leaf], members[np.repeat(leaf, halves)]])
        junctions = junctions[-1] + 1 + np.arange(np.count_nonzero(~leaf))
        links.append([parents[~leaf], junctions])
        members, counts, axis = members[np.repeat(~leaf, halves)], halves[~leaf], 1 - axis
    new = terminals - 1
    weights = sp.csr_array((np.ones(terminals), tuple(np.hstack(anchors))), shape=(new, terminals))
    return Multifacility(
        points, weights, sp.csr_array((np.ones(new - 1), tuple(np.hstack(links))), shape=(new, new))
    )
