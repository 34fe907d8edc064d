"""The one walk over a program, operands before their users.

Whatever reads a program node by node in Python is a `Visitor` of this walk: evaluation on floats, on LLVM vectors and
to many digits, and writing as SymPy, source code and formula text. A visitor gives each kind of node a value.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Protocol, TypeVar

from schurad.tape.arithmetic import Arithmetic, Floats, Number, WideFloats, as_float
from schurad.tape.operations import INPUT, TABLE, Operation
from schurad.tape.program import Program
from schurad.tape.signature import Buffers
from schurad.tape.tape import Tape

Value = TypeVar("Value")


class Visitor(Protocol[Value]):
    """Gives a value to each node. The value may be of any type: a number, an expression or a piece of text."""

    def input(self, node: int, buffer: int, offset: int, /) -> Value:
        """Return the value of a variable or parameter, which is item `offset` of `buffer`."""

    def literal(self, node: int, /) -> Value:
        """Return the value of a number that is written in the program."""

    def operation(self, node: int, operation: Operation, operands: list[Value], /) -> Value:
        """Return the value of an operation, given the values of its operands."""


class Walk:
    """The nodes that a program's outputs need, decoded once so that they can be visited many times.

    The walk does not visit the nodes in `known`, or look at their operands.
    """

    def __init__(self, program: Program, known: Container[int] = ()) -> None:
        self._tape = tape = program.tape
        self._outputs: list[int] = program.outputs.tolist()
        needed: dict[int, tuple[int, ...]] = {}
        waiting = list(self._outputs)
        while waiting:
            node = waiting.pop()
            if node not in needed and node not in known:
                needed[node] = tape.operands(node)
                waiting += needed[node]
        self._steps = [(node, TABLE.get(tape.op[node]), needed[node]) for node in sorted(needed)]

    def run(self, visitor: Visitor[Value], values: dict[int, Value] | None = None) -> list[Value]:
        """Return the values of the outputs. `values` holds those of the known nodes, and receives all others."""
        tape, values = self._tape, {} if values is None else values
        for node, operation, operands in self._steps:
            if operation is not None:
                values[node] = visitor.operation(node, operation, [values[operand] for operand in operands])
            elif tape.op[node] == INPUT:
                values[node] = visitor.input(node, tape.a[node], tape.b[node])
            else:
                values[node] = visitor.literal(node)
        return [values[node] for node in self._outputs]

    def evaluate(self, buffers: Buffers, wide: bool = False) -> list[float]:
        """Compute the outputs in Python. If a divisor is extreme, or with `wide`, exponents have no limit."""
        arithmetic = WideFloats() if wide else Floats()
        convert = arithmetic.from_float
        outputs = self.run(Evaluation(self._tape, arithmetic, lambda buffer, k: convert(buffers[buffer].item(k))))
        if arithmetic.extreme and not wide:
            return self.evaluate(buffers, wide=True)
        return list(map(as_float, outputs))


def walk(program: Program, visitor: Visitor[Value], values: dict[int, Value] | None = None) -> list[Value]:
    """Visit a program once, and return the values of its outputs. Nodes that are in `values` already are skipped."""
    return Walk(program, values or ()).run(visitor, values)


class Evaluation:
    """The visitor that performs each operation on an arithmetic, by the rule in the table of operations."""

    def __init__(self, tape: Tape, arithmetic: Arithmetic, read_input: Callable[[int, int], Number]) -> None:
        self.tape, self.arithmetic, self.read_input = tape, arithmetic, read_input

    def input(self, node: int, buffer: int, offset: int) -> Number:
        return self.read_input(buffer, offset)

    def literal(self, node: int) -> Number:
        return self.arithmetic.from_float(self.tape.value(node))

    def operation(self, node: int, operation: Operation, operands: list[Number]) -> Number:
        return operation.evaluate(self.arithmetic, *operands)
