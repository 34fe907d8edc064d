"""The best vertex order, by dynamic programming over the subsets of the pivots.

The pattern depends on which pivots have gone, but not on their order. So it is enough to know the least cost of each
subset. Costs are stored as an "excess" over the sum of the subset's pivot bounds (see `orders/bounds.py`). The excess
never falls along an order, so a subset is dropped as soon as its excess cannot beat the best order that is known.

Layer k holds the remaining subsets of k pivots, each as the bits of one word.
"""

from __future__ import annotations

import math
import time

import numpy as np

from schurad.native.kernels import Bytes, Longs, State, kernel, run, view, zeros
from schurad.orders.parts import Part
from schurad.orders.search.bitset_graph import (
    BitsetGraph,
    copy_stage,
    count_bits,
    lowest_bit,
    remove_vertex,
    set_size,
    set_start,
    vertex_cost,
    word_size,
)
from schurad.progress import report
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.stage import ALL, Move
from schurad.tape.tape import scramble

MOST_PIVOTS = 62
_MOST_SUBSETS = 8_000_000  # in one layer
_SUBSETS_PER_CALL = 20_000  # the clock is read between calls of the kernel
_EVIDENCE: dict[str, object] = {"method": "subsets"}


class _Layer(State):
    """One layer, and the hash table in which the next one is built."""

    subsets: Longs  # these are sorted, so that each shares most of its pivots with the one before
    excess: Longs  # of each subset
    pivot_bounds: Longs
    slack: int  # an order with this much excess is no better than the best that is known
    current: int  # the subset that the graph holds: its stage d is the pattern after the d highest of these pivots
    keys: Longs  # the subsets of the next layer, with 0 in an empty slot
    values: Longs  # their excess
    last: Bytes  # the last pivot of the best order for each of them
    capacity: int  # a power of two
    count: int


def solve(part: Part, pivot_bounds: list[int], deadline: float) -> None:
    """Improve the part's order and bound, as far as time and memory allow."""
    n, layer = part.pivot_count, _Layer()
    graph = BitsetGraph(part.system, n + 1, measure=part.measure)
    layer.pivot_bounds, layer.slack = np.array(pivot_bounds, np.int64).data, part.cost - sum(pivot_bounds)
    subsets, excess, history = np.zeros(1, np.int64), np.zeros(1, np.int64), []
    for k in range(n):
        most = min(len(subsets) * (n - k), math.comb(n, k + 1), _MOST_SUBSETS)
        layer.subsets, layer.excess = subsets.data, excess.data
        layer.count, layer.capacity = 0, 2 ** (3 * most // 2).bit_length()
        layer.keys, layer.values, layer.last = (zeros(layer.capacity, kind) for kind in ("int64", "int64", "int8"))
        for start in range(0, len(subsets), _SUBSETS_PER_CALL):
            report("proving", k, n)
            if time.monotonic() > deadline or layer.count > _MOST_SUBSETS:
                return
            run(_expand, graph, layer, start, min(len(subsets), start + _SUBSETS_PER_CALL), work=8 << n)
        if not layer.count:  # no order beats the one that is known
            part.raise_bound(part.cost, _EVIDENCE)
            return
        slots = np.flatnonzero(view(layer.keys))
        slots = slots[np.argsort(view(layer.keys)[slots])]
        subsets, excess = view(layer.keys)[slots], view(layer.values)[slots]
        history.append((subsets, view(layer.last)[slots]))
        part.raise_bound(sum(pivot_bounds) + int(excess.min()), _EVIDENCE)
    order, subset = [], 2**n - 1  # trace the best order back from the set of all pivots
    for subsets, last in reversed(history):
        order.append(int(last[np.searchsorted(subsets, subset)]))
        subset -= 1 << order[-1]
    part.offer(part.bound, [Move(ALL, v + part.system.inputs, ALL) for v in reversed(order)])


def load(part: Part) -> None:
    """Compile the kernel, if this part will need it."""
    run(_expand, BitsetGraph(part.system, 1), _Layer(), 0, 0, work=8 << min(part.pivot_count, 20))


@kernel
def _go_to(graph: BitsetGraph, layer: _Layer, subset: int) -> int:
    """Eliminate a subset, reusing the stages that it shares with the current one. Return where its stage begins."""
    depth, shared = 0, True
    for v in range(graph.pivots - 1, -1, -1):
        shared = shared and not (subset ^ layer.current) >> v & 1
        if subset >> v & 1:
            depth += 1
            if not shared:
                copy_stage(graph, (depth - 1) * graph.stage_words, depth * graph.stage_words)
                remove_vertex(graph, depth * graph.stage_words, v)
    layer.current = subset
    return depth * graph.stage_words


@kernel
def _is_safe(graph: BitsetGraph, stage: int, v: int) -> bool:
    """Say whether v's only predecessor is an input or, on C, its only successor is an output.

    Eliminating such a pivot raises the cost of no other.
    """
    for side in range(PREDECESSORS, (PREDECESSORS if graph.second_order else SUCCESSORS) + 1):
        at = set_start(graph, stage, v, side)
        if graph.scalar and not graph.sets[at] & graph.is_pivot[0] and set_size(graph, at) == 1:
            return True
    return False


@kernel
def _excess_owed(graph: BitsetGraph, layer: _Layer, stage: int, pivots: int) -> int:
    """Bound the excess of the remaining pivots in entries: each entry of C that is there must go with one of them."""
    owed = 0
    while pivots:
        v = lowest_bit(pivots)
        pivots &= pivots - 1
        width, at = set_size(graph, set_start(graph, stage, v, PREDECESSORS)), set_start(graph, stage, v, SUCCESSORS)
        width += set_size(graph, at) - word_size(graph, 0, graph.sets[at] & graph.is_pivot[0])  # the outputs
        owed += graph.sizes[v] * width - layer.pivot_bounds[v]
    return owed


@kernel
def _enter(layer: _Layer, subset: int, excess: int, v: int) -> None:
    """Record in the next layer that `subset` is reached by way of the pivot v, unless a cheaper way is known."""
    slot = scramble(subset >> 31, subset & 0x7FFFFFFF) & (layer.capacity - 1)
    while layer.keys[slot] and layer.keys[slot] != subset:
        slot = (slot + 1) & (layer.capacity - 1)
    if not layer.keys[slot] or excess < layer.values[slot]:
        layer.count += layer.keys[slot] == 0
        layer.keys[slot], layer.values[slot], layer.last[slot] = subset, excess, v


@kernel
def _expand(graph: BitsetGraph, layer: _Layer, start: int, stop: int) -> int:
    """Add one more pivot, in every way, to each of the layer's subsets from `start` to `stop`."""
    for k in range(start, stop):
        subset = layer.subsets[k]
        stage, left = _go_to(graph, layer, subset), graph.is_pivot[0] & ~subset
        if graph.counts_entries and layer.excess[k] + _excess_owed(graph, layer, stage, left) >= layer.slack:
            continue
        choices = left
        # If a safe pivot costs no more than its bound, some best order takes it next, so no other need be tried.
        while left and count_bits(choices) > 1:
            v = lowest_bit(left)
            left &= left - 1
            if _is_safe(graph, stage, v) and vertex_cost(graph, stage, v) == layer.pivot_bounds[v]:
                choices = 1 << v
        while choices:
            v = lowest_bit(choices)
            choices &= choices - 1
            excess = layer.excess[k] + vertex_cost(graph, stage, v) - layer.pivot_bounds[v]
            if excess < layer.slack:
                _enter(layer, subset | 1 << v, excess, v)
    return 0
