"""One generated function in any language: its arguments, arrays and loops, and the file around it.

Lengths and indices are `Size`s whose symbols are pieces of source code. An index always counts from 0 here.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from schurad.arrays.sizes import Shape, Size, volume
from schurad.tape.arithmetic import Number
from schurad.writers.code_expression import Statement, assignments
from schurad.writers.language import ByRank, Language, filled
from schurad.writers.statements import Statements

_MOST_ON_STACK = 20_000  # numbers
_TABLE_WIDTH = 100  # characters


class CodeArray(NamedTuple):
    name: str
    shape: Shape
    is_flat: bool = False  # whether it has one subscript, row by row, whatever its shape


def flat_index(indices: Iterable[Size], shape: Iterable[Size]) -> Size:
    """Return an item's place in an array that is laid out row by row."""
    flat = Size()
    for index, length in zip(indices, shape, strict=False):
        flat = flat * length + index
    return flat


class Procedure:
    """`own_names` are identifiers that the writer uses as they are."""

    def __init__(self, language: Language, name: str, own_names: Sequence[str] = ()) -> None:
        language.check_function_name(name)
        self.language, self.name = language, name
        self.taken = {language.key(own) for own in (name, f"{name}_module", "index", *own_names)}
        self.statements = Statements(language, name, self.taken)
        self._temporaries = (language.identifier(f"t{k}", self.taken) for k in itertools.count(1))
        self.comment: list[str] = []
        self.tables: list[str] = []
        self.results: list[CodeArray] = []
        self._parameters: dict[str, str] = {}  # how each stands in the heading, by its identifier
        self._declarations: list[str] = []
        self._allocations: list[str] = []

    def identifier(self, name: str) -> str:
        return self.language.identifier(name, self.taken)

    def text(self, size: Size) -> str:
        return re.sub(r" ?\* ?", " * ", size.text())

    def length(self, size: Size) -> str:
        """Write a size as a count, which is 0 where the size would be negative."""
        if size.number is not None:
            return str(max(size.number, 0))
        return (
            self.text(size)
            if all(k > 0 for _, k in size.parts)
            else self.language.at_least_zero.format(self.text(size))
        )

    def _filled(self, template: str, array: CodeArray) -> list[str]:
        lengths = [self.length(size) for size in array.shape]
        factors = [f"({text})" if " + " in text and len(lengths) > 1 else text for text in lengths]
        count = self.length(volume(array.shape)) if all(map(str.isdigit, lengths)) else " * ".join(factors)
        return filled(
            template, name=array.name, shape=", ".join(lengths), count=count, colons=", ".join(":" * len(lengths))
        )

    def _of_rank(self, templates: ByRank, array: CodeArray) -> list[str]:
        return self._filled(templates.of(len(array.shape)), array)

    # Arguments and arrays

    def size_argument(self, identifier: str, value: str | None = None) -> None:
        """Add a size. It is an argument, unless its `value` can be read from an array."""
        if value is None:
            self._parameters[identifier] = filled(self.language.size_parameter, name=identifier)[0]
            self._declarations += filled(self.language.size_declaration, name=identifier)
        else:
            self._declarations += filled(self.language.assign, name=identifier, value=value)

    def argument(self, identifier: str, shape: Shape) -> CodeArray:
        array = CodeArray(identifier, shape, not self.language.origin and bool(shape))
        self._parameters[identifier] = self._of_rank(self.language.parameter, array)[0]
        self._declarations += self._of_rank(self.language.declaration, array)
        return array

    def result(self, identifier: str, shape: Shape) -> CodeArray:
        array = CodeArray(identifier, shape, not self.language.origin)
        self.results.append(array)
        if self.language.result_parameter:
            self._parameters[identifier] = self._filled(self.language.result_parameter, array)[0]
            self._declarations += self._of_rank(self.language.result_declaration, array)
        else:
            self._allocations += self._of_rank(self.language.local, array)
        return array

    def clear(self, result: CodeArray) -> None:
        if self.language.result_parameter:
            self._allocations += self._filled(self.language.cleared, result)

    def local(self, identifier: str, shape: Shape) -> CodeArray:
        """Add an array of zeros."""
        array, count = CodeArray(identifier, shape, not self.language.origin and bool(shape)), volume(shape).number
        is_large = self.language.large_local and (count is None or not 0 < count <= _MOST_ON_STACK)
        self._allocations += self._filled(
            self.language.large_local if is_large else self.language.local.of(len(shape)), array
        )
        return array

    def table(self, values: np.ndarray, name: str = "") -> CodeArray:
        """Add a constant array of floats or of integers."""
        language, name = self.language, self.identifier(name or f"{self.name}_table{len(self.taken)}")
        is_real = values.dtype == float
        numbers = values.ravel().tolist() or [0]
        items = [_table_number(language, float(value)) if is_real else str(value) for value in numbers]
        kind = language.table_types[0 if is_real else 1 if max(map(abs, numbers)) < 2**30 else 2]
        step, rows = max(1, _TABLE_WIDTH // (max(map(len, items)) + 2)), []
        for first in range(0, len(items), step):
            own = items[first : first + step]
            bare = f"{language.separator} ".join(own)
            place = {"name": name, "first": first + 1, "last": first + len(own)}
            rows += filled(language.table_row, items=bare + language.separator, bare_items=bare, **place)
        self.tables += filled(language.table, type=kind, name=name, count=len(items), rows=rows)
        return CodeArray(name, tuple(map(Size.of, values.shape)), is_flat=True)

    # Statements

    def subscripts(self, array: CodeArray, indices: Sequence[Size]) -> list[Size]:
        return [flat_index(indices, array.shape)] if array.is_flat else list(indices)

    def item(self, array: CodeArray, indices: Sequence[Size]) -> str:
        """Write an item of an array. A flat one may be given a single index."""
        texts = [self.text(index + self.language.origin) for index in self.subscripts(array, indices)]
        return self.language.item.format(array.name, ", ".join(texts)) if texts else array.name

    def store(self, item: str, value: str, adding: bool) -> list[str]:
        return filled(self.language.add if adding else self.language.assign, name=item, value=value)

    def counter(self, identifier: str) -> Size:
        """Return the number of turns that a loop with this variable has made."""
        return Size.of(identifier) - self.language.origin

    def loop(self, identifier: str, count: Size, body: list[str]) -> list[str]:
        return filled(self.language.loop, name=identifier, count=self.length(count), body=body)

    def assignments(self, values: Sequence[Number]) -> tuple[list[Statement], list[str]]:
        return assignments(self.language, values, self._temporaries, self.taken)

    def source(self, body: list[str], is_tuple: bool, **parts: object) -> str:
        """Write the file. `parts` replace those that the language's template would get."""
        language, routines, body = self.language, self.statements.routines, self._allocations + body
        helpers: dict[str, list[str]] = {}
        while missing := {*re.findall(r"(\w+)\(", "\n".join(itertools.chain(routines, body, *helpers.values())))} & (
            language.helpers.keys() - helpers.keys()
        ):
            helpers |= {name: filled(language.helpers[name]) for name in sorted(missing)}
        whole, each = language.several_results
        names = [result.name for result in self.results]
        defaults = {
            "name": self.name,
            "comment": language.comments(self.comment),
            "parameters": ", ".join(self._parameters.values()),
            "helpers": list(itertools.chain(*helpers.values())),
            "routines": routines,
            "tables": self.tables,
            "prologue": self._declarations + language.prologue(self._parameters, body),
            "body": body,
            "returned": whole.format(", ".join(map(each.format, names))) if is_tuple else names[0],
        }
        return "\n".join(language.finish(filled(language.file, **defaults | parts))).rstrip() + "\n"


def _table_number(language: Language, value: float) -> str:
    """A table holds doubles, whatever the scalar type is. Fortran's takes no calls, but takes the bits of a number."""
    text = language.number(value)
    if language.name == "fortran" and not np.isfinite(value):
        return f"z'{np.float64(value).view(np.uint64):016X}'"
    return re.sub(r"Scalar\((.*)\)", r"\1", text)
