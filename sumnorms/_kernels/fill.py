"""The size of a Cholesky factor, in time nearly linear in the size of the matrix.

The method is that of Gilbert, Ng and Peyton. Row ``i`` of L is a subtree of the elimination tree:
the union of the paths to ``i`` from the entries of the matrix's row. Taken in postorder, each entry
adds the part of its path that lies below its common ancestor with the entry before it.
"""

from __future__ import annotations

import numpy as np

from .._types import Indices
from .jit import kernel


@kernel
def factor_entries(indptr: Indices, indices: Indices, order: Indices) -> int:
    """The nonzeros of L for a symmetric pattern with both triangles, pivoted in this `order`."""
    n = order.size
    rank, parent, ancestor = np.empty(n, np.intp), np.empty(n, np.intp), np.empty(n, np.intp)
    for j in range(n):
        rank[order[j]], parent[j], ancestor[j] = j, n, n
    for j in range(n):
        for k in range(indptr[order[j]], indptr[order[j] + 1]):
            i = rank[indices[k]]
            while i < j:
                above, ancestor[i] = ancestor[i], j
                if above == n:
                    parent[i] = j
                i = above
    # Node n is the root of the whole forest. A parent's number exceeds those of its children.
    subtree, depth = np.zeros(n + 1, np.intp), np.zeros(n + 1, np.intp)
    for j in range(n):
        subtree[j] += 1
        subtree[parent[j]] += subtree[j]
    free, postorder = np.zeros(n + 1, np.intp), np.empty(n, np.intp)
    previous = np.empty(n, np.intp)
    for j in range(n - 1, -1, -1):
        depth[j], free[j] = depth[parent[j]] + 1, free[parent[j]]
        free[parent[j]] += subtree[j]
        postorder[free[j] + subtree[j] - 1] = j
        ancestor[j] = previous[j] = j
    total = n
    for place in range(n):
        j = postorder[place]
        for k in range(indptr[order[j]], indptr[order[j] + 1]):
            i = rank[indices[k]]
            if i > j:
                common = previous[i]
                while ancestor[common] != common:
                    ancestor[common] = ancestor[ancestor[common]]
                    common = ancestor[common]
                total += depth[j] - depth[common]
                previous[i] = j
        if parent[j] < n:
            ancestor[j] = parent[j]
    return total
