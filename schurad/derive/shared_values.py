"""Costly values that many element functions need, such as a sum over all the data.

Such a value is computed once, beforehand, into the buffer WORK, and the elements read it from there like a parameter.
That is right only if no derivative has to pass through it. So when a derivative is requested, a shared value does not
depend on the variables. When only values are requested, as for a derivative's finished program, it may.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from schurad.derive.elements import Element, Remainder, Split
from schurad.derive.programs import ElementGroup
from schurad.tape.function import Function
from schurad.tape.operations import ADD, INPUT
from schurad.tape.program import Program
from schurad.tape.tape import WORK, Tape


class SharedValues:
    """The values that the groups of a split function share. Value k is node `nodes[k]`, at WORK[offset + k]."""

    def __init__(self, split: Split, groups: list[ElementGroup], offset: int) -> None:
        self._split, self._groups, self.offset = split, groups, offset
        needed = [
            group.inputs[key]
            for element, group in zip(split.elements, groups, strict=True)
            for key in element.shared_inputs & group.inputs.keys()
        ]
        remainder = split.remainder.function.program
        if split.long_sums is not None and len(remainder.outputs):
            # Only values are requested. A long sum in the remainder, as in log(Σ exp xᵢ), gets elements of its own.
            uses = remainder.uses(np.concatenate([split.long_sums, *needed]))
            needed.append(split.long_sums[uses[split.long_sums] > 0])
        self.nodes = np.flatnonzero(np.bincount(np.concatenate(needed))) if needed else np.zeros(0, int)

    @property
    def function(self) -> Function:
        """The function whose outputs are the shared values."""
        return Function.of_values(Program(self._split.remainder.function.program.tape, self.nodes))

    def groups_reading_work(self) -> list[ElementGroup]:
        """Return the groups that contribute any entry, with each shared value replaced by its offset in WORK."""
        pairs = zip(self._split.elements, self._groups, strict=True)
        return [self._reading_work(element, group) for element, group in pairs if group.rows]

    def _reading_work(self, element: Element, group: ElementGroup) -> ElementGroup:
        own = {key: data for key, data in group.inputs.items() if key not in element.shared_inputs}
        shared = {
            key: (self.offset + np.searchsorted(self.nodes, nodes)).astype(np.int32)
            for key, nodes in group.inputs.items()
            if key in element.shared_inputs
        }
        return replace(group, inputs=own | shared)

    def remainder_reading_work(self) -> Remainder | None:
        """Return the remainder on a tape of its own, with the terms of each output added up; or None if it is empty."""
        terms, rows = self._split.remainder.function.program, self._split.remainder.rows
        if rows is None:
            return self._split.remainder
        if not len(rows):
            return None
        tape = Tape(terms.tape.big)
        stand_ins = tape.append(INPUT, WORK, self.offset + np.arange(len(self.nodes)))
        roots = terms.copy(tape, self.nodes, stand_ins).outputs
        starts_row = np.append(True, rows[1:] != rows[:-1])
        sums = tape.fold(ADD, roots, np.cumsum(starts_row) - 1, int(starts_row.sum()))
        return Remainder(Function.of_values(Program(tape, sums)), rows[starts_row])
