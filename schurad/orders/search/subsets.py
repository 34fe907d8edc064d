"""The best vertex order, by dynamic programming over subsets.

A stage depends on which pivots are gone, but not on their order. Layer k holds the subsets of k pivots that may still
beat the best known order, each with the least excess, over the pivots' floors, at which it can be reached.
"""

from __future__ import annotations

import math
import time

import numpy as np

from schurad.native.kernels import Bytes, Longs, State, kernel, run, view, zeros
from schurad.orders.search.bitset_graph import BitsetGraph, copy_stage, count_bits, lowest, place, price, remove, width
from schurad.orders.search.parts import Part
from schurad.progress import report
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.stage import ALL, Move
from schurad.tape.tape import scramble

MOST_PIVOTS = 62
_MOST_SUBSETS = 8_000_000  # in a layer
_SLICE = 20_000


class _Layer(State):
    subsets: Longs  # sorted, so that neighbours share most of their eliminations
    excess: Longs
    floors: Longs
    slack: int  # an excess of this much cannot win
    held: int  # the subset that the board is at: its stage d lacks the d highest of these
    keys: Longs  # the next layer, as a hash table
    values: Longs
    last: Bytes
    capacity: int
    count: int


def solve(part: Part, floors: list[int], deadline: float) -> None:
    """Improve the part's order and bound as far as time and memory allow."""
    n, layer = part.pivots, _Layer()
    board = BitsetGraph(part.system, n + 1)
    layer.floors, layer.slack = np.array(floors, np.int64).data, part.cost - sum(floors)
    subsets, excess, history = np.zeros(1, np.int64), np.zeros(1, np.int64), []
    for k in range(n):
        most = min(len(subsets) * (n - k), math.comb(n, k + 1), _MOST_SUBSETS)
        layer.subsets, layer.excess, layer.count, layer.capacity = (
            subsets.data,
            excess.data,
            0,
            2 ** (3 * most // 2).bit_length(),
        )
        layer.keys, layer.values, layer.last = (zeros(layer.capacity, kind) for kind in ("int64", "int64", "int8"))
        for start in range(0, len(subsets), _SLICE):
            report("proving", k, n)
            if time.monotonic() > deadline or layer.count > _MOST_SUBSETS:
                return
            run(_expand, board, layer, start, min(len(subsets), start + _SLICE), work=8 << n)
        if not layer.count:
            part.bound = part.cost
            return
        slots = np.flatnonzero(view(layer.keys))
        slots = slots[np.argsort(view(layer.keys)[slots])]
        subsets, excess = view(layer.keys)[slots], view(layer.values)[slots]
        history.append((subsets, view(layer.last)[slots]))
        part.bound = max(part.bound, sum(floors) + int(excess.min()))
    order, subset = [], 2**n - 1
    for subsets, last in reversed(history):
        order.append(int(last[np.searchsorted(subsets, subset)]))
        subset -= 1 << order[-1]
    part.offer(part.bound, [Move(ALL, v + part.system.inputs, ALL) for v in reversed(order)])


def load(part: Part) -> None:
    """Compile the kernel, if this part will need it."""
    run(_expand, BitsetGraph(part.system, 1), _Layer(), 0, 0, work=8 << min(part.pivots, 20))


@kernel
def _go_to(b: BitsetGraph, layer: _Layer, subset: int) -> int:
    """Bring the board to a subset. Returns where its stage begins."""
    depth, shared = 0, True
    for v in range(b.pivots - 1, -1, -1):
        shared = shared and not (subset ^ layer.held) >> v & 1
        if subset >> v & 1:
            depth += 1
            if not shared:
                copy_stage(b, (depth - 1) * b.span, depth * b.span)
                remove(b, depth * b.span, v)
    layer.held = subset
    return depth * b.span


@kernel
def _is_safe(b: BitsetGraph, base: int, v: int) -> bool:
    """Whether v's one predecessor is an input, or its one successor an output: then its going raises no other cost."""
    for side in range(PREDECESSORS, SUCCESSORS + 1 - b.curved):
        at = place(b, base, v, side)
        if b.scalar and not b.sets[at] & b.is_pivot[0] and width(b, at) == 1:
            return True
    return False


@kernel
def _enter(layer: _Layer, subset: int, excess: int, v: int) -> None:
    slot = scramble(subset >> 31, subset & 0x7FFFFFFF) & layer.capacity - 1
    while layer.keys[slot] and layer.keys[slot] != subset:
        slot = slot + 1 & layer.capacity - 1
    if not layer.keys[slot] or excess < layer.values[slot]:
        layer.count += layer.keys[slot] == 0
        layer.keys[slot], layer.values[slot], layer.last[slot] = subset, excess, v


@kernel
def _expand(b: BitsetGraph, layer: _Layer, start: int, stop: int) -> int:
    for k in range(start, stop):
        subset = layer.subsets[k]
        base, left = _go_to(b, layer, subset), b.is_pivot[0] & ~subset
        choices = left
        while left and count_bits(choices) > 1:
            v = lowest(left)
            left &= left - 1
            if _is_safe(b, base, v) and price(b, base, v) == layer.floors[v]:
                choices = 1 << v
        while choices:
            v = lowest(choices)
            choices &= choices - 1
            excess = layer.excess[k] + price(b, base, v) - layer.floors[v]
            if excess < layer.slack:
                _enter(layer, subset | 1 << v, excess, v)
    return 0
