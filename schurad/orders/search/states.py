"""The best vertex order where the kernels do not apply: on a system of blocks, and for the peak of a small system.

A state is a set of pivots that have gone, with the structure of the blocks that they leave. An order is a path through
the states, so Dijkstra's algorithm finds the best one if there is time. Before and after that, a local search moves one
pivot at a time to its best place in the order. Both remember each step that they have priced.
"""

from __future__ import annotations

import heapq
import itertools
import operator
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from schurad.orders.costs import Measure
from schurad.progress import report
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage, area

_MOST_STORED_VERTICES = 600_000  # of all remembered states together, which take some 800 bytes each
_TRACTABLE_PIVOTS = 16  # such a system is likely to be solved exactly, so that may take most of the time
_PIVOTS_SHAKEN = 3  # how many go to random places before each further local search

_Order = list[int]


@dataclass(eq=False)
class _OrderState:
    gone: frozenset[int]
    stage: Stage
    steps: dict[int, tuple[_OrderState, int]] = field(default_factory=dict)  # the next state and its price, by pivot


class StateSearch:
    def __init__(self, system: Linearised, seed: int, measure: Measure) -> None:
        self._system, self._random, self._measure = system, random.Random(seed), measure
        self._combine: Callable[[int, int], int] = max if measure == "peak" else operator.add
        self._forget()

    def _forget(self) -> None:
        self._first = _OrderState(frozenset(), stage_of(self._system))
        self._states: dict[object, _OrderState] = {}

    @property
    def _is_full(self) -> bool:
        return len(self._states) * self._system.size > _MOST_STORED_VERTICES

    def best(self, start: np.ndarray, end: float) -> tuple[np.ndarray, int]:
        """Return, by the time `end`, an order that is no worse than `start`, and a lower bound on every order."""

        def deadline(share: float) -> float:
            return share * end + (1 - share) * time.monotonic()

        order = self._descend(start.tolist(), deadline(0.5))
        order, bound = self._shortest_path(order, deadline(0.8 if len(order) <= _TRACTABLE_PIVOTS else 0.1))
        cost = self._cost(order)
        while bound < cost and time.monotonic() < end:
            shaken = order
            for v in self._random.choices(order, k=_PIVOTS_SHAKEN):
                shaken = _moved(shaken, v, self._random.randrange(len(order)))
            found = self._descend(shaken, end)
            cost, order = min((self._cost(found), found), (cost, order), key=lambda pair: pair[0])
        return np.array(order, np.int32), bound

    def _step(self, state: _OrderState, v: int) -> tuple[_OrderState, int]:
        if v not in state.steps:
            stage, gone = state.stage.copy(), state.gone | {v}
            price = self._eliminate(stage, Move(ALL, v, ALL))
            key = gone, frozenset(stage.structures.items() if isinstance(stage, BlockStage) else ())
            state.steps[v] = self._states.setdefault(key, _OrderState(gone, stage)), price
        return state.steps[v]

    def _eliminate(self, stage: Stage, move: Move) -> int:
        """Perform the move, and return its flops, its fill, or the entries at its height."""
        if not isinstance(stage, BlockStage):
            return area(stage.entries(), stage.sizes) + area(stage.advance(move)[0], stage.sizes)
        stage.fill = stage.peak = 0
        flops = stage.apply(move).cost
        return {"fill": stage.fill, "peak": stage.peak}.get(self._measure, flops)

    def _cost(self, order: Sequence[int]) -> int:
        if self._is_full:
            self._forget()
        state, total = self._first, 0
        for v in order:
            state, price = self._step(state, v)
            total = self._combine(total, price)
        return total

    def _descend(self, order: _Order, deadline: float) -> _Order:
        """Move each pivot to the place where the order costs least, until none has a better place."""
        cost, idle = self._cost(order), 0
        for v in itertools.cycle(sorted(order)):
            if (idle := idle + 1) > len(order):
                break
            report("searching", idle, len(order))
            for place in range(len(order)):
                if time.monotonic() > deadline:
                    return order
                if (other_cost := self._cost(other := _moved(order, v, place))) < cost:
                    order, cost, idle = other, other_cost, 0
        return order

    def _shortest_path(self, known: _Order, deadline: float) -> tuple[_Order, int]:
        """Return the best order and its cost or, if time or memory runs out, the known order and a lower bound."""
        known_cost, tickets = self._cost(known), itertools.count()
        least = {self._first: 0}
        waiting = [(0, next(tickets), self._first, _Order())]
        while waiting:
            cost, _, state, order = heapq.heappop(waiting)
            if len(order) == len(known):
                return order, cost
            if time.monotonic() > deadline or self._is_full:
                return known, cost
            if cost > least[state]:
                continue
            report("proving", cost, known_cost)
            for v in sorted(set(known) - state.gone):
                then, price = self._step(state, v)
                if (total := self._combine(cost, price)) < least.get(then, known_cost):
                    least[then] = total
                    heapq.heappush(waiting, (total, -next(tickets), then, [*order, v]))
        return known, known_cost


def _moved(order: _Order, v: int, place: int) -> _Order:
    others = [u for u in order if u != v]
    return [*others[:place], v, *others[place:]]
