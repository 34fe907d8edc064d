"""Naumann's metagraph: its vertices are the stages that moves can reach, and its shortest path is the best order.

This module walks it in plain Python, to count its stages and to find the best face order. `edges.py` has a kernel that
finds the best edge order.
"""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, TypeVar

from schurad.system.line_graph import Face, LineGraph
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

_MOST_STAGES = 300_000
_Graph = TypeVar("_Graph", Stage, LineGraph)


def stages(system: Linearised, kind: str) -> int:
    """Count the vertices of the metagraph for this kind of move."""
    if kind == "face":
        return _count_reachable(LineGraph(system), _next_line_graphs, lambda graph: _key(graph, with_result=True))
    start = Stage(system)
    start.prune()
    return _count_reachable(start, lambda stage: _next_stages(stage, kind), lambda stage: tuple(stage.entries()))


def _count_reachable(
    start: _Graph, successors: Callable[[_Graph], Iterator[_Graph]], key_of: Callable[[_Graph], Hashable]
) -> int:
    waiting, seen = [start], {key_of(start)}
    while waiting:
        for graph in successors(waiting.pop()):
            if (key := key_of(graph)) not in seen:
                seen.add(key)
                waiting.append(graph)
    return len(seen)


def _next_stages(stage: Stage, kind: str) -> Iterator[Stage]:
    for v in filter(stage.predecessors.__getitem__, stage.pivots):  # the pivots that are left
        for move in [Move(ALL, v, ALL)] if kind == "vertex" else stage.edge_moves(v):
            if kind in ("vertex", "edge", "forward" if move.source == ALL else "backward"):
                following = stage.copy()
                following.apply(move)
                yield following


def _next_line_graphs(graph: LineGraph) -> Iterator[LineGraph]:
    return (_after(graph, face) for face in graph.faces())


def _after(graph: LineGraph, face: Face) -> LineGraph:
    following = graph.copy()
    following.apply(face)
    return following


def _key(graph: LineGraph, with_result: bool = False) -> Hashable:
    """Describe a line graph without the numbers of its vertices. If two keys are equal, so are the graphs.

    Finished entries of the Jacobian do not affect the work that is left, so they count only `with_result`.
    """
    ends, before, after = graph.ends, graph.before, graph.after
    kept = [a for a in ends if with_result or before[a] or after[a]]
    kept.sort(key=lambda a: (ends[a], sorted(ends[b] for b in before[a]), sorted(ends[b] for b in after[a])))
    position = {a: k for k, a in enumerate(kept)}
    return tuple((ends[a], *sorted(position[b] for b in after[a])) for a in kept)


def _remaining_cost_bound(graph: LineGraph) -> int:
    """Bound the products that are still needed, for A*.

    An input and an output that are joined through a pivot need a product that ends at both. If an edge joins two
    pivots, there must also be at least one product that is not of that kind.
    """
    inputs_behind: dict[int, set[int]] = {}  # for each vertex of the line graph
    joined_pairs, has_edge_between_pivots = set(), False
    for a in sorted(graph.ends, key=graph.ends.__getitem__):
        target, source = graph.ends[a]
        inputs_behind[a] = set().union(*(inputs_behind[b] for b in graph.before[a])) or {source}
        if graph.before[a] and not graph.after[a]:
            joined_pairs |= {(target, x) for x in inputs_behind[a]}
        elif graph.before[a]:
            has_edge_between_pivots = True
    return len(joined_pairs) + has_edge_between_pivots


class _Path(NamedTuple):
    """A sequence of faces as a linked list, so that paths share their beginnings."""

    last: Face
    earlier: _Path | None


class _Candidate(NamedTuple):
    """An item of A*'s queue. Of two with the same estimate, the one that has come further is taken first."""

    estimate: int
    negated_cost: int
    serial: int  # settles any tie, so the fields below are never compared
    key: Hashable
    parent: LineGraph  # the graph before the path's last face; siblings share it, which saves memory
    path: _Path | None


def cheapest_faces(
    system: Linearised, upper: int, deadline: float, most_stages: int = _MOST_STAGES
) -> tuple[int, list[Face] | None]:
    """Search by A* for a face order that costs less than `upper`.

    Return its cost and its faces. If there is none, or if time or memory runs out, return a lower bound and None.
    """
    start, serial = LineGraph(system), itertools.count()
    queue = [_Candidate(_remaining_cost_bound(start), 0, next(serial), _key(start), start, None)]
    least_cost = {_key(start): 0}  # at which each stage has been reached
    while queue:
        bound, negated_cost, _, key, parent, path = heapq.heappop(queue)
        if least_cost[key] < -negated_cost:
            continue
        graph = parent if path is None else _after(parent, path.last)
        faces = graph.faces()
        if not faces and bound < upper:
            order = []
            while path is not None:
                order.append(path.last)
                path = path.earlier
            return bound, order[::-1]
        for face in faces:
            if len(least_cost) > most_stages or time.monotonic() > deadline:
                return min(bound, upper), None
            if (cost := graph.cost(face) - negated_cost) >= upper:
                continue
            following = _after(graph, face)
            if cost < least_cost.get(key := _key(following), upper):
                least_cost[key] = cost
                if (estimate := max(bound, cost + _remaining_cost_bound(following))) < upper:
                    heapq.heappush(queue, _Candidate(estimate, -cost, next(serial), key, graph, _Path(face, path)))
    return upper, None
