"""Split a system into parts that can be ordered one by one.

Two pivots are in the same part if a chain of entries between pivots connects them. Eliminating a pivot never changes
the cost of a pivot in another part.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from schurad.system.linearise import Entries, Linearised
from schurad.system.stage import ALL, Move, Stage
from schurad.tape.tape import ONE, Tape

_Pattern = tuple[tuple[int, int], ...]  # the sorted rows and columns of C's or W's entries


@dataclass(eq=False)
class Part:
    """Some pivots with the inputs and outputs next to them, and what the search knows so far about their best order."""

    system: Linearised  # only its pattern has meaning
    occurrences: list[list[int]]  # for each copy of this part in the whole system, the numbers of its vertices there
    moves: list[Move] = field(default_factory=list)  # the best order so far
    cost: int = 0  # of those moves
    bound: int = 0  # no order costs less
    rounds: int = 0  # of annealing, so far

    @property
    def pivot_count(self) -> int:
        return self.system.size - self.system.inputs - self.system.outputs

    @property
    def solved(self) -> bool:
        return self.cost <= self.bound

    def offer(self, cost: int, moves: list[Move]) -> None:
        """Keep this order if it is better than the best so far."""
        if cost < self.cost:
            self.cost, self.moves = cost, moves

    def moves_in_whole(self) -> list[Move]:
        """Repeat the best order for each occurrence, in the vertex numbers of the whole system."""
        return [
            Move(*(ALL if v == ALL else vertices[v] for v in move))
            for vertices in self.occurrences
            for move in self.moves
        ]


def total_bound(parts: list[Part]) -> int:
    return sum(part.bound * len(part.occurrences) for part in parts)


def split(stage: Stage, second_order: bool, order: list[int]) -> list[Part]:
    """Return the parts of a pruned stage, each with its share of a vertex order. Equal parts are made only once."""
    parts, seen, tape = dict[Hashable, Part](), set[int](), Tape()
    turn = {v: k for k, v in enumerate(order)}
    for root in stage.pivots:
        if root in seen or not stage.predecessors[root]:
            continue
        pivots = _connected_pivots(stage, root)
        seen |= pivots
        c = {(v, j) for v in pivots for j in stage.predecessors[v]}
        c |= {(k, v) for v in pivots for k in stage.successors[v]}
        w = {(max(k, v), min(k, v)) for v in pivots for k in stage.neighbours[v]}

        # Number the part's vertices from 0, in the same order. Its inputs then come first, and its outputs last.
        vertices = sorted({v for entry in c | w for v in entry})
        local, sizes = {v: k for k, v in enumerate(vertices)}, tuple(stage.sizes[v] for v in vertices)
        edges, nonlinear_edges = (tuple((local[i], local[j]) for i, j in sorted(entries)) for entries in (c, w))
        local_order = tuple(local[v] for v in sorted(pivots, key=turn.__getitem__))
        if (key := (edges, nonlinear_edges, sizes, local_order)) not in parts:
            system = Linearised(
                tape,
                nodes=np.zeros(len(vertices), np.int32),
                inputs=min(local_order),
                outputs=len(vertices) - 1 - max(local_order),
                edges=_entries_of_ones(edges),
                nonlinear_edges=_entries_of_ones(nonlinear_edges) if second_order else None,
                sizes=None if stage.scalar else np.array(sizes),
            )
            parts[key] = Part(system, [], [Move(ALL, v, ALL) for v in local_order])
        parts[key].occurrences.append(vertices)
    return list(parts.values())


def _connected_pivots(stage: Stage, root: int) -> set[int]:
    pivots, waiting = {root}, [root]
    while waiting:
        new = set(stage.around(waiting.pop())) - pivots
        pivots |= new
        waiting += new
    return pivots


def _entries_of_ones(pattern: _Pattern) -> Entries:
    rows, columns = np.array(pattern, np.int32).reshape(-1, 2).T.copy()
    return Entries(rows, columns, np.full(len(rows), ONE, np.int32))


def take_safe_pivots(stage: Stage, second_order: bool) -> tuple[list[int], int]:
    """Eliminate "safe" pivots, with which some best vertex order begins. Return them and their cost.

    Besides those that pruning removes, a pivot of C with one predecessor and one successor is safe in two cases:

    - One of the two is an input or an output. It takes the pivot's place in the other's edges, so no cost rises.
    - One of the two is a pivot with no other edge on that side. The pair then acts as a single vertex.
    """
    taken, cost = stage.prune(), 0
    waiting = list(reversed(stage.pivots)) if stage.scalar and not second_order else []
    while waiting:
        v = waiting.pop()
        if len(stage.predecessors[v]) == len(stage.successors[v]) == 1:
            (j,), (k,) = stage.predecessors[v], stage.successors[v]
            is_at_an_end = j < stage.inputs or k >= stage.first_output
            if is_at_an_end or len(stage.successors[j]) == 1 or len(stage.predecessors[k]) == 1:
                waiting += stage.around(v)
                cost += stage.apply(Move(ALL, v, ALL)).cost
                taken.append(v)
    return taken, cost
