"""Rewriting a function before it is differentiated, where its parts overflow or are singular and the whole is not.

    (a √u)(b √u) = ab u, and alike for hypot and abs      k/(1 + eᵘ) = k σ(−u)      k eᵘ/(1 + eᵘ) = k σ(u)
    log eᵘ = u      log(eᵘ + eʷ) = logaddexp(u, w)        log σ(u) = −logaddexp(0, −u)      log erfc u = log_erfc u
    log(pq) = log p + log q, if p is one of those         1 − σ(u) = σ(−u)      1 ± erf u = erfc(∓u), within a log

Each holds wherever the function is defined, and is recognised with literal factors too.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Bytes, Ints, Reals, State, kernel, view, zeros
from schurad.tape.emit import add, emit, multiply, negate, share
from schurad.tape.operations import (
    ADD,
    BY_NAME,
    DIV,
    FLOAT,
    LOG,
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
from schurad.tape.tape import ONE, ROOM, ZERO, Tape, lacks_room, rational_node, real_node, real_value

_NAMES = "abs hypot exp log1p logaddexp sigmoid erf erfc log_erfc"
_ABS, _HYPOT, _EXP, _LOG1P, _LOGADDEXP, _SIGMOID, _ERF, _ERFC, _LOG_ERFC = (BY_NAME[n].code for n in _NAMES.split())
_GAMMA, _LGAMMA = BY_NAME["gamma"].code, BY_NAME["lgamma"].code


class _Facts(State):
    """What is known of each node of the original, in nodes of the copy. ZERO stands for nothing."""

    may_widen: int  # whether the domain may grow
    nodes: Ints
    image: Ints
    root: Ints  # a factor that is a square root, hypot or abs
    cofactor: Ints  # what that is multiplied by
    logged: Bytes  # whether a logarithm is taken of the node, or of a product of it
    logarithm: Ints
    residue: Ints  # the product of the factors that `logarithm` leaves out, each of which may be negative
    base: Ints  # the node is offset + slope × base
    offset: Reals
    slope: Reals


def stabilise(program: Program, keep_domain: bool = False) -> Copy:
    """With `keep_domain`, (√u)² stays, so that the value is still NaN for u < 0."""
    uses, original = program.uses(), program.tape
    present = np.bincount(view(original.op)[: original.size][uses > 0], minlength=TERNARY)
    if not present[[SQRT, _ABS, _HYPOT, _EXP, _SIGMOID, _ERF, _ERFC, _GAMMA, POW]].any():
        return program.copy()
    facts, tape = _Facts(), Tape(original.big)
    facts.may_widen = not keep_domain
    facts.nodes = np.flatnonzero(uses).astype(np.int32).data
    facts.image, facts.root, facts.cofactor, facts.logarithm, facts.residue = (zeros(original.size) for _ in range(5))
    facts.base, facts.offset, facts.slope = (zeros(original.size, kind) for kind in ("int32", "float64", "float64"))
    facts.logged = zeros(original.size, "int8")
    tape.write(_rewrite, original, facts, count=len(view(facts.nodes)))
    live = Program(tape, view(facts.image)[program.outputs]).copy()  # without the nodes that were rewritten away
    return Copy(live.tape, live.outputs, live.image[view(facts.image)])


@kernel
def _unary(t: Tape, op: int, a: int) -> int:
    return share(t, op, a, ZERO, ZERO)


@kernel
def _is_positive(t: Tape, v: int) -> bool:
    return t.op[v] <= FLOAT and real_value(t, v) > 0.0


@kernel
def _square_of_root(t: Tape, root: int) -> int:
    if t.op[root] == SQRT:
        return t.a[root]
    square = _unary(t, SQUARE, t.a[root])
    return square if t.op[root] == _ABS else share(t, ADD, square, _unary(t, SQUARE, t.b[root]), ZERO)


@kernel
def _exponent(t: Tape, v: int) -> int:
    """log v, if v is a positive literal k, or is eᵘ, k eᵘ, eᵘ/k or k/eᵘ; else -1."""
    op, a, b = t.op[v], t.a[v], t.b[v]
    if op == _EXP:
        return a
    if op == MUL or op == DIV:
        if t.op[a] == _EXP and _is_positive(t, b):
            return share(t, ADD if op == MUL else SUB, t.a[a], _unary(t, LOG, b), ZERO)
        if t.op[b] == _EXP and _is_positive(t, a):
            return add(t, ZERO if a == ONE else _unary(t, LOG, a), t.a[b] if op == MUL else negate(t, t.a[b]))
    return ZERO if v == ONE else _unary(t, LOG, v) if _is_positive(t, v) else -1


@kernel
def _is_logistic(t: Tape, v: int) -> bool:
    """Whether v is k + eᵘ, with constant factors."""
    return t.op[v] == ADD and _is_positive(t, t.a[v]) and t.op[t.b[v]] > FLOAT and _exponent(t, t.b[v]) >= 0


@kernel
def _quotient(t: Tape, a: int, b: int) -> int:
    if not _is_logistic(t, b):
        return share(t, DIV, a, b, ZERO)
    k, power = t.a[b], t.b[b]
    u = add(t, _exponent(t, power), negate(t, _exponent(t, k)))
    if a == power or (t.op[a] == MUL and (t.a[a] == power or t.b[a] == power)):
        return multiply(t, ONE if a == power else t.a[a] + t.b[a] - power, _unary(t, _SIGMOID, u))
    return multiply(t, emit(t, DIV, a, k, ZERO), _unary(t, _SIGMOID, negate(t, u)))


@kernel
def _follow_affine(t: Tape, old: Tape, f: _Facts, v: int) -> None:
    """Note whether v is offset + slope × (an erf, erfc or sigmoid), for literal numbers."""
    op, new, a, b = old.op[v], f.image[v], old.a[v], old.b[v]
    if t.op[new] == _ERF or t.op[new] == _ERFC or t.op[new] == _SIGMOID:
        f.base[v], f.offset[v], f.slope[v] = new, 0.0, 1.0
    elif op == NEG and f.base[a]:
        f.base[v], f.offset[v], f.slope[v] = f.base[a], -f.offset[a], -f.slope[a]
    elif ADD <= op <= DIV and (f.base[a] or (f.base[b] and op != DIV)):
        u, literal = (a, f.image[b]) if f.base[a] else (b, f.image[a])
        if t.op[literal] > FLOAT:
            return
        k, offset, slope = real_value(t, literal), f.offset[u], f.slope[u]
        if op == MUL or op == DIV:
            k = k if op == MUL else 1.0 / k if k else 0.0
            offset, slope = k * offset, k * slope
        else:
            if op == SUB:
                k, offset, slope = (-k, offset, slope) if u == a else (k, -offset, -slope)
            if (offset + k) - offset != k or (offset + k) - k != offset:  # a tiny guard against log 0 must stay
                return
            offset += k
        f.base[v], f.offset[v], f.slope[v] = f.base[u], offset, slope


@kernel
def _affine_logarithm(t: Tape, base: int, offset: float, slope: float) -> int:
    """log(offset + slope × base) in a safe form, or ZERO."""
    u, ratio = t.a[base], -offset / slope if slope else 0.0
    if offset > 0.0 and t.op[base] == _SIGMOID and ratio == 1.0:
        logarithm = negate(t, share(t, _LOGADDEXP, ZERO, u, ZERO))
    elif offset > 0.0 and t.op[base] == _ERF and abs(ratio) == 1.0:
        logarithm = _unary(t, _LOG_ERFC, u if slope < 0.0 else negate(t, u))
    elif offset > 0.0 and t.op[base] == _ERFC and ratio == 2.0:
        logarithm = _unary(t, _LOG_ERFC, negate(t, u))
    else:
        return ZERO
    return add(t, _exponent(t, real_node(t, abs(slope))), logarithm)


@kernel
def _sum_logarithm(t: Tape, a: int, b: int) -> int:
    """log(a + b) in a safe form, or ZERO."""
    if max(t.op[a], t.op[b]) > FLOAT and min(_exponent(t, a), _exponent(t, b)) >= 0:
        return share(t, _LOGADDEXP, _exponent(t, a), _exponent(t, b), ZERO)
    return ZERO


@kernel
def _logarithm(t: Tape, old: Tape, f: _Facts, v: int) -> int:
    """The logarithm of v's factors that are known to be positive, in a safe form, or ZERO."""
    new, op = f.image[v], old.op[v]
    f.residue[v] = ONE
    if t.op[new] == _EXP:
        return t.a[new]
    if t.op[new] == _SIGMOID:
        return negate(t, share(t, _LOGADDEXP, ZERO, negate(t, t.a[new]), ZERO))
    if t.op[new] == _ERFC:
        return _unary(t, _LOG_ERFC, t.a[new])
    if f.base[v] and f.offset[v]:
        return _affine_logarithm(t, f.base[v], f.offset[v], f.slope[v])
    if op == ADD:
        return _sum_logarithm(t, f.image[old.a[v]], f.image[old.b[v]])
    if (op == MUL or op == DIV) and (f.logarithm[old.a[v]] or f.logarithm[old.b[v]]):
        a, b = f.logarithm[old.a[v]], f.logarithm[old.b[v]]
        left = f.residue[old.a[v]] if a else f.image[old.a[v]]
        right = f.residue[old.b[v]] if b else f.image[old.b[v]]
        f.residue[v] = emit(t, op, left, right, ZERO)
        return emit(t, ADD if op == MUL else SUB, a, b, ZERO)
    return ZERO


@kernel
def _image(t: Tape, old: Tape, f: _Facts, v: int) -> int:
    op, left, right = old.op[v], old.a[v], old.b[v]
    if op < UNARY:
        return share(t, op, left, right, ZERO)
    a, b, root = f.image[left], f.image[right], f.root[left]
    if op == MUL and root and root == f.root[right]:
        return multiply(t, multiply(t, f.cofactor[left], f.cofactor[right]), _square_of_root(t, root))
    if root and (op == SQUARE or ((op == POWI or op == POW) and t.op[b] == RATIONAL and t.b[b] == 1)):
        power = 2 if op == SQUARE else t.a[b]
        if power > 0 and power % 2 == 0:
            square = multiply(t, multiply(t, f.cofactor[left], f.cofactor[left]), _square_of_root(t, root))
            return square if power == 2 else share(t, POW, square, rational_node(t, power // 2, 1), ZERO)
    if op == LOG and f.logarithm[left]:
        return add(t, f.logarithm[left], ZERO if f.residue[left] == ONE else _unary(t, LOG, f.residue[left]))
    if op == LOG and t.op[a] == _GAMMA and f.may_widen:
        return _unary(t, _LGAMMA, t.a[a])
    if op == _LOG1P:
        logarithm = _sum_logarithm(t, ONE, a)
        if f.base[left] and (1.0 + f.offset[left]) - 1.0 == f.offset[left]:
            logarithm = _affine_logarithm(t, f.base[left], 1.0 + f.offset[left], f.slope[left])
        if logarithm:
            return logarithm
    if op == DIV and t.op[b] == SQUARE and _is_logistic(t, t.a[b]):
        return _quotient(t, _quotient(t, a, t.a[b]), t.a[b])
    if op == DIV:
        return _quotient(t, a, b)
    if op == POWI and t.a[b] == -1 and _is_logistic(t, a):
        return _quotient(t, ONE, a)
    return share(t, op, a, b, f.image[old.c[v]] if op >= TERNARY else ZERO)


@kernel
def _rewrite(t: Tape, old: Tape, f: _Facts, start: int, stop: int) -> int:
    if start == 0:
        for v in range(old.size - 1, -1, -1):
            if old.op[v] == LOG:
                f.logged[old.a[v]] = 1
            elif f.logged[v] and (old.op[v] == MUL or old.op[v] == DIV):
                f.logged[old.a[v]] = f.logged[old.b[v]] = 1
    for k in range(start, stop):
        if lacks_room(t, ROOM):
            return k
        v = f.nodes[k]
        op, a, b = old.op[v], old.a[v], old.b[v]
        new = f.image[v] = _image(t, old, f, v)
        if f.may_widen and (t.op[new] == SQRT or t.op[new] == _ABS or t.op[new] == _HYPOT):
            f.root[v], f.cofactor[v] = new, ONE
        elif op == MUL and f.root[a] != f.root[b]:
            # Of two roots only the later is followed.
            a, b = (a, b) if f.root[a] > f.root[b] else (b, a)
            f.root[v], f.cofactor[v] = f.root[a], multiply(t, f.cofactor[a], f.image[b])
        elif (op == DIV or op == NEG) and f.root[a]:
            f.root[v], f.cofactor[v] = f.root[a], share(t, op, f.cofactor[a], f.image[b], ZERO)
        _follow_affine(t, old, f, v)
        if f.logged[v]:
            f.logarithm[v] = _logarithm(t, old, f, v)
    return stop
