"""The `Elimination` of a user's own matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from schurad.api.elimination import Elimination, EliminationOnSystem
from schurad.api.handle import unwrap
from schurad.errors import SchuradError
from schurad.factorisation import results, symmetric
from schurad.factorisation.factors import MatrixFactors
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.files.user_matrix import read_right_side
from schurad.hints import Label
from schurad.orders.steps import Step
from schurad.report.document import Document
from schurad.set_up import set_up_once, setting_up
from schurad.system.symbolic_factors import tree_of

if TYPE_CHECKING:
    from schurad.explain.matrix_lesson import MatrixLesson


class MatrixElimination(Elimination):
    """One pivot order on a matrix of `matrix_system`: its counts, its factors and what they give.

    Exact entries give SymPy matrices, and floats give NumPy arrays or, for a sparse matrix, SciPy's sparse arrays.

    Examples
    --------
    >>> E = sa.matrix_system("2 1; 4 3").eliminate()
    >>> E.determinant, E.solve([3, 7])
    (2, Matrix([
    [1],
    [1]]))
    """

    def __init__(self, inner: EliminationOnSystem) -> None:
        super().__init__(inner)
        study, order = unwrap(inner.system), inner.order
        assert isinstance(study, MatrixStudy) and isinstance(order, MatrixOrder)
        self._study, self._order, self._matrix, self._pattern = study, order, study.matrix, study.labelled

    @property
    def flops(self) -> int:
        """A division for each multiplier, and a multiplication and a subtraction for each product."""
        return self._order.flops

    @set_up_once
    def order(self) -> list[Label]:
        """The pivots: labels if all are on the diagonal, and otherwise (row, column) pairs."""
        rows, columns = (
            self._labels(places[: self._order.steps]) for places in (self._order.rows, self._order.columns)
        )
        return list(rows if self._order.is_diagonal else zip(rows, columns, strict=True))

    @set_up_once
    def result(self) -> Any:
        """The Schur complement on the kept rows and columns, in the order of `keep`."""
        factors = self._study.factors(self._order, "The Schur complement")
        if len(self._pattern.kept):
            results.warn_of_rounding(factors, "the Schur complement")
        return self._matrix.for_user(factors.schur_complement().copy())

    @property
    def nontrivial_multiplications(self) -> int:
        """All products, since the multipliers are not known beforehand."""
        return self.multiplications

    @set_up_once
    def peak_entries(self) -> int:
        """The most entries at one time in the part that is left, apart from the diagonal of the pivots."""
        return self._study.peak(self._order)

    @set_up_once
    def steps(self) -> list[Step]:
        """A `Step` for each pivot. Its predecessors are the columns of its row, its successors the rows below."""
        return self._study.steps(self._order, self.order)

    @set_up_once
    def tree(self) -> dict[int, int | None]:
        """The parent of each pivot in the elimination tree, or None for a root. A pivot is known by its column.

        If the permuted matrix B is not symmetric in its pattern, this is the tree of B + Bᵀ.
        """
        order = self._order
        parents = tree_of(self._pattern, order.rows, order.columns).parents[: order.steps].tolist()
        labels = self._labels(order.columns[: order.steps])
        return {label: labels[k] if 0 <= k < order.steps else None for label, k in zip(labels, parents, strict=True)}

    @property
    def rank(self) -> int:
        """The number of pivots that are not zero. For floats, it is checked against the singular values."""
        return results.rank(self._whole("The rank", takes_blocks=False))

    @property
    def determinant(self) -> Any:
        """The product of the pivots, with the sign of the exchanges."""
        if self._matrix.shape[0] != self._matrix.shape[1]:
            raise SchuradError(f"A determinant needs a square matrix, but this one has the shape {self._matrix.shape}.")
        return results.determinant(self._whole("The determinant"))

    @property
    def inertia(self) -> tuple[int, int, int]:
        """The numbers of positive, negative and zero eigenvalues of a symmetric matrix."""
        self._whole("The inertia", takes_blocks=False)
        return symmetric.inertia(self._study.symmetric_factors(self._order, "The inertia"))

    @property
    def growth(self) -> float:
        """The growth factor: the largest entry of U, over the largest entry of the matrix."""
        if not self._matrix.entries.can_pivot_by_size:
            raise SchuradError("The growth factor compares sizes, which symbols lack. Give them numbers.")
        return self._study.factors(self._order, "The growth factor").growth

    def factors(self, form: str = "lu") -> tuple[Any, ...]:
        """Give the triangular factors, when nothing is kept.

        Parameters
        ----------
        form : {"lu", "ldl", "cholesky"}, optional
            The last two need a symmetric matrix. If this order has exchanged rows, they take symmetric pivots of their
            own, and D may then have blocks of two rows.

        Returns
        -------
        tuple
            `(rows, columns, L, U)` with `A[rows][:, columns] == L @ U`, where U is in echelon form; `(rows, L, D)` with
            `A[rows][:, rows] == L @ D @ L.T`; or `(rows, L)` with `A[rows][:, rows] == L @ L.T`.

        Examples
        --------
        >>> sa.matrix_system("0 1; 2 3").eliminate("forward").factors()
        ([1, 0], [0, 1], Matrix([
        [1, 0],
        [0, 1]]), Matrix([
        [2, 3],
        [0, 1]]))
        """
        if form not in ("lu", "ldl", "cholesky"):
            raise SchuradError(f"The forms are 'lu', 'ldl' and 'cholesky', not {form!r:.40}.")
        factors = self._whole(f"The form {form}", takes_blocks=form != "cholesky")
        matrices: tuple[Any, ...]
        if form == "lu":
            results.warn_of_rounding(factors, "the factors", checks_condition=False)
            orders, matrices = [factors.rows, factors.columns], (factors.lower, factors.upper)
        else:
            factors = self._study.symmetric_factors(self._order, f"The form {form}")
            orders, matrices = (
                [factors.rows],
                symmetric.ldl(factors) if form == "ldl" else (symmetric.cholesky(factors),),
            )
        return *(order.tolist() for order in orders), *(self._matrix.for_user(matrix.copy()) for matrix in matrices)

    def solve(self, b: object) -> Any:
        """Solve A x = b, by forward and back substitution.

        Parameters
        ----------
        b : list, text or matrix
            A vector, or a matrix with a column for each right-hand side.

        Returns
        -------
        sympy.Matrix or numpy.ndarray
            The one solution. It is exact if neither A nor b has floats. A system with none or with many is an error.

        Examples
        --------
        >>> sa.matrix_system([[2.0, 1.0], [4.0, 3.0]]).eliminate().solve([3, 7])
        array([1., 1.])
        """
        factors = self._whole("A solve")
        sides, is_vector = read_right_side(
            b, self._matrix.shape[0], "blocks" if self._matrix.kind == "blocks" else None
        )
        values, entries = results.right_sides(factors, sides)
        x = results.solve(factors, values, entries)
        if entries.is_exact and not (sides.kind == "floats" and entries.can_pivot_by_size):
            return entries.for_user(x)
        return x.astype(float)[:, 0] if is_vector else x.astype(float)

    def permuted(self) -> tuple[tuple[Label, ...], csr_array]:
        """Give the pattern of L + U, with the pivots first and in their order.

        Returns
        -------
        labels : tuple
            The labels of the rows, in the new order. `order` has those of the columns.
        pattern : scipy.sparse.csr_array
            The permuted pattern, with 1 for an entry of the matrix and 2 for fill.

        Examples
        --------
        >>> sa.matrix_system("3 1 1; 1 3 0; 1 0 3").eliminate().permuted()[1].toarray().tolist()
        [[1, 1, 1], [1, 1, 2], [1, 2, 1]]
        """
        order = self._order
        if (filled := self._study.filled(order)) is None:
            raise SchuradError(
                f"With {self.fill:,} entries of fill, the pattern is too large to form. Use another order."
            )
        pattern = csr_array((np.full(len(filled[0]), 2, np.int8), filled), self._matrix.shape)
        return tuple(self._labels(order.rows)), pattern - self._pattern.entries[order.rows][:, order.columns].astype(
            np.int8
        )

    def text(self, at: None = None, *, rhs: object = None) -> str:  # type: ignore[override]
        """Work out every step, as plain text.

        Parameters
        ----------
        at : None
            A matrix takes no point.
        rhs : list or text, optional
            A right-hand side, whose solve is worked out too.

        Returns
        -------
        str
            The matrix, each step, the factors and what they give. A large matrix gets a summary.

        Examples
        --------
        >>> print(sa.matrix_system("2 1; 4 3").eliminate().text(rhs=[3, 7]).splitlines()[-1])
        The solution is x0 = 1, x1 = 1.
        """
        return self._document(at, rhs).text()

    def latex(self, at: None = None, *, rhs: object = None) -> str:  # type: ignore[override]
        """Work out every step, as LaTeX.

        Parameters
        ----------
        at, rhs
            As for `text`.

        Returns
        -------
        str
            A whole document, for pdflatex.

        Examples
        --------
        >>> "A^{-1}" in sa.matrix_system("A B; C D", keep=[1], entries="blocks").eliminate().latex().replace("{A}", "A")
        True
        """
        return self._document(at, rhs).latex()

    def html(self, at: None = None, *, rhs: object = None) -> str:  # type: ignore[override]
        """Work out every step, as an interactive web page.

        Parameters
        ----------
        at, rhs
            As for `text`.

        Returns
        -------
        str
            One page, which needs no other file and no network.

        Examples
        --------
        >>> "</html>" in sa.matrix_system("2 1; 4 3").eliminate().html()
        True
        """
        return self._document(at, rhs).html()

    def __repr__(self) -> str:
        fill = "" if self._order.measure == "fill" else f", fill {self.fill}"
        verdict = self._verdict().removesuffix(", lower bound 0")
        return f"<schurad.Elimination: {self._order.steps} steps, {self._cost_text()}{fill}{verdict}>"

    def _document(self, at: object, rhs: object) -> Document:
        if at is not None:
            raise SchuradError("A matrix takes no point. Put the numbers into it, and give a right-hand side as rhs.")
        sides = None
        if rhs is not None:
            self._whole("A solve")
            sides, _ = read_right_side(rhs, self._matrix.shape[0], "blocks" if self._matrix.kind == "blocks" else None)
            if sides.shape[1] > 1:
                raise SchuradError("One right-hand side is written out at a time. For several, use E.solve(b).")
        with setting_up("explaining"):
            return self._lesson().document(sides)

    def _lesson(self) -> MatrixLesson:  # type: ignore[override]
        from schurad.explain.matrix_lesson import MatrixLesson

        return MatrixLesson(self._study, self._order)

    def _labels(self, places: np.ndarray) -> list[int]:
        return self._pattern.row_numbers[places].tolist()

    def _whole(self, purpose: str, takes_blocks: bool = True) -> MatrixFactors:
        """Return the factors of the whole matrix."""
        if len(self._pattern.kept):
            raise SchuradError(f"{purpose} needs every row eliminated. Leave keep out, or use E.result.")
        if self._matrix.kind == "blocks" and not takes_blocks:
            raise SchuradError(f"{purpose} needs single entries, but these are blocks. Write the matrix out.")
        return self._study.factors(self._order, purpose)
