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
from collections.abc import Sequence

from schurad.explain.drawing import DrawnEdge
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.graphs import edge_list, graph_drawings
from schurad.explain.matrices import matrix_grid
from schurad.explain.states import ReachableStates, states_of_all_orders, states_of_one_order
from schurad.explain.worked_moves import WorkedMove
from schurad.explain.working import ValuedSystem
from schurad.report.notation import Math
from schurad.system.stage import Entry

_MOST_PIVOTS_TO_CHOOSE = 8  # the page holds a state for every subset of the pivots
_MOST_BLOCKS_BESIDE = 8  # rows of a matrix in symbols; a larger one stands below the graphs
_LEGEND = {"row": "pivot row", "column": "pivot column", "update": "update", "fill": "fill"}  # the text for each mark


class Stepper:
    """A block of a document that shows the graph and the matrix. Without `moves`, it has no buttons."""

    def __init__(
        self, system: ValuedSystem, moves: Sequence[WorkedMove] | None = None, is_vertex_order: bool = False
    ) -> None:
        self.system, self.moves = system, moves
        self.can_choose_pivots = is_vertex_order and 0 < len(system.linearised.pivots) <= _MOST_PIVOTS_TO_CHOOSE

    def text(self) -> str:
        blocks = [*edge_list(self.system), matrix_grid(self.system, self.system.all_entries)]
        return "\n\n".join(block.text() for block in blocks)

    def latex(self) -> str:
        pictures = [drawing.latex() for drawing in graph_drawings(self.system, self.system.all_entries)]
        return "\n".join([*pictures, matrix_grid(self.system, self.system.all_entries).latex()])

    def html(self) -> str:
        find_states = states_of_all_orders if self.can_choose_pivots else states_of_one_order
        reachable = find_states(self.system, self.moves or [])
        numbers: dict[Entry, int] = {}  # the page refers to each entry of any state by a number
        for state in (self.system.all_entries, *reachable.states):
            for key in state:
                numbers.setdefault(key, len(numbers))
        data = self._json(reachable, numbers)
        has_wide_cells = self.system.has_values and not self.system.is_scalar
        layout = "panels stacked" if has_wide_cells and len(self.system.row_labels) > _MOST_BLOCKS_BESIDE else "panels"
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
            own = self.system.cell(key, value).html()
            mirrored = own if self.system.is_scalar else self.system.cell(key, value, is_mirrored=True).html()
            full = "" if value is None else Math(" = ", self.system.formula(value)).html()
            return indices(own, full) if mirrored == own else indices(own, full, mirrored)

        def state_data(values: EntryValues) -> dict[int, list[int]]:
            return {numbers[key]: entry_data(key, value) for key, value in values.items()}

        def move_data(next_state: int, move: WorkedMove) -> dict[str, object]:
            # Lines without values say no more than the marks do, and other orders may have thousands of them.
            is_given = any(move is given for given in self.moves or ())
            lines = move.lines if is_given or None not in move.values.values() else []
            return {
                "to": next_state,
                "pivot": move.pivot,
                "gone": move.removes_pivot,
                "cost": move.cost,
                "title": indices(move.title.html()),
                "marks": {numbers[key]: mark for key, mark in move.marks.items()},
                "lines": [indices(*line.pieces()) for line in lines],
            }

        data = {
            "names": indices(*(self.system.entry_name(key).html() for key in numbers)),
            "whole": state_data(self.system.all_entries),
            "states": [state_data(values) for values in reachable.states],
            "moves": {
                state: {choice: move_data(next_state, move) for choice, (next_state, move) in choices.items()}
                for state, choices in reachable.moves.items()
            },
            "dropped": list(self.system.dropped_outputs),
            "order": reachable.order,
            "unit": self.system.labelled.cost_unit,
            "optimum": reachable.least_cost,
            "pieces": list(pieces),  # this must come last, when all pieces are known
        }
        text = json.dumps(data, separators=(",", ":"))  # in ASCII, like all scripts of the page
        return text.replace("<", "\\u003c")  # so that no label can close the script element

    def _panels(self, numbers: dict[Entry, int]) -> str:
        """Write the pictures and the matrix, with the attributes that the script looks for."""
        system, size = self.system, len(self.system.row_labels)
        key_at = {position: key for key in numbers for position in system.positions(key)}

        def vertex(row: int) -> int:
            """In a symmetric H, the row of an adjoint belongs to the same vertex as the row of its value."""
            return min(row, size - 1 - row) if system.is_symmetric_h else row

        def vertex_attributes(row: int) -> str:
            return f' data-vertex="{vertex(row)}"'

        def edge_attributes(edge: DrawnEdge) -> str:
            absent = "" if edge.key in system.all_entries else " data-absent"
            return f' data-entry="{numbers[edge.key]}"{absent}'

        def cell_attributes(i: int, j: int) -> str:
            if i < 0 and j < 0:  # row −1 and column −1 hold the labels, and this is their empty corner
                return ""
            ends = f' data-ends="{vertex(i)} {vertex(j)}"'
            if key := key_at.get((i, j)):
                mirrored = " data-mirrored" if system.is_mirrored(key, (i, j)) else ""
                return f'{ends} data-entry="{numbers[key]}"{mirrored}'
            return vertex_attributes(max(i, j)) if i == j or i < 0 or j < 0 else ends

        graphs = "".join(drawing.svg(edge_attributes, vertex_attributes) for drawing in graph_drawings(system, numbers))
        table = matrix_grid(system, system.all_entries).html(cell_attributes)
        return f"<div class=graphs>{graphs}</div><figure>{table}<figcaption>The matrix</figcaption></figure>"

    def _controls(self) -> str:
        if self.moves is None:
            return ""
        buttons, hint = {"back": "← Back", "next": "Next →"}, ""
        if self.can_choose_pivots:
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
