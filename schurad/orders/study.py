"""Trying orders on one system: the work behind `System.eliminate`, `System.search` and their bounds."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, get_args

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.hints import ListedOrder
from schurad.orders.bounds import bounded_parts
from schurad.orders.certificate import FORMAT as CERTIFICATE_FORMAT
from schurad.orders.certificate import Certificate, certificate_of_parts
from schurad.orders.costs import Measure
from schurad.orders.moves import read_order
from schurad.orders.race import RACED, eliminate
from schurad.orders.rules import RULES, checked_rule
from schurad.set_up import set_up_once, setting_up
from schurad.system.eliminate import Eliminator, TooMuchFill
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan, Replay, kind_of
from schurad.system.stage import Stage

if TYPE_CHECKING:
    from concurrent.futures import Executor

MoveKind = Literal["vertex", "edge", "forward", "backward", "face"]
# An order by one kind of move is also one by each more general kind, so a bound for those holds for it too.
MORE_GENERAL = {
    "vertex": ("forward", "backward", "edge", "face"),
    "forward": ("edge", "face"),
    "backward": ("edge", "face"),
    "edge": ("face",),
    "face": (),
}
_SECONDS_PER_STEP = 3e-7  # at most, for a product in the race of three rules
_NEGLIGIBLE_SECONDS = 0.2
_SECONDS_TO_REPEAT = 20  # that `verify` gives a search whose bound has no other evidence
_MOST_PIVOTS_IN_A_PROGRAMME = 1000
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
    certificate: Certificate | None = None  # of the lower bound that a search proved, if this came from one
    counts_flops: bool = False
    peak: int | None = None  # None if it has not been counted
    measure: Measure = "multiplications"  # what the search made least, and what the lower bound is on

    @property
    def cost(self) -> int:
        """The multiplications or the flops, which rules make least."""
        return self.multiplications + self.additions if self.counts_flops else self.multiplications

    def cost_in(self, measure: Measure) -> int:
        cost = {"fill": self.fill, "peak": self.peak}.get(measure, self.cost)
        assert cost is not None
        return cost


def count_order(system: Linearised, plan: Plan) -> CountedOrder:
    if isinstance(plan, np.ndarray) and system.sizes is None:
        return _counted(eliminate(system, plan, "multiplications", writes_products=False))
    counts = Replay(system, plan).counts()
    work = counts.multiplications, counts.additions, counts.fill
    return CountedOrder(plan, *work, kind_of(plan), None, system.structures is not None, counts.peak_entries)


def _counted(finished: Eliminator) -> CountedOrder:
    work = finished.multiplications, finished.graph.additions, finished.graph.fill
    return CountedOrder(np.asarray(finished.order), *work, "vertex", peak=finished.peak_entries)


def _cost_of(order: CountedOrder) -> int:
    return order.cost


@dataclass(frozen=True)
class SearchOptions:
    """The arguments of `System.search`, which are checked here."""

    moves: str = "vertex"
    seconds: float = 2
    seed: int = 0
    executor: Executor | DaskClient | None = None
    cost: Measure = "multiplications"

    def __post_init__(self) -> None:
        _check_choice("moves", self.moves, get_args(MoveKind))
        _check_choice("costs", self.cost, get_args(Measure))
        if self.cost != "multiplications" and self.moves != "vertex":
            raise SchuradError(f"The {self.cost} is searched by vertex moves only. Leave moves out.")
        if not isinstance(self.seconds, numbers.Real) or not 0 < float(self.seconds) < math.inf:
            raise SchuradError(f"seconds must be a number above 0, not {self.seconds!r:.40}.")
        if not isinstance(self.seed, numbers.Integral):
            raise SchuradError(f"seed must be a whole number, not {self.seed!r:.40}.")
        _as_executor(self.executor)


def _check_choice(what: str, given: str, choices: tuple[str, ...]) -> None:
    if given not in choices:
        raise SchuradError(f"There are no {what} {given!r}.{suggestion(str(given), choices)} Use {listing(choices)}.")


class OrderStudy:
    """A system, with what has been found out so far about its orders."""

    def __init__(self, labelled: LabelledSystem) -> None:
        self.labelled = labelled
        self._searched: list[CountedOrder] = []  # the best vertex order from earlier searches, if there was one

    @property
    def system(self) -> Linearised:
        return self.labelled.system

    def eliminate(self, order: str | ListedOrder) -> CountedOrder:
        """Count the order that a rule gives, or check and count one that the user has listed."""
        if isinstance(order, str) and order == "best":
            return self.search(SearchOptions())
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
        return _counted(eliminate(self.system, "auto", "multiplications", writes_products=False))

    def by_rule(self, name: str) -> CountedOrder:
        return self.eliminate(name)

    def is_too_slow(self, name: str) -> bool:
        """Say whether a rule is left out of the usual ones at this size."""
        return RULES[name].is_slow and len(self.system.pivots) > _EVERY_RULE_UP_TO

    def usual_rules(self) -> dict[str, CountedOrder]:
        """Count each rule that applies to this system, is installed, and is quick at this size."""
        found = {}
        for name, rule in RULES.items():
            if self.is_too_slow(name) or (rule.moves == "edge" and self.labelled.why_only_vertices):
                continue
            try:
                if rule.is_usual_for(self.system):
                    found[name] = self.by_rule(name)
            except SchuradError as error:
                if not (rule.is_optional or isinstance(error, TooMuchFill)):
                    raise
        return found

    def search(self, options: SearchOptions, start: CountedOrder | None = None) -> CountedOrder:
        """Search for the least cost, from the best vertex order that is known. The result is no worse than `start`."""
        from schurad.orders.search.driver import Search

        moves, measure = options.moves, options.cost
        self._check_moves(moves)
        if start and moves not in (start.moves, *MORE_GENERAL[start.moves]):
            raise SchuradError(f"start has {start.moves} moves, so the search needs them too: moves={start.moves!r}.")
        with setting_up("searching"):
            began, known = time.monotonic(), [self.eliminate("auto"), *([start] if start else [])]
            # The race counts against the search's time, but compiling its kernel does not. About as long again is
            # needed after the search, to finish its last step and count its result.
            racing = min(time.monotonic() - began, _SECONDS_PER_STEP * (known[0].cost + 20 * len(self.system.pivots)))
            began, known = time.monotonic() - 1.7 * racing, known + (self._searched if moves != "vertex" else [])
            is_large = self.system.sizes is None and len(self.system.pivots) > _EVERY_RULE_UP_TO
            if not is_large and not self.system.has_cycles:  # a large one tries this rule within its time
                known.append(self.eliminate("statement"))
            known.sort(key=lambda order: order.cost_in(measure))
            if is_large and moves == "vertex" and 2.2 * racing > max(options.seconds, _NEGLIGIBLE_SECONDS):
                return replace(known[0], certificate=None, measure=measure)  # there is no time to count another order
            first = next(order.plan for order in known if isinstance(order.plan, np.ndarray))
            seconds, pool = float(options.seconds), _as_executor(options.executor)
            plan, certificate = Search(self.system, measure, began, seconds, int(options.seed), pool).best(moves, first)
            found = count_order(self.system, plan)
            found = min(found, known[0], key=lambda order: order.cost_in(measure))
            found = replace(found, moves=moves, certificate=certificate, measure=measure)
            if moves == "vertex":
                self._searched = [min([found, *self._searched], key=_cost_of)]
            return found

    def stages(self, moves: str) -> int:
        """Count the patterns that these moves can reach."""
        from schurad.orders.search.metagraph import stages

        self._check_moves(moves)
        return stages(self.system, moves)

    def certificate(self, order: CountedOrder) -> Certificate:
        """Return the best bound that is known for every order with the same kind of move and cost as this one."""
        proved = order.certificate
        if proved is None and order.moves == "vertex" and len(self.system.pivots) <= _EXACT_UP_TO:
            proved = self._optimum if order.measure == "multiplications" else None
        if order.measure != "multiplications":
            return proved or certificate_of_parts(self.system, [], order.moves, order.measure)
        if proved and proved["bound"] == order.cost:
            return proved
        by_paths = self.bound_for_all_moves | {"moves": order.moves}
        return proved if proved and proved["bound"] > by_paths["bound"] else by_paths

    @set_up_once
    def bound_for_all_moves(self) -> Certificate:
        has_none = self.system.structures is not None or self.system.has_cycles  # a product of blocks may be free
        parts = [] if has_none else bounded_parts(self.system)
        return certificate_of_parts(self.system, parts, "face", "multiplications")

    @set_up_once
    def _optimum(self) -> Certificate | None:
        return self.search(SearchOptions(seconds=60)).certificate

    def verify(self, certificate: Mapping[str, Any]) -> None:
        """Raise an error unless the certificate proves its bound for this system."""
        from schurad.orders.verify import Refuted, check

        if not isinstance(certificate, Mapping) or certificate.get("format") != CERTIFICATE_FORMAT:
            raise SchuradError(f"This is not a certificate of format {CERTIFICATE_FORMAT}. Pass E.certificate.")
        try:
            options = SearchOptions(certificate["moves"], _SECONDS_TO_REPEAT, cost=certificate["cost"])
            if certificate.get("method") == "search":
                if (bound := self.certificate(self.search(options))["bound"]) < certificate["bound"]:
                    raise Refuted(f"a new search of up to {_SECONDS_TO_REPEAT} seconds proves only {bound}")
            elif self.system.structures is not None and certificate["bound"] > 0:
                raise Refuted("parts cannot bound the flops of blocks")
            else:
                with setting_up("verifying"):
                    check(self.system, certificate)
        except Refuted as failure:
            raise SchuradError(f"The certificate does not hold for this system: {failure}.") from None
        except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise SchuradError(f"The certificate is damaged, or belongs to another system: {error!r:.200}") from None

    def programme_text(self) -> str:
        """Write the integer programme that bounds the multiplications of every kind of move, as an LP file."""
        from schurad.orders.search.milp_bound import programme_text

        if self.system.nonlinear_edges is not None:
            raise SchuradError("The integer programme counts both triangles of H. Write S.unsymmetric().")
        stage = Stage(self.system)
        if not 0 < len(stage.pivots) - len(stage.prune()) <= _MOST_PIVOTS_IN_A_PROGRAMME:
            raise SchuradError(
                f"The integer programme takes from 1 to {_MOST_PIVOTS_IN_A_PROGRAMME:,} pivots with a cost."
            )
        with setting_up("writing"):
            return programme_text(stage)

    def _check_moves(self, moves: str) -> None:
        _check_choice("moves", moves, get_args(MoveKind))
        if moves != "vertex" and (reason := self.labelled.why_only_vertices):
            raise SchuradError(reason[0].upper() + reason[1:])


def _as_executor(executor: Executor | DaskClient | None) -> Executor | None:
    pool = executor.get_executor(pure=False) if executor is not None and hasattr(executor, "get_executor") else executor
    if pool is not None and not hasattr(pool, "submit"):
        raise SchuradError(f"executor must be a concurrent.futures.Executor, not {pool!r:.40}.")
    return pool
