"""`compare`, which tries rules on a family of systems, and the table that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from schurad.api.comparison import Comparison, Table, cell_text
from schurad.api.system import OrderLike, System, named_orders, usual_rules
from schurad.errors import SchuradError, listing
from schurad.hints import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FamilyComparison(Table):
    """One cost of several orders on several systems. `compare` makes it.

    Iterating gives the systems' names, and indexing by a name gives that system's whole `Comparison`.

    Attributes
    ----------
    rows : list of dict
        For each system and order, the `system`, the `order` and all counts.
    cost : str
        The key of the count that is printed and plotted.

    Examples
    --------
    >>> table = sa.compare({"small": sa.families.arrow(3), "large": sa.families.arrow(9)}, ["forward", "reverse"])
    >>> table["large"]["forward"].fill
    56
    """

    _footers = 2

    def __init__(self, tables: Mapping[str, Comparison], cost: str) -> None:
        self._tables, self.cost = tables, cost
        self.rows: list[dict[str, Any]] = [
            {"system": system, "order": row["name"], **{key: count for key, count in row.items() if key != "name"}}
            for system, table in tables.items()
            for row in table.rows
        ]
        self._costs = {(row["system"], row["order"]): row.get(cost) for row in self.rows}
        self._orders = list(dict.fromkeys(row["order"] for row in self.rows))

    def __getitem__(self, system: str) -> Comparison:
        return self._tables[system]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the performance profile of Dolan and Moré. This needs Matplotlib.

        Parameters
        ----------
        path : str or path, optional
            Where to save the picture, as .png, .svg or .pdf.

        Returns
        -------
        matplotlib.figure.Figure
            A curve for each order: the share of the systems on which it costs at most so many times the best.

        Examples
        --------
        >>> family = [sa.families.random_program(30, seed=seed) for seed in range(3)]
        >>> figure = sa.compare(family, ["forward", "markowitz"]).plot("profile.png")
        """
        from schurad.report.plot import performance_profile

        return performance_profile(self._ratios(), self.cost.replace("_", " "), path)

    def _ratios(self) -> dict[str, list[float]]:
        """Divide each cost by the least on its system. A count of 0 is taken as 1, and a missing one as infinite."""
        ratios: dict[str, list[float]] = {order: [] for order in self._orders}
        for system in self._tables:
            found = {order: self._costs.get((system, order)) for order in self._orders}
            costs = {order: math.inf if cost is None else cost or 1 for order, cost in found.items()}
            for order, cost in costs.items():
                ratios[order].append(cost / min(costs.values()) if cost < math.inf else cost)
        return ratios

    def _cells(self) -> list[list[str]]:
        body = [
            [system, *(cell_text(self._costs.get((system, order))) for order in self._orders)]
            for system in self._tables
        ]
        means = [math.exp(sum(map(math.log, ratios)) / len(ratios)) for ratios in self._ratios().values()]
        wins = dict.fromkeys(self._orders, 0)
        for system in self._tables:
            costs = {order: cost for order in self._orders if (cost := self._costs.get((system, order))) is not None}
            wins |= {order: wins[order] + 1 for order, cost in costs.items() if cost == min(costs.values())}
        return [
            [self.cost.replace("_", " "), *self._orders],
            *body,
            ["mean ratio to best", *(f"{mean:.3f}" if mean < math.inf else "-" for mean in means)],
            ["times best", *map(str, wins.values())],
        ]


def compare(
    systems: Iterable[System] | Mapping[Any, System],
    orders: Iterable[OrderLike] | Mapping[Any, OrderLike] | OrderLike | None = None,
    *,
    cost: str | None = None,
) -> FamilyComparison:
    """Compare rules over a family of systems, in one table.

    Parameters
    ----------
    systems : list or mapping
        The systems, or a mapping from names to them. `families` makes the usual ones.
    orders : list or mapping, optional
        Rules, by their names or as functions of a system; or a mapping from names to them. By default, every rule that
        applies.
    cost : str, optional
        The count to print and plot: any key of a `Comparison`'s rows, "peak", or "seconds" to measure the time. The
        default is "fill" for matrices of your own, "flops" for arrays with sizes, and otherwise "multiplications".

    Returns
    -------
    FamilyComparison
        A row for each system and a column for each order, with the geometric mean of its ratios to the best.

    Examples
    --------
    >>> sa.compare({n: sa.families.grid(n, n) for n in (4, 8)}, ["forward", "min_fill"])
    fill                forward  min_fill
    4                        54        36
    8                       686       364
    mean ratio to best    1.681     1.000
    times best                0         2
    """
    if isinstance(systems, Mapping):
        named = {str(name): system for name, system in systems.items()}
    else:
        named = {
            f"system {k}": system for k, system in enumerate(systems if isinstance(systems, Iterable) else [systems], 1)
        }
    if not named or not all(isinstance(system, System) for system in named.values()):
        raise SchuradError("compare needs a list of systems, or a mapping from names to them, and then the orders.")
    listed, key, tables = (
        None if orders is None else named_orders(orders),
        "peak_entries" if cost == "peak" else cost,
        {},
    )
    for name, system in named.items():
        try:
            tables[name] = system.compare(usual_rules(system) if listed is None else listed, timed=key == "seconds")
        except SchuradError as error:
            raise SchuradError(f"{name}: {error}") from None
        counts = [count for count in tables[name].rows[0] if count not in ("name", "moves", "proved_optimal")]
        key = key or ("fill" if "height" in counts else "flops" if "flops" in counts else "multiplications")
        if key == "peak_entries" and key not in counts:  # a matrix's table leaves this slow count out
            for row in tables[name].rows:
                row["peak_entries"] = tables[name][row["name"]].peak_entries
        elif key not in counts:
            raise SchuradError(f"{name} has no count {key!r:.40}. Use {listing([*counts, 'seconds'])}.")
    assert key is not None
    return FamilyComparison(tables, key)
