"""A table of weights whose chunks, and their part of the dual point, stay on Dask's workers.

Only x goes out and only sums for each facility come back. The links, and the normal equations,
are the client's. Sums are added in the order of the chunks, whichever workers made them.
"""

from __future__ import annotations

import copy
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._lazy import Task
from .._linalg.direct import DirectSystem
from .._linalg.operator import Blocks
from .._linalg.system import NormalSystem
from .._types import Array
from . import chunk
from .graph import Graph
from .sweeps import Advanced, EdgeSweeps, Linearised, Sweeps
from .table import Table
from .terms import Measure, Nearness, Terms

LOCAL_ONLY = "the iterative linear solver does not take Dask arrays; call .compute() on them first"


def _tasks(
    function: Callable[..., Any], columns: Sequence[Sequence[Any]], *arguments: Any
) -> list[Any]:
    task = dask.delayed(Task(function, *arguments), traverse=False)
    return [task(*row) for row in zip(*columns, strict=True)]


def _compute(tasks: Sequence[Any]) -> list[Any]:
    return list(dask.compute(*tasks, optimize_graph=False))


class RemoteDual:
    """``factor w u`` for each chunk, and y for the links. It scales as an array would."""

    def __init__(self, u: Sequence[Any], links: Array, factor: float = 1.0) -> None:
        self.u, self.links, self.factor = u, links, factor

    def __imul__(self, factor: float) -> RemoteDual:
        self.factor *= factor
        self.links *= factor
        return self

    def fill(self, value: float) -> None:
        """Make it 0."""
        self.u, self.links = [None] * len(self.u), np.full_like(self.links, value)


class RemoteTable(Table):
    """`points` holds only the corners of the points' box, which is all that the client needs."""

    remote = True

    def __init__(
        self, weights: Any, points: Any, corners: Array, length: float, links: Terms
    ) -> None:
        assert isinstance(links.operator, Graph)
        self.operator, self.links, self.points = links.operator, links, corners / length
        d, new = self.operator.d, self.operator.count
        self.units = chunk.Units(length, np.zeros(d))
        weights = da.asarray(weights).rechunk(
            tuple(tuple(filter(None, sizes)) for sizes in weights.chunks)
        )
        blocks, tops = weights.to_delayed(), np.cumsum([0, *weights.chunks[0]]).tolist()
        columns = da.asarray(points).rechunk((weights.chunks[1], -1)).to_delayed().ravel()
        self.grid = blocks.shape
        self.rows = [slice(*ends) for ends in itertools.pairwise(tops) for _ in columns]
        made = [
            dask.delayed(
                Task(chunk.Chunk.of, slice(rows.start * d, rows.stop * d)), traverse=False
            )(block, column)
            for rows, block, column in zip(self.rows, blocks.ravel(), itertools.cycle(columns))
        ]
        self.chunks = dask.persist(*made, optimize_graph=False)
        parts = _compute(_tasks(chunk.survey, [self.chunks], self.units))
        sums = np.zeros(new)
        for rows, part in zip(self.rows, parts, strict=True):
            sums[rows] += part[0]
        self.counts, self.moment = [part[1] for part in parts], sum(part[2] for part in parts)
        self.offsets = [0, int(sum(counts.sum() for counts in self.counts))]
        self.holds, self.total_weight = np.repeat(sums, d), float(sums.sum()) + links.total_weight

    def sums(self, x: Array, mu: float) -> tuple[float, float]:
        merit, fun = np.sum(_compute(_tasks(chunk.merit, [self.chunks], self.units, x, mu)), axis=0)
        return float(merit), float(fun)

    def no_dual(self) -> Any:
        return RemoteDual([None] * len(self.chunks), self.links.no_dual())

    def measure(self, x: Array, y: Any, near: Nearness) -> Measure:
        fun, pairing, largest, net, linked = self.links.measure(x, y.links, near)
        arguments = ([self.chunks, y.u], self.units, x, y.factor, near)
        for rows, (sums, force) in zip(
            self.rows, _compute(_tasks(chunk.measure, *arguments)), strict=True
        ):
            net.reshape(-1, self.operator.d)[rows] += force
            for part in sums:
                fun, pairing, largest = fun + part[0], pairing + part[1], max(largest, part[2])
        active: Any = lambda: self._join(_tasks(chunk.active, *arguments), linked, 1)  # noqa: E731
        return Measure(fun, pairing, largest, net, active)

    def export(self, y: Any, active: Any) -> tuple[Any, Any]:
        """The results of `measure` as lazy arrays."""
        parts = _tasks(chunk.dual, [self.chunks, y.u], y.factor)
        return self._join(parts, y.links, self.operator.d), active()

    def _join(self, parts: Sequence[Any], links: np.ndarray, width: int) -> Any:
        """The chunks list their own terms row by row; the table's rows run across chunks."""
        pieces, across = [], self.grid[1]
        for band in range(0, len(parts), across):
            arrays = [
                da.from_delayed(parts[k], (int(self.counts[k].sum()) * width,), links.dtype)
                for k in range(band, band + across)
            ]
            if across == 1:
                pieces += arrays
                continue
            ends = [np.cumsum([0, *counts]) * width for counts in self.counts[band : band + across]]
            for row in range(len(ends[0]) - 1):
                pieces += [
                    array[end[row] : end[row + 1]] for array, end in zip(arrays, ends, strict=True)
                ]
        return da.concatenate([*pieces, da.from_array(links, chunks=-1)])

    def shifted(self, origin: Array) -> RemoteTable:
        moved, centre = copy.copy(self), origin[: self.operator.d]
        moved.points, moved.units = self.points - centre, self.units._replace(origin=centre)
        return moved

    def expanded(self) -> Terms:
        raise ValueError(LOCAL_ONLY)

    def own_sweeps(self, system: NormalSystem) -> Sweeps:
        """See `sweeps.sweeps_for`."""
        assert isinstance(system, DirectSystem)  # any other has asked for `expanded`
        return RemoteSweeps(self, system)


class RemoteSweeps(Sweeps):
    """One round trip an iteration, unless the step is shortened."""

    def __init__(self, table: RemoteTable, system: DirectSystem) -> None:
        self.table, self.links = table, EdgeSweeps(table.links, system)
        self.u: Sequence[Any] = [None] * len(table.chunks)
        self.foreseen: tuple[Array, float, list[tuple[Array, Array]]] | None = None

    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        table = self.table
        if self.foreseen and self.foreseen[1] == mu and np.array_equal(self.foreseen[0], x):
            parts = self.foreseen[2]
        else:
            parts = _compute(_tasks(chunk.linearise, [table.chunks, self.u], table.units, x, mu))
        links = self.links.sweep(x, mu)
        for rows, (nodes, _) in zip(table.rows, parts, strict=True):
            self.links.nodes[rows] += nodes
        return self.links.complete([links, *(sums.tolist() for _, sums in parts)], others)

    def advance(self, x: Array, dx: Array, mu: float, fall: float) -> Advanced:
        table = self.table
        pairs = _tasks(chunk.advance, [table.chunks, self.u], table.units, x, dx, mu, fall)
        halves = [dask.delayed(operator.getitem)(pair, side) for side in (0, 1) for pair in pairs]
        kept = dask.persist(*halves, optimize_graph=False)
        links = self.links.advance(x, dx, mu, fall)
        self.u, answers = kept[: len(pairs)], _compute(kept[len(pairs) :])
        self.foreseen = x + dx, mu * (1 - fall), [ahead for _, ahead in answers]
        return Advanced.total([*(sums for tiles, _ in answers for sums in tiles), links])

    def merit(self, x: Array, mu: float) -> tuple[float, float]:
        anchors, links = self.table.sums(x, mu), self.links.merit(x, mu)
        return anchors[0] + links[0], anchors[1] + links[1]

    def dual(self, factor: float) -> Any:
        return RemoteDual(self.u, self.links.dual(factor), factor)
