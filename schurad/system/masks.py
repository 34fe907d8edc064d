"""Products and sums of matrix entries, such that a branch that is not taken contributes exactly nothing.

The edge from a branch of `where`, `min` or `max` has a masked weight, where(mask, w, 0), whose mask is the condition
for taking that branch. An ordinary product with it would give 0 × NaN wherever the unused branch is undefined. So the
`where` is kept as the outermost operation, which is right in every pivot order:

    where(m, a, 0) × where(n, b, 0) = where(m and n, a × b, 0)
    where(m, a, 0) + where(n, b, 0) = where(m or n, where(m, a, 0) + where(n, b, 0), 0)
"""

from __future__ import annotations

from schurad.native.kernels import kernel
from schurad.tape.emit import MOST_PER_EMIT, add, choose, connect, multiply
from schurad.tape.operations import AND, OR, WHERE
from schurad.tape.tape import ONE, ZERO, Tape

MOST_PER_UPDATE = 3 * MOST_PER_EMIT + 8  # nodes that one update may append: a product, its doubling and its addition


@kernel
def _mask(tape: Tape, weight: int) -> int:
    """Return the m of a weight where(m, w, 0). Any other weight has the mask ONE, which is always true."""
    return tape.a[weight] if tape.op[weight] == WHERE and tape.c[weight] == ZERO else ONE


@kernel
def _unmasked(tape: Tape, weight: int) -> int:
    """Return the w of a weight where(m, w, 0), and any other weight as it is."""
    return tape.b[weight] if tape.op[weight] == WHERE and tape.c[weight] == ZERO else weight


@kernel
def times(tape: Tape, a: int, b: int) -> int:
    """Write the product of two entries onto the tape, and return its node."""
    if tape.op[a] != WHERE and tape.op[b] != WHERE:
        return multiply(tape, a, b)
    mask = connect(tape, AND, _mask(tape, a), _mask(tape, b))
    return choose(tape, mask, multiply(tape, _unmasked(tape, a), _unmasked(tape, b)), ZERO)


@kernel
def plus(tape: Tape, a: int, b: int) -> int:
    """Write the sum of two entries onto the tape, and return its node."""
    if a == ZERO or b == ZERO or tape.op[a] != WHERE or tape.op[b] != WHERE:
        return add(tape, a, b)
    if _mask(tape, a) == _mask(tape, b):
        return choose(tape, _mask(tape, a), add(tape, _unmasked(tape, a), _unmasked(tape, b)), ZERO)
    mask = connect(tape, OR, _mask(tape, a), _mask(tape, b))
    if mask == ONE and _mask(tape, a) != ONE and _mask(tape, b) != ONE:  # the masks are m and not m
        return choose(tape, _mask(tape, a), _unmasked(tape, a), _unmasked(tape, b))
    return choose(tape, mask, add(tape, a, b), ZERO)
