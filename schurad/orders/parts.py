"""Split a system into parts that can be ordered one by one.

Two pivots are in the same part if a chain of entries between pivots connects them. Eliminating a pivot never changes
the cost of a pivot in another part.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from schurad.orders.costs import Measure
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage, vertex_moves


@dataclass(eq=False)
class Part:
    """Some pivots with the inputs and outputs next to them, and what the search knows so far about their best order."""

    system: Linearised  # only its pattern has meaning
    occurrences: list[list[int]]  # for each copy of this part in the whole system, the numbers of its vertices there
    moves: list[Move] = field(default_factory=list)  # the best order so far
    cost: int = 0  # of those moves
    bound: int = 0  # no order costs less
    rounds: int = 0  # of annealing, so far
    measure: Measure = "multiplications"  # for "fill", the cost is the sum of the prices in `costs.py`
    evidence: dict[str, object] | None = None  # for the bound, as a certificate holds it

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

    def raise_bound(self, bound: int, evidence: dict[str, object] | None = None) -> None:
        """Keep this bound if it is the first, or is higher. Without `evidence`, only the search itself shows it."""
        if bound > self.bound or self.evidence is None:
            self.bound, self.evidence = max(bound, self.bound), evidence or {"method": "search"}

    def moves_in_whole(self) -> list[Move]:
        """Repeat the best order for each occurrence, in the vertex numbers of the whole system."""
        return [
            Move(*(ALL if v == ALL else vertices[v] for v in move))
            for vertices in self.occurrences
            for move in self.moves
        ]


def total_bound(parts: list[Part]) -> int:
    return sum(part.bound * len(part.occurrences) for part in parts)


def split(stage: Stage, system: Linearised, order: list[int], measure: Measure = "multiplications") -> list[Part]:
    """Return the parts of a pruned stage, each with its share of a vertex order. Equal parts are made only once."""
    parts, seen, second_order = dict[Hashable, Part](), set[int](), system.nonlinear_edges is not None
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
            ends = min(local_order), len(vertices) - 1 - max(local_order)
            part = Linearised.of_pattern(len(vertices), *ends, edges, nonlinear_edges if second_order else None)
            part = replace(part, sizes=None if stage.scalar else np.array(sizes), has_cycles=system.has_cycles)
            parts[key] = Part(part, [], vertex_moves(local_order), measure=measure)
        parts[key].occurrences.append(vertices)
    return list(parts.values())


def _connected_pivots(stage: Stage, root: int) -> set[int]:
    pivots, waiting = {root}, [root]
    while waiting:
        new = set(stage.around(waiting.pop())) - pivots
        pivots |= new
        waiting += new
    return pivots


def take_safe_pivots(stage: Stage, system: Linearised, measure: Measure) -> list[int]:
    """Eliminate "safe" pivots, with which some best vertex order begins, from a pruned stage, and return them.

    For the fill, a pivot is safe if it makes none. For the multiplications, a pivot of C with one predecessor and one
    successor is safe in two cases:

    - One of the two is an input or an output. It takes the pivot's place in the other's edges, so no cost rises.
    - One of the two is a pivot with no other edge on that side. The pair then acts as a single vertex.
    """

    def is_safe(v: int) -> bool:
        if measure == "fill":
            return not stage.new_entries(v)
        if not stage.scalar or system.has_cycles or not len(stage.predecessors[v]) == len(stage.successors[v]) == 1:
            return False
        (j,), (k,) = stage.predecessors[v], stage.successors[v]
        is_at_an_end = j < stage.inputs or k >= stage.first_output
        return is_at_an_end or len(stage.successors[j]) == 1 or len(stage.predecessors[k]) == 1

    taken: dict[int, None] = {}  # a set that keeps its order
    waiting = [v for v in reversed(stage.pivots) if stage.predecessors[v]] if system.nonlinear_edges is None else []
    while waiting:
        if (v := waiting.pop()) not in taken and is_safe(v):
            waiting += stage.around(v)
            stage.advance(Move(ALL, v, ALL))
            taken[v] = None
    return list(taken)
