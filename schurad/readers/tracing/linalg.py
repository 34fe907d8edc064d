"""Norms, and the linear algebra of small matrices, which may be stacked.

The user's matrix is factored with pivoting, which `pivoting.py` records. `whole/linalg.py` follows any order.
"""

from __future__ import annotations

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from schurad.readers.tracing.elementwise import table_operation
from schurad.readers.tracing.pivoting import (
    complete_scales,
    largest_column_first,
    largest_row_first,
    partial_scales,
    schur_complement,
)
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, Axes, by_recorder, implements, refusal
from schurad.readers.tracing.spectra import eigenvalues, singular_values
from schurad.readers.tracing.values import holds_traced
from schurad.tape.singular_values import MOST_COLUMNS, MOST_MODELLED_ROWS
from schurad.tape.tape import ZERO

# The highest order at which each function is recorded entry by entry.
MOST_ROWS = dict.fromkeys(["det", "slogdet", "inv", "solve", "cholesky"], 32) | dict.fromkeys(
    ["eigvalsh", "svdvals"], MOST_COLUMNS
)
_MOST_ROWS_IN_ELEMENT = 6  # a larger matrix may be cheaper as a whole


class SlogdetResult(NamedTuple):
    sign: ArrayValue
    logabsdet: ArrayValue


@implements("linalg.vector_norm")
def _vector_norm(
    recorder: Recorder, x: ArrayValue, /, *, axis: Axes = None, keepdims: bool = False, ord: Any = 2
) -> ArrayValue:
    x = recorder.real(x)
    if ord in (math.inf, -math.inf):
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    if ord in (0, 1):
        return np.sum(abs(x) if ord else x != 0, axis, keepdims=keepdims)
    return np.sum((abs(x) if ord % 2 else x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@implements("linalg.norm")
def _norm(recorder: Recorder, x: ArrayValue, ord: Any = None, axis: Axes = None, keepdims: bool = False) -> ArrayValue:
    axes = tuple(range(x.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    if ord is None or len(axes) == 1 or (len(axes) == 2 and ord in ("fro", "f")):
        return _vector_norm(recorder, x, axis=axes, keepdims=keepdims, ord=2 if ord is None or len(axes) == 2 else ord)
    if len(axes) != 2 or ord not in (1, -1, math.inf, -math.inf, 2, -2, "nuc"):
        raise ValueError(f"there is no norm with ord={ord!r} over {len(axes)} axes")
    if ord in (2, -2, "nuc"):
        values = np.linalg.svdvals(np.moveaxis(x, axes, (-2, -1)))
        norms = values.sum(axis=-1) if ord == "nuc" else +values[..., 0 if ord > 0 else -1]
        return np.expand_dims(norms, axes) if keepdims else norms
    sums = np.sum(abs(recorder.real(x)), axes[0] if abs(ord) == 1 else axes[1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axes, keepdims=keepdims)


@implements("linalg.matrix_norm")
def _matrix_norm(recorder: Recorder, x: ArrayValue, /, *, keepdims: bool = False, ord: Any = "fro") -> ArrayValue:
    return _norm(recorder, x, ord, (-2, -1), keepdims)


def _square(recorder: Recorder, a: ArrayValue, name: str) -> ArrayValue:
    """Check that `a` holds square matrices that are small enough for the function `name`."""
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or not a.shape[-1]:
        raise np.linalg.LinAlgError(f"{name} takes square matrices, not the shape {a.shape}")
    if a.shape[-1] > _MOST_ROWS_IN_ELEMENT:
        recorder.prefer_arrays(is_needed=a.shape[-1] > MOST_ROWS[name])
    _check_order(name, a.shape[-1])
    a = recorder.real(a)
    recorder.require_room(a.size * a.shape[-1] / 3)
    recorder.doubt(a.nodes, _is_ill_conditioned)
    return a


def _check_order(name: str, order: int) -> None:
    if order > MOST_ROWS[name]:
        raise refusal(
            f"Entry by entry, numpy.linalg.{name} is traced up to order {MOST_ROWS[name]}, not {order}. At any order, "
            "use gradient, jacobian or hessian, with the default order."
        )


def _is_ill_conditioned(matrices: np.ndarray) -> bool:
    """Say whether LAPACK may lose many digits. It does not scale the rows, so it can lose some that the trace keeps."""
    return bool(matrices.size) and not (np.isfinite(matrices).all() and (np.linalg.cond(matrices, 1) < 1e6).all())


def _by_cofactors(a: ArrayValue) -> ArrayValue:
    """Expand a determinant of order 3 or less. This needs no division, so it has derivatives at every matrix."""
    if a.shape[-1] == 3:
        first = a[..., 0, :]
        return np.vecdot(first, np.cross(*(_without_parallel_part(a[..., k, :], first) for k in (1, 2))))
    if a.shape[-1] == 2:
        return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    return +a[..., 0, 0]  # the plus makes a new value, where indexing gives a view of the user's array


def _without_parallel_part(row: ArrayValue, first: ArrayValue) -> ArrayValue:
    """Subtract a multiple of the first row from one that is nearly parallel to it, where cofactors would cancel.

    No multiple changes the determinant, so this one takes no derivative, and closed forms are written without it.
    """
    multiple = (np.vecdot(row, first) / np.vecdot(first, first))[..., None]
    is_parallel = np.all(abs(row - multiple * first) <= 0.01 * abs(row), axis=-1, keepdims=True)
    return row - table_operation("rounding_aid", np.where(is_parallel, multiple, 0.0)) * first


@implements("linalg.det")
def _det(recorder: Recorder, a: ArrayValue) -> ArrayValue:
    """Multiply the pivots of complete pivoting, and the determinant of the last 3 × 3 block.

    At a singular matrix, a pivot that is small leaves a block that is as small, so no quotient is large. If a pivot is
    0, a block of order 4 or more is all zeros. The derivatives up to the third are then 0, whatever is divided by.
    """
    a = _square(recorder, a, "det")
    if a.shape[-1] <= 3:
        return _by_cofactors(a)
    (row_scales, column_scales), factors = complete_scales(a), []
    while a.shape[-1] > 3:
        a, column_scales, column_sign = largest_column_first(a, row_scales, column_scales)
        a, row_scales, row_sign = largest_row_first(a, row_scales)
        pivot = a[..., 0, 0]
        factors.append(column_sign * row_sign * pivot)
        a = schur_complement(a, np.where(pivot == 0, 1.0, pivot))
    return functools.reduce(operator.mul, [*factors, _by_cofactors(a)])


@implements("linalg.slogdet")
def _slogdet(recorder: Recorder, a: ArrayValue) -> SlogdetResult:
    """The logarithm has no derivative at a singular matrix, so it is enough to exchange rows."""
    a, factors = _square(recorder, a, "slogdet"), []
    exponents = np.zeros(a.shape[:-1])
    if 1 < a.shape[-1] <= 3:  # rows are scaled by powers of 2, so that their product stays in range
        sizes = abs(a).max(axis=-1)
        exponents = table_operation(
            "rounding_aid", np.where((sizes > 1e-300) & (sizes < 1e300), np.rint(np.log2(sizes) / 128), 0) * 128
        )
        a = a * (0.5**exponents)[..., None]
    if a.shape[-1] > 3:
        row_scales = partial_scales(a)
        while a.shape[-1] > 1:
            a, row_scales, sign = largest_row_first(a, row_scales)
            pivot = a[..., 0, 0]
            factors.append(sign * pivot)
            a = schur_complement(a, np.where(pivot == 0, 1.0, pivot))
    stacked = np.stack([*factors, _by_cofactors(a)])
    return SlogdetResult(
        np.sign(stacked).prod(axis=0), np.log(abs(stacked)).sum(axis=0) + math.log(2) * exponents.sum(axis=-1)
    )


def _solve_augmented(rows: ArrayValue, row_scales: ArrayValue) -> ArrayValue:
    """Solve A X = B, given the rows of [A B]."""
    n = rows.shape[-2]
    if n == 1:
        return rows[..., 1:] / rows[..., :1]
    rows, row_scales, _ = largest_row_first(rows, row_scales)
    below, top = _solve_augmented(schur_complement(rows, rows[..., 0, 0]), row_scales), rows[..., :1, :]
    return np.concatenate([(top[..., n:] - top[..., 1:n] @ below) / top[..., :1], below], axis=-2)


@implements("linalg.solve")
def _solve(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    if np.ndim(b) == 1:
        return _solve(recorder, a, recorder.real(b)[:, None])[..., 0]
    if not holds_traced(a):
        matrix = np.asarray(a) * np.float64(1)
        recorder.doubt(ZERO, lambda _: _is_ill_conditioned(matrix))
        return np.linalg.inv(matrix) @ b
    a, b = _square(recorder, recorder.lift(a), "solve"), recorder.real(b)
    if b.shape[-2] != a.shape[-1]:
        raise ValueError(f"a matrix of shape {a.shape} does not fit a right-hand side of shape {b.shape}")
    if a.shape[-1] == 2:
        return _inv(recorder, a) @ b
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    rows = np.concatenate([np.broadcast_to(side, stack + side.shape[-2:]) for side in (a, b)], axis=-1)
    return _solve_augmented(rows, partial_scales(a))


@implements("linalg.inv")
def _inv(recorder: Recorder, a: ArrayValue) -> ArrayValue:
    a = _square(recorder, a, "inv")
    if a.shape[-1] != 2:
        return _solve(recorder, a, np.eye(a.shape[-1]))
    adjugate = np.stack([a[..., 1, 1], -a[..., 0, 1], -a[..., 1, 0], a[..., 0, 0]], axis=-1).reshape(a.shape)
    return adjugate / _det(recorder, a)[..., None, None]  # at this order Cramer's rule is as accurate as pivoting


@implements("linalg.cond")
def _cond(recorder: Recorder, x: ArrayValue, p: Any = None) -> ArrayValue:
    if p in (None, 2, -2):
        values = np.linalg.svdvals(x)
        return (values[..., 0] / values[..., -1]) ** (-1 if p == -2 else 1)
    return np.linalg.matrix_norm(x, ord=p) * np.linalg.matrix_norm(np.linalg.inv(x), ord=p)


@implements("linalg.cholesky")
def _cholesky(recorder: Recorder, a: ArrayValue, /, *, upper: bool = False) -> ArrayValue:
    """As in LAPACK, only one triangle is read."""
    a = _square(recorder, a, "cholesky")
    a = a.mT if upper else a
    factor = np.zeros_like(a)
    for j in range(a.shape[-1]):
        column = a[..., j:, j] - np.vecdot(factor[..., j:, :j], factor[..., j, None, :j]) if j else a[..., 0]
        factor[..., j, j] = pivot = np.sqrt(column[..., 0])
        factor[..., j + 1 :, j] = column[..., 1:] / pivot[..., None]
    return factor.mT if upper else factor


def is_lower(UPLO: str) -> bool:
    if UPLO.upper() not in ("L", "U"):
        raise ValueError("UPLO argument must be 'L' or 'U'")
    return UPLO.upper() == "L"


@by_recorder
def symmetric_from(recorder: Recorder, a: ArrayValue, lower: bool) -> ArrayValue:
    """Return the symmetric matrix that LAPACK sees when it reads one triangle of this one."""
    return np.where(np.tri(a.shape[-1], dtype=bool), *((a, a.mT) if lower else (a.mT, a)))


@by_recorder
def triangle_of(recorder: Recorder, a: ArrayValue, lower: bool) -> ArrayValue:
    return np.tril(a) if lower else np.triu(a)


@implements("linalg.eigvalsh")
def _eigvalsh(recorder: Recorder, a: ArrayValue, UPLO: str = "L") -> ArrayValue:
    if max(a.shape[-2:], default=0) > MOST_MODELLED_ROWS:
        recorder.prefer_arrays(is_needed=True)
    return eigenvalues(symmetric_from(recorder, _square(recorder, a, "eigvalsh"), is_lower(UPLO)))


@implements("linalg.svdvals")
def _svdvals(recorder: Recorder, x: ArrayValue, /) -> ArrayValue:
    """For a larger matrix, only whole arrays are right where singular values coincide."""
    if max(x.shape[-2:], default=0) > MOST_MODELLED_ROWS:
        recorder.prefer_arrays(is_needed=True)
    if x.ndim < 2:
        raise np.linalg.LinAlgError(f"svdvals takes matrices, not the shape {x.shape}")
    _check_order("svdvals", min(x.shape[-2:]))
    return singular_values(recorder.real(x))


@implements("linalg.matrix_power")
def _matrix_power(recorder: Recorder, a: ArrayValue, n: int) -> ArrayValue:
    if operator.index(n) < 0:
        return _matrix_power(recorder, _inv(recorder, a), -n)
    if n < 2:
        return a if n else np.zeros_like(a) + np.eye(a.shape[-1], dtype=a.dtype)
    half = _matrix_power(recorder, a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@implements("linalg.multi_dot")
def _multi_dot(recorder: Recorder, arrays: ArrayValue) -> ArrayValue:
    if np.ndim(arrays[-1]) == 1:  # so that every product has a vector in it
        return functools.reduce(lambda b, a: np.dot(a, b), reversed(arrays))
    return functools.reduce(np.dot, arrays)
