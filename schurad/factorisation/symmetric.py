"""LDLᵀ, Cholesky's factor and the inertia of a symmetric matrix, all read from its LU.

With pivots on the diagonal, U = D Lᵀ. Where no diagonal pivot will do, an entry and its mirror image are taken one
after the other, and together make a 2 × 2 block of D.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from scipy.sparse import diags_array, issparse

from schurad.errors import SchuradError, warn
from schurad.factorisation.entries import Value
from schurad.factorisation.factors import MatrixFactors
from schurad.factorisation.results import MOST_SVD_ENTRIES, scales, warn_of_rounding
from schurad.factorisation.tableau import ROUNDINGS


def block_starts(factors: MatrixFactors) -> list[int] | None:
    """Return the step at which each 2 × 2 pivot begins, or None if the pivots are not symmetric."""
    count = len(factors.pivot_columns)
    rows, columns = factors.rows[:count], factors.columns[factors.pivot_columns]
    off_diagonal = np.flatnonzero(rows != columns)
    first, second = off_diagonal[::2], off_diagonal[1::2]
    if len(first) != len(second) or (factors.pivot_columns != np.arange(count)).any():
        return None
    is_mirrored = (second == first + 1) & (rows[first] == columns[second]) & (rows[second] == columns[first])
    return first.tolist() if is_mirrored.all() else None


def ldl(factors: MatrixFactors) -> tuple[Any, Any]:
    """Return L and D with A[rows][:, rows] = L D Lᵀ."""
    entries, starts = factors.matrix.entries, block_starts(factors) or []
    warn_of_rounding(factors, "the factors", checks_condition=False)
    if issparse(factors.upper):
        return factors.lower, diags_array(factors.pivots)
    lower, upper = factors.lower.copy(), factors.upper[:, np.argsort(factors.columns)[factors.rows]]
    d = np.frompyfunc(entries.zero_like, 1, 1)(upper).astype(upper.dtype)
    np.fill_diagonal(d, upper.diagonal())
    for k in starts:  # the multiplier within a block moves from L to D
        within = lower[k + 1, k : k + 1].copy()
        d[k, k + 1], d[k + 1, k : k + 2] = (
            upper[k, k + 1],
            entries.tidy(upper[k + 1, k : k + 2] + within * upper[k, k : k + 2]),
        )
        lower[k + 1 :, k] = entries.tidy(lower[k + 1 :, k] - lower[k + 1 :, k + 1] * within)
    return lower, d


def sign(value: Value) -> int | None:
    """Return the sign of a pivot, or None if it depends on the symbols."""
    value = sympy.factor(value) if isinstance(value, sympy.Expr) and not value.is_number else sympy.sympify(value)
    return 0 if value.is_zero else 1 if value.is_positive else -1 if value.is_negative else None


def inertia(factors: MatrixFactors) -> tuple[int, int, int]:
    """By Sylvester's law, D has as many positive, negative and zero eigenvalues as the matrix.

    Floats are checked against the eigenvalues, where that is quick.
    """
    pivots, starts, is_exact = factors.pivots, block_starts(factors) or [], factors.matrix.entries.is_exact
    signs = [sign(pivot) for pivot in pivots] if is_exact else (np.sign(pivots) * factors.is_nonzero).tolist()
    for k in starts:  # the block's determinant is −(the product of its pivots), since two columns are exchanged
        product = sign(pivots[k] * pivots[k + 1] if is_exact else np.sign(pivots[k : k + 2]).prod())
        corner = sign(factors.upper[k, np.argmax(factors.columns == factors.rows[k])])
        signs[k : k + 2] = (1, -1) if product == 1 or corner == 0 else (corner, corner) if product else (None, None)
    if None in signs:
        raise SchuradError(
            f"The inertia depends on the sign of the pivot {pivots[signs.index(None)]}. Give the symbols numbers, or "
            "assumptions such as positive=True."
        )
    found = _tally(signs, len(factors.rows))
    if is_exact or len(factors.rows) ** 2 > MOST_SVD_ENTRIES:
        warn_of_rounding(factors, "the inertia")
        return found
    roots = np.sqrt(scales(factors)[0])
    eigenvalues = np.linalg.eigvalsh(roots[:, None] * factors.matrix.dense() * roots)
    is_nonzero = abs(eigenvalues) > ROUNDINGS * len(roots) * abs(eigenvalues).max()
    if (checked := _tally((np.sign(eigenvalues) * is_nonzero).tolist(), len(roots))) != found:
        warn(f"The pivots show the inertia {found}, but the eigenvalues {checked}. Rounding cannot tell some from 0.")
    return checked


def _tally(signs: list[Any], size: int) -> tuple[int, int, int]:
    return signs.count(1), signs.count(-1), size - signs.count(1) - signs.count(-1)


def cholesky(factors: MatrixFactors) -> Any:
    """Return L √D. A pivot whose sign depends on the symbols is taken to be positive."""
    is_exact, pivots = factors.matrix.entries.is_exact, factors.pivots
    is_positive = [sign(pivot) in (1, None) for pivot in pivots] if is_exact else (pivots > 0) & factors.is_nonzero
    failures = [*np.flatnonzero(np.logical_not(is_positive)).tolist(), *(block_starts(factors) or []), len(pivots)]
    if (k := min(failures)) < len(factors.rows):
        is_single = k < len(pivots) and factors.rows[k] == factors.columns[k]
        pivot = f"is {pivots[k]}" if is_single else "is 0" if k == len(pivots) else "cannot be on the diagonal"
        raise SchuradError(
            f"The matrix is not positive definite: the pivot of step {k + 1} {pivot}. So it has no Cholesky factor. "
            'Use factors("ldl").'
        )
    warn_of_rounding(factors, "the factor", checks_condition=False)
    if not is_exact:
        return factors.lower @ diags_array(np.sqrt(pivots))
    roots = np.array([sympy.sqrt(sympy.sympify(pivot)) for pivot in pivots], object)
    return np.frompyfunc(sympy.sympify, 1, 1)(factors.lower) * roots
