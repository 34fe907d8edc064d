"""Loading a program into a circuit (see `circuit.py`), which merges the nodes that have equal values."""

from __future__ import annotations

import itertools
import random
from fractions import Fraction

import numpy as np

from schurad.simplify.circuit import (
    OPAQUE,
    PRODUCT,
    SUM,
    Circuit,
    P,
    Q,
    change_users,
    create,
    find_stand_in,
    release,
    residue,
    signed_match,
)
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.tape import ONE, ZERO
from schurad.tape.walk import walk

_ATOM_BITS = 62  # that fit a signed 64-bit integer; further atoms use the same bits again
_MOST_ADDENDS = 16  # among which one that equals their sum is sought


def from_tape(program: Program, function_nodes: int) -> Circuit:
    """Return the circuit of a program. The first `function_nodes` nodes of its tape are the user's function."""
    circuit = Circuit(program.tape, int(np.count_nonzero(program.uses())))
    loader = _CircuitLoader(circuit, function_nodes)
    references = {v: loader.literal(v) for v in (ZERO, ONE)}  # every circuit begins with these two nodes
    circuit.outputs = walk(program, loader, references)
    for reference in circuit.outputs:
        change_users(circuit, reference >> 1, 1)
    for node in range(ONE + 1, circuit.size):
        if not circuit.users[node]:  # all its users were merged into other nodes
            release(circuit, node)
    return circuit


class _CircuitLoader:
    """The visitor that adds each node v of a tape to a circuit. Its values, and so all `operands`, are references."""

    def __init__(self, circuit: Circuit, function_nodes: int) -> None:
        self.circuit, self.tape, self.function_nodes = circuit, circuit.tape, function_nodes
        self.random, self.atom_count = random.Random(0), 0
        self.literals: dict[tuple[int, int], Fraction | float] = {}  # the numbers so far, by their fingerprints

    def input(self, v: int, buffer: int, offset: int) -> int:
        return self._load(v, [])

    def literal(self, v: int) -> int:
        return self._load(v, [])

    def operation(self, v: int, operation: ops.Operation, operands: list[int]) -> int:
        return operands[0] ^ 1 if operation.code == ops.NEG else self._load(v, operands)

    def _load(self, v: int, operands: list[int]) -> int:
        """Return a reference that has the value of v. Create a node only if no existing one may stand in for it."""
        circuit, op, frozen = self.circuit, self.tape.op[v], v < self.function_nodes
        fingerprint = self._fingerprint(v, operands)
        atoms, constant = 0, op != ops.INPUT
        for u in operands:
            atoms, constant = atoms | circuit.atoms[u >> 1], constant and circuit.constant[u >> 1] != 0
        kind = OPAQUE if constant else self._kind(op, operands, frozen)
        if fingerprint is None or (kind == OPAQUE and not constant):
            atoms |= 1 << self.atom_count % _ATOM_BITS
            self.atom_count += 1
        mod_p, mod_q = (self.random.randrange(P), self.random.randrange(Q)) if fingerprint is None else fingerprint
        magnitude, single_term = self._magnitude(v, operands, kind, fingerprint is not None)
        stays_as_written = v <= ONE or (frozen and bool(operands))
        if not stays_as_written and (equal := find_stand_in(circuit, mod_p, mod_q, magnitude, atoms)) >= 0:
            return equal
        if kind == SUM and (equal := self._addend_with(mod_p, mod_q, operands)) >= 0:
            return equal
        if kind != OPAQUE:
            operands = [operands[0], operands[-1] ^ 1 if op == ops.SUB else operands[-1]]  # a + (−b), and a² = a a
        node = create(circuit, kind, mod_p, mod_q, magnitude, atoms)
        circuit.single_term[node] = single_term
        circuit.frozen[node], circuit.constant[node] = frozen, constant
        for k, u in enumerate(operands):
            circuit.operands[3 * node + k] = u
        if frozen or kind == OPAQUE:
            circuit.origin[node] = v
        return 2 * node

    def _addend_with(self, mod_p: int, mod_q: int, operands: list[int]) -> int:
        """Return a part of a sum that has the value of the whole, because the other parts cancel; or else -1."""
        nodes = [u >> 1 for u in operands]
        for node in itertools.islice(nodes, _MOST_ADDENDS):
            if (equal := signed_match(self.circuit, node, mod_p, mod_q)) >= 0:
                return equal
            if self.circuit.kind[node] == SUM:
                nodes += [u >> 1 for u in self.circuit.operands_of(node)]
        return -1

    def _kind(self, op: int, operands: list[int], frozen: bool) -> int:
        """Return the kind of a node that is not constant."""
        if op in (ops.MUL, ops.SQUARE):
            return PRODUCT
        if op not in (ops.ADD, ops.SUB):
            return OPAQUE
        # A user's difference, or a rule's 1 − a, is often exact in floating point. Multiplied out it would not be.
        varying = [u >> 1 for u in operands if not self.circuit.constant[u >> 1]]
        return OPAQUE if frozen or (len(varying) == 1 and self.circuit.frozen[varying[0]]) else SUM

    def _magnitude(self, v: int, operands: list[int], kind: int, is_rational: bool) -> tuple[int, bool]:
        """Return the fingerprint of the magnitude of v, and whether v is a single term."""
        circuit, op = self.circuit, self.tape.op[v]
        values = [circuit.magnitude[u >> 1] for u in operands]
        if kind == SUM:
            return sum(values) % P, False
        if is_rational and op not in (ops.ADD, ops.SUB) and all(values):
            magnitude = self._modulo(P, v, values) or 0
            is_negative = not operands and self.tape.value(v) < 0
            return P - magnitude if is_negative else magnitude, all(circuit.single_term[u >> 1] for u in operands)
        return self.random.randrange(1, P), True

    def _fingerprint(self, v: int, operands: list[int]) -> tuple[int, int] | None:
        """Return the value of v modulo P and Q, or None if rational arithmetic does not give it."""
        try:
            mod_p = self._modulo(P, v, [residue(self.circuit.mod_p, u, P) for u in operands])
            mod_q = self._modulo(Q, v, [residue(self.circuit.mod_q, u, Q) for u in operands])
        except (ValueError, OverflowError):  # NaN, an infinity, or a division by zero
            return None
        if mod_p is None or mod_q is None:
            return None
        if not operands:  # a literal that has the residues of another number is treated as an unknown
            exact = self.tape.exact(v)
            for sign in (1, -1):
                if self.literals.setdefault((sign * mod_p % P, sign * mod_q % Q), sign * exact) != sign * exact:
                    return None
        return mod_p, mod_q

    def _modulo(self, prime: int, v: int, values: list[int]) -> int | None:
        """Return the value of v modulo a prime, given those of its operands."""
        tape, op = self.tape, self.tape.op[v]
        if op in (ops.MUL, ops.SQUARE):
            return values[0] * values[-1] % prime
        if op == ops.ADD:
            return (values[0] + values[1]) % prime
        if op == ops.SUB:
            return (values[0] - values[1]) % prime
        if op == ops.DIV:
            return values[0] * pow(values[1], -1, prime) % prime
        if op == ops.POWI:
            return pow(values[0], tape.a[tape.b[v]], prime)
        if op in (ops.RATIONAL, ops.FLOAT, ops.BIG):
            exact = Fraction(tape.exact(v))
            return exact.numerator * pow(exact.denominator, -1, prime) % prime
        return None
