"""The smoothed method's passes over all terms, fused for each layout. They own the estimates u."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels import smoothed
from .._kernels.table import gather_dual
from .._linalg.direct import DirectSystem
from .._linalg.operator import Blocks
from .._linalg.system import NormalSystem
from .._types import Array
from .graph import Graph
from .table import Table, Tile
from .terms import Terms


class Linearised(NamedTuple):
    """Sums at x."""

    gradient: Array
    merit: float
    """``Σ w ω``."""
    inner: float
    """``Σ w ‖r‖² / ω``."""


class Advanced(NamedTuple):
    """Sums for the full step."""

    merit: float
    fun: float
    pairing: float
    """``Σ w u⁺·r``, before the step."""
    slope: float
    """``Σ w u⁺·(A dx)``."""
    largest: float
    """The largest ``‖u⁺‖²``."""


class Sweeps(ABC):
    """See `_kernels.smoothed`."""

    @abstractmethod
    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        """Form the blocks H, and factor the system with those of its other operators."""

    @abstractmethod
    def advance(self, x: Array, dx: Array, mu: float) -> Advanced:
        """Replace u by u⁺, for the x and μ of the last `linearise`."""

    @abstractmethod
    def merit(self, x: Array, mu: float) -> tuple[float, float]:
        """``Σ w ω`` and ``Σ w ‖r‖``."""

    @abstractmethod
    def dual(self) -> Array:
        """``w u``, as a new array."""


class _ListedSweeps(Sweeps):
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.u = np.zeros(terms.b.size)

    def merit(self, x: Array, mu: float) -> tuple[float, float]:
        norms, weights = self.terms.norms(self.terms.residual(x)), self.terms.weights
        return float(weights @ np.sqrt(norms * norms + mu * mu)), float(weights @ norms)

    def dual(self) -> Array:
        return self.terms.spread(self.terms.weights) * self.u


class BlockSweeps(_ListedSweeps):
    """Any operator, and any system."""

    def __init__(self, terms: Terms, system: NormalSystem) -> None:
        super().__init__(terms)
        self.system = system
        self.blocks = Blocks(*np.empty((3, terms.b.size)))

    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        terms = self.terms
        self.r = terms.residual(x)
        sums = smoothed.linearise_blocks(
            terms.starts, terms.weights, self.r, self.u, mu, *self.blocks
        )
        self.system.factor([self.blocks, *others])
        return Linearised(terms.operator.adjoint(self.blocks.right), *sums)

    def advance(self, x: Array, dx: Array, mu: float) -> Advanced:
        terms, step = self.terms, self.terms.operator.apply(dx)
        return Advanced(
            *smoothed.advance_blocks(terms.starts, terms.weights, self.r, step, self.u, mu)
        )


class EdgeSweeps(_ListedSweeps):
    """A graph, assembled as it is swept."""

    def __init__(self, terms: Terms, system: DirectSystem) -> None:
        super().__init__(terms)
        assert isinstance(terms.operator, Graph)
        self.system, self.graph = system, terms.operator
        self.edges = (self.graph.dims, self.graph.head, self.graph.tail, terms.weights, terms.b)

    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        nodes = np.zeros(x.size * self.graph.d)
        return self.complete(x, mu, others, Linearised(np.zeros(x.size), 0.0, 0.0), nodes)

    def complete(
        self, x: Array, mu: float, others: Sequence[Blocks], begun: Linearised, nodes: Array
    ) -> Linearised:
        """`linearise`, on top of the sums and the node blocks of other terms."""
        graph, (values, slots) = self.graph, self.system.begin()
        self.places = graph.grounded(x)
        merit, inner = smoothed.linearise_edges(
            *self.edges,
            self.places,
            self.u,
            mu,
            begun.gradient,
            nodes,
            values,
            slots[graph.node_entries :],
        )
        graph.add_nodes(nodes, values, slots)
        self.system.finish(others)
        return Linearised(begun.gradient, begun.merit + merit, begun.inner + inner)

    def advance(self, x: Array, dx: Array, mu: float) -> Advanced:
        moves = self.graph.grounded(dx)
        return Advanced(*smoothed.advance_edges(*self.edges, self.places, moves, self.u, mu))


class TableSweeps(Sweeps):
    """A dense table, tile by tile, and its links."""

    def __init__(self, table: Table, system: DirectSystem) -> None:
        self.table, self.links = table, EdgeSweeps(table.links, system)
        self.d, self.dims, self.points = table.operator.d, table.operator.dims, table.points.ravel()
        self.u = [
            np.zeros((len(tile.weights), tile.weights.shape[1] * self.d)) for tile in table.tiles
        ]

    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        d = self.d

        def sweep(tile: Tile) -> tuple[Array, Array, float, float]:
            gradient, nodes = np.empty((len(tile.weights), d)), np.empty((len(tile.weights), d, d))
            return gradient, nodes, *smoothed.linearise_table(
                self.dims, tile.weights, self.points[tile.points], x[tile.x],
                self.u[tile.number], mu, gradient, nodes,
            )  # fmt: skip

        gradient, nodes = np.zeros((x.size // d, d)), np.zeros((x.size // d, d, d))
        merit = inner = 0.0
        for tile, part in zip(self.table.tiles, self.table.map(sweep), strict=True):
            gradient[tile.rows] += part[0]
            nodes[tile.rows] += part[1]
            merit, inner = merit + part[2], inner + part[3]
        begun = Linearised(gradient.ravel(), merit, inner)
        return self.links.complete(x, mu, others, begun, nodes.ravel())

    def advance(self, x: Array, dx: Array, mu: float) -> Advanced:
        def sweep(tile: Tile) -> smoothed.Advance:
            return smoothed.advance_table(
                self.dims, tile.weights, self.points[tile.points], x[tile.x], dx[tile.x],
                self.u[tile.number], mu,
            )  # fmt: skip

        merit, fun, pairing, slope, largest = zip(
            *self.table.map(sweep), self.links.advance(x, dx, mu), strict=True
        )
        return Advanced(sum(merit), sum(fun), sum(pairing), sum(slope), max(largest))

    def merit(self, x: Array, mu: float) -> tuple[float, float]:
        anchors, links = self.table.sums(x, mu), self.links.merit(x, mu)
        return anchors[0] + links[0], anchors[1] + links[1]

    def dual(self) -> Array:
        y, offsets, d = np.empty(self.table.count * self.d), self.table.offsets, self.d

        def gather(tile: Tile) -> None:
            part = y[offsets[tile.number] * d : offsets[tile.number + 1] * d]
            gather_dual(self.dims, tile.weights, self.u[tile.number], part)

        self.table.map(gather)
        y[offsets[-1] * d :] = self.links.dual()
        return y


def sweeps_for(terms: Terms | Table, system: NormalSystem) -> Sweeps:
    """The fastest sweeps that `terms` and `system` allow, with u = 0."""
    if not isinstance(system, DirectSystem):
        return BlockSweeps(terms.expanded(), system)
    if isinstance(terms, Table):
        return TableSweeps(terms, system)
    return (
        EdgeSweeps(terms, system)
        if isinstance(terms.operator, Graph)
        else BlockSweeps(terms, system)
    )
