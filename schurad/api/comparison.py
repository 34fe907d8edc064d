"""`Comparison`, a table of orders on one system."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from schurad.api.elimination import Elimination
from schurad.errors import SchuradError
from schurad.orders.rules import BY_EDGES, NAMES, SOLVERS
from schurad.progress import setting_up
from schurad.system.eliminate import TooMuchFill

if TYPE_CHECKING:
    from schurad.api.system import System

_HEADINGS = {
    "name": "order",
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
_WITHIN = {"vertex": ("forward", "backward", "edge", "face"), "face": (), "edge": ("face",)}  # wider kinds of move
_EVERY_RULE_UP_TO = 500  # pivots
_REPLAY_UP_TO, _TAPE_UP_TO = 200_000, 5_000_000  # multiplications


def usual_rules(system: System) -> dict[str, Elimination]:
    """Each rule that applies, is installed, and is quick on a system of this size."""
    linear, found = system._labelled.system, {}
    slow = (
        ("relative_markowitz", "min_fill", "path_length", *BY_EDGES) if len(linear.pivots) > _EVERY_RULE_UP_TO else ()
    )
    for name in NAMES:
        if name not in slow and (linear.nonlinear_edges is None or name not in BY_EDGES):
            try:
                found[name] = system.eliminate(name)
            except SchuradError as error:
                if not (isinstance(error, TooMuchFill) or name in (*SOLVERS, "chain")):
                    raise
    return found


def _named(orders: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(orders, Mapping):
        yield from ((str(name), order) for name, order in orders.items())
        return
    for k, order in enumerate(orders if isinstance(orders, Iterable) and not isinstance(orders, str) else [orders], 1):
        name = order if isinstance(order, str) else getattr(order, "__name__", "<").partition("<")[0]
        yield name or f"order {k}", order


class Comparison:
    """A row for each order, as dicts in `rows`. Indexing by name gives that order's `Elimination`."""

    def __init__(self, system: System, orders: Any = None, at: Any = None) -> None:
        point = None if at is None else system._point(at)
        buffers = None if point is None else system._signature.buffers(*point)
        self._system, self._done = system, dict[str, Elimination]()
        for name, order in _named(
            usual_rules(system) | {"search": system.search(seconds=1)} if orders is None else orders
        ):
            while name in self._done:
                name += "'"
            try:
                own = isinstance(order, Elimination) and order._system is system
                self._done[name] = order if own else system.eliminate(order)
            except SchuradError as error:
                is_step = str(order) in map(str, system.pivots) or (
                    isinstance(order, tuple | list) and len(order) == 3 and str(order[0]) in _WITHIN["vertex"]
                )
                hint = " To compare one list of pivots or moves, put it in a list." if is_step else ""
                raise SchuradError(f"{name}: {error}{hint}") from None
        if not self._done:
            raise SchuradError("There are no orders to compare. List some, or leave `orders` out.")
        self.rows = [self._row(name, done) for name, done in self._done.items()]
        if point is not None and buffers is not None:
            from schurad.report.rounding import precise_entries, rounding_error

            with setting_up("evaluating to many digits"):
                precise = precise_entries(self.best.result._whole()[0], buffers)
            for row, done in zip(self.rows, self._done.values(), strict=True):
                row["rounding_error"] = rounding_error(done.result(point[0], *point[1]), precise, system._second_order)

    def _row(self, name: str, done: Elimination) -> dict[str, Any]:
        kinds, cost = (done._moves, *_WITHIN.get(done._moves, ("edge", "face"))), done.multiplications
        bound = max(other.lower_bound for other in self._done.values() if other._moves in kinds)
        return {
            "name": name,
            "moves": done._moves,
            "multiplications": cost,
            "nontrivial_multiplications": done.nontrivial_multiplications if cost <= _REPLAY_UP_TO else None,
            "additions": done.additions,
            "fill": done.fill,
            "peak_entries": done.peak_entries if cost <= _REPLAY_UP_TO else None,
            "operations": done.result.operations.total() if cost <= _TAPE_UP_TO else None,
            "lower_bound": bound,
            "gap": cost - bound,
            "proved_optimal": cost == bound,
        }

    @property
    def best(self) -> Elimination:
        """The first of those with the fewest multiplications."""
        return min(self._done.values(), key=lambda done: done.multiplications)

    def __getitem__(self, name: str) -> Elimination:
        return self._done[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._done)

    def __len__(self) -> int:
        return len(self._done)

    def _cells(self) -> list[list[str]]:
        def cell(value: Any) -> str:
            return "-" if value is None else f"{value:.1e}" if isinstance(value, float) else str(value)

        keys = [key for key in _HEADINGS if key in self.rows[0]]
        return [[_HEADINGS[key] for key in keys], *([cell(row[key]) for key in keys] for row in self.rows)]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            sides = ["left", *["right"] * len(cells)]
            shown = (
                f'<{tag} style="text-align:{s}">{html.escape(c)}</{tag}>' for s, c in zip(sides, cells, strict=False)
            )
            return f"<tr>{''.join(shown)}</tr>"

        head, *body = self._cells()
        rows = "".join(line("td", row) for row in body)
        content = f"<thead>{line('th', head)}</thead><tbody>{rows}</tbody>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{content}</table>'

    def to_json(self) -> str:
        """`{"pivots": [...], "orders": [...]}`: the rows, each with its order. An error that is not finite is null."""
        rows: list[Any] = [row | {"order": self._done[row["name"]].order} for row in self.rows]
        rows = [row if math.isfinite(row.get("rounding_error", 0)) else row | {"rounding_error": None} for row in rows]
        return json.dumps({"pivots": self._system.pivots, "orders": rows}, default=str)

    def plot(self, path: Any = None) -> Any:
        """Bars for each order, as a Matplotlib `Figure`, which is saved if a path is given."""
        from schurad.report.plot import bar_chart

        return bar_chart(self.rows, path)
