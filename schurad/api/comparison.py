"""`Comparison`, a table of orders on one system."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NotRequired, TypedDict

from schurad.api.elimination import Elimination
from schurad.api.handle import unwrap
from schurad.errors import SchuradError, listing
from schurad.hints import FilePath, Label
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
}
_NOT_FOR_BLOCKS = ("nontrivial_multiplications", "operations")
# A bound that holds for a more general kind of move also holds for a more special one.
_MORE_GENERAL = {
    "vertex": ("forward", "backward", "edge", "face"),
    "forward": ("edge", "face"),
    "backward": ("edge", "face"),
    "edge": ("face",),
    "face": (),
}
_REPLAY_UP_TO, _TAPE_UP_TO = 200_000, 5_000_000  # multiplications, above which some counts would take too long


class ComparisonRow(TypedDict):
    """The counts of one order. One that would take too long is None."""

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
    rounding_error: NotRequired[float]
    flops: NotRequired[int]  # at level="array", once the sizes have numbers. The bound and the gap are then in flops


class Comparison:
    """A table with a row for each of several orders. `System.compare` makes it.

    Iterating gives the orders' names, and indexing by a name gives that order's `Elimination`.

    Attributes
    ----------
    rows : list of dict
        Each order's name and counts.
    pivots : tuple
        The pivots of the system.

    Examples
    --------
    >>> table = sa.extended_jacobian("u = x*y; v = sin(u); f = v^2").compare(["forward", "reverse"])
    >>> [(row["name"], row["multiplications"]) for row in table.rows]
    [('forward', 4), ('reverse', 3)]
    >>> table["reverse"].order
    ['v', 'u']
    """

    def __init__(
        self, eliminations: Mapping[str, Elimination], pivots: tuple[Label, ...], rows: list[ComparisonRow]
    ) -> None:
        self._eliminations, self.pivots, self.rows = eliminations, pivots, rows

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

    def __repr__(self) -> str:
        from schurad.report.tables import text_table

        return "\n".join([text_table(self._cells()), *self._notes()])

    def _repr_html_(self) -> str:
        from schurad.report.tables import html_table

        return html_table(self._cells(), self._notes())

    @property
    def _labelled(self) -> LabelledSystem:
        return unwrap(next(iter(self._eliminations.values()))).labelled

    def _notes(self) -> list[str]:
        labelled = self._labelled
        if not (isinstance(labelled, ArraySystem) and labelled.open_sizes):
            return []
        return [f"These are counts of blocks. For flops, give a number to {listing(labelled.open_sizes)}."]

    def _cells(self) -> list[list[str]]:
        """Return the headings, and then the text of each row."""
        rows: list[Mapping[str, object]] = list(self.rows)
        keys = [key for key in _HEADINGS if key in rows[0]]
        headings = _HEADINGS
        if isinstance(self._labelled, ArraySystem):
            keys = [key for key in keys if key not in _NOT_FOR_BLOCKS]
            headings = headings | {"multiplications": "products"} if self._labelled.open_sizes else headings
        return [[headings[key] for key in keys], *([_cell(row[key]) for key in keys] for row in rows)]


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.1e}" if isinstance(value, float) else str(value)


def compare_eliminations(
    eliminations: dict[str, Elimination], pivots: tuple[Label, ...], point: Buffers | None
) -> Comparison:
    """Count eliminations of one system. If there is a point, also measure their rounding errors there."""
    if not eliminations:
        raise SchuradError("There are no orders to compare. List some, or leave `orders` out.")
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
    return table


def _row(name: str, eliminations: dict[str, Elimination]) -> ComparisonRow:
    elimination = eliminations[name]
    order, has_blocks = unwrap(elimination).order, isinstance(unwrap(elimination).labelled, ArraySystem)
    moves, cost = order.moves, order.cost
    can_replay = has_blocks or cost <= _REPLAY_UP_TO
    kinds = (moves, *_MORE_GENERAL[moves])
    bound = max(other.lower_bound for other in eliminations.values() if unwrap(other).order.moves in kinds)
    row: ComparisonRow = {
        "name": name,
        "moves": moves,
        "multiplications": order.multiplications,
        "nontrivial_multiplications": elimination.nontrivial_multiplications if can_replay else None,
        "additions": elimination.additions,
        "fill": elimination.fill,
        "peak_entries": elimination.peak_entries if can_replay else None,
        "operations": elimination.result.operations.total() if cost <= _TAPE_UP_TO and not has_blocks else None,
        "lower_bound": bound,
        "gap": cost - bound,
        "proved_optimal": cost == bound,
    }
    if order.counts_flops:
        row["flops"] = cost
    return row
