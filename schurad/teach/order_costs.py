"""The cost of every order of a few pivots. A step's cost depends only on the set of pivots that have gone before it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage
from schurad.teach.marking import OrderKey

MOST_PIVOTS = 10


def multiplications(stage: Stage, v: int) -> int:
    return stage.cost(Move(ALL, v, ALL))


class OrderCosts:
    """Pivots are given by their labels. Inside, a set of them is the sum of 2ᵏ over their places in `pivots`."""

    def __init__(
        self, system: Linearised, pivots: Sequence[str], cost: Callable[[Stage, int], int] = multiplications
    ) -> None:
        self.pivots, vertices, sets = list(pivots), system.pivots.tolist(), range(2 ** len(pivots))
        stages = [Stage(system)]
        for gone in sets[1:]:
            last = gone.bit_length() - 1
            stages.append(stages[gone - 2**last].copy())
            stages[-1].advance(Move(ALL, vertices[last], ALL))
        self._costs = [[cost(stage, v) for v in vertices] for stage in stages]
        self._least, self._most = [0] * len(sets), [0] * len(sets)
        for gone in reversed(sets[:-1]):
            self._least[gone] = min(price + self._least[after] for _, price, after in self._next_steps(gone))
            self._most[gone] = max(price + self._most[after] for _, price, after in self._next_steps(gone))
        self.least, self.most = self._least[0], self._most[0]

    def _next_steps(self, gone: int) -> list[tuple[str, int, int]]:
        return [(pivot, self._costs[gone][k], gone + 2**k) for k, pivot in enumerate(self.pivots) if not gone >> k & 1]

    def steps(self, order: Sequence[str]) -> list[int]:
        places = [self.pivots.index(pivot) for pivot in order]
        return [self._costs[sum(2**k for k in places[:step])][place] for step, place in enumerate(places)]

    def total(self, order: Sequence[str]) -> int:
        return sum(self.steps(order))

    def best_orders(self, gone: int = 0) -> Iterator[list[str]]:
        if gone == len(self._costs) - 1:
            yield []
        for pivot, price, after in self._next_steps(gone):
            if price + self._least[after] == self._least[gone]:
                yield from ([pivot, *rest] for rest in self.best_orders(after))

    def key(self, set_order: Sequence[str], others: Sequence[str], unit: str) -> OrderKey:
        """An answer earns credit for what it saves on the order that the sheet has set."""
        return OrderKey(self.pivots, list(others), self._costs, self._least, self.total(set_order), unit)
