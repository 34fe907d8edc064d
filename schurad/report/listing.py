"""A program as a person would write it down: a line for each vertex, in symbols, with exact values at a point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy

from schurad.errors import SchuradError
from schurad.hints import PointWithArguments
from schurad.report.document import Block, Lines, Paragraph
from schurad.report.notation import DIGITS, Math, Name, joined
from schurad.system.labelled import FunctionSystem, LabelledSystem
from schurad.tape.function import Function
from schurad.tape.operations import WHERE, Operation
from schurad.tape.program import Program
from schurad.tape.signature import Signature
from schurad.tape.tape import ZERO, Tape
from schurad.writers.symbolic import SympyVisitor

Substitution = dict[sympy.Symbol, sympy.Expr]

_LONGEST = 32  # a formula with more symbols, numbers and operations than this is given a short name
_PRECISION = 30  # the digits that are kept of a number that is not a fraction
_MOST_BITS = 128  # a fraction becomes a float if its numerator and denominator together are longer


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def length(value: sympy.Basic, most: int = _LONGEST) -> int:
    """Count the nodes of an expression's tree, but stop as soon as the count exceeds `most`."""
    return sum(1 for _ in itertools.islice(sympy.preorder_traversal(value), most + 1))


def number(value: sympy.Expr) -> sympy.Expr:
    """Keep a fraction that is short enough to read, and make a float of any other number.

    A value that is undefined, infinite or not real becomes NaN.
    """
    if value.is_Rational and value.p.bit_length() + value.q.bit_length() <= _MOST_BITS:
        return value
    value = value.evalf(_PRECISION)
    return value if value.is_Number and value.is_finite else sympy.nan


def substituted(expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Return the number that an expression has when its symbols have these values."""
    try:
        return number(expression.xreplace(values))
    except (TypeError, ValueError):  # SymPy refuses to compare NaN with a number
        return sympy.nan


def point_of(signature: Signature, at: PointWithArguments) -> Substitution:
    """Return the exact value that the point gives to the symbol of each variable and parameter."""
    buffers = signature.buffers_at(at)
    point = {}
    for buffer in sorted(buffers):
        for offset, value in enumerate(buffers[buffer].ravel().tolist()):
            if isinstance(name := signature.source(buffer, offset), str):
                point[symbol(name)] = _exact(value, name)
    return point


def _exact(value: float, name: str) -> sympy.Expr:
    """Return the simple fraction that a float stands for, such as 1/3. If there is none, return the float."""
    if not math.isfinite(value):
        raise SchuradError(f"The point gives {name} the value {value}. Working by hand needs finite numbers.")
    fraction = Fraction(value).limit_denominator(10**6)
    return number(sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value, _PRECISION))


class _AbbreviatingVisitor(SympyVisitor):
    """Passes each operand through `abbreviate` before it is used, if that is set."""

    def __init__(self, tape: Tape, function: Function) -> None:
        super().__init__(tape, function)
        self.abbreviate: Callable[[sympy.Basic], sympy.Basic] | None = None

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        if self.abbreviate is not None:
            self.known.update(zip(self.tape.operands(node), map(self.abbreviate, operands), strict=True))
        return super().operation(node, operation, operands)


class Listing:
    """The lines of a system's program, and the means to write any other node of its tape in terms of those lines.

    `tape` is the system's own tape, or a longer one that begins with it.

    Attributes
    ----------
    symbols
        The symbol of each vertex.
    statements
        The formula of each vertex that is not an input, in the symbols of earlier vertices. A bare graph has none.
    point
        The value of each variable and parameter, or None if the work is done in formulas.
    abbreviations
        The short names t1, t2, … that long formulas have been given so far, each with its formula.
    """

    def __init__(
        self, labelled: LabelledSystem, signature: Signature, at: PointWithArguments | None, tape: Tape | None = None
    ) -> None:
        system, function = labelled.system, labelled.function
        self.tape, self.labels, self._function = tape or system.tape, list(map(str, labelled.labels)), function
        self.symbols = [symbol(label) for label in self.labels]
        self.point = None if at is None else point_of(signature, at)

        self.abbreviations: Substitution = {}
        self._name_of_formula: dict[sympy.Expr, sympy.Symbol] = {}
        taken = {*self.labels, *function.lines, *signature.parameters}
        self._unused_names = (symbol(name) for k in itertools.count(1) if (name := f"t{k}") not in taken)

        self._visitor = _AbbreviatingVisitor(self.tape, replace(function, signature=signature, symbols={}))
        self.statements: dict[int, sympy.Expr] = {}
        for k, node in enumerate(system.nodes.tolist() if isinstance(labelled, FunctionSystem) else ()):
            if k >= system.inputs:
                self.statements[k] = self.expression(node)
            if k < system.size - system.outputs:
                self._visitor.known[node] = self.symbols[k]  # later formulas refer to this vertex by its symbol
        self._visitor.abbreviate = self.short  # only now, because the program's own lines are shown in full

        self._values = dict(self.point or {})  # of the inputs, the lines and the abbreviations
        if self.point is not None:
            for k, statement in self.statements.items():
                self._values[self.symbols[k]] = substituted(statement, self._values)

    def expression(self, node: int) -> sympy.Expr:
        """Return the formula for a node of the tape, in the symbols of the vertices."""
        return self._visitor.outputs(Program(self.tape, np.array([node])))[0]

    def short(self, value: sympy.Basic) -> sympy.Basic:
        """Return the value, or a name for it if it is long. Without names, formulas can double at every line."""
        if not isinstance(value, sympy.Expr) or length(value) <= _LONGEST:
            return value
        if value not in self._name_of_formula:
            self._name_of_formula[value] = name = next(self._unused_names)
            self.abbreviations[name] = value
            if self.point is not None:
                self._values[name] = substituted(value, self._values)
        return self._name_of_formula[value]

    def value(self, expression: sympy.Expr) -> sympy.Expr:
        """Return the expression's number at the point or, if there is no point, the expression itself."""
        return expression if self.point is None else substituted(expression, self._values)

    def is_masked(self, node: int) -> bool:
        """Say whether the node is the weight of an edge on a branch that is not taken at the point."""
        tape = self.tape
        if self.point is None or tape.op[node] != WHERE or tape.c[node] != ZERO:  # a mask is where(taken, weight, 0)
            return False
        return bool(self.value(self.expression(tape.a[node])) == 0)

    def in_inputs(self, values: Sequence[sympy.Expr], users_symbols: bool = True) -> list[sympy.Expr]:
        """Replace the names of lines and abbreviations by their formulas, so that only inputs are left.

        With `users_symbols`, an input that the user gave as a SymPy symbol becomes that very symbol again.
        """
        known = {symbol(name): theirs for name, theirs in self._function.symbols.items()} if users_symbols else {}
        try:
            for k, statement in self.statements.items():
                known[self.symbols[k]] = statement.xreplace(known)
            for name, value in self.abbreviations.items():
                known[name] = value.xreplace(known)
            return [value.xreplace(known) for value in values]
        except RecursionError:
            raise SchuradError("In the inputs alone, the result nests too deeply for SymPy. Give a point.") from None

    def blocks(self) -> list[Block]:
        """Write the program for a document, with each line's value if there is a point."""
        lines = []
        for k, statement in self.statements.items():
            value = self.value(self.symbols[k])
            shown = (" = ", value) if self.point is not None and value != statement else ()
            lines.append(Math(Name(self.labels[k]), " = ", statement, *shown))
        if self.point is None:
            return [Lines(lines, program=True)] if lines else []
        point = joined(Math(name, " = ", value) for name, value in self.point.items())
        notes = ""
        if any(value.is_Float for value in self._values.values()):
            notes += f" Numbers that are not exact fractions are shown to {DIGITS} digits."
        if any(value is sympy.nan for value in self._values.values()):
            notes += " NaN marks what is undefined at this point."
        return [Paragraph("At ", point, ".", notes), Lines(lines, program=True)]

    def definitions(self, start: int = 0) -> list[Math]:
        """Write an equation for each abbreviation, leaving out the first `start` of them."""
        return [Math(name, " = ", value) for name, value in list(self.abbreviations.items())[start:]]
