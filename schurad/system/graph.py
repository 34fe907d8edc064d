"""The sparse matrix while it is eliminated: a graph whose edges can be found, added and removed in constant time.

An edge is an entry of C, or an entry of W off the diagonal. Edge e has two halves, numbered 2e and 2e + 1, so
`half >> 1` is the edge of a half and `half ^ 1` is its other half. Half 2e is in a doubly linked list that belongs to
the entry's row, and half 2e + 1 is in one that belongs to its column. A hash table finds an edge from those two lists.
The number 0 is never used for an edge or a half: it ends a list.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Ints, State, grown, kernel, run, view, zeros
from schurad.system.linearise import Entries, Linearised
from schurad.system.masks import plus
from schurad.tape.tape import ROOM, Tape, lacks_room, scramble

# Vertex v has three lists, numbered 3v + kind: its row of C, its column of C, and its row of W off the diagonal.
PREDECESSORS, SUCCESSORS, NEIGHBOURS = range(3)
ABSENT = -1


class Graph(State):
    """The entries of C, and those of one triangle of W, as linked lists in flat arrays."""

    first: Ints  # for each list, its first half
    degree: Ints  # for each list, its length
    diagonal: Ints  # for each vertex v, the tape node of W(v, v), or ABSENT
    owner: Ints  # for each half, the list that it is in
    after: Ints  # for each half, the next half in its list
    before: Ints  # for each half, the previous half in its list
    weight: Ints  # for each edge, the tape node of its value, or ABSENT once the edge is removed
    chain: Ints  # for each edge, the next edge in its bucket or, once it is removed, in the free list
    buckets: Ints  # the hash table: for each bucket, its first edge
    capacity: int  # the number of edges that there is room for, and of buckets; a power of two
    size: int  # the lowest edge number that has never been used
    free: int  # the first edge of the free list, which holds removed edges for reuse
    stored: int  # the number of edges in the graph
    writes_products: int  # if 0, only the pattern is updated, and nothing is written on the tape
    additions: int  # the number of updates that were added to an existing entry
    fill: int  # the number of updates that made a new entry

    def __init__(self, system: Linearised, tape: Tape, writes_products: bool = True) -> None:
        self.first, self.degree, self.diagonal = zeros(3 * system.size), zeros(3 * system.size), zeros(system.size)
        view(self.diagonal)[:] = ABSENT
        self.owner = self.after = self.before = self.weight = self.chain = zeros(2)
        self.capacity, self.size, self.free, self.stored = 1, 1, 0, 0
        self.writes_products, self.additions, self.fill = writes_products, 0, 0
        edges = system.edges
        if system.nonlinear_edges is not None:  # the rows y and ȳ lie on no path from x to x̄
            edges = edges[edges.rows < system.size - system.outputs]
            self._load(system.nonlinear_edges, tape, symmetric=True)
        self._load(edges, tape, symmetric=False)
        self.additions = self.fill = 0  # loading is not part of the elimination

    def _load(self, entries: Entries, tape: Tape, symmetric: bool) -> None:
        self.reserve(len(entries.nodes))
        tape.write(_load, self, entries.rows, entries.columns, entries.nodes, symmetric, count=len(entries.nodes))

    def reserve(self, count: int) -> None:
        """Make room for `count` more edges."""
        if self.stored + count + 1 < self.capacity:
            return
        self.capacity = 2 ** (self.stored + count + 64).bit_length()
        halves = (grown(array, 2 * self.size, 2 * self.capacity) for array in (self.owner, self.after, self.before))
        self.owner, self.after, self.before = halves
        self.weight, self.chain = (grown(array, self.size, self.capacity) for array in (self.weight, self.chain))
        self.buckets = zeros(self.capacity)
        run(_rehash, self, work=self.size)

    def entries(self, symmetric: bool) -> Entries:
        """Return the current entries of C or, if `symmetric`, of W's lower triangle."""
        weights = view(self.weight)[1 : self.size]
        rows, columns = view(self.owner)[2 : 2 * self.size].reshape(-1, 2).T
        kept = (weights != ABSENT) & ((rows % 3 == NEIGHBOURS) == symmetric)
        parts = [Entries(rows[kept] // 3, columns[kept] // 3, weights[kept])]
        if symmetric:
            present = np.flatnonzero(view(self.diagonal) != ABSENT)
            parts.append(Entries(present, present, view(self.diagonal)[present]))
        return Entries.join(parts)


@kernel
def other_end(graph: Graph, half: int) -> int:
    """Return the vertex that owns the other half of this half's edge."""
    return graph.owner[half ^ 1] // 3


@kernel
def _bucket(graph: Graph, row: int, column: int) -> int:
    """Return the bucket of the edge whose halves are in the lists `row` and `column`."""
    return scramble(row, column) & (graph.capacity - 1)


@kernel
def _rehash(graph: Graph) -> int:
    """Put every edge into the hash table, which must be empty."""
    for edge in range(1, graph.size):
        if graph.weight[edge] != ABSENT:
            bucket = _bucket(graph, graph.owner[2 * edge], graph.owner[2 * edge + 1])
            graph.chain[edge], graph.buckets[bucket] = graph.buckets[bucket], edge
    return 0


@kernel
def _link(graph: Graph, half: int, owner: int) -> None:
    """Put a half at the front of the list `owner`."""
    following = graph.first[owner]
    graph.owner[half], graph.after[half], graph.before[half] = owner, following, 0
    graph.before[following] = graph.first[owner] = half
    graph.degree[owner] += 1


@kernel
def _unlink(graph: Graph, half: int) -> None:
    owner, previous, following = graph.owner[half], graph.before[half], graph.after[half]
    if previous:
        graph.after[previous] = following
    else:
        graph.first[owner] = following
    graph.before[following] = previous
    graph.degree[owner] -= 1


@kernel
def remove_edge(graph: Graph, edge: int) -> None:
    """Take an edge out of its two lists and its bucket, and put it on the free list."""
    _unlink(graph, 2 * edge)
    _unlink(graph, 2 * edge + 1)
    bucket = _bucket(graph, graph.owner[2 * edge], graph.owner[2 * edge + 1])
    previous = graph.buckets[bucket]
    if previous == edge:
        graph.buckets[bucket] = graph.chain[edge]
    else:
        while graph.chain[previous] != edge:
            previous = graph.chain[previous]
        graph.chain[previous] = graph.chain[edge]
    graph.weight[edge], graph.chain[edge], graph.free = ABSENT, graph.free, edge
    graph.stored -= 1


@kernel
def _absorb(graph: Graph, tape: Tape, old: int, weight: int) -> int:
    """Return old + weight, where `old` may be ABSENT, and count the update as an addition or as fill."""
    if old == ABSENT:
        graph.fill += 1
        return weight
    graph.additions += 1
    return plus(tape, old, weight) if graph.writes_products else weight


@kernel
def accumulate(graph: Graph, tape: Tape, i: int, j: int, weight: int, symmetric: int) -> None:
    """Perform c(i, j) += weight or, if `symmetric`, W(i, j) += weight. The caller must have reserved room."""
    if symmetric and i == j:
        graph.diagonal[i] = _absorb(graph, tape, graph.diagonal[i], weight)
        return
    row = 3 * max(i, j) + NEIGHBOURS if symmetric else 3 * i + PREDECESSORS
    column = 3 * min(i, j) + NEIGHBOURS if symmetric else 3 * j + SUCCESSORS
    bucket = _bucket(graph, row, column)
    edge = graph.buckets[bucket]
    while edge and (graph.owner[2 * edge] != row or graph.owner[2 * edge + 1] != column):
        edge = graph.chain[edge]
    if not edge:
        if graph.free:
            edge, graph.free = graph.free, graph.chain[graph.free]
        else:
            edge, graph.size = graph.size, graph.size + 1
        graph.weight[edge], graph.chain[edge], graph.buckets[bucket] = ABSENT, graph.buckets[bucket], edge
        _link(graph, 2 * edge, row)
        _link(graph, 2 * edge + 1, column)
        graph.stored += 1
    graph.weight[edge] = _absorb(graph, tape, graph.weight[edge], weight)


@kernel
def _load(
    tape: Tape, graph: Graph, rows: Ints, columns: Ints, weights: Ints, symmetric: int, start: int, stop: int
) -> int:
    """Add the entries from `start` to `stop` to the graph, summing repeats. `Tape.write` runs this kernel."""
    for k in range(start, stop):
        if lacks_room(tape, ROOM):
            return k
        accumulate(graph, tape, rows[k], columns[k], weights[k], symmetric)
    return stop
