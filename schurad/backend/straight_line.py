"""Compiling a program into straight-line machine code, which takes the interpreter's place in a hot derivative.

LLVM's time grows faster than the length of a function. So the program is cut into pieces, each of which is a routine.
A value that a later piece needs is handed on in the buffer WORK. A routine's arguments are the place of the array
that the outputs go to, and the place of those values. It returns whether a divisor was extreme.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from llvmlite import ir

from schurad.backend.job import Job, Place, Task
from schurad.backend.vector import Vector
from schurad.backend.vector_arithmetic import VectorArithmetic
from schurad.native import jit
from schurad.native.ir import DOUBLE, I64, POINTER, Routine, address, load
from schurad.tape.arithmetic import Number
from schurad.tape.operations import INPUT, TABLE, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import WORK, Tape
from schurad.tape.walk import Evaluation

_NODES_PER_PIECE = 400


def straight_line(job: Job, program: Program, indices: np.ndarray, target: Place, add: bool) -> None:
    """Add a phase that stores output k of the program in target[indices[k]] or, with `add`, adds it to that."""
    tape, order = program.tape, _in_order_of_outputs(program)
    pieces = [order[start : start + _NODES_PER_PIECE] for start in range(0, len(order), _NODES_PER_PIECE)]
    entries = defaultdict(list)  # by node: the items of the target that it goes to
    for node, index in zip(program.outputs.tolist(), indices.tolist(), strict=True):
        entries[node].append(index)
    handed_on = _values_between_pieces(tape, pieces)
    arguments = np.array([[*target, *job.place(WORK, job.allocate(len(handed_on)))]])
    literals: dict[int, Number] = {}
    task: Task = []
    for piece in pieces:
        writer = _PieceWriter(tape, handed_on, literals)
        for node in piece:
            writer.compute(node)
            for index in entries.get(node, ()):
                writer.write_output(node, index, add)
        library = jit.compiled(writer.finish())
        job.keep(library)
        task += job.calls(library.address("piece"), arguments)
    job.add_phase([task], nanoseconds=0.5 * len(order))


def _in_order_of_outputs(program: Program) -> list[int]:
    """List the outputs, each after those of its operations that no earlier output needs.

    On the tape, the whole function comes before its derivative. In this order, far fewer values wait for their users.
    """
    tape, outputs = program.tape, program.outputs.tolist()
    order: list[int] = []
    seen = set()
    for output in outputs:
        waiting = [(output, False)]
        while waiting:
            node, has_operands = waiting.pop()
            if has_operands:
                order.append(node)
            elif node not in seen:
                seen.add(node)
                waiting.append((node, True))
                waiting += [(operand, False) for operand in tape.operands(node) if tape.op[operand] >= UNARY]
    return order


def _values_between_pieces(tape: Tape, pieces: list[list[int]]) -> dict[int, int]:
    """Number the operations that one piece computes and a later one uses."""
    numbers: dict[int, int] = {}
    for piece in pieces:
        for operand in sorted({operand for node in piece for operand in tape.operands(node)}.difference(piece)):
            if tape.op[operand] >= UNARY:
                numbers.setdefault(operand, len(numbers))
    return numbers


class _PieceWriter:
    """Writes one routine. `literals` holds the operations on literals alone, which are Python floats in every piece."""

    def __init__(self, tape: Tape, handed_on: dict[int, int], literals: dict[int, Number]) -> None:
        self.tape, self.handed_on, self.literals = tape, handed_on, literals
        self.routine = Routine(ir.Module(), "piece")
        self.builder = self.routine.builder
        self.target, self.between = self.routine.next_place(), self.routine.next_place()
        self.arithmetic = VectorArithmetic(self.builder, 1)
        self.evaluation = Evaluation(tape, self.arithmetic, self.read_input)
        self.buffers: dict[int, ir.Value] = {}
        self.values: dict[int, Number] = {}

    def read(self, array: ir.Value, index: int) -> Vector:
        emitter, pointer = self.arithmetic.emitter, address(self.builder, array, DOUBLE, index)
        return Vector(emitter, self.builder.load(pointer, typ=emitter.real_vector, align=8))

    def write(self, value: Number, array: ir.Value, index: int) -> None:
        self.builder.store(self.arithmetic.vector(value).value, address(self.builder, array, DOUBLE, index), align=8)

    def read_input(self, buffer: int, offset: int) -> Number:
        if buffer not in self.buffers:
            self.buffers[buffer] = load(self.builder, self.routine.buffers, POINTER, buffer)
        return self.read(self.buffers[buffer], offset)

    def value(self, node: int) -> Number:
        """Return the value of a leaf, or of an operation that this piece or an earlier one has computed."""
        if node not in self.values:
            tape = self.tape
            if tape.op[node] == INPUT:
                self.values[node] = self.read_input(tape.a[node], tape.b[node])
            elif tape.op[node] < UNARY:
                self.values[node] = self.evaluation.literal(node)
            elif node in self.literals:
                self.values[node] = self.literals[node]
            else:
                self.values[node] = self.read(self.between, self.handed_on[node])
        return self.values[node]

    def compute(self, node: int) -> None:
        if self.tape.op[node] < UNARY:
            return
        operands = [self.value(operand) for operand in self.tape.operands(node)]
        result = self.values[node] = self.evaluation.operation(node, TABLE[self.tape.op[node]], operands)
        if not isinstance(result, Vector):
            self.literals[node] = result
        elif node in self.handed_on:
            self.write(result, self.between, self.handed_on[node])

    def write_output(self, node: int, index: int, add: bool) -> None:
        value = self.value(node)
        self.write(self.read(self.target, index) + value if add else value, self.target, index)

    def finish(self) -> str:
        """End the routine, and return its LLVM IR."""
        extreme = self.arithmetic.extreme
        self.builder.ret(self.builder.zext(extreme.any(), I64) if isinstance(extreme, Vector) else I64(0))
        return str(self.builder.module)
