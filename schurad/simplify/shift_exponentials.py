"""Shifting the exponents of a sum of exponentials that stands under a logarithm or divides.

With m = max uᵢ, neither of these can overflow, and the largest term cannot underflow:

    log Σ wᵢ exp(uᵢ) = m + log Σ wᵢ exp(uᵢ − m)              exp(u)/Σ wᵢ exp(uᵢ) = exp(u − m)/Σ wᵢ exp(uᵢ − m)

They hold for any m and for weights of any sign, so m is treated as a constant, and takes no derivative. A term without
an exponential has uᵢ = 0. One whose weight turns out to be 0 is left out of the maximum, or it could make all others
underflow.

The terms may be products, quotients and powers, and may hold sums of their own. So each node on the way from such a
logarithm or quotient down to the exponentials is scaled: it is written as weight × exp(exponent).
"""

from __future__ import annotations

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.emit import add, emit, multiply, negate, share
from schurad.tape.operations import (
    ADD,
    BY_NAME,
    DIV,
    EQUAL,
    EXP,
    FIXED_MAX,
    FLOAT,
    INPUT,
    LESS,
    LOG,
    LOG1P,
    MUL,
    NEG,
    POW,
    POWI,
    SQRT,
    SQUARE,
    SUB,
    UNARY,
    WHERE,
)
from schurad.tape.program import Copy, Program, copy_node
from schurad.tape.tape import (
    ONE,
    ROOM,
    VARIABLES,
    ZERO,
    Tape,
    is_positive_constant,
    lacks_room,
    operand,
    rational_node,
    real_node,
)

_MAX = BY_NAME["max"].code
# The exponents of a product add up, and say nothing of its weights. After very many factors, as in a recurrence, the
# weight could underflow although the value does not. Such a node is not scaled.
_MOST_FACTORS = 32
_ABSENT = -1e300  # the exponent of a term whose weight is 0
_NODES_PER_TERM = 24  # the most that one term of a sum appends
_VARIES, _HAS_SUM, _HAS_SEVERAL = 1, 2, 4  # the bits of a node's kind; the last is for a sum of several exponentials
_HAS_VARIABLE, _WEIGHT_HAS_VARIABLE = 8, 16  # further bits; _VARIES is set by parameters too
# A node's role. An inner sum is only the first part of a longer sum. One in brackets after it is scaled by itself, so
# that the terms are added in the user's order, and the ε in 1 − (1 − eᵘ) + ε is not lost.
_SCALED, _INNER_SUM = 1, 2


class _Scaling(State):
    """By node of the old tape. Nodes in the answers are on the new tape."""

    uses: Bytes
    kind: Bytes
    factors: Bytes  # the most exponentials that are multiplied in one of its terms; 0 if it cannot be scaled
    role: Bytes
    terms: Ints  # the number of its terms, once its inner sums are flattened
    image: Ints  # the rewritten node
    weight: Ints  # of a scaled node
    exponent: Ints  # of a scaled node; ZERO for any other
    items: Ints  # scratch space for the terms of one sum: 2 node, plus 1 if it is subtracted


def shift_exponentials(program: Program) -> Copy | None:
    """Return a copy of the program with its sums of exponentials shifted, or None if it has none that need it."""
    old, scaling = program.tape, _Scaling()
    ops = view(old.op)[: old.size]
    if not ((ops == EXP).any() and ((ops == LOG) | (ops == LOG1P) | (ops == DIV)).any()):
        return None
    scaling.uses = program.uses().data
    scaling.kind, scaling.factors, scaling.role = (zeros(old.size, "int8") for _ in range(3))
    scaling.terms = zeros(old.size)
    if not (most_terms := run(_find_scaled, old, scaling, work=old.size)):
        return None
    scaling.image, scaling.weight, scaling.exponent = (zeros(old.size) for _ in range(3))
    scaling.items, tape = zeros(most_terms), Tape(old.big)
    tape.write(_write_scaled, old, scaling, count=old.size, room=ROOM + _NODES_PER_TERM * most_terms)
    return Copy.without_unused(tape, program, view(scaling.image))


@kernel
def _is_shifted(old: Tape, exponent: int) -> bool:
    """Say whether an exponent has a maximum subtracted from it already, by the user or by an earlier pass."""
    op = old.op[exponent]
    subtracted = old.b[exponent] if op == SUB else old.a[exponent] if op == NEG else ZERO
    return old.op[subtracted] == _MAX or old.op[subtracted] == FIXED_MAX


@kernel
def _classify(old: Tape, scaling: _Scaling, v: int) -> None:
    """Fill in the `kind` and the `factors` of the operation v."""
    op, a, b, kind, factors = old.op[v], old.a[v], old.b[v], scaling.kind, scaling.factors
    count, inherited = 0, kind[a] | kind[b]
    if op == EXP and kind[a] & _VARIES and not _is_shifted(old, a):
        count, inherited = 1, 0
    elif op == ADD or op == SUB:
        count = max(factors[a], factors[b])
        inherited |= _HAS_SUM | (_HAS_SEVERAL if factors[a] and factors[b] else 0)
    elif op == MUL or op == DIV:
        count = factors[a] + factors[b]
    elif op == NEG or op == SQRT or op == POW or op == SQUARE or op == POWI:
        count = factors[a] * (2 if op == SQUARE else abs(old.a[b]) if op == POWI else 1)
        inherited = kind[a]
    factors[v] = count if count <= _MOST_FACTORS else 0
    kind[v] = (kind[a] | kind[b] | kind[old.c[v]]) & (_VARIES | _HAS_VARIABLE)
    if factors[v]:
        kind[v] |= inherited & (_HAS_SUM | _HAS_SEVERAL | _WEIGHT_HAS_VARIABLE)
    if kind[v] & _HAS_VARIABLE and (not factors[v] or kind[v] & _HAS_SUM or (op == POW and kind[b] & _HAS_VARIABLE)):
        kind[v] |= _WEIGHT_HAS_VARIABLE


@kernel
def _is_shifted_logarithm(old: Tape, scaling: _Scaling, v: int) -> bool:
    op, a = old.op[v], old.a[v]
    if op == LOG1P:  # under log1p(−eᵘ), nothing can be large
        return scaling.factors[a] > 0 and old.op[a] != NEG
    return op == LOG and scaling.kind[a] & _HAS_SUM != 0


@kernel
def _is_shifted_quotient(old: Tape, scaling: _Scaling, v: int) -> bool:
    return old.op[v] == DIV and scaling.factors[v] > 0 and scaling.kind[old.b[v]] & _HAS_SEVERAL != 0


@kernel
def _find_scaled(old: Tape, scaling: _Scaling) -> int:
    """Fill in the role of each node. Return the most terms of a scaled sum, which is 0 if there is none."""
    role, most_terms = scaling.role, 0
    for v in range(old.size):
        if old.op[v] >= UNARY:
            _classify(old, scaling, v)
        elif old.op[v] == INPUT:
            scaling.kind[v] = _VARIES | (_HAS_VARIABLE | _WEIGHT_HAS_VARIABLE if old.a[v] == VARIABLES else 0)
    for v in range(old.size - 1, -1, -1):
        op, a = old.op[v], old.a[v]
        if not scaling.uses[v]:
            continue
        if _is_shifted_logarithm(old, scaling, v):
            role[a] = _SCALED
        if not role[v] and _is_shifted_quotient(old, scaling, v):
            role[v] = _SCALED
        if role[v] and op != EXP:
            for k in range(1 if op == POW else 2):
                u = operand(old, v, k)
                if scaling.factors[u]:
                    are_sums = (op == ADD or op == SUB) and (old.op[u] == ADD or old.op[u] == SUB)
                    role[u] = _INNER_SUM if are_sums and k == 0 and scaling.uses[u] == 1 else _SCALED
    for v in range(old.size):
        if role[v]:
            scaling.terms[v] = 1
            if old.op[v] == ADD or old.op[v] == SUB:
                scaling.terms[v] = 0
                for u in (old.a[v], old.b[v]):
                    scaling.terms[v] += scaling.terms[u] if role[u] == _INNER_SUM else 1
            most_terms = max(most_terms, scaling.terms[v])
    return most_terms


@kernel
def _weight(scaling: _Scaling, v: int) -> int:
    return scaling.weight[v] if scaling.role[v] else scaling.image[v]


@kernel
def _unscaled(tape: Tape, weight: int, exponent: int, shift: int) -> int:
    """Write weight × exp(exponent − shift)."""
    difference = add(tape, exponent, negate(tape, shift))
    return weight if difference == ZERO else multiply(tape, weight, share(tape, EXP, difference, ZERO, ZERO))


@kernel
def _term_exponent(tape: Tape, scaling: _Scaling, v: int) -> int:
    """Return the exponent with which a term enters the maximum. A positive constant k counts as exp(log k)."""
    term, weight = scaling.image[v], scaling.weight[v]
    if term != ONE and is_positive_constant(tape, term):
        return share(tape, LOG, term, ZERO, ZERO)
    if not scaling.role[v] or tape.op[weight] <= FLOAT or is_positive_constant(tape, weight):
        return scaling.exponent[v]
    is_absent = share(tape, EQUAL, weight, ZERO, ZERO)
    return add(tape, scaling.exponent[v], share(tape, WHERE, is_absent, real_node(tape, _ABSENT), ZERO))


@kernel
def _scale_sum(tape: Tape, old: Tape, scaling: _Scaling, v: int) -> None:
    """Write the sum v, whose exponent is the largest of its terms'."""
    items, count, at = scaling.items, 1, 0
    items[0] = 2 * v
    while at < count:
        u, sign = items[at] >> 1, items[at] & 1
        if u == v or scaling.role[u] == _INNER_SUM:
            items[at], items[count] = 2 * old.a[u] + sign, 2 * old.b[u] + (sign ^ int(old.op[u] == SUB))
            count += 1
        else:
            at += 1
    shift, total = _term_exponent(tape, scaling, items[0] >> 1), ZERO
    for k in range(count - 1, 0, -1):  # the items are the first term, and then the others from last to first
        shift = share(tape, FIXED_MAX, shift, _term_exponent(tape, scaling, items[k] >> 1), ZERO)
    for k in range(count, 0, -1):
        u, is_subtracted = items[k % count] >> 1, items[k % count] & 1
        weight = ONE if is_positive_constant(tape, scaling.image[u]) else _weight(scaling, u)
        # A weight that has a derivative needs the true exponential beside it, even where it is 0.
        exponent = scaling.exponent[u] if scaling.kind[u] & _WEIGHT_HAS_VARIABLE else _term_exponent(tape, scaling, u)
        term = _unscaled(tape, weight, exponent, shift)
        total = add(tape, total, negate(tape, term) if is_subtracted else term)
    scaling.weight[v], scaling.exponent[v] = total, shift


@kernel
def _scale(tape: Tape, old: Tape, scaling: _Scaling, v: int) -> None:
    """Write the weight and the exponent of v."""
    op, a, b, weight, exponent = old.op[v], old.a[v], old.b[v], scaling.weight, scaling.exponent
    if op == EXP:
        weight[v], exponent[v] = ONE, scaling.image[a]
    elif op == ADD or op == SUB:
        _scale_sum(tape, old, scaling, v)
    elif op == MUL or op == DIV:
        weight[v] = emit(tape, op, _weight(scaling, a), _weight(scaling, b), ZERO)
        exponent[v] = emit(tape, ADD if op == MUL else SUB, exponent[a], exponent[b], ZERO)
    elif op == NEG:
        weight[v], exponent[v] = negate(tape, weight[a]), exponent[a]
    else:  # (w eᵘ)ᵖ = wᵖ eᵖᵘ
        p = scaling.image[b] if op == POW or op == POWI else rational_node(tape, 4 if op == SQUARE else 1, 2)
        weight[v] = ONE if weight[a] == ONE else share(tape, POW, weight[a], p, ZERO)
        exponent[v] = multiply(tape, p, exponent[a])


@kernel
def _rewritten(tape: Tape, old: Tape, scaling: _Scaling, v: int) -> int:
    """Write the old node v onto the new tape, and return its new node."""
    op, a = old.op[v], old.a[v]
    if _is_shifted_logarithm(old, scaling, v):
        weight, exponent = scaling.weight[a], scaling.exponent[a]
        if op == LOG:
            return add(tape, exponent, share(tape, LOG, weight, ZERO, ZERO))
        # For log1p, the shifted form serves only from 1 on, since it loses the digits of a small value.
        value, shift = _unscaled(tape, weight, exponent, ZERO), share(tape, FIXED_MAX, exponent, ZERO, ZERO)
        total = add(tape, _unscaled(tape, ONE, ZERO, shift), _unscaled(tape, weight, exponent, shift))
        large, small = add(tape, shift, share(tape, LOG, total, ZERO, ZERO)), share(tape, LOG1P, value, ZERO, ZERO)
        return share(tape, WHERE, share(tape, LESS, ONE, value, ZERO), large, small)
    if _is_shifted_quotient(old, scaling, v):
        return _unscaled(tape, scaling.weight[v], scaling.exponent[v], ZERO)
    return copy_node(old, v, scaling.image, tape)


@kernel
def _write_scaled(tape: Tape, old: Tape, scaling: _Scaling, start: int, stop: int) -> int:
    """Write the old nodes from `start` to `stop`. This is a kernel for `Tape.write`."""
    for v in range(start, stop):
        if scaling.uses[v]:
            if lacks_room(tape, ROOM + (_NODES_PER_TERM * scaling.terms[v] if scaling.role[v] == _SCALED else 0)):
                return v
            if scaling.role[v] == _SCALED:
                _scale(tape, old, scaling, v)
            scaling.image[v] = _rewritten(tape, old, scaling, v)
    return stop
