"""What every reader gives."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from schurad.tape.program import Copy, Program
from schurad.tape.signature import Signature


@dataclass(frozen=True, eq=False)
class Function:
    program: Program
    shape: tuple[int, ...]  # of the result; () for a scalar
    signature: Signature
    lines: dict[str, int] = field(default_factory=dict)  # the node of each named line, in order
    symbols: dict[str, Any] = field(default_factory=dict)  # the user's own SymPy symbols, by name
    undefined: list[Any] = field(default_factory=list)  # see `undefined.py`
    original: Callable[..., Any] | None = None  # the Python function that was traced, for `check`

    @staticmethod
    def of_values(program: Program) -> Function:
        """Wrap a program that is part of another function. It reads that function's buffers, and has no names."""
        return Function(Program(program.tape, program.outputs), (len(program.outputs),), Signature((0,), None))

    def step_names(self) -> Iterator[str]:
        """t1, t2 and so on, or with another letter if the user has such names."""
        taken = {*self.lines, *(self.signature.names or ()), *(argument.name for argument in self.signature.arguments)}
        stems = {name.rstrip("0123456789").rstrip("_") for name in taken if name[-1:].isdigit()}
        stem = next((letter for letter in "tuwz" if letter not in stems), "t")
        return (name for k in itertools.count(1) if (name := f"{stem}{k}") not in taken)

    def on(self, copy: Copy) -> Function:
        """The same function, on a copy of its program."""
        return replace(self, program=copy, lines=self.lines_in(copy.image))

    def lines_in(self, image: np.ndarray) -> dict[str, int]:
        """The named lines in a copy of the program."""
        return {name: int(image[v]) for name, v in self.lines.items() if image[v]}
