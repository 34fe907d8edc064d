"""The steps of Gaussian elimination on the user's traced matrices, which may be stacked.

This has nothing to do with the pivot order of C or H. Which rows or columns are exchanged depends on the numbers. So
each exchange is recorded as a `where`, and the one traced program makes the right exchanges at every point.

Entries are compared after their rows and columns are scaled to like sizes. Otherwise a poor entry, or mere rounding
noise, would pass for a good pivot because its row is in large units. The scales enter only comparisons, so they are
never differentiated.
"""

from __future__ import annotations

import numpy as np

from schurad.readers.tracing.elementwise import table_operation
from schurad.readers.tracing.registry import ArrayValue


def _reciprocal(sizes: ArrayValue) -> ArrayValue:
    """Return 1/size, and 1 for 0."""
    return 1 / (sizes + (1 - np.sign(sizes)) + 1e-300)


def _scales(sizes: ArrayValue) -> ArrayValue:
    """Return 1/size in numbers, and 1 in symbols, where nothing is rounded and any pivot but 0 will do."""
    scales = table_operation("rounding_aid", _reciprocal(sizes))
    return scales + (1 - np.sign(scales))


def partial_scales(a: ArrayValue) -> ArrayValue:
    """Return the scales of the rows for partial pivoting. The columns are scaled first, so their units do not count."""
    sizes = abs(a)
    return _scales(np.vecdot(sizes, _reciprocal(sizes.sum(axis=-2))[..., None, :]))


def complete_scales(a: ArrayValue) -> tuple[ArrayValue, ArrayValue]:
    """Return the scales of the rows and of the columns for complete pivoting."""
    sizes = abs(a)
    rows, columns = sizes.sum(axis=-1), sizes.sum(axis=-2)
    # The rows' units distort the columns' sums, and the other way round. So those that vary more are scaled first.
    row_ratio, column_ratio = (sums.min(axis=-1) * _reciprocal(sums.max(axis=-1)) for sums in (rows, columns))
    rows_first = np.maximum(np.sign(column_ratio - row_ratio), 0)[..., None]  # 1 or 0
    columns = np.vecdot(sizes.mT, (rows_first * _reciprocal(rows) + (1 - rows_first))[..., None, :])
    rows = np.vecdot(sizes, _reciprocal(columns)[..., None, :])
    # A row or column may be small because it nearly vanishes at this point, and not because of its units. Then its
    # entries are no good as pivots. So a small one is scaled up only to a hundredth of the largest.
    rows, columns = (np.minimum(100 * sums, sums.max(axis=-1, keepdims=True)) for sums in (rows, columns))
    return _scales(rows), _scales(columns)


def _largest_first(a: ArrayValue, scales: ArrayValue, sizes: ArrayValue) -> tuple[ArrayValue, ArrayValue, ArrayValue]:
    """Go down the rows, and exchange each with row 0 if it has the largest of the `sizes` so far.

    Return the matrix, the scales of the rows after the first, and the sign that the exchanges give the determinant.
    """
    exchanges = sizes[..., 1:] > np.maximum.accumulate(sizes[..., :-1], axis=-1)
    rows = np.concatenate([a, np.broadcast_to(scales, a.shape[:-1])[..., None]], axis=-1)
    top, others = rows[..., 0, :], []
    for k in range(1, a.shape[-2]):
        others.append(np.where(exchanges[..., k - 1 : k], top, rows[..., k, :]))
        top = np.where(exchanges[..., k - 1 : k], rows[..., k, :], top)
    rows = np.stack([top, *others], axis=-2)
    return rows[..., :-1], rows[..., 1:, -1], np.where(exchanges, -1.0, 1.0).prod(axis=-1)


def largest_row_first(a: ArrayValue, row_scales: ArrayValue) -> tuple[ArrayValue, ArrayValue, ArrayValue]:
    """Bring the largest entry of the first column to the top. The results are those of `_largest_first`."""
    return _largest_first(a, row_scales, abs(a[..., 0]) * row_scales)


def largest_column_first(
    a: ArrayValue, row_scales: ArrayValue, column_scales: ArrayValue
) -> tuple[ArrayValue, ArrayValue, ArrayValue]:
    """Bring the column that holds the largest entry to the left. The results are like those of `_largest_first`."""
    sizes = np.max(abs(a) * row_scales[..., None], axis=-2) * column_scales
    transposed, column_scales, sign = _largest_first(a.mT, column_scales, sizes)
    return transposed.mT, column_scales, sign


def schur_complement(a: ArrayValue, pivot: ArrayValue) -> ArrayValue:
    """Eliminate the first row and column."""
    return a[..., 1:, 1:] - a[..., 1:, :1] / pivot[..., None, None] * a[..., :1, 1:]
