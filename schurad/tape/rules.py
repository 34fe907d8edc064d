"""The derivative rules of the table of operations, compiled to a form that a kernel can apply.

A kernel cannot call the Python functions in the table. So each of them is run once on placeholders, and the operations
that it performs are recorded as a short list of steps. Second derivatives come from differentiating that record.
`apply_rule` then replays the steps on the real tape, with a node's own operands in place of the placeholders.

A rule is found by its opcode and its place: ∂v/∂(operand k) has the place k, and ∂²v/∂(operand k)∂(operand j) has the
place 3 + 3k + j, for j ≤ k.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from numbers import Real

import numpy as np

from schurad.native.kernels import Ints, State, kernel, zeros
from schurad.tape.emit import emit, write_operation
from schurad.tape.operations import ADD, BY_NAME, DIV, MUL, NEG, OPCODES, SUB, TABLE, UNARY, Operation
from schurad.tape.program import Program
from schurad.tape.rule_types import RuleOperand
from schurad.tape.tape import ONE, ZERO, Tape, operand
from schurad.tape.walk import walk

_PLACES = 12  # for each operation: three first derivatives, then a 3 × 3 matrix of second ones
_FIRST_OPERAND, _RESULT = 2, 5  # in a rule's tape, nodes 2, 3 and 4 stand for the operands and 5 for the result
_Operator = Callable[["_RuleNode", "RuleOperand | float"], "_RuleNode"]
_Slope = RuleOperand | float | None  # None for a node that does not depend on the operand in question


class _RuleNode:
    """A node of a rule's tape, whose operators record new nodes. It implements `RuleOperand`."""

    def __init__(self, writer: _RuleWriter, v: int) -> None:
        self.writer, self.v = writer, v

    @staticmethod
    def _operators(op: int) -> tuple[_Operator, _Operator]:
        """Return a binary operator and its reflected form, such as `__sub__` and `__rsub__`."""
        return (lambda a, b: a.writer.apply(op, a, b)), (lambda b, a: b.writer.apply(op, a, b))

    __add__, __radd__ = _operators(ADD)
    __sub__, __rsub__ = _operators(SUB)
    __mul__, __rmul__ = _operators(MUL)
    __truediv__, __rtruediv__ = _operators(DIV)

    def __neg__(self) -> _RuleNode:
        return self.writer.apply(NEG, self)


class _RuleWriter:
    """Records the rules of one operation on a tape of their own. It is the `t` that the table's rules receive."""

    def __init__(self, operation: Operation) -> None:
        self.operation, self.tape = operation, Tape()
        self.operands = [_RuleNode(self, self.tape.input(0, k)) for k in range(3)][: operation.arity]
        self.result = _RuleNode(self, self.tape.input(0, 3))
        self.pi = _RuleNode(self, self.tape.pi())

    def __getattr__(self, name: str) -> Callable[..., _RuleNode]:
        return functools.partial(self.apply, BY_NAME[name].code)

    def node(self, item: RuleOperand | float) -> int:
        """Return the node of a recorded value or of a plain number."""
        if isinstance(item, _RuleNode):
            return item.v
        assert isinstance(item, Real)
        return self.tape.literal(float(item))

    def apply(self, op: int, *operands: RuleOperand | float) -> _RuleNode:
        nodes = [self.node(item) for item in operands]
        return _RuleNode(self, write_operation(self.tape, op, nodes, simplify=True))

    def nodes_below(self, root: int) -> list[int]:
        """Return the nodes that must be written to compute `root`, in order, without the placeholders."""
        needed = {root}
        for v in range(root, _RESULT, -1):
            if v in needed:
                needed.update(self.tape.operands(v))
        return sorted(v for v in needed if v > _RESULT)

    def differentiate(self, root: int, k: int, result_slope: RuleOperand | float) -> int:
        """Record ∂root/∂(operand k) by the chain rule, and return its node.

        The placeholder for the result depends on the operand too: its slope is `result_slope`.
        """
        slopes: dict[int, _Slope] = {_FIRST_OPERAND + k: 1, _RESULT: result_slope}
        [slope] = walk(Program(self.tape, np.array([root])), _ChainRule(self), slopes)
        return ZERO if slope is None else self.node(slope)

    def rules(self) -> dict[int, int]:
        """Record all first and second partial derivatives, and return the node of each, by place."""
        operation = self.operation
        partials = operation.partials(self, self.result, *self.operands) if operation.partials else []
        first = {k: partial for k, partial in enumerate(partials) if partial is not None}
        roots = {k: self.node(partial) for k, partial in first.items()}
        second = operation.second(self, self.result, *self.operands) if operation.second else None
        for j, k in itertools.combinations_with_replacement(first, 2):
            place = 3 + 3 * k + j
            if second is None:
                roots[place] = self.differentiate(roots[j], k, first[k])
            else:
                partial = second[j + k]
                roots[place] = ZERO if partial is None else self.node(partial)
        return roots


class _ChainRule:
    """The visitor that differentiates a recorded rule in forward mode. The value of a node is its slope."""

    def __init__(self, writer: _RuleWriter) -> None:
        self.writer = writer

    def input(self, v: int, buffer: int, offset: int) -> _Slope:
        return None

    def literal(self, v: int) -> _Slope:
        return None

    def operation(self, v: int, operation: Operation, slopes: list[_Slope]) -> _Slope:
        if operation.partials is None or all(slope is None for slope in slopes):
            return None
        writer = self.writer
        operands = [_RuleNode(writer, u) for u in writer.tape.operands(v)]
        pairs = zip(operation.partials(writer, _RuleNode(writer, v), *operands), slopes, strict=True)
        return sum(writer.apply(MUL, c, slope) for c, slope in pairs if c is not None and slope is not None)


class RuleTable(State):
    """The steps of all rules. The rule for an opcode and a place has the number `opcode * _PLACES + place`."""

    start: Ints  # by rule: its first step
    stop: Ints  # by rule: the step after its last
    root: Ints  # by rule: the node of the rule's tape that is the derivative, or -1 if there is no such rule
    steps: Ints  # five numbers for each step: a node of the rule's tape, its opcode and its three operands
    image: Ints  # scratch space of `apply_rule`: the real node that each node of the rule's tape has become

    def __init__(self) -> None:
        self.start, self.stop, self.root = (zeros(OPCODES * _PLACES) for _ in range(3))
        steps: list[tuple[int, ...]] = []
        self.longest = 0  # the most steps that the rules of one operation have in total
        for op, operation in TABLE.items():
            writer = _RuleWriter(operation)
            roots, tape = writer.rules(), writer.tape
            for place, rule in enumerate(range(op * _PLACES, (op + 1) * _PLACES)):
                self.root[rule], self.start[rule] = roots.get(place, -1), len(steps)
                for v in writer.nodes_below(roots.get(place, ZERO)):
                    steps.append((v, tape.op[v], tape.a[v], tape.b[v], tape.c[v]))
                self.stop[rule] = len(steps)
            self.longest = max(self.longest, len(steps) - self.start[op * _PLACES])
        self.steps = np.array(steps, np.int32).ravel().data
        self.image = zeros(max(step[0] for step in steps) + 1)
        self.image[ONE] = ONE


rules = functools.cache(RuleTable)  # the table is compiled once, on first use


@kernel
def has_partial(compiled: RuleTable, op: int, k: int) -> bool:
    """Say whether the operation `op` has a derivative with respect to its operand k."""
    return compiled.root[op * _PLACES + k] >= 0


@kernel
def apply_rule(tape: Tape, compiled: RuleTable, v: int, place: int) -> int:
    """Write the partial derivative of the node v that has this place, and return it. A missing rule gives ZERO."""
    rule = tape.op[v] * _PLACES + place
    if compiled.root[rule] <= ONE:  # ZERO and ONE are the same nodes on every tape
        return max(compiled.root[rule], ZERO)
    image, steps = compiled.image, compiled.steps
    for k in range(3):
        image[_FIRST_OPERAND + k] = operand(tape, v, k)
    image[_RESULT] = v
    for at in range(5 * compiled.start[rule], 5 * compiled.stop[rule], 5):
        op, a, b, c = steps[at + 1], steps[at + 2], steps[at + 3], steps[at + 4]
        image[steps[at]] = emit(tape, op, a, b, c) if op < UNARY else emit(tape, op, image[a], image[b], image[c])
    return image[compiled.root[rule]]
