"""The tape: a straight-line program, stored as flat arrays of opcodes and operands.

A node is an index v into those arrays. Its operands are earlier nodes, so the order of the nodes is an order of
evaluation. A node without operands is a leaf: a literal number or an input (`operations.py` lists the opcodes).

Equal nodes can be shared. The kernel `node` looks in a hash table before it appends, so that a repeated subexpression
is stored once. `push` and `Tape.append` skip the table, which is faster.

Kernels cannot allocate. So call `Tape.reserve` before one that shares nodes, or `Tape.reserve_unshared` before `push`.
"""

from __future__ import annotations

import copy
import math
import struct
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import Bytes, Ints, Reals, State, grown, kernel, run, view, zeros
from schurad.tape.operations import BIG, BINARY, FLOAT, INPUT, PI, RATIONAL, TERNARY, UNARY

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

ZERO, ONE = 0, 1  # the literals 0 and 1, which are the first two nodes of every tape; ZERO also fills unused operands
RATIONAL_LIMIT = 2**31  # numerators and denominators below this fit a RATIONAL node
MOST_NODES = 400_000_000
ROOM = 1900  # the most nodes that a kernel may write for one item, under `Tape.write`
_MOST_BUCKETS = 2**21  # beyond this, sharing forgets old nodes: that costs operations, never correctness
_ITEMS_PER_CALL = 100_000  # Ctrl-C is seen only between the calls of a kernel

# A buffer is a flat array of doubles that an evaluation is given. An INPUT node reads one item of one buffer.
VARIABLES = 0  # the point x
SCALARS = 1  # all parameters that are single numbers
WEIGHTS = 2  # the weights w of a vector function's outputs, in Σ wᵢ fᵢ
DIRECTION = 3  # the vector that a derivative is multiplied by
WORK = 4  # values that one part of a partitioned program computes for later parts
RESULT = 5  # the entries of the derivative
CONSTANTS = 6  # the literals that differ between the element functions of a group
ARRAYS = 7  # each array parameter has a buffer of its own, from this number on
POSITIVE_FROM = 2**20  # an element function reads a constant at such an offset only if it is positive in every element


def fits_rational_node(value: Fraction) -> bool:
    """Return whether a RATIONAL node can hold the fraction. A longer one needs a BIG node."""
    return max(abs(value.numerator), value.denominator) < RATIONAL_LIMIT


class Tape(State):
    """Node v is the operation `op[v]`, applied to the earlier nodes `a[v]`, `b[v]` and `c[v]`."""

    op: Bytes
    a: Ints
    b: Ints
    c: Ints
    size: int  # the number of nodes
    capacity: int  # the length of the four arrays
    buckets: Ints  # a hash table of nodes, with linear probing; 0 is an empty bucket
    bucket_count: int  # a power of two
    buckets_used: int
    real: Reals  # a scratch cell of one double
    halves: Ints  # the same memory as two integers, which is how a FLOAT node stores its value

    def __init__(self, big: list[Fraction] | None = None) -> None:
        # The fractions that BIG nodes refer to. The list is shared with the tapes that are copied from this one.
        self.big = [] if big is None else big
        self.size, self.capacity = 2, 1024
        self.op = zeros(self.capacity, "int8")
        self.a, self.b, self.c = (zeros(self.capacity) for _ in range(3))
        self.a[ONE] = self.b[ONE] = self.b[ZERO] = 1  # the fractions 0/1 and 1/1
        self._start_sharing()

    def _start_sharing(self) -> None:
        """Create the fields that are not pickled: an empty hash table, and the cell that splits a double."""
        self.buckets, self.bucket_count, self.buckets_used = zeros(1024), 1024, 0
        self.real = zeros(1, "<f8")
        self.halves = view(self.real).view("<i4").data

    def __getstate__(self) -> dict[str, object]:
        arrays = {name: view(getattr(self, name))[: self.size] for name in ("op", "a", "b", "c")}
        return {**arrays, "size": self.size, "capacity": self.size, "big": self.big}

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        self._start_sharing()

    def clone(self) -> Tape:
        """Return an independent copy with the same node numbers and the same hash table."""
        twin = copy.copy(self)  # the nodes go through __getstate__, which leaves the hash table out
        twin.buckets = view(self.buckets).copy().data
        twin.bucket_count, twin.buckets_used = self.bucket_count, self.buckets_used
        return twin

    def reserve_unshared(self, count: int) -> None:
        """Make room in the arrays alone, for `count` nodes that are appended without a look in the hash table."""
        if self.size + count <= self.capacity:
            return
        if self.size + count > MOST_NODES:
            raise SchuradError(
                f"The program needs more than {MOST_NODES:,} operations. If the matrix is dense, use matvec, which "
                "does not form it; otherwise try another order."
            )
        self.capacity = min(MOST_NODES, max(self.size + count, 3 * self.capacity))
        self.op, self.a, self.b = (grown(array, self.size, self.capacity) for array in (self.op, self.a, self.b))
        # Few tapes have a third operand. If `c` is all zeros it is not copied, so that its pages stay untouched.
        self.c = grown(self.c, self.size if view(self.c)[: self.size].any() else 0, self.capacity)

    def reserve(self, count: int) -> None:
        """Make room for `count` more nodes, both in the arrays and in the hash table."""
        self.reserve_unshared(count)
        if lacks_room(self, count):
            known = view(self.buckets)[view(self.buckets) != 0]
            self.bucket_count = min(_MOST_BUCKETS, 2 ** (4 * (len(known) + count)).bit_length())
            self.buckets = zeros(self.bucket_count)
            run(_rehash_nodes, self, known, len(known), work=len(known))

    def write(self, function: Callable[..., int], *arguments: object, count: int, room: int = ROOM) -> None:
        """Run a kernel that writes nodes for each of `count` items, and let the tape grow between its calls.

        The kernel is called as `function(tape, *arguments, start, stop)`, and may write at most `room` nodes for an
        item. It returns the item at which it stopped, which is before `stop` if the tape lacks that room.
        """
        done = 0
        while done < count:
            self.reserve(room)
            done = run(function, self, *arguments, done, min(count, done + _ITEMS_PER_CALL), work=count)

    def append(self, op: ArrayLike, a: ArrayLike, b: ArrayLike = ZERO, c: ArrayLike | None = None) -> np.ndarray:
        """Append one node for each item of the broadcast operands, without sharing, and return the new nodes."""
        shape = np.broadcast_shapes(np.shape(a), np.shape(b), () if c is None else np.shape(c))
        start, count = self.size, math.prod(shape)
        self.reserve_unshared(count)
        self.size += count
        for array, items in ((self.op, op), (self.a, a), (self.b, b), (self.c, c)):
            if items is not None:
                view(array)[start : self.size].reshape(shape)[...] = items
        return np.arange(start, self.size, dtype=np.int32).reshape(shape)

    def fold(self, op: int, nodes: np.ndarray, groups: np.ndarray, count: int, empty: int = ZERO) -> np.ndarray:
        """Reduce each of `count` groups of nodes with the binary operation `op`, from left to right.

        `nodes[k]` belongs to the group `groups[k]`, and `groups` is sorted. Return the result node of each group, which
        is `empty` for a group without nodes.
        """
        results = np.full(count, empty, np.int32)
        if len(nodes):
            continues = np.concatenate([[False], groups[1:] == groups[:-1]])  # not the first of its group
            # The result of each group so far: its first node, or else one of the nodes that are appended next.
            running = np.where(continues, np.cumsum(continues, dtype=np.int32) + (self.size - 1), nodes)
            self.append(op, running[:-1][continues[1:]], nodes[continues])
            is_last = np.append(~continues[1:], True)
            results[groups[is_last]] = running[is_last]
        return results

    def input(self, buffer: int, offset: int) -> int:
        """Return the node that reads item `offset` of `buffer`."""
        self.reserve(1)
        return node(self, INPUT, buffer, offset, ZERO)

    def pi(self) -> int:
        """Return the node of π."""
        self.reserve(1)
        return node(self, PI, ZERO, ZERO, ZERO)

    def literal(self, value: Fraction | float) -> int:
        """Return the node of a number. Fractions stay exact."""
        self.reserve(1)
        if isinstance(value, float):
            return real_node(self, value)
        if fits_rational_node(value):
            return rational_node(self, value.numerator, value.denominator)
        if value not in self.big:
            self.big.append(value)
        return node(self, BIG, self.big.index(value), ZERO, ZERO)

    def exact(self, v: int) -> Fraction | float:
        """Return the number at a RATIONAL, FLOAT or BIG node, without rounding."""
        if self.op[v] == FLOAT:
            return float(struct.unpack("<d", struct.pack("<ii", self.a[v], self.b[v]))[0])
        return self.big[self.a[v]] if self.op[v] == BIG else Fraction(self.a[v], self.b[v])

    def value(self, v: int) -> float:
        """Return the value of one literal node, rounded to a double."""
        if self.op[v] == RATIONAL:
            return self.a[v] / self.b[v]
        return math.pi if self.op[v] == PI else float(self.exact(v))

    def floats(self, nodes: np.ndarray) -> np.ndarray:
        """Return the values of an array of literal nodes, rounded to doubles."""
        op, a, b = (view(array)[nodes] for array in (self.op, self.a, self.b))
        values = np.stack([a, b], axis=-1).view("<f8")[:, 0]
        np.divide(a, b, out=values, where=op == RATIONAL)
        values[op == PI] = math.pi
        values[op == BIG] = [float(self.big[index]) for index in a[op == BIG]]
        return values

    def operands(self, v: int) -> tuple[int, ...]:
        return (self.a[v], self.b[v], self.c[v])[: arity(self.op[v])]


@kernel
def lacks_room(tape: Tape, count: int) -> bool:
    """Say whether the tape or its hash table must grow before `count` nodes are added."""
    crowded = 2 * (tape.buckets_used + count) > tape.bucket_count and tape.bucket_count < _MOST_BUCKETS
    return crowded or tape.size + count > tape.capacity


@kernel
def arity(op: int) -> int:
    return 0 if op < UNARY else 1 if op < BINARY else 2 if op < TERNARY else 3


@kernel
def operand(tape: Tape, v: int, k: int) -> int:
    """Return operand k of the node v, counting from 0."""
    return tape.a[v] if k == 0 else tape.b[v] if k == 1 else tape.c[v]


@kernel
def push(tape: Tape, op: int, a: int, b: int, c: int) -> int:
    """Append a node without sharing, and return it."""
    v = tape.size
    tape.op[v], tape.a[v], tape.b[v] = op, a, b
    if c:  # untouched pages of `c` take no memory
        tape.c[v] = c
    tape.size = v + 1
    return v


@kernel
def scramble(a: int, b: int) -> int:
    """Hash two numbers of 32 bits to 30 bits. The multipliers are small enough that nothing overflows 64 bits."""
    return ((a * 1_327_217_885 + b * 1_779_033_703) & 0x7FFFFFFF) * 1_640_531_527 >> 31 & 0x3FFFFFFF


@kernel
def find_bucket(tape: Tape, op: int, a: int, b: int, c: int) -> int:
    """Return the bucket that holds this node, or else the empty bucket where it belongs."""
    mask = tape.bucket_count - 1
    bucket = (scramble(a, b) + op * 97 + c * 31) & mask
    v = tape.buckets[bucket]
    while v and not (tape.a[v] == a and tape.b[v] == b and tape.op[v] == op and (op < TERNARY or tape.c[v] == c)):
        bucket = (bucket + 1) & mask
        v = tape.buckets[bucket]
    return bucket


@kernel
def node(tape: Tape, op: int, a: int, b: int, c: int) -> int:
    """Return the node with exactly this opcode and these operands, and append it if it is new."""
    # The table is half full and may not grow, so it starts afresh.
    if 2 * tape.buckets_used > tape.bucket_count:
        for bucket in range(tape.bucket_count):
            tape.buckets[bucket] = 0
        tape.buckets_used = 0
    bucket = find_bucket(tape, op, a, b, c)
    if not tape.buckets[bucket]:
        tape.buckets[bucket] = push(tape, op, a, b, c)
        tape.buckets_used += 1
    return tape.buckets[bucket]


@kernel
def _rehash_nodes(tape: Tape, nodes: Ints, count: int) -> int:
    """Enter existing nodes into a new hash table."""
    for k in range(count):
        v = nodes[k]
        tape.buckets[find_bucket(tape, tape.op[v], tape.a[v], tape.b[v], tape.c[v])] = v
    return 0


@kernel
def rational_node(tape: Tape, numerator: int, denominator: int) -> int:
    """Return the node of a fraction whose denominator is positive, or -1 if it is too large for a RATIONAL node."""
    divisor, remainder = denominator, abs(numerator)
    while remainder:  # Euclid's algorithm
        divisor, remainder = remainder, divisor % remainder
    numerator, denominator = numerator // divisor, denominator // divisor
    if denominator == 1 and 0 <= numerator <= 1:
        return numerator  # the node ZERO or ONE
    if abs(numerator) >= RATIONAL_LIMIT or denominator >= RATIONAL_LIMIT:
        return -1
    return node(tape, RATIONAL, numerator, denominator, ZERO)


@kernel
def real_node(tape: Tape, value: float) -> int:
    """Return the node of a double. Small multiples of 1/16 become the fractions that they equal; −0 keeps its sign."""
    tape.real[0] = value
    if abs(value) < 1e8 and 16.0 * value == int(16.0 * value) and (value != 0.0 or tape.halves[1] == 0):
        return rational_node(tape, int(16.0 * value), 16)
    return node(tape, FLOAT, tape.halves[0], tape.halves[1], ZERO)


@kernel
def real_value(tape: Tape, v: int) -> float:
    """Return the value of a RATIONAL or FLOAT node."""
    if tape.op[v] == RATIONAL:
        return tape.a[v] / tape.b[v]
    tape.halves[0], tape.halves[1] = tape.a[v], tape.b[v]
    return tape.real[0]


@kernel
def is_positive_constant(tape: Tape, v: int) -> bool:
    """Say whether v is a positive literal, or stands for one in each element function of a group."""
    if tape.op[v] == INPUT:
        return tape.a[v] == CONSTANTS and tape.b[v] >= POSITIVE_FROM
    return tape.op[v] <= FLOAT and real_value(tape, v) > 0.0
