"""A circuit: a program in a form that algebra can rewrite in place.

Nodes. A node is a sum of two operands, a product of two, or opaque. Algebra does not look into an opaque node, such as
an input, a literal, a quotient or a call of sin. Unlike a tape, a circuit keeps its nodes in no particular order.

References. An operand is a reference, which is a node with a sign bit: 2 node stands for the node's value, and 2 node +
1 for its negative. So `reference >> 1` is the node, `reference & 1` is the sign, and `reference ^ 1` negates. There are
no nodes for negation or subtraction, and x − y shares its node with y − x.

Fingerprints. Each input, and each call such as sin u, is given a random value. All other values follow by exact
arithmetic modulo two primes, and a node's two residues are its fingerprint. Expressions that are equal as rational
functions, such as a(b + c) and ab + ac, have the same fingerprint. Unequal ones share it only by a chance of the order
of 1/(PQ) = 2⁻⁶², and `confirm.py` catches that. So a hash table of fingerprints tells whether a value is computed
already, however it is spelt. A rewrite gives a node other operands but the same value, so its users need no change.

Atoms. Equal rational functions can differ in where they are defined: x²y/x must not stand in for xy, since it is NaN at
x = 0. So each opaque node that is not a constant counts as an atom, and each node records the atoms that it depends on.
An existing node may stand in for an expression only if it depends on no atom that the expression lacks.

Magnitudes. Equal rational functions can also differ in accuracy: (a + b) − b must not stand in for a. The rounding
error of sums and products is bounded by a small multiple of their magnitude, which is the same expression with every
sign made positive (Higham, Accuracy and Stability of Numerical Algorithms, chapter 3). The associative, commutative and
distributive laws leave the magnitude as it is. So each node has a fingerprint of its magnitude too, and may stand in
for an expression only if the magnitudes agree, or if it is a single term, in which nothing can cancel.

Cost. Each node counts its users, so the number of operations that the outputs need is always known.
"""

from __future__ import annotations

from schurad.native.kernels import Bytes, Ints, Longs, State, kernel, zeros
from schurad.tape.tape import Tape

P, Q = 2_147_483_549, 2_147_483_579  # primes below 2³¹, so that the product of two residues fits 64 bits
OPAQUE, SUM, PRODUCT, UNUSED = range(4)  # the kinds of node; an UNUSED one is in the list of free nodes
PLUS_ZERO, MINUS_ZERO, PLUS_ONE, MINUS_ONE = range(4)  # the references to the nodes 0 and 1, which are those numbers
MOST_NEW_NODES = 64  # that one rewrite may create


class Circuit(State):
    """The nodes are stored as arrays with one item for each node, unless a comment says otherwise."""

    kind: Bytes
    frozen: Bytes  # whether the node is part of the user's function, which stays as it is written
    constant: Bytes  # whether it depends on no input; such a node costs nothing
    operands: Ints  # three references for each node, at 3 node + k; unused ones are 0
    mod_p: Longs  # the fingerprint: the node's value modulo P
    mod_q: Longs  # and modulo Q
    magnitude: Longs  # the fingerprint of its magnitude, modulo P
    single_term: Bytes  # whether it is a product or quotient of atoms and constants
    atoms: Longs  # a bit for each atom that the node depends on
    origin: Ints  # for an opaque or frozen node: the node of the tape that it came from
    users: Ints  # how often it is an output, or an operand of a node in use
    chain: Ints  # the next node in the same bucket, or in the list of free nodes; 0 at the end
    buckets: Ints  # a hash table by fingerprint, which holds the first node of each bucket
    capacity: int  # of nodes and of buckets, a power of two
    size: int  # nodes so far, free ones included
    free: int  # the first free node, or 0
    cost: int  # the operations that the outputs need, not counting negations
    stack: Ints  # scratch space for depth-first searches
    idle: Ints  # a list of nodes that may have no user, to be released at the end of a rewrite
    idle_count: int

    def __init__(self, tape: Tape, nodes: int) -> None:
        """Create an empty circuit for a program of this many nodes, with room for it to double."""
        self.tape = tape
        self.outputs: list[int] = []  # references
        self.capacity = 2 ** (2 * nodes + 4 * MOST_NEW_NODES).bit_length()
        self.kind, self.frozen, self.constant, self.single_term = (zeros(self.capacity, "int8") for _ in range(4))
        self.mod_p, self.mod_q, self.magnitude, self.atoms = (zeros(self.capacity, "int64") for _ in range(4))
        self.origin, self.users, self.chain, self.buckets = (zeros(self.capacity) for _ in range(4))
        self.operands, self.stack, self.idle = (zeros(3 * self.capacity) for _ in range(3))
        self.size = self.free = self.cost = self.idle_count = 0

    def operands_of(self, node: int) -> list[int]:
        """Return the references that are the node's operands."""
        count = len(self.tape.operands(self.origin[node])) if self.kind[node] == OPAQUE else 2
        return [self.operands[3 * node + k] for k in range(count)]

    def order(self) -> list[int]:
        """Return the nodes in use, each after its operands."""
        done: dict[int, None] = {}
        stack = [reference >> 1 for reference in reversed(self.outputs)]
        while stack:
            if waiting := [u >> 1 for u in self.operands_of(stack[-1]) if u >> 1 not in done]:
                stack += reversed(waiting)
            else:
                done[stack.pop()] = None
        return list(done)


@kernel
def residue(values: Longs, reference: int, prime: int) -> int:
    """Return the value of a reference modulo `prime`. `values` is the circuit's `mod_p` or `mod_q`."""
    value = values[reference >> 1]
    return prime - value if reference & 1 and value else value


@kernel
def _bucket(circuit: Circuit, mod_p: int) -> int:
    """Return the bucket of a value, which is also that of its negative. The factor is Knuth's multiplicative hash."""
    return min(mod_p, P - mod_p) * 2_654_435_761 >> 20 & (circuit.capacity - 1)


@kernel
def signed_match(circuit: Circuit, node: int, mod_p: int, mod_q: int) -> int:
    """Return the reference to `node` or to its negative, whichever has this fingerprint, or -1 if neither has."""
    if circuit.mod_p[node] == mod_p and circuit.mod_q[node] == mod_q:
        return 2 * node
    is_opposite = circuit.mod_p[node] + mod_p == P and (circuit.mod_q[node] + mod_q) % Q == 0
    return 2 * node + 1 if is_opposite else -1


@kernel
def find(circuit: Circuit, mod_p: int, mod_q: int) -> int:
    """Return a reference that has this fingerprint, or -1 if there is none."""
    if mod_p == 0 and mod_q == 0:
        return PLUS_ZERO
    node = circuit.buckets[_bucket(circuit, mod_p)]
    while node:
        reference = signed_match(circuit, node, mod_p, mod_q)
        if reference >= 0:
            return reference
        node = circuit.chain[node]
    return -1


@kernel
def find_stand_in(circuit: Circuit, mod_p: int, mod_q: int, magnitude: int, atoms: int) -> int:
    """Return a reference with this fingerprint that is no less defined and no less accurate, or -1 if there is none."""
    if mod_p == 0 and mod_q == 0:
        return PLUS_ZERO
    node = circuit.buckets[_bucket(circuit, mod_p)]
    while node:
        reference = signed_match(circuit, node, mod_p, mod_q)
        is_accurate = circuit.single_term[node] != 0 or circuit.magnitude[node] == magnitude
        if reference >= 0 and is_accurate and not circuit.atoms[node] & ~atoms:
            return reference
        node = circuit.chain[node]
    return -1


@kernel
def create(circuit: Circuit, kind: int, mod_p: int, mod_q: int, magnitude: int, atoms: int) -> int:
    """Return a new node without operands or users."""
    if circuit.free:
        node, circuit.free = circuit.free, circuit.chain[circuit.free]
    else:
        node, circuit.size = circuit.size, circuit.size + 1
    circuit.kind[node], circuit.mod_p[node], circuit.mod_q[node], circuit.atoms[node] = kind, mod_p, mod_q, atoms
    circuit.operands[3 * node] = circuit.operands[3 * node + 1] = circuit.operands[3 * node + 2] = 0
    circuit.magnitude[node] = magnitude
    if node:
        bucket = _bucket(circuit, mod_p)
        circuit.chain[node], circuit.buckets[bucket] = circuit.buckets[bucket], node
    return node


@kernel
def release(circuit: Circuit, node: int) -> None:
    """Remove a node without users from the hash table, and put it on the list of free nodes."""
    bucket = _bucket(circuit, circuit.mod_p[node])
    at = circuit.buckets[bucket]
    if at == node:
        circuit.buckets[bucket] = circuit.chain[node]
    else:
        while at and circuit.chain[at] != node:
            at = circuit.chain[at]
        if at:
            circuit.chain[at] = circuit.chain[node]
    circuit.kind[node], circuit.frozen[node], circuit.origin[node] = UNUSED, 0, 0
    circuit.chain[node], circuit.free = circuit.free, node


@kernel
def change_users(circuit: Circuit, node: int, change: int) -> None:
    """Add `change`, which is 1 or −1, to a node's number of users, and keep the circuit's cost up to date.

    A node that gains its first user starts to use its own operands, and one that loses its last user stops.
    """
    circuit.stack[0], depth = node, 1
    while depth:
        depth -= 1
        node = circuit.stack[depth]
        circuit.users[node] += change
        if circuit.users[node] == (1 if change > 0 else 0):
            if not circuit.constant[node] and circuit.operands[3 * node] + circuit.operands[3 * node + 1] != 0:
                circuit.cost += change  # constants and inputs are free
            if change < 0:
                circuit.idle[circuit.idle_count] = node
                circuit.idle_count += 1
            for k in range(3 * node, 3 * node + 3):
                if circuit.operands[k] > MINUS_ONE:  # the users of 0 and 1 do not matter
                    circuit.stack[depth] = circuit.operands[k] >> 1
                    depth += 1
