"""Adding one operation to a tape, either as it is written or simplified.

`share` records an operation of the user's function. It does arithmetic on literals, but otherwise changes only the
spelling, so that the graph stays the user's. `emit` writes an operation of a derivative, and simplifies: it folds 0 and
±1, pulls signs outwards, merges literal factors and shares x − y with y − x.

All operands and results here are nodes. The test `tape.op[a] <= FLOAT` asks whether a is a RATIONAL or FLOAT literal.
The caller reserves MOST_PER_EMIT nodes first, except for `write_operation`.
"""

from __future__ import annotations

from collections.abc import Sequence

from schurad.native.kernels import kernel
from schurad.tape.operations import (
    ADD,
    AND,
    BESSEL_J,
    BESSEL_KVE,
    BESSEL_Y,
    DIV,
    FLOAT,
    LOG,
    MUL,
    NEG,
    NOT,
    OR,
    POW,
    POW_LOG,
    POWI,
    RATIONAL,
    SCALED_POW,
    SQRT,
    SQUARE,
    SUB,
    WHERE,
)
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import ONE, ZERO, Tape, find_bucket, node, rational_node, real_node, real_value

MOST_PER_EMIT = 16  # nodes that one call of `emit` may append


@kernel
def _fold_literals(tape: Tape, op: int, a: int, b: int) -> int:
    """Return the literal a + b, a − b, ab or a/b. Return -1 if an operand is no literal, or the result is unsafe.

    A result is unsafe if it divides by zero, does not fit a RATIONAL node, or is a product or quotient at the edge of a
    double's range.
    """
    if tape.op[a] > FLOAT or tape.op[b] > FLOAT or (op == DIV and real_value(tape, b) == 0.0):
        return -1
    if tape.op[a] == FLOAT or tape.op[b] == FLOAT:
        x, y = real_value(tape, a), real_value(tape, b)
        value = x + y if op == ADD else x - y if op == SUB else x * y if op == MUL else x / y
        return real_node(tape, value) if 1e-300 < abs(value) < 1e300 or op == ADD or op == SUB else -1
    p, q, r, s = tape.a[a], tape.b[a], tape.a[b], tape.b[b]  # a = p/q and b = r/s
    if op == MUL:
        return rational_node(tape, p * r, q * s)
    if op == DIV:
        return rational_node(tape, p * s if r > 0 else -p * s, q * abs(r))
    return rational_node(tape, p * s + r * q if op == ADD else p * s - r * q, q * s)


@kernel
def negate(tape: Tape, a: int) -> int:
    """Return the node of −a."""
    if tape.op[a] == NEG:
        return tape.a[a]
    if tape.op[a] == RATIONAL:
        return rational_node(tape, -tape.a[a], tape.b[a])
    if tape.op[a] == FLOAT:
        return real_node(tape, -real_value(tape, a))
    return node(tape, NEG, a, ZERO, ZERO)


@kernel
def _is_negative(tape: Tape, a: int) -> bool:
    """Say whether a is written with a minus sign, as a negation or as a negative literal."""
    return tape.op[a] == NEG or (tape.op[a] <= FLOAT and real_value(tape, a) < 0.0)


@kernel
def _commutative_node(tape: Tape, op: int, a: int, b: int) -> int:
    """Return the node of a + b or ab. A literal comes first, or else the older operand, so that ba equals ab."""
    if tape.op[a] > FLOAT and (tape.op[b] <= FLOAT or b < a):
        return node(tape, op, b, a, ZERO)
    return node(tape, op, a, b, ZERO)


@kernel
def _power(tape: Tape, a: int, p: int) -> int:
    """Return the node of aᵖ, with a cheaper operation than POW if p is a small integer or 1/2."""
    if tape.op[p] == RATIONAL and tape.b[p] == 1 and abs(tape.a[p]) <= LARGEST_INTEGER_POWER:
        return node(tape, SQUARE, a, ZERO, ZERO) if tape.a[p] == 2 else node(tape, POWI, a, p, ZERO)
    if tape.op[p] == RATIONAL and tape.a[p] == 1 and tape.b[p] == 2:
        return node(tape, SQRT, a, ZERO, ZERO)
    return node(tape, POW, a, p, ZERO)


@kernel
def share(tape: Tape, op: int, a: int, b: int, c: int) -> int:
    """Return the node of an operation as the user wrote it. For a leaf, a and b are its data and not nodes."""
    if op == RATIONAL:
        return rational_node(tape, a, b)
    if op == FLOAT:
        tape.halves[0], tape.halves[1] = a, b
        return real_node(tape, tape.real[0])
    if op == NEG and tape.op[a] <= FLOAT:
        return negate(tape, a)
    if ADD <= op <= DIV:
        folded = _fold_literals(tape, op, a, b)
        if folded >= 0:
            return folded
    if op == ADD or op == MUL:
        return _commutative_node(tape, op, a, b)
    if op == POW or op == POWI:
        return _power(tape, a, b)
    return node(tape, op, a, b, c)


@kernel
def multiply(tape: Tape, a: int, b: int) -> int:
    """Return the node of ab, simplified."""
    if a == ZERO or b == ZERO:
        return ZERO
    if a == ONE or b == ONE:
        return b if a == ONE else a
    negative_a, negative_b = _is_negative(tape, a), _is_negative(tape, b)
    a, b = negate(tape, a) if negative_a else a, negate(tape, b) if negative_b else b
    if tape.op[b] <= FLOAT:
        a, b = b, a
    if tape.op[a] <= FLOAT and tape.op[b] == MUL:  # k (l x) = (k l) x
        factor = _fold_literals(tape, MUL, a, tape.a[b])
        if factor >= 0:
            a, b = factor, tape.b[b]
    product = _fold_literals(tape, MUL, a, b)
    if a == ONE or b == ONE:
        product = b if a == ONE else a
    elif product < 0:
        product = node(tape, SQUARE, a, ZERO, ZERO) if a == b else _commutative_node(tape, MUL, a, b)
    return negate(tape, product) if negative_a != negative_b else product


@kernel
def add(tape: Tape, a: int, b: int) -> int:
    """Return the node of a + b, simplified."""
    if a == ZERO or b == ZERO:
        return b if a == ZERO else a
    total = _fold_literals(tape, ADD, a, b)
    if total >= 0:
        return total
    negative_a, negative_b = _is_negative(tape, a), _is_negative(tape, b)
    a, b = negate(tape, a) if negative_a else a, negate(tape, b) if negative_b else b
    scaled_a, scaled_b = (
        tape.op[a] == MUL and tape.op[tape.a[a]] <= FLOAT,
        tape.op[b] == MUL and tape.op[tape.a[b]] <= FLOAT,
    )
    x = tape.b[a] if scaled_a else a
    if x == (tape.b[b] if scaled_b else b):  # k x ± l x = (k ± l) x
        op = ADD if negative_a == negative_b else SUB
        factor = _fold_literals(tape, op, tape.a[a] if scaled_a else ONE, tape.a[b] if scaled_b else ONE)
        if factor >= 0:
            return multiply(tape, negate(tape, factor) if negative_a else factor, x)
    if negative_a == negative_b:
        total = _commutative_node(tape, ADD, a, b)
        return negate(tape, total) if negative_a else total
    if negative_a:
        a, b = b, a
    b_minus_a = tape.buckets[find_bucket(tape, SUB, b, a, ZERO)]
    return negate(tape, b_minus_a) if b_minus_a else node(tape, SUB, a, b, ZERO)


@kernel
def _divide(tape: Tape, a: int, b: int) -> int:
    """Return the node of a/b, simplified. Division by a literal becomes a product with its reciprocal."""
    if a == ZERO or b == ONE:
        return a
    reciprocal = _fold_literals(tape, DIV, ONE, b)
    if reciprocal >= 0:
        return multiply(tape, reciprocal, a)
    negative_a, negative_b = _is_negative(tape, a), _is_negative(tape, b)
    quotient = node(tape, DIV, negate(tape, a) if negative_a else a, negate(tape, b) if negative_b else b, ZERO)
    return negate(tape, quotient) if negative_a != negative_b else quotient


@kernel
def _simplified_power(tape: Tape, a: int, p: int) -> int:
    return ONE if p == ZERO else a if p == ONE else _power(tape, a, p)


@kernel
def _contains(tape: Tape, op: int, whole: int, part: int) -> bool:
    """Say whether `whole` is the operation `op`, and has `part` as one of its two operands."""
    return tape.op[whole] == op and (tape.a[whole] == part or tape.b[whole] == part)


@kernel
def connect(tape: Tape, op: int, a: int, b: int) -> int:
    """Return the node of a AND b, or of a OR b, simplified. The comments show the laws for AND."""
    dual, neutral = (OR, ONE) if op == AND else (AND, ZERO)
    if a > b:
        a, b = b, a
    if a <= ONE:  # a is the literal false or true
        return b if a == neutral else a
    if a == b or _contains(tape, op, b, a):  # a ∧ (a ∧ c) = a ∧ c
        return b
    if _contains(tape, dual, b, a):  # a ∧ (a ∨ c) = a
        return a
    if tape.op[b] == NOT and tape.a[b] == a:  # a ∧ ¬a = false
        return ONE - neutral
    return node(tape, op, a, b, ZERO)


@kernel
def choose(tape: Tape, condition: int, a: int, b: int) -> int:
    """Return the node of where(condition, a, b), simplified."""
    if condition == ONE or a == b:
        return a
    return b if condition == ZERO else node(tape, WHERE, condition, a, b)


@kernel
def emit(tape: Tape, op: int, a: int, b: int, c: int) -> int:
    """Return the node of any operation, simplified."""
    if op == MUL or op == SQUARE:
        return multiply(tape, a, b if op == MUL else a)
    if op == ADD or op == SUB:
        return add(tape, a, b if op == ADD else negate(tape, b))
    if op == NEG:
        return negate(tape, a)
    if op == DIV:
        return _divide(tape, a, b)
    if op == POW or op == POWI:
        return _simplified_power(tape, a, b)
    if op == SCALED_POW and tape.op[a] <= FLOAT:  # a bᶜ, with a literal a
        return multiply(tape, a, _simplified_power(tape, b, c))
    if op == POW_LOG and c == ZERO:  # aᵇ log⁰ a = aᵇ
        return _simplified_power(tape, a, b)
    if op == POW_LOG and tape.op[a] <= FLOAT and real_value(tape, a) > 0.0:  # aᵇ logᶜ a, with no 0 log 0 to fear
        return multiply(tape, _simplified_power(tape, a, b), _simplified_power(tape, node(tape, LOG, a, ZERO, ZERO), c))
    if BESSEL_J <= op <= BESSEL_KVE and tape.op[a] == RATIONAL and tape.a[a] < 0:  # Z₋ₙ = ±Zₙ
        mirrored = node(tape, op, negate(tape, a), b, ZERO)
        return negate(tape, mirrored) if op <= BESSEL_Y and tape.a[a] & 1 else mirrored
    if op == WHERE:
        return choose(tape, a, b, c)
    if op == NOT and (a <= ONE or tape.op[a] == NOT):
        return ONE - a if a <= ONE else tape.a[a]
    if op == AND or op == OR:
        return connect(tape, op, a, b)
    return share(tape, op, a, b, c)


def write_operation(tape: Tape, op: int, operands: Sequence[int], *, simplify: bool) -> int:
    """Reserve room, and return the node that `emit` gives if `simplify` is set, or else the one that `share` gives."""
    tape.reserve(MOST_PER_EMIT)
    a, b, c = [*operands, ZERO, ZERO][:3]
    return emit(tape, op, a, b, c) if simplify else share(tape, op, a, b, c)
