"""The board on which the stepper shows C or H."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

from schurad.explain.drawing import Drawing
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.graphs import edge_list, graph_drawings
from schurad.explain.matrices import block_names, matrix_grid, note_on_row_order
from schurad.explain.page_values import WrittenValue
from schurad.explain.states import WorkedStates, explore
from schurad.explain.stepper import Board, LastFrame
from schurad.explain.valued_blocks import ValuedBlocks
from schurad.explain.worked_moves import WorkedMove, work_move
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid, Prose
from schurad.report.notation import Math
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.stage import ALL, Entry, Move, Stage

_MOST_PIVOTS_TO_EXPLORE = 8


class SystemBoard(Board):
    def __init__(self, system: ValuedSystem, is_vertex_order: bool = False) -> None:
        self.system, self.is_vertex_order = system, is_vertex_order
        self.all_entries, self.initial_entries = system.all_entries, system.initial_entries
        if system.is_scalar:
            self.definitions = system.listing.abbreviations

    def vertex(self, row: int) -> int:
        """In a symmetric H, the row of an adjoint belongs to the same vertex as the row of its value."""
        return min(row, len(self.system.row_labels) - 1 - row) if self.system.is_symmetric_h else row

    def choice_of(self, move: WorkedMove) -> int:
        return move.pivot if self.is_vertex_order else -1

    def positions(self, key: Entry) -> dict[tuple[int, int], bool]:
        return {position: self.system.is_mirrored(key, position) for position in self.system.positions(key)}

    def possible_entries(self) -> Collection[Entry]:
        return Stage(self.system.linearised).possible_entries()

    def written(self, value: EntryValue) -> WrittenValue:
        if isinstance(self.system, ValuedBlocks):
            return WrittenValue(self.system.formula(value), None, self.system.transposed_formula(value))
        return WrittenValue(Math(value), value)

    def rules(self) -> dict[str, object]:
        system, sizes = self.system, self.system.linearised.sizes
        return {
            "pivots": system.linearised.pivots.tolist(),
            "dropped": list(system.dropped_outputs),
            "unit": system.labelled.cost_unit,
            "sizes": None if sizes is None else sizes.tolist(),
            "isMirrored": system.is_symmetric_h,
            "hasBlocks": not system.is_scalar,
            "temporaryLetter": system.temporary_letter if system.is_scalar else "s",
        }

    def last_frame(self) -> LastFrame:
        system, inputs = self.system, list(range(self.system.inputs))
        if system.labelled.is_second_order:
            rows = {len(system.row_labels) - 1 - k: k for k in inputs}
            remark = Prose("It is the outlined block, which is the Schur complement. ", note_on_row_order(system))
            return LastFrame("The Hessian", remark, "H", rows, inputs)
        remark = Prose(
            "It is the outlined block, the Schur complement, with a row for each output and a column for each input."
        )
        return LastFrame(
            "The Jacobian", remark, "J", {k: k for k in range(system.first_output, system.linearised.size)}, inputs
        )

    def grid(self) -> Grid:
        return replace(matrix_grid(self.system, self.all_entries), block_names=block_names(self.system))

    def edge_list(self) -> list[Block]:
        return edge_list(self.system)

    def drawings(self, keys: Collection[Entry]) -> list[Drawing]:
        return graph_drawings(self.system, keys)

    def worked_states(self, given: Sequence[WorkedMove]) -> WorkedStates:
        if isinstance(self.system, ValuedBlocks) and 0 < len(given) <= _MOST_PIVOTS_TO_EXPLORE:
            return explore(self.initial_entries, given, stage_of(self.system.linearised), self._advance, _structures)
        return super().worked_states(given)

    def _advance(self, stage: Stage, pivot: int, values: EntryValues) -> tuple[Stage, WorkedMove]:
        """Once the blocks have taken too long to simplify, only the cost is worked out."""
        assert isinstance(self.system, ValuedBlocks)
        stage, values = stage.copy(), dict.fromkeys(values) if self.system.is_overworked else values
        return stage, work_move(self.system, stage, Move(ALL, pivot, ALL), values)


def _structures(stage: Stage) -> Hashable:
    return frozenset(stage.structures.items()) if isinstance(stage, BlockStage) else None
