"""The sparse matrix while it is eliminated: a graph whose edges can be found, added and removed in constant time."""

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
    """An edge is a pair of halves 2e and 2e + 1, each linked into a list of one of its ends. Edge 0 means none."""

    first: Ints  # half, by list
    degree: Ints  # by list
    diagonal: Ints  # W(v, v), or ABSENT
    owner: Ints  # list, by half
    after: Ints
    before: Ints
    weight: Ints  # node, by edge; ABSENT once removed
    chain: Ints  # the next edge in a bucket, or in the free list
    buckets: Ints
    capacity: int  # of edges and of buckets, a power of two
    size: int
    free: int
    stored: int  # edges now
    weighted: int  # if 0, only the structure is followed and nothing is written on the tape
    additions: int
    fill: int

    def __init__(self, system: Linearised, tape: Tape, weighted: bool = True) -> None:
        self.first, self.degree, self.diagonal = zeros(3 * system.size), zeros(3 * system.size), zeros(system.size)
        view(self.diagonal)[:] = ABSENT
        self.owner = self.after = self.before = self.weight = self.chain = zeros(2)
        self.capacity, self.size, self.free, self.stored = 1, 1, 0, 0
        self.weighted, self.additions, self.fill = weighted, 0, 0
        edges = system.edges
        if system.nonlinear_edges is not None:  # the rows y and ȳ lie on no path from x to x̄
            edges = edges[edges.rows < system.size - system.outputs]
            self._load(system.nonlinear_edges, tape, symmetric=True)
        self._load(edges, tape, symmetric=False)
        self.additions = self.fill = 0

    def _load(self, entries: Entries, tape: Tape, symmetric: bool) -> None:
        self.reserve(len(entries.nodes))
        tape.write(_load, self, entries.rows, entries.columns, entries.nodes, symmetric, count=len(entries.nodes))

    def reserve(self, count: int) -> None:
        if self.stored + count + 1 < self.capacity:
            return
        self.capacity = 2 ** (self.stored + count + 64).bit_length()
        halves = (grown(array, 2 * self.size, 2 * self.capacity) for array in (self.owner, self.after, self.before))
        self.owner, self.after, self.before = halves
        self.weight, self.chain = (grown(array, self.size, self.capacity) for array in (self.weight, self.chain))
        self.buckets = zeros(self.capacity)
        run(_rehash, self, work=self.size)

    def entries(self, symmetric: bool) -> Entries:
        """What is stored now of C or, if `symmetric`, of W's lower triangle."""
        weights = view(self.weight)[1 : self.size]
        rows, columns = view(self.owner)[2 : 2 * self.size].reshape(-1, 2).T
        kept = (weights != ABSENT) & ((rows % 3 == NEIGHBOURS) == symmetric)
        parts = [Entries(rows[kept] // 3, columns[kept] // 3, weights[kept])]
        if symmetric:
            present = np.flatnonzero(view(self.diagonal) != ABSENT)
            parts.append(Entries(present, present, view(self.diagonal)[present]))
        return Entries.join(parts)


@kernel
def other_end(g: Graph, half: int) -> int:
    return g.owner[half ^ 1] // 3


@kernel
def _bucket(g: Graph, row: int, column: int) -> int:
    return scramble(row, column) & (g.capacity - 1)


@kernel
def _rehash(g: Graph) -> int:
    for e in range(1, g.size):
        if g.weight[e] != ABSENT:
            bucket = _bucket(g, g.owner[2 * e], g.owner[2 * e + 1])
            g.chain[e], g.buckets[bucket] = g.buckets[bucket], e
    return 0


@kernel
def _link(g: Graph, half: int, owner: int) -> None:
    following = g.first[owner]
    g.owner[half], g.after[half], g.before[half] = owner, following, 0
    g.before[following] = g.first[owner] = half
    g.degree[owner] += 1


@kernel
def _unlink(g: Graph, half: int) -> None:
    owner, previous, following = g.owner[half], g.before[half], g.after[half]
    if previous:
        g.after[previous] = following
    else:
        g.first[owner] = following
    g.before[following] = previous
    g.degree[owner] -= 1


@kernel
def remove_edge(g: Graph, e: int) -> None:
    _unlink(g, 2 * e)
    _unlink(g, 2 * e + 1)
    bucket = _bucket(g, g.owner[2 * e], g.owner[2 * e + 1])
    at = g.buckets[bucket]
    if at == e:
        g.buckets[bucket] = g.chain[e]
    else:
        while g.chain[at] != e:
            at = g.chain[at]
        g.chain[at] = g.chain[e]
    g.weight[e], g.chain[e], g.free = ABSENT, g.free, e
    g.stored -= 1


@kernel
def _absorb(g: Graph, t: Tape, old: int, weight: int) -> int:
    if old == ABSENT:
        g.fill += 1
        return weight
    g.additions += 1
    return plus(t, old, weight) if g.weighted else weight


@kernel
def accumulate(g: Graph, t: Tape, i: int, j: int, weight: int, symmetric: int) -> None:
    """c(i, j) += weight or, if `symmetric`, W(i, j) += weight."""
    if symmetric and i == j:
        g.diagonal[i] = _absorb(g, t, g.diagonal[i], weight)
        return
    row = 3 * max(i, j) + NEIGHBOURS if symmetric else 3 * i + PREDECESSORS
    column = 3 * min(i, j) + NEIGHBOURS if symmetric else 3 * j + SUCCESSORS
    bucket = _bucket(g, row, column)
    e = g.buckets[bucket]
    while e and (g.owner[2 * e] != row or g.owner[2 * e + 1] != column):
        e = g.chain[e]
    if not e:
        if g.free:
            e, g.free = g.free, g.chain[g.free]
        else:
            e, g.size = g.size, g.size + 1
        g.weight[e], g.chain[e], g.buckets[bucket] = ABSENT, g.buckets[bucket], e
        _link(g, 2 * e, row)
        _link(g, 2 * e + 1, column)
        g.stored += 1
    g.weight[e] = _absorb(g, t, g.weight[e], weight)


@kernel
def _load(t: Tape, g: Graph, rows: Ints, columns: Ints, weights: Ints, symmetric: int, start: int, stop: int) -> int:
    for k in range(start, stop):
        if lacks_room(t, ROOM):
            return k
        accumulate(g, t, rows[k], columns[k], weights[k], symmetric)
    return stop
