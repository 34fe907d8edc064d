"""Gaussian elimination one step at a time, on a dense array of floats, fractions, formulas or blocks.

With the pivot v = a(k, j), each later row i gets

    l(i, k) = a(i, j) v⁻¹        row i ← row i − l(i, k) · row k

The elimination of C and H is the case v = −1. Rows and columns are exchanged in place, so the array turns into U. A
column without a pivot is passed over, which gives the echelon form.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from schurad.errors import SchuradError
from schurad.factorisation.entries import TooLong
from schurad.factorisation.matrix import UserMatrix, too_long_to_be_exact
from schurad.factorisation.pivoting import Pivoting, left_out
from schurad.progress import report
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.symbolic_factors import FactorCounts

ROUNDINGS = 4 * np.finfo(float).eps  # this much of the terms that went into an entry may be rounding error
_BUNCH_PARLETT = (1 + 17**0.5) / 8  # a diagonal pivot must be this share of the largest entry
LARGE_GROWTH = 1e6  # from here on, the loss of digits is worth a warning


class TableauStep(NamedTuple):
    """One step, by places in the array after its exchanges. `before` is the tableau before its arithmetic."""

    row: int
    column: int
    from_row: int  # where the pivot stood before the exchanges
    from_column: int
    is_pivot: bool  # False if the column has nothing to eliminate
    before: Tableau | None


class Tableau:
    """Attributes
    ----------
    upper, lower
        The matrix as it now stands, which ends as U, and the multipliers so far.
    present
        Which places of `upper` hold an entry, even one whose value has cancelled.
    rows, columns
        The row and the column of the user's matrix at each place.
    pivot_columns
        The place of the pivot in each finished row.
    """

    def __init__(self, matrix: UserMatrix, pattern: MatrixPattern, pivoting: Pivoting) -> None:
        self.entries, self.pattern, self.pivoting = matrix.entries, pattern, pivoting
        self.rows, self.columns = pivoting.rows.copy(), pivoting.columns.copy()
        self.upper = matrix.dense()[np.ix_(self.rows, self.columns)]
        self.present = matrix.pattern.toarray()[np.ix_(self.rows, self.columns)]
        self.lower = self.entries.identity(self.upper[:, 0])
        self.lower_present = np.eye(len(self.rows), dtype=bool)
        self.height, self.width = (size - len(pattern.kept) for size in matrix.shape)  # of the block that has pivots
        self.pivot_columns: list[int] = []
        self._magnitudes = (
            None if self.entries.is_exact else abs(self.upper)
        )  # of all the terms that went into an entry
        self._errors = None if self.entries.is_exact else abs(self.upper)  # the same, with the errors of those terms
        self._tolerance = ROUNDINGS * max(1, max(matrix.shape) / 10)  # errors also add up along chains of pivots
        self._largest = 0.0 if self.entries.is_exact else float(abs(self.upper).max())
        self._below, self._beside, self._fill, self._multiplications = list[int](), list[int](), 0, 0
        self._partner: tuple[int, int] | None = None  # the second half of a symmetric 2 × 2 pivot
        if pivoting.exchanges in ("partial", "complete") and not self.entries.can_pivot_by_size:
            raise SchuradError(f'{pivoting.exchanges} pivoting compares sizes, which symbols lack. Use "forward".')

    def counts(self) -> FactorCounts:
        return FactorCounts(np.array(self._below, np.int64), np.array(self._beside, np.int64), self._fill)

    def copy(self) -> Tableau:
        twin = copy.copy(self)
        vars(twin).update(
            (name, item.copy()) for name, item in vars(self).items() if isinstance(item, np.ndarray | list)
        )
        return twin

    def steps(self, with_copies: bool = False) -> Iterator[TableauStep]:
        """Eliminate, and yield after each step."""
        for j in range(self.width):
            if (k := len(self.pivot_columns)) == self.height:
                return
            report("eliminating", j, self.width)
            place = self._choose(k, j)
            if place is not None:
                self.exchange(k, j, *place)
            before = self.copy() if with_copies else None
            if place is None:
                self._clear(k, j)
            else:
                self.eliminate(k, j)
            yield TableauStep(
                k, j, *(place or (k, j)), bool(self.nonzero(slice(k, k + 1), slice(j, j + 1)).all()), before
            )

    def nonzero(self, rows: slice, columns: slice) -> np.ndarray:
        """Say which entries are not zero. A float that is no more than the rounding error of its terms is zero."""
        if self._errors is None:
            return self.entries.are_nonzero(self.upper[rows, columns])
        return abs(self.upper[rows, columns]) > self._tolerance * self._errors[rows, columns]

    def _candidates(self, k: int, j: int, width: int) -> np.ndarray:
        """Say which entries from (k, j) on, up to the column `width`, could be the pivot."""
        usable = self.nonzero(slice(k, self.height), slice(j, width))
        if not self.entries.commutes:
            for i, column in np.argwhere(usable).tolist():
                usable[i, column] = self.entries.is_invertible(self.upper[k + i, j + column])
        return usable

    def _choose(self, k: int, j: int) -> tuple[int, int] | None:
        """Return the place of the next pivot, or None if column j is to be passed over."""
        exchanges = self.pivoting.exchanges
        if exchanges == "none":
            return self._listed(k, j)
        usable = self._candidates(k, j, self.width if exchanges in ("complete", "symmetric") else j + 1)
        if not usable.any():
            if len(self.pattern.kept) or not self.entries.commutes:
                raise self._singular(k, j)
            return None
        if exchanges == "symmetric":
            return self._symmetric(k, usable)
        scores = usable if exchanges == "at_zero" else self._sizes(k, j, usable)
        i, column = np.unravel_index(np.argmax(scores), scores.shape)
        return k + int(i), j + int(column)

    def _sizes(self, k: int, j: int, usable: np.ndarray) -> np.ndarray:
        return np.where(usable, abs(self.upper[k : k + usable.shape[0], j : j + usable.shape[1]]), 0)

    def _symmetric(self, k: int, usable: np.ndarray) -> tuple[int, int]:
        """Take a diagonal pivot if one will do. Otherwise take an entry and then its mirror image, as a 2 × 2 block."""
        if self._partner is not None:
            (row, column), self._partner = self._partner, None
            return int(np.argmax(self.rows == row)), int(np.argmax(self.columns == column))
        place_of = np.argsort(self.columns)
        diagonal = np.arange(len(usable)), place_of[self.rows[k : self.height]] - k
        scores = usable if self.entries.is_exact else self._sizes(k, k, usable)
        i = int(np.argmax(scores[diagonal]))
        if scores[diagonal][i] >= _BUNCH_PARLETT * scores.max():
            return k + i, k + int(diagonal[1][i])
        row, column = (k + int(place) for place in np.unravel_index(np.argmax(scores), scores.shape))
        self._partner = self.columns[column], self.rows[row]
        return row, column

    def _listed(self, k: int, j: int) -> tuple[int, int] | None:
        """Take the pivot that the user has listed. It may be zero only if its row and its column are zero too."""
        if k >= self.pivoting.listed:
            if len(self.pattern.kept) or self.nonzero(slice(k, None), slice(j, None)).any():
                raise left_out(self.pattern, self.pivoting)
            return None
        if self._candidates(k, j, j + 1)[0, 0]:
            return k, j
        has_others = (
            self.nonzero(slice(k, None), slice(j, j + 1)).any() or self.nonzero(slice(k, k + 1), slice(j, None)).any()
        )
        if not (has_others or len(self.pattern.kept)) and self.entries.commutes:
            self._clear(k, j, also_row=True)
            return k, j
        usable = [(k + i, j + column) for column, i in np.argwhere(self._candidates(k, j, self.width).T).tolist()]
        if not usable:
            raise self._singular(k, j)
        on_diagonal = [(i, column) for i, column in usable if self.rows[i] == self.columns[column]]
        offers = dict.fromkeys(self.name(*place) for place in [*on_diagonal[:1], usable[0]])
        is_singular = self.nonzero(slice(k, k + 1), slice(j, j + 1))[0, 0]
        raise zero_pivot(k, self.name(k, j), " or ".join(offers), self._doubt(), "singular" if is_singular else "zero")

    def name(self, i: int, j: int) -> str:
        """Write the pivot at this place as an order lists it."""
        return pivot_name(self.pattern, self.rows[i], self.columns[j])

    def _singular(self, k: int, j: int) -> SchuradError:
        missing = (
            "there is no Schur complement. Eliminate other rows" if len(self.pattern.kept) else "there is no block LU"
        )
        return SchuradError(
            f"At step {k + 1}, column {self.pattern.row_numbers[self.columns[j]]} has no entry that can be inverted "
            f"in a row that is left to eliminate, so {missing}.{self._doubt()}"
        )

    def _doubt(self) -> str:
        return "" if self._magnitudes is None else doubt(self._magnitudes.max() / (self._largest or 1))

    def exchange(self, k: int, j: int, from_row: int, from_column: int) -> None:
        """Bring the entry at (from_row, from_column) to (k, j)."""
        arrays = [array for array in (self.upper, self.present, self._magnitudes, self._errors) if array is not None]
        if from_row != k:
            for array in (*arrays, self.rows, self.lower, self.lower_present, self.lower.T, self.lower_present.T):
                array[[k, from_row]] = array[[from_row, k]]
        if from_column != j:
            for array in (*(array.T for array in arrays), self.columns):
                array[[j, from_column]] = array[[from_column, j]]

    def _clear(self, k: int, j: int, also_row: bool = False) -> None:
        """Remove what rounding has left of a column that counts as zero."""
        self.upper[k:, j] = self.entries.zero_like(self.upper[k, j])
        if also_row:
            self.upper[k, j:] = self.entries.zero_like(self.upper[k, j])
        else:
            self.present[k:, j] = False

    def eliminate(self, k: int, j: int) -> None:
        """Clear the column under the pivot at (k, j)."""
        a, entries = self.upper, self.entries
        rows, columns = (
            k + 1 + np.flatnonzero(self.present[k + 1 :, j]),
            j + 1 + np.flatnonzero(self.present[k, j + 1 :]),
        )
        self._multiplications += len(rows) * len(columns)
        if self._multiplications > entries.most_multiplications:
            raise too_long_to_be_exact() if entries.is_exact else TooLong(_TOO_LARGE)
        is_full = len(rows) == len(a) - k - 1 and len(columns) == a.shape[1] - j - 1
        block = np.s_[k + 1 :, j + 1 :] if is_full else np.ix_(rows, columns)
        if a[k, j] != 0:
            with np.errstate(over="ignore", invalid="ignore"):
                self.lower[rows, k] = multipliers = entries.divided(a[rows, j], a[k, j])
                products = multipliers[:, None] * a[k, columns]
                a[block] = entries.tidy(a[block] - products)
                if self._magnitudes is not None and self._errors is not None:
                    self._magnitudes[block] += abs(products)
                    # The errors of the three factors of l·u. Passing those on again would soon exceed every entry.
                    column_errors = self._magnitudes[rows, j] + abs(multipliers) * self._magnitudes[k, j]
                    left = np.column_stack([abs(multipliers), column_errors / abs(a[k, j])])
                    self._errors[block] += left @ np.vstack([self._magnitudes[k, columns], abs(a[k, columns])])
                    if not (np.isfinite(multipliers).all() and np.isfinite(a[block]).all()):
                        raise SchuradError(f'Step {k + 1}, with the pivot {self.name(k, j)}, overflows. Use "partial".')
        for i in rows.tolist() if a.dtype == object else [rows]:
            a[i, j] = entries.zero_like(a[i, j])
        self._fill += len(rows) * len(columns) - int(self.present[block].sum()) + (not self.present[k, j])
        self.present[block] = self.present[k, j] = self.lower_present[rows, k] = True
        self.present[rows, j] = False
        self.pivot_columns.append(j)
        self._below.append(len(rows))
        self._beside.append(len(columns))


_TOO_LARGE = "The matrix is too large for this order. At this size it must be square and not singular."


def pivot_name(pattern: MatrixPattern, row: int, column: int) -> str:
    row, column = pattern.row_numbers[[row, column]].tolist()
    return str(row if row == column else (row, column))


def doubt(growth: float) -> str:
    """Return a sentence on rounding, if the entries have grown enough for that to be the cause of a zero."""
    if growth < LARGE_GROWTH:
        return ""
    return f' The entries have grown by a factor of {growth:.1e}, so rounding may be the cause: use "partial".'


def zero_pivot(k: int, pivot: str, offer: str, remark: str = "", fault: str = "zero") -> SchuradError:
    return SchuradError(
        f"Step {k + 1} of the order has a {fault} pivot, {pivot}. The pivot {offer} would do there, and the order "
        f'"forward" exchanges rows by itself.{remark}'
    )
