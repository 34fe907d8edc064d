"""`Elimination`, the outcome of one order on a system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.progress import setting_up
from schurad.system.eliminate import Eliminator
from schurad.system.replay import Counts, Plan, Replay, Scalars, kind_of
from schurad.system.stage import Change

if TYPE_CHECKING:
    from schurad.api.system import System

_EXACT_UP_TO = 10  # pivots, for which the best vertex order is found at once


@dataclass(frozen=True)
class Step:
    """One move, in labels. An entry is (row, column); of W, the one in the row of the later vertex's mirror."""

    move: Any  # as it stands in the order
    pivot: Any  # of an edge or face move, the vertex that its products pass through
    predecessors: tuple[Any, ...]
    successors: tuple[Any, ...]
    neighbours: tuple[Any, ...]  # in W, off the diagonal
    diagonal: bool  # whether W(pivot, pivot) is there
    cost: int
    fill: tuple[tuple[Any, Any], ...]  # the new entries
    absorption: tuple[tuple[Any, Any], ...]  # the entries that were added to, once for each addition


class Elimination:
    """What an order costs, and what it leaves. With sizes, the counts are of numbers rather than of blocks."""

    __module__ = "schurad"

    def __init__(self, system: System, plan: Plan, bound: int | None = None, moves: str | None = None) -> None:
        self._system, self._plan, self._bound = system, plan, bound
        self._moves = moves or kind_of(plan)  # the kind that the bound is for
        self._linear = linear = system._labelled.system
        if isinstance(plan, np.ndarray) and linear.sizes is None:
            finished = Eliminator(linear, plan, weighted=False)
            finished.advance()
            counts = finished.multiplications, finished.graph.additions, finished.graph.fill
        else:
            counts = self._counts.multiplications, self._counts.additions, self._counts.fill
        self.multiplications = counts[0]  # the textbook count, in which products with ±1 are not free
        self.additions = counts[1]  # products that were added to an entry that was there
        self.fill = counts[2]  # products that made a new entry

    def __repr__(self) -> str:
        verdict = "" if self._bound is None else ", optimal" if self.proved_optimal else f", lower bound {self._bound}"
        return f"<schurad.Elimination: {len(self._plan)} steps, {self.multiplications} multiplications{verdict}>"

    @cached_property
    def order(self) -> list[Any]:
        """Labels or moves, which `eliminate` takes back."""
        from schurad.orders.moves import plain_order

        return plain_order(self._plan, self._system._labelled.labels)

    @cached_property
    def result(self) -> Derivative:
        """The Schur complement, computed in this order."""
        from schurad.derive.replayed import result

        return result(self._system._labelled, self._plan)

    @property
    def lower_bound(self) -> int:
        """No order with this kind of move takes fewer multiplications."""
        if self._bound is not None:
            return self._bound
        is_small = self._moves == "vertex" and len(self._linear.pivots) <= _EXACT_UP_TO
        return self._system._optimum if is_small else self._system._bound

    @property
    def proved_optimal(self) -> bool:
        return self.multiplications == self.lower_bound

    @cached_property
    def nontrivial_multiplications(self) -> int:
        """Those in which neither factor is 1 or −1 at every point. With sizes, all of them."""
        if self._linear.sizes is not None:
            return self.multiplications
        with setting_up("counting"):
            return Scalars(self._linear, self._plan).nontrivial

    @property
    def peak_entries(self) -> int:
        """The most entries off the diagonal at one time: a step's fill is there before its pivot's entries go."""
        return self._counts.peak_entries

    @cached_property
    def _counts(self) -> Counts:
        with setting_up("counting"):
            return Replay(self._linear, self._plan).counts()

    @cached_property
    def steps(self) -> list[Step]:
        with setting_up("eliminating"):
            return list(map(self._step, self.order, Replay(self._linear, self._plan).changes()))

    def permuted(self) -> tuple[tuple[Any, ...], Any]:
        """The labels with the pivots first, as they go, and the pattern in that order: 1 for an entry, 2 for fill."""
        from scipy.sparse import csr_array

        system, labels = self._system, self._system.labels
        number, last = {label: k for k, label in enumerate(labels)}, len(labels) - 1
        curved = self._linear.nonlinear_edges is not None
        rows, columns = system._pattern()
        marks = dict.fromkeys(zip(rows.tolist(), columns.tolist(), strict=True), 1)
        for i, j in ((number[row], number[column]) for step in self.steps for row, column in step.fill):
            for place in ((i, j), (last - j, last - i))[: 1 + curved]:
                marks.setdefault(place, 2)
        turns = {number[step.pivot]: turn for turn, step in enumerate(self.steps)}
        turns |= {k: -1 for k in map(number.__getitem__, system.pivots) if k not in turns}
        first = [k for v in sorted(turns, key=turns.__getitem__) for k in (v, last - v)[: 1 + curved]]
        order = [*first, *sorted(set(range(len(labels))) - set(first))]
        i, j = np.argsort(order)[np.array(list(marks)).T]
        return tuple(labels[k] for k in order), csr_array((list(marks.values()), (i, j)), (last + 1, last + 1), np.int8)

    def _step(self, move: Any, change: Change) -> Step:
        labels, rows = self._system._labelled.labels, self._system.labels  # rows[~i] is the mirror of vertex i
        v = change.pivot
        return Step(
            move,
            labels[v],
            tuple(labels[j] for j in change.predecessors),
            tuple(labels[k] for k in change.successors),
            tuple(labels[k] for k in change.neighbours if k != v),
            v in change.neighbours,
            change.cost,
            tuple((labels[i] if i >= 0 else rows[i], labels[j]) for i, j in change.fill),
            tuple((labels[i] if i >= 0 else rows[i], labels[j]) for i, j in change.absorption),
        )

    def text(self, at: Any = None) -> str:
        """Every step as plain text, in symbols or at a point."""
        return explain().text(self, at)

    def latex(self, at: Any = None) -> str:
        """Every step as LaTeX."""
        return explain().latex(self, at)

    def html(self, at: Any = None) -> str:
        """Every step as a web page."""
        return explain().html(self, at)

    def _repr_html_(self) -> str:
        return explain().elimination_display(self)


def explain() -> Any:
    import importlib

    return importlib.import_module("schurad.explain.lesson")
