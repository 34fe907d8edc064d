"""Functions of |u| at u = 0, where they are taken as the mean of their two sides.

The slope of |u| at 0 counts as 0. By the chain rule, every function g(|u|) would then have no curvature there, although
log(1 + exp(−|u|)) and |u|ᵖ have one; and sign(u) g(|u|) would have no slope. So where u is 0, these take their places:

    g(|u|)            becomes   (g(u) + g(−u))/2
    sign(u) g(|u|)    becomes   (g(u) − g(−u))/2

A kink still has the slope 0, and a function that is smooth in u has its true derivatives. Here g is any part of the
program that depends on the variables through |u| alone.
"""

from __future__ import annotations

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.emit import add, multiply, negate, share
from schurad.tape.operations import ADD, BY_NAME, DIV, EQUAL, INPUT, LESS, MUL, NEG, OR, SUB, UNARY, WHERE
from schurad.tape.program import Copy, Program, copy_node
from schurad.tape.tape import ROOM, VARIABLES, ZERO, Tape, lacks_room, operand, rational_node

_ABS, _SIGN, _MAX, _MIN = (BY_NAME[name].code for name in ("abs", "sign", "max", "min"))
_CONSTANT, _MIXED = 0, -1  # the sources of nodes that are no function of one absolute value


class _Sides(State):
    """By node of the old tape. Nodes in the answers are on the new tape."""

    degree: int
    source: Ints  # the node |u| through which alone it depends on the variables
    is_curved: Bytes  # whether it is more than piecewise linear in that source
    plain: Ints  # the node as it is written
    right: Ints  # the same with u for |u|
    left: Ints  # and with −u
    image: Ints  # what users outside g get


def average_both_sides(program: Program, degree: int) -> Copy | None:
    """Return a copy of the program with the means in it, or None if no derivative up to this degree needs one."""
    old, sides = program.tape, _Sides()
    ops = view(old.op)[: old.size]
    if not (ops == _ABS).any() or degree < (1 if (ops == _SIGN).any() else 2):
        return None
    sides.degree, sides.source, sides.is_curved = degree, zeros(old.size), zeros(old.size, "int8")
    if not run(_find_sources, old, sides, work=old.size):
        return None
    sides.plain, sides.right, sides.left, sides.image = (zeros(old.size) for _ in range(4))
    tape = Tape(old.big)
    tape.write(_write_means, old, sides, count=old.size)
    return Copy.without_unused(tape, program, view(sides.image))


@kernel
def _is_linear(old: Tape, source: Ints, v: int) -> bool:
    op, a, b = old.op[v], source[old.a[v]], source[old.b[v]]
    if op == MUL or op == DIV:
        return b == _CONSTANT or (op == MUL and a == _CONSTANT)
    return op == ADD or op == SUB or op == NEG or op == WHERE or op == _MAX or op == _MIN or LESS <= op <= OR


@kernel
def _signed_part(old: Tape, sides: _Sides, v: int) -> int:
    """Return the node g(|u|) if v is sign(u) g(|u|), and otherwise ZERO."""
    for k in range(2 if old.op[v] == MUL else 0):
        sign, part = operand(old, v, k), operand(old, v, 1 - k)
        if old.op[sign] == _SIGN and sides.source[part] > 0 and old.a[sides.source[part]] == old.a[sign]:
            return part
    return ZERO


@kernel
def _needs_mean(old: Tape, sides: _Sides, v: int) -> bool:
    return sides.degree > 1 and sides.is_curved[v] != 0 and not LESS <= old.op[v] <= OR


@kernel
def _find_sources(old: Tape, sides: _Sides) -> int:
    """Fill in `source` and `is_curved`. Return the number of nodes that need a mean."""
    source, found = sides.source, 0
    for v in range(old.size):
        if old.op[v] < UNARY:
            source[v] = _MIXED if old.op[v] == INPUT and old.a[v] == VARIABLES else _CONSTANT
            continue
        is_curved = not _is_linear(old, source, v)
        for k in range(3):
            u = operand(old, v, k)
            if source[u] != _CONSTANT:
                source[v] = source[u] if source[v] == _CONSTANT or source[v] == source[u] else _MIXED
            is_curved = is_curved or sides.is_curved[u] != 0
        sides.is_curved[v] = is_curved and source[v] > 0
        if old.op[v] == _ABS and source[v] == _MIXED:
            source[v] = v
        found += _needs_mean(old, sides, v) or _signed_part(old, sides, v) != ZERO
    return found


@kernel
def _mean_at_zero(tape: Tape, old: Tape, sides: _Sides, part: int, left: int, elsewhere: int) -> int:
    """Write the mean of the part's right side and `left` where u is 0, and `elsewhere` at other points."""
    is_at_zero = share(tape, EQUAL, sides.image[old.a[sides.source[part]]], ZERO, ZERO)
    mean = multiply(tape, rational_node(tape, 1, 2), add(tape, sides.right[part], left))
    return share(tape, WHERE, is_at_zero, mean, elsewhere)


@kernel
def _write_means(tape: Tape, old: Tape, sides: _Sides, start: int, stop: int) -> int:
    """Write the old nodes from `start` to `stop`. This is a kernel for `Tape.write`."""
    for v in range(start, stop):
        if lacks_room(tape, ROOM):
            return v
        if 0 < sides.source[v] < v:
            sides.plain[v] = copy_node(old, v, sides.plain, tape)
            sides.right[v], sides.left[v] = copy_node(old, v, sides.right, tape), copy_node(old, v, sides.left, tape)
        else:
            sides.plain[v] = sides.right[v] = sides.left[v] = copy_node(old, v, sides.image, tape)
        if sides.source[v] == v and v:
            sides.right[v], sides.left[v] = sides.image[old.a[v]], negate(tape, sides.image[old.a[v]])
        sides.image[v], part = sides.plain[v], _signed_part(old, sides, v)
        if _needs_mean(old, sides, v):
            sides.image[v] = _mean_at_zero(tape, old, sides, v, sides.left[v], sides.plain[v])
        elif part:
            sides.image[v] = _mean_at_zero(tape, old, sides, part, negate(tape, sides.left[part]), sides.plain[v])
    return stop
