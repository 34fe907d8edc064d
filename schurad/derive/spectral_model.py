"""The local model (see `tape/local_models.py`) of a function ψ of singular values.

A singular value has no second derivative where it meets another, but ψ may have one. With E = Uᵀ dF V, the model is

    ψ(σ + diag E) + Σᵢ<ⱼ [aᵢⱼ (Eᵢⱼ + Eⱼᵢ)² + bᵢⱼ (Eᵢⱼ − Eⱼᵢ)²]/4 + Σᵢ Σᵣ cᵢ Eᵣᵢ²/2,

where aᵢⱼ = (ψᵢ − ψⱼ)/(σᵢ − σⱼ), bᵢⱼ = (ψᵢ + ψⱼ)/(σᵢ + σⱼ), cᵢ = ψᵢ/σᵢ, and r runs over the extra rows of a tall matrix.
Where such a quotient is 0/0, its limit comes from the second derivatives of ψ.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import Request
from schurad.native.kernels import view
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.singular_values import MOST_MODELLED_ROWS, STRIDE, meaning, with_rotations
from schurad.tape.tape import DIRECTION, VARIABLES, Tape
from schurad.tape.tape_arithmetic import Rewriter, TapeNumber

Differentiate = Callable[[Function, Request], DerivativeProgram]
Matrix = list[list[Any]]
_ROUNDING = 1e-14  # of a slope, as a share of the slope and of what the curvatures add to it
_LEAST_GAP = 1e-10  # as a share of the largest singular value. Below it, a quotient without a limit is NaN
_UNLIKE = 1e-3  # the share by which the curvatures in two values must differ to show that ψ is not symmetric in them


def with_spectral_model(function: Function, degree: int, differentiate: Differentiate) -> Function:
    """Replace the singular values by their model. For the second degree, the function has one output."""
    program = function.program
    nodes = np.flatnonzero((view(program.tape.op)[: program.tape.size] == ops.SVD) & (program.uses() > 0))
    operands = Program(program.tape, view(program.tape.a)[nodes])
    matrices = (meaning(program.tape, v) for v in nodes.tolist())
    is_tall = any(len(entries) > MOST_MODELLED_ROWS * columns for entries, columns, _ in matrices)
    if is_tall or operands.has(ops.SVD):  # the coefficients of one decomposition would pass through another
        return with_rotations(function)
    return function.on(_Model(program, degree, differentiate).copy())


class _Decomposition:
    """The singular values of one matrix as constants, and E."""

    def __init__(self, model: _Model, entries: list[int], columns: int, pack: int) -> None:
        m, rows = model.m, len(entries) // columns
        held = (m.apply(ops.HELD, m.apply(ops.SVD, m.at(pack), STRIDE * columns + k)) for k in itertools.count())
        *self.values, self.orientation = itertools.islice(held, columns + 1)
        left, right = ([list(itertools.islice(held, size)) for _ in range(size)] for size in (rows, columns))
        matrix = [entries[start : start + columns] for start in range(0, len(entries), columns)]
        if by_columns := model.fused_product(_transposed(matrix), left):
            self.e = _product(_transposed(by_columns), right)
        else:
            change = [[model.increment(v) for v in row] for row in matrix]
            self.e = _product(_transposed(left), model.fused_product(matrix, right) or _product(change, right))
        self.nodes: dict[int, int] = {}  # the original node of each value that the function uses, by position


def _transposed(a: Matrix) -> Matrix:
    return list(map(list, zip(*a, strict=True)))


def _product(a: Matrix, b: Matrix) -> Matrix:
    return [[sum(x * y for x, y in zip(row, column, strict=True)) for column in zip(*b, strict=True)] for row in a]


class _Model(Rewriter):
    def __init__(self, program: Program, degree: int, differentiate: Differentiate) -> None:
        super().__init__(program)
        self._degree, self._differentiate = degree, differentiate
        self._decompositions: dict[tuple[int, int], _Decomposition] = {}

    def increment(self, v: int) -> TapeNumber:
        return self.m.apply(ops.INCREMENT, self.m.at(self.image[v]))

    def _linear_form(self, v: int, depth: int = 4) -> dict[int, Any] | None:
        """Write an original node as Σ cᵤ u, where no c varies. Return None unless each term is such a product."""
        op, operands = self.old.op[v], self.old.operands(v)
        if v not in self.varies:
            return {}
        if op == ops.MUL and not self.varies.issuperset(operands):
            constant, u = sorted(operands, key=self.varies.__contains__)
            return {u: self.m.at(self.image[constant])}
        if op not in (ops.ADD, ops.SUB) or not depth:
            return None
        a, b = (self._linear_form(u, depth - 1) for u in operands)
        return (
            None
            if a is None or b is None
            else a | {u: a.get(u, 0) + (c if op == ops.ADD else -c) for u, c in b.items()}
        )

    def fused_product(self, matrix: list[list[int]], vectors: Matrix) -> Matrix | None:
        """Return dF V as dD (B V), if F is D B for a constant B, as a deformation gradient is. Else return None."""
        product = []
        for row in matrix:
            forms = [form for v in row if (form := self._linear_form(v)) is not None]
            leaves = list(dict.fromkeys(u for form in forms for u in form))
            if len(forms) < len(row) or not 0 < len(leaves) <= len(row):
                return None
            weights = _product([[form.get(u, 0) for form in forms] for u in leaves], vectors)
            product += _product([list(map(self.increment, leaves))], weights)
        return product

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        if operation.code != ops.SVD:
            return super().operation(node, operation, operands)
        entries, columns, k = meaning(self.old, node)
        if (key := (operands[0], columns)) not in self._decompositions:
            self._decompositions[key] = _Decomposition(self, entries, columns, key[0])
        found = self._decompositions[key]
        if k == columns:
            return found.orientation.node
        found.nodes[k] = node
        return self.m.node(found.values[k] + found.e[k][k])

    def finished(self, outputs: list[int]) -> list[int]:
        """Add the terms in a, b and c to the output."""
        if self._degree < 2:
            return outputs
        m, total, psi = self.m, self.m.at(outputs[0]), self._derivatives()
        for found in self._decompositions.values():
            sigma, e, count = found.values, found.e, len(found.values)
            nodes = [found.nodes.get(i) for i in range(count)]
            slopes = [psi.get((v,), m.at(0)) for v in nodes]
            curvatures = [[psi.get((v, u), m.at(0)) for u in nodes] for v in nodes]
            sizes = [sum(map(abs, row)) for row in curvatures]
            noise = [_ROUNDING * (abs(slope) + sigma[0] * size) for slope, size in zip(slopes, sizes, strict=True)]

            negligible = _ROUNDING * sum(sizes)  # as are the curvatures of σ⁴ at values that should be 0
            quotient = functools.partial(self._quotient, sigma[0], negligible)
            for i, j in itertools.combinations(range(count), 2):
                mean, mixed = (curvatures[i][i] + curvatures[j][j]) / 2, curvatures[i][j]
                is_alike = abs(curvatures[i][i] - curvatures[j][j]) <= _UNLIKE * sizes[i]
                both = noise[i] + noise[j], is_alike, sizes[i] + sizes[j]
                a = quotient(slopes[i] - slopes[j], sigma[i] - sigma[j], mean - mixed, *both)
                b = quotient(slopes[i] + slopes[j], sigma[i] + sigma[j], mean + mixed, *both)
                total += (a + b) / 4 * (e[i][j] ** 2 + e[j][i] ** 2) + (a - b) / 2 * (e[i][j] * e[j][i])
            for i, row in itertools.product(range(count), e[count:]):
                total += quotient(slopes[i], sigma[i], curvatures[i][i], noise[i], 1, sizes[i]) / 2 * row[i] ** 2
        return [total.node]

    def _quotient(
        self, largest: Any, negligible: Any, rise: Any, gap: Any, limit: Any, noise: Any, is_alike: Any, curvature: Any
    ) -> Any:
        """Return rise/gap, or its limit if that explains the rise, or if both are negligible."""
        m = self.m
        has_limit = (abs(rise - limit * gap) <= noise) & is_alike
        if Program(self.tape, np.array([curvature.node])).has(ops.SVD):  # otherwise it is the same at all values
            has_limit |= (curvature < negligible) & (abs(rise) <= negligible * gap)
        divisor = m.where(gap > _LEAST_GAP * largest, gap, math.nan)
        return m.apply(ops.HELD, m.where(has_limit, limit, rise / divisor))

    def _derivatives(self) -> dict[tuple[int | None, ...], TapeNumber]:
        """Return ψᵢ and ψᵢⱼ, by the original nodes of the values. Meanwhile the variables are parked in DIRECTION."""
        old, tape = self.old, Tape(self.old.big)
        values = {v: found.values[k].node for found in self._decompositions.values() for k, v in found.nodes.items()}
        order = list(values)
        others = [v for v in self.image if old.op[v] == ops.SVD and v not in values]
        parked = [v for v in self.program.inputs().tolist() if old.a[v] == VARIABLES] + others
        originals = {(VARIABLES, k): values[v] for k, v in enumerate(order)}
        originals |= {(DIRECTION, k): self.image[v] for k, v in enumerate(parked)}
        psi = self.program.copy(tape, np.array(order + parked), np.array([tape.input(*key) for key in originals]))
        found = self._differentiate(Function.of_values(psi), Request("hessian", lower_degrees=(1,), border=len(order)))
        inputs = [v for v in found.inputs().tolist() if (found.tape.a[v], found.tape.b[v]) in originals]
        images = [originals[found.tape.a[v], found.tape.b[v]] for v in inputs]
        outputs = found.copy(self.tape, np.array(inputs, int), np.array(images, int)).outputs
        derivatives: dict[tuple[int | None, ...], TapeNumber] = {}
        for i, j, node in zip(found.rows.tolist(), found.columns.tolist(), outputs.tolist(), strict=True):
            keys = [(order[j],)] if i == len(order) else [(order[i], order[j]), (order[j], order[i])]
            derivatives |= dict.fromkeys(keys, self.m.at(node))
        return derivatives
