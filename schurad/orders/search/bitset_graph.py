"""A small system's pattern as bit sets, on which a move takes only a few instructions.

Vertex v is renumbered to (v − inputs) mod size, so that the pivots come first, then the outputs, and then the inputs.
Each pivot has three sets, as in `system/graph.py`: its predecessors, its successors, and its neighbours in W. The last
set holds the pivot itself if W(v, v) is an entry.

The array `sets` has room for several stages of an elimination, one after another. In the kernels, `stage` is the index
at which a stage begins, and `at` is the index at which a single set begins.
"""

from __future__ import annotations

import math

import numpy as np

from schurad.native.kernels import Longs, State, kernel
from schurad.native.random import new_generator, random_below
from schurad.orders.costs import Measure
from schurad.system.graph import NEIGHBOURS, PREDECESSORS, SUCCESSORS
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move

BITS = 63  # used in each 64-bit word, so that a word is never negative and Python agrees with machine code


class BitsetGraph(State):
    """The pattern of `system` in the first stage, followed by empty ones to make `stages` in all."""

    sets: Longs
    is_pivot: Longs  # the set of all pivots
    sizes: Longs  # of the vertices
    pivots: int  # how many there are
    set_words: int  # the length of one set
    stage_words: int  # the length of one stage, which has three sets for each pivot
    scalar: int  # whether every size is 1
    second_order: int  # whether the matrix is H
    counts_entries: int  # whether a pivot's price is the entries that go with it, and not its multiplications
    random: Longs  # the state of the random generator

    def __init__(self, system: Linearised, stages: int, seed: int = 1, measure: Measure = "multiplications") -> None:
        self.inputs, self.size, self.pivots = system.inputs, system.size, len(system.pivots)
        self.scalar, self.second_order = system.sizes is None, system.nonlinear_edges is not None
        self.counts_entries, self.set_words = measure == "fill", math.ceil(system.size / BITS)
        self.stage_words, self.random = 3 * self.set_words * self.pivots, new_generator(seed)
        sizes = np.ones(self.size) if system.sizes is None else system.sizes
        self.sizes = np.roll(sizes.astype(np.int64), -self.inputs).data

        c, w = system.edges, system.nonlinear_edges
        c = c if w is None else c[c.rows < system.size - system.outputs]
        sides = [(PREDECESSORS, c.rows, c.columns), (SUCCESSORS, c.columns, c.rows)]
        sides += [] if w is None else [(NEIGHBOURS, w.rows, w.columns), (NEIGHBOURS, w.columns, w.rows)]
        words, is_pivot = np.zeros(stages * self.stage_words, np.int64), np.zeros(self.set_words, np.int64)
        for kind, *ends in sides:
            owners, members = (np.array(ends, np.int64) - self.inputs) % self.size
            owners, members = owners[owners < self.pivots], members[owners < self.pivots]
            np.bitwise_or.at(words, (3 * owners + kind) * self.set_words + members // BITS, 1 << members % BITS)
        np.bitwise_or.at(is_pivot, np.arange(self.pivots) // BITS, 1 << np.arange(self.pivots) % BITS)
        self.is_pivot, self.sets = is_pivot.data, words.data

    def encode(self, moves: list[Move]) -> np.ndarray:
        """Convert moves to an array with a row for each, in the numbering of the bit sets."""
        array = np.array(moves, np.int64).reshape(-1, 3)
        return np.where(array == ALL, ALL, (array - self.inputs) % self.size)

    def decode(self, array: np.ndarray) -> list[Move]:
        """Convert such an array back to moves in the system's own numbering."""
        return [Move(*move) for move in np.where(array == ALL, ALL, (array + self.inputs) % self.size).tolist()]


@kernel
def count_bits(x: int) -> int:
    """Count the bits that are set, by adding them up in pairs, then in fours, and then in bytes."""
    x -= x >> 1 & 0x5555555555555555
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333)
    return (x + (x >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56 & 0x7F


@kernel
def lowest_bit(x: int) -> int:
    """Return the position of the lowest bit that is set. The loops below then clear that bit by x &= x − 1."""
    return count_bits((x & -x) - 1)


@kernel
def word_size(graph: BitsetGraph, word: int, x: int) -> int:
    """Add up the sizes of the vertices in x, which is the word with the index `word` of a set."""
    if graph.scalar:
        return count_bits(x)
    total = 0
    while x:
        total += graph.sizes[word * BITS + lowest_bit(x)]
        x &= x - 1
    return total


@kernel
def set_start(graph: BitsetGraph, stage: int, v: int, kind: int) -> int:
    """Return where v's set of PREDECESSORS, SUCCESSORS or NEIGHBOURS begins."""
    return stage + (3 * v + kind) * graph.set_words


@kernel
def contains(graph: BitsetGraph, at: int, v: int) -> int:
    """Return a mask: all ones if the set holds v, and otherwise 0."""
    return -(graph.sets[at + v // BITS] >> v % BITS & 1)


@kernel
def set_size(graph: BitsetGraph, at: int) -> int:
    """Add up the sizes of the vertices in a set."""
    total = 0
    for w in range(graph.set_words):
        total += word_size(graph, w, graph.sets[at + w])
    return total


@kernel
def copy_stage(graph: BitsetGraph, source: int, target: int) -> None:
    sets = graph.sets
    for k in range(graph.stage_words):
        sets[target + k] = sets[source + k]


@kernel
def vertex_cost(graph: BitsetGraph, stage: int, v: int) -> int:
    """Return the price of eliminating v: its multiplications, as `Stage.cost` counts them, or its entries."""
    p, s = (
        set_size(graph, set_start(graph, stage, v, PREDECESSORS)),
        set_size(graph, set_start(graph, stage, v, SUCCESSORS)),
    )
    if not graph.second_order:
        return graph.sizes[v] * (p + s if graph.counts_entries else p * s)
    at = set_start(graph, stage, v, NEIGHBOURS)
    if graph.counts_entries:
        return p + s + set_size(graph, at)
    return p * (s + set_size(graph, at)) + (contains(graph, at, v) & (p * (p + 1) // 2))


@kernel
def inherit(graph: BitsetGraph, at: int, u: int, row: int, v: int) -> None:
    """Update another pivot u for the elimination of v. The three sets of u begin at `at`, and those of v at `row`."""
    sets, n, word, bit = graph.sets, graph.set_words, v // BITS, v % BITS
    # These are masks, so that the loops need no branch: all ones if v is u's predecessor, or its successor.
    before, after = -(sets[at + word] >> bit & 1), -(sets[at + n + word] >> bit & 1)
    if graph.second_order:
        # v's predecessors become u's neighbours if W(u, v) is an entry, or if u → v is an edge and W(v, v) an entry.
        beside = -(sets[at + 2 * n + word] >> bit & 1) | (after & -(sets[row + 2 * n + word] >> bit & 1))
        for w in range(n):
            sets[at + 2 * n + w] |= (sets[row + 2 * n + w] & after) | (sets[row + w] & beside)
        sets[at + 2 * n + word] &= ~(1 << bit)
    for w in range(n):
        sets[at + w] |= sets[row + w] & before
        sets[at + n + w] |= sets[row + n + w] & after
    sets[at + word] &= ~(1 << bit)
    sets[at + n + word] &= ~(1 << bit)
    if before & after:  # u and v form a cycle, and the product lands on u's diagonal
        sets[at + u // BITS] &= ~(1 << u % BITS)
        sets[at + n + u // BITS] &= ~(1 << u % BITS)


@kernel
def remove_vertex(graph: BitsetGraph, stage: int, v: int) -> None:
    """Eliminate the vertex v."""
    sets, n, row = graph.sets, graph.set_words, set_start(graph, stage, v, 0)
    for w in range(n):
        near = (sets[row + w] | sets[row + n + w] | sets[row + 2 * n + w]) & graph.is_pivot[w]
        while near:
            u = w * BITS + lowest_bit(near)
            near &= near - 1
            if u != v:
                inherit(graph, stage + 3 * n * u, u, row, v)
    for k in range(3 * n):
        sets[row + k] = 0


@kernel
def remove_edge(graph: BitsetGraph, stage: int, v: int, u: int, side: int) -> int:
    """Eliminate the edge between v and u, which is in v's set `side`. Return the cost, or 0 if there is no edge."""
    sets, own, other = graph.sets, set_start(graph, stage, v, side), set_start(graph, stage, v, 1 - side)
    if not contains(graph, own, u):
        return 0
    cost = set_size(graph, other) * graph.sizes[v] * graph.sizes[u]
    sets[own + u // BITS] &= ~(1 << u % BITS)
    for w in range(graph.set_words):  # u becomes adjacent to each vertex on v's other side
        far = sets[other + w] & graph.is_pivot[w]
        while far:
            sets[set_start(graph, stage, w * BITS + lowest_bit(far), side) + u // BITS] |= 1 << u % BITS
            far &= far - 1
    if u < graph.pivots:
        at = set_start(graph, stage, u, 1 - side)
        for w in range(graph.set_words):
            sets[at + w] |= sets[other + w]
        sets[at + v // BITS] &= ~(1 << v % BITS)
    if not set_size(graph, own):  # v has no edge left on this side, so its other edges lie on no path
        remove_vertex(graph, stage, v)
    return cost


@kernel
def random_member(graph: BitsetGraph, at: int) -> int:
    """Return a random member of a set, or ALL if it is empty."""
    chosen, seen = ALL, 0
    for w in range(graph.set_words):
        x = graph.sets[at + w]
        while x:
            seen += 1
            if not random_below(graph.random, seen):  # reservoir sampling
                chosen = w * BITS + lowest_bit(x)
            x &= x - 1
    return chosen
