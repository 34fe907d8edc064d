"""The line graph of `system/line_graph.py` as bit sets, for the annealing of face orders.

Each vertex of the line graph is an edge of the system's graph, and is called an edge here. A face is a pair of adjacent
edges, one into a pivot and one out of it. Face moves can remove that adjacency, so it has to be stored.

Each pivot has 63 slots for the edges into it, and 63 for the edges out of it. The edges that are adjacent to an edge at
one of its ends are then a single word: a set of that pivot's slots on the other side. In the arrays that go by edge,
item 2e is for the source of edge e and item 2e + 1 is for its target. `side` is likewise 0 or 1.

An edge from an input to an output is in no face, and is not stored.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Longs, State, kernel, view, zeros
from schurad.native.random import random_below
from schurad.orders.search.bitset_graph import BITS, BitsetGraph, count_bits, lowest_bit
from schurad.system.stage import ALL, Stage

TOO_WIDE = 2**60  # the cost of an order that runs out of slots
_FULL = 2**BITS - 1

LoggedFace = tuple[int, int, int]  # the two edges of a face, and the new edge that it makes, or −1 if it makes none


class BitsetLineGraph(State):
    """A line graph with room for `products` faces. `restart` fills it in."""

    original_ends: Longs  # the two ends of each of the system's own edges
    original_count: int
    ends: Longs  # by edge: the vertex at each end
    slot: Longs  # by edge: the slot that it has at each end
    adjacent: Longs  # by edge: the slots of the edges that are adjacent at each end
    used: Longs  # the slots in use: item 2v is for the edges out of pivot v, and item 2v + 1 for those into it
    holder: Longs  # the edge in each slot, with 63 items for each item of `used`
    count: int  # of the edges so far, deleted ones included
    capacity: int
    log: Longs  # a `LoggedFace` for each face so far
    logged: int

    def __init__(self, graph: BitsetGraph, stage: Stage, products: int) -> None:
        ends = (np.array(stage.entries(), np.int64)[:, ::-1] - graph.inputs) % graph.size
        self.original_ends, self.original_count, self.capacity = ends.ravel().data, len(ends), len(ends) + products
        self.ends, self.slot, self.adjacent = (zeros(2 * self.capacity, "int64") for _ in range(3))
        self.used, self.holder = zeros(2 * graph.pivots, "int64"), zeros(2 * BITS * graph.pivots, "int64")
        self.log, self.count, self.logged = zeros(3 * self.capacity, "int64"), 0, 0

    def faces(self) -> list[LoggedFace]:
        return list(map(tuple, view(self.log)[: 3 * self.logged].reshape(-1, 3).tolist()))


@kernel
def _insert(graph: BitsetGraph, lines: BitsetLineGraph, source: int, target: int, before: int, after: int) -> int:
    """Add an edge that is adjacent to the slots `before` and `after`. Return it, or −1 if no slot is free."""
    e = lines.count
    lines.count += 1
    for side in range(2):
        v, near = target if side else source, after if side else before
        lines.ends[2 * e + side], lines.adjacent[2 * e + side] = v, near
        if v < graph.pivots:
            if lines.used[2 * v + side] == _FULL:
                return -1
            slot = lowest_bit(_FULL ^ lines.used[2 * v + side])
            lines.used[2 * v + side] |= 1 << slot
            lines.slot[2 * e + side], lines.holder[(2 * v + side) * BITS + slot] = slot, e
            while near:
                lines.adjacent[2 * lines.holder[(2 * v + 1 - side) * BITS + lowest_bit(near)] + 1 - side] |= 1 << slot
                near &= near - 1
    return e


@kernel
def _delete(graph: BitsetGraph, lines: BitsetLineGraph, e: int) -> None:
    for side in range(2):
        v, near = lines.ends[2 * e + side], lines.adjacent[2 * e + side]
        lines.adjacent[2 * e + side] = 0
        if v < graph.pivots:
            kept = ~(1 << lines.slot[2 * e + side])
            lines.used[2 * v + side] &= kept
            while near:
                lines.adjacent[2 * lines.holder[(2 * v + 1 - side) * BITS + lowest_bit(near)] + 1 - side] &= kept
                near &= near - 1


@kernel
def _find_twin(graph: BitsetGraph, lines: BitsetLineGraph, head: int, tail: int, other_than: int) -> int:
    """Return the first edge with the source and adjacency of `head` and the target and adjacency of `tail`, or −1."""
    source, target, found = lines.ends[2 * head], lines.ends[2 * tail + 1], -1
    row = 2 * source if source < graph.pivots else 2 * target + 1
    slots = lines.used[row]
    while slots:
        e = lines.holder[row * BITS + lowest_bit(slots)]
        slots &= slots - 1
        if (
            e != other_than
            and lines.ends[2 * e] == source
            and lines.ends[2 * e + 1] == target
            and (found < 0 or e < found)
        ):
            if (
                lines.adjacent[2 * e] == lines.adjacent[2 * head]
                and lines.adjacent[2 * e + 1] == lines.adjacent[2 * tail + 1]
            ):
                found = e
    return found


@kernel
def _remove_face(graph: BitsetGraph, lines: BitsetLineGraph, first: int, second: int) -> int:
    """Eliminate the face of the edges `first` and `second`. Return its cost, or TOO_WIDE if there is no room."""
    source, v, target, new = lines.ends[2 * first], lines.ends[2 * second], lines.ends[2 * second + 1], -1
    if lines.original_count + lines.logged == lines.capacity:
        return TOO_WIDE
    # The product becomes a new edge, unless it belongs to the result or an existing edge absorbs it.
    if min(source, target) < graph.pivots and _find_twin(graph, lines, first, second, -1) < 0:
        new = _insert(graph, lines, source, target, lines.adjacent[2 * first], lines.adjacent[2 * second + 1])
        if new < 0:
            return TOO_WIDE
    lines.log[3 * lines.logged], lines.log[3 * lines.logged + 1], lines.log[3 * lines.logged + 2] = first, second, new
    lines.logged += 1
    lines.adjacent[2 * first + 1] &= ~(1 << lines.slot[2 * second])
    lines.adjacent[2 * second] &= ~(1 << lines.slot[2 * first + 1])
    for side in range(2):  # delete each factor that is in no further face here, or else merge it with a twin
        e = second if side else first
        gone = _find_twin(graph, lines, e, e, e) if lines.adjacent[2 * e + 1 - side] else e
        if gone >= 0:
            _delete(graph, lines, gone)
    return graph.sizes[source] * graph.sizes[v] * graph.sizes[target]


@kernel
def restart(graph: BitsetGraph, lines: BitsetLineGraph) -> int:
    """Go back to the system's own line graph. Return 0, or TOO_WIDE if a pivot has too many edges."""
    lines.count = lines.logged = 0
    for row in range(2 * graph.pivots):
        lines.used[row] = 0
    for e in range(lines.original_count):
        source, target = lines.original_ends[2 * e], lines.original_ends[2 * e + 1]
        before = lines.used[2 * source + 1] if source < graph.pivots else 0
        if _insert(graph, lines, source, target, before, lines.used[2 * target] if target < graph.pivots else 0) < 0:
            return TOO_WIDE
    return 0


@kernel
def remove_faces(graph: BitsetGraph, lines: BitsetLineGraph, source: int, v: int, target: int) -> int:
    """Eliminate every face along source → v → target, where either end may be ALL. Return the cost."""
    cost, slots = 0, lines.used[2 * v + 1]
    while slots:
        first = lines.holder[(2 * v + 1) * BITS + lowest_bit(slots)]
        following = lines.adjacent[2 * first + 1] if source == ALL or lines.ends[2 * first] == source else 0
        while following:
            second = lines.holder[2 * v * BITS + lowest_bit(following)]
            if target == ALL or lines.ends[2 * second + 1] == target:
                cost += _remove_face(graph, lines, first, second)
                if cost >= TOO_WIDE:
                    return TOO_WIDE
            following &= (following - 1) & lines.adjacent[2 * first + 1]
        slots &= (slots - 1) & lines.used[2 * v + 1]  # go on to the next slot that is still in use
    return cost


@kernel
def random_end(graph: BitsetGraph, lines: BitsetLineGraph, v: int, side: int) -> int:
    """Return a random successor of v (side 0) or predecessor (side 1), or ALL if it has none."""
    slots = lines.used[2 * v + side]
    for _ in range(random_below(graph.random, count_bits(slots))):
        slots &= slots - 1
    return lines.ends[2 * lines.holder[(2 * v + side) * BITS + lowest_bit(slots)] + 1 - side] if slots else ALL
