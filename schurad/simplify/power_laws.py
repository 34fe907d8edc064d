"""The laws of powers, exp and log, as a local model (see `tape/local_models.py`). The value stays as written.

A product Π fᵢ^pᵢ changes by the factor Π (1 + dfᵢ/fᵢ)^pᵢ, and its logarithm by Σ pᵢ d(log fᵢ). So the slope of xᵖ
becomes p xᵖ/x, eᵃ eᵇ is differentiated as eᵃ⁺ᵇ, and log(a/b) as log a − log b.

That divides by each factor that varies. So a law is applied only where those factors are known not to be 0: because
they are exponentials, or because the function itself divides by them or takes their logarithm. In (c/k)ⁿ, a dose c of 0
does no harm, as long as c is no variable. Where a base may be 0, the operations POW_SLOPE and POW_CURVATURE decide at
each point whether to divide.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.tape import operations as ops
from schurad.tape.program import Copy, Program
from schurad.tape.tape import is_positive_constant
from schurad.tape.tape_arithmetic import Rewriter, TapeNumber

Factors = dict[int, Any]  # the exponent of each factor that varies, by the factor's original node
_ABS = ops.BY_NAME["abs"].code
_POWERS = (ops.POW, ops.POWI, ops.SQRT, ops.SQUARE)
_CHOICES = (ops.WHERE, ops.BY_NAME["min"].code, ops.BY_NAME["max"].code)
_POSITIVE = (ops.EXP, ops.BY_NAME["cosh"].code)


def with_power_laws(program: Program, in_quotients: bool) -> Copy | None:
    """Return the model, or None if no law applies. With `in_quotients`, roots and divisors are taken apart too."""
    laws = _Laws(program, in_quotients)
    copy = laws.copy()
    return copy if copy.has(ops.INCREMENT) else None


class _Laws(Rewriter):
    def __init__(self, program: Program, in_quotients: bool) -> None:
        super().__init__(program)
        self._in_quotients, old = in_quotients, self.old
        nodes = np.flatnonzero(program.uses()).tolist()
        self._positive: set[int] = set()
        for v in nodes:
            op, operands = old.op[v], old.operands(v)
            at_least_zero = [u in self._positive or old.op[u] == ops.SQUARE for u in operands]
            is_positive_sum = op == ops.ADD and all(at_least_zero) and not self._positive.isdisjoint(operands)
            if op in _POSITIVE or is_positive_sum or is_positive_constant(old, v):
                self._positive.add(v)
        self._nonzero = set(self._positive)
        # What a branch or one output divides by may well be 0 for the others.
        if len(program.outputs) == 1 and not any(old.op[v] in _CHOICES for v in nodes):
            for v in reversed(nodes):
                self._nonzero.update(self._needs_nonzero(v))
        self._factors: dict[int, Factors] = {}
        self._values: dict[int, TapeNumber] = {}  # the nodes as they are written, without any model

    def _needs_nonzero(self, v: int) -> tuple[int, ...]:
        """Return the operands at whose zeros v has no value, or is 0 although it must not be."""
        op, operands = self.old.op[v], self.old.operands(v)
        has_literal_exponent = op in (ops.POW, ops.POWI) and self.old.op[operands[1]] <= ops.FLOAT
        if op == ops.LOG or (has_literal_exponent and self.old.value(operands[1]) < 0):
            return operands[:1]
        if v in self._nonzero and op in (ops.MUL, ops.DIV, ops.NEG, _ABS):
            return operands
        if v in self._nonzero and (op in (ops.SQRT, ops.SQUARE) or has_literal_exponent):
            return operands[:1]
        return operands[1:] if op == ops.DIV else ()

    def _value(self, v: int) -> TapeNumber:
        return self._values.get(v) or self.m.at(self.image[v])

    def _held(self, v: int) -> TapeNumber:
        return self.m.apply(ops.HELD, self._value(v))

    def _factors_of(self, v: int) -> Factors:
        return self._factors.get(v, {v: self.m.at(1)}) if v in self.varies else {}

    def _note_factors(self, v: int, op: int, operands: tuple[int, ...]) -> None:
        first, last = self._factors_of(operands[0]), self._factors_of(operands[-1])
        if op in (ops.MUL, ops.DIV):
            sign = 1 if op == ops.MUL else -1
            self._factors[v] = first | {u: first.get(u, 0) + sign * p for u, p in last.items()}
        elif op == ops.NEG or (op == _ABS and v in self._nonzero):
            self._factors[v] = first
        elif op in _POWERS and (len(operands) == 1 or operands[1] not in self.varies):
            power = {ops.SQRT: 0.5, ops.SQUARE: 2}.get(op) or self._value(operands[1])
            self._factors[v] = {u: p * power for u, p in first.items()}

    def _are_nonzero(self, v: int) -> bool:
        return self._nonzero.issuperset(self._factors_of(v))

    def _growth(self, v: int, power: Any = 1) -> Any:
        """Return the factor by which v to this power changes."""
        m, growth, exponent = self.m, self.m.at(1), self.m.at(0)
        for u, p in self._factors_of(v).items():
            if self.old.op[u] == ops.EXP:
                exponent += p * m.at(self.image[self.old.a[u]])
            else:
                growth *= (1 + m.apply(ops.INCREMENT, m.at(self.image[u])) / self._held(u)) ** (p * power)
        return growth * m.call("exp", m.apply(ops.INCREMENT, exponent) * power) if exponent.node else growth

    def _logarithm(self, v: int) -> TapeNumber:
        """Return something that has the slopes of log |v|."""
        m, total = self.m, self.m.at(0)
        for u, p in self._factors_of(v).items():
            op, operands = self.old.op[u], self.old.operands(u)
            if op == ops.EXP:
                total += p * m.at(self.image[operands[0]])
            elif op == ops.POW:  # its exponent varies, so its base is positive
                base = m.apply(ops.HELD, m.call("log", self._value(operands[0])))
                total += (
                    p * m.at(self.image[operands[1]]) * (base + m.apply(ops.INCREMENT, self._logarithm(operands[0])))
                )
            else:
                total += p * m.call("log", m.at(self.image[u]))
        return total

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        m, op, olds = self.m, operation.code, self.old.operands(node)
        self._values[node] = m.at(super().operation(node, operation, [self._value(u).node for u in olds]))
        if node not in self.varies:
            return self._values[node].node
        self._note_factors(node, op, olds)
        model = self._model(node, op, olds)
        return super().operation(node, operation, operands) if model is None else model.node

    def _model(self, v: int, op: int, operands: tuple[int, ...]) -> TapeNumber | None:
        m, a, b = self.m, operands[0], operands[-1]
        if op == ops.LOG and (a in self._factors or self.old.op[a] == ops.POW):
            return self._held(v) + m.apply(ops.INCREMENT, self._logarithm(a))
        if op == ops.EXP and self.old.op[a] == ops.LOG:
            return self._held(v) + m.apply(ops.INCREMENT, m.at(self.image[self.old.a[a]]))
        if op == ops.POW and b in self.varies and self._are_nonzero(a):
            power = m.at(self.image[b])
            if a not in self._nonzero:
                return self._held(a) ** power * self._growth(a, power)
            logarithm = m.apply(ops.HELD, m.call("log", self._value(a)))
            return self._held(v) * m.call("exp", m.apply(ops.INCREMENT, power) * logarithm) * self._growth(a, power)
        if v in self._factors and self._are_nonzero(v):
            exponentials = sum(self.old.op[u] == ops.EXP for u in self._factors[v])
            if op == ops.POW or (exponentials and op != ops.NEG) or (self._in_quotients and self._is_fraction(v)):
                return self._held(v) * self._growth(v)
        if op == ops.POW and a in self.varies and self.old.op[b] > ops.PI:
            return self._taylor_polynomial(v, a, b)
        if op == ops.DIV and self._in_quotients and b in self._factors and self._are_nonzero(b):
            return m.at(self.image[a]) * m.apply(ops.HELD, 1 / self._value(b)) * self._growth(b, -1)
        return None

    def _taylor_polynomial(self, v: int, a: int, b: int) -> TapeNumber:
        """Model a power whose base may be 0. Each derivative in the base is one operation, which looks at the base."""
        m, x, p = self.m, self._value(a), self._value(b)
        step, turn = (m.apply(ops.INCREMENT, m.at(self.image[u])) for u in (a, b))
        slope = m.apply(ops.POW_SLOPE, self._value(v), x, p)
        change = m.apply(ops.HELD, slope) + m.apply(ops.HELD, m.apply(ops.POW_CURVATURE, slope, x, p)) / 2 * step
        if b in self.varies:
            change += m.apply(ops.HELD, x ** (p - 1) + p * m.apply(ops.POW_LOG, x, p - 1, 1)) * turn
        return self._held(a) ** m.at(self.image[b]) + change * step

    def _is_fraction(self, v: int) -> bool:
        """Say whether any exponent of v is other than a positive whole number."""
        tape, exponents = self.tape, [p.node for p in self._factors[v].values()]
        return not all(tape.op[p] == ops.RATIONAL and tape.a[p] > 0 and tape.b[p] == 1 for p in exponents)
