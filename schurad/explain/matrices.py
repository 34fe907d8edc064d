"""Write the matrix of an elimination, and its Schur complement, as blocks of a document."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import sympy

from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid, Lines, Paragraph, Prose, WideGrid
from schurad.report.listing import length
from schurad.report.notation import Marked, Math, Name, entry
from schurad.system.stage import Entry

_WIDEST_GRID = 78  # characters in a row; a result in formulas that is wider is listed entry by entry
_WIDEST_NARROW_GRID = 28  # the same, on a telephone's screen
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


def _named_blocks(system: ValuedSystem) -> tuple[dict[str, range], dict[tuple[str, str], str]]:
    """Return the rows of each kind of vertex, and the name of each block by the kinds of its rows and columns."""
    size = len(system.row_labels)
    half = size // 2 if system.labelled.is_second_order else size
    first_output = half if system.is_unsymmetric_h else system.first_output
    kinds = {"inputs": range(system.inputs), "intermediates": range(system.inputs, first_output)}
    kinds["outputs"] = range(first_output, half)
    x, u, y = kinds
    names = {(u, x): "B", (u, u): "L − I", (y, x): "R", (y, u): "T"}
    if system.labelled.is_second_order:
        kinds |= {f"{kind}_bar": range(size - rows.stop, size - rows.start) for kind, rows in reversed(kinds.items())}
        names |= {
            (f"{j}_bar", f"{i}_bar"): name.replace("L", "Lᵀ") if i == j else f"{name}ᵀ"
            for (i, j), name in names.items()
        }
        names |= {(f"{x}_bar", x): "X", (f"{u}_bar", u): "Y", (f"{u}_bar", x): "Z", (f"{x}_bar", u): "Zᵀ"}
    kinds = {kind: rows for kind, rows in kinds.items() if rows}
    return kinds, {(i, j): name for (i, j), name in names.items() if i in kinds and j in kinds}


def block_names(system: ValuedSystem) -> dict[tuple[int, int], str]:
    """Name each block at its first cell. Between arrays there are no names, since the user's matrices may have them."""
    kinds, names = _named_blocks(system)
    return {(kinds[i][0], kinds[j][0]): name for (i, j), name in names.items()} if system.names_its_blocks else {}


def block_grid(system: ValuedSystem) -> Grid:
    """Return the matrix with one cell for each block."""
    kinds, names = _named_blocks(system)
    names = {(kind, kind): "−I" for kind in kinds} | names
    place, labels = {kind: k for k, kind in enumerate(kinds)}, [Math(Name(kind)) for kind in kinds]
    return Grid(labels, labels, {(place[i], place[j]): Math(name) for (i, j), name in names.items()})


def note_on_row_order(system: ValuedSystem) -> Prose:
    if system.inputs < 2:
        return Prose()
    last, first = (Math(Name(system.row_labels[k])) for k in (-system.inputs, -1))
    reason = ", because adjoints are computed in reverse order. Here they are the right way up."
    return Prose("In the matrix its rows stand upside down, from ", last, " to ", first, reason)


def long_entries(system: ValuedSystem) -> list[Block]:
    """List the entries of the matrix that are too long for their cells, where they appear by name."""
    long = [
        Math(system.entry_name(key), " = ", system.formula(value))
        for key, value in system.all_entries.items()
        if value is not None and not system.fits_in_cell(value)
    ]
    return [Paragraph("Before the first step, the long entries are:"), Lines(long)] if long else []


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
    cells = {(i, j): Math("0") for i in range(len(rows)) for j in range(len(columns))}
    cells |= {
        (i, j): entry("c", rows[i], columns[j]) if value is None else Math(value) for (i, j), value in entries.items()
    }
    grid = Grid([Math(Name(row)) for row in rows], [Math(Name(column)) for column in columns], cells)
    width = max((len(shown.text()) + 2 for shown in cells.values()), default=0) * len(columns)
    if width <= _WIDEST_NARROW_GRID or not system.is_scalar:
        return [grid]

    is_hessian = system.labelled.is_second_order
    letter = "H" if is_hessian else "J"
    listed = [(i, j) for i, j in sorted(entries) if i <= j or not is_hessian]
    blocks: list[Block] = [Lines(Math(entry(letter, rows[i], columns[j]), " = ", entries[i, j]) for i, j in listed)]
    if len(listed) < len(cells):
        blocks.append(Paragraph(f"Other entries {'follow by symmetry or ' if is_hessian else ''}are zero."))
    return [WideGrid(grid, blocks)] if width <= _WIDEST_GRID or system.at is not None else blocks


def note_on_nan(values: Iterable[EntryValue]) -> list[Block]:
    """Explain NaN if it is among the values. It can occur although every line has a value, as for sqrt(x) at 0."""
    note = "NaN marks an entry for which the chain rule gives no finite number at this point."
    return [Paragraph(note)] if any(value is sympy.nan for value in values) else []
