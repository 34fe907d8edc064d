"""Annealing a vertex order: take a pivot out, price every place for it in one sweep, and draw one by its weight."""

from __future__ import annotations

import math

import numpy as np

from schurad.native.kernels import Longs, Reals, State, kernel, run, view, zeros
from schurad.native.random import random_below, random_uniform
from schurad.orders.search.bitset_graph import (
    BitsetGraph,
    copy_stage,
    holds,
    inherit,
    place,
    price,
    remove,
)
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move


class VertexWalk(State):
    order: Longs
    best: Longs
    best_cost: int
    totals: Longs  # by place
    chances: Reals
    heat: Reals  # the temperature, and the factor by which a trial lowers it

    def __init__(self, system: Linearised, moves: list[Move], cost: int, seed: int) -> None:
        self.board, count = BitsetGraph(system, 3, seed), len(moves)
        self.order, self.best = (self.board.renumbered(moves)[:, 1].copy().data for _ in range(2))
        self.best_cost, self.totals, self.chances = cost, zeros(count, "int64"), zeros(count, "float64")
        self.heat = zeros(2, "float64")

    def advance(self, trials: int) -> None:
        run(_reinsert, self.board, self, trials, work=10**9)

    def result(self) -> tuple[int, list[Move]]:
        moves = np.full((self.board.pivots, 3), ALL)
        moves[:, 1] = view(self.best)
        return self.best_cost, self.board.moves(moves)


@kernel
def _price_without(b: BitsetGraph, u: int, v: int) -> int:
    """What u would cost in the second stage if v went first. The third stage is scratch."""
    at, scratch = place(b, b.span, u, 0), place(b, 2 * b.span, u, 0)
    for k in range(3 * b.words):
        b.sets[scratch + k] = b.sets[at + k]
    inherit(b, scratch, place(b, b.span, v, 0), v)
    return price(b, 2 * b.span, u)


@kernel
def _sweep(b: BitsetGraph, walk: VertexWalk, v: int) -> int:
    """Price v at each place among the others. The totals lack a common part, which is returned."""
    copy_stage(b, 0, b.span)
    common, extra, n = 0, 0, b.words  # `extra` is what the earlier pivots pay for v's still being there
    own = price(b, b.span, v)
    for k in range(b.pivots - 1):
        walk.totals[k], u = extra + own, walk.order[k]
        at, cost = place(b, b.span, u, 0), price(b, b.span, u)
        near = holds(b, at, v) | holds(b, at + n, v) | holds(b, at + 2 * n, v)
        without = _price_without(b, u, v) if near else cost
        common, extra = common + without, extra + cost - without
        remove(b, b.span, u)
        if near:
            own = price(b, b.span, v)
    walk.totals[b.pivots - 1] = extra + own
    return common


@kernel
def _draw(b: BitsetGraph, walk: VertexWalk) -> int:
    least, total, chance = walk.totals[0], 0.0, 0.0
    for k in range(b.pivots):
        least = min(least, walk.totals[k])
    for k in range(b.pivots):
        if k == 0 or walk.totals[k] != walk.totals[k - 1]:
            chance = math.exp((least - walk.totals[k]) / walk.heat[0])
        total += chance
        walk.chances[k] = total
    drawn, k = random_uniform(b.random) * total, 0
    while k < b.pivots - 1 and walk.chances[k] < drawn:
        k += 1
    return k


@kernel
def _reinsert(b: BitsetGraph, walk: VertexWalk, trials: int) -> int:
    order = walk.order
    for _ in range(trials):
        old = random_below(b.random, b.pivots)
        v = order[old]
        for k in range(old, b.pivots - 1):
            order[k] = order[k + 1]
        common = _sweep(b, walk, v)
        new = _draw(b, walk)
        for k in range(b.pivots - 1, new, -1):
            order[k] = order[k - 1]
        order[new] = v
        if common + walk.totals[new] < walk.best_cost:
            walk.best_cost = common + walk.totals[new]
            for k in range(b.pivots):
                walk.best[k] = order[k]
        walk.heat[0] *= walk.heat[1]
    return 0
