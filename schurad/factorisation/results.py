"""What is read from L and U: the rank, the determinant, and the solution of a linear system.

In floats, a result that rounding may have ruined comes with a warning.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, onenormest

from schurad.errors import SchuradError, listing, warn
from schurad.factorisation.entries import FormulaEntries, NumberEntries, Value, is_matrix
from schurad.factorisation.factors import MatrixFactors
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.tableau import LARGE_GROWTH, ROUNDINGS, doubt

_LARGEST_ERROR = 1e-5  # of a solution that comes without a warning
_WORST_CONDITION = 1e13  # after scaling; beyond it, hardly three digits of a result are correct
_LEAST_CLEAR_SHARE = 1e-12  # of the largest singular value; a smaller one leaves no clear gap above rounding
MOST_SVD_ENTRIES = 1_000_000


def is_regular(factors: MatrixFactors) -> bool:
    """Say whether the matrix is square and has a full set of pivots."""
    return len(factors.rows) == len(factors.columns) == int(factors.is_nonzero.sum())


def scales(factors: MatrixFactors) -> tuple[np.ndarray, np.ndarray]:
    """Return factors for the rows, and then for the columns, that bring the largest entry of each to 1."""
    sizes = csr_array(abs(factors.matrix.values))
    rows = 1 / np.maximum(sizes.max(axis=1).toarray().ravel(), 1e-300)
    return rows, 1 / np.maximum((diags_array(rows) @ sizes).max(axis=0).toarray().ravel(), 1e-300)


def warn_of_rounding(factors: MatrixFactors, result: str, checks_condition: bool = True) -> bool:
    """Warn of large growth, or of a nearly singular block of pivots. Return whether there was a warning."""
    if factors.matrix.entries.is_exact:
        return False
    if factors.growth >= LARGE_GROWTH:
        warn(
            f"In this order the entries grow by a factor of {factors.growth:.1e}, so rounding may have ruined "
            f'{result}. Use the order "partial".'
        )
        return True
    kept = len(factors.pattern.kept)
    count = len(factors.rows) - kept
    is_invertible = 0 < count == factors.is_nonzero.sum() == len(factors.columns) - kept
    if not (checks_condition and is_invertible) or (condition := _condition(factors, count)) < _WORST_CONDITION:
        return False
    block = "The pivots' block" if kept else "The matrix"
    warn(f"{block} is nearly singular. Its condition number is {condition:.0e}, so {result} may have no correct digit.")
    return True


def _condition(factors: MatrixFactors, count: int) -> float:
    """Estimate the condition number of the pivots' block, with its rows and columns scaled."""
    block = replace(factors, lower=factors.lower[:count, :count], upper=factors.upper[:count, :count])
    rows, columns = scales(factors)
    rows, columns = rows[factors.rows[:count]], columns[factors.columns[:count]]
    inverse = LinearOperator(
        (count, count),
        lambda b: block.solve_triangles(b.ravel() / rows) / columns,
        lambda b: block.solve_triangles(b.ravel() / columns, transposed=True) / rows,
        dtype=float,
    )
    with np.errstate(all="ignore"):
        return float(
            onenormest(inverse, t=1)
        )  # the scaled matrix has a norm of about 1. One column needs no random draws


def rank(factors: MatrixFactors) -> int:
    """Count the pivots that are not zero. Floats are checked against the singular values."""
    count, matrix = int(factors.is_nonzero.sum()), factors.matrix
    if matrix.entries.is_exact or math.prod(matrix.shape) > MOST_SVD_ENTRIES:
        warn_of_rounding(factors, "the rank")
        return count
    rows, columns = scales(factors)
    sizes = np.linalg.svd(rows[:, None] * matrix.dense() * columns, compute_uv=False)
    true_count = int((sizes > sizes[0] * max(matrix.shape) * np.finfo(float).eps).sum())
    if true_count != count:
        warn(
            f"Rounding leaves {count} pivots in this order, but the singular values show the rank {true_count}. For a "
            'true echelon form, use the order "complete" or exact numbers.'
        )
    elif count and sizes[count - 1] < _LEAST_CLEAR_SHARE * sizes[0]:
        warn(f"The singular values fade into rounding error, so the rank {count} is uncertain. Use exact numbers.")
    return true_count


def _is_odd(order: np.ndarray) -> int:
    """Return 1 if a permutation is odd, which is when its length and its number of cycles differ in parity."""
    cycles = connected_components(csr_array((np.ones(len(order)), order, np.arange(len(order) + 1))))[0]
    return (len(order) - cycles) % 2


def exchange_sign(factors: MatrixFactors) -> Value:
    """Return the determinant of the exchanges."""
    if factors.matrix.entries.commutes:
        return (-1) ** (_is_odd(factors.rows) + _is_odd(factors.columns))
    sizes, crossings = [pivot.rows for pivot in factors.pivots], sympy.S.Zero
    for k, later in zip(*np.triu_indices(len(sizes), 1), strict=True):
        if (factors.rows[k] > factors.rows[later]) != (factors.columns[k] > factors.columns[later]):
            crossings += sizes[k] * sizes[later]
    return sympy.S.NegativeOne**crossings


def determinant(factors: MatrixFactors) -> Value:
    entries = factors.matrix.entries
    if not entries.commutes:
        if not all(map(is_matrix, factors.pivots)):
            raise SchuradError("A determinant of blocks needs their sizes. Make them SymPy's MatrixSymbol.")
        blocks = (
            pivot.det() if isinstance(pivot, sympy.MatrixBase) else sympy.Determinant(pivot) for pivot in factors.pivots
        )
        return exchange_sign(factors) * sympy.Mul(*blocks)
    has_warned = warn_of_rounding(factors, "the determinant")
    if not is_regular(factors):
        if not has_warned:
            rank(factors)  # this warns if the singular values leave the zero in doubt
        return sympy.S.Zero if entries.is_exact else 0.0
    if entries.is_exact:
        return sympy.sympify(product_of(factors.pivots, entries) * exchange_sign(factors))
    mantissa, exponent = float(exchange_sign(factors)), 0
    for fraction, power in zip(*(part.tolist() for part in np.frexp(factors.pivots)), strict=True):
        mantissa, more = math.frexp(mantissa * fraction)
        exponent += power + more
    if not -1021 <= exponent <= 1024:
        raise SchuradError(
            f"The determinant is about {'-' if mantissa < 0 else ''}1e{exponent * math.log10(2):.0f}, which no float "
            "can hold. For its logarithm, add up the logarithms of U's diagonal in E.factors()."
        )
    return math.ldexp(mantissa, exponent)


def product_of(values: np.ndarray, entries: NumberEntries) -> Value:
    """Multiply pivots. The denominator of each cancels against the product of those before it."""
    product = values[0]
    for value in values[1:]:
        product = sympy.cancel(product * value) if isinstance(entries, FormulaEntries) else product * value
    return sympy.factor(product) if isinstance(entries, FormulaEntries) and sympy.count_ops(product) < 100 else product


class SolveWorking(NamedTuple):
    """The working of a solve. Each array has a column for each right-hand side, and is in the order of the factors."""

    y: np.ndarray  # from L y = b
    contradictions: list[int]  # the rows that say 0 = y with a y that is not zero
    free: list[int]  # the columns without a pivot
    x: np.ndarray  # from U x = y, with 0 for the free unknowns


def right_sides(factors: MatrixFactors, sides: UserMatrix) -> tuple[np.ndarray, NumberEntries]:
    """Return the columns of b, and the kind of entry that holds both them and the matrix's."""
    own = factors.matrix.entries
    if (sides.kind == "blocks") != (factors.matrix.kind == "blocks"):
        raise SchuradError("The right-hand side needs a block for each row if the matrix has blocks, and only then.")
    if not own.is_exact:
        return sides.in_floats().columns(), own
    if sides.kind == "floats":
        sides = UserMatrix(np.frompyfunc(sympy.Rational, 1, 1)(sides.columns()), "exact")
    if isinstance(own, FormulaEntries):  # a name means the matrix's symbol, whatever its assumptions in b
        b, matrix = np.frompyfunc(sympy.sympify, 1, 1)(sides.columns()), sympy.Tuple(*factors.matrix.values.flat)
        by_name = {symbol.name: symbol for symbol in matrix.atoms(sympy.Symbol)}
        same = {symbol: by_name.get(symbol.name, symbol) for symbol in sympy.Tuple(*b.flat).atoms(sympy.Symbol)}
        return np.frompyfunc(lambda value: value.xreplace(same), 1, 1)(b), own
    return sides.columns(), sides.entries


def substitute(factors: MatrixFactors, b: np.ndarray, entries: NumberEntries) -> SolveWorking:
    """Substitute forward and back, in dense factors."""
    lower, upper, y = factors.lower, factors.upper, b[factors.rows]
    for i in range(len(y)):
        for k in np.flatnonzero(factors.matrix.entries.are_nonzero(lower[i, :i])).tolist():
            y[i] = entries.tidy(y[i] - lower[i, k : k + 1] * y[k])
    pivot_of = {k: int(factors.pivot_columns[k]) for k in np.flatnonzero(factors.is_nonzero).tolist()}
    is_left = entries.are_nonzero(y) if entries.is_exact else abs(y) > 1e3 * ROUNDINGS * len(y) * (abs(lower) @ abs(y))
    contradictions = [i for i in range(len(y)) if i not in pivot_of and is_left[i].any()]
    x = np.full((upper.shape[1], b.shape[1]), entries.zero_like(b[0, 0]) if entries.commutes else None, b.dtype)
    for k, j in reversed(pivot_of.items()):
        rest = y[k]
        for later in (j + 1 + np.flatnonzero(factors.matrix.entries.are_nonzero(upper[k, j + 1 :]))).tolist():
            rest = entries.tidy(rest - upper[k, later : later + 1] * x[later])
        x[j] = entries.divided(rest, upper[k, j], from_left=True)
    return SolveWorking(y, contradictions, sorted(set(range(len(x))) - set(pivot_of.values())), x)


def solve(factors: MatrixFactors, b: np.ndarray, entries: NumberEntries) -> np.ndarray:
    """Solve A x = b for each column of b, whose `entries` may be of a wider kind than the matrix's."""
    labels, remark = factors.pattern.row_numbers, "" if entries.is_exact else doubt(factors.growth)
    if not entries.is_exact and is_regular(factors):
        x = factors.solve_triangles(b[factors.rows])
    elif factors.counts is None:
        raise SchuradError(f"The matrix is singular to working precision, so there is no single solution.{remark}")
    else:
        _, contradictions, free, x = substitute(factors, b, entries)
        found = f"The matrix has rank {len(x) - len(free)}{'' if entries.is_exact else ' to working precision'}"
        if contradictions:
            raise SchuradError(
                f"There is no solution. {found}, and elimination turns equation "
                f"{labels[factors.rows[contradictions[0]]]} into 0 = a number that is not 0.{remark}"
            )
        if free:
            unknowns = listing([str(labels[factors.columns[j]]) for j in free])
            raise SchuradError(
                f"There is no single solution. {found}, so these unknowns are free: {unknowns}. E.text(rhs=b) gives "
                f"all solutions.{remark}"
            )
    if not entries.is_exact and not np.isfinite(x).all():
        raise SchuradError(f"The solution overflows.{remark}")
    if not warn_of_rounding(factors, "the solution") and not entries.is_exact and is_regular(factors):
        # A step of iterative refinement shows the error, also where bad scaling has misled the choice of pivots.
        residual = b - factors.matrix.values @ x[np.argsort(factors.columns)]
        error = abs(factors.solve_triangles(residual[factors.rows])).max(axis=0) / np.maximum(
            abs(x).max(axis=0), 1e-300
        )
        if error.max() > _LARGEST_ERROR:
            warn(
                f"The solution may be wrong by {error.max():.0e} of its size. Scale the rows and columns to like sizes."
            )
    return x[np.argsort(factors.columns)]
