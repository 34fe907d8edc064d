"""Write the matrix of an elimination, and its Schur complement, as blocks of a document."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import sympy

from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid, Lines, Paragraph, Prose
from schurad.report.listing import length
from schurad.report.notation import Marked, Math, Name, entry
from schurad.system.stage import Entry

_WIDEST_GRID = 72  # characters in a row; a result in formulas that is wider is listed entry by entry
_MOST_EXPANDED_NODES = 80  # the result is also given in the inputs alone if no entry's expression tree is larger


def matrix_grid(
    system: ValuedSystem, values: EntryValues, without: Collection[int] = (), marks: Mapping[Entry, str] | None = None
) -> Grid:
    """Return the whole matrix, less the rows and columns of the vertices in `without` and of their adjoints.

    Entries that `marks` calls "fill" or "update" are highlighted.
    """
    size = len(system.row_labels)
    hidden = {*without, *(size - 1 - k for k in without)} if system.is_symmetric_h else without
    kept = [k for k in range(size) if k not in hidden]
    place = {k: position for position, k in enumerate(kept)}
    cells = {(place[k], place[k]): system.diagonal(k) for k in kept}
    for key, value in values.items():
        mark = marks.get(key) if marks else None
        for i, j in system.positions(key):
            shown = system.cell(key, value, system.is_mirrored(key, (i, j)))
            cells[place[i], place[j]] = Math(Marked(shown, mark)) if mark in ("fill", "update") else shown
    labels = [Math(Name(system.row_labels[k])) for k in kept]
    cuts = [sum(k < start for k in kept) for start in _block_starts(system) if start < size]
    return Grid(labels, labels, cells, cuts)


def _block_starts(system: ValuedSystem) -> list[int]:
    """Return the rows of the whole matrix above which a rule is drawn."""
    size, starts = len(system.row_labels), [system.inputs, system.first_output]
    if system.is_symmetric_h:
        return [*starts, size // 2, *(size - start for start in starts)]
    return [*starts, size // 2] if system.is_unsymmetric_h else starts


def starred_entries(system: ValuedSystem) -> list[Block]:
    """List the entries of the matrix that are too long for their cells, where they appear as a star or by name."""
    long = [
        Math(system.entry_name(key), " = ", system.formula(value))
        for key, value in system.all_entries.items()
        if value is not None and not system.fits_in_cell(value)
    ]
    which = Prose("marked ", Math("∗")) if system.is_scalar else Prose("that are too long for their cells")
    return [Paragraph("The entries ", which, " are:"), Lines(long)] if long else []


def schur_complement_blocks(system: ValuedSystem, values: EntryValues) -> list[Block]:
    """Show the Jacobian or Hessian, given the `values` that the last move leaves.

    Formulas are in the names of the program's lines. They are repeated in the inputs alone if that form is short.
    """
    if not system.inputs:
        return [Paragraph("There are no variables, so the matrix is empty.")]
    entries = system.schur_entries(values)
    blocks = _grid_or_list(system, entries)
    if system.at is None and system.is_scalar:
        expanded = dict(
            zip(entries, system.listing.in_inputs(list(entries.values()), users_symbols=False), strict=True)
        )
        is_short = (length(value, _MOST_EXPANDED_NODES) <= _MOST_EXPANDED_NODES for value in expanded.values())
        if expanded != entries and all(is_short):
            return [*blocks, Paragraph("In the inputs alone:"), *_grid_or_list(system, expanded)]
    return [*blocks, *note_on_nan(entries.values())]


def _grid_or_list(system: ValuedSystem, entries: EntryValues) -> list[Block]:
    """Show the Jacobian or Hessian as a grid or, if its formulas are too wide for that, as a list of its entries."""
    rows, columns = system.result_labels
    cells = {place: Math("∗" if value is None else value) for place, value in entries.items()}
    widest = max((len(shown.text()) for shown in cells.values()), default=0)
    if widest * len(columns) <= _WIDEST_GRID or system.at is not None or not system.is_scalar:
        zeros = {(i, j): Math("0") for i in range(len(rows)) for j in range(len(columns))}
        return [Grid([Math(Name(row)) for row in rows], [Math(Name(column)) for column in columns], zeros | cells)]

    is_hessian = system.labelled.is_second_order
    letter = "H" if is_hessian else "J"
    listed = [(i, j) for i, j in sorted(entries) if i <= j or not is_hessian]
    lines = Lines(Math(entry(letter, rows[i], columns[j]), " = ", entries[i, j]) for i, j in listed)
    if len(listed) == len(rows) * len(columns):
        return [lines]
    others = "Other entries follow by symmetry or are zero." if is_hessian else "Other entries are zero."
    return [lines, Paragraph(others)]


def note_on_nan(values: Iterable[EntryValue]) -> list[Block]:
    """Explain NaN if it is among the values. It can occur although every line has a value, as for sqrt(x) at 0."""
    note = "NaN marks an entry for which the chain rule gives no finite number at this point."
    return [Paragraph(note)] if any(value is sympy.nan for value in values) else []
