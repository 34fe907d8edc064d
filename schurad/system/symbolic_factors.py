"""The patterns of L and U, and their counts, for a matrix whose pivots are in order on the diagonal.

An entry counts whether or not its value cancels, as in sparse solvers. A symmetric pattern is counted from its
elimination tree. Any other is formed one column at a time, by the method of Gilbert and Peierls (1988): column j of the
factors holds the rows that the matrix's own column reaches through the columns of L before it. Symmetric pruning
(Eisenstat and Liu, 1992) cuts those columns short, so that the time is nearly linear in the factors' entries.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from schurad.native.kernels import Bytes, Ints, Longs, State, kernel, run, view, zeros
from schurad.progress import report
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.tree import ROOT, EliminationTree

if TYPE_CHECKING:
    from scipy.sparse import csc_array


@dataclass(frozen=True, eq=False)
class FactorCounts:
    below: np.ndarray  # for each pivot, the entries under it in L
    beside: np.ndarray  # and those to its right in U
    fill: int  # in the factors and in the Schur complement
    has_zero_pivot: bool = False  # whether some pivot has no entry when its turn comes
    height: int | None = None  # of the elimination tree, if the counts came from that

    @property
    def multiplications(self) -> int:
        return exact_dot(self.below, self.beside)

    @property
    def divisions(self) -> int:
        return int(self.below.sum())


def exact_dot(a: np.ndarray, b: np.ndarray) -> int:
    """Add up products of counts, in runs that are too short to overflow."""
    return sum(np.add.reduceat(a * b, np.arange(0, len(a), 1000)).tolist()) if len(a) else 0


def tree_of(matrix: MatrixPattern, rows: np.ndarray, columns: np.ndarray) -> EliminationTree:
    """Return the elimination tree of the permuted matrix B or, if that is not symmetric, of B + Bᵀ."""
    if matrix.is_symmetric and np.array_equal(rows, columns):
        return EliminationTree(matrix.entries, rows)
    return EliminationTree(matrix.symmetrised(rows, columns), np.arange(max(matrix.shape)))


def count_factors(matrix: MatrixPattern, rows: np.ndarray, columns: np.ndarray, pivots: int) -> FactorCounts:
    """Count what the first `pivots` pairs of these rows and columns leave."""
    if matrix.is_symmetric and np.array_equal(rows, columns):
        tree = EliminationTree(matrix.entries, rows)
        below, has_entry = tree.column_counts()[:pivots], matrix.entries.diagonal()[rows]
        has_entry[tree.parents[tree.parents != ROOT]] = True
        fill = (
            2 * int(below.sum())
            + pivots
            + _entries_left(matrix.entries, *np.split(rows, [pivots]))
            - matrix.entries.nnz
        )
        return FactorCounts(below, below, fill, not has_entry[:pivots].all(), tree.height(pivots))
    columns_formed = _Columns(matrix.entries[rows][:, columns], pivots, 0)
    below, beside = (view(counts).astype(np.int64) for counts in (columns_formed.below, columns_formed.beside))
    return FactorCounts(below, beside, columns_formed.total - matrix.entries.nnz, columns_formed.zero_pivots > 0)


def _entries_left(entries: csc_array, gone: np.ndarray, kept: np.ndarray) -> int:
    """Count the entries of a symmetric Schur complement. Kept rows next to one connected set of pivots are joined."""
    from scipy.sparse import csc_array
    from scipy.sparse.csgraph import connected_components

    if not len(kept):
        return 0
    count, components = connected_components(entries[gone][:, gone], directed=False)
    members = csc_array((np.ones(len(gone), bool), (np.arange(len(gone)), components)), (len(gone), count))
    touching = entries[kept][:, gone] @ members
    return int((entries[kept][:, kept] + touching @ touching.T).nnz)


def filled_pattern(permuted: csc_array, pivots: int, entries: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the entries of L + U and the Schur complement, of which there are so many."""
    formed = _Columns(permuted, pivots, entries)
    columns = np.repeat(np.arange(permuted.shape[1], dtype=np.int32), view(formed.lengths))
    return view(formed.listed)[: len(columns)], columns


class _Columns(State):
    width: int
    height: int
    pivots: int
    starts: Ints  # the matrix, in compressed columns
    indices: Ints
    done: int  # columns
    pool: Ints  # the columns of L, or what pruning has left of them
    used: int
    capacity: int
    first: Longs  # where each of those begins
    length: Ints
    is_pruned: Bytes
    reached: Ints  # the rows of the present column
    mark: Ints  # for each row, 1 more than the last column that reached it
    below: Ints
    beside: Ints
    lengths: Ints  # of the whole columns
    total: int  # their sum
    zero_pivots: int
    listed: Ints  # their rows, as far as there is room
    room: int

    def __init__(self, matrix: csc_array, pivots: int, room: int) -> None:
        super().__init__()
        (self.height, self.width), self.pivots, self.room, self.listed = matrix.shape, pivots, room, zeros(room)
        self.starts, self.indices = (np.array(part, np.int32).data for part in (matrix.indptr, matrix.indices))
        self.first, self.is_pruned, self.lengths = zeros(pivots, "int64"), zeros(pivots, "int8"), zeros(self.width)
        self.length, self.below, self.beside = (zeros(pivots) for _ in range(3))
        self.reached, self.mark = zeros(self.height + 1), zeros(self.height)
        while self.done < self.width:
            report("counting fill", self.done, self.width)
            self._make_room()
            run(_form_columns, self, work=5 * matrix.nnz + self.total)

    def _make_room(self) -> None:
        """Move what is left of the columns to the front of a new pool."""
        lengths = view(self.length).astype(np.int64)
        first = np.cumsum(lengths) - lengths
        kept = view(self.pool)[np.repeat(view(self.first) - first, lengths) + np.arange(lengths.sum())]
        self.used, self.capacity, view(self.first)[:] = len(kept), 3 * len(kept) + 16 * self.height + 1, first
        self.pool = zeros(self.capacity)
        view(self.pool)[: self.used] = kept


@kernel
def _reach(state: _Columns, count: int, i: int) -> int:
    """Add row i to the present column, unless it is there already. Return the column's length."""
    state.reached[count], is_new = i, state.mark[i] != state.done + 1
    state.mark[i] = state.done + 1
    return count + is_new


@kernel
def _prune(state: _Columns, k: int, j: int) -> None:
    """Given U(k, j): if L(j, k) is there too, column j has all later rows of column k, and k can do without them."""
    start, stop, has_j = state.first[k], state.first[k] + state.length[k], False
    for at in range(start, stop):
        has_j = has_j or state.pool[at] == j
    if has_j:
        state.length[k], state.is_pruned[k] = 0, 1
        for at in range(start, stop):
            state.pool[start + state.length[k]] = state.pool[at]
            state.length[k] += state.pool[at] <= j


@kernel
def _form_columns(state: _Columns) -> int:
    """Form columns until all are done or the pool is full."""
    while state.done < state.width and state.used + state.height < state.capacity:
        j, count, visited = state.done, 0, 0
        for at in range(state.starts[j], state.starts[j + 1]):
            count = _reach(state, count, state.indices[at])
        while visited < count:
            k, visited = state.reached[visited], visited + 1
            if k < min(j, state.pivots):
                state.beside[k] += 1
                for at in range(state.first[k], state.first[k] + state.length[k]):
                    count = _reach(state, count, state.pool[at])
        if j < state.pivots:
            state.zero_pivots += state.mark[j] != j + 1
            count, state.first[j] = _reach(state, count, j), state.used
            for at in range(count):
                i = state.reached[at]
                if i > j:
                    state.pool[state.used], state.used = i, state.used + 1
                elif i < j and not state.is_pruned[i]:
                    _prune(state, i, j)
            state.below[j] = state.length[j] = state.used - state.first[j]
        for at in range(min(count, state.room - state.total)):
            state.listed[state.total + at] = state.reached[at]
        state.lengths[j], state.total, state.done = count, state.total + count, j + 1
    return 0
