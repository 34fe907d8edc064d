"""Norms, and the linear algebra of small matrices, which may be stacked.

The user's matrix is factored with partial pivoting, which has nothing to do with the pivot order of C or H. Which rows
are exchanged depends on the numbers. So each exchange is recorded as a `where`, and the one traced program makes the
right exchanges at every point.
"""

from __future__ import annotations

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, Axes, implements, refusal, unsupported
from schurad.readers.tracing.values import is_traced

_MOST_ROWS = 32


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
    if len(axes) != 2 or ord not in (1, -1, math.inf, -math.inf):
        raise unsupported(
            f"numpy.linalg.norm with ord={ord!r} over {len(axes)} axes", "Use the Frobenius, 1 or inf norm."
        )
    sums = np.sum(abs(recorder.real(x)), axes[0] if abs(ord) == 1 else axes[1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axes, keepdims=keepdims)


@implements("linalg.matrix_norm")
def _matrix_norm(recorder: Recorder, x: ArrayValue, /, *, keepdims: bool = False, ord: Any = "fro") -> ArrayValue:
    return _norm(recorder, x, ord, (-2, -1), keepdims)


def _square(recorder: Recorder, a: ArrayValue, name: str) -> ArrayValue:
    """Check that `a` holds square matrices that are small enough for the function `name`."""
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or not a.shape[-1]:
        raise np.linalg.LinAlgError(f"{name} takes square matrices, not the shape {a.shape}")
    if a.shape[-1] > _MOST_ROWS:
        raise refusal(
            f"numpy.linalg.{name} is traced up to order {_MOST_ROWS}, not {a.shape[-1]}. Make the solution a "
            "variable and the equations constraints; or, if the matrix is constant, close over it."
        )
    return recorder.real(a)


def _eliminate_first_column(rows: ArrayValue) -> tuple[ArrayValue, ArrayValue, ArrayValue]:
    """Pivot on the first column's largest entry. Return its row, the Schur complement and the exchanges' sign."""
    top, others, sign = rows[..., 0, :], [], np.ones(())
    for k in range(1, rows.shape[-2]):
        exchange = abs(rows[..., k, :1]) > abs(top[..., :1])
        others.append(np.where(exchange, top, rows[..., k, :]))
        top, sign = np.where(exchange, rows[..., k, :], top), sign * np.where(exchange[..., 0], -1.0, 1.0)
    rest = np.stack(others, axis=-2)
    return top, rest[..., 1:] - rest[..., :1] / top[..., None, :1] * top[..., None, 1:], sign


def _determinant_factors(recorder: Recorder, a: ArrayValue, name: str) -> list[ArrayValue]:
    """Return factors of the determinant: the pivots, and last the determinant of the 3×3 or smaller rest.

    That last one is expanded by cofactors. This needs no division, so it has derivatives at singular matrices too.
    """
    a, factors = _square(recorder, a, name), []
    while a.shape[-1] > 3:
        top, a, sign = _eliminate_first_column(a)
        factors.append(sign * top[..., 0])
    if a.shape[-1] == 3:
        return [*factors, np.vecdot(a[..., 0, :], np.cross(a[..., 1, :], a[..., 2, :]))]
    if a.shape[-1] == 2:
        return [a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]]
    return [+a[..., 0, 0]]  # the plus makes a new value, where indexing gives a view of the user's array


@implements("linalg.det")
def _det(recorder: Recorder, a: ArrayValue) -> ArrayValue:
    return functools.reduce(operator.mul, _determinant_factors(recorder, a, "det"))


@implements("linalg.slogdet")
def _slogdet(recorder: Recorder, a: ArrayValue) -> SlogdetResult:
    factors = np.stack(_determinant_factors(recorder, a, "slogdet"))
    return SlogdetResult(np.sign(factors).prod(axis=0), np.log(abs(factors)).sum(axis=0))


def _solve_augmented(rows: ArrayValue) -> ArrayValue:
    """Solve A X = B, given the rows of [A B]."""
    n = rows.shape[-2]
    if n == 1:
        return rows[..., 1:] / rows[..., :1]
    top, complement, _ = _eliminate_first_column(rows)
    below, top = _solve_augmented(complement), top[..., None, :]
    return np.concatenate([(top[..., n:] - top[..., 1:n] @ below) / top[..., :1], below], axis=-2)


@implements("linalg.solve")
def _solve(recorder: Recorder, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    if np.ndim(b) == 1:
        return _solve(recorder, a, recorder.real(b)[:, None])[..., 0]
    if not is_traced(a):
        return np.linalg.inv(np.asarray(a) * np.float64(1)) @ b
    a, b = _square(recorder, recorder.lift(a), "solve"), recorder.real(b)
    if b.shape[-2] != a.shape[-1]:
        raise ValueError(f"a matrix of shape {a.shape} does not fit a right-hand side of shape {b.shape}")
    if a.shape[-1] == 2:
        return _inv(recorder, a) @ b
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    return _solve_augmented(
        np.concatenate([np.broadcast_to(side, stack + side.shape[-2:]) for side in (a, b)], axis=-1)
    )


@implements("linalg.inv")
def _inv(recorder: Recorder, a: ArrayValue) -> ArrayValue:
    a = _square(recorder, a, "inv")
    if a.shape[-1] != 2:
        return _solve(recorder, a, np.eye(a.shape[-1]))
    adjugate = np.stack([a[..., 1, 1], -a[..., 0, 1], -a[..., 1, 0], a[..., 0, 0]], axis=-1).reshape(a.shape)
    return adjugate / _det(recorder, a)[..., None, None]  # at this order Cramer's rule is as accurate as pivoting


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
