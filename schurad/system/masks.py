"""Products and sums of matrix entries, such that a branch that is not taken contributes exactly nothing.

The edge from a branch of `where`, `min` or `max` has a gated weight, where(c, w, 0). Multiplying that out would give
0 × NaN wherever the unused branch is undefined. So the gate stays outermost: a product is open where both factors
are, and a sum where either term is. This holds in every pivot order.
"""

from __future__ import annotations

from schurad.native.kernels import kernel
from schurad.tape.emit import MOST_PER_EMIT, add, choose, connect, multiply
from schurad.tape.operations import AND, OR, WHERE
from schurad.tape.tape import ONE, ZERO, Tape

MOST_PER_UPDATE = 3 * MOST_PER_EMIT + 8  # nodes that a product, its doubling and its addition may append


@kernel
def _gate(t: Tape, w: int) -> int:
    return t.a[w] if t.op[w] == WHERE and t.c[w] == ZERO else ONE


@kernel
def _behind_gate(t: Tape, w: int) -> int:
    return t.b[w] if t.op[w] == WHERE and t.c[w] == ZERO else w


@kernel
def times(t: Tape, a: int, b: int) -> int:
    if t.op[a] != WHERE and t.op[b] != WHERE:
        return multiply(t, a, b)
    gate = connect(t, AND, _gate(t, a), _gate(t, b))
    return choose(t, gate, multiply(t, _behind_gate(t, a), _behind_gate(t, b)), ZERO)


@kernel
def plus(t: Tape, a: int, b: int) -> int:
    if a == ZERO or b == ZERO or t.op[a] != WHERE or t.op[b] != WHERE:
        return add(t, a, b)
    if _gate(t, a) == _gate(t, b):
        return choose(t, _gate(t, a), add(t, _behind_gate(t, a), _behind_gate(t, b)), ZERO)
    gate = connect(t, OR, _gate(t, a), _gate(t, b))
    if gate == ONE and _gate(t, a) != ONE and _gate(t, b) != ONE:  # the two branches of one condition
        return choose(t, _gate(t, a), _behind_gate(t, a), _behind_gate(t, b))
    return choose(t, gate, add(t, a, b), ZERO)
