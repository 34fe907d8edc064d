"""The `Arithmetic` whose numbers are nodes: `a * b + 1` writes those operations onto a tape, simplified."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from schurad.tape import operations as ops
from schurad.tape.arithmetic import Floats
from schurad.tape.emit import write_operation
from schurad.tape.program import Copy, Program
from schurad.tape.tape import VARIABLES, Tape
from schurad.tape.walk import walk


def _operator(op: int, is_reflected: bool = False) -> Callable[[TapeNumber, Any], TapeNumber]:
    return lambda a, b: a.arithmetic.apply(op, *((b, a) if is_reflected else (a, b)))


class TapeNumber:
    """A node with Python's operators. It is both a `Number` and a `Truth`."""

    def __init__(self, arithmetic: TapeArithmetic, node: int) -> None:
        self.arithmetic, self.node = arithmetic, node

    __add__, __radd__ = _operator(ops.ADD), _operator(ops.ADD, True)
    __sub__, __rsub__ = _operator(ops.SUB), _operator(ops.SUB, True)
    __mul__, __rmul__ = _operator(ops.MUL), _operator(ops.MUL, True)
    __truediv__, __rtruediv__ = _operator(ops.DIV), _operator(ops.DIV, True)
    __pow__ = _operator(ops.POW)
    __lt__, __gt__ = _operator(ops.LESS), _operator(ops.LESS, True)
    __le__, __ge__ = _operator(ops.LESS_EQUAL), _operator(ops.LESS_EQUAL, True)
    __and__ = __rand__ = _operator(ops.AND)
    __or__ = __ror__ = _operator(ops.OR)

    def __neg__(self) -> TapeNumber:
        return self.arithmetic.apply(ops.NEG, self)

    def __abs__(self) -> TapeNumber:
        return self.arithmetic.call("abs", self)


class TapeArithmetic(Floats):
    """An operand is a `TapeNumber`, or a plain number."""

    def __init__(self, tape: Tape) -> None:
        super().__init__()
        self.tape = tape

    def at(self, node: int) -> TapeNumber:
        return TapeNumber(self, int(node))

    def node(self, x: Any) -> int:
        return x.node if isinstance(x, TapeNumber) else self.tape.literal(x if isinstance(x, float) else Fraction(x))

    def apply(self, op: int, *operands: Any) -> TapeNumber:
        return self.at(write_operation(self.tape, op, list(map(self.node, operands)), simplify=True))

    def call(self, name: str, *operands: Any) -> TapeNumber:
        return self.apply(ops.BY_NAME[name].code, *operands)

    def divide(self, a: Any, b: Any) -> TapeNumber:
        return self.apply(ops.DIV, a, b)

    def where(self, condition: Any, a: Any, b: Any) -> TapeNumber:
        return self.apply(ops.WHERE, condition, a, b)


class Rewriter:
    """The visitor that copies a program as it is written. A subclass overrides `operation` to change some nodes.

    The value of a node is its copy on the new `tape`. `image` holds the copies so far.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.old, self.tape = program, program.tape, Tape(program.tape.big)
        self.m = TapeArithmetic(self.tape)
        self.image: dict[int, int] = {}

    @cached_property
    def varies(self) -> set[int]:
        """The nodes of the original that depend on the variables."""
        old, found = self.old, set[int]()
        for v in np.flatnonzero(self.program.uses()).tolist():
            if (old.op[v] == ops.INPUT and old.a[v] == VARIABLES) or not found.isdisjoint(old.operands(v)):
                found.add(v)
        return found

    def copy(self) -> Copy:
        outputs = self.finished(walk(self.program, self, self.image))
        image, live = np.zeros(self.old.size, np.int32), Program(self.tape, np.array(outputs, np.int32)).copy()
        image[list(self.image)] = list(self.image.values())
        return Copy(live.tape, live.outputs, live.image[image])

    def finished(self, outputs: list[int]) -> list[int]:
        """Return the outputs of the copy, given the copies of the outputs."""
        return outputs

    def input(self, node: int, buffer: int, offset: int) -> int:
        return self.tape.input(buffer, offset)

    def literal(self, node: int) -> int:
        return write_operation(self.tape, self.old.op[node], [self.old.a[node], self.old.b[node]], simplify=False)

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        return write_operation(self.tape, operation.code, operands, simplify=False)
