"""Local models, and putting numbers in the place of nodes.

A local model has the value and the first two derivatives of a function at the point of evaluation, whatever that point
is. It is made of ordinary operations and of two more. HELD(u) has the value of u and no slope, and INCREMENT(u) has the
slope of u and the value 0. So xᵖ has the model HELD(xᵖ) (1 + INCREMENT(x)/HELD(x))ᵖ, whose slope comes out as p xᵖ/x.
Once the local derivatives are written, `settled` removes both operations.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

from schurad.tape import operations as ops
from schurad.tape.arithmetic import Floats, as_float
from schurad.tape.emit import write_operation
from schurad.tape.program import Copy, Program
from schurad.tape.tape import ONE, VARIABLES, ZERO
from schurad.tape.tape_arithmetic import Rewriter

FixedVariables = Mapping[int, Fraction | float]  # values, by their offsets in x
_WITHOUT_VALUES = (ops.PACK, ops.UNDEFINED, ops.SVD)


def settled(program: Program, fixed: FixedVariables | None = None) -> Copy:
    """Copy a program with its increments at 0 and these variables at their values, and simplify what that allows."""
    return _Substitution(program, fixed or {}).copy()


class _Substitution(Rewriter):
    """Only operations on a replaced value are simplified. A factor of 0 does not hide a part that is not finite."""

    def __init__(self, program: Program, fixed: FixedVariables) -> None:
        super().__init__(program)
        self._fixed = fixed
        self._constants = {ZERO: 0.0, ONE: 1.0}  # the values of the new nodes that depend on no input
        self._replaced: set[int] = set()  # the old nodes that have become constants
        self._not_finite: set[int] = set()  # the new nodes that depend on an infinite or undefined constant

    def input(self, node: int, buffer: int, offset: int) -> int:
        if buffer != VARIABLES or offset not in self._fixed:
            return super().input(node, buffer, offset)
        self._replaced.add(node)
        return self._constant(self.tape.literal(self._fixed[offset]), float(self._fixed[offset]))

    def literal(self, node: int) -> int:
        return self._constant(super().literal(node), self.old.value(node))

    def _constant(self, new: int, value: float) -> int:
        self._constants[new] = value
        if not math.isfinite(value):
            self._not_finite.add(new)
        return new

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        if operation.code == ops.INCREMENT:
            new = ZERO
        elif operation.code == ops.HELD:
            new = operands[0]
        elif operation.code not in _WITHOUT_VALUES and all(u in self._constants for u in operands):
            new = self._of_constants(operation, operands)
        else:
            new = self._simplified(operation.code, operands, not self._replaced.isdisjoint(self.old.operands(node)))
        if new in self._constants and (operation.code == ops.INCREMENT or self._replaced & {*self.old.operands(node)}):
            self._replaced.add(node)
        return new

    def _of_constants(self, operation: ops.Operation, operands: list[int]) -> int:
        """Keep the operation, so that symbols stay exact, unless its value is plainly 0 or 1, or is not finite."""
        value = as_float(operation.evaluate(Floats(), *(self._constants[u] for u in operands)))
        is_exact = operation.code in ops.TRUTH_VALUED or operands[-1] in (ZERO, ONE) or operands[0] in (ZERO, ONE)
        is_arithmetic = ops.ADD <= operation.code <= ops.DIV
        if operation.code == ops.WHERE:
            return operands[1] if self._constants[operands[0]] else operands[2]
        if not math.isfinite(value) or (is_exact and not is_arithmetic and value in (0.0, 1.0)):
            return self._constant(self.tape.literal(value + 0.0), value)
        return self._constant(write_operation(self.tape, operation.code, operands, simplify=True), value)

    def _simplified(self, op: int, operands: list[int], is_affected: bool) -> int:
        if op == ops.WHERE and operands[0] in self._constants:
            return operands[1] if self._constants[operands[0]] else operands[2]
        divides_by_zero = op == ops.DIV and self._constants.get(operands[1]) == 0.0
        if divides_by_zero or not self._not_finite.isdisjoint(operands):
            self._not_finite.add(new := write_operation(self.tape, op, operands, simplify=False))
            return new
        if op in (ops.POW, ops.POW_LOG) and operands[0] == ONE:
            return ONE if op == ops.POW else ZERO
        if op == ops.SCALED_POW and operands[1] == ONE:
            return operands[0]
        new = write_operation(self.tape, op, operands, simplify=is_affected)
        return self._constant(new, self.tape.value(new)) if self.tape.op[new] <= ops.FLOAT else new
