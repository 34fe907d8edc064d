"""The `System` of a user's own matrix."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from schurad.api.comparison import Comparison
from schurad.api.elimination import Elimination, EliminationOnSystem
from schurad.api.matrix_comparison import compare_on_matrix
from schurad.api.matrix_elimination import MatrixElimination
from schurad.api.system import System
from schurad.errors import SchuradError
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.files.user_matrix import market_text
from schurad.hints import Label
from schurad.orders.study import CountedOrder, SearchOptions
from schurad.set_up import setting_up

if TYPE_CHECKING:
    from schurad.explain.stepper import Board


class MatrixSystem(System):
    """A matrix of the user's own, whose pivots may be anything that can be inverted. `matrix_system` makes it.

    Examples
    --------
    >>> sa.matrix_system("2 1; 4 3", keep=[1])
    <schurad.System: a matrix with 2 rows and 1 pivots>
    """

    _inner: MatrixStudy

    def __init__(self, study: MatrixStudy) -> None:
        self._inner, self._labelled = study, study.labelled

    def to_sympy(self) -> Any:
        """Give the matrix itself.

        Returns
        -------
        sympy.Matrix or sympy.BlockMatrix
            The matrix as it was read.

        Examples
        --------
        >>> sa.matrix_system("0.5 1/3").to_sympy()
        Matrix([[1/2, 1/3]])
        """
        matrix = self._inner.matrix
        matrix.require_values("to_sympy")
        return matrix.entries.for_user(matrix.dense()) if matrix.entries.is_exact else sympy.Matrix(matrix.dense())

    def __repr__(self) -> str:
        (height, width), kind = self._inner.matrix.shape, self._inner.matrix.kind
        rows = f"{height} {'block ' if kind == 'blocks' else ''}rows" + (
            f", {width} columns" if width != height else ""
        )
        pivots = len(self._inner.labelled.pivot_rows)
        return f"<schurad.System: a {'pattern' if kind == 'pattern' else 'matrix'} with {rows} and {pivots} pivots>"

    def _repr_html_(self) -> str:
        from schurad.explain.matrix_lesson import matrix_display

        with setting_up("explaining"):
            return matrix_display(self._inner)

    def _count(self, order: Any) -> MatrixOrder:
        return self._inner.follow(self._inner.pivoting(order))

    def _search(self, options: SearchOptions, start: CountedOrder | None) -> CountedOrder:
        assert start is None or isinstance(start, MatrixOrder)
        return self._inner.search_pivots(options, start)

    def _elimination(self, order: CountedOrder) -> Elimination:
        return MatrixElimination(EliminationOnSystem(self, order))

    def _after(self, pivots: Iterable[Label]) -> System:
        return MatrixSystem(self._inner.after(pivots))

    def _usual_search(self) -> Elimination:
        return self.search(seconds=1, cost="fill")

    def _table(self, eliminations: dict[str, Elimination], point: None, timed: bool) -> Comparison:  # type: ignore[override]
        return compare_on_matrix(eliminations, timed)

    def _board(self) -> Board:
        from schurad.explain.matrix_steps import MatrixBoard

        return MatrixBoard(self._inner.matrix, self._inner.labelled, is_diagonal=True)

    def _as_file(self, ending: str) -> str | None:
        if ending != ".mtx":
            raise SchuradError("A matrix is written as .mtx, and its graph as .tikz. To keep everything, pickle it.")
        return market_text(self._inner.matrix)

    def _check_scalars(self, what: str, remedy: str = "") -> None:
        raise SchuradError(f"{what} is for the C or H of a function, and not for a matrix of your own.")


def system_of(matrix: UserMatrix, keep: object) -> MatrixSystem:
    """Check the rows to keep, and make the system."""
    rows = matrix.shape[0]
    is_listed = isinstance(keep, Iterable) and not isinstance(keep, str | bytes)
    kept = (sorted(keep) if isinstance(keep, set | frozenset) else list(keep)) if is_listed else [keep]  # type: ignore[call-overload]
    for label in kept:
        if not isinstance(label, numbers.Integral) or isinstance(label, bool) or not 0 <= int(label) < rows:
            raise SchuradError(f"keep has {label!r:.40}, which is not a row. The rows are 0 to {rows - 1}.")
    if len(set(kept)) < len(kept):
        raise SchuradError("keep has a row twice. List each once.")
    if kept and rows != matrix.shape[1]:
        raise SchuradError(f"A Schur complement needs a square matrix, but this one has the shape {matrix.shape}.")
    return MatrixSystem(MatrixStudy(matrix, np.array(kept, int), np.arange(max(matrix.shape))))
