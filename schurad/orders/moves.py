"""Converting between an order as a user lists it and a `Plan`, which is the same order in vertex numbers.

A user lists the labels of pivots, or moves: ("forward", i, j) and ("backward", i, j) eliminate the edge from label i to
label j, and ("face", a, b) multiplies two vertices of the line graph. Pivots and edge moves may be mixed. Each move is
checked by performing it, so that an error can name the first step that is impossible.
"""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.hints import Label
from schurad.system.label_spellings import Spellings
from schurad.system.labelled import LabelledSystem, plain_label
from schurad.system.line_graph import Face, LineGraph
from schurad.system.replay import Plan
from schurad.system.stage import ALL, Move, Stage

_FORMS = "A move is ('forward', i, j), ('backward', i, j) or ('face', a, b)."
_MIXED = "mixes face moves with others. Use face moves throughout, or none."

_AnyMove = TypeVar("_AnyMove", Move, Face)


def read_order(order: object, labelled: LabelledSystem) -> Plan:
    """Check a user's list of pivots or moves, and return its plan."""
    number = {str(label): v for v, label in enumerate(labelled.labels)}
    number |= {alias: number[label] for alias, label in labelled.aliases.items() if label in number}
    if not isinstance(order, Iterable) or isinstance(order, set | frozenset | Mapping | bytes):
        raise SchuradError(f"An order is a rule, or a list of pivots or of moves, not {type(order).__name__}.")
    items = list(map(plain_label, order))
    spellings = Spellings(number)
    for item in items:  # a label may be spelt in another Unicode form, either as a pivot or within a move
        for label in (item, *item[1:]) if isinstance(item, tuple) else (item,):
            if spellings.of(label) in number:
                number[str(label)] = number[spellings.of(label)]
    for step, item in enumerate(items, 1):
        if move := _as_move(item, number):  # the first move decides how the whole list is read
            if labelled.why_only_vertices:
                raise SchuradError(f"Step {step} of the order is a move, but {labelled.why_only_vertices}")
            reader = _FaceMoveReader(labelled, number) if move[0] == "face" else _EdgeMoveReader(labelled, number)
            return reader.read(items)
    return labelled.system.pivots[pivot_positions(items, labelled)]


def _as_move(item: Label, number: dict[str, int]) -> tuple[Label, ...] | None:
    """Return the item if it is meant as a move: a tuple that starts with a string, and is not the label of a vertex."""
    if isinstance(item, tuple) and item and isinstance(item[0], str) and str(item) not in number:
        return item
    return None


def pivot_positions(order: object, labelled: LabelledSystem, is_whole: bool = True) -> np.ndarray:
    """Return the index in `labelled.pivots` of each label in a user's order. If `is_whole`, every pivot must come."""
    if not isinstance(order, Iterable) or isinstance(order, set | frozenset | bytes):
        raise SchuradError(f"An order is the name of a rule or a list of pivots, not {type(order).__name__}.")
    pivots, aliases = list(map(str, labelled.pivots)), labelled.aliases
    place = {label: k for k, label in enumerate(pivots)}
    spellings = Spellings([*pivots, *aliases])
    steps: dict[str, int] = {}
    for step, item in enumerate(order, 1):
        text = spellings.of(item)
        label = aliases.get(text, text)
        if label not in place:
            raise SchuradError(
                f"Step {step} of the order is '{item}', which is not a pivot. The pivots are: {listing(pivots)}."
            )
        if label in steps:
            raise SchuradError(f"Step {step} of the order repeats '{item}', which step {steps[label]} eliminated.")
        steps[label] = step
    if is_whole and (missing := [label for label in pivots if label not in steps]):
        raise SchuradError(f"The order ends after step {len(steps)} and leaves out {listing(missing)}. Add them.")
    return np.array([place[label] for label in steps], np.int32)


class _MoveReader(ABC, Generic[_AnyMove]):
    """Follows a list of moves. The message of a subclass's error continues the sentence "Step 3 of the order, …"."""

    def __init__(self, labelled: LabelledSystem, number: dict[str, int]) -> None:
        self.labels = labelled.labels
        self.number = number  # of each vertex, by the text of its label or alias

    def read(self, items: list[Label]) -> list[_AnyMove]:
        moves = []
        for step, item in enumerate(items, 1):
            try:
                move = _as_move(item, self.number)
                if move and (len(move) != 3 or move[0] not in ("forward", "backward", "face")):
                    raise SchuradError(f"is not a move. {_FORMS}")
                moves.append(self._perform(item, move))
            except SchuradError as error:
                raise SchuradError(f"Step {step} of the order, {item!r}, {error}") from None
        if missing := self._remaining():
            raise SchuradError(f"The order ends after step {len(items)} and leaves out {listing(missing)}. Add them.")
        return moves

    @abstractmethod
    def _perform(self, item: Label, move: tuple[Label, ...] | None) -> _AnyMove:
        """Check and perform one item of the list. `move` is the item as a triple, or None if it is a pivot's label."""

    @abstractmethod
    def _remaining(self) -> list[str]:
        """Describe what has not been eliminated."""


class _EdgeMoveReader(_MoveReader[Move]):
    """Reads edge moves, with pivots among them."""

    def __init__(self, labelled: LabelledSystem, number: dict[str, int]) -> None:
        super().__init__(labelled, number)
        self.stage = Stage(labelled.system)
        self.unused = set(self.stage.prune())  # the pivots on no path from an input to an output
        self.listed: set[int] = set()  # the pivots that the list has named so far

    def _perform(self, item: Label, move: tuple[Label, ...] | None) -> Move:
        if move and move[0] == "face":
            raise SchuradError(_MIXED)
        checked = self._edge_move(*move) if move else self._vertex_move(item)
        self.stage.apply(checked)
        return checked

    def _remaining(self) -> list[str]:
        inner = (entry for entry in self.stage.entries() if any(v in self.stage.pivots for v in entry))
        return [f"{self.labels[j]} -> {self.labels[i]}" for i, j in inner]

    def _vertex_move(self, label: Label) -> Move:
        v = self._vertex(label)
        if v not in self.stage.pivots:
            raise SchuradError(f"is not a pivot. The pivots are: {self._names(self.stage.pivots)}.")
        if v in self.listed:
            raise SchuradError("repeats a pivot.")
        self.listed.add(v)
        return Move(ALL, v, ALL)

    def _edge_move(self, kind: Label, source: Label, target: Label) -> Move:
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

    def _vertex(self, label: Label) -> int:
        if str(label) not in self.number:
            known = self._names(self.number.values())
            raise SchuradError(f"names '{label}', which is not a vertex. They are: {known}.")
        return self.number[str(label)]

    def _names(self, vertices: Iterable[int]) -> str:
        return listing([str(self.labels[v]) for v in sorted(set(vertices))])


class _FaceMoveReader(_MoveReader[Face]):
    """Reads face moves. The two vertices of a face may be given in either order."""

    def __init__(self, labelled: LabelledSystem, number: dict[str, int]) -> None:
        super().__init__(labelled, number)
        self.graph = LineGraph(labelled.system)

    def _perform(self, item: Label, move: tuple[Label, ...] | None) -> Face:
        if not move or move[0] != "face":
            raise SchuradError(_MIXED)
        graph, a, b = self.graph, self._vertex(move[1]), self._vertex(move[2])
        face = Face(a, b) if b in graph.after[a] else Face(b, a)
        if face.second not in graph.after[face.first]:
            near = listing(list(map(str, sorted(graph.before[a] | graph.after[a]))))
            raise SchuradError(f"is impossible: {a} and {b} are not adjacent at that point. Next to {a} are: {near}.")
        graph.apply(face)
        return face

    def _remaining(self) -> list[str]:
        return [str(("face", *face)) for face in self.graph.faces()]

    def _vertex(self, given: Label) -> int:
        if not isinstance(given, numbers.Integral) or int(given) not in self.graph.ends:
            known = listing(list(map(str, self.graph.ends)))
            raise SchuradError(f"names {given!r}, which is not in the line graph at that point. It has: {known}.")
        return int(given)


def plain_order(plan: Plan, labels: list[Label]) -> list[Label]:
    """Return the plan as a user would list it. This is the inverse of `read_order`."""
    if isinstance(plan, np.ndarray):
        return [labels[v] for v in plan.tolist()]
    return [("face", *move) if isinstance(move, Face) else _plain_move(move, labels) for move in plan]


def _plain_move(move: Move, labels: list[Label]) -> Label:
    source, v, target = move
    if source != ALL:
        return "backward", labels[source], labels[v]
    return labels[v] if target == ALL else ("forward", labels[v], labels[target])
