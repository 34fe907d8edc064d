"""The stand-ins for SciPy's linear algebra and linear filters.

They are written with NumPy's, so they serve both tracers.
`check_finite` makes no difference to a result, and is ignored. `stand_ins.py` sees to `overwrite_a` and its like.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from schurad.readers.tracing.handlers import checked_cholesky
from schurad.readers.tracing.linalg import symmetric_from, triangle_of
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import STAND_INS, ArrayValue, implements, unsupported
from schurad.readers.tracing.values import holds_traced
from schurad.readers.tracing.whole.decompositions import (
    EIGH_DRIVERS,
    EPSILON,
    least_squares,
    pseudoinverse,
    with_signs_of_lapack,
)

_DEFINITE = ("pos", "positive definite")
# Padé's approximant of degree 13 to the exponential, whose coefficients are (26 − k)!/(k! (13 − k)!).
_PADE = [math.comb(13, k) / math.perm(26, k) for k in range(14)]
_PADE_NORM = 4.0  # up to this norm, its error is below rounding
_MOST_SQUARINGS = 18


def _structured(recorder: Recorder, a: ArrayValue, assume_a: str | None, lower: bool) -> ArrayValue:
    """Return the matrix that SciPy sees when it reads only the entries that `assume_a` leaves."""
    match assume_a:
        case None | "gen" | "general" | "banded":
            return a
        case "sym" | "symmetric" | "her" | "hermitian":
            return symmetric_from(recorder, a, lower)
        case "lower triangular" | "upper triangular":
            return triangle_of(recorder, a, assume_a == "lower triangular")
        case "diagonal" | "tridiagonal":
            width = int(assume_a == "tridiagonal")
            return np.triu(np.tril(a, width), -width)
    raise ValueError(f"{assume_a} is not a recognized matrix structure")


@implements("scipy.linalg.solve", STAND_INS)
def _solve(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: str | None = None,
    transposed: bool = False,
) -> ArrayValue:
    a, b = np.atleast_2d(a), np.atleast_1d(b)
    if assume_a in _DEFINITE:
        return _cho_solve(recorder, _cho_factor(recorder, a, lower), b)
    a = _structured(recorder, a, assume_a, lower)
    return np.linalg.solve(a.mT if transposed else a, b)


@implements("scipy.linalg.inv", STAND_INS)
def _inv(
    recorder: Recorder,
    a: ArrayValue,
    overwrite_a: bool = False,
    check_finite: bool = True,
    *,
    assume_a: str | None = None,
    lower: bool = False,
) -> ArrayValue:
    if assume_a in _DEFINITE:
        return _inverse_from_factor(_cholesky(recorder, a if lower else a.mT, lower=True))
    return np.linalg.inv(_structured(recorder, a, assume_a, lower))


@implements("scipy.linalg.solve_triangular", STAND_INS)
def _solve_triangular(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> ArrayValue:
    if trans not in (0, 1, 2, "N", "T", "C"):
        raise ValueError(f"trans must be 0, 1, 2, 'N', 'T' or 'C', not {trans!r}")
    if unit_diagonal:
        a = (np.tril(a, -1) if lower else np.triu(a, 1)) + np.eye(np.shape(a)[-1])
    else:
        a = triangle_of(recorder, a, lower)
    return np.linalg.solve(a if trans in (0, "N") else a.mT, b)


@implements("scipy.linalg.solve_banded", STAND_INS)
def _solve_banded(
    recorder: Recorder,
    l_and_u: tuple[int, int],
    ab: ArrayValue,
    b: ArrayValue,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> ArrayValue:
    return np.linalg.solve(_from_bands(ab, l_and_u[1]), b)


def _from_bands(ab: ArrayValue, above_diagonal: int) -> ArrayValue:
    rows, columns = np.indices((ab.shape[1], ab.shape[1]))
    bands = above_diagonal + rows - columns
    return np.where((bands >= 0) & (bands < len(ab)), ab[bands % len(ab), columns], 0.0)


@implements("scipy.linalg.solveh_banded", STAND_INS)
def _solveh_banded(
    recorder: Recorder,
    ab: ArrayValue,
    b: ArrayValue,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    lower: bool = False,
    check_finite: bool = True,
) -> ArrayValue:
    return np.linalg.solve(symmetric_from(recorder, _from_bands(ab, 0 if lower else len(ab) - 1), lower), b)


@implements("scipy.linalg.toeplitz", STAND_INS)
def _toeplitz(recorder: Recorder, c: ArrayValue, r: ArrayValue = None) -> ArrayValue:
    r = c if r is None else r
    return np.concatenate([r[:0:-1], c])[len(r) - 1 + np.subtract.outer(np.arange(len(c)), np.arange(len(r)))]


@implements("scipy.signal.convolve scipy.signal.fftconvolve", STAND_INS)
def _convolve(
    recorder: Recorder, in1: ArrayValue, in2: ArrayValue, mode: str = "full", method: str = "auto"
) -> ArrayValue:
    if np.ndim(in1) != 1:
        raise unsupported("A convolution with several axes", "Write it as a sum of shifted slices.")
    if mode != "same":
        return np.convolve(in1, in2, mode)  # type: ignore[call-overload]
    return np.convolve(in1, in2)[(len(in2) - 1) // 2 :][: len(in1)]  # NumPy would give the length of the longer one


@implements("scipy.signal.lfilter", STAND_INS)
def _lfilter(recorder: Recorder, b: ArrayValue, a: ArrayValue, x: ArrayValue, axis: int = -1) -> ArrayValue:
    """Solve a[0] y[n] = Σ b[k] x[n − k] − Σ a[k] y[n − k], which is a banded triangular system."""
    b, a, x = np.atleast_1d(b), np.atleast_1d(a), np.moveaxis(x, axis, 0)
    y: list[ArrayValue] = []
    for n in range(len(x)):
        driven = sum(b[k] * x[n - k] for k in range(min(len(b), n + 1)))
        y.append((driven - sum(a[k] * y[n - k] for k in range(1, min(len(a), n + 1)))) / a[0])
    return np.moveaxis(recorder.real(y), 0, axis)


@implements("scipy.linalg.cholesky", STAND_INS)
def _cholesky(
    recorder: Recorder, a: ArrayValue, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> ArrayValue:
    return checked_cholesky(np.linalg.cholesky(np.atleast_2d(a), upper=not lower))


@implements("scipy.linalg.cho_factor", STAND_INS)
def _cho_factor(
    recorder: Recorder, a: ArrayValue, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> tuple[ArrayValue, bool]:
    """The other triangle, which SciPy leaves unspecified, is 0."""
    return _cholesky(recorder, a, lower), lower


def _inverse_from_factor(factor: ArrayValue) -> ArrayValue:
    inverse = np.linalg.inv(factor)
    return inverse.mT @ inverse


@implements("scipy.linalg.cho_solve", STAND_INS)
def _cho_solve(
    recorder: Recorder,
    c_and_lower: tuple[ArrayValue, bool],
    b: ArrayValue,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> ArrayValue:
    c, lower = c_and_lower
    factor = triangle_of(recorder, c, True) if lower else triangle_of(recorder, c, False).mT
    if not holds_traced(factor):
        return _inverse_from_factor(factor) @ b
    columns = np.expand_dims(b, -1) if np.ndim(b) == 1 else b
    solution = np.linalg.solve(factor.mT, np.linalg.solve(factor, columns))
    return solution[..., 0] if np.ndim(b) == 1 else solution


@implements("scipy.linalg.det", STAND_INS)
def _det(recorder: Recorder, a: ArrayValue, overwrite_a: bool = False, check_finite: bool = True) -> ArrayValue:
    return np.linalg.det(a)


@implements("scipy.linalg.norm", STAND_INS)
def _norm(
    recorder: Recorder,
    a: ArrayValue,
    ord: Any = None,
    axis: Any = None,
    keepdims: bool = False,
    check_finite: bool = True,
) -> ArrayValue:
    return np.linalg.norm(a, ord, axis, keepdims)


@implements("scipy.linalg.eigh", STAND_INS)
def _eigh(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    type: int = 1,
    check_finite: bool = True,
    subset_by_index: Any = None,
    subset_by_value: Any = None,
    driver: str | None = None,
) -> ArrayValue:
    """With B = L Lᵀ, the problem A v = λ B v becomes the ordinary one for L⁻¹ A L⁻ᵀ."""
    if subset_by_value is not None or (b is not None and type != 1):
        option = "subset_by_value" if subset_by_value is not None else f"type={type}"
        raise unsupported(f"scipy.linalg.eigh with {option}", "Leave that option out.")
    order = np.shape(a)[-1]
    first, last = (0, order - 1) if subset_by_index is None else map(int, subset_by_index)
    if driver not in EIGH_DRIVERS or not 0 <= first <= last < order:
        raise ValueError(f"eigh does not take driver={driver!r} with subset_by_index={subset_by_index!r}")
    matrices = [symmetric_from(recorder, matrix, lower) for matrix in ([a] if b is None else [a, b])]
    reduced, chosen = matrices[0], slice(first, last + 1)
    if b is not None:
        inverse = np.linalg.inv(np.linalg.cholesky(matrices[1]))
        reduced = inverse @ reduced @ inverse.mT
    if eigvals_only:
        return np.linalg.eigvalsh(reduced)[..., chosen]
    values, vectors = np.linalg.eigh(reduced)
    vectors = vectors[..., chosen] if b is None else inverse.mT @ vectors[..., chosen]
    return values[..., chosen], with_signs_of_lapack(recorder, vectors, matrices, lower, first, driver)


@implements("scipy.linalg.eigvalsh", STAND_INS)
def _eigvalsh(recorder: Recorder, a: ArrayValue, b: ArrayValue = None, **options: Any) -> ArrayValue:
    return _eigh(recorder, a, b, eigvals_only=True, **options)


@implements("scipy.linalg.svdvals", STAND_INS)
def _svdvals(recorder: Recorder, a: ArrayValue, overwrite_a: bool = False, check_finite: bool = True) -> ArrayValue:
    return np.linalg.svdvals(a)


@implements("scipy.linalg.svd", STAND_INS)
def _svd(
    recorder: Recorder,
    a: ArrayValue,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> ArrayValue:
    if compute_uv and lapack_driver != "gesdd":  # its vectors may have other signs
        raise unsupported(f"scipy.linalg.svd with lapack_driver={lapack_driver!r}", "Leave that option out.")
    return np.linalg.svd(a, full_matrices) if compute_uv else np.linalg.svdvals(a)


@implements("scipy.linalg.lstsq", STAND_INS)
def _lstsq(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue,
    cond: float | None = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    lapack_driver: str | None = None,
) -> tuple[ArrayValue, ...]:
    solution, residuals, rank, values = least_squares(recorder, a, b, EPSILON if cond is None else cond)
    if lapack_driver == "gelsy":
        return solution, np.empty(0), rank, None
    return solution, residuals, rank, values


@implements("scipy.linalg.pinv", STAND_INS)
def _pinv(recorder: Recorder, a: ArrayValue, *, rtol: float | None = None, check_finite: bool = True) -> ArrayValue:
    return pseudoinverse(recorder, a, max(a.shape[-2:]) * EPSILON if rtol is None else rtol)


@implements("scipy.sparse.linalg.spsolve", STAND_INS)
def _spsolve(
    recorder: Recorder, A: Any, b: ArrayValue, permc_spec: str | None = None, use_umfpack: bool = True
) -> ArrayValue:
    from scipy.sparse import coo_array

    if holds_traced(A):
        raise unsupported("spsolve with a matrix that varies", "Use np.linalg.solve, with a dense matrix.")
    b, matrix = recorder.real(b), coo_array(A)
    return np.linalg.solve(matrix.toarray(), b[:, 0] if b.shape[1:] == (1,) else b)


@implements("scipy.linalg.expm", STAND_INS)
def _expm(recorder: Recorder, A: ArrayValue) -> ArrayValue:
    """Scale and square, as in Higham's algorithm of 2005.

    The number of squarings depends on the point. So the greatest number is recorded, each under a condition.
    """
    A = np.atleast_2d(A)
    if A.shape[-1] != A.shape[-2]:
        raise np.linalg.LinAlgError(f"expm takes square matrices, not the shape {A.shape}")
    if A.shape[-1] == 1:
        return np.exp(A)
    if A.shape[-1] > 3:
        recorder.prefer_arrays()
    squared_norm = np.sum(A * A, axis=(-2, -1), keepdims=True)
    squarings = np.ceil(np.log2(np.maximum(squared_norm / _PADE_NORM**2, 1.0)) / 2)
    scaled = A * np.where(squarings <= _MOST_SQUARINGS, np.exp2(-squarings), np.nan)
    powers = [np.eye(A.shape[-1]), square := scaled @ scaled, fourth := square @ square, fourth @ square]

    def polynomial(coefficients: list[float]) -> ArrayValue:
        """Return the sum of coefficients[k] times the power 2k of the scaled matrix."""
        low = sum(c * power for c, power in zip(coefficients[:4], powers, strict=True))
        return low + powers[3] @ sum(c * power for c, power in zip(coefficients[4:], powers[1:], strict=True))

    even, odd = polynomial(_PADE[0::2]), scaled @ polynomial(_PADE[1::2])
    result = np.linalg.solve(even - odd, even + odd)
    for k in range(_MOST_SQUARINGS):
        result = np.where(squarings > k, result @ result, result)
    return result
