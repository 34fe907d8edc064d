"""From a circuit back to the tape: with as few negations as can be found, and with divisions and powers collected."""

from __future__ import annotations

import random
from collections import Counter

import numpy as np

from schurad.simplify.circuit import OPAQUE, PRODUCT, SUM, UNIT, Circuit
from schurad.tape.emit import MOST_PER_EMIT, emit, negate, share
from schurad.tape.operations import ADD, DIV, MUL, POWI, SQUARE, SUB
from schurad.tape.program import Program
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import ZERO, rational_node


class _Signs:
    """Each sum or product is computed as it is or as its negative. A difference or a literal takes either for free."""

    def __init__(self, circuit: Circuit, order: list[int]) -> None:
        self.c = circuit
        self.inputs = {v: [] if circuit.frozen[v] else circuit.inputs_of(v) for v in order}
        self.free = {v for v in order if circuit.kind[v] != OPAQUE and not (circuit.frozen[v] or circuit.constant[v])}
        self.flipped, self.side = dict.fromkeys(order, 0), dict.fromkeys(order, 0)
        self.inputs[-1] = circuit.outputs
        self.users: dict[int, set[int]] = {v: set() for v in order}
        self.needs: dict[int, list[int]] = {}
        self.wanted: Counter[int] = Counter()  # the nodes whose negation is computed, and for how many users
        for v in self.inputs:
            for u in self.inputs[v]:
                self.users[u >> 1].add(v)
            if v in self.free and self.negations(v):
                self.flipped[v] = 1
            self.needs[v] = self.negations(v)
            self.wanted.update(self.needs[v])

    def signs(self, v: int) -> list[int]:
        """Whether each operand, as it is computed, enters negated."""
        signs = [(u & 1) ^ self.flipped[u >> 1] for u in self.inputs[v]]
        if v in self.free and self.c.kind[v] == SUM:
            return [sign ^ self.flipped[v] for sign in signs]
        return [signs[0] ^ signs[1] ^ self.flipped[v], 0] if v in self.free else signs

    def negations(self, v: int) -> list[int]:
        nodes, signs, constant = [u >> 1 for u in self.inputs[v]], self.signs(v), self.c.constant
        if v not in self.free:
            return [u for u, sign in zip(nodes, signs, strict=True) if sign and not constant[u]]
        stuck = all(signs) if self.c.kind[v] == SUM else signs[0]
        return [nodes[self.side[v]]] if stuck and not (constant[nodes[0]] or constant[nodes[1]]) else []

    def set(self, v: int, flipped: int, side: int) -> None:
        self.flipped[v], self.side[v] = flipped, side
        for user in (v, *self.users[v]):
            for u in self.needs[user]:
                self.wanted[u] -= 1
                if not self.wanted[u]:
                    del self.wanted[u]
            self.needs[user] = self.negations(user)
            for u in self.needs[user]:
                self.wanted[u] += 1

    def improve(self, trials: int) -> None:
        """Push a negation along a random path, towards the inputs or the outputs, and keep that unless it costs."""
        rng = random.Random(0)
        for _ in range(trials if self.wanted else 0):
            before = len(self.wanted)
            undo: list[tuple[int, int, int]] = []
            v = rng.choice(list(self.wanted))
            while len(undo) < 5:
                users = [user for user in sorted(self.users[v]) if user in self.free and self.needs[user]]
                choices = users + [v] * (2 * (v in self.free))
                if not choices:
                    break
                v = rng.choice(choices)
                undo.append((v, self.flipped[v], self.side[v]))
                self.set(v, self.flipped[v] ^ (rng.random() < 0.8), rng.randrange(2))
                if len(self.wanted) < before or rng.random() < 0.3:
                    break
                v = self.needs[v][0] if self.needs[v] else v
            if len(self.wanted) > before:
                for state in reversed(undo):
                    self.set(*state)
            if not self.wanted:
                break


def to_tape(circuit: Circuit, trials: int) -> Program:
    """Write the circuit onto the tape that it came from."""
    c, tape, order = circuit, circuit.tape, circuit.order()
    signs = _Signs(c, order)
    signs.improve(min(trials, trials * len(signs.wanted) // 10))
    tape.reserve(3 * MOST_PER_EMIT * len(order))
    image: dict[int, int] = {}
    powers: dict[int, tuple[int, int]] = {}  # base and exponent, on the tape

    def is_divisor(v: int) -> bool:
        """Whether v is 1/b, and all its users could divide by b instead."""
        reciprocal = c.kind[v] == OPAQUE and tape.op[c.origin[v]] == DIV and c.operands[3 * v] == UNIT
        if not reciprocal or c.frozen[v] or c.constant[v] or v in signs.wanted or len(signs.users[v]) != c.users[v]:
            return False
        return all(user in signs.free and c.kind[user] == PRODUCT for user in signs.users[v])

    for v in order:
        nodes, negated = [u >> 1 for u in signs.inputs[v]], signs.signs(v)
        operands = [image[u] for u in nodes]
        if not nodes:
            image[v] = c.origin[v]
        elif v not in signs.free:
            operands = [negate(tape, u) if sign else u for u, sign in zip(operands, negated, strict=True)]
            op = tape.op[c.origin[v]] if c.kind[v] == OPAQUE else ADD if c.kind[v] == SUM else MUL
            image[v] = (emit if c.constant[v] else share)(tape, op, *[*operands, ZERO, ZERO][:3])
        else:
            if all(negated) if c.kind[v] == SUM else negated[0]:
                k = next((k for k in (0, 1) if c.constant[nodes[k]]), signs.side[v])
                operands[k], negated[k] = negate(tape, operands[k]), 0
            a, b = operands
            if c.kind[v] == SUM:
                image[v] = share(tape, SUB if any(negated) else ADD, *((b, a) if negated[0] else (a, b)), ZERO)
                continue
            (base, m), (other, n) = powers.get(a, (a, 1)), powers.get(b, (b, 1))
            if is_divisor(nodes[0]) != is_divisor(nodes[1]):
                a, b = (b, a) if is_divisor(nodes[0]) else (a, b)
                image[v] = share(tape, DIV, a, tape.b[b], ZERO)
            elif base == other and m + n <= LARGEST_INTEGER_POWER:
                spare = any(u in powers and c.users[w] == 1 + (a == b) for u, w in zip(operands, nodes, strict=True))
                plain = (SQUARE, a, ZERO) if a == b else (MUL, a, b)
                image[v] = share(tape, *((POWI, base, rational_node(tape, m + n, 1)) if spare else plain), ZERO)
                powers[image[v]] = base, m + n
            else:
                image[v] = share(tape, MUL, a, b, ZERO)
    pairs = zip(c.outputs, signs.signs(-1), strict=True)
    return Program(
        tape, np.array([negate(tape, image[u >> 1]) if sign else image[u >> 1] for u, sign in pairs], np.int32)
    )
