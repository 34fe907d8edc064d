"""What writing a derivative as a function involves in any language.

The generated function has four flat arrays: `x` holds the variables, `p` the parameters, `work` the intermediate values
that several parts share, and `out` the result. The remainder of each assembly becomes straight-line code. Each group of
element functions becomes one loop, which has an iteration, or lane, for each element.

A loop reads and writes at indices that vary with the lane. Those are stored in compressed form, as a table of runs.
Within a run, every index grows by its own fixed stride from one lane to the next. A row of the table holds the run's
length and then the first value of each index, so a regular problem has a short table however large it is.
"""

from __future__ import annotations

import functools
import itertools
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from schurad.derive.definition import Definition
from schurad.derive.programs import DerivativeProgram, ElementGroup, InputKey, PartitionedProgram
from schurad.errors import SchuradError, listing
from schurad.tape.arithmetic import Number
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import CONSTANTS, VARIABLES, WORK
from schurad.writers.code_expression import assignments
from schurad.writers.languages import Language, indented
from schurad.writers.statements import Statements

# Maps the rows and columns of entries to their indices in a flat array. Symmetry can give an entry several places, so
# the result is a list of index arrays. An entry with fewer places than others has −1 in the arrays that are left over.
Places = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]

_BUFFER_ARRAYS = {VARIABLES: "x", WORK: "work"}  # the other buffers hold parameters, and are joined in `p`
_OWN_IDENTIFIERS = ("x", "p", "out", "work", "args", "run", "lane", "index", "batch")


@dataclass(frozen=True)
class ResultLayout:
    """The layout of the generated function's result."""

    description: str  # for the comment that heads the function
    shape: tuple[int, ...]
    places: Places

    @staticmethod
    def of(definition: Definition, stored: int | None, places: Callable[..., list[np.ndarray]]) -> ResultLayout:
        """Describe the dense result or, if their number is given in `stored`, the vector of stored entries.

        `places` is the derivative's method `LazyDerivative.places`.
        """
        if stored is None:
            shape, layout = definition.shape, "row-major"
        else:
            triangle = "lower triangle; " if definition.lower else ""
            shape, layout = (stored,), f"{triangle}the {stored} stored entries, in the order of the pattern"
        description = f"the {definition.form} of shape {definition.shape}; {layout}"
        return ResultLayout(description, shape, functools.partial(places, sparse=stored is not None))


def check_function_name(name: str, is_reserved: Callable[[str], bool]) -> None:
    is_identifier = isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)
    if not is_identifier or is_reserved(name):
        raise SchuradError(f"{name!r} cannot name the function. Use letters, digits and _, and no reserved word.")


class FunctionWriter(ABC):
    """Writes one function. A subclass supplies the language's arrays, its loops, and the file around the body."""

    language: Language

    def __init__(self, name: str, program: PartitionedProgram, signature: Signature, target: ResultLayout) -> None:
        check_function_name(name, self.is_reserved_function_name)
        self.name, self.program, self.signature, self.target = name, program, signature, target
        self.result_size = math.prod(target.shape)
        # If the derivative has several parts, they add their contributions to a result that starts at zero.
        self.accumulates = bool(program.intermediates or program.result.groups)
        self.parameters = [argument for argument in signature.open if argument.buffer is not None]
        self.parameter_count = 0  # the length of `p`
        self._start_in_p: dict[Argument, int] = {}
        for argument in self.parameters:
            self._start_in_p[argument] = self.parameter_count
            self.parameter_count += math.prod(argument.shape)
        self._taken = {*_OWN_IDENTIFIERS, name}
        self._temporaries = (self.language.identifier(f"t{k}", self._taken) for k in itertools.count(1))
        self.statements = Statements(self.language, name, self._taken)
        self.tables: list[str] = []  # the source lines of the constant arrays so far

    @abstractmethod
    def source_lines(self) -> list[str]:
        """Write the whole file."""

    @abstractmethod
    def item(self, array: str, index: int | str) -> str:
        """Write the expression that reads an item of an array. An index that is text comes from `lane_index`."""

    @abstractmethod
    def store(self, array: str, index: int | str, value: str, adding: bool, may_skip: bool = False) -> str:
        """Write the statement that sets an item, or adds to it. With `may_skip`, an index of −1 drops the value."""

    @abstractmethod
    def constant_array(self, name: str, values: np.ndarray) -> list[str]:
        """Write the definition of a constant array: a vector of floats, or a table of runs."""

    @abstractmethod
    def lane_index(self, runs: str, number: int, stride: int) -> str:
        """Write the current lane's value of the loop's index with this `number`. `runs` names the table of runs."""

    @abstractmethod
    def loop(self, runs: str, run_count: int, strides: list[int], body: list[str]) -> list[str]:
        """Write the code that performs `body` for every lane of every run."""

    def is_reserved_function_name(self, name: str) -> bool:
        return self.language.is_reserved(name)

    def header_comment(self, parameters_name: str) -> list[str]:
        """Write the comment that lists the variables, the parameters and the layout of the result."""
        signature = self.signature
        variables = listing(signature.names, 200) if signature.names else f"shape {signature.shape}, row-major"
        parameters = [f"{p.name} of shape {p.shape}" if p.shape else p.name for p in self.parameters]
        lines = [
            f"x: {variables}",
            f"{parameters_name}: {listing(parameters, 200)}",
            f"result: {self.target.description}",
        ]
        wrapped = (part for line in lines for part in textwrap.wrap(line, 100, subsequent_indent="  "))
        return self.language.comments(wrapped)

    def body(self) -> list[str]:
        """Write the statements that fill `work` and then `out`. This also adds the tables and routines they need."""
        lines = []
        for assembly in self.program.assemblies:
            if assembly is self.program.result:
                array, places = "out", self.target.places
            else:
                array, places = "work", _places_from(assembly.offset)
            for group in assembly.groups:
                lines += self._group_loop(group, array, places)
            if assembly.remainder is not None:
                lines += self._straight_line_code(assembly.remainder, array, places)
        return lines

    def _straight_line_code(self, remainder: DerivativeProgram, array: str, places: Places) -> list[str]:
        tape = remainder.tape
        # Expressions are written in the order of their creation, so sorting lists the inputs as the signature does.
        keys = sorted((tape.a[node], tape.b[node]) for node in remainder.inputs().tolist())
        inputs = {key: self._scalar_input(*key) for key in keys}
        # The user's lines keep their names if this is the whole derivative. Of two names for a node, the first wins.
        names = {} if self.accumulates else {node: name for name, node in reversed(remainder.lines.items())}
        values = self.statements.outputs(remainder, lambda buffer, offset: inputs[buffer, offset], names)

        places_by_output = np.stack(places(remainder.rows, remainder.columns), axis=1).tolist()
        stores = sorted((place, output) for output, row in enumerate(places_by_output) for place in row if place >= 0)
        lines, texts = self._assignments([values[output] for _, output in stores])
        for (place, _), text in zip(stores, texts, strict=True):
            lines.append(self.store(array, place, text, adding=self.accumulates))
        return lines

    def _scalar_input(self, buffer: int, offset: int) -> Number:
        """Return an input of straight-line code: an item of an array under the user's name, or a bound value."""
        if buffer == WORK:
            return self.statements.variable(self.item("work", offset))
        name_or_value = self.signature.source(buffer, offset)
        if not isinstance(name_or_value, str):
            return name_or_value
        if buffer == VARIABLES:
            item = self.item("x", offset)
        else:
            argument = self.signature.argument(buffer, offset)
            item = self.item("p", self._start_in_p[argument] + offset - argument.offset)
        variable = self.statements.variable(item)
        variable.name = name_or_value
        return variable

    def _group_loop(self, group: ElementGroup, array: str, places: Places) -> list[str]:
        reads = {key: self._lane_input(key[0], data) for key, data in group.inputs.items()}
        stores = [
            (output, indices)
            for output, (rows, columns) in enumerate(zip(group.rows, group.columns, strict=True))
            for indices in places(*np.broadcast_arrays(rows, columns))
            if indices.max() >= 0
        ]
        # The loop has an index for each read, and after those an index for each store.
        table, strides = _table_of_runs([indices for _, indices in [*reads.values(), *stores]], group.lanes)
        runs = self._add_table(table)
        index_texts = [self.lane_index(runs, number, stride) for number, stride in enumerate(strides)]

        inputs: dict[InputKey, Number] = {}
        for (key, (read_array, _)), index in zip(reads.items(), index_texts[: len(reads)], strict=True):
            inputs[key] = self.statements.variable(self.item(read_array, index))
        values = self.statements.outputs(group.program, lambda buffer, offset: inputs[buffer, offset], {})
        lines, texts = self._assignments([values[output] for output, _ in stores])
        for (_, indices), index, text in zip(stores, index_texts[len(reads) :], texts, strict=True):
            lines.append(self.store(array, index, text, adding=True, may_skip=indices.min() < 0))
        return self.loop(runs, len(table), strides, lines)

    def _lane_input(self, buffer: int, data: np.ndarray) -> tuple[str, np.ndarray]:
        """Return the array from which a loop reads an input, and each lane's index in it.

        `data` is an item of `ElementGroup.inputs`. Constants and bound parameters are put in a new constant array.
        """
        if buffer in _BUFFER_ARRAYS:
            return _BUFFER_ARRAYS[buffer], data
        if buffer == CONSTANTS:
            return self._add_table(data), np.arange(len(data))
        arguments = [argument for argument in self.signature.arguments if argument.buffer == buffer]
        # For each offset in the buffer, the argument that it belongs to and its position within that argument.
        items = [(argument, k) for argument in arguments for k in range(math.prod(argument.shape))]
        is_bound = np.array([argument.bound for argument, _ in items])[data]
        if is_bound.all():
            values = np.array([argument.value.flat[k] if argument.bound else 0.0 for argument, k in items])
            return self._lane_input(CONSTANTS, values[data])
        if is_bound.any():
            raise SchuradError("One loop reads both bound and open parameters. Write the code before binding them.")
        return "p", np.array([self._start_in_p.get(argument, 0) + k for argument, k in items])[data]

    def _add_table(self, values: np.ndarray) -> str:
        """Define a new constant array, and return its name."""
        name = self.language.identifier(f"{self.name}_table{len(self._taken)}", self._taken)
        self.tables += self.constant_array(name, values)
        return name

    def _assignments(self, values: list[Number]) -> tuple[list[str], list[str]]:
        return assignments(self.language, values, self._temporaries, self._taken)


def _places_from(offset: int) -> Places:
    """Return the places of a column of values that is stored from `offset` on."""
    return lambda rows, columns: [offset + rows]


def _table_of_runs(indices: list[np.ndarray], lanes: int) -> tuple[np.ndarray, list[int]]:
    """Compress index arrays to a table of runs, and return it with the stride of each index.

    Each array has an item for each lane, or one for all. Its stride is the median of its steps from lane to lane, and a
    new run starts wherever some index takes another step.
    """
    by_lane = np.stack([np.broadcast_to(index, lanes) for index in indices], axis=1).astype(np.int64)
    steps = np.diff(by_lane, axis=0)
    strides = np.sort(steps, axis=0)[len(steps) // 2]
    starts = np.flatnonzero(np.append(True, (steps != strides).any(axis=1)))
    return np.column_stack([np.diff(starts, append=lanes), by_lane[starts]]), strides.tolist()


def wrapped_items(items: Iterable[str]) -> list[str]:
    """Write the items of an array, each with a comma, on indented lines of at most 120 characters."""
    return indented(textwrap.wrap(" ".join(f"{item}," for item in items), 116, break_on_hyphens=False))
