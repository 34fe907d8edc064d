"""The graph beside the matrix. In HTML the reader can step through the elimination, or choose the pivots.

The page does no mathematics. It gets every state and move as JSON, and report/stepper.js shows them. The script finds
the cells, edges and vertices by these attributes:

    data-entry    the number of the entry that a cell or an edge stands for
    data-vertex   the vertex of a circle, of a row or column label, or of a cell on the diagonal
    data-mirrored set on a cell that holds its entry's transpose
    data-ends     the vertices of a cell's row and column
    data-absent   set on an edge that is not in the graph yet, because it is fill
"""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

from schurad.explain.drawing import Drawing, DrawnEdge
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.states import ReachableStates
from schurad.explain.worked_moves import WorkedMove
from schurad.report.document import Block, Grid
from schurad.report.notation import Math
from schurad.system.stage import Entry

_LEGEND = {"row": "pivot row", "column": "pivot column", "update": "update", "fill": "fill"}  # the text for each mark


class Board(ABC):
    """A matrix with its graph, as a stepper needs them. See `SystemBoard` and `MatrixBoard`."""

    all_entries: EntryValues
    can_choose_pivots: bool
    is_wide: bool  # whether the matrix must stand below the graphs
    unit = "multiplication"
    dropped: Sequence[int] = ()  # the vertices that go before the first step
    ending = "What is left below the diagonal is the Schur complement."

    def vertex(self, row: int) -> int:
        """Return the vertex that a row of the matrix, or a circle of a drawing, belongs to."""
        return row

    def column_vertex(self, column: int) -> int:
        return self.vertex(column)

    def vertices_of(self, move: WorkedMove) -> list[int]:
        return [move.pivot]

    def positions(self, key: Entry) -> dict[tuple[int, int], bool]:
        """Return each row and column at which the entry stands, and whether it stands there transposed."""
        return {key: False}

    @abstractmethod
    def entry_name(self, key: Entry) -> Math: ...

    @abstractmethod
    def cells(self, key: Entry, value: EntryValue) -> tuple[Math, Math, Math | None]:
        """Return what an entry's cell shows, what its transposed cell shows, and its full value if it has one."""

    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def edge_list(self) -> list[Block]:
        """Describe the graph, for plain text."""

    @abstractmethod
    def drawings(self, keys: Collection[Entry]) -> list[Drawing]:
        """Draw the graph with an edge for each of `keys`, which may include the fill of later steps."""

    @abstractmethod
    def reachable(self, given: Sequence[WorkedMove]) -> ReachableStates: ...


class Stepper:
    """A block of a document that shows the graph and the matrix. Without `moves`, it has no buttons."""

    def __init__(self, board: Board, moves: Sequence[WorkedMove] | None = None) -> None:
        self.board, self.moves = board, moves

    def text(self) -> str:
        return "\n\n".join(block.text() for block in [*self.board.edge_list(), self.board.grid()])

    def latex(self) -> str:
        pictures = [drawing.latex() for drawing in self.board.drawings(self.board.all_entries)]
        return "\n".join([*pictures, self.board.grid().latex()])

    def html(self) -> str:
        reachable = self.board.reachable(self.moves or [])
        numbers: dict[Entry, int] = {}  # the page refers to each entry of any state by a number
        for state in (self.board.all_entries, *reachable.states):
            for key in state:
                numbers.setdefault(key, len(numbers))
        data, layout = self._json(reachable, numbers), "panels stacked" if self.board.is_wide else "panels"
        return (
            f'<div class="stepper" tabindex="0">{self._controls()}<div class="{layout}">{self._panels(numbers)}</div>'
            f'{self._legend()}<script type="application/json">{data}</script></div>'
        )

    def _json(self, reachable: ReachableStates, numbers: dict[Entry, int]) -> str:
        """Write the data for the script.

        The same markup occurs in many states, so each piece of it is stored once, in the list "pieces", and is given
        elsewhere by its index in that list.
        """
        pieces: dict[str, int] = {}

        def indices(*markup: str) -> list[int]:
            return [pieces.setdefault(piece, len(pieces)) for piece in markup]

        def entry_data(key: Entry, value: EntryValue) -> list[int]:
            """Give an entry's cell, its full value for when the reader points at it, and its mirrored cell if other."""
            own_cell, mirrored_cell, formula = self.board.cells(key, value)
            own, mirrored = own_cell.html(), mirrored_cell.html()
            full = "" if formula is None else Math(" = ", formula).html()
            return indices(own, full) if mirrored == own else indices(own, full, mirrored)

        def state_data(values: EntryValues) -> dict[int, list[int]]:
            return {numbers[key]: entry_data(key, value) for key, value in values.items()}

        def move_data(next_state: int, move: WorkedMove) -> dict[str, object]:
            # Lines without values say no more than the marks do, and other orders may have thousands of them.
            is_given = any(move is given for given in self.moves or ())
            lines = move.lines if is_given or None not in move.values.values() else []
            return {
                "to": next_state,
                "pivots": self.board.vertices_of(move),
                "gone": move.removes_pivot,
                "cost": move.cost,
                "title": indices(move.title.html()),
                "marks": {numbers[key]: mark for key, mark in move.marks.items()},
                "lines": [indices(*line.pieces()) for line in lines],
            }

        data = {
            "names": indices(*(self.board.entry_name(key).html() for key in numbers)),
            "whole": state_data(self.board.all_entries),
            "states": [state_data(values) for values in reachable.states],
            "moves": {
                state: {choice: move_data(next_state, move) for choice, (next_state, move) in choices.items()}
                for state, choices in reachable.moves.items()
            },
            "dropped": list(self.board.dropped),
            "order": reachable.order,
            "unit": self.board.unit,
            "ending": self.board.ending,
            "optimum": reachable.least_cost,
            "pieces": list(pieces),  # this must come last, when all pieces are known
        }
        text = json.dumps(data, separators=(",", ":"))  # in ASCII, like all scripts of the page
        return text.replace("<", "\\u003c")  # so that no label can close the script element

    def _panels(self, numbers: dict[Entry, int]) -> str:
        """Write the pictures and the matrix, with the attributes that the script looks for."""
        board = self.board
        key_at = {place: (key, is_mirrored) for key in numbers for place, is_mirrored in board.positions(key).items()}

        def vertex_attributes(row: int) -> str:
            return f' data-vertex="{board.vertex(row)}"'

        def edge_attributes(edge: DrawnEdge) -> str:
            absent = "" if edge.key in board.all_entries else " data-absent"
            return f' data-entry="{numbers[edge.key]}"{absent}'

        def cell_attributes(i: int, j: int) -> str:
            if min(i, j) < 0:  # row −1 and column −1 hold the labels, and meet in an empty corner
                return "" if i == j else f' data-vertex="{board.vertex(i) if j < 0 else board.column_vertex(j)}"'
            ends = f' data-ends="{board.vertex(i)} {board.column_vertex(j)}"'
            if (i, j) in key_at:
                key, is_mirrored = key_at[i, j]
                return f'{ends} data-entry="{numbers[key]}"{" data-mirrored" if is_mirrored else ""}'
            return vertex_attributes(i) if i == j and board.vertex(i) == board.column_vertex(j) else ends

        graphs = "".join(drawing.svg(edge_attributes, vertex_attributes) for drawing in board.drawings(numbers))
        table = board.grid().html(cell_attributes)
        return f"<div class=graphs>{graphs}</div><figure>{table}<figcaption>The matrix</figcaption></figure>"

    def _controls(self) -> str:
        if self.moves is None:
            return ""
        buttons, hint = {"back": "← Back", "next": "Next →"}, ""
        if self.board.can_choose_pivots:
            buttons |= {"undo": "Undo", "reset": "Start again"}
            hint = " Or click a vertex to make it the next pivot."
        row = "".join(f'<button type="button" data-action="{key}">{text}</button>' for key, text in buttons.items())
        return (
            f'<div class="controls">{row}<output class="count" aria-live="polite"></output></div>'
            f'<p class="hint">Step with the buttons or the arrow keys.{hint} Point at an entry for its value.</p>'
        )

    def _legend(self) -> str:
        """Write the key to the marks, and the empty elements in which the script shows a value and a move's lines."""
        readout = '<p class="readout"></p>'
        if self.moves is None:
            return readout
        items = "".join(
            f'<li><svg width="34" height="12"><g class="edge" data-mark="{mark}"><path class="line" d="M1,6H33"/>'
            f'<path class="core" d="M1,6H33"/></g></svg><span data-mark="{mark}">{text}</span></li>'
            for mark, text in _LEGEND.items()
        )
        return f'<ul class="legend">{items}</ul>{readout}<div class="working"></div>'
