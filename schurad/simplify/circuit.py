"""A program as a circuit that can be rewritten in place.

A node is known by its value at a random point modulo two primes, up to its sign. So it is found again however it is
spelt, and giving it another definition disturbs none of its users. A reference is 2·node + 1 if negated, else 2·node.
"""

from __future__ import annotations

import random
from fractions import Fraction

import numpy as np

from schurad.native.kernels import Bytes, Ints, Longs, State, kernel, zeros
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.tape import ONE

P, Q = 2_147_483_549, 2_147_483_579
OPAQUE, SUM, PRODUCT, UNUSED = range(4)
UNIT = 2 * ONE
MOST_MADE = 64  # new nodes of one move


class Circuit(State):
    kind: Bytes
    frozen: Bytes  # part of the user's function, which stays as written
    constant: Bytes
    operands: Ints  # three references for each node
    low: Longs  # the value modulo P
    high: Longs  # and modulo Q
    atoms: Longs  # a bit for each opaque value that the definition reads: x²y/x must not stand in for xy
    origin: Ints  # the tape's node, of one that is opaque or frozen
    users: Ints
    chain: Ints  # the next node in a bucket, or in the free list
    buckets: Ints
    capacity: int  # a power of two
    size: int
    free: int
    cost: int  # operations, not counting negations
    stack: Ints
    idle: Ints  # nodes that may have lost their last user
    idle_count: int

    def __init__(self, program: Program, primal: int) -> None:
        """The tape's nodes below `primal` are the user's function."""
        self.tape, live = program.tape, np.flatnonzero(program.uses()).tolist()
        self.capacity = 2 ** (2 * len(live) + 4 * MOST_MADE).bit_length()
        self.kind, self.frozen, self.constant = (zeros(self.capacity, "int8") for _ in range(3))
        self.low, self.high, self.atoms = (zeros(self.capacity, "int64") for _ in range(3))
        self.origin, self.users, self.chain, self.buckets = (zeros(self.capacity) for _ in range(4))
        self.operands, self.stack, self.idle = (zeros(3 * self.capacity) for _ in range(3))
        self.size = self.free = self.cost = self.idle_count = 0
        self._random, self._atom_count = random.Random(0), 0
        references: dict[int, int] = {}
        for v in sorted({0, 1, *live}):
            references[v] = self._load(v, [references[u] for u in self.tape.operands(v)], v < primal)
        self.outputs = [references[v] for v in program.outputs.tolist()]
        for reference in self.outputs:
            hold(self, reference >> 1, 1)
        for node in range(2, self.size):
            if not self.users[node]:
                release(self, node)

    def _value(self, v: int, operands: list[int]) -> tuple[int, int] | None:
        tape, op = self.tape, self.tape.op[v]
        values = [(signed(self.low, u, P), signed(self.high, u, Q)) for u in operands]
        try:
            if op in (ops.RATIONAL, ops.FLOAT, ops.BIG):
                exact = Fraction(tape.exact(v))
                low, high = (exact.numerator * pow(exact.denominator, -1, prime) % prime for prime in (P, Q))
            elif op in (ops.ADD, ops.SUB, ops.MUL, ops.DIV, ops.SQUARE, ops.POWI):
                sides = zip(values[0], values[-1], (P, Q), strict=True)
                low, high = (_modular(op, a, tape.a[tape.b[v]] if op == ops.POWI else b, p) for a, b, p in sides)
            else:
                return None
        except (ValueError, OverflowError):  # NaN, an infinity, or a division by zero
            return None
        return low, high

    def _load(self, v: int, operands: list[int], primal: bool) -> int:
        op = self.tape.op[v]
        if op == ops.NEG:
            return operands[0] ^ 1
        value = self._value(v, operands)
        atoms, constant = 0, op != ops.INPUT
        for u in operands:
            atoms, constant = atoms | self.atoms[u >> 1], constant and self.constant[u >> 1] != 0
        if value is None or (op in (ops.DIV, ops.POWI) and not constant):
            atoms |= 1 << self._atom_count % 62
            self._atom_count += 1
        low, high = value or (self._random.randrange(P), self._random.randrange(Q))
        twin = find(self, low, high) if v > ONE else -1
        if twin >= 0 and not self.atoms[twin >> 1] & ~atoms and not (primal and operands):
            return twin
        kind = PRODUCT if op in (ops.MUL, ops.SQUARE) else SUM if op in (ops.ADD, ops.SUB) else OPAQUE
        # A user's difference, or a rule's 1 − a, is often exact; multiplied out it would not be.
        varying = [u >> 1 for u in operands if not self.constant[u >> 1]]
        if constant or (kind == SUM and (primal or (len(varying) == 1 and self.frozen[varying[0]]))):
            kind = OPAQUE
        if kind != OPAQUE:
            operands = [operands[0], operands[-1] ^ (op == ops.SUB)]
        node = create(self, kind, low, high, atoms, twin < 0)
        self.frozen[node], self.constant[node] = primal, constant
        for k, u in enumerate(operands):
            self.operands[3 * node + k] = u
        if primal or kind == OPAQUE:
            self.origin[node] = v
        return 2 * node

    def inputs_of(self, node: int) -> list[int]:
        count = len(self.tape.operands(self.origin[node])) if self.kind[node] == OPAQUE else 2
        return [self.operands[3 * node + k] for k in range(count)]

    def order(self) -> list[int]:
        """The nodes in use, each after its operands."""
        done: dict[int, None] = {}
        stack = [reference >> 1 for reference in reversed(self.outputs)]
        while stack:
            if waiting := [u >> 1 for u in self.inputs_of(stack[-1]) if u >> 1 not in done]:
                stack += reversed(waiting)
            else:
                done[stack.pop()] = None
        return list(done)


def _modular(op: int, a: int, b: int, prime: int) -> int:
    if op == ops.POWI:
        return pow(a, b, prime)
    if op == ops.DIV:
        return a * pow(b, -1, prime) % prime
    return (a + b if op == ops.ADD else a - b if op == ops.SUB else a * b) % prime


@kernel
def signed(values: Longs, reference: int, prime: int) -> int:
    value = values[reference >> 1]
    return prime - value if reference & 1 and value else value


@kernel
def _bucket(c: Circuit, low: int) -> int:
    return min(low, P - low) * 2_654_435_761 >> 20 & (c.capacity - 1)


@kernel
def matching(c: Circuit, node: int, low: int, high: int) -> int:
    """The reference to the node that has this value, or -1 if neither has."""
    if c.low[node] == low and c.high[node] == high:
        return 2 * node
    return 2 * node + 1 if c.low[node] + low == P and (c.high[node] + high) % Q == 0 else -1


@kernel
def find(c: Circuit, low: int, high: int) -> int:
    """A reference with this value, or -1."""
    if low == 0 and high == 0:
        return 0
    node = c.buckets[_bucket(c, low)]
    while node:
        reference = matching(c, node, low, high)
        if reference >= 0:
            return reference
        node = c.chain[node]
    return -1


@kernel
def create(c: Circuit, kind: int, low: int, high: int, atoms: int, findable: bool) -> int:
    if c.free:
        node, c.free = c.free, c.chain[c.free]
    else:
        node, c.size = c.size, c.size + 1
    c.kind[node], c.low[node], c.high[node], c.atoms[node] = kind, low, high, atoms
    c.operands[3 * node] = c.operands[3 * node + 1] = c.operands[3 * node + 2] = 0
    if findable and node:
        c.chain[node], c.buckets[_bucket(c, low)] = c.buckets[_bucket(c, low)], node
    return node


@kernel
def release(c: Circuit, node: int) -> None:
    bucket = _bucket(c, c.low[node])
    at = c.buckets[bucket]
    if at == node:
        c.buckets[bucket] = c.chain[node]
    else:
        while at and c.chain[at] != node:
            at = c.chain[at]
        if at:
            c.chain[at] = c.chain[node]
    c.kind[node], c.frozen[node], c.origin[node] = UNUSED, 0, 0
    c.chain[node], c.free = c.free, node


@kernel
def hold(c: Circuit, node: int, change: int) -> None:
    """Add a user to a node, or with a change of −1 take one away, and count what is then computed."""
    c.stack[0], depth = node, 1
    while depth:
        depth -= 1
        node = c.stack[depth]
        c.users[node] += change
        if c.users[node] == (1 if change > 0 else 0):
            c.cost += 0 if c.constant[node] or c.operands[3 * node] + c.operands[3 * node + 1] == 0 else change
            if change < 0:
                c.idle[c.idle_count] = node
                c.idle_count += 1
            for k in range(3 * node, 3 * node + 3):
                if c.operands[k] > 3:
                    c.stack[depth] = c.operands[k] >> 1
                    depth += 1
