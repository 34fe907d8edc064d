"""A small system's pattern as bit sets, on which a move takes a few instructions.

Vertices are renumbered so that the pivots come first. Each pivot has three sets, as in `system/graph.py`; that of W
holds the pivot itself if W(v, v) is there. A board keeps several stages, each `span` words long.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Longs, State, kernel
from schurad.native.random import new_generator, random_below
from schurad.system.graph import NEIGHBOURS, PREDECESSORS, SUCCESSORS
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

BITS = 63  # to a word, which is then never negative, in Python or in machine code


class BitsetGraph(State):
    sets: Longs
    is_pivot: Longs  # one set
    sizes: Longs
    pivots: int
    words: int  # to a set
    span: int
    scalar: int
    curved: int
    random: Longs

    def __init__(self, system: Linearised, stages: int, seed: int = 1) -> None:
        stage = Stage(system)
        self.shift, self.size, self.pivots = system.inputs, system.size, len(stage.pivots)
        self.words, self.scalar, self.curved = -(-system.size // BITS), stage.scalar, system.nonlinear_edges is not None
        self.span, self.random = 3 * self.words * self.pivots, new_generator(seed)
        sides = (stage.predecessors, stage.successors, stage.neighbours)
        lists = [stage.pivots, *(side[v] for v in stage.pivots for side in sides)]
        owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        members = (np.array([u for items in lists for u in items], np.int64) - self.shift) % self.size
        words = np.zeros(self.words + stages * self.span, np.int64)
        np.bitwise_or.at(words, owners * self.words + members // BITS, 1 << members % BITS)
        self.is_pivot, self.sets = words[: self.words].data, words[self.words :].data
        self.sizes = np.roll(np.array(stage.sizes, np.int64), -self.shift).data

    def renumbered(self, moves: list[Move]) -> np.ndarray:
        array = np.array(moves, np.int64).reshape(-1, 3)
        return np.where(array == ALL, ALL, (array - self.shift) % self.size)

    def moves(self, array: np.ndarray) -> list[Move]:
        return [Move(*move) for move in np.where(array == ALL, ALL, (array + self.shift) % self.size).tolist()]


@kernel
def count_bits(x: int) -> int:
    x -= x >> 1 & 0x5555555555555555
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333)
    return (x + (x >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56 & 0x7F


@kernel
def lowest(x: int) -> int:
    return count_bits((x & -x) - 1)


@kernel
def weigh(b: BitsetGraph, word: int, x: int) -> int:
    if b.scalar:
        return count_bits(x)
    total = 0
    while x:
        total += b.sizes[word * BITS + lowest(x)]
        x &= x - 1
    return total


@kernel
def place(b: BitsetGraph, base: int, v: int, kind: int) -> int:
    return base + (3 * v + kind) * b.words


@kernel
def holds(b: BitsetGraph, at: int, v: int) -> int:
    """All ones if the set holds v, else 0."""
    return -(b.sets[at + v // BITS] >> v % BITS & 1)


@kernel
def width(b: BitsetGraph, at: int) -> int:
    total = 0
    for w in range(b.words):
        total += weigh(b, w, b.sets[at + w])
    return total


@kernel
def copy_stage(b: BitsetGraph, source: int, target: int) -> None:
    sets = b.sets
    for k in range(b.span):
        sets[target + k] = sets[source + k]


@kernel
def price(b: BitsetGraph, base: int, v: int) -> int:
    p, s = width(b, place(b, base, v, PREDECESSORS)), width(b, place(b, base, v, SUCCESSORS))
    if not b.curved:
        return p * b.sizes[v] * s
    at = place(b, base, v, NEIGHBOURS)
    return p * (s + width(b, at)) + (holds(b, at, v) & p * (p + 1) // 2)


@kernel
def inherit(b: BitsetGraph, at: int, row: int, v: int) -> None:
    """Update the three sets at `at` for the elimination of v, whose sets are at `row`."""
    sets, n, word, bit = b.sets, b.words, v // BITS, v % BITS
    before, after = -(sets[at + word] >> bit & 1), -(sets[at + n + word] >> bit & 1)
    if b.curved:
        beside = -(sets[at + 2 * n + word] >> bit & 1) | after & -(sets[row + 2 * n + word] >> bit & 1)
        for w in range(n):
            sets[at + 2 * n + w] |= sets[row + 2 * n + w] & after | sets[row + w] & beside
        sets[at + 2 * n + word] &= ~(1 << bit)
    for w in range(n):
        sets[at + w] |= sets[row + w] & before
        sets[at + n + w] |= sets[row + n + w] & after
    sets[at + word] &= ~(1 << bit)
    sets[at + n + word] &= ~(1 << bit)


@kernel
def remove(b: BitsetGraph, base: int, v: int) -> None:
    """Eliminate the vertex v."""
    sets, n, row = b.sets, b.words, place(b, base, v, 0)
    for w in range(n):
        near = (sets[row + w] | sets[row + n + w] | sets[row + 2 * n + w]) & b.is_pivot[w]
        while near:
            u = w * BITS + lowest(near)
            near &= near - 1
            if u != v:
                inherit(b, base + 3 * n * u, row, v)
    for k in range(3 * n):
        sets[row + k] = 0


@kernel
def remove_edge(b: BitsetGraph, base: int, v: int, u: int, side: int) -> int:
    """Eliminate the edge between v and u, one of its `side`, through v. Returns the cost, or 0 if it is not there."""
    sets, own, other = b.sets, place(b, base, v, side), place(b, base, v, 1 - side)
    if not holds(b, own, u):
        return 0
    cost = width(b, other) * b.sizes[v] * b.sizes[u]
    sets[own + u // BITS] &= ~(1 << u % BITS)
    for w in range(b.words):
        far = sets[other + w] & b.is_pivot[w]
        while far:
            sets[place(b, base, w * BITS + lowest(far), side) + u // BITS] |= 1 << u % BITS
            far &= far - 1
    if u < b.pivots:
        at = place(b, base, u, 1 - side)
        for w in range(b.words):
            sets[at + w] |= sets[other + w]
        sets[at + v // BITS] &= ~(1 << v % BITS)
    if not width(b, own):
        remove(b, base, v)
    return cost


@kernel
def any_member(b: BitsetGraph, at: int) -> int:
    """A random member of a set, or ALL if it is empty."""
    chosen, seen = ALL, 0
    for w in range(b.words):
        x = b.sets[at + w]
        while x:
            seen += 1
            if not random_below(b.random, seen):
                chosen = w * BITS + lowest(x)
            x &= x - 1
    return chosen
