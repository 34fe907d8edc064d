"""Moving elementwise maps between the array graph and a scalar tape, whose table of operations has their calculus."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from schurad.arrays.graph import elementwise, number, value_of_number
from schurad.arrays.nodes import Node, below
from schurad.tape.emit import write_operation
from schurad.tape.operations import FLOAT, PI, Operation
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.tape.walk import walk


def literal(tape: Tape, v: Node) -> int:
    value = value_of_number(v)
    return tape.pi() if v.data == "pi" else tape.literal(float(v.data) if value is None else value)


def to_program(root: Node, inputs: Mapping[Node, tuple[int, int]]) -> Program:
    """Write the maps between the `inputs` and the root onto a tape. Each input has a buffer and an offset."""
    tape, nodes = Tape(), dict[Node, int]()
    for v in below([root], lambda v: () if v in inputs else v.operands):
        if v in inputs:
            nodes[v] = tape.input(*inputs[v])
        elif v.kind == "number":
            nodes[v] = literal(tape, v)
        else:
            nodes[v] = write_operation(tape, v.data, [nodes[operand] for operand in v.operands], simplify=False)
    return Program(tape, np.array([nodes[root]], np.int32))


def from_program(
    program: Program,
    inputs: Mapping[Node, tuple[int, int]],
    apply: Callable[..., Node] = elementwise,
) -> list[Node]:
    """Return the outputs of a program as maps of the `inputs`. `apply(op, *operands)` makes each of them."""
    return walk(program, _AsMaps(program.tape, {place: v for v, place in inputs.items()}, apply))


class _AsMaps:
    def __init__(self, tape: Tape, inputs: Mapping[tuple[int, int], Node], apply: Callable[..., Node]) -> None:
        self.tape, self.inputs, self.apply = tape, inputs, apply

    def input(self, v: int, buffer: int, offset: int) -> Node:
        return self.inputs[buffer, offset]

    def literal(self, v: int) -> Node:
        if self.tape.op[v] == PI:
            return number("pi")
        if self.tape.op[v] != FLOAT:
            return number(Fraction(self.tape.exact(v)))
        value = self.tape.value(v)
        return number(Fraction(repr(value)) if math.isfinite(value) else repr(value))

    def operation(self, v: int, operation: Operation, operands: Sequence[Node]) -> Node:
        return self.apply(operation.code, *operands)
