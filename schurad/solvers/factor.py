"""Solving with a derivative: by Cholesky where it is positive definite, and by pivoted LU where it is not."""

from __future__ import annotations

import ctypes
import functools
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgWarning
from scipy.sparse.linalg import splu

from schurad.backend.lazy import LazyDerivative
from schurad.errors import SchuradError
from schurad.set_up import cached
from schurad.tape.signature import Buffers, real_array

Solve = Callable[[np.ndarray], np.ndarray]
_WORST_CONDITION = 1e14  # after scaling; beyond it a solution has hardly a right digit


@dataclass(frozen=True, repr=False)
class Factor:
    """Call it with a vector b, or a matrix of such columns, for the solution of A y = b."""

    _solve: Solve
    _order: int
    positive_definite: bool | None  # None for a Jacobian
    library: str

    def __call__(self, b: Any) -> np.ndarray:
        b = real_array(b, "The right-hand side")
        if b.ndim not in (1, 2) or len(b) != self._order:
            raise SchuradError(f"The right-hand side must have {self._order} rows, but has shape {b.shape}.")
        return self._solve(b).reshape(b.shape) if b.size else b.copy()

    def __repr__(self) -> str:
        kind = {True: ", positive definite", False: ", not positive definite", None: ""}[self.positive_definite]
        return f"<schurad factor by {self.library}: order {self._order}{kind}>"


def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "CholeskyFactor") else None  # versions before 0.5 have another interface


class _Layout:
    """The pattern of the whole matrix with its diagonal, by columns, and CHOLMOD's analysis of it."""

    def __init__(self, pattern: Any, symmetric: bool) -> None:
        n, count = pattern.shape[0], pattern.nnz
        places = sparse.csr_array((np.arange(2.0, count + 2), pattern.indices, pattern.indptr), shape=pattern.shape)
        places = places.maximum(places.T) if symmetric else places
        self.model = sparse.csc_array(places.maximum(sparse.eye_array(n)))
        self.model.sort_indices()
        self.sources = self.model.data.astype(np.int64) - 2  # −1 for a diagonal entry that is not stored
        self.columns = np.repeat(np.arange(n), np.diff(self.model.indptr))
        self.diagonal = np.flatnonzero(self.model.indices == self.columns)
        self.cholmod: Any = _cholmod() if symmetric else None
        self.analysis: Any = self.cholmod and self.cholmod.CholeskyFactor(self.model, order="default")

    def matrix(self, values: np.ndarray, shift: float) -> Any:
        data = np.append(values, 0.0)[self.sources]
        data[self.diagonal] += shift
        return sparse.csc_array((data, self.model.indices, self.model.indptr), shape=self.model.shape)


_layouts: weakref.WeakKeyDictionary[LazyDerivative, _Layout] = weakref.WeakKeyDictionary()


@contextmanager
def _silenced(cholmod: Any) -> Iterator[None]:
    """CHOLMOD reports an indefinite matrix with C's printf as well, and scikit-sparse has no switch for that."""
    try:
        library = ctypes.CDLL(cholmod.__file__)
        get, put = library.SuiteSparse_config_printf_func_get, library.SuiteSparse_config_printf_func_set
        get.restype, put.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    except (OSError, AttributeError):
        get = put = lambda *printf: None  # type: ignore[assignment]
    printf = get()
    put(None)
    try:
        yield
    finally:
        if printf:  # else another thread is in here, and will put it back
            put(printf)


def _by_cholmod(layout: _Layout, matrix: Any) -> Solve | None:
    factors = layout.analysis.copy()  # a later point must not overwrite what an earlier function solves with
    try:
        with _silenced(layout.cholmod):
            factors.factorize(matrix, ldl=False)
    except layout.cholmod.CholmodNotPositiveDefiniteError:
        return None
    return lambda b: factors.solve(np.array(b, order="F"))


def _by_diagonal_pivots(matrix: Any) -> Solve | None:
    """Without row exchanges U = D Lᵀ, and the matrix is positive definite just where D is."""
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
    return factors.solve if definite else None


def _condition(matrix: Any, solve: Solve) -> float:
    """A lower bound on the condition number of a matrix whose largest entries are near 1, by inverse iteration."""
    y, growth = np.random.default_rng(0).standard_normal(matrix.shape[0]), 0.0
    with np.errstate(all="ignore"):
        for _ in range(2):
            y = solve(y / abs(y).max())
            growth = np.maximum(growth, abs(y).max())
    return float(growth)


def _scales(layout: _Layout, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Scale the matrix in place, by powers of two, so that the units of the variables do not matter (Ruiz, 2001)."""
    scales = np.ones((2, matrix.shape[0]))
    for _ in range(10):
        largest, sizes = np.zeros_like(scales), abs(matrix.data)
        np.maximum.at(largest[0], matrix.indices, sizes)
        largest[1] = np.maximum.reduceat(sizes, matrix.indptr[:-1])
        step = np.ldexp(1.0, -(np.frexp(largest)[1] // 2))
        if (step == 1).all():
            break
        matrix.data *= step[0][matrix.indices]
        matrix.data *= step[1][layout.columns]
        scales *= step
    return scales[0], scales[1]


def factor(derivative: LazyDerivative, buffers: Buffers, shift: Any) -> Factor:
    shape, symmetric = derivative.definition.shape, derivative.definition.form == "hessian"
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise SchuradError(f"Only a Hessian or a square Jacobian can be factored, not a derivative of shape {shape}.")
    shift = real_array(shift, "shift")
    if shift.ndim or not np.isfinite(shift):
        raise SchuradError(f"shift must be one finite number, not {shift}.")
    values = derivative.values(buffers)
    layout = cached(_layouts, derivative, lambda: _Layout(derivative.pattern(), symmetric))
    matrix = layout.matrix(values, float(shift))
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        entry = f"({matrix.indices[bad[0]]}, {layout.columns[bad[0]]})"
        raise SchuradError(f"Entry {entry} is {matrix.data[bad[0]]}, so there is no factor. Is x in f's domain?")
    rows, columns = _scales(layout, matrix)
    definite = None
    if symmetric and (matrix.data[layout.diagonal] > 0).all():
        definite = _by_cholmod(layout, matrix) if layout.cholmod else _by_diagonal_pivots(matrix)

    @functools.cache
    def checked() -> Solve:
        try:
            solve = definite or splu(matrix).solve
        except RuntimeError:
            raise SchuradError(f"The matrix is singular here, with shift={shift}. Pass a larger shift.") from None
        if not _condition(matrix, solve) < _WORST_CONDITION:
            message = f"The matrix is singular to working precision, with shift={shift}. Pass a larger shift."
            warnings.warn(message, LinAlgWarning, stacklevel=4)
        return solve

    def solve(b: np.ndarray) -> np.ndarray:  # A⁻¹ = C (R A C)⁻¹ R
        return (columns * checked()((rows * b.T).T).reshape(b.shape).T).T

    # LU waits for the first solve, so a search for a shift that makes the matrix definite never pays for it.
    library = "CHOLMOD" if definite and layout.cholmod else "SuperLU"
    return Factor(solve, shape[0], definite is not None if symmetric else None, library)
