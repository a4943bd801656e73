"""Smoothed steps on a graph or a table without the (n d) × (n d) matrix.

Conjugate gradients solve Newton's equations, only as well as the next step needs. What they leave
is a dual residual, and it is cancelled before u is offered as a proof. A spanning forest of the
stiffest links and the anchors share it by their stiffness, in one exact solve. So the
dual point is balanced exactly, whatever the preconditioner, and soft terms hardly change.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._kernels import link_blocks, smoothed, smoothed_table
from ..._kernels.forest import grow
from ..._kernels.laplacian import carry
from ..._layouts.table import Table, Tile, links_before
from ..._linalg.krylov import inexact_cg
from ..._linalg.laplacian import Diagonal
from ..._linalg.operator import BlockOperator, Blocks
from ..._linalg.soft_modes import CLOSED, ClusterPreconditioner
from ..._types import Array, Indices
from .sweeps import EdgeSweeps, Linearised, Sweeps
from .table_sweeps import Estimates, TiledSweeps

# The relative error that is asked of a solve, in the energy norm, stays between these.
FINEST, ROUGHEST = 1e-11, 0.05
MOST_STEPS = 500
# An accurate solve waits for a gap of this many tolerances. With listed links it costs as much as
# several iterations, and with a table of links only a part of one.
LAST_GAP, TABLED_LAST_GAP = 30.0, 1e5
# The steps of each Newton iteration enter their running mean with this share.
RECENT = 0.5


class KrylovSweeps(Sweeps):
    """The solving and the balancing. `others` are the operators that add only to the diagonal.

    `affordable` is the number of steps an iteration that would cost as much as a factorisation.
    """

    balances = True
    estimates: Estimates
    precondition: Callable[[Array], Array]

    def _prepare(self, table: Table, others: Sequence[BlockOperator], affordable: float) -> None:
        self.table, self.graph, self.affordable = table, table.edges.graph, affordable
        self.diagonal_of = Diagonal(others, self.graph.size)
        self.steps, self.mean_steps = 0, 0.0
        self.count, self.last_gap = (
            table.count,
            LAST_GAP if table.packed is None else TABLED_LAST_GAP,
        )
        self.is_link = ~self.graph.anchors
        self.links = self.graph.head[self.is_link], self.graph.tail[self.is_link]

    def _begin(self, x: Array, mu: float, others: Sequence[Blocks]) -> None:
        self.x, self.mu = x, mu
        self.mean_steps += RECENT * (self.steps - self.mean_steps)
        self.steps, self.leftover, self.diagonal = 0, None, self.diagonal_of(others)

    @abstractmethod
    def multiply(self, v: Array) -> Array:
        """The Newton matrix times `v`."""

    @abstractmethod
    def _stiffness(self) -> tuple[Array, Array, Indices, Array]:
        """That of each listed edge, and of each facility's tabled anchors together; and for each
        facility but the last, the place and the stiffness of its stiffest tabled link."""

    @property
    def too_slow(self) -> bool:
        return self.mean_steps > self.affordable

    def solve(self, rhs: Array, rtol: float, energy: float) -> Array:
        dx, self.leftover, self.error, steps = inexact_cg(
            self.multiply, self.precondition, rhs, energy, (FINEST, ROUGHEST), MOST_STEPS
        )
        self.steps += steps
        return dx

    def dual(self, factor: float) -> Array:
        if self.leftover is not None:
            self._balance(-self.leftover)
            self.leftover = None
        return self.estimates.dual(factor)

    def _balance(self, residual: Array) -> None:
        """Change u so as to cancel the dual `residual`."""
        table, graph, estimates = self.table, self.graph, self.estimates
        n, d, rows = graph.count, graph.d, np.flatnonzero(self.is_link)
        listed, ground, places, tabled = self._stiffness()
        ground = ground + np.bincount(graph.head, listed * graph.anchors, n)
        head, tail, stiffness = *self.links, listed[rows]
        if places.size:
            head = np.arange(n - 1)
            tail, stiffness = places - links_before(head, n) + head + 1, tabled
        # A square or a bound grounds a variable too. Its own multiplier takes up its share.
        held = ground[:, None] + (
            np.zeros(d) if self.diagonal is None else self.diagonal.reshape(n, d)
        )
        used = np.flatnonzero(stiffness > 0)
        used = used[np.argsort(-stiffness[used])]
        forest = grow(head[used], tail[used], n)[0]
        used = used[forest[:, 2]]
        z, forces = carry(forest, stiffness[used], held, residual.reshape(n, d))
        on_edges = estimates.of_edges.reshape(-1, d)
        if table.packed is None:
            on_edges[rows[used]] += forces / table.edges.weights[rows[used], None]
        else:
            estimates.of_links.reshape(-1, d)[places[used]] += (
                forces / table.packed[places[used], None]
            )
        if rows.size < listed.size:
            on_edges += z[graph.head] * (listed * graph.anchors / table.edges.weights)[:, None]
        estimates.shift_anchors(self.x, self.mu, z.ravel())


class NarrowSweeps(TiledSweeps, KrylovSweeps):
    """In a few dimensions the blocks H are stored, and the anchors' are summed once an iteration.

    Listed links have a `ClusterPreconditioner`. A table of links is nearly dominated by its
    diagonal blocks, except where facilities cluster. So block Jacobi with a correction for each
    cluster takes a few steps, and needs no factorisation.
    """

    def __init__(self, table: Table, others: Sequence[BlockOperator], affordable: float) -> None:
        super().__init__(table, table.tiles, EdgeSweeps(table.edges))
        self._prepare(table, others, affordable)
        n, d = self.graph.count, self.graph.d
        self.nodes, self.bands = self.listed.nodes, [tile for tile in table.tiles if tile.linked]
        self.values = np.empty(self.links[0].size * d * d)
        self.slots = np.arange(self.values.size)
        if not self.bands:
            self.clustered = ClusterPreconditioner(*self.links, n, d)
            self.precondition = self.clustered.solve
            return
        planes = d * (d + 1) // 2
        self.blocks, self.partners = np.empty((planes, n * (n - 1) // 2)), np.zeros(n, np.intp)
        self.sums = {
            tile.rows.start: np.empty((2 * d + planes, n - tile.rows.start)) for tile in self.bands
        }
        self.members, self.spans = np.empty(n, np.intp), np.empty((n, 2), np.intp)

    def _linearise_links(self, tile: Tile, u: Array, x: Array, mu: float) -> smoothed.Sums:
        sums, partners = self.sums[tile.rows.start], self.partners[tile.rows]
        return smoothed_table.linearise_links(
            self.dims,
            *tile.ends(self.points, x),
            u,
            mu,
            sums,
            self.blocks,
            tile.entries.start,
            partners,
        )

    def linearise(self, x: Array, mu: float, others: Sequence[Blocks]) -> Linearised:
        def sweep(job: tuple[Tile | None, Array]) -> smoothed.Sums:
            tile, u = job
            if tile is None:
                return self.listed.scatter(x, mu, self.values, self.slots)
            return (self._linearise_links if tile.linked else self._linearise_anchors)(
                tile, u, x, mu
            )

        self._begin(x, mu, others)
        nodes, d = self.nodes, self.graph.d
        nodes.fill(0.0)
        if self.values.size:
            self.values.fill(0.0)
        sums = self.table.map(sweep, self.jobs)
        self._add_anchors()
        for tile in self.bands:
            smoothed_table.add_link_sums(self.sums[tile.rows.start], nodes)
        if self.diagonal is not None:
            np.einsum("iaa->ia", nodes[:, 2:])[:] += self.diagonal.reshape(-1, d)
        if not self.bands:
            closed = CLOSED * mu * self.listed.scales[0] > self.table.edges.weights
            self.clustered.factor(nodes, self.values, closed[self.is_link], self.diagonal)
        else:
            count = link_blocks.find_clusters(
                self.blocks, self.partners, nodes, self.members, self.spans
            )
            clusters = self.members, self.spans[:count], np.empty((len(nodes) + count, d, d))
            link_blocks.invert_blocks(self.blocks, nodes, *clusters)
            self.precondition = partial(link_blocks.precondition, self.dims, *clusters)
        return Linearised(
            nodes[:, 0].flatten(), nodes[:, 1].flatten(), *map(sum, zip(*sums, strict=True))
        )

    def _stiffness(self) -> tuple[Array, Array, Indices, Array]:
        n, places, linked = self.graph.count, np.empty(0, np.intp), np.empty(0)
        tabled = np.zeros(n)
        for tile, (_, ground) in zip(self.estimates.tiles, self.room.values(), strict=False):
            tabled[tile.rows] += ground
        if self.bands:
            places = links_before(np.arange(n - 1), n) + self.partners[:-1] - 1
            linked = self.blocks[:, places].max(axis=0)
        return self.listed.scales[0], tabled, places, linked

    def multiply(self, v: Array) -> Array:
        dims, out = self.dims, np.zeros(v.size)
        if len(self.bands) == 1:
            link_blocks.multiply_table(dims, self.blocks, 0, len(self.nodes), self.nodes, v, out)
            return out
        link_blocks.multiply_nodes(dims, self.nodes, v, out)
        if not self.bands:
            link_blocks.multiply_listed(dims, *self.links, self.values, v, out)
        else:

            def band(tile: Tile) -> Array:
                own, rows = v[tile.points], tile.rows.stop - tile.rows.start
                link_blocks.multiply_table(
                    dims,
                    self.blocks,
                    tile.entries.start,
                    rows,
                    self.nodes[:0],
                    own,
                    part := np.zeros(own.size),
                )
                return part

            for tile, part in zip(self.bands, self.table.map(band, self.bands), strict=True):
                out[tile.points] += part
        return out
