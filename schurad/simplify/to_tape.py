"""Writing a circuit (see `circuit.py`) back onto its tape.

A circuit has only sums and products of signed references. Here they become the tape's richer operations again:
a + (−b) becomes a − b, a (1/b) becomes a/b, and a product of powers of one base becomes a single power.
"""

from __future__ import annotations

import numpy as np

from schurad.simplify.circuit import OPAQUE, PLUS_ONE, PRODUCT, SUM, Circuit
from schurad.simplify.signs import OUTPUTS, SignChoice
from schurad.tape.emit import MOST_PER_EMIT, negate, share, write_operation
from schurad.tape.operations import ADD, DIV, FLOAT, MUL, POWI, SQUARE, SUB
from schurad.tape.program import Program
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import ZERO, node, rational_node

_MOST_SIGN_TRIALS = 400


def to_tape(circuit: Circuit, sign_trials: int) -> Program:
    """Append the circuit to the tape that it came from, and return its program.

    The search for fewer negations makes `sign_trials` trials for ten negations, and more for more.
    """
    order = circuit.order()
    signs = SignChoice(circuit, order)
    negations = len(signs.negated)
    signs.improve(min(_MOST_SIGN_TRIALS, sign_trials * negations * max(negations, 10) // 100))
    circuit.tape.reserve(3 * MOST_PER_EMIT * len(order))
    writer = _CircuitWriter(circuit, signs)
    for v in order:
        writer.image[v] = writer.write(v)
    return Program(circuit.tape, np.array(writer.signed_operands(OUTPUTS), np.int32))


class _CircuitWriter:
    """Throughout, v and `nodes` are nodes of the circuit, whereas a, b and the results are nodes of the tape."""

    def __init__(self, circuit: Circuit, signs: SignChoice) -> None:
        self.circuit, self.tape, self.signs = circuit, circuit.tape, signs
        self.image: dict[int, int] = {}  # the tape's node for each node of the circuit, or for its negative if flipped
        self.powers: dict[int, tuple[int, int]] = {}  # the base and exponent of each power that has been written

    def write(self, v: int) -> int:
        """Write v, whose operands have been written, and return its node on the tape."""
        circuit, signs = self.circuit, self.signs
        if not signs.operands[v]:  # a leaf, or a node of the user's function
            return circuit.origin[v]
        if v not in signs.flippable:
            kind = circuit.kind[v]
            op = self.tape.op[circuit.origin[v]] if kind == OPAQUE else ADD if kind == SUM else MUL
            return self._unrounded(op, self.signed_operands(v), simplify=bool(circuit.constant[v]))
        nodes, minus = [u >> 1 for u in signs.operands[v]], signs.operand_signs(v)
        operands = [self.image[u] for u in nodes]
        has_sign_left = all(minus) if circuit.kind[v] == SUM else minus[0]
        if has_sign_left:  # negate one operand, and if possible a constant
            k = next((k for k in (0, 1) if circuit.constant[nodes[k]]), signs.side[v])
            operands[k], minus[k] = negate(self.tape, operands[k]), 0
        a, b = operands
        if circuit.kind[v] == PRODUCT:
            return self._product(a, b, nodes)
        if minus[0]:
            return share(self.tape, SUB, b, a, ZERO)
        return share(self.tape, SUB if minus[1] else ADD, a, b, ZERO)

    def signed_operands(self, v: int) -> list[int]:
        """Return the operands of v on the tape, with a negation written for each that has a minus sign."""
        pairs = zip(self.signs.operands[v], self.signs.operand_signs(v), strict=True)
        return [negate(self.tape, self.image[u >> 1]) if minus else self.image[u >> 1] for u, minus in pairs]

    def _unrounded(self, op: int, operands: list[int], simplify: bool) -> int:
        """Write an operation. Arithmetic on doubles is left for later, so that the program stays exactly equal."""
        if ADD <= op <= DIV and max(self.tape.op[a] for a in operands) == FLOAT:
            return node(self.tape, op, operands[0], operands[1], ZERO)
        return write_operation(self.tape, op, operands, simplify=simplify)

    def _product(self, a: int, b: int, nodes: list[int]) -> int:
        """Write ab, as a quotient or a power where that leaves a factor unused. `nodes` are a and b in the circuit."""
        tape = self.tape
        a_divides, b_divides = self._is_spare_reciprocal(nodes[0]), self._is_spare_reciprocal(nodes[1])
        if a_divides != b_divides:
            numerator, reciprocal = (b, a) if a_divides else (a, b)
            return share(tape, DIV, numerator, tape.b[reciprocal], ZERO)
        (base, m), (other_base, n) = self.powers.get(a, (a, 1)), self.powers.get(b, (b, 1))
        if base != other_base or m + n > LARGEST_INTEGER_POWER:
            return share(tape, MUL, a, b, ZERO)
        uses_here = 2 if a == b else 1
        factors = zip((a, b), nodes, strict=True)
        if any(factor in self.powers and self.circuit.users[u] == uses_here for factor, u in factors):
            power = share(tape, POWI, base, rational_node(tape, m + n, 1), ZERO)  # xᵐ xⁿ = xᵐ⁺ⁿ
        elif a == b:
            power = share(tape, SQUARE, a, ZERO, ZERO)
        else:
            power = share(tape, MUL, a, b, ZERO)
        self.powers[power] = base, m + n
        return power

    def _is_spare_reciprocal(self, v: int) -> bool:
        """Say whether v is 1/b, and all its users are products that could divide by b instead."""
        circuit, signs = self.circuit, self.signs
        if circuit.kind[v] != OPAQUE or self.tape.op[circuit.origin[v]] != DIV or circuit.operands[3 * v] != PLUS_ONE:
            return False
        is_used_twice_by_one = len(signs.users[v]) != circuit.users[v]
        if circuit.frozen[v] or circuit.constant[v] or v in signs.negated or is_used_twice_by_one:
            return False
        return all(user in signs.flippable and circuit.kind[user] == PRODUCT for user in signs.users[v])
