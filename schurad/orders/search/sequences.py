"""Annealing by edges and faces.

A sequence holds every pivot once, as a vertex move that takes whatever is left of it, and so is always a whole order.
A trial shifts a move, deletes an edge or face move, or inserts one. Moves that find nothing to do are dropped.
"""

from __future__ import annotations

import math
from typing import Any

from schurad.native.kernels import Longs, Reals, State, kernel, run, view, zeros
from schurad.native.random import random_below, random_uniform
from schurad.orders.search.bitset_graph import (
    BitsetGraph,
    any_member,
    copy_stage,
    place,
    price,
    remove,
    remove_edge,
)
from schurad.orders.search.faces import TOO_WIDE, BitsetLineGraph, any_end, remove_faces, restart
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

_FORWARD, _BACKWARD, _FACE = 1, 2, 3
_KINDS = {"forward": (_FORWARD, 1), "backward": (_BACKWARD, 1), "edge": (_FORWARD, 2), "face": (_FORWARD, 3)}
_PICK = -2  # an end that is to be drawn when the move's turn comes
_BURDEN = 1.5  # of an extra move, in temperatures, so that idle ones do not pile up


class SequenceWalk(State):
    current: Longs  # source, pivot and target of each move
    length: int
    cost: int
    trial: Longs
    trial_length: int
    best: Longs
    best_length: int
    best_cost: int
    longest: int
    first_kind: int
    kinds: int
    heat: Reals

    def __init__(self, system: Linearised, moves: list[Move], cost: int, seed: int, kind: str) -> None:
        self.board, self.longest = BitsetGraph(system, 2, seed), len(moves) + 2 * system.size + 8
        self.lines = BitsetLineGraph(self.board, Stage(system), min(2 * cost + 50, 10**6) if kind == "face" else 0)
        self.current, self.trial, self.best = (zeros(3 * self.longest, "int64") for _ in range(3))
        view(self.current)[: 3 * len(moves)] = view(self.best)[: 3 * len(moves)] = self.board.renumbered(moves).ravel()
        self.length = self.best_length = self.trial_length = len(moves)
        self.cost = self.best_cost = cost
        self.first_kind, self.kinds = _KINDS[kind]
        self.heat = zeros(2, "float64")

    def advance(self, trials: int) -> None:
        run(_walk, self.board, self.lines, self, trials, work=10**9)

    def result(self) -> tuple[int, list[Move]]:
        return self.best_cost, self.board.moves(view(self.best)[: 3 * self.best_length].reshape(-1, 3))

    def faces(self) -> list[Any]:
        """The best sequence face by face, as `BitsetLineGraph` logs them."""
        run(_walk, self.board, self.lines, self, -1, work=10**9)
        return self.lines.faces()


@kernel
def _put(moves: Longs, k: int, source: int, v: int, target: int) -> None:
    moves[3 * k], moves[3 * k + 1], moves[3 * k + 2] = source, v, target


@kernel
def _copy(source: Longs, target: Longs, length: int) -> int:
    for k in range(3 * length):
        target[k] = source[k]
    return length


@kernel
def _follow(b: BitsetGraph, g: BitsetLineGraph, walk: SequenceWalk, limit: int) -> int:
    """The cost of the trial, or anything above `limit`."""
    moves, by_faces, kept = walk.trial, walk.kinds == _FACE, 0
    total = restart(b, g) if by_faces else 0
    if not by_faces:
        copy_stage(b, 0, b.span)
    for k in range(walk.trial_length):
        source, v, target = moves[3 * k], moves[3 * k + 1], moves[3 * k + 2]
        if total > limit:
            return TOO_WIDE
        if source == _PICK:
            source = any_end(b, g, v, 1) if by_faces else any_member(b, place(b, b.span, v, PREDECESSORS))
        if target == _PICK:
            target = any_end(b, g, v, 0) if by_faces else any_member(b, place(b, b.span, v, SUCCESSORS))
        if by_faces:
            cost = remove_faces(b, g, source, v, target)
        elif source != ALL:
            cost = remove_edge(b, b.span, v, source, PREDECESSORS)
        elif target != ALL:
            cost = remove_edge(b, b.span, v, target, SUCCESSORS)
        else:
            cost = price(b, b.span, v)
            remove(b, b.span, v)
        total += cost
        if cost or (moves[3 * k] == ALL and moves[3 * k + 2] == ALL):
            _put(moves, kept, source, v, target)
            kept += 1
    walk.trial_length = kept
    return total


@kernel
def _propose(b: BitsetGraph, walk: SequenceWalk) -> None:
    moves, n = walk.current, walk.length
    old, choice = random_below(b.random, n), random_below(b.random, 10)
    source, v, target = moves[3 * old], moves[3 * old + 1], moves[3 * old + 2]
    new = (
        random_below(b.random, n + 1)
        if random_below(b.random, 2)
        else min(n, max(0, old + random_below(b.random, 17) - 8))
    )
    if choice < 4 and n < walk.longest:
        kind = walk.first_kind + random_below(b.random, walk.kinds)
        source, target = _PICK if kind & _BACKWARD else ALL, _PICK if kind & _FORWARD else ALL
        old, new = -1, new if new <= old else random_below(b.random, old + 1)
    elif choice < 7 and (source != ALL or target != ALL):
        new = -1
    walk.trial_length = 0
    for k in range(n + 1):
        if k == new:
            _put(walk.trial, walk.trial_length, source, v, target)
            walk.trial_length += 1
        if k != old and k < n:
            _put(walk.trial, walk.trial_length, moves[3 * k], moves[3 * k + 1], moves[3 * k + 2])
            walk.trial_length += 1


@kernel
def _walk(b: BitsetGraph, g: BitsetLineGraph, walk: SequenceWalk, trials: int) -> int:
    """Make some trials or, for −1, follow the best sequence."""
    if trials < 0:
        walk.trial_length = _copy(walk.best, walk.trial, walk.best_length)
        return _follow(b, g, walk, TOO_WIDE - 1)
    for _ in range(trials):
        _propose(b, walk)
        allowance = -math.log(random_uniform(b.random)) - _BURDEN * (walk.trial_length - walk.length)
        limit = walk.cost + math.floor(walk.heat[0] * allowance)
        cost = _follow(b, g, walk, limit)
        if cost <= limit:
            walk.cost, walk.length = cost, _copy(walk.trial, walk.current, walk.trial_length)
            if cost < walk.best_cost:
                walk.best_cost, walk.best_length = cost, _copy(walk.current, walk.best, walk.length)
        walk.heat[0] *= walk.heat[1]
    return 0
