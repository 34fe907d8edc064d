"""A derivative's program as the body of a function, in any language.

The remainder of each assembly becomes straight-line code. Each group of element functions becomes one loop, which has
an iteration, or lane, for each element. The array `work` holds the intermediate values that several parts share.

A loop reads and writes at indices that vary with the lane. Those are stored in compressed form, as a table of runs.
Within a run, every index grows by its own fixed stride from one lane to the next. A row of the table holds the run's
length and then the first value of each index, so a regular problem has a short table however large it is.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from schurad.arrays.rearrange import fixed_shape
from schurad.arrays.sizes import Size
from schurad.derive.programs import DerivativeProgram, ElementGroup, PartitionedProgram, ProjectedBlocks
from schurad.tape.arithmetic import Number
from schurad.tape.signature import Signature
from schurad.tape.tape import CONSTANTS, WORK
from schurad.writers.code_arguments import BOUND, CodeArguments
from schurad.writers.code_expression import Statement, lines_of
from schurad.writers.language import Language, filled
from schurad.writers.procedure import CodeArray, Procedure
from schurad.writers.results import Places, ResultLayout
from schurad.writers.schedule import scheduled

_PACKED_NAMES = ("x", "p", "out", "args", "batch")
LoopBody = Callable[[list[Size]], list[str]]  # writes a loop's body, given the value of each of its indices


class LaneAccess(NamedTuple):
    """What a loop reads or writes: an item of an array for each lane, counted row by row. −1 stands for none."""

    array: CodeArray
    places: np.ndarray

    def indices(self) -> list[np.ndarray]:
        if self.array.is_flat or len(self.array.shape) == 1:
            return [self.places]
        shape = [size.constant for size in self.array.shape]
        indices = np.unravel_index(np.maximum(self.places, 0), shape) if shape else ()
        return [np.where(self.places < 0, -1, index) for index in indices]


class FunctionWriter:
    def __init__(
        self, language: Language, name: str, program: PartitionedProgram, signature: Signature, layout: ResultLayout
    ) -> None:
        self.language, self.program, self.signature, self.layout = language, program, signature, layout
        self.file = file = Procedure(language, name, _PACKED_NAMES if language.packs_arguments else ())
        self.arguments = CodeArguments(file, signature)
        for result in layout.results:
            is_out = language.packs_arguments and not layout.is_tuple
            array = file.result("out" if is_out else file.identifier(result.name), self.shape_of(result.shape))
            is_row_major = not language.origin and "stored" not in result.description
            file.comment.append(
                f"{'result' if is_out else array.name}: {result.description}{'; row-major' if is_row_major else ''}"
            )
        self._starts = layout.starts
        self._stored = 0  # how many items of the results straight-line code has set
        # If the derivative has several parts, they add their contributions to a result that starts at zero.
        self.accumulates = bool(program.intermediates or program.result.groups)

    def shape_of(self, result_shape: tuple[int, ...]) -> tuple[Size, ...]:
        return fixed_shape(result_shape)

    def source(self) -> str:
        body = self.body()
        if self.accumulates or self._stored < self._starts[-1]:
            for result in self.file.results:
                self.file.clear(result)
        return self.file.source(body, self.layout.is_tuple)

    @cached_property
    def work(self) -> CodeArray:
        """After the intermediate values, it has room for the eigenvectors of one projected block."""
        orders = [blocks.order for assembly in self.program.intermediates for blocks in assembly.projected]
        size = self.program.work_size + max(orders, default=0) ** 2
        return self.file.local(self.file.identifier("work"), fixed_shape((size,)))

    @cached_property
    def counters(self) -> tuple[str, str]:
        return self.file.identifier("run"), self.file.identifier("lane")

    def body(self) -> list[str]:
        """Write the statements that fill `work` and then the results."""
        lines = []
        for assembly in self.program.assemblies:
            is_result = assembly is self.program.result
            places = self.layout.places if is_result else _places_from(assembly.offset)
            for group in assembly.groups:
                lines += self._group_loops(group, places, is_result)
            if assembly.remainder is not None:
                lines += self._straight_line_code(assembly.remainder, places, is_result)
            for blocks in assembly.projected:
                lines += self.projection(blocks)
        return lines

    def _target(self, places: np.ndarray, is_result: bool) -> LaneAccess:
        """These places all lie in one array."""
        if not is_result:
            return LaneAccess(self.work, places)
        k = int(np.searchsorted(self._starts, places.max(), "right")) - 1
        return LaneAccess(self.file.results[k], np.where(places < 0, -1, places - self._starts[k]))

    def _item(self, access: LaneAccess) -> str:
        return self.file.item(access.array, [Size.of(int(index[0])) for index in access.indices()])

    def _straight_line_code(self, remainder: DerivativeProgram, places: Places, is_result: bool) -> list[str]:
        tape = remainder.tape
        # Expressions are written in the order of their creation, so sorting lists the inputs as the signature does.
        keys = sorted((tape.a[node], tape.b[node]) for node in remainder.inputs().tolist())
        inputs = {key: self._scalar_input(*key) for key in keys}
        # The user's lines keep their names if this is the whole derivative. Of two names for a node, the first wins.
        names = {} if self.accumulates else {node: name for name, node in reversed(remainder.lines.items())}
        values = self.file.statements.outputs(remainder, lambda buffer, offset: inputs[buffer, offset], names)

        places_by_output = np.stack(places(remainder.rows, remainder.columns), axis=1).tolist()
        stores = sorted((place, output) for output, row in enumerate(places_by_output) for place in row if place >= 0)
        statements, texts = self.file.assignments([values[output] for _, output in stores])
        for (place, _), text in zip(stores, texts, strict=True):
            target = self._item(self._target(np.array([place]), is_result))
            statements.append(Statement("", text, self.file.store(target, text, self.accumulates)))
        self._stored += len(stores) if is_result else 0
        return lines_of(scheduled(statements) if self.language.is_compiled and not self.accumulates else statements)

    def _scalar_input(self, buffer: int, offset: int) -> Number:
        """Return an input of straight-line code: an argument or an item of one, or a bound value."""
        if buffer == WORK:
            return self.file.statements.variable(self._item(LaneAccess(self.work, np.array([offset]))))
        name_or_value = self.signature.source(buffer, offset)
        if not isinstance(name_or_value, str):
            return name_or_value
        owners, places = self.arguments.locate(buffer, np.array([offset]))
        array = self.arguments.arrays[owners[0]]
        variable = self.file.statements.variable(self._item(LaneAccess(array, places)))
        variable.name = name_or_value if array.shape else None
        return variable

    def _group_loops(self, group: ElementGroup, places: Places, is_result: bool) -> list[str]:
        """Write a loop for each set of lanes that read the same arguments."""
        arguments = [self.arguments.locate(key[0], data)[0] for key, data in group.inputs.items() if _is_argument(key)]
        differing = [owners for owners in arguments if owners.min() < owners.max()]
        if not differing:
            return self._group_loop(group, places, is_result)
        kinds = np.unique(np.stack(differing), axis=1, return_inverse=True)[1].ravel()
        parts = (group.only(np.flatnonzero(kinds == kind)) for kind in range(kinds.max() + 1))
        return [line for part in parts for line in self._group_loop(part, places, is_result)]

    def _group_loop(self, group: ElementGroup, places: Places, is_result: bool) -> list[str]:
        reads = {key: self._lane_input(key[0], data) for key, data in group.inputs.items()}
        stores = [
            (output, self._target(indices, is_result))
            for output, (rows, columns) in enumerate(zip(group.rows, group.columns, strict=True))
            for indices in places(*np.broadcast_arrays(rows, columns))
            if indices.max() >= 0
        ]
        accesses = [*reads.values(), *(access for _, access in stores)]
        indices = [access.indices() for access in accesses]

        def body(values: list[Size]) -> list[str]:
            remaining = iter(values)
            subscripts = [[next(remaining) for _ in own] for own in indices]
            items = (self.file.item(access.array, own) for access, own in zip(accesses, subscripts, strict=True))
            inputs = {key: self.lane_value(item) for key, item in zip(reads, items, strict=False)}
            outputs = self.file.statements.outputs(group.program, lambda buffer, offset: inputs[buffer, offset], {})
            statements, texts = self.file.assignments([outputs[output] for output, _ in stores])
            lines = lines_of(statements)
            for (_, access), own, text in zip(stores, subscripts[len(reads) :], texts, strict=True):
                lines += self.add_in_loop(access, own, text)
            return lines

        return self.loop(*_table_of_runs([index for own in indices for index in own], group.lanes), body)

    def lane_value(self, item: str) -> Number:
        """An item of a constant table is a double, which a templated function converts."""
        needs_cast = self.language.name == "cpp" and "_table" in item.partition("[")[0]
        return self.file.statements.variable(self.language.as_real.format(item) if needs_cast else item)

    def add_in_loop(self, access: LaneAccess, subscripts: Sequence[Size], value: str) -> list[str]:
        [line] = self.file.store(self.file.item(access.array, subscripts), value, adding=True)
        if access.places.min() >= 0:
            return [line]
        return filled(self.language.conditional, condition=f"{self.file.text(subscripts[0])} >= 0", body=line)

    def loop(self, runs: np.ndarray, strides: list[int], body: LoopBody) -> list[str]:
        """Write two nested loops: over the runs, and over the lanes of a run. A single run needs no table."""
        file, (run, lane) = self.file, self.counters
        if len(runs) == 1:
            length, *firsts = map(Size.of, runs[0].tolist())
        else:
            table = file.table(runs)
            length, *firsts = (Size.of(file.item(table, [file.counter(run), Size.of(k)])) for k in range(runs.shape[1]))
        indices = [first + file.counter(lane) * stride for first, stride in zip(firsts, strides, strict=True)]
        inner = file.loop(lane, length, body(indices))
        return inner if len(runs) == 1 else file.loop(run, Size.of(len(runs)), inner)

    def _lane_input(self, buffer: int, data: np.ndarray) -> LaneAccess:
        """`data` is an item of `ElementGroup.inputs`. Constants and bound parameters are put in a new table."""
        if buffer == WORK:
            return LaneAccess(self.work, data)
        if buffer != CONSTANTS:
            owners, places = self.arguments.locate(buffer, data)
            if owners[0] != BOUND:
                return LaneAccess(self.arguments.arrays[owners[0]], places)
            data = self.arguments.bound_values(buffer)[data]
        return LaneAccess(self.file.table(data), np.arange(len(data)))

    @cached_property
    def projection_routine(self) -> str:
        name = self.file.identifier(f"{self.file.name}_project")
        self.file.statements.routines += filled(self.language.projection, name=name)
        return name

    def projection(self, blocks: ProjectedBlocks) -> list[str]:
        file, lane, origin = self.file, self.counters[1], self.language.origin
        start = Size.of(blocks.start + origin) + (file.counter(lane) * blocks.order**2 if blocks.count > 1 else 0)
        places = {"start": file.text(start), "stop": file.text(start + blocks.order**2 - 1), "work": self.work.name}
        scratch, name = self.program.work_size + origin, self.projection_routine
        call = filled(self.language.call_of_projection, name=name, order=blocks.order, scratch=scratch, **places)
        return file.loop(lane, Size.of(blocks.count), call) if blocks.count > 1 else call


def _is_argument(key: tuple[int, int]) -> bool:
    return key[0] not in (WORK, CONSTANTS)


def _places_from(offset: int) -> Places:
    """Return the places of a column of values that is stored from `offset` on."""
    return lambda rows, columns: [offset + rows]


def _table_of_runs(indices: list[np.ndarray], lanes: int) -> tuple[np.ndarray, list[int]]:
    """Compress index arrays to a table of runs, and return it with the stride of each index.

    Each array has an item for each lane, or one for all. Its stride is the median of its steps from lane to lane, and a
    new run starts wherever some index takes another step.
    """
    by_lane = np.zeros((lanes, len(indices)), np.int64)
    for k, index in enumerate(indices):
        by_lane[:, k] = index
    steps = np.diff(by_lane, axis=0)
    strides = np.sort(steps, axis=0)[len(steps) // 2] if len(steps) else 0 * by_lane[0]
    starts = np.flatnonzero(np.append(True, (steps != strides).any(axis=1)))
    return np.column_stack([np.diff(starts, append=lanes), by_lane[starts]]), strides.tolist()
