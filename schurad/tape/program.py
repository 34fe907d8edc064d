"""A program is a tape and a list of its nodes, the outputs. This file counts and copies what the outputs need."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from schurad.native.kernels import Bytes, Ints, kernel, run, view
from schurad.tape.emit import share
from schurad.tape.operations import ADD, INPUT, LESS, MUL, NOT_EQUAL, PACK, SVD, TABLE, TERNARY, UNARY
from schurad.tape.tape import VARIABLES, ZERO, Tape, arity, operand


@dataclass(frozen=True)
class Program:
    """The nodes `outputs` of a tape. The tape may hold other nodes too, and several programs may share it."""

    tape: Tape
    outputs: np.ndarray

    def uses(self, leaves: np.ndarray | None = None) -> np.ndarray:
        """Count the uses of each node: 0 if no output needs it, 1 if it is used once, and 2 if more often.

        The nodes in `leaves` are treated as if they had no operands.
        """
        size = self.tape.size
        uses, is_leaf = np.zeros(size, np.int8), np.zeros(size, np.int8)
        if leaves is not None:
            is_leaf[leaves] = 1
        outputs = np.ascontiguousarray(self.outputs, np.int32)
        run(_count_uses, self.tape, outputs, len(outputs), is_leaf, uses, work=size)
        return uses

    def has(self, op: int) -> bool:
        """Say whether the outputs need this operation."""
        is_op = view(self.tape.op)[: self.tape.size] == op
        return bool(is_op.any() and self.uses()[is_op].any())

    def compared(self) -> np.ndarray:
        """Return an array that is nonzero for each node on whose value a comparison depends."""
        op = view(self.tape.op)[: self.tape.size]
        return Program(self.tape, np.flatnonzero((op >= LESS) & (op <= NOT_EQUAL))).uses()

    def operations(self) -> Counter[str]:
        """Count how often each operation is performed, by name. Arithmetic on literals alone is free."""
        counts, marks = np.zeros(max(TABLE) + 1, np.int32), self.uses()
        run(_count_operations, self.tape, marks, counts, work=self.tape.size)
        if counts[SVD]:  # one decomposition gives all its results
            results = np.flatnonzero((view(self.tape.op)[: self.tape.size] == SVD) & (marks > 0))
            counts[SVD], counts[PACK] = len(np.unique(view(self.tape.a)[results])), 0
        return Counter({TABLE[op].name: int(counts[op]) for op in np.flatnonzero(counts).tolist()})

    def copy(self, onto: Tape | None = None, given: np.ndarray | None = None, images: np.ndarray | None = None) -> Copy:
        """Copy the nodes that the outputs need, in the same order and with equal nodes shared.

        The copy goes onto a new tape, or onto the tape `onto`. The nodes in `given` are not copied: the nodes `images`,
        which are on that tape already, take their places.
        """
        tape = Tape(self.tape.big) if onto is None else onto
        uses, image = self.uses(given), np.zeros(self.tape.size, np.int32)
        if given is not None:
            assert images is not None
            image[given], uses[given] = images, 0
        nodes = np.flatnonzero(uses).astype(np.int32)
        tape.reserve(len(nodes))
        run(_copy, self.tape, nodes, len(nodes), image, tape, work=len(nodes))
        return Copy(tape, image[self.outputs], image)

    def weighted_sum(self, buffer: int) -> Program:
        """Append Σ wᵢ fᵢ of the outputs fᵢ to the tape, and return its program. The weights are read from `buffer`."""
        tape, count = self.tape, len(self.outputs)
        terms = tape.append(MUL, tape.append(INPUT, buffer, np.arange(count)), self.outputs)
        return Program(tape, tape.fold(ADD, terms, np.zeros(count, int), 1))

    def inputs(self) -> np.ndarray:
        """Return the INPUT nodes that the outputs need."""
        return np.flatnonzero((view(self.tape.op)[: self.tape.size] == INPUT) & (self.uses() > 0))

    def varies(self) -> bool:
        """Say whether any output depends on the variables, and not on parameters alone."""
        return bool(len(self.outputs) and (view(self.tape.a)[self.inputs()] == VARIABLES).any())


@dataclass(frozen=True)
class Copy(Program):
    """A program that was made from another one, and remembers which node came from which."""

    image: np.ndarray  # for each node of the original: its node here, or ZERO if it was not copied

    @staticmethod
    def without_unused(tape: Tape, original: Program, image: np.ndarray) -> Copy:
        """Return the rewritten program that is on `tape`, without the nodes that were rewritten away."""
        live = Program(tape, image[original.outputs]).copy()
        return Copy(live.tape, live.outputs, live.image[image])


@kernel
def _count_uses(tape: Tape, outputs: Ints, count: int, is_leaf: Bytes, uses: Bytes) -> int:
    for k in range(count):
        uses[outputs[k]] = 2 if uses[outputs[k]] else 1
    for v in range(tape.size - 1, -1, -1):
        if uses[v] and not is_leaf[v]:
            for k in range(arity(tape.op[v])):
                u = operand(tape, v, k)
                uses[u] = 2 if uses[u] else 1
    return 0


@kernel
def _count_operations(tape: Tape, marks: Bytes, counts: Ints) -> int:
    """Fill in `counts` by opcode. `marks` comes in as the uses, and leaves as whether a node depends on an input."""
    for v in range(tape.size):
        if marks[v]:
            varies = tape.op[v] == INPUT
            for k in range(arity(tape.op[v])):
                varies = varies or marks[operand(tape, v, k)] != 0
            marks[v] = varies
            if varies and tape.op[v] >= UNARY:
                counts[tape.op[v]] += 1
    return 0


@kernel
def _copy(tape: Tape, nodes: Ints, count: int, image: Ints, onto: Tape) -> int:
    """Copy `nodes` from `tape` to `onto`, and record the copy of each in `image`."""
    for k in range(count):
        image[nodes[k]] = copy_node(tape, nodes[k], image, onto)
    return 0


@kernel
def copy_node(tape: Tape, v: int, image: Ints, onto: Tape) -> int:
    """Write the node v of `tape` onto another tape, where its operands have these images, and return the copy."""
    if tape.op[v] < UNARY:
        return share(onto, tape.op[v], tape.a[v], tape.b[v], ZERO)
    third = image[tape.c[v]] if tape.op[v] >= TERNARY else ZERO
    return share(onto, tape.op[v], image[tape.a[v]], image[tape.b[v]], third)
