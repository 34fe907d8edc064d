"""The board on which the stepper shows C or H."""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Sequence

from schurad.explain.drawing import Drawing
from schurad.explain.entry_values import EntryValue, EntryValues
from schurad.explain.graphs import edge_list, graph_drawings
from schurad.explain.matrices import matrix_grid
from schurad.explain.states import ReachableStates, explore, states_of_one_order
from schurad.explain.stepper import Board
from schurad.explain.worked_moves import WorkedMove, work_move
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Grid
from schurad.report.notation import Math
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.stage import ALL, Entry, Move, Stage

_MOST_PIVOTS_TO_CHOOSE = 8  # the page holds a state for every subset of the pivots
_MOST_BLOCKS_BESIDE = 8  # rows of a matrix in symbols; a larger one stands below the graphs


class SystemBoard(Board):
    def __init__(self, system: ValuedSystem, is_vertex_order: bool = False) -> None:
        self.system, self.all_entries, self.unit = system, system.all_entries, system.labelled.cost_unit
        self.dropped = list(system.dropped_outputs)
        self.can_choose_pivots = is_vertex_order and 0 < len(system.linearised.pivots) <= _MOST_PIVOTS_TO_CHOOSE
        self.is_wide = system.has_values and not system.is_scalar and len(system.row_labels) > _MOST_BLOCKS_BESIDE

    def vertex(self, row: int) -> int:
        """In a symmetric H, the row of an adjoint belongs to the same vertex as the row of its value."""
        return min(row, len(self.system.row_labels) - 1 - row) if self.system.is_symmetric_h else row

    def positions(self, key: Entry) -> dict[tuple[int, int], bool]:
        return {position: self.system.is_mirrored(key, position) for position in self.system.positions(key)}

    def entry_name(self, key: Entry) -> Math:
        return self.system.entry_name(key)

    def cells(self, key: Entry, value: EntryValue) -> tuple[Math, Math, Math | None]:
        own = self.system.cell(key, value)
        mirrored = own if self.system.is_scalar else self.system.cell(key, value, is_mirrored=True)
        return own, mirrored, None if value is None else self.system.formula(value)

    def grid(self) -> Grid:
        return matrix_grid(self.system, self.all_entries)

    def edge_list(self) -> list[Block]:
        return edge_list(self.system)

    def drawings(self, keys: Collection[Entry]) -> list[Drawing]:
        return graph_drawings(self.system, keys)

    def reachable(self, given: Sequence[WorkedMove]) -> ReachableStates:
        """If the formulas of all orders grow too long, other orders than the given one have no values."""
        start, stage = self.system.initial_entries, stage_of(self.system.linearised)
        for with_values in (self.system.has_values, False) if self.can_choose_pivots else ():
            if found := explore(start, given, stage, functools.partial(self._advance, with_values), _structures):
                return found
        return states_of_one_order(start, given)

    def _advance(
        self, with_values: bool, stage: Stage, pivot: int, values: EntryValues
    ) -> tuple[Stage, WorkedMove] | None:
        stage, values = stage.copy(), values if with_values else dict.fromkeys(values)
        # The page defines only the short names of the given order, so other orders must not add any.
        move = work_move(self.system, stage, Move(ALL, pivot, ALL), values, abbreviate=False)
        changed = [move.values[key] for key in move.marks if key in move.values]
        return None if with_values and self.system.is_too_long(changed) else (stage, move)


def _structures(stage: Stage) -> Hashable:
    return frozenset(stage.structures.items()) if isinstance(stage, BlockStage) else None
