"""`Comparison`, a table of orders on one system."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict

from schurad.api.elimination import Elimination
from schurad.api.handle import unwrap
from schurad.errors import listing
from schurad.hints import FilePath, Label
from schurad.orders.study import MORE_GENERAL
from schurad.set_up import setting_up
from schurad.system.array_system import ArraySystem
from schurad.system.labelled import LabelledSystem
from schurad.tape.signature import Buffers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "name": "order",
    "flops": "flops",
    "multiplications": "mults",
    "nontrivial_multiplications": "not ±1",
    "additions": "adds",
    "fill": "fill",
    "peak_entries": "peak",
    "operations": "operations",
    "lower_bound": "bound",
    "gap": "gap",
    "rounding_error": "error",
    "nonzeros_l": "nnz(L)",
    "nonzeros_u": "nnz(U)",
    "cholesky_flops": "Cholesky flops",
    "height": "height",
    "seconds": "seconds",
}
_NOT_FOR_BLOCKS = ("nontrivial_multiplications", "operations")
# Multiplications, above which counts would take too long if they are made in Python, or if they need a tape.
_REPLAY_UP_TO, _TAPE_UP_TO = 50_000, 1_000_000


class ComparisonRow(TypedDict, total=False):
    """The counts of one order. One that would take too long is None, and one that does not apply is absent."""

    name: str
    moves: str
    multiplications: int
    nontrivial_multiplications: int | None
    additions: int
    fill: int
    peak_entries: int | None
    operations: int | None
    lower_bound: int
    gap: int
    proved_optimal: bool
    rounding_error: float
    seconds: float
    flops: int  # of a user's matrix, or at level="array" once the sizes have numbers. The bound is then in flops
    nonzeros_l: int
    nonzeros_u: int
    cholesky_flops: int | None
    height: int


class Table(ABC):
    """What the tables of one system and of a family have in common."""

    rows: Sequence[Mapping[str, Any]]
    _footers = 0  # how many of the last rows of `_cells` are summaries

    def to_csv(self, path: FilePath | None = None) -> str:
        """Write all `rows` as CSV, with their keys as the header.

        Parameters
        ----------
        path : str or path, optional
            A file to save it in.

        Returns
        -------
        str
            The text.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; f = sin(u)").compare(["forward"]).to_csv()[:26]
        'name,moves,multiplications'
        """
        from schurad.report.tables_for_papers import csv_table

        return _saved(csv_table(self.rows), path)

    def to_latex(self, path: FilePath | None = None) -> str:
        """Write the printed table as a tabular, which needs no package.

        Parameters
        ----------
        path : str or path, optional
            A file to save it in.

        Returns
        -------
        str
            The text.

        Examples
        --------
        >>> "min\\\\_fill & 2 &" in sa.extended_jacobian("u = x*y; f = sin(u)").compare(["min_fill"]).to_latex()
        True
        """
        from schurad.report.tables_for_papers import latex_table

        return _saved(latex_table(self._cells(), self._footers), path)

    def __repr__(self) -> str:
        from schurad.report.tables import text_table

        return "\n".join([text_table(self._cells()), *self._notes()])

    def _repr_html_(self) -> str:
        from schurad.report.tables import html_table

        return html_table(self._cells(), self._notes())

    def _notes(self) -> list[str]:
        return []

    @abstractmethod
    def _cells(self) -> list[list[str]]:
        """Return the headings, and then the text of each row."""


def _saved(text: str, path: FilePath | None) -> str:
    from schurad.files.text import save

    if path is not None:
        save(text, path)
    return text


class Comparison(Table):
    """A table with a row for each of several orders. `System.compare` makes it.

    Iterating gives the orders' names, and indexing by a name gives that order's `Elimination`.

    Attributes
    ----------
    rows : list of dict
        Each order's name and counts.
    pivots : tuple
        The pivots of the system.
    notes : list of str
        What is printed under the table, such as how times were measured.

    Examples
    --------
    >>> table = sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").compare(["forward", "reverse"])
    >>> [(row["name"], row["multiplications"]) for row in table.rows]
    [('forward', 4), ('reverse', 3)]
    >>> table["reverse"].order
    ['v', 'u']
    """

    rows: list[ComparisonRow]

    def __init__(
        self,
        eliminations: Mapping[str, Elimination],
        pivots: tuple[Label, ...],
        rows: list[ComparisonRow],
        notes: Sequence[str] = (),
    ) -> None:
        self._eliminations, self.pivots, self.rows, self.notes = eliminations, pivots, rows, notes

    @property
    def best(self) -> Elimination:
        """The first of the eliminations with the fewest multiplications or, where the table has them, flops."""
        return min(self._eliminations.values(), key=lambda elimination: unwrap(elimination).order.cost)

    def __getitem__(self, name: str) -> Elimination:
        return self._eliminations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._eliminations)

    def __len__(self) -> int:
        return len(self._eliminations)

    def to_json(self) -> str:
        """Write the table as JSON.

        Returns
        -------
        str
            `{"pivots": [...], "orders": [...]}`, where each of the orders is a row with its `"order"` added. A
            rounding error that is not finite is null.

        Examples
        --------
        >>> sa.extended_jacobian("u = x*y; f = sin(u)").compare(["forward"]).to_json()[:28]
        '{"pivots": ["u"], "orders": '
        """
        orders = []
        for row in self.rows:
            members: dict[str, object] = {**row, "order": self[row["name"]].order}
            if not math.isfinite(row.get("rounding_error", 0)):
                members["rounding_error"] = None
            orders.append(members)
        return json.dumps({"pivots": self.pivots, "orders": orders}, default=str)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the table as bars. This needs Matplotlib.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture, as .png, .svg or .pdf.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each count, with a bar for each order.

        Examples
        --------
        >>> figure = sa.extended_jacobian("sin(x*y)^2").compare(["forward", "reverse"]).plot("orders.png")
        """
        from schurad.report.plot import bar_chart

        return bar_chart(self.rows, path, self._labelled.cost_unit)

    @property
    def _labelled(self) -> LabelledSystem:
        return unwrap(next(iter(self._eliminations.values()))).labelled

    def _notes(self) -> list[str]:
        labelled = self._labelled
        if not (isinstance(labelled, ArraySystem) and labelled.open_sizes):
            return list(self.notes)
        return [f"These are counts of blocks. For flops, give a number to {listing(labelled.open_sizes)}."]

    def _shown_keys(self) -> list[str]:
        hidden = _NOT_FOR_BLOCKS if isinstance(self._labelled, ArraySystem) else ()
        return [key for key in _HEADINGS if key in self.rows[0] and key not in hidden]

    def _cells(self) -> list[list[str]]:
        keys, headings = self._shown_keys(), _HEADINGS
        if isinstance(self._labelled, ArraySystem) and self._labelled.open_sizes:
            headings = headings | {"multiplications": "products"}
        return [[headings[key] for key in keys], *([cell_text(row.get(key)) for key in keys] for row in self.rows)]


def cell_text(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.1e}" if isinstance(value, float) else str(value)


def compare_eliminations(
    eliminations: dict[str, Elimination], pivots: tuple[Label, ...], point: Buffers | None, timed: bool
) -> Comparison:
    """Count eliminations of one system. If there is a point, also measure their rounding errors there."""
    table = Comparison(eliminations, pivots, [_row(name, eliminations) for name in eliminations])
    if point is not None:
        from schurad.report.rounding import precise_entries, rounding_error

        best = unwrap(table.best.result).lazy
        with setting_up("evaluating to many digits"):
            precise = precise_entries(best.program, point)
        for row, elimination in zip(table.rows, eliminations.values(), strict=True):
            evaluator = unwrap(elimination.result).lazy.evaluator_in_order
            computed = evaluator.pattern.matrix(evaluator.values(point))
            row["rounding_error"] = rounding_error(computed, precise, lower=best.definition.form == "hessian")
    if timed:
        from schurad.report.timing import any_point, program_seconds

        evaluators = [unwrap(elimination.result).lazy.evaluator_in_order for elimination in eliminations.values()]
        seconds, note = program_seconds(evaluators, point or any_point(unwrap(table.best).labelled.signature))
        table.rows, table.notes = (
            [row | {"seconds": time} for row, time in zip(table.rows, seconds, strict=True)],
            [note],
        )
    return table


def _row(name: str, eliminations: dict[str, Elimination]) -> ComparisonRow:
    elimination = eliminations[name]
    order, has_blocks = unwrap(elimination).order, isinstance(unwrap(elimination).labelled, ArraySystem)
    moves, cost = order.moves, order.cost
    study = unwrap(unwrap(elimination).system)
    needs_python = study.system.nonlinear_edges is not None or moves != "vertex"
    can_follow = (
        study.system.sizes is not None or has_blocks or cost <= (_REPLAY_UP_TO if needs_python else _TAPE_UP_TO)
    )
    others = [unwrap(other).order for other in eliminations.values()]
    others = [
        other for other in others if other.moves in (moves, *MORE_GENERAL[moves]) and other.measure == "multiplications"
    ]
    bound = max(
        study.certificate(other)["bound"]
        for other in [replace(order, certificate=None, measure="multiplications"), *others]
    )
    row: ComparisonRow = {
        "name": name,
        "moves": moves,
        "multiplications": order.multiplications,
        "nontrivial_multiplications": elimination.nontrivial_multiplications if can_follow else None,
        "additions": elimination.additions,
        "fill": elimination.fill,
        "peak_entries": elimination.peak_entries,
        "operations": elimination.result.operations.total() if cost <= _TAPE_UP_TO and not has_blocks else None,
        "lower_bound": bound,
        "gap": cost - bound,
        "proved_optimal": cost == bound,
    }
    if order.counts_flops:
        row["flops"] = cost
    return row
