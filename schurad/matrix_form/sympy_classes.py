"""SymPy classes that a derivative needs, and that SymPy lacks or leaves unevaluated.

`doit` in SymPy keeps an identity, a slice or an elementwise power as it is, even if it holds only numbers. A trace or a
determinant of such a matrix then never becomes a number. The subclasses here write their operand out first. They keep
the names of SymPy's classes, so that they print alike, and are used only where SymPy's own would not do.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions import applyfunc
from sympy.matrices.expressions.matexpr import MatrixElement

from schurad.arrays import routines
from schurad.readers.sympy_matrices import is_fixed


def _has_only_entries(matrix: sympy.MatrixExpr) -> bool:
    return is_fixed(matrix) and not matrix.has(sympy.MatrixSymbol)


def _written_out(matrix: sympy.MatrixExpr) -> sympy.ImmutableMatrix:
    return matrix.as_explicit().doit()


class _WritesOut(sympy.Basic):
    """The last argument is the matrix."""

    def doit(self, **hints: Any) -> sympy.Basic:
        *others, matrix = (arg.doit(**hints) for arg in self.args) if hints.get("deep", True) else self.args
        if not _has_only_entries(matrix):
            return self.func(*others, matrix)
        return self._of_entries(*others, _written_out(matrix))


class Trace(_WritesOut, sympy.Trace):
    _of_entries = staticmethod(lambda matrix: matrix.trace())


class Determinant(_WritesOut, sympy.Determinant):
    _of_entries = staticmethod(lambda matrix: matrix.det())


class DiagMatrix(_WritesOut, sympy.DiagMatrix):
    _of_entries = staticmethod(lambda vector: sympy.diag(*vector).as_immutable())


class DiagonalOf(_WritesOut, sympy.DiagonalOf):
    """Of a square matrix. SymPy's own class cannot find its shape once that matrix is explicit."""

    shape = property(lambda self: (self.arg.rows, sympy.S.One))
    _of_entries = staticmethod(lambda matrix: matrix.diagonal().T)


class ElementwiseApplyFunction(_WritesOut, applyfunc.ElementwiseApplyFunction):
    _of_entries = staticmethod(lambda function, matrix: matrix.applyfunc(function))


class MatrixSlice(sympy.MatrixSlice):
    """In a product, SymPy would sum over the deltas of a sliced identity by trying indices that are out of range."""

    def doit(self, **hints: Any) -> sympy.MatrixExpr:
        part = self.func(self.parent.doit(**hints), *self.args[1:]) if hints.get("deep", True) else self
        return _written_out(part) if _has_only_entries(part) else part

    def _entry(self, i: sympy.Expr, j: sympy.Expr, **hints: Any) -> sympy.Expr:
        is_known = sympy.sympify(i).is_Integer and sympy.sympify(j).is_Integer
        return super()._entry(i, j, **hints) if is_known or not is_fixed(self) else MatrixElement(self, i, j)


_EVALUATED = (sympy.MatAdd, sympy.MatMul, sympy.MatPow, sympy.Transpose, sympy.HadamardProduct)


def _is_evaluated_by_doit(matrix: sympy.MatrixExpr) -> bool:
    if isinstance(matrix, (*_EVALUATED, applyfunc.ElementwiseApplyFunction)):
        return all(_is_evaluated_by_doit(arg) for arg in matrix.args if arg.is_Matrix)
    return isinstance(matrix, sympy.MatrixSymbol | sympy.MatrixBase | _WritesOut | MatrixSlice | _Spectral)


def trace(matrix: sympy.MatrixExpr) -> sympy.Expr:
    return (sympy.Trace if _is_evaluated_by_doit(matrix) else Trace)(matrix)


def determinant(matrix: sympy.MatrixExpr) -> sympy.Expr:
    return (sympy.Determinant if _is_evaluated_by_doit(matrix) else Determinant)(matrix)


def diagonal_matrix(vector: sympy.MatrixExpr) -> sympy.MatrixExpr:
    """SymPy's own class does not pass `doit` on to its vector."""
    return (sympy.DiagMatrix if isinstance(vector, sympy.MatrixSymbol) else DiagMatrix)(vector)


def applied(function: sympy.Lambda, matrix: sympy.MatrixExpr) -> sympy.MatrixExpr:
    is_plain = _is_evaluated_by_doit(matrix) and not function.has(sympy.MatrixExpr, sympy.Sum)
    return (applyfunc.ElementwiseApplyFunction if is_plain else ElementwiseApplyFunction)(function, matrix)


class BlockMatrix(sympy.BlockMatrix):
    """SymPy's own class refuses `subs` once one block has numbers for its sizes while another still has symbols."""

    def _eval_subs(self, old: sympy.Basic, new: sympy.Basic) -> BlockMatrix:
        blocks = [block.subs(old, new) for block in self.blocks]
        return sympy.Basic.__new__(BlockMatrix, sympy.ImmutableMatrix(*self.blocks.shape, blocks))


class _Spectral(sympy.MatrixExpr):
    """Eigenvalues, singular values or their vectors. The routine of the class's name gives their numbers."""

    @property
    def shape(self) -> tuple[sympy.Expr, sympy.Expr]:
        rows, columns = self.args[0].shape
        least = sympy.Min(rows, columns)
        shapes = {"eigvecsh": (rows, rows), "svdu": (rows, least), "svdv": (columns, least)}
        return shapes.get(type(self).__name__, (least, sympy.S.One))

    def doit(self, **hints: Any) -> sympy.MatrixExpr:
        matrix = self.args[0].doit(**hints) if hints.get("deep", True) else self.args[0]
        if not _has_only_entries(matrix) or (matrix := _written_out(matrix)).free_symbols:
            return self.func(matrix)
        return sympy.ImmutableMatrix(getattr(routines, type(self).__name__)(np.array(matrix, float)))

    def _entry(self, i: sympy.Expr, j: sympy.Expr, **hints: Any) -> sympy.Expr:
        return MatrixElement(self, i, j)


class eigvalsh(_Spectral):
    """The eigenvalues of a symmetric matrix, in ascending order."""


class eigvecsh(_Spectral):
    """The eigenvectors of a symmetric matrix, as columns."""


class svdvals(_Spectral):
    """The singular values, in descending order."""


class svdu(_Spectral):
    """The left singular vectors, as columns."""


class svdv(_Spectral):
    """The right singular vectors, as columns."""


class signed_svdvals(_Spectral):
    """The singular values, with the determinant's sign on the last."""


SPECTRAL = {kind.__name__: kind for kind in (eigvalsh, eigvecsh, svdvals, signed_svdvals, svdu, svdv)}
