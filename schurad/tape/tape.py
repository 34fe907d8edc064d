"""The tape: flat arrays of opcodes and operands, in an order of evaluation."""

from __future__ import annotations

import copy
import math
import struct
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import Bytes, Ints, Reals, State, grown, kernel, run, view, zeros
from schurad.tape.operations import BIG, BINARY, FLOAT, INPUT, PI, RATIONAL, TERNARY, UNARY

ZERO, ONE = 0, 1  # the first two nodes of every tape; ZERO also fills unused operands
SMALL = 2**31  # numerators and denominators below this fit a node
MOST_NODES = 400_000_000
ROOM = 1500
_MOST_BUCKETS = 2**21  # beyond this, sharing forgets old nodes: that costs operations, never correctness

# The buffers that INPUT nodes read. Each array parameter has one of its own, from ARRAYS on.
VARIABLES, SCALARS, WEIGHTS, DIRECTION, WORK, RESULT, CONSTANTS, ARRAYS = range(8)


class Tape(State):
    """Node v is `op[v]` applied to the earlier nodes `a[v]`, `b[v]` and `c[v]`."""

    op: Bytes
    a: Ints
    b: Ints
    c: Ints
    size: int
    capacity: int
    buckets: Ints  # a hash table of nodes, by open addressing
    bucket_count: int
    buckets_used: int
    real: Reals  # one double and, in the same memory, its two halves
    halves: Ints

    def __init__(self, big: list[Fraction] | None = None) -> None:
        self.big = [] if big is None else big  # shared with the tapes that are copied from this one
        self.size, self.capacity = 2, 1024
        self.op = zeros(self.capacity, "int8")
        self.a, self.b, self.c = (zeros(self.capacity) for _ in range(3))
        self.a[ONE] = self.b[ONE] = self.b[ZERO] = 1
        self._start_sharing()

    def _start_sharing(self) -> None:
        self.buckets, self.bucket_count, self.buckets_used = zeros(1024), 1024, 0
        cell = np.zeros(1, "<f8")
        self.real, self.halves = cell.data, cell.view("<i4").data  # type: ignore[assignment]

    def __getstate__(self) -> dict[str, Any]:
        arrays = {name: view(getattr(self, name))[: self.size] for name in ("op", "a", "b", "c")}
        return {**arrays, "size": self.size, "capacity": self.size, "big": self.big}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._start_sharing()

    def clone(self) -> Tape:
        twin = copy.copy(self)  # the nodes go through __getstate__, which leaves the hash table out
        twin.buckets = view(self.buckets).copy().data
        twin.bucket_count, twin.buckets_used = self.bucket_count, self.buckets_used
        return twin

    def make_room(self, count: int) -> None:
        """Make room to append `count` nodes."""
        if self.size + count <= self.capacity:
            return
        if self.size + count > MOST_NODES:
            raise SchuradError(
                f"The program needs more than {MOST_NODES:,} operations. If the matrix is dense, use matvec, which "
                "does not form it; otherwise try another order."
            )
        self.capacity = min(MOST_NODES, max(self.size + count, 3 * self.capacity))
        self.op, self.a, self.b = (grown(array, self.size, self.capacity) for array in (self.op, self.a, self.b))
        self.c = grown(self.c, self.size if view(self.c)[: self.size].any() else 0, self.capacity)

    def reserve(self, count: int) -> None:
        """Make room for `count` nodes that may be shared."""
        self.make_room(count)
        if lacks_room(self, count):
            known = view(self.buckets)[view(self.buckets) != 0]
            self.bucket_count = min(_MOST_BUCKETS, 2 ** (4 * (len(known) + count)).bit_length())
            self.buckets = zeros(self.bucket_count)
            run(_enter, self, known, len(known), work=len(known))

    def write(self, function: Callable[..., int], *arguments: Any, count: int) -> None:
        """Run a kernel over `count` items. It takes the tape first and a range last, writes at most ROOM nodes for an
        item, and returns where it stopped, which is early if the tape lacks that room."""
        done = 0
        while done < count:
            self.reserve(ROOM)
            done = run(function, self, *arguments, done, min(count, done + 100_000), work=count)

    def append(self, op: Any, a: Any, b: Any = ZERO, c: Any = None) -> np.ndarray:
        """One new node for each item of the broadcast operands, without sharing."""
        shape = np.broadcast_shapes(np.shape(a), np.shape(b), np.shape(c))
        start, count = self.size, math.prod(shape)
        self.make_room(count)
        self.size += count
        for array, items in ((self.op, op), (self.a, a), (self.b, b), (self.c, c)):
            if items is not None:
                view(array)[start : self.size].reshape(shape)[...] = items
        return np.arange(start, self.size, dtype=np.int32).reshape(shape)

    def fold(self, op: int, nodes: np.ndarray, groups: np.ndarray, count: int, empty: int = ZERO) -> np.ndarray:
        """Combine, from left to right, the `nodes` of each of `count` groups. `groups` is sorted."""
        results = np.full(count, empty, np.int32)
        if len(nodes):
            follows = np.concatenate([[False], groups[1:] == groups[:-1]])
            running = np.where(follows, np.cumsum(follows, dtype=np.int32) + (self.size - 1), nodes)
            self.append(op, running[:-1][follows[1:]], nodes[follows])
            last = np.append(~follows[1:], True)
            results[groups[last]] = running[last]
        return results

    def input(self, buffer: int, offset: int) -> int:
        self.reserve(1)
        return node(self, INPUT, buffer, offset, ZERO)

    def literal(self, value: Fraction | float) -> int:
        """The node of a number. Fractions stay exact."""
        self.reserve(1)
        if isinstance(value, float):
            return real_node(self, value)
        if abs(value.numerator) < SMALL and value.denominator < SMALL:
            return rational_node(self, value.numerator, value.denominator)
        if value not in self.big:
            self.big.append(value)
        return node(self, BIG, self.big.index(value), ZERO, ZERO)

    def exact(self, v: int) -> Fraction | float:
        """The number at a RATIONAL, FLOAT or BIG node."""
        if self.op[v] == FLOAT:
            return float(struct.unpack("<d", struct.pack("<ii", self.a[v], self.b[v]))[0])
        return self.big[self.a[v]] if self.op[v] == BIG else Fraction(self.a[v], self.b[v])

    def value(self, v: int) -> float:
        """The value of one literal node."""
        if self.op[v] == RATIONAL:
            return self.a[v] / self.b[v]
        return math.pi if self.op[v] == PI else float(self.exact(v))

    def floats(self, nodes: np.ndarray) -> np.ndarray:
        """The values of literal nodes."""
        op, a, b = (view(array)[nodes] for array in (self.op, self.a, self.b))
        values = np.stack([a, b], axis=-1).view("<f8")[:, 0]
        np.divide(a, b, out=values, where=op == RATIONAL)
        values[op == PI] = math.pi
        values[op == BIG] = [float(self.big[index]) for index in a[op == BIG]]
        return values

    def operands(self, v: int) -> tuple[int, ...]:
        return (self.a[v], self.b[v], self.c[v])[: arity(self.op[v])]


@kernel
def lacks_room(t: Tape, count: int) -> bool:
    """Whether `reserve(count)` has anything to do."""
    crowded = 2 * (t.buckets_used + count) > t.bucket_count and t.bucket_count < _MOST_BUCKETS
    return crowded or t.size + count > t.capacity


@kernel
def arity(op: int) -> int:
    return 0 if op < UNARY else 1 if op < BINARY else 2 if op < TERNARY else 3


@kernel
def operand(t: Tape, v: int, k: int) -> int:
    return t.a[v] if k == 0 else t.b[v] if k == 1 else t.c[v]


@kernel
def push(t: Tape, op: int, a: int, b: int, c: int) -> int:
    v = t.size
    t.op[v], t.a[v], t.b[v] = op, a, b
    if c:  # untouched pages of `c` take no memory
        t.c[v] = c
    t.size = v + 1
    return v


@kernel
def scramble(a: int, b: int) -> int:
    """Hash two numbers of 32 bits to 30 bits, without overflowing 64."""
    return ((a * 1_327_217_885 + b * 1_779_033_703) & 0x7FFFFFFF) * 1_640_531_527 >> 31 & 0x3FFFFFFF


@kernel
def find_bucket(t: Tape, op: int, a: int, b: int, c: int) -> int:
    """The bucket that holds this node, or the empty one where it belongs."""
    mask = t.bucket_count - 1
    bucket = (scramble(a, b) + op * 97 + c * 31) & mask
    v = t.buckets[bucket]
    while v and not (t.a[v] == a and t.b[v] == b and t.op[v] == op and (op < TERNARY or t.c[v] == c)):
        bucket = (bucket + 1) & mask
        v = t.buckets[bucket]
    return bucket


@kernel
def node(t: Tape, op: int, a: int, b: int, c: int) -> int:
    """The node with exactly this opcode and these operands, appended if it is new."""
    if 2 * t.buckets_used > t.bucket_count:
        for bucket in range(t.bucket_count):
            t.buckets[bucket] = 0
        t.buckets_used = 0
    bucket = find_bucket(t, op, a, b, c)
    if not t.buckets[bucket]:
        t.buckets[bucket] = push(t, op, a, b, c)
        t.buckets_used += 1
    return t.buckets[bucket]


@kernel
def _enter(t: Tape, nodes: Ints, count: int) -> int:
    for k in range(count):
        v = nodes[k]
        t.buckets[find_bucket(t, t.op[v], t.a[v], t.b[v], t.c[v])] = v
    return 0


@kernel
def rational_node(t: Tape, numerator: int, denominator: int) -> int:
    """The node of a fraction with a denominator above 0, or -1 if it does not fit one."""
    divisor, rest = denominator, abs(numerator)
    while rest:
        divisor, rest = rest, divisor % rest
    numerator, denominator = numerator // divisor, denominator // divisor
    if denominator == 1 and 0 <= numerator <= 1:
        return numerator
    if abs(numerator) >= SMALL or denominator >= SMALL:
        return -1
    return node(t, RATIONAL, numerator, denominator, ZERO)


@kernel
def real_node(t: Tape, value: float) -> int:
    """The node of a double. Small multiples of 1/16 become the fractions that they equal; −0 keeps its sign."""
    t.real[0] = value
    if abs(value) < 1e8 and 16.0 * value == int(16.0 * value) and (value != 0.0 or t.halves[1] == 0):
        return rational_node(t, int(16.0 * value), 16)
    return node(t, FLOAT, t.halves[0], t.halves[1], ZERO)


@kernel
def real_value(t: Tape, v: int) -> float:
    """The value of a RATIONAL or FLOAT node."""
    if t.op[v] == RATIONAL:
        return t.a[v] / t.b[v]
    t.halves[0], t.halves[1] = t.a[v], t.b[v]
    return t.real[0]
