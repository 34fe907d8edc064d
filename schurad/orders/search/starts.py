"""A good first order for a search on a large system, where small changes would never get far.

Greedy rules choose well while pivots are cheap, and then leave a dense core that a plain sweep clears more cheaply. So
besides the rules themselves, the beginning of each is tried with a forward or reverse sweep to finish it.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from schurad.errors import SchuradError
from schurad.orders.costs import Measure, scalar_cost
from schurad.orders.heuristics import min_fill
from schurad.orders.rules import RULES
from schurad.system.eliminate import Eliminator, TooMuchFill
from schurad.system.linearise import Linearised

_SHARES = (1 / 2, 3 / 4, 7 / 8, 15 / 16, 31 / 32, 1 / 4, 3 / 8, 5 / 8)  # of the pivots, that a beginning takes
_SLACK = 10  # times the multiplications of the first order, beyond which another is not followed for its fill or peak


def better_start(system: Linearised, order: np.ndarray, measure: Measure, deadline: float) -> np.ndarray:
    """Return the best of `order` and the orders that there is time to try, on a system of scalars."""
    starts = _Starts(system, order, measure, deadline)
    for beginning in itertools.takewhile(lambda _: not starts.is_late, starts.beginnings()):
        starts.finish_in_several_ways(beginning)
    return starts.best


class _Starts:
    def __init__(self, system: Linearised, order: np.ndarray, measure: Measure, deadline: float) -> None:
        self.system, self.measure, start = system, measure, time.monotonic()
        self.best, self.cost = order, scalar_cost(system, order, measure, math.inf)
        self.deadline = deadline - (time.monotonic() - start)  # so that the last trial still ends in time
        self.most = self.cost
        if measure != "multiplications":
            self.most = _SLACK * scalar_cost(system, order, "multiplications", math.inf)
        is_sweep = np.array_equal(order, system.pivots) or np.array_equal(order, system.pivots[::-1])
        self.is_reverse = order[0] > order[-1] if is_sweep else system.outputs < system.inputs

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _try(self, order: np.ndarray) -> None:
        cost = math.inf if self.is_late else scalar_cost(self.system, order, self.measure, self.most)
        if cost < self.cost:
            self.best, self.cost = order, cost

    def beginnings(self) -> Iterator[np.ndarray]:
        """Yield orders, or the beginnings of orders, the quickest to find first."""
        markowitz = Eliminator(self.system, None, writes_products=False)
        with contextlib.suppress(TooMuchFill):
            markowitz.advance(self.most / 4)  # its later choices are seldom good, and take long
        yield np.asarray(markowitz.order)[: markowitz.step]
        if not self.system.has_cycles:
            yield _by_cyclic_reduction(self.system)
        for name in ("forward", "reverse", "statement", "amd", "mmd", "camd", "nested_dissection", "rcm"):
            with contextlib.suppress(SchuradError):
                if not self.is_late and RULES[name].is_usual_for(self.system):
                    self._try(np.asarray(RULES[name].choose(self.system)))
        enough = (time.monotonic() + 2 * self.deadline) / 3
        moves = itertools.takewhile(lambda _: time.monotonic() < enough, min_fill(self.system))
        if enough - time.monotonic() > 3e-5 * self.system.size:  # that is about what it takes before its first move
            yield np.array([move.pivot for move in moves], np.int32)

    def finish_in_several_ways(self, beginning: np.ndarray) -> None:
        lengths = [int(share * len(self.system.pivots)) for share in _SHARES]
        for length in dict.fromkeys(min(length, len(beginning)) for length in [*lengths, len(beginning)]):
            rest = np.setdiff1d(self.system.pivots, beginning[:length], assume_unique=True)
            self._try(np.concatenate([beginning[:length], rest[::-1] if self.is_reverse else rest]))


def _by_cyclic_reduction(system: Linearised) -> np.ndarray:
    """Take every second level of the graph, then every second one of those that are left, and so on."""
    level, edges = [0] * system.size, system.edges[np.argsort(system.edges.rows, kind="stable")]
    for i, j in zip(edges.rows.tolist(), edges.columns.tolist(), strict=True):
        level[i] = max(level[i], level[j] + 1)
    levels = np.array(level)[system.pivots]
    return system.pivots[np.argsort(levels & -levels, kind="stable")]
