"""Trying orders on one system: the work behind `System.eliminate`, `System.search` and their bounds."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol, get_args

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.hints import ListedOrder
from schurad.orders.moves import read_order
from schurad.orders.race import RACED, eliminate
from schurad.orders.rules import RULES, checked_rule
from schurad.set_up import set_up_once, setting_up
from schurad.system.eliminate import TooMuchFill
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan, Replay, kind_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

MoveKind = Literal["vertex", "edge", "forward", "backward", "face"]
_EXACT_UP_TO = 10  # pivots, up to which the best vertex order is found at once
_EVERY_RULE_UP_TO = 500  # pivots, above which the slow rules are not among the usual ones


class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> Executor: ...


@dataclass(frozen=True, eq=False)
class CountedOrder:
    """An order with its cost: the data behind a public `Elimination`."""

    plan: Plan
    multiplications: int
    additions: int
    fill: int
    moves: str  # the kind of move that a lower bound must hold for
    bound: int | None  # the lower bound that a search proved, if this came from one
    counts_flops: bool = False

    @property
    def cost(self) -> int:
        """What rules and searches make least, and what a bound is on."""
        return self.multiplications + self.additions if self.counts_flops else self.multiplications


def count_order(system: Linearised, plan: Plan, moves: str | None = None, bound: int | None = None) -> CountedOrder:
    if isinstance(plan, np.ndarray) and system.sizes is None:
        finished = eliminate(system, plan, "multiplications", writes_products=False)
        counts = finished.multiplications, finished.graph.additions, finished.graph.fill
    else:
        replayed = Replay(system, plan).counts()
        counts = replayed.multiplications, replayed.additions, replayed.fill
    return CountedOrder(plan, *counts, moves or kind_of(plan), bound, counts_flops=system.structures is not None)


def _cost_of(order: CountedOrder) -> int:
    return order.cost


class OrderStudy:
    """A system, with what has been found out so far about its orders."""

    def __init__(self, labelled: LabelledSystem) -> None:
        self.labelled, self.system = labelled, labelled.system
        self._searched: list[CountedOrder] = []  # the best vertex order from earlier searches, if there was one

    def eliminate(self, order: str | ListedOrder) -> CountedOrder:
        """Count the order that a rule gives, or check and count one that the user has listed."""
        if isinstance(order, str) and order == "best":
            return self.search()
        with setting_up("eliminating"):
            if not isinstance(order, str):
                return count_order(self.system, read_order(order, self.labelled))
            if checked_rule(order) == "auto":
                return self._best_of_race()
            if RULES[order].moves == "edge" and self.labelled.why_only_vertices:
                raise SchuradError(f"The rule {order} takes edges, but {self.labelled.why_only_vertices}")
            return count_order(self.system, RULES[order].choose(self.system))

    def _best_of_race(self) -> CountedOrder:
        if self.system.sizes is not None:  # the kernel that races them knows only scalars
            return min(map(self.eliminate, RACED), key=_cost_of)
        winner = eliminate(self.system, "auto", "multiplications", writes_products=False)
        return count_order(self.system, np.asarray(winner.order))

    def usual_rules(self) -> dict[str, CountedOrder]:
        """Count each rule that applies to this system, is installed, and is quick at this size."""
        is_large, found = len(self.system.pivots) > _EVERY_RULE_UP_TO, {}
        for name, rule in RULES.items():
            if (rule.is_slow and is_large) or (rule.moves == "edge" and self.labelled.why_only_vertices):
                continue
            try:
                found[name] = self.eliminate(name)
            except SchuradError as error:
                if not (rule.is_optional or isinstance(error, TooMuchFill)):
                    raise
        return found

    def search(
        self, moves: str = "vertex", seconds: float = 2, seed: int = 0, executor: Executor | DaskClient | None = None
    ) -> CountedOrder:
        """Search for the least cost, starting from the best vertex order that is known."""
        from schurad.orders.search.driver import Search

        self._check_moves(moves)
        if not isinstance(seconds, numbers.Real) or not 0 < float(seconds) < math.inf:
            raise SchuradError(f"seconds must be a number above 0, not {seconds!r:.40}.")
        if not isinstance(seed, numbers.Integral):
            raise SchuradError(f"seed must be a whole number, not {seed!r:.40}.")
        pool = _as_executor(executor)
        with setting_up("searching"):
            known = [
                self.eliminate("auto"),
                self.eliminate("statement"),
                *(self._searched if moves != "vertex" else []),
            ]
            start = np.asarray(min(known, key=_cost_of).plan)
            plan, bound = Search(self.system, float(seconds), int(seed), pool).best(moves, start)
            found = count_order(self.system, plan, moves, bound)
            if moves == "vertex":
                self._searched = [min([found, *self._searched], key=_cost_of)]
            return found

    def stages(self, moves: str) -> int:
        """Count the patterns that these moves can reach."""
        from schurad.orders.search.metagraph import stages

        self._check_moves(moves)
        return stages(self.system, moves)

    def lower_bound(self, order: CountedOrder) -> int:
        """Return a bound on the cost of every order with the same kind of move as this one."""
        if order.bound is not None:
            return order.bound
        is_small = order.moves == "vertex" and len(self.system.pivots) <= _EXACT_UP_TO
        return self._best_vertex_cost if is_small else self.bound_for_all_moves

    @set_up_once
    def bound_for_all_moves(self) -> int:
        from schurad.orders.bounds import lower_bound

        return lower_bound(self.system) if self.system.structures is None else 0  # a product of blocks may be free

    @set_up_once
    def _best_vertex_cost(self) -> int:
        return self.lower_bound(self.search(seconds=60))

    def _check_moves(self, moves: str) -> None:
        kinds = get_args(MoveKind)
        if moves not in kinds:
            raise SchuradError(f"There are no moves {moves!r}.{suggestion(str(moves), kinds)} Use {listing(kinds)}.")
        if moves != "vertex" and (reason := self.labelled.why_only_vertices):
            raise SchuradError(reason[0].upper() + reason[1:])


def _as_executor(executor: Executor | DaskClient | None) -> Executor | None:
    pool = executor.get_executor(pure=False) if executor is not None and hasattr(executor, "get_executor") else executor
    if pool is not None and not hasattr(pool, "submit"):
        raise SchuradError(f"executor must be a concurrent.futures.Executor, not {pool!r:.40}.")
    return pool
