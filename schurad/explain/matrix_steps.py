"""The steps of the elimination of a user's matrix: written out, and as a board for the interactive stepper.

On the board, rows and columns stay where the user has put them. If all pivots are on the diagonal, the graph has a
vertex for each row, and the entry (i, j) is an edge from j to i. Otherwise it has one for each row and one for each
column, and an entry joins the two.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from schurad.errors import SchuradError
from schurad.explain.drawing import Drawing, DrawnEdge
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.matrix_notation import as_factor, equation, grid, labels, quotient, shown
from schurad.explain.page_values import WrittenValue
from schurad.explain.states import WorkedStates, explore
from schurad.explain.stepper import Board, LastFrame
from schurad.explain.worked_moves import WorkedMove
from schurad.factorisation.entries import is_matrix
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.pivoting import Pivoting
from schurad.factorisation.tableau import Tableau, TableauStep
from schurad.report.document import Block, Grid, Heading, Line, Lines, Paragraph, Prose, SideBySide, counted
from schurad.report.notation import Math, joined
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.stage import Entry

_MOST_PIVOTS_TO_EXPLORE = 3
_SPACING = 52  # pixels from one vertex to the next


class MatrixBoard(Board):
    needs_probes = True

    def __init__(self, matrix: UserMatrix, pattern: MatrixPattern, is_diagonal: bool) -> None:
        self.matrix, self.pattern = matrix, pattern
        self.is_bipartite = not is_diagonal or matrix.shape[0] != matrix.shape[1]
        if self.is_bipartite:
            self.how_to_choose = "Click an entry or an edge to make it the next pivot."
        self._values = matrix.dense()
        self.all_entries = {(i, j): self._values[i, j] for i, j in np.argwhere(matrix.pattern.toarray()).tolist()}
        self.initial_entries = self.all_entries
        self.columns = list(range(matrix.shape[1]))  # in the order that the given moves leave them in

    def column_vertex(self, column: int) -> int:
        return column + self.is_bipartite * self.matrix.shape[0]

    def vertices_of(self, move: WorkedMove) -> list[int]:
        row, column = _pivot_of(move)
        return [row, self.column_vertex(column)] if self.is_bipartite else [row]

    def choice_of(self, move: WorkedMove) -> int:
        row, column = _pivot_of(move)
        return row * self.matrix.shape[1] + column if self.is_bipartite else row

    def possible_entries(self) -> Collection[Entry]:
        filled = self.matrix.pattern.toarray()
        for v in self.pattern.pivot_rows:  # Warshall's algorithm
            filled |= np.outer(filled[:, v], filled[v])
        return [(i, j) for i, j in np.ndindex(filled.shape) if filled[i, j] or self.is_bipartite]

    def entry_name(self, key: Entry) -> Math:
        return Math("a(", joined(labels(self.pattern, key), ","), ")")

    def written(self, value: EntryValue) -> WrittenValue:
        if self.matrix.kind == "blocks":
            return WrittenValue(shown(value), None)
        return WrittenValue(shown(value), sympy.Float(value) if isinstance(value, float) else sympy.sympify(value))

    def rules(self) -> dict[str, object]:
        values, sizes = self._values, None
        if is_matrix(values[0, 0]):
            sizes = [[str(block.rows) for block in values[:, 0]], [str(block.cols) for block in values[0]]]
        return {
            "shape": self.matrix.shape,
            "firstColumn": self.column_vertex(0),
            "kept": self.pattern.kept.tolist(),
            "unit": "multiplication",
            "sizes": sizes,
            "hasBlocks": self.matrix.kind == "blocks",
        }

    def last_frame(self) -> LastFrame:
        if kept := self.pattern.kept.tolist():
            remark = Prose("It is what is left in the kept rows and columns.")
            return LastFrame("The Schur complement", remark, "S", {k: k for k in kept}, kept)
        remark = Prose("Their product is the matrix, with its rows and columns in the order of these labels.")
        return LastFrame("The factors", remark, "", {}, self.columns)

    def grid(self) -> Grid:
        rows, columns = (labels(self.pattern, range(size)) for size in self.matrix.shape)
        return grid(self._values, rows, columns, self.matrix.pattern.toarray())

    def edge_list(self, keys: Collection[Entry] | None = None) -> list[Block]:
        names, keys = self.pattern.row_numbers.tolist(), self.all_entries if keys is None else keys
        sign = "-" if self.pattern.is_symmetric or self.is_bipartite else "->"
        if self.is_bipartite:
            edges = [f"r{names[i]}{sign}c{names[j]}" for i, j in sorted(keys)]
        else:
            edges = [f"{names[j]}{sign}{names[i]}" for j, i in sorted((j, i) for i, j in self._edge_keys(keys))]
        return [Paragraph(f"The edges of the graph: {', '.join(edges) or 'none'}.")]

    def _edge_keys(self, keys: Iterable[Entry]) -> list[Entry]:
        return [(i, j) for i, j in keys if self.is_bipartite or i > j or (i < j and not self.pattern.is_symmetric)]

    def drawings(
        self,
        keys: Collection[Entry],
        fill: Collection[Entry] = (),
        gone: Collection[int] = (),
        title: str = "The graph",
    ) -> list[Drawing]:
        """Draw the vertices, less those that are `gone`, in a circle or in two rows. Edges of `fill` are dotted."""
        (height, width), names = self.matrix.shape, self.pattern.row_numbers.tolist()
        if self.is_bipartite:
            texts = [*(f"r{name}" for name in names[:height]), *(f"c{name}" for name in names[:width])]
            places = [
                _SPACING * (k - (count - 1) / 2 + depth)
                for count, depth in ((height, 0), (width, 2j))
                for k in range(count)
            ]
        else:
            radius = _SPACING * max(1, height / (2 * math.pi), height / 5 if height < 8 else 0)
            texts, places = (
                list(map(str, names)),
                [radius * cmath.exp(2j * math.pi * (k / height - 0.25)) for k in range(height)],
            )
        kept = {v: k for k, v in enumerate(v for v in range(len(texts)) if v not in gone)}
        is_directed = not (self.is_bipartite or self.pattern.is_symmetric)
        edges = [
            DrawnEdge(
                (i, j),
                kept[self.column_vertex(j)],
                kept[i],
                (i, j) in fill,
                is_directed,
                (0.14, 0.3) if is_directed and (j, i) in keys else (0, 0.12, -0.12),
            )
            for i, j in self._edge_keys(keys)
        ]
        return [Drawing(title, [texts[v] for v in kept], [places[v] for v in kept], edges)]

    def worked_states(self, given: Sequence[WorkedMove]) -> WorkedStates:
        has_few = 0 < len(given) == len(self.pattern.pivot_rows) <= _MOST_PIVOTS_TO_EXPLORE
        if self.matrix.kind == "blocks" and has_few and not self.is_bipartite:
            start = Pivoting.on_diagonal(self.pattern, self.pattern.pivot_rows, "at_zero")
            return explore(self.all_entries, given, Tableau(self.matrix, self.pattern, start), self._advance)
        return super().worked_states(given)

    def _advance(self, before: Tableau, pivot: int, _: EntryValues) -> tuple[Tableau, WorkedMove] | None:
        """Take a pivot that the reader may choose. If it is zero, she cannot be given the choice."""
        before, k = before.copy(), len(before.pivot_columns)
        place = int(np.argmax(before.rows == pivot))
        before.exchange(k, k, place, place)
        if not (
            before.nonzero(slice(k, k + 1), slice(k, k + 1)).all() and before.entries.is_invertible(before.upper[k, k])
        ):
            return None
        after = before.copy()
        try:
            after.eliminate(k, k)
        except SchuradError:
            return None
        return after, self.worked(TableauStep(k, k, k, k, True, before), after)

    def worked(self, step: TableauStep, after: Tableau) -> WorkedMove:
        """Write out the multipliers and the row operations of a step that has a pivot."""
        (k, j), before, name = step[:2], step.before, self.entry_name
        assert before is not None
        row, column, pivot = int(after.rows[k]), int(after.columns[j]), after.upper[k, j]
        below = (k + 1 + np.flatnonzero(before.present[k + 1 :, j])).tolist()
        beside = (j + 1 + np.flatnonzero(before.present[k, j + 1 :])).tolist()
        marks = {(row, int(after.columns[c])): "row" for c in beside} | {(row, column): "pivot"}
        lines = []
        for i in below:
            target, multiplier = int(after.rows[i]), after.lower[i, k]
            own, pivots = (Math("row ", label) for label in labels(self.pattern, [target, row]))
            multiplier_name = Math("l(", joined(labels(self.pattern, [target, row]), ","), ")")
            division = quotient(as_factor(before.upper[i, j]), pivot, after.entries.commutes)
            if step.is_pivot:
                lines.append(Line(equation(multiplier_name, division, multiplier), "multiplier"))
                lines.append(Line(Math(own, " ← ", own, " − ", as_factor(multiplier), " · ", pivots)))
            marks[target, column] = "column"
            for c in beside:
                key, kind = (target, int(after.columns[c])), "update" if before.present[i, c] else "fill"
                old = shown(before.upper[i, c]) if kind == "update" else Math("0")
                product = Math(as_factor(multiplier), " · ", as_factor(after.upper[k, c]))
                marks[key] = kind
                lines.append(
                    Line(Math(name(key), " ← ", old, " − ", product, " = ", shown(after.upper[i, c])), kind, True)
                )
        cost = len(below) * len(beside)
        title = Prose("Pivot ", Math(name((row, column)), " = ", shown(pivot)), f": {counted(cost, 'multiplication')}")
        multipliers = {int(after.rows[i]): after.lower[i, k] for i in below}
        return WorkedMove(title, column, cost, lines, marks, remaining(after, k + 1, j + 1), True, multipliers)


def _pivot_of(move: WorkedMove) -> Entry:
    return next(key for key, mark in move.marks.items() if mark == "pivot")


def remaining(tableau: Tableau, k: int, j: int) -> EntryValues:
    """Return the entries from the place (k, j) on, by their rows and columns in the user's matrix."""
    places = (np.argwhere(tableau.present[k:, j:]) + np.array([k, j])).tolist()
    return {(int(tableau.rows[i]), int(tableau.columns[c])): tableau.upper[i, c] for i, c in places}


@dataclass(frozen=True)
class Picture:
    """A block that is a drawing or, in plain text, a list of its edges."""

    drawing: Drawing
    words: Block

    def text(self) -> str:
        return self.words.text()

    def latex(self) -> str:
        return self.drawing.latex()

    def html(self) -> str:
        return self.drawing.svg(lambda edge: "", lambda vertex: "")


def written_steps(board: MatrixBoard, tableau: Tableau) -> tuple[list[WorkedMove], list[Block]]:
    """Eliminate, and write each step out with L, U and the graph as it leaves them."""
    moves, blocks, pattern, gone = list[WorkedMove](), list[Block](), board.pattern, set[int]()
    for step in tableau.steps(with_copies=True):
        k, j = step[:2]
        if len(tableau.pivot_columns) == k:
            blocks.append(
                Paragraph("Column ", *labels(pattern, [tableau.columns[j]]), " has no pivot, and is passed over.")
            )
            continue
        moves.append(move := board.worked(step, tableau))
        gone |= set(board.vertices_of(move))
        blocks += Heading(f"{k + 1}. ", move.title, level=3), *_exchanges(step, tableau)
        if not move.lines:
            blocks.append(Paragraph("There is nothing to clear below it."))
            if (step.from_row, step.from_column) == (k, j):
                continue
        fill = [key for key, mark in move.marks.items() if mark == "fill"]
        blocks += Lines(move.lines), SideBySide(factor_grids(tableau, move.marks, so_far=True))
        if len(board.all_entries) < math.prod(board.matrix.shape) and len(move.values) > 1:
            title = f"The graph that is left, with {counted(len(fill), 'entry', 'entries')} of fill"
            blocks.append(Picture(board.drawings(move.values, fill, gone, title)[0], board.edge_list(move.values)[0]))
    board.columns = tableau.columns.tolist()
    return moves, blocks


def _exchanges(step: TableauStep, tableau: Tableau) -> list[Block]:
    reason = {
        "at_zero": "The entry in the pivot's place is zero",
        "partial": "The largest entry of the column is the pivot",
        "complete": "The largest entry that is left is the pivot",
    }.get(tableau.pivoting.exchanges, "Pivots are diagonal where one will do, and else an entry and its mirror image")
    pairs = [
        ("rows", tableau.rows[[step.from_row, step.row]]),
        ("columns", tableau.columns[[step.from_column, step.column]]),
    ]
    swaps = [
        f"{kind} {' and '.join(map(str, tableau.pattern.row_numbers[pair]))}"
        for kind, pair in pairs
        if pair[0] != pair[1]
    ]
    return [Paragraph(f"{reason}, so exchange {', and '.join(swaps)}.")] if swaps else []


def factor_grids(tableau: Tableau, marks: dict[Entry, str], so_far: bool) -> list[tuple[str, Block]]:
    """Lay out L and U under their captions. Rules part the finished rows from what is left."""
    rows, columns, done = (
        labels(tableau.pattern, tableau.rows),
        labels(tableau.pattern, tableau.columns),
        len(tableau.pivot_columns),
    )
    row_of, column_of = np.argsort(tableau.rows).tolist(), np.argsort(tableau.columns).tolist()
    marked = {(row_of[i], column_of[j]): mark for (i, j), mark in marks.items() if mark in ("fill", "update")}
    cuts = [done] if tableau.pivot_columns == list(range(done)) and (so_far or len(tableau.pattern.kept)) else []
    return [
        ("L so far" if so_far else "L", grid(tableau.lower, rows, rows, tableau.lower_present, cuts=cuts)),
        ("U so far" if so_far else "U", grid(tableau.upper, rows, columns, tableau.present, marked, cuts)),
    ]
