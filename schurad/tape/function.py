"""`Function`, the common form into which formula text, SymPy expressions and traced Python code are all read."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from schurad.tape.program import Copy, Program
from schurad.tape.signature import Signature

if TYPE_CHECKING:
    import sympy

# A SymPy function without a definition, such as V, and how often it is differentiated in each of its arguments.
UndefinedDerivative: TypeAlias = "tuple[sympy.FunctionClass, tuple[int, ...]]"


@dataclass(frozen=True, eq=False)
class Origins:
    """The line of the user's Python that made each node of a traced program."""

    lines: list[str]  # the first is empty, and stands for none
    numbers: np.ndarray  # for each node, its place in `lines`

    def of(self, node: int) -> str:
        return self.lines[self.numbers[node]] if node < len(self.numbers) else ""

    def on(self, copy: Copy) -> Origins:
        """Return the origins of a copy. Where equal nodes have become one, it has that of the first."""
        images, numbers = copy.image[: len(self.numbers)], np.zeros(copy.tape.size, np.int32)
        nodes, firsts = np.unique(images, return_index=True)
        numbers[nodes] = self.numbers[firsts]
        return Origins(self.lines, numbers)


@dataclass(frozen=True, eq=False)
class Function:
    """A program, with the shape of its result, the inputs that it takes and the names that the user gave."""

    program: Program
    shape: tuple[int, ...]  # of the result; () for a scalar
    signature: Signature
    lines: dict[str, int] = field(default_factory=dict)  # the node of each assignment such as "u = x*y", in order
    symbols: dict[str, sympy.Basic] = field(default_factory=dict)  # the user's own SymPy symbols, by name
    undefined: list[UndefinedDerivative] = field(default_factory=list)  # what UNDEFINED nodes refer to
    original: Callable[..., object] | None = None  # the Python function that was traced, for `check`
    origins: Origins | None = None  # only if it was traced for a `System`

    @staticmethod
    def of_values(program: Program) -> Function:
        """Wrap a program that is part of another function. It reads that function's buffers, and has no names."""
        return Function(Program(program.tape, program.outputs), (len(program.outputs),), Signature((0,), None))

    def step_names(self) -> Iterator[str]:
        """Yield names for intermediates: t1, t2 and so on, or with another letter if the user has such names."""
        taken = {*self.lines, *(self.signature.names or ()), *(argument.name for argument in self.signature.arguments)}
        stems = {name.rstrip("0123456789").rstrip("_") for name in taken if name[-1:].isdigit()}
        stem = next((letter for letter in "tuwz" if letter not in stems), "t")
        return (name for k in itertools.count(1) if (name := f"{stem}{k}") not in taken)

    def on(self, copy: Copy) -> Function:
        """Return the same function with its program replaced by `copy`, which was made from that program."""
        return replace(
            self, program=copy, lines=self.lines_in(copy.image), origins=self.origins and self.origins.on(copy)
        )

    def lines_in(self, image: np.ndarray) -> dict[str, int]:
        """Return the named lines as nodes of a copy, given the copy's `image`. Lines that it lacks are left out."""
        return {name: int(image[v]) for name, v in self.lines.items() if image[v]}
