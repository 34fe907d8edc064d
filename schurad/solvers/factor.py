"""The work behind `Derivative.factor`: factoring a Hessian or a square Jacobian, to solve with it.

The rows and columns are scaled first. A Hessian is then tried with Cholesky's method, which also tells whether it is
positive definite. If it is not, and for a Jacobian, LU with pivoting is used. Whatever depends only on the pattern is
computed once for each derivative.
"""

from __future__ import annotations

import ctypes
import functools
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import LinAlgWarning
from scipy.sparse.linalg import splu

from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.set_up import cached
from schurad.tape.signature import real_array

Solve = Callable[[np.ndarray], np.ndarray]  # takes b, and returns the solution of A y = b
_WORST_CONDITION = 1e14  # after scaling; beyond it, hardly a digit of a solution is correct
Inputs = TypeVar("Inputs", contravariant=True)


class OnPattern(Protocol[Inputs]):
    """A derivative with a fixed pattern, whether it is computed on a tape or on arrays."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def is_hessian(self) -> bool: ...

    def pattern(self) -> sparse.csr_array | np.ndarray: ...

    def values(self, inputs: Inputs, /) -> FloatArray: ...


@dataclass(frozen=True, repr=False)
class Factorisation:
    """A factored matrix A, as `Derivative.factor` returns it. Call it to solve A y = b.

    Attributes
    ----------
    positive_definite : bool or None
        Whether the Hessian, with its shift, is positive definite. It is None for a Jacobian.
    library : {"CHOLMOD", "SuperLU"}
        The library that solves. CHOLMOD needs scikit-sparse, and a matrix that is positive definite.

    Examples
    --------
    >>> H = sa.hessian("x^2 - y^2")
    >>> H.factor([0, 0])
    <schurad factor by SuperLU: order 2, not positive definite>
    >>> H.factor([0, 0], shift=3).positive_definite
    True
    """

    _solve: Solve
    _order: int  # the number of rows
    positive_definite: bool | None
    library: str

    def __call__(self, b: ArrayLike) -> FloatArray:
        """Solve A y = b.

        Parameters
        ----------
        b : array_like
            A vector, or a matrix whose columns are right-hand sides.

        Returns
        -------
        numpy.ndarray
            The solution y, with the shape of `b`.

        Raises
        ------
        SchuradError
            If A is singular. If it is only nearly so, there is a `scipy.linalg.LinAlgWarning`.

        Examples
        --------
        >>> sa.hessian("x^2 - y^2").factor([0, 0])([2, 4])
        array([ 1., -2.])
        """
        b = real_array(b, "The right-hand side")
        if b.ndim not in (1, 2) or len(b) != self._order:
            raise SchuradError(f"The right-hand side must have {self._order} rows, but has shape {b.shape}.")
        return self._solve(b).reshape(b.shape) if b.size else b.copy()

    def __repr__(self) -> str:
        kind = {True: ", positive definite", False: ", not positive definite", None: ""}[self.positive_definite]
        return f"<schurad factor by {self.library}: order {self._order}{kind}>"


def _import_cholmod() -> ModuleType | None:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "CholeskyFactor") else None  # versions before 0.5 have another interface


@contextmanager
def _cholmod_silenced(cholmod: ModuleType) -> Iterator[None]:
    """Turn off CHOLMOD's printf, with which it reports an indefinite matrix. scikit-sparse has no switch for that."""
    try:
        library = ctypes.CDLL(cholmod.__file__)
        get_printf, set_printf = library.SuiteSparse_config_printf_func_get, library.SuiteSparse_config_printf_func_set
    except (OSError, AttributeError):  # this build does not expose the setting
        printf = None
    else:
        get_printf.restype, set_printf.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
        printf = get_printf()
        set_printf(None)
    try:
        yield
    finally:
        if printf:  # if it was off already, another thread has turned it off, and that thread will restore it
            set_printf(printf)


class _CholmodAnalysis:
    """CHOLMOD's symbolic analysis of one pattern."""

    def __init__(self, cholmod: ModuleType, pattern: sparse.csc_array) -> None:
        self._cholmod, self._analysis = cholmod, cholmod.CholeskyFactor(pattern, order="default")

    def cholesky(self, matrix: sparse.csc_array) -> Solve | None:
        """Factor a matrix that has this pattern. Return None if it is not positive definite."""
        factors = self._analysis.copy()  # so that earlier factors, which may still be in use, are not overwritten
        try:
            with _cholmod_silenced(self._cholmod):
                factors.factorize(matrix, ldl=False)
        except self._cholmod.CholmodNotPositiveDefiniteError:
            return None
        return lambda b: factors.solve(np.array(b, order="F"))


class _FactorLayout:
    """What all the factorisations of one derivative share: the pattern in CSC form, and CHOLMOD's analysis of it.

    This pattern has both triangles and the whole diagonal, even where the derivative does not store them. For each of
    its entries, `sources` gives the index among the derivative's stored values, or −1 if there is none, and `columns`
    gives the column. `diagonal` lists the entries that are on the diagonal.
    """

    def __init__(self, pattern: sparse.csr_array, symmetric: bool) -> None:
        n, count = pattern.shape[0], pattern.nnz
        # The stored entries are numbered from 2, so that they outrank the identity's 1 in `maximum`.
        places = sparse.csr_array((np.arange(2.0, count + 2), pattern.indices, pattern.indptr), shape=pattern.shape)
        places = places.maximum(places.T) if symmetric else places
        self.template = sparse.csc_array(places.maximum(sparse.eye_array(n)))
        self.template.sort_indices()
        self.sources = self.template.data.astype(np.int64) - 2
        self.columns = np.repeat(np.arange(n), np.diff(self.template.indptr))
        self.diagonal = np.flatnonzero(self.template.indices == self.columns)
        cholmod = _import_cholmod() if symmetric else None
        self.cholmod = _CholmodAnalysis(cholmod, self.template) if cholmod else None

    def matrix(self, values: np.ndarray, shift: float) -> sparse.csc_array:
        """Return A + shift·I, where `values` are the stored entries of the derivative A."""
        data = np.append(values, 0.0)[self.sources]  # the source −1 picks the appended 0
        data[self.diagonal] += shift
        return sparse.csc_array((data, self.template.indices, self.template.indptr), shape=self.template.shape)


_layouts: weakref.WeakKeyDictionary[object, _FactorLayout] = weakref.WeakKeyDictionary()


def _cholesky_by_superlu(matrix: sparse.csc_array) -> Solve | None:
    """Factor a symmetric matrix with pivots from its diagonal. Return None if it is not positive definite.

    Without row exchanges U = D Lᵀ, and the matrix is positive definite exactly when the diagonal D is positive.
    """
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = (factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all()
    return factors.solve if definite else None


def _estimate_condition(matrix: sparse.csc_array, solve: Solve) -> float:
    """Return a lower bound on the condition number, by inverse iteration. The matrix must be scaled to norm near 1."""
    y, growth = np.random.default_rng(0).standard_normal(matrix.shape[0]), 0.0
    with np.errstate(all="ignore"):
        for _ in range(2):
            y = solve(y / abs(y).max())
            growth = np.maximum(growth, abs(y).max())
    return float(growth)


def _equilibrate(layout: _FactorLayout, matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Replace the matrix A by R A C, in place, and return the diagonals of R and C.

    This brings the largest entry of each row and column near 1 (Ruiz, 2001), so that the units of the variables do not
    matter. The scales are powers of two, which cause no rounding.
    """
    scales = np.ones((2, matrix.shape[0]))  # of the rows, and of the columns
    for _ in range(10):
        largest, sizes = np.zeros_like(scales), abs(matrix.data)
        np.maximum.at(largest[0], matrix.indices, sizes)
        largest[1] = np.maximum.reduceat(sizes, matrix.indptr[:-1])
        step = np.ldexp(1.0, -(np.frexp(largest)[1] // 2))  # about 1/√largest
        if (step == 1).all():
            break
        matrix.data *= step[0][matrix.indices]
        matrix.data *= step[1][layout.columns]
        scales *= step
    return scales[0], scales[1]


def factor(derivative: OnPattern[Inputs], inputs: Inputs, shift: object) -> Factorisation:
    """Evaluate the derivative at this point, add `shift` to its diagonal, and factor it."""
    shape, symmetric = derivative.shape, derivative.is_hessian
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise SchuradError(f"Only a Hessian or a square Jacobian can be factored, not a derivative of shape {shape}.")
    shift = real_array(shift, "shift")
    if shift.ndim or not np.isfinite(shift):
        raise SchuradError(f"shift must be one finite number, not {shift}.")
    values = derivative.values(inputs)
    layout = cached(_layouts, derivative, lambda: _FactorLayout(sparse.csr_array(derivative.pattern()), symmetric))
    matrix = layout.matrix(values, float(shift))
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        entry = f"({matrix.indices[bad[0]]}, {layout.columns[bad[0]]})"
        raise SchuradError(f"Entry {entry} is {matrix.data[bad[0]]}, so there is no factor. Is x in f's domain?")
    row_scales, column_scales = _equilibrate(layout, matrix)
    cholesky = None
    if symmetric and (matrix.data[layout.diagonal] > 0).all():
        cholesky = layout.cholmod.cholesky(matrix) if layout.cholmod else _cholesky_by_superlu(matrix)

    # LU waits for the first solve, so a search for a shift that makes the matrix definite never pays for it.
    @functools.cache
    def scaled_solver() -> Solve:
        try:
            solve = cholesky or splu(matrix).solve
        except RuntimeError:
            raise SchuradError(f"The matrix is singular here, with shift={shift}. Pass a larger shift.") from None
        if not _estimate_condition(matrix, solve) < _WORST_CONDITION:  # NaN warns too
            message = f"The matrix is singular to working precision, with shift={shift}. Pass a larger shift."
            warnings.warn(message, LinAlgWarning, stacklevel=4)  # at the user's call of the `Factorisation`
        return solve

    def solve(b: np.ndarray) -> np.ndarray:  # A⁻¹ b = C (R A C)⁻¹ R b
        y = scaled_solver()((row_scales * b.T).T).reshape(b.shape)
        return (column_scales * y.T).T

    library = "CHOLMOD" if cholesky and layout.cholmod else "SuperLU"
    positive_definite = (cholesky is not None) if symmetric else None
    return Factorisation(solve, shape[0], positive_definite, library)
