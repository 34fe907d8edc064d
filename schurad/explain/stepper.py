"""The graph beside the matrix. In HTML the reader can step through the elimination, or choose the pivots.

The page gets the given order's states and moves as JSON, and works out any other order by itself: see
report/elimination.js. report/stepper.js shows them, and finds the cells, edges and vertices by these attributes:

    data-entry    the number of the entry that a cell or an edge stands for
    data-vertex   the vertex of a circle, of a row or column label, or of a cell on the diagonal
    data-mirrored set on a cell that holds its entry's transpose
    data-ends     the vertices of a cell's row and column
    data-joins    the same for a directed edge
    data-result   a cell's row and column in the result, and data-border the sides of the result that it lies on
    data-absent   set on an edge that is not in the graph yet, because it is fill
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sympy

from schurad.explain.drawing import Drawing, DrawnEdge
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.page_values import PageValues, WrittenValue
from schurad.explain.states import WorkedStates, states_of_one_order
from schurad.explain.worked_moves import WorkedMove
from schurad.report.document import Block, Grid, Prose, data_script
from schurad.system.stage import Entry

_LEGEND = {"row": "pivot row", "column": "pivot column", "update": "update", "fill": "fill"}  # the text for each mark


@dataclass(frozen=True)
class LastFrame:
    """What the stepper shows after the last move: a block of the matrix or, without a `letter`, the factors L and U."""

    title: str
    remark: Prose
    letter: str
    rows: Mapping[int, int]  # the block's rows in the matrix, each with the row whose label it takes in the result
    columns: Sequence[int]


class Board(ABC):
    """A matrix with its graph, as a stepper needs them. See `SystemBoard` and `MatrixBoard`."""

    all_entries: EntryValues
    initial_entries: EntryValues  # those that the first move starts from
    definitions: Mapping[sympy.Symbol, sympy.Expr] = {}  # the formula of each short name
    needs_probes = False  # whether the page must be able to tell that a formula is zero
    how_to_choose = "Click a vertex to make it the next pivot."

    def vertex(self, row: int) -> int:
        """Return the vertex that a row of the matrix, or a circle of a drawing, belongs to."""
        return row

    def column_vertex(self, column: int) -> int:
        return self.vertex(column)

    def vertices_of(self, move: WorkedMove) -> list[int]:
        return [move.pivot]

    def choice_of(self, move: WorkedMove) -> int:
        """Return the number by which the page knows a move. It is −1 for one that the reader cannot choose."""
        return move.pivot

    def positions(self, key: Entry) -> dict[tuple[int, int], bool]:
        """Return each row and column at which the entry stands, and whether it stands there transposed."""
        return {key: False}

    def worked_states(self, given: Sequence[WorkedMove]) -> WorkedStates:
        return states_of_one_order(self.initial_entries, given, self.choice_of)

    @abstractmethod
    def possible_entries(self) -> Collection[Entry]:
        """Return every entry that some order of the pivots makes."""

    @abstractmethod
    def written(self, value: EntryValue) -> WrittenValue: ...

    @abstractmethod
    def rules(self) -> dict[str, object]:
        """Return what the page needs in order to eliminate on this kind of matrix."""

    @abstractmethod
    def last_frame(self) -> LastFrame: ...

    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def edge_list(self) -> list[Block]:
        """Describe the graph, for plain text."""

    @abstractmethod
    def drawings(self, keys: Collection[Entry]) -> list[Drawing]:
        """Draw the graph with an edge for each of `keys`, which may include the fill of later steps."""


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
        board = self.board
        # The page refers to each entry by a number. Those that the reader is most likely to see come first.
        keys = [*board.all_entries, *(key for move in self.moves or () for key in move.values)]
        keys += sorted(board.possible_entries()) if self.moves else []
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        drawings, grid = board.drawings(numbers), board.grid()
        return (
            f'<div class="stepper" tabindex="0"><div class="top">{self._controls(len(drawings) > 1)}'
            f'<p class="readout" aria-live="polite"></p></div>'
            f'<div class="panels">{self._graphs(drawings, numbers)}{self._matrix(grid, numbers)}</div>'
            f"{self._legend()}{data_script(self._data(grid, numbers))}</div>"
        )

    def _data(self, grid: Grid, numbers: dict[Entry, int]) -> dict[str, object]:
        board, frame = self.board, self.board.last_frame()
        worked, tables = board.worked_states(self.moves or []), PageValues(board.definitions, board.needs_probes)

        def index(value: EntryValue) -> int | None:
            return None if value is None else tables.index(board.written(value))

        def state_data(values: EntryValues) -> dict[int, int | None]:
            return {numbers[key]: index(value) for key, value in values.items()}

        def move_data(next_state: int, move: WorkedMove) -> dict[str, object]:
            data: dict[str, object] = {"to": next_state, "cost": move.cost}
            if None in move.values.values() and not any(move is given for given in self.moves or ()):
                return data  # only the cost is known
            return data | {
                "pivots": board.vertices_of(move),
                "removesPivots": move.removes_pivot,
                "title": move.title.html(),
                "marks": {numbers[key]: mark for key, mark in move.marks.items()},
                "lines": [tables.indices(*line.pieces()) for line in move.lines],
                "multipliers": {row: index(value) for row, value in move.multipliers.items()},
            }

        labels = [label.mathml() for label in max(grid.rows, grid.columns, key=len)]
        data = {
            "keys": list(numbers),
            "labels": labels,
            "whole": state_data(board.all_entries),
            "states": [state_data(values) for values in worked.states],
            "moves": {
                state: {choice: move_data(*outcome) for choice, outcome in choices.items()}
                for state, choices in worked.moves.items()
            },
            "order": worked.order,
            "hasEveryOrder": worked.has_every_order,
            "result": vars(frame) | {"remark": frame.remark.html(), "rows": list(frame.rows.values())},
        }
        # The page's own short names have a letter that nothing else has.
        taken = set(re.findall(r"<mi>(\w)</mi>", "".join([*tables.pieces, *labels])))
        data["letter"] = next((letter for letter in "kmnpqrghzKMNPQ" if letter not in taken), "ϰ")
        return data | board.rules() | {"nodes": tables.nodes, "values": tables.values, "pieces": list(tables.pieces)}

    def _vertex_attributes(self, row: int) -> str:
        return f' data-vertex="{self.board.vertex(row)}"'

    def _graphs(self, drawings: list[Drawing], numbers: dict[Entry, int]) -> str:
        board = self.board

        def edge_attributes(edge: DrawnEdge) -> str:
            absent = "" if edge.key in board.all_entries else " data-absent"
            joins = f' data-joins="{board.vertex(edge.target)} {board.vertex(edge.source)}"' if edge.directed else ""
            return f' data-entry="{numbers[edge.key]}"{joins}{absent}'

        pictures = "".join(drawing.svg(edge_attributes, self._vertex_attributes) for drawing in drawings)
        return f'<div class="graphs">{pictures}</div>'

    def _matrix(self, grid: Grid, numbers: dict[Entry, int]) -> str:
        board, frame = self.board, self.board.last_frame()
        key_at = {place: (key, is_mirrored) for key in numbers for place, is_mirrored in board.positions(key).items()}

        def result_attributes(i: int, j: int) -> str:
            if not (frame.letter and i in frame.rows and j in frame.columns):
                return ""
            sides = {"top": i == min(frame.rows), "bottom": i == max(frame.rows)}
            sides |= {"left": j == min(frame.columns), "right": j == max(frame.columns)}
            border = " ".join(side for side, is_so in sides.items() if is_so)
            return f' data-result="{frame.rows[i]} {j}" data-border="{border}" data-title="{frame.title}"'

        def cell_attributes(i: int, j: int) -> str:
            if min(i, j) < 0:  # row −1 and column −1 hold the labels, and meet in an empty corner
                return "" if i == j else f' data-vertex="{board.vertex(i) if j < 0 else board.column_vertex(j)}"'
            ends = f' data-ends="{board.vertex(i)} {board.column_vertex(j)}"{result_attributes(i, j)}'
            if (i, j) in key_at:
                key, is_mirrored = key_at[i, j]
                return f'{ends} data-entry="{numbers[key]}"{" data-mirrored" if is_mirrored else ""}'
            return self._vertex_attributes(i) if i == j and board.vertex(i) == board.column_vertex(j) else ends

        on_names = '<span class="on-names" hidden>. An entry that has no room stands by its name: point at it.</span>'
        return f"<figure>{grid.html(cell_attributes)}<figcaption>The matrix{on_names}</figcaption></figure>"

    def _controls(self, has_two_graphs: bool) -> str:
        buttons = {"back": "← Back", "next": "Next →", "undo": "Undo", "reset": "Start again"}
        buttons = ({} if self.moves is None else buttons) | ({"fold": "Fold the graph"} if has_two_graphs else {})
        row = "".join(f'<button type="button" data-action="{key}">{text}</button>' for key, text in buttons.items())
        count = "" if self.moves is None else '<output class="count" aria-live="polite"></output>'
        return f'<div class="controls">{row}{count}</div>'

    def _legend(self) -> str:
        """Write the key to the marks, and the empty element in which the script shows a move's lines."""
        if self.moves is None:
            return ""
        items = "".join(
            f'<li><svg width="34" height="12"><g class="edge" data-mark="{mark}"><path class="line" d="M1,6H33"/>'
            f'<path class="core" d="M1,6H33"/></g></svg><span data-mark="{mark}">{text}</span></li>'
            for mark, text in _LEGEND.items()
        )
        return (
            f'<ul class="legend">{items}</ul><p class="hint">Step with the buttons or the arrow keys. '
            f"{self.board.how_to_choose} Point at an entry or an edge for its value. On a keyboard, Tab reaches all of "
            'these, and Enter chooses a pivot.</p><div class="working"></div>'
        )
