"""An elimination with its values: the products that each move makes, carried out in symbols or in fractions."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from schurad.report.document import Line, Prose, counted
from schurad.report.listing import Listing, length, number
from schurad.report.notation import Math, Name, entry, factor, joined, names
from schurad.system.labelled import LabelledSystem
from schurad.system.line_graph import Face, LineGraph
from schurad.system.replay import Plan, Replay
from schurad.system.stage import ALL, Change, Entry, Move, Product, Stage, curved

SHUT = sympy.Dummy("0")  # the weight of a branch that is not taken: even its product with NaN is nothing
Values = dict[Any, Any]  # None stands for a value that is not shown, such as a block
_LONGEST_CELL = 15  # characters


def times(a: Any, b: Any) -> Any:
    if a is None or b is None:
        return None
    return SHUT if SHUT in (a, b) else _tidy(a * b)


def plus(a: Any, b: Any) -> Any:
    if a is None or b is None:
        return None
    return b if a is SHUT else a if b is SHUT else _tidy(a + b)


def _tidy(value: Any) -> Any:
    return number(value) if value.is_Number else value


def is_short(value: Any) -> bool:
    if value is None or value.is_Number:
        return value is not None and len(Math(value).text()) <= _LONGEST_CELL
    return length(value) <= 8 and len(Math(value).text()) <= _LONGEST_CELL


def cell(value: Any) -> Math:
    return Math(value if is_short(value) else "∗")


@dataclass(frozen=True)
class Frame:
    """One move, worked out."""

    title: Prose
    pivot: int
    cost: int
    lines: list[Line]
    marks: dict[Hashable, str]  # "row", "column", "update" or "fill", by entry
    values: Values  # what is left
    gone: bool  # whether the pivot is


class Working:
    """Entries are keyed as in `Stage`. `rows` has the labels of the whole matrix, so `rows[~i]` is the mirror of i."""

    def __init__(self, system: LabelledSystem, at: Any) -> None:
        self.system, self.linear = system, system.system
        linear, self.folded = self.linear, self.linear.nonlinear_edges is not None
        self.rows = [str(label) for label in (system.row_labels if self.folded else system.labels)]
        self.first_output = linear.size - linear.outputs
        self.is_unsymmetric = system.is_second_order and not self.folded
        self.at, self.is_scalar = at, linear.sizes is None
        self.whole: Values = {}  # with the rows of H's outputs, which `start` leaves out
        for terms, key in ((linear.edges, lambda i, j: (i, j)), (linear.nonlinear_edges, curved)):
            for i, j, node in zip(terms.rows, terms.columns, terms.nodes, strict=True) if terms else ():
                place, value = key(int(i), int(j)), self._weight(int(node))
                self.whole[place] = plus(self.whole[place], value) if place in self.whole else value
        self.start: Values = {key: self.whole[key] for key in Stage(linear).entries()}

    @cached_property
    def listing(self) -> Listing:
        return Listing(self.system.symmetric, self.system.signature, self.at, self.linear.tape)

    @cached_property
    def scratch(self) -> str:
        """The letter for W(v,v) · c(v,j), which must not read as one of the user's names."""
        taken = {*self.rows, *self.system.signature.parameters}
        return next((letter for letter in "sqrpgkmn" if letter not in taken), "s")

    def _weight(self, node: int) -> Any:
        if not self.is_scalar:
            return None
        return SHUT if self.listing.is_shut(node) else self.listing.value(self.listing.expression(node))

    def name(self, key: Any) -> Math:
        if isinstance(key, int):
            return entry(self.scratch, self.rows[key])
        i, j = key
        return entry("c", self.rows[i], self.rows[j]) if i >= 0 else entry("W", self.rows[~i], self.rows[j])

    def places(self, key: Any) -> list[Entry]:
        """Where an entry stands in the whole matrix: in H, twice."""
        (i, j), size = key, len(self.rows)
        return sorted({(i % size, j), (~j % size, ~i % size)}) if self.folded else [key]

    def frames(self, plan: Plan) -> list[Frame]:
        replay, frames = Replay(self.linear, plan), list[Frame]()
        values = {key: self.start[place] for key, place in replay.stored().items()}
        shorten = self.listing.short if self.is_scalar else None
        for move in replay.moves:
            defined = len(self.listing.abbreviations) if shorten else 0
            if isinstance(replay.graph, LineGraph):
                frames.append(self._face(replay.graph, move, values, shorten))
            else:
                frames.append(self.frame(replay.graph, move, frames[-1].values if frames else values, shorten))
            if shorten:
                frames[-1].lines[:0] = [Line(line, "a new name") for line in self.listing.definitions(defined)]
        return frames

    def frame(self, stage: Stage, move: Move, before: Values, shorten: Callable[[Any], Any] | None) -> Frame:
        """Make the move on `stage`. `shorten` may put names for long values; without it, no values are worked out."""
        change = stage.apply(move)
        values = dict(before) if shorten else dict.fromkeys(before)
        operations: dict[tuple[int, int, Hashable], list[Product]] = {}
        for product in sorted(change.products, key=lambda product: isinstance(product.right, int)):
            operations.setdefault(self._operation(move, product), []).append(product)
        lines = []
        for (target, source, multiplier), products in operations.items():
            kind = "row " if move.source == ALL else "column "
            changed, scale = Math(kind, Name(self.rows[target])), values[multiplier]
            by = self.name(multiplier) if scale is None or not is_short(scale) else factor(scale)
            operands = [by, Math(kind, Name(self.rows[source]))][:: 1 if move.source == ALL else -1]
            lines.append(Line(Math(changed, " ← ", changed, " + ", joined(operands, " · "))))
            lines += [_update(values, product, shorten, self.name) for product in products]
        used = [key for product in change.products for key in (product.left, product.right) if isinstance(key, tuple)]
        marks: dict[Hashable, str] = {key: "row" if key[0] == move.pivot else "column" for key in used + change.removed}
        marks |= dict.fromkeys(change.absorption, "update") | dict.fromkeys(change.fill, "fill")
        for key in change.dropped:
            del values[key]
        gone = not (stage.predecessors[move.pivot] or stage.successors[move.pivot])
        return Frame(self._title(move, change), move.pivot, change.cost, lines, marks, values, gone)

    @staticmethod
    def _operation(move: Move, product: Any) -> tuple[int, int, Hashable]:
        """The row (or column) that a product is added to, the one that it comes from, and the multiplier."""
        v, (i, j) = move.pivot, product.left
        if move.source != ALL:
            return move.source, v, product.right
        if isinstance(product.right, int):
            return ~j, ~v, product.left
        return (i if i >= 0 else ~(~i + j - v)), v, product.left

    def _title(self, move: Move, change: Change) -> Prose:
        source, v, target = move
        if source == target == ALL:
            what = Prose("Pivot ", names([self.rows[v], *[self.rows[~v]] * self.folded]))
        else:
            ends, way = ((v, target), "forward") if source == ALL else ((source, v), "backward")
            what = Prose("Edge ", names((self.rows[k] for k in ends), " → "), f", {way}")
        return Prose(what, f": {counted(change.cost, 'multiplication')}")

    def _face(self, graph: LineGraph, face: Face, parts: Values, shorten: Any) -> Frame:
        """Make the move on `graph` and on the values of its vertices. An entry is shown as the sum of its `parts`."""
        ends = dict(graph.ends)
        change = graph.apply(face)
        ends |= graph.ends

        def name(a: Any) -> Math:
            return Math(Name(f"e{a}"), entry("", *(self.rows[v] for v in ends[a])))

        lines = [_update(parts, product, shorten, name) for product in change.products]
        for kept, merged in change.merged:
            parts[kept] = plus(parts[kept], parts[merged])
            total = () if parts[kept] is None else (" = ", parts[kept])
            lines.append(Line(Math(name(kept), " ← ", name(kept), " + ", name(merged), *total), "merged", True))
        values: Values = {}
        for a, place in graph.ends.items():
            values[place] = plus(values[place], parts[a]) if place in values else parts[a]
        marks: dict[Hashable, str] = dict.fromkeys(change.absorption, "update") | dict.fromkeys(change.fill, "fill")
        marks |= {ends[face.first]: "row", ends[face.second]: "column"}
        path = names((self.rows[v] for v in (*change.predecessors, change.pivot, *change.successors)), " → ")
        title = Prose(f"Face {face.first}, {face.second}, along ", path, f": {counted(change.cost, 'multiplication')}")
        gone = not any(change.pivot in place for place in graph.ends.values())
        return Frame(title, change.pivot, change.cost, lines, marks, values, gone)


def _update(values: Values, product: Product, shorten: Any, name: Callable[[Any], Math]) -> Line:
    """Add one product into `values`, and say so."""
    key, twice = product.result, ["2"] * product.doubled
    is_new, is_scratch = key not in values, isinstance(key, int) and isinstance(product.left, tuple)
    remark = "update" if not is_new else "" if is_scratch else "fill"
    if values[product.left] is None:
        values[key] = None
        term = joined([*twice, name(product.left), name(product.right)], " · ")
        return Line(Math(name(key), " ← ", *(() if is_new else (name(key), " + ")), term), remark, True)
    left, right = shorten(values[product.left]), shorten(values[product.right])
    value = times(times(left, right), sympy.Integer(1 + product.doubled))
    terms = joined([*twice, factor(left), factor(right)], " · ")
    if not is_new:
        old = shorten(values[key])
        value, terms = plus(old, value), Math(old, " + ", terms)
    values[key] = value
    return Line(Math(name(key), " ← ", terms, " = ", value), remark, True)
