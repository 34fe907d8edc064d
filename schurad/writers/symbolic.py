"""A program as SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from schurad.derive.programs import DerivativeProgram
from schurad.errors import SchuradError
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.tape import ONE
from schurad.tape.undefined import unpacked

_DEEPEST_STEP = 12  # nested operations in one step of a closed form
_DEEPEST_EXPRESSION = 100  # SymPy recurses over an expression, several frames to a level
_LONGEST_SUM = 200
_LARGEST_MATRIX = 25_000_000


def _number(value: Any) -> Any:
    if isinstance(value, float):
        return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 2**53 else sympy.Float(value)
    return sympy.Rational(value.numerator, value.denominator)


class SympyWriter:
    def __init__(self, program: Program, function: Function) -> None:
        self.program, self.tape, self.function = program, program.tape, function
        self.expressions: dict[int, Any] = {}
        self.depths: dict[int, int] = {}

    def symbol(self, name: str) -> Any:
        symbols = self.function.symbols
        return symbols[name] if name in symbols else sympy.Symbol(name, real=True)

    def number(self, v: int) -> Any:
        expression = self.expressions[v]
        return sympy.Piecewise((1, expression), (0, True)) if self.tape.op[v] in ops.TRUTH_VALUED else expression

    def condition(self, v: int) -> Any:
        if v <= ONE:
            return sympy.true if v else sympy.false
        return self.expressions[v] if self.tape.op[v] in ops.TRUTH_VALUED else sympy.Ne(self.expressions[v], 0)

    def write(self, v: int) -> None:
        tape, op, operands = self.tape, self.tape.op[v], self.tape.operands(v)
        if op == ops.INPUT:
            source = self.function.signature.source(tape.a[v], tape.b[v])
            expression = self.symbol(source) if isinstance(source, str) else _number(source)
        elif op == ops.UNDEFINED:
            expression = self.undefined(*operands)
        elif not operands:
            expression = sympy.pi if op == ops.PI else _number(tape.exact(v))
        else:
            rule, conditions = ops.TABLE[op].sympy, ops.CONDITIONS.get(op, 0)
            arguments = [self.condition(u) if k < conditions else self.number(u) for k, u in enumerate(operands)]
            try:
                expression = getattr(sympy, rule)(*arguments) if isinstance(rule, str) else rule(sympy, *arguments)
            except (TypeError, ValueError) as error:  # such as a comparison with the root of a negative number
                raise SchuradError(
                    f"SymPy cannot express this formula: {error}. Numbers are still available."
                ) from None
        self.expressions[v] = expression
        flat = op in (ops.ADD, ops.SUB, ops.NEG)  # a sum of sums is no deeper
        self.depths[v] = max(
            (self.depths[u] + (not (flat and self.expressions[u].is_Add)) for u in operands), default=0
        )

    def undefined(self, pack: int, entry: int) -> Any:
        function, counts = self.function.undefined[self.tape.a[entry]]
        arguments = [self.number(u) for u in unpacked(self.tape, pack)]
        # A derivative is taken in a symbol, so any other argument is substituted afterwards.
        is_input = [self.tape.op[u] == ops.INPUT for u in unpacked(self.tape, pack)]
        formal = list(arguments)
        points: dict[Any, Any] = {}
        for k, argument in enumerate(arguments):
            if counts[k] and not (is_input[k] and argument.is_Symbol and sum(a.has(argument) for a in arguments) == 1):
                formal[k] = sympy.Dummy(f"xi_{k + 1}", dummy_index=k + 1)
                # SymPy's Subs confuses variables whose points are equal, so a repeat gets the factor 1.
                while argument in points.values():
                    argument = sympy.Mul(1, argument, evaluate=False)
                points[formal[k]] = argument
        taken = [(a, count) for a, count in zip(formal, counts, strict=True) if count]
        value = sympy.Derivative(function(*formal), *taken, evaluate=True) if taken else function(*formal)
        return sympy.Subs(value, tuple(points), tuple(points.values())) if points else value

    def outputs(self) -> list[Any]:
        return [self.number(v) for v in self.program.outputs.tolist()]


def expressions(program: Program, function: Function) -> list[Any]:
    """Each output in the inputs alone."""
    writer = SympyWriter(program, function)
    for v in np.flatnonzero(program.uses()).tolist():
        writer.write(v)
        if writer.depths[v] > _DEEPEST_EXPRESSION:
            raise SchuradError(
                f"As one expression this nests over {_DEEPEST_EXPRESSION} deep, too deep for SymPy. Use closed_form()."
            )
    return writer.outputs()


def steps(program: Program, function: Function, lines: Mapping[str, int]) -> tuple[list[tuple[Any, Any]], list[Any]]:
    """LabelledSystem steps, and each output in their terms. The user's lines keep their names; what is used once is inlined."""
    writer, tape, uses = SympyWriter(program, function), program.tape, program.uses()
    names = {v: name for name, v in reversed(list(lines.items()))}
    fresh = function.step_names()
    found = []
    for v in np.flatnonzero(uses).tolist():
        writer.write(v)
        expression, is_truth = writer.expressions[v], tape.op[v] in ops.TRUTH_VALUED
        unwieldy = writer.depths[v] >= _DEEPEST_STEP or len(expression.args) >= _LONGEST_SUM
        if (
            not tape.operands(v)
            or tape.op[v] == ops.PACK
            or expression.is_Atom
            or (is_truth and not (expression.is_Boolean and uses[v] > 1))
        ):
            continue
        if v in names or unwieldy or (uses[v] > 1 and not _is_trivial(expression)):
            symbol = sympy.Symbol(names.get(v) or next(fresh), **({} if is_truth else {"real": True}))
            found.append((symbol, expression))
            writer.expressions[v], writer.depths[v] = symbol, 0
    outputs = writer.outputs()
    needed, kept = set().union(*(expression.free_symbols for expression in outputs)), []
    for symbol, expression in reversed(found):  # SymPy may have cancelled a step's every use
        if symbol in needed:
            needed |= expression.free_symbols
            kept.append((symbol, expression))
    return kept[::-1], outputs


def _is_trivial(expression: Any) -> bool:
    """Whether it is no longer than a name would be: a small number, or a multiple of a name."""
    if isinstance(expression, sympy.logic.boolalg.Boolean):
        return False
    return bool(expression.as_coeff_Mul()[1].is_Atom)


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _LARGEST_MATRIX:
        raise SchuradError(f"A SymPy matrix of shape {shape} is too large. Ask for numbers, or use a smaller example.")


def sparse_matrix(shape: tuple[int, int], program: DerivativeProgram, function: Function) -> sympy.Matrix:
    """The matrix whose entries the program computes, in the inputs alone."""
    check_size(shape)
    places = zip(program.rows.tolist(), program.columns.tolist(), strict=True)
    return sympy.Matrix.from_dok(*shape, dict(zip(places, expressions(program, function), strict=True)))
