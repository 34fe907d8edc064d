"""Simulated annealing of a vertex order.

A trial takes one pivot v out of the order, and puts it back at a position that is drawn with the probability
exp(−cost / temperature). One sweep through the other pivots finds the cost of every position. This works because the
pattern after a set of pivots does not depend on their order: once v has gone, it does not matter when it went.

The graph has three stages: the original pattern, the one that the sweep eliminates, and scratch space.
"""

from __future__ import annotations

import math

import numpy as np

from schurad.native.kernels import Longs, Reals, State, kernel, run, view, zeros
from schurad.native.random import random_below, random_uniform
from schurad.orders.costs import Measure
from schurad.orders.search.bitset_graph import (
    BitsetGraph,
    contains,
    copy_stage,
    inherit,
    remove_vertex,
    set_start,
    vertex_cost,
)
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move


class VertexWalk(State):
    """The current vertex order and the best so far, in the numbering of `graph`."""

    order: Longs
    best: Longs
    best_cost: int
    totals: Longs  # for each position of v, the cost of the order, less a part that all positions share
    cumulative: Reals  # the running sum of the positions' weights, from which one is drawn
    schedule: Reals  # the temperature, and the factor by which each trial lowers it

    def __init__(self, system: Linearised, moves: list[Move], cost: int, seed: int, measure: Measure) -> None:
        self.graph, count = BitsetGraph(system, 3, seed, measure), len(moves)
        self.order, self.best = (self.graph.encode(moves)[:, 1].copy().data for _ in range(2))
        self.best_cost, self.totals, self.cumulative = cost, zeros(count, "int64"), zeros(count, "float64")
        self.schedule = zeros(2, "float64")

    def advance(self, trials: int) -> None:
        run(_reinsert, self.graph, self, trials, work=10**9)

    def result(self) -> tuple[int, list[Move]]:
        moves = np.full((self.graph.pivots, 3), ALL)
        moves[:, 1] = view(self.best)
        return self.best_cost, self.graph.decode(moves)


@kernel
def _cost_after(graph: BitsetGraph, u: int, v: int) -> int:
    """Return what u would cost in the sweep's stage if v were eliminated just before it."""
    at, scratch = set_start(graph, graph.stage_words, u, 0), set_start(graph, 2 * graph.stage_words, u, 0)
    for k in range(3 * graph.set_words):
        graph.sets[scratch + k] = graph.sets[at + k]
    inherit(graph, scratch, u, set_start(graph, graph.stage_words, v, 0), v)
    return vertex_cost(graph, 2 * graph.stage_words, u)


@kernel
def _sweep(graph: BitsetGraph, walk: VertexWalk, v: int) -> int:
    """Fill in `walk.totals` for the pivot v, which has been taken out of the order. Return the shared cost."""
    copy_stage(graph, 0, graph.stage_words)
    # `common` is the cost of the other pivots if v goes first. `extra` is how much more those so far cost with v there.
    common, extra, n = 0, 0, graph.set_words
    own = vertex_cost(graph, graph.stage_words, v)
    for k in range(graph.pivots - 1):
        walk.totals[k], u = extra + own, walk.order[k]
        at, cost = set_start(graph, graph.stage_words, u, 0), vertex_cost(graph, graph.stage_words, u)
        touches_v = contains(graph, at, v) | contains(graph, at + n, v) | contains(graph, at + 2 * n, v)
        without = _cost_after(graph, u, v) if touches_v else cost
        common, extra = common + without, extra + cost - without
        remove_vertex(graph, graph.stage_words, u)
        if touches_v:
            own = vertex_cost(graph, graph.stage_words, v)
    walk.totals[graph.pivots - 1] = extra + own
    return common


@kernel
def _draw_position(graph: BitsetGraph, walk: VertexWalk) -> int:
    least, total, weight = walk.totals[0], 0.0, 0.0
    for k in range(graph.pivots):
        least = min(least, walk.totals[k])
    for k in range(graph.pivots):
        if k == 0 or walk.totals[k] != walk.totals[k - 1]:
            weight = math.exp((least - walk.totals[k]) / walk.schedule[0])
        total += weight
        walk.cumulative[k] = total
    drawn, k = random_uniform(graph.random) * total, 0
    while k < graph.pivots - 1 and walk.cumulative[k] < drawn:
        k += 1
    return k


@kernel
def _reinsert(graph: BitsetGraph, walk: VertexWalk, trials: int) -> int:
    """Make this many trials."""
    order = walk.order
    for _ in range(trials):
        old = random_below(graph.random, graph.pivots)
        v = order[old]
        for k in range(old, graph.pivots - 1):
            order[k] = order[k + 1]
        common = _sweep(graph, walk, v)
        new = _draw_position(graph, walk)
        for k in range(graph.pivots - 1, new, -1):
            order[k] = order[k - 1]
        order[new] = v
        if common + walk.totals[new] <= walk.best_cost:  # an equally good order lets the next round start elsewhere
            walk.best_cost = common + walk.totals[new]
            for k in range(graph.pivots):
                walk.best[k] = order[k]
        walk.schedule[0] *= walk.schedule[1]
    return 0
