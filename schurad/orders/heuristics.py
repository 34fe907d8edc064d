"""Rules that always take the move that looks best now. Ties go to the earlier pivot."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from schurad.progress import report
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Change, Move, Stage, area

Score = Callable[[Move], Any]


def _candidates(stage: Stage, v: int, edges: bool) -> list[Move]:
    return stage.edge_moves(v) if edges else [Move(ALL, v, ALL)]


def _start(system: Linearised) -> tuple[Stage, list[Move]]:
    stage = Stage(system)
    return stage, [Move(ALL, v, ALL) for v in stage.prune()]


def _affected(stage: Stage, change: Change, near: list[int]) -> Iterable[int]:
    """The pivots whose own entries changed, or of whose products one would land on an entry that came or went."""
    found = {change.pivot, *near}
    for i, j in change.fill + change.removed:
        if i >= 0:
            found |= stage.successors[j] & stage.predecessors[i]
        else:
            found |= stage.successors[j] & stage.neighbours[~i] | stage.successors[~i] & stage.neighbours[j]
            found |= stage.successors[j] & stage.successors[~i]
    return (v for v in found if v in stage.pivots)


def greedy(system: Linearised, scorer: Callable[[Stage], Score], edges: bool) -> list[Move]:
    stage, free = _start(system)
    score, gone, moves = scorer(stage), {move.pivot for move in free}, [] if edges else free
    best: dict[int, Any] = {}
    heap: list[Any] = []

    def rate(v: int) -> None:
        rated = None if v in gone else min(((score(m), v, m) for m in _candidates(stage, v, edges)), default=None)
        if rated is not None and rated != best.get(v):
            heapq.heappush(heap, rated)
        best[v] = rated

    for v in stage.pivots:
        rate(v)
    while heap:
        _, v, move = top = heapq.heappop(heap)
        if best[v] != top:
            continue
        report("ordering", len(gone), len(stage.pivots))
        near, best[v] = stage.around(v), None
        change = stage.apply(move)
        moves.append(move)
        if not stage.predecessors[v]:
            gone.add(v)
        for u in _affected(stage, change, near):
            rate(u)
    return moves


def markowitz(system: Linearised, edges: bool = False) -> list[Move]:
    """The fewest multiplications."""
    return greedy(system, lambda stage: stage.cost, edges)


def relative_markowitz(system: Linearised, edges: bool = False) -> list[Move]:
    """The multiplications now, less those that the same move would take if it came last."""

    def scorer(stage: Stage) -> Score:
        inputs, outputs = ([bit_width(stage, bits) for bits in side] for side in reach(stage))

        def score(move: Move) -> int:
            source, v, target = move
            p = inputs[v] if source == ALL else stage.sizes[source]
            return stage.cost(move) - p * stage.sizes[v] * (outputs[v] if target == ALL else stage.sizes[target])

        return score

    return greedy(system, scorer, edges)


def min_fill(system: Linearised, edges: bool = False) -> list[Move]:
    """The fewest new entries, then the fewest multiplications."""

    def scorer(stage: Stage) -> Score:
        def score(move: Move) -> tuple[int, int]:
            results = {product.result for product in stage.products(move)}
            new = [entry for entry in results if isinstance(entry, tuple) and not stage.has(entry)]
            return area(new, stage.sizes), stage.cost(move)

        return score

    return greedy(system, scorer, edges)


def path_length(system: Linearised, edges: bool = False) -> list[Move]:
    """The most paths from an input to an output that lose an edge, per multiplication (Naumann 1999, section 2.3)."""
    stage, free = _start(system)
    left, moves = sorted(set(stage.pivots) - {move.pivot for move in free}), [] if edges else free
    into, onward = [1] * system.size, [int(v >= stage.first_output) for v in range(system.size)]

    def gain(move: Move) -> Fraction:
        source, v, target = move
        paths = into[v if source == ALL else source] * onward[v if target == ALL else target]
        return Fraction(paths, max(1, stage.cost(move)))

    while left:
        report("ordering", len(stage.pivots) - len(left), len(stage.pivots))
        for v in left:
            into[v] = sum(into[j] for j in stage.predecessors[v])
        for v in reversed(left):  # through W and down the mirror image, a path goes on as it would have come
            onward[v] = sum(onward[k] for k in stage.successors[v]) + sum(into[k] for k in stage.neighbours[v])
        move = max((move for v in left for move in _candidates(stage, v, edges)), key=gain)
        stage.apply(move)
        moves.append(move)
        if not stage.predecessors[move.pivot]:
            left.remove(move.pivot)
    return moves


def as_edges(system: Linearised, moves: Iterable[Move], backward: bool = False) -> list[Move]:
    """The same products, with each vertex move written as the forward, or the backward, moves of its edges."""
    stage, found = _start(system)[0], []
    for move in moves:
        v, parts = move.pivot, [move]
        if move.source == move.target == ALL:
            sources, targets = stage.ends(move)
            parts = [Move(j, v, ALL) for j in sources] if backward else [Move(ALL, v, k) for k in targets]
        for part in parts:
            stage.apply(part)
        found += parts
    return found


def reach(stage: Stage) -> tuple[list[int], list[int]]:
    """For each vertex, as bits, the inputs that lead to it and the outputs (on H, mirrored inputs) it leads to."""
    size = len(stage.sizes)
    inputs = [1 << v if v < stage.inputs else 0 for v in range(size)]
    outputs = [1 << v if v >= stage.first_output else 0 for v in range(size)]
    for v in range(size):
        for j in stage.predecessors[v]:
            inputs[v] |= inputs[j]
    for v in reversed(range(size)):
        for k in stage.successors[v]:
            outputs[v] |= outputs[k]
        for k in stage.neighbours[v]:
            outputs[v] |= inputs[k]
    return inputs, outputs


def bit_width(stage: Stage, bits: int) -> int:
    return bits.bit_count() if stage.scalar else sum(d for v, d in enumerate(stage.sizes) if bits >> v & 1)
