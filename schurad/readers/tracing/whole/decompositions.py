"""Eigenvectors, singular vectors and least squares. A tape can follow these only if the matrix is constant."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import numpy as np

from schurad.arrays.graph import matrix_function, mirrored, number, routine
from schurad.readers.tracing.linalg import is_lower, symmetric_from
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, implements, unsupported
from schurad.readers.tracing.values import holds_traced
from schurad.readers.tracing.whole.linalg import matrices
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays

EPSILON = float(np.finfo(float).eps)
EIGH_DRIVERS = (None, "ev", "evd", "evr", "evx", "gv", "gvd", "gvx")  # as the routine `eigenvector_signs` numbers them
_LEAST_DIVISOR = 1e-8  # among singular values, as a share of the largest


class EighResult(NamedTuple):
    eigenvalues: ArrayValue
    eigenvectors: ArrayValue


class SVDResult(NamedTuple):
    U: ArrayValue
    S: ArrayValue
    Vh: ArrayValue


class _FullFactor:
    """U or Vh of a rectangular matrix, with full_matrices=True. Only the vectors with singular values can be taken.

    The further ones are any basis of what is left, and so have no derivative.
    """

    def __init__(self, thin: ArrayValue, axis: int) -> None:
        self._thin, self._axis = thin, axis
        self.shape = (*thin.shape[:-2], *[max(thin.shape[-2:])] * 2)

    def __getitem__(self, index: Any) -> ArrayValue:
        is_extra = np.arange(self.shape[-1]) >= self._thin.shape[self._axis]
        if np.broadcast_to(is_extra if self._axis == -1 else is_extra[:, None], self.shape)[index].any():
            self._refuse()
        padding = np.broadcast_to(0.0, (*self.shape[:-1], int(is_extra.sum())))
        return np.concatenate([self._thin, padding if self._axis == -1 else padding.mT], self._axis)[index]

    def _refuse(self, *arguments: object) -> NoReturn:
        raise unsupported("The extra vectors of svd with full_matrices=True", "Pass full_matrices=False.")

    __len__ = __matmul__ = __mul__ = __pow__ = _refuse
    T = mT = property(_refuse)


def _whole(recorder: Recorder, what: str) -> ArrayRecorder:
    """Return the recorder if it is that of whole arrays, and otherwise hand over to that one."""
    if isinstance(recorder, ArrayRecorder):
        return recorder
    recorder.prefer_arrays(is_needed=True)
    raise unsupported(f"{what}, entry by entry,", "Use gradient, jacobian or hessian, with the default order.")


@on_whole_arrays("linalg.eigh")
def _eigh(recorder: ArrayRecorder, a: ArrayValue, UPLO: str = "L") -> EighResult:
    matrix = mirrored(matrices(recorder, "eigh", a), is_lower(UPLO))
    values, vectors = (recorder.wrap(matrix_function(name, matrix)) for name in ("eigvalsh", "eigvecsh"))
    if not is_lower(UPLO):
        vectors = with_signs_of_lapack(recorder, vectors, [recorder.wrap(matrix)], lower=False, first=0, driver="evd")
    return EighResult(values, vectors)


def with_signs_of_lapack(
    recorder: Recorder, vectors: ArrayValue, operands: list[ArrayValue], lower: bool, first: int, driver: str | None
) -> ArrayValue:
    """Give eigenvectors the signs that they get from this driver and triangle. They start at the number `first`."""
    whole = _whole(recorder, "eigh")
    v, options = whole.nodes(vectors), map(number, (int(bool(lower)), first, EIGH_DRIVERS.index(driver)))
    signs = routine("eigenvector_signs", v, *options, *map(whole.nodes, operands), shape=v.shape[:-2] + v.shape[-1:])
    return vectors * whole.wrap(signs)[..., None, :]


@implements("linalg.svd")
@on_whole_arrays("linalg.svd")
def _svd(
    recorder: Recorder, a: ArrayValue, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False
) -> ArrayValue:
    """The square one of U and V has a rule of its own, and the other follows from A V = U Σ."""
    if hermitian and compute_uv:
        raise unsupported("numpy.linalg.svd with hermitian=True and vectors", "Use eigh, or leave that option out.")
    values = np.linalg.svdvals(symmetric_from(recorder, a, True) if hermitian else a)
    if not compute_uv:
        return values
    whole, (rows, columns) = _whole(recorder, "numpy.linalg.svd with vectors"), a.shape[-2:]
    left, right = (whole.wrap(matrix_function(name, whole.nodes(a))) for name in ("svdu", "svdv"))
    if rows != columns:
        divisors = np.where(values > _LEAST_DIVISOR * values[..., :1], values, np.nan)
        other = (a @ right if rows > columns else a.mT @ left) / divisors[..., None, :]
        if rows > columns:
            return SVDResult(_FullFactor(other, -1) if full_matrices else other, values, right.mT)
        return SVDResult(left, values, _FullFactor(other.mT, -2) if full_matrices else other.mT)
    return SVDResult(left, values, right.mT)


def pseudoinverse(recorder: Recorder, a: ArrayValue, cutoff: float) -> ArrayValue:
    """A traced matrix must have full rank, or the result is NaN: where the rank may change, it is not even continuous.

    For a tall A and any invertible R, the result is R (BᵀB)⁻¹ Bᵀ with B = A R. So R takes no derivative. It is chosen
    to make B orthonormal, so that the condition number is not squared.
    """
    if not holds_traced(a):
        return np.linalg.pinv(np.asarray(a) * np.float64(1), cutoff)
    whole = _whole(recorder, "Least squares with a matrix that varies")
    v = matrices(whole, "pinv", a, is_square=False)
    if a.shape[-2] < a.shape[-1]:
        return pseudoinverse(recorder, a.mT, cutoff).mT
    scales = whole.wrap(routine("whitening", v, number(Fraction(cutoff)), shape=v.shape[:-2] + v.shape[-1:] * 2))
    basis = a @ scales
    return scales @ np.linalg.inv(basis.mT @ basis) @ basis.mT


@on_whole_arrays("linalg.pinv")
def _pinv(
    recorder: ArrayRecorder, a: ArrayValue, rcond: float | None = None, hermitian: bool = False, *, rtol: Any = 1e-15
) -> ArrayValue:
    cutoff = rcond if rcond is not None else rtol if rtol is not None else max(a.shape[-2:]) * EPSILON
    return pseudoinverse(recorder, symmetric_from(recorder, a, True) if hermitian else a, float(cutoff))


def least_squares(recorder: Recorder, a: ArrayValue, b: ArrayValue, cutoff: float) -> tuple[ArrayValue, ...]:
    """Return the solution, the sums of the squared residuals if LAPACK gives any, the rank and the singular values."""
    if np.ndim(a) != 2 or np.ndim(b) not in (1, 2):
        raise unsupported(f"lstsq with the shapes {np.shape(a)} and {np.shape(b)}", "For a stack, use pinv.")
    (rows, columns), cutoff = np.shape(a), float(cutoff) if 0 < cutoff < 1 else EPSILON / 2  # as in LAPACK
    solution, values = pseudoinverse(recorder, a, cutoff) @ b, np.linalg.svdvals(a)
    rank = np.sum(values > cutoff * values[0])
    has_residuals = rows > columns and (holds_traced(a) or rank == columns)
    return solution, np.sum((b - a @ solution) ** 2, axis=0) if has_residuals else np.empty(0), rank, values


@implements("linalg.lstsq")
@on_whole_arrays("linalg.lstsq")
def _lstsq(recorder: Recorder, a: ArrayValue, b: ArrayValue, rcond: float | None = None) -> tuple[ArrayValue, ...]:
    a, b = (recorder.lift(side) if holds_traced(side) else np.asarray(side) for side in (a, b))
    solution, residuals, rank, values = least_squares(
        recorder, a, b, EPSILON * max(a.shape) if rcond is None else rcond
    )
    return solution, np.atleast_1d(residuals), rank, values
