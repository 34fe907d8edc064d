"""Eigenvalues and singular values of small traced matrices, which may be stacked, by Jacobi's method.

The rotations are recorded and differentiated like any other arithmetic. Their derivatives converge along with their
values as long as the eigenvalues are distinct. Near a double one the derivatives would lose their digits, so there they
are NaN.
"""

from __future__ import annotations

import itertools

import numpy as np

from schurad.readers.tracing.registry import ArrayValue

_SWEEPS = {1: 0, 2: 1, 3: 6, 4: 8}  # by order
_LEAST_GAP = 1e-4  # between two eigenvalues, as a share of the largest


def _rotation(a: ArrayValue, b: ArrayValue, c: ArrayValue) -> tuple[ArrayValue, ArrayValue]:
    """Return the cosine and the sine of the rotation that makes [[a, b], [b, c]] diagonal."""
    is_idle = abs(b) + abs(c - a) <= 1e-7 * (abs(a) + abs(c))  # the angle is not smooth here; a later sweep returns
    gap = np.where(is_idle, 1.0, c - a)
    radius = np.hypot(gap, 2 * b)
    tangent = np.where(is_idle, 0.0, 2 * b / (gap + np.where(gap < 0, -radius, radius)))
    cosine = 1 / np.sqrt(1 + tangent**2)
    return cosine[..., None], (tangent * cosine)[..., None]


def _turn(rows: list[ArrayValue], i: int, j: int, cosine: ArrayValue, sine: ArrayValue) -> list[ArrayValue]:
    rows[i], rows[j] = cosine * rows[i] - sine * rows[j], sine * rows[i] + cosine * rows[j]
    return rows


def _rows(matrix: ArrayValue) -> list[ArrayValue]:
    return [matrix[..., k, :] for k in range(matrix.shape[-2])]


def _pairs(order: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(order), 2)) * _SWEEPS[order]


def _in_rising_order(values: list[ArrayValue]) -> ArrayValue:
    """Sort the values. Where two nearly coincide, they are kept but their derivatives become NaN."""
    for i, j in itertools.combinations(range(len(values)), 2):
        is_sorted = values[i] <= values[j]
        values[i], values[j] = np.where(is_sorted, values[i], values[j]), np.where(is_sorted, values[j], values[i])
    stacked = np.stack(values, axis=-1)
    if len(values) == 1:
        return stacked
    is_close = np.diff(stacked).min(axis=-1) <= _LEAST_GAP * abs(stacked).max(axis=-1)
    trace = stacked.sum(axis=-1)
    # This is 0. Where `is_close`, its slope is that of a square root at 0, times 0.
    return stacked + np.where(is_close, np.sqrt(trace * np.where(is_close, 0.0, 1.0)), 0.0)[..., None]


def eigenvalues(matrix: ArrayValue) -> ArrayValue:
    """Return the eigenvalues of a symmetric matrix, in rising order."""
    order = matrix.shape[-1]
    for i, j in _pairs(order):
        rotation = _rotation(matrix[..., i, i], matrix[..., i, j], matrix[..., j, j])
        for _side in range(2):
            matrix = np.stack(_turn(_rows(matrix), i, j, *rotation), axis=-1)
    return _in_rising_order([matrix[..., k, k] for k in range(order)])


def singular_values(matrix: ArrayValue) -> ArrayValue:
    """Return the singular values in falling order. The rows are rotated until they are orthogonal."""
    rows = _rows(matrix if matrix.shape[-2] <= matrix.shape[-1] else matrix.mT)
    for i, j in _pairs(len(rows)):
        _turn(rows, i, j, *_rotation(*(np.vecdot(rows[p], rows[q]) for p, q in ((i, i), (i, j), (j, j)))))
    return _in_rising_order([np.sqrt(np.vecdot(row, row)) for row in rows])[..., ::-1]
