"""The best edge order: the shortest path in the metagraph, by A* on a board whose sets are single words."""

from __future__ import annotations

import time

from schurad.native.kernels import Ints, Longs, State, kernel, run, zeros
from schurad.orders.search.bitset_graph import BitsetGraph, copy_stage, lowest, remove_edge, weigh
from schurad.orders.search.parts import Part
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.stage import ALL, Move
from schurad.tape.tape import scramble

_MOST_WORDS = 60_000_000
_CLOSED = 2**62


class _Stages(State):
    sets: Longs  # a span for each stage that has been seen
    cost: Longs
    estimate: Longs  # of the cheapest order through it, or _CLOSED
    parent: Ints
    move: Ints  # pivot, other end and side of the edge whose elimination led here
    buckets: Ints  # stage + 1
    mask: int
    count: int
    capacity: int
    reach: Longs  # the inputs behind each pivot
    first_side: int
    last_side: int
    upper: int
    bound: int  # stages with this estimate are expanded, in passes over all of them
    following: int  # the least estimate that waits for the next pass
    cursor: int
    goal: int


def _work(part: Part) -> int:
    return 0 if is_tiny(part) else 10**9


def is_tiny(part: Part) -> bool:
    """Whether it is solved sooner than a kernel is compiled."""
    return len(part.system.edges.rows) <= 9


def load(part: Part) -> None:
    stages = _Stages()
    stages.count = 1
    run(_explore, BitsetGraph(part.system, 3), stages, 0, work=_work(part))


def solve(part: Part, kind: str, deadline: float) -> None:
    """Improve the part's order and bound as far as time and memory allow."""
    board, s = BitsetGraph(part.system, 3), _Stages()
    s.capacity = min(_MOST_WORDS // board.span, 3 ** len(part.system.edges.rows) + 5000, 4_000_000)
    s.sets, s.reach = zeros(s.capacity * board.span, "int64"), zeros(board.pivots, "int64")
    s.cost, s.estimate = zeros(s.capacity, "int64"), zeros(s.capacity, "int64")
    s.mask = 2 ** (2 * s.capacity).bit_length() - 1
    s.parent, s.move, s.buckets = zeros(s.capacity), zeros(3 * s.capacity), zeros(s.mask + 1)
    s.first_side, s.last_side = SUCCESSORS if kind == "forward" else PREDECESSORS, kind != "backward"
    s.upper, s.following, s.bound, s.goal = part.cost, part.cost, part.bound, -1
    while time.monotonic() < deadline and not run(_explore, board, s, 200_000 // board.span**2 + 10, work=_work(part)):
        pass
    part.bound, moves, k = s.bound, [], s.goal
    while k > 0:
        v, u, side = ((s.move[3 * k + i] + shift) % board.size for i, shift in enumerate([board.shift] * 2 + [0]))
        moves.append(Move(u, v, ALL) if side == PREDECESSORS else Move(ALL, v, u))
        k = s.parent[k]
    if moves:
        part.offer(s.bound, moves[::-1])


@kernel
def _disjoint_paths(b: BitsetGraph, base: int, v: int, side: int) -> int:
    """Some disjoint paths from v to the inputs or outputs, found greedily. Each counts as its narrowest vertex."""
    used = b.sets[base + 3 * v + side] & ~b.is_pivot[0]
    total, starts = weigh(b, 0, used), b.sets[base + 3 * v + side] & b.is_pivot[0]
    used |= starts
    while starts:
        u = lowest(starts)
        starts &= starts - 1
        narrowest = b.sizes[u]
        while u < b.pivots and b.sets[base + 3 * u + side] & ~used:
            free = b.sets[base + 3 * u + side] & ~used
            u = lowest(free & ~b.is_pivot[0] if free & ~b.is_pivot[0] else free)
            used, narrowest = used | 1 << u, min(narrowest, b.sizes[u])
        total += narrowest if u >= b.pivots else 0
    return total


@kernel
def _still_needed(b: BitsetGraph, s: _Stages, base: int) -> int:
    """The two bounds of `orders/bounds.py`."""
    floors, last, outputs, inner = 0, 0, 0, b.sizes[0]
    for v in range(b.pivots):
        floors += b.sizes[v] * _disjoint_paths(b, base, v, PREDECESSORS) * _disjoint_paths(b, base, v, SUCCESSORS)
        s.reach[v], before = b.sets[base + 3 * v] & ~b.is_pivot[0], b.sets[base + 3 * v] & b.is_pivot[0]
        while before:
            s.reach[v] |= s.reach[lowest(before)]
            before &= before - 1
        outputs, inner = outputs | b.sets[base + 3 * v + SUCCESSORS] & ~b.is_pivot[0], min(inner, b.sizes[v])
    while outputs:
        y, inputs = lowest(outputs), 0
        outputs &= outputs - 1
        for v in range(b.pivots):
            inputs |= s.reach[v] & -(b.sets[base + 3 * v + SUCCESSORS] >> y & 1)
        last += b.sizes[y] * inner * weigh(b, 0, inputs)
    return max(floors, last)


@kernel
def _enter(b: BitsetGraph, s: _Stages, base: int, cost: int) -> int:
    """Record a way to the stage at `base`. Returns that stage's number, or −1 if the way is of no use."""
    bucket, k, same = 0, -1, False
    for w in range(b.span):
        bucket = scramble(bucket ^ b.sets[base + w] >> 32, b.sets[base + w] & 0x7FFFFFFF)
    while not same and s.buckets[bucket & s.mask]:
        k, same = s.buckets[bucket & s.mask] - 1, True
        for w in range(b.span):
            same = same and s.sets[k * b.span + w] == b.sets[base + w]
        bucket += 1
    if same and s.cost[k] <= cost:
        return -1
    estimate = max(s.bound, cost + _still_needed(b, s, base))
    if not same:
        k, s.count = s.count, s.count + 1
        s.buckets[bucket & s.mask] = k + 1
        for w in range(b.span):
            s.sets[k * b.span + w] = b.sets[base + w]
    s.cost[k], s.estimate[k] = cost, estimate
    if k < s.cursor:
        s.following = min(s.following, estimate)
    return k


@kernel
def _expand(b: BitsetGraph, s: _Stages, k: int) -> bool:
    """Returns whether the stage has any move."""
    found = False
    for w in range(b.span):
        b.sets[b.span + w] = s.sets[k * b.span + w]
    for v in range(b.pivots):
        for side in range(s.first_side, s.last_side + 1):
            ends = b.sets[b.span + 3 * v + side]
            while ends:
                u, found = lowest(ends), True
                ends &= ends - 1
                copy_stage(b, b.span, 2 * b.span)
                cost = s.cost[k] + remove_edge(b, 2 * b.span, v, u, side)
                new = _enter(b, s, 2 * b.span, cost) if cost < s.upper else -1
                if new >= 0:
                    s.parent[new], s.move[3 * new], s.move[3 * new + 1], s.move[3 * new + 2] = k, v, u, side
    return found


@kernel
def _explore(b: BitsetGraph, s: _Stages, budget: int) -> int:
    """Expand up to `budget` stages. Returns 1 if the search is over, or its memory is."""
    if not s.count:
        _enter(b, s, 0, 0)
    while budget:
        if s.cursor == s.count:
            s.bound, s.following, s.cursor = s.following, s.upper, 0
        if s.bound >= s.upper or s.count + 64 * b.pivots > s.capacity:
            return 1
        k, s.cursor = s.cursor, s.cursor + 1
        if s.estimate[k] > s.bound:
            s.following = min(s.following, s.estimate[k])
            continue
        s.estimate[k], budget = _CLOSED, budget - 1
        if not _expand(b, s, k):
            s.goal = k
            return 1
    return 0
