"""Differentiating SymPy functions that have no definition, such as V(r). Their derivatives stay symbols.

The node UNDEFINED(pack, k) stands for entry k of the list `Function.undefined`, which names a function and says how
often it is differentiated in each argument. `pack` is a linked list of the arguments: PACK(PACK(ZERO, x), y).

The table of operations has no derivative rule for such a node. Instead, before elimination, the node is replaced by its
Taylor polynomial in one increment δ for each argument:

    V(r) + V′(r) δ + V″(r) δ²/2,      δ = INCREMENT(r)

An increment has the value 0 and the slope 1, and the coefficients are treated as constants. So the ordinary rules give
the right first and second derivatives. After elimination the increments are set to 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from schurad.tape.emit import write_operation
from schurad.tape.function import Function, UndefinedDerivative
from schurad.tape.operations import ADD, INCREMENT, MUL, PACK, UNDEFINED, Operation
from schurad.tape.program import Copy, Program
from schurad.tape.tape import ZERO, Tape
from schurad.tape.tape_arithmetic import Rewriter

if TYPE_CHECKING:
    import sympy


def entry(undefined: list[UndefinedDerivative], function: sympy.FunctionClass, counts: tuple[int, ...]) -> Fraction:
    """Return the index of a derivative in `undefined`, as an exact literal. Append the derivative if it is new."""
    if (function, counts) not in undefined:
        undefined.append((function, counts))
    return Fraction(undefined.index((function, counts)))


def undefined_node(
    tape: Tape, undefined: list[UndefinedDerivative], derivative: UndefinedDerivative, arguments: Sequence[int]
) -> int:
    pack = ZERO
    for argument in arguments:
        pack = write_operation(tape, PACK, [pack, argument], simplify=False)
    return write_operation(tape, UNDEFINED, [pack, tape.literal(entry(undefined, *derivative))], simplify=False)


def unpacked(tape: Tape, pack: int) -> list[int]:
    """Return the argument nodes in a linked list of PACK nodes."""
    arguments = []
    while tape.op[pack] == PACK:
        pack, argument = tape.operands(pack)
        arguments.append(argument)
    return arguments[::-1]


def expanded(program: Program, undefined: list[UndefinedDerivative], degree: int) -> Copy:
    """Copy a program, with its increments set to 0 and each undefined function replaced by its Taylor polynomial.

    The polynomials have this `degree`, which is at most 2. The derivatives that they need are added to `undefined`.
    """
    return _TaylorExpansion(program, undefined, degree).copy()


class _TaylorExpansion(Rewriter):
    def __init__(self, program: Program, undefined: list[UndefinedDerivative], degree: int) -> None:
        super().__init__(program)
        self.undefined, self.degree = undefined, degree

    def operation(self, node: int, operation: Operation, operands: list[int]) -> int:
        if operation.code == INCREMENT:
            return ZERO
        copy = self._write(operation.code, *operands)
        if operation.code != UNDEFINED:
            return copy
        pack, index = operands
        return self._polynomial(copy, pack, self.undefined[int(self.tape.exact(index))])

    def _polynomial(self, value: int, pack: int, derivative: UndefinedDerivative) -> int:
        """Write V + Σᵢ Vᵢ δᵢ + Σᵢ Vᵢᵢ δᵢ²/2 + Σᵢ<ⱼ Vᵢⱼ δᵢ δⱼ as far as the degree goes, where V is the node `value`."""
        function, counts = derivative
        increments = [self._write(INCREMENT, argument) for argument in unpacked(self.tape, pack)]
        total = value
        for order in range(1, self.degree + 1):
            for chosen in itertools.combinations_with_replacement(range(len(increments)), order):
                higher = tuple(count + chosen.count(k) for k, count in enumerate(counts))
                term = self._write(UNDEFINED, pack, self.tape.literal(entry(self.undefined, function, higher)))
                half = self.tape.literal(Fraction(1, 2))
                for k in chosen:
                    term = self._write(MUL, term, increments[k])
                if order == 2 and chosen[0] == chosen[1]:
                    term = self._write(MUL, term, half)
                total = self._write(ADD, total, term)
        return total

    def _write(self, op: int, *operands: int) -> int:
        """Simplify only where an operand is 0. That removes the terms of old increments, and keeps the user's graph."""
        return write_operation(self.tape, op, operands, simplify=ZERO in operands)


def prepared(function: Function) -> Function:
    """Return the function with its undefined functions expanded, so that it can be differentiated up to twice."""
    if not function.undefined:
        return function
    return function.on(expanded(function.program, function.undefined, 2))


def with_undefined(function: Function, undefined: list[UndefinedDerivative]) -> Function:
    """Finish a function that has just been read, and whose UNDEFINED nodes refer to this list."""
    signature = replace(function.signature, undefined=tuple({str(name): None for name, _ in undefined}))
    return prepared(replace(function, signature=signature, undefined=undefined))
