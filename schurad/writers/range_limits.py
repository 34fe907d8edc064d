"""Making generated code give NaN where doubles cannot hold a product of reciprocals.

The Hessian of log s holds 1/s², which underflows to 0 at s = 10²⁰⁰. If that is then multiplied by slopes of s, which
are near 10²⁰⁰ too, a whole term is lost and the result still looks plausible. schurad's own evaluation notices such a
divisor and starts again with wider exponents (see `tape/arithmetic.py`), but generated code has only doubles.

So each quotient and negative power gets a limit. If at most k reciprocals are multiplied in any product that it is
part of, the limit is about 10^(304/k), and never below the 10⁶⁰ at which evaluation starts again. Beyond it, the code
computes NaN, which reaches exactly the entries that use the value.

A plain ratio x/y may be near 1 however extreme y is. If it is, it is harmless, and does not count as a reciprocal.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from schurad.tape import operations as ops
from schurad.tape import special
from schurad.tape.arithmetic import HUGE, Arithmetic, Number, Truth
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.tape.walk import walk

_DIGITS = 304  # the range of a double, less the margin of `_NEAR_ONE`
_NEAR_ONE = 1e3
_EXPONENT_AT = {ops.POW: 1, ops.POWI: 1, ops.POW_LOG: 1, ops.SCALED_POW: 2}  # by opcode: which operand it is


class Limited(NamedTuple):
    """How to write a node: `routine(m, *operands, limit)`."""

    routine: Callable[..., Number]
    limit: float


class _Factors(NamedTuple):
    """The most factors of each kind in one term of a value."""

    all: int  # apart from literals
    reciprocals: int = 0
    quotients: int = 0  # reciprocals and plain ratios


def range_limits(program: Program) -> dict[int, Limited]:
    """Return the nodes that need a limit."""
    tape, counter = program.tape, _FactorCounter(program.tape)
    factors: dict[int, _Factors] = {}
    walk(program, counter, factors)
    reciprocals, quotients = Counter[int](), Counter[int]()  # by node: the most in any product that it is part of
    for node in sorted(factors, reverse=True):
        reciprocals[node] = max(reciprocals[node], factors[node].reciprocals)
        quotients[node] = max(quotients[node], factors[node].quotients)
        for operand in _multiplied_operands(tape, node):
            reciprocals[operand] = max(reciprocals[operand], reciprocals[node])
            quotients[operand] = max(quotients[operand], quotients[node])
    limits = {}
    for node, routine in counter.routines.items():
        count = quotients[node] if routine is ratio else reciprocals[node]
        if count > 1 or tape.op[node] != ops.DIV:  # one quotient cannot leave the range, but one power can
            limits[node] = Limited(routine, max(HUGE, float(f"1e{_DIGITS // count}")))
    return limits


def _multiplied_operands(tape: Tape, node: int) -> tuple[int, ...]:
    """Return the operands whose factors are also factors in a term of the node."""
    op, operands = tape.op[node], tape.operands(node)
    if op in (ops.ADD, ops.SUB, ops.MUL, ops.NEG, ops.SQUARE):
        return operands
    if op in (ops.DIV, ops.SCALED_POW) or (op == ops.POWI and tape.value(operands[1]) > 0):
        return operands[:1]
    return operands[1:] if op == ops.WHERE else ()


class _FactorCounter:
    """The visitor that counts the factors of each node. `routines` receives the nodes that are reciprocals."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.routines: dict[int, Callable[..., Number]] = {}

    def input(self, node: int, buffer: int, offset: int) -> _Factors:
        return _Factors(1)

    def literal(self, node: int) -> _Factors:
        return _Factors(0)

    def operation(self, node: int, operation: ops.Operation, operands: list[_Factors]) -> _Factors:
        op, first = operation.code, operands[0]
        if not any(operand.all for operand in operands):
            return _Factors(0)
        if op in (ops.ADD, ops.SUB, ops.NEG, ops.WHERE):
            return _Factors(*map(max, zip(*operands[-2:], strict=True)))
        if op in (ops.MUL, ops.SQUARE):
            return _product(first, operands[-1])
        if op == ops.DIV and not operands[1].all:
            return first
        if op == ops.DIV:
            self.routines[node] = ratio if first == _Factors(1) else divide
            return _product(first, _Factors(1, 0 if first == _Factors(1) else 1, 1))
        if op in (ops.POW_SLOPE, ops.POW_CURVATURE):
            self.routines[node] = power_slope if op == ops.POW_SLOPE else power_curvature
            return _Factors(1, 1, 1)
        if op not in _EXPONENT_AT:
            return _Factors(1)
        exponent = self.tape.operands(node)[_EXPONENT_AT[op]]
        scale = first if op == ops.SCALED_POW else _Factors(0)
        if self.tape.op[exponent] > ops.PI or self.tape.value(exponent) < 0:
            self.routines[node] = {ops.SCALED_POW: scaled_power, ops.POW_LOG: power_log}.get(op, power)
            return _product(scale, _Factors(1, 1, 1))
        if op == ops.POWI:
            return _Factors(*(count * int(self.tape.value(exponent)) for count in first))
        return _product(scale, _Factors(1))


def _product(a: _Factors, b: _Factors) -> _Factors:
    return _Factors(*(min(x + y, _DIGITS) for x, y in zip(a, b, strict=True)))


# The routines of the generated code, which takes their names and those of their parameters.


def _is_beyond(size: Number, limit: Number) -> Truth:
    return (size > limit) | (size * limit < 1.0)


def _is_ordinary(size: Number) -> Truth:
    return (size > 0.0) & (size < math.inf)


def divide(m: Arithmetic, a: Number, b: Number, limit: Number) -> Number:
    size = abs(b)
    return m.where(_is_beyond(size, limit) & _is_ordinary(size), math.nan, m.divide(a, b))


def ratio(m: Arithmetic, a: Number, b: Number, limit: Number) -> Number:
    size, value = abs(b), m.divide(a, b)
    is_lost = _is_beyond(size, limit) & _is_ordinary(size) & _is_beyond(abs(value), _NEAR_ONE) & (a != 0.0)
    return m.where(is_lost, math.nan, value)


def power(m: Arithmetic, x: Number, p: Number, limit: Number) -> Number:
    value = m.call("pow", x, p)
    return m.where((p < 0.0) & _is_beyond(abs(value), limit) & _is_ordinary(abs(x)), math.nan, value)


def reciprocal_power(m: Arithmetic, x: Number, value: Number, limit: Number) -> Number:
    return m.where(_is_beyond(abs(value), limit) & _is_ordinary(abs(x)), math.nan, value)


def in_range(m: Arithmetic, x: Number) -> Number:
    """This and the next are the steps of `arrays/routines.py` that loops over arrays need."""
    return m.where(_is_beyond(abs(x), 1e75) & _is_ordinary(abs(x)), math.nan, x)


def finite_or_zero(m: Arithmetic, x: Number) -> Number:
    return m.where(abs(x) < math.inf, x, 0.0)


def scaled_power(m: Arithmetic, c: Number, x: Number, p: Number, limit: Number) -> Number:
    return m.where(c == 0.0, 0.0, c * m.routine(power, x, p, limit))


def power_slope(m: Arithmetic, value: Number, x: Number, p: Number, limit: Number) -> Number:
    slope = special.power_slope(m, value, x, p)
    return m.where((p < 1.0) & (p != 0.0), reciprocal_power(m, x, slope, limit), slope)


def power_curvature(m: Arithmetic, slope: Number, x: Number, p: Number, limit: Number) -> Number:
    curvature = special.power_curvature(m, slope, x, p)
    return m.where((p < 2.0) & (p != 0.0) & (p != 1.0), reciprocal_power(m, x, curvature, limit), curvature)


def power_log(m: Arithmetic, x: Number, p: Number, k: Number, limit: Number) -> Number:
    checked = m.routine(power, x, p, limit)
    return m.where(checked != checked, math.nan, special.power_log(m, x, p, k))
