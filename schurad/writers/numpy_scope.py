"""The identifiers and helper functions of one generated NumPy file, and how sizes and indices are written in it."""

from __future__ import annotations

import inspect
import itertools
import re
from collections.abc import Iterator, Sequence

from schurad.arrays import routines
from schurad.arrays.access import Span
from schurad.arrays.function import ArrayFunction
from schurad.arrays.sizes import Shape, Size
from schurad.tape.arithmetic import Number
from schurad.tape.signature import unused_name
from schurad.writers.code_expression import CodeExpression
from schurad.writers.languages.python import ARRAY_PYTHON
from schurad.writers.precedence import OperatorSyntax, Precedence
from schurad.writers.statements import Statements

_ROUTINES = {name for name, _ in inspect.getmembers(routines, inspect.isfunction)}
_ROUTINE_CALL = re.compile(rf"(?<![\w.])({'|'.join(sorted(_ROUTINES))})(?=[(`])")


class View(CodeExpression):
    """An array that may share its memory with its first operand. Without operands, it is an argument or a constant."""


def may_be_callers(value: Number) -> bool:
    """Say whether an array may share its memory with an argument or a constant, so that it must not be returned."""
    return isinstance(value, View) and (not value.operands or may_be_callers(value.operands[0]))


class Scope:
    """`spelling` has the identifier of each input and size. `name` is that of the generated function."""

    language = ARRAY_PYTHON

    def __init__(self, name: str, function: ArrayFunction) -> None:
        self._user_names = function.names
        self._numbered = set(function.names)  # the names that `numbered_name` must not give
        self.taken = {name}
        inputs = dict.fromkeys([*(v.data for v in function.inputs), *function.integers])
        # Legal names go first, so that `lambda` does not take the identifier of the user's own `lambda_`.
        ordered = sorted(inputs, key=lambda own: own == name or not self.language.is_legal(own))
        self.spelling = {own: self.language.identifier(own, self.taken) for own in ordered}
        self.statements = Statements(self.language, "", self.taken)
        self._copied: dict[str, str] = {}  # the identifier of each function of `arrays/routines.py` that is called
        self._copies: list[str] = []
        self._ranges: dict[Size, CodeExpression] = {}

    def own_name(self, name: str) -> str:
        """Return a name for a variable of ours, which leaves the user's lines their names."""
        return unused_name(name, self._user_names)

    def numbered_name(self, stem: str, first: Sequence[str] = ()) -> str:
        """Return a name that has not been given yet: one of `first`, or else the stem with a number."""
        names = itertools.chain(first, (f"{stem}{k}" for k in itertools.count(1)))
        self._numbered.add(name := next(n for n in names if n not in self._numbered and n not in self.taken))
        return name

    def temporaries(self) -> Iterator[str]:
        while True:
            yield self.language.identifier(self.numbered_name("t"), self.taken)

    def call(self, template: str, *operands: Number) -> CodeExpression:
        """Return an expression that ends in a bracket, and whose operands need no brackets."""
        return CodeExpression(self.language, OperatorSyntax(template), *operands)

    def suffixed(self, array: Number, suffix: str) -> Number:
        """Return an array with `.T`, an index or a method after it."""
        syntax = OperatorSyntax("{}" + suffix, required=(Precedence.ATOM,))
        return View(self.language, syntax, array) if suffix else array

    def routine(self, name: str) -> str:
        """Return the identifier of a function of `arrays/routines.py`. The first time, copy it and what it calls."""
        if name not in self._copied:
            self._copied[name] = self.language.identifier(self.own_name(f"_{name}"), self.taken)
            source = _ROUTINE_CALL.sub(lambda call: self.routine(call[1]), inspect.getsource(getattr(routines, name)))
            self._copies += [*source.splitlines(), "", ""]
        return self._copied[name]

    def helper_lines(self) -> list[str]:
        return [*self._copies, *self.statements.routines]

    # Sizes and indices

    def size(self, size: Size) -> str:
        return size.text(self.spelling.__getitem__).replace("*", " * ")

    def length(self, size: Size) -> str:
        """Write a size as the length of an axis, which is 0 where the size would be negative."""
        if size.number is not None:
            return str(max(size.number, 0))
        return self.size(size) if all(k > 0 for _, k in size.parts) else f"max({self.size(size)}, 0)"

    def volume(self, shape: Shape) -> str:
        lengths = [self.length(size) for size in shape]
        is_sum = [len(shape) > 1 and " + " in text and not text.startswith("max(") for text in lengths]
        return " * ".join(f"({t})" if wrap else t for t, wrap in zip(lengths, is_sum, strict=True)) or "1"

    def shape(self, shape: Shape) -> str:
        return tuple_text([self.length(size) for size in shape])

    def subscript(self, parts: Sequence[Span | Size | None], shape: Shape) -> str:
        """Write slices and single indices with their square brackets, or nothing if they select the whole array."""
        items = [self._slice(part, length) for part, length in zip(parts, shape, strict=True)]
        while items and items[-1] == ":":
            items.pop()
        return f"[{', '.join(items)}]" if items else ""

    def _slice(self, part: Span | Size | None, length: Size) -> str:
        if not isinstance(part, Span):
            return ":" if part is None else self.size(part)
        start, cut_off = self.size(part.start) if part.start.parts else "", (length - part.start - part.length).number
        if cut_off is not None and cut_off >= 0 and (part.start.number is not None or part.length.number):
            return f"{start}:{-cut_off or ''}"
        if self.length(part.length) == self.size(part.length):
            return f"{start}:{self.size(part.start + part.length)}"
        return f"{start}:{start} + {self.length(part.length)}" if start else f":{self.length(part.length)}"

    def arange(self, size: Size) -> CodeExpression:
        """Return the variable that holds the indices from 0 up to a size."""
        if size not in self._ranges:
            self._ranges[size] = self.call(f"np.arange({self.size(size)})")
            self._ranges[size].name = self.numbered_name("i", first="ijkl")
        return self._ranges[size]


def tuple_text(items: Sequence[str]) -> str:
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"
