"""A program as a person would write it down: a line for each vertex, in symbols, with exact values at a point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy

from schurad.errors import SchuradError
from schurad.report.document import Block, Lines, Paragraph
from schurad.report.notation import DIGITS, Math, Name, joined
from schurad.system.labelled import FunctionSystem, LabelledSystem
from schurad.tape.operations import WHERE
from schurad.tape.program import Program
from schurad.tape.signature import Signature
from schurad.tape.tape import ZERO, Tape
from schurad.writers.symbolic import SympyWriter

_LONGEST = 32  # symbols, numbers and operations in a value, above which it gets a name
_PRECISION = 30  # digits of a number that is not a fraction
_MOST_BITS = 128  # of a fraction's numerator and denominator together


def symbol(name: str) -> Any:
    return sympy.Symbol(name, real=True)


def length(value: Any, most: int = _LONGEST) -> int:
    """The size of an expression's tree, counted to just beyond `most`."""
    return sum(1 for _ in itertools.islice(sympy.preorder_traversal(value), most + 1))


def _exact(value: float, name: str) -> Any:
    """The simple fraction that a float stands for, such as 1/3, or else the float."""
    if not math.isfinite(value):
        raise SchuradError(f"The point gives {name} the value {value}. Working by hand needs finite numbers.")
    fraction = Fraction(value).limit_denominator(10**6)
    return number(sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value, _PRECISION))


def number(value: Any) -> Any:
    """A fraction while it can be read, else a float. What is undefined or not real is NaN."""
    if value.is_Rational and value.p.bit_length() + value.q.bit_length() <= _MOST_BITS:
        return value
    value = value.evalf(_PRECISION)
    return value if value.is_Number and value.is_finite else sympy.nan


def substituted(expression: Any, values: Mapping[Any, Any]) -> Any:
    try:
        return number(expression.xreplace(values))
    except (TypeError, ValueError):  # a comparison with NaN
        return sympy.nan


def point_of(signature: Signature, at: Any) -> dict[Any, Any]:
    """The value of each input's symbol. `at` is an array, a mapping from names to numbers, or `(x, *args)`."""
    buffers = signature.buffers_at(at)
    point = {}
    for buffer in sorted(buffers):
        for offset, value in enumerate(buffers[buffer].ravel().tolist()):
            if isinstance(name := signature.source(buffer, offset), str):
                point[symbol(name)] = _exact(value, name)
    return point


class Listing:
    """`statements[k]` gives vertex k in the `symbols` of earlier ones. `point` is None, or the value of each input.

    A bare graph has no statements. `tape` is the system's own, or one that extends it.
    """

    def __init__(self, named: LabelledSystem, signature: Signature, at: Any, tape: Tape | None = None) -> None:
        system, function = named.system, named.function
        self.tape, self.labels, self._function = tape or system.tape, list(map(str, named.labels)), function
        self.symbols = [symbol(label) for label in self.labels]
        self.abbreviations: dict[Any, Any] = {}
        self._names: dict[Any, Any] = {}
        taken = {*self.labels, *function.lines, *signature.parameters}
        self._fresh = (symbol(name) for k in itertools.count(1) if (name := f"t{k}") not in taken)
        self._writer = SympyWriter(Program(self.tape, system.nodes), replace(function, signature=signature, symbols={}))
        self.point = None if at is None else point_of(signature, at)
        self.statements: dict[int, Any] = {}
        for k, v in enumerate(system.nodes.tolist() if isinstance(named, FunctionSystem) else ()):
            if k >= system.inputs:
                self.statements[k] = self.expression(v, shorten=False)
            if k < system.size - system.outputs:
                self._writer.expressions[v], self._writer.depths[v] = self.symbols[k], 0
        self._values = dict(self.point or {})
        if self.point is not None:
            for k, statement in self.statements.items():
                self._values[self.symbols[k]] = substituted(statement, self._values)

    def expression(self, node: int, shorten: bool = True) -> Any:
        """A node of the tape, in the symbols of the vertices."""
        tape, written, stack = self.tape, self._writer.expressions, [node]
        while stack:
            v = stack.pop()
            if v in written:
                continue
            if missing := [u for u in tape.operands(v) if u not in written]:
                stack += [v, *missing]
                continue
            if shorten:
                written.update({u: self.short(written[u]) for u in tape.operands(v)})
            self._writer.write(v)
        return self._writer.number(node)

    def short(self, value: Any) -> Any:
        """The value, or a name for it if it is long. Without this, formulas grow exponentially along a program."""
        if not isinstance(value, sympy.Expr) or length(value) <= _LONGEST:
            return value
        if value not in self._names:
            self._names[value] = name = next(self._fresh)
            self.abbreviations[name] = value
            if self.point is not None:
                self._values[name] = substituted(value, self._values)
        return self._names[value]

    def value(self, expression: Any) -> Any:
        """The expression itself or, if there is a point, its number there."""
        return expression if self.point is None else substituted(expression, self._values)

    def is_shut(self, node: int) -> bool:
        """Whether the node is a weight on a branch that is not taken at the point."""
        tape = self.tape
        if self.point is None or tape.op[node] != WHERE or tape.c[node] != ZERO:
            return False
        return bool(self.value(self.expression(tape.a[node])) == 0)

    def in_inputs(self, values: Sequence[Any], own: bool = True) -> list[Any]:
        """The values in the inputs alone; if `own`, in the user's own symbols."""
        known = {symbol(name): theirs for name, theirs in self._function.symbols.items() if own}
        try:
            for k, statement in self.statements.items():
                known[self.symbols[k]] = statement.xreplace(known)
            for name, value in self.abbreviations.items():
                known[name] = value.xreplace(known)
            return [value.xreplace(known) for value in values]
        except RecursionError:
            raise SchuradError("In the inputs alone, the result nests too deeply for SymPy. Give a point.") from None

    def blocks(self) -> list[Block]:
        """The program, with each line's value if there is a point."""
        lines = []
        for k, statement in self.statements.items():
            value = self.value(self.symbols[k])
            shown = (" = ", value) if self.point is not None and value != statement else ()
            lines.append(Math(Name(self.labels[k]), " = ", statement, *shown))
        if self.point is None:
            return [Lines(lines, program=True)] if lines else []
        point = joined(Math(name, " = ", value) for name, value in self.point.items())
        inexact = any(value.is_Float for value in self._values.values())
        note = f" Numbers that are not exact fractions are shown to {DIGITS} digits." * inexact
        if any(value is sympy.nan for value in self._values.values()):
            note += " NaN marks what is undefined at this point."
        return [Paragraph("At ", point, ".", note), Lines(lines, program=True)]

    def definitions(self, start: int = 0, stop: int | None = None) -> list[Math]:
        """The names that were given to long values."""
        return [Math(name, " = ", value) for name, value in list(self.abbreviations.items())[start:stop]]
