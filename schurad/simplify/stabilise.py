"""Rewriting a function before it is differentiated, where its parts overflow or are singular but the whole is not.

For example, log(1 + eᵘ) overflows at u = 800 although it is about 800, and the chain rule gives 0 × ∞ for (√u)² at
u = 0. These rewrites avoid that, where σ is the sigmoid 1/(1 + e⁻ᵘ):

    roots         (a √u)(b √u) = ab u, and likewise for even powers, and for hypot and abs in place of √
    even          cos |u| = cos u, and likewise for cosh, sech and hypot
    quotients     k/(1 + eᵘ) = k σ(−u)              k eᵘ/(1 + eᵘ) = k σ(u)
                  k/tan u = k cos u/sin u           k/cosh u = k sech u
    angles        atan(u/w) has the derivatives of atan2(u, w)
    logarithms    log eᵘ = u                        log(eᵘ + eʷ) = logaddexp(u, w)
                  log σ(u) = −logaddexp(0, −u)      log erfc u = log_erfc u            log Γ(u) = lgamma u
                  log(pq) = log p + log q, if p is an exponential, a sum of two, a sigmoid or an erfc
    within a log  1 − σ(u) = σ(−u)                  1 ± erf u = erfc(∓u)

Each holds wherever the function is defined, and is also recognised when it has constant factors.

One pass copies the tape `old` to `tape`. For each node it notes a few facts that the node's users need in order to
recognise these patterns, such as "this is a multiple of a square root".
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Bytes, Ints, Reals, State, kernel, view, zeros
from schurad.tape.emit import add, emit, multiply, negate, share
from schurad.tape.operations import (
    ADD,
    BY_NAME,
    DIV,
    EXP,
    FIXED_MAX,
    FLOAT,
    INPUT,
    LOG,
    LOG1P,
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
from schurad.tape.program import Copy, Program, copy_node
from schurad.tape.tape import (
    ONE,
    ROOM,
    VARIABLES,
    ZERO,
    Tape,
    is_positive_constant,
    lacks_room,
    rational_node,
    real_node,
    real_value,
)

_ABS = BY_NAME["abs"].code
_HYPOT = BY_NAME["hypot"].code
_LOGADDEXP = BY_NAME["logaddexp"].code
_SIGMOID = BY_NAME["sigmoid"].code
_ERF = BY_NAME["erf"].code
_ERFC = BY_NAME["erfc"].code
_LOG_ERFC = BY_NAME["log_erfc"].code
_GAMMA = BY_NAME["gamma"].code
_LGAMMA = BY_NAME["lgamma"].code
_SIN, _COS, _TAN, _COSH, _SECH = (BY_NAME[name].code for name in ("sin", "cos", "tan", "cosh", "sech"))
_ATAN, _ATAN_RATIO = BY_NAME["atan"].code, BY_NAME["atan_ratio"].code


class _NodeFacts(State):
    """What is known about each node of the old tape. Nodes in the answers are on the new tape, and ZERO means none."""

    may_widen: int  # whether a rewrite may give a value where the function had none
    nodes: Ints  # a list of the old nodes that the outputs need
    image: Ints  # the rewritten node
    varies: Bytes  # whether it depends on the variables
    compared: Bytes  # whether a comparison depends on it, so that it must stay NaN where it was

    # The node equals cofactor × root.
    root: Ints  # a square root, hypot or abs
    cofactor: Ints

    # The node's logarithm equals logarithm + log(unlogged).
    is_logged: Bytes  # whether the function takes the logarithm of the node, or of a product or quotient with it
    logarithm: Ints  # a safe form of the logarithm of the factors that are known to be positive
    unlogged: Ints  # the product of the other factors. Each may be negative, so they cannot be taken apart

    # The node equals offset + slope × base.
    base: Ints  # an erf, erfc or sigmoid
    offset: Reals
    slope: Reals


def stabilise(program: Program, keep_domain: bool = False) -> Copy | None:
    """Return a copy of the program with the rewrites applied, or None if it has no operation that they concern.

    With `keep_domain`, roots and log Γ stay as they are. So (√u)² is still NaN for u < 0.
    """
    uses, original = program.uses(), program.tape
    present = np.bincount(view(original.op)[: original.size][uses > 0], minlength=TERNARY)
    if not present[[SQRT, _ABS, _HYPOT, EXP, _SIGMOID, _ERF, _ERFC, _GAMMA, POW, _ATAN, _TAN, _COSH]].any():
        return None
    facts, tape = _NodeFacts(), Tape(original.big)
    facts.may_widen, facts.compared = not keep_domain, program.compared().data
    facts.nodes = np.flatnonzero(uses).astype(np.int32).data
    facts.image, facts.root, facts.cofactor, facts.base = (zeros(original.size) for _ in range(4))
    facts.logarithm, facts.unlogged = zeros(original.size), zeros(original.size)
    facts.offset, facts.slope = zeros(original.size, "float64"), zeros(original.size, "float64")
    facts.is_logged, facts.varies = zeros(original.size, "int8"), zeros(original.size, "int8")
    tape.write(_rewrite, original, facts, count=len(view(facts.nodes)))
    return Copy.without_unused(tape, program, view(facts.image))


@kernel
def _unary(tape: Tape, op: int, a: int) -> int:
    return share(tape, op, a, ZERO, ZERO)


@kernel
def _is_minus_one(tape: Tape, v: int) -> bool:
    return tape.op[v] <= FLOAT and real_value(tape, v) == -1.0


@kernel
def _square_of_root(tape: Tape, root: int) -> int:
    """Write the square of √u, |u| or hypot(u, w), which is u, u² or u² + w²."""
    if tape.op[root] == SQRT:
        return tape.a[root]
    square = _unary(tape, SQUARE, tape.a[root])
    return square if tape.op[root] == _ABS else share(tape, ADD, square, _unary(tape, SQUARE, tape.b[root]), ZERO)


@kernel
def _log_of_exponential(tape: Tape, v: int) -> int:
    """Write log v, if v is a positive constant k or has the form eᵘ, k eᵘ, eᵘ/k or k/eᵘ. Otherwise return -1."""
    op, a, b = tape.op[v], tape.a[v], tape.b[v]
    if op == EXP:
        return a
    if op == MUL or op == DIV:
        if tape.op[a] == EXP and is_positive_constant(tape, b):
            return share(tape, ADD if op == MUL else SUB, tape.a[a], _unary(tape, LOG, b), ZERO)
        if tape.op[b] == EXP and is_positive_constant(tape, a):
            return add(
                tape, ZERO if a == ONE else _unary(tape, LOG, a), tape.a[b] if op == MUL else negate(tape, tape.a[b])
            )
    return ZERO if v == ONE else _unary(tape, LOG, v) if is_positive_constant(tape, v) else -1


@kernel
def _logistic_constant(tape: Tape, v: int) -> int:
    """Return k if v is k + eᵘ for a positive constant k, where eᵘ may have a constant factor. Otherwise return ZERO."""
    if tape.op[v] != ADD:
        return ZERO
    k, power = (tape.a[v], tape.b[v]) if is_positive_constant(tape, tape.a[v]) else (tape.b[v], tape.a[v])
    is_exponential = not is_positive_constant(tape, power) and _log_of_exponential(tape, power) >= 0
    return k if is_exponential and is_positive_constant(tape, k) else ZERO


@kernel
def _has_better_reciprocal(tape: Tape, v: int) -> bool:
    return tape.op[v] == _TAN or tape.op[v] == _COSH or _logistic_constant(tape, v) != ZERO


@kernel
def _quotient(tape: Tape, a: int, b: int) -> int:
    """Write a/b, without dividing by b if that is a tangent, a hyperbolic cosine or of the form k + eᵘ."""
    if tape.op[b] == _TAN:
        return multiply(tape, a, share(tape, DIV, _unary(tape, _COS, tape.a[b]), _unary(tape, _SIN, tape.a[b]), ZERO))
    if tape.op[b] == _COSH:
        return multiply(tape, a, _unary(tape, _SECH, tape.a[b]))
    k = _logistic_constant(tape, b)
    if not k:
        return share(tape, DIV, a, b, ZERO)
    power = tape.b[b] if k == tape.a[b] else tape.a[b]
    u = add(tape, _log_of_exponential(tape, power), negate(tape, _log_of_exponential(tape, k)))  # b = k (1 + eᵘ)
    if a == power or (tape.op[a] == MUL and (tape.a[a] == power or tape.b[a] == power)):
        other_factor = ONE if a == power else tape.b[a] if tape.a[a] == power else tape.a[a]
        return multiply(tape, other_factor, _unary(tape, _SIGMOID, u))  # c k eᵘ/b = c σ(u)
    return multiply(tape, emit(tape, DIV, a, k, ZERO), _unary(tape, _SIGMOID, negate(tape, u)))  # a/b = (a/k) σ(−u)


@kernel
def _note_root(tape: Tape, old: Tape, facts: _NodeFacts, v: int) -> None:
    """Note whether v is a multiple of a square root, hypot or abs."""
    op, new, a, b = old.op[v], facts.image[v], old.a[v], old.b[v]
    if facts.may_widen and (tape.op[new] == SQRT or tape.op[new] == _ABS or tape.op[new] == _HYPOT):
        facts.root[v], facts.cofactor[v] = new, ONE
    elif op == MUL and facts.root[a] != facts.root[b]:
        a, b = (a, b) if facts.root[a] > facts.root[b] else (b, a)  # of two different roots, keep the later one
        facts.root[v], facts.cofactor[v] = facts.root[a], multiply(tape, facts.cofactor[a], facts.image[b])
    elif (op == DIV or op == NEG) and facts.root[a]:
        facts.root[v], facts.cofactor[v] = facts.root[a], share(tape, op, facts.cofactor[a], facts.image[b], ZERO)


@kernel
def _note_affine(tape: Tape, old: Tape, facts: _NodeFacts, v: int) -> None:
    """Note whether v is offset + slope × (an erf, erfc or sigmoid), where the offset and slope are literals."""
    op, new, a, b = old.op[v], facts.image[v], old.a[v], old.b[v]
    if tape.op[new] == _ERF or tape.op[new] == _ERFC or tape.op[new] == _SIGMOID:
        facts.base[v], facts.offset[v], facts.slope[v] = new, 0.0, 1.0
    elif op == NEG and facts.base[a]:
        facts.base[v], facts.offset[v], facts.slope[v] = facts.base[a], -facts.offset[a], -facts.slope[a]
    elif ADD <= op <= DIV and (facts.base[a] or (facts.base[b] and op != DIV)):
        u, literal = (a, facts.image[b]) if facts.base[a] else (b, facts.image[a])
        if tape.op[literal] > FLOAT:
            return
        k, offset, slope = real_value(tape, literal), facts.offset[u], facts.slope[u]
        if op == MUL or op == DIV:
            if op == DIV:
                k = 1.0 / k if k else 0.0
            offset, slope = k * offset, k * slope
        else:
            if op == SUB:
                k, offset, slope = (-k, offset, slope) if u == a else (k, -offset, -slope)
            # If the sum is rounded, give up: a tiny number that the user adds to avoid log 0 must not be lost.
            if (offset + k) - offset != k or (offset + k) - k != offset:
                return
            offset += k
        facts.base[v], facts.offset[v], facts.slope[v] = facts.base[u], offset, slope


@kernel
def _affine_logarithm(tape: Tape, base: int, offset: float, slope: float) -> int:
    """Write log(offset + slope × base) in a safe form. Return ZERO if there is none."""
    u, ratio = tape.a[base], -offset / slope if slope else 0.0
    if offset > 0.0 and tape.op[base] == _SIGMOID and ratio == 1.0:  # 1 − σ(u) = σ(−u)
        logarithm = negate(tape, share(tape, _LOGADDEXP, ZERO, u, ZERO))
    elif offset > 0.0 and tape.op[base] == _ERF and abs(ratio) == 1.0:  # 1 ± erf u = erfc(∓u)
        logarithm = _unary(tape, _LOG_ERFC, u if slope < 0.0 else negate(tape, u))
    elif offset > 0.0 and tape.op[base] == _ERFC and ratio == 2.0:  # 2 − erfc u = erfc(−u)
        logarithm = _unary(tape, _LOG_ERFC, negate(tape, u))
    else:
        return ZERO
    return add(tape, _log_of_exponential(tape, real_node(tape, abs(slope))), logarithm)


@kernel
def _sum_logarithm(tape: Tape, a: int, b: int) -> int:
    """Write log(a + b) as logaddexp, if both are exponentials or one is a positive constant. Otherwise return ZERO."""
    are_constants = max(tape.op[a], tape.op[b]) < UNARY
    if not are_constants and min(_log_of_exponential(tape, a), _log_of_exponential(tape, b)) >= 0:
        return share(tape, _LOGADDEXP, _log_of_exponential(tape, a), _log_of_exponential(tape, b), ZERO)
    return ZERO


@kernel
def _logarithm(tape: Tape, old: Tape, facts: _NodeFacts, v: int) -> int:
    """Write the logarithm of those factors of v that are known to be positive, and note the others in `unlogged`.

    Return ZERO if there are no such factors.
    """
    new, op = facts.image[v], old.op[v]
    facts.unlogged[v] = ONE
    if tape.op[new] == EXP:
        return tape.a[new]
    if tape.op[new] == _SIGMOID:
        return negate(tape, share(tape, _LOGADDEXP, ZERO, negate(tape, tape.a[new]), ZERO))
    if tape.op[new] == _ERFC:
        return _unary(tape, _LOG_ERFC, tape.a[new])
    if facts.base[v] and facts.offset[v]:
        return _affine_logarithm(tape, facts.base[v], facts.offset[v], facts.slope[v])
    if op == ADD:
        return _sum_logarithm(tape, facts.image[old.a[v]], facts.image[old.b[v]])
    if (op == MUL or op == DIV) and (facts.logarithm[old.a[v]] or facts.logarithm[old.b[v]]):
        a, b = facts.logarithm[old.a[v]], facts.logarithm[old.b[v]]
        left = facts.unlogged[old.a[v]] if a else facts.image[old.a[v]]
        right = facts.unlogged[old.b[v]] if b else facts.image[old.b[v]]
        facts.unlogged[v] = emit(tape, op, left, right, ZERO)
        return emit(tape, ADD if op == MUL else SUB, a, b, ZERO)
    return ZERO


@kernel
def _with_domain_of(tape: Tape, facts: _NodeFacts, v: int, value: int, root: int) -> int:
    """Return the new `value` of v, from which `root` has gone. For a comparison, it is still NaN where the root is."""
    if not facts.compared[v] or tape.op[root] != SQRT:
        return value
    return share(tape, ADD, value, share(tape, MUL, ZERO, share(tape, FIXED_MAX, root, root, ZERO), ZERO), ZERO)


@kernel
def _rewritten(tape: Tape, old: Tape, facts: _NodeFacts, v: int) -> int:
    """Write the old node v onto the new tape, rewritten if it matches a pattern, and return its new node."""
    op, left, right = old.op[v], old.a[v], old.b[v]
    if op < UNARY:
        return share(tape, op, left, right, ZERO)
    a, b, root = facts.image[left], facts.image[right], facts.root[left]
    if op == MUL and root and root == facts.root[right]:  # (a √u)(b √u) = ab u
        cofactor = multiply(tape, facts.cofactor[left], facts.cofactor[right])
        return _with_domain_of(tape, facts, v, multiply(tape, cofactor, _square_of_root(tape, root)), root)
    if root and (op == SQUARE or ((op == POWI or op == POW) and tape.op[b] == RATIONAL and tape.b[b] == 1)):
        power = 2 if op == SQUARE else tape.a[b]
        if power > 0 and power % 2 == 0:  # (a √u)²ᵏ = (a² u)ᵏ
            cofactor = multiply(tape, facts.cofactor[left], facts.cofactor[left])
            square = _with_domain_of(tape, facts, v, multiply(tape, cofactor, _square_of_root(tape, root)), root)
            return square if power == 2 else share(tape, POW, square, rational_node(tape, power // 2, 1), ZERO)
    if op == LOG and facts.logarithm[left]:
        unlogged = facts.unlogged[left]
        return add(tape, facts.logarithm[left], ZERO if unlogged == ONE else _unary(tape, LOG, unlogged))
    if op == LOG and tape.op[a] == _GAMMA and facts.may_widen and not facts.compared[v]:
        return _unary(tape, _LGAMMA, tape.a[a])
    if op == LOG1P:  # the same as log(1 + a)
        logarithm = _sum_logarithm(tape, ONE, a)
        if facts.base[left] and (1.0 + facts.offset[left]) - 1.0 == facts.offset[left]:
            logarithm = _affine_logarithm(tape, facts.base[left], 1.0 + facts.offset[left], facts.slope[left])
        if logarithm:
            return logarithm
    if op == DIV and tape.op[b] == SQUARE and _has_better_reciprocal(tape, tape.a[b]):  # two divisions
        return _quotient(tape, _quotient(tape, a, tape.a[b]), tape.a[b])
    if op == DIV:
        return _quotient(tape, a, b)
    if (op == POWI or op == POW) and _is_minus_one(tape, b) and _has_better_reciprocal(tape, a):
        return _quotient(tape, ONE, a)
    if (op == _COS or op == _COSH or op == _SECH or op == _HYPOT) and (tape.op[a] == _ABS or tape.op[b] == _ABS):
        return share(tape, op, tape.a[a] if tape.op[a] == _ABS else a, tape.a[b] if tape.op[b] == _ABS else b, ZERO)
    if op == _ATAN and old.op[left] == DIV and facts.varies[old.b[left]]:
        return share(tape, _ATAN_RATIO, facts.image[old.a[left]], facts.image[old.b[left]], ZERO)
    if op == _ATAN and tape.op[a] == POWI and _is_minus_one(tape, tape.b[a]):
        return share(tape, _ATAN_RATIO, ONE, tape.a[a], ZERO)
    return copy_node(old, v, facts.image, tape)


@kernel
def _mark_logged(old: Tape, facts: _NodeFacts) -> None:
    """Fill in `is_logged`, from each logarithm down through products and quotients."""
    for v in range(old.size - 1, -1, -1):
        if old.op[v] == LOG:
            facts.is_logged[old.a[v]] = 1
        elif facts.is_logged[v] and (old.op[v] == MUL or old.op[v] == DIV):
            facts.is_logged[old.a[v]] = facts.is_logged[old.b[v]] = 1


@kernel
def _rewrite(tape: Tape, old: Tape, facts: _NodeFacts, start: int, stop: int) -> int:
    """Rewrite the items of `facts.nodes` from `start` to `stop`. This is a kernel for `Tape.write`."""
    if start == 0:
        _mark_logged(old, facts)
    for k in range(start, stop):
        if lacks_room(tape, ROOM):
            return k
        v = facts.nodes[k]
        if old.op[v] >= UNARY:
            facts.varies[v] = facts.varies[old.a[v]] | facts.varies[old.b[v]] | facts.varies[old.c[v]]
        else:
            facts.varies[v] = old.op[v] == INPUT and old.a[v] == VARIABLES
        facts.image[v] = _rewritten(tape, old, facts, v)
        _note_root(tape, old, facts, v)
        _note_affine(tape, old, facts, v)
        if facts.is_logged[v]:
            facts.logarithm[v] = _logarithm(tape, old, facts, v)
    return stop
