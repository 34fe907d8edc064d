"""The table of orders on a user's own matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from schurad.api.comparison import Comparison, ComparisonRow
from schurad.api.elimination import Elimination
from schurad.api.handle import unwrap
from schurad.factorisation.study import MatrixOrder, MatrixStudy
from schurad.hints import FilePath
from schurad.system.symbolic_factors import exact_dot, tree_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MatrixComparison(Comparison):
    """A `Comparison` that has the counts of sparse solvers, and whose plot shows the factors' patterns.

    Examples
    --------
    >>> sa.families.arrow(5).compare(["forward", "reverse"])
    order    nnz(L)  nnz(U)  fill  flops  Cholesky flops  height
    forward      15      15    12     70              55       5
    reverse       9       9     0     12              17       2
    """

    @property
    def best(self) -> Elimination:
        """The first of the eliminations with the least fill."""
        return min(self._eliminations.values(), key=lambda elimination: elimination.fill)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the pattern of L + U in each order, side by side. This needs Matplotlib.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture, as .png, .svg or .pdf.

        Returns
        -------
        matplotlib.figure.Figure
            A spy plot for each order, with the fill in a colour of its own.

        Examples
        --------
        >>> figure = sa.families.grid(8, 8).compare(["forward", "rcm", "mmd"]).plot("factors.png")
        """
        from schurad.report.plot import spy_plots

        study = _study(self.best)
        panels = (
            (
                f"{name}\nfill {order.fill:,}",
                study.labelled.entries[order.rows][:, order.columns].nonzero(),
                study.filled(order),
            )
            for name, order in _orders(self._eliminations).items()
        )
        return spy_plots(panels, len(self), study.matrix.shape, path)

    def _repr_html_(self) -> str:
        from schurad.explain.matrix_lesson import factor_plots
        from schurad.report.document import Document

        return (
            super()._repr_html_()
            + Document("", [factor_plots(_study(self.best), _orders(self._eliminations))]).fragment()
        )

    def _shown_keys(self) -> list[str]:
        keys = ("name", "nonzeros_l", "nonzeros_u", "fill", "flops", "cholesky_flops", "height", "seconds")
        return [key for key in keys if key in self.rows[0]]


def _study(elimination: Elimination) -> MatrixStudy:
    study = unwrap(unwrap(elimination).system)
    assert isinstance(study, MatrixStudy)
    return study


def _order(elimination: Elimination) -> MatrixOrder:
    order = unwrap(elimination).order
    assert isinstance(order, MatrixOrder)
    return order


def _orders(eliminations: Mapping[str, Elimination]) -> dict[str, MatrixOrder]:
    return {name: _order(elimination) for name, elimination in eliminations.items()}


def patterns_text(eliminations: Mapping[str, Elimination]) -> str:
    """Print the patterns of the factors side by side, if the matrix is small."""
    from schurad.explain.matrix_lesson import MOST_ROWS, factor_plots

    study = _study(next(iter(eliminations.values())))
    return factor_plots(study, _orders(eliminations)).text() if max(study.matrix.shape) <= MOST_ROWS else ""


def compare_on_matrix(eliminations: dict[str, Elimination], timed: bool) -> MatrixComparison:
    study, rows = _study(next(iter(eliminations.values()))), list[ComparisonRow]()
    for name, elimination in eliminations.items():
        order, pattern = _order(elimination), study.labelled
        below, beside = order.counts.below, order.counts.beside
        row: ComparisonRow = {
            "name": name,
            "nonzeros_l": int(below.sum()) + order.steps,
            "nonzeros_u": int(beside.sum()) + order.steps,
            "fill": order.fill,
            "multiplications": order.multiplications,
            "flops": order.flops,
            "height": order.counts.height or tree_of(pattern, order.rows, order.columns).height(order.steps),
        }
        if pattern.is_symmetric:  # as CHOLMOD counts them
            row["cholesky_flops"] = (
                exact_dot(below + 1, below + 1) + order.steps - len(below) if order.is_diagonal else None
            )
        rows.append(row)
    if not timed:
        return MatrixComparison(eliminations, study.labelled.pivots, rows)
    from schurad.report.timing import least_seconds

    seconds = least_seconds([study.sparse_solver(_order(elimination)) for elimination in eliminations.values()])
    rows = [row | {"seconds": time} for row, time in zip(rows, seconds, strict=True)]
    return MatrixComparison(eliminations, study.labelled.pivots, rows, ["Times are those of SuperLU's factorisation."])
