"""Denoising and clustering. Each builds a `SumOfNorms` and solves it."""

from __future__ import annotations

import numbers
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ._checks import finite_array, finite_matrix, finite_number, shaped_like
from ._problems.multifacility import Multifacility
from ._problems.sum_of_norms import SumOfNorms
from ._result import Result
from ._solve import solve
from ._structures.graph import Graph
from ._types import Array, Sparse

# Enough to hold a cloud of points together, and few enough to keep the factorisation sparse.
NEIGHBOURS = 5


def tv_denoise(
    image: ArrayLike,
    weight: float,
    *,
    fidelity: str = "l2",
    channel_axis: int | None = None,
    **keywords: Any,
) -> Result:
    """Minimise ``weight · TV(x) + ½‖x - image‖²``, or ``weight · TV(x) + ‖x - image‖₁``.

    ``TV(x)`` sums, over the pixels, the Euclidean norm of the forward differences along all axes
    and in all channels together. A difference past the edge is zero.

    Parameters
    ----------
    image : array_like
        A signal, image or volume. Its values are taken as they are: integers are not rescaled.
    weight : float
        Nonnegative. The larger it is, the flatter the answer.
    fidelity : {"l2", "l1"}
        ``"l2"`` suits Gaussian noise, and ``"l1"`` outliers such as dead pixels.
    channel_axis : int, optional
        The axis of the colours.
    **keywords
        Passed on to `solve`.

    Returns
    -------
    Result
        ``x`` has the shape of `image`. The terms are the pixels in C order and then, for
        ``"l1"``, the entries of `image`.

    Examples
    --------
    >>> import sumnorms as sn
    >>> sn.tv_denoise([1.0, 1.2, 0.8, 5.1, 4.9, 5.0], 0.6).x.round(3)
    array([1.2, 1.2, 1.2, 4.8, 4.8, 4.8])
    """
    image, weight = finite_array(image, "image"), finite_number(weight, "weight", nonnegative=True)
    if fidelity not in ("l2", "l1"):
        raise ValueError(f"fidelity must be 'l2' or 'l1', not {fidelity!r}")
    if not (image.size and image.ndim > (channel_axis is not None)):
        raise ValueError(f"image must have an axis of pixels, but has shape {image.shape}")
    if channel_axis is not None and not (
        isinstance(channel_axis, numbers.Integral) and -image.ndim <= channel_axis < image.ndim
    ):
        raise ValueError(
            f"channel_axis must be None or one of the {image.ndim} axes of image, "
            f"not {channel_axis!r}"
        )
    D, pixels = _differences(image.shape, channel_axis)
    flat, zeros, size = image.ravel(), np.zeros(D.shape[0]), D.shape[0] // pixels
    identity = sp.identity(flat.size, format="csr")
    if fidelity == "l2":
        problem = SumOfNorms(D, zeros, size, weights=weight, squares=(identity, flat))
    else:
        counts = [pixels, flat.size]
        problem = SumOfNorms(
            sp.vstack([D, identity], format="csr"),
            np.concatenate([zeros, flat]),
            np.repeat([size, 1], counts),
            weights=np.repeat([weight, 1.0], counts),
        )
    return _solve_shaped(problem, image.shape, keywords)


def _differences(shape: tuple[int, ...], channel_axis: int | None) -> tuple[Sparse, int]:
    """The forward differences, a row for each pixel, axis and channel; and the pixel count."""
    index = np.arange(np.prod(shape)).reshape(shape)
    here = index[..., None] if channel_axis is None else np.moveaxis(index, channel_axis, -1)
    # At the edge a pixel is its own neighbour, and its row is left empty.
    ahead = np.stack(
        [
            here.take(np.arange(1, length + 1), axis, mode="clip")
            for axis, length in enumerate(here.shape[:-1])
        ],
        axis=-2,
    )
    pairs = np.stack(np.broadcast_arrays(here[..., None, :], ahead), axis=-1).reshape(-1, 2)
    inside = pairs[:, 0] != pairs[:, 1]
    parts = np.tile([-1.0, 1.0], inside.sum()), pairs[inside].ravel(), np.r_[0, 2 * inside.cumsum()]
    return sp.csr_array(parts, shape=(len(pairs), index.size)), index.size // here.shape[-1]


def convex_clustering(X: ArrayLike, gamma: float, *, links: Any = None, **keywords: Any) -> Result:
    """Minimise ``½‖x - X‖² + gamma Σ_{i<k} links[i, k] ‖x[i] - x[k]‖``.

    Each point has its own centre ``x[i]``. Points whose centres fuse form a cluster.

    Parameters
    ----------
    X : array_like, shape (points, d)
    gamma : float
        Nonnegative, in the units of `X`. The larger it is, the fewer the clusters.
    links : array_like or sparse matrix, shape (points, points), optional
        As in `Multifacility`. By default two points have a link of weight 1 if either is among
        the five nearest neighbours of the other.
    **keywords
        Passed on to `solve`. ``polish`` is true by default.

    Returns
    -------
    Result
        ``x`` has the shape of `X`. ``labels`` numbers the clusters from 0 in order of first
        appearance; a cluster is a set of points joined by links that vanish. ``links`` is the
        upper triangle that was used, whose rows give the order of the terms.

    Warns
    -----
    UserWarning
        If polishing fails. The labels then come from the estimate of ``active``.

    Examples
    --------
    >>> import sumnorms as sn
    >>> X = [[0, 0], [0, 1], [1, 0], [9, 9], [9, 8], [8, 9]]
    >>> sn.convex_clustering(X, 0.5).labels.tolist()
    [0, 0, 0, 1, 1, 1]
    """
    X, gamma = finite_array(X, "X"), finite_number(gamma, "gamma", nonnegative=True)
    if X.ndim != 2 or not X.size:
        raise ValueError(f"X must have shape (points, d), both positive, but has shape {X.shape}")
    count, d = X.shape
    links = _nearest_neighbours(X) if links is None else finite_matrix(links, "links")
    if links.shape != (count, count):
        raise ValueError(
            f"links must have shape {(count, count)}, a row and a column for each point, "
            f"but has shape {links.shape}"
        )
    links = Multifacility(X, sp.identity(count, format="csr"), links).links
    head, tail = np.repeat(np.arange(count), np.diff(links.indptr)), links.indices.astype(np.intp)
    # A problem needs a term, so one that is always 0 stands in where nothing is linked.
    A = Graph(head, tail, count, d).tocsr() if links.nnz else sp.csr_array((d, X.size))
    problem = SumOfNorms(
        A,
        np.zeros(A.shape[0]),
        d,
        weights=gamma * links.data if links.nnz else 0,
        squares=(sp.identity(X.size, format="csr"), X.ravel()),
    )
    result = _solve_shaped(problem, X.shape, {"polish": True, **keywords})
    if not result.get("polished", True):
        warnings.warn(
            "polishing did not succeed, so the labels come from an estimate of which links vanish",
            stacklevel=2,
        )
    result.dual, fused = result.dual[: d * links.nnz], result.active[: links.nnz]
    graph = sp.csr_matrix((np.ones(fused.sum()), (head[fused], tail[fused])), shape=links.shape)
    result.update(active=fused, labels=connected_components(graph, directed=False)[1], links=links)
    return result


def _nearest_neighbours(X: Array) -> Sparse:
    count = len(X)
    # A power of two keeps the squared distances in range, and their order as it is.
    scaled = np.ldexp(X, -np.frexp(np.abs(X).max())[1])
    found = KDTree(scaled).query(scaled, min(NEIGHBOURS + 1, count))[1].reshape(count, -1)
    # Among many copies of one point, the point itself need not come first, or at all.
    others = found != np.arange(count)[:, None]
    others &= others.cumsum(axis=1) <= NEIGHBOURS
    return sp.csr_array((np.ones(others.sum()), (others.nonzero()[0], found[others])), (count,) * 2)


def _solve_shaped(problem: SumOfNorms, shape: tuple[int, ...], keywords: dict[str, Any]) -> Result:
    """`solve`, with x in the given shape wherever the caller meets it."""
    if keywords.get("x0") is not None:
        keywords["x0"] = shaped_like(keywords["x0"], "x0", shape).ravel()
    if callable(callback := keywords.get("callback")):
        keywords["callback"] = lambda step: callback(Result(step, x=step.x.reshape(shape)))
    result = solve(problem, **keywords)
    result.x = result.x.reshape(shape)
    for side in ("lower", "upper"):
        result.marginals[side] = result.marginals[side].reshape(shape)
    return result
