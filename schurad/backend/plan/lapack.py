"""One factorisation of a matrix, from which its inverse, solutions, determinant and Cholesky factor all come.

It is Cholesky's if the matrix is symmetric and positive definite, and LU otherwise. It is kept in an array of (n + 1)²
items. The first n² hold the factors. Then come the method, and the pivots.
LAPACK stores by columns, so what it factorises is the transpose. As in `arrays/routines.py`, no result means NaN.

The wheels of NumPy and SciPy each carry an OpenBLAS, whose threads spin for a while after a call. Calls that alternate
between the two would fight over the cores, so NumPy's own copy is used wherever it can be found.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.arrays import routines

_NOT_FINITE, _SINGULAR, _CHOLESKY, _LU = range(4)
_PANEL = 64  # the rows that are transposed at a time, so that they stay in the cache


@functools.cache
def _routine(name: str) -> tuple[Callable[..., None], Any]:
    """Return a routine of LAPACK, and the type of its integers."""
    try:
        library = ctypes.CDLL(vars(np.linalg)["_umath_linalg"].__file__)  # its dependencies are searched too
        return ctypes.CFUNCTYPE(None)((f"scipy_{name}_64_", library)), ctypes.c_int64
    except (AttributeError, KeyError, OSError):
        return _from_scipy(name), ctypes.c_int


def _from_scipy(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    module = "cython_blas" if name == "dtrsv" else "cython_lapack"
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.{module}", name))


def _call(name: str, *arguments: bytes | int | np.ndarray) -> int:
    """KernelCall a routine, and return its status. BLAS has none, and ignores that last argument."""
    routine, integer = _routine(name)

    def pointer(argument: bytes | int | np.ndarray) -> object:
        if isinstance(argument, np.ndarray):
            return ctypes.c_void_p(argument.ctypes.data)
        return ctypes.byref(integer(argument)) if isinstance(argument, int) else argument

    status = integer(0)
    routine(*map(pointer, arguments), ctypes.byref(status))
    return status.value


def _parts(factors: np.ndarray) -> tuple[int, np.ndarray, int, np.ndarray]:
    """Return the order, the matrix of the factors, the method and the pivots."""
    n, items = len(factors) - 1, factors.reshape(-1)
    return n, items[: n * n].reshape(n, n), int(items[n * n]), items[n * n + 1 :][:n].astype(_routine("dgetrf")[1])


def _in_doubles(function: Callable[..., None]) -> Callable[..., None]:
    """Let a function take long doubles, which LAPACK does not have."""

    @functools.wraps(function)
    def call(*operands: np.ndarray, out: np.ndarray) -> None:
        if out.dtype == float:
            return function(*operands, out=out)
        function(*(a.astype(float) for a in operands), out=(result := np.empty(out.shape)))
        out[...] = result

    return call


def _is_symmetric(a: np.ndarray) -> bool:
    return all((a[k : k + _PANEL, k:] == a[k:, k : k + _PANEL].T).all() for k in range(0, len(a), _PANEL))


@_in_doubles
def factorise(a: np.ndarray, out: np.ndarray) -> None:
    method, rest = _NOT_FINITE, out.reshape(-1)[a.size :]
    rest[:] = method
    n, matrix, _, pivots = _parts(out)
    matrix[...] = a
    if not np.isfinite(matrix).all():
        return
    if (matrix.diagonal() > 0).all() and _is_symmetric(matrix):
        if _call("dpotrf", b"L", n, matrix, n) == 0 and np.isfinite(matrix.diagonal()).all():
            method = _CHOLESKY
        else:
            matrix[...] = a
    if method != _CHOLESKY:
        method = _SINGULAR if _call("dgetrf", n, n, matrix, n, pivots) else _LU
    rest[0], rest[1 : n + 1] = method, pivots


def mirror_lower_triangle(a: np.ndarray) -> None:
    """Overwrite the upper triangle with the transpose of the lower one."""
    for k in range(0, len(a), _PANEL):
        corner = a[k : k + _PANEL, k : k + _PANEL]
        a[:k, k : k + _PANEL] = a[k : k + _PANEL, :k].T
        np.copyto(corner, corner.T, where=_above_diagonal(len(corner)))


@functools.cache
def _above_diagonal(n: int) -> np.ndarray:
    return ~np.tri(n, dtype=bool)


@_in_doubles
def inverse(factors: np.ndarray, out: np.ndarray) -> None:
    n, matrix, method, pivots = _parts(factors)
    out[...] = matrix if method in (_CHOLESKY, _LU) else np.nan
    if method == _CHOLESKY:
        _call("dpotri", b"L", n, out, n)
        mirror_lower_triangle(out.T)
    elif method == _LU:
        _call("dgetri", n, out, n, pivots, np.empty(_PANEL * n), _PANEL * n)


def _solve(factors: np.ndarray, vectors: np.ndarray, out: np.ndarray, operation: bytes) -> None:
    n, matrix, method, pivots = _parts(factors)
    out[...] = vectors if method in (_CHOLESKY, _LU) else np.nan
    if method == _CHOLESKY and out.size == n:  # dpotrs would first copy the whole factor into blocks
        _call("dtrsv", b"L", b"N", b"N", n, matrix, n, out, 1)
        _call("dtrsv", b"L", b"T", b"N", n, matrix, n, out, 1)
    elif method == _CHOLESKY:
        _call("dpotrs", b"L", n, out.size // n, matrix, n, out, n)
    elif method == _LU:
        _call("dgetrs", operation, n, out.size // n, matrix, n, pivots, out, n)


@_in_doubles
def solve(factors: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """Solve A x = b for each vector b along the last axis."""
    _solve(factors, vectors, out, b"T")


@_in_doubles
def solve_transposed(factors: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    _solve(factors, vectors, out, b"N")


def logabsdet(factors: np.ndarray, out: np.ndarray) -> None:
    _, matrix, method, _ = _parts(factors)
    multiple = {_NOT_FINITE: np.nan, _CHOLESKY: 2.0}.get(method, 1.0)
    out[...] = multiple * np.log(abs(matrix.diagonal())).sum()


def det_sign(factors: np.ndarray, out: np.ndarray) -> None:
    n, matrix, method, pivots = _parts(factors)
    if method == _LU:
        out[...] = np.sign(matrix.diagonal()).prod() * (-1) ** np.count_nonzero(pivots != np.arange(1, n + 1))
    else:
        out[...] = {_NOT_FINITE: np.nan, _SINGULAR: 0.0, _CHOLESKY: 1.0}[method]


def logdet(factors: np.ndarray, out: np.ndarray) -> None:
    det_sign(factors, out)
    if out < 0:
        out[...] = np.nan
    else:
        logabsdet(factors, out)


def cholesky(factors: np.ndarray, a: np.ndarray, out: np.ndarray) -> None:
    _, matrix, method, _ = _parts(factors)
    out[...] = np.tril(matrix.T) if method == _CHOLESKY else routines.cholesky(a)


def one_if_definite(factors: np.ndarray, a: np.ndarray, out: np.ndarray) -> None:
    """Write 1 if the matrix has a Cholesky factor, and otherwise NaN."""
    out[...] = 1.0 if _parts(factors)[2] == _CHOLESKY else routines.one_if_finite(routines.cholesky(a))
