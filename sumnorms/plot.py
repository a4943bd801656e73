"""Pictures of problems and results.

Each function draws on the `matplotlib.axes.Axes` that it is given, or on a new figure, and returns
those axes. Matplotlib is imported on first use.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._checks import finite_array, shaped_like
from ._problems.multifacility import Multifacility
from ._result import Result
from ._types import EPS, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._problems.heron import Heron

__all__ = ["convergence", "facilities", "heron"]

FIXED, PLACED, FLOW, LINK, REGION = "#1f77b4", "#d62728", "#8c8c8c", "#ff7f0e", "#2ca02c"
# More lines than this hide each other, and more names than this cannot be read.
MOST_LINES, MOST_NAMES = 20_000, 60
# A set's outline is the projection of a ring of this many points, this many scenes away.
RING_POINTS, RING_RADIUS = 360, 1e4


def _matplotlib(module: str) -> Any:
    try:
        return importlib.import_module(f"matplotlib.{module}")
    except ImportError as error:
        raise ImportError("pictures need Matplotlib: pip install 'sumnorms[plot]'") from error


def _axes(ax: Axes | None) -> Axes:
    return _matplotlib("pyplot").subplots(layout="constrained")[1] if ax is None else ax


def _position(result: Result | ArrayLike, shape: tuple[int, ...]) -> Array:
    return shaped_like(result.x if isinstance(result, Result) else result, "result.x", shape)


def _in_plane(x: Array) -> Array:
    return x[:, :2] if x.shape[1] > 1 else np.column_stack([x, np.zeros(len(x))])


def _finish_map(ax: Axes) -> Axes:
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize="small")
    return ax


def facilities(
    problem: Multifacility,
    result: Result | ArrayLike | None = None,
    *,
    names: Iterable[str] | None = None,
    point_names: Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the existing facilities and, given a result, the new ones and the flows.

    A line's width and an existing facility's size grow with the weight. Of very many flows, the
    heaviest 20,000 are drawn. Above two dimensions, the first two are shown.

    Parameters
    ----------
    problem : Multifacility or Weber
    result : Result or array_like, optional
        Or just its ``x``.
    names, point_names : sequence of str, optional
        Labels for the new and for the existing facilities. Above 60 of a kind, none is shown.
    ax : matplotlib.axes.Axes, optional
    """
    if not isinstance(problem, Multifacility):
        if not hasattr(problem, "points"):
            raise TypeError(
                f"problem must be a Multifacility or Weber, not {type(problem).__name__}"
            )
        problem = Multifacility(problem.points, np.reshape(problem.weights, (1, -1)))
    points, shape = _in_plane(problem.points), (problem.weights.shape[0], problem.points.shape[1])
    x = None if result is None else _in_plane(_position(result, shape))
    labels = _labels(points, point_names, "point_names")
    labels += [] if x is None else _labels(x, names, "names")
    ax, anchors, links = _axes(ax), sp.coo_array(problem.weights), problem.links.tocoo()
    heaviest = max(anchors.data.max(initial=0), links.data.max(initial=0)) or 1.0
    load = np.bincount(anchors.col, anchors.data / heaviest, len(points))
    area = np.clip(3000 / len(points), 1, 80) * (0.2 + 0.8 * load / (load.max() or 1))
    ax.scatter(
        points[:, 0], points[:, 1], s=area, c=FIXED, linewidths=0, label="existing", zorder=3
    )
    if x is not None:
        for flows, ends, colour, label in (
            (anchors, points, FLOW, "flow"),
            (links, x, LINK, "link"),
        ):
            kept = np.argsort(flows.data, kind="stable")[-MOST_LINES:]
            segments = np.stack([x[flows.row[kept]], ends[flows.col[kept]]], axis=1)
            _lines(ax, segments, flows.data[kept] / heaviest, colour, label)
        # Hollow, so that an existing facility at the same place shows through.
        ring = {"s": np.clip(3000 / len(x), 6, 130), "linewidths": 1.8 if len(x) < 100 else 0.7}
        ax.scatter(*x.T, facecolors="none", edgecolors=PLACED, label="new", zorder=4, **ring)
    _annotate(ax, labels)
    return _finish_map(ax)


def _lines(ax: Axes, segments: Array, shares: Array, colour: str, label: str) -> None:
    if len(segments):
        # The more lines there are, the fainter each is, so that their density shows.
        ink = float(np.clip(6 / np.sqrt(len(segments)), 0.04, 0.9))
        widths = (0.4 + 2.6 * shares) * np.sqrt(ink)
        collection = _matplotlib("collections").LineCollection(
            segments, linewidths=widths, colors=colour, alpha=ink, zorder=2
        )
        ax.add_collection(collection)
        ax.plot([], [], color=colour, label=label)  # the legend would show the faintest line


def _labels(x: Array, names: Iterable[str] | None, argument: str) -> list[tuple[Array, str]]:
    if names is None:
        return []
    texts = list(map(str, names))
    if len(texts) != len(x):
        raise ValueError(f"{argument} must have {len(x)} names, but has {len(texts)}")
    return list(zip(x, texts, strict=True)) if len(x) <= MOST_NAMES else []


def _annotate(ax: Axes, labels: list[tuple[Array, str]]) -> None:
    """Write the names; facilities at one place share a label."""
    shared: dict[tuple[float, float], list[str]] = {}
    for place, name in labels:
        shared.setdefault((place[0], place[1]), []).append(name)
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "zorder": 5}
    for spot, names in shared.items():
        ax.annotate("\n".join(names), spot, (6, 6), parse_math=False, **style)
    if labels:
        ax.margins(0.12)


def heron(
    problem: Heron,
    result: Result | ArrayLike | None = None,
    *,
    path: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sets and the region of a problem in the plane, the answer, and the way to it.

    Dashed lines join the answer to the nearest point of each set. Any set can be drawn, since only
    its ``project`` is used.

    Parameters
    ----------
    problem : Heron
    result : Result or array_like, optional
        Or just its ``x``.
    path : array_like, shape (iterations, 2), optional
        Points to join in order, such as those that a ``callback`` collected.
    ax : matplotlib.axes.Axes, optional
    """
    if not hasattr(problem, "sets"):
        raise TypeError(f"problem must be a Heron, not {type(problem).__name__}")
    sets = list(problem.sets)
    shapes = sets if problem.region is None else [*sets, problem.region]
    try:
        x = np.zeros(2) if result is None else _position(result, (2,))
        problem.objective(x)
    except ValueError as error:
        raise ValueError(f"only a problem in the plane can be drawn: {error}") from None
    trail = finite_array([] if path is None else path, "path")
    if trail.size and trail.shape[1:] != (2,):
        raise ValueError(f"path must have shape (iterations, 2), but has shape {trail.shape}")
    nearest, trail = np.array([_project(shape, x) for shape in shapes]), trail.reshape(-1, 2)
    scene = np.vstack([nearest, trail, *([] if result is None else [x])])
    ax = _axes(ax)
    ax.update_datalim(scene)
    for number, shape in enumerate(shapes):
        colour, label = (FIXED, "sets" * (not number)) if number < len(sets) else (REGION, "region")
        _draw_set(ax, shape, scene, colour, label)
    if trail.size:
        ax.plot(*trail.T, ".-", color=LINK, linewidth=1, label="path", zorder=3)
    if result is not None:
        for point in nearest[: len(sets)]:
            ax.plot(*np.column_stack([x, point]), "--", color=FLOW, linewidth=1, zorder=2)
        ax.plot(*x, "*", color=PLACED, markersize=13, label="answer", zorder=4)
    return _finish_map(ax)


def _project(shape: Any, x: Array) -> Array:
    return np.array(shape.project(x.copy()), dtype=np.float64)


def _draw_set(ax: Axes, shape: Any, scene: Array, colour: str, label: str) -> None:
    """A convex set's outline is where the points of a far ring land when projected on it."""
    centre = scene.mean(axis=0)
    size = np.ptp(scene, axis=0).max() or np.abs(centre).max() or 1.0
    angles = np.linspace(0, 2 * np.pi, RING_POINTS, endpoint=False)
    ring = centre + RING_RADIUS * size * np.column_stack([np.cos(angles), np.sin(angles)])
    outline = np.array([_project(shape, point) for point in ring])
    extent = np.ptp(outline, axis=0).max()
    if not extent:
        ax.plot(*outline[0], "o", color=colour, label=label, zorder=3)
        return
    patch = _matplotlib("patches").Polygon(
        outline, facecolor=(colour, 0.25), edgecolor=colour, linewidth=1.3, label=label
    )
    if extent < RING_RADIUS * size / 2:
        ax.add_patch(patch)
    else:
        # The set has no end, so it must not widen the view; but its edge should not be the frame.
        ax.add_artist(patch)
        patch.set_in_layout(False)
        ax.fill([], [], facecolor=patch.get_facecolor(), edgecolor=colour, label=label)
        patch.set_label("")
        ax.margins(0.2)


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    *,
    against: str = "iteration",
    ax: Axes | None = None,
) -> Axes:
    """Draw how the relative gap fell, on a logarithmic scale, with a line for each result.

    Where a method has no gap of its own, a dashed line shows how far its objective is, relatively,
    above the best final objective among `results`. Values below rounding error are drawn at it.

    Parameters
    ----------
    results : Result, or a list or dict of them
        The lines are named by a dict's keys, or else by the methods.
    against : {"iteration", "seconds"}
    ax : matplotlib.axes.Axes, optional
    """
    if against not in ("iteration", "seconds"):
        raise ValueError(f"against must be 'iteration' or 'seconds', not {against!r}")
    results = [results] if isinstance(results, Result) else results
    named = list(results.items()) if isinstance(results, Mapping) else [("", r) for r in results]
    if not named or not all(
        isinstance(r, Result) and "history" in r and not np.ndim(r.fun) for _, r in named
    ):
        raise ValueError("results must be one or more results that each have a history")
    ax, best = _axes(ax), min(result.fun for _, result in named)
    for name, result in named:
        history, label, style = result.history, str(name) or result.method, "-"
        gaps = history["gap"]
        # The last gap may be known only because the finished solve was examined.
        if gaps.size > 1 and not np.isfinite(gaps[:-1]).any():
            gaps, style = (history["fun"] - best) / (abs(best) or 1), "--"
            label += " (excess over the best)"
        steps = history["seconds"] if against == "seconds" else np.arange(1, gaps.size + 1)
        gaps = np.where(np.isfinite(gaps), np.maximum(gaps, EPS), np.nan)
        ax.plot(steps, gaps, style, marker="." if gaps.size <= 100 else "", label=label)
    ax.set(yscale="log", xlabel=against, ylabel="relative gap")
    lengths = [np.max(line.get_xdata()) for line in ax.lines if np.size(line.get_xdata())]
    # On a linear axis, a slow method would squeeze a fast one into the margin.
    if lengths and max(lengths) > 20 * min(lengths):
        ax.set_xscale("log")
    elif against == "iteration":
        ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax
