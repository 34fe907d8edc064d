"""Confirming that a simplified program equals the original, by means that share nothing with the simplifier.

Both programs are evaluated exactly, at one random point and modulo one large prime. The prime is chosen by a hash of
the programs' literals, so a literal cannot be made to vanish modulo it. A call such as sin u gets a random value that
depends only on the function and on the values of its operands.
"""

from __future__ import annotations

import random
from fractions import Fraction

import numpy as np

from schurad.native.kernels import view
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.tape.walk import walk

_PRIME_BITS = 80


def are_equal(original: Program, simplified: Program) -> bool:
    """Say whether two programs have the same outputs, as rational functions of their inputs and calls."""
    tape = original.tape
    literals = np.flatnonzero(view(tape.op)[: tape.size] <= ops.BIG).tolist()
    rng = random.Random(repr([tape.exact(v) for v in literals]))
    prime, unknowns = _random_prime(rng), dict[object, int]()
    first, second = (walk(program, _Residues(program.tape, prime, rng, unknowns)) for program in (original, simplified))
    return first == second


def _random_prime(rng: random.Random) -> int:
    """Return a number that passes Fermat's test, which a random one of this size all but never does by chance."""
    while True:
        candidate = rng.getrandbits(_PRIME_BITS) | 1 << _PRIME_BITS | 1
        if pow(2, candidate - 1, candidate) == 1:
            return candidate


class _Residues:
    """The visitor that gives each node its value modulo `prime`. `unknowns` keeps the random values."""

    def __init__(self, tape: Tape, prime: int, rng: random.Random, unknowns: dict[object, int]) -> None:
        self.tape, self.prime, self.rng, self.unknowns = tape, prime, rng, unknowns

    def input(self, node: int, buffer: int, offset: int) -> int:
        return self._unknown(ops.INPUT, buffer, offset)

    def literal(self, node: int) -> int:
        if self.tape.op[node] == ops.PI or not np.isfinite(self.tape.value(node)):
            return self._unknown(self.tape.op[node], repr(self.tape.value(node)))
        exact = Fraction(self.tape.exact(node))
        return exact.numerator * pow(exact.denominator, -1, self.prime) % self.prime

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        op, a, b, prime = operation.code, operands[0], operands[-1], self.prime
        if op in (ops.MUL, ops.SQUARE):
            return a * b % prime
        if op in (ops.ADD, ops.SUB):
            return (a + b if op == ops.ADD else a - b) % prime
        if op == ops.NEG:
            return -a % prime
        if op == ops.DIV and b:
            return a * pow(b, -1, prime) % prime
        if op == ops.POWI and a:
            return pow(a, int(self.tape.value(self.tape.b[node])), prime)
        return self._unknown(op, *operands)

    def _unknown(self, *key: object) -> int:
        if key not in self.unknowns:
            self.unknowns[key] = self.rng.randrange(1, self.prime)
        return self.unknowns[key]
