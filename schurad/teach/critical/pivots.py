"""The second-derivative test: eliminate the exact Hessian at a critical point, and read the signs of the pivots."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import sympy

from schurad.explain.matrix_steps import MatrixBoard, written_steps
from schurad.explain.worked_moves import WorkedMove
from schurad.factorisation import symmetric
from schurad.factorisation.entries import FormulaEntries, FractionEntries, NumberEntries
from schurad.factorisation.factors import from_tableau
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.pivoting import Pivoting
from schurad.factorisation.tableau import Tableau
from schurad.report.notation import Math, joined
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.stage import Entry
from schurad.teach.critical.exact import Condition, sign_unless_zero, symbols_in, tidy, vanishing_factors
from schurad.teach.critical.points import Point

Verdict = Literal["minimum", "maximum", "saddle", "not a maximum", "not a minimum", "anything"]


def verdict_of(signs: Collection[int | None]) -> Verdict:
    """By Sylvester's law of inertia, the pivots have the signs of the Hessian's eigenvalues."""
    if 1 in signs and -1 in signs:
        return "saddle"
    if 0 in signs:
        return "not a maximum" if 1 in signs else "not a minimum" if -1 in signs else "anything"
    return "minimum" if 1 in signs else "maximum"


class _ProvedEntries(FormulaEntries):
    """Formulas in which an entry becomes 0 only by proof, and which know the relations between named roots."""

    def _tidied(self, value: sympy.Expr) -> sympy.Expr:
        return tidy(value)


class _Hessian(UserMatrix):
    @cached_property
    def entries(self) -> NumberEntries:
        is_rational = all(value.is_Rational for value in self.values.flat)
        return FractionEntries() if is_rational else _ProvedEntries(are_numbers=False)


class _HessianBoard(MatrixBoard):
    def entry_name(self, key: Entry) -> Math:
        return Math("h(", joined((str(place + 1) for place in key), ","), ")")


@dataclass(frozen=True)
class PivotTest:
    """hessian[rows][:, rows] = lower · d · lowerᵀ, wherever the provisos hold.

    `signs` has the sign of each pivot, or None if that is not known. A 2 × 2 pivot, which begins at each of
    `block_starts`, has the signs 1 and −1.
    """

    hessian: np.ndarray
    moves: list[WorkedMove]
    rows: list[int]
    lower: np.ndarray
    d: np.ndarray
    block_starts: list[int]
    signs: list[int | None]
    provisos: list[Condition]
    has_opposite_pivots: bool  # as a and −a are, though neither sign is known

    @property
    def open_pivots(self) -> list[sympy.Expr]:
        return list(dict.fromkeys(self.d[k, k] for k, known in enumerate(self.signs) if known is None))

    @property
    def is_decided(self) -> bool:
        """Whether it is known of every pivot that is a number whether it is zero, so that the factors are right."""
        return all(symbols_in(condition.value) for condition in self.provisos) and all(
            map(symbols_in, self.open_pivots)
        )

    @property
    def is_inconclusive(self) -> bool:
        return self.verdict in ("not a maximum", "not a minimum", "anything")

    @property
    def verdict(self) -> Verdict | None:
        """None if the verdict depends on the signs of the open pivots, or if the test is not decided."""
        if not self.is_decided:
            return None
        if self.has_opposite_pivots or verdict_of(self.signs) == "saddle":
            return "saddle"
        return None if None in self.signs else verdict_of(self.signs)


def pivot_test(point: Point) -> PivotTest:
    size = len(point.coordinates)
    hessian = np.array(point.piece.hessian.xreplace(point.values).applyfunc(tidy).tolist(), object)
    matrix, order = _Hessian(hessian, "exact"), np.arange(size)
    pattern = MatrixPattern(matrix.pattern, np.zeros(0, int), order + 1)
    tableau = Tableau(matrix, pattern, Pivoting(order, order, "symmetric"))
    moves, _ = written_steps(_HessianBoard(matrix, pattern, is_diagonal=False), tableau)
    factors = from_tableau(matrix, tableau)
    lower, d = (np.frompyfunc(sympy.sympify, 1, 1)(factor) for factor in symmetric.ldl(factors))
    starts = symmetric.block_starts(factors)
    assert starts is not None
    signs = [sign_unless_zero(pivot, point.conditions) for pivot in d.diagonal()]
    for k in starts:  # with exact entries, a block is taken only if its diagonal is zero
        signs[k : k + 2] = 1, -1
    open_pivots = [d[k, k] for k in range(size) if signs[k] is None]
    are_opposite = (sign_unless_zero(a * b, point.conditions) == -1 for a, b in itertools.combinations(open_pivots, 2))
    known = {side * c.value for c in point.conditions if c.relation != ">=" for side in (1, -1)}
    doubtful = (factor for pivot in factors.pivots for factor in vanishing_factors(sympy.sympify(pivot)))
    provisos = [Condition(factor, "!=") for factor in dict.fromkeys(doubtful) if factor not in known]
    return PivotTest(hessian, moves, factors.rows.tolist(), lower, d, starts, signs, provisos, any(are_opposite))
