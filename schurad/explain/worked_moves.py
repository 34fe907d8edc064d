"""Carry out the moves of an elimination on the values of the entries, and write down each product that they make.

`Stage` (for vertex and edge moves) and `LineGraph` (for face moves) know only the pattern, and report which products a
move makes. This module performs those products in formulas or in fractions.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from schurad.explain.entry_values import EntryValue, EntryValues, fits_in_cell, plus, times
from schurad.explain.valued_blocks import ValuedBlocks
from schurad.explain.working import ValuedSystem
from schurad.report.document import Line, Prose, counted
from schurad.report.notation import Math, Name, entry, factor, joined, names
from schurad.system.line_graph import Face, LineGraph
from schurad.system.replay import Plan, Replay
from schurad.system.stage import ALL, Change, Entry, Move, Product, Stage

# Values by the keys that a `Product` uses. A vertex or edge move uses entries, and the single vertex j for the
# temporary W(v,v) · c(v,j). A face move uses the numbers of the line graph's vertices.
_Operands = dict[Hashable, EntryValue]


@dataclass(frozen=True)
class WorkedMove:
    """One move of an elimination, with its arithmetic written out."""

    title: Prose
    pivot: int
    cost: int  # in the system's `cost_unit`
    lines: list[Line]  # the row or column operations, each followed by its products
    marks: dict[Entry, str]  # the part that an entry plays: the pivot's "row" or "column", an "update" or "fill"
    values: EntryValues  # the entries that are left after the move
    removes_pivot: bool  # False after an edge or face move that leaves the pivot some of its edges
    multipliers: dict[int, EntryValue] = field(default_factory=dict)  # of a user's matrix, by row


class _RowOperation(NamedTuple):
    """row `target` += `multiplier` · row `source`. In a backward edge move, they are columns instead."""

    target: int
    source: int
    multiplier: Hashable  # the key of its value


def work_plan(system: ValuedSystem, plan: Plan) -> list[WorkedMove]:
    """Work out every move of a vertex, edge or face order."""
    replay = Replay(system.linearised, plan)
    stored = replay.stored()
    values = {place: system.initial_entries[place] for place in stored.values()}
    parts: _Operands = {key: values[place] for key, place in stored.items()}  # only face moves use these
    worked_moves = []
    for move in replay.moves:
        names_before = len(system.listing.abbreviations) if system.is_scalar else 0
        if isinstance(replay.graph, LineGraph):
            assert isinstance(move, Face)
            worked = _work_face(system, replay.graph, move, parts)
        else:
            assert isinstance(move, Move)
            worked = work_move(system, replay.graph, move, values)
        if system.is_scalar:  # define the short names that this move has introduced, ahead of its other lines
            worked.lines[:0] = [Line(line, "a new name") for line in system.listing.definitions(names_before)]
        worked_moves.append(worked)
        values = worked.values
    return worked_moves


def work_move(system: ValuedSystem, stage: Stage, move: Move, before: EntryValues) -> WorkedMove:
    """Work out a vertex or edge move on the values `before`. This advances `stage`, and leaves `before` unchanged.

    Long operands are replaced by short names, which `system.listing` records.
    """
    change = stage.apply(move)
    operands: _Operands = dict(before.items())
    if isinstance(system, ValuedBlocks):
        lines = system.work_products(operands, change.products)
    else:
        lines = _work_row_operations(system, move, operands, change.products)

    factors = [key for product in change.products for key in (product.left, product.right) if isinstance(key, tuple)]
    marks = {key: "row" if key[0] == move.pivot else "column" for key in factors + change.removed}
    marks |= _result_marks(change)
    dropped = set(change.dropped)
    after = {key: value for key, value in operands.items() if isinstance(key, tuple) and key not in dropped}
    removes_pivot = not (stage.predecessors[move.pivot] or stage.successors[move.pivot])
    return WorkedMove(_move_title(system, move, change), move.pivot, change.cost, lines, marks, after, removes_pivot)


def _work_row_operations(
    system: ValuedSystem, move: Move, operands: _Operands, all_products: list[Product]
) -> list[Line]:
    """Perform the products in `operands`, and return each row or column operation followed by its products."""
    operations: dict[_RowOperation, list[Product]] = {}
    # A product that reads a temporary must come after the product that computes it.
    for product in sorted(all_products, key=lambda product: isinstance(product.right, int)):
        operations.setdefault(_row_operation(move, product), []).append(product)
    lines = []
    for operation, products in operations.items():
        lines.append(_operation_line(system, move, operation, operands[operation.multiplier]))
        lines += [_add_product(system, operands, product, system.entry_name) for product in products]
    return lines


def _row_operation(move: Move, product: Product) -> _RowOperation:
    """Return the row or column operation that the product is a part of."""
    assert isinstance(product.left, tuple)
    pivot, (i, j) = move.pivot, product.left
    if move.source != ALL:  # column source += column v · c(v, source), for the pivot v
        return _RowOperation(move.source, pivot, product.right)
    if isinstance(product.right, int):  # the multiplier is c(v, j), and row j̄ += c(v, j) · row v̄
        return _RowOperation(~j, ~pivot, product.left)
    if i >= 0:  # row i += c(i, v) · row v
        return _RowOperation(i, pivot, product.left)
    other_end = j if ~i == pivot else ~i  # the multiplier is W(k, v) for this k, and row k̄ += W(k, v) · row v
    return _RowOperation(~other_end, pivot, product.left)


def _operation_line(system: ValuedSystem, move: Move, operation: _RowOperation, multiplier: EntryValue) -> Line:
    """Write a line such as "row f ← row f + 2 · row s". A multiplier that is too long appears by its name."""
    is_on_rows = move.source == ALL
    kind = "row " if is_on_rows else "column "
    target = Math(kind, Name(system.row_labels[operation.target]))
    source = Math(kind, Name(system.row_labels[operation.source]))
    scale = factor(multiplier) if fits_in_cell(multiplier) else system.entry_name(operation.multiplier)
    term = joined([scale, source] if is_on_rows else [source, scale], " · ")
    return Line(Math(target, " ← ", target, " + ", term))


def _move_title(system: ValuedSystem, move: Move, change: Change) -> Prose:
    labels, (source, pivot, target) = system.row_labels, move
    if source == target == ALL:
        what = Prose("Pivot ", names([labels[pivot], labels[~pivot]] if system.is_symmetric_h else [labels[pivot]]))
    elif source == ALL:
        what = Prose("Edge ", names([labels[pivot], labels[target]], " → "), ", forward")
    else:
        what = Prose("Edge ", names([labels[source], labels[pivot]], " → "), ", backward")
    return Prose(what, f": {counted(change.cost, system.labelled.cost_unit)}")


def _result_marks(change: Change) -> dict[Entry, str]:
    """Mark the entries that the products were added to."""
    return dict.fromkeys(change.absorption, "update") | dict.fromkeys(change.fill, "fill")


def _work_face(system: ValuedSystem, graph: LineGraph, face: Face, parts: _Operands) -> WorkedMove:
    """Work out a face move. This advances `graph`, and updates `parts`, which has a value for each of its vertices.

    Several vertices of the line graph can be parts of the same entry. The matrix shows their sum.
    """
    entry_of: dict[Hashable, Entry] = dict(graph.ends.items())  # this keeps the vertices that the move removes
    change = graph.apply(face)
    entry_of.update(graph.ends.items())

    def name(part: Hashable) -> Math:
        return Math(Name(f"e{part}"), entry("", *(system.row_labels[v] for v in entry_of[part])))

    lines = [_add_product(system, parts, product, name) for product in change.products]
    for kept, merged in change.merged:
        parts[kept] = plus(parts[kept], parts[merged])
        total = () if parts[kept] is None else (" = ", parts[kept])
        lines.append(Line(Math(name(kept), " ← ", name(kept), " + ", name(merged), *total), "merged", indented=True))
    values: EntryValues = {}
    for part, key in graph.ends.items():
        values[key] = plus(values[key], parts[part]) if key in values else parts[part]

    marks = _result_marks(change) | {entry_of[face.first]: "row", entry_of[face.second]: "column"}
    path = names((system.row_labels[v] for v in (*change.predecessors, change.pivot, *change.successors)), " → ")
    title = Prose(f"Face {face.first}, {face.second}, along ", path, f": {counted(change.cost, 'multiplication')}")
    removes_pivot = not any(change.pivot in key for key in graph.ends.values())
    return WorkedMove(title, change.pivot, change.cost, lines, marks, values, removes_pivot)


def _add_product(system: ValuedSystem, operands: _Operands, product: Product, name: Callable[[Hashable], Math]) -> Line:
    """Perform result += left · right in `operands`, and return the line that shows it."""
    key = product.result
    is_update = key in operands
    is_temporary = isinstance(key, int) and isinstance(product.left, tuple)  # in a face move, all keys are integers
    remark = "update" if is_update else ("" if is_temporary else "fill")
    coefficient = ["2"] if product.doubled else []

    if operands[product.left] is None:  # there are no values, so the line shows the names of the operands
        operands[key] = None
        term = joined([*coefficient, name(product.left), name(product.right)], " · ")
        return Line(Math(name(key), " ← ", Math(name(key), " + ", term) if is_update else term), remark, indented=True)

    left, right = (system.listing.short(operands[operand]) for operand in (product.left, product.right))
    value = times(times(left, right), sympy.Integer(2 if product.doubled else 1))
    terms = joined([*coefficient, factor(left), factor(right)], " · ")
    if is_update:
        old = system.listing.short(operands[key])
        value, terms = plus(old, value), Math(old, " + ", terms)
    operands[key] = value
    return Line(Math(name(key), " ← ", terms, " = ", value), remark, indented=True)
