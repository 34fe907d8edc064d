"""The outcome of an elimination, and making it with a tableau or, for large matrices, with a library."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lu, solve_triangular
from scipy.sparse import csc_array, csr_array, issparse
from scipy.sparse.linalg import SuperLU, splu, spsolve_triangular

from schurad.errors import SchuradError
from schurad.factorisation.matrix import MOST_DENSE_ENTRIES, UserMatrix, too_long_to_be_exact
from schurad.factorisation.pivoting import Pivoting, left_out
from schurad.factorisation.tableau import ROUNDINGS, Tableau, pivot_name, zero_pivot
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.symbolic_factors import FactorCounts, count_factors

MOST_TABLEAU_ROWS = 300  # a larger matrix of floats goes to a library, if one takes it
_SOLVED_AT_ONCE = 4_000_000  # entries of the right-hand sides from which a Schur complement is formed


@dataclass(frozen=True, eq=False)
class MatrixFactors:
    """A[rows][:, columns] = lower · upper, where A is the matrix or, after a library, its pivots' block."""

    matrix: UserMatrix
    pattern: MatrixPattern
    rows: np.ndarray  # all of them, with the kept ones last
    columns: np.ndarray
    lower: Any  # dense or sparse
    upper: Any
    pivot_columns: np.ndarray  # the place of the pivot in each row of `upper` that has one
    counts: FactorCounts | None = None  # if a tableau has counted as it went

    @cached_property
    def pivots(self) -> np.ndarray:
        if self.counts is None:
            return self.upper.diagonal()
        return self.upper[np.arange(len(self.pivot_columns)), self.pivot_columns]

    @cached_property
    def is_nonzero(self) -> np.ndarray:
        """For each pivot, whether it is more than the rounding error of the terms that went into it."""
        if self.counts is not None:  # the tableau has seen to that
            return self.matrix.entries.are_nonzero(self.pivots)
        magnitudes = (abs(self.lower) * abs(self.upper).T).sum(axis=1)
        return np.asarray(abs(self.pivots) > ROUNDINGS * len(self.pivots) * magnitudes)

    @cached_property
    def growth(self) -> float:
        """The largest entry of U over the largest of the matrix."""
        return float(abs(self.upper).max() / (abs(self.matrix.values).max() or 1)) if self.upper.shape[0] else 1.0

    def solve_triangles(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve LU x = b, or the transposed system, in floats. The factors must be square and not singular."""
        solve = spsolve_triangular if issparse(self.upper) else functools.partial(solve_triangular, check_finite=False)
        first, second = (self.upper.T, self.lower.T) if transposed else (self.lower, self.upper)
        with np.errstate(over="ignore", invalid="ignore"):
            return solve(second, solve(first, b, lower=True), lower=False)

    def schur_complement(self) -> Any:
        kept = self.pattern.kept
        count = len(self.rows) - len(kept)
        if self.counts is not None or not len(kept):
            return self.upper[count:, len(self.columns) - len(kept) :]
        a: Any = csr_array(self.matrix.values) if self.matrix.is_sparse else self.matrix.values
        above, left = a[self.rows[:count]][:, kept], a[kept][:, self.columns[:count]]
        corner = a[kept][:, kept]
        rounding = ROUNDINGS * len(self.rows) * abs(corner)  # what may be left of an entry that cancels
        if not self.matrix.is_sparse:
            corner = corner - left @ self.solve_triangles(above)
            return np.where(abs(corner) > rounding, corner, 0.0)
        above, corner = csc_array(above), csc_array(corner)
        touched, chunk = np.flatnonzero(np.diff(above.indptr)), max(1, _SOLVED_AT_ONCE // count)
        for start in range(0, len(touched), chunk):
            columns = touched[start : start + chunk]
            update = csc_array(left @ self.solve_triangles(above[:, columns].toarray())).tocoo()
            corner = corner - csc_array((update.data, (update.row, columns[update.col])), corner.shape)
        if corner.nnz:
            corner.data[abs(corner.data) <= rounding[corner.tocoo().coords]] = 0.0
        return corner


def factorise(matrix: UserMatrix, pattern: MatrixPattern, pivoting: Pivoting) -> MatrixFactors:
    is_large = not matrix.entries.is_exact and matrix.shape[0] == matrix.shape[1] > MOST_TABLEAU_ROWS
    if is_large and pivoting.exchanges in ("none", "at_zero", "partial") and len(pattern.pivot_rows):
        if factors := _by_library(matrix, pattern, pivoting):
            return factors
    if matrix.entries.is_exact and matrix.shape[0] == matrix.shape[1] > 100:  # refuse before minutes of work
        counts = count_factors(pattern, pivoting.columns, pivoting.columns, len(pattern.pivot_rows))
        if counts.multiplications > matrix.entries.most_multiplications:
            raise too_long_to_be_exact()
    tableau = Tableau(matrix, pattern, pivoting)
    for _ in tableau.steps():
        pass
    return from_tableau(matrix, tableau)


def from_tableau(matrix: UserMatrix, tableau: Tableau) -> MatrixFactors:
    upper, kept = tableau.upper, np.s_[tableau.height :, tableau.width :]
    if not matrix.entries.is_exact and len(tableau.pattern.kept):
        upper = upper.copy()
        upper[kept] = np.where(tableau.nonzero(*kept), upper[kept], 0.0)
    arrays = tableau.rows, tableau.columns, tableau.lower, upper, np.array(tableau.pivot_columns, int)
    return MatrixFactors(matrix, tableau.pattern, *arrays, tableau.counts())


def superlu(matrix: csc_array, by_size: bool = False) -> SuperLU | None:
    """Factor the columns in their order, which SuperLU keeps in its symmetric mode. Return None if singular."""
    try:
        return splu(matrix, "NATURAL", float(by_size), options={"SymmetricMode": True})
    except RuntimeError:
        return None


def _by_library(matrix: UserMatrix, pattern: MatrixPattern, pivoting: Pivoting) -> MatrixFactors | None:
    """Factor the pivots' block with SuperLU or LAPACK. Return None if it is singular and a tableau can take over."""
    count, rows, columns = len(pattern.pivot_rows), pivoting.rows.copy(), pivoting.columns
    if pivoting.exchanges == "none" and pivoting.listed < count and matrix.shape[0] ** 2 > MOST_DENSE_ENTRIES:
        raise left_out(pattern, pivoting)
    block = matrix.values[rows[:count]][:, columns[:count]]
    if pivoting.exchanges == "partial" and not matrix.is_sparse:
        places, lower, upper = lu(block, p_indices=True, check_finite=False)
    elif found := superlu(csc_array(block), by_size=pivoting.exchanges == "partial"):
        assert (found.perm_c == np.arange(count)).all()
        places, lower, upper = found.perm_r, csr_array(found.L), csr_array(found.U)
    else:
        return None
    rows[places] = rows[:count].copy()
    factors = MatrixFactors(matrix, pattern, rows, columns, lower, upper, np.arange(count))
    is_sound = factors.is_nonzero.all() and (pivoting.exchanges != "none" or pivoting.listed == count)
    if not is_sound and matrix.shape[0] ** 2 <= MOST_DENSE_ENTRIES:
        return None
    if pivoting.exchanges == "none" and len(moved := np.flatnonzero(rows != pivoting.rows)):
        k = int(moved[0])
        raise zero_pivot(k, pivot_name(pattern, pivoting.rows[k], columns[k]), pivot_name(pattern, rows[k], columns[k]))
    if not is_sound and len(pattern.kept):
        raise SchuradError("The pivots' block is singular to working precision, so there is no Schur complement.")
    return factors
