"""The elimination tree of a symmetric pattern, and the number of entries in each column of its Cholesky factor.

The parent of a pivot is the first later pivot in its column of the factor. Both results take nearly linear time in
the entries of the matrix, however much fill there is. The tree is found by the method of Liu (1986), and the counts by
that of Gilbert, Ng and Peyton (1994).

Here a vertex is known by its step in the order.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from schurad.native.kernels import Ints, State, kernel, run, view, zeros

if TYPE_CHECKING:
    from scipy.sparse import csc_array

ROOT = -1  # the parent of a root


class EliminationTree(State):
    """The tree of a symmetric `pattern` whose vertices are eliminated in this `order`."""

    size: int
    starts: Ints  # the pattern, in compressed columns
    indices: Ints
    order: Ints  # the column of each step
    step: Ints  # the step of each column
    parent: Ints
    ancestor: Ints  # a forest of disjoint sets, whose paths are shortened as they are followed
    postorder: Ints  # the vertices, so that each subtree is one run that ends with its root
    first: Ints  # for each vertex, the place in `postorder` at which its subtree begins
    latest_first: Ints  # for each row, the greatest `first` of its leaves so far
    latest_leaf: Ints  # for each row, the last of those leaves
    counts: Ints

    def __init__(self, pattern: csc_array, order: np.ndarray) -> None:
        super().__init__()
        self.size, self._work = len(order), 2 * len(order) + pattern.nnz
        self.starts, self.indices = (np.array(part, np.int32).data for part in (pattern.indptr, pattern.indices))
        self.order = np.array(order, np.int32).data
        self.step, self.parent, self.ancestor, self.postorder, self.first = (zeros(self.size) for _ in range(5))
        view(self.step)[order] = np.arange(self.size)
        run(_find_tree, self, work=self._work)

    @property
    def parents(self) -> np.ndarray:
        return view(self.parent)

    def column_counts(self) -> np.ndarray:
        """Return the number of entries below the diagonal in each column of the factor."""
        self.latest_first, self.latest_leaf = (np.full(self.size, -1, np.int32).data for _ in range(2))
        self.counts, view(self.ancestor)[:] = zeros(self.size), np.arange(self.size)
        run(_count_columns, self, work=self._work)
        return view(self.counts).astype(np.int64) - 1

    def height(self, pivots: int) -> int:
        """Return the most vertices on a path from a leaf upwards, counting only the first `pivots` steps."""
        return run(_height, self, zeros(self.size), pivots, work=self.size)

    def pieces(self, least_sizes: np.ndarray) -> np.ndarray:
        """Cut the tree into connected pieces, and return the top vertex of each vertex's piece.

        From the leaves up, a piece ends at the first vertex v at which it has `least_sizes[v]` vertices.
        """
        tops = np.zeros(self.size, np.int32)
        run(_cut, self, least_sizes.astype(np.int32), tops, work=self.size)
        return tops


@kernel
def _find_tree(tree: EliminationTree) -> int:
    for k in range(tree.size):
        tree.parent[k] = tree.ancestor[k] = ROOT
        for at in range(tree.starts[tree.order[k]], tree.starts[tree.order[k] + 1]):
            i = tree.step[tree.indices[at]]
            while ROOT < i < k:  # climb from an earlier neighbour to the root of its tree, which becomes a child of k
                above, tree.ancestor[i] = tree.ancestor[i], k
                if above == ROOT:
                    tree.parent[i] = k
                i = above
    # Give each subtree a run of places. `ancestor` holds first a subtree's size, and then the end of its free places.
    for k in range(tree.size):
        tree.ancestor[k] = 1
    for k in range(tree.size):
        if tree.parent[k] != ROOT:
            tree.ancestor[tree.parent[k]] += tree.ancestor[k]
    free = tree.size
    for k in range(tree.size - 1, -1, -1):
        if tree.parent[k] == ROOT:
            end, free = free, free - tree.ancestor[k]
        else:
            end = tree.ancestor[tree.parent[k]]
            tree.ancestor[tree.parent[k]] -= tree.ancestor[k]
        tree.first[k], tree.ancestor[k], tree.postorder[end - 1] = end - tree.ancestor[k], end - 1, k
    return 0


@kernel
def _count_columns(tree: EliminationTree) -> int:
    """Row i of the factor is a subtree with the root i, and a column's count is the number of these that hold it.

    Each such subtree adds 1 at its leaves, and takes 1 away above its root and where two consecutive leaves meet. The
    sum of these changes over all vertices below j is then 1 if it holds j, and 0 if not.
    """
    for place in range(tree.size):
        j = tree.postorder[place]
        tree.counts[j] += tree.first[j] == place  # a row with no entry left of its diagonal is its own leaf
        for at in range(tree.starts[tree.order[j]], tree.starts[tree.order[j] + 1]):
            i = tree.step[tree.indices[at]]
            if i > j and tree.first[j] > tree.latest_first[i]:  # no earlier entry of row i lies below j
                tree.counts[j] += 1
                meeting = tree.latest_leaf[i]
                if meeting >= 0:
                    while tree.ancestor[meeting] != meeting:
                        tree.ancestor[meeting] = tree.ancestor[tree.ancestor[meeting]]
                        meeting = tree.ancestor[meeting]
                    tree.counts[meeting] -= 1
                tree.latest_first[i], tree.latest_leaf[i] = tree.first[j], j
        if tree.parent[j] != ROOT:
            tree.ancestor[j] = tree.parent[j]
    for j in range(tree.size):
        if tree.parent[j] != ROOT:
            tree.counts[tree.parent[j]] += tree.counts[j] - 1
    return 0


@kernel
def _height(tree: EliminationTree, below: Ints, pivots: int) -> int:
    tallest = 0
    for k in range(pivots):
        tallest = max(tallest, below[k] + 1)
        if tree.parent[k] != ROOT:
            below[tree.parent[k]] = max(below[tree.parent[k]], below[k] + 1)
    return tallest


@kernel
def _cut(tree: EliminationTree, least_sizes: Ints, tops: Ints) -> int:
    for k in range(tree.size):  # `tops` first holds the number of vertices below k in its piece, or −1 at a top
        if tree.parent[k] == ROOT or tops[k] + 1 >= least_sizes[k]:
            tops[k] = -1
        else:
            tops[tree.parent[k]] += tops[k] + 1
    for k in range(tree.size - 1, -1, -1):
        tops[k] = k if tops[k] < 0 else tops[tree.parent[k]]
    return 0
