"""The matrix and the graphs of an elimination, as blocks of a document."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import sympy

from schurad.explain.drawing import Drawing, Edge, layered, mirrored
from schurad.explain.working import Values, Working, cell, is_short
from schurad.report.document import Block, Grid, Line, Lines, Paragraph
from schurad.report.listing import length
from schurad.report.notation import Marked, Math, Name, entry, names

_WIDEST = 72  # characters in a row of the result, if it is to be set as a matrix
_LONGEST_PLAIN = 80  # symbols


def matrix(working: Working, values: Values, without: Collection[int] = (), marks: Any = None) -> Grid:
    """The whole matrix, without the rows and columns of these vertices and of their mirrors."""
    size, linear = len(working.rows), working.linear
    kept = [k for k in range(size) if k not in without and not (working.folded and size - 1 - k in without)]
    place = {k: position for position, k in enumerate(kept)}
    cells = {(k, k): Math("−1" if linear.sizes is None else "−I") for k in range(len(kept))}
    for key, value in values.items():
        mark = (marks or {}).get(key)
        shown = Math(Marked(cell(value), mark)) if mark in ("fill", "update") else cell(value)
        cells.update({(place[i], place[j]): shown for i, j in working.places(key)})
    starts = [linear.inputs, working.first_output]
    starts += [linear.size, *(size - start for start in starts)] * working.folded + [size // 2] * working.is_unsymmetric
    labels = [Math(Name(working.rows[k])) for k in kept]
    return Grid(labels, labels, cells, [sum(k < start for k in kept) for start in starts if start < size])


def starred(working: Working, values: Values) -> list[Block]:
    """The values that are too long for their cells."""
    long = [Math(working.name(key), " = ", v) for key, v in values.items() if v is not None and not is_short(v)]
    return [Paragraph("The entries marked ", Math("∗"), " are:"), Lines(long)] if long else []


def drawings(working: Working, keys: Iterable[Any]) -> list[Drawing]:
    """The graph with an edge for each of these entries. For H, the mirrored graph and then the folded one."""
    keys, labels = list(keys), working.rows[: len(working.rows) // (1 + working.system.is_second_order)]
    places = layered(labels, ((j, i) for i, j in working.whole if 0 <= i < len(labels)))
    if working.is_unsymmetric:
        edges = [Edge(key, key[1], key[0], key[1] < len(labels) <= key[0]) for key in keys]
        return [Drawing("The graph and its mirror image", working.rows, mirrored(labels, places), edges)]
    folded = [Edge(key, key[1], max(key[0], ~key[0]), key[0] < 0, key[0] >= 0) for key in keys]
    if not working.folded:
        return [Drawing("The graph", labels, places, folded)]
    both = [Edge(key, j, i, key[0] < 0) for key in keys for i, j in working.places(key)]
    return [
        Drawing("The graph and its mirror image", working.rows, mirrored(labels, places), both),
        Drawing("Folded, with its nonlinear edges", labels, places, folded),
    ]


def adjacency(working: Working) -> list[Block]:
    """The graph in words."""
    ends: dict[tuple[bool, int], list[int]] = {}
    for key in working.whole:
        for i, j in working.places(key):
            ends.setdefault((key[0] < 0, j), []).append(i)
    lines = [
        Line(
            Math(Name(working.rows[j]), " → ", names(working.rows[i] for i in sorted(targets))), "nonlinear" * nonlinear
        )
        for (nonlinear, j), targets in sorted(ends.items())
    ]
    return [Paragraph("The edges:"), Lines(lines)] if lines else []


def schur_entries(working: Working, values: Values) -> dict[tuple[int, int], Any]:
    """What is left at the end, by row and column of the Jacobian or Hessian."""
    linear, entries = working.linear, {}
    for key, value in values.items():
        for i, j in working.places(key):
            row = len(working.rows) - 1 - i if working.system.is_second_order else i - working.first_output
            entries[row, j] = value
    rows = range(linear.inputs if working.folded else linear.outputs)
    return {(i, j): value for (i, j), value in entries.items() if i in rows and j < linear.inputs}


def complement(working: Working, values: Values) -> list[Block]:
    """The Jacobian or Hessian: in the names of the program's lines, and in the inputs alone where that is short."""
    columns, is_hessian = working.rows[: working.linear.inputs], working.system.is_second_order
    rows = columns if is_hessian else working.rows[working.first_output :]
    if not columns:
        return [Paragraph("There are no variables, so the matrix is empty.")]
    entries = schur_entries(working, values)

    def blocks(entries: dict[tuple[int, int], Any]) -> list[Block]:
        texts = [Math("∗" if value is None else value).text() for value in entries.values()]
        if max(map(len, texts), default=0) * len(columns) <= _WIDEST or working.at is not None or not working.is_scalar:
            cells = {(i, j): Math("0") for i in range(len(rows)) for j in range(len(columns))}
            cells |= {place: Math("∗" if value is None else value) for place, value in entries.items()}
            return [Grid([Math(Name(row)) for row in rows], [Math(Name(column)) for column in columns], cells)]
        symbol, shown = "JH"[is_hessian], [(i, j) for i, j in sorted(entries) if i <= j or not is_hessian]
        lines = Lines(Math(entry(symbol, rows[i], columns[j]), " = ", entries[i, j]) for i, j in shown)
        rest = "Other entries follow by symmetry or are zero." if is_hessian else "Other entries are zero."
        return [lines, *[Paragraph(rest)] * (len(shown) < len(rows) * len(columns))]

    if working.at is None and working.is_scalar:
        plain = dict(zip(entries, working.listing.in_inputs(list(entries.values()), own=False), strict=True))
        if plain != entries and all(length(value, _LONGEST_PLAIN) <= _LONGEST_PLAIN for value in plain.values()):
            return [*blocks(entries), Paragraph("In the inputs alone:"), *blocks(plain)]
    return [*blocks(entries), *undefined(entries.values())]


def undefined(values: Iterable[Any]) -> list[Block]:
    """A derivative may have no value where every line has one, as that of sqrt(x) at 0."""
    note = "NaN marks an entry for which the chain rule gives no finite number at this point."
    return [Paragraph(note)] if any(value is sympy.nan for value in values) else []
