"""Writing SymPy's matrix expressions out entry by entry.

SymPy's own `as_explicit` expands products and simplifies inverses, which takes minutes from three or four rows on. Here
each entry is built from those of the operands, which it shares with other entries.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import sympy

from schurad.errors import SchuradError

_LARGEST_INVERSE = 10  # rows
_HIGHEST_POWER = 1000


def is_fixed(matrix: sympy.MatrixExpr | sympy.MatrixBase) -> bool:
    return all(sympy.sympify(size).is_Integer for size in matrix.shape)


def not_a_scalar(matrix: sympy.Basic) -> str:
    """Explain why a matrix cannot be the operand of a scalar function. exp(A) might mean either of two things."""
    return (
        f"{matrix!s:.60} is a matrix, where a scalar or a 1 × 1 product is needed. For a function of each entry, write "
        "X.applyfunc(exp). Matrix functions such as the matrix exponential are not supported."
    )


def only_entry(matrix: sympy.MatrixExpr) -> sympy.Expr:
    """Return the scalar that a 1 × 1 matrix stands for."""
    if matrix.shape != (1, 1):
        raise SchuradError(not_a_scalar(matrix))
    return explicit(matrix)[0, 0]


def explicit(matrix: sympy.MatrixExpr | sympy.MatrixBase) -> sympy.Matrix:
    """Write a matrix expression out entry by entry."""
    if not is_fixed(matrix):
        raise SchuradError(f"A matrix has the shape {matrix.shape}. Give its sizes as numbers.")
    if isinstance(matrix, sympy.MatrixBase):
        return sympy.Matrix(matrix)
    if isinstance(matrix, sympy.MatAdd):
        return functools.reduce(operator.add, map(explicit, matrix.args))
    if isinstance(matrix, sympy.MatMul):
        factors = [explicit(factor) for factor in matrix.args if factor.is_Matrix]
        return functools.reduce(_product, factors) * sympy.Mul(*(k for k in matrix.args if not k.is_Matrix))
    if isinstance(matrix, sympy.Transpose):
        return explicit(matrix.arg).T
    if isinstance(matrix, sympy.MatPow):
        return _power(explicit(matrix.base), matrix.exp)
    products = matrix.atoms(sympy.MatMul, sympy.MatPow)
    written_out = matrix.xreplace({product: explicit(product).as_immutable() for product in products})
    return sympy.Matrix(written_out.as_explicit())


def determinant(matrix: sympy.MatrixExpr) -> sympy.Expr:
    return _minors(explicit(matrix))()


def _product(left: sympy.Matrix, right: sympy.Matrix) -> sympy.Matrix:
    inner = range(left.cols)
    return sympy.Matrix(left.rows, right.cols, lambda i, j: sympy.Add(*(left[i, k] * right[k, j] for k in inner)))


def _power(base: sympy.Matrix, exponent: sympy.Expr) -> sympy.Matrix:
    size = base.rows
    if all(i == j for i, j in base.todok()):
        return sympy.diag(*(base[k, k] ** exponent for k in range(size)))
    if not exponent.is_Integer and size == 2:
        return _power_of_two_rows(base, exponent)
    if not exponent.is_Integer or abs(exponent) > _HIGHEST_POWER:
        raise SchuradError(
            f"A matrix of {size} rows is raised to the power {exponent}, which must be a whole number up to "
            f"{_HIGHEST_POWER}. For the power of each entry, write X.applyfunc(lambda x: x**p)."
        )
    if exponent < 0:  # by Cramer's rule
        minor = _minors(base)
        base = sympy.Matrix(size, size, lambda i, j: (-1) ** (i + j) * minor(j, i) / minor())
    result = sympy.eye(size)
    for bit in f"{abs(int(exponent)):b}":
        result = _product(result, result)
        result = _product(result, base) if bit == "1" else result
    return result


def _power_of_two_rows(base: sympy.Matrix, exponent: sympy.Expr) -> sympy.Matrix:
    """By the Cayley–Hamilton theorem, any power of a 2 × 2 matrix A is a combination of A and I."""
    a, b, c, d = base
    if (2 * exponent).is_Integer:  # this form of the square root is smooth also where the eigenvalues are equal
        product = sympy.sqrt(a * d - b * c)
        return _power((base + product * sympy.eye(2)) / sympy.sqrt(a + d + 2 * product), 2 * exponent)
    gap = sympy.sqrt((a - d) ** 2 + 4 * b * c)
    high, low = (a + d + gap) / 2, (a + d - gap) / 2
    return (high**exponent * (base - low * sympy.eye(2)) - low**exponent * (base - high * sympy.eye(2))) / gap


def _minors(matrix: sympy.Matrix) -> Callable[..., sympy.Expr]:
    """Return a function for the determinant of the matrix without row i and column j, or of the whole matrix.

    It uses Laplace's expansion, and shares the smaller minors between calls.
    """
    if matrix.rows > _LARGEST_INVERSE:
        raise SchuradError(
            f"Determinants and inverses are written out up to {_LARGEST_INVERSE} rows, not {matrix.rows}."
        )

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
        terms = (
            (-1) ** k * matrix[rows[0], j] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, j in enumerate(columns)
        )
        return sympy.Add(*terms) if rows else sympy.S.One

    return lambda i=-1, j=-1: minor(*(tuple(k for k in range(matrix.rows) if k != out) for out in (i, j)))
