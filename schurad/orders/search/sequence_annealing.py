"""Simulated annealing of an order that mixes vertex, edge and face moves.

A move is a triple (source, pivot, target), in which either end may be ALL. With both ends given, it eliminates the
faces along that path. The sequence always has one vertex move for every pivot, which eliminates whatever the earlier
moves have left of it. So every sequence is a complete order, and no trial can make it invalid.

A trial shifts a move to another position, deletes an edge or face move, or inserts one. The whole sequence is then
replayed to find its cost. Edge and face moves that find nothing to eliminate are dropped.
"""

from __future__ import annotations

import math

from schurad.native.kernels import Longs, Reals, State, kernel, run, view, zeros
from schurad.native.random import random_below, random_uniform
from schurad.orders.search.bitset_graph import (
    BitsetGraph,
    copy_stage,
    random_member,
    remove_edge,
    remove_vertex,
    set_start,
    vertex_cost,
)
from schurad.orders.search.bitset_line_graph import (
    TOO_WIDE,
    BitsetLineGraph,
    LoggedFace,
    random_end,
    remove_faces,
    restart,
)
from schurad.system.graph import PREDECESSORS, SUCCESSORS
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

_FORWARD, _BACKWARD = 1, 2  # as bits: a forward move gives a target, a backward move a source, and a face move both
# For each kind of search, the first kind of move that it may insert and the number of such kinds.
_KINDS = {"forward": (_FORWARD, 1), "backward": (_BACKWARD, 1), "edge": (_FORWARD, 2), "face": (_FORWARD, 3)}
_TO_DRAW = -2  # stands for an end of a new move, which is drawn at random when the replay reaches that move
_PENALTY = 1.5  # for each extra move, as a multiple of the temperature, so that useless ones do not pile up


class SequenceWalk(State):
    """The current sequence of moves, the one on trial, and the best so far, in the numbering of `graph`."""

    current: Longs  # the source, pivot and target of each move
    length: int
    cost: int
    trial: Longs
    trial_length: int
    best: Longs
    best_length: int
    best_cost: int
    longest: int  # the most moves for which the arrays have room
    first_kind: int
    kinds: int
    schedule: Reals  # the temperature, and the factor by which each trial lowers it

    def __init__(self, system: Linearised, moves: list[Move], cost: int, seed: int, kind: str) -> None:
        self.graph, self.longest = BitsetGraph(system, 2, seed), len(moves) + 2 * system.size + 8
        self.lines = BitsetLineGraph(self.graph, Stage(system), min(2 * cost + 50, 10**6) if kind == "face" else 0)
        self.current, self.trial, self.best = (zeros(3 * self.longest, "int64") for _ in range(3))
        view(self.current)[: 3 * len(moves)] = view(self.best)[: 3 * len(moves)] = self.graph.encode(moves).ravel()
        self.length = self.best_length = self.trial_length = len(moves)
        self.cost = self.best_cost = cost
        self.first_kind, self.kinds = _KINDS[kind]
        self.schedule = zeros(2, "float64")

    def advance(self, trials: int) -> None:
        run(_walk, self.graph, self.lines, self, trials, work=10**9)

    def result(self) -> tuple[int, list[Move]]:
        return self.best_cost, self.graph.decode(view(self.best)[: 3 * self.best_length].reshape(-1, 3))

    def faces(self) -> list[LoggedFace]:
        """Replay the best sequence, and list its faces one by one."""
        run(_walk, self.graph, self.lines, self, -1, work=10**9)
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
def _replay_trial(graph: BitsetGraph, lines: BitsetLineGraph, walk: SequenceWalk, limit: int) -> int:
    """Return the cost of the trial, or any larger number if it exceeds `limit`. Moves that do nothing are dropped."""
    moves, by_faces, kept = walk.trial, walk.kinds == 3, 0
    total = restart(graph, lines) if by_faces else 0
    if not by_faces:
        copy_stage(graph, 0, graph.stage_words)
    for k in range(walk.trial_length):
        source, v, target = moves[3 * k], moves[3 * k + 1], moves[3 * k + 2]
        if total > limit:
            return TOO_WIDE  # this is above any limit
        if source == _TO_DRAW:
            source = (
                random_end(graph, lines, v, 1)
                if by_faces
                else random_member(graph, set_start(graph, graph.stage_words, v, PREDECESSORS))
            )
        if target == _TO_DRAW:
            target = (
                random_end(graph, lines, v, 0)
                if by_faces
                else random_member(graph, set_start(graph, graph.stage_words, v, SUCCESSORS))
            )
        if by_faces:
            cost = remove_faces(graph, lines, source, v, target)
        elif source != ALL:
            cost = remove_edge(graph, graph.stage_words, v, source, PREDECESSORS)
        elif target != ALL:
            cost = remove_edge(graph, graph.stage_words, v, target, SUCCESSORS)
        else:
            cost = vertex_cost(graph, graph.stage_words, v)
            remove_vertex(graph, graph.stage_words, v)
        total += cost
        if cost or (moves[3 * k] == ALL and moves[3 * k + 2] == ALL):
            _put(moves, kept, source, v, target)
            kept += 1
    walk.trial_length = kept
    return total


@kernel
def _propose(graph: BitsetGraph, walk: SequenceWalk) -> None:
    """Copy the current sequence to the trial, without the move at `old` and with one at `new`. −1 means neither."""
    moves, n = walk.current, walk.length
    old, choice = random_below(graph.random, n), random_below(graph.random, 10)
    source, v, target = moves[3 * old], moves[3 * old + 1], moves[3 * old + 2]
    if random_below(graph.random, 2):
        new = random_below(graph.random, n + 1)
    else:
        new = min(n, max(0, old + random_below(graph.random, 17) - 8))  # at most 8 positions away
    if choice < 4 and n < walk.longest:  # insert a new move through the same pivot, somewhere before this one
        kind = walk.first_kind + random_below(graph.random, walk.kinds)
        source, target = _TO_DRAW if kind & _BACKWARD else ALL, _TO_DRAW if kind & _FORWARD else ALL
        old, new = -1, new if new <= old else random_below(graph.random, old + 1)
    elif choice < 7 and (source != ALL or target != ALL):  # delete this move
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
def _walk(graph: BitsetGraph, lines: BitsetLineGraph, walk: SequenceWalk, trials: int) -> int:
    """Make this many trials. If `trials` is −1, replay the best sequence instead."""
    if trials < 0:
        walk.trial_length = _copy(walk.best, walk.trial, walk.best_length)
        return _replay_trial(graph, lines, walk, TOO_WIDE - 1)
    for _ in range(trials):
        _propose(graph, walk)
        # Metropolis's rule. The highest acceptable cost is drawn first, so that a replay can stop once it is over.
        allowance = -math.log(random_uniform(graph.random)) - _PENALTY * (walk.trial_length - walk.length)
        limit = walk.cost + math.floor(walk.schedule[0] * allowance)
        cost = _replay_trial(graph, lines, walk, limit)
        if cost <= limit:
            walk.cost, walk.length = cost, _copy(walk.trial, walk.current, walk.trial_length)
            if cost < walk.best_cost:
                walk.best_cost, walk.best_length = cost, _copy(walk.current, walk.best, walk.length)
        walk.schedule[0] *= walk.schedule[1]
    return 0
