"""The best edge order, as the shortest path in the metagraph (see `metagraph.py`), by A*.

The part has at most 63 vertices, so each bit set is one word, and word 3v + side of a stage is a set of pivot v.
Estimates are small whole numbers, so no priority queue is needed. Each pass goes through all known stages, and expands
those whose estimate equals the current bound. The next pass raises the bound to the least estimate that is left.
"""

from __future__ import annotations

import time

import numpy as np

from schurad.native.kernels import Ints, Longs, State, kernel, run, zeros
from schurad.orders.parts import Part
from schurad.orders.search.bitset_graph import BitsetGraph, copy_stage, lowest_bit, remove_edge, word_size
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.stage import ALL
from schurad.tape.tape import scramble

_MOST_WORDS, _MOST_STAGES = 60_000_000, 4_000_000
_EXPANDED = 2**62  # replaces the estimate of a stage that has been expanded


class _EdgeSearch(State):
    """The stages that have been seen, numbered from 0, and the progress of the passes over them."""

    sets: Longs  # the bit sets of each stage
    cost: Longs  # of the cheapest known way to each stage
    estimate: Longs  # a lower bound on the cost of a whole order that takes this way
    parent: Ints  # the stage before it on that way
    move: Ints  # three items for each stage: the pivot, the other end and the side of the edge that was eliminated
    buckets: Ints  # a hash table of the stages; it holds their numbers plus 1, and 0 in an empty slot
    mask: int  # the number of buckets, less 1
    count: int
    capacity: int
    inputs_behind: Longs  # scratch space, with a set for each pivot
    first_side: int  # the range of sides whose edges may be eliminated: PREDECESSORS is backward, SUCCESSORS forward
    last_side: int
    upper: int  # the cost to beat
    bound: int  # the estimate that this pass expands; no order costs less
    next_bound: int
    cursor: int  # the stage at which the pass continues
    goal: int  # the final stage, or −1 until it is reached


def is_tiny(part: Part) -> bool:
    """Say whether Python solves the part in less time than it takes to compile the kernel."""
    return len(part.system.edges.rows) <= 9


def _work(part: Part) -> int:
    return 0 if is_tiny(part) else 10**9


def load(part: Part) -> None:
    """Compile the kernel, if this part will need it."""
    search = _EdgeSearch()
    search.count = 1  # so that the kernel does not try to store a first stage
    run(_explore, BitsetGraph(part.system, 3), search, 0, work=_work(part))


def solve(part: Part, kind: str, deadline: float) -> None:
    """Improve the part's order and bound, as far as time and memory allow. `kind` is edge, forward or backward."""
    graph, search = BitsetGraph(part.system, 3), _EdgeSearch()
    capacity = min(_MOST_WORDS // graph.stage_words, 3 ** len(part.system.edges.rows) + 5000, _MOST_STAGES)
    search.capacity, search.mask = capacity, 2 ** (2 * capacity).bit_length() - 1
    search.sets, search.inputs_behind = zeros(capacity * graph.stage_words, "int64"), zeros(graph.pivots, "int64")
    search.cost, search.estimate = zeros(capacity, "int64"), zeros(capacity, "int64")
    search.parent, search.move, search.buckets = zeros(capacity), zeros(3 * capacity), zeros(search.mask + 1)
    search.first_side = SUCCESSORS if kind == "forward" else PREDECESSORS
    search.last_side = PREDECESSORS if kind == "backward" else SUCCESSORS
    search.upper, search.next_bound, search.bound, search.goal = part.cost, part.cost, part.bound, -1

    stages_per_call, is_over = 200_000 // graph.stage_words**2 + 10, 0
    while not is_over and time.monotonic() < deadline:
        is_over = run(_explore, graph, search, stages_per_call, work=_work(part))

    part.raise_bound(search.bound)
    moves, k = [], search.goal
    while k > 0:  # trace the way back from the goal
        v, u, side = search.move[3 * k], search.move[3 * k + 1], search.move[3 * k + 2]
        moves.append((u, v, ALL) if side == PREDECESSORS else (ALL, v, u))
        k = search.parent[k]
    if moves:
        part.offer(search.bound, graph.decode(np.array(moves[::-1])))


@kernel
def _disjoint_paths(graph: BitsetGraph, stage: int, v: int, side: int) -> int:
    """Find disjoint paths from v to the inputs or outputs greedily, and add up the least size on each."""
    used = graph.sets[stage + 3 * v + side] & ~graph.is_pivot[0]
    total, starts = word_size(graph, 0, used), graph.sets[stage + 3 * v + side] & graph.is_pivot[0]
    used |= starts
    while starts:
        u = lowest_bit(starts)
        starts &= starts - 1
        narrowest = graph.sizes[u]
        while u < graph.pivots and graph.sets[stage + 3 * u + side] & ~used:
            free = graph.sets[stage + 3 * u + side] & ~used
            u = lowest_bit(free & ~graph.is_pivot[0] if free & ~graph.is_pivot[0] else free)
            used, narrowest = used | 1 << u, min(narrowest, graph.sizes[u])
        total += narrowest if u >= graph.pivots else 0
    return total


@kernel
def _remaining_cost_bound(graph: BitsetGraph, search: _EdgeSearch, stage: int) -> int:
    """Return the larger of the two bounds of `orders/bounds.py`, for A*."""
    pivot_bounds, result_bound, outputs, smallest = 0, 0, 0, graph.sizes[0]
    for v in range(graph.pivots):
        pivot_bounds += (
            graph.sizes[v]
            * _disjoint_paths(graph, stage, v, PREDECESSORS)
            * _disjoint_paths(graph, stage, v, SUCCESSORS)
        )
        search.inputs_behind[v], before = (
            graph.sets[stage + 3 * v] & ~graph.is_pivot[0],
            graph.sets[stage + 3 * v] & graph.is_pivot[0],
        )
        while before:
            search.inputs_behind[v] |= search.inputs_behind[lowest_bit(before)]
            before &= before - 1
        outputs, smallest = (
            outputs | graph.sets[stage + 3 * v + SUCCESSORS] & ~graph.is_pivot[0],
            min(smallest, graph.sizes[v]),
        )
    while outputs:
        y, inputs = lowest_bit(outputs), 0
        outputs &= outputs - 1
        for v in range(graph.pivots):
            inputs |= search.inputs_behind[v] & -(graph.sets[stage + 3 * v + SUCCESSORS] >> y & 1)
        result_bound += graph.sizes[y] * smallest * word_size(graph, 0, inputs)
    return max(pivot_bounds, result_bound)


@kernel
def _enter(graph: BitsetGraph, search: _EdgeSearch, stage: int, cost: int) -> int:
    """Record a way to the stage that the graph holds at `stage`. Return its number, or −1 if the way is no better."""
    bucket, k, same = 0, -1, False
    for w in range(graph.stage_words):
        bucket = scramble(bucket ^ graph.sets[stage + w] >> 32, graph.sets[stage + w] & 0x7FFFFFFF)
    while not same and search.buckets[bucket & search.mask]:
        k, same = search.buckets[bucket & search.mask] - 1, True
        for w in range(graph.stage_words):
            same = same and search.sets[k * graph.stage_words + w] == graph.sets[stage + w]
        bucket += 1
    if same and search.cost[k] <= cost:
        return -1
    estimate = max(search.bound, cost + _remaining_cost_bound(graph, search, stage))
    if not same:
        k, search.count = search.count, search.count + 1
        search.buckets[bucket & search.mask] = k + 1
        for w in range(graph.stage_words):
            search.sets[k * graph.stage_words + w] = graph.sets[stage + w]
    search.cost[k], search.estimate[k] = cost, estimate
    if k < search.cursor:  # this pass has gone by already
        search.next_bound = min(search.next_bound, estimate)
    return k


@kernel
def _expand(graph: BitsetGraph, search: _EdgeSearch, k: int) -> bool:
    """Record the stage that each move leads to from stage k. Return whether there is any move."""
    found = False
    for w in range(graph.stage_words):
        graph.sets[graph.stage_words + w] = search.sets[k * graph.stage_words + w]
    for v in range(graph.pivots):
        for side in range(search.first_side, search.last_side + 1):
            ends = graph.sets[graph.stage_words + 3 * v + side]
            while ends:
                u, found = lowest_bit(ends), True
                ends &= ends - 1
                copy_stage(graph, graph.stage_words, 2 * graph.stage_words)
                cost = search.cost[k] + remove_edge(graph, 2 * graph.stage_words, v, u, side)
                new = _enter(graph, search, 2 * graph.stage_words, cost) if cost < search.upper else -1
                if new >= 0:
                    search.parent[new], search.move[3 * new], search.move[3 * new + 1], search.move[3 * new + 2] = (
                        k,
                        v,
                        u,
                        side,
                    )
    return found


@kernel
def _explore(graph: BitsetGraph, search: _EdgeSearch, budget: int) -> int:
    """Expand up to `budget` stages. Return 1 if the search is over or its memory is full, and otherwise 0."""
    if not search.count:
        _enter(graph, search, 0, 0)
    while budget:
        if search.cursor == search.count:
            search.bound, search.next_bound, search.cursor = search.next_bound, search.upper, 0
        if search.bound >= search.upper or search.count + 64 * graph.pivots > search.capacity:
            return 1
        k, search.cursor = search.cursor, search.cursor + 1
        if search.estimate[k] > search.bound:
            search.next_bound = min(search.next_bound, search.estimate[k])
            continue
        search.estimate[k], budget = _EXPANDED, budget - 1
        if not _expand(graph, search, k):  # no edge is left to eliminate
            search.goal = k
            return 1
    return 0
