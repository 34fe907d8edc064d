"""What the pipeline gives: programs whose outputs are the entries of a matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from schurad.tape.program import Program
from schurad.tape.tape import CONSTANTS, ZERO

InputKey = tuple[int, int]  # the buffer and the offset that an INPUT node names


@dataclass(frozen=True)
class DerivativeProgram(Program):
    """A program whose output k is the entry (rows[k], columns[k]). Of a Hessian, only the lower triangle is there."""

    rows: np.ndarray
    columns: np.ndarray
    lines: dict[str, int] = field(default_factory=dict)  # the node of each line that the user named
    # A tensor is laid out as one column. This gives each of its outputs the index that it has in the tensor.
    tensor_indices: np.ndarray | None = None

    @staticmethod
    def column(program: Program) -> DerivativeProgram:
        """Arrange a program's outputs as the entries of one column."""
        rows = np.arange(len(program.outputs), dtype=np.int32)
        return DerivativeProgram(program.tape, program.outputs, rows, np.zeros_like(rows))

    def with_entries_of(self, other: DerivativeProgram) -> DerivativeProgram:
        """Return this program with the entries that `other` has. Both are of one derivative, so any others are 0."""
        if other is self:
            return self
        own, wanted = (
            np.column_stack([program.rows, program.columns])
            if program.tensor_indices is None
            else program.tensor_indices
            for program in (self, other)
        )
        _, numbers = np.unique(np.concatenate([own, wanted]), axis=0, return_inverse=True)
        nodes = np.full(len(numbers), ZERO, np.int32)
        nodes[numbers.ravel()[: len(own)]] = self.outputs
        return replace(other, tape=self.tape, outputs=nodes[numbers.ravel()[len(own) :]], lines=self.lines)


@dataclass(frozen=True)
class ElementGroup:
    """Element functions that differ only in their data, as one program that is run once for each of them.

    Each run is called a lane. The arrays below have an item for each lane, or a single item that all lanes share.
    """

    program: Program
    lanes: int
    # For each input of the program, the offsets at which the lanes read that buffer. For CONSTANTS, the values.
    inputs: dict[InputKey, np.ndarray]
    rows: list[np.ndarray]  # for each output of the program, the entries that the lanes add it to
    columns: list[np.ndarray]

    def only(self, lanes: np.ndarray) -> ElementGroup:
        """Return the group of these lanes."""

        def chosen(data: np.ndarray) -> np.ndarray:
            return data[lanes] if len(data) > 1 else data

        inputs = {key: chosen(data) for key, data in self.inputs.items()}
        return ElementGroup(self.program, len(lanes), inputs, [*map(chosen, self.rows)], [*map(chosen, self.columns)])

    @property
    def is_constant(self) -> bool:
        return all(buffer == CONSTANTS for buffer, _ in self.inputs)


class ProjectedBlocks(NamedTuple):
    """Square matrices that lie one after another in the buffer WORK, each row by row."""

    start: int
    count: int  # type: ignore[assignment]  # it hides a method of tuples
    order: int


@dataclass(frozen=True)
class Assembly:
    """An array whose entries are sums of contributions: from groups of element functions, and from one more program."""

    groups: list[ElementGroup] = field(default_factory=list)
    remainder: DerivativeProgram | None = None
    # An array of intermediate values takes `size` items of the buffer WORK, from `offset` on.
    offset: int = 0
    size: int = 0
    projected: list[ProjectedBlocks] = field(default_factory=list)  # triangles that lose their negative eigenvalues

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and column of every contribution. One that all lanes make to the same entry is listed once."""
        nothing = np.zeros(0, int)
        pairs = [np.broadcast_arrays(*pair) for g in self.groups for pair in zip(g.rows, g.columns, strict=True)]
        pairs.append((self.remainder.rows, self.remainder.columns) if self.remainder else (nothing, nothing))
        rows, columns = (np.concatenate(side, dtype=np.int32) for side in zip(*pairs, strict=True))
        return rows, columns

    def placed(self, place: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Assembly:
        """Return an assembly of one column, in whose row place(i, j) the entry (i, j) lies."""
        first = [np.zeros(1, np.int32)]
        groups = [
            replace(g, rows=list(map(place, g.rows, g.columns)), columns=first * len(g.rows)) for g in self.groups
        ]
        if (rest := self.remainder) is None:
            return Assembly(groups)
        return Assembly(groups, replace(rest, rows=place(rest.rows, rest.columns), columns=0 * rest.columns))

    def operations(self, entries: int) -> Counter[str]:
        """Count the operations, including the additions that gather the contributions into so many entries."""
        total = self.remainder.operations() if self.remainder else Counter()
        contributions = len(self.remainder.outputs) if self.remainder else 0
        for group in self.groups:
            total.update({name: count * group.lanes for name, count in group.program.operations().items()})
            contributions += group.lanes * len(group.rows)
        return total + Counter(add=max(0, contributions - entries))

    def moved_to(self, rows: np.ndarray, columns: np.ndarray) -> Assembly:
        """Return an assembly of one column with its row k moved to the entry (rows[k], columns[k])."""
        groups = [
            replace(g, rows=[compact(rows[k]) for k in g.rows], columns=[compact(columns[k]) for k in g.rows])
            for g in self.groups
        ]
        if self.remainder is None:
            return Assembly(groups)
        old = self.remainder.rows
        return Assembly(groups, replace(self.remainder, rows=rows[old], columns=columns[old]))


@dataclass(frozen=True)
class PartitionedProgram:
    """A derivative as the sum of its parts. That of a small function has only `result.remainder`."""

    intermediates: list[Assembly]  # values that are computed into the buffer WORK first, in this order
    result: Assembly

    @property
    def assemblies(self) -> list[Assembly]:
        return [*self.intermediates, self.result]

    @property
    def work_size(self) -> int:
        """The length of the buffer WORK that the intermediate values need."""
        return max((assembly.offset + assembly.size for assembly in self.intermediates), default=0)

    @property
    def single_program(self) -> DerivativeProgram | None:
        """The whole derivative, if it has no other parts."""
        return None if self.intermediates or self.result.groups else self.result.remainder


def compact(values: np.ndarray) -> np.ndarray:
    """Shorten an array to one item if all its items are the same, bit for bit."""
    bits = values.view(np.int64) if values.dtype == float else values
    return values[:1].copy() if len(bits) == 1 or (bits == bits[0]).all() else values
