"""Applying the constants that change the form of a function: factors of 0, and whole exponents.

In a large function, the constants that differ between element functions become data, whose values the later stages
cannot see. To them, c √x would have the slope 0 × ∞ where c and x are 0, and |x|ᵖ would be no square where p is 2. So
these constants are applied beforehand, to a function of any size, and the elements that they change get a shape of
their own:

    0 u = 0/u = 0      √u ± 0 = √u      u⁰ = 1      u¹ = u      uⁿ and u^½ become the operations for those exponents

Each distinct shape costs a loop, so two harmless kinds of constant are left: the exponent of a bare variable, and a
factor of 0 in one term of a polynomial, as in a regression on indicator variables.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Bytes, Ints, kernel, run, view
from schurad.tape.operations import (
    ADD,
    BY_NAME,
    DIV,
    FLOAT,
    INPUT,
    MUL,
    NEG,
    POW,
    POWI,
    RATIONAL,
    SQRT,
    SQUARE,
    SUB,
    TERNARY,
    UNARY,
)
from schurad.tape.program import Copy, Program
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import ONE, ZERO, Tape, real_value

_ABS, _HYPOT = BY_NAME["abs"].code, BY_NAME["hypot"].code
_POLYNOMIAL, _VANISHES = 1, 2  # the bits of a node's mark
_MINUS_ZERO = -(2**31)  # the high half of the double −0.0


def fold_constants(program: Program) -> Copy | None:
    """Return the program with these constants applied, or None if it has none. The nodes keep their numbers."""
    if not _may_fold(program.tape):
        return None
    tape = program.tape.clone()
    image, marks = np.arange(tape.size, dtype=np.int32), np.zeros(tape.size, np.int8)
    run(_fold, tape, program.compared(), image, marks, work=tape.size)
    return Copy(tape, image[program.outputs], image)


def _may_fold(tape: Tape) -> bool:
    op, a, b = (view(array)[: tape.size] for array in (tape.op, tape.a, tape.b))
    with_zero = np.flatnonzero((op >= ADD) & (op <= DIV) & ((a == ZERO) | (b == ZERO)))
    others = op[a[with_zero] + b[with_zero]]
    if (op[with_zero] >= MUL).any() or np.isin(others, (SQRT, _ABS, _HYPOT)).any() or b.min() == _MINUS_ZERO:
        return True
    powers = np.flatnonzero(op == POW)
    powers = powers[op[b[powers]] <= FLOAT]
    p = tape.floats(b[powers])
    is_whole = (p == np.floor(p)) & (abs(p) <= LARGEST_INTEGER_POWER) & (op[a[powers]] != INPUT)
    return bool((is_whole | (p == 0.5)).any())


@kernel
def _fold_power(tape: Tape, v: int) -> int:
    """Change the power v, whose exponent is a literal, in place. Return the node that has its value."""
    base, exponent = tape.a[v], tape.b[v]
    p = real_value(tape, exponent)
    if p == 0.5:
        tape.op[v], tape.b[v] = SQRT, ZERO
    elif tape.op[base] != INPUT and abs(p) <= LARGEST_INTEGER_POWER and p == int(p):
        if p == 0.0 or p == 1.0:
            return base if p else ONE
        tape.op[exponent], tape.a[exponent], tape.b[exponent] = RATIONAL, int(p), 1
        tape.op[v], tape.b[v] = (SQUARE, ZERO) if p == 2.0 else (POWI, exponent)
    return v


@kernel
def _is_root(op: int) -> bool:
    return op == SQRT or op == _ABS or op == _HYPOT


@kernel
def _mark(tape: Tape, marks: Bytes, v: int) -> int:
    """Return the mark of the operation v."""
    op, a, b = tape.op[v], marks[tape.a[v]], marks[tape.b[v]]
    if op == ADD or op == SUB:
        return a & b
    if op == MUL:
        return (a & b & _POLYNOMIAL) | ((a | b) & _VANISHES)
    return a if op == NEG or op == SQUARE else a & _VANISHES if op == DIV else 0


@kernel
def _fold(tape: Tape, compared: Bytes, image: Ints, marks: Bytes) -> int:
    """Fill in the images, and redirect each operand to its image."""
    for v in range(tape.size):
        op, a, b = tape.op[v], tape.a[v], tape.b[v]
        if op < UNARY:
            marks[v] = _POLYNOMIAL | (_VANISHES if op <= FLOAT and real_value(tape, v) == 0.0 else 0)
            continue
        marks[v] = _mark(tape, marks, v)
        if compared[v] and not marks[v] & _POLYNOMIAL:  # a comparison must still see that 0 × NaN is NaN
            marks[v] = 0
        if marks[v] & _VANISHES:
            image[v] = ZERO
            continue
        is_sum = op == ADD or op == SUB
        tape.a[v] = a if is_sum and marks[a] == _POLYNOMIAL | _VANISHES else image[a]
        tape.b[v] = b if is_sum and marks[b] == _POLYNOMIAL | _VANISHES else image[b]
        if op >= TERNARY:
            tape.c[v] = image[tape.c[v]]
        if is_sum and (marks[b] == _VANISHES or (b == ZERO and _is_root(tape.op[a]))):
            image[v] = image[a]
        elif op == ADD and (marks[a] == _VANISHES or (a == ZERO and _is_root(tape.op[b]))):
            image[v] = image[b]
        elif op == SUB and a == ZERO and _is_root(tape.op[b]):
            tape.op[v], tape.a[v], tape.b[v] = NEG, image[b], ZERO
        elif op == POW and tape.op[tape.b[v]] <= FLOAT:
            image[v] = _fold_power(tape, v)
    return 0
