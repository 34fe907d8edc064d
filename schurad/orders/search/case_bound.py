"""A lower bound for vertex orders, from a linear programme over which pivots go before which.

The bound by paths lets every pivot go at its own best time. But of two adjacent pivots one goes first, and makes the
other dearer. So split each side of a pivot v into *cases*, which say of a few pivots near v whether they go before it.
Paths may share a pivot that has gone, and may end at one that stays. That gives a least price for v in each case.

The programme gives each case a probability, and also each order of the pairs and triples of pivots that cases mention.
A real order is the solution with only 0s and 1s. The constraints say that an event, such as "u goes before v and w
after it", is no likelier among v's cases than among the orders of u, v and w.

The multiplier of such a constraint is a *payment*: v pays it to the triple whenever the event happens. Payments cancel
in the sum, so the least that each pivot and each group can end up with adds up to a bound. That can be checked
without a solver.
"""

from __future__ import annotations

import heapq
import itertools
import time
from collections import defaultdict
from typing import Any, NamedTuple

from schurad.orders.bounds import gradient_graph, least_price
from schurad.orders.parts import Part
from schurad.orders.paths import disjoint_paths
from schurad.orders.search.programme import DUAL_SCALE, LinearProgramme
from schurad.progress import report
from schurad.system.stage import Stage

_CASE_COUNTS = (4, 12, 30, 70)  # for each side of a pivot, in ever larger programmes
_SLOWDOWN = 3.5  # about how much longer each programme takes than the one before
_MOST_JOINED = 3  # direct neighbours on each side, whose places are combined with those on the other side

_Event = tuple[tuple[int, int], ...]  # pairs of pivots, of which the first goes before the second
_Decisions = frozenset[tuple[int, int]]


class _Case(NamedTuple):
    decisions: _Decisions  # (u, v) if u has gone, and (v, u) if it stays
    paths: int


class _OutOfTime(Exception):
    pass


def raise_by_cases(part: Part, deadline: float) -> None:
    """Raise the part's bound by ever larger programmes, for as long as the next is likely to finish in time."""
    for count in _CASE_COUNTS:
        report("bounding")
        start = time.monotonic()
        try:
            programme = _CaseProgramme(part, count, deadline)
        except _OutOfTime:
            return
        if solved := programme.dual_bound(deadline):
            part.raise_bound(solved[0], programme.evidence(solved[1]))
        now = time.monotonic()
        if part.solved or not solved or now + _SLOWDOWN * (now - start) > deadline:
            return


class _CaseProgramme(LinearProgramme):
    def __init__(self, part: Part, case_count: int, deadline: float) -> None:
        super().__init__()
        self._stage, self._whole = Stage(part.system), Stage(gradient_graph(part.system))
        self._measure, self._case_count = part.measure, case_count
        self._orders: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}  # by group, the variable of each order
        self._payments: dict[int, tuple[tuple[int, ...], _Event]] = {}  # by constraint, the payer and the event
        self._trees: list[list[list[Any]]] = []  # the two trees of each pivot's cases
        for v in self._stage.pivots:
            if time.monotonic() > deadline:
                raise _OutOfTime
            self._add_pivot(v)

    def evidence(self, multipliers: list[int]) -> dict[str, object]:
        """Describe the cases and the payments, with the pivots numbered from 0."""
        first = self._stage.inputs
        payments = [
            [[v - first for v in payer], [[u - first, v - first] for u, v in event], multipliers[row]]
            for row, (payer, event) in self._payments.items()
            if multipliers[row]
        ]
        return {"method": "cases", "cases": self._trees, "payments": payments, "scale": DUAL_SCALE}

    def _pivot_of(self, vertex: int) -> int:
        """In the gradient graph, an adjoint goes with its vertex."""
        return vertex if vertex < self._stage.first_output else len(self._whole.sizes) - 1 - vertex

    def _vertices(self, pivots: list[int]) -> set[int]:
        has_adjoints = self._whole.first_output != self._stage.first_output
        return {*pivots, *(len(self._whole.sizes) - 1 - u for u in pivots if has_adjoints)}

    def _next_to(self, vertices: set[int], onward: list[set[int]]) -> set[int]:
        return {self._pivot_of(u) for w in vertices for u in onward[w] if u in self._whole.pivots}

    def _cases(self, v: int, onward: list[set[int]]) -> tuple[list[_Case], list[Any]]:
        """Split one side of v, always at the open case in which the fewest pivots have gone.

        Also return the tree of the splits, in which [] is a case and [u, gone, stays] splits on the pivot u.
        """
        root: list[Any] = []
        serial, cases = itertools.count(), list[_Case]()
        waiting = [((0, 0), next(serial), list[int](), list[int](), root)]
        while waiting:
            *_, gone, staying, tree = heapq.heappop(waiting)
            shared, reached = self._vertices(gone), {v}
            while new := {u for w in reached for u in onward[w] if u in shared} - reached:
                reached |= new
            undecided = self._next_to(reached, onward) - {v, *gone, *staying}
            if not undecided or len(cases) + len(waiting) + 2 > self._case_count:
                paths = disjoint_paths(self._whole, v, onward, shared, self._vertices([v, *staying]))
                cases.append(_Case(frozenset([*((u, v) for u in gone), *((v, u) for u in staying)]), paths))
                continue
            u = min(undecided, key=lambda u: (abs(u - v), u))
            tree += [u - self._stage.inputs, [], []]
            heapq.heappush(waiting, ((len(gone) + 1, len(staying)), next(serial), [*gone, u], staying, tree[1]))
            heapq.heappush(waiting, ((len(gone), len(staying) + 1), next(serial), gone, [*staying, u], tree[2]))
        return cases, root

    def _add_pivot(self, v: int) -> None:
        """Add a variable for each case of v, and a priced one for each pair of a kind of case from either side.

        Cases are of one kind if they have equally many paths and agree about v's direct neighbours.
        """
        kinds: list[dict[_Case, list[int]]] = []  # for each side, the variables of each kind's cases
        self._trees.append([])
        for onward in (self._whole.predecessors, self._whole.successors):
            cases, tree = self._cases(v, onward)
            self._trees[-1].append(tree)
            direct = {v, *sorted(self._next_to({v}, onward))[:_MOST_JOINED]}
            kinds.append(defaultdict(list))
            events = defaultdict[_Event, list[int]](list)
            for case in cases:
                variable = self.variable()
                kinds[-1][_Case(frozenset(filter(direct.issuperset, case.decisions)), case.paths)].append(variable)
                for event in self._events(case.decisions, v):
                    events[event].append(variable)
            self._limit((v,), events)

        pairs = {
            (behind, ahead): self.variable(least_price(self._stage, v, behind.paths, ahead.paths, self._measure))
            for behind, ahead in itertools.product(*kinds)
        }
        self.require([(variable, 1) for variable in pairs.values()], 1, exactly=True)
        for side in (0, 1):
            for kind, members in kinds[side].items():
                joined = [(variable, -1) for pair, variable in pairs.items() if pair[side] == kind]
                self.require([*joined, *((member, 1) for member in members)], 0, exactly=True)
        events = defaultdict(list)
        for (behind, ahead), variable in pairs.items():
            for first, second in itertools.product(behind.decisions, ahead.decisions):
                if len({*first, *second}) == 3:
                    events[first, second].append(variable)
        self._limit((v,), events)

    def _events(self, decisions: _Decisions, v: int) -> list[_Event]:
        """Return each decision alone, and each two that are about adjacent pivots."""
        about = sorted((sum(decision) - v, decision) for decision in decisions)
        stage, events = self._stage, list[_Event]((decision,) for _, decision in about)
        for (u, first), (w, second) in itertools.combinations(about, 2):
            if w in stage.successors[u] or w in stage.neighbours[u]:
                events.append((first, second))
        return events

    def _limit(self, payer: tuple[int, ...], events: dict[_Event, list[int]]) -> None:
        """Require that each event is no likelier by these variables than among the orders of the pivots in it."""
        for event, variables in events.items():
            orders = self._orders_of(tuple(sorted({v for pair in event for v in pair})))
            terms = [
                *((variable, 1) for variable in _where(orders, event)),
                *((variable, -1) for variable in variables),
            ]
            self._payments[self.require(terms, 0)] = payer, event

    def _orders_of(self, group: tuple[int, ...]) -> dict[tuple[int, ...], int]:
        if group not in self._orders:
            self._orders[group] = orders = {order: self.variable() for order in itertools.permutations(group)}
            self.require([(variable, 1) for variable in orders.values()], 1, exactly=True)
            if len(group) == 3:
                self._limit(group, {(pair,): _where(orders, (pair,)) for pair in itertools.permutations(group, 2)})
        return self._orders[group]


def _where(orders: dict[tuple[int, ...], int], event: _Event) -> list[int]:
    """Return the variables of the orders in which the event happens."""
    return [variable for order, variable in orders.items() if all(order.index(u) < order.index(v) for u, v in event)]
