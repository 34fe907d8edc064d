"""Products with a norm, at the points where the norm is 0.

A norm r = ‖v‖ has no derivative at v = 0, and the chain rule gives NaN there. Yet the drag ‖v‖ v has a Jacobian, and
‖v‖³ has a Hessian, because the other factors vanish. Say that a value has the order k if it is O(hᵏ) at a distance h
from the point. For derivatives up to the degree d, two rules hold:

    1. In a product AB, where A is continuous and B has an order of at least d, A may be treated as a constant.
    2. A product whose order exceeds d has only zero derivatives.

The order depends on the point, so it is computed with the derivative: a factor that is 0 there adds 1, or 2 if it is a
sum of squares. The rules become choices, which mask the NaN in every pivot order (see `system/masks.py`). Wherever
neither rule applies, as for the gradient of r itself, the derivative stays NaN.

A norm within another has the same trouble: hypot(r, z) is smooth at r = 0 unless z is 0 too. There it is computed as
the root of a sum of squares, in which r does not occur.
"""

from __future__ import annotations

from schurad.native.kernels import Bytes, Ints, Reals, State, kernel, run, view, zeros
from schurad.tape.emit import add, choose, connect, multiply, share
from schurad.tape.operations import (
    ADD,
    AND,
    BY_NAME,
    DIV,
    EQUAL,
    FIXED_MAX,
    FLOAT,
    INPUT,
    LESS,
    LESS_EQUAL,
    MUL,
    NEG,
    OPCODES,
    OR,
    POW,
    POWI,
    SQRT,
    SQUARE,
    SUB,
    TABLE,
    TRUTH_VALUED,
    UNARY,
    WHERE,
)
from schurad.tape.program import Copy, Program, copy_node
from schurad.tape.tape import (
    ROOM,
    VARIABLES,
    ZERO,
    Tape,
    is_positive_constant,
    lacks_room,
    operand,
    real_node,
    real_value,
)

_HYPOT = BY_NAME["hypot"].code
# The operations that can jump, or have an infinite slope at a finite value. A value made with one has no known order.
_ROUGH_NAMES = "sqrt cbrt pow scaled_pow pow_log xlogy xlog1py asin acos acosh atan2 atan_ratio sign floor fmod where"
_ANY_EXPONENT = 100.0  # stands for an exponent that is not known until the derivative is evaluated

# The bits of a node's kind.
_VARIES = 1  # it depends on the variables
_ROUGH = 2  # it may change faster than in proportion to them
_SQUARES = 4  # it is a weighted sum of squares, or of other products, as a quadratic form is
_SIGNED = 8  # one of its terms may be negative, so that the sum has only the order 1 where it is 0
_NORM_FACTOR = 16  # it is a norm, or a product or power with one
_KINKED = 32  # it has a kink where a norm is 0: it is a function of norms alone, or a product with one

# The bits of a node's role.
_REACHED = 1  # an output depends on it other than through a division by a norm, which is singular in any case
_ENDS_PRODUCT = 2  # it is used other than as a factor
_COUNTED = 4  # its order has to be computed


class _Orders(State):
    """By node of the old tape, unless a comment says otherwise. Nodes in the answers are on the new tape."""

    degree: int
    is_rough: Bytes  # by opcode
    kind: Bytes
    role: Bytes
    highest: Reals  # the order that it has if all its factors are 0
    image: Ints  # the rewritten node
    order: Ints  # the node that computes its order
    square: Ints  # of a hypot: its square, without a root


def mask_norms_at_zero(program: Program, degree: int) -> Copy | None:
    """Return a copy of the program with the two rules applied for this degree, or None if they apply nowhere."""
    old, orders = program.tape, _Orders()
    ops = view(old.op)[: old.size]
    if not degree or not ((ops == SQRT) | (ops == _HYPOT) | (ops == POW)).any():
        return None
    orders.degree, orders.is_rough, orders.highest = degree, zeros(OPCODES, "int8"), zeros(old.size, "float64")
    for op, operation in TABLE.items():
        orders.is_rough[op] = op in TRUTH_VALUED or operation.name in _ROUGH_NAMES.split()
    orders.kind, orders.role = zeros(old.size, "int8"), zeros(old.size, "int8")
    view(orders.role)[program.outputs] = _REACHED | _ENDS_PRODUCT
    if not run(_find_products, old, orders, work=old.size):
        return None
    orders.image, orders.order, orders.square = (zeros(old.size) for _ in range(3))
    tape = Tape(old.big)
    tape.write(_write_masks, old, orders, count=old.size)
    return Copy.without_unused(tape, program, view(orders.image))


@kernel
def _exponent(old: Tape, v: int) -> float:
    """Return the exponent of v if it is a power, and otherwise 0."""
    op, b = old.op[v], old.b[v]
    if op == POW or op == POWI:
        return real_value(old, b) if old.op[b] <= FLOAT else _ANY_EXPONENT
    return 2.0 if op == SQUARE else 0.5 if op == SQRT else 0.0


@kernel
def _is_product(old: Tape, v: int) -> bool:
    """Say whether the order of v follows from those of its operands."""
    return old.op[v] == MUL or old.op[v] == DIV or old.op[v] == NEG or _exponent(old, v) > 0.0


@kernel
def _is_positive_multiple(old: Tape, v: int, u: int) -> bool:
    a, b = old.a[v], old.b[v]
    return old.op[v] == MUL and ((b == u and is_positive_constant(old, a)) or (a == u and is_positive_constant(old, b)))


@kernel
def _squares_bits(old: Tape, kind: Bytes, v: int) -> int:
    """Return _SQUARES, perhaps with _SIGNED, if v is a sum of squares, and otherwise 0."""
    op, a, b = old.op[v], old.a[v], old.b[v]
    if op == SQUARE or (op == MUL and a == b):
        return _SQUARES
    if (op == ADD or op == SUB) and kind[a] & kind[b] & _SQUARES:
        return _SQUARES | (_SIGNED if op == SUB else (kind[a] | kind[b]) & _SIGNED)
    if op == MUL and kind[a] & kind[b] & _VARIES:
        return _SQUARES | (0 if _is_positive_multiple(old, a, b) or _is_positive_multiple(old, b, a) else _SIGNED)
    if op == MUL and kind[b] & _VARIES:
        a, b = b, a
    if (op == MUL or op == DIV) and kind[a] & _SQUARES and not kind[b] & _VARIES:
        return _SQUARES | (kind[a] & _SIGNED if is_positive_constant(old, b) else _SIGNED)
    return 0


@kernel
def _classify(old: Tape, orders: _Orders, v: int) -> None:
    """Fill in the `kind` and the `highest` order of the operation v."""
    op, a, b, kind, highest = old.op[v], old.a[v], old.b[v], orders.kind, orders.highest
    either, exponent = kind[a] | kind[b] | kind[old.c[v]], _exponent(old, v)
    kind[v] = _squares_bits(old, kind, v) | (either & (_VARIES | _ROUGH))
    if not either & _VARIES:
        return
    is_root = exponent > 0.0 and (op == SQRT or op == POW) and kind[a] & _SQUARES != 0
    if (is_root or op == _HYPOT) and not either & _ROUGH:
        kind[v] |= _NORM_FACTOR | _KINKED
    elif op == MUL or op == NEG or exponent > 0.0 or (op == DIV and not kind[b] & _NORM_FACTOR):
        kind[v] |= (either if op == MUL else kind[a]) & _NORM_FACTOR | either & _KINKED
    elif op != DIV and not exponent and _is_fixed_or_kinked(kind, a) and _is_fixed_or_kinked(kind, b):
        kind[v] |= either & _KINKED
    if _is_product(old, v):
        highest[v] = highest[a] + highest[b] if op == MUL else highest[a] * (exponent if exponent else 1.0)
    lowest_smooth_exponent = 0.5 if is_root and not kind[a] & _SIGNED else 1.0
    if orders.is_rough[op] and not lowest_smooth_exponent <= exponent < _ANY_EXPONENT:
        kind[v] |= _ROUGH
    if not _is_product(old, v) and not kind[v] & _ROUGH:
        highest[v] = 2.0 if kind[v] & (_SQUARES | _SIGNED) == _SQUARES else 1.0


@kernel
def _is_fixed_or_kinked(kind: Bytes, v: int) -> bool:
    return not kind[v] & _VARIES or kind[v] & _KINKED != 0


@kernel
def _may_be_constant(old: Tape, orders: _Orders, v: int, factor: int, other: int) -> bool:
    """Say whether the first rule can apply to `factor`, where the product v also has the operand `other`."""
    is_kinked = orders.kind[factor] & _KINKED != 0 and orders.role[v] & _REACHED != 0
    is_continuous = old.op[v] == MUL or (old.op[v] == DIV and not orders.kind[factor] & _NORM_FACTOR)
    return is_kinked and is_continuous and orders.highest[other] >= orders.degree


@kernel
def _may_be_flat(old: Tape, orders: _Orders, v: int) -> bool:
    """Say whether the second rule can apply to v, and can achieve more than the first."""
    is_candidate = orders.role[v] & _ENDS_PRODUCT != 0 if orders.degree > 1 else _exponent(old, v) > 0.0
    can_vanish = orders.kind[v] & _NORM_FACTOR != 0 and orders.highest[v] > orders.degree
    return is_candidate and can_vanish and orders.role[v] & _REACHED != 0


@kernel
def _is_norm(old: Tape, orders: _Orders, v: int) -> bool:
    return (old.op[v] == _HYPOT or old.op[v] == SQRT) and orders.kind[v] & _NORM_FACTOR != 0


@kernel
def _find_products(old: Tape, orders: _Orders) -> int:
    """Fill in the kinds and the roles. Return the number of nodes to which a rule can apply."""
    role, found = orders.role, 0
    for v in range(old.size):
        if old.op[v] >= UNARY:
            _classify(old, orders, v)
        elif old.op[v] == INPUT and old.a[v] == VARIABLES:
            orders.kind[v], orders.highest[v] = _VARIES, 1.0
    for v in range(old.size - 1, -1, -1):
        op, a, b = old.op[v], old.a[v], old.b[v]
        if op < UNARY:
            continue
        reached = 0 if op == DIV and orders.kind[b] & _NORM_FACTOR else role[v] & _REACHED
        is_product = _is_product(old, v)
        if _may_be_flat(old, orders, v):
            role[v], found = role[v] | _COUNTED, found + 1
        if _may_be_constant(old, orders, v, b, a):
            role[a], found = role[a] | _COUNTED, found + 1
        if op == MUL and _may_be_constant(old, orders, v, a, b):
            role[b], found = role[b] | _COUNTED, found + 1
        found += op == _HYPOT and (_is_norm(old, orders, a) or _is_norm(old, orders, b))
        as_factor = role[v] & _COUNTED if is_product else _ENDS_PRODUCT
        role[a] |= reached | as_factor
        role[b] |= reached | (as_factor if op == MUL else _ENDS_PRODUCT)
        role[old.c[v]] |= reached | _ENDS_PRODUCT
    return found


@kernel
def _write_order(tape: Tape, old: Tape, orders: _Orders, v: int, value: int) -> int:
    """Write the order of v, whose new node is `value`."""
    op, order = old.op[v], orders.order
    if not orders.highest[v]:
        return ZERO
    if op < UNARY or not _is_product(old, v):
        return multiply(tape, real_node(tape, orders.highest[v]), share(tape, EQUAL, value, ZERO, ZERO))
    if op == MUL or op == DIV or op == NEG:
        return add(tape, order[old.a[v]], order[old.b[v]] if op == MUL else ZERO)
    exponent = orders.image[old.b[v]] if op == POW else real_node(tape, _exponent(old, v))
    return multiply(tape, exponent, order[old.a[v]])


@kernel
def _factor(tape: Tape, old: Tape, orders: _Orders, v: int, factor: int, other: int) -> int:
    """Write an operand of the product v by the first rule."""
    value = orders.image[factor]
    if not _may_be_constant(old, orders, v, factor, other):
        return value
    is_constant = share(tape, LESS_EQUAL, real_node(tape, 1.0 * orders.degree), orders.order[other], ZERO)
    return share(tape, WHERE, is_constant, share(tape, FIXED_MAX, value, value, ZERO), value)


@kernel
def _write_hypot(tape: Tape, old: Tape, orders: _Orders, v: int) -> int:
    """Write the hypot v, and its square."""
    has_zero_norm = ZERO
    for k in range(2):
        u = operand(old, v, k)
        square = share(tape, SQUARE, orders.image[u], ZERO, ZERO)
        if _is_norm(old, orders, u):
            square = orders.square[u] if old.op[u] == _HYPOT else orders.image[old.a[u]]
            has_zero_norm = connect(tape, OR, has_zero_norm, share(tape, EQUAL, orders.image[u], ZERO, ZERO))
        orders.square[v] = add(tape, orders.square[v], square)
    root = share(tape, SQRT, orders.square[v], ZERO, ZERO)
    return choose(tape, has_zero_norm, root, copy_node(old, v, orders.image, tape))


@kernel
def _write_masks(tape: Tape, old: Tape, orders: _Orders, start: int, stop: int) -> int:
    """Write the old nodes from `start` to `stop`. This is a kernel for `Tape.write`."""
    for v in range(start, stop):
        if lacks_room(tape, ROOM):
            return v
        op, a, b = old.op[v], old.a[v], old.b[v]
        if op == MUL or op == DIV:
            first = _factor(tape, old, orders, v, a, b) if op == MUL else orders.image[a]
            value = share(tape, op, first, _factor(tape, old, orders, v, b, a), ZERO)
        elif op == _HYPOT:
            value = _write_hypot(tape, old, orders, v)
        else:
            value = copy_node(old, v, orders.image, tape)
        if orders.role[v] & _COUNTED:
            orders.order[v] = _write_order(tape, old, orders, v, value)
        if _may_be_flat(old, orders, v):  # the product is not 0 if one of its other factors is infinite
            exceeds = share(tape, LESS, real_node(tape, 1.0 * orders.degree), orders.order[v], ZERO)
            value = share(tape, WHERE, connect(tape, AND, exceeds, share(tape, EQUAL, value, ZERO, ZERO)), ZERO, value)
        orders.image[v] = value
    return stop
