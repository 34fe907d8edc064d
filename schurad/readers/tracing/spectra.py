"""Eigenvalues and singular values of small traced matrices, which may be stacked. See `tape/singular_values.py`."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from schurad.readers.tracing.elementwise import table_operation
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, by_recorder
from schurad.tape import operations as ops
from schurad.tape.singular_values import STRIDE
from schurad.tape.tape import ZERO


def _results(matrix: ArrayValue, positions: range) -> ArrayValue:
    """Record these results of the decomposition, along a last axis."""
    recorder, matrix = matrix.recorder, matrix if matrix.shape[-2] >= matrix.shape[-1] else matrix.mT
    nodes, pack = recorder.array(matrix), np.full(matrix.shape[:-2], ZERO, np.int32)
    for i, j in np.ndindex(matrix.shape[-2:]):
        pack = recorder.append(ops.PACK, pack, nodes[..., i, j])
    codes = (recorder.literal(Fraction(STRIDE * matrix.shape[-1] + k)) for k in positions)
    return recorder.wrap(np.stack([recorder.append(ops.SVD, pack, code) for code in codes], axis=-1))


def singular_values(matrix: ArrayValue) -> ArrayValue:
    """Return the singular values in falling order."""
    return _results(matrix, range(min(matrix.shape[-2:])))


@by_recorder
def orientation(recorder: Recorder, matrix: ArrayValue) -> ArrayValue:
    """Return det U det V of a square matrix. That is the sign of its determinant, but is never 0."""
    return +_results(matrix, range(matrix.shape[-1], matrix.shape[-1] + 1))[..., 0]


def eigenvalues(matrix: ArrayValue) -> ArrayValue:
    """Return the eigenvalues of a symmetric matrix, in rising order. Once it is shifted, they are singular values."""
    size = abs(matrix).sum(axis=-1).max(axis=-1)
    size = 1.25 * size + np.where(size == 0, 1.0, 0.0)
    shift = table_operation("fixed_max", size, size)[..., None]
    is_diagonal = np.eye(matrix.shape[-1], dtype=bool)
    return singular_values(np.where(is_diagonal, matrix + shift[..., None], matrix))[..., ::-1] - shift
