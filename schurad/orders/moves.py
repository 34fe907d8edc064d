"""A user's order, checked step by step, and back to plain data."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.hints import Label
from schurad.system.labelled import LabelledSystem, plain_label
from schurad.system.line_graph import Face, LineGraph
from schurad.system.replay import Plan
from schurad.system.stage import ALL, Move, Stage

ONLY_VERTICES = "H is eliminated by a vertex with its mirror. For edge and face moves, use S.unsymmetric()."
_FORMS = "A move is ('forward', i, j), ('backward', i, j) or ('face', a, b)."


def read_order(order: Any, named: LabelledSystem) -> Plan:
    number = {str(label): v for v, label in enumerate(named.labels)}
    number |= {alias: number[label] for alias, label in named.aliases.items() if label in number}
    if isinstance(order, set | frozenset | Mapping | bytes) or not hasattr(order, "__iter__"):
        raise SchuradError(f"An order is a rule, or a list of pivots or of moves, not {type(order).__name__}.")
    items = list(map(plain_label, order))
    is_move = [isinstance(item, tuple) and str(item) not in number and isinstance((*item, 0)[0], str) for item in items]
    if not any(is_move):
        return named.system.pivots[pivot_positions(items, named)]
    if named.system.nonlinear_edges is not None:
        raise SchuradError(f"Step {is_move.index(True) + 1} of the order is a move, but {ONLY_VERTICES}")
    faces = items[is_move.index(True)][:1] == ("face",)
    checker = _Faces(named) if faces else _Edges(named, number)
    moves: list[Any] = []
    for step, (item, move) in enumerate(zip(items, is_move, strict=True), 1):
        try:
            if move and (len(item) != 3 or item[0] not in ("forward", "backward", "face")):
                raise SchuradError(f"is not a move. {_FORMS}")
            if (move and item[0] == "face") != faces:
                raise SchuradError("mixes face moves with others. Use face moves throughout, or none.")
            moves.append(checker.take(item, move))
        except SchuradError as error:
            raise SchuradError(f"Step {step} of the order, {item!r}, {error}") from None
    if left := checker.left():
        raise SchuradError(f"The order ends after step {len(items)} and leaves out {listing(left)}. Add them.")
    return moves


def pivot_positions(order: object, named: LabelledSystem) -> np.ndarray:
    """Where each label of a user's order stands among the pivots. Every pivot must come exactly once."""
    if not isinstance(order, Iterable) or isinstance(order, set | frozenset | bytes):
        raise SchuradError(f"An order is the name of a rule or a list of pivots, not {type(order).__name__}.")
    pivots, aliases = list(map(str, named.pivots)), named.aliases
    place = {label: k for k, label in enumerate(pivots)}
    steps: dict[str, int] = {}
    for step, item in enumerate(order, 1):
        label = aliases.get(str(item), str(item))
        if label not in place:
            raise SchuradError(
                f"Step {step} of the order is '{item}', which is not a pivot. The pivots are: {listing(pivots)}."
            )
        if label in steps:
            raise SchuradError(f"Step {step} of the order repeats '{item}', which step {steps[label]} eliminated.")
        steps[label] = step
    if missing := [label for label in pivots if label not in steps]:
        raise SchuradError(f"The order ends after step {len(steps)} and leaves out {listing(missing)}. Add them.")
    return np.array([place[label] for label in steps], np.int32)


class _Edges:
    def __init__(self, named: LabelledSystem, number: dict[str, int]) -> None:
        self.stage, self.labels, self.number = Stage(named.system), named.labels, number
        self.unused, self.listed = set(self.stage.prune()), set[int]()

    def take(self, item: Any, is_move: bool) -> Move:
        move = self._edge(*item) if is_move else self._pivot(item)
        self.stage.apply(move)
        return move

    def _vertex(self, label: Any) -> int:
        if str(label) not in self.number:
            raise SchuradError(
                f"names '{label}', which is not a vertex. They are: {self._names(self.number.values())}."
            )
        return self.number[str(label)]

    def _names(self, vertices: Any) -> str:
        return listing([str(self.labels[v]) for v in sorted(set(vertices))])

    def _pivot(self, label: Any) -> Move:
        v = self._vertex(label)
        if v not in self.stage.pivots:
            raise SchuradError(f"is not a pivot. The pivots are: {self._names(self.stage.pivots)}.")
        if v in self.listed:
            raise SchuradError("repeats a pivot.")
        self.listed.add(v)
        return Move(ALL, v, ALL)

    def _edge(self, kind: str, source: Any, target: Any) -> Move:
        i, j = self._vertex(source), self._vertex(target)
        if unused := self.unused & {i, j}:
            raise SchuradError(f"is not needed: no path from an input to an output passes {self._names(unused)}.")
        if j not in self.stage.successors[i]:
            raise SchuradError(
                f"is impossible: there is no edge {source} -> {target} at that point. "
                f"The successors of {source} are: {self._names(self.stage.successors[i])}."
            )
        if kind == "forward" and i not in self.stage.pivots:
            raise SchuradError(f"is impossible: {source} is an input, so it has no predecessors to join to {target}.")
        if kind == "backward" and j not in self.stage.pivots:
            raise SchuradError(f"is impossible: {target} is an output, so it has no successors to join {source} to.")
        return Move(ALL, i, j) if kind == "forward" else Move(i, j, ALL)

    def left(self) -> list[str]:
        inner = (entry for entry in self.stage.entries() if any(v in self.stage.pivots for v in entry))
        return [f"{self.labels[j]} -> {self.labels[i]}" for i, j in inner]


class _Faces:
    def __init__(self, named: LabelledSystem) -> None:
        self.graph = LineGraph(named.system)

    def take(self, item: Any, is_move: bool) -> Face:
        graph, (_, a, b) = self.graph, item
        for end in (a, b):
            if not isinstance(end, numbers.Integral) or end not in graph.ends:
                there = listing(list(map(str, graph.ends)))
                raise SchuradError(f"names {end!r}, which is not in the line graph at that point. It has: {there}.")
        face = Face(a, b) if b in graph.after[a] else Face(b, a)
        if face.second not in graph.after[face.first]:
            near = listing(list(map(str, sorted(graph.before[a] | graph.after[a]))))
            raise SchuradError(f"is impossible: {a} and {b} are not adjacent at that point. Next to {a} are: {near}.")
        graph.apply(face)
        return face

    def left(self) -> list[str]:
        return [str(("face", *face)) for face in self.graph.faces()]


def plain_order(plan: Plan, labels: list[Label]) -> list[Label]:
    if isinstance(plan, np.ndarray):
        return [labels[v] for v in plan.tolist()]
    return [("face", *move) if isinstance(move, Face) else _plain_move(move, labels) for move in plan]


def _plain_move(move: Move, labels: list[Any]) -> Any:
    source, v, target = move
    if source != ALL:
        return "backward", labels[source], labels[v]
    return labels[v] if target == ALL else ("forward", labels[v], labels[target])
