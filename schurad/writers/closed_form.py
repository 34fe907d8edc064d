"""A derivative's program, with all that is needed to write it for a reader."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from schurad.derive.definition import Definition
from schurad.derive.programs import DerivativeProgram
from schurad.tape.signature import Signature
from schurad.writers import symbolic
from schurad.writers.tidy import tidied


class _Printer(StrPrinter):
    def _print_Exp1(self, expr: Any) -> str:
        return "exp(1)"  # in a formula, E is a variable


class ClosedForm:
    def __init__(self, definition: Definition, signature: Signature, program: DerivativeProgram) -> None:
        """`signature` is that of the derivative's calls, in which some parameters may be bound to numbers."""
        self.function, self.program, self.lines = (
            replace(definition.function, signature=signature),
            program,
            program.lines,
        )
        self.indices = definition.indices(program)  # a row for each output of the program
        self.labels = definition.axes
        self.symmetric = definition.degree  # the number of last axes in which it is symmetric
        symbols = {"gradient": "g", "jacobian": "J", "hessian": "H", "tensor": "T" if definition.degree else "f"}
        self.symbol = symbols[definition.form]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    def arranged(self, entries: list[Any]) -> Any:
        """A `Matrix`, or an `Array` if there are more than two axes. A vector is a column."""
        split = len(self.shape) - self.symmetric
        placed: dict[tuple[int, ...], Any] = {}
        for index, entry in zip(self.indices.tolist(), entries, strict=True):
            placed |= {(*index[:split], *turned): entry for turned in itertools.permutations(index[split:])}
        if len(self.shape) > 2:
            every = itertools.product(*map(range, self.shape))
            return sympy.Array([placed.get(index, sympy.S.Zero) for index in every], self.shape)
        return sympy.Matrix.from_dok(*(*self.shape, 1, 1)[:2], {(*k, 0, 0)[:2]: entry for k, entry in placed.items()})

    def expanded(self) -> Any:
        return self.arranged(symbolic.expressions(self.program, self.function))

    @cached_property
    def closed_form(self) -> tuple[list[tuple[Any, Any]], list[Any]]:
        steps, entries = symbolic.steps(self.program, self.function, self.lines)
        return tidied(steps, entries, self.function)

    def steps_and_matrix(self) -> tuple[list[tuple[Any, Any]], Any]:
        steps, entries = self.closed_form
        return steps, self.arranged(entries)

    def listed(self) -> list[tuple[tuple[int, ...], Any]]:
        """Each entry once, zeros included. Symmetric indices rise."""
        split = len(self.shape) - self.symmetric
        rising = [(*index[:split], *sorted(index[split:])) for index in self.indices.tolist()]
        entries = dict(zip(rising, self.closed_form[1], strict=True))
        turns = itertools.combinations_with_replacement(range(self.shape[-1] if self.shape else 0), self.symmetric)
        places = itertools.product(itertools.product(*map(range, self.shape[:split])), turns)
        return [(first + last, entries.get(first + last, sympy.S.Zero)) for first, last in places]

    def _named(self) -> list[tuple[list[str], Any]]:
        """The entries under their labels. Where most are zero, those are left for one closing remark."""
        listed = self.listed()
        shown = [(index, entry) for index, entry in listed if entry != 0]
        shown = shown if len(listed) - len(shown) > max(20, len(shown)) else listed
        return [([axis[k] for axis, k in zip(self.labels, index, strict=True)], entry) for index, entry in shown]

    def text(self) -> str:
        steps, named = self.closed_form[0], self._named()
        printer = _Printer()
        steps, named = ([(left, printer.doprint(value)) for left, value in pairs] for pairs in (steps, named))
        lines = [f"{name} = {value}" for name, value in steps] + [""] * bool(steps)
        lines += [self.symbol + f"[{', '.join(place)}]" * bool(place) + f" = {entry}" for place, entry in named]
        return "\n".join(lines + ["All other entries are 0."] * (len(named) < len(self.listed())))

    def latex(self) -> str:
        from schurad.writers.latex import document

        steps, named, listed = self.closed_form[0], self._named(), dict(self.listed())
        grid: list[list[Any]] = []
        if len(self.shape) == 2:
            grid = [[listed.get((i, j)) for j in range(self.shape[1])] for i in range(self.shape[0])]
        signature = self.function.signature
        names = [*signature.variables, *signature.parameters, *(str(name) for name, _ in steps)]
        return document(steps, named, self.symbol, grid, names, len(named) < len(listed))
