"""The line graph of `system/line_graph.py` as bit sets, for the search.

A pivot has BITS slots for edges into it and as many for edges out of it. An edge's neighbours at one of its ends are
then one word: a set of that pivot's slots on the other side. Item 2e of an array is for the source of edge e, and item
2e + 1 for its target. Edges from an input to an output take part in no face, and are not kept.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Longs, State, kernel, view, zeros
from schurad.native.random import random_below
from schurad.orders.search.bitset_graph import BITS, BitsetGraph, count_bits, lowest
from schurad.system.stage import ALL, Stage

TOO_WIDE = 2**60  # the cost of an order that runs out of slots
_FULL = 2**BITS - 1


class BitsetLineGraph(State):
    first: Longs  # the ends of the system's own edges
    first_count: int
    ends: Longs
    slot: Longs
    adjacent: Longs
    used: Longs  # slots: item 2v for the edges out of pivot v, and 2v + 1 for those into it
    holder: Longs  # the edge in each slot
    count: int
    capacity: int
    log: Longs  # each face so far, and the edge that it made or −1
    logged: int

    def __init__(self, board: BitsetGraph, stage: Stage, products: int) -> None:
        ends = (np.array(stage.entries(), np.int64)[:, ::-1] - board.shift) % board.size
        self.first, self.first_count, self.capacity = ends.ravel().data, len(ends), len(ends) + products
        self.ends, self.slot, self.adjacent = (zeros(2 * self.capacity, "int64") for _ in range(3))
        self.used, self.holder = zeros(2 * board.pivots, "int64"), zeros(2 * BITS * board.pivots, "int64")
        self.log, self.count, self.logged = zeros(3 * self.capacity, "int64"), 0, 0

    def faces(self) -> list[tuple[int, int, int]]:
        return list(map(tuple, view(self.log)[: 3 * self.logged].reshape(-1, 3).tolist()))


@kernel
def _insert(b: BitsetGraph, g: BitsetLineGraph, source: int, target: int, before: int, after: int) -> int:
    """The new edge, or −1 if there is no slot for it."""
    e = g.count
    g.count += 1
    for side in range(2):
        v, near = target if side else source, after if side else before
        g.ends[2 * e + side], g.adjacent[2 * e + side] = v, near
        if v < b.pivots:
            if g.used[2 * v + side] == _FULL:
                return -1
            slot = lowest(_FULL ^ g.used[2 * v + side])
            g.used[2 * v + side] |= 1 << slot
            g.slot[2 * e + side], g.holder[(2 * v + side) * BITS + slot] = slot, e
            while near:
                g.adjacent[2 * g.holder[(2 * v + 1 - side) * BITS + lowest(near)] + 1 - side] |= 1 << slot
                near &= near - 1
    return e


@kernel
def _delete(b: BitsetGraph, g: BitsetLineGraph, e: int) -> None:
    for side in range(2):
        v, near = g.ends[2 * e + side], g.adjacent[2 * e + side]
        g.adjacent[2 * e + side] = 0
        if v < b.pivots:
            kept = ~(1 << g.slot[2 * e + side])
            g.used[2 * v + side] &= kept
            while near:
                g.adjacent[2 * g.holder[(2 * v + 1 - side) * BITS + lowest(near)] + 1 - side] &= kept
                near &= near - 1


@kernel
def _twin(b: BitsetGraph, g: BitsetLineGraph, head: int, tail: int, but: int) -> int:
    """The first edge that is like `head` at its source and like `tail` at its target, or −1."""
    source, target, found = g.ends[2 * head], g.ends[2 * tail + 1], -1
    row = 2 * source if source < b.pivots else 2 * target + 1
    slots = g.used[row]
    while slots:
        e = g.holder[row * BITS + lowest(slots)]
        slots &= slots - 1
        if e != but and g.ends[2 * e] == source and g.ends[2 * e + 1] == target and (found < 0 or e < found):
            if g.adjacent[2 * e] == g.adjacent[2 * head] and g.adjacent[2 * e + 1] == g.adjacent[2 * tail + 1]:
                found = e
    return found


@kernel
def _face(b: BitsetGraph, g: BitsetLineGraph, first: int, second: int) -> int:
    source, v, target, new = g.ends[2 * first], g.ends[2 * second], g.ends[2 * second + 1], -1
    if g.first_count + g.logged == g.capacity:
        return TOO_WIDE
    if min(source, target) < b.pivots and _twin(b, g, first, second, -1) < 0:
        new = _insert(b, g, source, target, g.adjacent[2 * first], g.adjacent[2 * second + 1])
        if new < 0:
            return TOO_WIDE
    g.log[3 * g.logged], g.log[3 * g.logged + 1], g.log[3 * g.logged + 2] = first, second, new
    g.logged += 1
    g.adjacent[2 * first + 1] &= ~(1 << g.slot[2 * second])
    g.adjacent[2 * second] &= ~(1 << g.slot[2 * first + 1])
    for side in range(2):
        e = second if side else first
        gone = _twin(b, g, e, e, e) if g.adjacent[2 * e + 1 - side] else e
        if gone >= 0:
            _delete(b, g, gone)
    return b.sizes[source] * b.sizes[v] * b.sizes[target]


@kernel
def restart(b: BitsetGraph, g: BitsetLineGraph) -> int:
    """Go back to the system's own line graph. Returns 0, or TOO_WIDE."""
    g.count = g.logged = 0
    for row in range(2 * b.pivots):
        g.used[row] = 0
    for e in range(g.first_count):
        source, target = g.first[2 * e], g.first[2 * e + 1]
        before = g.used[2 * source + 1] if source < b.pivots else 0
        if _insert(b, g, source, target, before, g.used[2 * target] if target < b.pivots else 0) < 0:
            return TOO_WIDE
    return 0


@kernel
def remove_faces(b: BitsetGraph, g: BitsetLineGraph, source: int, v: int, target: int) -> int:
    """Eliminate every face along source → v → target, where either end may be ALL. Returns the cost."""
    cost, slots = 0, g.used[2 * v + 1]
    while slots:
        first = g.holder[(2 * v + 1) * BITS + lowest(slots)]
        following = g.adjacent[2 * first + 1] if source == ALL or g.ends[2 * first] == source else 0
        while following:
            second = g.holder[2 * v * BITS + lowest(following)]
            if target == ALL or g.ends[2 * second + 1] == target:
                cost += _face(b, g, first, second)
                if cost >= TOO_WIDE:
                    return TOO_WIDE
            following &= following - 1 & g.adjacent[2 * first + 1]
        slots &= slots - 1 & g.used[2 * v + 1]
    return cost


@kernel
def any_end(b: BitsetGraph, g: BitsetLineGraph, v: int, side: int) -> int:
    """A random successor of v (side 0) or predecessor (side 1), or ALL if it has none."""
    slots = g.used[2 * v + side]
    for _ in range(random_below(b.random, count_bits(slots))):
        slots &= slots - 1
    return g.ends[2 * g.holder[(2 * v + side) * BITS + lowest(slots)] + 1 - side] if slots else ALL
