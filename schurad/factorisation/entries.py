"""The kinds of entry that a tableau can eliminate: floats, fractions, formulas and blocks.

A kind says how to invert a pivot, how to tidy a result, and what counts as zero. Everything else is NumPy's arithmetic
on arrays of floats or of objects, which keeps the order of the factors, as blocks need.
"""

from __future__ import annotations

import random
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from schurad.errors import SchuradError

Value = Any  # a float, a Fraction or a SymPy expression

_LONGEST_FORMULA = 600  # nodes of an expression's tree. From here on, a further step would take SymPy many seconds
_ANALYTIC = {sympy.exp, sympy.sin, sympy.cos, sympy.tan, sympy.sinh, sympy.cosh, sympy.tanh}


class TooLong(SchuradError):
    """An exact elimination would take too long."""


class NumberEntries:
    """Floats, and what the other kinds have in common with them."""

    is_exact, can_pivot_by_size, commutes = False, True, True
    most_multiplications = 3 * 10**9  # that a tableau performs
    quick_multiplications = 10**7  # up to which it is run at once, even where the pattern alone would give the counts

    def identity(self, pivot_row: np.ndarray) -> np.ndarray:
        """Return the identity matrix that can multiply a matrix with this first column."""
        return np.eye(len(pivot_row))

    def zero_like(self, value: Value) -> Value:
        return 0.0

    def tidy(self, values: np.ndarray) -> np.ndarray:
        return values

    def are_nonzero(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values != 0, bool)

    def is_invertible(self, value: Value) -> bool:
        """Say whether a value that is not zero can be a pivot."""
        return True

    def divided(self, values: np.ndarray, pivot: Value, from_left: bool = False) -> np.ndarray:
        """Return values · pivot⁻¹, or pivot⁻¹ · values."""
        return self.tidy(values / pivot)

    def for_user(self, values: np.ndarray) -> Any:
        """Return a matrix of these entries as the user gets it."""
        return values


class FractionEntries(NumberEntries):
    is_exact = True
    most_multiplications, quick_multiplications = 3_000_000, 50_000

    def identity(self, pivot_row: np.ndarray) -> np.ndarray:
        return np.where(np.eye(len(pivot_row)), Fraction(1), Fraction(0))  # type: ignore[call-overload]

    def zero_like(self, value: Value) -> Value:
        return Fraction(0)

    def for_user(self, values: np.ndarray) -> Any:
        return sympy.Matrix(*values.shape, values.ravel().tolist())


class FormulaEntries(FractionEntries):
    """SymPy expressions. One that is not zero for all values of its symbols is taken to be a pivot."""

    most_multiplications, quick_multiplications = 20_000, 40

    def __init__(self, are_numbers: bool) -> None:
        self.can_pivot_by_size = are_numbers

    def identity(self, pivot_row: np.ndarray) -> np.ndarray:
        return np.where(np.eye(len(pivot_row)), sympy.S.One, sympy.S.Zero)

    def zero_like(self, value: Value) -> Value:
        return sympy.S.Zero

    def tidy(self, values: np.ndarray) -> np.ndarray:
        return np.frompyfunc(self._tidied, 1, 1)(values)

    def _tidied(self, value: Value) -> Value:
        _check_length(value)
        if value.is_Rational:
            return value
        if value.is_number:
            value = sympy.radsimp(value).expand()
        else:
            value = sympy.cancel(value)
        if _is_rational(value):
            return sympy.factor(value) if sympy.count_ops(value) < 40 else value
        if vanishes(value):  # by an identity that cancelling does not know, such as sin² + cos² = 1
            return sympy.S.Zero
        is_short = value.has(sympy.sin, sympy.cos, sympy.sinh, sympy.cosh) and sympy.count_ops(value) < 25
        return min(value, sympy.trigsimp(value), key=sympy.count_ops) if is_short else value


class BlockEntries(FormulaEntries):
    """SymPy's matrix expressions, or its symbols that do not commute."""

    commutes, most_multiplications, quick_multiplications = False, 2000, 2000

    def __init__(self) -> None:
        super().__init__(are_numbers=False)

    def identity(self, pivot_row: np.ndarray) -> np.ndarray:
        identity = super().identity(pivot_row)
        if is_matrix(pivot_row[0]):
            for i, j in np.ndindex(identity.shape):
                rows, columns = pivot_row[i].rows, pivot_row[j].rows
                identity[i, j] = sympy.Identity(rows) if i == j else sympy.ZeroMatrix(rows, columns)
        return identity

    def zero_like(self, value: Value) -> Value:
        return sympy.ZeroMatrix(*value.shape) if is_matrix(value) else sympy.S.Zero

    def _tidied(self, value: Value) -> Value:
        _check_length(value)
        value = value.doit()
        if isinstance(value, sympy.MatrixBase):
            value = value.applyfunc(super()._tidied)
            return self.zero_like(value) if value.is_zero_matrix else value
        return value

    def are_nonzero(self, values: np.ndarray) -> np.ndarray:
        return np.frompyfunc(lambda value: value != self.zero_like(value), 1, 1)(values).astype(bool)

    def is_invertible(self, value: Value) -> bool:
        if not is_matrix(value):
            return True
        if isinstance(value, sympy.MatrixBase):
            return value.is_square and super()._tidied(value.det()) != 0
        return value.rows == value.cols and not _has_thin_factor(value)

    def divided(self, values: np.ndarray, pivot: Value, from_left: bool = False) -> np.ndarray:
        inverse = np.empty((), object)
        inverse[()] = pivot**-1
        return self.tidy(inverse * values if from_left else values * inverse)

    def for_user(self, values: np.ndarray) -> Any:
        if values.shape == (1, 1):
            return values[0, 0]
        if values.size and is_matrix(values[0, 0]):
            return sympy.BlockMatrix(values.tolist())
        return super().for_user(values)


def is_matrix(value: Value) -> bool:
    return isinstance(value, sympy.MatrixExpr | sympy.MatrixBase)


def _has_thin_factor(block: sympy.MatrixExpr) -> bool:
    """Say whether a square block is a product that passes through a smaller size, which makes it singular."""
    factors = block.as_coeff_matrices()[1] if isinstance(block, sympy.MatMul) else []
    return any(sympy.sympify(factor.cols - block.rows).is_negative for factor in factors)


def _is_rational(value: sympy.Expr) -> bool:
    """Say whether the value is made of symbols and fractions by arithmetic alone, so that cancelling finds any zero."""
    return not value.has(sympy.Function) and all(power.exp.is_Integer for power in value.atoms(sympy.Pow))


def vanishes(value: sympy.Expr) -> bool:
    """Say whether a formula is zero for all values of its symbols.

    It must be zero to a hundred digits at several random points. That settles it for functions without branches or
    kinks. Any other may be zero only in some region, and SymPy must also simplify it to 0.
    """
    if value.is_Atom or _is_rational(value):
        return bool((value if value.is_Atom else sympy.cancel(value)) == 0)
    rng, symbols = random.Random(0), sorted(value.free_symbols, key=str)
    for trial in range(4):
        point = {}
        for symbol in symbols:
            size = rng.randint(2, 99) if symbol.is_integer else sympy.Rational(rng.randint(100, 999), 317)
            may_be_negative = not symbol.is_nonnegative and trial > 0 and (trial == 1 or rng.random() < 0.5)
            point[symbol] = -size if symbol.is_nonpositive or may_be_negative else size
        try:
            if value.subs(point).evalf(5, maxn=120, strict=True) != 0:
                return False
        except sympy.PrecisionExhausted:  # no digit of it can be told from zero
            continue
    return is_analytic(value) or sympy.simplify(value) == 0


def is_analytic(value: sympy.Expr) -> bool:
    """Say whether a formula has no branches or kinks, so that it is zero everywhere if it is zero in some region."""
    functions = {call.func for call in value.atoms(sympy.Function) if call.free_symbols}
    has_roots = any(power.base.free_symbols and not power.exp.is_Integer for power in value.atoms(sympy.Pow))
    return functions <= _ANALYTIC and not has_roots and not value.has(sympy.Max, sympy.Min)


def _check_length(value: sympy.Basic) -> None:
    for count, _ in enumerate(sympy.preorder_traversal(value)):
        if count > _LONGEST_FORMULA and not isinstance(value, sympy.MatrixBase):
            raise TooLong(
                "The entries' formulas grow too long in this order. Give some of the symbols numbers, keep more rows, "
                "or choose an order with less fill."
            )
